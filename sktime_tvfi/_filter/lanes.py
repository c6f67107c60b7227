"""Where the recursion keeps each quantity, for many lanes at once.

A lane is a parameter vector in estimation, a path in a forecast, or the one series being tracked.
All lanes live in one flat array, `lanes`, with a row of LANES entries for each quantity, of which
the first `width` are in use. The offsets are constants, so the compiler can prove that rows never
overlap and emits vector instructions. The variance process has a like array of its own, `process`.

Rows are named by their symbols in docs/model.md.
"""

from typing import NamedTuple

from sktime_tvfi._base.jit import stage

LANES = 32  # several vector registers, so that the chains of dependent steps overlap
ROWS = 25
(
    # Carried from step to step.
    G,  # g_t, the unbounded memory parameter
    H,  # h_t, the variance before its factor
    J,  # j_t, the weighted mean of w^2 / h
    J_WEIGHT,  # the sum of its weights
    JUMPS,  # what the jumps so far have added to the level
    # Parameters.
    R,  # r_t, the position of d between its bounds, from -1 to 1; follows g if d moves
    OMEGA,
    ALPHA,
    BETA,
    DF,
    MODE,  # of the innovations' distribution
    LEFT,  # what stretches a distance below the mode into a symmetric t's
    RIGHT,  # likewise above it
    # Derived.
    FACTOR,  # v_t, the regressors' factor on the variance
    INVERSE_SD,  # 1 / sqrt(h_t v_t)
    INVERSE_ROOT_FISHER,  # 1 / sqrt(f), which is 1 for Normal shocks
    MEASURE,  # the realized measure of the sd, over the model's; NaN if there is none
    U,  # u_t, the fractional difference; less x_t while that is not known
    DU_DR,  # its derivative in r: w_t times half the width of the bounds
    M,  # m_t, the ARMA terms' prediction of u_t
    E,  # e_t, the error
    Q,  # q_t, the standardised error, bounded for t shocks
    S,  # s_t, the scaled score
    NEWS,  # n_t, what the step says of the variance
    LOG_VARIANCE,  # log h_{t+1}
) = range(0, ROWS * LANES, LANES)
CARRIED = 5
PACKED = 13  # the carried rows and the parameters

# Beyond this, tanh(g / 2) is 1 to rounding, and no variance has a meaning.
LARGEST_EXPONENT = 36.0


class Switches(NamedTuple):
    """The switches of the recursion, common to all lanes."""

    low: float  # the lower bound of d
    half_width: float  # half the distance between its bounds
    moving: bool  # whether d follows the score
    gamma: float  # the power of the information that scales the score
    decay: float  # of the weights in j_t
    variance: int  # the `code` of the variance process
    variance_states: int  # how many of its rows are carried from step to step
    has_factor: bool  # whether regressors scale the variance
    has_measure: bool  # whether a realized measure drives it
    heteroskedastic: bool  # whether it changes at all
    student: bool  # whether the shocks are Student's t, skewed or not
    largest_error: float  # a larger one is a jump


@stage
def vector_exp(exponent: float) -> float:
    """Return exp, in a form that compiles to vector instructions, as a library's does not.

    It takes exp(x / 64) from its Taylor series, and squares that six times. The clamps are written
    so that they also catch NaN.
    """
    exponent = exponent if exponent < LARGEST_EXPONENT else LARGEST_EXPONENT
    exponent = exponent if exponent > -LARGEST_EXPONENT else -LARGEST_EXPONENT
    x = exponent / 64
    x2 = x * x
    x4 = x2 * x2
    low = 1 + x + x2 * (1 / 2 + x * (1 / 6))
    middle = 1 / 24 + x * (1 / 120) + x2 * (1 / 720 + x * (1 / 5040))
    power = low + x4 * (middle + x4 * (1 / 40320 + x * (1 / 362880)))
    for _ in range(6):
        power *= power
    return power
