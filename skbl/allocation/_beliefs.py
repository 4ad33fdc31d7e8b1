"""What is believed of the factors at each date: the prior, the view and the noise."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skbl._checks import some
from skbl._uncertainty import (
    FEWEST_PERIODS,
    epistemic_from_errors,
    floor_epistemic,
    previous,
    trailing_mean,
    trailing_moments,
)
from skbl.allocation._posterior import Gaussian, Posterior, as_matrix, predictive, update_premia
from skbl.data import FactorPanel, Views

_CORRELATION_WINDOW = 48
_OUTSIZED = 10


class Belief(NamedTuple):
    """The distribution of the premia at one date, before and after its view."""

    date: np.datetime64
    factors: list[Any]
    prior: Gaussian
    premia: Gaussian


def rolling_prior(
    returns: np.ndarray, window: int, floor: float | str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ξ, the diagonal of V, and the sample variance, for each row of factor returns (section 5).

    ξ is the mean of the last ``window`` returns. V is the mean squared error of that forecast over the
    last ``window`` periods, less the sample variance, floored. A factor too new to judge has no
    premium, and the variance of the riskiest.
    """
    mean, variance, count = trailing_moments(returns, window)
    error_variance, _ = trailing_mean((returns - previous(mean)) ** 2, window)
    new = np.isnan(mean)
    variance = np.where(new, np.fmax.reduce(variance, axis=1, keepdims=True), variance)
    count = np.where(new, window, count)
    epistemic = epistemic_from_errors(np.where(new, np.nan, error_variance), variance, count)
    return np.where(new, 0.0, mean), floor_epistemic(epistemic, variance, count, floor)[0], variance


def shrunk_correlation(returns: np.ndarray) -> np.ndarray:
    """The Ledoit-Wolf correlation of the columns. One with too few returns is uncorrelated with the rest."""
    known = ~np.isnan(returns)
    count = known.sum(axis=0)
    centred = np.where(known, returns - np.nansum(returns, axis=0) / np.maximum(count, 1), 0.0)
    scale = np.sqrt((centred**2).mean(axis=0))
    usable = np.flatnonzero((count >= FEWEST_PERIODS) & (scale > 1e-14))
    correlation = np.eye(len(count))
    if len(usable) > 1:
        scores = centred[:, usable] / scale[usable]
        sample = scores.T @ scores / len(scores)
        correlation[np.ix_(usable, usable)] = (1 - _shrinkage(scores, sample)) * sample
        np.fill_diagonal(correlation, 1.0)
    return correlation


def _shrinkage(scores: np.ndarray, sample: np.ndarray) -> float:
    """Ledoit and Wolf's intensity: the sampling error of C over its squared distance from I, at most one.

    scikit-learn's function gives the same, but its checks of the input would double a rebalance's time.
    """
    size = (sample**2).sum()
    error = (((scores**2).sum(axis=1) ** 2).mean() - size) / len(scores)
    distance = size - len(sample)
    return float(error / distance) if error < distance else 1.0


def _warn_of_outsized(views: Views, variance: np.ndarray) -> None:
    outsized = (views.mean[:, 0] ** 2 > _OUTSIZED**2 * variance) & (variance > 1e-12)
    if outsized.any():
        row, factor = np.argwhere(outsized)[0]
        warnings.warn(
            f"{outsized.sum()} views are over {_OUTSIZED} standard deviations of their factor, first "
            f"{views.mean[row, 0, factor]:g} for {views.factors[factor]!r} on {some(views.dates[[row]])}. "
            "Views are decimals per rebalance period, not per cent or per year.",
            stacklevel=2,
        )


@dataclass(frozen=True)
class FactorModel:
    """Turns the rows of a panel into posteriors. ``drift`` is Ψ / F for the state-space prior, else None."""

    window: int
    floor: float | str
    correlated: bool
    drift: float | None

    def posteriors(self, X: FactorPanel, carried: Belief | None) -> Iterator[tuple[Posterior, Belief]]:
        history, views = X._history, X.views
        if views is not None and len(views.sources) > 1:
            raise ValueError(
                f"X has views from several sources ({some(views.sources)}), and the allocator takes one. "
                "Add a fuser, such as skbl.InverseCI(), before it."
            )
        first = max(X._rows[0] - 2 * self.window, 0)
        priors = rolling_prior(history.factor_returns[first : X._rows[-1] + 1], self.window, self.floor)
        if views is not None:
            _warn_of_outsized(views, priors[2][X._rows - first])
        for row, t in enumerate(X._rows):
            mean, uncertainty, noise = (values[t - first] for values in priors)
            if np.isnan(noise).any():
                raise ValueError(
                    f"Too little history for the prior on {history.day(t)}: it needs "
                    f"{min(FEWEST_PERIODS, self.window)} periods of factor returns, not {t}. Raise warmup."
                )
            prior = premia = self._carry((mean, uncertainty), noise, carried, X, t)
            if views is not None:
                seen, omega = ~np.isnan(views.mean[row, 0]), views.epistemic[row, 0]
                omega = omega[seen] if omega.ndim == 1 else omega[seen][:, seen]
                premia = update_premia(prior, (views.mean[row, 0, seen], omega), seen)
                noise = np.where(seen & ~np.isnan(views.aleatoric[row, 0]), views.aleatoric[row, 0], noise)
            if self.correlated:
                recent = history.factor_returns[max(t + 1 - _CORRELATION_WINDOW, 1) : t + 1]
                noise = shrunk_correlation(recent) * np.outer(np.sqrt(noise), np.sqrt(noise))
            carried = Belief(history.dates[t], history.factors, prior, premia)
            yield predictive(history.exposures(t), premia, noise, history.specific_variance[t]), carried

    def _carry(
        self, rolling: Gaussian, noise: np.ndarray, last: Belief | None, X: FactorPanel, t: int
    ) -> Gaussian:
        """The state equation of section 3.1: the last posterior, widened by Ψ for each period since."""
        dates = X._history.dates
        if self.drift is None or last is None or last.date > dates[t]:
            return rolling
        periods = int(t + 1 - np.searchsorted(dates, last.date, side="right"))
        mean, covariance = last.premia if periods else last.prior
        # A factor starts from its rolling prior, and only once it has had a return.
        old = np.flatnonzero(~np.isnan(X._history.factor_returns[max(t - periods, 0)]))
        positions = {factor: i for i, factor in enumerate(last.factors)}
        old = np.array([i for i in old if X._history.factors[i] in positions], int)
        source = np.array([positions[X._history.factors[i]] for i in old], int)
        xi, V = rolling[0].copy(), np.diag(rolling[1])
        xi[old] = mean[source]
        V[np.ix_(old, old)] = as_matrix(covariance)[np.ix_(source, source)] + np.diag(
            periods * self.drift * noise[old]
        )
        return xi, V
