"""Each step's place within a cycle, and the mean of the steps that share one."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import Cycle

FEWEST_PERIODS_FOR_PHASES = 3  # for each phase to have a mean, or an effect, of its own


class Sample(NamedTuple):
    """The observed steps, and their phases within the longest cycle that has whole ones."""

    observed: Booleans
    cycles: list[Cycle]
    whole_cycle: Cycle | None  # with none, all steps share one phase
    phases: Integers  # of the observed steps
    averaging: sparse.csr_array  # (phases, observed steps)

    @classmethod
    def of(cls, y: Floats, clock: Floats, cycles: list[Cycle]) -> Self:
        observed = ~np.isnan(y)
        count = int(observed.sum())
        most_steps = count / FEWEST_PERIODS_FOR_PHASES
        whole = [cycle for cycle in cycles if cycle.steps % 1 == 0 and cycle.steps <= most_steps]
        longest = max(whole, key=lambda cycle: cycle.steps, default=None)
        numbers: Integers = np.zeros(count, dtype=np.int64)
        if longest is not None:
            numbers = phase_numbers(longest, clock[observed])
        _, phases, counts = np.unique(numbers, return_inverse=True, return_counts=True)
        averaging = sparse.csr_array((1 / counts[phases], (phases, np.arange(count))))
        return cls(observed, cycles, longest, phases, averaging)

    def phase_means(self, rows: Floats) -> Floats:
        """Return the mean of each observed step's phase."""
        return (self.averaging.astype(rows.dtype) @ rows)[self.phases]

    def filled_forward(self, values: Floats) -> Floats:
        """Give each step that is not observed the row of the last that was."""
        if self.observed.all():
            return values
        times = np.where(self.observed, np.arange(len(values)), self.observed.argmax())
        return values[np.maximum.accumulate(times)]


def phase_numbers(cycle: Cycle, clock: Floats) -> Integers:
    """Return each step's place within a cycle, from 0."""
    count = round(cycle.steps)
    places = clock[..., cycle.time_unit] / cycle.period * count
    # Days that are stamped at noon lie halfway between two places, and must all round one way.
    return np.floor(places + 0.5 + 1e-6).astype(np.int64) % count
