"""The ``skbl`` command: a thin shell over ``read_market`` and ``run_study``."""

import argparse
import io
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from skbl._version import __version__
from skbl.allocation import BLAPTAllocator
from skbl.data import Market
from skbl.datasets import load_sp500
from skbl.evaluation import run_study
from skbl.io import read_market
from skbl.report import FILES, check_folder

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


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _study(arguments)
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        if arguments.traceback:
            raise
        _say("error", str(error) or type(error).__name__)
        return 1
    except KeyboardInterrupt:
        _say("error", "interrupted.")
        return 130
    return 0


def _study(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out, FILES)
    panel = {
        name: value
        for name in ("rebalance", "top", "warmup")
        if (value := getattr(arguments, name)) is not None
    }
    market = _market(arguments)
    allocator = None if arguments.wealth is None else BLAPTAllocator(wealth=arguments.wealth)
    study = run_study(
        market,
        allocator=allocator,
        n_jobs=arguments.jobs,
        memory=arguments.cache,
        verbose=not arguments.quiet,
        **panel,
    )
    print(study.summary(), flush=True)
    print(f"\nReport: {study.write_report(arguments.out)}")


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


def _say(kind: str, message: str) -> None:
    """One line on standard error. Where the library names an argument, add its spelling as an option."""
    spellings = {"columns": "--columns NAME=ROLE", "dayfirst": "--dayfirst or --no-dayfirst"}
    named = [spellings.get(name, _flag(name)) for name in _READING if re.search(rf"\b{name}=", message)]
    hint = f" (As an option: {'; '.join(named)}.)" if named else ""
    print(f"skbl: {kind}: {' '.join(message.split())}{hint}", file=sys.stderr)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _say("warning", str(message))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="skbl", description="Black-Litterman portfolios from fused views.")
    parser.add_argument("--version", action="version", version=f"skbl {__version__}")
    purpose = (
        "Backtest three view models and four ways of fusing them against the benchmark, and write a report."
    )
    study = parser.add_subparsers(required=True, dest="command").add_parser(
        "study", help=purpose, description=purpose
    )
    add = study.add_argument
    add(
        "data",
        nargs="*",
        metavar="DATA",
        help="CSV, TSV, Parquet or xlsx files, or a folder (default: the demo data)",
    )
    add(
        "--out",
        type=Path,
        default="skbl-report",
        metavar="DIR",
        help="the report's folder (default: %(default)s)",
    )
    add(
        "--rebalance",
        metavar="FREQ",
        help="a pandas frequency, such as MS for monthly (default: SMS, twice a month)",
    )
    add("--top", type=int, metavar="N", help="the size of the universe (default: 2000)")
    add(
        "--warmup",
        type=int,
        metavar="N",
        help="periods of factor returns before the first trade (default: 51)",
    )
    add("--wealth", type=float, metavar="DOLLARS", help="the fund's size (default: a tenth of daily volume)")
    add("--jobs", type=int, metavar="N", help="parallel processes; -1 for one on each core (default: 1)")
    add("--cache", metavar="DIR", help="a folder in which to keep the views for the next run")
    add("--quiet", action="store_true", help="show no progress")
    add("--traceback", action="store_true", help="show where an error arose")
    reading = study.add_argument_group("reading DATA")
    for name, settings in _READING.items():
        reading.add_argument(_flag(name), **settings)
    return parser
