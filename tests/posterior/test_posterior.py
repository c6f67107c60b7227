"""The draws behind `parameter_uncertainty`, against grids, a Markov chain and the plain filter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import HELD, fi, with_gaps
from numpy.testing import assert_allclose
from scipy import linalg, signal, special, stats

from sktime_tvfi import FIForecaster, TVFIForecaster, simulate_tvfi
from sktime_tvfi._estimation.likelihood import coefficients_to_pacf, pacf_to_coefficients
from sktime_tvfi._posterior import smc
from sktime_tvfi._posterior.shifted_likelihood import (
    ExactLikelihood,
    ShiftedLikelihood,
    mean_columns,
)

LEVELS = [0.05, 0.5, 0.95]


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def difference_weights(d, count):
    """Return the weights of (1 - B)^d along a new last axis."""
    lags = np.arange(1, count)
    ratios = (lags - 1 - np.asarray(d)[..., None]) / lags
    return np.cumprod(np.concatenate([np.ones_like(ratios[..., :1]), ratios], axis=-1), axis=-1)


def covariance(d, n, method):
    """Return that of n values of FI with unit shocks."""
    if method == "conditional":
        response = np.tril(linalg.toeplitz(difference_weights(-d, n)))
        return response @ response.T
    lags = np.arange(1, n)
    correlations = np.append(1, np.cumprod((lags - 1 + d) / (lags - d)))
    return linalg.toeplitz(correlations) * special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2


@pytest.mark.parametrize(("method", "highest"), [("conditional", 0.6), ("exact", 0.5)])
def test_fi_agrees_with_a_dense_grid_of_gaussian_densities(method, highest):
    n = 25
    y = 10 + 2 * fi(n, 0.35, seed=4).to_numpy()
    ds = midpoints(-0.4, highest, 60)
    mean = y.mean() + y.std() * midpoints(-8, 8, 240)[:, None]
    sigma = y.std() * np.exp(midpoints(-1.2, 1.2, 24))
    log_prior = stats.norm.logpdf(mean, y.mean(), 3 * y.std())
    log_prior = log_prior + stats.norm.logpdf(np.log(sigma / y.std()), 0, 2)
    log_weights, centres, sds = [], [], []
    for d in ds:
        root = np.linalg.cholesky(covariance(d, n + 12, method))
        z = linalg.solve_triangular(root[:n, :n], (y - mean).T, lower=True).T
        loglik = -np.sum(z**2, axis=1)[:, None] / sigma**2 / 2 - n * np.log(sigma)
        log_weights.append(log_prior + loglik - np.log(np.diag(root)[:n]).sum())
        centres.append(mean + z @ root[[n, n + 11], :n].T)
        sds.append(sigma[:, None] * np.linalg.norm(root[[n, n + 11], n:], axis=1))
    weights = special.softmax(log_weights)  # (d, mean, sigma)
    centres, sds = np.array(centres)[:, :, None], np.array(sds)[:, None]

    model = FIForecaster(method=method, parameter_uncertainty=True).fit(y)
    ours = model.predict_quantiles([1, 12], alpha=LEVELS).to_numpy()
    plain = FIForecaster(method=method).fit(y).predict_quantiles([1, 12], alpha=LEVELS).to_numpy()

    def reached(quantiles):
        cdf = stats.norm.cdf(quantiles, centres[..., None], sds[..., None])
        return np.einsum("dms,dmshq->hq", weights, cdf)

    assert_allclose(reached(ours), [LEVELS, LEVELS], atol=0.012)
    assert np.abs(reached(plain) - LEVELS).max() > 0.024

    params, of_d = model.get_fitted_params(), weights.sum(axis=(1, 2))
    assert params["d_path"].iloc[0] == pytest.approx(of_d @ ds, abs=0.025)
    below = np.interp(params["d_band"].iloc[0], ds, np.cumsum(of_d) - of_d / 2)
    assert_allclose(below, [0.025, 0.975], atol=0.02)

    # The mean's tails come from the largest d, and a sampler that is not told so misses them.
    averaged, of_mean = model._fitted.model, weights.sum(axis=(0, 2))
    true_distance = of_mean @ np.abs(mean[:, 0] - y.mean())
    distance = averaged.estimate.scale * np.abs(averaged.draws.shifts).mean()
    assert distance == pytest.approx(true_distance, rel=0.15)


def tvfi_directly(y, d0, alpha, beta):
    """Return the paper's log-likelihood and path of d, by direct sums, for arrays of parameters."""
    g = special.logit(d0 + 0.4)
    loglik, path = 0.0, []
    for t in range(len(y)):
        d = special.expit(g) - 0.4
        u = difference_weights(d + 1e-20j, t + 2)[:, : t + 1] @ y[t::-1]  # a complex step gives w
        loglik = loglik - u.real**2 / 2
        g = beta * g - alpha * np.sign(u.imag) * u.real
        path.append(d)
    return loglik, np.array(path)


