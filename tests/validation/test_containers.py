"""Rarer containers give the forecasts of plain ones, and a wrong one is named."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import fi, panel
from numpy.testing import assert_allclose

from sktime_tvfi import FIForecaster

MODEL = FIForecaster(d=0.3, sp=1)
DAYS = pd.date_range("2020", periods=60)
Y = fi(60).set_axis(DAYS)
X = fi(62, seed=1).to_frame("x")
PANEL = panel(index=DAYS)


def forecast(y):
    """The values are the last column: polars has the labels before them."""
    return np.column_stack([np.asarray(MODEL.clone().fit(y).predict([1, 2]))])[:, -1]


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        (Y.set_axis(DAYS.date), Y),
        (PANEL.rename(pd.Timestamp.date, level="time"), PANEL),
        (np.ma.masked_greater(Y.to_numpy(), 1), Y.mask(Y > 1).to_numpy()),
        (pl.Series("y", Y.to_numpy()), Y),
        (pl.LazyFrame({"y": Y.to_numpy()}), Y),
    ],
    ids=["dates", "a panel of dates", "masked", "polars series", "lazy polars"],
)
def test_a_rarer_container(given, plain):
    assert_allclose(forecast(given), forecast(plain))


def test_an_update_may_come_in_another_time_zone():
    y = Y.tz_localize("Europe/Rome")
    found = MODEL.clone().fit(y[:50]).update(y[50:].tz_convert("UTC")).predict([1])
    pd.testing.assert_series_equal(found, MODEL.clone().fit(y).predict([1]), check_freq=False)


def test_an_array_of_regressors_may_run_on_past_y():
    y = fi(60) + 3 * X["x"][:60]
    found = MODEL.clone().fit(y, X.to_numpy()).predict([1, 2], X[60:].to_numpy())
    assert_allclose(found, MODEL.clone().fit(y, X).predict([1, 2], X))


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"day": DAYS.astype(str), "y": Y.to_numpy()}),
        PANEL.reset_index().astype({"time": str}),
        pl.DataFrame({"day": list(DAYS.astype(str)), "y": Y.to_numpy()}),
        pl.DataFrame({"day": DAYS.to_numpy(), "y": Y.to_numpy()}),
    ],
    ids=["text", "a long table", "polars text", "polars dates"],
)
def test_the_fix_for_a_column_of_dates_works(table):
    with pytest.raises((TypeError, ValueError), match="holds dates") as caught:
        MODEL.clone().fit(table)
    names = {"y": table, "pd": pd}
    exec(str(caught.value).splitlines()[-1].strip(), names)
    found = MODEL.clone().fit(names["y"]).predict_var([1])
    assert_allclose(found, MODEL.clone().fit(PANEL if "site" in table else Y).predict_var([1]))
    assert found.index.get_level_values(-1)[0] == pd.Timestamp("2020-03-01")


@pytest.mark.parametrize(
    ("fitted_on", "news", "message"),
    [
        (Y, PANEL, "several series, but the forecaster was fitted on one"),
        (PANEL, Y, "must have the index levels"),
        (PANEL, PANEL.loc[["a"]].assign(z=1.0), "no values for .'b', 'z'.. A new series needs"),
        (Y, np.ones((3, 2)), "1 series with 1 columns, not 1 with 2"),
        (Y, Y[:2].set_axis([DAYS[0], pd.NaT]), "missing index value, in row 1"),
    ],
)
def test_an_update_of_other_series_is_an_error(fitted_on, news, message):
    with pytest.raises(ValueError, match=message):
        MODEL.clone().fit(fitted_on).update(news)


@pytest.mark.parametrize(
    ("y", "regressors", "kind", "message"),
    [
        ({"y": [1, 2, 3]}, None, TypeError, "not one of sktime's containers"),
        (Y[:0], None, ValueError, "y is empty"),
        (Y, np.ones((59, 1)), ValueError, r"60 rows and 1 columns, not the shape \(59, 1\)"),
    ],
)
def test_a_fit_on_the_wrong_thing_is_an_error(y, regressors, kind, message):
    with pytest.raises(kind, match=message):
        MODEL.clone().fit(y, regressors)
