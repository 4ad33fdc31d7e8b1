"""Small pieces that several test files build on."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.pipeline import Pipeline

import skbl

ROOT = Path(__file__).parent.parent
US_DATA = ROOT.parent / "shared" / "data" / "us"
TABLES = ("returns", "dollar_volume", "market_cap", "earnings_yield", "industry", "benchmark", "risk_free")


def quick_models():
    return [("arima", skbl.ARIMAView()), ("gp", skbl.GPView())]


def strategy(models=None, fuser=None, memory=None, **allocator):
    return Pipeline(
        [
            ("views", skbl.RollingViews(models or quick_models(), memory=memory)),
            ("fuse", fuser or skbl.InverseCI()),
            ("allocate", skbl.BLAPTAllocator(**allocator)),
        ]
    )


def rebuilt(market, **changes):
    """The market with some of its tables replaced."""
    return skbl.Market(**{**{name: getattr(market, name) for name in (*TABLES, "delisted")}, **changes})


def until(market, date):
    """The market as it was known on a date: without later rows, and without assets yet to list."""
    assets = market.returns.loc[:date].dropna(axis=1, how="all").columns
    tables = {name: getattr(market, name).loc[:date] for name in TABLES if name != "industry"}
    tables = {name: table[assets] if table.ndim == 2 else table for name, table in tables.items()}
    return skbl.Market(
        **tables,
        industry=market.industry[assets],
        delisted=market.delisted[market.delisted <= date].filter(assets),
    )


def noise(n_days=300, n_assets=6, seed=0):
    dates = pd.bdate_range("2020-01-01", periods=n_days)
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 0.01, (n_days, n_assets)) + rng.normal(0, 0.01, (n_days, 1))
    return pd.DataFrame(values, dates, [f"S{i}" for i in range(n_assets)])


class MeanView(RegressorMixin, BaseEstimator):
    """A user's own model. With ``log``, every fit adds a line to that file, from whichever process."""

    layout = "time"

    def __init__(self, window=12, log=None):
        self.window = window
        self.log = log

    def fit(self, X, y):
        if self.log:
            with open(self.log, "a") as file:
                file.write(f"{os.getpid()} {self.window} {y[0]!r} {y[-1]!r}\n")
        self.view_ = y.mean(), y.var(ddof=1), y.var(ddof=1) / len(y)
        return self

    def predict_view(self, X):
        return tuple(np.full(len(X), part) for part in self.view_)


def logged_fits(log):
    return [line.split(" ", 1)[1] for line in Path(log).read_text().splitlines()]


def us_market():
    """The real US sample, assembled without skbl's readers."""
    prices = pd.read_parquet(US_DATA / "prices.parquet").set_index(["date", "ticker"])
    index = pd.read_parquet(US_DATA / "market.parquet").set_index("date")
    sic = pd.read_parquet(US_DATA / "meta.parquet").set_index("ticker")["sic"]
    wide = {
        name: prices[name].unstack().astype(float) for name in ("ret", "close", "volume", "shares", "eps_ttm")
    }
    return skbl.Market(
        wide["ret"],
        dollar_volume=wide["close"] * wide["volume"],
        market_cap=wide["close"] * wide["shares"],
        earnings_yield=wide["eps_ttm"] / wide["close"],
        industry=pd.to_numeric(sic) // 100,
        benchmark=index["sp500_ret"],
        risk_free=index["rf"],
    )
