"""The regressors of FI and TV-FI that are known only up to the cutoff."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sktime_tvfi._base.streams import Streams
from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import Covariates, Cycle, Outlook
from sktime_tvfi._effects.continuation import Continuation
from sktime_tvfi._effects.terms import Column, columns_of


@dataclass(frozen=True, eq=False)
class PastOnlyColumns:
    """Columns that enter a model linearly, and the model that continues them."""

    columns: tuple[Column, ...]
    continuation: Continuation

    @classmethod
    def fit(
        cls,
        positions: tuple[int, ...],
        categories: tuple[tuple[int, ...], ...],
        covariates: Covariates,
        cycles: list[Cycle],
    ) -> Self:
        columns = tuple(columns_of(positions, covariates.exog, categories))
        values = np.array([column.past(covariates.exog) for column in columns])
        observed = ~covariates.lack(positions)
        return cls(columns, Continuation.fit(values, observed, covariates, cycles))

    @property
    def positions(self) -> tuple[int, ...]:
        return tuple(sorted(column.position for column in self.columns))

    def completed(self, times: Integers, outlook: Outlook) -> Covariates:
        """Return the covariates of the steps to forecast, with these columns forecast too."""
        ahead = outlook.every_step
        assert ahead is not None
        past = np.array([column.past(outlook.past.exog) for column in self.columns])
        future = np.array([column.standardised(ahead.exog) for column in self.columns])
        filled = self.continuation.filled(past, outlook.past, times, future, ahead)
        exog = outlook.covariates.exog.copy()
        for column, values in zip(self.columns, filled, strict=True):
            exog[..., column.position] = column.centre + column.scale * values[outlook.steps - 1]
        for column in self.columns:
            if column.all_but:  # the category whose position it borrowed has the remaining chance
                exog[..., column.position] = column.values(exog)
        return Covariates(exog, outlook.covariates.clock)

    def error_sds(self, coefficients: Floats, outlook: Outlook) -> Floats:
        """Return the sd that their forecasts add to y's, as (steps, origins)."""
        size, kernels, unknown = self._effect(coefficients, outlook)
        variances = self.continuation.error_variances(kernels, unknown)
        return size * np.sqrt(variances[outlook.steps - 1])

    def error_paths(
        self, coefficients: Floats, outlook: Outlook, n_paths: int, streams: Streams
    ) -> Floats:
        """Draw that error from one origin, as (steps, paths)."""
        size, kernels, unknown = self._effect(coefficients, outlook)
        paths = self.continuation.error_paths(kernels, unknown[:, 0], n_paths, streams)
        return size * paths[outlook.steps - 1]

    def _effect(self, coefficients: Floats, outlook: Outlook) -> tuple[float, Floats, Booleans]:
        """Return a unit whose square cannot overflow, the kernels in it, and the unknown steps."""
        assert outlook.every_step is not None
        unknown = outlook.every_step.lack(self.positions)
        coefficients = coefficients.copy()
        for column in self.columns:
            if column.all_but:  # measure them from the category whose position it borrowed
                baseline = coefficients[column.position]
                coefficients[list(column.all_but)] -= baseline
                coefficients[column.position] = -baseline
        slopes = np.array([coefficients[c.position] * c.scale for c in self.columns])
        size = float(np.abs(slopes).max()) or 1.0
        return size, np.outer(slopes / size, np.eye(1, len(unknown))), unknown
