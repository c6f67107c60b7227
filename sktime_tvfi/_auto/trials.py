"""Scoring a member on the training data."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_tvfi._auto.members import SCORED_HORIZON, Member
from sktime_tvfi._auto.weights import HALF_LIFE, Outcomes
from sktime_tvfi._estimation.search import spread_points
from sktime_tvfi._filter.covariates import Covariates
from sktime_tvfi._filter.model import States
from sktime_tvfi._filter.season import Adjustment
from sktime_tvfi._types import Floats, Integers

_ORIGINS = 256
_WARM_UP = 60
_FAR_ORIGINS = 16
_FARTHEST = 120
_FAR_SHOCKS = special.ndtri((np.arange(8) + 0.5) / 8)


class Trial(NamedTuple):
    """How a member forecast the training data."""

    draws: Floats  # sorted, by horizon, origin and path
    outcomes: Outcomes  # by origin and horizon; NaN where the value is missing
    losses: Floats  # the mean CRPS by horizon, with later origins counting for more


class Course:
    """The origins and horizons on which all members of a series are tried."""

    def __init__(self, y: Floats, covariates: Covariates) -> None:
        self.y, self.covariates, n = y, covariates, len(y)
        self.horizons = np.unique(np.minimum([1, 3, SCORED_HORIZON], max(n // 5, 1)))
        observed = np.flatnonzero(~np.isnan(y))
        pool = observed[min(_WARM_UP, len(observed) // 4) :]
        pool = pool[pool > 0]
        if len(pool) < 0.7 * (n - pool[0]):  # sparse: each horizon needs origins of its own
            pool = np.unique(pool[:, None] + 1 - self.horizons).clip(1)
        recency = 2.0 ** ((pool - n) / (HALF_LIFE * n))
        self.count = float(np.sum(2.0 ** ((observed - n) / (HALF_LIFE * n))))
        if len(pool) > _ORIGINS:
            # Drawn by their weights, and unevenly, so as not to fall in step with a season.
            shares = (np.arange(_ORIGINS) + spread_points(_ORIGINS, 1)[:, 0]) / _ORIGINS
            drawn = np.searchsorted(np.cumsum(recency), shares * recency.sum()).clip(
                max=len(pool) - 1
            )
            rows, counts = np.unique(drawn, return_counts=True)
            pool, recency = pool[rows], counts.astype(float)
        self.origins = pool
        self.targets, self.truth = self._ahead(pool, self.horizons)
        weights = recency[:, None] * ~np.isnan(self.truth.T)
        self.weights = weights / np.maximum(weights.sum(axis=0), 1e-300)

        self.far_steps = np.unique(np.linspace(0, min(n // 4, _FARTHEST), 7).astype(int))
        self.far_steps = self.far_steps[self.far_steps > self.horizons[-1]]
        starts = pool[pool + self.far_steps.max(initial=0) <= n]
        self.far_rows = np.unique(
            np.linspace(0, len(starts) - 1, _FAR_ORIGINS * bool(len(starts))).astype(int)
        )

    def _ahead(self, origins: Integers, steps: Integers) -> tuple[Integers, Floats]:
        """Return the steps forecast and their values, by step and origin."""
        targets = origins + steps[:, None] - 1
        within = np.minimum(targets, len(self.y) - 1)
        return within, np.where(targets == within, self.y[within], np.nan)

    def _covariates(self, targets: Integers) -> Covariates:
        ahead = self.covariates[targets]
        return Covariates(np.nan_to_num(ahead.exog), ahead.clock)

    def run(self, member: Member, states: States, season: Adjustment) -> Trial:
        """Try a member from its states at the origins. `season` is its view's, at every step."""
        ahead = self._covariates(self.targets), season.take(self.targets)
        draws = member.draws(states, self.horizons, *ahead, member.scoring_shocks)
        draws.sort(axis=2)
        outcomes = Outcomes(*(part.T for part in Outcomes.of(draws, self.truth)))
        losses = np.sum(np.where(self.weights > 0, self.weights * outcomes.loss, 0.0), axis=0)
        return Trial(draws, outcomes, losses)

    def far_loss(self, member: Member, states: States, season: Adjustment) -> float:
        """Return a rough CRPS far ahead, from Normal shocks of constant size."""
        if not len(self.far_steps) or not len(self.far_rows):
            return 1.0
        states, model, steps = states.take(self.far_rows), member.model, self.far_steps
        targets, truth = self._ahead(states.times, steps)
        season = season.take(targets)
        ahead = season.scaled(self._covariates(targets))
        means = model.undisturbed(states, steps, ahead)[..., None]
        sds = member.shock_sd * model.scale * model.linear_sds(states.times, steps)
        draws = member.view.restored(means + sds[..., None] * _FAR_SHOCKS, season)
        return float(np.sum(Outcomes.of(draws, truth).loss, where=~np.isnan(truth)))
