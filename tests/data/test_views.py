import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import skbl


@pytest.fixture
def frame(panel):
    rows = [
        (3, "ann", "value", 0.01, 4e-4, 1e-4),
        (3, "bo", "beta", -0.02, np.nan, 2e-4),
        (7, "ann", "beta", 0, 1e-4, 3e-4),
    ]
    frame = pd.DataFrame(rows, columns=["date", "source", "factor", "mean", "aleatoric", "epistemic"])
    return frame.assign(date=panel[0].dates[frame["date"]])


def test_a_frame_survives_the_trip_through_a_panel(panel, frame):
    X = panel[0].with_views(skbl.Views.from_frame(frame))
    assert X.views.mean.shape == (len(X), 2, len(X.factors))
    assert_frame_equal(X.views.to_frame(), frame)
    assert_frame_equal(X[5:].views.to_frame(), frame[2:].reset_index(drop=True))
    assert_frame_equal(X.views.select(["bo"]).to_frame(), frame[1:2].reset_index(drop=True))
    assert panel[0].views is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(epistemic=-1e-4), "epistemic is a negative variance for source 'ann' on 2003"),
        (lambda f: f.assign(aleatoric=-1e-4), "aleatoric is a negative variance"),
        (lambda f: f.assign(epistemic=0.0), "positive"),
        (lambda f: f.assign(mean=np.nan), "mean is missing"),
        (lambda f: f.drop(columns="epistemic"), "lacks the columns 'epistemic'"),
        (lambda f: f.rename(columns={"aleatoric": "aleatory"}), "'aleatory'"),
        (lambda f: pd.concat([f, f[:1]]), "duplicate rows"),
        (lambda f: f.replace("value", "quality"), "unknown factors 'quality'"),
        (lambda f: f.assign(date=f["date"] + pd.Timedelta(days=1)), "not rebalance dates"),
        (lambda f: f.assign(date=f["date"] + pd.Timedelta(days=9000)), "not rebalance dates"),
    ],
)
def test_bad_views_get_an_error_that_names_the_cause(panel, frame, change, message):
    with pytest.raises(ValueError, match=message):
        panel[0].with_views(change(frame))


def test_a_covariance_must_be_positive_definite():
    with pytest.raises(ValueError, match="'a' on 2020-01-01 is not positive definite"):
        skbl.Views(["2020-01-01"], ["a"], ["f", "g"], [[[0, 0]]], [[[1, 1]]], [[[[1, 2], [2, 1]]]])
