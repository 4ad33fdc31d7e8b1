"""One rebalance under constraints or a spread: a quadratic programme in factor form."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from skbl.allocation._constraints import Limits
from skbl.allocation._solvers import Matrices, is_feasible, with_clarabel, with_piqp
from skbl.posterior import Posterior, best_weights, volatility

TOLERANCE = 1e-7
# Less than a dollar in a hundred million is no position and no order, unless many add up to a breach.
_DUST = (1e-8, 1e-10, 0.0)


class Infeasible(Exception):
    """No portfolio meets the limits named in ``args``, though one does if any of them is lifted."""


@dataclass(frozen=True)
class Programme:
    """Maximise w'μ − γ/2 (w − b)'Σ(w − b) − ½(w − h)'C(w − h) − s'|w − h| within the limits.

    Where C is infinite the asset stays at its holding. ``sold`` is the turnover already spent on
    assets that left the universe.
    """

    posterior: Posterior
    benchmark: np.ndarray  # b, or zeros
    exposures: (
        np.ndarray
    )  # as the panel shows them, for factor_bounds; a risk model may rescale the posterior's
    impact: np.ndarray
    spread: np.ndarray
    holdings: np.ndarray
    sold: float
    limits: Limits

    @property
    def free(self) -> np.ndarray:
        return np.isfinite(self.impact)

    def solve(self, risk_aversion: float) -> np.ndarray:
        if not self.spread.any() or not self.free.any():
            weights = best_weights(
                self._about_benchmark(risk_aversion), risk_aversion, self.impact, self.holdings
            )
            if self.holds(weights):
                return weights
        if self.free.any():
            matrices = self._matrices()
            objective = self._objective(risk_aversion, matrices.linear)
            # PIQP is the faster; Clarabel copes where limits leave no room, as budget = max_leverage does.
            for solver in (with_piqp, with_clarabel):
                solution, weights = solver(*objective, matrices), self.holdings.copy()
                if solution is not None:
                    weights[self.free] = solution[: self.free.sum()]
                    for candidate in (self._without_residue(weights, dust) for dust in _DUST):
                        if self.holds(candidate):
                            return candidate
            if self._feasible():
                raise ArithmeticError("both solvers stopped short, though the limits can be met")
        raise Infeasible(*self._conflict())

    def risk(self, weights: np.ndarray) -> float:
        """The volatility against the benchmark."""
        return volatility(self.posterior, weights - self.benchmark)

    def without(self, name: str | int) -> "Programme":
        return replace(self, limits={key: value for key, value in self.limits.items() if key != name})

    def holds(self, weights: np.ndarray, assets: np.ndarray | None = None) -> bool:
        """Whether the limits are met, with the bounds on weights applied to ``assets``: the tradable ones."""
        assets = self.free if assets is None else assets
        totals = {
            "budget": weights.sum(),
            "max_leverage": np.abs(weights).sum(),
            "max_turnover": np.abs(weights - self.holdings).sum() + self.sold,
        }
        for name, (low, high) in self.limits.items():
            value = weights @ self.exposures[:, name] if isinstance(name, int) else totals.get(name, weights)
            met = (value >= low - TOLERANCE) & (value <= high + TOLERANCE)
            if not (met[assets].all() if np.ndim(met) else met):
                return False
        return True

    def _about_benchmark(self, risk_aversion: float) -> Posterior:
        """Measuring risk from b is the same as adding γΣb to the expected returns."""
        posterior, b = self.posterior, risk_aversion * self.benchmark
        if not b.any():
            return posterior
        premia = posterior.factor_mean + posterior.factor_covariance @ (b @ posterior.exposures)
        return replace(posterior, factor_mean=premia, alpha=posterior.alpha + posterior.specific_variance * b)

    def _without_residue(self, weights: np.ndarray, dust: float) -> np.ndarray:
        """An interior-point solver only approaches a weight of zero, or a trade of zero."""
        weights = np.where(np.abs(weights - self.holdings) < dust, self.holdings, weights)
        return np.where(self.free & (np.abs(weights) < dust), 0.0, weights)

    def _matrices(self) -> Matrices:
        """The limits on x = (w, X'w, and the parts of absolute values)."""
        free, limits, open_range = self.free, self.limits, (-np.inf, np.inf)
        X, fixed = self.posterior.exposures, np.where(self.free, 0.0, self.holdings)
        n, k = int(free.sum()), X.shape[1]
        lowest = np.broadcast_to(limits.get("min_weight", open_range)[0], len(free))[free]
        highest = np.broadcast_to(limits.get("max_weight", open_range)[1], len(free))[free]
        # Each sum of absolute values |w − centre| gets a positive and a negative part for every asset.
        splits = {}
        if "max_leverage" in limits and (lowest < 0).any():
            splits["max_leverage"] = np.zeros(n)
        if "max_turnover" in limits or self.spread.any():
            splits["max_turnover"] = self.holdings[free]
        size = n + k + 2 * n * len(splits)
        eye, parts = sparse.eye_array(n), sparse.hstack([-sparse.eye_array(n), sparse.eye_array(n)])
        blocks = [[sparse.csr_array(X[free].T), -sparse.eye_array(k), *[None] * len(splits)]]
        blocks += [[eye, None, *(parts if other == name else None for other in splits)] for name in splits]
        sums: dict[Any, np.ndarray] = dict.fromkeys(
            ["budget", "max_leverage", "max_turnover"], np.arange(size) < n
        )
        sums.update({name: (np.arange(size) - n - k) // (2 * n) == i for i, name in enumerate(splits)})
        used: dict[Any, float] = {
            "budget": fixed.sum(),
            "max_leverage": np.abs(fixed).sum(),
            "max_turnover": self.sold,
        }
        for factor in (name for name in limits if isinstance(name, int)):
            column = self.exposures[:, factor]
            sums[factor], used[factor] = np.append(column[free], np.zeros(size - n)), fixed @ column
        names = [name for name in sums if name in limits and np.isfinite(limits[name]).any()]
        low, high = np.array([np.subtract(limits[name], used[name]) for name in names]).reshape(-1, 2).T
        linear = np.zeros(size)
        if "max_turnover" in splits:
            linear[sums["max_turnover"]] = np.tile(self.spread[free], 2)
        return Matrices(
            A=sparse.block_array(blocks, format="csc"),
            b=np.concatenate([-fixed @ X, *splits.values()]),
            G=sparse.csc_array(np.array([sums[name] for name in names], float).reshape(-1, size)),
            low=low,
            high=high,
            least=np.concatenate([lowest, np.full(k, -np.inf), np.zeros(size - n - k)]),
            most=np.concatenate([highest, np.full(k, np.inf), np.full(size - n - k, np.inf)]),
            linear=linear,
        )

    def _objective(self, risk_aversion: float, linear: np.ndarray) -> tuple[Any, np.ndarray]:
        """P and c of ½x'Px + c'x."""
        posterior, free = self._about_benchmark(risk_aversion), self.free
        diagonal = (risk_aversion * posterior.specific_variance + self.impact)[free]
        parts = len(linear) - len(diagonal) - len(posterior.factor_mean)
        curvature = [sparse.diags_array(diagonal), risk_aversion * posterior.factor_covariance]
        P = sparse.block_diag([*curvature, sparse.csc_array((parts, parts))])
        alpha = np.broadcast_to(posterior.alpha, len(free))[free]
        gains = [self.impact[free] * self.holdings[free] + alpha, posterior.factor_mean, np.zeros(parts)]
        c = linear - np.concatenate(gains)
        # Per-period returns are tiny against the solvers' absolute tolerances.
        scale = 1 / max(np.median(diagonal), 1e-3 * np.abs(c).max())
        return sparse.csc_matrix(scale * P), scale * c

    def _feasible(self) -> bool:
        return is_feasible(self._matrices()) if self.free.any() else self.holds(self.holdings)

    def _conflict(self) -> list[str | int]:
        """Drop each limit whose absence leaves the rest infeasible: what remains is the conflict."""
        programme = self
        for name in self.limits:
            if not (relaxed := programme.without(name))._feasible():
                programme = relaxed
        return list(programme.limits)
