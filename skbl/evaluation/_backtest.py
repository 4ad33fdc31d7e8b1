"""Trading a strategy through history."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skbl._saving import Versioned
from skbl.allocation import Step, accounts_of, is_search, take_apart, trader_for, transformed
from skbl.data import FactorPanel, History, Market, MarketRows, check_panel, history_of, per_year, rows_of
from skbl.evaluation._metrics import drawdown, growth
from skbl.ledger import Accounts, mark_to_market, rows_of_market, sharpe_ratio

Folds = list[tuple[np.ndarray, np.ndarray]]


PRIOR = "prior"


class Beliefs:
    """What was believed at each rebalance of a run. The posteriors themselves are too large to keep."""

    def __init__(self) -> None:
        self._premia: list[np.ndarray] = []
        self._believed: list[dict[str, float]] = []

    def note(self, step: Step) -> Step:
        self._premia.append(step.posterior.factor_mean)
        self._believed.append(step.outlook.believed)
        return step

    def tables(self, dates: pd.DatetimeIndex, history: History) -> tuple[pd.DataFrame, pd.DataFrame]:
        believed = pd.DataFrame(self._believed, dates, dtype=float).fillna(0.0)
        believed = believed.rename(columns={PRIOR: f"{PRIOR} (source)"}).rename_axis(columns="source")
        believed[PRIOR] = 1 - believed.sum(axis=1)
        return pd.DataFrame(np.array(self._premia), dates, pd.Index(history.factors, name="factor")), believed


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
    predicted_returns, predicted_volatility : Series
        The expected gross return and the volatility of the period, not annualised.
    premia : DataFrame of dates by factors
        The factor returns that were expected, on every row traded.
    believed : DataFrame of dates by sources
        How much of each source's views reached those expectations. The rest is in the column ``"prior"``.
    attribution : DataFrame
        ``factors``, ``specific`` and ``costs``, which add up to ``returns``.
    periods_per_year : float
        The periods traded, over the years that they took.
    """

    def __init__(self, accounts: Accounts, history: History, beliefs: Beliefs) -> None:
        periods = accounts.periods
        self.weights = accounts.weights
        self.gross_returns = periods["gross"].rename("gross_returns")
        self.costs = periods["costs"]
        self.returns = (self.gross_returns - self.costs).rename("returns")
        self.turnover = periods["turnover"]
        self.wealth = periods["wealth"]
        self.leverage = periods["leverage"]
        self.predicted_volatility = periods["predicted_volatility"]
        self.predicted_returns = periods["predicted_returns"]
        self.premia, self.believed = beliefs.tables(self.weights.index, history)
        specific = self.gross_returns - periods["factors"]
        self.attribution = pd.DataFrame(
            {"factors": periods["factors"], "specific": specific, "costs": -self.costs}
        )
        self.periods_per_year = accounts.periods_per_year
        self._ends, self._unsold = accounts.ends, None
        self._max_halt, self._daily = None, None
        if history.market_rows is not None:
            self._max_halt, self._daily = history.max_halt, self._marked(history.market_rows)

    def summary(self) -> pd.Series:
        """Annualised figures from the period returns.

        ``max_drawdown`` is on rebalance dates. ``max_drawdown_daily`` marks the book on every row of the
        market, and is never the smaller fall. A drawdown of -1 means that everything was lost.
        """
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
                "max_drawdown_daily": self._daily_drawdown(),
                "predicted_return": self.predicted_returns.mean() * year,
            }
        )

    def daily_returns(self, market: Market) -> pd.Series:
        """Net excess returns on each row of the market that the panel was made from.

        They are fractions of the wealth at the period's start, so they add up to ``returns``. A trade
        is made at a close, and its cost falls on the first row of the period that it opens.
        """
        rebalances = self.returns.index.append(self._ends[-1:])
        return self._marked(rows_of_market(market, rebalances, self.weights.columns, self._max_halt))

    def _marked(self, rows: MarketRows) -> pd.Series:
        weights = self.weights if self._unsold is None else self.weights.add(self._unsold, fill_value=0.0)
        held = weights[self.weights.columns].to_numpy()
        return mark_to_market(rows, held, self.gross_returns, self.costs, self._ends)

    def _daily_drawdown(self) -> float:
        if self._daily is None:
            return np.nan
        periods = self.returns.index.searchsorted(self._daily.index) - 1
        return float(drawdown(growth(self._daily, periods).cumprod().to_numpy()).min())

    @classmethod
    def _from_format_1(cls, state: dict[str, Any]) -> dict[str, Any]:
        """It kept halted positions outside the weights, and never paid one out."""
        starts, unsold = state["returns"].index, state.pop("_unfilled")
        rate = per_year(starts, state["_ends"], state["periods_per_year"])
        nothing = pd.DataFrame(index=state["weights"].index)
        unknown = {"premia": nothing, "believed": nothing, "_max_halt": None, "_daily": None}
        expected = pd.Series(np.nan, starts, name="predicted_returns")
        return {
            **state,
            **unknown,
            "predicted_returns": expected,
            "periods_per_year": rate,
            "_unsold": unsold,
        }

    def __repr__(self) -> str:
        first, last = self.returns.index[0], self._ends[-1]
        return f"Backtest({len(self.returns)} periods from {first:%Y-%m-%d} to {last:%Y-%m-%d})"


def backtest(strategy: Any, X: FactorPanel, y: pd.DataFrame, *, cv: Any = None) -> Backtest:
    """Trade a copy of the strategy through the rows of ``X``, paying its own allocator's costs.

    Parameters
    ----------
    strategy : pipeline that ends in a BLAPTAllocator, a bare allocator, or with ``cv`` a search
        In a ``FrozenEstimator`` it is not refitted, and its book opens as in ``predict``.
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
    return booked(steps, traded, y)


def booked(steps: Iterable[Step], X: FactorPanel, y: pd.DataFrame) -> Backtest:
    beliefs = Beliefs()
    return Backtest(accounts_of(map(beliefs.note, steps), X, y), history_of(X), beliefs)


def _trade_once(strategy: Any, X: FactorPanel, y: pd.DataFrame) -> Iterator[Step]:
    if isinstance(strategy, FrozenEstimator):
        return _trade_frozen(strategy, X)
    if _tunes(strategy):
        raise ValueError(
            "A search tuned on the dates that it is judged on has seen the answers. "
            "Pass cv=skbl.WalkForward(...) to retune it on each training fold."
        )
    strategy = clone(strategy)
    if isinstance(strategy, Pipeline):
        for _, step in strategy.steps[:-1]:
            X = X if step in (None, "passthrough") else step.fit(X, y).transform(X)
        return _trade_once(strategy[-1], X, y)
    return trader_for(take_apart(strategy)[1], X, afresh=True).trade()


def _trade_frozen(strategy: FrozenEstimator, X: FactorPanel) -> Iterator[Step]:
    """Nothing is refitted, so the book opens as in ``predict``."""
    transformers, allocator = take_apart(strategy)
    if _tunes(strategy.estimator) and X.dates[0] <= (fitted := allocator.holdings_.name):
        raise ValueError(
            f"The frozen search was tuned on dates up to {fitted:%Y-%m-%d}, so it has seen the answers. "
            "Backtest it on the rows after that."
        )
    return trader_for(allocator, transformed(transformers, X)).trade()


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
