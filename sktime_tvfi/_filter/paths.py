"""The third loop over the recursion: many simulated paths from each of many origins."""

from typing import Any, NamedTuple

import numpy as np

from sktime_tvfi._base.jit import kernel, require
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._filter.lanes import DU_DR, INVERSE_SD, LANES, MEASURE, ROWS, E, M, R, Switches, U
from sktime_tvfi._filter.memory import RECENT, Basis, path_basis, push_value, sum_over_lags
from sktime_tvfi._filter.passes import PackedParameters, Workspace, resume
from sktime_tvfi._filter.recursion import (
    advance,
    evaluate,
    predict_short_memory,
    record_short_memory,
    scale_variance,
)
from sktime_tvfi._filter.tracking import state_size
from sktime_tvfi._filter.variance.inputs import VarianceInputs
from sktime_tvfi._filter.vectors import aligned_zeros, lane_stage

# A path sums over its own past directly for this many steps. Then a lag summary is the quicker.
DIRECT_STEPS = 32
_NEARLY_ZERO = 1e-150  # sums that decayed further would be subnormal, and slow
# Rows after the recursion's own, for that sum.
_D, _NESTED, _NESTED_SLOPE = range(ROWS * LANES, (ROWS + 3) * LANES, LANES)


class Paths(NamedTuple):
    """What drives the paths, and the moments of a step's value given the path before it."""

    shocks: Floats  # a row for each step, a column for each path
    steps: Integers  # those wanted, sorted
    means: Floats  # by wanted step, origin and path
    sds: Floats  # likewise; left alone unless the variance changes
    variance: VarianceInputs


class _Pasts(NamedTuple):
    """The arrays for the sums over lags."""

    summaries: Floats  # the lag summary of the observed series, a row for each origin
    observed: Floats  # its share of u at each step, as a polynomial in r
    own: Floats  # each lane's values, a row for each step


def simulate(
    states: Floats, times: Integers, basis: Basis, parameters: PackedParameters, paths: Paths
) -> None:
    """Simulate on from each origin, and fill in the means and sds of `paths`.

    Parameters
    ----------
    states : (origins, state_size) array
        The filter's state at each origin.
    times : (origins,) array
        The steps that each state has taken.
    basis : Basis
        The lag summary that the states were made with.
    parameters : PackedParameters
        One parameter vector.
    paths : Paths
        Shocks of (horizon, paths), which all origins share, and room for (steps, origins, paths).
    """
    horizon = paths.steps[-1]
    switches = parameters.switches
    shape = (len(paths.steps), len(states), paths.shocks.shape[1])
    require(states.shape == (len(times), state_size(basis, parameters)), "a state for each origin")
    require(paths.steps[0] >= 1 and (paths.steps[1:] >= paths.steps[:-1]).all(), "sorted steps")
    require(len(paths.shocks) >= horizon - 1, "shocks for each step before the last")
    require(paths.means.shape == shape and paths.sds.shape[:2] == shape[:2], "room for each path")
    require(paths.sds.shape == shape or not switches.heteroskedastic, "room for each path's sd")
    regressors, measures = paths.variance
    if switches.has_factor:
        columns = parameters.variance_coefficients.shape[1]
        require(regressors.shape == (len(states), horizon, columns), "the variance's regressors")
    if switches.has_measure:
        require(measures.shape == paths.shocks.shape, "a measure for each shock")
    pasts = _Pasts(
        summaries=states[:, parameters.summary_start :].copy(),
        observed=np.empty((horizon, len(basis.weights))),
        own=aligned_zeros((DIRECT_STEPS + 1, LANES)),
    )
    # Given None, numba leaves out the code for far steps, and compiles sooner.
    path_summaries = None
    far = basis
    if horizon > DIRECT_STEPS:
        if paths.shocks.any():  # with no shocks there is no sampling error to hide behind
            far = path_basis(switches.low, switches.low + 2 * switches.half_width)
        path_summaries = aligned_zeros((far.weights.shape[1], LANES)).ravel()
    workspace = Workspace.loaded(parameters, slice(1), LANES)
    states = np.ascontiguousarray(states)
    offsets = parameters.offsets
    paths = paths._replace(
        shocks=_padded(paths.shocks), variance=VarianceInputs(regressors, _padded(measures))
    )
    _simulate(states, times, basis, far, switches, offsets, workspace, pasts, path_summaries, paths)


