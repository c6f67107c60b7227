"""Forecast distributions and paths."""

import numpy as np
import pandas as pd
import pytest
import twin
from helpers import BOTH, HELD, MODELS, describe, fi, quantiles, seeds, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from skpro.distributions import Normal
from sktime.split import ExpandingWindowSplitter
from statsmodels.tsa.arima_process import arma2ma

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi.datasets import load_eurusd
from sktime_tvfi.distributions import ForecastDistribution
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.metrics import CRPS


@pytest.fixture(scope="module", params=[*MODELS, AutoTVFIForecaster], ids=describe)
def model(request):
    return request.param().fit(1000 * load_eurusd().iloc[1600:2200])


def test_every_method_describes_one_distribution(model):
    fh = [-3, 0, 1, 2, 12]
    forecast = model.predict_proba(fh)
    assert_allclose(model.predict(fh), forecast.mean().iloc[:, 0])
    assert_allclose(model.predict_var(fh), forecast.var())
    assert_allclose(model.predict_interval(fh, coverage=0.8), forecast.quantile([0.1, 0.9]))
    for level in (0.01, 0.5, 0.999):
        quantile = forecast.ppf(level)
        reached = forecast.cdf(quantile).to_numpy()
        # Auto cuts this series' forecasts off at 0, which leaves a point mass there.
        at_zero = quantile.to_numpy() == 0
        assert_allclose(reached[~at_zero], level, atol=1e-9)
        assert np.all(reached[at_zero] >= level)
        assert np.all(forecast.cdf(quantile - 1e-9).to_numpy() < level)


@pytest.mark.parametrize("step", [1, 12])
def test_moments_density_and_crps_follow_from_the_cdf(model, step):
    forecast = model.predict_proba([step])
    mean, sd = forecast.mean().iloc[0, 0], np.sqrt(forecast.var().iloc[0, 0])
    y = mean + 0.4 * sd
    x = y + sd * np.sinh(np.linspace(-7, 7, 2001))
    repeated = forecast.iloc[np.zeros(len(x), dtype=int)]
    cdf = repeated.cdf(x[:, None]).to_numpy()[:, 0]
    left, right = slice(1001), slice(1000, None)

    def both_sides(below, above):
        return integrate.simpson(below[left], x=x[left]) + integrate.simpson(
            above[right], x=x[right]
        )

    assert y + both_sides(-cdf, 1 - cdf) == pytest.approx(mean, abs=2e-3 * sd)
    crps = CRPS()(pd.Series(y, forecast.index), forecast)
    assert crps == pytest.approx(both_sides(cdf**2, (1 - cdf) ** 2), rel=5e-4)
    second = both_sides(2 * (y - x) * cdf, 2 * (x - y) * (1 - cdf))
    assert second - (y - mean) ** 2 == pytest.approx(sd**2, rel=0.03)
    slope = (forecast.cdf(y + 1e-7) - forecast.cdf(y - 1e-7)) / 2e-7
    assert_allclose(forecast.pdf(y), slope, rtol=1e-4)


def test_a_step_does_not_depend_on_the_rest_of_fh(model):
    alone, rounding = quantiles(model, [3]), {"rtol": 0, "atol": 1e-12}
    assert_allclose(quantiles(model, [1, 3, 400])[[1]], alone, **rounding)
    assert_allclose(quantiles(model, [-1, 3])[[1]], alone, **rounding)
    assert_allclose(quantiles(model, [1]), quantiles(model, [1, 3])[[0]], **rounding)


def test_sample_paths_have_the_forecast_marginals(model):
    paths = model.sample_paths([1, 6], n_paths=40_000)
    forecast = model.predict_proba([1, 6])
    assert paths.index.equals(forecast.index)
    for level in (0.1, 0.5, 0.9):
        assert_allclose(
            paths.le(forecast.ppf(level).iloc[:, 0], axis=0).mean(axis=1), level, atol=0.015
        )
    assert paths.equals(model.sample_paths([1, 6], n_paths=40_000))
    assert not paths.equals(model.sample_paths([1, 6], n_paths=40_000, random_state=77))


def test_arfima_forecasts_are_the_closed_form():
    y = fi()
    model = FIForecaster(order=(1, 1)).fit(y)
    p = model.get_fitted_params()
    psi = np.convolve(
        arma2ma([1, -p["ar"][0]], [1, p["ma"][0]], 30), np.append(1, twin.weights(-p["d"], 29)[0])
    )[:30]
    ahead = twin.run(
        np.append(y - p["mean"], [np.nan] * 30), p["d"], 1.0, bounds=(-1, 2), ar=p["ar"], ma=p["ma"]
    )
    assert isinstance(model.predict_proba(30), Normal)
    assert_allclose(model.predict(30), p["mean"] + ahead.mean[300:])
    assert_allclose(model.predict_var(30)[0], p["sigma"] ** 2 * np.cumsum(psi**2))
    total = model.sample_paths(30, n_paths=40_000).sum()
    assert total.var() == pytest.approx(p["sigma"] ** 2 * np.sum(np.cumsum(psi) ** 2), rel=0.03)


