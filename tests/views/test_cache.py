import functools
import os
import subprocess
import sys
import types

import joblib
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skbl
from skbl.views import _fingerprint
from tests.support import ROOT, MeanView, logged_fits, rebuilt, until

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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


DIES_IN_THE_SECOND_TASK = """
import joblib, os, sys
from skbl.views import _forecast

def dying(*arguments, dates=iter(range(20)), fit=_forecast._forecast_date):
    return fit(*arguments) if next(dates, None) is not None else os._exit(9)

_forecast._forecast_date = dying
rolling, X = joblib.load(sys.argv[1])
rolling.transform(X)
"""


def test_a_killed_run_resumes(panel, tmp_path):
    X, log = panel[0], tmp_path / "log"
    rolling = skbl.RollingViews([("m", MeanView(log=str(log)))], memory=tmp_path).fit(X)
    joblib.dump((rolling, X), tmp_path / "job")
    command = [sys.executable, "-c", DIES_IN_THE_SECOND_TASK, tmp_path / "job"]
    assert subprocess.run(command, cwd=ROOT).returncode == 9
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


HEADER = """
import collections, dataclasses, datetime, enum, functools, logging, math, os, pathlib, random, threading
import time, typing
import numpy as np, pandas as pd, skbl
from scipy.stats import norm
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Lasso, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR
from tests.support import MeanView
LAGS = np.random.default_rng(0).normal(size=(30, 3))
"""


def defined(code, **names):
    """The ``model`` that this code defines, as in a notebook."""
    scope = {"__name__": "notebook", **names}
    exec(HEADER + code, scope)
    return scope["model"]


def forecasting(mean, before="", members=""):
    """The code of a model that forecasts an expression."""
    method = f"def predict_view(self, X): return {mean}, 1.0, 1.0"
    return f"{before}\nclass Mine(MeanView):\n {members}\n {method}\nmodel = Mine()"


def means(model, X, memory):
    return skbl.RollingViews([("m", model)], memory=memory).fit_transform(X).views.mean


def entries(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("views/*")}


# Each forecasts the number that stands for "$".
HIDING_PLACES = {
    "list": forecasting("K[0]", "K = [$]"),
    "dict": forecasting("K['a']['b']", "K = {'a': {'b': $}}"),
    "set": forecasting("max(K)", "K = {0, $}"),
    "frame": forecasting("K.a.iloc[0]", "K = pd.DataFrame({'a': [$]}, pd.date_range('2020', periods=1))"),
    "labels": forecasting("K.idxmax()", "K = pd.Series([1.0], [$])"),
    "masked array": forecasting("K.sum()", "K = np.ma.array([2, 3], mask=[$ == 3, $ == 2])"),
    "object": forecasting("K.k", "class C: pass\nK = C()\nK.k = $"),
    "slots": forecasting("K.k", "class C: __slots__ = ['k']\nK = C()\nK.k = $"),
    "kept from pickle": forecasting("K.k", "class C:\n def __getstate__(s): return {}\nK = C()\nK.k = $"),
    "dataclass": forecasting("K().k", "@dataclasses.dataclass(frozen=True)\nclass K: k: int = $"),
    "named tuple": forecasting("K.k", "class C(typing.NamedTuple): k: int\nK = C($)"),
    "enum": forecasting("K.A.value", "class K(enum.Enum): A = $"),
    "builtin": forecasting("K(2, 3)", "K = {2: min, 3: max}[$]"),
    "ufunc": forecasting("K(2, 3)", "K = {2: np.minimum, 3: np.maximum}[$]"),
    "vectorized": forecasting("K(0)", "K = np.vectorize(lambda x: $)"),
    "bound builtin": forecasting("K('a')", "K = {'a': $}.get"),
    "bound method": forecasting("K()", "class C:\n def f(s): return s.k\nc = C()\nc.k = $\nK = c.f"),
    "closure": forecasting("K()", "K = (lambda k: lambda: k[0])([$])"),
    "default": forecasting("K()", "def K(k=[$]): return k[0]"),
    "function attribute": forecasting("K.k", "def K(): pass\nK.k = $"),
    "own open": forecasting("open('', 'a')", "def open(*_): return $"),
    "comprehension": forecasting("[K[i] for i in [0]][0]", "K = [$]"),
    "assigned global": forecasting("f()", "K = $\ndef f():\n global K\n K = K or 1\n return K"),
    "class list": forecasting("self.k[0]", members="k = [$]"),
    "cached property": forecasting("self.k", members="k = functools.cached_property(lambda s: $)"),
    "static method": forecasting("self.k()", members="k = staticmethod(lambda: $)"),
    "class method": forecasting("self.k()", members="k = classmethod(lambda c: $)"),
    "partial method": forecasting("self.k()", members="k = functools.partialmethod(lambda s, k: k, $)"),
    "counter that is read": forecasting("self.k", members="k = $\n def count(self): self.k += 1"),
    "frozen": "model = skbl.RegressorView(FrozenEstimator(Ridge(1e99).fit(LAGS, np.full(30, $))))",
    "subclass": "class R(Ridge):\n def predict(s, X): return np.full(len(X), K[0])\n"
    "K = [$]\nmodel = skbl.RegressorView(R(), n_blocks=2)",
}


