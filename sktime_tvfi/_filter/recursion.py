"""One step of the filter, as stages that work on many lanes at once.

Each stage cites its equation in docs/model.md. The rows are laid out in `lanes`.
"""

import math

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._filter.lanes import (
    ALPHA,
    BETA,
    DF,
    DU_DR,
    FACTOR,
    INVERSE_ROOT_FISHER,
    INVERSE_SD,
    J_WEIGHT,
    LEFT,
    MEASURE,
    MODE,
    OMEGA,
    RIGHT,
    E,
    G,
    H,
    J,
    M,
    Q,
    R,
    S,
    Switches,
    U,
    vector_exp,
)
from sktime_tvfi._filter.variance import advance_variance
from sktime_tvfi._filter.vectors import lane_stage

INFORMATION_FLOOR = 1e-3  # for gamma = 1
# Below this, in standard deviations of the series, w is rounding noise and has no sign.
NEGLIGIBLE_SLOPE = 1e-11


@lane_stage
def derive(lanes: Floats, width: int) -> None:
    """Set the rows that follow from h and the innovations' distribution alone."""
    for i in range(width):
        lanes[FACTOR + i] = 1.0
        lanes[MEASURE + i] = math.nan
        lanes[INVERSE_SD + i] = 1 / math.sqrt(lanes[H + i])
        inverse_df = 1 / lanes[DF + i]
        fisher = (1 + inverse_df) / ((1 + 3 * inverse_df) * (1 - 2 * inverse_df))
        lanes[INVERSE_ROOT_FISHER + i] = 1 / math.sqrt(fisher * lanes[LEFT + i] * lanes[RIGHT + i])


@lane_stage
def link(lanes: Floats, width: int) -> None:
    """(1): r = tanh(g / 2) = 1 - 2 / (exp(g) + 1)."""
    for i in range(width):
        lanes[R + i] = 1 - 2 / (vector_exp(lanes[G + i]) + 1)


@lane_stage
def scale_variance(lanes: Floats, regressors: Floats, coefficients: Floats, width: int) -> None:
    """(5): set v = exp(regressors . coefficients), and take it into INVERSE_SD."""
    for i in range(width):
        lanes[FACTOR + i] = 0.0
    for column in range(len(coefficients)):
        coefficient = coefficients[column]
        for i in range(width):
            lanes[FACTOR + i] += coefficient[i] * regressors[column]
    for i in range(width):
        factor = vector_exp(lanes[FACTOR + i])
        lanes[FACTOR + i] = factor
        lanes[INVERSE_SD + i] = 1 / math.sqrt(lanes[H + i] * factor)


@lane_stage
def evaluate(lanes: Floats, polynomial: Floats, width: int) -> None:
    """(2), (3): u and du/dr, by Horner's rule on a polynomial in r of 1 or 4k terms."""
    constant = polynomial[0] if len(polynomial) == 1 else 0.0
    for i in range(width):
        lanes[U + i] = constant
        lanes[DU_DR + i] = 0.0
    for k in range(len(polynomial) - 4, -1, -4):
        c0 = polynomial[k]
        c1 = polynomial[k + 1]
        c2 = polynomial[k + 2]
        c3 = polynomial[k + 3]
        for i in range(width):
            r = lanes[R + i]
            u = lanes[U + i]
            slope = lanes[DU_DR + i]
            slope = slope * r + u
            u = u * r + c3
            slope = slope * r + u
            u = u * r + c2
            slope = slope * r + u
            u = u * r + c1
            lanes[DU_DR + i] = slope * r + u
            lanes[U + i] = u * r + c0


@lane_stage
def predict_short_memory(
    lanes: Floats, ring: Floats, offsets: Integers, coefficients: Floats, t: int, width: int
) -> None:
    """(4): m = sum ar_i u_{t-i} + sum ma_j e_{t-j}. The ring's rows alternate between u and e."""
    for i in range(width):
        lanes[M + i] = 0.0
    for term in range(len(offsets)):
        past = ring[(2 * t - offsets[term]) & (len(ring) - 1)]  # the length is a power of 2
        coefficient = coefficients[term]
        for i in range(width):
            lanes[M + i] += coefficient[i] * past[i]


@lane_stage
def record_short_memory(lanes: Floats, ring: Floats, t: int, width: int) -> None:
    """Put this step's fractional difference and error in the ring."""
    row = (2 * t) & (len(ring) - 1)
    differences = ring[row]
    errors = ring[row + 1]
    for i in range(width):
        differences[i] = lanes[M + i] + lanes[E + i]
        errors[i] = lanes[E + i]


@lane_stage
def _set_score(lanes: Floats, switches: Switches, width: int) -> None:
    """(6) to (8): s = -q w l / sqrt(h) / (f j l^2)^gamma, where l is the derivative of d in g."""
    for i in range(width):
        lanes[Q + i] = lanes[E + i] * lanes[INVERSE_SD + i]
    if switches.student:
        for i in range(width):
            from_mode = lanes[Q + i] - lanes[MODE + i]
            stretch = lanes[LEFT + i] if from_mode < 0 else lanes[RIGHT + i]
            z = from_mode * stretch
            df = lanes[DF + i]
            lanes[Q + i] = (df + 1) * z / (df - 2 + z * z) * stretch

    negligible = NEGLIGIBLE_SLOPE * switches.half_width
    if switches.gamma == 0.5 and switches.decay == 0.0:
        # j is w^2 / h itself, so only the sign of w is left.
        for i in range(width):
            size = lanes[Q + i] * lanes[INVERSE_ROOT_FISHER + i]
            slope = lanes[DU_DR + i]
            falling = size if slope < -negligible else 0.0
            lanes[S + i] = -size if slope > negligible else falling
        return

    dr_dd = 1 / switches.half_width
    decay = switches.decay
    for i in range(width):
        slope = lanes[DU_DR + i] if abs(lanes[DU_DR + i]) > negligible else 0.0
        w = slope * dr_dd * lanes[INVERSE_SD + i]
        earlier = decay * lanes[J_WEIGHT + i]
        lanes[J + i] = (earlier * lanes[J + i] + w * w) / (earlier + 1)
        lanes[J_WEIGHT + i] = earlier + 1
        lanes[S + i] = -lanes[Q + i] * w
    if switches.gamma == 0.5:
        for i in range(width):
            lanes[S + i] *= lanes[INVERSE_ROOT_FISHER + i] / math.sqrt(lanes[J + i] + 1e-300)
        return
    for i in range(width):
        link_slope = switches.half_width * (1 - lanes[R + i] ** 2) / 2
        information = lanes[J + i] * (link_slope / lanes[INVERSE_ROOT_FISHER + i]) ** 2
        floored = information if information > INFORMATION_FLOOR else INFORMATION_FLOOR
        lanes[S + i] *= link_slope / (floored if switches.gamma == 1.0 else 1.0)


@lane_stage
def advance(lanes: Floats, process: Floats, switches: Switches, observed: bool, width: int) -> None:
    """(9): g = omega + beta g + alpha s, and the next variance, from the error e.

    A missing value has no score and no news.
    """
    if switches.moving:
        if observed:
            _set_score(lanes, switches, width)
        for i in range(width):
            score = lanes[S + i] if observed else 0.0
            lanes[G + i] = (
                lanes[OMEGA + i] + lanes[BETA + i] * lanes[G + i] + lanes[ALPHA + i] * score
            )
        link(lanes, width)
    advance_variance(lanes, process, switches, observed, width)
