"""Estimates against known truth and independent likelihoods."""

import numpy as np
import pandas as pd
import pytest
import twin
from helpers import (
    BOTH,
    HADCRUT4,
    MODELS,
    describe,
    eurusd_close,
    fi,
    no_warning,
    quantiles,
    with_gaps,
)
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

from sktime_tvfi import FIForecaster, TVFIForecaster, simulate_tvfi
from sktime_tvfi._least_squares import least_squares
from sktime_tvfi.datasets import read_hadcrut


def fitted(model, y, X=None):
    return model.fit(y, X).get_fitted_params()


def stationary_covariance(d, sigma, n):
    lags = np.arange(1, n)
    correlations = np.cumprod(np.append(1, (lags - 1 + d) / (lags - d)))
    return linalg.toeplitz(
        sigma**2 * special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2 * correlations
    )


@pytest.mark.parametrize("d", [-0.35, 0.0, 0.2, 0.49])
def test_exact_method_is_the_dense_gaussian(d):
    y, covariance = fi(80), stationary_covariance(d, 1.3, 85)
    model = FIForecaster(d=d, sigma=1.3, mean=0.0, method="exact").fit(y)
    dense = stats.multivariate_normal(cov=covariance[:80, :80]).logpdf(y)
    assert model.get_fitted_params()["loglik"] == pytest.approx(dense, abs=1e-9)
    gain = np.linalg.solve(covariance[:80, :80], covariance[:80, 80:]).T
    conditional = covariance[80:, 80:] - gain @ covariance[:80, 80:]
    assert_allclose(model.predict(5), gain @ y, atol=1e-10)
    assert_allclose(model.predict_var(5)[0], np.diag(conditional), atol=1e-10)
    assert_allclose(model.sample_paths(5, n_paths=100_000).T.cov(), conditional, atol=0.04)


def test_exact_gls_mean_is_the_dense_one():
    y = 7 + fi(150)
    found = fitted(FIForecaster(method="exact", mean="gls"), y)
    weights = np.linalg.solve(stationary_covariance(found["d"], 1.0, 150), np.ones(150))
    assert found["mean"] == pytest.approx(weights @ y / weights.sum(), abs=1e-8)


def test_conditional_d_maximises_the_direct_likelihood():
    y = fi(300)
    x = (y - y.mean()).to_numpy()
    best = optimize.minimize_scalar(
        lambda d: np.sum((x - twin.run(x, d, 1.0).mean) ** 2),
        bounds=(-0.3, 0.59),
        options={"xatol": 1e-9},
    )
    found = fitted(FIForecaster(), y)
    assert found["d"] == pytest.approx(best.x, abs=1e-6)
    assert found["sigma"] == pytest.approx(np.sqrt(best.fun / 300), rel=1e-8)


def test_real_series_reach_the_known_likelihoods(data):
    temperature, euro = read_hadcrut(data / HADCRUT4), eurusd_close(data)
    nile = pd.read_csv(data / "nile_minima.csv", index_col=0)["value"]
    assert fitted(TVFIForecaster(), temperature)["loglik"] >= 1376.4
    assert fitted(TVFIForecaster(), euro)["loglik"] >= -13024.2
    for y, exact, conditional in [
        (temperature, 0.49627, 0.52634),
        (euro, 0.12876, 0.12811),
        (nile, 0.39264, 0.39858),
    ]:
        assert fitted(FIForecaster(method="exact"), y)["d"] == pytest.approx(exact, abs=2e-5)
        assert fitted(FIForecaster(), y)["d"] == pytest.approx(conditional, abs=2e-5)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("gamma", [0, 0.5, 1])
def test_a_larger_model_never_has_a_lower_likelihood(seed, gamma):
    y = fi(200, d=(-0.5, 0.0, 0.3, 0.9)[seed % 4], seed=seed)
    y = with_gaps(y) if seed > 3 else y
    moving = fitted(TVFIForecaster(gamma=gamma), y)["loglik"]
    assert moving >= fitted(FIForecaster(), y)["loglik"] - 1e-6
    if seed < 4 and gamma == 0.5:
        assert fitted(TVFIForecaster(omega=None), y)["loglik"] >= moving - 1e-6