def test_tvfi_agrees_with_brute_force_over_its_prior():
    y = simulate_tvfi(np.repeat([-0.3, 0.55], 40), random_state=2).to_numpy()
    levels = stats.qmc.Sobol(3, seed=0).random(4096).T
    d0 = levels[0] - 0.4
    moving = tvfi_directly(y, d0, 0.005 * 100 ** levels[1], 1 - 1e-4 * 1000 ** levels[2])
    constant = tvfi_directly(y, midpoints(-0.4, 0.6, 64), 0.0, 1.0)
    weights = special.softmax(np.append(moving[0] - np.log(4096), constant[0] - np.log(64)))
    paths = np.hstack([moving[1], constant[1]])

    model = TVFIForecaster(mean=0.0, sigma=1.0, parameter_uncertainty=True).fit(y)
    probability = model.summary().statistics["probability that d moves"]
    assert probability == pytest.approx(weights[:4096].sum(), abs=0.06)
    params = model.get_fitted_params()
    assert_allclose(params["d_path"], paths @ weights, atol=0.035)
    for end, level in [("lower", 0.025), ("upper", 0.975)]:
        below = (paths < params["d_band"][[end]].to_numpy()) @ weights
        assert below.mean() == pytest.approx(level, abs=0.015)


def test_arma_and_t_agree_with_a_long_markov_chain():
    rng = np.random.default_rng(0)
    n = 80
    y = signal.lfilter(difference_weights(-0.2, n), [1, -0.5], rng.standard_t(4, n))
    lagged = np.tril(linalg.toeplitz(y))

    def log_posterior(d, pacf, log_sigma, log_df):
        u = difference_weights(d, n) @ lagged.T
        errors = u - np.tanh(pacf)[:, None] * np.pad(u[:, :-1], ((0, 0), (1, 0)))
        df = 2 + np.exp(log_df)
        scale = np.exp(log_sigma) * np.sqrt(1 - 2 / df)
        tails = np.log1p((errors / scale[:, None]) ** 2 / df[:, None]).sum(axis=1)
        loglik = -n * (special.betaln(df / 2, 0.5) + np.log(scale * df**0.5)) - (df + 1) / 2 * tails
        inside = (d > -0.4) & (d < 0.6) & (abs(pacf) < 3.8) & (df > 2.1) & (df < 200)
        log_prior = -((log_sigma - 0.3) ** 2) / 8 - 2 * np.log(np.cosh(pacf))
        log_prior += stats.gamma.logpdf(df, 2, 2.1, 10) + log_df
        return np.where(inside, loglik + log_prior, -np.inf)

    points = np.tile(
        [[0.2], [0.5], [0.3], [1.0]], 100
    )  # a hundred chains of random-walk Metropolis
    values, kept = log_posterior(*points), []
    for _ in range(1200):
        trials = points + [[0.12], [0.16], [0.1], [0.8]] * rng.normal(size=points.shape)
        trial_values = log_posterior(*trials)
        accepted = np.log(rng.random(100)) < trial_values - values
        points = np.where(accepted, trials, points)
        values = np.where(accepted, trial_values, values)
        kept.append(points)
    chain = np.hstack(kept[400:])

    options = {"mean": 0.0, "order": (1, 0), "innovations": "t"}
    model = FIForecaster(parameter_uncertainty=True, **options).fit(y)._fitted.model
    draws = model.draws.values
    log_sigma = np.log(draws["sigma"] * model.estimate.scale)
    ours = [draws["d0"], np.arctanh(draws["ar"][:, 0]), log_sigma, np.log(draws["df"] - 2)]
    for mine, theirs in zip(ours, chain, strict=True):
        assert stats.ks_2samp(mine, theirs).statistic < 0.13


def test_the_draws_reach_the_peak_at_which_an_ar_root_stands_in_for_d():
    n = 100
    y = fi(n, seed=7).to_numpy()
    ds = midpoints(-0.4, 0.6, 40)
    correlations = midpoints(-0.999, 0.999, 100)
    u = difference_weights(ds, n) @ np.triu(linalg.toeplitz(y))
    after_ar = u - correlations[:, None, None] * np.pad(u[:, :-1], ((0, 0), (1, 0)))
    squares = [np.sum(signal.lfilter([1], [1, ma], after_ar) ** 2, axis=2) for ma in correlations]
    of_d = special.softmax(-np.array(squares) / 2).sum(axis=(0, 1))
    true_sd = np.sqrt(of_d @ ds**2 - (of_d @ ds) ** 2)

    options = {"order": (1, 1), "mean": 0.0, "sigma": 1.0}
    model = FIForecaster(parameter_uncertainty=True, **options).fit(y)._fitted.model
    assert model.draws.values["d0"].std() == pytest.approx(true_sd, rel=0.2)


def with_regressors(kind, gaps=0.0, **options):
    """Return an averaged model, and the arrays that it was fitted on."""
    X = pd.DataFrame({"a": 50 + fi(150, seed=5), "b": fi(150, seed=6), "idle": fi(150, seed=6)})
    season = np.sin(np.arange(150) * np.pi / 3)
    y = with_gaps(fi(150) * (1.5 + season) + 3 * season + X["a"], gaps)
    fitted = kind(parameter_uncertainty=True, **options).fit(y, X)._fitted
    return fitted.model, *fitted.history.arrays()


