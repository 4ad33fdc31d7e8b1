"""Fusion of one date by general-purpose solvers, to time skbl against and to check it."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize


def realistic_views(n_dates: int, n_factors: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances of shape (dates, 3, factors), sized like ARIMA's, the GP's and CatBoost's."""
    rng = np.random.default_rng(seed)
    shape = (n_dates, n_factors)
    arima = np.where(rng.random(shape) < 1 / 3, 1e-8, 1e-4 * rng.lognormal(0, 1, shape))
    variances = np.stack(
        [arima, 1e-5 * rng.lognormal(0, 0.7, shape), 10 ** rng.uniform(-8, -7, shape)], axis=1
    )
    return rng.normal(0, 3e-3, variances.shape), variances


def slsqp_intersection(
    means: np.ndarray, variances: np.ndarray, criterion: str = "trace"
) -> tuple[np.ndarray, np.ndarray]:
    """Covariance intersection of diagonal sources, both of shape (S, k). Returns the mean and variances.

    The objective is a logarithm: on the raw trace or determinant SLSQP never leaves its start.
    """
    precisions, n_sources = 1 / variances, len(means)

    def objective(weights: np.ndarray) -> float:
        fused = 1 / (weights @ precisions)
        return np.log(fused.sum()) if criterion == "trace" else np.log(fused).mean()

    weights = minimize(
        objective,
        np.full(n_sources, 1 / n_sources),
        method="SLSQP",
        bounds=[(1e-15, 1)] * n_sources,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        options={"ftol": 1e-12, "maxiter": 500},
    ).x
    fused = 1 / (weights @ precisions)
    return fused * (weights @ (precisions * means)), fused


def cvxpy_union(
    means: np.ndarray, covariances: np.ndarray, solver: str = "SCS", **options: float
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance union of means (S, k) and covariances (S, k) or (S, k, k).

    With A = Σ^(-1/2) and b = Aμ, maximise logdet A subject to |[A L_s, b - A μ_s]|₂ ≤ 1. The problem is
    whitened first, as skbl's is, so that the solver is not handicapped by scale. ``options`` go to it.
    """
    import cvxpy as cp

    k = means.shape[1]
    if covariances.ndim == 2:
        covariances = covariances[..., None] * np.eye(k)
    centre = means.mean(axis=0)
    offsets = means - centre
    root = np.linalg.cholesky(covariances.mean(axis=0) + offsets.T @ offsets / len(means))
    A, b = cp.Variable((k, k), symmetric=True), cp.Variable((k, 1))
    constraints = []
    for offset, covariance in zip(offsets, covariances, strict=True):
        L = solve_triangular(root, np.linalg.cholesky(covariance), lower=True)
        x = solve_triangular(root, offset[:, None], lower=True)
        B = cp.hstack([A @ L, b - A @ x])
        constraints.append(cp.bmat([[np.eye(k), B], [B.T, np.eye(k + 1)]]) >> 0)
    defaults = {"eps_abs": 1e-9, "eps_rel": 1e-9} if solver == "SCS" else {}
    cp.Problem(cp.Maximize(cp.log_det(A)), constraints).solve(solver=solver, **(defaults | options))
    half = root @ np.linalg.inv(A.value)
    return centre + half @ b.value[:, 0], half @ half.T


def covering_logdet(
    means: np.ndarray, covariances: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> float:
    """The logdet of a union once it is scaled to just cover every source, to compare accuracy by."""
    k = len(mean)
    if covariances.ndim == 2:
        covariances = covariances[..., None] * np.eye(k)
    inverse_root = np.linalg.inv(np.linalg.cholesky(covariance))
    needed = covariances + (means - mean)[:, :, None] * (means - mean)[:, None]
    reach = np.linalg.eigvalsh(inverse_root @ needed @ inverse_root.T).max()
    return np.linalg.slogdet(covariance)[1] + k * np.log(reach)
