"""The second loop over the recursion: one series, with one parameter vector."""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_tvfi._base.jit import kernel, require
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._filter.gaps import (
    Kalman,
    condition,
    keep_covariance,
    propagate,
    record,
)
from sktime_tvfi._filter.lanes import (
    CARRIED,
    FACTOR,
    INVERSE_SD,
    JUMPS,
    LANES,
    E,
    H,
    M,
    R,
    Switches,
    U,
)
from sktime_tvfi._filter.memory import Basis, push_value, sum_over_lags
from sktime_tvfi._filter.passes import PackedParameters, Workspace, read_inputs, resume
from sktime_tvfi._filter.recursion import (
    advance,
    evaluate,
    predict_short_memory,
    record_short_memory,
)
from sktime_tvfi._filter.variance.inputs import NO_INPUTS, VarianceInputs

NO_STATES = np.empty(0, dtype=np.int64)


class FilterInput(NamedTuple):
    """What drives one series, with an entry for each step."""

    x: Floats  # NaN where it is missing, or is to be drawn
    shocks: Floats  # what draws a NaN; empty if NaN is missing
    forced_r: Floats  # replaces the path of r, unless empty
    variance: VarianceInputs = NO_INPUTS

    def take(self, steps: slice) -> "FilterInput":
        arrays = (self.x[steps], self.shocks[steps], self.forced_r[steps])
        return FilterInput(*arrays, self.variance.take(steps))


class FilterOutput(NamedTuple):
    """Where the filter writes what it finds on one series."""

    predictions: Floats
    variances: Floats  # h_t v_t
    r: Floats
    widenings: Floats  # the factor by which earlier gaps raise each prediction's sd
    keep: Integers  # the sorted counts of steps after which the state is wanted
    states: Floats


def state_size(basis: Basis, parameters: PackedParameters) -> int:
    """Return the length of a state."""
    return parameters.summary_start + basis.weights.shape[1]


def first_state(basis: Basis, parameters: PackedParameters) -> Floats:
    """Return the state before any step.

    It holds the carried rows, the variance process's state, the ARMA ring and the lag summary.
    """
    state = np.zeros(state_size(basis, parameters))
    state[:CARRIED] = parameters.packed[0, :CARRIED]
    return state


def run_series(
    inputs: FilterInput,
    start: int,
    state: Floats,
    basis: Basis,
    parameters: PackedParameters,
    keep: Integers = NO_STATES,
    kalman: Kalman | None = None,
) -> FilterOutput:
    """Filter one series with one parameter vector.

    Parameters
    ----------
    inputs : FilterInput
        The steps to take, each array (steps,) or empty.
    start : int
        The steps already taken.
    state : (state_size,) array
        The state after them, laid out as in `first_state`.
    basis : Basis
        The lag summary that the state was made with.
    parameters : PackedParameters
        One parameter vector.
    keep : (kept,) array
        The sorted counts of steps, from the series' first, after which the state is wanted.
    kalman : Kalman, optional
        Carries the uncertainty of missing values. Without it, their predictions count as known.
    """
    require(len(state) == state_size(basis, parameters), "a state of this model")
    for optional in (inputs.shocks, inputs.forced_r):
        require(len(optional) == 0 or len(optional) >= len(inputs.x), "an input for each step")
    parameters.check(inputs.variance, len(inputs.x))
    if len(keep):
        require(start <= keep[0] and keep[-1] <= start + len(inputs.x), "times within the series")
    if kalman is not None:
        require(len(kalman.kept_lasting) == len(kalman.kept_covariances), "room for P")
        require(kalman.transition.weights.shape[1] <= basis.weights.shape[1], "P of this model")
    predictions = np.empty(len(inputs.x))
    variances = np.empty(len(inputs.x))
    r = np.empty(len(inputs.x))
    states = np.empty((len(keep), len(state)))
    output = FilterOutput(predictions, variances, r, np.ones(len(r)), keep - start, states)
    summary = state[parameters.summary_start :].copy()
    polynomial = np.empty(len(basis.weights))
    workspace = Workspace.loaded(parameters, slice(1), 1)
    _track(
        inputs,
        start,
        state,
        basis,
        parameters.switches,
        parameters.offsets,
        workspace,
        summary,
        polynomial,
        output,
        kalman,
    )
    return output


