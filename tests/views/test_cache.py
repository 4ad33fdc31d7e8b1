import functools
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skbl
from skbl.views import _fingerprint
from tests.support import ROOT, MeanView, logged_fits, rebuilt, until


@pytest.fixture
def run(tmp_path):
    """Transform with a cache; give the means, and the number of dates that were fitted."""
    log = tmp_path / "log"

    def run(X, memory=tmp_path / "cache", **parameters):
        log.write_text("")
        found = skbl.RollingViews([("m", MeanView(log=str(log), **parameters))], memory=memory).fit_transform(
            X
        )
        return found.views.mean, len(logged_fits(log)) / len(X.factors)

    return run


def test_appending_a_date_fits_only_that_date(market, panel, run):
    X = panel[0]
    assert run(skbl.make_panel(until(market, X.dates[9]))[0])[1] == 10
    mean, fitted = run(X[:11])
    assert fitted == 1
    assert_array_equal(mean, run(X[:11], memory=None)[0])


def test_changed_data_parameters_or_libraries_are_refitted(market, panel, run, monkeypatch):
    X = panel[0][:10]
    run(X)
    assert run(X)[1] == 0
    assert run(X, window=13)[1] == 10
    returns = market.returns.copy()
    returns.loc[X.dates[7]] *= 1.001
    assert run(skbl.make_panel(rebuilt(market, returns=returns))[0][:10])[1] == 3
    monkeypatch.setattr(_fingerprint, "version", lambda name: "99")
    monkeypatch.setattr(_fingerprint, "_environment", _fingerprint._environment.__wrapped__)
    assert run(X)[1] == 10


def test_changed_code_is_refitted(panel, tmp_path):
    def forecast(model):
        return skbl.RollingViews([("m", model)], memory=tmp_path).fit_transform(panel[0][:1]).views.mean

    def redefined(body, level):
        scope = {"MeanView": MeanView, "LEVEL": level, "__name__": "notebook"}
        exec(f"class Mine(MeanView):\n def predict_view(self, X): return {body}, 1.0, 1.0", scope)
        return scope["Mine"]()

    for body, level, expected in [("LEVEL", 1.0, 1), ("2 * LEVEL", 1.0, 2), ("2 * LEVEL", 3.0, 6)]:
        assert (forecast(redefined(body, level)) == expected).all()
    first, second = (
        forecast(skbl.RegressorView(make_pipeline(FunctionTransformer(function), Ridge())))
        for function in (lambda X: 10 * X, lambda X: 99 * X)
    )
    assert (first != second).all()


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-8], lambda b: b[:30] + bytes([b[30] ^ 1]) + b[31:]]
)
def test_a_damaged_entry_is_recomputed(panel, run, tmp_path, damage):
    expected, _ = run(panel[0][:5], memory=joblib.Memory(tmp_path / "cache"))
    entry = next(
        path for path in (tmp_path / "cache").rglob("*") if path.is_file() and path.name != ".gitignore"
    )
    entry.write_bytes(damage(entry.read_bytes()))
    mean, fitted = run(panel[0][:5], memory=joblib.Memory(tmp_path / "cache"))
    assert fitted == 1
    assert_array_equal(mean, expected)


def test_two_processes_share_a_cache_and_fit_each_window_once(panel, tmp_path):
    X, log = panel[0], tmp_path / "log"
    rolling = skbl.RollingViews([("m", MeanView(log=str(log)))], memory=tmp_path).fit(X)
    results = joblib.Parallel(2)(joblib.delayed(rolling.transform)(X[start:]) for start in (0, 0, 3, 5))
    assert len(logged_fits(log)) == len(X) * len(X.factors)
    assert_array_equal(results[0].views.mean, results[1].views.mean)


class Stalling(MeanView):
    """Hangs in the middle of a run for as long as the file ``<log>.stall`` exists."""

    def fit(self, X, y):
        super().fit(X, y)
        while len(logged_fits(self.log)) > 20 * 8 and (ROOT / f"{self.log}.stall").exists():
            time.sleep(0.05)
        return self


def test_a_killed_run_resumes(panel, tmp_path):
    X, log = panel[0], tmp_path / "log"
    rolling = skbl.RollingViews([("m", Stalling(log=str(log)))], memory=tmp_path).fit(X)
    joblib.dump((rolling, X), tmp_path / "job")
    log.touch()
    (stall := tmp_path / "log.stall").touch()
    code = "import joblib, sys; rolling, X = joblib.load(sys.argv[1]); rolling.transform(X)"
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / "job"], cwd=ROOT) as process:
        while process.poll() is None and len(logged_fits(log)) <= 20 * 8:
            time.sleep(0.05)
        process.kill()
    stall.unlink()
    log.write_text("")
    assert np.isfinite(rolling.transform(X).views.mean).all()
    assert len(logged_fits(log)) == (len(X) - 16) * 8, "the first task of 16 dates was kept"


class Counting(MeanView):
    fits = 0

    def fit(self, X, y):
        Counting.fits += 1
        return super().fit(X, y)


def test_a_counter_that_a_model_keeps_is_no_change_of_code(panel, tmp_path):
    for _ in range(2):
        skbl.RollingViews([("m", Counting())], memory=tmp_path).fit_transform(panel[0][:2])
    assert Counting.fits == 2 * len(panel[0].factors)


@pytest.mark.parametrize(
    "code",
    [
        "def f(X, k): return N * X\nmodel = wrap(functools.partial(f, k=1))",
        "class F:\n def __call__(self, X): return N * X\nmodel = wrap(F())",
        "class F:\n def f(self, X): return N * X\nmodel = wrap(F().f)",
        "K = np.int64(N)\nmodel = wrap(lambda X: K * X)",
        "@functools.cache\ndef k(): return N\nmodel = wrap(lambda X: k() * X)",
        "BASE = Ridge(N)\nmodel = wrap(lambda X: BASE.alpha * X)",
        "k = N\nclass F:\n def f(s, X):\n  s.k = k\n  return s.k * X\nmodel = wrap(lambda X: F().f(X))",
    ],
)
def test_an_edit_anywhere_in_a_users_code_changes_the_key(code):
    def key(number):
        scope = {
            "functools": functools,
            "np": np,
            "Ridge": Ridge,
            "wrap": FunctionTransformer,
            "__name__": "notebook",
        }
        exec(code.replace("N", number), scope)
        return _fingerprint.model_digest(scope["model"])

    assert key("2") == key("2") != key("3")
