"""The covariance of the factors, from their returns on the market's own rows."""

import numpy as np

from skbl.risk._blocks import Block
from skbl.risk._moments import (
    LEAST_VARIANCE,
    Memory,
    Regime,
    RunningSums,
    ratio,
    row_weights,
    variance_ratio,
    with_stand_in,
)
from skbl.risk._regression import Fit

_LEAST_KEPT = 0.25
_PRIOR_ROWS = 1.0
_PCS = 1
_STAND_IN_ROWS = 1
_NOISE = 1.0
# What two industries' correlation is taken to be, until two have had returns.
_BLIND_CORRELATION = 0.5


def pairwise_correlation(products: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Σfᵢfⱼ / √(Σfᵢ²·Σfⱼ²), with every sum over the rows that both factors have."""
    return ratio(products, np.sqrt(squares * squares.T))


def industry_correlation(sample: np.ndarray, n_rows: np.ndarray, industries: np.ndarray) -> np.ndarray:
    """The stand-in for pairs without a record: two industries have the mean of such pairs, others zero."""
    pairs = np.outer(industries, industries) & ~np.eye(len(sample), dtype=bool)
    return pairs * ((n_rows * sample)[pairs].sum() + _BLIND_CORRELATION) / (n_rows[pairs].sum() + 1)


def leading_correlation(correlation: np.ndarray) -> np.ndarray:
    """λ·vv': what the first principal component, usually the market, explains."""
    values, vectors = np.linalg.eigh(correlation)
    return values[-_PCS:] * vectors[:, -_PCS:] @ vectors[:, -_PCS:].T


def shrink(correlation: np.ndarray, n_rows: np.ndarray, target: np.ndarray, prior_rows: float) -> np.ndarray:
    """(nC + n₀T) / (n + n₀) off the diagonal, where n counts the rows that a pair has in common."""
    shrunk = (n_rows * correlation + prior_rows * target) / (n_rows + prior_rows)
    np.fill_diagonal(shrunk, 1.0)
    return shrunk


def correlation_root(correlation: np.ndarray) -> np.ndarray:
    """R with RR' = C. Pairs measured over different rows may disagree, and C then has negative eigenvalues.

    Those change sign: at zero they would promise a portfolio without risk.
    """
    try:
        return np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.abs(values))
        return root / np.linalg.norm(root, axis=1, keepdims=True)


def without_noise(root: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """A root of F = F̂ − (B'D⁻¹B)⁻¹, given a root of F̂, but keeping a quarter of F̂ in every direction.

    Estimated factor returns contain specific returns, all of them in an industry of one member.
    B·F̂·B' + D would count that risk twice.
    """
    signal, vectors = np.linalg.eigh(root.T @ precision @ root)
    # Without a signal, no asset is exposed in that direction, and nothing is counted twice.
    noise = ratio(_NOISE, np.where(signal > 1e-6, signal, 0.0))
    return root @ vectors * np.sqrt(np.maximum(1 - noise, _LEAST_KEPT))


def with_unseen(covariance: np.ndarray, seen: np.ndarray, industries: np.ndarray) -> np.ndarray:
    """F over all factors. An industry yet to appear is the mean of the others, plus their spread around it.

    Any other such factor is independent, with the median variance.
    """
    full, peers = np.zeros((len(seen), len(seen))), industries[seen]
    loadings = np.outer(industries[~seen], peers / max(peers.sum(), 1))
    cross = loadings @ covariance
    shared, variances = cross @ loadings.T, np.diag(covariance)
    typical = np.where(industries[~seen], loadings @ variances, np.median(variances))
    own = np.maximum(typical - np.diag(shared), _LEAST_KEPT * typical)
    full[np.ix_(seen, seen)], full[np.ix_(~seen, ~seen)] = covariance, shared + np.diag(own)
    full[np.ix_(~seen, seen)], full[np.ix_(seen, ~seen)] = cross, cross.T
    return full


class FactorMoments:
    """Fast variances of single rows; slow correlations and variance ratios of sums of rows."""

    def __init__(self, industries: np.ndarray, memory: Memory) -> None:
        k = len(industries)
        self._industries, self._memory = industries, memory
        self._fast, self._pairs = np.zeros((2, k)), np.zeros((3, k, k))
        self._slow, self._count = np.zeros((2, k))
        self._sums, self._length = RunningSums(k), 1
        self._variance, self._stand_in = np.zeros((2, k))
        self.regime = Regime()
        self.seen = np.zeros(k, bool)

    def update(self, block: Block, fit: Fit) -> None:
        held, returns, d = fit.held, fit.factor_returns, len(block.years)
        if self._memory.regime and len(tested := np.flatnonzero(self._variance[held] > LEAST_VARIANCE)):
            scores = returns[:, tested] ** 2 / self._variance[held[tested]] * block.rows_per_year
            expected = block.years * block.rows_per_year
            self.regime.update(scores.mean(axis=1), expected, block.decay(self._memory.regime))
        fast, slow = block.decay(self._memory.variance), block.decay(self._memory.correlation)
        quick, lasting = row_weights(fast, d), row_weights(slow, d)
        every = np.zeros((d, len(self.seen)))
        every[:, held], self._length = returns, block.sum_length
        sums = self._sums(every, self._length)[:, held] * np.sqrt(lasting)[:, None]
        products, both = sums.T @ sums, np.ix_(held, held)
        self._fast *= fast**d
        self._fast[0, held] += quick @ returns**2
        self._fast[1, held] += quick @ block.years
        self._slow *= slow**d
        self._slow[held] += lasting @ returns**2
        self._pairs *= slow**d
        for total, term in zip(
            self._pairs, (products, np.diag(products)[:, None], lasting.sum()), strict=True
        ):
            total[both] += term
        self._count[held] += d

    def root(self, exposures: np.ndarray, total_variance: np.ndarray) -> np.ndarray:
        """A root of the yearly covariance of the factors held so far, these exposures included."""
        self._meet(exposures, total_variance)
        seen = self.seen
        products, squares, n_rows = (total[np.ix_(seen, seen)] for total in self._pairs)
        variance = np.maximum(ratio(*self._fast[:, seen]), LEAST_VARIANCE * self._stand_in[seen])
        self._variance[seen] = with_stand_in(variance, self._stand_in[seen], self._count[seen])
        ratios = variance_ratio(np.diag(products), self._slow[seen], np.diag(n_rows), np.arange(seen.sum()))
        sample = pairwise_correlation(products, squares)
        stand_in = industry_correlation(sample, n_rows, self._industries[seen])
        correlation = shrink(sample, n_rows, stand_in, _STAND_IN_ROWS)
        correlation = shrink(correlation, n_rows, leading_correlation(correlation), _PRIOR_ROWS * len(sample))
        return np.sqrt(self._variance[seen] * ratios)[:, None] * correlation_root(correlation)

    def _meet(self, exposures: np.ndarray, total_variance: np.ndarray) -> None:
        """Until it has returns, a factor is given all the variance of the assets that hold it."""
        young = np.flatnonzero(~self.seen | (self._count == 0))
        new = young[exposures[:, young].any(axis=0)]
        holders = exposures[:, new]
        self._stand_in[new] = total_variance @ (holders != 0) / (holders**2).sum(axis=0)
        self.seen[new] = True
