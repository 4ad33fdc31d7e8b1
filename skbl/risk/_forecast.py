"""One pass through a history, which forecasts each date's risk from the rows up to it."""

import numpy as np

from skbl.data import History, Risk
from skbl.risk._blocks import Block, blocks
from skbl.risk._covariance import with_unseen, without_noise
from skbl.risk._factors import FactorMoments
from skbl.risk._moments import Memory
from skbl.risk._regression import regress
from skbl.risk._specific import SpecificMoments, plausibility
from skbl.risk._total import TotalVariance


def forecast_risk(history: History, last: int, memory: Memory) -> Risk:
    """The risk of rows 1 to ``last``. Row 0 has none, since no period has yet shown its length."""
    n, k = len(history.assets), len(history.factors)
    common = np.full((last + 1, k, k), np.nan)
    specific, sensitivity = np.full((last + 1, n), np.nan), np.ones((last + 1, n))
    state = _Filter(history, memory)
    for t, block in enumerate(blocks(history, last)):
        state.learn(block)
        F, D, sensitivity[t] = state.forecast(history.universe(t), history.exposures(t))
        if t:
            common[t], specific[t] = F * block.horizon, D * block.horizon
    return Risk(common, specific, sensitivity)


class _Filter:
    """What has been learnt so far. All its variances are yearly."""

    def __init__(self, history: History, memory: Memory) -> None:
        n = len(history.assets)
        self._industries = np.arange(len(history.factors)) >= history.styles.shape[1]
        self._total, self._specific = TotalVariance(n, memory), SpecificMoments(n, memory)
        self._factors = FactorMoments(self._industries, memory)
        # The rows before the first date are regressed on its exposures, which are known by then.
        self._members, self._exposures = history.universe(0), history.exposures(0)
        # The variance of each asset around its fitted return, which weights the next regression.
        self._misfit = np.ones(n)
        # The variance that each asset's last exposures gave it; the average exposures, if it has had none.
        self._common, self._entered = np.zeros(n), np.zeros(n, bool)

    def learn(self, block: Block) -> None:
        returns = self._total.update(block, self._members)
        priced = block.spans.sum(axis=0)[self._members] > 0
        if priced.any():
            assets = self._members[priced]
            returns = returns[:, assets]
            fit = regress(self._exposures[priced], returns, self._misfit[assets])
            self._factors.update(block, fit)
            self._specific.update(block, assets, returns, fit)

    def forecast(self, members: np.ndarray, exposures: np.ndarray) -> tuple[np.ndarray, ...]:
        """F, the diagonal of D and the sensitivities, for a date's universe."""
        self._members, self._exposures = members, exposures
        self._factors.meet(exposures, self._total.of_rows[members])
        root = self._factors.root()
        exposures = exposures[:, self._factors.seen]
        sensitivity, specific = self._assets(exposures @ root)
        root = root * np.sqrt(self._factors.multipliers)
        # What does not follow the market does not share its storms.
        specific = specific * self._specific.regime.multiplier**sensitivity
        scaled = exposures * (sensitivity / np.sqrt(specific))[members, None]
        root = without_noise(root, scaled.T @ scaled, self._factors.n_rows)
        return with_unseen(root @ root.T, self._factors.seen, self._industries), specific, sensitivity

    def _assets(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sensitivities and specific variances, given the members' loadings on independent unit factors."""
        members, total = self._members, self._total.of_periods
        self._entered[members], self._common[members] = True, np.einsum("ij,ij->i", loadings, loadings)
        self._common[~self._entered] = ((loadings.sum(axis=0) / max(len(members), 1)) ** 2).sum()
        slope, specific = self._specific.forecast(self._total.of_rows, members)
        if self._specific.has_residuals(members):
            trust = plausibility(total, slope**2 * self._common)
            sensitivity, specific = slope * trust, trust * np.minimum(specific, total) + (1 - trust) * total
        else:
            # The factors are the assets themselves, so nothing can escape them.
            sensitivity, specific = np.ones(len(total)), np.where(self._entered, specific, total)
        self._misfit = specific + (1 - sensitivity) ** 2 * self._common
        return sensitivity, specific
