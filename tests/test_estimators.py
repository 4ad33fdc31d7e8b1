"""What scikit-learn expects of an estimator, for those whose input is a panel."""

import pickle

import joblib
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.utils import estimator_checks

import skbl
from tests.support import quick_models, strategy

FUSERS = [
    skbl.PrecisionWeighted,
    skbl.CovarianceIntersection,
    skbl.InverseCI,
    skbl.CovarianceUnion,
    skbl.GatedUnion,
    skbl.EqualWeighted,
    skbl.SkillWeighted,
    skbl.RiskModel,
]
LEARNERS = [
    skbl.RollingViews([("more", skbl.GPView())]),
    skbl.RollingViews([("more", skbl.GPView())], calibration_window=12),
    skbl.BLAPTAllocator(),
    skbl.BLAPTAllocator(prior="equilibrium", confidence="learned", benchmark="equal", fill_lag=1),
    skbl.BLAPTAllocator(
        prior="state-space",
        spread=1e-4,
        max_drawdown=0.2,
        target_volatility=0.05,
        wealth=1e7,
        constraints=skbl.Constraints(max_leverage=1, factor_bounds={"beta": 0}),
    ),
]
ESTIMATORS = LEARNERS + [fuser() for fuser in FUSERS]
# The other checks fit on a 2-D array, which cannot hold a changing universe or its history.
CHECKS_WITHOUT_DATA = [
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_estimator_tags_renamed",
    "check_get_params_invariance",
    "check_mixin_order",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_set_params",
    "check_valid_tag_types",
]


@pytest.fixture(scope="module")
def several(panel):
    rolling = skbl.RollingViews(quick_models()).fit(panel[0])
    return rolling.transform(panel[0])


@pytest.fixture
def data(estimator, viewed, several):
    X, y = viewed
    if not hasattr(estimator, "predict"):
        X = X.with_views(several.views)
    return X[20:26], y[20:26]


def output(estimator, X):
    return estimator.predict(X) if hasattr(estimator, "predict") else estimator.transform(X).views.to_frame()


@pytest.mark.parametrize("check", CHECKS_WITHOUT_DATA)
@pytest.mark.parametrize("estimator", [*ESTIMATORS, skbl.Constraints()], ids=lambda e: type(e).__name__)
def test_scikit_learn_checks_that_need_no_array(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_clone_pickle_and_repeated_fit_agree_and_leave_inputs_alone(estimator, data):
    X, y = data
    before, y_before = joblib.hash((X, estimator)), y.copy()
    fitted = clone(estimator)
    assert fitted.fit(X[:3], y[:3]) is fitted
    expected = output(fitted, X[3:])
    assert joblib.hash(clone(fitted)) == joblib.hash(clone(estimator)), "fit changed a parameter"
    state = joblib.hash(fitted)
    assert output(fitted, X[3:]).equals(expected)
    assert joblib.hash(fitted) == state, "predicting changed the estimator"
    assert output(pickle.loads(pickle.dumps(fitted)), pickle.loads(pickle.dumps(X))[3:]).equals(expected)
    assert output(fitted.fit(X, y).fit(X[:3], y[:3]), X[3:]).equals(expected)
    assert joblib.hash((X, estimator)) == before
    assert_frame_equal(y, y_before, check_exact=True)


@pytest.mark.parametrize("estimator", LEARNERS, ids=lambda e: type(e).__name__)
def test_use_before_fit_is_refused(estimator, data):
    with pytest.raises(NotFittedError):
        output(clone(estimator), data[0])


@pytest.mark.parametrize("routing", [False, True])
def test_model_selection_works_with_and_without_metadata_routing(panel, routing, tmp_path):
    X, y = panel
    pipeline, cv = strategy(memory=tmp_path), TimeSeriesSplit(2)
    expected = [clone(pipeline).fit(X[train], y.iloc[train]).score(X[test], y) for train, test in cv.split(X)]
    with sklearn.config_context(enable_metadata_routing=routing):
        assert_allclose(cross_val_score(pipeline, X, y, cv=cv, error_score="raise"), expected)
        choices = {
            "views__gp__window": [12, 24],
            "allocate__risk_aversion": [5, 10],
            "views__arima": ["drop"],
        }
        search = RandomizedSearchCV(pipeline, choices, n_iter=2, cv=skbl.WalkForward(20), random_state=0).fit(
            X, y
        )
        assert np.isfinite(search.cv_results_["mean_test_score"]).all()
        best = search.best_estimator_
        assert not best.predict(X[-1:], holdings={"A00": 0.5}).equals(best.predict(X[-1:]))


def test_a_constraint_can_be_tuned(viewed):
    X, y = viewed
    allocator = skbl.BLAPTAllocator(constraints=skbl.Constraints())
    search = GridSearchCV(allocator, {"constraints__max_leverage": [0.1, 0.2]}, cv=skbl.WalkForward(20)).fit(
        X, y
    )
    assert search.best_estimator_.holdings_.abs().sum() == pytest.approx(
        search.best_params_["constraints__max_leverage"]
    )


def test_set_output_passes(panel):
    X = panel[0][:2]
    assert strategy().set_output(transform="pandas").fit(X).predict(X).equals(strategy().fit(X).predict(X))
