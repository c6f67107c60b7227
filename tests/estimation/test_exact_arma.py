"""Exact maximum likelihood with ARMA terms, against dense Normal densities."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import fi, with_gaps
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal, special, stats
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter
from statsmodels.tsa.arima.model import ARIMA

from sktime_tvfi import FIForecaster
from sktime_tvfi._filter.exact_arma import ExactArmaFilter
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.toeplitz import autocovariances
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.metrics import CRPS


def exact(order=(1, 1), **options):
    return FIForecaster(order=order, method="exact", **options)


def series(n=150, d=0.25, ar=0.5, ma=0.3, seed=0):
    return 10 + pd.Series(signal.lfilter([1, ma], [1, -ar], fi(n + 500, d, seed))[500:])


def direct_covariances(d, ar, ma, count, terms=3000):
    """Sum fractional noise's autocovariances against those of the ARMA terms' response."""
    psi = signal.lfilter([1, *ma], [1, *np.negative(ar)], np.eye(1, terms)[0])
    lags = np.arange(1, count + terms)
    variance = special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
    noise = np.cumprod(np.append(variance, (lags - 1 + d) / (lags - d)))
    both_sides = np.append(noise[terms - 1 : 0 : -1], noise)
    return signal.fftconvolve(both_sides, signal.fftconvolve(psi, psi[::-1]), "valid")[:count]


def dense(found, count):
    covariances = direct_covariances(found["d"], found["ar"], found["ma"], count, terms=40_000)
    return found["sigma"] ** 2 * linalg.toeplitz(covariances)


def conditional_law(covariance, past):
    n = len(past)
    weights = linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    return weights @ past, covariance[n:, n:] - weights @ covariance[:n, n:]


def from_roots(*roots):
    return tuple(-np.poly(roots)[1:].real)


@pytest.mark.parametrize("d", [-1.0, -0.4, 0.0, 0.3, 0.4999])
@pytest.mark.parametrize(
    ("ar", "ma"),
    [
        ((), (0.5, -0.3)),
        ((-0.999,), ()),
        ((0.999,), (-0.99,)),
        ((0.5, 0.0, 0.0), (0.2,)),
        (from_roots(0.9, 0.9, 0.9), (0.4,)),
        (from_roots(0.99, 0.99), ()),
        (from_roots(0.999j, -0.999j), (0.1, 0.9)),
    ],
)
@pytest.mark.parametrize("count", [1, 300])
def test_autocovariances_with_unit_zero_and_repeated_roots(d, ar, ma, count):
    expected = direct_covariances(d, ar, ma, count, terms=40_000)
    found = autocovariances(Parameters(d, ar=ar, ma=ma), count)
    assert_allclose(found, expected, rtol=0, atol=1e-8 * expected[0])


def test_innovations_keep_their_size_near_a_double_unit_root():
    """An AR(2) is forecast exactly by its two terms, however large its variance: here 2.5e8."""
    ar = from_roots(0.999, 0.999)
    shocks = np.random.default_rng(0).normal(size=3000)
    x = signal.lfilter([1], [1, *np.negative(ar)], shocks)
    trace, _ = ExactArmaFilter(Spec(exact=True, order=(2, 0)), Parameters(0.0, ar=ar)).run(x)
    assert_allclose(trace.sd[2:], 1, atol=1e-6)
    assert_allclose((x - trace.mean)[2:], shocks[2:], atol=0.01)


@pytest.mark.parametrize(
    ("order", "options"),
    [((1, 1), {}), ((2, 0), {"d": -0.3}), ((0, 2), {"mean": 9.0, "sigma": 2.0})],
)
def test_likelihood_and_forecasts_are_the_dense_normal_ones(order, options):
    y = series()
    model = exact(order, **options).fit(y[:120])
    found = model.get_fitted_params()
    covariance = dense(found, 250)
    x = y.to_numpy() - found["mean"]
    density = stats.multivariate_normal(cov=covariance[:120, :120])
    assert found["loglik"] == pytest.approx(density.logpdf(x[:120]), abs=1e-8)

    model.predict([1])
    model.update(y[120:], update_params=False)
    means, future = conditional_law(covariance, x)
    steps = np.array([1, 2, 7, 64, 65, 66, 100])
    assert_allclose(model.predict(steps), found["mean"] + means[steps - 1], rtol=1e-9)
    assert_allclose(np.ravel(model.predict_var(steps)), np.diag(future)[steps - 1], rtol=1e-9)
    root = linalg.cholesky(covariance[:150, :150], lower=True)
    assert_allclose(model.standardised_residuals(), linalg.solve(root, x), atol=1e-9)
    assert_allclose(np.ravel(model.predict_var([-149, -1])), np.diag(root)[[0, 148]] ** 2)

    shocks = stats.norm.ppf(np.random.default_rng(3).random((100, 5)))
    paths = found["mean"] + means[:, None] + linalg.cholesky(future, lower=True) @ shocks
    assert_allclose(model.sample_paths(steps, n_paths=5, random_state=3), paths[steps - 1])


@pytest.mark.parametrize("sigma", [None, 1.5])
def test_the_estimates_with_a_regressor_maximise_the_dense_density(sigma):
    X = pd.DataFrame({"x": 3 + fi(125, seed=7)})
    y = series(120, seed=1) + 2 * X["x"][:120]
    model = exact((1, 0), mean="gls", sigma=sigma).fit(y, X)
    found = model.get_fitted_params()

    def loss(values):
        d, ar, mean, coef, sd = values
        covariance = (sigma or sd) ** 2 * linalg.toeplitz(direct_covariances(d, [ar], [], 120))
        factor = linalg.cholesky(covariance, lower=True)
        z = linalg.solve_triangular(factor, y - mean - coef * X["x"][:120], lower=True)
        return np.log(np.diag(factor)).sum() - stats.norm.logpdf(z).sum()

    ours = [found["d"], found["ar"][0], found["mean"], found["coef"]["x"], found["sigma"]]
    bounds = [(-0.4, 0.499), (-0.99, 0.99), (None, None), (None, None), (0.1, None)]
    peak = optimize.minimize(loss, [0.2, 0.5, 10, 2, 1], bounds=bounds)
    assert found["loglik"] == pytest.approx(-peak.fun, abs=1e-4)
    assert_allclose(ours[:4], peak.x[:4], atol=5e-3)
    location = found["mean"] + found["coef"]["x"] * X["x"].to_numpy()
    means, _ = conditional_law(dense(found, 125), y.to_numpy() - location[:120])
    assert_allclose(model.predict(range(1, 6), X), location[120:] + means)


def test_with_d_at_zero_it_is_statsmodels_arma():
    y = series(300, d=0.0)
    model = exact(d=0, mean="gls").fit(y)
    theirs = ARIMA(y, order=(1, 0, 1)).fit(cov_type="approx")
    table = model.summary("classic").parameters.loc[["mean", "ar1", "ma1"]]
    assert model.get_fitted_params()["loglik"] == pytest.approx(theirs.llf, abs=1e-4)
    assert_allclose(table["estimate"], theirs.params[:3], atol=1e-3)
    assert_allclose(table["std_error"], theirs.bse[:3], rtol=2e-3)


def test_the_sample_means_error_is_that_of_the_stationary_series():
    model = exact().fit(series())
    expected = np.sqrt(dense(model.get_fitted_params(), 150).mean())
    assert model.summary().parameters.loc["mean", "std_error"] == pytest.approx(expected)


@pytest.mark.parametrize(("n", "seed"), [(100, 0), (100, 1), (450, 2)])
def test_no_point_of_a_grid_is_above_the_peak(n, seed):
    y = series(n, d=0.2, ar=0.0, ma=0.0, seed=seed)  # needless terms make several peaks
    found = exact().fit(y).get_fitted_params()
    x = y.to_numpy() - y.mean()
    terms = [-0.98, -0.9, -0.6, 0.0, 0.6, 0.9, 0.98]
    for d in np.linspace(-0.4, 0.45, 8):
        for ar in terms:
            for ma in terms:
                parameters = Parameters(d, ar=(ar,), ma=(ma,))
                trace, _ = ExactArmaFilter(Spec(exact=True), parameters).run(x)
                sigma = np.sqrt(np.mean(((x - trace.mean) / trace.sd) ** 2))
                assert stats.norm.logpdf(x, trace.mean, sigma * trace.sd).sum() < found["loglik"]


def test_a_season_is_taken_out_and_put_back():
    y = series(240) + 5 * np.sin(np.arange(240) * np.pi / 6)
    model = exact(sp=12).fit(y)
    found = model.get_fitted_params()
    season, spread = found["seasonal_mean"].to_numpy(), found["seasonal_spread"].to_numpy()
    assert np.ptp(season) == pytest.approx(10, rel=0.1)
    means, future = conditional_law(dense(found, 252), (y - season - found["mean"]) / spread)
    assert_allclose(model.predict(range(1, 13)), found["mean"] + season[:12] + spread[:12] * means)
    assert_allclose(np.ravel(model.predict_var(range(1, 13))), spread[:12] ** 2 * np.diag(future))


def test_missing_values_are_integrated_out():
    y = series()
    y[[40, 41, 100]] = np.nan
    model = exact(mean="gls").fit(y)
    found = model.get_fitted_params()
    rows = np.append(np.flatnonzero(y.notna()), 150)
    mean, variance = conditional_law(
        dense(found, 151)[np.ix_(rows, rows)], y.dropna() - found["mean"]
    )
    assert_allclose(model.predict([1]), found["mean"] + mean)
    assert_allclose(model.predict_var([1]), variance)


def test_a_backtest_scores_as_forecasts_one_by_one_do():
    y = with_gaps(series(130))
    y[[99, 129]] = 10.0
    cv = ExpandingWindowSplitter(fh=[1, 3], initial_window=100)
    result = backtest({"exact": exact()}, y, cv, refit_every=1000, progress=False)
    model = exact().fit(y[:100])
    for origin in range(100, 128):
        truth = y[[origin, origin + 2]]
        forecast = model.predict_proba([1, 3])
        mean, sd = np.ravel(forecast.mean()), np.sqrt(np.ravel(forecast.var()))
        assert_allclose(result.pit["exact"].iloc[origin - 100], stats.norm.cdf(truth, mean, sd))
        model.update(y[origin : origin + 1], update_params=False)
    cv = ExpandingWindowSplitter(fh=[1, 3], initial_window=100, step_length=20)
    evaluate(exact((1, 0)), cv, series(130), scoring=CRPS(), error_score="raise")


def test_a_copy_forecasts_alike():
    X = pd.DataFrame({"x": fi(160, seed=3)})
    model = exact(past_only=True, lower_bound=9.0).fit(series() + X["x"][:150], X[:150])
    expected = model.predict_quantiles([-3, 0, 1, 5])
    for other in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert other.predict_quantiles([-3, 0, 1, 5]).equals(expected)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "y",
    [
        fi(500, d=1.0),
        fi(500, d=2.0),
        pd.Series(np.arange(500.0)),
        pd.Series(np.sin(np.arange(500.0))),
        pd.Series(np.ones(50)),
        fi(4),
    ],
    ids=["walk", "twice integrated", "line", "sine", "constant", "tiny"],
)
def test_series_that_push_the_roots_to_one(y):
    model = exact((2, 1), mean="gls").fit(y)
    intervals = model.predict_interval([1, 50, 1000])
    assert np.isfinite(intervals).all(axis=None)
    assert "nan" not in str(model.summary())
    if len(y) > 4:
        assert abs(model.predict([1]).item() - y.iloc[-1]) <= 2 * y.diff().abs().max()


def test_what_it_cannot_do_is_named():
    with pytest.raises(ValueError, match=r'20,001, above the limit of 20,000. Use method="cond'):
        exact().fit(fi(20_001))
    with pytest.raises(ValueError, match="parameter_uncertainty=True is not available"):
        exact(parameter_uncertainty=True).fit(fi())
    with pytest.raises(ValueError, match="the horizon is 20,001, above the limit"):
        exact((1, 0)).fit(fi(60)).predict([20_001])
