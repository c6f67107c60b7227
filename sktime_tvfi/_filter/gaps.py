"""What missing values leave uncertain: a Kalman filter and smoother beside the recursion.

Given the paths of d and of the variance, the lag summary and the ARMA terms' past are a linear
state s, and x_t = h . s + e_t. A missing value enters that state as its prediction. The covariance
P of the state's error then widens later predictions, and lets later values correct the state. P is
carried only until it no longer matters, so a series with no gaps pays nothing.

P has a slot for each recent x, for each weighted sum, and for each recent u and e. The value of
step t takes the slot t modulo the number of its kind, so that no slot ever has to move.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from sktime_tvfi._autoregression import damped
from sktime_tvfi._base.jit import kernel, require, stage, summing_stage
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._filter.memory import RECENT, Basis
from sktime_tvfi._filter.vectors import lane_stage

# Of an ARMA term whose uncertainty is carried: a year of weeks. A step's time grows as its square.
LONGEST_LAG = 56
_VECTOR_WIDTH = 8  # spare slots fill whole registers, as a loop's remainder is slow
_ROUNDING = 1e-15
_LARGEST_WIDENING = 1e15  # of a variance; a larger one is all rounding error


class StateError(NamedTuple):
    """What gaps leave uncertain of the state at one origin."""

    root: Floats  # (errors, slots), such that P is root' root
    lasting: int  # the steps for which P is still carried, if it does not matter on any of them
    covariance: Floats | None = None  # P itself, from which an update goes on bit for bit


class Transition(NamedTuple):
    """The linear model of the state, and the vectors of its present step."""

    weights: Floats  # the basis's, for the recent values and for any sums that count
    decay: Floats  # of those sums
    ar: Floats  # by lag, at least one
    ma: Floats
    of_x: Floats  # h: what each slot adds to the prediction of x
    of_u: Floats  # and to that of u

    @classmethod
    def of(cls, basis: Basis, offsets: Integers, coefficients: Floats) -> Self:
        """Read one parameter vector's ARMA terms, as the recursion has them."""
        terms = np.zeros((2, LONGEST_LAG))
        lags = (offsets + 1) // 2
        is_near = lags <= LONGEST_LAG
        np.add.at(terms, (offsets[is_near] % 2, lags[is_near] - 1), coefficients[is_near])
        ar, ma = (row[: 1 + np.flatnonzero(row).max(initial=0)].copy() for row in terms)
        if not is_near.all():  # the near terms alone may explode
            ar[:] = damped(ar)
        weights, decay = basis
        if np.abs(weights[:, RECENT:]).max() < _ROUNDING:  # d is a whole number
            weights = weights[:, :RECENT].copy()
            decay = decay[:0]
        size = weights.shape[1] + len(ar) + len(ma)
        size += -size % _VECTOR_WIDTH
        return cls(weights, decay, ar, ma, np.zeros(size), np.zeros(size))


class Kalman(NamedTuple):
    """The arrays of one pass of the Kalman filter."""

    transition: Transition
    tolerance: float  # P matters while it adds this share to a prediction's variance
    covariance: Floats  # P
    lasting: Integers  # its one entry is as in `StateError`
    work: Floats  # the five vectors of `propagate`
    innovation_variances: Floats  # by step; empty for those of the filter
    # For the smoother, by step, or empty: the covariance of the next state with x, and then x's
    # variance and error. The variance stays 0 where P is not carried.
    records: Floats
    kept_covariances: Floats  # for each state that is kept
    kept_lasting: Integers

    @classmethod
    def start(cls, transition: Transition, tolerance: float, error: StateError | None) -> Self:
        size = len(transition.of_x)
        root, lasting, covariance = error or StateError(np.empty((0, size)), 0)
        require(root.shape[1] == size, "the error of this model's state")
        sums = slice(RECENT, transition.weights.shape[1])
        work = np.zeros((5, size))
        work[3] = 1.0
        work[3, sums] -= transition.decay
        work[4, sums] = 1.0
        return cls(
            transition,
            float(tolerance),
            covariance=root.T @ root if covariance is None else covariance.copy(),
            lasting=np.array([lasting]),
            work=work,
            innovation_variances=np.empty(0),
            records=np.empty((0, size + 2)),
            kept_covariances=np.empty((0, size, size)),
            kept_lasting=np.empty(0, dtype=np.int64),
        )

    def kept_error(self, row: int, innovation_variance: float, *, whole: bool) -> StateError | None:
        """Return a kept P as its pivoted Cholesky factor, which has few rows."""
        if not self.kept_lasting[row]:
            return None
        covariance = np.nan_to_num(self.kept_covariances[row])
        scales = np.sqrt(np.abs(covariance.diagonal()) + innovation_variance)
        factor, order, rank, _ = lapack.dpstrf(covariance / scales / scales[:, None], _ROUNDING)
        root = np.empty((rank, len(scales)))
        root[:, order - 1] = np.triu(factor[:rank])
        kept = self.kept_covariances[row].copy() if whole else None
        return StateError(root * scales, int(self.kept_lasting[row]), kept)


