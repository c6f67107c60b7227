"""Auto far ahead, on trends, after shocks and on intermittent series."""

import numpy as np
import pandas as pd
import pytest
from helpers import fi, quantiles, seeds
from numpy.testing import assert_allclose
from scipy import signal

from sktime_tvfi import AutoTVFIForecaster as Auto
from sktime_tvfi import simulate_tvfi


def dated(values, freq="D"):
    return pd.Series(values, pd.date_range("2001-01-01", periods=len(values), freq=freq))


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def test_far_steps_get_weights_of_their_own():
    """A smooth series is nearly a random walk for a step, and at its mean after a hundred."""
    y = signal.lfilter([1], [1, -0.93], noise(3000))
    y = y[: 2000 + np.argmax(y[2000:]) + 1]
    model = Auto().fit(y)
    near, far = model.predict([1, 150])
    assert near == pytest.approx(0.93 * y[-1], rel=0.06)
    assert abs(far) < 0.2 * y[-1]
    assert np.sqrt(model.predict_var([150]).iloc[0, 0]) == pytest.approx(y.std(), rel=0.25)
    assert_allclose(quantiles(model, [60]), quantiles(model, [1, 60, 300])[1:2], atol=1e-9)


def test_a_cycle_whose_phase_wanders_is_followed(any_seed):
    """The distance from the best forecast is 0.03 of its variance, and 0.07 without AR terms."""
    polynomial = [1, -1.6, 0.85]
    variances = np.cumsum(signal.lfilter([1], polynomial, np.eye(1, 24)[0]) ** 2)
    distances = []
    for seed in seeds(any_seed, 12):
        y = signal.lfilter([1], polynomial, np.append(noise(800, seed), np.zeros(24)))
        forecast = Auto(n_paths=64).fit(pd.Series(y[200:800])).predict(range(1, 25))
        distances.append(np.mean((forecast - y[800:]) ** 2 / variances))
    assert np.mean(distances) < 0.05


def test_sampled_paths_have_the_forecasts_quantiles_and_hang_together():
    model = Auto().fit(fi(600, d=0.7))
    paths = model.sample_paths([1, 49, 50], n_paths=8000)
    expected = quantiles(model, [1, 49, 50])
    assert_allclose(
        paths.quantile([0.1, 0.5, 0.8], axis=1).T, expected, atol=0.06 * np.ptp(expected)
    )
    assert paths.T.corr().iloc[1, 2] > 0.8


@pytest.mark.parametrize("n", [8, 11, 15, 19, 30])
@pytest.mark.parametrize("slope", [-3, 3])
def test_a_short_trend_goes_on(n, slope):
    y = dated(200 + slope * np.arange(n) + 0.7 * noise(n, n), "YS")
    change = Auto().fit(y).predict([5]).item() - y.iloc[-1]
    assert 0.6 < change / (5 * slope) < 1.4


def test_growth_at_a_steady_rate_does_not_fade():
    y = dated(np.exp(0.01 * np.arange(360) + 0.01 * noise(360).cumsum()), "MS")
    assert_allclose(np.log(Auto().fit(y).predict([60]) / y.iloc[-1]), 0.6, atol=0.12)


def test_intervals_cover_a_slope_that_wanders():
    inside = []
    for seed in range(30):
        y = (0.05 * noise(174, seed).cumsum()).cumsum() + noise(174, seed + 100) - 500
        lower, upper = Auto(n_paths=128).fit(y[:150]).predict_interval([24]).iloc[0]
        inside.append(lower < y[-1] < upper)
    assert np.mean(inside) >= 0.75


def weekly(n, seed):
    return dated(np.resize([50, 52, 55, 54, 60, 30, 25], n) * np.exp(0.03 * noise(n, seed)))


@pytest.mark.parametrize(("since", "share"), [(2, 0.05), (6, 0.2), (20, 0.1)])
def test_a_positive_series_stays_positive_after_a_crash(since, share):
    y = weekly(250, since)
    y.iloc[-since:] *= share
    for model in (Auto().fit(y), Auto().fit(y[:200]).update(y, update_params=False)):
        means = model.predict(range(1, 41))
        lower, upper = model.predict_interval(range(1, 41)).to_numpy().T
        assert (means > 0).all()
        assert ((lower <= means) & (means <= upper)).all()


def test_without_a_new_fit_a_season_shrinks_with_its_level():
    y = weekly(574, 0)
    y.iloc[490:] *= 0.2
    model = Auto().fit(y[:490]).update(y[:567], update_params=False)
    assert_allclose(model.predict(7), y[567:], rtol=0.2)


def test_without_a_new_fit_a_positive_series_can_turn_negative():
    y = dated(np.append(np.exp(2 + 0.5 * noise(400)), noise(80, 1) - 15))
    model = Auto().fit(y[:400]).update(y, update_params=False)
    assert model.predict([1, 5]).max() < -10


def test_without_a_new_fit_a_season_that_changes_is_followed():
    pattern = 4 * noise(12, 5)
    y = dated(np.append(np.tile(pattern, 20), np.tile(-pattern, 16)) + noise(432), "MS")
    model = Auto().fit(y[:240]).update(y[:420], update_params=False)
    assert np.abs(model.predict(12) + pattern).mean() < 0.3 * np.abs(pattern).mean()


