"""The calendar in days, and in weeks, months and quarters, which are sums of days."""

import numpy as np
import pandas as pd
import pytest
from helpers import ar1, quantiles
from numpy.testing import assert_allclose

from sktime_tvfi import AutoTVFIForecaster

EASTERS = pd.date_range("1990", "2030", freq=pd.offsets.Easter())


def is_on(days, *dates):
    return days.strftime("%m-%d").isin(dates)


def noisy(level, seed, sd=1.0):
    return level + ar1(np.random.default_rng(seed), len(level), 0.3, sd)


def errors(level, seed, steps, sd=1.0, **options):
    """Return a fit on all but the last steps, and its errors on their true level."""
    model = AutoTVFIForecaster(**options).fit(noisy(level, seed, sd)[:-steps])
    return model, model.predict(range(1, steps + 1)) - level[-steps:]


@pytest.mark.parametrize(("hour", "zone"), [(12, None), (23, "America/New_York")])
def test_the_hour_of_daily_timestamps_changes_nothing(hour, zone):
    days = pd.date_range("2019-04-01", "2022-04-28")
    y = noisy(pd.Series(70.0 - 25 * is_on(days, "01-01", "05-01", "12-25"), days), seed=0)
    expected = quantiles(AutoTVFIForecaster().fit(y), [2, 3, 4])
    assert_allclose(expected[:, 1], [70, 45, 70], atol=2)
    stamped = y.set_axis((days + pd.Timedelta(hours=hour)).tz_localize(zone))
    assert_allclose(quantiles(AutoTVFIForecaster().fit(stamped), [2, 3, 4]), expected, atol=0.1)


@pytest.mark.parametrize("mid_month", [0, 12])
def test_a_peak_at_each_months_end_is_no_holiday_and_comes_once(mid_month, any_seed):
    days = pd.date_range("2015-06-01", "2020-03-02")
    level = pd.Series(50.0 + 25 * days.is_month_end + mid_month * (days.day == 15), days)
    model, error = errors(level, any_seed, 6)
    assert error.abs().max() < 3
    assert (model.get_fitted_params()["holidays"]["effect"].abs() < 3).all()


def test_a_shop_that_has_grown_still_closes_on_its_holidays(any_seed):
    days = pd.date_range("2016-01-01", "2021-12-26")
    level = pd.Series(np.linspace(100, 500, len(days)), days)
    is_open = ~(is_on(days, "01-01", "05-01", "08-15", "12-25") | days.isin(EASTERS))
    y = level * is_open * np.exp(0.04 * np.random.default_rng(any_seed).normal(size=len(days)))
    forecast = AutoTVFIForecaster().fit(y[:-4]).predict([2, 3, 4])
    assert_allclose(forecast, [500, 0, 500], atol=25)


def weekly(daily, dated_by):
    sums = daily.groupby(daily.index.to_period("W")).sum()
    if dated_by == "period":
        return sums
    return sums.set_axis(sums.index.start_time + pd.Timedelta(days=dated_by))


@pytest.mark.parametrize("dated_by", [0, 6, "period"], ids=["first day", "last day", "period"])
def test_the_weeks_of_christmas_and_of_good_friday_keep_their_height(dated_by, any_seed):
    days = pd.date_range("2008-01-07", "2019-04-28")  # whole weeks
    good_friday = days.isin(EASTERS - pd.Timedelta(days=2))
    level = weekly(pd.Series(20.0 + 50 * is_on(days, "12-24") - 30 * good_friday, days), dated_by)
    model, error = errors(level, any_seed, 21, sd=2)
    assert error.abs().max() < 5
    effects = model.get_fitted_params()["holidays"]["effect"]
    assert effects["24 December"] == pytest.approx(50, abs=2)


@pytest.mark.parametrize("freq", ["MS", "ME", "QS"])
def test_easter_moves_between_march_and_april(freq, any_seed):
    days = pd.date_range("1991-01-01", "2017-12-31")  # it fell on 27 March 2016 and 16 April 2017
    level = 200 + pd.Series(30.0 * days.isin(EASTERS), days).resample(freq).sum()
    model, error = errors(level, any_seed, len(level["2016":]), sd=1.5)
    assert error.abs().max() < 4
    assert model.get_fitted_params()["holidays"]["effect"].max() == pytest.approx(30, abs=2)


@pytest.mark.parametrize(
    ("by_weekday", "freq"),
    [([8, 8, 8, 8, 8, 0, 0], "MS"), ([3, 3, 3, 3, 6, 15, 0], "ME"), ([8, 8, 8, 8, 8, 0, 0], "QE")],
)
def test_totals_follow_the_weekdays_in_them(by_weekday, freq, any_seed):
    days = pd.date_range("1998-01-01", "2020-12-31")
    level = pd.Series(np.take(by_weekday, days.day_of_week) * 1.0, days).resample(freq).sum()
    steps = len(level["2019":])
    model, error = errors(level, any_seed, steps)
    assert "working days" in model.summary().statistics
    assert error.abs().max() < 2
    assert errors(level, any_seed, steps, holidays=False)[1].abs().max() > 4


@pytest.mark.parametrize("freq", ["W", "MS", "QS"])
def test_a_season_is_seldom_taken_for_the_calendar(freq, any_seed):
    dates = pd.date_range("2004", "2013", freq=freq)
    level = pd.Series(90 + 15 * np.sin(2 * np.pi * dates.day_of_year / 365.25), dates)
    found = 0
    for seed in range(8):
        summary = AutoTVFIForecaster().fit(noisy(level, [any_seed, seed])).summary()
        found += len(summary.holidays) > 0 or any("length" in key for key in summary.statistics)
    assert found <= 1
