"""Distributions that are cut off at a lower bound, which takes the probability below it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sktime_tvfi._marginals import Energies, Marginals
from sktime_tvfi._marginals.curves import LEVELS, QuantileCurves
from sktime_tvfi._types import Floats, Integers


@dataclass(frozen=True, eq=False)
class Censored(Marginals):
    """The larger of the bound and a draw from `inner`."""

    inner: Marginals
    bound: Floats  # of each distribution; minus infinity for none

    def __len__(self) -> int:
        return len(self.inner)

    def take(self, rows: Integers) -> Self:
        return type(self)(self.inner.take(rows), self.bound[rows])

    def _curves(self) -> QuantileCurves:
        inner = self.inner
        curves = (
            inner
            if isinstance(inner, QuantileCurves)
            else QuantileCurves.from_table(inner.quantile_table(LEVELS))
        )
        return replace(curves, values=np.maximum(curves.values, self.bound[:, None]))

    def mean(self) -> Floats:
        return self._curves().mean()

    def var(self) -> Floats:
        return self._curves().var()

    def cdf(self, x: Floats) -> Floats:
        return np.where(x < self.bound, 0.0, self.inner.cdf(x))

    def rough_cdf(self, x: Floats) -> Floats:
        return np.where(x < self.bound, 0.0, self.inner.rough_cdf(x))

    def mass_at(self, x: Floats) -> Floats:
        mass, rows = self.inner.mass_at(x) * (x > self.bound), np.flatnonzero(x == self.bound)
        mass[rows] = self.inner.take(rows).cdf(x[rows])
        return mass

    def log_pdf(self, x: Floats) -> Floats:
        """Return the log density; at the bound, the log of its probability."""
        with np.errstate(divide="ignore"):
            at_bound = np.log(np.maximum(self.mass_at(x), np.finfo(float).tiny))
        above = np.where(x < self.bound, -np.inf, self.inner.log_pdf(x))
        return np.where(x == self.bound, at_bound, above)

    def ppf(self, p: Floats) -> Floats:
        return np.maximum(self.inner.ppf(p), self.bound)

    def quantile_table(self, levels: Floats) -> Floats:
        return np.maximum(self.inner.quantile_table(levels), self.bound[:, None])

    def energies(self, x: Floats) -> Energies:
        return self._curves().energies(x)._replace(cdf=self.rough_cdf(x))


def censored(marginals: Marginals, bound: float | None) -> Marginals:
    """Cut distributions off at a bound, if there is one."""
    return (
        marginals if bound is None else Censored(marginals, np.full(len(marginals), float(bound)))
    )
