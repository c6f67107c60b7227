"""Maximisers that ask for a whole batch of points at a time, as the likelihood's lanes need."""

from collections.abc import Callable

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._filter.lanes import LANES

# Takes (points, coordinates), and returns a value for each point.
Objective = Callable[[Floats], Floats]

_GRID_ROUNDS = 3  # each narrows the range 15 times, and a parabola then gives about 7 digits
_GRADIENT_STEP = 1e-7  # about the square root of the likelihood's rounding error
_CURVATURE_STEP = 1e-3  # wide enough to smooth over the likelihood's small jumps
# The lengths that a line search tries at once, in Newton steps. Eight fill two vector registers.
_STEP_LENGTHS = np.array([2.5, 1.0, 0.5, 0.2, 0.06, 0.015, 3e-3, 3e-4])
_ENOUGH_GAIN = 0.1  # of what a quadratic foretells for a whole step: Armijo's usual rule
_MOST_ITERATIONS = 200  # a guard; a search that converges takes far fewer
_VECTOR_WIDTH = 4  # doubles in a register

# Whole batches of lanes, and few enough that a fit of the paper's model takes milliseconds.
_FIRST_SAMPLE = 8 * LANES
_POPULATION = 2 * LANES
_GENERATIONS_PER_COORDINATE = 8


def grid_refine(
    objective: Objective, low: float, high: float, *, rounds: int = _GRID_ROUNDS
) -> float:
    """Maximise a smooth function of one variable on ever finer grids, then by a parabola."""
    for _ in range(rounds):
        grid = np.linspace(low, high, LANES)
        values = objective(grid[:, None])
        middle = int(np.clip(values.argmax(), 1, LANES - 2))
        low = grid[middle - 1]
        high = grid[middle + 1]
    before, centre, after = values[middle - 1 : middle + 2]
    curvature = before - 2 * centre + after
    if values.argmax() != middle or curvature >= 0:
        return float(grid[values.argmax()])
    return float(grid[middle] + (high - low) / 4 * (before - after) / curvature)