@pytest.mark.parametrize("gamma", [0, 0.5, 1])
@pytest.mark.parametrize(
    "held", [{}, {"d0": 0.25}, {"alpha": 0.004}, {"beta": 0.99}, {"sigma": 2.1}, {"omega": None}]
)
def test_held_parameters_stay_and_the_rest_beat_the_truth(gamma, held):
    truth = {"d0": 0.25, "alpha": 0.004, "beta": 0.99, "sigma": 2.1}
    y = twin.simulate(500, seed=3, gamma=gamma, **truth)
    found = fitted(TVFIForecaster(gamma=gamma, mean=0.0, **held), y)
    assert all(found[name] == value for name, value in held.items() if value is not None)
    assert found["loglik"] >= twin.run(y, gamma=gamma, **truth).loglik


@pytest.mark.parametrize("seed", [30, 40, 45])
def test_d_does_not_sink_after_the_series_for_a_negligible_gain(seed):
    y = fi(600, d=0.5, seed=seed)
    model = TVFIForecaster().fit(y[:300]).update(y, update_params=False)
    assert model.get_fitted_params()["d_path"].iloc[-1] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("seed", [4, 6, 7, 8])
def test_spare_arma_terms_do_not_run_to_an_edge(seed):
    found = fitted(FIForecaster(order=(1, 1)), fi(400, d=0.45, seed=seed))
    assert found["d"] == pytest.approx(0.45, abs=0.1)
    assert abs(found["ma"][0]) < 0.9


def test_estimation_ignores_the_random_state():
    y = simulate_tvfi(np.linspace(0, 0.45, 500), random_state=1)
    first, second = (fitted(TVFIForecaster(random_state=seed), y) for seed in (0, None))
    assert first["alpha"] > 0
    assert first["d_path"].equals(second["d_path"])


@pytest.mark.parametrize("decay", [0.0, 0.99])
def test_dynamics_are_recovered(decay):
    truth = {"d0": 0.1, "alpha": 0.12, "beta": 0.98, "sigma": 2.0, "information_decay": decay}
    found = fitted(
        TVFIForecaster(mean=0.0, information_decay=decay), twin.simulate(4000, 0, **truth)
    )
    assert found["alpha"] == pytest.approx(0.12, abs=0.035)
    assert found["beta"] == pytest.approx(0.98, abs=0.015)
    assert found["sigma"] == pytest.approx(2.0, rel=0.03)


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(
    ("options", "truth", "tolerance"),
    [
        ({"order": (1, 1)}, {"ar": [-0.5], "ma": [-0.3]}, 0.08),
        ({"order": (2, 0)}, {"ar": [0.2, -0.5]}, 0.06),
        ({"variance": "garch"}, {"garch_alpha": 0.1, "garch_beta": 0.85}, 0.04),
        ({"innovations": "t"}, {"df": 4.0}, 0.6),
    ],
)
def test_options_are_recovered(kind, options, truth, tolerance):
    found = fitted(kind(**options), 10 + twin.simulate(4000, 1, d0=0.25, sigma=2.0, **truth))
    assert np.mean(found.get("d_path", found.get("d"))) == pytest.approx(0.25, abs=0.06)
    assert found["sigma"] == pytest.approx(2.0, rel=0.1)
    for name, value in truth.items():
        assert_allclose(found[name], value, atol=tolerance)


@pytest.mark.parametrize("seed", range(5))
def test_arma_terms_stay_stationary_and_invertible(seed):
    rng = np.random.default_rng(seed)
    y = (
        1.03 ** np.arange(200) + rng.normal(size=200)
        if seed % 2
        else np.diff(rng.normal(size=202), 2)
    )
    found = fitted(FIForecaster(order=(3, 2)), y)
    assert np.abs(np.roots([1, *-found["ar"]])).max() < 1
    assert np.abs(np.roots([1, *found["ma"]])).max() < 1


def test_an_outlier_moves_d_less_with_t_shocks():
    y = fi(400)
    y[300] = 40
    jumps = {}
    for shocks in ("normal", "t"):
        d = fitted(TVFIForecaster(d0=0.3, alpha=0.05, beta=0.99, innovations=shocks), y)["d_path"]
        jumps[shocks] = abs(d[301] - d[300])
    assert jumps["t"] < 0.01 < 0.05 < jumps["normal"]


