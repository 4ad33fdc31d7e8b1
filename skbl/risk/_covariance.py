"""The algebra that makes a usable covariance of factors out of sums over unequal histories."""

import numpy as np

from skbl.risk._moments import ratio

# What two industries' correlation is taken to be, until two have had returns.
_BLIND_CORRELATION = 0.5
_ROWS_PER_FACTOR = 2
_RIDGE = 0.05
_CAUTION = 10


def pairwise_correlation(products: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Σfᵢfⱼ / √(Σfᵢ²·Σfⱼ²), with every sum over the rows that both factors have."""
    return ratio(products, np.sqrt(squares) * np.sqrt(squares.T))


def shrunk(sample: np.ndarray, n_rows: np.ndarray, industries: np.ndarray) -> np.ndarray:
    """Correlations, moved twice toward a target T: (nC + n₀T) / (n + n₀), for a pair with n rows in common.

    First, with n₀ = 1, for pairs without a record: two industries have the mean of such pairs, others zero.
    Then, with n₀ = 2k, toward λ·vv', which the first principal component explains. A target of zero would
    promise diversification that the market does not give.
    """
    pairs = np.outer(industries, industries) & ~np.eye(len(sample), dtype=bool)
    mean = ((n_rows * sample)[pairs].sum() + _BLIND_CORRELATION) / (n_rows[pairs].sum() + 1)
    filled = _toward(sample, n_rows, mean * pairs, 1)
    values, vectors = np.linalg.eigh(filled)
    leading = values[-1] * np.outer(vectors[:, -1], vectors[:, -1])
    return _toward(filled, n_rows, leading, _ROWS_PER_FACTOR * len(sample))


def _toward(correlation: np.ndarray, n_rows: np.ndarray, target: np.ndarray, prior_rows: int) -> np.ndarray:
    moved = (n_rows * correlation + prior_rows * target) / (n_rows + prior_rows)
    np.fill_diagonal(moved, 1.0)
    return moved


def components(correlation: np.ndarray) -> np.ndarray:
    """R = V√Λ, so that RR' = C, with the first principal component last.

    Pairs measured over different rows may disagree, and C then has negative eigenvalues. Those change
    sign: at zero they would promise a portfolio without risk.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(np.abs(values), 1e-8))
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def surprises(scores: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The squared size of each row z along the first component v, and across the rest; and their number.

    The first is (v'z)² / v'Cv. With u what it leaves of z, and U its covariance, the second is
    u'(U + εI)⁻¹u / ν, where ν = tr U(U + εI)⁻¹. Both average one if z has covariance C = RR'. The ridge
    keeps near-twins, whose difference hardly moves, from passing for a calm.
    """
    direction = root[:, -1] @ root
    size = float(direction @ direction)
    first, loadings = ratio(scores @ root[:, -1], size), root @ direction
    rest = root @ root.T - ratio(np.outer(loadings, loadings), size)
    inverse = np.linalg.inv(rest + _RIDGE * np.eye(len(root)))
    left, count = scores - np.outer(first, loadings), float((rest * inverse).sum())
    return first**2 * size, ratio(np.einsum("ij,ij->i", left @ inverse, left), count), count


def without_noise(root: np.ndarray, precision: np.ndarray, n_rows: float) -> np.ndarray:
    """A root of F = F̂ − a·(B'D⁻¹B)⁻¹, with a = n / (n + 10k), given a root of F̂ from n rows.

    Estimated factor returns contain specific returns, all of them in an industry of one member, and
    B·F̂·B' + D counts those twice. With few rows for the k factors less is removed, since an optimiser
    seeks out the directions in which F̂ happens to be too small. No direction loses more than the share a
    of its variance, nor more than three quarters.
    """
    signal, vectors = np.linalg.eigh(root.T @ precision @ root)
    # Without a signal, no asset is exposed in that direction, and nothing is counted twice.
    noise = np.where(signal > 1e-6, 1 / np.maximum(signal, 1), 0.0)
    share = n_rows / (n_rows + _CAUTION * len(root))
    return root @ vectors * np.sqrt(np.maximum(1 - share * noise, 1 / 4))


def with_unseen(covariance: np.ndarray, seen: np.ndarray, industries: np.ndarray) -> np.ndarray:
    """F over all factors. An industry yet to appear is the mean of the others, plus their spread around it.

    Any other such factor is independent, with the median variance. A quarter of its variance, at least,
    is each one's own, so that F can be inverted.
    """
    full, peers = np.zeros((len(seen), len(seen))), industries[seen]
    loadings = np.outer(industries[~seen], peers / max(peers.sum(), 1))
    cross = loadings @ covariance
    shared, variances = cross @ loadings.T, np.diag(covariance)
    typical = np.where(loadings.any(axis=1), loadings @ variances, np.median(variances))
    own = np.maximum(typical - np.diag(shared), typical / 4)
    full[np.ix_(seen, seen)], full[np.ix_(~seen, ~seen)] = covariance, shared + np.diag(own)
    full[np.ix_(~seen, seen)], full[np.ix_(seen, ~seen)] = cross, cross.T
    return (full + full.T) / 2
