"""Any scikit-learn regressor as a view model."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import KFold

from skbl._checks import check_choice, check_integer
from skbl.views._base import _ViewModel
from skbl.views._layouts import LAYOUTS


class RegressorView(_ViewModel):
    """Give any regressor the two variances of a view.

    The mean is that of a fit to the whole window. The window is also cut into consecutive blocks, and
    the regressor refitted without each. The squared error on the blocks left out is the aleatoric
    variance, and the jackknife variance of those refits' forecasts is the epistemic variance. Both
    lean high, most of all for unstable models such as a single tree.

    Parameters
    ----------
    estimator : regressor
    window : int or None
        Rows to learn from, or with the pooled layout periods; None is all.
    layout : {"lags", "pooled", "time"}
        What ``RollingViews`` puts in ``X``: one factor's lags, all factors' standardised lags, or the
        time index. The first two also get the panel's predictors.
    lags : int
    n_blocks : int
    epistemic_floor : float or "standard_error"
        The least epistemic variance. The default, aleatoric / n, keeps a rigid model from seeming sure.
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        window: int | None = 48,
        *,
        layout: str = "lags",
        lags: int = 3,
        n_blocks: int = 5,
        epistemic_floor: float | str = "standard_error",
    ) -> None:
        self.estimator = estimator
        self.window = window
        self.layout = layout
        self.lags = lags
        self.n_blocks = n_blocks
        self.epistemic_floor = epistemic_floor

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if isinstance(self.estimator, type) or not all(
            hasattr(self.estimator, x) for x in ("fit", "predict")
        ):
            raise TypeError(
                f"estimator must be a regressor instance, such as Ridge(), got {self.estimator!r}."
            )
        check_choice(self.layout, "layout", LAYOUTS)
        check_integer(self.lags, "lags", least=1)
        check_integer(self.n_blocks, "n_blocks", least=2)

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        X, y = self._recent(X), self._recent(y)
        self.estimator_ = clone(self.estimator).fit(X, y)
        self._refits, errors = [], np.empty(len(y))
        for kept, left_out in KFold(min(self.n_blocks, len(y))).split(X):
            self._refits.append(clone(self.estimator).fit(X[kept], y[kept]))
            errors[left_out] = y[left_out] - np.ravel(self._refits[-1].predict(X[left_out]))
        self.error_variance_ = float(np.mean(errors**2))

    def _view(self, X: np.ndarray) -> tuple[Any, Any, Any]:
        forecasts = np.array([np.ravel(refit.predict(X)) for refit in self._refits])
        jackknife = (len(forecasts) - 1) * forecasts.var(axis=0)
        return np.ravel(self.estimator_.predict(X)), self.error_variance_, jackknife