@pytest.mark.parametrize("kind", BOTH)
def test_negative_d_is_recovered(kind):
    with no_warning():
        found = fitted(kind(), fi(3000, d=-0.25))
    assert np.mean(found.get("d_path", found.get("d"))) == pytest.approx(-0.25, abs=0.04)


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("seed", range(3))
def test_a_random_walk_from_500(kind, seed):
    walk = 500 + np.random.default_rng(seed).standard_normal(2000).cumsum()
    with no_warning():
        found = fitted(kind(d_bounds=(0, 1.4), mean="gls"), walk)
    assert np.mean(found.get("d_path", found.get("d"))) == pytest.approx(1, abs=0.05)
    assert found["sigma"] == pytest.approx(1, rel=0.05)
    assert found["mean"] == pytest.approx(walk[0], abs=2)


@pytest.mark.parametrize("make", MODELS, ids=describe)
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0.0), (1.0, 1e7), (-1e100, 0.0)])
def test_units_do_not_matter(make, scale, shift):
    y = simulate_tvfi(np.linspace(0, 0.45, 400), random_state=1)
    scale = abs(scale) if "long_memory" in describe(make) else scale  # leverage's prior has a sign
    plain, moved = make().fit(y), make().fit(shift + scale * y)
    searched_locally = make.func is TVFIForecaster and len(make.keywords) > 0
    tolerance = 0.05 if searched_locally else 1e-3
    assert_allclose((moved.predict([1]) - shift) / scale, plain.predict([1]), atol=tolerance)
    assert_allclose(moved.predict_var([1, 5]) / scale**2, plain.predict_var([1, 5]), rtol=tolerance)


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("mean", ["sample", "gls", 3.0])
def test_regressors_are_recovered_and_move_the_forecast(kind, mean):
    X = pd.DataFrame({"x": fi(1003, 0.4, seed=9) + 4, "tiny": 1e-8 * fi(1003, 0.0, seed=8)})
    y = with_gaps(3 + 5 * X["x"] - 2e8 * X["tiny"] + fi(1003, 0.35))[:1000]
    model = kind(mean=mean).fit(y, X[:1000])
    coefficients = model.get_fitted_params()["coef"]
    assert_allclose(coefficients, [5, -2e8], rtol=0.04)
    raised = X[1000:] + np.array([1.0, 0.0])
    shift = quantiles(model, [1, 3], raised[["tiny", "x"]]) - quantiles(model, [1, 3], X[1000:])
    assert_allclose(shift, coefficients["x"])


def test_regression_is_generalised_least_squares():
    X = pd.DataFrame({"x": fi(200, 0.4, seed=9)})
    y = 1 + 5 * X["x"] + fi(200, 0.4)
    found = fitted(FIForecaster(d=0.4, mean="gls"), y, X)
    whiten = np.tril(linalg.toeplitz(np.append(1, twin.weights(0.4, 199)[0])))
    expected = np.linalg.lstsq(whiten @ np.column_stack([np.ones(200), X]), whiten @ y)[0]
    assert_allclose([found["mean"], found["coef"]["x"]], expected)


def test_missing_regressors_are_named():
    X = pd.DataFrame({"x": fi(305, seed=1)})
    model = TVFIForecaster().fit(fi(), X)
    for future, message in [
        (None, "'x' at 300"),
        (X[:301], "'x' at 301"),
        (X.add_suffix("2"), "column 'x'"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict([1, 2], future)
    with pytest.raises(ValueError, match="'x' at 300"):
        model.update(fi(301))
    with pytest.raises(ValueError, match="'x' at 7"):
        model.fit(fi(), X.drop(7))


def test_a_weekly_column_of_a_daily_frame_reaches_the_true_likelihoods_peak():
    y = fi(1400).where(np.arange(1400) % 7 == 0)
    wide = {"d_bounds": (-0.9, 1.5), "mean": 0.0}
    best = max(fitted(FIForecaster(d=d, **wide), y)["loglik"] for d in np.linspace(-0.5, 0.8, 14))
    assert fitted(FIForecaster(**wide), y)["loglik"] > best - 0.5


def test_a_row_of_zeros_is_regressed_on_quietly(capfd):
    rows = np.array([[2.0, 4, 6], [0, 0, 0], [1, 2, 3]])
    assert_allclose(least_squares(rows[0], rows[1:], np.ones(3)), [0, 2], atol=1e-12)
    assert capfd.readouterr() == ("", "")
