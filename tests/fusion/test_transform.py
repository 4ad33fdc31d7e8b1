"""Fusing many dates, with gaps, in each kind of container."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skbl import CovarianceIntersection, CovarianceUnion, GatedUnion, InverseCI, PrecisionWeighted, Views
from skbl.data import reindex
from skbl.fusion import _union
from skbl.fusion._memo import Memo
from tests.benchmarks.fusion_baselines import covering_logdet

FUSERS = [
    PrecisionWeighted(),
    CovarianceIntersection(),
    CovarianceIntersection("det"),
    CovarianceIntersection(weights=[0.2, 0.3, 0.5]),
    InverseCI(),
    InverseCI("det", "best"),
    CovarianceUnion(),
    GatedUnion(),
]
fusers = pytest.mark.parametrize("fuser", FUSERS, ids=repr)
forms = pytest.mark.parametrize("dense", [False, True], ids=["diagonal", "dense"])
cut_covariances = pytest.mark.filterwarnings("ignore:The sources cover different factors")


@pytest.fixture(autouse=True)
def _no_memory(monkeypatch):
    """Otherwise a test could compare the union's remembered result with itself."""
    monkeypatch.setattr(_union, "_solved", Memo(0))


def labelled(mean, epistemic, aleatoric=None, **flags):
    T, S, k = np.shape(mean)
    aleatoric = np.full((T, S, k), 1e-3) if aleatoric is None else aleatoric
    return Views(pd.date_range("2020", periods=T), "abc"[:S], range(k), mean, aleatoric, epistemic, **flags)


def random_views(T=5, k=4, dense=False, gaps=0.0):
    rng = np.random.default_rng(0)
    mean, epistemic = rng.normal(0, 4e-3, (T, 3, k)), rng.lognormal(-11.5, 1, (T, 3, k))
    mean[rng.random(mean.shape) < gaps] = np.nan
    blank = mean * 0
    if not dense:
        return labelled(mean, epistemic + blank)
    roots = rng.normal(size=(T, 3, k, k + 4)) * np.sqrt(epistemic / (k + 4))[..., None]
    return labelled(mean, roots @ roots.mT + blank[..., None] + blank[..., None, :])


def matrices(views):
    epistemic = views.epistemic[:, 0]
    return epistemic if epistemic.ndim == 3 else epistemic[..., None] * np.eye(epistemic.shape[1])


@fusers
@forms
def test_transform_is_fuse_on_each_date(fuser, dense):
    views = random_views(3, dense=dense)
    fused = fuser.transform(views)
    assert list(fused.sources) == ["fused"]
    for t in range(3):
        mean, covariance = fuser.fuse(views.mean[t], views.epistemic[t])
        assert_array_equal(fused.mean[t, 0], mean)
        assert_array_equal(matrices(fused)[t], covariance)


@fusers
@forms
@cut_covariances
def test_a_date_depends_on_no_other_date_and_on_no_factor_without_an_opinion(fuser, dense):
    views = random_views(k=10, dense=dense, gaps=0.04)
    whole = fuser.transform(views)
    for t in (0, 3):
        alone = fuser.transform(
            reindex(views, views.dates[[t]], pd.Index([-1, *range(5), -2, *range(5, 10)]))
        )
        assert np.isnan(alone.mean[0, 0, [0, 6]]).all()
        alone = reindex(alone, alone.dates, views.factors)
        assert_array_equal(alone.mean[0], whole.mean[t])
        assert_array_equal(alone.epistemic[0], whole.epistemic[t])
        assert_array_equal(alone.shares.iloc[0], whole.shares.iloc[t])


@fusers
@forms
@cut_covariances
def test_no_opinion_stays_no_opinion(fuser, dense):
    views = random_views(dense=dense, gaps=0.5)
    views.mean[2] = np.nan
    fused = fuser.transform(views)
    silent = np.isnan(views.mean).all(axis=1, keepdims=True)
    for values in (fused.mean, fused.aleatoric, fused.epistemic_variance):
        assert_array_equal(np.isnan(values), silent)
    assert fused.shares.iloc[2].isna().all()
    assert_allclose(fused.shares.dropna().sum(axis=1), np.ones(4))
    Views(fused.dates, fused.sources, fused.factors, fused.mean, fused.aleatoric, fused.epistemic)


