"""A walk through all the code and data that a value can reach."""

import builtins
import copyreg
import hashlib
import random
import re
from collections.abc import Iterator
from functools import cache, cached_property
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from skbl._saving import Versioned
from skbl.views import _libraries as libraries
from skbl.views._bytecode import Global, Import, references

_ATOMS = {type(None), bool, int, float, complex, str, bytes}
_MEMOISED = type(cache(len))
_BOOKKEEPING = re.compile(r"_abc_impl|__hash__|set_\w+_request")
_GLOBAL_GENERATORS = check_random_state(None), random.random.__self__  # type: ignore[attr-defined]


class Opaque(Exception):
    """Part of a model cannot be fingerprinted. The message says which, and why."""


def digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()[:16]


class Walk:
    """Digests values whole, or raises ``Opaque``: nothing is left out for being of an unknown kind.

    Equal contents give equal digests in every process, however they lie in memory.
    """

    def __init__(self) -> None:
        # The digests of the globals and class attributes met, innermost first.
        self.named: dict[str, bytes] = {}
        # The states of NumPy's legacy generators stay apart, since a worker gets a copy of the global one.
        self.generators: list[bytes] = []
        self.memoised: list[Any] = []
        self.may_draw = False
        self._trail = ["it"]
        self._seen: dict[int, tuple[Any, bytes]] = {}
        self._depth = 0
        self._words: set[str] = set()
        self._counters: list[tuple[str, Any]] = []

    def whole(self, value: Any) -> bytes:
        try:
            found = self._digest(value)
            # Only now is it known whether any code reads what some code counts.
            return digest(found, *(self._as(name, x) for name, x in self._counters if name in self._words))
        except Opaque:
            raise
        except Exception as error:
            raise Opaque(f"{self._trail[-1]} cannot be read ({type(error).__name__}: {error})") from error

    def _digest(self, value: Any) -> bytes:
        if type(value) in _ATOMS:
            return digest(b"b" + value if type(value) is bytes else b"a" + ascii(value).encode())
        if id(value) not in self._seen:
            # A circle ends at this mark. Holding the value keeps its id from being used again.
            self._seen[id(value)] = value, digest(b"circle %d" % self._depth)
            self._depth += 1
            self._seen[id(value)] = value, digest(b"p", *map(self._digest, self._parts(value)))
            self._depth -= 1
        return self._seen[id(value)][1]

    def _as(self, label: str, value: Any) -> bytes:
        """The digest of a value that messages can name."""
        self._trail.append(label)
        self.named[label] = self._digest(value)
        self._trail.pop()
        return self.named[label]

    def _refusal(self, what: str) -> Opaque:
        return Opaque(f"{self._trail[-1]} {what}")

    def _parts(self, value: Any) -> list[Any]:
        if (parts := _data(value)) is not None:
            return [type(value).__name__.replace("memmap", "ndarray"), *parts]
        if type(value) in (set, frozenset):
            return ["set", *sorted(map(self._digest, value))]
        if isinstance(value, ModuleType):
            return self._module(value)
        if name := libraries.library_name(value):
            return self._library(name)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, _MEMOISED):
            self.memoised.append(value)
            return ["memoised", value.__wrapped__]
        if any(value is x for x in _GLOBAL_GENERATORS) or type(value) is np.random.RandomState:
            return self._generator(value)
        return [type(value), *(_wrapped(value) or self._instance(value))]

    def _library(self, name: str) -> list[Any]:
        if not libraries.is_trusted(name):
            raise self._refusal(f"uses {name}, whose result may change between runs")
        self.may_draw |= libraries.may_draw(name)
        return [name, libraries.release(name)]

    def _module(self, module: ModuleType) -> list[Any]:
        """A module that is passed around, so that any of its contents may be read."""
        if libraries.is_library(module.__name__):
            return self._library(module.__name__)
        members = sorted(item for item in vars(module).items() if _matters(*item))
        return [(name, self._as(f"{module.__name__}.{name}", x)) for name, x in members]

    def _generator(self, value: Any) -> list[Any]:
        self.may_draw = True
        if not any(value is x for x in _GLOBAL_GENERATORS):
            self.generators.append(Walk().whole(value.get_state(legacy=False)))
        return ["generator"]

    def _instance(self, value: Any) -> list[Any]:
        """What pickle would save, which covers compiled types, and what a class may hide from pickle."""
        kind = type(value)
        self._digest(kind)
        self.may_draw |= getattr(value, "__dict__", {}).get("random_state", 0) is None
        if isinstance(value, Versioned):
            return [vars(value)]
        reducer = copyreg.dispatch_table.get(kind)
        saved = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(saved, str) and callable(value):
            raise self._refusal(f"uses {saved}, which is compiled code")
        parts = (
            [saved] if isinstance(saved, str) else [list(x) if isinstance(x, Iterator) else x for x in saved]
        )
        return parts if libraries.library_name(kind) else [*parts, object.__getstate__(value)]

    def _class(self, cls: type) -> list[Any]:
        members = _members(cls)
        if any(callable(x) and getattr(x, "__objclass__", None) is cls for x in members.values()):
            raise self._refusal(f"uses {cls.__name__}, which is compiled code")
        codes = [x.__code__ for x in members.values() if isinstance(x, FunctionType)]
        counted = {name for code in codes for name in references(code).counters}
        self._counters += [(name, members.pop(name)) for name in sorted(counted & members.keys())]
        named = [(name, self._as(f"{cls.__name__}.{name}", x)) for name, x in members.items()]
        return [cls.__name__, type(cls), cls.__bases__, named]

    def _function(self, function: FunctionType) -> list[Any]:
        code, home = function.__code__, str(function.__globals__.get("__name__"))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        held = [function.__defaults__, function.__kwdefaults__, vars(function), cells]
        if libraries.is_library(home):
            # Such as a decorator's wrapper: the code is the library's, and what it holds is the user's.
            return [*self._library(f"{home}.{code.co_name}"), code.co_firstlineno, *held]
        found = references(code)
        read = [self._global(function, name) for name in found.globals]
        imported = [self._import(function, statement) for statement in found.imports]
        self._check_words(found.attributes, found.strings)
        return [code, *held, read, imported]

    def _check_words(self, attributes: set[str], strings: set[str]) -> None:
        """Judge methods by their names, as the objects that they are called on exist only in a fit."""
        if doors := [*filter(libraries.is_door, attributes), *strings & {"now", "today"}]:
            raise self._refusal(f"uses {min(doors)!r}, which may read a file, the clock or other state")
        self._words |= attributes | strings
        self.may_draw |= any(map(libraries.may_draw, attributes))

    def _global(self, function: FunctionType, read: Global) -> bytes:
        scope = function.__globals__ if read.name in function.__globals__ else vars(builtins)
        if read.name not in scope or (read.opens_to_write and scope[read.name] is open):
            return b""
        label, value = read.name, scope[read.name]
        for attribute in read.attributes:
            if not isinstance(value, ModuleType):
                break
            label, value = f"{label}.{attribute}", getattr(value, attribute, _Absent)
        return self._as(f"{label} in {function.__code__.co_qualname}", value)

    def _import(self, function: FunctionType, statement: Import) -> list[bytes]:
        name, members, level = statement
        try:
            module = __import__(name, function.__globals__, None, members, level)
        except ImportError:
            return []
        values = {member: getattr(module, member, _Absent) for member in members} or {name: module}
        return [self._as(f"{label} in {function.__code__.co_qualname}", x) for label, x in values.items()]


