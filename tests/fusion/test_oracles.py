"""The fusers against general-purpose solvers."""

import json
from pathlib import Path

import numpy as np
import pytest

from skbl import CovarianceIntersection, CovarianceUnion, InverseCI, PrecisionWeighted
from tests.benchmarks.fusion_baselines import (
    covering_logdet,
    cvxpy_union,
    realistic_views,
    slsqp_intersection,
)

ORACLE = json.loads((Path(__file__).parents[1] / "oracles" / "fusion_cases.json").read_text())
FUSERS = {
    "pw": PrecisionWeighted(),
    "ci_trace": CovarianceIntersection("trace"),
    "ci_det": CovarianceIntersection("det"),
    "ici_trace": InverseCI("trace"),
    "ici_det": InverseCI("det"),
    "cu_det": CovarianceUnion(),
}
pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize("method", FUSERS)
@pytest.mark.parametrize("case", ORACLE["cases"], ids=lambda case: case["id"])
def test_fusers_meet_the_oracle(case, method):
    expected, tolerance = case["expected"][method], ORACLE["tolerances"][method]
    means, matrices = np.array(case["means"]), np.array(case["covariances"])
    whiten = np.linalg.inv(np.linalg.cholesky(expected["covariance"]))
    for covariances in [matrices, matrices.diagonal(axis1=1, axis2=2)][: 1 + case["diagonal"]]:
        mean, covariance = FUSERS[method].fuse(means, covariances)
        assert np.linalg.norm(whiten @ (mean - expected["mean"])) <= tolerance["mean"]
        error = whiten @ (covariance - expected["covariance"]) @ whiten.T
        assert np.linalg.norm(error, 2) <= tolerance["covariance"]
        if method.endswith("det"):
            assert abs(np.linalg.slogdet(covariance)[1] - expected["objective"]) <= tolerance["objective"]
        else:
            assert abs(np.trace(covariance) / expected["objective"] - 1) <= tolerance["objective"]
        if method == "cu_det":
            needed = matrices + np.einsum("si,sj->sij", means - mean, means - mean)
            assert np.linalg.eigvals(np.linalg.solve(covariance, needed)).real.max() <= 1 + 1e-9


@pytest.mark.parametrize(
    ("criterion", "size"), [("trace", np.sum), ("det", lambda v: np.exp(np.log(v).mean()))]
)
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SLSQP, in older SciPy
def test_intersection_is_never_worse_than_slsqp_at_the_papers_size(criterion, size):
    for means, variances in zip(*realistic_views(10, 75), strict=True):
        ours = size(np.diag(CovarianceIntersection(criterion).fuse(means, variances)[1]))
        theirs = size(slsqp_intersection(means, variances, criterion)[1])
        assert 1 - 1e-4 < ours / theirs < 1 + 1e-9


def test_union_agrees_with_cvxpy_on_views_of_very_different_sizes():
    pytest.importorskip("cvxpy")
    (means,), (variances,) = realistic_views(1, 5)
    ours = covering_logdet(means, variances, *CovarianceUnion().fuse(means, variances))
    theirs = covering_logdet(means, variances, *cvxpy_union(means, variances, "CLARABEL"))
    assert -1e-5 < ours - theirs < 1e-8
