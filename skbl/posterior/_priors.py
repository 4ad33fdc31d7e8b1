"""What is believed of the factor premia before a date's view."""

import numpy as np

from skbl._uncertainty import (
    epistemic_from_errors,
    floor_epistemic,
    previous,
    trailing_mean,
    trailing_moments,
)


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
