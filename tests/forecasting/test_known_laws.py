"""Quantiles and sums on processes whose law is known."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import twin
from arch.univariate import SkewStudent
from helpers import no_warning, quantiles, seeds
from numpy.testing import assert_allclose
from scipy import signal, stats

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.exceptions import TVFIWarning

N = 1500
HORIZON = 100
LEVELS = np.array([0.005, 0.05, 0.25, 0.75, 0.95, 0.995])
# The process's d, its AR term, the size of its season, and the options that suit it.
PROCESSES = {
    "white noise": (0.0, 0.0, 0.0, {}),
    "AR": (0.0, 0.6, 0.0, {"order": (1, 0)}),
    "FI": (0.3, 0.0, 0.0, {}),
    "random walk": (1.0, 0.0, 0.0, {"d_bounds": (0.5, 1.5)}),
    "season": (0.0, 0.0, 2.0, {"sp": 12}),
}
AVERAGED = partial(FIForecaster, parameter_uncertainty=True)
KINDS = {"Auto": AutoTVFIForecaster, "FI": FIForecaster, "TV-FI": TVFIForecaster, "mean": AVERAGED}


def simulate(process, seed):
    """Return a series, the true mean of its future, and its impulse response."""
    d, ar, season, _ = PROCESSES[process]
    lags = np.arange(1, N + HORIZON)
    psi = signal.lfilter([1], [1, -ar], np.append(1, np.cumprod((lags - 1 + d) / lags)))
    expected = np.convolve(np.random.default_rng(seed).normal(size=N), psi)[: N + HORIZON]
    expected += season * np.sin(np.arange(N + HORIZON) * np.pi / 6)
    return pd.Series(expected[:N]), expected[N:], psi[:HORIZON]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("process", PROCESSES)
def test_quantiles_and_sums_follow_the_law(process, kind, any_seed):
    """Estimates err too, so five series are averaged. Each has another seed for its paths."""
    options = {} if kind == "Auto" else PROCESSES[process][-1]
    scores = []
    spreads = []
    for seed in seeds(any_seed, 5):
        y, mean, psi = simulate(process, seed)
        model = KINDS[kind](random_state=seed, **options).fit(y)
        found = model.predict_quantiles([1, 10], alpha=LEVELS).to_numpy()
        scores.append((found - mean[[0, 9], None]) / np.sqrt(np.cumsum(psi**2))[[0, 9], None])
        sums = model.sample_paths(range(1, HORIZON + 1), n_paths=600).cumsum().to_numpy()
        true_sds = np.sqrt(np.cumsum(np.cumsum(psi) ** 2))
        spreads.append((sums.std(axis=1) / true_sds)[[9, -1]])
    assert_allclose(np.mean(scores, axis=0), [stats.norm.ppf(LEVELS)] * 2, rtol=0.05, atol=0.1)
    over_ten, over_all = np.median(spreads, axis=0)
    assert over_ten == pytest.approx(1, abs=0.12)
    assert over_all == pytest.approx(1, abs=0.3)


@pytest.fixture(scope="module")
def true(any_seed):
    truth = {"variance_memory": 0.45, "variance_alpha": 0.1, "variance_shift": 4.0}
    truth |= {"leverage": 0.08, "leverage_decay": 0.08, "df": 7.0, "skew": -0.25}
    shocks = SkewStudent().ppf(np.random.default_rng(any_seed).random(3000), [7.0, -0.25])
    return twin.run(np.full(3000, np.nan), 0.0, 1.0, **truth, shocks=shocks)


@pytest.mark.parametrize("kind", KINDS)
def test_tails_follow_the_law_of_a_long_memory_variance(kind, true):
    shock = SkewStudent()
    options = {} if kind == "Auto" else {"variance": "long_memory", "innovations": "skewt"}
    found = KINDS[kind](**options).fit(true.x).predict_quantiles(range(-999, 1), alpha=LEVELS)
    scores = found.to_numpy() / true.sd[-1000:, None]
    assert_allclose(scores.mean(axis=0), shock.ppf(LEVELS, [7.0, -0.25]), rtol=0.08, atol=0.05)
    assert scores[:, 0].std() < 0.1 * abs(scores[:, 0].mean())


@pytest.mark.parametrize("seed", range(4))
def test_no_seed_moves_autos_quantiles_of_normal_noise(seed):
    model = AutoTVFIForecaster(random_state=seed).fit(simulate("white noise", 0)[0])
    widths = np.diff(model.predict_interval([1, 2, 30], coverage=0.9)) / 2
    # The member in reserve has a moving variance, whose tails alone account for half a percent.
    assert_allclose(widths / np.sqrt(model.predict_var([1, 2, 30])), 1.645, rtol=0.015)


def demand(n, chance, seed=0):
    rng = np.random.default_rng(seed)
    return pd.Series((rng.random(n) < chance) * rng.gamma(4, 1.25, n))


def chance_of_zero(model, fh=1):
    return np.ravel(model.predict_proba(fh).pmf(0.0))


@pytest.mark.parametrize("chance", [0.05, 0.3, 0.6])
def test_intermittent_demand(chance, any_seed):
    model = AutoTVFIForecaster().fit(demand(3000, chance, any_seed))
    assert_allclose(chance_of_zero(model, 3), 1 - chance, atol=0.04)
    largest = stats.gamma.ppf(1 - 0.01 / chance, 4, scale=1.25)
    assert_allclose(model.predict_quantiles([1, 10], alpha=0.99), largest, rtol=0.15)
    sums = model.sample_paths(range(1, HORIZON + 1)).sum()
    variance = chance * (6.25 + 25) - (5 * chance) ** 2
    assert sums.std() == pytest.approx(np.sqrt(HORIZON * variance), rel=0.25)


def test_the_chance_of_zero_is_not_rounded():
    model = AutoTVFIForecaster().fit(1.0 * (demand(600, 0.5) > 0))
    assert_allclose(chance_of_zero(model, 6), 1 - model.predict(6), atol=1e-9)


@pytest.mark.parametrize(
    ("later", "zeros", "quantile"),
    [
        (lambda seed: 20 + simulate("white noise", seed)[0][:200], 0.0, 21.6),
        (lambda seed: demand(200, 0.85, seed), 0.15, 9.4),
        (lambda seed: 4 * demand(600, 0.2, seed), 0.8, 25.5),
    ],
    ids=["zeros stop", "zeros thin out", "amounts grow"],
)
def test_an_intermittent_series_is_followed_without_a_new_fit(later, zeros, quantile, any_seed):
    found = []
    for seed in seeds(any_seed, 5):
        y = pd.concat([demand(300, 0.2, seed), later(seed + 5)], ignore_index=True)
        model = AutoTVFIForecaster().fit(y[:300]).update(y, update_params=False)
        found.append([*chance_of_zero(model), model.predict_quantiles([1], alpha=0.95).iloc[0, 0]])
    assert np.mean(found, axis=0)[0] == pytest.approx(zeros, abs=0.1)
    assert np.mean(found, axis=0)[1] == pytest.approx(quantile, rel=0.25)


@pytest.mark.parametrize(("n", "rate"), [(60, 1.08), (200, 1.05), (24, 1.2), (60, 0.9)])
def test_compound_growth_goes_on(n, rate, any_seed):
    truth = pd.Series(100 * rate ** np.arange(n + 41))
    y = truth * np.exp(0.01 * np.random.default_rng(any_seed).normal(size=n + 41))
    model = AutoTVFIForecaster().fit(y[:n])
    assert quantiles(model, [24])[0, 1] == pytest.approx(truth[n + 23], rel=0.05)
    model.update(y[:-1], update_params=False)
    assert model.predict([1]).item() == pytest.approx(truth.iloc[-1], rel=0.02)


@pytest.mark.parametrize(
    "model",
    [
        FIForecaster(d=1.0),
        FIForecaster(d_bounds=(0, 1.4), sp=4),
        TVFIForecaster(d_bounds=(0.5, 1.5)),
    ],
    ids=str,
)
def test_the_first_value_of_a_walk_is_no_innovation(model):
    y = pd.Series(np.random.default_rng(10).normal(size=300).cumsum())
    assert model.fit(y).get_fitted_params()["sigma"] == pytest.approx(y.diff().std(), rel=0.05)


def test_wide_bounds_leave_a_stationary_series_its_sample_mean():
    y, *_ = simulate("FI", 0)
    params = FIForecaster(d_bounds=(0, 1.4)).fit(y).get_fitted_params()
    assert params["mean"] == pytest.approx(y.mean())


@pytest.mark.parametrize("slow_columns", [0, 5])
def test_averaging_gives_the_variance_of_least_squares(slow_columns, any_seed):
    rng = np.random.default_rng(any_seed)
    X = pd.DataFrame(rng.normal(size=(210, 40)))
    X.iloc[:, :slow_columns] = X.iloc[:, :slow_columns].cumsum()
    X[200:] *= 5
    y = X[:200].sum(axis=1) + rng.normal(size=200)
    design = np.column_stack([np.ones(210), X])
    noise = np.linalg.lstsq(design[:200], y)[1].item() / (200 - 41)
    leverages = np.sum(design @ np.linalg.inv(design[:200].T @ design[:200]) * design, axis=1)

    model = AVERAGED(d=0.0, mean="gls").fit(y, X)
    variances = np.ravel(model.predict_var(range(-1, 11), X))
    assert_allclose(variances, noise * (1 + leverages[198:]), rtol=0.15)
    assert_allclose(model.sample_paths(10, X, 4000).var(axis=1), variances[2:], rtol=0.1)
    backwards = X.iloc[:, ::-1]
    model.fit(y, backwards)
    assert_allclose(np.ravel(model.predict_var(range(-1, 11), backwards)), variances, rtol=1e-7)


@pytest.mark.parametrize("variance", ["constant", "garch"])
def test_t_innovations_do_not_collapse_on_ties_in_silence(variance):
    y = demand(200, 0.3)
    with pytest.warns(TVFIWarning, match="ties"):
        FIForecaster(innovations="t", variance=variance).fit(y)
    with no_warning():
        model = AVERAGED(innovations="t", variance=variance).fit(y)
    assert y.between(*model.predict_interval([1], coverage=0.99).iloc[0]).mean() > 0.85


def test_averaging_refuses_a_series_past_its_limit(monkeypatch):
    monkeypatch.setattr("sktime_tvfi.forecasting._single_model.MAX_AVERAGED_LENGTH", 100)
    with pytest.raises(ValueError, match=r"parameter_uncertainty.*above the limit"):
        AVERAGED().fit(demand(101, 1))