@pytest.mark.parametrize("fuser", [CovarianceIntersection(), InverseCI(), CovarianceUnion()], ids=repr)
def test_factors_with_the_same_sources_are_fused_together(fuser):
    views = random_views(1, k=5)
    views.mean[0, 0, [1, 3, 4]] = views.mean[0, 1, 4] = np.nan
    fused = fuser.transform(views)
    expected = np.zeros((5, 5))
    for sources, factors in [([0, 1, 2], [0, 2]), ([1, 2], [1, 3]), ([2], [4])]:
        part = np.ix_(sources, factors)
        mean, expected[np.ix_(factors, factors)] = fuser.fuse(views.mean[0][part], views.epistemic[0][part])
        assert_array_equal(fused.mean[0, 0, factors], mean)
    assert_array_equal(matrices(fused)[0], expected)


def test_precision_weighting_of_partial_views_is_the_kalman_update():
    views = random_views(1, dense=True)
    views.mean[0, 1, 1:] = views.mean[0, 2] = np.nan
    prior, covariance = views.mean[0, 0], views.epistemic[0, 0]
    gain = covariance[0] / (covariance[0, 0] + views.epistemic[0, 1, 0, 0])
    fused = PrecisionWeighted().transform(views)
    assert_allclose(fused.mean[0, 0], prior + gain * (views.mean[0, 1, 0] - prior[0]))
    assert_allclose(fused.epistemic[0, 0], covariance - np.outer(gain, covariance[0]))
    with pytest.warns(UserWarning, match="covariances that a source gives between groups are left out"):
        InverseCI().transform(views)


def test_aleatoric_and_flags_come_from_the_sources_that_hold_an_opinion():
    mean = [[[0.0, 0, 0], [0, 0, 0], [0, np.nan, np.nan]]]
    aleatoric = [[[1, 1, np.nan], [2, np.nan, np.nan], [6, 9, 9]]]
    fallback = [[[0, 0, 0], [0, 0, 1], [0, 1, 0]]]
    fused = InverseCI().transform(labelled(mean, np.ones((1, 3, 3)), aleatoric, fallback=fallback))
    assert_array_equal(fused.aleatoric[0, 0], [3, 1, np.nan])
    assert_array_equal(fused.fallback[0, 0], [False, False, True])


@pytest.mark.parametrize("fuser", FUSERS[:6], ids=repr)
@forms
def test_a_share_is_how_far_the_fused_mean_follows_the_source(fuser, dense):
    views = random_views(1, dense=dense)
    shares = fuser.transform(views).shares
    assert list(shares) == ["a", "b", "c"]
    for s in range(3):
        responses = [
            fuser.fuse(np.outer(np.eye(3)[s], unit), views.epistemic[0])[0] @ unit for unit in np.eye(4)
        ]
        assert_allclose(shares.iloc[0, s], np.mean(responses), atol=1e-10)


def test_a_share_of_the_union_is_the_part_of_it_that_the_source_sets():
    fused = CovarianceUnion().transform(
        labelled(np.zeros((1, 3, 4)), [[[3, 3, 3, 1], [1, 1, 1, 3], [2, 2, 2, 2]]])
    )
    assert_allclose(fused.shares, [[0.75, 0.25, 0]], atol=1e-4)


def test_fusing_again_keeps_the_original_shares():
    fused = InverseCI().transform(random_views())
    pd.testing.assert_frame_equal(CovarianceUnion().transform(fused).shares, fused.shares)


def test_weights_by_name_ignore_the_order_of_sources():
    views = random_views(gaps=0.2)
    expected = CovarianceIntersection(weights=[0.2, 0.3, 0.5]).transform(views)
    named = {"c": 0.5, "a": 0.2, "b": 0.3}
    for weights in (named, pd.Series(named)):
        fused = CovarianceIntersection(weights=weights).transform(views.select(["b", "c", "a"]))
        assert_allclose(fused.mean, expected.mean)


