"""Holidays and the month's length, found from the dates alone, and events that pass."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import fi, quantiles
from numpy.testing import assert_allclose, assert_array_equal
from pandas.tseries import holiday as named

from sktime_tvfi import AutoTVFIForecaster as Auto
from sktime_tvfi._effects.day_search import find_in_days
from sktime_tvfi._effects.fit import excess_variance
from sktime_tvfi._index.history import History

WEEK = np.array([5, 8, 8, 6, 3, -12, -18])
DAYS = pd.date_range("2017-01-01", "2022-12-31")
RULES = {
    "17 May": named.Holiday("", month=5, day=17),
    "2 days before Easter Sunday": named.GoodFriday,
    "the last Monday of May": named.USMemorialDay,
    "the third Monday of February": named.USPresidentsDay,
    "the fourth Thursday of November": named.USThanksgivingDay,
}


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def found_in(y):
    values, covariates = History.of(y).arrays()
    return {str(rule) for rule in find_in_days(values, covariates.clock)}


def marks(index, *rules):
    dates = [date for rule in rules for date in rule.dates(DAYS[0], DAYS[-1])]
    return index.normalize().tz_localize(None).isin(dates)


@pytest.mark.parametrize("index", [DAYS, DAYS[DAYS.day_of_week < 5]], ids=["days", "business days"])
def test_each_kind_of_rule_is_found_sized_and_forecast(index):
    truth = pd.Series(100 + WEEK[index.day_of_week] - 40 * marks(index, *RULES.values()), index)
    y = (truth + 2 * noise(len(index)))[:"2021"]
    model = pickle.loads(pickle.dumps(Auto().fit(y)))
    table = model.get_fitted_params()["holidays"]
    assert_allclose(table.loc[list(RULES), "effect"], -40, atol=4)
    assert "17 May" in str(model.summary())
    assert np.abs(model.predict(len(index) - len(y)) - truth["2022":]).max() < 8


def test_a_date_that_moves_off_the_weekend():
    observed = named.Holiday("", month=7, day=4, observance=named.nearest_workday)
    y = pd.Series(100 + noise(len(DAYS)) - 30 * marks(DAYS, observed), DAYS)
    stand_ins = {"the Friday for 4 July on a Saturday", "the Monday for 4 July on a Sunday"}
    assert found_in(y) >= {"4 July", *stand_ins}


def test_a_holiday_loses_its_working_hours_and_keeps_its_night():
    hours = pd.date_range("2017-12-01", "2019-12-27", freq="3h")
    off = hours.strftime("%m-%d").isin(["12-25", "12-26", "01-01", "05-01"])
    at_work = (hours.day_of_week < 5) & hours.hour.isin(range(7, 19)) & ~off
    truth = pd.Series(50 + 30 * at_work, hours)
    y = (truth + noise(len(hours)))[:"2019-12-22"]
    assert np.abs(Auto().fit(y).predict(32) - truth[len(y) : len(y) + 32]).max() < 5


@pytest.mark.parametrize("kind", ["long memory", "heavy tails", "walk", "first of each month"])
def test_a_series_with_no_holidays_gets_none(kind):
    false = 0
    for seed in range(20):
        values = {
            "long memory": fi(1200, 0.4, seed).to_numpy(),
            "heavy tails": np.random.default_rng(seed).standard_t(2, 1200),
            "walk": noise(1200, seed).cumsum(),
            "first of each month": noise(1200, seed) + 9 * (DAYS[:1200].day == 1),
        }[kind]
        false += bool(found_in(pd.Series(values, DAYS[:1200])))
    assert false <= 1


def test_the_search_can_be_turned_off_and_changes_nothing_where_it_finds_nothing():
    y = pd.Series(100 + WEEK[DAYS.day_of_week] + noise(len(DAYS)), DAYS)[:800]
    assert_array_equal(quantiles(Auto().fit(y)), quantiles(Auto(holidays=False).fit(y)))
    y -= 30 * y.index.strftime("%m-%d").isin(["12-25", "01-01"])
    assert len(Auto().fit(y).get_fitted_params()["holidays"]) >= 2
    assert Auto(holidays=False).fit(y).get_fitted_params()["holidays"].empty


@pytest.mark.parametrize("is_total", [True, False])
def test_a_monthly_total_follows_the_length_of_its_month(is_total):
    months = pd.period_range("2011-01", "2024-02", freq="M")
    rate = 1000 * (1 + 0.1 * np.sin(months.month * np.pi / 6))
    truth = pd.Series(rate * (months.days_in_month if is_total else 1), months)
    model = Auto().fit((truth * (1 + 0.004 * noise(len(months))))[:-1])
    assert model.predict([1]).item() == pytest.approx(truth.iloc[-1], rel=0.01)
    assert ("month's length" in model.summary().statistics) == is_total


def with_dips(last, size=-60.0):
    """Return a level that wanders, with seven dips of two days and then one of `last` days."""
    level = pd.Series(100 + 0.7 * noise(500 + last).cumsum())
    y = level + 2 * noise(500 + last, 1)
    starts = np.array([50, 97, 166, 219, 290, 334, 420])
    y.iloc[[*starts, *(starts + 1)]] += size
    y.iloc[500:] += size
    return y, level.iloc[-1]


@pytest.mark.parametrize("size", [-60.0, 60.0])
@pytest.mark.parametrize("by_update", [False, True])
def test_an_event_like_earlier_ones_lasts_as_they_did_and_a_shift_is_followed(by_update, size):
    def medians(last):
        y, level = with_dips(last, size)
        model = Auto().fit(y[:480] if by_update else y)
        model = pickle.loads(pickle.dumps(model)).update(y, update_params=False)
        return quantiles(model, [1, 4])[:, 1] - level

    assert_allclose(medians(1), [size, 0], atol=8)
    assert_allclose(medians(2), [0, 0], atol=8)
    assert_allclose(medians(10), [size, size], atol=12)


def test_events_that_recur_stay_in_the_tails_and_do_not_cling_to_a_path():
    y, level = with_dips(0)
    model = Auto().fit(y)
    below = model.predict_proba([5]).cdf(level - 30).iloc[0, 0]
    assert below == pytest.approx(14 / 500, abs=0.005)
    dips = model.sample_paths([5, 15], n_paths=5000) < level - 30
    assert abs(dips.T.corr().iloc[0, 1]) < 0.15


@pytest.mark.parametrize(("squares", "degrees"), [(2.0, 5.0), (30.0, 5.0), (38.0, 40.0)])
def test_the_excess_variance_of_holidays_is_a_posterior_mean(squares, degrees):
    def posterior(variance):
        return variance ** (-degrees / 2 - 1) * np.exp(-squares / 2 / variance)

    variances = np.geomspace(1, 1e7, 20_000)
    weights = posterior(variances) * variances  # for a grid that is even in the log
    expected = np.trapezoid(weights * (variances - 1)) / np.trapezoid(weights)
    assert excess_variance(squares, degrees, 1.0) == pytest.approx(expected, rel=1e-3)
