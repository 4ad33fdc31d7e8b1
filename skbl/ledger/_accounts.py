"""What a sequence of rebalances earned."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skbl._checks import check_unique, some
from skbl.data import FactorPanel, as_dates, history_of
from skbl.ledger._book import Fill


class Accounts(NamedTuple):
    """Weights on every row; and on the rows whose period has ended, the rest."""

    weights: pd.DataFrame
    unfilled: pd.DataFrame  # sales that had to wait for a price, for the few assets that had any
    periods: pd.DataFrame


def keep_accounts(steps: Iterable[tuple[Fill, dict[str, float]]], X: FactorPanel, y: Any) -> Accounts:
    """Book a fill for each row of ``X`` against the returns in ``y``, and file its forecasts beside it."""
    history, returns = history_of(X), aligned_returns(y, X)
    weights = np.zeros(returns.shape)
    records, unfilled = [], {}
    for row, (step, forecasts) in enumerate(steps):
        t, held = step.book.t, step.book.weights
        weights[row] = held
        if row == len(X) - 1 and np.isnan(returns[row]).all():
            continue
        if (unknown := np.isnan(returns[row]) & (held != 0)).any():
            raise ValueError(f"y has no return for {some(X.assets[unknown])}, held on {history.day(t)}.")
        late = np.where(np.isnan(returns[row]), 0.0, step.book.unfilled)
        unfilled.update({(row, asset): late[asset] for asset in np.flatnonzero(late)})
        chosen = held[history.universe(t)]
        factor_returns = history.factor_returns[t + 1] if t + 1 < len(history.dates) else np.zeros(X.shape[2])
        records.append(
            {
                "gross": np.nansum((held + late) * returns[row]),
                "factors": np.nansum(chosen @ history.exposures(t) * factor_returns),
                "wealth": step.book.wealth,
                "costs": step.book.cost,
                "turnover": np.abs(held - step.holdings).sum(),
                "leverage": np.abs(held).sum(),
                **forecasts,
            }
        )
    if len(records) < 2:
        raise ValueError(
            f"Too little history: X has {len(records)} period(s) with returns, and it takes two to judge."
        )
    dates = X.dates[: len(records)]
    halted = sorted({asset for _, asset in unfilled})
    late = np.array([[unfilled.get((row, asset), 0.0) for asset in halted] for row in range(len(dates))])
    return Accounts(
        pd.DataFrame(weights, X.dates, X.assets, copy=False),
        pd.DataFrame(late, dates, X.assets[halted]),
        pd.DataFrame(records, dates),
    )


def sharpe_ratio(returns: np.ndarray, periods_per_year: float, weights: np.ndarray | None = None) -> float:
    """Mean over sample standard deviation, annualised. A portfolio that stays in cash scores zero."""
    deviation = np.sqrt(np.cov(returns, aweights=weights))
    return (
        float(np.average(returns, weights=weights) / deviation * np.sqrt(periods_per_year))
        if deviation
        else 0.0
    )


def aligned_returns(y: Any, X: FactorPanel) -> np.ndarray:
    """``y`` on the dates and assets of ``X``."""
    if not isinstance(y, pd.DataFrame):
        raise TypeError(f"y must be the DataFrame of returns from make_panel, got {type(y).__name__}.")
    dates = as_dates(y.index, "y")
    check_unique(dates, "y", "dates")
    check_unique(y.columns, "y", "assets")
    for kind, wanted, given in (("dates", X.dates, dates), ("assets", X.assets, y.columns)):
        if len(absent := wanted[~wanted.isin(given)]):
            raise ValueError(f"The labels of y do not match those of X: y lacks the {kind} {some(absent)}.")
    returns = y.iloc[dates.get_indexer(X.dates), y.columns.get_indexer(X.assets)].to_numpy(
        float, na_value=np.nan
    )
    if np.isinf(returns).any():
        raise ValueError("y contains infinity.")
    return returns
