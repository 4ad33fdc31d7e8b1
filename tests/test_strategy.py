"""The whole pipeline, from a market to saved weights."""

import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

import skbl
from tests.support import TABLES, MeanView, logged_fits, quick_models, rebuilt, strategy, until

ALL_MODELS = [*quick_models(), ("boost", skbl.BoostView(n_estimators=25))]
STRATEGIES = {
    "paper": strategy(ALL_MODELS, skbl.CovarianceIntersection()),
    "union": strategy(fuser=skbl.CovarianceUnion()),
    "beyond": strategy(
        [("gp", skbl.GPView()), ("ridge", skbl.RegressorView(Ridge(), layout="pooled", n_blocks=2))],
        skbl.GatedUnion(),
        prior="state-space",
        spread=1e-4,
        target_volatility=0.05,
        wealth=1e7,
        max_drawdown=0.1,
        constraints=skbl.Constraints(max_weight=0.05),
    ).set_params(views__calibration_window=10),
}
CUT = pd.Timestamp("2003-07-01")


def history_up_to_the_cut(market, pipeline):
    """Exposures, views and weights, each without the assets and factors that play no part."""
    X, y = skbl.make_panel(market, predictors=market.benchmark.rolling(20, min_periods=1).std().to_frame())
    X = X[: X.dates.get_loc(CUT) + 2]
    pipeline = clone(pipeline).fit(X, y)
    tables = {
        "exposures": pd.concat({date: X.exposures(date) for date in X.dates}),
        "views": pipeline[0]
        .transform(X)
        .views.to_frame()
        .set_index(["date", "source", "factor"])
        .sort_index(),
        "weights": pipeline.predict(X).sort_index(axis=1),
    }
    return {name: table.loc[:CUT].loc[:, lambda t: t.any()] for name, table in tables.items()}


def scrambled(market):
    """Other returns, volumes, fundamentals and rates after the cut, and a new industry."""
    rng, tables = np.random.default_rng(1), {}
    for name in set(TABLES) - {"industry"}:
        table = getattr(market, name).copy()
        later = table.index > CUT
        table.loc[later] = rng.permutation(table.to_numpy()[later]) * 1.5
        tables[name] = table
    industry = pd.DataFrame([market.industry] * 2, [market.returns.index[0], CUT + pd.Timedelta(days=1)])
    industry.iloc[1, :5] = "a new one"
    return skbl.Market(**tables, industry=industry, delisted=market.delisted[market.delisted <= CUT])


def reordered(market):
    tables = {name: getattr(market, name) for name in TABLES[:5]}
    return rebuilt(
        market,
        **{name: t.sample(frac=1, axis=t.ndim - 1, random_state=len(name)) for name, t in tables.items()},
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", STRATEGIES)
def test_neither_later_data_nor_the_order_of_columns_changes_anything(market, name):
    market = rebuilt(market, returns=market.returns.assign(A01=market.returns.loc["2004":, "A01"]))
    expected = history_up_to_the_cut(market, STRATEGIES[name])
    shorter = until(market, CUT)
    assert shorter.returns.shape[1] < market.returns.shape[1]
    for other in (scrambled(market), shorter, reordered(market)):
        found = history_up_to_the_cut(other, STRATEGIES[name])
        assert_frame_equal(found["exposures"], expected["exposures"], check_exact=True)
        assert_frame_equal(found["views"], expected["views"], rtol=1e-12, atol=0)
        assert_frame_equal(found["weights"], expected["weights"], rtol=1e-7, atol=1e-9)


def test_strong_known_premia_are_found():
    market = skbl.datasets.make_market(150, 4, 6, 0, premia={"size": -0.2, "value": 0.3})
    X, y = skbl.make_panel(market)
    assert_allclose(24 * X.factor_returns[["size", "value"]].mean(), [-0.2, 0.3], atol=0.05)
    result = skbl.backtest(strategy(wealth=1e6), X, y)
    exposures = pd.DataFrame(
        [X.exposures(date).mul(result.weights.loc[date], axis=0).sum() for date in X.dates]
    )
    assert (exposures["size"] < 0).mean() > 0.95
    assert (exposures["value"] > 0).mean() > 0.95
    assert result.summary()["sharpe"] > 3


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_search_fits_each_window_once(panel, tmp_path, n_jobs):
    X, y = panel
    log = str(tmp_path / "log")
    pipeline = strategy([("short", MeanView(12, log)), ("long", MeanView(24, log))], memory=tmp_path)
    grid = {"fuse": [skbl.PrecisionWeighted(), skbl.InverseCI()], "allocate__risk_aversion": [5, 10]}
    GridSearchCV(pipeline, grid, cv=skbl.WalkForward(12), n_jobs=n_jobs, error_score="raise").fit(X, y)
    assert len(logged_fits(log)) == len(set(logged_fits(log))) == 2 * len(X) * len(X.factors)


def test_saved_strategies_are_small_and_give_identical_weights_in_a_new_process(panel, tmp_path):
    X, y = panel[0][:10], panel[1]
    fitted = [clone(pipeline).fit(X[:6], y) for pipeline in STRATEGIES.values()]
    joblib.dump(fitted, tmp_path / "strategies")
    joblib.dump(X, tmp_path / "panel")
    code = "from joblib import *; dump([s.predict(load('panel')[6:]) for s in load('strategies')], 'weights')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    for pipeline, weights in zip(fitted, joblib.load(tmp_path / "weights"), strict=True):
        assert_frame_equal(weights, pipeline.predict(X[6:]), check_exact=True)
    assert (tmp_path / "strategies").stat().st_size < 15_000 < (tmp_path / "panel").stat().st_size / 10


def test_one_process_two_jobs_and_a_dask_cluster_give_the_same_weights(panel, tmp_path):
    distributed = pytest.importorskip("distributed")
    X, y = panel[0][:20], panel[1][:20]

    def run(n_jobs, memory=None):
        pipeline = strategy(ALL_MODELS, skbl.CovarianceUnion(n_jobs=n_jobs), memory).set_params(
            views__n_jobs=n_jobs
        )
        grid = {"allocate__risk_aversion": [5, 10]}
        search = GridSearchCV(pipeline, grid, cv=skbl.WalkForward(10), n_jobs=n_jobs, error_score="raise")
        return search.fit(X, y).predict(X)

    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        with distributed.get_task_stream(client) as stream:
            on_cluster = run(-1, tmp_path / "cluster")
        assert len(stream.data) > 2, "the views ran there too, beside the two candidates"
    expected = run(None, tmp_path / "one")
    assert_frame_equal(on_cluster, expected, check_exact=True)
    assert_frame_equal(run(2, tmp_path / "two"), expected, check_exact=True)


def test_importing_skbl_leaves_the_heavy_libraries_for_later():
    code = "import sys, skbl; print({'catboost', 'matplotlib', 'statsmodels', 'piqp'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
