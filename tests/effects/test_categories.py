"""Categories and dummies act by what they mark, whatever they are called."""

import numpy as np
import pandas as pd
import pytest
from helpers import quantiles
from numpy.testing import assert_allclose

from sktime_tvfi import AutoTVFIForecaster, FIForecaster

EFFECTS = np.array([9.0, 0, 0, -3])


def marked(rng, n=500):
    """Return a series, and the codes of four categories, of which the first is rare."""
    codes = np.append(rng.choice(4, n, p=[0.02, 0.38, 0.4, 0.2]), np.arange(4))
    codes[[50, 170, 300, 420]] = 0
    return pd.Series(30 + EFFECTS[codes[:n]] + rng.normal(size=n)), codes


def forecast(kind, y, column):
    X = pd.DataFrame({"event": column})
    return quantiles(kind().fit(y, X), [1, 2, 3, 4], X)


def test_a_rare_first_category_keeps_its_effect(any_seed):
    y, codes = marked(np.random.default_rng(any_seed))
    medians = forecast(AutoTVFIForecaster, y, np.array(list("abcd"))[codes])[:, 1]
    assert_allclose(medians, 30 + EFFECTS, atol=1)  # three standard errors of the rare one


@pytest.mark.parametrize("kind", [AutoTVFIForecaster, FIForecaster])
def test_no_forecast_depends_on_the_names_or_the_order_of_categories(kind):
    y, codes = marked(np.random.default_rng(0))
    names = np.array(["fair", "none", "quiet", "strike"])
    expected = forecast(kind, y, names[codes])
    renamed = np.array(["z", "b", "c", "a"])[codes]
    reordered = pd.Categorical(names[codes], categories=["quiet", "unused", *names[[3, 0, 1]]])
    for column in (renamed, reordered):
        assert_allclose(forecast(kind, y, column), expected, atol=1e-4)


@pytest.mark.parametrize("kind", [AutoTVFIForecaster, FIForecaster])
def test_later_rows_may_have_only_categories_that_look_like_numbers(kind):
    y, codes = marked(np.random.default_rng(0))
    X = pd.DataFrame({"size": np.array(["10", "2.5", "large", "small"])[codes]})
    X.iloc[495:500] = "2.5"
    model = kind().fit(y[:495], X[:495]).update(y[495:], X[495:500], update_params=False)
    assert_allclose(model.predict([1, 2], X[500:502]).diff().iloc[1], -9, atol=1)


@pytest.mark.parametrize("factor", [0.1, 4.0])
def test_the_table_gives_the_step_that_a_dummy_makes_on_the_log_scale(factor, any_seed):
    rng = np.random.default_rng(any_seed)
    X = pd.DataFrame({"promotion": 1.0 * (rng.random(400) < 0.2)})
    y = 50 * factor ** X["promotion"] * np.exp(0.1 * rng.normal(size=400))
    fitted = AutoTVFIForecaster().fit(y, X).get_fitted_params()
    assert fitted["transform"] == "log"
    effect = fitted["regressors"].loc["promotion", "effect"]
    assert effect == pytest.approx(50 * (factor - 1), rel=0.05)
