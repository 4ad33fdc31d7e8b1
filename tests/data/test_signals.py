"""Scores as factors, and predictors that start late."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

import skbl


def test_a_signal_is_the_latest_cross_section_standardised_beside_the_other_factors(market, panel):
    dates = pd.date_range("2003-06", "2005", freq="ME")
    scores = pd.DataFrame(
        np.random.default_rng(0).uniform(size=(len(dates), 40)), dates, market.returns.columns[::-1]
    )
    X, _ = skbl.make_panel(market, signals={"mine": scores})
    for day, known in [("2003-07-15", "2003-06-30"), ("2004-04-01", "2004-03-31")]:
        found = X.exposures(day)
        raw = scores.loc[known, found.index]
        assert_allclose(found.pop("mine"), (raw - raw.mean()) / raw.std(ddof=0))
        pd.testing.assert_frame_equal(found, panel[0].exposures(day))
    assert X.factor_returns["mine"].first_valid_index() == pd.Timestamp("2003-07-15")


def test_bad_signals_are_named(market):
    scores = market.returns[::20]
    for arguments, message in [
        ({"signals": {"value": scores}}, "duplicate names: 'value'"),
        ({"signals": {"s": scores.add_prefix("x")}}, "do not match"),
        ({"signals": {"s": scores[:"2001"]}}, "'s' is stale"),
        ({"signals": scores}, "must map names"),
        ({"signals": {"s": scores}, "exposures": "assets"}, "no room for signals"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            skbl.make_panel(market, **arguments)
    with pytest.warns(UserWarning, match="'s' is missing for"):
        skbl.make_panel(market, signals={"s": scores.iloc[:, :30]})


@pytest.mark.parametrize("layout", ["lags", "pooled"])
def test_a_late_predictor_is_missing_until_it_starts(market, panel, layout):
    series = market.benchmark.rolling(20, min_periods=1).sum().to_frame("trend")
    rolling = skbl.RollingViews([("m", skbl.RegressorView(Ridge(1e-4), 12, layout=layout, n_blocks=2))])
    late, whole, none = (
        rolling.fit_transform(skbl.make_panel(market, predictors=given)[0][[5, -1]]).views
        for given in (series["2003-09":], series, None)
    )
    assert not late.fallback.any()
    assert_array_equal(late.mean[0], none.mean[0])
    assert_array_equal(late.mean[1], whole.mean[1])
    assert not np.allclose(late.mean[1], none.mean[1])
