"""Reading a calendar from labels. A step is what the owner would call the next observation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_tvfi._base.limits import MAX_LENGTH, check_limit
from sktime_tvfi._base.types import Booleans, Integers
from sktime_tvfi._index import calendars
from sktime_tvfi._index.calendars import DAY, Calendar, day_numbers, local, month_numbers, ticks
from sktime_tvfi._index.misread import advice_on_misreading

# An index with fewer labels than this share of its grid is not a regular one with gaps.
_SPARSEST = 0.02
_MOST_DAYS_A_MONTH = 10  # more fixed days than this are daily data with gaps
# The fewest days between labels of each kind. Weekends and holidays shorten the usual distance.
_SHORTEST_MONTH = 26
_SHORTEST_HALF_MONTH = 13
_SHORTEST_WEEK = 5
# The days that it takes to see which weekdays are open. Intraday bars show it sooner.
_DAYS_TO_SEE_WEEK = 28
_DAYS_TO_SEE_SESSIONS = 14


class Spacing(NamedTuple):
    """An index on a calendar."""

    calendar: Calendar
    positions: Integers  # the step of each label, from 0
    strays: Integers  # the rows whose labels are not slots

    @property
    def filled(self) -> float:
        """The share of the steps that have a label."""
        return len(self.positions) / (float(self.positions[-1]) + 1)


def most_strays(rows: int) -> int:
    """Return how many of these rows can be strays: 2%, or 3, but never over a tenth."""
    return min(rows // 10, max(3, rows // 50))


def lay_out(calendar: Calendar, index: pd.Index, first: int = 0) -> Spacing:
    """Put a sorted index on a calendar.

    Parameters
    ----------
    calendar : Calendar
        The slots that the labels are expected in.
    index : pd.Index of (rows,)
        Sorted, unique labels.
    first : int
        The rows before this one are strays, and it is not.
    """
    slots = calendar.locate(index[first:])
    strides = np.append(np.ones(first, dtype=np.int64), calendar.strides(index[first:], slots))
    strays = np.append(np.arange(first), first + np.flatnonzero(~slots.exact))
    return Spacing(calendar, np.append(0, strides.cumsum()), strays)


def infer_spacing(index: pd.Index, name: str = "y") -> Spacing:
    """Find the calendar of a sorted, unique index."""
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return Spacing(calendars.Offset(index.freq), np.arange(len(index)), np.arange(0))
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        spacing = _of_dates(index)
    else:
        spacing = lay_out(_even(index), index)
    if spacing.filled < _SPARSEST:
        advice = advice_on_misreading(index, name)
        if advice:
            raise ValueError(advice)
        strides = np.diff(ticks(index))
        usual = np.sort(strides)[(len(strides) - 1) // 2]
        odd = index[1 + np.argmax(strides != usual)]
        raise ValueError(
            f"The index of {name} follows no regular spacing, even allowing for gaps; the first "
            f"uneven step ends at {odd}. Resample {name} to a regular frequency, or count its rows "
            f"as consecutive with {name}.reset_index(drop=True)."
        )
    check_limit(f"The length of {name}, gaps included,", spacing.positions[-1] + 1, MAX_LENGTH)
    return spacing


def _even(index: pd.Index) -> Calendar:
    """Return the coarsest even grid that holds every label. One label alone gets a unit step."""
    if isinstance(index, pd.RangeIndex):
        return calendars.Even(abs(index.step))
    step = _common_step(ticks(index))
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        if step == 0:
            return calendars.Even(pd.Timedelta(days=1))
        return calendars.Even(pd.Timedelta(step, index.unit))
    if step == 0 and isinstance(index, pd.PeriodIndex):
        return calendars.Even(index.freq.n)
    return calendars.Even(step or 1)


def _of_dates(index: pd.DatetimeIndex) -> Spacing:
    """Take trading days, a full grid, or the first pattern that explains the grid's gaps."""
    weekmask = _trading_week(day_numbers(index))
    if weekmask is not None:
        return lay_out(calendars.TradingDays(weekmask), index)
    grid = _grid(index)
    if grid.filled == 1 and not isinstance(grid.calendar.freq, pd.offsets.BusinessHour):
        return grid
    for pattern in (_sessions, _month_days, _some_weekdays, _despite_strays):
        spacing = pattern(index, grid)
        if spacing is not None:
            return spacing
    return grid


def _grid(index: pd.DatetimeIndex) -> Spacing:
    """Return the likeliest regular calendar that has a slot for every label."""
    for calendar in _grid_candidates(index):
        spacing = lay_out(calendar, index)
        if not len(spacing.strays):
            break
    return spacing


