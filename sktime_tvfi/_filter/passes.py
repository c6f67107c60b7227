"""The three loops over the recursion: many parameter vectors, one series, and many paths."""

import math
from typing import NamedTuple

import numpy as np

from sktime_tvfi._filter.memory import Basis, recall, remember, remember_lanes
from sktime_tvfi._filter.recursion import (
    CARRIED,
    DF,
    DU_DR,
    INVERSE_SD,
    LANES,
    ROWS,
    E,
    H,
    M,
    R,
    Switches,
    U,
    advance,
    evaluate,
    link,
    load,
    predict_short_memory,
    record_short_memory,
)
from sktime_tvfi._jit import kernel, stage
from sktime_tvfi._types import Booleans, Floats, Integers

# Logarithms are slow and scalar, so they are taken of products of this many terms.
_TERMS_PER_LOG = 16
# A path sums over its own past directly for this many steps. Then a memory is the quicker.
_DIRECT_STEPS = 32

# Rows after the recursion's own: the likelihood's running totals, and the sums over a path.
_SQUARES, _VARIANCE_PRODUCT, _TAIL_PRODUCT, _D, _NESTED, _NESTED_SLOPE = range(
    ROWS * LANES, (ROWS + 6) * LANES, LANES
)
_WORK_SIZE = (ROWS + 6) * LANES
NO_STATES = np.empty(0, dtype=np.int64)


class Program(NamedTuple):
    """A model as the kernels take it."""

    switches: Switches
    packed: Floats  # a row for each parameter vector, in the order of the recursion's rows
    offsets: Integers  # how far back in the ring each ARMA term reads
    coefficients: Floats  # a row for each parameter vector, a column for each ARMA term
    ring_size: int


class Sums(NamedTuple):
    """What a likelihood is made of, with an entry for each parameter vector."""

    squares: Floats  # of z_t = e_t / sqrt(h_t)
    log_variances: Floats  # only with GARCH
    log_tails: Floats  # of log(1 + z_t^2 / (df - 2)); only with t shocks


class Drive(NamedTuple):
    """What drives one series, with an entry for each step."""

    x: Floats  # NaN where it is missing, or is to be drawn
    shocks: Floats  # what draws a NaN; empty if NaN is missing
    forced_r: Floats  # replaces the path of r, unless empty


class Record(NamedTuple):
    """Where the filter writes what it finds on one series."""

    predictions: Floats
    h: Floats
    r: Floats
    keep: Integers  # the sorted counts of steps after which the state is wanted
    states: Floats


@stage
def _load_lane(
    lanes: Floats, coefficients: Floats, lane: int, packed: Floats, lane_coefficients: Floats
) -> None:
    load(lanes, lane, packed)
    for term in range(len(coefficients)):
        coefficients[term, lane] = lane_coefficients[term]


@kernel
def likelihood_sums(table: Floats, observed: Booleans, program: Program, sums: Sums) -> None:
    """Run each parameter vector over a table of polynomials, by (5), and add to its sums."""
    switches, offsets = program.switches, program.offsets
    lanes = np.zeros(_WORK_SIZE)
    coefficients = np.zeros((len(offsets), LANES))
    for first in range(0, len(sums.squares), LANES):
        width = min(LANES, len(sums.squares) - first)
        ring = np.zeros((program.ring_size, LANES))
        for i in range(width):
            _load_lane(
                lanes, coefficients, i, program.packed[first + i], program.coefficients[first + i]
            )
        for start in range(0, len(table), _TERMS_PER_LOG):
            stop = min(start + _TERMS_PER_LOG, len(table))
            _accumulate(
                lanes, table, observed, start, stop, switches, ring, offsets, coefficients, width
            )
            for i in range(width):
                sums.squares[first + i] += lanes[_SQUARES + i]
                if switches.garch:
                    sums.log_variances[first + i] += math.log(lanes[_VARIANCE_PRODUCT + i])
                if switches.student:
                    sums.log_tails[first + i] += math.log(lanes[_TAIL_PRODUCT + i])


@stage
def _accumulate(
    lanes: Floats,
    table: Floats,
    observed: Booleans,
    start: int,
    stop: int,
    switches: Switches,
    ring: Floats,
    offsets: Integers,
    coefficients: Floats,
    width: int,
) -> None:
    for i in range(width):
        lanes[_SQUARES + i], lanes[_VARIANCE_PRODUCT + i], lanes[_TAIL_PRODUCT + i] = 0.0, 1.0, 1.0
    for t in range(start, stop):
        seen = observed[t]
        evaluate(lanes, table[t], width)
        if len(offsets):
            predict_short_memory(lanes, ring, offsets, coefficients, t, width)
        for i in range(width):
            error = lanes[U + i] - lanes[M + i] if seen else 0.0
            lanes[E + i] = error
            lanes[_SQUARES + i] += (error * lanes[INVERSE_SD + i]) ** 2
        if seen and switches.garch:
            for i in range(width):
                lanes[_VARIANCE_PRODUCT + i] *= lanes[H + i]
        if switches.student:
            for i in range(width):
                lanes[_TAIL_PRODUCT + i] *= 1 + (lanes[E + i] * lanes[INVERSE_SD + i]) ** 2 / (
                    lanes[DF + i] - 2
                )
        if len(offsets):
            record_short_memory(lanes, ring, t, width)
        advance(lanes, switches, seen, width)


