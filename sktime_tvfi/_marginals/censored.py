"""Distributions that are cut off at bounds, each of which takes the probability beyond it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sktime_tvfi._base.types import Booleans, Floats, Integers, Value
from sktime_tvfi._marginals import NORM_LEVELS, Energies, Marginals
from sktime_tvfi._marginals.curves import LEVELS, TABLE_WEIGHTS, QuantileCurves
from sktime_tvfi._marginals.mixtures import Mixtures
from sktime_tvfi._marginals.shocks import FARTHEST, NORMAL

# A table of quantiles takes 4 kB a row, so only this many rows have one at a time.
_ROWS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Censored(Marginals):
    """A draw from `inner`, moved to the nearer bound if it falls outside them."""

    inner: Marginals
    bound: Floats  # the lower bound of each distribution; minus infinity for none
    upper: Floats | None = None  # likewise; None if no distribution has one

    @property
    def _upper(self) -> Floats:
        if self.upper is None:
            return np.broadcast_to(np.inf, self.bound.shape)
        return self.upper

    def __len__(self) -> int:
        return len(self.inner)

    def take(self, rows: Integers) -> Self:
        upper = None if self.upper is None else self.upper[rows]
        return type(self)(self.inner.take(rows), self.bound[rows], upper)

    def is_finite(self) -> Booleans:
        return self.inner.is_finite()

    @property
    def has_point_mass(self) -> bool:
        return True

    def _chunks(self, wanted: Booleans | None = None) -> Iterator[tuple[Integers, Self]]:
        """Yield all rows, or those wanted, a few at a time, with their distributions."""
        rows = np.arange(len(self)) if wanted is None else np.flatnonzero(wanted)
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = rows[first : first + _ROWS_AT_ONCE]
            yield chunk, self.take(chunk)

    def _is_cut(self) -> Booleans:
        """Say where a bound cuts the table of quantiles. Elsewhere `inner` is the more exact."""
        if isinstance(self.inner, QuantileCurves):
            values = self.inner.values
            return (values[:, 0] < self.bound) | (values[:, -1] > self._upper)
        cut = self.inner.rough_cdf(self.bound) > LEVELS[0]
        if self.upper is not None:
            cut |= self.inner.rough_cdf(self.upper) < LEVELS[-1]
        return cut

    def _clipped(self, table: Floats) -> Floats:
        return np.clip(table, self.bound[:, None], self._upper[:, None])

    def _curves(self) -> QuantileCurves:
        if isinstance(self.inner, QuantileCurves):
            return replace(self.inner, values=self._clipped(self.inner.values))
        return QuantileCurves.from_table(self.quantile_table(LEVELS))

    def mean(self) -> Floats:
        cut = self._is_cut()
        if isinstance(self.inner, Mixtures) and self.inner.means.shape[1] == 1:
            mean = _one_component_mean(self.inner, self.bound, self._upper)
            mean = np.where(cut, mean, self.inner.mean())
        else:
            mean = self.inner.mean()
            for rows, chunk in self._chunks(cut):
                mean[rows] = chunk._curves().mean()
        return np.where(self.is_finite(), np.clip(mean, self.bound, self._upper), np.nan)

    def var(self) -> Floats:
        variance = np.empty(len(self))
        for rows, chunk in self._chunks():
            if isinstance(chunk.inner, Mixtures):
                variance[rows] = _mixture_variance(chunk.inner, chunk.bound, chunk._upper)
            else:
                variance[rows] = chunk._curves().var()
        return variance

    def excess_below(self, x: Floats) -> Floats:
        inside = np.clip(x, self.bound, self._upper)
        within_bounds = self.inner.excess_below(inside) - self.inner.excess_below(self.bound)
        return np.maximum(within_bounds, 0) + np.maximum(x - inside, 0)

    def excess_above(self, x: Floats) -> Floats:
        inside = np.clip(x, self.bound, self._upper)
        within_bounds = self.inner.excess_above(inside) - self.inner.excess_above(self._upper)
        return np.maximum(within_bounds, 0) + np.maximum(inside - x, 0)

    def _censored_cdf(self, x: Floats, inner_cdf: Floats) -> Floats:
        cdf = np.select([x < self.bound, x >= self._upper], [0.0, 1.0], inner_cdf)
        return np.where(np.isnan(inner_cdf), np.nan, cdf)

    def cdf(self, x: Floats) -> Floats:
        return self._censored_cdf(x, self.inner.cdf(x))

    def rough_cdf(self, x: Floats) -> Floats:
        return self._censored_cdf(x, self.inner.rough_cdf(x))

    def mass_at(self, x: Floats) -> Floats:
        mass = self.inner.mass_at(x) * (x > self.bound) * (x <= self._upper)
        for rows, chunk in self._chunks(x == self.bound):
            mass[rows] = chunk.inner.cdf(x[rows])
        for rows, chunk in self._chunks(x == self._upper):
            mass[rows] += 1 - chunk.inner.cdf(x[rows])
        return mass

    def log_pdf(self, x: Floats) -> Floats:
        outside = (x < self.bound) | (x > self._upper)
        log_density = np.where(outside, -np.inf, self.inner.log_pdf(x))
        # The floor keeps the log score finite where the mass has underflowed.
        log_mass = np.log(np.maximum(self.mass_at(x), np.finfo(float).tiny))
        return np.where((x == self.bound) | (x == self._upper), log_mass, log_density)

    def pdf_norm(self, power: float) -> Floats:
        # The levels lie evenly between the point masses, however little is there.
        lowest = self.inner.cdf(self.bound)
        width = 1 - self.mass_at(self._upper) - lowest
        total = np.zeros(len(self))
        for level in NORM_LEVELS:
            total += self._pdf_power(self.ppf(lowest + level * width), power - 1)
        return width * total / len(NORM_LEVELS)

    def ppf(self, p: Floats) -> Floats:
        return np.clip(self.inner.ppf(p), self.bound, self._upper)

    def quantile_table(self, levels: Floats) -> Floats:
        return self._clipped(self.inner.quantile_table(levels))

    def energies(self, x: Floats) -> Energies:
        inner = self.inner
        if isinstance(inner, Mixtures) and inner.means.shape[1] == 1 and inner.shock == NORMAL:
            to_value, between = _normal_energies(inner, self.bound, self._upper, x)
        else:
            to_value = np.empty(len(self))
            between = np.empty(len(self))
            cut = self._is_cut()
            for rows, chunk in self._chunks(cut):
                to_value[rows], between[rows], _ = chunk._curves().energies(x[rows])
            for rows, chunk in self._chunks(~cut):
                to_value[rows], between[rows], _ = chunk.inner.energies(x[rows])
        return Energies(to_value, between, self.rough_cdf(x)).only_where(self.is_finite())


def censored(marginals: Marginals, lower: Value | None, upper: float | None = None) -> Marginals:
    """Cut distributions off at the bounds that are given. Each may have its own lower bound."""
    if lower is None and upper is None:
        return marginals
    lows = np.full(len(marginals), -np.inf if lower is None else lower, dtype=float)
    highs = None if upper is None else np.full(len(marginals), float(upper))
    if isinstance(marginals, Censored):
        # Cutting twice is cutting once, at the old bounds moved inside the new.
        old_lows = np.clip(marginals.bound, lows, highs)
        if marginals.upper is not None:
            highs = np.clip(marginals.upper, lows, highs)
        return Censored(marginals.inner, old_lows, highs)
    return Censored(marginals, lows, highs)


def _standardised(single: Mixtures, x: Floats) -> Floats:
    """Return x in units of the shock, for mixtures of one component."""
    return np.clip((x - single.means[:, 0]) / single.sds[:, 0], -FARTHEST, FARTHEST)


def _one_component_mean(single: Mixtures, lower: Floats, upper: Floats) -> Floats:
    """Return the mean of each clipped table of quantiles, from running sums over the shock's."""
    shock_quantiles = single.shock.ppf(LEVELS)
    weight_below = np.append(0.0, np.cumsum(TABLE_WEIGHTS))
    sum_below = np.append(0.0, np.cumsum(TABLE_WEIGHTS * shock_quantiles))
    first = np.searchsorted(shock_quantiles, _standardised(single, lower))
    last = np.searchsorted(shock_quantiles, _standardised(single, upper))

    mean = single.means[:, 0] * (weight_below[last] - weight_below[first])
    mean += single.sds[:, 0] * (sum_below[last] - sum_below[first])
    mean += np.where(first > 0, lower, 0.0) * weight_below[first]
    mean += np.where(last < len(LEVELS), upper, 0.0) * (weight_below[-1] - weight_below[last])
    return mean


