"""The arrays behind a panel, shared by all its slices."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class History:
    """What was known on each of T rebalance dates, of N assets and k factors.

    The universes of all dates lie end to end in the arrays of length M; ``offsets`` cuts them.
    """

    dates: np.ndarray  # (T,)
    assets: list[Any]
    factors: list[Any]  # the styles, then the industries
    factor_returns: np.ndarray  # (T, k), of the period that ended; NaN for a factor nobody held
    specific_variance: np.ndarray  # (T,), the mean squared error of that period's regression
    offsets: np.ndarray  # (T + 1,)
    members: np.ndarray  # (M,), positions in assets
    styles: np.ndarray  # (M, styles)
    industries: np.ndarray | None  # (M,), positions in factors
    tradable: np.ndarray  # (M,)
    total_returns: np.ndarray  # (T, N), of the period that ended; zero without a price
    quoted: np.ndarray  # (T, N), whether the asset had a price on the date
    risk_free: np.ndarray  # (T,), of the period that ended
    volume: np.ndarray | None  # (T, N), the last positive average daily dollar volume
    predictor_names: list[Any]
    predictors: np.ndarray  # (T, predictors)

    def __post_init__(self) -> None:
        for value in self.state().values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def asset_index(self) -> pd.Index:
        return pd.Index(self.assets, name="asset")

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.dates, name="date")

    def span(self, t: int) -> slice:
        return slice(self.offsets[t], self.offsets[t + 1])

    def universe(self, t: int) -> np.ndarray:
        """The positions in ``assets`` of a date's members."""
        return self.members[self.span(t)]

    def exposures(self, t: int) -> np.ndarray:
        span = self.span(t)
        industries = None if self.industries is None else self.industries[span]
        return expand(self.styles[span], industries, len(self.factors))

    def day(self, t: int) -> str:
        return str(np.datetime_as_string(self.dates[t], "D"))


def expand(styles: np.ndarray, industries: np.ndarray | None, n_factors: int) -> np.ndarray:
    """Dense exposures from styles and industry codes."""
    dense = np.zeros((len(styles), n_factors))
    dense[:, : styles.shape[1]] = styles
    if industries is not None:
        dense[np.arange(len(dense)), industries] = 1.0
    return dense