@pytest.mark.parametrize("place", HIDING_PLACES)
def test_a_changed_value_is_noticed_wherever_it_is_kept(panel, tmp_path, place):
    for number in (2, 3, 2):
        model = defined(HIDING_PLACES[place].replace("$", str(number)))
        assert means(model, panel[0][:1], tmp_path) == pytest.approx(number)
    assert len(entries(tmp_path)) == 2


@pytest.mark.parametrize(
    "code",
    [
        forecasting("settings.K[0]", "import settings"),
        forecasting("getattr(settings, 'K')[0]", "import settings"),
        forecasting("f()", "def f():\n import settings\n return settings.K[0]"),
        forecasting("f()", "def f():\n from settings import K\n return K[0]"),
        forecasting("f()", "import settings\nf = functools.cache(lambda: settings.K[0])"),
    ],
    ids=["attribute", "whole module", "inner import", "inner from", "memoised"],
)
def test_a_change_in_a_users_module_is_noticed(panel, tmp_path, monkeypatch, code):
    monkeypatch.setitem(sys.modules, "settings", settings := types.ModuleType("settings"))
    model = defined(code)
    for number in (2, 3):
        settings.K = [number]
        assert (means(model, panel[0][:1], tmp_path) == number).all()


def test_scikit_learns_configuration_is_part_of_the_key(panel, tmp_path):
    model = defined(forecasting("hasattr(StandardScaler().fit_transform(LAGS), 'columns')"))
    assert (means(model, panel[0][:1], tmp_path) == 0).all()
    with sklearn.config_context(transform_output="pandas"):
        assert (means(model, panel[0][:1], tmp_path) == 1).all()