def _mixture_variance(mixtures: Mixtures, lower: Floats, upper: Floats) -> Floats:
    """Return the exact variance. A table of quantiles would miss much of a heavy tail's.

    Moments are taken on each side of the point between the bounds that is nearest the mean, so
    that a distant bound costs no digits.
    """
    centre = np.clip(mixtures.mean(), lower, upper)
    below, squared_below = _capped_shortfall(mixtures, centre, lower)
    above, squared_above = _capped_shortfall(mixtures.reflected, -centre, -upper)
    variances = squared_below + squared_above - (above - below) ** 2
    if mixtures.unseen_variances is not None:
        # Half of it lies in each far tail, which any bound that cuts the bulk takes away.
        open_tails = 1.0 * (mixtures.rough_cdf(lower) <= LEVELS[0])
        open_tails += mixtures.rough_cdf(upper) >= LEVELS[-1]
        variances += mixtures.unseen_variances * open_tails / 2
    return np.maximum(variances, 0.0)


def _capped_shortfall(mixtures: Mixtures, centre: Floats, lower: Floats) -> tuple[Floats, Floats]:
    """Return the first two moments of centre - clip(X, lower, centre)."""
    first, second = mixtures.lower_partial_moments(centre)
    first_beyond, second_beyond = mixtures.lower_partial_moments(lower)
    distance = np.where(first_beyond > 0, centre - lower, 0.0)
    return first - first_beyond, second - second_beyond - 2 * distance * first_beyond


