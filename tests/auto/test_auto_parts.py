"""Auto's parts, each against a direct computation."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import twin
from helpers import fi, quantiles, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from sktime_tvfi import AutoTVFIForecaster
from sktime_tvfi._auto.approximate import ApproximateFitter
from sktime_tvfi._auto.candidates import CANDIDATES, Autoregression
from sktime_tvfi._auto.combination import DiscountedLosses, EqualWeights, at_steps
from sktime_tvfi._auto.ensemble import Ensemble
from sktime_tvfi._auto.events import past_events
from sktime_tvfi._auto.exponential_weights import ExponentialWeights
from sktime_tvfi._auto.forms import Hints
from sktime_tvfi._auto.hurdle import Hurdle, is_intermittent
from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.outcomes import Outcomes
from sktime_tvfi._auto.preprocessing import Preprocessor
from sktime_tvfi._auto.reduction import forward_selection
from sktime_tvfi._auto.rolling import FilterPass, rolling_quantiles
from sktime_tvfi._auto.selection import select
from sktime_tvfi._auto.settings import DEFAULT_SETTINGS, Settings
from sktime_tvfi._auto.smoothing import Gains
from sktime_tvfi._autoregression import Window, damped
from sktime_tvfi._covariates import TIME_UNITS, Covariates, Outlook
from sktime_tvfi._filter.innovations import BalancedShocks
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.predictor import independent_paths
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.variance import Garch
from sktime_tvfi.forecasting import _auto

HORIZONS = np.array([1, 3, 40])
NOISE = np.random.default_rng(0).normal(size=3000)


def counting(n):
    return Covariates(np.empty((n, 0)), np.tile(np.arange(1.0 * n)[:, None], TIME_UNITS))


def rolling(model, y, targets):
    run = FilterPass.of(model, y, counting(len(y)), horizon=HORIZONS[-1])
    adjustment = Preprocessor().along(counting(len(y)))
    return rolling_quantiles(Member(model, Preprocessor()), run, adjustment, targets, HORIZONS)


@pytest.mark.parametrize("gaps", [0.0, 0.1])
@pytest.mark.parametrize("dynamics", [{}, {"alpha": 0.2, "beta": 0.95}])
def test_rolling_forecasts_are_the_twins_from_each_origin(dynamics, gaps):
    values = {"d0": 0.3, "sigma": 1.5, "ar": (0.4,), "ma": (-0.2,)} | dynamics
    y = with_gaps(fi(150), gaps).to_numpy()
    targets = np.flatnonzero(~np.isnan(y))[[60, -1]]
    found = rolling(Model(Spec(moving=bool(dynamics)), Parameters(**values)), y, targets)
    for row, target in enumerate(targets):
        for column, horizon in enumerate(HORIZONS):
            known = np.append(y[: target + 1 - horizon], np.full(horizon, np.nan))
            # Sums of the impulse response leave out what later values tell of a gap.
            error = 0.02 * values["sigma"] if gaps and horizon > 1 and not dynamics else 1e-7
            expected = twin.run(known, **values).mean[-1]
            assert found[row, column].mean() == pytest.approx(expected, abs=error)


def test_rolling_widths_are_those_of_simulated_paths():
    model = Model(Spec(variance=Garch), Parameters(0.4, variance=Garch(0.15, 0.83)))
    y = model.filter.generate(NOISE[:300])
    y[249] += 8  # a calm variance would not do
    found = np.diagonal(rolling(model, y, 249 + HORIZONS)).T
    state = model.states(y, counting(300), np.array([250]), None)
    paths = model.draws(
        state, HORIZONS, counting(3)[:, None], BalancedShocks(40, 4096, 0)(model.shock)
    )
    widths = [np.abs(d - d.mean(axis=1, keepdims=True)).mean(axis=1) for d in (found, paths[:, 0])]
    assert_allclose(*widths, rtol=0.1)


def test_the_loss_is_the_crps_of_the_draws():
    draws = np.sort(NOISE[:16])
    direct = np.abs(draws - 0.7).mean() - np.abs(draws[:, None] - draws).mean() / 2
    assert Outcomes.of(draws, np.array(0.7)).loss == pytest.approx(direct)


def rule(losses, **changes):
    settings = replace(DEFAULT_SETTINGS, negligible_weight=0.0, **changes)
    zeros = np.zeros(losses.shape)
    first = DiscountedLosses(losses, zeros[0], np.array([100.0]))
    return ExponentialWeights(
        length=500,
        observations=500,
        horizons=HORIZONS,
        typical_losses=np.ones(3),
        penalties=zeros,
        log_priors=zeros,
        first=first,
        settings=settings,
    )


def test_weights_follow_each_horizons_own_losses():
    losses = np.array([[1.0, 1.0, 1.3], [1.1, 1.0, 1.0]])
    weights = rule(losses, horizon_pooling=0.0, learning_rate=10.0).weights_for(losses, HORIZONS)
    rates = 10 * HORIZONS**-DEFAULT_SETTINGS.rate_fall_with_horizon
    assert_allclose(weights, special.softmax(-rates * np.log(losses), axis=0))
    pooled = rule(losses, horizon_pooling=1.0).weights_for(losses, HORIZONS)
    assert (pooled[1] > pooled[0]).all()


def test_steps_between_horizons_are_interpolated_and_later_ones_held():
    found = at_steps(np.array([0.0, 2.0, 5.0]), np.array([1, 4, 16]), np.array([1, 2, 8, 99]))
    assert_allclose(found, [0, 1, 3.5, 5])


def test_chosen_members_inherit_the_weight_of_those_like_them():
    places = np.array([0.0, 0.1, 0.2, 5.0, 5.1])
    distances = np.abs(places[:, None] - places)[..., None]
    weights = np.array([[0.3], [0.2], [0.1], [0.15], [0.25]])
    inherited = forward_selection(np.log(weights), distances, required=[0], count=2)
    assert list(inherited) == [0, 4]
    assert_allclose(np.exp(list(inherited.values())), [[0.6], [0.4]])


def test_quantiles_are_averaged_and_not_paths():
    """White noise and a random walk share few shocks, so their mean path would be too narrow."""
    members = tuple(Member(Model(Spec(), Parameters(d)), Preprocessor()) for d in (0.0, 1.0))
    ensemble = Ensemble(members, rule(np.ones((2, 3)), estimation_error=0.0), ranking=[])
    state = ensemble.states(np.zeros(5), counting(5), np.array([5]), None)
    outlook = Outlook(np.array([16]), counting(1)[:, None], np.zeros(5), counting(5))
    forecast = ensemble.forecast(state, outlook, 2048, 0)[0]
    assert np.sqrt(forecast.var()) == pytest.approx((1 + 4) / 2, rel=0.01)


def test_smoothing_gains_give_holts_method():
    level_gain, slope_gain = 0.4, 0.3
    level = slope = 0.0
    expected = []
    for value in NOISE[:50].cumsum():
        expected.append(level + slope)
        error = value - expected[-1]
        level = expected[-1] + level_gain * error
        slope = slope + level_gain * slope_gain * error
    parameters = Gains(level_gain, slope_gain).parameters(1.0)
    trace, _ = Model(Spec(), parameters).filter.run(NOISE[:50].cumsum())
    assert_allclose(trace.mean, expected, atol=1e-10)


def test_a_drift_has_the_textbook_variance():
    """A random walk whose drift comes from n changes errs by h (1 + h / n).

    Its gain would fall as values come, and ours is held. That adds (h / n)^2 / 3, or 2% here.
    """
    fitter = ApproximateFitter((1 + NOISE[:400]).cumsum(), counting(400))
    psi = fitter.local_trend()[0].filter.impulse_response(100)
    assert np.sum(psi**2) / (100 * psi[1] ** 2) == pytest.approx(1 + 100 / 400, rel=0.03)


def test_windows_of_lags_recover_their_coefficients():
    ar = np.zeros(12)
    ar[[0, 3, 7, 11]] = [0.3, 0.15, 0.15, 0.15]
    y = Model(Spec(), Parameters(0.2, ar=tuple(ar))).filter.generate(NOISE)
    fitter = ApproximateFitter(y, counting(3000))
    model = fitter.autoregression(0.2, [Window(1, 1), Window(4, 12, stride=4)])
    assert_allclose(model.parameters.ar, ar, atol=0.03)


def test_explosive_lags_are_damped():
    assert np.abs(np.roots(np.append(1, -damped(np.array([0.9, 0.3]))))).max() < 1
    assert_array_equal(damped(np.array([1.2, -0.5])), [1.2, -0.5])


def test_only_rare_events_that_have_passed_are_left_out():
    x = NOISE[:200].copy()
    x[90:93] -= 30
    assert_array_equal(past_events(x, DEFAULT_SETTINGS).steps, [90, 91, 92])
    assert not len(past_events(x[:94], DEFAULT_SETTINGS).steps)  # it may yet be a new level
    for start in (10, 40, 150):  # floods, which recede
        x[start : start + 6] += 30 * 0.7 ** np.arange(6)
    assert not len(past_events(x, DEFAULT_SETTINGS).steps)
    assert not len(past_events(NOISE[:200] + 30 * (np.arange(200) > 99), DEFAULT_SETTINGS).steps)


def test_a_hurdle_keeps_the_mean_and_finds_the_chance():
    rng = np.random.default_rng(0)
    chances = np.resize([0.1, 0.4], 4000)
    y = (rng.random(4000) < chances) * rng.exponential(5, 4000)
    hurdle = Hurdle.fit(y, 5 * chances)
    found, amounts = hurdle.law(np.array([[0.5], [2.0]]), hurdle.first_record[None], 1000)
    assert_allclose(found * amounts.mean(axis=-1), [[0.5], [2.0]])
    assert_allclose(found[:, 0], [0.1, 0.4], atol=0.04)
    assert is_intermittent(y, DEFAULT_SETTINGS)
    assert not is_intermittent(np.sin(np.arange(480) * np.pi / 12).clip(0), DEFAULT_SETTINGS)


def test_nothing_depends_on_a_candidates_name():
    y = fi(300).to_numpy()
    renamed = [replace(each, name=str(i)) for i, each in enumerate(CANDIDATES)]
    usual, other = (
        select(y, counting(300), Hints([]), candidates=c) for c in (CANDIDATES, renamed)
    )
    assert [row["score"] for row in usual.ranking] == [row["score"] for row in other.ranking]
    with pytest.raises(ValueError, match="drift needs d = 1"):
        Autoregression(name="drifting", d=0.4, windows=(Window(1, 1),), drift=True)


def test_a_saved_auto_carries_the_settings_that_its_forecasts_depend_on(monkeypatch):
    """Every setting is changed, so one that forecasts read and that is not saved would show."""
    changed = {"scored_horizons": (1, 4, 15)}
    for name, value in vars(DEFAULT_SETTINGS).items():
        if type(value) in (int, float):
            changed[name] = type(value)(1.5 * value)
    monkeypatch.setattr(
        _auto, "select", lambda *a, **k: select(*a, **k, settings=Settings(**changed))
    )
    y = fi(330)
    y[300:] += 60
    model = AutoTVFIForecaster().fit(y[:290]).update(y, update_params=False)
    assert_array_equal(quantiles(pickle.loads(pickle.dumps(model))), quantiles(model))


def test_members_that_disagree_on_the_level_tie_the_steps_of_a_path_together():
    """The average lies 0.8 from either, so the steps share a variance of 0.8^2 / 2 beside 1."""
    noise = Model(Spec(d0=0.0), Parameters(0.0))
    members = tuple(Member(replace(noise, mean=mean), Preprocessor()) for mean in (-0.8, 0.8))
    ensemble = Ensemble(members, EqualWeights(2), ranking=[])
    y = np.zeros(30)  # too short for a correction of the long run
    state = ensemble.states(y, counting(30), np.array([30]), None)
    outlook = Outlook(np.array([1, 9]), counting(2)[:, None], y, counting(30))
    paths = independent_paths(ensemble, state, outlook, 20_000, 0)
    shared = 0.32 * (1 + 1 / 30) + 1 / 30  # with the error of the leader's mean
    assert np.corrcoef(paths)[0, 1] == pytest.approx(shared / (1 + shared), abs=0.02)
