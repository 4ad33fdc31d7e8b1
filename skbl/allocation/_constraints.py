"""Limits on a portfolio."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skbl._checks import by_asset, check_known, check_number
from skbl._saving import Versioned
from skbl.data import FactorPanel

Range = float | tuple[float | None, float | None]
# Each limit by its name, as (lowest, highest). A factor's is named by its position.
Limits = dict[str | int, tuple[Any, Any]]


class Constraints(Versioned, BaseEstimator):
    """Limits for ``BLAPTAllocator``, as fractions of wealth. Each can be tuned as ``constraints__<name>``.

    A range is one number for an exact value, or ``(lowest, highest)`` with None for an open end.

    Parameters
    ----------
    min_weight, max_weight : float or Series by asset, optional
        Assets that a Series leaves out are free. An asset that cannot be traded keeps its holding,
        with a warning if that has drifted outside these bounds.
    budget : range, optional
        The sum of the weights: 1 is fully invested, and 0 dollar-neutral.
    max_leverage : float, optional
        The sum of the absolute weights.
    max_turnover : float, optional
        The sum of the absolute trades at one rebalance, with the sales of assets that leave the
        universe. If it is too low to build the first book from cash, that book is exempt, with a warning.
    factor_bounds : mapping from factor to range, optional
        The portfolio's exposure to each named factor.
    """

    def __init__(
        self,
        *,
        min_weight: float | pd.Series | None = None,
        max_weight: float | pd.Series | None = None,
        budget: Range | None = None,
        max_leverage: float | None = None,
        max_turnover: float | None = None,
        factor_bounds: Mapping[Any, Range] | None = None,
    ) -> None:
        self.min_weight = min_weight
        self.max_weight = max_weight
        self.budget = budget
        self.max_leverage = max_leverage
        self.max_turnover = max_turnover
        self.factor_bounds = factor_bounds


def limits_of(constraints: Constraints | None, X: FactorPanel) -> Limits:
    """The constraints, checked, on the assets and factors of a panel."""
    limits: Limits = {}
    if constraints is None:
        return limits
    assets, factors = X.assets, X.factors
    if constraints.min_weight is not None:
        limits["min_weight"] = by_asset(constraints.min_weight, assets, "min_weight", -np.inf), np.inf
    if constraints.max_weight is not None:
        limits["max_weight"] = -np.inf, by_asset(constraints.max_weight, assets, "max_weight", np.inf)
    if constraints.budget is not None:
        limits["budget"] = _range(constraints.budget, "budget")
    for name in ("max_leverage", "max_turnover"):
        if (most := getattr(constraints, name)) is not None:
            check_number(most, name, zero=True)
            limits[name] = -np.inf, most
    if constraints.factor_bounds is not None:
        if not isinstance(constraints.factor_bounds, Mapping):
            raise TypeError(f"factor_bounds must map factors to ranges, got {constraints.factor_bounds!r}.")
        check_known(constraints.factor_bounds, factors, "factor_bounds", "factors")
        for factor, bounds in constraints.factor_bounds.items():
            limits[int(factors.get_loc(factor))] = _range(bounds, f"factor_bounds[{factor!r}]")
    return limits


def _range(bounds: Any, name: str) -> tuple[float, float]:
    pair = bounds if isinstance(bounds, tuple | list) else (bounds, bounds)
    if len(pair) == 2 and all(end is None or isinstance(end, Real) for end in pair):
        low, high = (
            float(default if end is None else end)
            for end, default in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if low <= high and low < np.inf and high > -np.inf:
            return low, high
    raise ValueError(f"{name} must be a number, or (lowest, highest) in that order, got {bounds!r}.")
