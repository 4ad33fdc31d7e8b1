"""The reading options that every command takes, and the ``Market`` that they describe."""

import argparse
import re
from typing import Any

from skbl.data import Market
from skbl.datasets import load_sp500
from skbl.io import read_market

# Each goes to the argument of read_market that has its name.
_READING: dict[str, dict[str, Any]] = {
    "benchmark": {
        "metavar": "FILE[:COLUMN]",
        "help": "prices or returns of the benchmark (default: the average asset)",
    },
    "risk_free": {"metavar": "FILE[:COLUMN]", "help": "the risk-free rate (default: zero)"},
    "industry": {"metavar": "FILE[:COLUMN]", "help": "a table of assets and their industries or SIC codes"},
    "dollar_volume": {"metavar": "DOLLARS", "type": float, "help": "an assumed daily volume for every asset"},
    "columns": {
        "metavar": "NAME=ROLE",
        "action": "append",
        "help": "the role of a column, such as Kurs=adj_close; NAME= ignores it; repeat for each column",
    },
    "values": {"choices": ["prices", "returns"], "help": "what a table with a column for each asset holds"},
    "dayfirst": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether 01/02/2024 is the first of February",
    },
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark: a point or a comma"},
    "encoding": {"metavar": "NAME", "help": "the code page of text that is not Unicode, such as cp1252"},
    "max_cells": {"metavar": "N", "type": int, "help": "the most dates times assets to accept"},
}


def add_reading_options(command: argparse.ArgumentParser) -> None:
    """Add the flags. The command adds its own positional argument, named ``data``."""
    reading = command.add_argument_group("reading DATA")
    for name, settings in _READING.items():
        reading.add_argument(_flag(name), **settings)


def read_data(arguments: argparse.Namespace) -> Market:
    """Read ``arguments.data``, or else the demo data, and print what was read."""
    market = _market(arguments)
    print(market.summary(), end="\n\n", flush=True)
    return market


def as_options(message: str) -> str:
    """How the arguments that a message names are spelled as options, to be added to it."""
    spellings = {"columns": "--columns NAME=ROLE", "dayfirst": "--dayfirst or --no-dayfirst"}
    named = [spellings.get(name, _flag(name)) for name in _READING if re.search(rf"\b{name}=", message)]
    return f" (As an option: {'; '.join(named)}.)" if named else ""


def _market(arguments: argparse.Namespace) -> Market:
    options = {name: value for name in _READING if (value := getattr(arguments, name)) is not None}
    if not arguments.data:
        if options:
            raise ValueError(f"{_flag(next(iter(options)))} needs DATA: it does not apply to the demo data.")
        return load_sp500()
    if "columns" in options:
        options["columns"] = dict(map(_column, options["columns"]))
    return read_market(arguments.data, **options)


def _column(text: str) -> tuple[str, str | None]:
    name, equals, role = text.rpartition("=")
    if not equals or re.search(r"=\w+,", name):
        raise ValueError(f"--columns takes one NAME=ROLE, and is repeated for each column; got {text!r}.")
    return name, role or None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
