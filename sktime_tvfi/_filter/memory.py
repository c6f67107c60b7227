"""The whole past of a series, summarised in a short vector: its lag summary.

The weights of (1 - B)^d are mixtures of geometric decays,

    pi_j(d) = -sin(pi d) / pi * integral_0^inf exp(-j s) (exp(s) - 1)^d ds,

and the trapezoid rule in log s converges exponentially. So the last few values, with a few dozen
exponentially weighted sums of the older ones, give sum_j pi_j(d) x_{t-j} to rounding error, for
every d. Interpolating at Chebyshev nodes turns that sum into a polynomial in r, the position of d
between its bounds on a scale from -1 to 1. Unlike an FFT, this never lets later data reach an
earlier row, and it can be resumed one observation at a time.

Estimation stores a polynomial for each step, with 16 to 20 coefficients at the default bounds, so a
step of the likelihood costs one polynomial. Reported results come from a finer basis, of 8 recent
values and 80 sums. A simulated path's own past has a coarser one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from sktime_tvfi._base.jit import kernel, stage, summing_stage
from sktime_tvfi._base.limits import D_RANGE, MAX_HORIZON, MAX_LENGTH
from sktime_tvfi._base.types import Floats

RECENT = 8  # lags kept as they are

_VECTOR_WIDTH = 8  # doubles in the widest register; a lag summary fills whole ones
_LEAST_CAPACITY = 64  # shorter series share one cached basis
# The errors allowed in a lag's weight, by what the basis is for.
_TRACKING_ERROR = 1e-14  # rounding
_SEARCH_ERROR = 1e-10  # far below any difference of likelihoods that matters
_PATH_ERROR = 1e-7  # far below the sampling error of the paths


class Basis(NamedTuple):
    """What maps a lag summary to a polynomial in r."""

    weights: Floats  # a row for each power of r, a column for each entry of the summary
    decay: Floats  # the share that each weighted sum forgets in a step


def tracking_basis(low: float, high: float) -> Basis:
    """Return a basis accurate to rounding at any length, so that updates never change it."""
    return _basis(low, high, MAX_LENGTH + MAX_HORIZON, _TRACKING_ERROR, _TRACKING_ERROR)


def search_basis(low: float, high: float, length: int) -> Basis:
    """Return a smaller basis, accurate enough to compare likelihoods at this length."""
    capacity = _capacity(length)
    return _basis(low, high, capacity, _SEARCH_ERROR, _d_error(high - low, capacity))


def gap_basis(d: float, length: int) -> Basis:
    """Return a basis for comparing Kalman filters, whose time grows as the square of its size."""
    return _basis(d, d, _capacity(length), _PATH_ERROR, _PATH_ERROR)


def _capacity(length: int) -> int:
    return max(_LEAST_CAPACITY, 2 ** math.ceil(math.log2(length)))


def path_basis(low: float, high: float) -> Basis:
    """Return a small basis for a simulated path's own past. It errs far less than sampling does."""
    return _basis(low, high, MAX_HORIZON, _PATH_ERROR, _d_error(high - low, MAX_HORIZON))


def _d_error(width: float, capacity: int) -> float:
    """Return the error allowed in interpolating over d, between bounds `width` apart."""
    # Long lags carry little weight, unless a persistent series is filtered at a much lower d.
    return max(1e-6 * capacity ** (-width / 2), 1e-15)


@lru_cache(maxsize=64)
def _basis(low: float, high: float, capacity: int, lag_error: float, d_error: float) -> Basis:
    """Interpolate the weights between d = `low` and `high`, for up to `capacity` lags.

    `lag_error` is that of the trapezoid rule, and `d_error` that of the interpolation.
    """
    if low == high:
        return Basis(*_weights_at(np.array([low]), capacity, lag_error))
    terms = _term_count(high - low, capacity, d_error)
    r = chebyshev.chebpts1(terms)
    values, decay = _weights_at(low + (high - low) * (r + 1) / 2, capacity, lag_error)
    coefficients = np.einsum("nk,nm->km", chebyshev.chebvander(r, terms - 1), values) * 2 / terms
    coefficients[0] /= 2
    # Horner's rule needs the power basis. It is safe here: the coefficients fall faster than
    # those of the Chebyshev polynomials grow.
    powers = np.zeros((terms, terms))  # row k holds T_k = 2 r T_{k-1} - T_{k-2}
    powers[0, 0] = 1.0
    powers[1, 1] = 1.0
    for k in range(2, terms):
        powers[k] = 2 * np.roll(powers[k - 1], 1) - powers[k - 2]
    weights = np.einsum("kp,km->pm", powers, coefficients)
    return Basis(np.ascontiguousarray(weights), decay)


def _term_count(width: float, capacity: int, error: float) -> int:
    """Count the Chebyshev terms needed for lag ** -d, whose coefficients are Bessel functions."""
    rate = width / 2 * math.hypot(math.log(capacity), math.pi)  # pi is for the factor sin(pi d)
    counts = np.arange(4, 100, 4)  # the evaluation is unrolled by four
    return int(counts[np.argmax(special.ive(counts, rate) < error)])


