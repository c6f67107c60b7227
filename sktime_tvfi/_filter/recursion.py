"""One step of the filter, as stages that work on many lanes at once.

A lane is a parameter vector in estimation, a path in a forecast, or the one series being tracked.
All lanes live in one flat array, `s`, with a row of LANES entries for each quantity. The offsets
are constants, so the compiler can prove that rows never overlap and emits vector instructions.
"""

import math
from typing import NamedTuple

from sktime_tvfi._jit import stage
from sktime_tvfi._types import Floats, Integers

LANES = 32
ROWS = 20
(
    # Carried from step to step.
    G,  # the unbounded memory parameter
    VARIANCE,
    INFORMATION,  # weighted mean of w^2 / variance
    INFORMATION_WEIGHT,
    # Parameters.
    Z,  # position of d between its bounds, from -1 to 1; follows G if d moves
    OMEGA,
    ALPHA,
    BETA,
    GARCH_OMEGA,
    GARCH_ALPHA,
    GARCH_BETA,
    DF,
    # Derived.
    INVERSE_SD,
    INVERSE_ROOT_FISHER,  # 1 for Normal shocks
    VALUE,  # the polynomial at Z
    SLOPE,  # its derivative in z
    SHORT_MEMORY,  # the ARMA terms' prediction of the fractional difference
    ERROR,
    SIGNAL,  # the standardised error, bounded for t shocks
    SCORE,
) = range(0, ROWS * LANES, LANES)
CARRIED = 4
PACKED = 12  # the carried rows and the parameters

INFORMATION_FLOOR = 1e-3  # for gamma = 1
# Below this, in standard deviations of the series, w is rounding noise and has no sign.
NEGLIGIBLE_SLOPE = 1e-11
# Simulated variance can compound without bound; it stops here, in variances of the series.
VARIANCE_CEILING = 1e8


class Settings(NamedTuple):
    """The switches of the recursion, common to all lanes."""

    low: float
    half_width: float
    moving: bool
    gamma: float
    decay: float
    garch: bool
    student: bool


@stage
def load(s: Floats, lane: int, packed: Floats) -> None:
    """Give a lane its parameters and starting values."""
    for row in range(PACKED):
        s[row * LANES + lane] = packed[row]
    s[INVERSE_SD + lane] = 1 / math.sqrt(s[VARIANCE + lane])
    inverse_df = 1 / s[DF + lane]
    fisher = (1 + inverse_df) / ((1 + 3 * inverse_df) * (1 - 2 * inverse_df))
    s[INVERSE_ROOT_FISHER + lane] = 1 / math.sqrt(fisher)


@stage
def link(s: Floats, width: int) -> None:
    """Set Z = tanh(G / 2). The exponential is a polynomial, since a library call stays scalar."""
    for i in range(width):
        g = s[G + i]
        g = g if g < 36.0 else 36.0
        x = (g if g > -36.0 else -36.0) / 64
        x2 = x * x
        x4 = x2 * x2
        low = 1 + x + x2 * (1 / 2 + x * (1 / 6))
        middle = 1 / 24 + x * (1 / 120) + x2 * (1 / 720 + x * (1 / 5040))
        power = low + x4 * (middle + x4 * (1 / 40320 + x * (1 / 362880)))
        for _ in range(6):
            power *= power
        s[Z + i] = 1 - 2 / (power + 1)


@stage
def evaluate(s: Floats, polynomial: Floats, width: int) -> None:
    """Set VALUE and SLOPE by Horner's rule. A polynomial has one term, or a multiple of four."""
    constant = polynomial[0] if len(polynomial) == 1 else 0.0
    for i in range(width):
        s[VALUE + i] = constant
        s[SLOPE + i] = 0.0
    for k in range(len(polynomial) - 4, -1, -4):
        c0, c1, c2, c3 = polynomial[k], polynomial[k + 1], polynomial[k + 2], polynomial[k + 3]
        for i in range(width):
            z, value, slope = s[Z + i], s[VALUE + i], s[SLOPE + i]
            slope, value = slope * z + value, value * z + c3
            slope, value = slope * z + value, value * z + c2
            slope, value = slope * z + value, value * z + c1
            s[SLOPE + i], s[VALUE + i] = slope * z + value, value * z + c0