@pytest.mark.filterwarnings("ignore::sktime_tvfi.exceptions.TVFIWarning")
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (FIForecaster, {"sp": 6}),
        (FIForecaster, {"d": 0.2}),
        (FIForecaster, {"method": "exact", "gaps": 0.2}),
        (FIForecaster, {"method": "exact", "d": 0.3}),
        (FIForecaster, {"order": (2, 1), "variance": "garch", "innovations": "t"}),
        (TVFIForecaster, {"omega": None, "sp": 6}),
        (TVFIForecaster, {"gamma": 0, "order": (1, 1), "variance": "garch", "innovations": "t"}),
    ],
)
def test_the_lanes_give_each_draw_the_likelihood_of_its_own_filter(kind, options):
    model, y, covariates = with_regressors(kind, **options)
    estimate, draws = model.estimate, model.draws.take(slice(37))
    likelihood = (ExactLikelihood if estimate.spec.exact else ShiftedLikelihood)(
        estimate, estimate.standardise(y, covariates), mean_columns(estimate, covariates)
    )
    assert not draws.shifts[:, 3].any()
    draws.shifts[:, 1:3] += 0.01 * np.random.default_rng(0).normal(size=(37, 2))
    ours = likelihood.loglike_shifted(draws.parameters(estimate.parameters), draws.shifts)
    theirs = [draws.model(estimate, row).loglik_terms(y, covariates).sum() for row in range(37)]
    # With gaps, the interpolation in d nears a second pole at 0.5.
    assert np.ptp(ours - theirs) < (
        2e-3 if "gaps" in options else 1e-4
    )  # they differ by the log of the scale


def test_the_band_is_that_of_each_draws_own_filter_on_a_long_series():
    y = fi(4200).to_numpy()  # past one stretch of the lanes
    options = {"order": (1, 0), "variance": "garch", "information_decay": 0.9, **HELD}
    fitted = TVFIForecaster(parameter_uncertainty=True, **options).fit(y[:200])._fitted
    model = replace(fitted.model, draws=fitted.model.draws.take(slice(40)))
    arrays = TVFIForecaster(**HELD).fit(y)._fitted.history.arrays()
    paths = [model.draws.model(model.estimate, row).trace(*arrays).d for row in range(40)]
    expected = [np.mean(paths, axis=0), *np.quantile(paths, [0.025, 0.975], axis=0)]
    assert_allclose(model.d_band(*arrays), expected, atol=1e-6)


def test_the_draws_do_not_collapse_on_a_long_series():
    n = 20_000
    model = FIForecaster(parameter_uncertainty=True).fit(fi(n))._fitted.model
    assert model.draws.values["d0"].std() == pytest.approx(np.sqrt(6 / n) / np.pi, rel=0.15)
    assert model.draws.values["sigma"].std() == pytest.approx(
        model.estimate.parameters.sigma / np.sqrt(2 * n), rel=0.15
    )


def test_thirty_regressors_get_the_textbook_posterior():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 30)) + rng.normal(size=(200, 1)))
    y = X.sum(axis=1) + rng.normal(size=200)
    options = {"d": 0.0, "sigma": 1.0, "mean": 0.0}
    model = FIForecaster(parameter_uncertainty=True, **options).fit(y, X)._fitted.model
    root = np.linalg.cholesky(X.T @ X)
    whitened = model.estimate.scale * model.coefficient_error.loadings[:, 1:] @ root
    assert_allclose(whitened.T @ whitened, np.eye(30), atol=0.01)


def test_tempering_finds_a_sharp_target_far_from_the_guess_and_its_integral():
    target = stats.multivariate_normal([2.0, -1.0, 0.5], 1e-4 * (np.eye(3) + 2))
    guess = smc.StudentT(np.zeros(3), np.eye(3))
    particles = smc.sample(lambda x: target.logpdf(x) + 7, guess, 1024, np.random.default_rng(0))
    assert particles.log_evidence == pytest.approx(7, abs=0.4)
    assert_allclose(particles.points.mean(axis=0), target.mean, atol=3e-3)
    assert_allclose(np.cov(particles.points.T), target.cov, rtol=0.2)


def test_herding_matches_moments_better_than_chance_would():
    points = np.random.default_rng(0).exponential(size=(256, 4))
    rows = smc.herd(points, 32)
    assert len(set(rows)) == 32
    assert_allclose(points[rows].mean(axis=0), points.mean(axis=0), atol=0.05)  # chance: 0.18
    assert_allclose(points[rows].std(axis=0), points.std(axis=0), rtol=0.15)


def test_partial_autocorrelations_are_recovered():
    pacf = [0.5, -0.3, 0.8]
    assert_allclose(coefficients_to_pacf(pacf_to_coefficients(pacf)), pacf)
