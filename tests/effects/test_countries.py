"""A country's holidays, from the holidays package."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ar1, fi, quantiles
from numpy.testing import assert_allclose, assert_array_equal

from sktime_tvfi import AutoTVFIForecaster

pytest.importorskip("holidays")

# The fifth day of the fifth lunar month, and the fifteenth of the eighth.
DRAGON_BOATS = ["2018-06-18", "2019-06-07", "2020-06-25", "2021-06-14", "2022-06-03", "2023-06-22"]
MID_AUTUMNS = [
    *("2009-10-03", "2010-09-22", "2011-09-12", "2012-09-30", "2013-09-19", "2014-09-08"),
    *("2015-09-27", "2016-09-15", "2017-10-04", "2018-09-24", "2019-09-13", "2020-10-01"),
    "2021-09-21",
]


def daily(first, last, effects):
    level = pd.Series(80.0, pd.date_range(first, last))
    for dates, effect in effects:
        level[pd.to_datetime(dates)] += effect
    return level


def noisy(level, seed):
    return level + ar1(np.random.default_rng(seed), len(level), 0.4, 1.5)


@pytest.fixture(scope="module")
def china(any_seed):
    eves = pd.to_datetime(DRAGON_BOATS) - pd.Timedelta(days=3)
    level = daily("2018-01-01", "2023-06-30", [(DRAGON_BOATS, -30), (eves, 20)])
    return AutoTVFIForecaster(n_paths=64, holidays="CN").fit(noisy(level, any_seed)[:-20]), level[
        -20:
    ]


def test_a_lunar_holiday_and_a_day_before_it_are_forecast_and_named(china):
    model, future = china
    assert_allclose(model.predict(future.index), future, atol=4)
    effects = model.get_fitted_params()["holidays"]["effect"]
    names = ["Dragon Boat Festival", "3 days before Dragon Boat Festival"]
    assert_allclose(effects[names], [-30, 20], atol=4)


def test_a_saved_forecaster_has_the_dates_of_30_years_and_needs_no_package(china, monkeypatch):
    model, _ = china
    fh = [12, (pd.Timestamp("2050-06-23") - model.cutoff[0]).days]
    saved = pickle.dumps(model)
    monkeypatch.setitem(sys.modules, "holidays", None)
    opened = pickle.loads(saved)
    assert_array_equal(quantiles(opened, fh[:1]), quantiles(model, fh[:1]))
    usual, festival = opened.predict([fh[1] - 1, fh[1]])
    assert festival < usual - 15
    with pytest.raises(ImportError, match=r"holidays='CN'.*pip install"):
        opened.update(pd.Series(80.0, [pd.Timestamp("2023-06-11")]))


@pytest.mark.parametrize("freq", ["W", "MS"])
def test_weeks_and_months_count_a_lunar_holiday(freq, any_seed):
    days = daily("2009-01-01", "2021-10-31", [(MID_AUTUMNS, -40)])
    level = 500 + (days - 80).resample(freq).sum()
    model = AutoTVFIForecaster(holidays="CN").fit(noisy(level, any_seed)[:"2019-12-31"])
    future = level["2020":]
    assert_allclose(model.predict(future.index), future, atol=4)


@pytest.mark.parametrize("code", ["DE-BY", ("de", "BY")])
def test_a_subdivision_adds_its_own_holidays(code):
    corpus_christi = ["2019-06-20", "2020-06-11", "2021-06-03", "2022-06-16"]
    y = noisy(daily("2019-01-01", "2022-12-01", [(corpus_christi, -30)]), seed=0)

    def strongest(code):
        table = AutoTVFIForecaster(holidays=code).fit(y).get_fitted_params()["holidays"]
        return table["effect"].idxmin()

    assert strongest(code) == "Corpus Christi"
    assert strongest("DE") == "60 days after Easter Sunday"


@pytest.mark.parametrize(
    ("code", "freq", "error", "message"),
    [
        ("Atlantis", "D", ValueError, "names no country"),
        ("DE-XX", "D", ValueError, r"unknown subdivision.*'BY'"),
        ("DE", "YS", ValueError, "indexed by dates"),
        (49, "D", TypeError, "True, False or a code"),
    ],
)
def test_a_wrong_argument_is_refused(code, freq, error, message):
    y = fi(60).set_axis(pd.date_range("1960", periods=60, freq=freq))
    with pytest.raises(error, match=message):
        AutoTVFIForecaster(holidays=code).fit(y)


def test_only_a_country_needs_the_package(monkeypatch):
    y = fi(60).set_axis(pd.date_range("2020", periods=60))
    monkeypatch.setitem(sys.modules, "holidays", None)
    AutoTVFIForecaster().fit(y)
    with pytest.raises(ImportError, match=r"pip install.*holidays"):
        AutoTVFIForecaster(holidays="JP").fit(y)
