"""The paper's style factors (section 4), from the rows up to one date."""

import numpy as np

_CLIP = 3 * 1.4826  # three standard deviations, in median absolute deviations of a normal sample


def regression_sums(excess: np.ndarray, benchmark: np.ndarray) -> np.ndarray:
    """The sums n, Σx, Σx², Σy, Σxy and Σy² of each asset over the rows it has, of shape (6, assets).

    Sums of blocks of rows add up, so overlapping windows need not read a row twice.
    """
    known = ~np.isnan(excess)
    y, x = np.where(known, excess, 0.0), np.where(known, benchmark[:, None], 0.0)
    return np.array([term.sum(axis=0) for term in (known, x, x * x, y, x * y, y * y)], dtype=float)


def beta_and_volatility(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slope and residual standard deviation of y = α + βx + ε. NaN where x never moved."""
    n, x, xx, y, xy, yy = sums
    spread, covariation = xx - x * x / n, xy - x * y / n
    beta = covariation / np.where(spread > 1e-12 * xx, spread, np.nan)
    return beta, np.sqrt(np.maximum(yy - y * y / n - beta * covariation, 0) / (n - 2))


def standardise(values: np.ndarray) -> np.ndarray:
    """Clip at three robust deviations from the median, then z-score. A missing value gets zero."""
    known = np.isfinite(values)
    scores = np.zeros(len(values))
    if known.sum() < 2:
        return scores
    given = values[known]
    median = np.median(given)
    if reach := _CLIP * np.median(np.abs(given - median)):
        given = np.clip(given, median - reach, median + reach)
    if (deviation := given.std()) > 1e-9 * np.abs(given).max():
        scores[known] = (given - given.mean()) / deviation
    return scores
