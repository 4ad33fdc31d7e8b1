"""Cache keys: digests of everything that a forecast depends on."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, MethodType
from typing import Any

import joblib
import numpy as np

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "statsmodels", "catboost")
_CONSTANTS = (type, FunctionType, partial, property, int, float, str, tuple, np.generic, np.ndarray)


def digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()[:16]


def model_digest(model: Any) -> bytes:
    """Of a model's class, code and parameters, and of the libraries beneath it."""
    return digest(repr((_environment(), _describe(model, []))).encode())


def row_digests(returns: np.ndarray, factors: list[Any], predictors: np.ndarray) -> list[bytes]:
    """One digest a period, of the factors that had a return, so a later new factor changes none."""
    names = np.array([digest(repr(factor).encode()) for factor in factors], dtype="S16")
    rows = zip(returns, ~np.isnan(returns), predictors, strict=True)
    return [
        digest(names[known].tobytes(), row[known].tobytes(), extra.tobytes()) for row, known, extra in rows
    ]


@cache
def _environment() -> tuple[Any, ...]:
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "_uncertainty.py", here.parent / "_version.py"]
    return digest(*(path.read_bytes() for path in sources)), *map(version, _LIBRARIES)


def _describe(value: Any, seen: list[Any]) -> Any:
    """A nest of plain values whose text changes whenever the behaviour of ``value`` may."""
    if value is None or isinstance(value, bool | int | float | str | bytes):
        return value
    if isinstance(value, type | FunctionType) or _is_own_object(value):
        # Code refers to itself, and many times to the same helper.
        if places := [i for i, other in enumerate(seen) if other is value]:
            return places[0]
        seen.append(value)
    return [_describe(part, seen) for part in _parts(value)]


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
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, type | FunctionType):
        return [value.__qualname__, _released(value.__module__) or _own_code(value)]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if hasattr(value, "get_params"):
        return [type(value), value.get_params(deep=False)]
    # Pickle can name only the classes of importable modules.
    return [type(value), vars(value) if _is_own_object(value) else joblib.hash(value)]


def _is_own_object(value: Any) -> bool:
    """Whether a value is an instance of a plain class of the user's, whose attributes are all its state."""
    return hasattr(value, "__dict__") and not any(_released(x.__module__) for x in type(value).__mro__[:-1])


def _released(module: str) -> str | None:
    """The name and version of the library that holds a module, or None for the user's own code."""
    name = str(module).partition(".")[0]
    if name == "skbl" or name in sys.stdlib_module_names:
        return module
    package = sys.modules.get(name)
    installed = {"site-packages", "dist-packages"} & set(Path(getattr(package, "__file__", None) or "").parts)
    release = getattr(package, "__version__", None)
    return f"{module} {release}" if installed and release else None


def _own_code(value: type | FunctionType) -> list[Any]:
    """The code of a class or function being worked on, with the helpers and constants that it names."""
    if isinstance(value, type):
        members = dict(sorted(vars(value).items()))
        # Of the special names only methods count: the rest differ between a class and its copy in a worker.
        members = {name: x for name, x in members.items() if name[:2] != "__" or isinstance(x, FunctionType)}
        methods = [x.__code__ for x in members.values() if isinstance(x, FunctionType)]
        return [value.__bases__, _settled(members, methods, "STORE_ATTR")]
    code = value.__code__
    loaded = [step.argval for step in _steps(code) if step.opname == "LOAD_GLOBAL"]
    named = {name: value.__globals__.get(name) for name in loaded}
    cells = dict(zip(code.co_freevars, (cell.cell_contents for cell in value.__closure__ or ()), strict=True))
    constants = _settled(named, [code], "STORE_GLOBAL"), _settled(cells, [code], "STORE_DEREF")
    return [code, value.__defaults__, value.__kwdefaults__, *constants]


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps(constant)


def _settled(members: dict[str, Any], users: list[CodeType], store: str) -> dict[str, Any]:
    """Code, estimators and constants. Other objects, and whatever the code assigns to, are running state."""
    assigned = {step.argval for code in users for step in _steps(code) if step.opname == store}
    return {
        name: member
        for name, member in members.items()
        if name not in assigned
        and (
            isinstance(member, _CONSTANTS) or hasattr(member, "__wrapped__") or hasattr(member, "get_params")
        )
    }
