import warnings

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.tsa.arima.model import ARIMA

import skbl
from skbl.views._ar1 import fit_ar1
from skbl.views._gp_grid import fit_and_forecast

MODELS = [skbl.ARIMAView(), skbl.GPView(), skbl.BoostView(), skbl.RegressorView(Ridge()), skbl.MeanView(48)]


def series(count, length, seed=0):
    """Fat-tailed noise with anything from strong reversal to a smooth wave in it."""
    rng = np.random.default_rng(seed)
    values, phi = rng.standard_t(5, (count, length)), rng.uniform(-0.8, 0.9, count)
    for t in range(1, length):
        values[:, t] += phi * values[:, t - 1]
    values[::4] += 3 * np.sin(np.arange(length) / rng.uniform(2, 9, (len(values[::4]), 1)))
    return values


def lagged(values, lags):
    rows = sliding_window_view(values, lags)
    return rows[:-1], values[lags:], rows[-1:]


def statsmodels_fit(values, order=(1, 0, 0)):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ARIMA(values, order=order).fit(method_kwargs={"maxiter": 200})


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
@parametrize_with_checks(MODELS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_batched_ar1_is_never_worse_than_statsmodels_and_agrees_with_it():
    batch = series(40, 24)
    for values, parameters in zip(batch, np.transpose(fit_ar1(batch)), strict=True):
        reference = statsmodels_fit(values)
        assert reference.model.loglike(parameters) >= reference.llf - 1e-9
        assert_allclose(parameters, reference.params, rtol=2e-3, atol=2e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("length", [9, 24, 60])
def test_batched_gp_is_never_worse_than_scikit_learn_and_agrees_with_it(length):
    batch = np.vstack([series(30, length), np.random.default_rng(0).normal(size=(40, length))])
    batch = (batch - batch.mean(axis=1, keepdims=True)) / batch.std(axis=1, keepdims=True)
    kernels, means, epistemic = fit_and_forecast(batch, 3.0)
    kernel = ConstantKernel(0.3, (0.03, 10)) * RBF(5, (3, 96)) + WhiteKernel(1, (0.01, 10))
    time, agreed = np.arange(length + 1.0)[:, None], 0
    for i, values in enumerate(batch):
        reference = GaussianProcessRegressor(kernel, alpha=0).fit(time[:-1], values)
        gain = (
            reference.log_marginal_likelihood(np.log(kernels)[:, i])
            - reference.log_marginal_likelihood_value_
        )
        assert gain > -1e-4, "the grid of length scales costs no more than this"
        if gain < 1e-4:
            agreed += 1
            mean, deviation = reference.predict(time[-1:], return_std=True)
            noise = reference.kernel_.k2.noise_level
            assert means[i] == pytest.approx(mean[0], abs=0.01)
            assert_allclose([kernels.noise[i], epistemic[i]], [noise, deviation[0] ** 2 - noise], rtol=0.02)
    assert agreed > 45


@pytest.mark.parametrize("model", [skbl.ARIMAView(), skbl.GPView()])
def test_a_result_does_not_depend_on_the_rest_of_its_batch(model):
    batch = series(37, 24)
    together = np.array(model._forecast_batch(batch))
    for part in (slice(0, 1), slice(5, 8), slice(20, None)):
        assert_array_equal(model._forecast_batch(batch[part].copy()), together[:, part])


@pytest.mark.parametrize("order", [(1, 0, 0), (2, 0, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 0, 0)])
def test_arima_of_any_order_equals_statsmodels(order):
    values = 0.01 * (series(2, 120, seed=3)[1] + 1)
    X, y, ahead = lagged(values, 40)
    view = skbl.ARIMAView(order, window=60, error_window=0).fit(X, y).predict_view(ahead)
    reference = statsmodels_fit(100 * values[-60:], order)
    assert 100 * view.mean[0] == pytest.approx(reference.forecast()[0], abs=5e-3)
    assert 1e4 * view.aleatoric[0] == pytest.approx(reference.params[-1], rel=5e-3)


def test_arima_epistemic_is_the_out_of_sample_error_less_the_aleatoric():
    values = series(2, 50, seed=1)[1]
    values[-5] += 6
    X, y, ahead = lagged(values, 1)
    errors = [values[t] - statsmodels_fit(values[t - 24 : t]).forecast()[0] for t in range(38, 50)]
    expected = np.mean(np.square(errors)) - statsmodels_fit(values[-24:]).params[-1]
    assert expected > 0
    assert skbl.ARIMAView().fit(X, y).predict_view(ahead).epistemic[0] == pytest.approx(expected, rel=5e-3)


def test_arima_follows_the_order_of_the_lags_it_was_given():
    X, y, ahead = lagged(series(2, 50)[1], 3)
    assert skbl.ARIMAView().fit(X, y).predict(ahead) == skbl.ARIMAView().fit(X[:, ::-1], y).predict(
        ahead[:, ::-1]
    )


def test_gp_on_any_other_index_reaches_the_same_fit_through_scikit_learn():
    y, time = series(1, 24)[0], np.arange(25.0)[:, None]
    direct = skbl.GPView().fit(time[:-1], y).predict_view(time[-1:])
    general = skbl.GPView(min_length_scale=6).fit(2 * time[:-1], y).predict_view(2 * time[-1:])
    assert_allclose(direct, general, rtol=0.02)


def test_boost_learns_a_mean_and_a_noise_that_vary():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (3000, 1))
    y = 0.01 * (2 * np.sign(X[:, 0]) + np.where(X[:, 0] > 0, 2, 1) * rng.normal(size=3000))
    view = (
        skbl.BoostView(window=None, n_estimators=300, learning_rate=0.1)
        .fit(X, y)
        .predict_view([[-0.5], [0.5]])
    )
    assert_allclose(view.mean, [-0.02, 0.02], atol=0.004)
    assert_allclose(view.aleatoric, [1e-4, 4e-4], rtol=0.35)
    assert (view.epistemic < view.aleatoric / 10).all()


def test_a_wrapped_linear_model_has_the_textbook_variances():
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        X = rng.normal(size=(200, 1))
        model = skbl.RegressorView(LinearRegression(), None, epistemic_floor=0).fit(
            X, X[:, 0] + rng.normal(size=200)
        )
        found.append(model.predict_view([[2.0]]))
    assert_allclose(np.mean(found, axis=0)[:, 0], [2, 1, (1 + 2**2) / 200], rtol=0.2)


@pytest.mark.parametrize("model", MODELS)
def test_total_deviation_window_and_floor(model):
    X, y, ahead = lagged(series(2, 120)[1], 2)
    fitted = clone(model).fit(X, y)
    view = fitted.predict_view(ahead)
    assert_allclose(
        fitted.predict(ahead, return_std=True), [view.mean, np.sqrt(view.aleatoric + view.epistemic)]
    )
    assert_allclose(clone(model).fit(X[-60:], y[-60:]).predict_view(ahead), view)
    floored = clone(model).set_params(epistemic_floor="standard_error").fit(X, y).predict_view(ahead)
    assert_allclose(floored.epistemic, np.maximum(view.epistemic, view.aleatoric / model.window))


@pytest.mark.parametrize("model", MODELS)
def test_a_constant_series_gives_its_value_and_a_warning(model):
    with pytest.warns(FitFailedWarning, match="constant"):
        view = clone(model).fit(np.ones((30, 1)), np.full(30, 0.01)).predict_view([[1.0]])
    assert view.mean == pytest.approx(0.01)
    assert view.epistemic > 0