@stage
def _resume(lanes: Floats, ring: Floats, state: Floats, switches: Switches, width: int) -> None:
    for row in range(CARRIED):
        for i in range(width):
            lanes[row * LANES + i] = state[row]
    for slot in range(len(ring)):
        for i in range(width):
            ring[slot, i] = state[CARRIED + slot]
    inverse_sd = 1 / math.sqrt(lanes[H])
    for i in range(width):
        lanes[INVERSE_SD + i] = inverse_sd
    if switches.moving:
        link(lanes, width)


def first_state(basis: Basis, program: Program) -> Floats:
    """Return the state before any step: the carried rows, then the ARMA ring, then the memory."""
    return np.append(
        program.packed[0, :CARRIED], np.zeros(program.ring_size + basis.weights.shape[1])
    )


def run_series(
    drive: Drive,
    start: int,
    state: Floats,
    basis: Basis,
    program: Program,
    keep: Integers = NO_STATES,
) -> Record:
    """Run one series on from its `state` after `start` steps. `keep` holds sorted times."""
    predictions, h, r = np.empty((3, len(drive.x)))
    states = np.empty((len(keep), len(state)))
    record = Record(predictions=predictions, h=h, r=r, keep=keep - start, states=states)
    _track(drive, start, state, basis, program, record)
    return record


@kernel
def _track(
    drive: Drive, start: int, state: Floats, basis: Basis, program: Program, record: Record
) -> None:
    x, keep, states = drive.x, record.keep, record.states
    switches, offsets = program.switches, program.offsets
    lanes = np.zeros(_WORK_SIZE)
    coefficients = np.zeros((len(offsets), 1))
    ring = np.zeros((program.ring_size, 1))
    polynomial = np.zeros(len(basis.weights))
    memory = state[CARRIED + len(ring) :].copy()
    _load_lane(lanes, coefficients, 0, program.packed[0], program.coefficients[0])
    _resume(lanes, ring, state, switches, 1)
    kept = 0
    for t in range(len(x) + 1):
        while kept < len(keep) and keep[kept] == t:
            for row in range(CARRIED):
                states[kept, row] = lanes[row * LANES]
            for slot in range(len(ring)):
                states[kept, CARRIED + slot] = ring[slot, 0]
            for m in range(len(memory)):
                states[kept, CARRIED + len(ring) + m] = memory[m]
            kept += 1
        if t == len(x):
            break
        if len(drive.forced_r):
            lanes[R] = drive.forced_r[t]
        recall(memory, basis.weights, polynomial)
        evaluate(lanes, polynomial, 1)
        predict_short_memory(lanes, ring, offsets, coefficients, start + t, 1)
        prediction = lanes[M] - lanes[U]
        record.predictions[t], record.h[t], record.r[t] = prediction, lanes[H], lanes[R]
        value = x[t]
        if math.isnan(value) and len(drive.shocks):
            value = prediction + drive.shocks[t] / lanes[INVERSE_SD]
        seen = not math.isnan(value)
        lanes[E] = value - prediction if seen else 0.0
        remember(memory, basis.decay, value if seen else prediction)
        record_short_memory(lanes, ring, start + t, 1)
        advance(lanes, switches, seen, 1)


@stage
def _add_own_past(lanes: Floats, path: Floats, step: int, switches: Switches, width: int) -> None:
    """Add the simulated values' share to U and DU_DR, with weights from each path's own d."""
    if not switches.moving:
        d, weight = switches.low + switches.half_width * (lanes[R] + 1), 1.0
        for lag in range(1, step + 1):
            weight *= (lag - 1 - d) * (1 / lag)
            past = path[step - lag]
            for i in range(width):
                lanes[U + i] += weight * past[i]
        return
    # The weights are running products, so the sum nests, from the oldest value inwards.
    for i in range(width):
        lanes[_D + i] = switches.low + switches.half_width * (lanes[R + i] + 1)
        lanes[_NESTED + i], lanes[_NESTED_SLOPE + i] = 0.0, 0.0
    for earlier in range(step):
        past, inverse = path[earlier], 1 / (step - earlier)
        for i in range(width):
            ratio, total = 1 - inverse - lanes[_D + i] * inverse, past[i] + lanes[_NESTED + i]
            lanes[_NESTED_SLOPE + i] = ratio * lanes[_NESTED_SLOPE + i] - inverse * total
            lanes[_NESTED + i] = ratio * total
    for i in range(width):
        lanes[U + i] += lanes[_NESTED + i]
        lanes[DU_DR + i] += lanes[_NESTED_SLOPE + i] * switches.half_width


