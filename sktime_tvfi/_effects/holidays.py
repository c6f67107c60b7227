"""Rules that mark one day in each year, and the terms that the calendar gives the regression."""

from dataclasses import dataclass, field, replace
from datetime import MAXYEAR, MINYEAR
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from dateutil.easter import easter

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import DAYS, YEARS, Cycle
from sktime_tvfi._effects.proposals import waves_of
from sktime_tvfi._effects.terms import Wave
from sktime_tvfi._seasonal.phases import phase_numbers

NO_KEY = -1
EASTER_REACH = 62  # days; Carnival is 48 before, and Corpus Christi 60 after
NAMED_REACH = 7  # days before and after a country's holiday
_LAST = 5  # in the place of "nth"
_HARMONICS_OF_A_DAY = 6
_MONTHS = "January February March April May June July August September October November December"
_WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"
_ORDINALS = "first second third fourth fifth last"


def months_and_days(clock: Floats) -> tuple[Integers, Integers]:
    """Return the months and the days since 1970, from a clock that reads dates."""
    elapsed = 12 * clock[..., YEARS] + 1e-9  # midnight must not round down
    months = np.floor(elapsed).astype(np.int64)
    days = first_days(months) + (elapsed - months) * (first_days(months + 1) - first_days(months))
    return months, np.floor(days).astype(np.int64)


def first_days(months: Integers) -> Integers:
    """Return the day on which each month starts."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def weekdays_of(days: Integers) -> Integers:
    """Return 0 for Monday, up to 6."""
    return (days + 3) % 7


def months_of(days: Integers) -> Integers:
    """Return the month of each day."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


@cache
def _easter_sunday(year: int) -> int:
    """Return the day of Western Easter. Python's dates end where any series' do."""
    return int(np.datetime64(easter(min(max(year, MINYEAR), MAXYEAR)), "D").astype(np.int64))