FOREST = "RandomForestRegressor(2, random_state={})"
OPENS = "def f():\n with open({}) as file: return len(file.read())"
CHANCE = "two fits.*integer random_state"
REFUSED = {
    "open": (forecasting("f()", OPENS.format("FILE")), "open in f uses .*as parameters"),
    "open to update": (forecasting("f()", OPENS.format("FILE, 'a+'")), "open in"),
    "a name like a mode": (forecasting("f()", OPENS.format("min(FILE, 'x')")), "open in"),
    "numpy file": (forecasting("np.loadtxt(FILE)"), "loadtxt"),
    "pandas file": (forecasting("len(read(FILE))", "from pandas import read_csv as read"), "read_csv"),
    "path": (forecasting("float(pathlib.Path(FILE).read_text())"), "read_text"),
    "environment": (forecasting("len(os.environ)"), "os.environ"),
    "getenv": (forecasting("len(os.getenv('A', ''))"), "os.getenv"),
    "inner import": (forecasting("f()", "def f():\n import os\n return os.cpu_count()"), "uses os,"),
    "clock": (forecasting("time.time()"), "time.time"),
    "date": (forecasting("datetime.date.today().year"), "today"),
    "timestamp": (forecasting("pd.Timestamp('now').year"), "now"),
    "eval": (forecasting("eval('1')"), "eval"),
    "globals": (forecasting("len(globals())"), "globals"),
    "lock": (forecasting("K.locked()", "K = threading.Lock()"), "K in Mine.predict_view"),
    "generator": (forecasting("next(K)", "K = (i for i in range(999))"), "K in .*cannot be read"),
    "made ufunc": (forecasting("K(0)", "K = np.frompyfunc(abs, 1, 1)"), "compiled"),
    "growing list": (forecasting("K.append(0) or len(K)", "K = []"), "K in .*changed while"),
    "shared generator": (forecasting("K.normal()", "K = np.random.default_rng(0)"), "K in .*changed while"),
    "shared RandomState": (forecasting("K.normal()", "K = np.random.RandomState(0)"), "generator changed"),
    "numpy's generator": (forecasting("np.random.normal()"), CHANCE),
    "python's generator": (forecasting("random.random()"), CHANCE),
    "scipy's draws": (forecasting("norm.rvs()"), CHANCE),
    "pandas' draws": (forecasting("pd.Series(LAGS[:, 0]).sample().iloc[0]"), CHANCE),
    "fresh generator": (forecasting("np.random.default_rng(self.log).normal()"), CHANCE),
    "forest": (f"model = skbl.RegressorView(make_pipeline({FOREST.format(None)}), layout='pooled')", CHANCE),
    "boost": ("model = skbl.BoostView(random_state=None, n_estimators=21)", CHANCE),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_a_key_cannot_cover_is_not_cached_and_says_so_once(panel, tmp_path, case):
    code, cause = REFUSED[case]
    (file := tmp_path / "number").write_text("1")
    with pytest.warns(UserWarning, match=f"'m' is not cached: .*{cause}") as caught:
        found = means(defined(code, FILE=str(file)), panel[0][:17], tmp_path)
    assert len(caught) == 1
    assert np.isfinite(found).all()
    assert not entries(tmp_path)


# Pickle does not bring these to a worker as they are.
ALTERED_ON_THE_WAY = ("masked array", "slots", "kept from pickle", "cached property")
ORDINARY = [
    *(f"model = skbl.{name}()" for name in ("ARIMAView", "GPView", "BoostView")),
    *(
        f"model = skbl.RegressorView({estimator}, layout='pooled', n_blocks=2)"
        for estimator in (
            "Ridge()",
            "Lasso(0.01)",
            "SVR()",
            "make_pipeline(StandardScaler(), FunctionTransformer(np.tanh), Ridge())",
            FOREST.format(0),
            FOREST.format("np.random.RandomState(0)"),
            f"FrozenEstimator({FOREST.format(0)}.fit(LAGS, LAGS[:, 0]))",
        )
    ),
    forecasting("np.random.default_rng(0).normal() + norm.ppf(0.9) + math.pi", members="layout = 'time'"),
    forecasting("K.debug('fit') or 'a' in {'a', 'b', 'c'}", "K = logging.getLogger('mine')"),
    forecasting("f()", "def f():\n with pathlib.Path('log').open('a') as file: return file.write('x')"),
    forecasting("f()", "def f():\n from scipy.special import expit\n return expit(1)"),
    "class T(StandardScaler):\n def transform(s, X): return super().transform(X) * 2\n"
    "model = skbl.RegressorView(make_pipeline(T(), Ridge()), layout='pooled')",
    *(code.replace("$", "2") for place, code in HIDING_PLACES.items() if place not in ALTERED_ON_THE_WAY),
]
IN_TWO_WORKERS = """
import joblib, skbl, sys, warnings
warnings.simplefilter("error", UserWarning)
X, codes = joblib.load("job")
for code in codes:
    exec(code, scope := {"__name__": "notebook"})
    skbl.RollingViews([("m", scope["model"])], memory=".", n_jobs=2).fit_transform(X)
"""


def test_ordinary_models_are_cached_by_workers_under_keys_that_another_process_finds(panel, tmp_path):
    X = panel[0][:1]
    joblib.dump((X, [HEADER + code for code in ORDINARY]), tmp_path / "job")
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONHASHSEED": "1"}
    subprocess.run([sys.executable, "-c", IN_TWO_WORKERS], cwd=tmp_path, env=environment, check=True)
    stored = entries(tmp_path)
    assert len(stored) == len(ORDINARY) + skbl.ARIMAView().error_window
    for code in ORDINARY:
        means(defined(code), X, tmp_path)
        assert entries(tmp_path) == stored, code
