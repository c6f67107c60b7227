"""Batches of univariate forecast distributions. Arrays in, arrays out."""

from typing import Protocol, Self

from sktime_tvfi._types import Floats, Integers


class Marginals(Protocol):
    """A batch of distributions. Arguments and results have one entry for each."""

    def __len__(self) -> int: ...

    def take(self, rows: Integers) -> Self: ...

    def mean(self) -> Floats: ...

    def var(self) -> Floats: ...

    def cdf(self, x: Floats) -> Floats: ...

    def log_pdf(self, x: Floats) -> Floats: ...

    def ppf(self, p: Floats) -> Floats: ...

    def quantile_table(self, levels: Floats) -> Floats:
        """Return many quantiles of each distribution, quickly, to about 1e-4 of its spread."""

    def energies(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return E|X - x|, E|X - X'| and the cdf at x, which share most of their work."""
