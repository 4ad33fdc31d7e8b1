"""Time and peak memory of read_market on long CSV files, beside plain pandas.read_csv.

Run ``python tests/benchmarks/reading.py`` (Linux or macOS). It writes about 800 MB to a temporary folder.
Each reading runs in a process of its own, and memory is its peak above what the imports took.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from skbl.io import read_market

DAYS = 5000


def write(path: Path, rows: int) -> None:
    """An invented CRSP extract, in which each stock is listed for half of the days."""
    random = np.random.default_rng(0)
    dates, life = pd.bdate_range("2000-01-03", periods=DAYS).strftime("%Y-%m-%d"), DAYS // 2
    with path.open("w") as file:
        file.write("PERMNO,date,SHRCD,SICCD,PRC,VOL,RET,SHROUT,DLRET\n")
        for stock in range(rows // life):
            start, returns = random.integers(DAYS - life + 1), random.normal(0, 0.02, life)
            days = dates[start : start + life].tolist()
            prices, volumes = (
                (50 * np.cumprod(1 + returns)).tolist(),
                random.integers(10**6, size=life).tolist(),
            )
            given = ["C", *(f"{value:.6f}" for value in returns[1:].tolist())]
            sic, endings = 1000 + stock % 80 * 100, [""] * (life - 1) + ["-0.1"]
            file.writelines(
                f"{10000 + stock},{day},11,{sic},{price:.3f},{volume},{change},9000,{end}\n"
                for day, price, volume, change, end in zip(days, prices, volumes, given, endings, strict=True)
            )


def peak() -> float:
    """The most memory that this process has held, in MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def read(reader: str, path: Path) -> tuple[float, float]:
    before, start = peak(), time.perf_counter()
    if reader == "read_market":
        read_market(path)
    else:
        pd.read_csv(path, na_values=["C"])
    return time.perf_counter() - start, peak() - before


def measure(reader: str, path: Path) -> np.ndarray:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return np.array(pool.submit(read, reader, path).result())


def compare(rows: int) -> np.ndarray:
    """Seconds and MB of read_market, then of read_csv. They take three turns each, and these are medians."""
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "long.csv"), rows)
        runs = [[measure(reader, path) for reader in ("read_market", "read_csv")] for _ in range(3)]
    return np.median(runs, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_500_000, 15_000_000])
    sizes, results = parser.parse_args().rows, []
    for rows in sizes:
        ours, plain = compare(rows)
        print(
            f"{rows:,} rows: read_market {ours[0]:.1f} s and {ours[1]:,.0f} MB, "
            f"read_csv {plain[0]:.1f} s and {plain[1]:,.0f} MB: "
            f"{ours[0] / plain[0]:.1f} times the time, {ours[1] / plain[1]:.1f} times the memory"
        )
        results.append(ours)
    if len(sizes) > 1:
        seconds, memory = results[-1] / results[0]
        print(
            f"{sizes[-1] / sizes[0]:g} times the rows: "
            f"{seconds:.1f} times the time, {memory:.1f} times the memory"
        )


if __name__ == "__main__":
    main()
