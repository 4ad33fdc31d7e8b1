"""The paper's factor noise: the views' aleatoric variances, with a shrunk correlation."""

import numpy as np

from skbl._uncertainty import FEWEST_PERIODS, trailing_moments
from skbl.data import History

_CORRELATION_WINDOW = 48


def paper_noise(history: History, t: int, variances: np.ndarray, correlated: bool) -> np.ndarray:
    """F, as a matrix or without ``correlated`` as its diagonal."""
    if correlated:
        recent = history.factor_returns[max(t + 1 - _CORRELATION_WINDOW, 1) : t + 1]
        variances = shrunk_correlation(recent) * np.outer(np.sqrt(variances), np.sqrt(variances))
    return variances


def sample_noise(history: History, t: int) -> np.ndarray:
    """F from the last 48 periods alone. A new factor is as risky as the riskiest."""
    recent = history.factor_returns[max(t + 1 - _CORRELATION_WINDOW, 1) : t + 1]
    variances = trailing_moments(recent, _CORRELATION_WINDOW)[1][-1]
    if np.isnan(variances).all():
        raise ValueError(
            f"Too little history for the factors' risk on {history.day(t)}: it needs {FEWEST_PERIODS} "
            f"periods of factor returns, not {t}. Raise warmup."
        )
    return paper_noise(history, t, np.where(np.isnan(variances), np.nanmax(variances), variances), True)


def shrunk_correlation(returns: np.ndarray) -> np.ndarray:
    """The Ledoit-Wolf correlation of the columns. One with too few returns is uncorrelated with the rest."""
    known = ~np.isnan(returns)
    count = known.sum(axis=0)
    centred = np.where(known, returns - np.nansum(returns, axis=0) / np.maximum(count, 1), 0.0)
    scale = np.sqrt((centred**2).mean(axis=0))
    usable = (count >= FEWEST_PERIODS) & (scale > 1e-14)
    if usable.sum() < 2:
        return np.eye(len(count))
    scores = centred / np.where(usable, scale, np.inf)
    sample = scores.T @ scores / len(scores)
    correlation = (1 - _shrinkage(scores, sample, usable.sum())) * sample
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _shrinkage(scores: np.ndarray, sample: np.ndarray, n_usable: int) -> float:
    """Ledoit and Wolf's intensity: the sampling error of C over its squared distance from I, at most one.

    scikit-learn's function gives the same, but its checks of the input would double a rebalance's time.
    """
    size = (sample**2).sum()
    error = (((scores**2).sum(axis=1) ** 2).mean() - size) / len(scores)
    distance = size - n_usable
    return float(error / distance) if error < distance else 1.0
