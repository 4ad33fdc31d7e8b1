"""Files saved by released versions. Every later version must pass these tests as they stand."""

import json
import pickle
import re
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skbl
from skbl import _saving

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format_*")), ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture
def load(folder):
    return lambda name: joblib.load(folder / f"{name}.joblib")


@pytest.fixture
def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def test_a_panel_opens_whole(load, expected):
    X = load("panel")
    assert_allclose(X.factor_returns, expected["factor_returns"], rtol=1e-12)
    assert_allclose(X.exposures("2002-12-16"), expected["exposures"], rtol=1e-12)
    assert list(X.assets[:2]) == ["A00", "A01"]
    assert list(X.views.sources) == ["arima", "gp", "boost", "ridge"]


def test_views_open_whole(load, expected):
    views = load("views")
    assert_allclose(views.epistemic[-1, 0], expected["covariance"], rtol=1e-12)
    assert_allclose(views.shares, expected["shares"], rtol=1e-12)
    assert len(views.to_frame()) == 4 * 7


def test_a_pipeline_opens_whole_and_trades_on(load, expected):
    pipeline, X = load("pipeline"), load("panel")[-4:]
    assert_allclose(pipeline[-1].holdings_, expected["holdings"], rtol=1e-12)
    assert_allclose(pipeline[1:].predict(X), expected["allocator"], atol=1e-7)
    # Here CatBoost is refitted, and its trees may differ a little between versions and machines.
    assert_allclose(pipeline.predict(X.with_views(None)), expected["pipeline"], atol=5e-3)
    assert clone(pipeline).get_params()["allocate__constraints__max_leverage"] == 1


def test_a_search_opens_whole_and_trades_on(load, expected):
    search, X = load("search"), load("panel")[-4:].with_views(None)
    assert_allclose(search.predict(X), expected["search"], atol=1e-5)
    assert len(clone(search).param_grid["fuse"]) == len(search.cv_results_["mean_test_score"]) == 4


@pytest.mark.parametrize("name", ["panel", "views", "pipeline", "search"])
def test_a_file_from_a_newer_format_is_refused(load, name, monkeypatch):
    saved = load(name)
    with monkeypatch.context() as patch:
        patch.setattr(_saving, "FORMAT_VERSION", 99)
        content = pickle.dumps(saved)
    with pytest.raises(ValueError, match="format 99.*Upgrade skbl"):
        pickle.loads(content)


def test_saved_files_name_no_private_module(load, market, viewed):
    X, y = viewed
    table = y.dropna(axis=1, how="all").fillna(0).to_numpy()
    models = [model.fit(table[:, 1:3], table[:, 0]) for _, model in load("pipeline")[0].models]
    allocator = skbl.BLAPTAllocator().fit(X)
    study = skbl.run_study(market, models=[("a", skbl.ARIMAView()), ("b", skbl.ARIMAView(window=12))])
    results = [market, X, study, skbl.plan_trades(allocator, X, {}), load("pipeline"), load("search"), models]
    assert not re.findall(rb"skbl\.[\w.]+", pickle.dumps(results))
