"""The three loops over the recursion: many parameter vectors, one series, and many paths."""

import math
from typing import NamedTuple

import numpy as np

from sktime_tvfi._filter.memory import Basis, recall, remember
from sktime_tvfi._filter.recursion import (
    CARRIED,
    DF,
    ERROR,
    INVERSE_SD,
    LANES,
    ROWS,
    SHORT_MEMORY,
    SLOPE,
    VALUE,
    VARIANCE,
    Settings,
    Z,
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

# Rows after the recursion's own: the likelihood's running totals, and the sums over a path.
_SQUARES, _VARIANCE_PRODUCT, _TAIL_PRODUCT, _D, _NESTED, _NESTED_SLOPE = range(
    ROWS * LANES, (ROWS + 6) * LANES, LANES
)
_WORK_SIZE = (ROWS + 6) * LANES


class Program(NamedTuple):
    """A model as the kernels take it."""

    settings: Settings
    packed: Floats  # a row for each parameter vector, in the order of the recursion's rows
    offsets: Integers  # how far back in the ring each ARMA term reads
    coefficients: Floats  # a row for each parameter vector, a column for each ARMA term
    ring_size: int


@stage
def _load_lane(
    s: Floats, coefficients: Floats, lane: int, packed: Floats, lane_coefficients: Floats
) -> None:
    load(s, lane, packed)
    for term in range(len(coefficients)):
        coefficients[term, lane] = lane_coefficients[term]


@kernel
def likelihood_sums(table: Floats, observed: Booleans, program: Program, sums: Floats) -> None:
    """Add, for each parameter vector, the sums of z^2, log variance and log(1 + z^2 / (df - 2))."""
    settings, offsets = program.settings, program.offsets
    s = np.zeros(_WORK_SIZE)
    coefficients = np.zeros((len(offsets), LANES))
    for first in range(0, len(sums), LANES):
        width = min(LANES, len(sums) - first)
        ring = np.zeros((program.ring_size, LANES))
        for i in range(width):
            _load_lane(
                s, coefficients, i, program.packed[first + i], program.coefficients[first + i]
            )
        for start in range(0, len(table), _TERMS_PER_LOG):
            stop = min(start + _TERMS_PER_LOG, len(table))
            _accumulate(
                s, table, observed, start, stop, settings, ring, offsets, coefficients, width
            )
            for i in range(width):
                sums[first + i, 0] += s[_SQUARES + i]
                if settings.garch:
                    sums[first + i, 1] += math.log(s[_VARIANCE_PRODUCT + i])
                if settings.student:
                    sums[first + i, 2] += math.log(s[_TAIL_PRODUCT + i])


@stage
def _accumulate(
    s: Floats,
    table: Floats,
    observed: Booleans,
    start: int,
    stop: int,
    settings: Settings,
    ring: Floats,
    offsets: Integers,
    coefficients: Floats,
    width: int,
) -> None:
    for i in range(width):
        s[_SQUARES + i], s[_VARIANCE_PRODUCT + i], s[_TAIL_PRODUCT + i] = 0.0, 1.0, 1.0
    for t in range(start, stop):
        seen = observed[t]
        evaluate(s, table[t], width)
        if len(offsets):
            predict_short_memory(s, ring, offsets, coefficients, t, width)
        for i in range(width):
            error = s[VALUE + i] - s[SHORT_MEMORY + i] if seen else 0.0
            s[ERROR + i] = error
            s[_SQUARES + i] += (error * s[INVERSE_SD + i]) ** 2
        if seen and settings.garch:
            for i in range(width):
                s[_VARIANCE_PRODUCT + i] *= s[VARIANCE + i]
        if settings.student:
            for i in range(width):
                s[_TAIL_PRODUCT + i] *= 1 + (s[ERROR + i] * s[INVERSE_SD + i]) ** 2 / (
                    s[DF + i] - 2
                )
        if len(offsets):
            record_short_memory(s, ring, t, width)
        advance(s, settings, seen, width)


@stage
def _resume(s: Floats, ring: Floats, state: Floats, settings: Settings, width: int) -> None:
    for row in range(CARRIED):
        for i in range(width):
            s[row * LANES + i] = state[row]
    for slot in range(len(ring)):
        for i in range(width):
            ring[slot, i] = state[CARRIED + slot]
    inverse_sd = 1 / math.sqrt(s[VARIANCE])
    for i in range(width):
        s[INVERSE_SD + i] = inverse_sd
    if settings.moving:
        link(s, width)


@kernel
def track(
    x: Floats,
    shocks: Floats,
    forced_z: Floats,
    start: int,
    state: Floats,
    basis: Basis,
    program: Program,
    keep: Integers,
    states: Floats,
    trace: Floats,
) -> None:
    """Run one series from time `start`, writing each step's prediction, variance and z to `trace`.

    Where x is NaN it is drawn with `shocks`, if there are any, and else counts as missing.
    `forced_z`, if not empty, replaces the path of z. `states` gets the state after each count of
    steps in `keep`, which is sorted.
    """
    settings, offsets = program.settings, program.offsets
    s = np.zeros(_WORK_SIZE)
    coefficients = np.zeros((len(offsets), 1))
    ring = np.zeros((program.ring_size, 1))
    polynomial = np.zeros(len(basis.weights))
    memory = state[CARRIED + len(ring) :].copy()
    _load_lane(s, coefficients, 0, program.packed[0], program.coefficients[0])
    _resume(s, ring, state, settings, 1)
    kept = 0
    for t in range(len(x) + 1):
        while kept < len(keep) and keep[kept] == t:
            for row in range(CARRIED):
                states[kept, row] = s[row * LANES]
            for slot in range(len(ring)):
                states[kept, CARRIED + slot] = ring[slot, 0]
            for m in range(len(memory)):
                states[kept, CARRIED + len(ring) + m] = memory[m]
            kept += 1
        if t == len(x):
            break
        if len(forced_z):
            s[Z] = forced_z[t]
        recall(memory, basis.weights, polynomial)
        evaluate(s, polynomial, 1)
        predict_short_memory(s, ring, offsets, coefficients, start + t, 1)
        prediction = s[SHORT_MEMORY] - s[VALUE]
        trace[0, t], trace[1, t], trace[2, t] = prediction, s[VARIANCE], s[Z]
        value = x[t]
        if math.isnan(value) and len(shocks):
            value = prediction + shocks[t] / s[INVERSE_SD]
        seen = not math.isnan(value)
        s[ERROR] = value - prediction if seen else 0.0
        remember(memory, basis.decay, value if seen else prediction)
        record_short_memory(s, ring, start + t, 1)
        advance(s, settings, seen, 1)


@stage
def _add_own_past(s: Floats, path: Floats, step: int, settings: Settings, width: int) -> None:
    """Add the simulated values' share to VALUE and SLOPE, with weights from each path's own d."""
    if not settings.moving:
        d, weight = settings.low + settings.half_width * (s[Z] + 1), 1.0
        for lag in range(1, step + 1):
            weight *= (lag - 1 - d) * (1 / lag)
            past = path[step - lag]
            for i in range(width):
                s[VALUE + i] += weight * past[i]
        return
    # The weights are running products, so the sum nests, from the oldest value inwards.
    for i in range(width):
        s[_D + i] = settings.low + settings.half_width * (s[Z + i] + 1)
        s[_NESTED + i], s[_NESTED_SLOPE + i] = 0.0, 0.0
    for earlier in range(step):
        past, inverse = path[earlier], 1 / (step - earlier)
        for i in range(width):
            ratio, total = 1 - inverse - s[_D + i] * inverse, past[i] + s[_NESTED + i]
            s[_NESTED_SLOPE + i] = ratio * s[_NESTED_SLOPE + i] - inverse * total
            s[_NESTED + i] = ratio * total
    for i in range(width):
        s[VALUE + i] += s[_NESTED + i]
        s[SLOPE + i] += s[_NESTED_SLOPE + i] * settings.half_width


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
    settings, offsets = program.settings, program.offsets
    horizon, n_paths = steps[-1], shocks.shape[1]
    s = np.zeros(_WORK_SIZE)
    coefficients = np.zeros((len(offsets), LANES))
    ring = np.zeros((program.ring_size, LANES))
    path = np.zeros((horizon, min(LANES, n_paths)))
    observed_share = np.zeros((horizon, len(basis.weights)))
    for i in range(LANES):
        _load_lane(s, coefficients, i, program.packed[0], program.coefficients[0])
    for origin in range(len(states)):
        memory = states[origin, CARRIED + len(ring) :].copy()
        for step in range(horizon):
            recall(memory, basis.weights, observed_share[step])
            remember(memory, basis.decay, 0.0)
        for first in range(0, n_paths, LANES):
            width = min(LANES, n_paths - first)
            _resume(s, ring, states[origin], settings, width)
            wanted = 0
            for step in range(horizon):
                t = times[origin] + step
                evaluate(s, observed_share[step], width)
                _add_own_past(s, path, step, settings, width)
                if len(offsets):
                    predict_short_memory(s, ring, offsets, coefficients, t, width)
                if step + 1 == steps[wanted]:
                    _report(s, means, sds, wanted, origin, first, settings, width)
                    wanted += 1
                    if wanted == len(steps):
                        break
                _draw(s, shocks, path, step, first, width)
                if len(offsets):
                    record_short_memory(s, ring, t, width)
                advance(s, settings, True, width)


@stage
def _report(
    s: Floats,
    means: Floats,
    sds: Floats,
    wanted: int,
    origin: int,
    first: int,
    settings: Settings,
    width: int,
) -> None:
    row = means[wanted, origin, first:]
    for i in range(width):
        row[i] = s[SHORT_MEMORY + i] - s[VALUE + i]
    if settings.garch:
        row = sds[wanted, origin, first:]
        for i in range(width):
            row[i] = 1 / s[INVERSE_SD + i]


@stage
def _draw(s: Floats, shocks: Floats, path: Floats, step: int, first: int, width: int) -> None:
    drawn, values = shocks[step, first:], path[step]
    for i in range(width):
        s[ERROR + i] = drawn[i] / s[INVERSE_SD + i]
        values[i] = s[SHORT_MEMORY + i] - s[VALUE + i] + s[ERROR + i]
