"""Three ways to bring your own forecasts: any regressor, a model of your own, and a table."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skbl


class ShrunkMean(RegressorMixin, BaseEstimator):
    """Half of a factor's recent mean. ``layout`` and ``window`` tell RollingViews what to hand over."""

    layout = "time"

    def __init__(self, window=36):
        self.window = window

    def fit(self, X, y):
        self.mean_, self.variance_, self.count_ = y.mean() / 2, y.var(ddof=1), len(y)
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)

    def predict_view(self, X):
        return self.predict(X), np.full(len(X), self.variance_), np.full(len(X), self.variance_ / self.count_)


market = skbl.datasets.make_market(n_assets=60, n_years=5, random_state=0)
# A predictor is dated by when it was known.
turbulence = market.benchmark.rolling(20).std().to_frame("turbulence")
X, y = skbl.make_panel(market, predictors=turbulence)

# Value will return 0.5% next period, give or take 0.1%. On other dates and factors, no opinion.
analyst = pd.DataFrame(
    {"date": X.dates[-1:], "source": "analyst", "factor": "value", "mean": 0.005, "epistemic": 0.001**2}
)
models = [("ridge", skbl.RegressorView(Ridge(), layout="pooled")), ("shrunk", ShrunkMean())]
fusion = make_pipeline(skbl.RollingViews(models), skbl.PrecisionWeighted())

fused = fusion.fit_transform(X.with_views(analyst))
print(fused[-2:].views.to_frame().query("factor == 'value'"))
print(fused[-2:].views.shares.round(2))
print(skbl.backtest(skbl.BLAPTAllocator(wealth=20e6), fused, y).summary().round(3))
