"""What AutoTVFIForecaster chooses where the truth is known."""

import numpy as np
import pandas as pd
import pytest
import twin
from helpers import fi, no_warning
from numpy.testing import assert_allclose
from scipy import stats

from sktime_tvfi import AutoTVFIForecaster, simulate_tvfi
from sktime_tvfi._auto.transform import transforms_for

NOISE = np.random.default_rng(0).standard_normal(1200)


def auto(y, X=None):
    with no_warning():
        return AutoTVFIForecaster().fit(pd.Series(y), X)


def test_a_random_walk():
    walk = 500 + NOISE.cumsum()
    model = auto(walk)
    assert_allclose(model.predict([1, 25]), walk[-1], atol=1.5)
    assert_allclose(model.predict_var([1, 25])[0], [1, 25], rtol=0.3)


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
    assert model.get_fitted_params()["d_bounds"][0] < -0.4
    assert model.predict([1]).iloc[0] == pytest.approx(
        -twin.weights(-0.4, 1200)[0] @ y[::-1], abs=0.15
    )
    assert model.predict_var([1]).iloc[0, 0] == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("y", "choice", "value"),
    [
        (simulate_tvfi(np.repeat([-0.2, 0.5, -0.2], 500), random_state=0), "memory", "moving"),
        (fi(1200), "memory", "constant"),
        (fi(1200), "innovations", "normal"),
        (fi(1200), "period", 0),
        (np.random.default_rng(0).exponential(size=600) - 5, "innovations", "empirical"),
        (
            twin.simulate(1200, 0, d0=0.2, sigma=1.0, garch_alpha=0.2, garch_beta=0.75),
            "variance",
            "garch",
        ),
        (twin.simulate(1200, 0, d0=0.2, sigma=1.0, ar=(0.6, -0.7)), "order", (2, 1)),
        (fi(1200) + 2 * np.resize(NOISE[:7], 1200), "period", 7),
        (np.exp(fi(1200, d=0.45, sigma=0.6)), "transform", "log"),
    ],
)
def test_choices(y, choice, value):
    assert auto(y).get_fitted_params()[choice] == value


def test_the_ranking_shows_the_candidates_and_their_weights():
    model = auto(fi(400))
    ranking = model.get_fitted_params()["ranking"]
    assert len(ranking) > 8
    assert ranking["score"].is_monotonic_increasing
    assert ranking["weight"].sum() == pytest.approx(1)
    assert (ranking["score"][ranking["weight"] > 0] <= 1.02).all()
    assert "garch" in str(model.summary())


def test_regressors_even_a_trend():
    X = pd.DataFrame({"x": NOISE[:603], "time": np.arange(603.0)})
    model = auto(5 * X["x"][:600] + 0.1 * X["time"][:600] + fi(600, 0.2, seed=1), X)
    assert_allclose(model.predict([1, 3], X), (5 * X["x"] + 0.1 * X["time"])[[600, 602]], atol=1)


def test_units_do_not_matter():
    y = np.exp(fi(500, sigma=0.5))
    assert_allclose(auto(1e-9 * y).predict([1, 6]) * 1e9, auto(y).predict([1, 6]), rtol=0.02)


def test_non_negative_data_get_non_negative_skewed_forecasts():
    forecast = auto(np.abs(NOISE)).predict_proba([1, 12])
    assert (forecast.ppf(1e-6) >= 0).all(axis=None)
    assert_allclose(
        forecast.quantile([0.1, 0.5, 0.9]), [stats.halfnorm.ppf([0.1, 0.5, 0.9])] * 2, atol=0.12
    )


def test_transforms_invert_below_and_above_their_ceiling():
    y = np.exp(NOISE)
    values = np.array([0.0, 0.3, y.max(), 100 * y.max()])
    assert [t.name for t in transforms_for(y)] == ["sqrt", "log"]
    for transform in transforms_for(y):
        assert_allclose(transform.back(transform.forward(values)), values)
