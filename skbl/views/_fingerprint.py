"""Cache keys: digests of everything that a forecast depends on."""

import hashlib
import sys
import sysconfig
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import joblib
import numpy as np

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "statsmodels", "catboost")


def digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()[:16]


def model_digest(model: Any) -> bytes:
    """Of a model's class, code and parameters, and of the libraries beneath it."""
    return digest(repr((_environment(), _describe(model, ()))).encode())


def row_digests(returns: np.ndarray, factors: list[Any], predictors: np.ndarray) -> list[bytes]:
    """One digest a period, of the factors that had a return, so a later new factor changes none."""
    names = np.array([digest(repr(factor).encode()) for factor in factors], dtype="S16")
    rows = zip(returns, ~np.isnan(returns), predictors, strict=True)
    return [digest(names[known].tobytes(), row[known].tobytes(), extra.tobytes()) for row, known, extra in rows]


@cache
def _environment() -> tuple[Any, ...]:
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "_uncertainty.py", here.parent / "_version.py"]
    return digest(*(path.read_bytes() for path in sources)), *map(version, _LIBRARIES)


def _describe(value: Any, within: tuple[int, ...]) -> Any:
    """A nest of plain values whose text changes whenever the behaviour of ``value`` may."""
    if value is None or isinstance(value, bool | int | float | str | bytes):
        return value
    if id(value) in within:
        return "itself"
    return [_describe(part, (*within, id(value))) for part in _parts(value)]


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, type | FunctionType):
        return [value.__qualname__, _released(value.__module__) or _own_code(value)]
    if hasattr(value, "get_params"):
        return [type(value), value.get_params(deep=False)]
    return [type(value), joblib.hash(value)]


def _released(module: str) -> str | None:
    """The name and version of the library that holds a module, or None for the user's own code."""
    name = module.partition(".")[0]
    package = sys.modules.get(name)
    installed = str(getattr(package, "__file__", "")).startswith(sysconfig.get_path("purelib"))
    if name == "skbl" or name in sys.stdlib_module_names:
        return module
    return f"{module} {package.__version__}" if package and installed and hasattr(package, "__version__") else None


def _own_code(value: type | FunctionType) -> list[Any]:
    """The code of a class or function being worked on, with the helpers and constants that it names."""
    if isinstance(value, type):
        members = {name: member for name, member in sorted(vars(value).items()) if name[:2] != "__"}
        return [value.__bases__, vars(value).get("__init__"), _settled(members)]
    cells = dict(zip(value.__code__.co_freevars, (c.cell_contents for c in value.__closure__ or ()), strict=True))
    named = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
    return [value.__code__, value.__defaults__, value.__kwdefaults__, _settled({**named, **cells})]


def _names(code: CodeType) -> list[str]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant))
    return [*code.co_names, *inner]


def _settled(members: dict[str, Any]) -> dict[str, Any]:
    """Code and constants. Lists, dicts and other objects are state, which changes as a program runs."""
    kinds = (type, FunctionType, property, staticmethod, classmethod, bool, int, float, str, tuple, np.ndarray)
    return {name: member for name, member in members.items() if isinstance(member, kinds)}