def _padded(shocks: Floats) -> Floats:
    """Give the lanes past the last path shocks of 0."""
    horizon, n_paths = shocks.shape
    if n_paths % LANES == 0:
        return np.ascontiguousarray(shocks)
    padded = np.zeros((horizon, n_paths + -n_paths % LANES))
    padded[:, :n_paths] = shocks
    return padded


@kernel
def _simulate(
    states: Floats,
    times: Integers,
    basis: Basis,
    far: Basis,  # for `path_summaries`
    switches: Switches,
    offsets: Integers,
    workspace: Workspace,
    pasts: _Pasts,
    path_summaries: Floats | None,  # of each lane's own values, in rows of LANES
    paths: Paths,
) -> None:
    """Write the mean m - u and the sd of each wanted step, by origin and path.

    u is linear in the past, so it is the observed series' share, which all paths have in common,
    plus the share of the path's own values.
    """
    lanes = workspace.lanes
    process = workspace.process
    coefficients = workspace.coefficients
    ring = workspace.ring
    shocks = paths.shocks
    steps = paths.steps
    own = pasts.own
    n_paths = paths.means.shape[2]
    seen: Any = np.bool_(True)  # a plain True would make numba compile the stage again
    # A constant width keeps the lanes in registers. Lanes past the last path run on unread.
    # Each stage gets it as an argument: a loop over LANES itself is unrolled, and stays scalar.
    width: Any = np.intp(LANES)
    for origin in range(len(states)):
        state = states[origin]
        summary = pasts.summaries[origin]
        for step in range(steps[-1]):
            sum_over_lags(summary, basis.weights, pasts.observed[step])
            push_value(summary, basis.decay, 0.0 if step < DIRECT_STEPS else _NEARLY_ZERO)
        for first in range(0, n_paths, LANES):
            used = min(LANES, n_paths - first)
            wanted = 0
            resume(lanes, process, ring, state, switches, width)
            if path_summaries is not None:
                for m in range(len(path_summaries)):
                    path_summaries[m] = 0.0
            for step in range(steps[-1]):
                t = times[origin] + step
                row = min(step, DIRECT_STEPS)
                evaluate(lanes, pasts.observed[step], width)
                if step < DIRECT_STEPS:
                    _add_own_past(lanes, own, step, switches, width)
                elif path_summaries is not None:
                    _add_summarised_past(lanes, path_summaries, far.weights, width)
                predict_short_memory(lanes, ring, offsets, coefficients, t, width)
                if switches.has_factor:
                    regressors = paths.variance.regressors[origin, step]
                    scale_variance(lanes, regressors, workspace.variance_coefficients, width)
                # An unsigned index needs no test for wrapping around, which would stay scalar.
                while wanted < len(steps) and step + 1 == steps[wanted]:
                    means = paths.means[wanted, origin, first:]
                    if used == LANES:
                        _write_means(lanes, means, width)
                    else:
                        _write_means(lanes, means, used)
                    if switches.heteroskedastic:
                        sds = paths.sds[wanted, origin]
                        for i in range(used):
                            sds[np.uintp(first + i)] = 1 / lanes[INVERSE_SD + i]
                    wanted += 1
                if wanted == len(steps):
                    break
                _draw(lanes, shocks[step, first:], own[row], width)
                if switches.has_measure:
                    _set_measures(lanes, paths.variance.measures[step, first:], width)
                if path_summaries is not None:
                    _push_lanes(path_summaries, far.decay, own[row], width)
                if len(offsets):
                    record_short_memory(lanes, ring, t, width)
                advance(lanes, process, switches, seen, width)


