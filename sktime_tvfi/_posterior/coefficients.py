"""The error of the regression coefficients, in closed form.

A few dozen draws cannot stand for a posterior of many dimensions. But given the filter, the
coefficients are Normal, and for most regressors it hardly matters which filter that is. So only the
mean and the slowest combinations of the regressors, such as a trend, are left to the sampler.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Covariates, Outlook
from sktime_tvfi._filter.filter import Filter
from sktime_tvfi._filter.model import Model
from sktime_tvfi._posterior.prior import SHIFT_SD
from sktime_tvfi._posterior.shifted_likelihood import mean_columns

_SLOW = 0.9  # a first autocorrelation from which a coefficient's error depends much on d
_MOST_SLOW = 3  # each costs the sampler as much as the series itself
_LONGEST_WITH_SLOW = 100_000  # values; with more, d is as good as known


class MeanDirections(NamedTuple):
    """Combinations of the mean and the coefficients, as (directions, 1 + regressors).

    Together they span all that is estimated, and none depends on the order of the regressors.
    """

    sampled: Floats  # orthogonal, with a mean square of 1; the mean itself comes first
    others: Floats


def mean_directions(estimate: Model, y: Floats, covariates: Covariates) -> MeanDirections:
    """Split the free part of the mean into what the sampler takes, and the rest."""
    columns = mean_columns(estimate, covariates)[~np.isnan(y)]
    is_free = np.ones(columns.shape[1], dtype=bool)
    has_mean = isinstance(estimate.spec.mean, str)
    is_free[0] = has_mean
    is_free[[1 + column for column in estimate.aliased_columns]] = False
    triangle = np.linalg.qr(columns[:, is_free], mode="r") / np.sqrt(len(columns))
    directions = np.zeros((len(triangle), len(is_free)))
    directions[:, is_free] = np.linalg.inv(triangle).T

    # Rotate the regressors' directions so that their changes are orthogonal too, the slowest first.
    first = int(has_mean)
    changes = np.diff(columns @ directions[first:].T, axis=0)
    roughness, rotation = np.linalg.eigh(changes.T @ changes / len(columns))
    directions[first:] = rotation.T @ directions[first:]
    directions *= np.copysign(1, directions @ columns[0])[:, None]  # LAPACK's signs are arbitrary

    slow = min(int(np.sum(1 - roughness / 2 > _SLOW)), _MOST_SLOW)
    if len(columns) > _LONGEST_WITH_SLOW:
        slow = 0
    return MeanDirections(directions[: first + slow], directions[first + slow :])


@dataclass(frozen=True, eq=False)
class CoefficientError:
    """Independent standard Normal errors, each of which moves the coefficients by one loading.

    Such an error moves a forecast by its column's value, less what the filter foresees of it.
    """

    estimate: Model
    d: float  # of the linear filter that stands for the model's
    loadings: Floats  # (errors, 1 + regressors), in units of x

    @classmethod
    def of(
        cls,
        estimate: Model,
        y: Floats,
        covariates: Covariates,
        directions: MeanDirections,
        inflation: float,
    ) -> "CoefficientError":
        """Find the error of the other directions, given the sampled ones.

        `inflation` is the factor by which the innovations exceed the residuals.
        """
        _, trace = estimate.filtered(y, covariates)
        d = float(np.median(trace.d))
        if not len(directions.others):
            return cls(estimate, d, directions.others)
        all_directions = np.vstack(directions)
        whitened = cls(estimate, d, all_directions).in_sample(y, covariates) / trace.sd
        whitened = whitened[:, ~np.isnan(y)]
        if estimate.spec.sigma is None:
            whitened /= inflation
        df = estimate.parameters.df
        fisher = (1 + 1 / df) / ((1 + 3 / df) * (1 - 2 / df))
        fisher /= 1 - estimate.parameters.skew**2  # about f in (6)
        precision = fisher * whitened @ whitened.T + np.eye(len(whitened)) / SHIFT_SD**2
        # With the sampled directions first, the last rows of this root carry all of the others'
        # variance, and the share of the sampled ones that moves with them.
        root = np.linalg.inv(np.linalg.cholesky(precision))
        return cls(estimate, d, root[len(directions.sampled) :] @ all_directions)

    @cached_property
    def _filter(self) -> Filter:
        return self.estimate.filter.linear(self.d)

    def _columns(self, y: Floats, covariates: Covariates) -> Floats:
        """Return each error's column, with NaN where y is missing, as (errors, n)."""
        columns = self.loadings @ mean_columns(self.estimate, covariates).T
        return np.where(np.isnan(y), np.nan, columns)

    def in_sample(self, y: Floats, covariates: Covariates) -> Floats:
        """Return how each error moves the one-step forecasts of x, as (errors, n)."""
        effects = self.loadings @ mean_columns(self.estimate, covariates).T
        for effect, column in zip(effects, self._columns(y, covariates), strict=True):
            effect -= self._filter.run(column)[0].mean
        return effects

    def ahead(self, times: Integers, outlook: Outlook) -> Floats:
        """Return how each error moves the forecasts of y, as (errors, steps, origins).

        Parameters
        ----------
        times : (origins,) array
            How many steps each origin has taken, in rising order.
        outlook : Outlook
            With covariates of (steps, origins).
        """
        ahead = mean_columns(self.estimate, outlook.covariates)
        effects = np.einsum("ec,soc->eso", self.loadings, ahead)
        columns = self._columns(outlook.y[: times[-1]], outlook.past[: times[-1]])
        for effect, column in zip(effects, columns, strict=True):
            _, states = self._filter.run(column, keep=times)
            effect -= self._filter.zero_shock_forecast(states, outlook.steps)
        steps = times + outlook.steps[:, None] - 1
        return effects * self.estimate.location_and_scale(steps, outlook.covariates)[1]
