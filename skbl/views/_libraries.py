"""The code that a cache key takes on trust, by its name and version. All other code is read or refused."""

import re
import sys
from functools import reduce
from typing import Any

import numpy as np
import scipy.special

_PACKAGES = "catboost joblib lightgbm numpy pandas scipy skbl sklearn statsmodels xgboost"
_STANDARD = """
    abc bisect builtins cmath collections contextlib copy copyreg dataclasses datetime decimal enum fractions
    functools heapq itertools json logging math numbers operator pathlib random re reprlib statistics string
    types typing warnings zoneinfo
"""
_TRUSTED = frozenset(f"{_PACKAGES} {_STANDARD}".split())
# What a model that logs or waits needs from the rest of the standard library.
_HARMLESS = re.compile(r"(posix|nt)\.(getpid|fspath)|(posix|nt)path\.join|time\.sleep")
# The functions and methods through which trusted code reaches files, the clock or the interpreter.
_DOORS = re.compile(
    r"open|open_memmap|memmap|read_\w+|load(txt|mat|_\w+)?|fetch_\w+|from(file|regex)|genfromtxt"
    r"|DataSource|ExcelFile|HDFStore|exists|is_file|is_dir|l?stat|r?glob|iterdir|cwd"
    r"|now|utcnow|today|SystemRandom|get_option|__globals__|__subclasses__"
)
_DOORS_BY_NAME = re.compile(
    r"builtins\.(eval|exec|globals|hash|id|input|__import__)|(scipy\.io|(sklearn|statsmodels)\.datasets)\b.*"
    r"|pandas\._config\..*"
)
_IMMUTABLE_TYPE = 1 << 8


def is_library(module: str) -> bool:
    """Whether a module is trusted or standard. The code of either is not read."""
    return _package(module) in _TRUSTED or module.partition(".")[0] in sys.stdlib_module_names


def library_name(value: Any) -> str | None:
    """The dotted name of a library's function or class. None for other values, and for what it made later."""
    if isinstance(value, np.ufunc):
        homes = (home for home in (np, scipy.special) if getattr(home, value.__name__, None) is value)
        return next((f"{home.__name__}.{value.__name__}" for home in homes), None)
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and is_library(module)):
        return None
    found = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sys.modules.get(module))
    built_in = isinstance(value, type) and value.__flags__ & _IMMUTABLE_TYPE
    return f"{module}.{name}" if found is value or built_in else None


def is_trusted(name: str) -> bool:
    """Whether what a library has under this dotted name depends on its arguments alone, chance aside."""
    if is_door(name.rpartition(".")[2]) or _DOORS_BY_NAME.fullmatch(name):
        return False
    return _package(name) in _TRUSTED or bool(_HARMLESS.fullmatch(name))


def is_door(attribute: str) -> bool:
    return bool(_DOORS.fullmatch(attribute))


def may_draw(name: str) -> bool:
    """Whether a name may lead to a generator of its own, seeded or not."""
    return bool({"random", "default_rng", "scipy", "statsmodels"} & set(name.split(".")))


def release(name: str) -> str:
    return str(getattr(sys.modules.get(_package(name)), "__version__", ""))


def _package(name: str) -> str:
    # A standard module's compiled half has its name after an underscore.
    top = name.partition(".")[0]
    return top.lstrip("_") if top in sys.stdlib_module_names else top