class Family(NamedTuple):
    """A kind of rule. Each day has one key in it, or NO_KEY."""

    kind: str  # "date", "nth", "last", "Easter", "named", or a move such as "Sunday to Monday"
    offset: int = 0  # of an nth or a last weekday: the days after it
    name: str = ""  # of a country's holiday
    days: tuple[int, ...] = ()  # on which that falls, sorted

    def keys(self, days: Integers) -> Integers:
        if self.kind == "named":
            return self._named_keys(days)
        days = days - self.offset
        weekdays = weekdays_of(days)
        months = months_of(days)
        if self.kind == "Easter":
            years, of_days = np.unique(1970 + months // 12, return_inverse=True)
            since = days - np.array([_easter_sunday(year) for year in years.tolist()])[of_days]
            return np.where(np.abs(since) <= EASTER_REACH, since + EASTER_REACH, NO_KEY)
        from_first = days - first_days(months)
        if self.kind == "date":
            return 31 * (months % 12) + from_first
        if self.kind == "nth":
            keys = (6 * (months % 12) + from_first // 7) * 7 + weekdays
            return np.where(from_first < 28, keys, NO_KEY)
        if self.kind == "last":
            keys = (6 * (months % 12) + _LAST) * 7 + weekdays
            return np.where(first_days(months + 1) - days <= 7, keys, NO_KEY)
        # A working day that stands in for a date on the weekend beside it.
        keys = np.where(weekdays == 0, DATE.keys(days - 1), NO_KEY)
        if self.kind == "Saturday to Friday":
            return np.where(weekdays == 4, DATE.keys(days + 1), NO_KEY)
        if self.kind == "Saturday to Monday":
            return np.where(weekdays == 0, DATE.keys(days - 2), NO_KEY)
        return keys

    def _named_keys(self, days: Integers) -> Integers:
        """Count from the nearest day of the holiday, which may last several."""
        own = np.array(self.days)
        later = np.searchsorted(own, days).clip(max=len(own) - 1)
        to_next = days - own[later]
        since_last = days - own[(later - 1).clip(0)]
        since = np.where(np.abs(since_last) <= np.abs(to_next), since_last, to_next)
        return np.where(np.abs(since) <= NAMED_REACH, since + NAMED_REACH, NO_KEY)


DATE = Family("date")
EASTER = Family("Easter")


class Rule(NamedTuple):
    """One day of the year."""

    family: Family
    key: int

    def __str__(self) -> str:
        kind, offset, name, _ = self.family
        if kind == "named":
            return _days_from(name, self.key - NAMED_REACH)
        if kind == "Easter":
            return _days_from("Easter Sunday", self.key - EASTER_REACH)
        if kind in ("nth", "last"):
            month, nth = divmod(self.key // 7, 6)
            weekday = _WEEKDAYS.split()[self.key % 7]
            name = f"the {_ORDINALS.split()[nth]} {weekday} of {_MONTHS.split()[month]}"
            return _days_from(name, offset)
        date = f"{self.key % 31 + 1} {_MONTHS.split()[self.key // 31]}"
        if kind == "date":
            return date
        weekend, _, working_day = kind.split()
        return f"the {working_day} for {date} on a {weekend}"


def after_easter(days: int) -> Rule:
    """Return the rule for so many days after Easter Sunday."""
    return Rule(EASTER, EASTER_REACH + days)


def _days_from(name: str, days: int) -> str:
    if days == 0:
        return name
    count = "1 day" if abs(days) == 1 else f"{abs(days)} days"
    return f"{count} {'after' if days > 0 else 'before'} {name}"


def marking_rules(rules: tuple[Rule, ...], days: Integers) -> Integers:
    """Return the first of the rules that marks each day, or NO_KEY."""
    distinct, of_days = np.unique(days, return_inverse=True)
    keys = {family: family.keys(distinct) for family in {rule.family for rule in rules}}
    marks = np.full(len(distinct), NO_KEY)
    for number, rule in reversed(list(enumerate(rules))):
        marks[keys[rule.family] == rule.key] = number
    return marks[of_days].reshape(days.shape)


@dataclass(frozen=True, eq=False)
class Holidays:
    """Days on which a series departs from its week.

    Each rule has a shift of the whole day, and a move towards the week's day of rest. So a holiday
    on a Sunday can do nothing, and one on a Monday can lose its rush hours. A third term moves with
    the series' level, so that a shop which closes loses all that it has grown to. Within a day, all
    rules also share some waves.
    """

    rules: tuple[Rule, ...]
    week: Cycle
    # For each step of the week: the day of rest at that time, less the step itself.
    to_rest: Floats = field(default_factory=lambda: np.empty(0))
    levels: Floats = field(default_factory=lambda: np.empty((2, 0)))  # some years, and the level

    def shaped_by(self, values: Floats, clock: Floats) -> Self:
        """Take the shape of the week, and the level, from the observed values."""
        deviations = values - values.mean()
        levels = _yearly_levels(deviations, clock[:, YEARS])
        steps = round(self.week.steps)
        if steps % self.week.period:
            return replace(self, to_rest=np.zeros(steps), levels=levels)
        phases = phase_numbers(self.week, clock)
        profile = np.bincount(phases, deviations, steps) / np.bincount(phases, None, steps).clip(1)
        by_day = profile.reshape(round(self.week.period), -1)
        rest = np.abs(by_day - np.median(by_day, axis=0)).sum(axis=1).argmax()
        return replace(self, to_rest=(by_day[rest] - by_day).ravel(), levels=levels)

    @property
    def waves(self) -> list[Wave]:
        day = Cycle(DAYS, 1.0, self.week.steps / self.week.period)
        return waves_of(day, range(1, _HARMONICS_OF_A_DAY + 1))

    @property
    def group_sizes(self) -> list[int]:
        """The terms of each kind, which share a prior variance."""
        count = len(self.rules)
        sizes = (count, count, len(self.waves), count if self.levels.size else 0)
        return [size for size in sizes if size]

    def marks(self, clock: Floats) -> Integers:
        return marking_rules(self.rules, months_and_days(clock)[1])

    def is_holiday(self, clock: Floats) -> Booleans:
        return np.asarray(self.marks(clock) != NO_KEY)

    def design_of_rule(self, number: int, clock: Floats) -> Floats:
        """Return the design, with 0 but on one rule's days."""
        return self.design(clock) * (self.marks(clock) == number)

    def design(self, clock: Floats) -> Floats:
        """Return the shifts, moves to rest, waves and moves with the level, on a new first axis."""
        marks = self.marks(clock)
        count = len(self.rules)
        design = np.zeros((sum(self.group_sizes), marks.size))
        steps = np.flatnonzero(marks != NO_KEY)
        rules = marks.ravel()[steps]
        marked_clock = clock.reshape(marks.size, -1)[steps]
        design[rules, steps] = 1.0
        design[count + rules, steps] = self.to_rest[phase_numbers(self.week, marked_clock)]
        for row, wave in enumerate(self.waves, start=2 * count):
            design[row, steps] = wave.at(marked_clock)
        if self.levels.size:
            design[rules - count, steps] = np.interp(marked_clock[:, YEARS], *self.levels)
        return design.reshape(-1, *marks.shape)


def _yearly_levels(values: Floats, years: Floats) -> Floats:
    """Return the middle and the median of each whole year up to the end, and of one more."""
    years_back = (years[-1] - years).astype(int)
    whole = [back for back in np.unique(years_back)[::-1] if years[-1] - back - 1 > years[0] - 0.1]
    if len(whole) < 2:
        return np.empty((2, 0))
    middles = years[-1] - np.array(whole) - 0.5
    levels = np.array([middles, [np.median(values[years_back == back]) for back in whole]])
    return np.column_stack([levels, 2 * levels[:, -1] - levels[:, -2]])  # the last change goes on
