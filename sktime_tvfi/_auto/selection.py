"""Building an ensemble: the views of a series, three rounds of candidates, and their standing."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktime_tvfi._auto import candidates
from sktime_tvfi._auto.candidates import CANDIDATES, FEWEST_FOR_GARCH, Candidate
from sktime_tvfi._auto.ensemble import Ensemble
from sktime_tvfi._auto.members import SCORED_HORIZON, Member, View, estimation_factor
from sktime_tvfi._auto.transform import Transform, has_floor, transforms_for
from sktime_tvfi._auto.trials import Course, Trial
from sktime_tvfi._auto.weights import Outcomes, Scoreboard, Standing
from sktime_tvfi._estimation.maximum import fit
from sktime_tvfi._estimation.regression import Regression
from sktime_tvfi._estimation.seasons import (
    FEWEST_OBSERVATIONS,
    find_cycles,
    fit_season,
    lag_periods,
)
from sktime_tvfi._estimation.shortcuts import Shortcuts
from sktime_tvfi._filter.covariates import Covariates, Cycle
from sktime_tvfi._filter.model import States
from sktime_tvfi._filter.season import Season
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi._types import Floats, Integers

_FEWEST_TO_CHOOSE = 20
_ROUND_2_WITHIN = 1.06  # of the best view's score in round 1
_MOST_MEMBERS = 9
_KEPT_WITHIN = 1.25
_ALIKE = 0.15  # the mean distance between two forecasts' quantiles, over the best CRPS
_FAR_ALLOWANCE = 1.15  # in sample, far forecasts flatter a return to the mean by about this much
_SPREAD_COST = 0.5  # the rise in the CRPS from ignoring a spread, over its relative variance
_RECENT = 0.2  # the half-life of a row's weight in a recent season, as a share of the series
# How much a parameter of a model, and one of a shrunken season, raises errors out of sample.
_MODEL_CHARGE, _SEASON_CHARGE = 1.5, 0.8


class Entry(NamedTuple):
    """A candidate, fitted on a view and tried."""

    member: Member
    candidate: Candidate
    bench: "Bench"
    states: States  # at the course's origins
    trial: Trial
    charge: float
    last_d: float


class Bench:
    """Where candidates are fitted to one view, and tried."""

    def __init__(self, view: View, kind: str, periods: list[int], course: Course) -> None:
        self.view, self.kind, self.periods, self.course = view, kind, periods, course
        self.season = view.season.at(course.covariates.clock)
        self.data = self.season.remove(view.transform.forward(course.y), course.covariates)
        self.fits = Shortcuts(*self.data)
        self.count = int(self.fits.observed.sum())
        if self.count >= FEWEST_FOR_GARCH and not self.fits.pilot.is_flat:
            lags = candidates.seasonal_windows(periods, len(course.y))
            self.fits.fit_variance(candidates.HAR + lags)

    def entries(self, rounds: set[int]) -> Iterator[Entry]:
        """Fit the candidates of these rounds. One that fails drops out."""
        for candidate in CANDIDATES[: 1 if self.fits.pilot.is_flat else None]:
            try:
                with np.errstate(all="ignore"):
                    entry = self._entry(candidate) if candidate.round in rounds else None
            except (ArithmeticError, np.linalg.LinAlgError):
                continue
            if entry and np.isfinite(entry.trial.losses).all():
                yield entry

    def _entry(self, candidate: Candidate) -> Entry | None:
        found = candidates.fitted(candidate, self.fits, self.periods)
        if found is None:
            return None
        (model, terms), freedom = found, self.view.season.freedom
        x = model.standardise(*self.data)
        trace, states = model.run(x, keep=self.course.origins)
        residuals = ((x - trace.mean) / trace.sd)[self.fits.observed]
        if not np.isfinite(residuals).all():
            return None
        member = Member.shaped(model, self.view, residuals, terms + freedom)
        charge = estimation_factor(self.count, _MODEL_CHARGE * terms + _SEASON_CHARGE * freedom)
        trial = self.course.run(member, states, self.season)
        return Entry(member, candidate, self, states, trial, charge, float(trace.d[-1]))


def select(
    y: Floats, covariates: Covariates, cycles: list[Cycle], asked: bool, lower_bound: float | None
) -> Ensemble:
    """Fit and weight the candidates. `cycles` that were not `asked` for are suggestions."""
    count = int(np.sum(~np.isnan(y)))
    is_flat = Regression(Spec(), y, covariates.exog).least_squares().scale == 0
    enough = count >= FEWEST_OBSERVATIONS + 2 * covariates.exog.shape[1]
    if is_flat or not enough:
        return _plain(y, covariates, lower_bound)
    course = Course(y, covariates)
    benches = list(_benches(course, cycles, asked))
    if len(benches) == 1 and count < _FEWEST_TO_CHOOSE + 2 * covariates.exog.shape[1]:
        return _plain(y, covariates, lower_bound)

    short = count < FEWEST_FOR_GARCH or any(bench.fits.pilot.is_flat for bench in benches)
    entries = [e for bench in benches for e in bench.entries({1, 2, 3} if short else {1})]
    if entries and not short:
        close = (
            e.bench
            for e, score in zip(entries, _scores(entries), strict=True)
            if score < _ROUND_2_WITHIN
        )
        entries += [e for bench in dict.fromkeys(close) for e in bench.entries({2})]
        best = entries[_scores(entries).argmin()].bench
        plainest = next(bench for bench in benches if bench.kind == best.kind)
        entries += [e for bench in dict.fromkeys([best, plainest]) for e in bench.entries({3})]
    return (
        _ensemble(entries, course, lower_bound) if entries else _plain(y, covariates, lower_bound)
    )


def _benches(course: Course, cycles: list[Cycle], asked: bool) -> Iterator[Bench]:
    """Yield each transform with no season, with a fixed one, and with that of the recent past."""
    y, covariates, n = course.y, course.covariates, len(course.y)
    transforms = [Transform(), *transforms_for(y)]
    if not asked:
        cycles = find_cycles(transforms[-1].forward(y), covariates, cycles)
    for transform in transforms:
        values = transform.forward(y)
        season = fit_season(values, covariates, cycles, asked) if cycles else View().season
        periods = lag_periods(season.cycles, n)
        yield Bench(View(transform), "none", periods, course)
        if season.cycles:
            yield Bench(View(transform, season), "fixed", periods, course)
        if season.mean and n > 4 * season.cycles[0].steps:
            half_life = max(_RECENT * n, 1.5 * season.cycles[0].steps)
            recency = 2.0 ** ((np.arange(n) - n) / half_life)
            recent = fit_season(values, covariates, season.cycles, asked, recency)
            if recent.cycles:
                yield Bench(View(transform, recent), "recent", periods, course)


def _scores(entries: list[Entry]) -> Floats:
    """Return the charged CRPS over the best one's, averaged over the horizons."""
    losses = np.array([entry.trial.losses for entry in entries])
    losses += 1e-9 * losses.max() + np.finfo(float).tiny  # an exact pattern scores 0
    scores = np.mean(losses / losses.min(axis=0), axis=1) * [entry.charge for entry in entries]
    return scores / scores.min()