@stage
def _newest_slots(transition: Transition, time: int) -> tuple[int, int, int]:
    """Return the slots of this step's x, u and e. The first has the x that is to leave."""
    first_u = transition.weights.shape[1]
    first_e = first_u + len(transition.ar)
    return time % RECENT, first_u + time % len(transition.ar), first_e + time % len(transition.ma)


@stage
def _set_loadings(transition: Transition, r: float, time: int) -> None:
    """Set `of_x` and `of_u` for this step: u = m + e by (4), and x = u - (weights . summary)."""
    weights = transition.weights
    of_x = transition.of_x
    of_u = transition.of_u
    first_u = weights.shape[1]
    for slot in range(first_u):
        of_u[slot] = 0.0  # room for Horner's rule
    for power in range(len(weights) - 1, -1, -1):
        row = weights[power]
        for slot in range(first_u):
            of_u[slot] = of_u[slot] * r + row[slot]
    for slot in range(first_u):
        of_x[slot] = -of_u[slot]
    for lag in range(RECENT):
        of_x[(time - 1 - lag) % RECENT] = -of_u[lag]
    for slot in range(first_u):
        of_u[slot] = 0.0

    p = len(transition.ar)
    q = len(transition.ma)
    for lag in range(p):
        of_u[first_u + (time - 1 - lag) % p] = transition.ar[lag]
    for lag in range(q):
        of_u[first_u + p + (time - 1 - lag) % q] = transition.ma[lag]
    for slot in range(first_u, len(of_x)):
        of_x[slot] = of_u[slot]


@summing_stage
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@lane_stage
def _add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@lane_stage
def _pass_to_sums(vector: Floats, decay: Floats, slot_x: int) -> None:
    """Let the sums decay, and take in the x that leaves the recent values."""
    leaving = vector[slot_x]
    sums = vector[RECENT:]
    for m in range(len(decay)):
        sums[m] += leaving - decay[m] * sums[m]


@stage
def _clear(matrix: Floats) -> None:
    for row in matrix:
        for i in range(len(row)):
            row[i] = 0.0


@lane_stage
def _update_row(
    row: Floats,
    slot: int,
    shares: Floats,
    is_sum: Floats,
    with_leaving: Floats,
    with_x: Floats,
    precision: float,
) -> None:
    share = shares[slot]
    takes_in = is_sum[slot]
    leaving = with_leaving[slot]
    gain = with_x[slot] * precision
    for i in range(len(row)):
        taken_in = takes_in * with_leaving[i] + leaving * is_sum[i]
        row[i] = share * shares[i] * row[i] + taken_in - gain * with_x[i]


