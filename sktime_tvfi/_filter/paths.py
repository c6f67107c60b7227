"""The third loop over the recursion: many simulated paths from each of many origins."""

from typing import Any, NamedTuple

import numpy as np

from sktime_tvfi._filter.memory import Basis, recall, remember, remember_lanes
from sktime_tvfi._filter.passes import Program, Work, resume
from sktime_tvfi._filter.recursion import (
    CARRIED,
    DU_DR,
    INVERSE_SD,
    LANES,
    ROWS,
    E,
    M,
    R,
    Switches,
    U,
    advance,
    evaluate,
    predict_short_memory,
    record_short_memory,
)
from sktime_tvfi._jit import kernel, stage
from sktime_tvfi._types import Floats, Integers

# A path sums over its own past directly for this many steps. Then a memory is the quicker.
_DIRECT_STEPS = 32
# Rows after the recursion's own, for that sum.
_D, _NESTED, _NESTED_SLOPE = range(ROWS * LANES, (ROWS + 3) * LANES, LANES)


class Paths(NamedTuple):
    """What drives the paths, and the moments of a step's value given the path before it."""

    shocks: Floats  # a row for each step, a column for each path
    steps: Integers  # those wanted, sorted
    means: Floats  # by wanted step, origin and path
    sds: Floats  # likewise; left alone unless the variance moves


class _Pasts(NamedTuple):
    """What the direct sums work in."""

    memories: Floats  # of the observed series, a row for each origin
    observed: Floats  # its share of u at each step, as a polynomial in r
    own: Floats  # each lane's values, a row for each step


def simulate(states: Floats, times: Integers, basis: Basis, program: Program, paths: Paths) -> None:
    """Simulate on from the state at each origin, which has taken so many steps."""
    pasts = _Pasts(
        memories=states[:, CARRIED + program.ring_size :].copy(),
        observed=np.empty((_DIRECT_STEPS, len(basis.weights))),
        own=np.empty((_DIRECT_STEPS + 1, LANES)),
    )
    # Given None, numba leaves out the code for far steps, and compiles sooner.
    memories = (
        np.empty((basis.weights.shape[1], LANES)) if paths.steps[-1] > _DIRECT_STEPS else None
    )
    work = Work.loaded(program, slice(1), LANES)
    _simulate(
        np.ascontiguousarray(states),
        times,
        basis,
        program.switches,
        program.offsets,
        work,
        pasts,
        memories,
        paths,
    )


@kernel
def _simulate(
    states: Floats,
    times: Integers,
    basis: Basis,
    switches: Switches,
    offsets: Integers,
    work: Work,
    pasts: _Pasts,
    memories: Floats | None,  # a column for each lane
    paths: Paths,
) -> None:
    lanes, coefficients, ring = work.lanes, work.coefficients, work.ring
    shocks, steps, means, sds, own = paths.shocks, paths.steps, paths.means, paths.sds, pasts.own
    seen: Any = np.bool_(True)  # a plain True would make numba compile the stage again
    for origin in range(len(states)):
        state, memory = states[origin], pasts.memories[origin]
        for step in range(min(steps[-1], _DIRECT_STEPS)):
            recall(memory, basis.weights, pasts.observed[step])
            remember(memory, basis.decay, 0.0)
        for first in range(0, shocks.shape[1], LANES):
            width, wanted = min(LANES, shocks.shape[1] - first), 0
            resume(lanes, ring, state, switches, width)
            if memories is not None:
                for m in range(len(memories)):
                    for i in range(width):
                        memories[m, i] = state[CARRIED + len(ring) + m]
            for step in range(steps[-1]):
                t, row = times[origin] + step, min(step, _DIRECT_STEPS)
                if step < _DIRECT_STEPS:
                    evaluate(lanes, pasts.observed[step], width)
                    _add_own_past(lanes, own, step, switches, width)
                elif memories is not None:
                    _recall_lanes(lanes, memories, basis.weights, width)
                predict_short_memory(lanes, ring, offsets, coefficients, t, width)
                while wanted < len(steps) and step + 1 == steps[wanted]:
                    out = means[wanted, origin]
                    for i in range(width):
                        out[np.uintp(first + i)] = lanes[M + i] - lanes[U + i]
                    out = sds[wanted, origin]
                    for i in range(width if switches.garch else 0):
                        out[np.uintp(first + i)] = 1 / lanes[INVERSE_SD + i]
                    wanted += 1
                if wanted == len(steps):
                    break
                for i in range(width):
                    lanes[E + i] = shocks[step, np.uintp(first + i)] / lanes[INVERSE_SD + i]
                    own[row, i] = lanes[M + i] - lanes[U + i] + lanes[E + i]
                if memories is not None:
                    remember_lanes(memories, basis.decay, own[row], width)
                if len(offsets):
                    record_short_memory(lanes, ring, t, width)
                advance(lanes, switches, seen, width)


@stage
def _add_own_past(lanes: Floats, path: Floats, step: int, switches: Switches, width: int) -> None:
    """Add the simulated values' share to U and DU_DR, with weights from each path's own d."""
    if not switches.moving:
        d, weight = switches.low + switches.half_width * (lanes[R] + 1), 1.0
        for lag in range(1, step + 1):
            weight *= (lag - 1 - d) * (1 / lag)
            for i in range(width):
                lanes[U + i] += weight * path[step - lag, i]
        return
    # The weights are running products, so the sum nests, from the oldest value inwards.
    for i in range(width):
        lanes[_D + i] = switches.low + switches.half_width * (lanes[R + i] + 1)
        lanes[_NESTED + i], lanes[_NESTED_SLOPE + i] = 0.0, 0.0
    for earlier in range(step):
        inverse = 1 / (step - earlier)
        for i in range(width):
            ratio, total = (
                1 - inverse - lanes[_D + i] * inverse,
                path[earlier, i] + lanes[_NESTED + i],
            )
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
        row = weights[power]
        for m in range(0, len(memories), 4):
            w0, w1, w2, w3 = row[m], row[m + 1], row[m + 2], row[m + 3]
            m0, m1, m2, m3 = memories[m], memories[m + 1], memories[m + 2], memories[m + 3]
            for i in range(width):
                lanes[U + i] += w0 * m0[i] + w1 * m1[i] + w2 * m2[i] + w3 * m3[i]
