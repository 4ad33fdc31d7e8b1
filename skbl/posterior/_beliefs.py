"""From the rows of a panel to what is believed on each: the prior, the views and the noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from skbl._uncertainty import FEWEST_PERIODS
from skbl.data import FactorPanel, History, Stated, Statement, history_of, risk_of, rows_of, stated_of
from skbl.fusion import Record
from skbl.posterior._confidence import as_learned, as_stated
from skbl.posterior._opinions import Opinion, opinions
from skbl.posterior._outlook import Outlook
from skbl.posterior._priors import Belief, filtered_rows, rolling_prior, state_space_prior
from skbl.posterior._statements import in_force, with_statements
from skbl.posterior._update import Gaussian, as_matrix
from skbl.risk import Covariance, covariance_of, implied_returns, market_weights, paper_noise

PRIORS = ("rolling", "state-space", "equilibrium", "zero")


@dataclass(frozen=True)
class FactorModel:
    """An allocator's settings for its beliefs."""

    prior: str
    window: int
    floor: float | str
    drift: float
    tau: float
    sharpe: float
    learned: bool
    correlated: bool
    benchmark: np.ndarray | None  # history rows by assets

    def outlooks(self, X: FactorPanel, fitted: Belief | None) -> Iterator[Outlook]:
        """One for each row. ``fitted`` is the last belief of a fit."""
        history, wanted, last = history_of(X), set(rows_of(X).tolist()), None
        stated = stated_of(X)
        statements = in_force(X, stated)
        if self.learned:
            X = X.with_past()
        elif self.prior == "state-space":
            X, last = filtered_rows(X, fitted)
        rows, record = rows_of(X), Record(history, 2) if self.learned else None
        first = max(history.settled(rows[0]) - 2 * self.window, 0)
        moments = rolling_prior(history.factor_returns[first : rows[-1] + 1], self.window, self.floor)
        for t, opinion in zip(
            rows.tolist(), opinions(X, moments[2][history.settled(rows) - first]), strict=True
        ):
            mean, uncertainty, noise = (values[history.settled(t) - first] for values in moments)
            if self._can_judge(X, t, noise, t in wanted):
                outlook = self._outlook(X, t, (mean, uncertainty), noise, opinion, last, record)
                last = outlook.belief
                if stated and statements.get(t):
                    # They stay out of `last` and the record: a standing view must not be heard anew each
                    # period.
                    outlook = self.told(outlook, stated, statements[t])
                if t in wanted:
                    yield outlook

    def told(
        self, outlook: Outlook, stated: Stated, views: list[Statement], heard: set[str] | None = None
    ) -> Outlook:
        """After the stated views in force. Models that must earn their confidence are not fused with them."""
        tau = self.tau / outlook.history.periods_per_year(outlook.t)
        return with_statements(outlook, stated, views, None if self.learned else outlook.opinion, tau, heard)

    def _can_judge(self, X: FactorPanel, t: int, noise: np.ndarray, needed: bool) -> bool:
        """Whether there is enough history. A row of the past that has too little is passed over."""
        if np.isnan(noise).any() and (risk_of(X) is None or self.prior in ("rolling", "state-space")):
            if needed:
                raise ValueError(
                    f"Too little history for the prior on {history_of(X).day(t)}: it needs "
                    f"{min(FEWEST_PERIODS, self.window)} periods of factor returns, not {t}. Raise warmup."
                )
            return False
        risk = risk_of(X)
        known = risk is None or not np.isnan(risk.factor_covariance[t]).any()
        return needed or (known and (self.benchmark is None or not np.isnan(self.benchmark[t]).any()))

    def _outlook(
        self,
        X: FactorPanel,
        t: int,
        rolling: Gaussian,
        noise: np.ndarray,
        opinion: Opinion,
        last: Belief | None,
        record: Record | None,
    ) -> Outlook:
        history, risk, members = history_of(X), risk_of(X), history_of(X).universe(t)
        if risk is None:
            stated = np.where(np.isnan(opinion.aleatoric), noise, opinion.aleatoric)
            F = as_matrix(paper_noise(history, history.settled(t), stated, self.correlated))
        else:
            F = risk.factors_at(history, t)
        # The paper's method has no use for it.
        covariance, implied = cache(lambda: covariance_of(history, risk, t, members, F)), None
        alphas = np.zeros(len(history.assets)), np.zeros(len(history.assets))
        if self.prior == "rolling":
            prior = rolling
        elif self.prior == "state-space":
            prior = state_space_prior(history, history.settled(t), rolling, self.drift * noise, last)
        else:
            tau = self.tau / history.periods_per_year(t)
            implied = self._implied(history, t, covariance())
            prior = implied[0], tau * F
            alphas[0][:], alphas[1][members] = implied[1], tau * covariance().specific
        if record is None:
            (premia, gain), confidence = as_stated(prior, opinion.view, opinion.seen), np.array([1.0, 0.0])
        else:
            premia, gain, confidence = as_learned(
                prior, opinion.view, opinion.seen, record, t, covariance(), alphas[0][members]
            )
        believed = {source: gain * share for source, share in opinion.shares.items()}
        belief = Belief(history.dates[t], history.factors, prior, premia)
        return Outlook(history, risk, t, belief, F, premia, alphas, implied, believed, opinion, confidence)

    def _implied(self, history: History, t: int, covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
        """The premia, and the alphas of all assets, at which the benchmark or else the market is optimal."""
        members, alphas = history.universe(t), np.zeros(len(history.assets))
        weights = market_weights(history, t) if self.benchmark is None else self.benchmark[t, members]
        sharpe = self.sharpe / np.sqrt(history.periods_per_year(t)) if self.prior == "equilibrium" else 0.0
        premia, alphas[members] = implied_returns(covariance, weights, sharpe)
        return premia, alphas
