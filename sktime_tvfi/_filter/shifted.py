"""The likelihood of many parameter vectors, each with a mean of its own.

The fractional difference is linear in the series. So a lane's u_t is a weighted sum of those of a
few columns, such as the series, a constant and the regressors, whose polynomials all lanes share.
"""

from collections.abc import Iterator

import numpy as np

from sktime_tvfi._base.jit import require
from sktime_tvfi._base.types import Floats
from sktime_tvfi._filter.lanes import LANES
from sktime_tvfi._filter.passes import (
    PackedParameters,
    Shifts,
    Steps,
    Sums,
    Workspace,
    add_likelihood,
    lane_groups,
)
from sktime_tvfi._filter.vectors import aligned_zeros

_STEPS_AT_ONCE = 4096  # it bounds the memory that the paths of d take


def shifted_sums(steps: Steps, parameters: PackedParameters, weights: Floats) -> Sums:
    """Return what each vector's likelihood is made of.

    Parameters
    ----------
    steps : Steps
        With the polynomials of each column.
    parameters : PackedParameters
        Any number of parameter vectors.
    weights : (vectors, columns) array
        The sum of the columns with a vector's weights is that vector's centred series.
    """
    totals = Sums(*np.zeros((len(Sums._fields), len(weights))))
    no_path = np.empty((0, LANES))
    for vectors, workspace, lane_weights in _loaded(steps.polynomials, parameters, weights):
        shifts = Shifts(lane_weights, 0, no_path)
        add_likelihood(steps, parameters, workspace, totals.of(vectors), shifts)
    return totals


def shifted_paths(steps: Steps, parameters: PackedParameters, weights: Floats) -> Iterator[Floats]:
    """Yield each vector's path of d, a stretch at a time, as (steps, vectors).

    The arguments are those of `shifted_sums`.
    """
    switches = parameters.switches
    unused = Sums(*np.zeros((len(Sums._fields), len(weights))))
    groups = list(_loaded(steps.polynomials, parameters, weights))
    for first in range(0, len(steps.polynomials), _STEPS_AT_ONCE):
        stretch = steps.take(slice(first, first + _STEPS_AT_ONCE))
        path = np.empty((len(stretch.polynomials), LANES))
        r = np.empty((len(stretch.polynomials), len(weights)))
        for vectors, workspace, lane_weights in groups:
            shifts = Shifts(lane_weights, first, path)
            sums = unused.of(vectors)
            add_likelihood(stretch, parameters, workspace, sums, shifts)
            r[:, vectors] = path[:, : vectors.stop - vectors.start]
        yield switches.low + switches.half_width * (r + 1)


def _loaded(
    polynomials: Floats, parameters: PackedParameters, weights: Floats
) -> Iterator[tuple[slice, Workspace, Floats]]:
    """Yield each group of vectors, its lanes, and its weights as (columns, LANES)."""
    count = len(parameters.packed)
    require(weights.shape == (count, polynomials.shape[1]), "a weight for each vector and column")
    for vectors in lane_groups(count):
        width = vectors.stop - vectors.start
        lane_weights = aligned_zeros((weights.shape[1], LANES))
        lane_weights[:, :width] = weights[vectors].T
        yield vectors, Workspace.loaded(parameters, vectors, width), lane_weights
