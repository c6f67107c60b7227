"""Weights that members earn by their forecasts, and a spread that is corrected by its misses."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import signal

from sktime_tvfi._types import Floats, Integers

HALF_LIFE = 0.25  # of an outcome's weight, as a share of the series at the estimation
_AFTER_FIT = 2.0  # the weight of an outcome that the estimates have not seen
_SHARPNESS = 44.0  # at 500 observations, a CRPS that is higher by 1 / this costs a factor e
_NEGLIGIBLE = 0.03  # as a share of the largest weight
_LARGEST_LOSS = (
    10.0  # in typical losses: where even the best member loses more, all are scaled down
)
_LARGEST_MISS = 3.0  # in mean deviations
_DOUBT = 100.0  # outcomes one step ahead that it takes to correct the spread by half of its error
_ESTIMATION_ERROR = 2.5
_FAR = 4.0  # in longest scored horizons: where the test of far forecasts has its full effect


class Outcomes(NamedTuple):
    """How forecasts fared, with members and then horizons along the last axes."""

    loss: Floats  # the CRPS
    error: Floats  # the value less the median
    deviation: Floats  # the forecast's mean distance from its median
    usual_miss: Floats  # what it expects of |error| / deviation, cut off at _LARGEST_MISS

    @classmethod
    def of(cls, draws: Floats, y: Floats) -> Self:
        """Score sorted draws, which lie along the last axis."""
        count = draws.shape[-1]
        median = (draws[..., count // 2 - 1] + draws[..., count // 2]) / 2
        draws = draws - median[..., None]
        error, distances = y - median, np.abs(draws)
        deviation = distances.mean(axis=-1) + np.finfo(float).tiny
        usual = (
            np.minimum(distances, _LARGEST_MISS * deviation[..., None]).mean(axis=-1) / deviation
        )
        between = np.sum(draws * (2 * np.arange(count) + 1 - count), axis=-1) / count**2
        return cls(
            np.abs(draws - error[..., None]).mean(axis=-1) - between, error, deviation, usual
        )

    def misses(self, weights: Floats) -> Floats:
        """Return the size of the weighted forecast's error, over what that forecast expected."""
        error, deviation, usual = (
            np.sum(np.where(weights > 0, weights * part, 0.0), axis=-2)
            for part in (self.error, self.deviation, self.usual_miss)
        )
        miss = np.minimum(np.abs(error), _LARGEST_MISS * deviation) / deviation
        return np.nan_to_num(miss / np.maximum(usual, 0.1), nan=1.0)


class Standing(NamedTuple):
    """Discounted sums over the outcomes so far. Any leading axes count origins."""

    losses: Floats  # by member and horizon, in typical losses
    excess: Floats  # by horizon: of the misses less 1
    outcomes: Floats  # their number, on an axis of length 1


@dataclass(frozen=True, eq=False)
class Scoreboard:
    """The standing at the estimation, and the rules by which it moves on."""

    length: int  # the steps of the series then
    observations: int
    horizons: Integers
    typical: Floats  # the best member's mean CRPS at each
    charges: Floats  # by member: a factor on its losses, for its parameters
    far_excess: Floats  # by member: how much too high its CRPS is far ahead
    first: Standing

    def scores(self, losses: Floats) -> Floats:
        """Return each member's charged loss over the best one's, by horizon."""
        ratios = (losses + 1e-9) / (losses.min(axis=-2, keepdims=True) + 1e-9)
        # Half of a horizon's score is borrowed from the others, which steadies it.
        scores = (ratios + ratios.mean(axis=-1, keepdims=True)) * self.charges[:, None]
        return scores / scores.min(axis=-2, keepdims=True)

    def _interpolated(self, by_horizon: Floats, steps: Integers) -> Floats:
        """Interpolate along the last axis, in the logarithm of the step."""
        place = np.interp(np.log(steps), np.log(self.horizons), np.arange(len(self.horizons)))
        low = place.astype(int)
        high, share = np.minimum(low + 1, len(self.horizons) - 1), place - low
        return by_horizon[..., low] * (1 - share) + by_horizon[..., high] * share

    def weights(self, losses: Floats, steps: Integers) -> Floats:
        """Return the weights by member and step, along the last axes."""
        far = np.clip(np.log(steps / self.horizons[-1]) / np.log(_FAR), 0, 1)
        scores = self._interpolated(self.scores(losses), steps) + self.far_excess[:, None] * far
        sharpness = _SHARPNESS * (self.observations / 500) ** 0.25
        weights = np.exp(-sharpness * (scores - scores.min(axis=-2, keepdims=True)))
        weights = np.maximum(weights - _NEGLIGIBLE, 0)
        return weights / weights.sum(axis=-2, keepdims=True)

    def widening(self, standing: Standing, steps: Integers) -> Floats:
        """Return the factor on the spread, by step."""
        missed = 1 + standing.excess / (standing.outcomes + _DOUBT * np.sqrt(self.horizons))
        # Errors in the estimates of d and of the mean count for more the further one looks.
        reach = 1.5 + np.log(np.minimum(steps, 12))
        unsure = 1 + _ESTIMATION_ERROR * reach / max(self.observations, 20)
        return self._interpolated(missed, steps) * unsure

    def after(self, standing: Standing, outcomes: Outcomes) -> Standing:
        """Return the standing after each of a run of outcomes, which lie along the first axis."""
        kept = 2 ** (-1 / (HALF_LIFE * self.observations))

        def running(start: Floats, terms: Floats) -> Floats:
            return signal.lfilter([_AFTER_FIT], [1, -kept], terms, axis=0, zi=kept * start[None])[0]

        losses: Floats = np.nan_to_num(outcomes.loss / self.typical, nan=1e100, posinf=1e100)
        losses /= np.maximum(losses.min(axis=1, keepdims=True) / _LARGEST_LOSS, 1)
        losses = running(standing.losses, losses.clip(max=1e100))
        excess = running(standing.excess, outcomes.misses(self.weights(losses, self.horizons)) - 1)
        return Standing(losses, excess, running(standing.outcomes, np.ones((len(losses), 1))))
