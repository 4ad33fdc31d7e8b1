"""The final estimator of a strategy."""

import warnings
from collections import deque
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skbl._checks import as_finite, check_choice, check_integer, check_number, some
from skbl._saving import Versioned
from skbl._uncertainty import check_floor
from skbl.allocation._accounts import aligned_returns, keep_accounts, sharpe_ratio
from skbl.allocation._beliefs import Belief, FactorModel
from skbl.allocation._constraints import Constraints
from skbl.allocation._costs import CostModel, by_asset
from skbl.allocation._trading import Book, Step, Trader
from skbl.data import FactorPanel
from skbl.data._panel import check_panel

# Holdings this many times as large as the fitted book, or as wealth, are surely in other units.
_MOST_LEVERAGE = 20


class BLAPTAllocator(Versioned, BaseEstimator):
    """Black-Litterman on a factor model, with trading costs: from one source of views to weights.

    Where there is no view on a factor, the prior stands.

    Parameters
    ----------
    risk_aversion : float
    prior_window : int
        The periods of factor returns that the prior's mean and variance come from.
    factor_correlation : "ledoit-wolf" or None
        Of the factor noise, from the last 48 periods. None is the paper's diagonal form, which
        understates risk severalfold when there are industries.
    impact : float
        Price impact per unit of daily dollar volume traded: 0.1 is 10 basis points at 1%.
    wealth : "market", float or Series by date
        Dollars invested. ``"market"`` is a tenth of the universe's daily dollar volume.
    reinvest : bool
        If true, ``wealth`` is only the start, and from there it follows the portfolio's value.
    spread : float or Series by asset
        Cost per dollar traded, such as half the bid-ask spread plus fees.
    constraints : Constraints, optional
    target_volatility : float, optional
        A yearly forecast volatility, met by varying the risk aversion at each date.
    max_drawdown : float, optional
        Cut risk in proportion as the book's drawdown nears this, to a tenth. It is no guarantee.
    prior : "rolling" or "state-space"
        Start afresh from the window at each date, or carry the last date's posterior forward.
    prior_drift : float
        For the state-space prior, the variance of a premium's change per period, over the factor's.
    epistemic_floor : float or "standard_error"
        The least variance of the rolling prior; ``"standard_error"`` is variance / ``prior_window``.

    Attributes
    ----------
    holdings_ : Series by asset
        The weights after the last fitted row, whose date is the name of the Series.
    """

    __metadata_request__predict: ClassVar[dict[str, bool]] = {"holdings": True, "drawdown": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"sample_weight": True}

    def __init__(
        self,
        risk_aversion: float = 10,
        *,
        prior_window: int = 20,
        factor_correlation: str | None = "ledoit-wolf",
        impact: float = 0.1,
        wealth: str | float | pd.Series = "market",
        reinvest: bool = False,
        spread: float | pd.Series = 0.0,
        constraints: Constraints | None = None,
        target_volatility: float | None = None,
        max_drawdown: float | None = None,
        prior: str = "rolling",
        prior_drift: float = 0.0025,
        epistemic_floor: float | str = 1e-8,
    ) -> None:
        self.risk_aversion = risk_aversion
        self.prior_window = prior_window
        self.factor_correlation = factor_correlation
        self.impact = impact
        self.wealth = wealth
        self.reinvest = reinvest
        self.spread = spread
        self.constraints = constraints
        self.target_volatility = target_volatility
        self.max_drawdown = max_drawdown
        self.prior = prior
        self.prior_drift = prior_drift
        self.epistemic_floor = epistemic_floor

    def fit(self, X: FactorPanel, y: Any = None) -> Self:
        """Trade through the rows from cash, and keep the last holdings. Weights never depend on ``y``."""
        if isinstance(y, pd.DataFrame):
            # A y from another panel is a slip worth catching now, and not at the first score.
            aligned_returns(y, check_panel(X))
        last = deque(self._trade_from_cash(X), maxlen=1).pop()
        self._assets, self._design = X._history.assets, _design(X)
        self._had_volume = X._history.volume is not None
        # Plain tuples, so that a saved file names no private class.
        self._book: tuple[Any, ...] = tuple(last.book)
        self._belief: tuple[Any, ...] = tuple(last.belief)
        return self

    @property
    def holdings_(self) -> pd.Series:
        check_is_fitted(self)
        date = pd.Timestamp(Belief(*self._belief).date)
        return pd.Series(
            Book(*self._book).weights, pd.Index(self._assets, name="asset"), name=date, copy=True
        )

    def predict(
        self, X: FactorPanel, holdings: pd.Series | None = None, drawdown: float | None = None
    ) -> pd.DataFrame:
        """Weights as fractions of wealth, dates by assets.

        The book opens from ``holdings`` if given: weights by asset, valued at the first row's close.
        Else it opens from the drifted ``holdings_`` if ``X`` starts after the fitted rows, and else
        from cash. With ``max_drawdown``, ``holdings`` need their ``drawdown``: 0.05 is 5% off the peak.
        """
        weights = np.array([step.book.weights for step in self._trade(X, self._open(X, holdings, drawdown))])
        return pd.DataFrame(weights, X.dates, X.assets, copy=False)

    def score(self, X: FactorPanel, y: pd.DataFrame, sample_weight: ArrayLike | None = None) -> float:
        """The annualised Sharpe ratio of ``predict(X)``, net of costs."""
        periods = keep_accounts(self._trade(X, self._open(X)), X, y).periods
        weights = None
        if sample_weight is not None:
            weights = as_finite(sample_weight, "sample_weight", (len(X),))[: len(periods)]
            if (weights < 0).any() or np.count_nonzero(weights) < 2:
                raise ValueError(
                    "sample_weight must not be negative, and must be positive on two periods or more."
                )
        return sharpe_ratio((periods["gross"] - periods["costs"]).to_numpy(), X.periods_per_year, weights)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_book")

    def _trade_from_cash(self, X: FactorPanel) -> Iterator[Step]:
        trader = self._trader(X, warn=True)
        return trader.trade(X, trader.opening(X._rows[0]), None)

    def _trade(self, X: FactorPanel, book: Book) -> Iterator[Step]:
        return self._trader(X, warn=self._had_volume).trade(X, book, Belief(*self._belief))

    def _trader(self, X: FactorPanel, warn: bool = False) -> Trader:
        history = check_panel(X)._history
        self._check_parameters()
        drift = self.prior_drift if self.prior == "state-space" else None
        model = FactorModel(
            self.prior_window, self.epistemic_floor, self.factor_correlation is not None, drift
        )
        costs = CostModel.build(history, self.impact, self.spread, self.wealth, self.reinvest)
        if warn and self.impact and history.volume is None:
            message = (
                "The market has no dollar_volume, so trades have no price impact. Give it, or set impact=0."
            )
            warnings.warn(message, stacklevel=4)
        limits = {} if self.constraints is None else self.constraints._limits(X.assets, X.factors)
        return Trader(model, costs, limits, self.risk_aversion, self.target_volatility, self.max_drawdown)

    def _check_parameters(self) -> None:
        check_number(self.risk_aversion, "risk_aversion")
        check_integer(self.prior_window, "prior_window", least=2)
        check_choice(self.factor_correlation, "factor_correlation", ("ledoit-wolf", None))
        check_choice(self.prior, "prior", ("rolling", "state-space"))
        check_number(self.prior_drift, "prior_drift")
        check_floor(self.epistemic_floor, zero=False)
        for name, most in (("target_volatility", 2), ("max_drawdown", 1)):
            if (value := getattr(self, name)) is not None:
                check_number(value, name)
                if value > most:
                    raise ValueError(f"{name} is a decimal: 0.1 is 10%. Got {value!r}.")
        if not (self.constraints is None or isinstance(self.constraints, Constraints)):
            raise TypeError(f"constraints must be a skbl.Constraints, got {self.constraints!r}.")

    def _open(self, X: FactorPanel, holdings: Any = None, drawdown: float | None = None) -> Book:
        """The book that the first row of ``X`` trades from."""
        fitted, trader = self.holdings_, self._trader(X)
        _check_design(self._design, _design(X))
        if holdings is not None:
            weights = _weights_of(holdings, X, "holdings")
            if np.abs(weights).sum() > _MOST_LEVERAGE * max(1, fitted.abs().sum()):
                raise ValueError(
                    "holdings look like dollars, shares or per cent. Give each value divided by wealth."
                )
            if drawdown is None and self.max_drawdown is not None:
                raise ValueError("With max_drawdown, give the drawdown of the holdings too: 0 at their peak.")
            if not 0 <= (drawdown or 0.0) <= 1:
                raise ValueError(f"drawdown must be between 0 and 1, got {drawdown!r}.")
            return trader.opening(X._rows[0], weights, drawdown or 0.0)
        if drawdown is not None:
            raise ValueError("drawdown describes holdings: give both or neither.")
        if X.dates[0] <= fitted.name:
            return trader.opening(X._rows[0])
        t = X._dates_at(slice(None)).get_indexer([fitted.name])[0]
        if t < 0:
            raise ValueError(
                f"The fitted holdings are of {some([fitted.name])}, no rebalance date of this panel, "
                "so they cannot be drifted. Pass holdings=, or refit."
            )
        book = Book(*self._book)
        weights = _weights_of(fitted, X, "the fitted holdings (pass holdings= to replace them)")
        unfilled = pd.Series(book.unfilled, fitted.index).reindex(X.assets, fill_value=0.0).to_numpy()
        return book._replace(t=int(t), weights=weights, unfilled=unfilled)


def _design(X: FactorPanel) -> dict[str, Any]:
    """How a panel was built, apart from its dates, assets and industries, which change with new data."""
    history = X._history
    styles = history.factors[: history.styles.shape[1]]
    return {
        "factors": sorted(map(str, styles)),
        "industries": history.factors[len(styles) :] not in ([], ["market"]),
        "predictors": sorted(map(str, history.predictor_names)),
        "rebalances a year": round(X.periods_per_year),
    }


def _check_design(fitted: dict[str, Any], given: dict[str, Any]) -> None:
    for name, value in fitted.items():
        near = name == "rebalances a year" and 0.75 * value <= given[name] <= 1.33 * value
        if not near and given[name] != value:
            raise ValueError(
                f"X does not match the panel that the strategy was fitted on. Its {name}: {given[name]}, "
                f"against {value}. Build it from the same kind of data with the same arguments, or refit."
            )


def _weights_of(holdings: Any, X: FactorPanel, name: str) -> np.ndarray:
    if not isinstance(holdings, pd.Series | dict):
        raise TypeError(f"{name} must be a Series of weights by asset, got {type(holdings).__name__}.")
    series = pd.Series(holdings, dtype=float)
    return as_finite(by_asset(series[series != 0], X.assets, name, 0.0), name)
