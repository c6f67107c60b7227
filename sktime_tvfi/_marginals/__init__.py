"""Batches of univariate forecast distributions. Arrays in, arrays out."""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, NamedTuple, Self, cast

import numpy as np

from sktime_tvfi._types import Floats, Integers


class Energies(NamedTuple):
    """The two expectations behind the CRPS, and the cdf, which share most of their work."""

    to_value: Floats  # E|X - x|
    between: Floats  # E|X - X'|
    cdf: Floats

    @property
    def crps(self) -> Floats:
        return self.to_value - self.between / 2


class Marginals(ABC):
    """A dataclass of distributions. Arguments and results have one entry for each."""

    def __eq__(self, other: object) -> bool:
        if type(self) is not type(other):
            return False
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(cast(Any, self)))
        return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Integers) -> Self: ...

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def var(self) -> Floats: ...

    @abstractmethod
    def cdf(self, x: Floats) -> Floats: ...

    def rough_cdf(self, x: Floats) -> Floats:
        """Return the cdf quickly, to about 1e-6."""
        return self.cdf(x)

    def mass_at(self, x: Floats) -> Floats:
        """Return the probability of exactly x."""
        return np.zeros(len(x))

    @abstractmethod
    def log_pdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def ppf(self, p: Floats) -> Floats: ...

    @abstractmethod
    def quantile_table(self, levels: Floats) -> Floats:
        """Return many quantiles of each distribution, quickly, to about 1e-4 of its spread."""

    @abstractmethod
    def energies(self, x: Floats) -> Energies: ...
