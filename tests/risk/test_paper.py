import numpy as np
from numpy.testing import assert_allclose
from sklearn.covariance import ledoit_wolf

from skbl.data import history_of
from skbl.risk import paper_noise


def test_the_stated_variances_get_the_ledoit_wolf_correlation_of_48_periods(panel):
    X = panel[0]
    recent, variances = X.factor_returns[-48:], np.linspace(1e-4, 9e-4, len(X.factors))
    correlation, _ = ledoit_wolf(recent / recent.std(ddof=0))
    covariance = paper_noise(history_of(X), len(X.factor_returns), variances, correlated=True)
    assert_allclose(covariance, correlation * np.sqrt(np.outer(variances, variances)), atol=1e-15)