@stage
def propagate(kalman: Kalman, r: float, time: int, variance: float, observed: bool) -> float:
    """Take P through a step whose innovation has this variance. Return the variance of its value.

    `work[0]` then holds the covariance of the new state with the value, before that was seen.
    """
    transition = kalman.transition
    decay = transition.decay
    covariance = kalman.covariance
    with_x = kalman.work[0]
    with_u = kalman.work[1]
    with_leaving = kalman.work[2]
    shares = kalman.work[3]  # that each slot keeps of itself
    is_sum = kalman.work[4]
    slot_x, slot_u, slot_e = _newest_slots(transition, time)
    _set_loadings(transition, r, time)
    for i in range(len(covariance)):
        with_x[i] = with_u[i] = 0.0
        with_leaving[i] = covariance[slot_x, i]
    for i in range(len(covariance)):
        if transition.of_x[i] != 0:
            _add_multiple(with_x, transition.of_x[i], covariance[i])
        if transition.of_u[i] != 0:
            _add_multiple(with_u, transition.of_u[i], covariance[i])

    of_x = variance + max(_dot(transition.of_x, with_x), 0.0)
    of_x_and_u = variance + _dot(transition.of_x, with_u)
    of_u = variance + _dot(transition.of_u, with_u)
    _pass_to_sums(with_x, decay, slot_x)
    _pass_to_sums(with_u, decay, slot_x)
    with_x[slot_x] = of_x
    with_x[slot_u] = with_u[slot_x] = of_x_and_u
    with_u[slot_u] = of_u
    with_x[slot_e] = with_u[slot_e] = variance

    # The sums decay and take in the x that leaves, along both axes. An observed value narrows P.
    precision = 1 / of_x if observed else 0.0
    of_leaving = with_leaving[slot_x]
    for i in range(len(covariance)):
        with_leaving[i] = shares[i] * with_leaving[i] + is_sum[i] * of_leaving / 2
    for i in range(len(covariance)):
        _update_row(covariance[i], i, shares, is_sum, with_leaving, with_x, precision)

    # The three newest slots start afresh.
    for i in range(len(covariance)):
        with_e = variance if i in (slot_u, slot_e) else 0.0
        gain = with_x[i] * precision
        covariance[i, slot_u] = covariance[slot_u, i] = with_u[i] - gain * of_x_and_u
        covariance[i, slot_e] = covariance[slot_e, i] = with_e - gain * variance
    for i in range(len(covariance)):
        covariance[i, slot_x] = covariance[slot_x, i] = 0.0 if observed else with_x[i]

    kalman.lasting[0] -= 1
    if not (observed and of_x < (1 + kalman.tolerance) * variance):
        # All that P holds now must have its turn at the longest lag.
        kalman.lasting[0] = RECENT + len(transition.ar) + len(transition.ma)
    if not kalman.lasting[0]:
        _clear(covariance)
    return of_x if of_x < _LARGEST_WIDENING * variance else _LARGEST_WIDENING * variance


@stage
def condition(kalman: Kalman, error: float, time: int, summary: Floats, ring: Floats) -> None:
    """Take a value's error into a state that has its prediction."""
    transition = kalman.transition
    with_x = kalman.work[0]
    gain = error / with_x[time % RECENT]
    first_u = transition.weights.shape[1]
    p = len(transition.ar)
    q = len(transition.ma)
    for lag in range(RECENT):
        summary[lag] += gain * with_x[(time - lag) % RECENT]
    for slot in range(RECENT, first_u):
        summary[slot] += gain * with_x[slot]
    mask = len(ring) - 1  # the length is a power of 2
    for lag in range(p):
        ring[(2 * (time - lag)) & mask, 0] += gain * with_x[first_u + (time - lag) % p]
    for lag in range(q):
        ring[(2 * (time - lag) + 1) & mask, 0] += gain * with_x[first_u + p + (time - lag) % q]


@stage
def record(kalman: Kalman, row: int, variance: float, error: float) -> None:
    """Keep what the smoother needs of this step, if there is to be one."""
    if row < len(kalman.records):
        with_x = kalman.work[0]
        for i in range(len(with_x)):
            kalman.records[row, i] = with_x[i]
        kalman.records[row, len(with_x)] = variance
        kalman.records[row, len(with_x) + 1] = error


@stage
def keep_covariance(kalman: Kalman, row: int) -> None:
    """Copy P, if it is being carried and there is room for it."""
    if row >= len(kalman.kept_lasting):
        return
    kalman.kept_lasting[row] = kalman.lasting[0]
    if kalman.lasting[0]:
        for i in range(len(kalman.covariance)):
            for j in range(len(kalman.covariance)):
                kalman.kept_covariances[row, i, j] = kalman.covariance[i, j]


