"""Maximisers that ask for a whole batch of points at a time, as the likelihood's lanes need."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from sktime_tvfi._filter.recursion import LANES
from sktime_tvfi._types import Floats

# Takes a row for each point, and returns a value for each.
Objective = Callable[[Floats], Floats]

_FIRST_SAMPLE = 8 * LANES
_POPULATION = 2 * LANES
_GENERATIONS_PER_COORDINATE = 8
_DIFFERENCE_STEP = 1e-6


def zoom(objective: Objective, low: float, high: float) -> float:
    """Maximise a smooth function of one variable on ever finer grids."""
    for _ in range(3):
        grid = np.linspace(low, high, LANES)
        values = objective(grid[:, None])
        middle = int(np.clip(values.argmax(), 1, LANES - 2))
        low, high = grid[middle - 1], grid[middle + 1]
    before, centre, after = values[middle - 1 : middle + 2]
    curvature = before - 2 * centre + after
    if values.argmax() != middle or curvature >= 0:
        return float(grid[values.argmax()])
    return float(grid[middle] + (high - low) / 4 * (before - after) / curvature)


def climb(objective: Objective, start: Floats, box: Floats, size: int) -> Floats:
    """Find a local maximum by a quasi-Newton method, with each gradient from one batch.

    `size` is the number of terms in the objective. The method is SLSQP because L-BFGS-B wakes
    the BLAS thread pool in every iteration, which on a busy machine costs more than the likelihood.
    """
    steps = _DIFFERENCE_STEP * np.eye(len(start))
    # The padding fills whole vector registers; a remainder would run as slow scalar code.
    padding = np.zeros((-(len(start) + 1) % 8 + 1, len(start)))
    best = [-np.inf, start]

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        signs = np.where(point + _DIFFERENCE_STEP > box[:, 1], -1.0, 1.0)
        values = objective(point + np.vstack([steps * signs, padding]))
        if values[-1] > best[0]:
            best[:] = values[-1], point.copy()
        slopes = (values[: len(start)] - values[-1]) * signs / _DIFFERENCE_STEP
        return -values[-1] / size, -np.clip(slopes / size, -1e6, 1e6)

    options = {"maxiter": 200, "ftol": 1e-9}
    optimize.minimize(
        loss_and_gradient, start, jac=True, bounds=box, method="SLSQP", options=options
    )
    # A line search that fails at a jump can end below a point that it passed.
    return np.asarray(best[1])


def spread_points(count: int, dimension: int) -> Floats:
    """Return evenly spread points in the unit cube: a Kronecker sequence."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1


def evolve(objective: Objective, start: Floats, box: Floats) -> Floats:
    """Search the whole box by differential evolution, which does not mind jumps.

    scipy's version spends longer on its own bookkeeping than a generation takes here.
    """
    rng = np.random.default_rng(0)
    low, high = box.T
    points = low + (high - low) * spread_points(_FIRST_SAMPLE, len(start))
    points[0] = start
    values = objective(points)
    kept = np.argsort(-values, kind="stable")[:_POPULATION]
    points, values = points[kept], values[kept]

    generations = _GENERATIONS_PER_COORDINATE * len(start)
    leaders = rng.integers(_POPULATION // 4, size=(generations, _POPULATION))
    partners = rng.integers(_POPULATION, size=(generations, 2, _POPULATION))
    strides = rng.uniform(0.3, 1.0, size=(generations, _POPULATION, 1))
    for leader, (first, second), stride in zip(leaders, partners, strides, strict=True):
        towards = points[np.argsort(-values, kind="stable")[leader]] - points
        trials = points + stride * (towards + points[first] - points[second])
        trials = np.minimum(np.maximum(trials, low), high)
        trial_values = objective(trials)
        better = trial_values > values
        points[better], values[better] = trials[better], trial_values[better]
    return points[values.argmax()]