def test_fixed_weights_are_shared_among_the_sources_with_an_opinion():
    views = labelled([[[1, 1, np.nan], [5, np.nan, np.nan], [9, 9, 9]]], np.ones((1, 3, 3)))
    fused = CovarianceIntersection(weights=[0.25, 0.75, 0]).transform(views)
    assert_allclose(fused.mean[0, 0], [4, 1, np.nan])
    assert_allclose(fused.epistemic[0, 0], [1, 1, np.nan])


def test_gate_compares_a_pair_on_the_factors_they_share():
    # A squared distance of 8 passes the 1% threshold for one factor (6.6), and not that for two (9.2).
    views = labelled([[[0, 0], [4, np.nan]], [[0, 0], [4, 0]]], np.ones((2, 2, 2)))
    assert_allclose(GatedUnion(PrecisionWeighted()).transform(views).epistemic[:, 0, 0, 0], [5, 0.5])


def test_a_frame_comes_back_as_a_frame():
    views = random_views(gaps=0.2)
    expected = PrecisionWeighted().transform(views).to_frame().set_index(["date", "factor"])
    frame = PrecisionWeighted().transform(views.to_frame().sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(
        frame.set_index(["date", "factor"]).sort_index(), expected, atol=0, rtol=1e-12
    )


def test_a_frame_warns_only_if_it_loses_covariances():
    with pytest.warns(UserWarning, match="off-diagonal terms of CovarianceUnion"):
        CovarianceUnion().transform(random_views().to_frame())
    with warnings.catch_warnings(action="error"):
        CovarianceUnion().transform(random_views(k=1).to_frame())


def test_workers_give_the_same_union_and_one_warning(monkeypatch):
    views = random_views()
    with pytest.warns(ConvergenceWarning):
        expected = CovarianceUnion(max_iter=6).transform(views)
    monkeypatch.setattr(_union, "_TASK", 150)
    message = r"5 of 5 dates \(2020-01-01.*gap is up to \d"
    with joblib.parallel_config(backend="loky"), pytest.warns(ConvergenceWarning, match=message) as caught:
        fused = CovarianceUnion(max_iter=6, n_jobs=2).transform(views)
    assert len(caught) == 1
    assert_array_equal(fused.mean, expected.mean)
    assert_array_equal(fused.epistemic, expected.epistemic)


@pytest.mark.parametrize(
    "fuser", [CovarianceUnion(max_iter=1), GatedUnion(significance=0.99, max_iter=1)], ids=repr
)
def test_a_union_that_stops_short_still_covers_every_source(fuser):
    views = random_views(1)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        fused = fuser.fuse(views.mean[0], views.epistemic[0])
    assert covering_logdet(views.mean[0], views.epistemic[0], *fused) < np.linalg.slogdet(fused[1])[1] + 1e-9


def test_the_union_solves_a_date_once_for_the_same_inputs_and_settings(monkeypatch):
    solved, solve = [], _union.covariance_union
    monkeypatch.setattr(_union, "_solved", Memo(10**6))
    monkeypatch.setattr(_union, "covariance_union", lambda *args: solved.append(len(args[0])) or solve(*args))
    views = random_views()
    first = CovarianceUnion().transform(reindex(views, views.dates[:3], views.factors))
    expected = first.mean.copy()
    first.mean[:] = 0
    assert_array_equal(CovarianceUnion().transform(views).mean[:3], expected)
    views.epistemic[0, 0, 0] = np.nextafter(views.epistemic[0, 0, 0], 1)
    CovarianceUnion().transform(views)
    for _ in range(2):
        with pytest.warns(ConvergenceWarning):
            CovarianceUnion(max_iter=2).transform(views)
    assert solved == [3, 2, 1, 5]


def test_the_memory_forgets_what_was_used_least_recently():
    memo, entry = Memo(25_000), (np.zeros(1250),)
    memo.put(b"a", entry)
    memo.put(b"b", entry)
    memo.get(b"a")
    memo.put(b"c", entry)
    assert [memo.get(key) is not None for key in (b"a", b"b", b"c")] == [True, False, True]
