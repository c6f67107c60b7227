"""What a rule of combination is, and the simplest one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import signal

from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.preprocessing import Adjustment, Preprocessor
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._filter.predictor import States


class Stretch(NamedTuple):
    """Steps of a series, with each member's state before them."""

    first: int  # the step at which it starts
    y: Floats
    covariates: Covariates
    starts: list[States]
    prepared: list[tuple[Floats, Covariates]]  # the steps after each member's preprocessor
    adjustments: dict[Preprocessor, Adjustment]

    def until(self, stop: int) -> "Stretch":
        """Return the steps before this one."""
        return self._rows(slice(stop - self.first))

    def since(self, first: int, starts: list[States]) -> "Stretch":
        """Return the steps from this one on, before which the members have these states."""
        return self._rows(slice(first - self.first, None))._replace(first=first, starts=starts)

    def _rows(self, rows: slice) -> "Stretch":
        return self._replace(
            y=self.y[rows],
            covariates=self.covariates[rows],
            prepared=[(y[rows], covariates[rows]) for y, covariates in self.prepared],
            adjustments={each: own.take(rows) for each, own in self.adjustments.items()},
        )


class DiscountedLosses(NamedTuple):
    """Discounted sums over the outcomes so far. Any leading axes count origins."""

    losses: Floats  # (members, horizons), in typical losses
    excess_misses: Floats  # (horizons,), of the relative misses less 1
    outcomes: Floats  # (1,): their number

    def flattened(self) -> Floats:
        losses = self.losses.reshape(*self.outcomes.shape[:-1], -1)
        return np.concatenate([losses, self.excess_misses, self.outcomes], axis=-1)

    def like(self, states: Floats) -> "DiscountedLosses":
        """Read flattened sums that have the shapes of these."""
        size = self.losses.size
        losses = states[..., :size].reshape(*states.shape[:-1], *self.losses.shape)
        return DiscountedLosses(losses, states[..., size:-1], states[..., -1:])


def discounted_sums(start: Floats, terms: Floats, *, discount: float, weight: float) -> Floats:
    """Return s_t = discount * s_(t-1) + weight * terms_t along the first axis, from `start`."""
    carried = discount * start[None]
    return signal.lfilter([weight], [1, -discount], terms, axis=0, zi=carried)[0]


def at_steps(by_horizon: Floats, horizons: Integers, steps: Integers) -> Floats:
    """Interpolate along the last axis in the logarithm of the step, and hold the last horizon's."""
    places = np.interp(np.log(steps), np.log(horizons), np.arange(len(horizons)))
    below = places.astype(int)
    above = np.minimum(below + 1, len(horizons) - 1)
    share = places - below
    return by_horizon[..., below] * (1 - share) + by_horizon[..., above] * share


class CombinationRule(ABC):
    """Weights for the members, and a factor on the width of their average.

    What a rule has learned is a vector, its state. `states` are (origins, size of a state).
    """

    @property
    @abstractmethod
    def first_state(self) -> Floats:
        """The state at the estimation."""

    @property
    def learns_from(self) -> float:
        """The first step whose value is an outcome to learn from."""
        return np.inf

    @property
    def lookback(self) -> int:
        """How many steps before an outcome its earliest forecast was made."""
        return 0

    def learn(
        self, state: Floats, members: tuple[Member, ...], stretch: Stretch, times: Integers
    ) -> Floats:
        """Return the state after the outcome at each of these steps of a stretch."""
        return np.tile(state, (len(times), 1))

    @abstractmethod
    def weights(self, states: Floats, steps: Integers) -> Floats:
        """Return the weights, as (origins, members, steps)."""

    def width_factors(self, states: Floats, steps: Integers) -> Floats:
        """Return the factor on each draw's distance from the median, as (origins, steps)."""
        return np.ones((len(states), len(steps)))

    @abstractmethod
    def ranking_columns(self, state: Floats) -> dict[str, Floats]:
        """Return the members' "weight" in the ranking, and their "score" if that has moved on."""

    def started_earlier(self, steps: int) -> Self:
        """Return the same rule for a series whose first value now lies so many steps earlier."""
        return self


@dataclass(frozen=True, eq=False)
class DiscountingRule(CombinationRule):
    """A rule whose state is the members' discounted losses, which go on from the estimation."""

    length: int  # the steps of the series at the estimation
    observations: int
    horizons: Integers
    typical_losses: Floats  # (horizons,): the best member's mean CRPS
    first: DiscountedLosses

    @property
    def first_state(self) -> Floats:
        return self.first.flattened()

    @property
    def learns_from(self) -> float:
        return self.length

    @property
    def lookback(self) -> int:
        return int(self.horizons[-1]) - 1

    def started_earlier(self, steps: int) -> Self:
        return replace(self, length=self.length + steps)


@dataclass(frozen=True)
class EqualWeights(CombinationRule):
    """The plain average, which learns nothing."""

    count: int

    @property
    def first_state(self) -> Floats:
        return np.empty(0)

    def weights(self, states: Floats, steps: Integers) -> Floats:
        return np.full((len(states), self.count, len(steps)), 1 / self.count)

    def ranking_columns(self, state: Floats) -> dict[str, Floats]:
        return {"weight": np.full(self.count, 1 / self.count)}
