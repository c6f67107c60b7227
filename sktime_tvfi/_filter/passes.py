"""The first loop over the recursion: the likelihood of many parameter vectors."""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_tvfi._base.jit import kernel, require, stage
from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._filter.lanes import (
    CARRIED,
    DF,
    DU_DR,
    FACTOR,
    INVERSE_SD,
    J_WEIGHT,
    LANES,
    LEFT,
    MODE,
    PACKED,
    RIGHT,
    ROWS,
    E,
    G,
    H,
    J,
    M,
    R,
    Switches,
    U,
)
from sktime_tvfi._filter.recursion import (
    advance,
    derive,
    evaluate,
    link,
    predict_short_memory,
    record_short_memory,
    scale_variance,
)
from sktime_tvfi._filter.variance.inputs import NO_INPUTS, VarianceInputs
from sktime_tvfi._filter.variance.long_memory import read_measure
from sktime_tvfi._filter.vectors import aligned_zeros, lane_stage

# Logarithms are slow and scalar, so they are taken of products of this many terms.
_TERMS_PER_LOG = 16

# Rows after the recursion's own: the likelihood's running totals, and two sums over columns.
_WORK_ROWS = ROWS + 5
_SQUARES, _VARIANCE_PRODUCT, _TAIL_PRODUCT, _TOTAL_U, _TOTAL_SLOPE = range(
    ROWS * LANES, _WORK_ROWS * LANES, LANES
)


class PackedParameters(NamedTuple):
    """A model as the kernels take it."""

    switches: Switches
    packed: Floats  # a row for each parameter vector, in the order of the recursion's rows
    offsets: Integers  # how far back in the ring each ARMA term reads
    coefficients: Floats  # a row for each parameter vector, a column for each ARMA term
    ring_size: int
    process: Floats  # a row for each parameter vector, in the order of the variance process's rows
    variance_coefficients: Floats  # a row for each parameter vector, a column for each regressor

    def of(self, vectors: slice) -> "PackedParameters":
        """Return some of the parameter vectors."""
        return self._replace(
            packed=self.packed[vectors],
            coefficients=self.coefficients[vectors],
            process=self.process[vectors],
            variance_coefficients=self.variance_coefficients[vectors],
        )

    @property
    def summary_start(self) -> int:
        """Where the lag summary starts in a state."""
        return CARRIED + self.switches.variance_states + self.ring_size

    def check(self, inputs: VarianceInputs, steps: int) -> None:
        """Require the variance's inputs for so many steps of one series."""
        if self.switches.has_factor:
            rows, columns = inputs.regressors.shape
            require(rows >= steps, "the variance's regressors at each step")
            require(columns == self.variance_coefficients.shape[1], "each of those regressors")
        require(not self.switches.has_measure or len(inputs.measures) >= steps, "each measure")


class Sums(NamedTuple):
    """What a likelihood is made of, with an entry for each parameter vector."""

    squares: Floats  # of z_t = e_t / sqrt(h_t)
    log_variances: Floats  # only where the variance changes
    log_tails: Floats  # of log(1 + z_t^2 / (df - 2)); only with t shocks

    def of(self, vectors: slice) -> "Sums":
        """Return views of some vectors' entries."""
        return Sums(self.squares[vectors], self.log_variances[vectors], self.log_tails[vectors])


class Workspace(NamedTuple):
    """The arrays that a loop works in. Python makes them, as that is slow to compile."""

    lanes: Floats
    coefficients: Floats  # a row for each ARMA term, a column for each lane
    ring: Floats  # a row for each recent u and e, a column for each lane
    process: Floats  # the rows of the variance process
    variance_coefficients: Floats  # a row for each regressor, a column for each lane

    @classmethod
    def loaded(cls, parameters: PackedParameters, vectors: slice, width: int) -> "Workspace":
        """Give the first `width` lanes these parameter vectors, or all of them the same one."""
        zeros = aligned_zeros if width > 1 else np.zeros  # one lane has no vectors to align
        lanes = zeros((_WORK_ROWS, LANES))
        lanes[:PACKED, :width] = parameters.packed[vectors].T
        coefficients = np.empty((len(parameters.offsets), width))
        coefficients[:] = parameters.coefficients[vectors].T
        ring = np.zeros((parameters.ring_size, width))
        process = zeros((parameters.process.shape[1], LANES))
        process[:, :width] = parameters.process[vectors].T
        variance_coefficients = np.empty((parameters.variance_coefficients.shape[1], width))
        variance_coefficients[:] = parameters.variance_coefficients[vectors].T
        return cls(lanes.ravel(), coefficients, ring, process.ravel(), variance_coefficients)


