"""Estimating the effects, by turns with a model of what they leave."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_tvfi._autoregression import ar_terms, damped
from sktime_tvfi._base.types import Booleans, Floats
from sktime_tvfi._covariates import MONTHS, Covariates, Cycle
from sktime_tvfi._effects.calendar import CalendarTerms
from sktime_tvfi._effects.continuation import Continuation
from sktime_tvfi._effects.effects import NO_EFFECTS, Effects
from sktime_tvfi._effects.evidence import (
    FREE,
    Groups,
    Products,
    Shrunk,
    log_bayes_factors,
    shrunk_regression,
    with_mimicked_regressors,
)
from sktime_tvfi._effects.holidays import Holidays
from sktime_tvfi._effects.noise import Noise
from sktime_tvfi._effects.proposals import Group, proposed_groups, waves_of
from sktime_tvfi._effects.terms import Column, past_design, past_signals
from sktime_tvfi._seasonal.phases import Sample

_ROUNDS = 3  # the first has no effects to take out of the errors, and a fourth changes little
_SMOOTH_BANDS = (range(1, 3), range(3, 7))  # harmonics of the cycles that have no whole phases
_STRAIGHT = 0.9999  # as a correlation with time; months of unequal length still reach it
_MOST_UNSCREENED = 150  # terms; the rounds' time grows with their square
_PROMISING = 1.0  # the log Bayes factor with which a group passes the screening
_SINGLE_ROUNDING = 1e-5  # of a Gram matrix in single precision


class Clues(NamedTuple):
    """What is known of a series besides its values."""

    cycles: list[Cycle]  # over which the series or an effect may vary
    past_only: tuple[int, ...] = ()  # positions in X
    calendar: CalendarTerms | None = None
    proposals: tuple[Group, ...] = ()  # of the regressors' terms


def with_proposals(
    clues: Clues, columns: tuple[Column, ...], y: Floats, covariates: Covariates
) -> Clues:
    """Propose the columns' terms. If those are many, one quick regression screens them."""
    if not columns:
        return clues
    response, _ = _standardised(y)
    sample = Sample.of(y, covariates.clock, clues.cycles)
    errors = np.zeros(len(y))
    errors[sample.observed] = Noise.fit(response, sample).whitened(response[:, None], sample)[:, 0]
    proposals = proposed_groups(
        columns, clues.past_only, covariates.exog, errors, sample.observed, clues.cycles
    )
    clues = clues._replace(proposals=tuple(proposals))
    if sum(len(group.terms) for group in proposals) <= _MOST_UNSCREENED:
        return clues

    regression = _Regression(y, covariates, clues, np.float32)
    products = regression.products(Noise.fit(response, sample))
    np.fill_diagonal(products.gram, products.gram.diagonal() * (1 + _SINGLE_ROUNDING))
    fit = shrunk_regression(products, regression.groups, None)
    evidence = log_bayes_factors(products, regression.groups, fit)
    useful = regression.groups.owners[fit.variances > 0]
    kept = []
    for group, log_bayes_factor in zip(proposals, evidence, strict=False):
        # Under better whitening, a useful column may want other lags and half-lives.
        is_delay = group.terms[0].wave is None and not group.is_bend
        may_stand_in = is_delay and group.position in useful
        if group.is_plain or may_stand_in or log_bayes_factor > _PROMISING:
            kept.append(group)
    return clues._replace(proposals=tuple(kept))


def fit_effects(y: Floats, covariates: Covariates, clues: Clues) -> Effects:
    """Regress a series on the terms that its clues propose."""
    if not clues.proposals and clues.calendar is None:
        return NO_EFFECTS
    regression = _Regression(y, covariates, clues, np.float64)
    sample = regression.sample
    noise = Noise.fit(regression.data[:, -1], sample)
    products = regression.products(noise)
    fit = shrunk_regression(products, regression.groups, None)
    for _ in range(_ROUNDS - 1):
        noise = Noise.fit(regression.remainder(fit), sample, robust=True)
        products = regression.products(noise)
        fit = shrunk_regression(products, regression.groups, fit)
    fit = with_mimicked_regressors(products, regression.groups, fit)
    effects = regression.effects(fit, noise)

    unknown = [t.signal for t in effects.terms if t.signal.column.position in clues.past_only]
    if not unknown:
        return effects
    signals = past_signals(unknown, covariates.exog)
    values = np.array(list(signals.values()))
    continuation = Continuation.fit(values, sample.observed, covariates, clues.cycles)
    return replace(effects, past_only=tuple(signals), continuation=continuation)


def _standardised(y: Floats) -> tuple[Floats, float]:
    """Return y around 0, with any gaps still NaN, and its unit."""
    unit = float(np.nanmax(y) - np.nanmin(y)) or 1.0
    shares = (y - np.nanmin(y)) / unit
    return shares - np.nanmean(shares), unit


