"""What is known of a step before its value is."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sktime_tvfi._types import Floats

# The hands of a clock. Days are local, and leave out the times at which a calendar is closed.
HANDS = 3
STEPS, DAYS, YEARS = range(HANDS)


class Cycle(NamedTuple):
    """Something that recurs."""

    hand: int
    period: float  # on that hand
    steps: float  # in one turn, holidays included

    @classmethod
    def of_steps(cls, steps: float) -> "Cycle":
        return cls(STEPS, steps, steps)


@dataclass(frozen=True, eq=False)
class Covariates:
    """Regressors and a clock, each along a last axis. Indexing takes steps from both."""

    exog: Floats
    clock: Floats

    def __getitem__(self, steps: Any) -> Self:
        return type(self)(self.exog[steps], self.clock[steps])

    def with_rows(self, rows: Any, other: Self) -> Self:
        """Return a copy in which these steps are the other's."""
        exog, clock = self.exog.copy(), self.clock.copy()
        exog[rows], clock[rows] = other.exog, other.clock
        return type(self)(exog, clock)
