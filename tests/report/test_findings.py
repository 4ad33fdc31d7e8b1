import numpy as np
import pandas as pd
import pytest

import skbl
from skbl.report._findings import finding


@pytest.fixture(autouse=True)
def _without_the_bootstrap(monkeypatch):
    """It is the slow part of a comparison, and the finding does not use it."""
    monkeypatch.setattr("skbl.evaluation._significance._bca_bounds", lambda *arguments: (0.0, 0.0))


def found(n_years=20, **shifts):
    """The finding when yearly Sharpe ratios differ by these shifts, and by noise of mean zero."""
    noise = np.random.default_rng(0).normal(0, 0.3, (n_years, len(shifts) + 1))
    table = pd.DataFrame(noise - noise.mean(axis=0) + [0, *shifts.values()], columns=["Benchmark", *shifts])
    singles = [name for name in shifts if name.startswith("view")]
    headline, evidence = finding(table.mean(), table, singles, skbl.compare_strategies(table, random_state=0))
    return headline, " ".join(evidence)


@pytest.mark.parametrize(
    ("shifts", "words"),
    [
        ({"view1": 0, "view2": 0, "fuser": 0.01}, "No significant difference"),
        ({"view1": 0, "view2": 0, "fuser": 2}, "Fusion helped: fuser"),
        ({"fuser": 2, "view1": 0}, "Fusion helped: fuser"),
        ({"view1": 0, "view2": 2, "fuser": 2}, "no fuser beat them all"),
        ({"view1": 2, "fuser": 0}, "significantly worse"),
        ({"view1": 0, "view2": 4, "fuser": 2}, "Mixed"),
        ({"view1": 0}, "no fuser that can be tested"),
        ({"n_years": 4, "view1": 0, "fuser": 9}, "Too few years"),
    ],
)
def test_the_headline_says_what_the_tests_show(shifts, words):
    assert words in found(**shifts)[0]


def test_a_lead_that_is_significant_only_alone_makes_no_headline():
    headline, evidence = found(view1=0, view2=0, view3=0, fuser=0.17)
    assert "No significant difference" in headline
    assert "0 of 10 pairs" in evidence
    assert "; 0 without" not in evidence


def test_the_benchmark_is_said_to_be_beaten_only_if_it_was():
    assert "No strategy beat the benchmark" in found(view1=-2, fuser=0)[1]
    assert "No strategy beat the benchmark" not in found(view1=2, fuser=0)[1]
