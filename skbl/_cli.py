"""The ``skbl`` command: a thin shell over ``read_market`` and ``run_study``."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from skbl._cli_reading import add_reading_options, as_options, read_data
from skbl._version import __version__
from skbl.allocation import BLAPTAllocator
from skbl.evaluation import run_study
from skbl.report import FILES, check_folder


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
    market = read_data(arguments)
    allocator = None if arguments.wealth is None else BLAPTAllocator(wealth=arguments.wealth)
    study = run_study(
        market,
        allocator=allocator,
        n_jobs=arguments.jobs,
        memory=arguments.cache,
        calibrated=arguments.calibrated,
        verbose=not arguments.quiet,
        **panel,
    )
    print(study.summary(), flush=True)
    print(f"\nReport: {study.write_report(arguments.out)}")


def _say(kind: str, message: str) -> None:
    """One line on standard error. Where the library names an argument, add its spelling as an option."""
    print(f"skbl: {kind}: {' '.join(message.split())}{as_options(message)}", file=sys.stderr)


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
    add(
        "--calibrated",
        action="store_true",
        help="use the risk model, the equilibrium prior and learned confidence, and add two fusers",
    )
    add("--jobs", type=int, metavar="N", help="parallel processes; -1 for one on each core (default: 1)")
    add("--cache", metavar="DIR", help="a folder in which to keep the views for the next run")
    add("--quiet", action="store_true", help="show no progress")
    add("--traceback", action="store_true", help="show where an error arose")
    add_reading_options(study)
    return parser
