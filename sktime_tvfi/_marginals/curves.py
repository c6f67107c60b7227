"""Distributions given by their quantiles."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy import special

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._marginals import Energies, Marginals
from sktime_tvfi._marginals.tails import Tails

# Knots that carry each tail on past the extreme draws, halving its probability at each.
_TAIL_KNOTS = 24
_TAIL_LEVEL = 0.1  # a tail's rate is measured on the draws beyond this level
# The levels of a table of quantiles: even in Normal scores, to resolve tails as well as the bulk.
LEVELS = special.ndtr(np.linspace(-5, 5, 501))
# A table's outermost quantiles stand for the ends of the distribution.
_TABLE_LEVELS = np.concatenate([[0], LEVELS[1:-1], [1]])
# What each quantile of a table counts for in its mean, by the trapezoid rule.
TABLE_WEIGHTS = np.convolve(np.diff(_TABLE_LEVELS), [0.5, 0.5])


@lru_cache(maxsize=16)
def _groups(count: int) -> tuple[Integers, Floats]:
    """Return the edges of the groups of so many sorted draws, and the levels of all knots."""
    # Even in log odds: 1/8 apart, and far enough out for single draws among 100 000.
    edges = np.round(count * special.expit(np.linspace(-12, 12, 193)))
    edges = np.unique(np.concatenate([[0], edges, [count]])).astype(int)
    levels = (edges[:-1] + edges[1:]) / (2 * count)
    tail = np.append(levels[0] * 0.5 ** np.arange(1, _TAIL_KNOTS), 0.0)
    return edges, np.concatenate([tail[::-1], levels, 1 - tail])


@dataclass(frozen=True, eq=False)
class QuantileCurves(Marginals):
    """Distributions whose quantile functions are straight between knots."""

    levels: Floats  # rising from 0 to 1, shared by the batch
    values: Floats  # a row of quantiles for each distribution
    has_tails: bool = False

    @property
    def _tails(self) -> Tails | None:
        if not self.has_tails:
            return None
        return Tails.of(self.levels, self.values)

    @classmethod
    def point_masses(cls, values: Floats) -> Self:
        """Put all probability on each value."""
        return cls(np.array([0.0, 1.0]), np.column_stack([values, values]))

    @classmethod
    def from_table(cls, table: Floats) -> Self:
        """Join up each row's quantiles at LEVELS."""
        return cls(_TABLE_LEVELS, table)

    @classmethod
    def from_sorted_draws(cls, draws: Floats) -> Self:
        """Smooth each row of draws into a distribution with a density and exponential tails.

        Each knot is the mean of a group of neighbouring draws. Groups shrink to single draws in
        the tails, where quantiles change fastest.
        """
        edges, all_levels = _groups(draws.shape[1])
        values = np.add.reduceat(draws, edges[:-1], axis=1) / np.diff(edges)
        # Tied draws are a point mass, which the rounding of their mean must not move.
        firsts = draws[:, edges[:-1]]
        np.copyto(values, firsts, where=firsts == draws[:, edges[1:] - 1])
        levels = all_levels[_TAIL_KNOTS:-_TAIL_KNOTS]

        inner = int(np.searchsorted(levels, _TAIL_LEVEL).clip(1, len(levels) - 1))
        halvings = np.log2(levels[inner] / levels[0])
        reach = np.arange(1, _TAIL_KNOTS + 1)
        below = values[:, :1] - (values[:, [inner]] - values[:, :1]) / halvings * reach
        above = values[:, -1:] + (values[:, -1:] - values[:, [-1 - inner]]) / halvings * reach
        knots = np.hstack([below[:, ::-1], values, above])
        return cls(all_levels, np.maximum.accumulate(knots, axis=1), has_tails=True)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Integers) -> Self:
        return replace(self, values=self.values[rows])

    def is_finite(self) -> Booleans:
        return np.all(np.isfinite(self.values), axis=1)

    @cached_property
    def has_point_mass(self) -> bool:
        return bool(np.any(self.values[:, 1:] == self.values[:, :-1]))

    def _average(self, by_segment: Floats) -> Floats:
        """Weight (distributions, segments) by each segment's probability."""
        return np.einsum("nk,k->n", by_segment, np.diff(self.levels))

    def mean(self) -> Floats:
        offsets = self.values - self.values[:, :1]
        return self.values[:, 0] + self._average(offsets[:, :-1] + offsets[:, 1:]) / 2

    def var(self) -> Floats:
        centred = self.values - self.mean()[:, None]
        left = centred[:, :-1]
        right = centred[:, 1:]
        return self._average(left**2 + left * right + right**2) / 3

    def excess_below(self, x: Floats) -> Floats:
        below = self._shares_below(x)
        # On each segment, the mean of the part below x lies halfway along that part.
        distances = (
            np.maximum(x[:, None] - self.values[:, :-1], 0) - below * np.diff(self.values) / 2
        )
        return self._average(below * distances)

    def excess_above(self, x: Floats) -> Floats:
        reflected = QuantileCurves(1 - self.levels[::-1], -self.values[:, ::-1])
        return reflected.excess_below(-x)

    def _shares_below(self, x: Floats) -> Floats:
        """Return the share of each segment that lies at or below x."""
        reach = x[:, None] - self.values[:, :-1]
        widths = np.diff(self.values)
        shares = (reach >= 0).astype(float)  # stands where a segment is a point mass
        np.divide(reach, widths, out=shares, where=widths > 0)
        return shares.clip(0, 1)

    def cdf(self, x: Floats) -> Floats:
        return self._cdf(x, self._shares_below(x))

    def _cdf(self, x: Floats, shares_below: Floats) -> Floats:
        cdf = self._average(shares_below).clip(0, 1)
        if self._tails:
            cdf = self._tails.cdf(x, cdf)
        return np.where(self.is_finite() & ~np.isnan(x), cdf, np.nan)

    def mass_at(self, x: Floats) -> Floats:
        tied = self.values == x[:, None]
        at_x = tied[:, :-1] & tied[:, 1:]
        return self._average(at_x.astype(float))

    def log_pdf(self, x: Floats) -> Floats:
        segment = np.sum(self.values[:, 1:-1] <= x[:, None], axis=1)
        width = np.diff(self.values)[np.arange(len(x)), segment]
        outside = (x < self.values[:, 0]) | (x > self.values[:, -1])
        with np.errstate(divide="ignore"):
            log_density = np.log(np.diff(self.levels)[segment]) - np.log(width)
        log_density[outside] = -np.inf
        if self._tails:
            log_density = self._tails.log_pdf(x, log_density)
        mass = self.mass_at(x)
        np.log(mass, out=log_density, where=mass > 0)
        return np.where(self.is_finite() & ~np.isnan(x), log_density, np.nan)

    def _locate(self, p: Floats) -> tuple[Integers, Floats]:
        """Return the segment that holds each level, and how far along it the level lies."""
        segment = np.searchsorted(self.levels, p, side="right").clip(1, len(self.levels) - 1) - 1
        return segment, (p - self.levels[segment]) / np.diff(self.levels)[segment]

    def ppf(self, p: Floats) -> Floats:
        segment, share = self._locate(p)
        rows = np.arange(len(p))
        left = self.values[rows, segment]
        right = self.values[rows, segment + 1]
        quantiles = left + share * (right - left)
        if self._tails:
            return self._tails.ppf(p, quantiles)
        return quantiles

    def quantile_table(self, levels: Floats) -> Floats:
        segment, share = self._locate(levels)
        return self.values[:, segment] + share * np.diff(self.values)[:, segment]

    def energies(self, x: Floats) -> Energies:
        below = self._shares_below(x)
        widths = np.diff(self.values)
        left = self.values[:, :-1] - x[:, None]
        right = self.values[:, 1:] - x[:, None]
        # E|X - x| on each segment, from its parts above and below x.
        distances = (1 - below) * (right - (1 - below) * widths / 2)
        distances -= below * (left + below * widths / 2)
        # E|X - X'| is twice the integral of F (1 - F), and F is straight on each segment.
        p = self.levels[:-1]
        q = self.levels[1:]
        between = np.einsum("nk,k->n", widths, p + q - 2 * (p * p + p * q + q * q) / 3)
        energies = Energies(self._average(distances), between, self._cdf(x, below))
        return energies.only_where(self.is_finite())
