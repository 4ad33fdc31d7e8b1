"""Markets and results saved by released versions. Every later version must pass these as they stand."""

import json
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose

import skbl

FOLDERS = sorted(Path(__file__).parent.glob("format_*"))


@pytest.fixture(scope="module", params=FOLDERS, ids=lambda folder: folder.name)
def saved(request):
    folder = request.param
    return joblib.load(folder / "results.joblib"), json.loads((folder / "results.json").read_text())


def test_a_market_opens_whole_and_makes_a_panel(saved):
    results, expected = saved
    assert results["market"].summary().partition("Notes")[2] == expected["market"].partition("Notes")[2]
    X, _ = skbl.make_panel(results["market"], warmup=24)
    assert X.dates.equals(results["backtest"].weights.index)


def test_a_backtest_opens_whole_with_its_halted_position(saved):
    results, expected = saved
    figures = expected["summary"]
    assert_allclose(results["backtest"].summary()[list(figures)], list(figures.values()), rtol=1e-10)
    daily = results["backtest"].daily_returns(results["market"])
    assert_allclose(daily, expected["daily_returns"], atol=1e-14)


def test_a_plan_opens_whole(saved):
    results, expected = saved
    assert results["plan"].trades["target"].to_dict() == expected["target"]
    assert_allclose(results["plan"].covariance(), expected["covariance"], rtol=1e-12)


def test_a_study_opens_whole_and_writes_its_report(saved, tmp_path):
    results, expected = saved
    assert results["study"].summary() == expected["study"]
    assert "Whom did the fusers believe?" in results["study"].write_report(tmp_path).read_text("utf-8")
