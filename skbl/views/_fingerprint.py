"""Cache keys: digests of everything that a forecast depends on."""

import dis
import hashlib
import sys
from collections.abc import Iterator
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
    if isinstance(value, type | FunctionType):
        # Code refers to itself, and many times to the same helper.
        if value in seen:
            return seen.index(value)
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
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, type | FunctionType):
        return [value.__qualname__, _released(value.__module__) or _own_code(value)]
    if hasattr(value, "get_params"):
        return [type(value), value.get_params(deep=False)]
    return [type(value), joblib.hash(value)]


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
        members = {name: member for name, member in sorted(vars(value).items()) if name[:2] != "__"}
        methods = [member.__code__ for member in vars(value).values() if isinstance(member, FunctionType)]
        return [value.__bases__, vars(value).get("__init__"), _settled(members, methods)]
    code = value.__code__
    named = {
        step.argval: value.__globals__.get(step.argval)
        for step in _steps(code)
        if step.opname == "LOAD_GLOBAL"
    }
    named.update(zip(code.co_freevars, (cell.cell_contents for cell in value.__closure__ or ()), strict=True))
    return [code, value.__defaults__, value.__kwdefaults__, _settled(named, [code])]


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps(constant)


def _settled(members: dict[str, Any], users: list[CodeType]) -> dict[str, Any]:
    """Code and constants. Lists, dicts, other objects and whatever the code assigns to are running state."""
    kinds = (
        type,
        FunctionType,
        property,
        staticmethod,
        classmethod,
        bool,
        int,
        float,
        str,
        tuple,
        np.ndarray,
    )
    stores = ("STORE_ATTR", "STORE_DEREF", "STORE_GLOBAL")
    assigned = {step.argval for code in users for step in _steps(code) if step.opname in stores}
    return {
        name: member for name, member in members.items() if isinstance(member, kinds) and name not in assigned
    }
