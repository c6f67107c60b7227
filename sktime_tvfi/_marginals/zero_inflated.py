"""Distributions that are either exactly 0, or an amount."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._marginals import Energies, Marginals


@dataclass(frozen=True, eq=False)
class ZeroInflated(Marginals):
    """A draw from `amounts` with some chance, and otherwise `zeros`.

    No amount lies below its zero, except where the chance is 1.
    """

    chances: Floats
    amounts: Marginals
    zeros: Floats  # 0, unless a lower bound has raised it

    def __len__(self) -> int:
        return len(self.chances)

    def take(self, rows: Integers) -> Self:
        return type(self)(self.chances[rows], self.amounts.take(rows), self.zeros[rows])

    def is_finite(self) -> Booleans:
        return self.amounts.is_finite() & np.isfinite(self.chances)

    @property
    def has_point_mass(self) -> bool:
        return True

    def _mixed(self, of_zeros: Floats | Booleans, of_amounts: Floats) -> Floats:
        return (1 - self.chances) * of_zeros + self.chances * of_amounts

    def mean(self) -> Floats:
        return self._mixed(self.zeros, self.amounts.mean())

    def var(self) -> Floats:
        distances = self.amounts.mean() - self.zeros
        return self.chances * (self.amounts.var() + (1 - self.chances) * distances**2)

    def excess_below(self, x: Floats) -> Floats:
        return self._mixed(np.maximum(x - self.zeros, 0), self.amounts.excess_below(x))

    def excess_above(self, x: Floats) -> Floats:
        return self._mixed(np.maximum(self.zeros - x, 0), self.amounts.excess_above(x))

    def cdf(self, x: Floats) -> Floats:
        return self._mixed(x >= self.zeros, self.amounts.cdf(x))

    def mass_at(self, x: Floats) -> Floats:
        return self._mixed(x == self.zeros, self.amounts.mass_at(x))

    def log_pdf(self, x: Floats) -> Floats:
        log_density = np.log(self.chances) + self.amounts.log_pdf(x)
        mass = self.mass_at(x)
        return np.log(mass, out=log_density, where=mass > 0)

    def pdf_norm(self, power: float) -> Floats:
        return self.chances**power * self.amounts.pdf_norm(power)

    def ppf(self, p: Floats) -> Floats:
        among_amounts = (p - (1 - self.chances)) / self.chances
        amounts = self.amounts.ppf(among_amounts.clip(0, 1))
        return np.where((among_amounts > 0) | (self.chances == 1), amounts, self.zeros)

    def quantile_table(self, levels: Floats) -> Floats:
        table = np.empty((len(self), len(levels)))
        for row, chance in enumerate(self.chances):
            among_amounts = (levels - (1 - chance)) / chance
            amounts = self.amounts.take(np.array([row])).quantile_table(among_amounts.clip(0, 1))
            table[row] = np.where((among_amounts > 0) | (chance == 1), amounts[0], self.zeros[row])
        return table

    def energies(self, x: Floats) -> Energies:
        of_amounts = self.amounts.energies(x)
        to_value = self._mixed(np.abs(x - self.zeros), of_amounts.to_value)
        between = self.chances**2 * of_amounts.between
        between += 2 * (1 - self.chances) * (self.mean() - self.zeros)
        return Energies(to_value, between, self._mixed(x >= self.zeros, of_amounts.cdf))
