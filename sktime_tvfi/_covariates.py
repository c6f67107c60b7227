"""What is known of a step before its value is: the regressors, and the time."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from sktime_tvfi._base.types import Booleans, Floats, Integers

# The units in which a clock tells the time. Days are local, and leave out the times at which a
# calendar is closed. MONTHS counts days too, as if every month had as many as the longest.
# Saved files hold these numbers.
TIME_UNITS = 4
STEPS, DAYS, YEARS, MONTHS = range(TIME_UNITS)


class Cycle(NamedTuple):
    """A seasonal period, such as a week of local days or 12 steps."""

    time_unit: int  # STEPS, DAYS, YEARS or MONTHS
    period: float  # in that unit
    steps: float  # the period in steps, holidays included

    @classmethod
    def of_steps(cls, steps: float) -> "Cycle":
        return cls(STEPS, steps, steps)


@dataclass(frozen=True, eq=False)
class Covariates:
    """Regressors and a clock. Indexing takes steps from both."""

    exog: Floats  # (..., regressors)
    clock: Floats  # (..., TIME_UNITS)
    # (...,): a measure of the step's own variance, which only the steps after it may read.
    realized: Floats | None = None
    # (...,): what a seasonal adjustment has divided the regressors by.
    divisors: Floats | None = None

    def __getitem__(self, steps: Any) -> Self:
        realized = None if self.realized is None else self.realized[steps]
        divisors = None if self.divisors is None else self.divisors[steps]
        return type(self)(self.exog[steps], self.clock[steps], realized, divisors)

    def with_rows(self, rows: Any, other: Self) -> Self:
        """Return a copy in which these steps have the other's regressors and clock."""
        exog = self.exog.copy()
        exog[rows] = other.exog
        clock = self.clock.copy()
        clock[rows] = other.clock
        return replace(self, exog=exog, clock=clock)

    def divided(self, spread: Floats) -> Self:
        """Return the covariates of a series that has been divided by its seasonal spread."""
        realized = None if self.realized is None else self.realized / spread**2
        return type(self)(self.exog / spread[..., None], self.clock, realized, spread)

    def undivided(self, regressors: tuple[int, ...]) -> Floats:
        """Return these regressors as the user gave them."""
        columns = self.exog[..., regressors]
        return columns if self.divisors is None else columns * self.divisors[..., None]

    def lack(self, regressors: tuple[int, ...]) -> Booleans:
        """Say at which steps any of these regressors is NaN."""
        return np.asarray(np.isnan(self.exog[..., regressors]).any(axis=-1))

    def not_knowing(self, regressors: tuple[int, ...]) -> Self:
        """Return these steps as they look beforehand, when some regressors are still NaN."""
        exog = self.exog.copy()
        exog[..., regressors] = np.nan
        return type(self)(exog, self.clock)

    def without_regressors(self) -> Self:
        return type(self)(self.exog[..., :0], self.clock)


class Outlook(NamedTuple):
    """The steps to forecast from some origins, and what is known there."""

    steps: Integers  # sorted
    covariates: Covariates  # (steps, origins)
    y: Floats  # the series so far; a row at or after an origin is not to be read for it
    past: Covariates  # likewise
    # (horizon, origins), for a model that reads every step. A regressor is NaN where not known.
    every_step: Covariates | None = None
