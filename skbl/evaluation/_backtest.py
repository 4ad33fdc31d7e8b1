"""Trading a strategy through history."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skbl._checks import some
from skbl._saving import Versioned
from skbl.allocation import Step, accounts_of, is_search, take_apart, trader_for, transformed
from skbl.data import FactorPanel, Market, check_panel, history_of, rows_of
from skbl.evaluation._metrics import drawdown
from skbl.ledger import Accounts, mark_to_market, sharpe_ratio

Folds = list[tuple[np.ndarray, np.ndarray]]


class Backtest(Versioned):
    """The result of :func:`backtest`.

    ``weights`` has every row traded. The rest have a row for each period that has ended, dated by
    its start. All but ``wealth`` are fractions of the wealth at that start, and returns are in excess of the
    risk-free rate.

    Attributes
    ----------
    weights : DataFrame of dates by assets
    returns, gross_returns, costs : Series
        Net of costs, before costs, and the difference.
    turnover, leverage : Series
        The sums of the absolute trades, and of the absolute weights.
    wealth : Series
        The dollars invested, on which the costs depend. Without volumes, the default is 1.
    predicted_volatility : Series
        Of the period, not annualised.
    attribution : DataFrame
        ``factors``, ``specific`` and ``costs``, which add up to ``returns``.
    periods_per_year : float
    """

    def __init__(self, accounts: Accounts, ends: pd.DatetimeIndex, periods_per_year: float) -> None:
        periods = accounts.periods
        self.weights = accounts.weights
        self.gross_returns = periods["gross"].rename("gross_returns")
        self.costs = periods["costs"]
        self.returns = (self.gross_returns - self.costs).rename("returns")
        self.turnover = periods["turnover"]
        self.wealth = periods["wealth"]
        self.leverage = periods["leverage"]
        self.predicted_volatility = periods["predicted_volatility"]
        specific = self.gross_returns - periods["factors"]
        self.attribution = pd.DataFrame(
            {"factors": periods["factors"], "specific": specific, "costs": -self.costs}
        )
        self.periods_per_year = periods_per_year
        self._unfilled, self._ends = accounts.unfilled, ends

    def summary(self) -> pd.Series:
        """Annualised figures from the period returns. A ``max_drawdown`` of -1 means everything was lost."""
        returns, year = self.returns.to_numpy(), self.periods_per_year
        value = np.cumprod(np.maximum(1 + returns, 0))
        return pd.Series(
            {
                "mean_return": returns.mean() * year,
                "compound_return": value[-1] ** (year / len(returns)) - 1,
                "volatility": returns.std(ddof=1) * np.sqrt(year),
                "predicted_volatility": np.sqrt((self.predicted_volatility**2).mean() * year),
                "sharpe": sharpe_ratio(returns, year),
                "max_drawdown": drawdown(value).min(),
                "cost": self.costs.mean() * year,
                "turnover": self.turnover.mean() * year,
                "leverage": self.leverage.mean(),
            }
        )

    def daily_returns(self, market: Market) -> pd.Series:
        """Net excess returns on each row of the market that the panel was made from.

        They are fractions of the wealth at the period's start, so they add up to ``returns``. A trade
        is made at a close, and its cost falls on the first row of the period that it opens.
        """
        accounts = self.weights, self._unfilled, self.gross_returns, self.costs
        return mark_to_market(market, *accounts, self._ends)

    def __repr__(self) -> str:
        first, last = self.returns.index[0], self._ends[-1]
        return f"Backtest({len(self.returns)} periods from {first:%Y-%m-%d} to {last:%Y-%m-%d})"


def backtest(strategy: Any, X: FactorPanel, y: pd.DataFrame, *, cv: Any = None) -> Backtest:
    """Trade a copy of the strategy through the rows of ``X``, paying its own allocator's costs.

    Parameters
    ----------
    strategy : pipeline that ends in a BLAPTAllocator, a bare allocator, or with ``cv`` a search
    X, y
        From :func:`make_panel`.
    cv : splitter or list of (train, test) positions, optional
        Refit on each training fold and trade the test folds only. One book runs through them all,
        opening from the first fit's holdings, so a change of model pays for its trades. Without
        ``cv``, the book opens from cash on the first row.
    """
    if (np.diff(rows_of(check_panel(X))) != 1).any():
        raise ValueError("The rows of X must be consecutive: a backtest cannot skip periods.")
    if not isinstance(y, pd.DataFrame):
        raise TypeError(f"y must be the DataFrame of returns from make_panel, got {type(y).__name__}.")
    if cv is None:
        traded, steps = X, _trade_once(strategy, X, y)
    else:
        folds = _folds(cv, X, y)
        traded, steps = X[np.concatenate([test for _, test in folds])], _trade_folds(strategy, X, y, folds)
    accounts = accounts_of(steps, traded, y)
    following = rows_of(traded)[: len(accounts.periods)] + 1
    if following[-1] == len(history_of(X).dates):
        raise ValueError(
            f"y has returns after {some(X.dates[-1:])}, where the panel ends. Its last row must be NaN."
        )
    return Backtest(accounts, history_of(X).index[following], X.periods_per_year)


def _trade_once(strategy: Any, X: FactorPanel, y: pd.DataFrame) -> Iterator[Step]:
    if _tunes(strategy):
        raise ValueError(
            "A search tuned on the dates that it is judged on has seen the answers. "
            "Pass cv=skbl.WalkForward(...) to retune it on each training fold."
        )
    transformers, allocator = take_apart(clone(strategy))
    for transformer in transformers:
        X = transformer.fit(X, y).transform(X)
    return trader_for(allocator, X, afresh=True).trade()


def _tunes(strategy: Any) -> bool:
    return (
        any(_tunes(step) for _, step in strategy.steps)
        if isinstance(strategy, Pipeline)
        else is_search(strategy)
    )


def _trade_folds(strategy: Any, X: FactorPanel, y: pd.DataFrame, folds: Folds) -> Iterator[Step]:
    book = None
    for train, test in folds:
        transformers, allocator = take_apart(clone(strategy).fit(X[train], y.reindex(X.dates[train])))
        trader = trader_for(allocator, transformed(transformers, X[test]))
        if book is None:
            book = trader.open()
        elif not allocator.reinvest:
            # Each model measures wealth its own way; what carries over is the weights.
            book = book._replace(wealth=trader.costs.wealth(book.t))
        for step in trader.trade(book):
            book = step.fill.book
            yield step


def _folds(cv: Any, X: FactorPanel, y: pd.DataFrame) -> Folds:
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise TypeError(
            f"cv must be a splitter that keeps time order, such as skbl.WalkForward(), got {cv!r}."
        )
    positions = np.arange(len(X))
    pairs = cv.split(X, y.reindex(X.dates)) if hasattr(cv, "split") else cv
    folds = [(positions[train], positions[test]) for train, test in pairs]
    if not folds or any(
        not len(train) or not len(test) or train.max() >= test.min() for train, test in folds
    ):
        raise ValueError("cv would look ahead: each fold needs training rows, all before its test rows.")
    if any(later != earlier + 1 for earlier, later in pairwise(np.concatenate([test for _, test in folds]))):
        raise ValueError("The test folds of cv must follow each other without a gap or an overlap.")
    return folds
