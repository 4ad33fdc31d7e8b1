"""Real exports, which cannot be shipped. Expected values come from the csv module or the file itself."""

import csv
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from skbl.io import read_french, read_market

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
FILES = DATA / "files"
pytestmark = pytest.mark.skipif(
    not FILES.is_dir(), reason="the real sample files are not beside this checkout"
)


def lines(name):
    with open(FILES / name, newline="") as file:
        return list(csv.reader(file))


def check_asset(market, asset, rows, adjusted, close, volume):
    assert list(market.returns.index.strftime("%Y-%m-%d")) == [row[0][:10] for row in rows]
    returns = [float(row[adjusted]) / float(before[adjusted]) - 1 for before, row in pairwise(rows)]
    assert_allclose(market.returns[asset], [nan, *returns], atol=1e-12)
    assert_allclose(market.dollar_volume[asset], [float(row[close]) * float(row[volume]) for row in rows])


@pytest.mark.parametrize(("name", "places"), [("yahoo_SPY", (5, 4, 6)), ("yfinance_history_SPY", (4, 4, 5))])
def test_one_ticker(name, places):
    check_asset(read_market(FILES / f"{name}.csv"), name, lines(f"{name}.csv")[1:], *places)


def test_many_tickers():
    market, rows = read_market(FILES / "yfinance_multi_ticker.csv"), lines("yfinance_multi_ticker.csv")[3:]
    for i, asset in enumerate(["AAPL", "GOOGL", "TSLA"], 1):
        check_asset(market, asset, rows, i, i, i + 12)


def test_stooq():
    path = FILES / "stooq_aapl_us_d.csv"
    check_asset(read_market(path), path.stem, lines(path.name)[1:], 4, 4, 5)


def test_crsp():
    market = read_market(FILES / "crsp_made_up.csv")
    assert list(market.returns) == [90001, 90002]
    assert_allclose(market.returns, [[nan, 0.01], [0.02, -0.1], [nan, -0.37], [-0.02, nan]])
    assert_allclose(market.market_cap[90001], [100e6, 102e6, nan, 99.96e6])
    assert_allclose(market.dollar_volume[90002], [50_000, 63_000, 72_900, nan])
    assert_allclose(market.benchmark, [0.008379, -0.00706, 0.003533, -0.002803])
    assert market.industry.tolist() == ["35", "60"]


def test_french_factors():
    name = "F-F_Research_Data_Factors_daily.CSV"
    frame, rows = read_french(FILES / name), lines(name)[5:-2]
    assert list(frame.index.strftime("%Y%m%d")) == [row[0] for row in rows]
    assert_allclose(frame[["Mkt-RF", "SMB", "HML", "RF"]], np.array(rows, float)[:, 1:] / 100)


@pytest.mark.parametrize("block", range(8))
def test_french_industries(block):
    titles = [1, 1165, 2329, 2429, 2529, 3693, 4857, 4958, 5058]
    rows = lines("49_Industry_Portfolios.CSV")[titles[block] + 1 : titles[block + 1] - 1]
    expected = np.array([row for row in rows if row], float)[:, 1:]
    expected[(expected == -99.99) | (expected == -999)] = nan
    frame = read_french(FILES / "49_Industry_Portfolios.CSV", block=block)
    assert_allclose(frame, expected / (100 if block < 4 else 1))


@pytest.mark.filterwarnings("ignore:Possible unadjusted")
def test_us_stocks_in_one_call():
    pytest.importorskip("pyarrow")
    us = DATA / "us"
    market = read_market(
        us / "prices.parquet",
        benchmark=us / "market.parquet",
        risk_free=us / "market.parquet",
        industry=f"{us / 'meta.parquet'}:sic",
    )
    assert market.returns.shape == (5787, 498)
    rows = pd.read_parquet(us / "prices.parquet", filters=[("ticker", "==", "MSFT")])
    assert_allclose(market.returns["MSFT"], rows["ret"])
    assert_allclose(market.dollar_volume["MSFT"], rows["close"] * rows["volume"], rtol=1e-6)
    assert_allclose(market.market_cap["MSFT"], rows["close"] * rows["shares"], rtol=1e-6)
    assert_allclose(market.earnings_yield["MSFT"], rows["eps_ttm"] / rows["close"], rtol=1e-6)
    index = pd.read_parquet(us / "market.parquet")
    assert_allclose(market.benchmark, index["sp500_ret"])
    assert_allclose(market.risk_free, index["rf"])
    assert (market.industry["MSFT"], market.industry.nunique()) == ("73", 55)
