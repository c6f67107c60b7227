"""What an ensemble found, in the units of y: seasons, holidays and each regressor's effect."""

from typing import NamedTuple

import numpy as np

from sktime_tvfi._auto.members import Member
from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates, Cycle
from sktime_tvfi._effects.terms import Column, Signal, Term, past_design

_HALF_LIVES_SHOWN = 5  # a response has then lost all but 3%
_FEWEST_LAGS = 8


class RegressorEffect(NamedTuple):
    """What one more unit of a regressor does, on average over the data."""

    total: float  # once it has lasted
    std_error: float
    delay: float  # the lag by which half of the response has come
    response: Floats  # to one step of it, lag by lag


class HolidayEffect(NamedTuple):
    """What a rule's days did, on average."""

    name: str
    size: float
    std_error: float
    steps: int  # that it marks in the data


class Components:
    """One member's view of a series. On a root or a logarithm, sizes are for the usual level."""

    def __init__(
        self,
        member: Member,
        y: Floats,
        covariates: Covariates,
        categories: tuple[tuple[int, ...], ...] = (),
    ) -> None:
        self.categories = categories  # the positions of each column's dummies
        self.member = member
        self.effects = member.preprocessor.effects
        self.covariates = covariates
        self.y = y
        self.observed = ~np.isnan(y)
        self._to_y = float(np.mean(member.preprocessor.scale.inverse_slopes(y[self.observed])))

    def _estimate(self, weights: Floats) -> tuple[float, float]:
        """Return a weighted sum of the coefficients and its standard error, after the transform."""
        effects = self.effects
        unit = effects.unit
        variance = max(float(weights @ effects.covariance @ weights), 0.0)
        return unit * float(weights @ effects.coefficients), unit * np.sqrt(variance)

    def regressor(self, position: int) -> RegressorEffect:
        """Describe one column's effect. One that was left out has 0, and no error or delay."""
        effects = self.effects
        signs = self._signs(position)
        if not signs:
            # The members of a very short series, or of an older release, hold plain coefficients.
            coefficients = self.member.model.coefficients
            total = self._to_y * float(coefficients[position]) if len(coefficients) else 0.0
            return RegressorEffect(total, np.nan, 0.0 if total else np.nan, np.array([total]))

        weights = self._weights(position)
        length = _FEWEST_LAGS
        for row in signs:
            term = effects.terms[row]
            length = max(length, term.lag + 1 + round(_HALF_LIVES_SHOWN * term.half_life))
        response = np.zeros(length)
        for row in signs:
            kernel = effects.terms[row]._replace(wave=None).kernel(length)
            response += weights[row] * effects.coefficients[row] * kernel
        so_far = np.cumsum(np.abs(response))
        delay = np.searchsorted(so_far, so_far[-1] / 2)

        total, std_error = self._estimate(weights)
        per_unit = self._slope(position) / effects.terms[min(signs)].signal.column.scale
        response *= per_unit * effects.unit
        return RegressorEffect(total * per_unit, std_error * per_unit, float(delay), response)

    def _signs(self, position: int) -> dict[int, float]:
        """Return the terms of a column's effect. A category's is measured from the first one's."""
        signs = {}
        for row, term in enumerate(self.effects.terms):
            column = term.signal.column
            if position in column.all_but:
                signs[row] = -1.0
            elif column.position == position:
                signs[row] = 1.0
        return signs

    def _weights(self, position: int) -> Floats:
        """Return each coefficient's share in a column's total effect."""
        weights = np.zeros(len(self.effects.coefficients))
        for row, sign in self._signs(position).items():
            term = self.effects.terms[row]
            weights[row] = sign * term.signal.share_above
            if term.wave is not None:
                weights[row] *= self._mean_wave(row)
        return weights

    def _slope(self, position: int) -> float:
        """Return how far y moves with the transformed series, as a column rises.

        A dummy takes its whole step at once, so that a fall on the log scale ends above 0.
        """
        total, _ = self._estimate(self._weights(position))
        values = self.covariates.exog[self.observed, position]
        if len(np.unique(values)) > 2 or total == 0:
            return self._to_y
        scale = self.member.preprocessor.scale
        ceiling = scale.ceiling_at(self.covariates.clock)
        off = scale.forward(self.y, ceiling)
        for each in next((own for own in self.categories if position in own), (position,)):
            off = off - self._added(each, from_lowest=True)
        on = off + total
        steps = (scale.inverse(on, ceiling) - scale.inverse(off, ceiling))[self.observed]
        return float(steps.mean() / total)

    def _added(self, position: int, *, from_lowest: bool = False) -> Floats:
        """Return what a column adds to the transformed series, around 0 or from its lowest."""
        exog = self.covariates.exog
        added = np.zeros(len(exog))
        for row, sign in self._signs(position).items():
            term = self.effects.terms[row]
            if term.signal.column.all_but or from_lowest:
                term = _on_own_dummy(term, position, exog)
            design = past_design((term,), exog, self.covariates.clock)[0]
            added += sign * self.effects.unit * self.effects.coefficients[row] * design
        return added if from_lowest else added - added[self.observed].mean()

    def _mean_wave(self, row: int) -> float:
        """Return a wave's mean over the steps at which its column departs from the usual."""
        term = self.effects.terms[row]
        assert term.wave is not None
        departures = np.abs(term.signal.column.past(self.covariates.exog))
        waves = term.wave.at(self.covariates.clock)
        return float(np.average(waves[self.observed], weights=departures[self.observed]))

    def contribution(self, position: int) -> Floats:
        """Return what a column adds to y at each step, around 0."""
        if self._signs(position):
            return self._slope(position) * self._added(position)
        values = self.covariates.exog[:, position]
        return self.regressor(position).total * (values - np.nanmean(values))

    def holidays(self) -> list[HolidayEffect]:
        effects = self.effects
        if effects.calendar is None:
            return []
        found = []
        for number, rule in enumerate(effects.calendar.rules):
            design = effects.calendar.design_of_rule(number, self.covariates.clock)
            steps = self.observed & design.any(axis=0)
            if steps.any():
                weights = np.append(np.zeros(len(effects.terms)), design[:, steps].mean(axis=1))
                transformed_size, std_error = self._estimate(weights)
                size = float(self._in_y(design)[steps].mean())
                std_error *= abs(size / transformed_size) if transformed_size else self._to_y
                found.append(HolidayEffect(str(rule), size, std_error, int(steps.sum())))
        return found

    def calendar(self) -> Floats:
        """Return what the calendar adds to y at each step."""
        assert self.effects.calendar is not None
        return self._in_y(self.effects.calendar.design(self.covariates.clock))

    def _in_y(self, design: Floats) -> Floats:
        """Return what some of the calendar's terms add to y."""
        effects = self.effects
        total = effects.unit * (effects.coefficients[len(effects.terms) :] @ design)
        preprocessor = self.member.preprocessor
        adjustment = preprocessor.of_season(self.covariates)._replace(effect=total)
        return preprocessor.effect_on(self.y, adjustment)

    def seasons(self) -> dict[Cycle, Floats]:
        """Return what each cycle adds to y at each step."""
        season = self.member.preprocessor.season
        return {terms.cycle: self._to_y * terms.at(self.covariates.clock) for terms in season.mean}


def _on_own_dummy(term: Term, position: int, exog: Floats) -> Term:
    """Return the same term of a column that has two values, with 0 at the lower."""
    column = Column.of(position, exog)._replace(centre=float(np.nanmin(exog[:, position])))
    return term._replace(signal=Signal(column))
