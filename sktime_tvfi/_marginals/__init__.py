"""Batches of univariate forecast distributions. Arrays in, arrays out."""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, NamedTuple, Self, cast

import numpy as np

from sktime_tvfi._base.types import Booleans, Floats, Integers

# The midpoint rule in the level, for integrals of a power of the density.
# With fewer than 400 points it misses the narrow peak that can lie beside a point mass.
NORM_LEVELS = (np.arange(400) + 0.5) / 400


class Energies(NamedTuple):
    """The two expectations behind the CRPS, and the cdf, which share most of their work."""

    to_value: Floats  # E|X - x|
    between: Floats  # E|X - X'|
    cdf: Floats

    @property
    def crps(self) -> Floats:
        return self.to_value - self.between / 2

    def only_where(self, defined: Booleans) -> "Energies":
        """Return these energies, with NaN for the other distributions."""
        return Energies(*np.where(defined, self, np.nan))


class Marginals(ABC):
    """A dataclass of distributions. Arguments and results have one entry for each."""

    def __eq__(self, other: object) -> bool:
        if type(self) is not type(other):
            return False
        for field in fields(cast(Any, self)):
            ours = getattr(self, field.name)
            theirs = getattr(other, field.name)
            if isinstance(ours, np.ndarray):
                if not np.array_equal(ours, theirs):
                    return False
            elif ours != theirs:
                return False
        return True

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Integers) -> Self: ...

    @abstractmethod
    def is_finite(self) -> Booleans:
        """Say which distributions are made of finite numbers. The others score NaN."""

    @property
    def has_point_mass(self) -> bool:
        """Whether any distribution may put probability on a single value."""
        return False

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def var(self) -> Floats: ...

    @abstractmethod
    def excess_below(self, x: Floats) -> Floats:
        """Return the mean of max(x - X, 0)."""

    @abstractmethod
    def excess_above(self, x: Floats) -> Floats:
        """Return the mean of max(X - x, 0)."""

    def shortfall(self, level: float, quantiles: Floats) -> Floats:
        """Return the mean of the quantiles below this level, or above one that is over a half.

        `quantiles` are those at the level. A small error in them cancels, to first order.
        """
        if level > 0.5:
            return quantiles + self.excess_above(quantiles) / (1 - level)
        return quantiles - self.excess_below(quantiles) / level

    @abstractmethod
    def cdf(self, x: Floats) -> Floats: ...

    def rough_cdf(self, x: Floats) -> Floats:
        """Return the cdf quickly, to about 1e-6."""
        return self.cdf(x)

    def mass_at(self, x: Floats) -> Floats:
        """Return the probability of exactly x."""
        return np.zeros(len(x))

    @abstractmethod
    def log_pdf(self, x: Floats) -> Floats:
        """Return the log-likelihood of x: its log density, or at a point mass its log mass."""

    def pdf(self, x: Floats) -> Floats:
        """Return the density of the continuous part, which is 0 at a point mass."""
        return np.where(self.mass_at(x) > 0, 0.0, np.exp(self.log_pdf(x)))

    def pdf_norm(self, power: float) -> Floats:
        """Return the integral of a power of `pdf`, as the mean of pdf(X) ** (power - 1)."""
        total = np.zeros(len(self))
        for quantiles in self.quantile_table(NORM_LEVELS).T:
            total += self._pdf_power(quantiles, power - 1)
        return total / len(NORM_LEVELS)

    def _pdf_power(self, x: Floats, power: float) -> Floats:
        """Return a power of the density, and 0 wherever there is none."""
        density = self.pdf(x)
        return np.power(density, power, out=np.zeros(len(x)), where=density != 0)

    @abstractmethod
    def ppf(self, p: Floats) -> Floats: ...

    @abstractmethod
    def quantile_table(self, levels: Floats) -> Floats:
        """Return quantiles as (distributions, levels), quickly, to about 1e-4 of the sd."""

    @abstractmethod
    def energies(self, x: Floats) -> Energies: ...