def effects_ahead(
    transition: Transition, error: StateError, r: float, time: int, steps: Integers
) -> Floats:
    """Return how each independent error of a state moves x at sorted steps: (errors, steps)."""
    require(error.root.shape[1] == len(transition.of_x), "the error of this model's state")
    effects = np.zeros((len(error.root), len(steps)))
    _run_ahead(transition, error.root.copy(), float(r), int(time), steps.astype(np.int64), effects)
    return effects


@kernel
def _run_ahead(
    transition: Transition, vectors: Floats, r: float, first: int, steps: Integers, effects: Floats
) -> None:
    wanted = 0
    for step in range(steps[-1]):
        slot_x, slot_u, slot_e = _newest_slots(transition, first + step)
        _set_loadings(transition, r, first + step)
        for vector in vectors:
            x = _dot(transition.of_x, vector)
            u = _dot(transition.of_u, vector)
            _pass_to_sums(vector, transition.decay, slot_x)
            vector[slot_x] = x
            vector[slot_u] = u
            vector[slot_e] = 0.0
        while wanted < len(steps) and steps[wanted] == step + 1:
            for i in range(len(vectors)):
                effects[i, wanted] = vectors[i, slot_x]
            wanted += 1


def smoothed(kalman: Kalman, r: Floats) -> tuple[Floats, Floats]:
    """Return what later values add to each missing one's prediction, and its variance given them.

    This is the backward pass of Durbin and Koopman (2012), over a filter's records
    from the series' first step. Both results are 0 where a value was observed.
    """
    require(len(r) == len(kalman.records), "a record of each step")
    size = len(kalman.covariance)
    shifts = np.zeros(len(r))
    variances = np.zeros(len(r))
    # Their matrix N, and in a last row their vector r, which takes the same steps.
    information = np.zeros((size + 1, size))
    _smooth(kalman.transition, kalman.records, r, information, shifts, variances)
    return shifts, variances


@kernel
def _smooth(
    transition: Transition,
    records: Floats,
    r: Floats,
    information: Floats,
    shifts: Floats,
    variances: Floats,
) -> None:
    size = information.shape[1]
    is_clear = True
    for time in range(len(r) - 1, -1, -1):
        with_x = records[time, :size]
        variance = records[time, size]
        error = records[time, size + 1]
        if variance == 0:  # nothing was uncertain here, so later values say nothing of earlier gaps
            if not is_clear:
                _clear(information)
            is_clear = True
            continue
        is_clear = False
        precision = 1 / variance
        if math.isnan(error):
            precision = 0.0
            shifts[time] = _dot(with_x, information[size])
            for i in range(size):
                variance -= with_x[i] * _dot(with_x, information[i])
            variances[time] = variance

        _set_loadings(transition, r[time], time)
        for rows in (size + 1, size):  # from the right, and after a transposition from the left
            for i in range(rows):
                _step_back(transition, information[i], with_x, precision, time)
            for i in range(size):
                for j in range(i):
                    information[i, j], information[j, i] = information[j, i], information[i, j]
        if precision:
            for i in range(size):
                _add_multiple(information[i], transition.of_x[i] * precision, transition.of_x)
            _add_multiple(information[size], error * precision, transition.of_x)


@stage
def _step_back(
    transition: Transition, vector: Floats, with_x: Floats, precision: float, time: int
) -> None:
    """Multiply a row vector by the map from one step's error of the state to the next step's."""
    decay = transition.decay
    slot_x, slot_u, slot_e = _newest_slots(transition, time)
    through_x = vector[slot_x] - precision * _dot(with_x, vector)
    through_u = vector[slot_u]
    sums = vector[RECENT:]
    leaving = 0.0
    for m in range(len(decay)):
        leaving += sums[m]
        sums[m] -= decay[m] * sums[m]
    vector[slot_x] = leaving
    vector[slot_u] = 0.0
    vector[slot_e] = 0.0
    _add_multiple(vector, through_x, transition.of_x)
    _add_multiple(vector, through_u, transition.of_u)