def projected_bfgs(
    objective: Objective,
    start: Floats,
    box: Floats,
    *,
    tol: float,
    restart: bool = True,
    gradient_step: float = _GRADIENT_STEP,
    one_peak: bool = False,
) -> Floats:
    """Find a local maximum in a (coordinates, 2) box, stopping once a step gains less than `tol`.

    With `restart`, such a step is first tried again with a curvature measured afresh.

    A gradient takes one batch, and so does a line search, which can step over a jump. scipy's
    bounded methods are not used as they call threaded BLAS routines: their results change with the
    number of threads, and on a busy machine they take longer than the likelihood.

    Parameters
    ----------
    objective : callable
        Takes (points, coordinates), and returns (points,).
    start : (coordinates,) array
    box : (coordinates, 2) array
        The lowest and the highest value of each.
    tol : float
    restart : bool
    gradient_step : float
        It should be about the square root of the objective's rounding error.
    one_peak : bool
        Whether the objective is smooth, with one clear peak. A whole step is then taken with no
        line search if it gains enough, and the search ends once it expects to gain under `tol`.

    Returns
    -------
    (coordinates,) array
    """
    low, high = box.T
    point = start
    value, gradient = _value_and_gradient(objective, point, high, gradient_step)
    curvature = measured_curvature(objective, point, high)
    curvature_is_fresh = True
    for _ in range(_MOST_ITERATIONS):
        blocked = ((point <= low) & (gradient < 0)) | ((point >= high) & (gradient > 0))
        free = ~blocked
        step = np.zeros(len(point))
        try:
            step[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        except np.linalg.LinAlgError:  # the updates have lost a direction to rounding
            return point
        step /= max(1.0, np.abs(step).max())

        if one_peak:
            whole = np.clip(point + step, low, high)
            expected_gain = np.sum(gradient * step) / 2
            if expected_gain < tol:
                return whole
            new_value, new_gradient = _value_and_gradient(objective, whole, high, gradient_step)
            if new_value - value > _ENOUGH_GAIN * expected_gain:
                curvature = _bfgs_update(curvature, whole - point, gradient - new_gradient)
                point, value, gradient = whole, new_value, new_gradient
                curvature_is_fresh = False
                continue
        trials = np.clip(point + _STEP_LENGTHS[:, None] * step, low, high)
        values = objective(trials)
        best = trials[values.argmax()]
        gain = values.max() - value
        stalled = gain < tol
        if stalled and (curvature_is_fresh or not restart):
            return best if gain > 0 else point

        if gain > 0:
            old_gradient = gradient
            value, gradient = _value_and_gradient(objective, best, high, gradient_step)
            curvature = _bfgs_update(curvature, best - point, old_gradient - gradient)
            point = best
        if stalled:
            curvature = measured_curvature(objective, point, high)
        curvature_is_fresh = stalled
    return point


def _differences(objective: Objective, point: Floats, shifts: Floats) -> tuple[float, Floats]:
    """Return the value at a point, and how each row of shifts changes it."""
    # The point itself comes last, repeated to fill whole registers: a remainder would be slow.
    repeats = -(len(shifts) + 1) % _VECTOR_WIDTH + 1
    values = objective(point + np.vstack([shifts, np.zeros((repeats, len(point)))]))
    return values[-1], np.clip(values[: len(shifts)] - values[-1], -1e50, 1e50)


def _value_and_gradient(
    objective: Objective, point: Floats, high: Floats, step: float
) -> tuple[float, Floats]:
    """Take forward differences, or backward ones at the top of the box."""
    steps = np.where(point + step > high, -step, step)
    value, changes = _differences(objective, point, np.diag(steps))
    return value, changes / steps


def measured_curvature(objective: Objective, point: Floats, high: Floats) -> Floats:
    """Return minus the Hessian by finite differences, with its eigenvalues made positive."""
    size = len(point)
    steps = np.where(point + 2 * _CURVATURE_STEP > high, -_CURVATURE_STEP, _CURVATURE_STEP)
    i, j = np.triu_indices(size)
    singles = np.diag(steps)
    _, changes = _differences(objective, point, np.vstack([singles, singles[i] + singles[j]]))
    second_derivatives = (changes[size:] - changes[i] - changes[j]) / steps[i] / steps[j]
    hessian = np.empty((size, size))
    hessian[i, j] = second_derivatives
    hessian[j, i] = second_derivatives

    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    floor = 1e-10 * np.abs(eigenvalues).max() + 1e-3  # keeps a flat direction solvable
    eigenvalues = np.maximum(np.abs(eigenvalues), floor)
    return np.einsum("ik,k,jk->ij", eigenvectors, eigenvalues, eigenvectors)


def _bfgs_update(curvature: Floats, move: Floats, gradient_fall: Floats) -> Floats:
    """Return B + y y' / y's - B s s'B / s'B s, for the move s and the fall y of the gradient.

    A fall that does not suit a peak, as after a jump, leaves B as it is.
    """
    expected_fall = np.sum(curvature * move, axis=1)
    observed = np.sum(gradient_fall * move)
    expected = np.sum(expected_fall * move)
    if not 1e-6 * expected < observed < 1e6 * expected:
        return curvature
    added = np.outer(gradient_fall, gradient_fall) / observed
    return curvature + added - np.outer(expected_fall, expected_fall) / expected


def kronecker_points(count: int, dimension: int) -> Floats:
    """Return (count, dimension) points that fill the unit cube evenly.

    The steps are powers of the generalised golden ratio, the root of x^(dimension + 1) = x + 1.
    """
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1


def differential_evolution(objective: Objective, start: Floats, box: Floats) -> Floats:
    """Search a whole (coordinates, 2) box, in a way that does not mind jumps.

    Each point moves towards one of the best quarter, and by the difference of two others (Storn and
    Price, 1997; Zhang and Sanderson, 2009). scipy's version spends longer on its own bookkeeping
    than a generation takes here.

    Parameters
    ----------
    objective : callable
        Takes (points, coordinates), and returns (points,).
    start : (coordinates,) array
    box : (coordinates, 2) array
        The lowest and the highest value of each.

    Returns
    -------
    (coordinates,) array
        No worse than `start`.
    """
    rng = np.random.default_rng(0)
    low, high = box.T
    points = low + (high - low) * kronecker_points(_FIRST_SAMPLE, len(start))
    points[0] = start
    values = objective(points)

    generations = _GENERATIONS_PER_COORDINATE * len(start)
    leaders = rng.integers(_POPULATION // 4, size=(generations, _POPULATION))
    partners = rng.integers(_POPULATION, size=(generations, 2, _POPULATION))
    step_lengths = rng.uniform(0.3, 1.0, size=(generations, _POPULATION, 1))
    for generation in range(generations):
        survivors = np.argsort(-values, kind="stable")[:_POPULATION]
        points = points[survivors]
        values = values[survivors]
        first, second = partners[generation]
        directions = points[leaders[generation]] - points + points[first] - points[second]
        trials = points + step_lengths[generation] * directions
        trials = np.minimum(np.maximum(trials, low), high)
        points = np.concatenate([points, trials])
        values = np.append(values, objective(trials))
    return points[values.argmax()]
