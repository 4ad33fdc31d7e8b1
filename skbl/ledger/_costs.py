"""The cost of trading (section 2.4), for the optimiser and the accounts alike."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skbl._checks import by_asset, check_integer, check_number, some
from skbl.data import History, numeric


class Prices(NamedTuple):
    """What a trade Δ costs on one date, as a fraction of wealth: ½·impact·Δ² + spread·|Δ| for each asset."""

    impact: np.ndarray  # the diagonal of ΠΛ
    spread: np.ndarray
    borrow: np.ndarray  # the fee for being short by one, over a usual period

    def charge(self, trades: np.ndarray) -> np.ndarray:
        return np.where(trades == 0, 0.0, self.impact / 2 * trades**2 + self.spread * np.abs(trades))


@dataclass(frozen=True)
class CostModel:
    history: History
    impact: float
    spread: np.ndarray
    given_wealth: pd.Series | float | None
    reinvest: bool
    borrow_fee: np.ndarray  # a year
    lag: int  # rows of the market from a decision to its fill

    @classmethod
    def build(
        cls,
        history: History,
        impact: float,
        spread: Any,
        wealth: Any,
        reinvest: bool,
        borrow_fee: Any = 0.0,
        lag: int = 0,
    ) -> Self:
        check_number(impact, "impact", zero=True)
        spreads = by_asset(spread, history.asset_index, "spread", np.nan)
        if ((spreads < 0) | (spreads > 0.25)).any():
            raise ValueError("spread must be a decimal between 0 and 0.25: five basis points are 0.0005.")
        if not isinstance(reinvest, bool | np.bool_) or (reinvest and isinstance(wealth, pd.Series)):
            raise ValueError("reinvest must be True or False, and cannot be True when wealth is a Series.")
        if isinstance(wealth, pd.Series):
            wealth = numeric(wealth, "wealth", pd.Series).dropna()
            if (wealth <= 0).any():
                raise ValueError(f"wealth must be positive, but is not on {some(wealth.index[wealth <= 0])}.")
        elif isinstance(wealth, str) and wealth == "market":
            wealth = None
        else:
            check_number(wealth, "wealth, if not 'market' or a Series,")
        fees = by_asset(borrow_fee, history.asset_index, "borrow_fee", np.nan)
        # Single stocks do cost more than their value a year to borrow. A whole market does not.
        if (fees < 0).any() or np.isinf(fees).any() or np.isnan(fees).all() or np.nanmedian(fees) > 0.2:
            raise ValueError(
                "borrow_fee must be a decimal a year, and not negative: 50 basis points are 0.005."
            )
        check_integer(lag, "fill_lag", least=0)
        return cls(history, impact, spreads, wealth, reinvest, fees, lag)

    def wealth(self, t: int) -> float:
        """Π: the user's, as of the date, or a tenth of the universe's daily volume. Without volumes, one."""
        history, given = self.history, self.given_wealth
        if isinstance(given, pd.Series):
            known = given.index.searchsorted(history.dates[t], side="right")
            if not known:
                raise ValueError(f"wealth has no value on or before {history.day(t)}.")
            return float(given.iloc[known - 1])
        if given is not None or history.volume is None:
            return float(given or 1.0)
        total = float(np.nansum(history.volume[t, history.universe(t)]))
        if not total > 0:
            raise ValueError(
                f"wealth='market' needs dollar_volume, and the universe has none on {history.day(t)}."
            )
        return total / 10

    def prices(self, t: int, wealth: float) -> Prices:
        """Λ = 2 × impact / volume, so that trading 1% of the volume moves the price by impact × 1%."""
        volume, borrow = self.history.volume, self.borrow_fee / self.history.periods_per_year(t)
        if volume is None or not self.impact:
            return Prices(np.zeros(len(self.spread)), self.spread, borrow)
        return Prices(2 * self.impact * wealth / volume[t], self.spread, borrow)