@kernel
def _track(
    inputs: FilterInput,
    start: int,
    state: Floats,
    basis: Basis,
    switches: Switches,
    offsets: Integers,
    workspace: Workspace,
    summary: Floats,  # starts as the state's
    polynomial: Floats,
    output: FilterOutput,
    kalman: Kalman | None,  # given None, numba compiles a copy without the code for gaps
) -> None:
    """Filter one series in one lane, and write each step's prediction, variance and r to `output`.

    A missing value enters the lag summary as its prediction. While that leaves the state
    uncertain, an observed value does so too, and its error then corrects the whole state.
    """
    x = inputs.x
    keep = output.keep
    states = output.states
    ring_start = CARRIED + switches.variance_states
    lanes = workspace.lanes
    process = workspace.process
    coefficients = workspace.coefficients
    ring = workspace.ring
    one: Any = np.intp(1)  # a plain 1 would make numba compile each stage again
    kept = 0
    resume(lanes, process, ring, state, switches, one)
    lanes[JUMPS] = state[JUMPS // LANES]
    for t in range(len(x) + 1):
        while kept < len(keep) and keep[kept] == t:
            for row in range(CARRIED):
                states[kept, row] = lanes[row * LANES]
            for row in range(switches.variance_states):
                states[kept, CARRIED + row] = process[row * LANES]
            for row in range(len(ring)):
                states[kept, ring_start + row] = ring[row, 0]
            for m in range(len(summary)):
                states[kept, ring_start + len(ring) + m] = summary[m]
            if kalman is not None:
                keep_covariance(kalman, kept)
            kept += 1
        if t == len(x):
            break
        if len(inputs.forced_r):
            lanes[R] = inputs.forced_r[t]
        sum_over_lags(summary, basis.weights, polynomial)
        evaluate(lanes, polynomial, one)
        predict_short_memory(lanes, ring, offsets, coefficients, start + t, one)
        prediction = lanes[M] - lanes[U] + lanes[JUMPS]
        output.predictions[t] = prediction
        read_inputs(workspace, switches, inputs.variance, t, one)
        output.variances[t] = lanes[H] * lanes[FACTOR]
        output.r[t] = lanes[R]
        value = x[t]
        if math.isnan(value) and len(inputs.shocks):
            value = prediction + inputs.shocks[t] / lanes[INVERSE_SD]
        seen = not math.isnan(value)
        if not seen:
            value = prediction
        is_uncertain = False
        variance = output.variances[t]
        if kalman is not None and (kalman.lasting[0] or not seen):
            is_uncertain = True
            own = variance
            if t < len(kalman.innovation_variances):
                own = kalman.innovation_variances[t]
            variance = propagate(kalman, lanes[R], start + t, own, seen)
            output.widenings[t] = math.sqrt(variance / own)

        error = value - prediction
        taken = error  # by the mean's dynamics
        largest_error = switches.largest_error * output.widenings[t]
        if abs(error) > largest_error and not len(inputs.shocks):
            # The larger a jump, the less of it they see, or they would extend it.
            taken = largest_error**2 / error
            lanes[JUMPS] += error - taken
            error = math.copysign(largest_error, error)
        deferred = taken if is_uncertain else 0.0
        lanes[E] = taken - deferred
        push_value(summary, basis.decay, value - lanes[JUMPS] - deferred)
        record_short_memory(lanes, ring, start + t, one)
        if kalman is not None and is_uncertain:
            record(kalman, t, variance, taken if seen else math.nan)
            if seen:
                condition(kalman, taken, start + t, summary, ring)
        lanes[E] = error / output.widenings[t]
        advance(lanes, process, switches, seen, one)
