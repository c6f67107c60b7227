"""Gaps, against the dense Gaussian distribution of the whole series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, signal, special, stats
from sktime.forecasting.base import ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from statsmodels.tsa.arima_process import arma_acovf

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster, simulate_tvfi
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.exceptions import RegressorWarning

N, H = 150, 12
Z_90 = stats.norm.ppf(0.95)
MODELS = {
    "FI": {},
    "ARFIMA": {"order": (2, 1)},
    "walk": {"d": 1, "order": (0, 1)},
    "ARMA": {"d": 0, "order": (1, 2)},
    "wide": {"d": 1.3},
    "exact": {"method": "exact"},
    "exact ARMA": {"method": "exact", "d": 0, "order": (1, 1)},
}


def with_gaps(n=N, d=0.3, ar=0.5, share=0.3, seed=0):
    """Return a whole series, and the same with single values and one long stretch missing."""
    whole = simulate_tvfi(np.full(n, d), random_state=seed)
    whole = 10 + pd.Series(signal.lfilter([1], [1, -ar], whole))
    missing = np.random.default_rng(seed).random(n) < share
    missing[n // 3 : n // 3 + 20] = True
    missing[[0, -1, -2]] = False, False, True
    return whole, whole.mask(missing)


def covariance(params, size, exact):
    ar, ma = np.r_[1, -params.get("ar", np.empty(0))], np.r_[1, params.get("ma", [])]
    d, lags = params["d"], np.arange(1, size)
    if exact and d == 0:
        return params["sigma"] ** 2 * linalg.toeplitz(arma_acovf(ar, ma, size))
    if exact:
        first = special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
        row = np.cumprod(np.r_[first, (lags - 1 + d) / (lags - d)])
        return params["sigma"] ** 2 * linalg.toeplitz(row)
    psi = signal.lfilter(ma, ar, np.cumprod(np.r_[1, (lags - 1 + d) / lags]))
    root = params["sigma"] * np.tril(linalg.toeplitz(psi))
    return root @ root.T


def given(matrix, x, known, wanted):
    weights = np.linalg.solve(matrix[np.ix_(known, known)], matrix[np.ix_(known, wanted)]).T
    return weights @ x[known], matrix[np.ix_(wanted, wanted)] - weights @ matrix[
        np.ix_(known, wanted)
    ]


@pytest.mark.parametrize("name", MODELS)
def test_every_view_of_a_normal_model_is_exact(name):
    _, y = with_gaps()
    model = FIForecaster(sp=1, **MODELS[name]).fit(y)
    params = model.get_fitted_params()
    matrix = covariance(params, N + H, "exact" in name)
    x = y.to_numpy() - params["mean"]
    seen, missing = np.flatnonzero(y.notna()), np.flatnonzero(y.isna())
    close = {"rtol": 1e-6, "atol": 1e-7}

    root = np.linalg.cholesky(matrix[np.ix_(seen, seen)])
    z = linalg.solve_triangular(root, x[seen], lower=True)
    np.testing.assert_allclose(model.standardised_residuals().dropna(), z, **close)
    loglik = stats.norm.logpdf(z).sum() - np.log(root.diagonal()).sum()
    assert params["loglik"] == pytest.approx(loglik, abs=1e-6)

    t = N // 3 + 10  # inside the long gap
    mean, variance = given(matrix, x, seen[seen < t], [t])
    inside = ForecastingHorizon([t], is_relative=False)
    np.testing.assert_allclose(model.predict(inside), params["mean"] + mean, **close)
    np.testing.assert_allclose(model.predict_var(inside), variance, **close)

    mean, ahead = given(matrix, x, seen, N + np.arange(H))
    fh = range(1, H + 1)
    np.testing.assert_allclose(model.predict(fh), params["mean"] + mean, **close)
    np.testing.assert_allclose(model.predict_var(fh)[0], ahead.diagonal(), **close)
    total = model.sample_paths(fh, n_paths=20_000).sum()
    assert total.var() == pytest.approx(ahead.sum(), rel=0.04)  # four standard errors

    mean, between = given(matrix, x, seen, missing)
    filled = model.fill_gaps()
    assert filled.index.tolist() == missing.tolist()
    np.testing.assert_allclose(filled["mean"], params["mean"] + mean, **close)
    np.testing.assert_allclose(
        filled["upper"] - filled["lower"], 2 * Z_90 * np.sqrt(between.diagonal()), **close
    )


def test_the_estimates_maximise_the_dense_density():
    _, y = with_gaps(share=0.5)
    params = FIForecaster(order=(1, 0), mean="gls", sp=1).fit(y).get_fitted_params()
    seen = np.flatnonzero(y.notna())

    def loss(values):
        own = {"d": values[0], "ar": values[1:2], "sigma": values[2]}
        matrix = covariance(own, N, exact=False)[np.ix_(seen, seen)]
        return -stats.multivariate_normal.logpdf(y[seen] - values[3], cov=matrix)

    start = [params["d"], *params["ar"], params["sigma"], params["mean"]]
    bounds = [(-0.4, 0.6), (-0.99, 0.99), (0.1, 9), (0, 20)]
    assert -optimize.minimize(loss, start, bounds=bounds).fun < params["loglik"] + 1e-3


@pytest.mark.parametrize(
    "forecaster",
    [
        FIForecaster(order=(1, 0), variance="garch", innovations="t"),
        TVFIForecaster(),
        FIForecaster(parameter_uncertainty=True),
        AutoTVFIForecaster(),
    ],
    ids=["GARCH", "TV-FI", "averaged", "Auto"],
)
def test_updates_saving_and_backtests_agree_across_gaps(forecaster):
    _, y = with_gaps(n=260)
    y[249], y[248] = 10.0, np.nan
    at_once = forecaster.clone().fit(y[:200]).update(y[200:250], update_params=False)
    in_steps = forecaster.clone().fit(y[:200])
    for first in range(200, 250, 5):
        in_steps.predict([1])
        in_steps.update(y[first : first + 5], update_params=False)
    wanted = at_once.predict_quantiles([1, 10], alpha=[0.1, 0.9])
    for other in (in_steps, pickle.loads(pickle.dumps(in_steps))):
        np.testing.assert_allclose(other.predict_quantiles([1, 10], alpha=[0.1, 0.9]), wanted)

    cv = ExpandingWindowSplitter([10], 200)
    pit = backtest({"m": forecaster}, y, cv, 1000, progress=False).pit["m"].iloc[-1, 0]
    law = at_once.predict_proba([10])
    # A backtest leaves out the variance that lies in paths too rare to be simulated.
    assert pit == pytest.approx(law.cdf(y[259:].to_frame()).iloc[0, 0], abs=1e-4)


@pytest.mark.parametrize(
    "forecaster",
    [
        FIForecaster(d_bounds=(0, 1.4), variance="garch"),
        TVFIForecaster(d_bounds=(0.5, 1.4)),
        FIForecaster(d_bounds=(0, 1.4), parameter_uncertainty=True),
        AutoTVFIForecaster(),
    ],
    ids=["GARCH", "TV-FI", "averaged", "Auto"],
)
def test_a_walk_that_was_read_seldom_keeps_its_sigma_and_is_bridged(forecaster):
    whole = 200 + pd.Series(np.random.default_rng(3).normal(size=900)).cumsum()
    y = whole.where((whole.index % 10 == 0) | (whole.index >= 600))
    model = forecaster.clone().fit(y)
    assert model.predict_var([1]).iloc[0, 0] ** 0.5 == pytest.approx(1, abs=0.15)
    assert model.standardised_residuals()[:600].std() == pytest.approx(1, abs=0.3)

    filled = model.fill_gaps()
    line = y.interpolate()[filled.index]
    assert (filled["mean"] - line).std() < 0.35
    since = filled.index % 10
    ratios = (filled["upper"] - filled["lower"]) / (2 * Z_90 * np.sqrt(since * (10 - since) / 10))
    assert ratios.mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("kind", [FIForecaster, TVFIForecaster, AutoTVFIForecaster])
def test_filled_values_follow_seasons_regressors_and_bounds(kind):
    rng = np.random.default_rng(0)
    dates = pd.date_range("1990", periods=360, freq="MS")
    X = pd.DataFrame({"rain": rng.normal(size=360)}, dates)
    explained = 9 + 4 * np.sin(np.arange(360) * np.pi / 6) + 2 * X["rain"]
    whole = explained + 0.3 * rng.normal(size=360)
    y = whole.mask(rng.random(360) < 0.2)
    y.iloc[:3] = y.iloc[-2:] = np.nan
    model = kind(sp=12, upper_bound=14.0).fit(y.drop(dates[100:106]), X)
    filled = model.fill_gaps(0.8)
    assert filled.index.equals(dates[y.isna() | dates.isin(dates[100:106])])
    truth = whole[filled.index].clip(upper=14)
    assert (filled["mean"] - truth).abs().mean() < 0.3
    assert filled["upper"].max() == 14
    widths = filled.query("upper < 14").eval("upper - lower")
    assert widths.mean() == pytest.approx(2 * stats.norm.ppf(0.9) * 0.3, rel=0.2)


def test_a_gap_without_its_regressors_is_not_invented():
    whole, y = with_gaps()
    X = pd.DataFrame({"x": np.random.default_rng(1).normal(size=N)})
    model = FIForecaster().fit(y, X[y.notna()])
    with pytest.warns(RegressorWarning, match="fill_gaps"):
        assert model.fill_gaps().isna().all(axis=None)
    pd.testing.assert_frame_equal(model.fill_gaps(X=X), FIForecaster().fit(y, X).fill_gaps())
    assert FIForecaster().fit(whole).fill_gaps().shape == (0, 3)
    with pytest.raises(ValueError, match="not a percentage"):
        model.fill_gaps(90)


def test_each_series_of_a_panel_is_filled_as_it_would_be_alone():
    whole, first = with_gaps()
    wide = pd.DataFrame({"a": first, "b": with_gaps(seed=1)[1], "whole": whole})
    alone = FIForecaster().fit(wide["b"]).fill_gaps()
    by_column = FIForecaster().fit(wide).fill_gaps()
    np.testing.assert_allclose(by_column.xs("b", level="variable"), alone)
    panel = FIForecaster().fit(wide.unstack().to_frame("y")).fill_gaps()
    pd.testing.assert_frame_equal(panel.loc["b"], alone, check_index_type=False)
    assert len(panel) == len(by_column) == wide.isna().to_numpy().sum()


def test_values_before_the_first_are_forecast_backwards():
    y = pd.Series(np.random.default_rng(0).normal(size=100)).cumsum()
    y[:4] = np.nan
    filled = FIForecaster(d=1, sigma=1.0).fit(y).fill_gaps()
    np.testing.assert_allclose(filled["mean"], y[4])
    np.testing.assert_allclose(filled["upper"] - y[4], Z_90 * np.sqrt([4, 3, 2, 1]))
