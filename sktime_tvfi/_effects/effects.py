"""The fitted effects of regressors and of the calendar: their sum at any step, and its error."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import signal

from sktime_tvfi._autoregression import continued, last_values
from sktime_tvfi._base.streams import Stream, Streams
from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import STEPS, Covariates, Outlook
from sktime_tvfi._effects.calendar import CalendarTerms
from sktime_tvfi._effects.continuation import Continuation
from sktime_tvfi._effects.terms import Signal, Term, past_design, past_signals

_SLOW = 0.8  # a first autocorrelation
_BEYOND_DOUBT = 50.0  # a Wald statistic that stays clear if the errors are twice what they seem


class EffectForecast(NamedTuple):
    """The sum of the effects, and the sd of its error. Each is (steps, origins)."""

    mean: Floats
    sd: Floats


@dataclass(frozen=True, eq=False)
class Effects:
    """A regression on the regressors' terms, and then on the calendar's."""

    unit: float = 1.0  # of the coefficients, so that their squares can be represented
    terms: tuple[Term, ...] = ()
    calendar: CalendarTerms | None = None
    centres: Floats = field(default_factory=lambda: np.empty(0))  # of the terms of both kinds
    coefficients: Floats = field(default_factory=lambda: np.empty(0))
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))
    ar: Floats = field(default_factory=lambda: np.empty(0))  # of what the effects leave
    holiday_sd: float = 0.0  # by which holidays are harder to forecast than other days
    past_only: tuple[Signal, ...] = ()  # the signals that `continuation` forecasts
    continuation: Continuation | None = None

    @property
    def reads_dates(self) -> bool:
        waves = [term.wave for term in self.terms if term.wave is not None]
        if self.continuation is not None and self.continuation.reads_dates:
            return True
        by_phase = any(wave.cycle.time_unit != STEPS for wave in waves)
        return by_phase or self.calendar is not None

    def without_doubtful_regressors(self) -> "Effects":
        """Leave out the regressors that might do more harm than good, for a form to compete.

        A column that has to be forecast may tell less than the series' own past does. A slow one
        may fit by chance, as whitening is never exact. The evidence for any other can be trusted.
        """
        doubtful = {each.column for each in self.past_only}
        for column in {term.signal.column for term in self.terms}:
            rows = [i for i, term in enumerate(self.terms) if term.signal.column == column]
            coefficients = self.coefficients[rows]
            wald = coefficients @ np.linalg.pinv(self.covariance[np.ix_(rows, rows)]) @ coefficients
            if column.persistence > _SLOW and wald < _BEYOND_DOUBT:
                doubtful.add(column)
        if not doubtful:
            return self
        rows = [i for i, term in enumerate(self.terms) if term.signal.column not in doubtful]
        terms = tuple(self.terms[i] for i in rows)
        rows += range(len(self.terms), len(self.coefficients))
        if not rows:
            return NO_EFFECTS
        return replace(
            self,
            terms=terms,
            centres=self.centres[rows],
            coefficients=self.coefficients[rows],
            covariance=self.covariance[np.ix_(rows, rows)],
            past_only=(),
            continuation=None,
        )

    # The past. Covariates start at the first step of the series.

    def design(self, covariates: Covariates) -> Floats:
        """Return the centred terms of both kinds, as (terms, n)."""
        design = past_design(self.terms, covariates.exog, covariates.clock)
        return self._with_calendar(design, covariates.clock)

    def _with_calendar(self, design: Floats, clock: Floats) -> Floats:
        if self.calendar is not None:
            design = np.concatenate([design, self.calendar.design(clock)])
        return (design.T - self.centres).T

    def _sum(self, design: Floats) -> Floats:
        return self.unit * np.einsum("k,k...->...", self.coefficients, design)

    def along(self, covariates: Covariates) -> Floats:
        """Return the sum of the effects at each step."""
        return self._sum(self.design(covariates))

    def innovations(self, covariates: Covariates) -> Floats:
        """Return the one-step errors of the signals that are continued, as (n, signals)."""
        if self.continuation is None:
            return np.empty((len(covariates.clock), 0))
        signals = past_signals(list(self.past_only), covariates.exog)
        return self.continuation.innovations(np.array(list(signals.values())), covariates)

    def past_errors(
        self, innovations: Floats, rows: Integers, horizons: Integers
    ) -> EffectForecast:
        """Return by how much forecasts missed the effects at these rows, as (rows, horizons)."""
        assert self.continuation is not None
        kernels = self.kernels(self.past_only, int(horizons[-1]))
        errors = self.continuation.past_errors(kernels, innovations, rows, horizons)
        variances = self.continuation.error_variances(kernels, np.ones((horizons[-1], 1), bool))
        return EffectForecast(self.unit * errors, self.unit * np.sqrt(variances[horizons - 1].T))

    def kernels(self, signals: tuple[Signal, ...], length: int) -> Floats:
        """Return the response to one unit of each signal, as (signals, lags)."""
        kernels = np.zeros((len(signals), length))
        for term, coefficient in zip(self.terms, self.coefficients, strict=False):
            if term.signal in signals:
                kernels[signals.index(term.signal)] += coefficient * term.kernel(length)
        return kernels

    # The future.

    def forecast(self, times: Integers, outlook: Outlook) -> EffectForecast:
        design = self._future_design(times, outlook)
        loadings = self._loadings(design, times, outlook)
        variances = np.sum(loadings**2, axis=0) + self._independent_variances(outlook)
        if self.continuation is not None:
            kernels = self.kernels(self.past_only, int(outlook.steps[-1]))
            unknown = self._is_unknown(outlook)
            variances += self.continuation.error_variances(kernels, unknown)[outlook.steps - 1]
        return EffectForecast(self._sum(design), self.unit * np.sqrt(variances))

    def error_paths(
        self, times: Integers, outlook: Outlook, n_paths: int, streams: Streams
    ) -> Floats:
        """Draw the error of the forecast from one origin, as (steps, paths)."""
        rng = streams(Stream.EFFECTS)
        rows = outlook.steps - 1
        horizon = int(outlook.steps[-1])
        loadings = self._loadings(self._future_design(times, outlook), times, outlook)[..., 0]
        paths = loadings.T @ rng.standard_normal((len(loadings), n_paths))
        sds = np.sqrt(self._independent_variances(outlook))
        if sds.any():
            paths += sds * rng.standard_normal((horizon, n_paths))[rows]
        if self.continuation is not None:
            kernels = self.kernels(self.past_only, horizon)
            unknown = self._is_unknown(outlook)[:, 0]
            paths += self.continuation.error_paths(kernels, unknown, n_paths, streams)[rows]
        return self.unit * paths

    def _is_unknown(self, outlook: Outlook) -> Booleans:
        assert outlook.every_step is not None
        return outlook.every_step.lack(tuple(each.column.position for each in self.past_only))

    def _future_design(self, times: Integers, outlook: Outlook) -> Floats:
        """Return the centred terms, as (terms, steps, origins)."""
        clock = outlook.covariates.clock
        design = np.empty((len(self.terms), *clock.shape[:-1]))
        if self.terms:
            past = past_signals([term.signal for term in self.terms], outlook.past.exog)
            future = self._future_signals(past, times, outlook)
            for row, term in zip(design, self.terms, strict=True):
                row[:] = term.future(past[term.signal], times, future[term.signal])[
                    outlook.steps - 1
                ]
                if term.wave is not None:
                    row *= term.wave.at(clock)
        return self._with_calendar(design, clock)

    def _future_signals(
        self, past: dict[Signal, Floats], times: Integers, outlook: Outlook
    ) -> dict[Signal, Floats]:
        """Return each signal as (horizon, origins), given or else forecast."""
        ahead = outlook.every_step
        assert ahead is not None
        future = {}
        for each in past:
            column = each.column
            if each in self.past_only:
                future[each] = each.of(column.standardised(ahead.exog))
            else:
                future[each] = each.of(
                    column.future(column.past(outlook.past.exog), times, ahead.exog)
                )
        if self.continuation is not None:
            seen = np.array([past[each] for each in self.past_only])
            given = np.array([future[each] for each in self.past_only])
            filled = self.continuation.filled(seen, outlook.past, times, given, ahead)
            future.update(zip(self.past_only, filled, strict=True))
        return future

    @cached_property
    def _covariance_root(self) -> Floats:
        """The coefficients' errors are this matrix's rows, times independent standard Normals."""
        sds = np.sqrt(np.diag(self.covariance)) + 1e-150
        variances, axes = np.linalg.eigh(self.covariance / np.outer(sds, sds))
        return (axes * np.sqrt(np.maximum(variances, 0))).T * sds

    def _loadings(self, design: Floats, times: Integers, outlook: Outlook) -> Floats:
        """Return how each independent error of the coefficients moves y: (errors, steps, origins).

        A wrong coefficient has also left its term in the remainder, whose forecast carries it on.
        So only the part of a term that an autoregression would not foresee counts.
        """
        unforeseen = design.copy()
        if self.terms and len(self.ar):
            count = len(self.terms)
            past = past_design(self.terms, outlook.past.exog, outlook.past.clock)
            recent = last_values(past - self.centres[:count, None], times, len(self.ar), 0.0)
            nothing = np.full((count, len(times), outlook.steps[-1]), np.nan)
            foreseen = continued(recent, nothing, self.ar)[..., outlook.steps - 1]
            unforeseen[:count] -= foreseen.swapaxes(1, 2)
        return np.einsum("ek,kso->eso", self._covariance_root, unforeseen)

    def _independent_variances(self, outlook: Outlook) -> Floats:
        """Return the variance that holidays add, and regressors that X skips between its rows."""
        clock = outlook.covariates.clock
        variances = np.zeros(clock.shape[:-1])
        if self.calendar is not None:
            variances += self.holiday_sd**2 * self.calendar.is_holiday(clock)
        for each in dict.fromkeys(term.signal for term in self.terms):
            assert outlook.every_step is not None
            skipped = np.isnan(outlook.every_step.exog[..., each.column.position])
            if skipped.any() and each not in self.past_only:
                squares = each.share_above * self.kernels((each,), len(skipped)).T ** 2
                unseen = (1 - each.column.persistence**2) * skipped
                added = signal.fftconvolve(unseen, squares, axes=0)[outlook.steps - 1]
                variances += np.maximum(added, 0)
        return variances


NO_EFFECTS = Effects()