class Steps(NamedTuple):
    """What the likelihood's loop reads, with a row for each step."""

    # The fractional difference as a polynomial in r, from `difference_polynomials`. It is
    # (steps, columns, terms), with one column unless each lane has a mean of its own.
    polynomials: Floats
    observed: Booleans  # whether the step has a value
    variance: VarianceInputs = NO_INPUTS

    def take(self, steps: slice) -> "Steps":
        return Steps(self.polynomials[steps], self.observed[steps], self.variance.take(steps))


class Shifts(NamedTuple):
    """What the likelihood's loop needs besides, if each lane has a mean of its own."""

    weights: Floats  # of each column of the polynomials, as (columns, LANES)
    first: int  # the steps that the lanes have already taken
    path: Floats  # takes r_t as (steps, LANES), unless it has no rows


def lane_groups(count: int) -> list[slice]:
    """Split so many parameter vectors into as many at a time as there are lanes."""
    return [slice(first, min(first + LANES, count)) for first in range(0, count, LANES)]


def likelihood_sums(steps: Steps, parameters: PackedParameters) -> Sums:
    """Run any number of parameter vectors over one series, by (5)."""
    count = len(parameters.packed)
    totals = Sums(np.zeros(count), np.zeros(count), np.zeros(count))
    for vectors in lane_groups(count):
        workspace = Workspace.loaded(parameters, vectors, vectors.stop - vectors.start)
        add_likelihood(steps, parameters, workspace, totals.of(vectors), None)
    return totals


def add_likelihood(
    steps: Steps,
    parameters: PackedParameters,
    workspace: Workspace,
    sums: Sums,
    shifts: Shifts | None,
) -> None:
    """Move the lanes on through some steps, and add their terms of the likelihood to `sums`.

    Parameters
    ----------
    steps : Steps
        Without `shifts`, its polynomials have one column.
    parameters : PackedParameters
        The model, of which the workspace holds some vectors.
    workspace : Workspace
        The lanes, which are left in their state after the last step.
    sums : Sums
        An entry for each lane in use.
    shifts : Shifts or None
        How each lane weighs the columns.
    """
    require(len(steps.observed) >= len(steps.polynomials), "to know which steps were observed")
    parameters.check(steps.variance, len(steps.polynomials))
    require(len(sums.squares) == workspace.ring.shape[1], "a sum for each lane")
    switches = parameters.switches
    _sum_likelihood(steps, switches, parameters.offsets, workspace, sums, shifts)


@kernel
def _sum_likelihood(
    steps: Steps,
    switches: Switches,
    offsets: Integers,
    workspace: Workspace,
    sums: Sums,
    shifts: Shifts | None,  # given None, numba compiles a copy without the code for them
) -> None:
    """Do the work of `add_likelihood`."""
    polynomials = steps.polynomials
    has_inputs = switches.has_factor or switches.has_measure
    lanes = workspace.lanes
    process = workspace.process
    coefficients = workspace.coefficients
    ring = workspace.ring
    width = len(sums.squares)
    all_lanes: Any = np.intp(LANES)  # a plain LANES would make numba compile each stage again
    first = 0 if shifts is None else shifts.first
    derive(lanes, width)
    for start in range(0, len(polynomials), _TERMS_PER_LOG):
        _clear_totals(lanes, width)
        for t in range(start, min(start + _TERMS_PER_LOG, len(polynomials))):
            seen = steps.observed[t]
            if shifts is not None:
                if t < len(shifts.path):
                    for i in range(width):
                        shifts.path[t, i] = lanes[R + i]
                _evaluate_columns(lanes, polynomials[t], shifts.weights, width)
            elif width == LANES and not len(offsets) and not has_inputs:
                # The step below, for a global search. A constant width keeps lanes in registers.
                evaluate(lanes, polynomials[t, 0], all_lanes)
                _set_error(lanes, switches, seen, all_lanes)
                advance(lanes, process, switches, seen, all_lanes)
                continue
            else:
                evaluate(lanes, polynomials[t, 0], width)
            if len(offsets):
                predict_short_memory(lanes, ring, offsets, coefficients, first + t, width)
            if has_inputs:
                read_inputs(workspace, switches, steps.variance, t, width)
            _set_error(lanes, switches, seen, width)
            if len(offsets):
                record_short_memory(lanes, ring, first + t, width)
            advance(lanes, process, switches, seen, width)
        _add_totals(lanes, switches, sums, width)


