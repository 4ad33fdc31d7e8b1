"""How much each asset follows the factors, and the variance that they leave."""

import numpy as np

from skbl.risk._blocks import Block
from skbl.risk._moments import (
    ENOUGH_ROWS,
    LEAST_VARIANCE,
    Memory,
    RunningSums,
    ratio,
    row_weights,
    variance_ratio,
    weighted_sum,
)
from skbl.risk._regime import Regime, with_sum
from skbl.risk._regression import Fit

_SURE = 10
_PRIOR_ROWS = 20
_LEAST_SHARE = 1e-6
_MOST_SURPRISE = 50


def sure_slope(products: np.ndarray, n_rows: np.ndarray) -> np.ndarray:
    """1 + (b − 1)·max(1 − 10²/t², 0), kept within 0 and 1.

    b is the slope of an asset's returns r on its fitted ones c, and t the t-statistic of b − 1.
    ``products`` holds Σrr, Σrc and Σcc. The bar is high, because an optimiser would take noise in the slopes
    for a hedge, and because overlapping sums overstate t.
    """
    rr, rc, cc = products
    slope = ratio(rc, cc, 1.0)
    error = ratio(np.maximum(rr - slope * rc, 0), cc * n_rows)
    evidence = np.maximum(1 - ratio(_SURE**2 * error, (slope - 1) ** 2, 1.0), 0) * (n_rows >= ENOUGH_ROWS)
    return np.clip(1 + (slope - 1) * evidence, 0, 1)


def residual_squares(products: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Σ(r − s·c)² = Σrr − 2sΣrc + s²Σcc"""
    rr, rc, cc = products
    return np.maximum(rr - 2 * slope * rc + slope**2 * cc, 0)


def residual_freedom(whole: np.ndarray | float, free: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Σ(1 − h·s(2 − s)), given Σ1 and Σ(1 − h): how much of the specific variance r − s·c shows.

    An asset with leverage h is part of its own fitted return c. With a slope of zero that loses nothing.
    """
    return free + (whole - free) * (1 - slope) ** 2


def shrink_specific(
    squares: np.ndarray, years: np.ndarray, total: np.ndarray, prior_years: float, members: np.ndarray
) -> np.ndarray:
    """(Σe² + τ₀·share·v) / (τ + τ₀), where τ is time, less the share of it lost to leverage.

    The target is the universe's specific share of variance, times the asset's own total variance v. So a
    bill fund is not drawn toward a stock, and an asset without residuals still gets a value.
    """
    share = ratio((squares / total)[members].sum(), years[members].sum())
    return (squares + prior_years * max(float(share), _LEAST_SHARE) * total) / (years + prior_years)


def plausibility(total: np.ndarray, common: np.ndarray) -> np.ndarray:
    """min(2v / c, 1): below one where the factors alone give an asset over twice its total variance."""
    return np.minimum(ratio(2 * total, common, 1.0), 1)


class SpecificMoments:
    """Sums of products of returns and fitted returns, from which the residuals of any slope follow."""

    def __init__(self, n_assets: int, memory: Memory) -> None:
        self._memory = memory
        self._fast, self._slow, self._summed = np.zeros((3, 3, n_assets))
        self._years, self._free_years, self._rows, self._free_rows, self._variance = np.zeros((5, n_assets))
        self._slope, self._rate = np.ones(n_assets), 1.0
        self._returns, self._common = RunningSums(n_assets), RunningSums(n_assets)
        self.regime = Regime(memory)

    def update(self, block: Block, assets: np.ndarray, returns: np.ndarray, fit: Fit) -> None:
        d, length, self._rate = len(returns), block.sum_length, block.rows_per_year
        self._score(block, assets, returns, fit)
        r, c = np.zeros((2, d, len(self._years)))
        r[:, assets], c[:, assets] = returns, fit.common
        sums = self._returns(r, length)[:, assets], self._common(c, length)[:, assets]
        single, summed = _products(returns, fit.common), _products(*sums)
        fast, slow = block.decay(self._memory.variance), block.decay(self._memory.correlation)
        quick, lasting = row_weights(fast, d), row_weights(slow, d)
        for total, decay, term in (
            (self._fast, fast, [weighted_sum(quick, x) for x in single]),
            (self._years, fast, quick @ block.years),
            (self._free_years, fast, quick @ block.years * fit.freedom),
            (self._slow, slow, [weighted_sum(lasting, x) for x in single]),
            (self._summed, slow, [weighted_sum(lasting, x) for x in summed]),
            (self._rows, slow, lasting.sum()),
            (self._free_rows, slow, lasting.sum() * fit.freedom),
        ):
            total *= decay**d
            total[..., assets] += term

    def forecast(self, total: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each asset's slope and yearly specific variance."""
        slope = self._slope = sure_slope(self._summed, self._rows)
        squares = residual_squares(self._fast, slope)
        years = residual_freedom(self._years, self._free_years, slope)
        variance = shrink_specific(squares, years, total, _PRIOR_ROWS / self._rate, members)
        summed, single = residual_squares(self._summed, slope), residual_squares(self._slow, slope)
        self._variance = variance * variance_ratio(summed, single, self._free_rows, members)
        return slope, self._variance

    def has_residuals(self, members: np.ndarray) -> bool:
        return bool(self._free_years[members].any())

    def _score(self, block: Block, assets: np.ndarray, returns: np.ndarray, fit: Fit) -> None:
        tested = (
            (fit.freedom > 0) & (self._free_years[assets] > 0) & (self._variance[assets] > LEAST_VARIANCE)
        )
        if tested.any():
            squares = with_sum((returns - self._slope[assets] * fit.common)[:, tested]) ** 2
            scores = squares / self._variance[assets[tested]] * self._rate
            # One asset's news is no storm. A sum of d rows has d times the variance, and so d times the cap.
            most = _MOST_SURPRISE * np.append(np.ones(len(returns)), len(returns))[:, None]
            freedom = residual_freedom(1.0, fit.freedom, self._slope[assets])[tested].sum()
            surprises = np.minimum(scores, most).sum(axis=1) / freedom
            self.regime.update(block, surprises[:-1], surprises[-1], freedom)


def _products(r: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return r * r, r * c, c * c
