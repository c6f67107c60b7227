"""Named streams of random numbers, so that no two uses of one seed can collide."""

from enum import IntEnum, unique
from typing import NamedTuple

import numpy as np

from sktime_tvfi._base.types import Floats


@unique
class Stream(IntEnum):
    """What random numbers are for. The paths of a saved forecaster depend on these values."""

    PARAMETERS = 1  # the error of the estimates, and of a long run
    STRATA = 2  # a path's place within its share of a step's probability
    PAST_ONLY = 3  # the future of regressors that is not known
    EFFECTS = 4
    EVENTS = 5
    MEMBERS = 6  # the error of preferring one member's mean to the others'
    DATES = 7  # the past dates that tie several series together
    SERIES = 8  # the seed of one series, or one model, among several
    GAPS = 9  # the values that were missing before the origin
    MEASURES = 10  # the past days whose realized measures a path takes


class Streams(NamedTuple):
    """All the random numbers that follow from one seed."""

    seed: int

    def __call__(self, stream: Stream, *part: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, *part])

    def part(self, *numbers: int) -> "Streams":
        """Return streams that are independent of these, and of those of other numbers."""
        return Streams(int(self(Stream.SERIES, *numbers).integers(2**63)))

    def levels(self, horizon: int, n_paths: int) -> Floats:
        """Return independent levels for the innovations of paths."""
        # Above 0, any innovation has a finite quantile.
        return np.random.default_rng(self.seed).random((horizon, n_paths)).clip(1e-16)