@lane_stage
def _write_means(lanes: Floats, means: Floats, width: int) -> None:
    """Write each path's mean of this step."""
    for i in range(width):
        means[i] = lanes[M + i] - lanes[U + i]


@lane_stage
def _draw(lanes: Floats, shocks: Floats, values: Floats, width: int) -> None:
    """Set each path's error from its shock, and write the value that it leads to."""
    for i in range(width):
        lanes[E + i] = shocks[i] / lanes[INVERSE_SD + i]
        values[i] = lanes[M + i] - lanes[U + i] + lanes[E + i]


@lane_stage
def _set_measures(lanes: Floats, measures: Floats, width: int) -> None:
    """Give each path the realized measure that was drawn with its shock."""
    for i in range(width):
        lanes[MEASURE + i] = measures[i]


@lane_stage
def _add_own_past(lanes: Floats, path: Floats, step: int, switches: Switches, width: int) -> None:
    """Add the simulated values' share to U and DU_DR, with weights from each path's own d."""
    if not switches.moving:
        d = switches.low + switches.half_width * (lanes[R] + 1)
        weight = 1.0
        for lag in range(1, step + 1):
            weight *= (lag - 1 - d) * (1 / lag)
            for i in range(width):
                lanes[U + i] += weight * path[step - lag, i]
        return
    # The weights are running products, so the sum nests, from the oldest value inwards.
    for i in range(width):
        lanes[_D + i] = switches.low + switches.half_width * (lanes[R + i] + 1)
        lanes[_NESTED + i] = 0.0
        lanes[_NESTED_SLOPE + i] = 0.0
    for earlier in range(step):
        inverse = 1 / (step - earlier)
        for i in range(width):
            ratio = 1 - inverse - lanes[_D + i] * inverse  # pi_j / pi_{j-1} = (j - 1 - d) / j
            total = path[earlier, i] + lanes[_NESTED + i]
            lanes[_NESTED_SLOPE + i] = ratio * lanes[_NESTED_SLOPE + i] - inverse * total
            lanes[_NESTED + i] = ratio * total
    for i in range(width):
        lanes[U + i] += lanes[_NESTED + i]
        lanes[DU_DR + i] += lanes[_NESTED_SLOPE + i] * switches.half_width


@lane_stage
def _push_lanes(summaries: Floats, decay: Floats, values: Floats, width: int) -> None:
    """Do as `push_value` does, for all lanes."""
    leaving = summaries[(RECENT - 1) * LANES :]
    for m in range(len(decay)):
        sums = summaries[(RECENT + m) * LANES :]
        share = decay[m]
        for i in range(width):
            sums[i] += leaving[i] - share * sums[i]
    for lag in range(RECENT - 1, -1, -1):
        older = summaries[lag * LANES :]
        newer = summaries[(lag - 1) * LANES :] if lag else values
        for i in range(width):
            older[i] = newer[i]


@lane_stage
def _add_summarised_past(lanes: Floats, summaries: Floats, weights: Floats, width: int) -> None:
    """Do as `_add_own_past` does, from the lanes' lag summaries, by Horner's rule."""
    for i in range(width):
        lanes[_NESTED + i] = 0.0
        lanes[_NESTED_SLOPE + i] = 0.0
    for power in range(len(weights) - 1, -1, -1):
        for i in range(width):
            lanes[_NESTED_SLOPE + i] = lanes[_NESTED_SLOPE + i] * lanes[R + i] + lanes[_NESTED + i]
            lanes[_NESTED + i] *= lanes[R + i]
        for m in range(0, weights.shape[1], 4):
            sums = summaries[m * LANES :]
            row = weights[power, m:]
            w0 = row[0]
            w1 = row[1]
            w2 = row[2]
            w3 = row[3]
            for i in range(width):
                pair = w0 * sums[i] + w1 * sums[i + LANES]
                lanes[_NESTED + i] += pair + w2 * sums[i + 2 * LANES] + w3 * sums[i + 3 * LANES]
    for i in range(width):
        lanes[U + i] += lanes[_NESTED + i]
        lanes[DU_DR + i] += lanes[_NESTED_SLOPE + i]