def _normal_energies(
    normal: Mixtures, lower: Floats, upper: Floats, x: Floats
) -> tuple[Floats, Floats]:
    """Return E|X - x| and E|X - X'| of censored Normals, in closed form.

    Between the bounds, the first integrates F up to x and 1 - F from x on, and the second
    integrates 2 F (1 - F).
    """
    sd = normal.sds[:, 0]
    inside = np.clip(x, lower, upper)
    low = _standardised(normal, lower)
    high = _standardised(normal, upper)
    z = _standardised(normal, inside)
    up_to_x = _integral_of_cdf(z) - _integral_of_cdf(low)
    from_x = _integral_of_cdf(-z) - _integral_of_cdf(-high)
    to_value = np.abs(x - inside) + sd * (up_to_x + from_x)
    # Reflecting a stretch above the mean keeps the digits of a far threshold's small integral.
    start = np.where(low > 0, -high, low)
    end = np.where(low > 0, -low, high)
    return to_value, 2 * sd * (_integral_of_cdf_times_sf(end) - _integral_of_cdf_times_sf(start))


def _integral_of_cdf(z: Floats) -> Floats:
    """Integrate the standard Normal's F up to z."""
    return NORMAL.lower_partial_moments(z)[0]


def _integral_of_cdf_times_sf(z: Floats) -> Floats:
    """Integrate the standard Normal's F (1 - F) up to z. It is even, and 1 / sqrt(pi) in all."""
    left = -np.abs(z)
    cdf = NORMAL.cdf(left)
    pdf = np.exp(NORMAL.log_pdf(left))
    of_square = left * cdf**2 + 2 * cdf * pdf - NORMAL.cdf(np.sqrt(2) * left) / np.sqrt(np.pi)
    tail = _integral_of_cdf(left) - of_square
    return np.where(z > 0, 1 / np.sqrt(np.pi) - tail, tail)