def test_tvfi_with_a_still_d_is_fi():
    still, constant = (
        TVFIForecaster(d0=0.4, alpha=0, beta=1).fit(fi()),
        FIForecaster(d=0.4).fit(fi()),
    )
    assert isinstance(still.predict_proba(40), ForecastDistribution)
    assert_allclose(still.predict(40), constant.predict(40), atol=1e-10)
    assert_allclose(still.predict_var(40), constant.predict_var(40))
    assert_allclose(
        still.predict_proba([1]).pdfnorm(),
        1 / np.sqrt(4 * np.pi * constant.predict_var([1])),
        rtol=1e-3,
    )
    assert_allclose(quantiles(still), quantiles(constant), atol=0.02)


def test_d_moves_along_each_path(any_seed):
    # With beta = 0, d falls back at once from the height that the last large error gave it.
    truth = {"d0": 0.1, "alpha": 0.5, "beta": 0.0, "sigma": 1.0}
    y = np.array([4.0, 5.0, 9.0])
    shocks = np.random.default_rng(any_seed).standard_normal((2000, 9))
    draws = [twin.run(np.append(y, [np.nan] * 6), **truth, shocks=z).x[-1] for z in shocks]
    model = TVFIForecaster(mean=0.0, **truth).fit(y)
    frozen = FIForecaster(twin.run(np.append(y, np.nan), **truth).d[-1], 1.0, 0.0).fit(y)
    assert model.predict([6]).item() == pytest.approx(np.mean(draws), abs=3 * stats.sem(draws))
    assert model.predict_var([6]).iloc[0, 0] == pytest.approx(np.var(draws), rel=0.1)
    assert frozen.predict([6]).item() > np.mean(draws) + 1


def test_garch_variance_follows_its_recursion():
    y = twin.simulate(1000, 0, d0=0.0, sigma=1.0, garch_alpha=0.1, garch_beta=0.8)
    y[-1] = 8
    model = FIForecaster(d=0.0, variance="garch").fit(y)
    p, variance = model.get_fitted_params(), np.ravel(model.predict_var(20))
    decay = (p["garch_alpha"] + p["garch_beta"]) ** np.arange(20)
    assert variance[0] > 3 * p["sigma"] ** 2
    assert_allclose(variance, p["sigma"] ** 2 + decay * (variance[0] - p["sigma"] ** 2), rtol=1e-8)


@pytest.mark.parametrize("kind", BOTH)
def test_shocks_give_the_forecast_its_shape(kind, any_seed):
    y = np.random.default_rng(any_seed).exponential(size=4000)
    levels = [0.05, 0.5, 0.95]
    found = kind(innovations="empirical").fit(y).predict_quantiles([1, 12], alpha=levels)
    assert_allclose(found, np.tile(stats.expon.ppf(levels), (2, 1)), atol=0.15)
    model = kind(innovations="t").fit(y)
    p = model.get_fitted_params()
    t = stats.t(p["df"], model.predict([1])[0], p["sigma"] * np.sqrt(1 - 2 / p["df"]))
    assert_allclose(model.predict_quantiles([1], alpha=levels), [t.ppf(levels)])


@pytest.mark.parametrize(("missing", "low", "high"), [(0.0, 0.88, 0.92), (0.1, 0.87, 0.93)])
def test_intervals_cover_on_data_from_the_model(missing, low, high, any_seed):
    truth = Model(Spec(moving=True), Parameters(**HELD))
    covered = []
    for seed in seeds(any_seed, 6):
        y = with_gaps(
            pd.Series(truth.filter.generate(np.random.default_rng(seed).standard_normal(3000))),
            missing,
            seed,
        )
        cv = ExpandingWindowSplitter(fh=[1, 12], initial_window=1000)
        pit = backtest({"m": TVFIForecaster()}, y, cv, refit_every=500, progress=False).pit["m"]
        covered.append(((pit > 0.05) & (pit < 0.95)).sum() / pit.count())
    assert all(low <= share <= high for share in np.mean(covered, axis=0))


def test_random_state():
    y = fi()
    unseeded = TVFIForecaster(**HELD, random_state=None).fit(y)
    assert_array_equal(quantiles(unseeded), quantiles(unseeded))
    for state in (1, np.random.RandomState(0), np.random.default_rng(0)):
        other = quantiles(TVFIForecaster(**HELD, random_state=state).fit(y))
        assert 0 < np.abs(other - quantiles(unseeded)).max() < 0.1


def test_the_distribution_refuses_unknown_labels():
    forecast = TVFIForecaster().fit(fi()).predict_proba([1, 2])
    for lookup in (
        lambda: forecast.loc[[999]],
        lambda: forecast.at[999, 0],
        lambda: forecast.cdf(pd.DataFrame([0.0], [999])),
    ):
        with pytest.raises(KeyError, match="999"):
            lookup()


def test_joint_requests_point_to_sample_paths():
    model = FIForecaster().fit(fi())
    for request in (
        lambda: model.predict_var(2, cov=True),
        lambda: model.predict_proba(2, marginal=False),
    ):
        with pytest.raises(NotImplementedError, match="sample_paths"):
            request()
    with pytest.raises(ValueError, match="after the last observation"):
        model.sample_paths([0, 1])