@pytest.mark.parametrize("months_ago", [5, 10, 14])
def test_a_lockdown_is_not_replayed(months_ago):
    truth = dated(80 + 12 * np.cos(np.arange(120) * np.pi / 6), "MS")
    y = (truth + 2 * noise(120))[:108]
    y.iloc[-months_ago : 3 - months_ago] *= 0.2
    model = Auto().fit(y)
    assert np.abs(model.predict(12) - truth[108:]).max() < 5
    assert str(y.index[-months_ago].date()) in str(model.summary())


@pytest.mark.parametrize("seed", [0, 7, 31])  # at the last two, such a candidate scores well
def test_no_member_has_its_d_against_a_bound(seed):
    y = 100 + (0.1 + 0.1 * simulate_tvfi(np.linspace(0, 0.6, 500), random_state=seed)).cumsum()
    y.iloc[-14:] -= 15 * 0.85 ** np.arange(14)
    model = Auto().fit(y)
    ranking = model.get_fitted_params()["ranking"]
    members = ranking.query("weight > 0 and memory != 'held'")
    assert len(members) or ranking["failure"].str.contains("stuck").any()
    for d, (low, high) in zip(members["d"], members["d_bounds"], strict=True):
        assert low + 0.005 < d < high - 0.005
    assert model.predict([12]).item() > y.iloc[-1] - 3


def test_a_d_that_is_stuck_is_recorded():
    ranking = Auto().fit(fi(150, d=1.9)).get_fitted_params()["ranking"].set_index("model")
    assert ranking.loc[["FI"], "failure"].str.contains("stuck at a bound").all()


def test_seasonal_intermittent_demand_gets_its_mean_and_its_zeros():
    ratios = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        chances = np.resize([0.1] * 5 + [0.6] * 2, 700)
        model = Auto().fit(dated((rng.random(700) < chances) * rng.gamma(2, 3, 700)))
        ratios.append(model.predict(28).to_numpy() / (6 * chances[:28]))
        zeros = model.predict_proba(7).pmf(0.0).to_numpy().ravel()
        assert_allclose([zeros[:5].mean(), zeros[5:].mean()], [0.9, 0.4], atol=0.2)
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)


def test_zeros_in_long_spells_are_forecast_as_zeros():
    sun = np.sin((np.arange(960) % 24 - 6) * np.pi / 12).clip(0).round(9)
    clouds = np.exp(signal.lfilter([0.15], [1, -0.8], noise(960)))
    night, noon = Auto().fit(dated(sun * clouds, "h")).predict_proba([2, 13]).pmf(0.0).iloc[:, 0]
    assert night > 0.95  # the floor alone gives about a half
    assert noon < 0.01


def test_without_a_new_fit_a_variance_that_starts_to_move_widens_the_intervals():
    sds = []
    for seed in range(8):
        y = pd.Series(noise(400, seed) * np.where(np.arange(400) < 300, 1, 5))
        model = Auto(n_paths=128).fit(y[:300]).update(y, update_params=False)
        sds.append(np.ptp(model.predict_interval([1]).to_numpy()) / (2 * 1.645))
    assert np.mean(sds) == pytest.approx(5, rel=0.25)


@pytest.mark.parametrize("y", [[0, 2, 0, 0, 1], [0, 0, 4, 0, 0, 0, 1, 0, 0, 3, 0, 0]])
def test_a_short_series_with_zeros_keeps_its_floor(y):
    assert quantiles(Auto().fit(np.array(y, dtype=float))).min() == 0


def test_the_summary_is_narrow_and_says_what_was_found():
    y = dated(np.exp(0.01 * np.arange(240) + 0.2 * np.sin(np.arange(240) * np.pi / 6)), "MS")
    summary = Auto().fit(y * np.exp(0.02 * noise(240))).summary()
    lines = str(summary).splitlines()
    assert max(map(len, lines)) <= 100
    assert summary.statistics["transform"].startswith("log")
    assert "drift" in summary.statistics["trend"]
    assert "season of 12 steps, in the mean" in summary.statistics
    assert summary.shown["weight"].sum() == pytest.approx(1, abs=0.04)
    assert len(summary.shown) <= 9 < len(summary.parameters)
    assert {"d_bounds", "order", "innovations"} <= set(summary.parameters)


def test_short_series_are_widened_for_the_error_of_their_estimates():
    variances = [Auto(n_paths=128).fit(fi(50, 0.4, seed)).predict_var([1]) for seed in range(40)]
    assert 1.05 < np.mean(variances) < 1.25  # without the widening it is 0.92


def test_an_event_that_was_left_out_is_not_tested_and_can_be_corrected():
    y = 100 + fi(400)
    y[392:397] += 3
    outage = (y.index >= 392) & (y.index < 397)
    model = Auto().fit(y.mask(outage, 0.0))
    assert model.summary().diagnostics["p_value"].min() > 0.01
    before = quantiles(model)
    assert_allclose(quantiles(model.update(y[outage] / 100, update_params=False)), before)
    model.update(y[outage], update_params=False)
    assert_allclose(model.predict([1, 2]), Auto().fit(y).predict([1, 2]), atol=0.1)