@stage
def _recall_lanes(lanes: Floats, memories: Floats, weights: Floats, width: int) -> None:
    """(2), (3): u and du/dr from a memory for each lane, by Horner's rule."""
    for i in range(width):
        lanes[U + i], lanes[DU_DR + i] = 0.0, 0.0
    for power in range(len(weights) - 1, -1, -1):
        for i in range(width):
            lanes[DU_DR + i] = lanes[DU_DR + i] * lanes[R + i] + lanes[U + i]
            lanes[U + i] *= lanes[R + i]
        for m in range(0, len(memories), 4):
            w0, w1, w2, w3 = (
                weights[power, m],
                weights[power, m + 1],
                weights[power, m + 2],
                weights[power, m + 3],
            )
            m0, m1, m2, m3 = memories[m], memories[m + 1], memories[m + 2], memories[m + 3]
            for i in range(width):
                lanes[U + i] += w0 * m0[i] + w1 * m1[i] + w2 * m2[i] + w3 * m3[i]


@kernel
def simulate_paths(
    states: Floats,
    times: Integers,
    basis: Basis,
    program: Program,
    shocks: Floats,
    steps: Integers,
    means: Floats,
    sds: Floats,
) -> None:
    """Simulate on from each state, with a row of `shocks` for each step and a column for each path.

    For each of the sorted `steps`, origin and path, `means` and `sds` get the moments of that
    step's value given the path before it. `sds` is left alone unless the variance moves.
    """
    switches, offsets = program.switches, program.offsets
    horizon, n_paths = steps[-1], shocks.shape[1]
    lanes = np.zeros(_WORK_SIZE)
    coefficients = np.zeros((len(offsets), LANES))
    ring = np.zeros((program.ring_size, LANES))
    path = np.zeros((_DIRECT_STEPS + 1, LANES))
    observed_share = np.zeros((_DIRECT_STEPS, len(basis.weights)))
    memory, memories = np.zeros(basis.weights.shape[1]), np.zeros((basis.weights.shape[1], LANES))
    for i in range(LANES):
        _load_lane(lanes, coefficients, i, program.packed[0], program.coefficients[0])
    for origin in range(len(states)):
        for m in range(len(memory)):
            memory[m] = states[origin, CARRIED + len(ring) + m]
        for step in range(min(horizon, _DIRECT_STEPS)):
            recall(memory, basis.weights, observed_share[step])
            remember(memory, basis.decay, 0.0)
        for first in range(0, n_paths, LANES):
            width = min(LANES, n_paths - first)
            _resume(lanes, ring, states[origin], switches, width)
            for m in range(len(memory) if horizon > _DIRECT_STEPS else 0):
                for i in range(width):
                    memories[m, i] = states[origin, CARRIED + len(ring) + m]
            wanted = 0
            for step in range(horizon):
                t = times[origin] + step
                if step < _DIRECT_STEPS:
                    evaluate(lanes, observed_share[step], width)
                    _add_own_past(lanes, path, step, switches, width)
                else:
                    _recall_lanes(lanes, memories, basis.weights, width)
                if len(offsets):
                    predict_short_memory(lanes, ring, offsets, coefficients, t, width)
                while wanted < len(steps) and step + 1 == steps[wanted]:
                    _report(lanes, means, sds, wanted, origin, first, switches, width)
                    wanted += 1
                if wanted == len(steps):
                    break
                values = path[min(step, _DIRECT_STEPS)]
                _draw(lanes, shocks[step, first:], values, width)
                if horizon > _DIRECT_STEPS:
                    remember_lanes(memories, basis.decay, values, width)
                if len(offsets):
                    record_short_memory(lanes, ring, t, width)
                advance(lanes, switches, True, width)


@stage
def _report(
    lanes: Floats,
    means: Floats,
    sds: Floats,
    wanted: int,
    origin: int,
    first: int,
    switches: Switches,
    width: int,
) -> None:
    row = means[wanted, origin, first:]
    for i in range(width):
        row[i] = lanes[M + i] - lanes[U + i]
    if switches.garch:
        row = sds[wanted, origin, first:]
        for i in range(width):
            row[i] = 1 / lanes[INVERSE_SD + i]


@stage
def _draw(lanes: Floats, drawn: Floats, values: Floats, width: int) -> None:
    for i in range(width):
        lanes[E + i] = drawn[i] / lanes[INVERSE_SD + i]
        values[i] = lanes[M + i] - lanes[U + i] + lanes[E + i]
