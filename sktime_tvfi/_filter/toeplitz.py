"""The autocovariances of ARFIMA, and the Cholesky factor L of their Toeplitz matrix.

A stationary Normal series is L z, for independent standard Normal z. So column t of L says how the
innovation at step t moves that value and each later one. Schur's algorithm makes each column from
the one before, which takes O(n^2) time in all and O(n) memory.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import signal, special

from sktime_tvfi._base.jit import kernel, require
from sktime_tvfi._base.types import Floats
from sktime_tvfi._filter.spec import Parameters, largest_root
from sktime_tvfi._filter.vectors import lane_stage

_SPARE_LAGS = 16  # past the MA terms; from there on, the integrand of `_far_sums` falls fast
# Nodes of the trapezoid rule in log s, for s times the lag. Above them the integrand is below
# 1e-23, below them it is a power of s to rounding, and their spacing errs by less than that.
_SPACING = 0.2
_NODES = np.exp(np.arange(4.0, -60.0, -_SPACING))
_NEGLIGIBLE = 1e-100  # of the variance; smaller covariances would turn subnormal, and slow
_NEW_ERRORS = 16  # between two reductions; about as many as are left after one
_SPENT = 1e-15  # of the largest variance of an error: rounding


def autocovariances(parameters: Parameters, count: int) -> Floats:
    """Return the autocovariances of ARFIMA with unit innovations, or NaN if it is not stationary.

    Let g be the autocovariances without the AR terms, and c(k) = g(k) + ar_1 c(k + 1) + ... Then
    gamma(k) = c(k) + ar_1 gamma(k - 1) + ... Both recursions are stable, and neither needs the AR
    roots, so repeated ones do no harm as they do to Sowell's (1992) closed form.

    Parameters
    ----------
    parameters : Parameters
        One vector, of which d0, ar and ma are read.
    count : int
        The number of lags, from 0.

    Returns
    -------
    (count,) array
    """
    d = parameters.d0
    ar = np.append(1.0, np.negative(parameters.ar))
    ma = np.append(1.0, parameters.ma)
    p = len(parameters.ar)
    q = len(parameters.ma)
    if d >= 0.5 or largest_root(ar[1:]) >= 1:
        return np.full(count, np.nan)
    length = max(count, p + q + _SPARE_LAGS)
    lags = np.arange(1, length + q)
    variance = special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
    fractional = np.cumprod(np.append(variance, (lags - 1 + d) / (lags - d)))
    from_minus_q = np.append(fractional[q:0:-1], fractional)
    covariances = np.convolve(from_minus_q, np.convolve(ma, ma[::-1]), mode="valid")

    if p:
        sums = _recursion(ar, covariances[::-1], _far_sums(d, ar, ma, length))[::-1]
        # As gamma(-k) is gamma(k), the equations of the first p + 1 lags are a closed system.
        system = np.zeros((p + 1, p + 1))
        rows = np.arange(p + 1)
        for lag, term in enumerate(ar):
            system[rows, np.abs(rows - lag)] += term
        try:
            first = np.linalg.solve(system, sums[: p + 1])
        except np.linalg.LinAlgError:  # a root is 1 to rounding
            return np.full(count, np.nan)
        covariances = np.append(first, _recursion(ar, sums[p + 1 :], first[:0:-1]))
    covariances = covariances[:count]
    return np.where(np.abs(covariances) < _NEGLIGIBLE * covariances[0], 0.0, covariances)


def _recursion(ar: Floats, inputs: Floats, earlier: Floats) -> Floats:
    """Divide inputs by the AR polynomial. `earlier` has the p outputs before, the latest first."""
    state = np.convolve(-ar[:0:-1], earlier)[: len(earlier)][::-1]
    return signal.lfilter([1.0], ar, inputs, zi=state)[0]


def _far_sums(d: float, ar: Floats, ma: Floats, first: int) -> Floats:
    """Return c(k) at the p lags from `first`, given the AR and the MA polynomial.

    Near a unit root, c(k) sums g over millions of lags. But fractional noise has the autocovariance

        sin(pi d) / pi * integral_0^inf exp(-(k + d) s) (1 - exp(-s))^(-2d) ds,

    and under this integral a shift by one lag is a factor exp(-s), so the sum has a closed form.
    """
    rates = _NODES / (first - len(ma))
    shift = np.exp(-rates)
    gain = polyval(shift, ma) * polyval(1 / shift, ma) / polyval(shift, ar)
    weights = gain * (-np.expm1(-rates)) ** (-2 * d) * rates * _SPACING
    weights[-1] /= -np.expm1(-_SPACING * (1 - 2 * d))  # the nodes below form a geometric series
    lags = first + np.arange(len(ar) - 1)
    return np.sin(np.pi * d) / np.pi * np.sum(np.exp(-np.outer(lags + d, rates)) * weights, axis=1)


class Sweep(NamedTuple):
    """Schur's algorithm after some t steps. Each array is (n,), and is overwritten as t rises."""

    column: Floats  # column t of L, from its diagonal down; n - t entries are in use
    backward: Floats  # from entry t + 1: each value's covariance with the scaled backward error
    means: Floats  # before t, the one-step forecasts; from t, the forecasts given x[:t]
    sds: Floats  # before t, the diagonal of L

    @classmethod
    def start(cls, covariances: Floats) -> Self:
        with np.errstate(invalid="ignore"):
            column = covariances / np.sqrt(covariances[0])
        return cls(column, column.copy(), np.zeros(len(column)), np.empty(len(column)))

    def advance(self, x: Floats, first: int, stop: int) -> None:
        """Take in x[first:stop]. A NaN enters as its forecast, and counts as known."""
        require(0 <= first <= stop <= min(len(x), len(self.column)), "steps within the series")
        _advance(self, x, first, stop)


