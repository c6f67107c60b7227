"""How labels map to steps, and steps back to labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sktime_tvfi._limits import MAX_LENGTH, check_limit
from sktime_tvfi._types import Integers

OFF_GRID = np.iinfo(np.int64).min
# A longer run of absent trading days is a gap in the data rather than a holiday.
LONGEST_CLOSURE = 9
# An index with fewer labels than this share of its grid is not a regular one with gaps.
_SPARSEST = 0.02
_WORKING_WEEK = "1111100"


@dataclass(frozen=True)
class Calendar:
    """A grid of labels.

    ==========  ===========================================================================
    kind        step
    ==========  ===========================================================================
    "even"      an int: of integers or periods; or a Timedelta: of elapsed time
    "clock"     a Timedelta of local time, so days stay days across a clock change
    "months"    an int: of months, each label near the same day
    "weeks"     an int: of weeks, each label near the same weekday
    "offset"    a pandas offset
    "trading"   a numpy weekmask; holidays are not steps
    ==========  ===========================================================================
    """

    kind: str
    step: Any

    def positions(self, index: pd.Index) -> Integers:
        """Count the steps from the first label of a sorted index to each; OFF_GRID if none fits."""
        if self.kind == "trading":
            days = _days(index)
            strides = np.busday_count(days[:-1], days[1:], weekmask=self.step)
            counted = np.append(0, np.where(strides > LONGEST_CLOSURE + 1, strides, 1).cumsum())
            new_day = np.append(True, days[1:] > days[:-1])
            return np.where(np.is_busday(days, weekmask=self.step) & new_day, counted, OFF_GRID)
        if self.kind == "offset":
            second = index[0] + self.step
            check_limit(
                "The span of the index", (index[-1] - index[0]) / (second - index[0]), 10**8
            )
            found = pd.date_range(index[0], index[-1], freq=self.step).get_indexer(index)
            return np.where((found >= 0) & (found[0] == 0), found, OFF_GRID)
        if self.kind in ("months", "weeks"):
            days = (_days(index) - _days(index[:1])).astype(float)
            length, slack = (365.2425 / 12, 5.0) if self.kind == "months" else (7.0, 2.0)
            strides = np.round(np.diff(days) / (length * self.step)).astype(np.int64)
            near = np.abs(np.diff(days) - strides * length * self.step) <= slack
            counted = np.append(0, strides.cumsum())
            return np.where(np.append(True, near & (strides > 0)), counted, OFF_GRID)
        ticks = _ticks(_local(index) if self.kind == "clock" else index)
        step = self.step
        if isinstance(step, pd.Timedelta):
            step = step // pd.Timedelta(1, index.unit)
        counted, remainder = np.divmod(ticks - ticks[0], step)
        return np.where(remainder == 0, counted, OFF_GRID)

    def steps_to(self, anchor: pd.Index, labels: pd.Index) -> Integers:
        """Count the steps from the anchor, an index of one label, to sorted later labels.

        Nobody knows which days between the labels are holidays, so each trading day counts.
        """
        if self.kind != "trading":
            return self.positions(anchor.append(labels))[1:]
        days = _days(labels)
        counted = np.busday_count(_days(anchor), days, weekmask=self.step)
        return np.where(np.is_busday(days, weekmask=self.step), counted, OFF_GRID)

    def labels(self, anchor: pd.Index, steps: Integers) -> pd.Index:
        """Return the labels that lie these sorted numbers of steps after the anchor."""
        first = anchor[0]
        if isinstance(anchor, pd.PeriodIndex):
            labels = pd.PeriodIndex.from_ordinals(
                first.ordinal + steps * self.step, freq=anchor.freq
            )
        elif self.kind == "even":
            elapsed = isinstance(self.step, pd.Timedelta)
            step = self.step.as_unit(anchor.unit).to_timedelta64() if elapsed else self.step
            labels = pd.Index(steps * step) + first
        elif self.kind == "offset":
            labels = pd.date_range(first, periods=steps[-1] + 1, freq=self.step, unit=anchor.unit)
            labels = labels[steps[0] :] if len(steps) > steps[-1] - steps[0] else labels[steps]
        else:
            labels = self._local_labels(_local(anchor), steps).as_unit(anchor.unit)
            summer = np.ones(len(labels), dtype=bool)
            labels = labels.tz_localize(anchor.tz, ambiguous=summer, nonexistent="shift_forward")
        return labels.rename(anchor.name)

    def _local_labels(self, anchor: pd.DatetimeIndex, steps: Integers) -> pd.DatetimeIndex:
        if self.kind == "months":
            return pd.DatetimeIndex(
                [anchor[0] + pd.DateOffset(months=int(k) * self.step) for k in steps]
            )
        if self.kind == "clock":
            elapsed = steps * self.step.as_unit(anchor.unit).to_timedelta64()
        elif self.kind == "weeks":
            elapsed = steps * np.timedelta64(7 * self.step, "D")
        else:
            elapsed = np.busday_offset(_days(anchor), steps, weekmask=self.step) - _days(anchor)
        return pd.DatetimeIndex(anchor.to_numpy() + elapsed)

    @property
    def freq(self) -> pd.offsets.BaseOffset | None:
        """The pandas frequency of future dates, where there is one."""
        if self.kind == "trading":
            usual = self.step == _WORKING_WEEK
            return pd.offsets.BDay() if usual else pd.offsets.CDay(weekmask=self.step)
        if self.kind == "clock" and self.step % pd.Timedelta(days=1) == pd.Timedelta(0):
            return pd.offsets.Day(self.step.days)
        if isinstance(self.step, pd.Timedelta):
            return pd.tseries.frequencies.to_offset(self.step)
        return self.step if self.kind == "offset" else None


def infer_calendar(index: pd.Index, name: str = "y") -> tuple[Calendar, Integers]:
    """Find the grid of a sorted, unique index, and each label's position on it."""
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return Calendar("offset", index.freq), np.arange(len(index))
    for calendar in _candidates(index):
        positions = calendar.positions(index)
        if positions.min() >= 0 and len(index) >= _SPARSEST * positions[-1]:
            check_limit(f"The length of {name}, gaps included,", positions[-1] + 1, MAX_LENGTH)
            return calendar, positions
    strides = np.diff(_ticks(index))
    odd = index[1 + np.argmax(strides != np.sort(strides)[(len(strides) - 1) // 2])]
    raise ValueError(
        f"The labels of {name} follow no regular spacing, even allowing for gaps; the first "
        f"uneven step ends at {odd}. Resample {name} to a regular frequency, or count its rows "
        f"as consecutive with {name}.reset_index(drop=True)."
    )


def _candidates(index: pd.Index) -> Iterator[Calendar]:
    """Yield the grids that an index could lie on, the likeliest first."""
    if isinstance(index, pd.RangeIndex):
        yield Calendar("even", abs(index.step))
    elif not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        alone = index.freq.n if isinstance(index, pd.PeriodIndex) else 1
        yield Calendar("even", _common_step(_ticks(index)) or alone)
    elif len(index) == 1:
        yield Calendar("even", pd.Timedelta(days=1))
    elif isinstance(index, pd.TimedeltaIndex):
        yield Calendar("even", pd.Timedelta(_common_step(index.asi8), index.unit))
    else:
        yield from _date_candidates(index)


def _date_candidates(index: pd.DatetimeIndex) -> Iterator[Calendar]:
    local, days = _local(index), _days(index).astype(np.int64)
    elapsed = pd.Timedelta(_common_step(index.asi8), index.unit)
    on_clock = pd.Timedelta(_common_step(local.asi8), index.unit)
    shortest = np.diff(days).min()
    if shortest == 1:
        yield from _trading_candidates(local, days)
    exact_weeks = on_clock % pd.Timedelta(weeks=1) == pd.Timedelta(0) and on_clock.days == shortest
    if shortest >= 26 and not (exact_weeks and len(index) > 2):
        months = _common_step(local.to_numpy().astype("datetime64[M]").astype(np.int64)) or 1
        yield from (Calendar("offset", offset) for offset in _month_offsets(local[0], months))
        if on_clock.days != shortest or local.day.nunique() == 1:
            yield Calendar("months", months)
    if on_clock > elapsed or on_clock == elapsed >= pd.Timedelta(days=1):
        finest = Calendar("clock", on_clock)
    else:
        finest = Calendar("even", elapsed)
    if np.ptp(np.diff(finest.positions(index))) > 0:
        if len(index) > 2 and (inferred := pd.infer_freq(index)):
            yield Calendar("offset", pd.tseries.frequencies.to_offset(inferred))
        if shortest >= 13 and local.day.nunique() <= 5:
            yield Calendar("offset", pd.offsets.SemiMonthBegin())
            yield Calendar("offset", pd.offsets.SemiMonthEnd())
        if shortest >= 5 and np.median(np.diff(days)) == 7 and not exact_weeks:
            yield Calendar("weeks", 1)
    yield finest


def _trading_candidates(local: pd.DatetimeIndex, days: Integers) -> Iterator[Calendar]:
    used = np.bincount(local.dayofweek, minlength=7) > 0
    span = days[-1] - days[0]
    if span >= 28 and 3 <= used.sum() < 7:
        yield Calendar("trading", "".join(str(int(day)) for day in used))
    elif not used[5:].any() and local[0].dayofweek + span > 6:
        yield Calendar("trading", _WORKING_WEEK)


def _month_offsets(first: pd.Timestamp, months: int) -> list[pd.offsets.BaseOffset]:
    o, offsets = pd.offsets, []
    if months % 12 == 0:
        kinds = (o.YearBegin, o.YearEnd, o.BYearBegin, o.BYearEnd)
        offsets = [kind(months // 12, month=first.month) for kind in kinds]
    elif months % 3 == 0:
        kinds = (o.QuarterBegin, o.QuarterEnd, o.BQuarterBegin, o.BQuarterEnd)
        offsets = [kind(months // 3, startingMonth=first.month) for kind in kinds]
    else:
        offsets = [kind(months) for kind in (o.MonthBegin, o.MonthEnd, o.BMonthBegin, o.BMonthEnd)]
    return [offset for offset in offsets if offset.is_on_offset(first)]


def _common_step(ticks: Integers) -> int:
    return int(np.gcd.reduce(np.diff(ticks)))


def _ticks(index: pd.Index) -> Integers:
    timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
    return index.asi8 if timed else index.to_numpy(dtype=np.int64)


def _local(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return index if index.tz is None else index.tz_localize(None)


def _days(index: pd.DatetimeIndex) -> Any:
    return _local(index).to_numpy().astype("datetime64[D]")