def _ensemble(entries: list[Entry], course: Course, lower_bound: float | None) -> Ensemble:
    scores = _scores(entries)
    order = np.argsort(scores, kind="stable")
    chosen = _chosen(entries, scores, order)
    kept = [entries[i] for i in chosen]
    ranking = [
        _describe(entries[i], scores[i]) for i in (*chosen, *(i for i in order if i not in chosen))
    ]

    losses = np.array([entry.trial.losses for entry in kept])
    seen = course.y[~np.isnan(course.y)]
    typical = losses.min(axis=0) + 1e-12 * np.ptp(seen)
    with np.errstate(all="ignore"):
        far = np.array([course.far_loss(e.member, e.states, e.bench.season) for e in kept])
    far = np.nan_to_num(far, nan=np.inf) + typical[-1] * 1e-3
    # GARCH follows a slow season of the spread for a few steps, but cannot foresee it.
    swings = np.array([_slow_swing(entry.member.view.season) for entry in kept])
    blind = _SPREAD_COST * swings.max() * (swings == 0)
    first = Standing(
        course.count * losses / typical, np.zeros(len(typical)), np.array([course.count])
    )
    board = Scoreboard(
        length=len(course.y),
        observations=len(seen),
        horizons=course.horizons,
        typical=typical,
        charges=np.array([entry.charge for entry in kept]),
        far_excess=np.nan_to_num(far / far.min() - _FAR_ALLOWANCE).clip(0, 1e6) + blind,
        first=first,
    )
    outcomes = Outcomes(
        *(np.stack(part, axis=1) for part in zip(*(e.trial.outcomes for e in kept), strict=True))
    )
    weights = board.weights(first.losses, course.horizons)
    misses = outcomes.misses(weights)
    excess = course.count * np.sum(course.weights * (misses - 1), axis=0)
    return Ensemble(
        tuple(entry.member for entry in kept),
        ranking,
        replace(board, first=first._replace(excess=excess)),
        floor_at_zero=has_floor(seen),
        zero_below=_zero_below(kept, weights[:, 0], course),
        lower_bound=lower_bound,
    )