class _Absent:
    """Stands for an attribute that a module lacks."""


def _data(value: Any) -> list[Any] | None:
    """The contents of a container or a table, without the layout and caches that pickle would save."""
    kind = type(value)
    if kind in (list, tuple):
        return [ascii(value)] if set(map(type, value)) <= _ATOMS else list(value)
    if kind in (dict, MappingProxyType):
        return [list(value), list(value.values())]
    if kind in (np.ndarray, np.memmap):
        return [str(value.dtype), value.shape, _elements(value)]
    if kind is pd.DataFrame:
        return [value.index, value.columns, value.attrs, *((x.dtype, x.to_numpy()) for _, x in value.items())]
    if kind is pd.Series:
        return [value.index, value.name, value.attrs, value.dtype, value.to_numpy()]
    if isinstance(value, pd.Index):
        return [list(value.names), getattr(value, "freqstr", None), value.dtype, value.to_numpy()]
    if kind is CodeType:
        arguments = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount, value.co_varnames
        return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, *arguments]
    return None


def _elements(array: np.ndarray) -> Any:
    if array.dtype.names:
        # The padding between fields holds any bytes.
        return [array[name] for name in array.dtype.names]
    return array.ravel().tolist() if array.dtype.hasobject else array.tobytes()


def _wrapped(value: Any) -> list[Any]:
    """The functions in a method or a descriptor, which pickle would name or refuse."""
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget, value.fset, value.fdel]
    return [value.func] if isinstance(value, cached_property) else []


def _members(cls: type) -> dict[str, Any]:
    """What a class adds to its bases. Its copy in a worker has no more, and has it in another order."""
    inherited = {name: x for base in reversed(cls.__mro__[1:]) for name, x in vars(base).items()}
    members = sorted(item for item in vars(cls).items() if _matters(*item))
    return {name: x for name, x in members if inherited.get(name, _Absent) is not x}


def _matters(name: str, member: Any) -> bool:
    """Whether a member is more than bookkeeping, which differs between processes."""
    if _BOOKKEEPING.fullmatch(name):
        return False
    special = name.startswith("__") and name.endswith("__")
    return not special or callable(member) or bool(_wrapped(member))
