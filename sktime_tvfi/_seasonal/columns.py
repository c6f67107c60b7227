"""Fourier terms as the columns of a regression: which to use, and products with them."""

from typing import NamedTuple

import numpy as np

from sktime_tvfi._base.limits import MAX_LENGTH
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import DAYS, MONTHS, STEPS, YEARS, Covariates, Cycle

MOST_HARMONICS = 1008  # enough for each five minutes of a week
# Where steps fall at ever new phases, as in a year, this many resolve a feast of two days.
_MOST_HARMONICS_OFF_GRID = 84
# Such phases are rounded to a fine grid, which moves no term by more than 2.5% of its amplitude,
# and the first by 0.1%.
_POINTS_PER_HARMONIC = 128
_FEWEST_POINTS = 4096
_STEPS_IN_A_DAY = (24, 48, 96, 144, 288)  # periods that stand for a day, where there are no dates
_SHORTEST_MARKED_RUN = 0.75  # in days, on average: this allows for half days and missing values


class FourierColumns(NamedTuple):
    """cos(2 pi k phase), then sin(2 pi k phase), for each harmonic k of one cycle.

    Phases lie on an even grid, so a product with all the columns is one FFT.
    """

    cycle: Cycle
    harmonics: Integers
    grid_size: int
    points: Integers  # the phase of each observed step, times the grid's size
    period: float  # in steps of this series, which may lack some for holidays
    regressor: int | None = None  # the column of X that multiplies these, if any
    dummy: Floats | None = None  # its values at the observed steps

    @property
    def frequencies(self) -> Floats:
        return self.harmonics / self.period

    def subset(self, chosen: Integers) -> "FourierColumns":
        """Keep the harmonics at these positions."""
        return self._replace(harmonics=self.harmonics[chosen])

    def dense(self) -> Floats:
        """Return the columns, as (2 harmonics, observed steps)."""
        if self.grid_size < len(self.points):
            angles = np.arange(self.grid_size) * (2 * np.pi / self.grid_size)
            turned = np.exp(1j * self.harmonics[:, None] * angles)[:, self.points]
        else:
            turned = np.exp(2j * np.pi / self.grid_size * self.harmonics[:, None] * self.points)
        columns = np.concatenate([turned.real, turned.imag])
        return columns if self.dummy is None else columns * self.dummy

    def times(self, coefficients: Floats) -> Floats:
        """Return the sum of the columns times their coefficients, at each observed step."""
        count = len(self.harmonics)
        spectrum = np.zeros(self.grid_size // 2 + 1, dtype=complex)
        spectrum[self.harmonics] = (coefficients[:count] - 1j * coefficients[count:]) / 2
        if self.grid_size % 2 == 0:
            spectrum[-1] *= 2  # the Nyquist frequency has no mirror image
        values = np.fft.irfft(spectrum, self.grid_size, norm="forward")[self.points]
        return values if self.dummy is None else values * self.dummy

    def transposed_times(self, values: Floats) -> Floats:
        """Return each column's inner product with values at the observed steps."""
        if self.dummy is not None:
            values = values * self.dummy
        sums_by_phase = np.bincount(self.points, values, self.grid_size)
        spectrum = np.fft.rfft(sums_by_phase)[self.harmonics]
        return np.concatenate([spectrum.real, -spectrum.imag])


def seasonal_columns(
    cycles: list[Cycle], clock: Floats, length: int, most_harmonics: int
) -> list[FourierColumns]:
    """Give each cycle the harmonics that its steps can show and no shorter cycle has.

    `clock` is at the observed steps, of `length` in all. The shortest cycle comes first.
    """
    blocks: list[FourierColumns] = []
    # Two periods of data leave half of the frequencies to show the background.
    affordable = max(len(clock) // 4, 1)
    for cycle in sorted(cycles, key=lambda cycle: cycle.steps):
        block = _all_harmonics(cycle, clock, min(most_harmonics, affordable))
        frequencies = block.harmonics / cycle.steps
        distances = frequencies
        for shorter in blocks:
            in_use = shorter.harmonics / shorter.cycle.steps
            distances = np.minimum(distances, np.abs(frequencies[:, None] - in_use).min(axis=1))
        distinct = np.flatnonzero(distances * length > 0.5)  # half of the periodogram's resolution
        if len(distinct):
            blocks.append(block.subset(distinct))
    return blocks


def dummy_columns(cycles: list[Cycle], covariates: Covariates) -> list[FourierColumns]:
    """Return the day's Fourier terms times each 0/1 regressor that marks whole days.

    `covariates` are at the observed steps.
    """
    day = _day_among(cycles)
    if day is None:
        return []
    blocks = []
    for regressor, dummy in enumerate(covariates.exog.T):
        marked = np.count_nonzero(dummy)
        if not 0 < marked < len(dummy) or marked != np.sum(dummy == 1):
            continue
        runs = np.sum(np.diff(dummy, prepend=0) == 1)
        if marked >= _SHORTEST_MARKED_RUN * day.steps * runs:
            block = _all_harmonics(day, covariates.clock, MOST_HARMONICS)
            blocks.append(block._replace(regressor=regressor, dummy=dummy))
    return blocks


def _day_among(cycles: list[Cycle]) -> Cycle | None:
    """Return the day, if the cycles hold it or the week, and it has several steps."""
    for cycle in cycles:
        if cycle.time_unit == DAYS and cycle.steps >= 2 * cycle.period:
            return Cycle(DAYS, 1.0, round(cycle.steps / cycle.period, 6))
    for cycle in cycles:
        if cycle.time_unit == STEPS and cycle.steps in _STEPS_IN_A_DAY:
            return cycle
    return None


def _all_harmonics(cycle: Cycle, clock: Floats, most_harmonics: int) -> FourierColumns:
    """Return a cycle's harmonics up to the Nyquist frequency, on the coarsest grid that serves."""
    distinct_phases = cycle.period if cycle.time_unit == MONTHS else cycle.steps
    count = min(int(distinct_phases / 2 + 1e-9), most_harmonics)
    elapsed = clock[:, cycle.time_unit] / cycle.period
    grid_size = round(min(distinct_phases, MAX_LENGTH))  # no series shows more
    positions = elapsed * grid_size
    points = np.rint(positions)
    if np.abs(positions - points).max() > 1e-4:
        if cycle.time_unit == YEARS or grid_size != distinct_phases:
            count = min(count, _MOST_HARMONICS_OFF_GRID)
        least_size = max(_POINTS_PER_HARMONIC * count, _FEWEST_POINTS)
        grid_size = _FEWEST_POINTS * int(np.ceil(least_size / _FEWEST_POINTS))
        points = np.rint(elapsed * grid_size)

    period = cycle.steps
    if cycle.time_unit == YEARS and elapsed[-1] > elapsed[0]:  # holidays take steps from a year
        period = float((clock[-1, STEPS] - clock[0, STEPS]) / (elapsed[-1] - elapsed[0]))
    harmonics = np.arange(1, count + 1)
    return FourierColumns(cycle, harmonics, grid_size, points.astype(np.int64) % grid_size, period)
