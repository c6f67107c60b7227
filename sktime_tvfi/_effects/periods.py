"""The calendar's terms for weeks, months and quarters, each of which is the sum of its days."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import YEARS
from sktime_tvfi._effects.holidays import Rule, first_days, months_and_days, weekdays_of

WORKING_DAYS = 5  # from Monday
_DAYS_IN_MONTH = 365.25 / 12
# Each column weighs the counts of the seven weekdays, and is 0 for a whole week.
_WORKING_CONTRAST = np.array([[2.0, 2, 2, 2, 2, -5, -5]]) / 7  # 1 if a working day replaces another
_WEEKDAY_CONTRASTS = np.eye(7) - 1 / 7


class Span(NamedTuple):
    """The days that a step covers."""

    length: int
    in_months: bool  # or else in days
    before: int = 0  # of those, how many lie before the step's label

    def days(self, clock: Floats) -> tuple[Integers, Integers]:
        """Return every day of some steps, and the step of each."""
        if self.in_months:
            months = np.rint(12 * clock[:, YEARS]).astype(np.int64) - self.before
            starts = first_days(months)
            lengths = first_days(months + self.length) - starts
        else:
            starts = months_and_days(clock)[1] - self.before
            lengths = np.full(len(starts), self.length)
        steps = np.repeat(np.arange(len(starts)), lengths)
        into_step = np.arange(len(steps)) - (np.cumsum(lengths) - lengths)[steps]
        return starts[steps] + into_step, steps


@dataclass(frozen=True, eq=False)
class Periods:
    """Counts of days in each step. A rule counts its days, and those from Monday to Friday."""

    span: Span
    rules: tuple[Rule, ...] = ()
    has_length: bool = False  # the log of the days
    has_weekdays: bool = False  # how many are working days, and how many are each weekday
    days_off: tuple[int, ...] = ()  # public holidays, of which those on working days are counted

    @property
    def group_sizes(self) -> list[int]:
        """The terms of each kind, which share a prior variance."""
        sizes = [len(self.rules), len(self.rules), int(self.has_length)]
        sizes += [len(_WORKING_CONTRAST), len(_WEEKDAY_CONTRASTS)] * self.has_weekdays
        sizes.append(int(bool(self.days_off)))
        return [size for size in sizes if size]

    def design(self, clock: Floats) -> Floats:
        """Return the terms in the order of their groups, along a new first axis."""
        shape = clock.shape[:-1]
        days, steps = self.span.days(clock.reshape(-1, clock.shape[-1]))
        count = int(np.prod(shape))
        weekdays = weekdays_of(days)
        is_working = weekdays < WORKING_DAYS

        def counted(is_marked: Booleans) -> Floats:
            return np.bincount(steps[is_marked], minlength=count).astype(float)

        keys = {family: family.keys(days) for family in {rule.family for rule in self.rules}}
        marks = [keys[rule.family] == rule.key for rule in self.rules]
        rows = [counted(marked) for marked in marks]
        rows += [counted(marked & is_working) for marked in marks]
        if self.has_length:
            usual = self.span.length * _DAYS_IN_MONTH
            rows.append(np.log(np.bincount(steps, minlength=count) / usual))
        if self.has_weekdays:
            counts = np.bincount(7 * steps + weekdays, minlength=7 * count).reshape(count, 7)
            rows += list(np.vstack([_WORKING_CONTRAST, _WEEKDAY_CONTRASTS]) @ counts.T)
        if self.days_off:
            rows.append(counted(np.isin(days, self.days_off) & is_working))
        return np.reshape(rows, (len(rows), *shape))

    def design_of_rule(self, number: int, clock: Floats) -> Floats:
        """Return the same, with 0 but for one rule's terms."""
        design = self.design(clock)
        is_own = np.isin(np.arange(len(design)), [number, len(self.rules) + number])
        design[~is_own] = 0.0
        return design

    def is_holiday(self, clock: Floats) -> Booleans:
        """Say which steps a holiday makes harder to forecast. A month is too long for that."""
        if self.span.in_months:
            return np.zeros(clock.shape[:-1], dtype=bool)
        return np.asarray(self.design(clock)[: len(self.rules)].any(axis=0))
