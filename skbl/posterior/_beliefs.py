"""What is believed of the factors at each date: the prior, the view and the noise."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skbl._checks import some
from skbl._uncertainty import (
    FEWEST_PERIODS,
)
from skbl.data import FactorPanel, History, Risk, Views, history_of, reaching_back, risk_of, rows_of
from skbl.posterior._priors import rolling_prior
from skbl.posterior._update import Gaussian, Posterior, as_matrix, predictive, update_premia
from skbl.risk import paper_noise

_OUTSIZED = 10


class Belief(NamedTuple):
    """The distribution of the premia at one date, before and after its view."""

    date: np.datetime64
    factors: list[Any]
    prior: Gaussian
    premia: Gaussian


class Outlook(NamedTuple):
    """Everything believed on one date, for whichever assets it is wanted."""

    history: History
    t: int
    belief: Belief
    factor_noise: np.ndarray
    risk: Risk | None  # without it, all assets share the paper's specific variance

    def posterior(self, assets: np.ndarray) -> Posterior:
        history, t = self.history, self.t
        if self.risk is None:
            exposures, specific = history.exposures_of(t, assets), history.specific_variance[t]
        else:
            exposures, specific = self.risk.assets_at(history, t, assets)
        return predictive(exposures, self.belief.premia, self.factor_noise, specific)


def _single_source(X: FactorPanel) -> Views | None:
    views = X.views
    if views is not None and len(views.sources) > 1:
        raise ValueError(
            f"X has views from several sources ({some(views.sources)}), and the allocator takes one. "
            "Add a fuser, such as skbl.InverseCI(), before it."
        )
    return views


def _filtered_rows(X: FactorPanel, fitted: Belief | None) -> tuple[FactorPanel, Belief | None]:
    """The rows that the state-space prior runs through, and the belief that it starts from.

    That is the whole past, from nothing. Only where the panel has no view up to the end of the fit is
    the fitted belief the sole record of the earlier ones, and then the filter resumes from it.
    """
    if fitted is not None and fitted.date <= X.dates[0]:
        past = reaching_back(X)
        later = past.dates >= min(X.dates[0], fitted.date + np.timedelta64(1, "D"))
        views = past[~later].views
        if (views is None or np.isnan(views.mean).all()) and not later.all():
            return past[later], fitted
    return X.with_past(), None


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

    def outlooks(self, X: FactorPanel, fitted: Belief | None) -> Iterator[Outlook]:
        """One for each row. ``fitted`` is the last belief of a fit."""
        history, risk, wanted = history_of(X), risk_of(X), set(rows_of(X).tolist())
        X, last = (X, None) if self.drift is None else _filtered_rows(X, fitted)
        rows, views = rows_of(X), _single_source(X)
        first = max(rows[0] - 2 * self.window, 0)
        priors = rolling_prior(history.factor_returns[first : rows[-1] + 1], self.window, self.floor)
        if views is not None:
            _warn_of_outsized(views, priors[2][rows - first])
        for row, t in enumerate(rows.tolist()):
            mean, uncertainty, noise = (values[t - first] for values in priors)
            if np.isnan(noise).any():
                if t not in wanted:
                    continue
                raise ValueError(
                    f"Too little history for the prior on {history.day(t)}: it needs "
                    f"{min(FEWEST_PERIODS, self.window)} periods of factor returns, not {t}. Raise warmup."
                )
            prior = premia = self._carry((mean, uncertainty), noise, last, X, t)
            if views is not None:
                seen, omega = ~np.isnan(views.mean[row, 0]), views.epistemic[row, 0]
                omega = omega[seen] if omega.ndim == 1 else omega[seen][:, seen]
                premia = update_premia(prior, (views.mean[row, 0, seen], omega), seen)
                noise = np.where(seen & ~np.isnan(views.aleatoric[row, 0]), views.aleatoric[row, 0], noise)
            last = Belief(history.dates[t], history.factors, prior, premia)
            if t in wanted:
                F = (
                    paper_noise(history, t, noise, self.correlated)
                    if risk is None
                    else risk.factors_at(history, t)
                )
                yield Outlook(history, t, last, F, risk)

    def _carry(
        self, rolling: Gaussian, noise: np.ndarray, last: Belief | None, X: FactorPanel, t: int
    ) -> Gaussian:
        """The state equation of section 3.1: the last posterior, widened by Ψ for each period since."""
        dates = history_of(X).dates
        if self.drift is None or last is None or last.date > dates[t]:
            return rolling
        periods = int(t + 1 - np.searchsorted(dates, last.date, side="right"))
        mean, covariance = last.premia if periods else last.prior
        # A factor starts from its rolling prior, and only once it has had a return.
        old = np.flatnonzero(~np.isnan(history_of(X).factor_returns[max(t - periods, 0)]))
        positions = {factor: i for i, factor in enumerate(last.factors)}
        old = np.array([i for i in old if history_of(X).factors[i] in positions], int)
        source = np.array([positions[history_of(X).factors[i]] for i in old], int)
        xi, V = rolling[0].copy(), np.diag(rolling[1])
        xi[old] = mean[source]
        V[np.ix_(old, old)] = as_matrix(covariance)[np.ix_(source, source)] + np.diag(
            periods * self.drift * noise[old]
        )
        return xi, V
