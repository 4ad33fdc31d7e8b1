"""What a function's code refers to, read from its bytecode."""

import dis
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise, takewhile
from types import CodeType
from typing import NamedTuple

_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
_AFTER_ARGUMENT = ("LOAD_CONST", "KW_NAMES", "PRECALL", "CALL", "CALL_KW")


class Global(NamedTuple):
    """A global name, and the attributes taken from it in a row: ``np.linalg.solve``."""

    name: str
    attributes: tuple[str, ...]
    opens_to_write: bool


class Import(NamedTuple):
    module: str
    names: tuple[str, ...]
    level: int


@dataclass
class References:
    globals: list[Global] = field(default_factory=list)
    imports: list[Import] = field(default_factory=list)
    attributes: set[str] = field(default_factory=set)
    strings: set[str] = field(default_factory=set)
    # Names in ``name += constant``. That statement alone tells the code nothing, so it is no read.
    counters: set[str] = field(default_factory=set)


@lru_cache(maxsize=1024)
def references(code: CodeType) -> References:
    """Of the code, and of the functions, classes and comprehensions inside it."""
    found = References()
    for steps in _blocks(code):
        for i in range(len(steps)):
            _note(found, steps, i)
    return found


def _blocks(code: CodeType) -> Iterator[list[dis.Instruction]]:
    yield [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


def _note(found: References, steps: list[dis.Instruction], i: int) -> None:
    operation, name = steps[i].opname, steps[i].argval
    writes = name == "open" and _has_write_mode(steps[i + 1 :], operation in _ATTRIBUTE)
    if operation in _GLOBAL + _ATTRIBUTE and _counts(name, steps[i + 1 : i + 5]):
        found.counters.add(name)
    elif operation in _GLOBAL:
        taken = takewhile(lambda step: step.opname in _ATTRIBUTE, steps[i + 1 :])
        found.globals.append(Global(name, tuple(step.argval for step in taken), writes))
    elif operation in _ATTRIBUTE and not writes:
        found.attributes.add(name)
    elif operation == "IMPORT_NAME":
        found.imports.append(Import(name, steps[i - 1].argval or (), steps[i - 2].argval))
    elif isinstance(name, str) and operation == "LOAD_CONST":
        found.strings.add(name)


def _counts(name: str, following: list[dis.Instruction]) -> bool:
    """Whether the steps that follow the load of a name add a constant to it and store it."""
    match [step for step in following if step.opname != "SWAP"]:
        case [amount, add, store, *_] if add.argrepr == "+=" and store.argval == name:
            return amount.opname in ("LOAD_CONST", "LOAD_SMALL_INT")
    return False


def _has_write_mode(following: list[dis.Instruction], is_method: bool) -> bool:
    """Whether the call of ``open`` that these steps make spells out a mode that cannot read."""
    depth, places = 0, (1, 2) if is_method else (2,)
    for step, after in pairwise(following):
        depth += dis.stack_effect(step.opcode, step.arg, jump=False)
        if depth < 0:
            break
        is_argument = depth in places and step.opname == "LOAD_CONST" and after.opname in _AFTER_ARGUMENT
        if is_argument and re.fullmatch("[awx][bt]?", str(step.argval)):
            return True
    return False
