"""z tests, the two kinds of covariance, standardised residuals and LaTeX."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from helpers import fi, with_gaps
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import linalg, special, stats
from statsmodels.tsa.stattools import acf

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster, plotting


@pytest.fixture(scope="module")
def auto():
    return AutoTVFIForecaster().fit(with_gaps(fi(300)))


def test_statas_standard_errors_on_the_campito_tree_rings(data):
    y = pd.read_csv(data / "campito.csv").iloc[:, 1]
    model = FIForecaster(method="exact", mean="gls").fit(y)
    summary = model.summary(cov_type="classic")
    table = summary.parameters
    assert_allclose(table.loc[["d", "mean"], "std_error"], [0.0103497, 9.174317], rtol=1e-4)
    assert_allclose(table.loc[["d", "mean"], "z"], [43.18, 4.80], atol=0.005)
    sigma = table.loc["sigma"]
    assert 2 * sigma["estimate"] * sigma["std_error"] == pytest.approx(1.229754, rel=1e-4)
    assert "standard errors: classic" in str(summary)
    assert "standard errors: robust" in str(model.summary())


@pytest.mark.parametrize("mean", ["gls", "sample"])
@pytest.mark.parametrize("cov_type", ["classic", "robust"])
def test_with_no_memory_the_covariance_is_that_of_least_squares(mean, cov_type):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": 2000 + rng.normal(size=400), "b": rng.normal(size=400)})
    y = 0.1 * X["a"] + rng.normal(size=400) * (1 + X["b"].abs())
    summary = FIForecaster(d=0, mean=mean).fit(y, X).summary(cov_type)
    ols = sm.OLS(y, sm.add_constant(X))
    expected = ols.fit(cov_type="HC0").cov_params()
    if cov_type == "classic":
        expected = ols.fit().cov_params() * 397 / 400  # maximum likelihood divides by n
    names = ["mean", "coef[a]", "coef[b]"]
    assert_allclose(summary.covariance.loc[names, names], expected, rtol=2e-3)
    z = ols.fit().params / np.sqrt(np.diag(expected))
    assert_allclose(summary.parameters.loc[names, "z"], z, rtol=1e-3)
    assert_allclose(summary.parameters.loc[names, "p_value"], 2 * stats.norm.sf(z.abs()), rtol=0.01)


def test_z_is_given_only_where_zero_is_inside_the_range():
    y = fi(1500) * np.exp(fi(1500, 0.45, seed=1) / 2)
    summary = TVFIForecaster(order=(1, 0), variance="garch", innovations="t").fit(y).summary()
    table = summary.parameters
    assert table["z"].dropna().index.tolist() == ["mean", "ar1"]
    errors = table["std_error"].dropna()
    assert {"sigma", "df", "garch_alpha"} <= set(errors.index)
    assert summary.covariance.index.equals(errors.index)
    assert_allclose(np.diag(summary.covariance), errors**2)
    assert np.linalg.eigvalsh(summary.covariance).min() > 0


def test_a_constant_series_has_an_empty_covariance_and_no_plot():
    model = FIForecaster().fit(pd.Series(np.ones(60)))
    assert model.summary().covariance.empty
    with pytest.raises(ValueError, match="do not vary"):
        plotting.plot_residuals(model)


def test_a_bad_cov_type_is_named(auto):
    with pytest.raises(
        ValueError, match="cov_type must be one of 'posterior', 'robust', 'classic'"
    ):
        FIForecaster().fit(fi()).summary("oim")
    with pytest.raises(ValueError, match="is for FIForecaster and TVFIForecaster"):
        auto.summary("classic")


def test_standardised_residuals_are_those_of_arch():
    y = fi(1500, d=0) * np.exp(fi(1500, 0.45, seed=1) / 3)
    model = FIForecaster(d=0, variance="garch").fit(y)
    found = model.get_fitted_params()
    alpha, beta = found["garch_alpha"], found["garch_beta"]
    intercept = found["sigma"] ** 2 * (1 - alpha - beta)
    expected = arch_model(y).fix([found["mean"], intercept, alpha, beta]).std_resid
    # The two start the variance differently.
    assert_allclose(model.standardised_residuals()[500:], expected[500:], rtol=1e-6)


def test_standardised_residuals_keep_gaps_and_follow_updates():
    y = with_gaps(fi(200)).set_axis(pd.period_range("2000", periods=200, freq="M"))
    y.iloc[[0, 1, -1]] = np.nan
    model = FIForecaster().fit(y[:150]).update(y[150:], update_params=False)
    sds = np.sqrt(model.predict_var(np.arange(-199, 1))).iloc[:, 0]
    expected = model.predict_residuals() / sds
    pd.testing.assert_series_equal(model.standardised_residuals(), expected, check_names=False)


def test_autos_residuals_are_the_normal_quantiles_of_its_levels(auto):
    y = with_gaps(fi(300))
    residuals = auto.standardised_residuals()
    assert residuals.isna().equals(y.isna())
    last = y[:-1].dropna().tail(50).to_frame()
    forecast = auto.predict_proba(last.index.to_numpy() - 299)
    levels = forecast.cdf(last.set_axis(forecast.columns, axis=1)).to_numpy().ravel()
    assert_allclose(stats.norm.cdf(residuals[last.index]), levels, atol=1e-6)


def test_the_plot_of_residuals(auto):
    model = FIForecaster(innovations="t").fit(fi(400))
    z = model.standardised_residuals()
    figure = pyplot.figure()
    assert plotting.plot_residuals(model, lags=5, figure=figure) is figure
    over_time, quantiles, of_values, of_squares = figure.axes
    assert_allclose(over_time.lines[0].get_ydata(), z)
    for ax, values in ((of_values, z), (of_squares, z**2)):
        heights = [line[1, 1] for line in ax.collections[0].get_segments()]
        assert_allclose(heights, acf(values, nlags=5)[1:])
    df = model.get_fitted_params()["df"]
    expected = stats.t.ppf((np.arange(400) + 0.5) / 400, df) * np.sqrt(1 - 2 / df)
    assert_allclose(quantiles.lines[0].get_xydata().T, [expected, np.sort(z)], atol=1e-6)
    for other in (auto, TVFIForecaster(innovations="empirical").fit(with_gaps(fi()))):
        plotting.plot_residuals(other).canvas.draw()
    pyplot.close("all")


def test_autos_d_path_is_not_drawn_as_the_series_memory(auto):
    with pytest.raises(TypeError, match="not the series' memory"):
        plotting.plot_d_path(auto)


def test_latex(auto):
    X = pd.DataFrame({"r&d_%": fi(seed=1)})
    summary = TVFIForecaster().fit(fi(), X).summary()
    text = summary.to_latex()
    assert rf"coef[r\&d\_\%] & {summary.parameters['estimate'].iloc[-1]:.5g} &" in text
    for latex in (text, auto.summary().to_latex()):
        assert latex.count("_") == latex.count(r"\_")
        assert latex.count("%") == latex.count(r"\%")
        assert "\n[" not in latex


def test_asking_for_d_band_says_what_to_set():
    params = FIForecaster().fit(fi()).get_fitted_params()
    with pytest.raises(KeyError, match="parameter_uncertainty=True"):
        params["d_band"]
    with pytest.raises(KeyError, match=r"^'other'$"):
        params["other"]
    assert "d_band" not in params
    assert params.get("d_band") is None
    assert b"sktime_tvfi" not in pickle.dumps(params)
    assert pickle.loads(pickle.dumps(params)) == params


def test_the_sample_mean_of_exact_fi_has_the_error_of_a_stationary_series():
    n, d = 80, 0.45
    model = FIForecaster(d=d, sigma=2.0, method="exact").fit(np.random.default_rng(0).random(n))
    lags = np.arange(n)
    covariances = special.poch(lags + 1 - d, 2 * d - 1) * special.gamma(1 - 2 * d)
    covariances *= 4 * np.sin(np.pi * d) / np.pi
    error = model.summary().parameters.loc["mean", "std_error"]
    assert error == pytest.approx(np.sqrt(linalg.toeplitz(covariances).mean()))