def _chosen(entries: list[Entry], scores: Floats, order: Integers) -> list[int]:
    """Return the best entries but for near repeats, and a reserve for a series that changes."""
    good = [i for i in order if scores[i] < _KEPT_WITHIN]
    # The best with each kind of season stays, and a plain random walk to follow any level shift.
    taken = {*{entries[i].bench.kind: i for i in reversed(good)}.values()}
    walks = [i for i in order if entries[i].candidate.name == "random walk"]
    taken |= {*[i for i in walks if entries[i].member.view.transform.name == "none"][:1]}
    quantiles = [entry.trial.draws[:, ::4, 4::8] for entry in entries]
    near = _ALIKE * entries[order[0]].trial.losses.mean()
    for i in good:
        twins = (quantiles[k] for k in taken if entries[k].candidate == entries[i].candidate)
        is_new = all(np.mean(np.abs(quantiles[i] - other)) > near for other in twins)
        if is_new and len(taken) < _MOST_MEMBERS:
            taken.add(i)
    return [i for i in order if i in taken]


def _slow_swing(season: Season) -> float:
    """Return the variance of the spread's slow waves."""
    slow = (waves for waves in season.spread if waves.cycle.steps > 4 * SCORED_HORIZON)
    return sum(float(np.sum(waves.coefficients**2)) / 2 for waves in slow)


def _zero_below(entries: list[Entry], weights: Floats, course: Course) -> float:
    """Return the value below which the ensemble's draws fall as often as y is 0.

    Averaging smears a point mass at 0 into small values, and this gathers it again.
    """
    zeros = float(np.sum(course.weights[:, 0] * (course.truth[0] == 0)))
    if not 0.01 < zeros < 1:
        return 0.0
    draws = sum(w * e.trial.draws[0] for w, e in zip(weights, entries, strict=True) if w > 0)
    counts = np.broadcast_to(course.weights[:, :1], np.shape(draws))
    return max(float(np.quantile(draws, zeros, weights=counts, method="inverted_cdf")), 1e-300)


def _plain(y: Floats, covariates: Covariates, lower_bound: float | None) -> Ensemble:
    """Return plain FI, for a series that is too short or too flat to choose for."""
    model, seen = fit(Spec(), y, covariates).model, y[~np.isnan(y)]
    member = Member(
        model, View(), shock_sd=estimation_factor(len(seen), 3 + len(model.coefficients))
    )
    row = _described(member, CANDIDATES[0], "none", model.parameters.d0, 1.0)
    return Ensemble((member,), [row], is_flat=model.is_flat, lower_bound=lower_bound)


def _describe(entry: Entry, score: float) -> dict[str, Any]:
    return _described(
        entry.member, entry.candidate, entry.bench.kind, entry.last_d, score, entry.bench.periods
    )


def _described(
    member: Member, candidate: Candidate, season: str, d: float, score: float, periods: Any = ()
) -> dict[str, Any]:
    spec, cycles = member.model.spec, [round(cycle.steps, 2) for cycle in member.view.season.cycles]
    lags = periods if candidate.terms.startswith("seasonal") else []
    sp = [int(p) if p % 1 == 0 else p for p in cycles or lags]
    return {
        "weight": 0.0,
        "score": float(score),
        "model": candidate.name,
        "transform": member.view.transform.name,
        "season": season,
        "sp": sp,
        "memory": "moving" if spec.moving else "constant" if spec.d0 is None else "held",
        "d": float(d),
        "d_bounds": tuple(round(float(end), 2) for end in spec.d_bounds),
        "mean": "recent" if candidate.mean == "recent" else "trend" if spec.trend else spec.mean,
        "order": spec.order,
        "period": round(sp[0]) if sp else 0,
        "variance": "garch" if spec.garch else "constant",
        "likelihood": "t" if candidate.terms in candidates.ORDERS else "normal",
        "innovations": "empirical" if spec.empirical else "normal",
    }
