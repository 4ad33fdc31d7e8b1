"""A date's beliefs depend on the data up to it, whichever rows are asked for."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skbl
from tests.support import MeanView, logged_fits, quick_models, untidy_market

pytestmark = pytest.mark.filterwarnings("ignore:.*(past errors|comes? back|came back|no price)")
FILTER = skbl.BLAPTAllocator(impact=0, prior="state-space")
CALIBRATE = skbl.RollingViews([], calibration_window=12)
STRATEGIES = {
    "state-space": make_pipeline(skbl.RollingViews(quick_models()), skbl.InverseCI(), FILTER),
    "calibrated after a fuser": make_pipeline(
        skbl.RollingViews(quick_models()), skbl.PrecisionWeighted(), CALIBRATE, skbl.BLAPTAllocator(impact=0)
    ),
    "every kind of memory": make_pipeline(
        skbl.RollingViews(quick_models()[:1], calibration_window=10),
        skbl.RollingViews(quick_models()[1:], calibration_window=8),
        skbl.CovarianceUnion(),
        CALIBRATE,
        FILTER,
    ),
}


@pytest.fixture(scope="module")
def untidy():
    return skbl.make_panel(untidy_market(0), warmup=14)


def premia(strategy, X):
    return skbl.plan_trades(strategy, X, {}).factors[["premium", "risk"]]


@pytest.mark.parametrize("name", STRATEGIES)
def test_any_slice_any_fit_and_any_number_of_jobs_give_the_same_beliefs(untidy, name):
    X, y = untidy
    strategy, rng = clone(STRATEGIES[name]), np.random.default_rng(0)
    # With no costs and no holdings that cannot be sold, weights show the beliefs alone.
    expected = {day: premia(strategy.fit(X), X[:day]) for day in X.dates[[0, 17, -1]]}
    for fitted, n_jobs in [(X[:5], None), (X[20:30], 2), (X[np.sort(rng.choice(len(X), 6, False))], None)]:
        strategy[0].set_params(n_jobs=n_jobs)
        for day, beliefs in expected.items():
            assert_array_equal(premia(strategy.fit(fitted), X[day]), beliefs)
    whole = skbl.backtest(strategy, X, y).weights
    folded = skbl.backtest(strategy, X, y, cv=skbl.WalkForward(10, partial=True)).weights
    assert_allclose(folded, whole[10:], atol=1e-12)


def test_the_past_of_a_slice_is_the_panel_up_to_it_and_is_fitted_once(panel, tmp_path):
    X, log = panel[0], tmp_path / "log"
    steps = make_pipeline(skbl.RollingViews([("m", MeanView(log=str(log)))]), skbl.PrecisionWeighted())
    late = steps.fit_transform(X[[20, 25]])
    assert late.with_past(3).dates.equals(X.dates[17:26])
    found = late.with_past().views
    assert len(logged_fits(log)) == 26 * len(X.factors)
    assert_array_equal(found.mean, steps.transform(X[:26]).views.mean)


def test_a_saved_slice_still_has_its_past_or_says_that_it_is_lost(panel):
    X = panel[0][:6]
    rolling = skbl.RollingViews(quick_models()).fit(X)
    loaded = pickle.loads(pickle.dumps(skbl.InverseCI().transform(rolling.transform(X[-1:]))))
    assert_array_equal(
        loaded.with_past().views.mean, skbl.InverseCI().transform(rolling.transform(X)).views.mean
    )
    model = skbl.RegressorView(make_pipeline(FunctionTransformer(lambda x: x), Ridge()), layout="pooled")
    loaded = pickle.loads(pickle.dumps(skbl.RollingViews([("m", model)]).fit_transform(X[-1:])))
    with pytest.warns(UserWarning, match="views of 5 earlier dates are lost"):
        loaded.with_past()


class Halve(TransformerMixin, BaseEstimator):
    """A user's own step."""

    def __init__(self, look_back=True):
        self.look_back = look_back

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        frame = (X.with_past() if self.look_back else X).views.to_frame()
        return X.with_views(frame.assign(mean=frame["mean"] / 2))


@pytest.mark.filterwarnings("error:The views of")
def test_a_users_step_keeps_the_past_or_is_told(panel):
    X = panel[0][:10]
    strategy = make_pipeline(skbl.RollingViews(quick_models()[1:]), Halve(), clone(FILTER)).fit(X)
    assert_allclose(strategy.predict(X[-1:]), strategy.predict(X)[-1:], atol=1e-12)
    with pytest.warns(UserWarning, match=r"X.with_past\(\)"):
        strategy.set_params(halve__look_back=False).predict(X[5:6])


def test_where_only_new_views_are_given_the_fit_stands_for_the_old(panel, viewed):
    frame, X = viewed[0].views.to_frame(), panel[0]
    allocator = clone(FILTER).fit(viewed[0][:10])
    later = X[10:15].with_views(frame[frame["date"] >= X.dates[10]])
    assert_allclose(allocator.predict(later), allocator.predict(viewed[0][10:15]), atol=1e-12)
