"""What each fuser must satisfy on any input, checked against the paper's formulas written out."""

from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from scipy.stats import chi2

from skbl import CovarianceIntersection, CovarianceUnion, GatedUnion, InverseCI, PrecisionWeighted
from tests.benchmarks.fusion_baselines import realistic_views

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
seeds = pytest.mark.parametrize("seed", range(4))
SYMMETRIC = [
    PrecisionWeighted(),
    CovarianceIntersection(),
    CovarianceIntersection("det"),
    InverseCI(order="best"),
    InverseCI("det", order="best"),
    CovarianceUnion(),
]


def problem(seed, n_sources=3, k=4):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(n_sources, k, k + 3)) * rng.lognormal(-7, 0.7, (n_sources, k, 1))
    return rng.normal(0, 3e-3, (n_sources, k)), roots @ roots.mT


def assert_same(actual, expected, tolerance):
    """Compare in units of the expected standard deviations."""
    whiten = inv(np.linalg.cholesky(expected[1]))
    assert np.abs(whiten @ (actual[0] - expected[0])).max() < tolerance
    assert np.abs(whiten @ (actual[1] - expected[1]) @ whiten.T).max() < tolerance


def accuracy(fuser):
    return 5e-4 if isinstance(fuser, CovarianceUnion) else 1e-6


@pytest.mark.parametrize("fuser", SYMMETRIC, ids=repr)
class TestEveryFuser:
    @seeds
    def test_order_of_sources_and_factors_does_not_matter(self, fuser, seed):
        means, covariances = problem(seed)
        mean, covariance = fuser.fuse(means, covariances)
        turned = fuser.fuse(means[[2, 0, 1], ::-1], covariances[[2, 0, 1], ::-1, ::-1])
        assert_same(turned, (mean[::-1], covariance[::-1, ::-1]), accuracy(fuser))

    @pytest.mark.parametrize("unit", [1e-6, 1e4])
    def test_units_and_origin_do_not_matter(self, fuser, unit):
        means, covariances = problem(0)
        mean, covariance = fuser.fuse((means + 1) * unit, covariances * unit**2)
        assert_same((mean / unit - 1, covariance / unit**2), fuser.fuse(means, covariances), accuracy(fuser))

    def test_variances_mean_the_same_as_diagonal_matrices(self, fuser):
        (means,), (variances,) = realistic_views(1, 6)
        dense = fuser.fuse(means, variances[..., None] * np.eye(6))
        assert_same(fuser.fuse(means, variances), dense, accuracy(fuser))

    def test_one_source_passes_through(self, fuser):
        means, covariances = problem(0, n_sources=1)
        mean, covariance = fuser.fuse(means, covariances)
        assert_array_equal(mean, means[0])
        assert_array_equal(covariance, covariances[0])

    def test_only_precision_weighting_counts_a_repeated_source_again(self, fuser):
        means, covariances = problem(1, n_sources=1)
        times = 3 if isinstance(fuser, PrecisionWeighted) else 1
        fused = fuser.fuse(means.repeat(3, axis=0), covariances.repeat(3, axis=0))
        assert_same(fused, (means[0], covariances[0] / times), 1e-7)


@pytest.mark.parametrize("fuser", [CovarianceIntersection(), InverseCI(), InverseCI(order="best")], ids=repr)
class TestIntersections:
    def test_equal_covariances_get_equal_weights(self, fuser):
        means, covariances = problem(0, n_sources=4)
        covariances[1:] = covariances[1]
        covariances[0] = 10 * covariances[1]
        assert_same(fuser.fuse(means, covariances), (means[1:].mean(axis=0), covariances[1]), 1e-5)

    def test_a_source_that_is_tighter_everywhere_is_selected(self, fuser):
        mean, covariance = fuser.fuse([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]], [[2, 3], [1, 2], [4, 2.5]])
        assert_array_equal(mean, [3, 4])
        assert_array_equal(covariance, np.diag([1, 2]))