@stage
def read_inputs(
    workspace: Workspace, switches: Switches, inputs: VarianceInputs, t: int, width: int
) -> None:
    """Take in what this step's regressors and realized measure say of its variance."""
    if switches.has_factor:
        scale_variance(
            workspace.lanes, inputs.regressors[t], workspace.variance_coefficients, width
        )
    if switches.has_measure:
        read_measure(workspace.lanes, workspace.process, inputs.measures[t], width)


@lane_stage
def _evaluate_columns(lanes: Floats, polynomials: Floats, weights: Floats, width: int) -> None:
    """(2), (3): u and du/dr of each lane's own weighted sum of the columns."""
    for i in range(width):
        lanes[_TOTAL_U + i] = 0.0
        lanes[_TOTAL_SLOPE + i] = 0.0
    for column in range(len(polynomials)):
        evaluate(lanes, polynomials[column], width)
        weight = weights[column]
        for i in range(width):
            lanes[_TOTAL_U + i] += weight[i] * lanes[U + i]
            lanes[_TOTAL_SLOPE + i] += weight[i] * lanes[DU_DR + i]
    for i in range(width):
        lanes[U + i] = lanes[_TOTAL_U + i]
        lanes[DU_DR + i] = lanes[_TOTAL_SLOPE + i]


@lane_stage
def _clear_totals(lanes: Floats, width: int) -> None:
    """Start the likelihood's running totals afresh."""
    for i in range(width):
        lanes[_SQUARES + i] = 0.0
        lanes[_VARIANCE_PRODUCT + i] = 1.0
        lanes[_TAIL_PRODUCT + i] = 1.0


@lane_stage
def _set_error(lanes: Floats, switches: Switches, seen: bool, width: int) -> None:
    """(5): set e, and take it into the running totals."""
    for i in range(width):
        error = lanes[U + i] - lanes[M + i] if seen else 0.0
        lanes[E + i] = error
        lanes[_SQUARES + i] += (error * lanes[INVERSE_SD + i]) ** 2
    if seen and switches.heteroskedastic:
        for i in range(width):
            lanes[_VARIANCE_PRODUCT + i] *= lanes[H + i] * lanes[FACTOR + i]
    if seen and switches.student:
        for i in range(width):
            from_mode = lanes[E + i] * lanes[INVERSE_SD + i] - lanes[MODE + i]
            z = from_mode * (lanes[LEFT + i] if from_mode < 0 else lanes[RIGHT + i])
            lanes[_TAIL_PRODUCT + i] *= 1 + z**2 / (lanes[DF + i] - 2)


@lane_stage
def _add_totals(lanes: Floats, switches: Switches, sums: Sums, width: int) -> None:
    """Add the running totals to `sums`."""
    for i in range(width):
        sums.squares[i] += lanes[_SQUARES + i]
        if switches.heteroskedastic:
            sums.log_variances[i] += math.log(lanes[_VARIANCE_PRODUCT + i])
        if switches.student:
            sums.log_tails[i] += math.log(lanes[_TAIL_PRODUCT + i])


@lane_stage
def resume(
    lanes: Floats, process: Floats, ring: Floats, state: Floats, switches: Switches, width: int
) -> None:
    """Put every lane in one state, laid out as in `first_state`."""
    for i in range(width):
        lanes[G + i] = state[G // LANES]
        lanes[H + i] = state[H // LANES]
        lanes[J + i] = state[J // LANES]
        lanes[J_WEIGHT + i] = state[J_WEIGHT // LANES]
    for row in range(switches.variance_states):
        for i in range(width):
            process[row * LANES + i] = state[CARRIED + row]
    for row in range(len(ring)):
        for i in range(width):
            ring[row, i] = state[CARRIED + switches.variance_states + row]
    derive(lanes, width)
    if switches.moving:
        link(lanes, width)
