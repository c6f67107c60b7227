"""The clock that seasons follow, and the cycles that labels suggest: day, week, month and year."""

import numpy as np
import pandas as pd

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import DAYS, MONTHS, STEPS, TIME_UNITS, YEARS, Cycle
from sktime_tvfi._effects.periods import Span
from sktime_tvfi._index import calendars
from sktime_tvfi._index.calendars import DAY, DAYS_IN_YEAR, Calendar

_DAYS_IN_MONTH = DAYS_IN_YEAR / 12
_SHORTEST_MONTH = 26  # in days, from one month's last working day to the next one's
_FIXED_LENGTH_OFFSETS = (pd.offsets.Week, pd.offsets.Day, pd.offsets.Tick)
# How far a period may lie from a cycle's steps and still stand for it, as a share of them.
_PERIOD_TOLERANCE = 0.001
_MONTH_TOLERANCE = 0.002  # so that 30.4 is the month, while 30 and 30.5 count steps
_HOLIDAY_TOLERANCE = 0.07  # a year of 252 trading days has 261 slots


class SeasonalClock:
    """Reads the clock from the labels of one calendar."""

    def __init__(self, calendar: Calendar, first: pd.Index) -> None:
        freq = calendar.freq
        if isinstance(freq, pd.offsets.BusinessDay) and freq.n == 1:
            days = getattr(freq, "calendar", None) or np.busdaycalendar()
            calendar = calendars.TradingDays("".join(str(int(day)) for day in days.weekmask))
        self.calendar = calendar
        self.first = _as_dates(first)
        self._is_periods = isinstance(first, pd.PeriodIndex)
        self.open_days: Integers = np.arange(7)  # of the week, from Monday
        self.times: Integers = np.zeros(1, dtype=np.int64)  # of a session's bars
        if isinstance(calendar, calendars.TradingDays):
            self.open_days = np.flatnonzero(list(map(int, calendar.weekmask)))
        elif isinstance(calendar, calendars.Sessions):
            self.open_days = calendar.open_days
            self.times = np.unique(calendar.bars % DAY)
        self.step = self._days_in_a_step(first)

    def _days_in_a_step(self, first: pd.Index) -> float:
        """Return the nominal length of a step in open days; NaN if there is none."""
        calendar = self.calendar
        if self.first is None or isinstance(calendar.freq, pd.offsets.BusinessHour):
            return np.nan
        if calendar.has_holidays:
            return 1 / len(self.times)
        if isinstance(calendar, calendars.MonthDays):
            return _DAYS_IN_MONTH / len(calendar.days)
        if isinstance(calendar.freq, pd.offsets.SemiMonthBegin | pd.offsets.SemiMonthEnd):
            return _DAYS_IN_MONTH / 2 * calendar.freq.n

        anchor = self.first if isinstance(first, pd.DatetimeIndex) else first
        following = _as_dates(calendar.labels(anchor, np.array([1, 2])))
        assert following is not None, "labels that follow a time are times"
        days = (following[1] - following[0]) / pd.Timedelta(days=1)
        freq = getattr(first, "freq", None) or calendar.freq
        if days < _SHORTEST_MONTH or isinstance(freq, _FIXED_LENGTH_OFFSETS):
            return days
        return _DAYS_IN_MONTH * round(days / _DAYS_IN_MONTH)

    def cycles(self) -> list[Cycle]:
        """Return the day, the week and the year if they hold two steps, and the month of days."""
        week = len(self.open_days)
        year = DAYS_IN_YEAR * week / 7
        cycles = []
        if self.step <= 1:
            cycles.append(Cycle(DAYS, 1.0, round(1 / self.step, 6)))
            cycles.append(Cycle(DAYS, week, round(week / self.step, 6)))
        if self.step == 1:
            cycles.append(Cycle(MONTHS, self._longest_month, round(year / 12, 6)))
        cycles.append(Cycle(YEARS, 1.0, round(year / self.step, 6)))
        return [cycle for cycle in cycles if cycle.steps >= 2]

    @property
    def week(self) -> Cycle | None:
        """The week, if the labels are days or parts of days."""
        days = len(self.open_days)
        return Cycle(DAYS, days, round(days / self.step, 6)) if self.step <= 1 else None

    @property
    def spans(self) -> tuple[Span, ...]:
        """The days that a week, month or quarter may cover. Its label may be its first or last."""
        if self.step == _DAYS_IN_MONTH:
            return (Span(1, in_months=True),)
        if self.first is None or self.step not in (7, 3 * _DAYS_IN_MONTH):
            return ()
        length = 7 if self.step == 7 else 3
        starts = Span(length, in_months=length == 3)
        if self._is_periods:
            return (starts,)
        if length == 3:
            into_quarter = (self.first.month[0] - 1) % 3
            # A firm's quarters may differ from the calendar's, and are dated by their end or start.
            own = 2 if self.first.day[0] > 1 else 0
            return tuple(starts._replace(before=n) for n in dict.fromkeys([int(into_quarter), own]))
        ends = starts._replace(before=6)
        return (starts, ends) if self.first.day_of_week[0] == 0 else (ends, starts)

    def cycle_of(self, period: float) -> Cycle:
        """Return the natural cycle that a period in steps stands for, or else the period itself."""
        for cycle in self.cycles():
            excess = period / cycle.steps - 1
            if cycle.time_unit == MONTHS:
                if abs(excess) <= _MONTH_TOLERANCE:
                    return cycle
                continue
            shortfall = _PERIOD_TOLERANCE
            if self.calendar.has_holidays and cycle.time_unit == YEARS:
                shortfall = _HOLIDAY_TOLERANCE
            if -shortfall <= excess <= _PERIOD_TOLERANCE or period == round(cycle.steps):
                return cycle
        return Cycle.of_steps(period)

    def read(self, labels: pd.Index, steps: Integers) -> Floats:
        """Return the clock at these labels, which lie at these steps, as (labels, TIME_UNITS)."""
        clock = np.zeros((len(labels), TIME_UNITS))
        clock[:, STEPS] = steps
        dates = _as_dates(labels)
        if dates is None or np.isnan(self.step):
            return clock
        days = calendars.day_numbers(dates)
        clock[:, DAYS] = self._open_days_before(days) + self._share_of_day(dates)
        clock[:, YEARS] = self._years(dates)
        if self.step == 1:
            clock[:, MONTHS] = self._month_days(days, calendars.month_numbers(dates))
        return clock

    def _open_days_before(self, days: Integers) -> Integers:
        weeks, weekdays = calendars.weeks_and_weekdays(days)
        return weeks * len(self.open_days) + np.searchsorted(self.open_days, weekdays)

    def _share_of_day(self, dates: pd.DatetimeIndex) -> Floats:
        """Return the share of the day that has passed, or of its session's bars."""
        times = calendars.times_of_day(dates)
        if not self.calendar.has_holidays:
            return times / DAY
        bars = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return bars / len(self.times)

    def _years(self, dates: pd.DatetimeIndex) -> Floats:
        months = _months(dates)
        months_in_a_step = self.step / _DAYS_IN_MONTH
        whole_months = round(months_in_a_step)
        if whole_months > 0 and abs(months_in_a_step - whole_months) < 1e-9:
            months = np.round(months - _months(self.first) % 1)  # wherever in a month labels lie
        return months / 12

    @property
    def _longest_month(self) -> int:
        """The most open days that a month can have: those of four weeks and three days."""
        return 4 * len(self.open_days) + min(len(self.open_days), 3)

    def _month_days(self, days: Integers, months: Integers) -> Integers:
        """Count open days from each month's start, but give every last one the same phase."""
        today = self._open_days_before(days)
        first = self._open_days_before(calendars.days_in(months, 1))
        last = self._open_days_before(calendars.days_in(months + 1, 1)) - 1
        day_of_month = np.where(today >= last, self._longest_month - 1, today - first)
        return months * self._longest_month + day_of_month


def _as_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return the local time of each label, if labels are times."""
    if isinstance(labels, pd.PeriodIndex):
        # Through seconds, since nanoseconds reach back only to 1677.
        return pd.DatetimeIndex(labels.asfreq("s", how="start").asi8.astype("datetime64[s]"))
    if isinstance(labels, pd.TimedeltaIndex):
        return pd.DatetimeIndex(labels.asi8.astype(f"datetime64[{labels.unit}]"))
    return calendars.local(labels) if isinstance(labels, pd.DatetimeIndex) else None


def _months(dates: pd.DatetimeIndex) -> Floats:
    """Count months since 1970, with the share of each that has passed."""
    months = calendars.month_numbers(dates)
    first = calendars.days_in(months, 1)
    after = calendars.days_in(months + 1, 1)
    days = calendars.day_numbers(dates) + calendars.times_of_day(dates) / DAY
    return months + np.true_divide(days - first, after - first, dtype=float)