def test_fixed_weights_follow_the_papers_formula():
    means, covariances = problem(0)
    weighted = [w * inv(c) for w, c in zip([0.2, 0.5, 0.3], covariances, strict=True)]
    covariance = inv(sum(weighted))
    mean = covariance @ sum(p @ m for p, m in zip(weighted, means, strict=True))
    assert_same(
        CovarianceIntersection(weights=[0.2, 0.5, 0.3]).fuse(means, covariances), (mean, covariance), 1e-10
    )


@seeds
def test_a_pair_follows_the_papers_inverse_intersection(seed):
    (a, b), (A, B) = problem(seed, n_sources=2)

    def fused(w):
        common = inv(w * A + (1 - w) * B)
        covariance = inv(inv(A) + inv(B) - common)
        return covariance @ ((inv(A) - w * common) @ a + (inv(B) - (1 - w) * common) @ b), covariance

    best = minimize_scalar(lambda w: np.log(np.trace(fused(w)[1])), bounds=(0, 1), options={"xatol": 1e-12}).x
    assert_same(InverseCI().fuse([a, b], [A, B]), fused(best), 1e-5)


@seeds
def test_for_a_pair_each_fuser_is_more_cautious_than_the_last(seed):
    means, covariances = problem(seed, n_sources=2)
    fusers = [PrecisionWeighted(), InverseCI(), CovarianceIntersection(), CovarianceUnion()]
    traces = [np.trace(fuser.fuse(means, covariances)[1]) for fuser in fusers]
    assert (np.diff(np.log(traces)) > -1e-9).all()


@seeds
def test_best_order_is_the_smallest_of_all_orders(seed):
    means, covariances = problem(seed, n_sources=4)
    traces = [np.trace(InverseCI().fuse(means[[*o]], covariances[[*o]])[1]) for o in permutations(range(4))]
    assert_allclose(np.trace(InverseCI(order="best").fuse(means, covariances)[1]), min(traces), rtol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_union_of_one_factor_meets_the_closed_form(seed):
    rng = np.random.default_rng(seed)
    m, v = rng.normal(0, 3e-3, 2 + seed % 4), 10 ** rng.uniform(-8, -4, 2 + seed % 4)
    crossings = [
        (m[s] + m[t]) / 2 + (v[s] - v[t]) / (2 * (m[s] - m[t])) for s, t in combinations(range(len(m)), 2)
    ]
    variance, centre = min((np.max(v + (x - m) ** 2), x) for x in [*m, *crossings])
    mean, covariance = CovarianceUnion().fuse(m[:, None], v[:, None])
    assert_allclose(covariance, [[variance]], rtol=2e-8)
    assert abs(mean[0] - centre) < 5e-4 * np.sqrt(variance)


def test_union_of_equal_means_is_the_largest_variance_of_each_factor():
    _, (variances,) = realistic_views(1, 50)
    mean, covariance = CovarianceUnion().fuse(np.full((3, 50), 0.01), variances)
    assert_same((mean, covariance), (np.full(50, 0.01), np.diag(variances.max(axis=0))), 1e-6)


def test_union_of_equal_covariances_stretches_along_the_disagreement():
    (a, b), (A, _) = problem(0, n_sources=2)
    assert_same(CovarianceUnion().fuse([a, b], [A, A]), ((a + b) / 2, A + np.outer(a - b, a - b) / 4), 5e-4)


@pytest.mark.parametrize(("margin", "branch"), [(0.999, InverseCI()), (1.001, CovarianceUnion())])
def test_gate_opens_at_the_chi_square_threshold(margin, branch):
    (_, gap, _), covariances = problem(0)
    gap *= np.sqrt(margin * chi2.isf(0.05, 4) / (gap @ inv(covariances[0] + covariances[2]) @ gap))
    covariances[1] = covariances[0] + covariances[2]
    means = [0 * gap, gap / 2, gap]
    gated, expected = GatedUnion(significance=0.05).fuse(means, covariances), branch.fuse(means, covariances)
    assert_array_equal(gated[0], expected[0])
    assert_array_equal(gated[1], expected[1])
