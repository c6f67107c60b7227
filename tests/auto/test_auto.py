"""What AutoTVFIForecaster chooses where the truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import twin
from helpers import fi, no_warning, quantiles
from numpy.testing import assert_allclose
from scipy import stats

from sktime_tvfi import AutoTVFIForecaster, simulate_tvfi
from sktime_tvfi._auto.approximate import ApproximateFitter
from sktime_tvfi._auto.transform import log_transform

NOISE = np.random.default_rng(0).standard_normal(1200)


def auto(y, X=None):
    with no_warning():
        return AutoTVFIForecaster().fit(pd.Series(y), X)


def test_a_random_walk():
    walk = 500 + NOISE.cumsum()
    model = auto(walk)
    assert_allclose(model.predict([1, 25]), walk[-1], atol=1.5)
    assert_allclose(model.predict_var([1, 25])[0], [1, 25], rtol=0.15)


@pytest.mark.parametrize("n", [60, 1200])
def test_a_trend(n):
    model = auto(0.5 * np.arange(n) + NOISE[:n])
    assert model.get_fitted_params()["mean"] == "trend"
    assert_allclose(model.predict([1, 20]), 0.5 * (n - 1 + np.array([1, 20])), atol=1.2)


def test_an_exact_line_is_continued():
    assert_allclose(auto(3.0 * np.arange(200)).predict([1, 10]), [600, 627], rtol=1e-6)


def test_anti_persistent_noise():
    y = fi(1200, d=-0.4)
    model = auto(y)
    assert model.get_fitted_params()["d"] == pytest.approx(-0.4, abs=0.1)
    assert model.predict([1]).iloc[0] == pytest.approx(
        -twin.weights(-0.4, 1200)[0] @ y[::-1], abs=0.15
    )
    assert model.predict_var([1]).iloc[0, 0] == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("y", "choice", "value"),
    [
        (simulate_tvfi(np.repeat([-0.2, 0.5, -0.2], 500), random_state=0), "memory", "moving"),
        (fi(1200), "model", "FI"),
        (fi(1200), "innovations", "normal"),
        (fi(1200), "period", 0),
        (np.random.default_rng(0).exponential(size=600) - 5, "innovations", "empirical"),
        (
            twin.simulate(1200, 0, d0=0.2, sigma=1.0, garch_alpha=0.2, garch_beta=0.75),
            "variance",
            "garch",
        ),
        (fi(1200) + 2 * np.resize(NOISE[:7], 1200), "period", 7),
        (np.exp(fi(1200, d=0.45, sigma=0.6)), "transform", "log"),
    ],
)
def test_choices(y, choice, value):
    assert auto(y).get_fitted_params()[choice] == value


def test_a_damped_cycle_is_forecast_as_by_the_true_model():
    truth = {"d0": 0.2, "sigma": 1.0, "ar": (0.6, -0.7)}
    y = twin.simulate(1200, 0, **truth)
    expected = twin.run(np.append(y, [np.nan] * 3), **truth).mean[-3:]
    assert_allclose(auto(y).predict(3), expected, atol=0.35)  # a quarter of the forecast's sd


def test_the_ranking_shows_the_candidates_and_does_not_pass_d_off_as_the_series():
    model = auto(fi(400))
    ranking = model.get_fitted_params()["ranking"]
    assert len(ranking) > 5
    assert ranking["score"].is_monotonic_increasing
    assert ranking["weight"].sum() == pytest.approx(1)
    assert "not the series' d" in " ".join(str(model.summary()).split())


def test_weights_go_on_learning_after_the_fit():
    model = auto(NOISE[:400])

    def on_unit_roots():
        return model.get_fitted_params()["ranking"].query("d == 1")["weight"].sum()

    assert on_unit_roots() < 0.5
    model.update(
        pd.Series(np.append(NOISE[:400], 3 * NOISE[400:700].cumsum())), update_params=False
    )
    assert on_unit_roots() > 0.75  # at the far horizons, few outcomes have come yet


def test_a_long_run_of_updates_equals_short_ones():
    y = fi(5000)
    at_once, in_parts = auto(y[:200]).update(y, update_params=False), auto(y[:200])
    for stop in (1500, 3000, 5000):
        in_parts.update(y[:stop], update_params=False).predict([1])
    assert_allclose(quantiles(at_once), quantiles(in_parts), atol=1e-12)


def test_a_forecast_in_sample_is_the_one_that_was_made_then():
    y = fi(400)
    then = auto(y[:300]).update(y[:380], update_params=False).predict([1])
    now = auto(y[:300]).update(y, update_params=False).predict([-19])
    assert_allclose(now, then, atol=1e-3)


@pytest.mark.parametrize("d", [-0.4, 0.0, 0.4])
@pytest.mark.parametrize("since", [1, 3, 40])
def test_a_level_shift_after_the_fit_does_not_run_away(d, since):
    y = fi(400 + since, d) + 100 * (np.arange(400 + since) >= 400)
    model = auto(y[:400]).update(y, update_params=False)
    found = quantiles(model, [1, 3, 12])
    assert found.min() > min(100 * d, 0) - 5  # with d below 0, part of a rise is taken back
    assert found.max() < 110
    if since > 10:
        assert_allclose(model.predict([1, 12]), 100, atol=3)


@pytest.mark.parametrize("seed", range(60))
def test_sparse_gappy_and_short_series_get_a_forecast_near_the_data(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([5, 12, 30, 90, 400, 1400]))
    y = fi(n, rng.uniform(-0.3, 1.2), seed) + rng.choice([0, 5]) * np.sin(np.arange(n) / 3)
    y = (y, np.exp(y / y.std()), y.round().clip(0))[rng.integers(3)]
    steps = np.arange(n)
    kept = (
        steps % rng.integers(2, 31) == 0,
        rng.random(n) < rng.uniform(0.03, 0.9),
        steps // (n // 5) % 2 == 0,
        steps >= 0,
    )[seed % 4]
    y = y.where(kept).set_axis(pd.date_range("2020", periods=n))
    if y.count() < 3:
        with pytest.raises(ValueError, match="at least 3"):
            AutoTVFIForecaster().fit(y)
        return
    model = AutoTVFIForecaster().fit(y)
    reach = 2 * (y.max() - y.min()) + 1e-9
    assert model.predict([1, 7]).between(y.min() - reach, y.max() + reach).all()
    assert np.isfinite(quantiles(model)).all()


def test_a_candidate_that_fails_is_recorded_and_gets_no_weight(monkeypatch):
    def fail(*arguments, **options):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(ApproximateFitter, "local_trend", fail)
    ranking = auto(fi(400)).get_fitted_params()["ranking"].set_index("model")
    assert ranking.loc["HAR", "failure"] == ""
    assert ranking.loc[["local trend"], "failure"].eq("LinAlgError: Singular matrix").all()
    assert ranking.loc[["local trend"], "weight"].eq(0).all()


def test_regressors_even_a_trend():
    X = pd.DataFrame({"x": NOISE[:603], "time": np.arange(603.0)})
    model = auto(5 * X["x"][:600] + 0.1 * X["time"][:600] + fi(600, 0.2, seed=1), X)
    assert_allclose(model.predict([1, 3], X), (5 * X["x"] + 0.1 * X["time"])[[600, 602]], atol=1)


def test_units_do_not_matter():
    y = np.exp(fi(500, sigma=0.5))
    assert_allclose(auto(1e-9 * y).predict([1, 6]) * 1e9, auto(y).predict([1, 6]), rtol=1e-7)


def test_non_negative_data_get_non_negative_skewed_forecasts():
    levels, found = [0.1, 0.5, 0.9], []
    for seed in range(10):  # one sample's own quantile can be off by 0.1
        noise = np.random.default_rng(seed).standard_normal(1200)
        forecast = auto(np.abs(noise)).predict_proba([1, 12])
        assert (forecast.ppf(1e-6) >= 0).all(axis=None)
        found.append(forecast.quantile(levels))
    assert_allclose(np.mean(found, axis=0), [stats.halfnorm.ppf(levels)] * 2, atol=0.06)


def test_transforms_invert_below_and_above_their_ceiling():
    y = np.exp(NOISE)
    values = np.array([0.0, 0.3, y.max(), 100 * y.max()])
    log = log_transform(y, np.zeros((len(y), 4)))
    for transform in (log, replace(log, name="sqrt")):  # old files hold roots
        ceiling = np.array(transform.ceiling)
        assert_allclose(transform.inverse(transform.forward(values), ceiling), values)


@pytest.mark.parametrize("leading_gaps", [True, False])
def test_earlier_values_shift_neither_the_trend_nor_what_was_learned(leading_gaps):
    y = pd.Series(0.5 * np.arange(400) + NOISE[:400])
    model = auto(y.mask(y.index < 30) if leading_gaps else y[30:])
    before = model.predict([1, 12]), model.get_fitted_params()["ranking"]["weight"]
    model.update(y[:30], update_params=False)
    assert_allclose(model.predict([1, 12]), before[0], atol=0.1)
    assert_allclose(model.get_fitted_params()["ranking"]["weight"], before[1])
    assert "observations: 400" in str(model.summary())


def test_the_path_of_d_names_the_member_that_it_belongs_to():
    params = auto(NOISE[:300].cumsum()).get_fitted_params()
    assert repr(params["model"]) in params["d_path"].attrs["note"]
