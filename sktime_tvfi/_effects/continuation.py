"""Forecasts of the columns that are known only up to the cutoff, and the error that they add.

Each column is a season plus an autoregression. An effect is a linear filter of the columns, its
`kernels`, so its error is a moving average of their innovations.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import signal

from sktime_tvfi._autoregression import (
    ar_terms,
    continued,
    damped,
    fit_by_bic,
    last_values,
    usual_windows,
)
from sktime_tvfi._base.streams import Stream, Streams
from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import Covariates, Cycle
from sktime_tvfi._seasonal.fit import FEWEST_FOR_A_SEASON, seasonal_lags
from sktime_tvfi._seasonal.fourier import NO_SEASON, Season
from sktime_tvfi._seasonal.harmonic import STRONG_EVIDENCE, harmonic_regression

_START_UP = 3  # errors that say more of the unseen past than of the model
_FEWEST_FOR_DRIFT = 8  # values
# The changes are modelled unless the levels lower BIC by this much. With the parameter that they
# add, that is about the Dickey-Fuller test at 5%.
_UNIT_ROOT_PREFERENCE = 3.0


class ColumnModel(NamedTuple):
    """x_t - S_t = intercept + sum_i ar_i (x_{t-i} - S_{t-i}) + innovation."""

    season: Season
    intercept: float
    ar: Floats

    @classmethod
    def fit(
        cls, values: Floats, observed: Booleans, covariates: Covariates, cycles: list[Cycle]
    ) -> Self:
        """Choose the season by its evidence, and the lags and a unit root by BIC."""
        season = NO_SEASON
        repeated = [cycle for cycle in cycles if len(values) >= 2 * cycle.steps]
        if repeated and observed.sum() >= FEWEST_FOR_A_SEASON and np.ptp(values[observed]) > 0:
            fit = harmonic_regression(
                np.where(observed, values, np.nan),
                covariates.without_regressors(),
                repeated,
                least_log_bayes_factor=STRONG_EVIDENCE,
            )
            season = Season(mean=fit.terms)
        adjusted = values - season.at(covariates).mean
        if len(values) < _FEWEST_FOR_DRIFT:
            return cls(season, float(adjusted.mean()), np.empty(0))

        weights = 1.0 * observed
        weights[: min(_START_UP, int(observed.sum()) // 4)] = 0.0
        nested = usual_windows(len(values), seasonal_lags(season.cycles, len(values)))
        levels = fit_by_bic(adjusted, weights, nested)
        changes = fit_by_bic(np.diff(adjusted, prepend=adjusted[0]), weights, nested)
        if changes.bic < levels.bic + _UNIT_ROOT_PREFERENCE:
            ar = damped(ar_terms(changes.windows, changes.coefficients))
            return cls(season, changes.intercept, -np.convolve([1, *-ar], [1, -1])[1:])
        ar = damped(ar_terms(levels.windows, levels.coefficients))
        return cls(season, float(np.mean(adjusted) * (1 - ar.sum())), ar)

    def innovations(self, values: Floats, covariates: Covariates) -> Floats:
        adjusted = values - self.season.at(covariates).mean
        padded = np.append(np.full(len(self.ar), adjusted[0]), adjusted)
        return np.convolve(padded, [1, *-self.ar], "valid") - self.intercept


@dataclass(frozen=True, eq=False)
class Continuation:
    """A model of each column, and the covariance of their innovations."""

    models: tuple[ColumnModel, ...]
    covariance: Floats

    @classmethod
    def fit(
        cls, columns: Floats, observed: Booleans, covariates: Covariates, cycles: list[Cycle]
    ) -> Self:
        """Model (columns, n) values, whose gaps are filled."""
        models = tuple(ColumnModel.fit(column, observed, covariates, cycles) for column in columns)
        innovations = cls(models, np.empty(0)).innovations(columns, covariates)[observed]
        return cls(models, innovations.T @ innovations / max(len(innovations) - 1, 1))

    @property
    def reads_dates(self) -> bool:
        return any(model.season.reads_dates for model in self.models)

    def innovations(self, columns: Floats, covariates: Covariates) -> Floats:
        """Return the one-step errors, as (n, columns)."""
        errors = np.empty(columns.shape[::-1])
        for i, model in enumerate(self.models):
            errors[:, i] = model.innovations(columns[i], covariates)
        return errors

    def filled(
        self, past: Floats, seen: Covariates, times: Integers, future: Floats, ahead: Covariates
    ) -> Floats:
        """Forecast the NaN in `future`, which is (columns, horizon, origins), from each time."""
        filled = np.empty(future.shape)
        for i, model in enumerate(self.models):
            adjusted = past[i] - model.season.at(seen).mean
            recent = last_values(adjusted, times, len(model.ar), adjusted[0])
            season = model.season.at(ahead).mean
            forecast = continued(recent, (future[i] - season).T, model.ar, model.intercept)
            filled[i] = season + forecast.T
        return filled

    def _responses(self, kernels: Floats) -> Floats:
        """Return how each column's innovation moves the effect, lag by lag, as (columns, lags)."""
        responses = np.empty(kernels.shape)
        for i, model in enumerate(self.models):
            responses[i] = signal.lfilter([1], [1, *-model.ar], kernels[i])
        return responses

    def error_variances(self, kernels: Floats, unknown: Booleans) -> Floats:
        """Return the variance of the effect's error. It and `unknown` are (horizon, origins)."""
        responses = self._responses(kernels)
        by_lag = np.einsum("al,ab,bl->l", responses, self.covariance, responses)
        variances = signal.fftconvolve(unknown, by_lag[:, None], axes=0)[: len(unknown)]
        return np.maximum(variances, 0)

    def error_paths(
        self, kernels: Floats, unknown: Booleans, n_paths: int, streams: Streams
    ) -> Floats:
        """Draw the effect's error from one origin, as (horizon, paths). `unknown` is (horizon,)."""
        variances, axes = np.linalg.eigh(self.covariance)
        independent = (axes * np.sqrt(np.maximum(variances, 0))).T @ self._responses(kernels)
        horizon = len(unknown)
        paths = np.zeros((horizon, n_paths))
        for i, response in enumerate(independent):
            shocks = streams(Stream.PAST_ONLY, i).standard_normal(paths.shape)
            shocks *= unknown[:, None]
            paths += signal.fftconvolve(shocks, response[:, None], axes=0)[:horizon]
        return paths

    def past_errors(
        self, kernels: Floats, innovations: Floats, rows: Integers, horizons: Integers
    ) -> Floats:
        """Return the effect at these rows less its forecast from each horizon before."""
        longest = kernels.shape[1]
        by_lag = np.zeros((len(rows), longest))
        for column, response in zip(innovations.T, self._responses(kernels), strict=True):
            by_lag += last_values(column, rows + 1, longest, 0.0)[:, ::-1] * response
        return np.cumsum(by_lag, axis=1)[:, horizons - 1]
