"""Fixed seasons as sums of Fourier terms: S_t and V_t in equation (11) of docs/model.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import STEPS, Covariates, Cycle

LEAST_SPREAD = 0.2  # as a share of the average; a series is divided by it
_FEW_STEPS = 7  # among so few, looking for repeated phases costs more than it saves
_PHASE_DECIMALS = 9  # phases that differ by rounding alone are one
_FEW_PHASES = 100  # among more, Horner's rule is faster than a sine and a cosine for each term


class FourierTerms(NamedTuple):
    """A pattern that repeats with a cycle, around zero."""

    cycle: Cycle
    harmonics: Integers
    coefficients: Floats  # of cos(2 pi k phase) for each harmonic k, and then of the sines
    effective_count: float  # how many parameters these count as, after shrinkage

    def at(self, clock: Floats) -> Floats:
        """Return the pattern at each step of a clock."""
        elapsed = clock[..., self.cycle.time_unit] / self.cycle.period
        phases = np.round(elapsed % 1, _PHASE_DECIMALS).ravel()
        if phases.size <= _FEW_STEPS:
            return self._at_phases(phases).reshape(elapsed.shape)
        distinct, rows = np.unique(phases, return_inverse=True)
        return self._at_phases(distinct)[rows].reshape(elapsed.shape)

    def _at_phases(self, phases: Floats) -> Floats:
        if len(phases) <= _FEW_PHASES:
            angles = 2 * np.pi * phases[:, None] * self.harmonics
            return np.sum(np.hstack([np.cos(angles), np.sin(angles)]) * self.coefficients, axis=1)
        # The pattern is the real part of a polynomial in exp(2 pi i phase).
        cosines, sines = self.coefficients.reshape(2, -1)
        polynomial = np.zeros(self.harmonics.max() + 1, dtype=complex)
        polynomial[self.harmonics] = cosines - 1j * sines
        return np.polynomial.polynomial.polyval(np.exp(2j * np.pi * phases), polynomial).real

    @property
    def variance(self) -> float:
        """The variance of the pattern over one period."""
        return float(np.sum(self.coefficients**2)) / 2


class DummyProfile(NamedTuple):
    """How the day's pattern changes on the days that a 0/1 regressor marks."""

    regressor: int  # a column of X, whose own coefficient moves the day's level
    terms: FourierTerms


class SeasonalFactors(NamedTuple):
    """A season's mean S_t and spread V_t at some steps."""

    mean: Floats
    spread: Floats

    def adjust(self, y: Floats, covariates: Covariates) -> tuple[Floats, Covariates]:
        """Return the seasonally adjusted series, and the covariates that go with it."""
        return (y - self.mean) / self.spread, self.adjust_covariates(covariates)

    def adjust_covariates(self, covariates: Covariates) -> Covariates:
        return covariates.divided(self.spread)

    def restore(self, draws: Floats) -> None:
        """Undo `adjust` in place, for draws along a last axis."""
        draws *= self.spread[..., None]
        draws += self.mean[..., None]


@dataclass(frozen=True, eq=False)
class Season:
    """Fourier terms in the mean, around `centre`, and in the spread, around 1."""

    centre: float = 0.0
    mean: tuple[FourierTerms, ...] = ()
    spread: tuple[FourierTerms, ...] = ()
    profiles: tuple[DummyProfile, ...] = ()

    def at(self, covariates: Covariates) -> SeasonalFactors:
        shape = covariates.clock.shape[:-1]
        mean = np.full(shape, self.centre)
        for terms in self.mean:
            mean += terms.at(covariates.clock)
        for regressor, terms in self.profiles:
            mean += np.nan_to_num(covariates.exog[..., regressor]) * terms.at(covariates.clock)
        spread = np.ones(shape)
        for terms in self.spread:
            spread += terms.at(covariates.clock)
        return SeasonalFactors(mean, np.maximum(spread, LEAST_SPREAD))

    @property
    def _all_terms(self) -> list[FourierTerms]:
        return [*self.mean, *self.spread, *(profile.terms for profile in self.profiles)]

    @property
    def cycles(self) -> list[Cycle]:
        """The cycles that move the mean or the spread, the shortest first."""
        cycles = {terms.cycle for terms in self._all_terms}
        return sorted(cycles, key=lambda cycle: cycle.steps)

    @property
    def reads_dates(self) -> bool:
        return any(cycle.time_unit != STEPS for cycle in self.cycles)

    @property
    def effective_count(self) -> float:
        return sum(terms.effective_count for terms in self._all_terms)


NO_SEASON = Season()
