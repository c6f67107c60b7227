"""Equal-weight mixtures of shifted and scaled shocks."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._marginals import Energies, Marginals
from sktime_tvfi._marginals.kernels import interpolate_rows, normal_mixture_energies, table_means
from sktime_tvfi._marginals.shocks import FARTHEST, NormalShock, Shock

# Integrals over x use the trapezoid rule in v, with x - centre proportional to sinh(v).
_REACH = 7.0  # of v: 550 units of x, enough for a heavy tail
_FINE_GRID = 177  # points, for the 1e-4 that `quantile_table` promises
# Up to so many quantiles, it is quicker to take a coarse grid and correct them a few times.
_FEW_LEVELS = 32
_COARSE_GRID = 65
_CORRECTIONS = 4
# Neighbouring components are merged in groups, if enough groups are left to keep the shape.
_GROUP = 8
_FEWEST_GROUPS = 32
_MOST_NEWTON_STEPS = 200  # a guard; bisection alone would need fewer


@dataclass(frozen=True, eq=False)
class Mixtures(Marginals):
    """Distributions of mean + sd * shock, where the mean and sd are those of a random path."""

    means: Floats  # a row for each distribution, a column for each component
    sds: Floats  # likewise, or one column where the components share their sd
    shock: Shock
    # What paths too rare to be among the components add to each variance, where that is known.
    unseen_variances: Floats | None = None

    def __len__(self) -> int:
        return len(self.means)

    def take(self, rows: Integers) -> Self:
        unseen = None if self.unseen_variances is None else self.unseen_variances[rows]
        return type(self)(self.means[rows], self.sds[rows], self.shock, unseen)

    def is_finite(self) -> Booleans:
        usable_sds = np.isfinite(self.sds) & (self.sds >= 0)
        return np.all(np.isfinite(self.means), axis=1) & np.all(usable_sds, axis=1)

    def mean(self) -> Floats:
        return self.means.mean(axis=1)

    def var(self) -> Floats:
        variances = self.means.var(axis=1) + np.mean(self.sds**2, axis=1)
        if self.unseen_variances is None:
            return variances
        return variances + self.unseen_variances

    @property
    def reflected(self) -> "Mixtures":
        """The distributions of -X."""
        return Mixtures(-self.means, self.sds, self.shock.reflected)

    def excess_below(self, x: Floats) -> Floats:
        return self.lower_partial_moments(x)[0]

    def excess_above(self, x: Floats) -> Floats:
        return self.reflected.excess_below(-x)

    def _standardise(self, x: Floats) -> Floats:
        return (x[:, None] - self.means) / self.sds

    def lower_partial_moments(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the first two moments of max(x - X, 0)."""
        z = self._standardise(x)
        first, second = self.shock.lower_partial_moments(z.clip(-FARTHEST, FARTHEST))
        # A t with few degrees of freedom has variance even past that stand-in for infinity.
        first[z <= -FARTHEST] = 0.0
        second[z <= -FARTHEST] = 0.0
        return np.mean(self.sds * first, axis=1), np.mean(self.sds**2 * second, axis=1)

    def cdf(self, x: Floats) -> Floats:
        return self.shock.cdf(self._standardise(x)).mean(axis=1)

    def rough_cdf(self, x: Floats) -> Floats:
        if self.means.shape[1] == 1:
            cdf = self.cdf(x)
        else:
            column = np.array(x, dtype=float)[:, None]
            cdf = self._average_table(self.shock.tables.cdf, column)[:, 0]
        return np.where(self.is_finite() & ~np.isnan(x), cdf, np.nan)

    def log_pdf(self, x: Floats) -> Floats:
        terms = self.shock.log_pdf(self._standardise(x)) - np.log(self.sds)
        return special.logsumexp(terms, axis=1) - np.log(terms.shape[1])

    def ppf(self, p: Floats) -> Floats:
        of_components = self.means + self.sds * self.shock.ppf(p)[:, None]
        quantiles = of_components.mean(axis=1)
        # The components' own quantiles bracket the mixture's.
        low = of_components.min(axis=1)
        high = of_components.max(axis=1)
        quantiles[p == 0] = low[p == 0]
        quantiles[p == 1] = high[p == 1]
        rows = np.flatnonzero((low < high) & (p > 0) & (p < 1))
        tolerance = 1e-12 * self.sds.mean(axis=1) + 2 * np.spacing(np.abs(quantiles))
        # Newton's method, falling back on bisection whenever it leaves the bracket.
        for _ in range(_MOST_NEWTON_STEPS):
            if not len(rows):
                break
            active = self.take(rows)
            x = quantiles[rows]
            z = active._standardise(x)
            excess = self.shock.cdf(z).mean(axis=1) - p[rows]
            density = np.mean(np.exp(self.shock.log_pdf(z)) / active.sds, axis=1)
            low[rows] = np.where(excess < 0, x, low[rows])
            high[rows] = np.where(excess > 0, x, high[rows])
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                newton = x - excess / density
            inside = (newton > low[rows]) & (newton < high[rows]) | (newton == x)
            quantiles[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
            rows = rows[np.abs(quantiles[rows] - x) > tolerance[rows]]
        return quantiles

    def _average_table(self, table: Floats, x: Floats, *, by_sd: bool = False) -> Floats:
        """Average one of the shock's look-up tables over the components, at (rows, points) x."""
        sds = np.broadcast_to(self.sds, self.means.shape).copy()
        return table_means(table, np.ascontiguousarray(self.means), sds, x, by_sd=by_sd)

    def _cdf_on_grid(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Return points that are dense in each bulk, their quadrature weights and the cdf there."""
        centre = self.mean()[:, None]
        unit = np.mean(self.sds + np.abs(self.means - centre), axis=1)[:, None] / 2
        v = np.linspace(-_REACH, _REACH, count)
        x = centre + unit * np.sinh(v)
        weights = unit * np.cosh(v) * (v[1] - v[0])
        return x, weights, self._average_table(self.shock.tables.cdf, x)

    def _condensed(self) -> Self:
        """Merge neighbouring Normal components, keeping each group's mean and variance."""
        count = self.means.shape[1]
        if not self._is_plain_normal or count % _GROUP or count < _FEWEST_GROUPS * _GROUP:
            return self
        groups = np.sort(self.means, axis=1).reshape(len(self), -1, _GROUP)
        means = np.einsum("ncg->nc", groups) / _GROUP
        groups -= means[..., None]
        variances = self.sds**2 + np.einsum("ncg,ncg->nc", groups, groups) / _GROUP
        return type(self)(means, np.sqrt(variances), self.shock)

    @property
    def _is_plain_normal(self) -> bool:
        return isinstance(self.shock, NormalShock) and self.sds.shape[1] == 1

    def quantile_table(self, levels: Floats) -> Floats:
        if self.means.shape[1] == 1:
            return self.means + self.sds * self.shock.ppf(levels)
        few = len(levels) <= _FEW_LEVELS
        x, _, cdf = self._condensed()._cdf_on_grid(_COARSE_GRID if few else _FINE_GRID)
        # Against Normal scores, a quantile function is nearly straight.
        scores = _normal_scores(cdf)
        wanted = special.ndtri(levels)
        aims = np.tile(wanted, (len(self), 1))
        quantiles = np.empty((len(self), len(levels)))
        interpolate_rows(aims, scores, x, quantiles)
        if few:
            for _ in range(_CORRECTIONS):  # each aims off by the last one's miss
                reached = self._average_table(self.shock.tables.cdf, quantiles)
                aims += wanted - _normal_scores(reached)
                interpolate_rows(aims, scores, x, quantiles)
        return quantiles

    def energies(self, x: Floats) -> Energies:
        if self._is_plain_normal:
            means = np.ascontiguousarray(self.means)
            values = np.array(x, dtype=float)
            return normal_mixture_energies(means, self.sds[:, 0].copy(), values)
        tables = self.shock.tables
        column = np.array(x, dtype=float)[:, None]
        distance = np.abs(column - self.means).mean(axis=1)
        distance += self._average_table(tables.excess, column, by_sd=True)[:, 0]
        below = self.rough_cdf(x)
        if self.means.shape[1] == 1:
            between = tables.between * self.sds[:, 0]
        else:
            # E|X - X'| is twice the integral of F (1 - F).
            _, weights, cdf = self._cdf_on_grid(_FINE_GRID)
            between = 2 * np.sum(weights * cdf * (1 - cdf), axis=1)
        return Energies(distance, between, below).only_where(self.is_finite())


def _normal_scores(cdf: Floats) -> Floats:
    """Return the standard Normal's quantiles, kept finite where the cdf has rounded to 0 or 1."""
    return special.ndtri(cdf.clip(1e-15, 1 - 1e-15))
