"""Maximisers that ask for a whole batch of points at a time, as the likelihood's lanes need."""

from collections.abc import Callable

import numpy as np

from sktime_tvfi._filter.recursion import LANES
from sktime_tvfi._types import Floats

# Takes a row for each point, and returns a value for each.
Objective = Callable[[Floats], Floats]

_FIRST_SAMPLE = 8 * LANES
_POPULATION = 2 * LANES
_GENERATIONS_PER_COORDINATE = 8
_GRADIENT_STEP = 1e-7
_CURVATURE_STEP = 1e-3
_STRIDES = np.array([2.5, 1.0, 0.5, 0.2, 0.06, 0.015, 3e-3, 3e-4])
_MOST_ITERATIONS = 200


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


def climb(
    objective: Objective, start: Floats, box: Floats, settled: float, checks: int = 1
) -> Floats:
    """Find a local maximum by projected BFGS, until steps gain less than `settled`.

    With `checks=0` it stops at the first such step.

    A gradient takes one batch, and so does a line search, which can step over a jump. scipy's
    bounded methods are not used as they call threaded BLAS routines: their results change with the
    number of threads, and on a busy machine they take longer than the likelihood.
    """
    low, high = box.T
    point, fresh, stalls = start, True, 0
    value, gradient = _gradient(objective, point, high)
    curvature = _curvature(objective, point, high)
    for _ in range(_MOST_ITERATIONS):
        free = ~((point <= low) & (gradient < 0) | (point >= high) & (gradient > 0))
        step = np.zeros(len(point))
        try:
            step[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        except np.linalg.LinAlgError:  # the updates have lost a direction to rounding
            return point
        step /= max(1.0, np.abs(step).max())
        trials = np.clip(point + _STRIDES[:, None] * step, low, high)
        values = objective(trials)
        gain, best = values.max() - value, trials[values.argmax()]
        stalls = stalls + 1 if gain < settled else 0
        if stalls > checks or (stalls and fresh):
            return best if gain > 0 else point
        if gain > 0:
            moved, point, before = best - point, best, gradient
            value, gradient = _gradient(objective, point, high)
            curvature = _updated(curvature, moved, before - gradient)
        # Before giving up, try once more with a curvature that owes nothing to earlier steps.
        fresh = stalls > 0
        curvature = _curvature(objective, point, high) if fresh else curvature
    return point


def _differences(objective: Objective, point: Floats, shifts: Floats) -> tuple[float, Floats]:
    """Return the value at a point, and how each shift changes it."""
    # The padding fills whole vector registers; a remainder would run as slow scalar code.
    padding = np.zeros((-(len(shifts) + 1) % 4 + 1, len(point)))
    values = objective(point + np.vstack([shifts, padding]))
    return values[-1], np.clip(values[: len(shifts)] - values[-1], -1e50, 1e50)


def _gradient(objective: Objective, point: Floats, high: Floats) -> tuple[float, Floats]:
    steps = np.where(point + _GRADIENT_STEP > high, -_GRADIENT_STEP, _GRADIENT_STEP)
    value, changes = _differences(objective, point, np.diag(steps))
    return value, changes / steps


def _curvature(objective: Objective, point: Floats, high: Floats) -> Floats:
    """Return minus the Hessian, made positive definite."""
    size = len(point)
    steps = np.where(point + 2 * _CURVATURE_STEP > high, -_CURVATURE_STEP, _CURVATURE_STEP)
    i, j = np.triu_indices(size)
    single = np.diag(steps)
    _, changes = _differences(objective, point, np.vstack([single, single[i] + single[j]]))
    hessian = np.empty((size, size))
    hessian[i, j] = hessian[j, i] = (changes[size:] - changes[i] - changes[j]) / steps[i] / steps[j]
    sizes, axes = np.linalg.eigh(hessian)
    sizes = np.maximum(np.abs(sizes), 1e-10 * np.abs(sizes).max() + 1e-3)
    return np.einsum("ik,k,jk->ij", axes, sizes, axes)


def _updated(curvature: Floats, moved: Floats, fall: Floats) -> Floats:
    """Apply the BFGS update for a move and the fall in the gradient, if that fits a peak."""
    expected = np.sum(curvature * moved, axis=1)
    seen, foreseen = np.sum(fall * moved), np.sum(expected * moved)
    if not 1e-6 * foreseen < seen < 1e6 * foreseen:
        return curvature
    return curvature + np.outer(fall, fall) / seen - np.outer(expected, expected) / foreseen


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

    generations = _GENERATIONS_PER_COORDINATE * len(start)
    leaders = rng.integers(_POPULATION // 4, size=(generations, _POPULATION))
    partners = rng.integers(_POPULATION, size=(generations, 2, _POPULATION))
    strides = rng.uniform(0.3, 1.0, size=(generations, _POPULATION, 1))
    for leader, (first, second), stride in zip(leaders, partners, strides, strict=True):
        kept = np.argsort(-values, kind="stable")[:_POPULATION]
        points, values = points[kept], values[kept]
        trials = points + stride * (points[leader] - points + points[first] - points[second])
        trials = np.minimum(np.maximum(trials, low), high)
        points, values = np.concatenate([points, trials]), np.append(values, objective(trials))
    return points[values.argmax()]
