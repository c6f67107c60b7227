"""Weights that fall with each member's discounted CRPS, and a width corrected by past misses."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sktime_tvfi._auto import width
from sktime_tvfi._auto.combination import (
    DiscountedLosses,
    DiscountingRule,
    Stretch,
    at_steps,
    discounted_sums,
)
from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.outcomes import Outcomes
from sktime_tvfi._auto.rolling import FilterPass, rolling_quantiles
from sktime_tvfi._auto.settings import Settings
from sktime_tvfi._base.types import Floats, Integers

_EXPLODED = 1e100  # the loss of a forecast that is not finite; sums of it still are
_USUAL_LENGTH = 500  # the observations at which the learning rate is the settings' own


def learning_rates(observations: int, horizons: Integers, settings: Settings) -> Floats:
    """Return how sharply weights follow the scores. Far forecasts overlap, and so prove less."""
    for_length = (observations / _USUAL_LENGTH) ** settings.rate_growth_with_length
    return settings.learning_rate * for_length * horizons**-settings.rate_fall_with_horizon


def log_scores(losses: Floats, penalties: Floats, settings: Settings) -> Floats:
    """Return the log of the penalised losses, shrunk towards their mean over the horizons.

    Candidates, and then horizons, lie along the last axes.
    """
    scores = np.log(losses) + penalties
    pooled = scores.mean(axis=-1, keepdims=True)
    return scores + settings.horizon_pooling * (pooled - scores)


def overall_scores(scores: Floats, rates: Floats) -> Floats:
    """Sum (candidates, horizons) log scores up in one ratio to the best, as the ranking shows."""
    precisions = rates**2
    overall = np.sum(scores * precisions, axis=1) / precisions.sum()
    return np.exp(overall - overall.min())


@dataclass(frozen=True, eq=False)
class ExponentialWeights(DiscountingRule):
    """The exponentially weighted average forecaster (Cesa-Bianchi and Lugosi, 2006), by horizon.

    At a scored horizon, a member's weight is proportional to exp(log prior - rate * log score).
    """

    penalties: Floats  # (members, horizons): added to the log losses, for the parameters
    log_priors: Floats  # (members, horizons)
    settings: Settings

    @property
    def _rates(self) -> Floats:
        return learning_rates(self.observations, self.horizons, self.settings)

    def weights_for(self, losses: Floats, steps: Integers) -> Floats:
        """Return the weights by member and step, from the losses by member and horizon."""
        scores = log_scores(losses, self.penalties, self.settings)
        log_weights = at_steps(self.log_priors - self._rates * scores, self.horizons, steps)
        weights = np.exp(log_weights - log_weights.max(axis=-2, keepdims=True))
        weights = np.maximum(weights - self.settings.negligible_weight, 0)
        return weights / weights.sum(axis=-2, keepdims=True)

    def weights(self, states: Floats, steps: Integers) -> Floats:
        return self.weights_for(self.first.like(states).losses, steps)

    def width_factors(self, states: Floats, steps: Integers) -> Floats:
        sums = self.first.like(states)
        factors = width.learned_factors(
            sums.excess_misses, sums.outcomes, self.horizons, self.observations, self.settings
        )
        return at_steps(factors, self.horizons, steps)

    def ranking_columns(self, state: Floats) -> dict[str, Floats]:
        losses = self.first.like(state).losses
        scores = log_scores(losses, self.penalties, self.settings)
        weights = self.weights_for(losses, self.horizons)
        return {"score": overall_scores(scores, self._rates), "weight": weights.mean(axis=1)}

    def learn(
        self, state: Floats, members: tuple[Member, ...], stretch: Stretch, times: Integers
    ) -> Floats:
        settings = self.settings
        sums = self.first.like(state)
        outcomes = self._outcomes(members, stretch, times - stretch.first)
        discount = 2 ** (-1 / (settings.outcome_half_life * self.observations))
        discounted = partial(
            discounted_sums, discount=discount, weight=settings.out_of_sample_weight
        )

        losses: Floats = outcomes.loss / self.typical_losses
        losses = np.nan_to_num(losses, nan=_EXPLODED).clip(1 / _EXPLODED, _EXPLODED)
        losses /= np.maximum(losses.min(axis=1, keepdims=True) / settings.largest_loss, 1)
        losses = discounted(sums.losses, losses)
        misses = outcomes.relative_misses(self.weights_for(losses, self.horizons))
        excess_misses = discounted(sums.excess_misses, misses - 1)
        count = discounted(sums.outcomes, np.ones((len(times), 1)))
        return DiscountedLosses(losses, excess_misses, count).flattened()

    def _outcomes(self, members: tuple[Member, ...], stretch: Stretch, rows: Integers) -> Outcomes:
        """Score each member's forecasts of these rows, as (rows, members, horizons)."""
        longest = int(self.horizons[-1])
        by_member = []
        for member, start, prepared in zip(members, stretch.starts, stretch.prepared, strict=True):
            adjustment = stretch.adjustments[member.preprocessor]
            with np.errstate(all="ignore"):
                run = FilterPass.of(member.model, *prepared, horizon=longest, start=start)
                quantiles = rolling_quantiles(member, run, adjustment, rows, self.horizons)
                truth = stretch.y[rows, None]
                by_member.append(Outcomes.of(quantiles, truth, squared=self.settings.squared_loss))
        return Outcomes.stacked(by_member)