def _weights_at(d: Floats, capacity: int, error: float) -> tuple[Floats, Floats]:
    """Return the weights of a lag summary as (len(d), entries), and each weighted sum's decay.

    The recent lags have pi_j = pi_{j-1} (j - 1 - d) / j. The others come from the module's
    integral, in which -sin(pi d) / pi = (1 + d) sinc(1 + d).
    """
    d = d[:, None]
    lags = np.arange(1, RECENT + 1)
    recent = np.cumprod((lags - 1 - d) / lags, axis=1)

    spacing, rates, kept_rates, merge = _decay_rates(capacity, error)
    density = np.exp(-(RECENT + 1) * rates) * np.expm1(rates) ** d * rates * spacing
    weights = (1 + d) * density
    # The nodes left out below the slowest form a geometric series, and act as it does.
    weights[:, -1:] += rates[-1] ** (1 + d) / special.exprel(spacing * (1 + d))
    older = np.einsum("dn,nm->dm", np.sinc(1 + d) * weights, merge)
    return np.hstack([recent, older]), -np.expm1(-kept_rates)


@lru_cache(maxsize=32)
def _decay_rates(capacity: int, error: float) -> tuple[float, Floats, Floats, Floats]:
    """Return the trapezoid rule's spacing and rates s, the rates kept, and the map between them.

    The map has shape (rates, rates kept). It passes the fast rates on as they are, and interpolates
    the slow ones at Chebyshev nodes between 0 and 1 / capacity.
    """
    digits = -math.log(error)
    spacing = math.pi**2 / (digits + 3)
    fastest = digits / (RECENT + 1 - D_RANGE[1])
    rates = np.exp(np.arange(math.log(fastest), -math.log(capacity) - digits, -spacing))
    # Rates below 1 / capacity barely decay over the series, so a few can stand in for them all.
    fast = int(np.sum(rates * capacity > 1))
    slow = 2
    while 4**slow * math.factorial(slow) <= 2 / error:  # the interpolation errs by 2 / (4^n n!)
        slow += 1
    slow += -(fast + slow) % _VECTOR_WIDTH
    nodes = chebyshev.chebpts1(slow)
    at_rates = chebyshev.chebvander(2 * capacity * rates[fast:] - 1, slow - 1)
    at_rates[:, 0] /= 2
    merge = np.zeros((len(rates), fast + slow))
    merge[:fast, :fast] = np.eye(fast)
    at_nodes = chebyshev.chebvander(nodes, slow - 1)
    merge[fast:, fast:] = np.einsum("rk,nk->rn", at_rates, at_nodes) * 2 / slow
    kept_rates = np.append(rates[:fast], (nodes + 1) / (2 * capacity))
    return spacing, rates, kept_rates, merge


@stage
def push_value(summary: Floats, decay: Floats, value: float) -> None:
    """Take one more value into a lag summary: the RECENT lags, and then the weighted sums."""
    leaving = summary[RECENT - 1]
    for m in range(len(decay)):
        summary[RECENT + m] += leaving - decay[m] * summary[RECENT + m]
    for j in range(RECENT - 1, 0, -1):
        summary[j] = summary[j - 1]
    summary[0] = value


@summing_stage
def sum_over_lags(summary: Floats, weights: Floats, polynomial: Floats) -> None:
    """Write the past's share of the next fractional difference, as a polynomial in r.

    That is weights @ summary, with 1 or 4k rows. Four at a time share each load of the summary.
    """
    terms = len(polynomial)
    for k in range(terms // 4):
        first = second = third = fourth = 0.0
        for m in range(len(summary)):
            first += weights[4 * k, m] * summary[m]
            second += weights[4 * k + 1, m] * summary[m]
            third += weights[4 * k + 2, m] * summary[m]
            fourth += weights[4 * k + 3, m] * summary[m]
        polynomial[4 * k] = first
        polynomial[4 * k + 1] = second
        polynomial[4 * k + 2] = third
        polynomial[4 * k + 3] = fourth
    if terms == 1:
        first = 0.0
        for m in range(len(summary)):
            first += weights[0, m] * summary[m]
        polynomial[0] = first


@kernel
def _fill_polynomials(
    x: Floats, weights: Floats, decay: Floats, summary: Floats, polynomials: Floats
) -> None:
    for t in range(len(x)):
        sum_over_lags(summary, weights, polynomials[t])
        polynomials[t, 0] += x[t]
        push_value(summary, decay, x[t])


def difference_polynomials(x: Floats, basis: Basis) -> Floats:
    """Return (1 - B)^d x_t as a polynomial in r, a row for each t.

    Parameters
    ----------
    x : (n,) array
        With no NaN.
    basis : Basis
        With weights of (powers, size of a lag summary).

    Returns
    -------
    (n, powers) array
        The coefficients, from the constant up.
    """
    terms, size = basis.weights.shape
    polynomials = np.empty((len(x), terms))
    _fill_polynomials(x, basis.weights, basis.decay, np.zeros(size), polynomials)
    return polynomials
