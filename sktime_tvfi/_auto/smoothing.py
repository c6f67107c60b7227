"""Exponential smoothing as a case of the one recursion.

With a level and a slope, whose gains are alpha and beta, ETS(A, A, N) is
(1 - B)^2 y = (1 + (alpha + beta - 2) B + (1 - alpha) B^2) e (Hyndman et al., 2008, section 11.5).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_tvfi._base.types import Floats, Value
from sktime_tvfi._filter.spec import Parameters

# Least squares on a straight line updates its level with the gain 4 / n, and a mean of n changes
# updates a drift with 1 / n. No gain is smaller here, so the error of the estimated level and slope
# is part of every interval.
_LINE_LEVEL_GAIN = 4.0
_LARGEST_SLOPE_GAIN = 0.75  # at 1 the slope would be the last change, noise and all
# The grid has 16 + 8 * 6 points, which fill two batches of the likelihood's lanes.
_LINE_POINTS = 16
_LEVEL_POINTS = 8
_SLOPE_POINTS = 6


class Gains(NamedTuple):
    """The parameters of exponential smoothing: floats, or an array of each for a grid."""

    level: Value  # alpha
    slope: Value  # beta / alpha

    def parameters(self, sigma: float) -> Parameters:
        ma = (self.level * (1 + self.slope) - 2, 1 - self.level)
        return Parameters(d0=1.0, sigma=sigma, ar=(1.0,), ma=ma)


def level_gains(count: int, points: int) -> Floats:
    """Return gains of the level for a series of `count` values, spread evenly under the prior."""
    least = min(_LINE_LEVEL_GAIN / count, 0.3)  # 4 / n holds only for n well above 4
    return np.linspace(np.sqrt(least), 1.0, points) ** 2


def grid_of_gains(count: int) -> Floats:
    """Return (2, points) gains for `count` values: a steady slope's, and then a moving slope's."""
    least_slope = 1 / count
    slopes = np.geomspace(least_slope, _LARGEST_SLOPE_GAIN, _SLOPE_POINTS + 1)[1:]
    steady = [level_gains(count, _LINE_POINTS), np.full(_LINE_POINTS, least_slope)]
    levels = level_gains(count, _LEVEL_POINTS)
    moving = [np.repeat(levels, _SLOPE_POINTS), np.tile(slopes, _LEVEL_POINTS)]
    return np.hstack([steady, moving])


def posterior_gains(grid: Floats, logliks: Floats) -> tuple[Gains, bool]:
    """Average the gains by their likelihood, and say whether a moving slope is the likelier.

    The likelihood's peak too often lies at a gain of 0.
    """
    weights = special.softmax(logliks)
    steady = slice(_LINE_POINTS)
    moving = slice(_LINE_POINTS, None)
    slope_moves = bool(weights[moving].mean() > weights[steady].mean())
    points = moving if slope_moves else steady
    means = np.sum(grid[:, points] * weights[points], axis=1) / weights[points].sum()
    return Gains(*means.tolist()), slope_moves
