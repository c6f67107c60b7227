"""Seasons on a calendar: those seen too little, the day of the month, sharp ones and holidays."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import BOTH, fi, no_warning
from numpy.testing import assert_allclose

from sktime_tvfi import AutoTVFIForecaster, FIForecaster
from sktime_tvfi._covariates import MONTHS, STEPS
from sktime_tvfi._index.history import History
from sktime_tvfi._seasonal.fit import fit_season
from sktime_tvfi._seasonal.search import find_cycles
from sktime_tvfi.exceptions import SeasonWarning

ALL = [*BOTH, AutoTVFIForecaster]


def noisy(truth, index, sd=1.0):
    return pd.Series(np.asarray(truth) + np.random.default_rng(3).normal(0, sd, len(index)), index)


def forecast_errors(model, truth, index, ahead, X=None):
    model = model.clone().fit(noisy(truth, index).iloc[:-ahead], X)
    return (model.predict(range(1, ahead + 1), X) - np.asarray(truth)[-ahead:]).abs()


def season_of(y, X=None):
    history = History.of(y, X)
    arrays = history.arrays()
    cycles = find_cycles(*arrays, history.timeline.seasonal_clock.cycles())
    return fit_season(*arrays, cycles, asked=False)


@pytest.mark.parametrize(("weeks", "is_found"), [(75, False), (101, False), (104, True)])
def test_a_year_must_have_repeated(weeks, is_found):
    index = pd.date_range("2021-01-03", periods=weeks, freq="W")
    season = season_of(noisy(8 * np.sin(2 * np.pi * index.day_of_year / 365), index))
    assert bool(season.cycles) == is_found


@pytest.mark.parametrize("model", [AutoTVFIForecaster(), FIForecaster(sp=[7, 30.44])], ids=str)
def test_the_first_the_fifteenth_and_the_last_of_the_month_are_followed(model):
    days = pd.date_range("2022-10-10", "2024-04-05")  # a leap day is forecast
    truth = 20 * (days.day == 1) - 15 * (days.day == 15) + 25 * days.is_month_end
    assert forecast_errors(model, truth + 5 * (days.day_of_week == 2), days, 70).max() < 2


def test_the_last_working_day_of_the_month_is_followed():
    days = pd.bdate_range("2022-01-03", periods=460)
    truth = 20 * days.is_month_end
    assert forecast_errors(FIForecaster(sp=21.74), truth, days, 60).max() < 2


def test_a_missed_day_of_the_month_names_its_sp():
    days = pd.date_range("2022-01-01", periods=500)
    with pytest.warns(SeasonWarning, match=r"sp=30\.44,"):
        FIForecaster().fit(noisy(10 * (days.day == 1), days))


def test_only_the_mean_length_of_a_month_stands_for_the_month():
    days = pd.date_range("2022-01-01", periods=100)
    clock = History.of(noisy(0, days), None).timeline.seasonal_clock
    units = [clock.cycle_of(period).time_unit for period in (30, 30.4, 365.25 / 12, 30.5, 31)]
    assert units == [STEPS, MONTHS, MONTHS, STEPS, STEPS]


def test_three_paydays_are_too_few_for_a_day_of_the_month():
    days = pd.date_range("2022-01-01", periods=100)
    history = History.of(noisy(30 * (days.day == 25), days), None)
    cycles = find_cycles(*history.arrays(), history.timeline.seasonal_clock.cycles())
    assert MONTHS not in [cycle.time_unit for cycle in cycles]


def test_a_month_that_is_not_there_is_not_offered():
    days = pd.date_range("2020-01-01", periods=900)
    history = History.of(noisy(3 * (days.day_of_week > 4), days), None)
    cycles = find_cycles(*history.arrays(), history.timeline.seasonal_clock.cycles())
    assert [cycle.steps for cycle in cycles] == pytest.approx([7, 365.25], abs=0.01)


@pytest.mark.parametrize(
    ("model", "minutes"),
    [(AutoTVFIForecaster(), 15), (FIForecaster(sp=[96, 672]), 15), (FIForecaster(sp=2016), 5)],
    ids=str,
)
def test_sharp_opening_hours_leave_the_weekend_flat(model, minutes):
    week = 7 * 24 * 60 // minutes
    index = pd.date_range("2025-02-03", periods=5 * week, freq=f"{minutes}min")
    truth = 60 * (index.hour.isin(range(9, 18)) & (index.day_of_week < 5))
    errors = forecast_errors(model, truth, index, week)
    assert errors[errors.index.day_of_week > 4].max() < 3


def load_with_holidays():
    hours = pd.date_range("2025-01-06", periods=24 * 52, freq="h")
    is_holiday = np.isin(np.arange(len(hours)) // 24, [3, 14, 25, 36, 43, 51])
    is_working = (hours.day_of_week < 5) & ~is_holiday
    truth = 50 + 30 * is_working * hours.hour.isin(range(7, 19))
    return (
        truth,
        hours,
        pd.DataFrame({"other": fi(len(hours)).values, "off": 1.0 * is_holiday}, hours),
    )


@pytest.mark.parametrize(
    "model", [AutoTVFIForecaster(), *(kind(sp=[24, 168]) for kind in BOTH)], ids=str
)
def test_a_dummy_for_whole_days_moves_the_profile_and_is_saved(model):
    truth, hours, X = load_with_holidays()
    model = model.clone().fit(noisy(truth, hours).iloc[:-24], X)
    holiday = model.predict(range(1, 25), X)
    assert_allclose(holiday, 50, atol=3)
    assert model.predict([13], X.assign(off=0.0)).item() == pytest.approx(80, abs=3)
    assert pickle.loads(pickle.dumps(model)).predict(range(1, 25), X).equals(holiday)


def test_only_a_dummy_that_marks_days_and_changes_them_gets_a_profile():
    truth, hours, X = load_with_holidays()
    X["idle"] = 1.0 * hours.day.isin([5, 19])
    X["hours"] = 1.0 * (np.random.default_rng(0).random(len(hours)) < 0.3)
    y = noisy(truth + 10 * X["hours"] * (hours.hour < 12), hours)
    assert [profile.regressor for profile in season_of(y, X).profiles] == [1]


@pytest.mark.parametrize("kind", ALL)
def test_a_period_that_has_not_repeated_is_warned_of(kind):
    y = fi(110) + 5 * np.sin(2 * np.pi * np.arange(110) / 52)
    with pytest.warns(SeasonWarning, match="1.15 periods of the season sp=52"):
        kind(sp=52).fit(y[:60])
    with no_warning():
        kind(sp=52).fit(y)


@pytest.mark.parametrize(
    "model", [AutoTVFIForecaster(), FIForecaster(), *(kind(sp=12) for kind in BOTH)], ids=str
)
def test_a_part_of_the_year_that_was_never_seen_is_warned_of(model):
    months = pd.date_range("2005-04-01", periods=199, freq="MS")
    y = noisy(np.cos(2 * np.pi * months.month / 12), months)
    with pytest.warns(SeasonWarning, match="same 42% of the season sp=12"):
        model.clone().fit(y.where(months.month.isin(range(4, 11))))


def test_gaps_that_other_years_cover_are_not_warned_of():
    months = pd.date_range("2005-01-01", periods=96, freq="MS")
    y = fi(96).set_axis(months) + 4 * np.cos(2 * np.pi * months.month / 12)
    y.iloc[20:31] = np.nan
    with no_warning():
        AutoTVFIForecaster().fit(y)
        FIForecaster(sp=12).fit(y)


@pytest.mark.parametrize("size", [0, 12])
def test_a_year_is_taken_before_it_has_come_round_twice_if_it_repeats(size):
    dates = pd.date_range("2021", periods=560)
    lull = size * np.exp(-(((dates.day_of_year.to_numpy() - 100) / 25) ** 2))
    with no_warning():
        model = AutoTVFIForecaster().fit(fi(560, 0.4).set_axis(dates) - lull)
    next_lull = model.predict(pd.date_range("2023-04-08", periods=5)).mean()
    assert next_lull == pytest.approx(-size, abs=3)


def test_a_cycle_whose_phase_wanders_is_seldom_taken_for_a_season():
    taken = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        lengths = rng.integers(40, 62, 40)
        y = np.concatenate([np.sin(np.pi * np.arange(k) / k) ** 2 for k in lengths])[:1200]
        values, covariates = History.of(pd.Series(y + 0.15 * rng.normal(size=1200))).arrays()
        taken += bool(find_cycles(values, covariates, []))
    assert taken <= 3


def test_a_usual_period_whose_pattern_drifts_is_found_with_no_dates():
    """The first half's pattern misleads about the second's, but each year tells of the next."""
    found = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        first, last = rng.normal(size=(2, 12))
        patterns = np.append(np.tile(2 * first, 30), np.tile(0.3 * first + 0.7 * last, 30))
        model = AutoTVFIForecaster().fit(patterns + 0.5 * rng.normal(size=720))
        found.append(any(12 in periods for periods in model.get_fitted_params()["ranking"]["sp"]))
    assert sum(found) >= 5  # without the test of a drifting pattern, none is