class GappedSweep:
    """A sweep that carries the uncertainty of missing values, as a square-root Kalman filter.

    Each row of `errors` says how one independent standard Normal error moves every value. A missing
    value adds its column of L as a row, and an observed one rotates its own error out of them all.
    With `smooths`, the means and the errors of the past go on being corrected too.
    """

    def __init__(self, covariances: Floats, *, smooths: bool = False) -> None:
        self.plain = Sweep.start(covariances)
        self.means = self.plain.means
        self.sds = np.empty(len(covariances))  # of the one-step forecasts
        self.errors = np.empty((0, len(covariances)))
        self.settled = np.zeros(len(covariances))  # the variance in rows that were dropped
        self.smooths = smooths

    def advance(self, x: Floats, first: int, stop: int) -> None:
        """Take in x[first:stop]."""
        require(0 <= first <= stop <= min(len(x), len(self.means)), "steps within the series")
        missing = first + np.flatnonzero(np.isnan(x[first:stop]))
        for end in [*missing[_NEW_ERRORS::_NEW_ERRORS].tolist(), stop]:
            if len(self.errors) > _NEW_ERRORS:
                self._drop_spent_errors(first)
            count = len(self.errors)
            new_rows = np.zeros((np.isnan(x[first:end]).sum(), len(self.means)))
            self.errors = np.vstack([self.errors, new_rows])
            work = np.empty(len(self.means))
            _advance_with_gaps(
                self.plain, self.errors, count, self.sds, work, x, first, end, self.smooths
            )
            first = end

    def _drop_spent_errors(self, time: int) -> None:
        """Keep the few combinations of the rows that still move the future."""
        future = np.nan_to_num(self.errors[:, time:])
        sizes, rotation = np.linalg.eigh(future @ future.T)
        rotated = rotation.T @ self.errors
        is_spent = sizes <= _SPENT * max(sizes[-1], 1.0)
        self.settled += np.sum(rotated[is_spent] ** 2, axis=0)
        self.errors = rotated[~is_spent]


@kernel
def _advance_with_gaps(
    sweep: Sweep,
    errors: Floats,  # `count` rows are in use, and there is one more for each missing value
    count: int,
    sds: Floats,
    with_x: Floats,
    x: Floats,
    first: int,
    stop: int,
    smooths: bool,
) -> None:
    column = sweep.column
    for t in range(first, stop):
        own_sd = column[0]
        variance = own_sd**2
        for row in range(count):
            variance += errors[row, t] ** 2
        sd = math.sqrt(variance)
        sweep.sds[t] = own_sd
        sds[t] = sd
        if math.isnan(x[t]):
            _add_multiple(errors[count, t:], 1.0, column)
            count += 1
        else:
            low = 0 if smooths else t + 1
            for i in range(low, len(with_x)):
                with_x[i] = 0.0
            _add_multiple(with_x[t + 1 :], own_sd, column[1:])
            for row in range(count):
                _add_multiple(with_x[low:], errors[row, t], errors[row, low:])
            _add_multiple(sweep.means[low:], (x[t] - sweep.means[t]) / variance, with_x[low:])
            # Householder's reflection, which leaves the rows no share in this value.
            _add_multiple(with_x[t + 1 :], sd, column[1:])
            for row in range(count):
                share = errors[row, t] / (variance + own_sd * sd)
                _add_multiple(errors[row, low:], -share, with_x[low:])
        if t + 1 < len(column):
            _rotate(column, sweep.backward[t + 1 :], sweep.backward[t + 1] / own_sd)


@kernel
def _advance(sweep: Sweep, x: Floats, first: int, stop: int) -> None:
    """Add each innovation to the later forecasts, and turn its column of L into the next."""
    column = sweep.column
    for t in range(first, stop):
        sd = column[0]
        sweep.sds[t] = sd
        if t + 1 == len(column):
            break
        z = 0.0 if math.isnan(x[t]) else (x[t] - sweep.means[t]) / sd
        _add_multiple(sweep.means[t + 1 :], z, column[1:])
        _rotate(column, sweep.backward[t + 1 :], sweep.backward[t + 1] / sd)


@lane_stage
def _add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@lane_stage
def _rotate(column: Floats, backward: Floats, partial_correlation: float) -> None:
    """Apply the hyperbolic rotation that zeroes backward[0], in its stable, mixed form."""
    shrinkage = math.sqrt((1 - partial_correlation) * (1 + partial_correlation))
    growth = 1 / shrinkage
    for i in range(len(backward)):
        rotated = (column[i] - partial_correlation * backward[i]) * growth
        column[i] = rotated
        backward[i] = shrinkage * backward[i] - partial_correlation * rotated
