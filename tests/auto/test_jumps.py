"""A jump is no trend, and one odd value may or may not be a new level."""

import numpy as np
import pandas as pd
import pytest
from helpers import ar1

from sktime_tvfi import AutoTVFIForecaster


@pytest.mark.parametrize("age", [1, 4])
@pytest.mark.parametrize(("jump", "n"), [(-60, 400), (25, 800), (-15, 150), (300, 250)])
def test_a_jump_in_a_random_walk_does_not_go_on(jump, n, age, any_seed):
    rng = np.random.default_rng([any_seed, n, age])
    steps = rng.standard_t(6, n)
    steps[-30:] += 0.5 * np.sign(jump)  # a slide before it makes a trend the more tempting
    steps[-age] += jump
    y = pd.Series(steps.cumsum())
    model = AutoTVFIForecaster().fit(y)
    median = model.predict_quantiles([15], alpha=0.5).iloc[0, 0]
    # Even the slide, were it to last, would add only 7.5.
    assert np.sign(jump) * (median - y.iloc[-1]) < 7.5 + 0.1 * abs(jump)


@pytest.mark.parametrize("share", [0.1, 0.5, 2.5])
@pytest.mark.parametrize("arrives", ["in fit", "in update"])
def test_after_one_odd_value_the_interval_holds_the_usual_level(share, arrives, any_seed):
    rng = np.random.default_rng(any_seed)
    months = pd.period_range("2011-01", periods=97, freq="M")
    level = 400 + np.arange(97) + 30 * np.cos(2 * np.pi * months.month.to_numpy() / 12)
    y = pd.Series(level[:96] + ar1(rng, 96, 0.3, 6), months[:96])
    y.iloc[-1] *= share
    model = AutoTVFIForecaster().fit(y if arrives == "in fit" else y[:-3])
    if arrives == "in update":
        model.update(y, update_params=False)
    lower, upper = model.predict_interval([1], coverage=0.9).to_numpy()[0]
    assert lower < level[96] < upper


def test_an_odd_value_that_stays_becomes_the_level(any_seed):
    y = pd.Series(50 + ar1(np.random.default_rng(any_seed), 212, 0.9))
    y[200:] += 40
    model = AutoTVFIForecaster().fit(y[:201]).update(y, update_params=False)
    assert model.predict([1]).iloc[0] == pytest.approx(y.iloc[-1], abs=1.5)
