"""Forecasts of factor returns and of portfolio risk, set against what followed."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from skbl.data import Views
from skbl.evaluation._metrics import deviation, ratio


def outcomes(views: Views, factor_returns: pd.DataFrame) -> np.ndarray:
    """The factor returns that the views forecast, of shape (T, k): those of the row after each date."""
    return factor_returns.shift(-1).reindex(index=views.dates, columns=views.factors).to_numpy()


def standard_errors(views: Views, realised: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For one source: (f - q) / σ and σ, with σ² = aleatoric + epistemic, wherever all are known."""
    spread = np.sqrt(views.aleatoric[:, 0] + views.epistemic_variance[:, 0])
    errors = (realised - views.mean[:, 0]) / spread
    known = ~np.isnan(errors)
    return errors[known], spread[known]


def coverage(errors: np.ndarray, level: float) -> float:
    """The fraction of standardised errors inside the central normal interval of this level."""
    return _mean(np.abs(errors) <= norm.ppf(0.5 + level / 2))


def view_diagnostics(views: Views, factor_returns: pd.DataFrame) -> dict[str, float]:
    """How good one source's forecasts were, over all dates and factors."""
    realised, mean = outcomes(views, factor_returns), views.mean[:, 0]
    errors, spread = standard_errors(views, realised)
    held, tested = ~np.isnan(mean), ~np.isnan(mean - realised)
    return {
        "forecasts": int(tested.sum()),
        "coverage_50": coverage(errors, 0.5),
        "coverage_90": coverage(errors, 0.9),
        "log_score": _mean(norm.logpdf(errors) - np.log(spread)),
        "error_vs_zero": np.sqrt(
            ratio(np.sum((realised - mean)[tested] ** 2), np.sum(realised[tested] ** 2))
        ),
        "floored": _mean(views.floored[:, 0][held]),
        "fallback": _mean(views.fallback[:, 0][held]),
    }


def volatility_check(returns: pd.Series, predicted: pd.Series, periods_per_year: float) -> dict[str, float]:
    """The root mean square of the forecast volatilities and the deviation of the returns, both yearly."""
    forecast = np.sqrt(periods_per_year * _mean(predicted.to_numpy() ** 2))
    realised = np.sqrt(periods_per_year) * deviation(returns.to_numpy())
    return {"forecast": forecast, "realised": realised, "ratio": ratio(realised, forecast)}


def return_check(returns: pd.Series, predicted: pd.Series, periods_per_year: float) -> dict[str, float]:
    """The mean yearly return that was expected and that was earned, and the standard error of their gap."""
    expected, earned = periods_per_year * predicted.mean(), periods_per_year * returns.mean()
    error = periods_per_year * deviation((returns - predicted).to_numpy()) / np.sqrt(len(returns))
    return {
        "expected": expected,
        "earned": earned,
        "standard_error": error,
        "earned_over_expected": ratio(earned, expected),
    }


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else np.nan
