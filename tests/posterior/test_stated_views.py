"""Views that people hold, against the textbook's formula on dense matrices."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skbl
from tests.support import quick_models, stock_returns

FUSERS = [
    skbl.PrecisionWeighted(),
    skbl.CovarianceIntersection(),
    skbl.CovarianceIntersection("det"),
    skbl.InverseCI(),
    skbl.CovarianceUnion(),
    skbl.GatedUnion(),
    skbl.EqualWeighted(),
    skbl.SkillWeighted(),
]
ALLOCATOR = skbl.BLAPTAllocator(prior="equilibrium", impact=0)
ANN = [("ann", "S00", None, 0.09, 0.02), ("ann", "S01", "S02 + S03", 0.02, 0.01)]
BOB = [
    ("bob", "S00", "S01", -0.01, 0.03),
    ("bob", "S04", None, 0.03, 0.02),
    ("bob", "S01", None, 0.05, 0.015),
]


def sheet(rows, date="2019-01-01", last="sd", **more):
    return pd.DataFrame(rows, columns=["source", "long", "short", "mean", last]).assign(date=date, **more)


def make(kind, rebalance):
    returns = stock_returns(n_assets=5 if kind == "funds" else 20)[:"2019-06"]
    exposures = "assets" if kind == "funds" else None
    X, y = skbl.make_panel(skbl.Market(returns), exposures=exposures, rebalance=rebalance, warmup=10)
    return skbl.RiskModel().transform(X), y


@pytest.fixture(scope="module")
def funds():
    return make("funds", "MS")


@pytest.fixture(
    scope="module", params=[("funds", "MS"), ("funds", "W"), ("stocks", "SMS"), ("stocks", "QS")], ids=str
)
def X(request):
    return make(*request.param)[0]


def yearly_means(X, views=None, fuser="passthrough", allocator=ALLOCATOR):
    X = X.with_views(views)[-1:] if views is not None else X[-1:]
    strategy = make_pipeline(fuser, clone(allocator)).fit(X)
    return skbl.plan_trades(strategy, X, {}).expected_returns * X.periods_per_year


def textbook(X, rows, confidences=False):
    sigma = X.covariance(X.dates[-1]) * X.periods_per_year
    market = pd.Series(1 / len(sigma), sigma.index)
    prior = skbl.market_implied_returns(sigma, market, 0.4 / np.sqrt(market @ sigma @ market))
    P = pd.DataFrame(0.0, range(len(rows)), sigma.index)
    for row, (_, long, short, *_) in enumerate(rows):
        for sign, names in [(1, long.split(" + ")), (-1, short.split(" + ") if short else [])]:
            P.loc[row, names] = sign / max(len(names), 1)
    q, last = np.array([row[3:] for row in rows]).T
    trust = {"confidences": last} if confidences else {"omega": last**2}
    return skbl.black_litterman(sigma, prior, P, q, **trust).mean


def test_one_source_gives_black_littermans_mean(X):
    assert_allclose(yearly_means(X, sheet(ANN)), textbook(X, ANN), rtol=0, atol=1e-9)
    rows = [(*row[:4], confidence) for row, confidence in zip(BOB, [0.25, 1, 0], strict=True)]
    found = yearly_means(X, sheet(rows, last="confidence"), skbl.InverseCI())
    assert_allclose(found, textbook(X, rows, confidences=True), rtol=0, atol=1e-9)
    assert found["S04"] == pytest.approx(0.03, abs=1e-9)


def test_precision_weighting_is_the_stacked_views(X):
    found = yearly_means(X, sheet(ANN + BOB), skbl.PrecisionWeighted())
    assert_allclose(found, textbook(X, ANN + BOB), rtol=0, atol=1e-9)


@pytest.mark.parametrize("fuser", FUSERS[1:4], ids=str)
def test_a_repeated_or_reversed_source_changes_no_intersection(X, fuser):
    echo = [("echo", "S02 + S03", "S01", -0.02, 0.01), ("echo", *ANN[0][1:])]
    rival = [("cat", *ANN[0][1:3], 0.01, 0.02), ("cat", *ANN[1][1:3], -0.03, 0.01)]
    for others in ([], BOB, rival, BOB + rival):
        expected = yearly_means(X, sheet(ANN + others), fuser)
        assert_allclose(yearly_means(X, sheet(others + echo + ANN), fuser), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("fuser", FUSERS[:-1], ids=str)
def test_people_on_the_same_subjects_are_fused_as_arrays_are(funds, fuser):
    means, variances = [[0.08, 0.01], [0.02, 0.05], [0.04, 0.04]], np.array([[1, 4], [9, 1], [4, 4]]) * 1e-4
    rows = [
        (name, asset, None, means[s][i], variances[s, i] ** 0.5)
        for s, name in enumerate("abc")
        for i, asset in enumerate(["S00", "S01"])
    ][: 4 if isinstance(fuser, skbl.InverseCI | skbl.GatedUnion) else 6]
    q, omega = fuser.fuse(means[: len(rows) // 2], variances[: len(rows) // 2])
    X = funds[0]
    sigma = 12 * X.covariance(X.dates[-1])
    expected = skbl.black_litterman(sigma, yearly_means(X), np.eye(5)[:2], q, omega=omega).mean
    assert_allclose(yearly_means(X, sheet(rows), fuser), expected, atol=1e-5)


def test_a_spread_is_not_counted_twice_beside_views_on_its_legs(funds):
    legs = [("a", "S00", None, 0.08, 0.01), ("a", "S01", None, 0.02, 0.01)]
    spread = [("b", "S00", "S01", 0.06, 0.01 * 2**0.5)]
    alone = yearly_means(funds[0], sheet(legs))
    for fuser in (
        skbl.InverseCI(),
        skbl.CovarianceIntersection(),
        skbl.CovarianceUnion(),
        skbl.EqualWeighted(),
    ):
        assert_allclose(yearly_means(funds[0], sheet(legs + spread), fuser), alone, atol=1e-6)
    assert not np.allclose(
        yearly_means(funds[0], sheet(legs + spread), skbl.PrecisionWeighted()), alone, atol=1e-4
    )


def test_three_spreads_in_a_ring_tell_the_inverse_intersection_no_more_than_two(funds):
    ring = [
        ("a", "S00", "S01", 0.03, 0.01),
        ("b", "S01", "S02", 0.01, 0.01),
        ("c", "S02", "S00", -0.04, 0.05),
    ]
    found = yearly_means(funds[0], sheet(ring), skbl.InverseCI())
    assert_allclose(found, textbook(funds[0], ring[:2]), atol=1e-9)


def test_a_persons_view_on_a_factor_equals_a_table_of_one_period(panel):
    X = skbl.RollingViews(quick_models()).fit_transform(skbl.RiskModel().transform(panel[0][-1:]))
    row = {
        "date": X.dates[0],
        "source": "ann",
        "factor": "value",
        "mean": 0.06 / 24,
        "epistemic": (0.01 / 24) ** 2,
    }
    table = pd.concat([X.views.to_frame(), pd.DataFrame([row])])
    stated = sheet([("ann", "value", None, 0.06, 0.01)], X.dates[0])
    for allocator in (ALLOCATOR, skbl.BLAPTAllocator(epistemic_floor="standard_error")):
        fuser = skbl.PrecisionWeighted()
        expected = yearly_means(X.with_views(None), table, fuser, allocator)
        assert_allclose(yearly_means(X, stated, fuser, allocator), expected, atol=1e-9)


@pytest.mark.parametrize("fuser", FUSERS, ids=str)
@pytest.mark.parametrize("confidence", ["stated", "learned"])
def test_models_and_people_go_through_every_fuser(panel, fuser, confidence):
    X, y = panel[0][:4], panel[1]
    rows = [
        ("ann", "value", "momentum", 0.05, 0.002),
        ("bob", "A00", None, 0.2, 0.02),
        ("bob", "A02", "A00", -0.1, 0.03),
    ]
    strategy = skbl.make_strategy(quick_models(), fuser=fuser, confidence=confidence, impact=0)
    plain, told = (skbl.backtest(strategy, each, y) for each in (X, X.with_views(sheet(rows, X.dates[1]))))
    assert_frame_equal(told.weights[:1], plain.weights[:1])
    assert ((told.weights - plain.weights)["A00"].abs() > 0.01)[1:].all()
    assert (told.believed[["ann", "bob"]].sum(axis=1)[1:] > 0).all()
    assert_allclose(told.believed.sum(axis=1), 1)


def test_a_view_keeps_its_whole_force_while_the_models_have_no_confidence(X):
    first = X[:1]
    views = sheet(ANN, first.dates[0])
    strategy = skbl.make_strategy([("mean", skbl.MeanView())], impact=0).fit(first.with_views(views))
    found = skbl.plan_trades(strategy, first.with_views(views), {}).expected_returns * first.periods_per_year
    assert_allclose(found, textbook(first, ANN), rtol=0, atol=1e-9)


@pytest.mark.parametrize("benchmark", ["equal", "market_cap", "series", "frame"])
def test_with_no_views_the_portfolio_is_the_benchmark(market, panel, benchmark):
    X = skbl.RiskModel().transform(panel[0][:6])
    caps = pd.DataFrame({day: market.market_cap.loc[day, X.exposures(day).index] for day in X.dates}).T
    lasting = caps.dropna(axis=1)
    given = {"series": lasting.iloc[0], "frame": lasting}.get(benchmark, benchmark)
    expected = {
        "equal": caps * 0 + 1,
        "market_cap": caps,
        "series": lasting * 0 + lasting.iloc[0],
        "frame": lasting,
    }[benchmark]
    expected = expected.div(expected.sum(axis=1), axis=0).reindex(columns=X.assets).fillna(0)
    for limits in (None, skbl.Constraints(min_weight=0, budget=1)):
        allocator = clone(ALLOCATOR).set_params(benchmark=given, constraints=limits)
        assert_allclose(allocator.fit(X).predict(X), expected, atol=1e-12)


def test_a_view_acts_from_its_date_to_its_end(funds):
    X, y = funds
    rows = [
        ("ann", "S00", "S01", 0.05, 0.01),
        ("ann", "S01", "S00", 0.05, 0.01),
        ("ann", "S02", None, 0.2, 0.01),
    ]
    views = sheet(rows, ["2016-03-02", "2016-07-01", "2018-01-10"], until=[None, "2016-09-01", None])
    plain = skbl.backtest(ALLOCATOR, X, y).weights
    moved = (skbl.backtest(ALLOCATOR, X.with_views(views), y).weights - plain).round(12)
    assert list(moved.index[moved["S00"] > 0.01].strftime("%Y%m")) == ["201604", "201605", "201606"]
    assert list(moved.index[moved["S01"] > 0.01].strftime("%Y%m")) == ["201607", "201608", "201609"]
    assert list(moved.index[moved["S02"] > 0.01]) == list(X["2018-02":"2019-01"].dates)
    assert moved.any(axis=1).sum() == 18


def test_a_standing_view_is_not_heard_anew_by_the_state_space_prior(funds):
    X, allocator = funds[0], skbl.BLAPTAllocator(impact=0, prior="state-space")
    old, new = (yearly_means(X, sheet(ANN, day), allocator=allocator) for day in ("2018-09-01", X.dates[-1]))
    assert_allclose(old, new, rtol=0, atol=0)


def test_stated_views_survive_saving_and_a_study(funds, tmp_path):
    X = skbl.InverseCI().transform(funds[0].with_views(sheet(ANN + BOB)))
    content = pickle.dumps(X)
    assert b"skbl." not in content
    assert_allclose(yearly_means(pickle.loads(content)), yearly_means(X), rtol=0, atol=0)
    market, settings = (
        skbl.Market(stock_returns(n_assets=5)[:"2019-06"]),
        {"exposures": "assets", "rebalance": "MS", "warmup": 24},
    )
    study = skbl.run_study(
        market, models=[], views=sheet(ANN + BOB), calibrated=True, allocator=ALLOCATOR, **settings
    )
    assert list(study.backtests)[:3] == ["ann", "bob", "PW"]
    assert (study.believed.loc[("ann", "2019-02-01"), ["ann", "bob"]] > 0).tolist() == [True, False]
    assert "No forecast from" not in study.write_report(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ANN + BOB, "Add a fuser"),
        ([("a", "S0O", None, 0.02, 0.01)], "row 0: 'S0O' is no asset or factor.*nearest is 'S0"),
        ([*ANN, ("a", "S00", None, 2, 0.01)], "row 2: mean is 100% a year or more"),
        ([("a", "S00", "S00", 0.02, 0.01)], "cancel"),
        ([("a", "S00", None, 0.02, None)], "either sd or confidence"),
        ([("a", "S00", "S01", 0.02, 0.01), ("a", "S01", "S00", 0.01, 0.01)], "same view twice"),
        ([("a", "S00", None, 0.1, 0), ("a", "S01", None, 0.0, 0), ("a", "S00", "S01", 0.0, 0)], "contradict"),
    ],
)
def test_bad_views_are_named(funds, rows, message):
    with pytest.raises(ValueError, match=message):
        yearly_means(funds[0], sheet(rows))


@pytest.mark.parametrize(
    ("rows", "date", "message"),
    [
        ([("a", "S00", "S01", 0.95, 0.01)], "2019-01-01", "Was 0.95% meant"),
        (ANN, "2019-06-20", "in force on no rebalance date"),
    ],
)
def test_doubtful_views_are_reported(funds, rows, date, message):
    with pytest.warns(UserWarning, match=message):
        yearly_means(funds[0], sheet(rows, date))


def test_a_view_waits_for_a_fund_that_starts_late():
    returns = stock_returns(n_assets=3)
    returns.loc[:"2018-12", "S02"] = np.nan
    X, y = skbl.make_panel(skbl.Market(returns), exposures="assets", rebalance="MS", warmup=24)
    views = sheet([("a", "S02", None, 0.15, 0.01)])
    with pytest.warns(UserWarning, match="outside the universe"):
        weights = skbl.backtest(skbl.make_strategy([], impact=0), X.with_views(views), y).weights["S02"]
    assert not weights[:"2019-07"].any()
    assert (weights["2019-11":"2019-12"] > 0.1).all()
    assert_allclose(X.factor_returns.loc[X.dates[1:], ["S00", "S01"]], y[["S00", "S01"]][:-1])