def _grid_candidates(index: pd.DatetimeIndex) -> Iterator[Calendar]:
    """Yield regular calendars, the likeliest first. The last has a slot for every label."""
    clock = local(index)
    days_apart = np.diff(day_numbers(index))
    shortest = days_apart.min()
    elapsed_step = pd.Timedelta(_common_step(index.asi8), index.unit)
    clock_step = pd.Timedelta(_common_step(clock.asi8), index.unit)
    exact_days = clock_step.days == shortest
    exact_weeks = exact_days and clock_step == pd.Timedelta(weeks=shortest // 7)

    if shortest >= _SHORTEST_MONTH and not (exact_weeks and len(index) > 2):
        months = _common_step(month_numbers(index)) or 1
        for offset in _month_offsets(clock[0], months):
            yield calendars.Offset(offset)
        if not exact_days or clock.day.nunique() == 1:
            yield calendars.Months(months)

    # The two steps differ only across a clock change. Without one, days follow the clock.
    finest = calendars.Even(elapsed_step)
    if clock_step > elapsed_step or clock_step == elapsed_step >= pd.Timedelta(days=1):
        finest = calendars.Clock(clock_step)

    is_uneven = np.ptp(np.diff(finest.locate(index).numbers)) > 0
    if is_uneven:
        inferred = pd.DatetimeIndex(index, freq="infer").freq
        if inferred is not None:
            yield calendars.Offset(inferred)
        # Half months end on five days: the 15th, and the 28th to the 31st.
        if shortest >= _SHORTEST_HALF_MONTH and clock.day.nunique() <= 5:
            yield calendars.Offset(pd.offsets.SemiMonthBegin())
            yield calendars.Offset(pd.offsets.SemiMonthEnd())
        if shortest >= _SHORTEST_WEEK and np.median(days_apart) == 7 and not exact_weeks:
            yield calendars.Weeks(1)
    yield finest


def _month_offsets(first: pd.Timestamp, months: int) -> list[pd.offsets.BaseOffset]:
    """Return pandas' offsets of so many months on which the first label lies."""
    if months % 12 == 0:
        kinds = ["YearBegin", "YearEnd", "BYearBegin", "BYearEnd"]
        options = {"n": months // 12, "month": first.month}
    elif months % 3 == 0:
        kinds = ["QuarterBegin", "QuarterEnd", "BQuarterBegin", "BQuarterEnd"]
        options = {"n": months // 3, "startingMonth": first.month}
    else:
        kinds = ["MonthBegin", "MonthEnd", "BMonthBegin", "BMonthEnd"]
        options = {"n": months}
    offsets = []
    for kind in kinds:
        offset = getattr(pd.offsets, kind)(**options)
        if offset.is_on_offset(first):
            offsets.append(offset)
    return offsets


def _open_weekdays(days: Integers, enough: int) -> Booleans:
    """Say which weekdays have labels as a rule. A span below `enough` shows only weekends."""
    weeks, weekdays = calendars.weeks_and_weekdays(np.unique(days))
    counts = np.bincount(weekdays, minlength=7)
    if days[-1] - days[0] < enough:
        skips_a_weekend = not counts[5:].any() and weeks[0] != weeks[-1]
        if skips_a_weekend:
            return np.arange(7) < 5
        return np.ones(7, dtype=bool)

    # A rare weekday is closed, with strays, only if the usual ones are there in most weeks.
    # Otherwise the data are just sparse.
    usual = counts > counts.max() / 3
    in_most_weeks = counts[usual].mean() >= 0.7 * len(np.unique(weeks))
    others_are_rare = counts[~usual].sum() <= counts.sum() / 10
    if in_most_weeks and others_are_rare:
        return usual
    return counts > 0


def _weekmask(is_open: Booleans) -> str:
    return "".join(str(int(day)) for day in is_open)


def _trading_week(days: Integers) -> str | None:
    """Return the weekmask of daily labels that always skip some weekdays."""
    days_apart = np.diff(days)
    is_daily = 1 in days_apart and np.median(days_apart) <= _SHORTEST_WEEK
    is_intraday = np.sum(days_apart == 0) > most_strays(len(days))
    if not is_daily or is_intraday:
        return None
    is_open = _open_weekdays(days, _DAYS_TO_SEE_WEEK)
    if not 3 <= is_open.sum() < 7:
        return None
    return _weekmask(is_open)


def _some_weekdays(index: pd.DatetimeIndex, grid: Spacing) -> Spacing | None:
    """Read labels such as those of every Monday and Thursday."""
    days = day_numbers(index)
    is_open = _open_weekdays(days, _DAYS_TO_SEE_WEEK)
    if grid.filled > 0.65 or not 2 <= is_open.sum() < 5:  # four days a week fill 0.57 of the grid
        return None
    n_slots = (days[-1] - days[0]) / 7 * is_open.sum()
    if not 0.8 < len(days) / n_slots < 1.3:  # a label a slot, give or take holidays and strays
        return None
    return lay_out(calendars.TradingDays(_weekmask(is_open)), index)


def _month_days(index: pd.DatetimeIndex, grid: Spacing) -> Spacing | None:
    """Read labels on a few fixed days of each month."""
    months = np.unique(month_numbers(index))
    too_dense = grid.filled > 0.5 or len(index) > 2 * _MOST_DAYS_A_MONTH * len(months)
    if too_dense or len(months) < 3:
        return None
    dates = calendars.days_in(months[:, None], np.arange(1, 32))
    shares = np.isin(dates, day_numbers(index)).mean(axis=0)  # of the months, for each day
    # A fixed day is in most months. The 30th stands in for the 31st in 5 of 12, and is not one.
    days = 1 + np.flatnonzero(shares >= max(0.6 * shares.max(), 0.5))
    if not 2 <= len(days) <= _MOST_DAYS_A_MONTH or days[-2] >= 28:  # February would merge two
        return None
    spacing = lay_out(calendars.MonthDays(tuple(days.tolist())), index)
    if len(spacing.strays) > most_strays(len(index)):
        return None
    return spacing


def _sessions(index: pd.DatetimeIndex, grid: Spacing) -> Spacing | None:
    """Read bars that recur at the same local times, if closed hours explain most of the gaps."""
    bars = _recurring_bars(index)
    if not len(bars):
        return None
    calendar = calendars.Sessions(bars)
    spacing = lay_out(calendar, index)
    evenly_spaced = np.ptp(np.diff(bars, append=bars[0] + 7 * DAY)) == 0
    if evenly_spaced or len(spacing.strays) > len(index) / 10:
        return None

    # The slots that a grid around the clock would have, less those of the sessions.
    span = index[-1] - index[0]
    around_the_clock = span / pd.Timedelta(_common_step(bars) or DAY, "ns") + 1
    closed = around_the_clock - calendar.locate(index[[0, -1]]).numbers[1] - 1
    # Holidays and missing bars leave slots empty too. Under a week, gaps could line up by chance,
    # so it takes a night of six hours.
    least_closed = (around_the_clock - len(index)) / 3
    if span.days < 7:
        least_closed = around_the_clock / 4
    if closed < least_closed:
        return None
    return spacing


def _recurring_bars(index: pd.DatetimeIndex) -> Integers:
    """Return the times of the week at which labels recur; none unless days have several."""
    days = day_numbers(index)
    dates = np.unique(days)
    clock = calendars.times_of_day(index)
    times, which_time, counts = np.unique(clock, return_inverse=True, return_counts=True)
    several_a_day = len(index) >= 1.5 * len(dates)
    most_recur = counts[counts > 1].sum() >= len(index) / 2
    if not (several_a_day and most_recur):
        return times[:0]

    # By weekday and time of day: the labels seen, and the dates on which one could have been.
    _, weekday_of_label = calendars.weeks_and_weekdays(days)
    _, weekday_of_date = calendars.weeks_and_weekdays(dates)
    seen = np.zeros((7, len(times)))
    np.add.at(seen, (weekday_of_label, which_time), 1)
    chances = np.bincount(weekday_of_date, minlength=7)[:, None]

    # A weekday can keep its own hours, as when a market opens on Sunday evening.
    hardly_ever = (seen <= 0.1 * chances) & (chances >= 3)
    skipped = hardly_ever & (counts >= len(dates) / 2)
    is_open = _open_weekdays(days, _DAYS_TO_SEE_SESSIONS)
    if not chances[5:].any():  # days of one working week are taken to be followed by a weekend
        is_open[5:] = False
    recurs = counts >= max(2, 0.1 * len(dates))
    is_bar = is_open[:, None] & recurs & ~skipped
    return (np.arange(7)[:, None] * DAY + times)[is_bar]


def _despite_strays(index: pd.DatetimeIndex, grid: Spacing) -> Spacing | None:
    """Read the labels that keep the usual distance from a neighbour, if few of the rest stray."""
    strides = np.diff(local(index).asi8)
    usual = np.sort(strides)[len(strides) // 2]
    tolerance = 0
    if pd.Timedelta(usual, index.unit).days >= _SHORTEST_MONTH:
        tolerance = usual / 8  # months differ by up to 3 days in 28
    is_usual = np.abs(strides - usual) <= tolerance
    core = np.append(is_usual, False) | np.append(False, is_usual)
    if core.all() or core.sum() < len(index) / 2:
        return None
    spacing = lay_out(_grid(index[core]).calendar, index, first=int(core.argmax()))
    # A stray at least halves the grid's step, so a true gain is near 2 or more.
    clearly_better = spacing.filled > 4 / 3 * grid.filled
    if not clearly_better or len(spacing.strays) > most_strays(len(index)):
        return None
    return spacing


def _common_step(counts: Integers) -> int:
    """Return the greatest common divisor of the differences; 0 if there are none."""
    return int(np.gcd.reduce(np.diff(counts)))