class _Regression:
    """The columns of the regression: the regressors' terms, the calendar's, and the background's.

    A trend and smooth seasons compete with the terms, and are then left to the members.
    """

    def __init__(self, y: Floats, covariates: Covariates, clues: Clues, dtype: type) -> None:
        self.clock = covariates.clock
        self.sample = Sample.of(y, self.clock, clues.cycles)
        observed = self.sample.observed
        response, self.unit = _standardised(y)
        self.terms = tuple(term for group in clues.proposals for term in group.terms)
        blocks = [past_design(self.terms, covariates.exog, self.clock)]

        self.calendar = clues.calendar
        if isinstance(self.calendar, Holidays):
            self.calendar = self.calendar.shaped_by(response[observed], self.clock[observed])
        free_sizes = []
        if self.calendar is not None:
            blocks.append(self.calendar.design(self.clock))
            free_sizes += self.calendar.group_sizes
        self.effect_count = sum(map(len, blocks))

        background = _smooth_seasons(clues.cycles, self.sample.whole_cycle, self.clock)
        plain = [block for block, term in zip(blocks[0], self.terms, strict=True) if term.is_plain]
        if not _has_time(np.reshape(plain, (-1, len(y))), observed):
            background.append(np.linspace(-1, 1, len(y))[None])
        free_sizes += map(len, background)

        columns: Floats = np.concatenate([*blocks, *background, response[None]], dtype=dtype)
        self.data = np.ascontiguousarray(columns.T)  # (n, columns)
        others = len(free_sizes)
        self.groups = Groups(
            sizes=np.array([len(group.terms) for group in clues.proposals] + free_sizes),
            owners=np.array([group.position for group in clues.proposals] + others * [FREE]),
            is_plain=np.array([group.is_plain for group in clues.proposals] + others * [False]),
            is_bend=np.array([group.is_bend for group in clues.proposals] + others * [False]),
        )

    def products(self, noise: Noise) -> Products:
        whitened = noise.whitened(self.data, self.sample)
        gram = (whitened.T @ whitened).astype(float)
        return Products.of(gram, len(whitened), self.groups)

    def remainder(self, fit: Shrunk) -> Floats:
        return self.data[:, -1] - self.data[:, fit.columns] @ fit.coefficients

    def effects(self, fit: Shrunk, noise: Noise) -> Effects:
        """Keep the terms that are in, and all of the calendar's, with 0 for any that are out."""
        chosen = fit.columns[fit.columns < len(self.terms)]
        kept = np.append(chosen, np.arange(len(self.terms), self.effect_count))
        if not len(kept):
            return NO_EFFECTS
        places = (kept[:, None] == fit.columns).astype(float)
        return Effects(
            unit=self.unit,
            terms=tuple(self.terms[i] for i in chosen),
            calendar=self.calendar,
            centres=self.data[np.ix_(self.sample.observed, kept)].mean(axis=0),
            coefficients=places @ fit.coefficients,
            covariance=places @ fit.covariance @ places.T,
            ar=damped(ar_terms(noise.autoregression.windows, noise.autoregression.coefficients)),
            holiday_sd=self._holiday_sd(fit, noise),
        )

    def _holiday_sd(self, fit: Shrunk, noise: Noise) -> float:
        """Return the sd that the errors have on holidays, beyond that of other days."""
        if self.calendar is None:
            return 0.0
        marked = self.calendar.is_holiday(self.clock[self.sample.observed])
        if not marked.any() or marked.all():
            return 0.0
        unweighted = noise._replace(weights=np.ones(len(noise.weights)))
        squares = unweighted.whitened(self.remainder(fit)[:, None], self.sample)[:, 0] ** 2
        # Each coefficient that the data have determined has taken up one holiday's error.
        prior_variances = np.repeat(fit.variances, self.groups.sizes)[fit.columns]
        determined = 1 - np.diag(fit.covariance) / prior_variances
        own = (fit.columns >= len(self.terms)) & (fit.columns < self.effect_count)
        spare = marked.sum() - determined[own].sum()
        return float(
            np.sqrt(excess_variance(squares[marked].sum(), spare, squares[~marked].mean()))
        )


def excess_variance(sum_of_squares: float, degrees_of_freedom: float, least: float) -> float:
    """Return the posterior mean of a variance, less the least that it can be.

    The prior is Jeffreys'. A plain estimate from a few holidays is often 0 by chance, and then the
    scale on which that happens wins, with intervals that are too narrow.
    """
    degrees = max(degrees_of_freedom, 3.0)  # with 2 or fewer, the posterior has no mean
    statistic = sum_of_squares / max(least, 1e-300)
    chance_above = special.chdtr(degrees, statistic)
    if chance_above < 1e-200:  # the errors are far below the least, so the posterior lies at it
        return 0.0
    mean = sum_of_squares / (degrees - 2) * special.chdtr(degrees - 2, statistic) / chance_above
    return float(max(mean - least, 0.0))


def _has_time(columns: Floats, observed: Booleans) -> bool:
    """Say whether any of (columns, n) is a straight line, and so stands for the trend."""
    times = np.flatnonzero(observed)
    line = times - times.mean()
    values = columns[:, observed]
    values -= values.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(values, axis=1) * np.linalg.norm(line)
    return bool(np.any(np.abs(values @ line) > _STRAIGHT * norms))


def _smooth_seasons(cycles: list[Cycle], whole_cycle: Cycle | None, clock: Floats) -> list[Floats]:
    """Return groups of Fourier terms, for the cycles that the whole one's phases do not cover."""
    blocks: list[Floats] = []
    for cycle in cycles:
        is_covered = whole_cycle is not None and whole_cycle.steps % cycle.steps == 0
        if is_covered or cycle.time_unit == MONTHS:
            continue
        for harmonics in _SMOOTH_BANDS:
            waves = waves_of(cycle, harmonics)
            if waves:
                blocks.append(np.array([wave.at(clock) for wave in waves]))
    return blocks