@stage
def predict_short_memory(
    s: Floats, ring: Floats, offsets: Integers, coefficients: Floats, t: int, width: int
) -> None:
    """Set SHORT_MEMORY. The ring's rows alternate between past differences and past errors."""
    for i in range(width):
        s[SHORT_MEMORY + i] = 0.0
    for term in range(len(offsets)):
        past, coefficient = ring[(2 * t - offsets[term]) & (len(ring) - 1)], coefficients[term]
        for i in range(width):
            s[SHORT_MEMORY + i] += coefficient[i] * past[i]


@stage
def record_short_memory(s: Floats, ring: Floats, t: int, width: int) -> None:
    """Put this step's fractional difference and error in the ring."""
    slot = (2 * t) & (len(ring) - 1)
    differences, errors = ring[slot], ring[slot + 1]
    for i in range(width):
        differences[i] = s[SHORT_MEMORY + i] + s[ERROR + i]
        errors[i] = s[ERROR + i]


@stage
def _set_score(s: Floats, settings: Settings, width: int) -> None:
    for i in range(width):
        s[SIGNAL + i] = s[ERROR + i] * s[INVERSE_SD + i]
    if settings.student:
        for i in range(width):
            z, df = s[SIGNAL + i], s[DF + i]
            s[SIGNAL + i] = (df + 1) * z / (df - 2 + z * z)

    negligible = NEGLIGIBLE_SLOPE * settings.half_width
    if settings.gamma == 0.5 and settings.decay == 0.0:
        for i in range(width):
            size, slope = s[SIGNAL + i] * s[INVERSE_ROOT_FISHER + i], s[SLOPE + i]
            falling = size if slope < -negligible else 0.0
            s[SCORE + i] = -size if slope > negligible else falling
        return

    per_d, decay = 1 / settings.half_width, settings.decay
    for i in range(width):
        slope = s[SLOPE + i] if abs(s[SLOPE + i]) > negligible else 0.0
        w = slope * per_d * s[INVERSE_SD + i]
        earlier = decay * s[INFORMATION_WEIGHT + i]
        s[INFORMATION + i] = (earlier * s[INFORMATION + i] + w * w) / (earlier + 1)
        s[INFORMATION_WEIGHT + i] = earlier + 1
        s[SCORE + i] = -s[SIGNAL + i] * w
    if settings.gamma == 0.5:
        for i in range(width):
            s[SCORE + i] *= s[INVERSE_ROOT_FISHER + i] / math.sqrt(s[INFORMATION + i] + 1e-300)
        return
    for i in range(width):
        link_slope = settings.half_width * (1 - s[Z + i] ** 2) / 2
        information = s[INFORMATION + i] * (link_slope / s[INVERSE_ROOT_FISHER + i]) ** 2
        floored = information if information > INFORMATION_FLOOR else INFORMATION_FLOOR
        s[SCORE + i] *= link_slope / (floored if settings.gamma == 1.0 else 1.0)


@stage
def advance(s: Floats, settings: Settings, observed: bool, width: int) -> None:
    """Move d and the variance on from ERROR. A missing value has no score and no news."""
    if settings.moving:
        if observed:
            _set_score(s, settings, width)
        for i in range(width):
            score = s[SCORE + i] if observed else 0.0
            s[G + i] = s[OMEGA + i] + s[BETA + i] * s[G + i] + s[ALPHA + i] * score
        link(s, width)
    if settings.garch:
        for i in range(width):
            variance = s[VARIANCE + i]
            news = s[ERROR + i] ** 2 if observed else variance
            variance = s[GARCH_OMEGA + i] + s[GARCH_ALPHA + i] * news + s[GARCH_BETA + i] * variance
            variance = variance if variance < VARIANCE_CEILING else VARIANCE_CEILING
            s[VARIANCE + i] = variance
            s[INVERSE_SD + i] = 1 / math.sqrt(variance)
