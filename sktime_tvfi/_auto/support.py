"""Where a forecast can lie: the user's bounds, a floor at zero, and a point mass there."""

from dataclasses import dataclass

import numpy as np

from sktime_tvfi._auto.hurdle import Hurdle
from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._marginals.censored import censored
from sktime_tvfi._marginals.curves import QuantileCurves
from sktime_tvfi._marginals.zero_inflated import ZeroInflated


@dataclass(frozen=True, eq=False)
class Support:
    """Turns sorted (steps, origins, paths) draws into distributions.

    Its state has a row for each origin: the least value so far, and then any hurdle's record.
    """

    floor_at_zero: bool = False  # until a value is negative
    zero_below: float = 0.0  # with that floor, draws up to here count as 0
    hurdle: Hurdle | None = None  # with that floor, the law of an intermittent series
    lower_bound: float | None = None
    upper_bound: float | None = None

    @property
    def first_state(self) -> Floats:
        return np.append(np.inf, [] if self.hurdle is None else self.hurdle.first_record)

    def states(self, state: Floats, y: Floats, is_new: Booleans, counts: Integers) -> Floats:
        """Return the state after these counts of values. A hurdle learns from the new ones."""
        least = np.fmin.accumulate(np.append(state[0], y))[counts, None]
        if self.hurdle is None:
            return least
        records = self.hurdle.records(state[1:], y[is_new])
        return np.hstack([least, records[np.append(0, np.cumsum(is_new))[counts]]])

    def is_floored(self, states: Floats) -> Booleans:
        has_room = self.upper_bound is None or self.upper_bound > 0
        return (self.floor_at_zero and has_room) & (states[:, 0] >= 0)

    def zeros(self, draws: Floats, states: Floats) -> Booleans | None:
        """Say which draws count as 0; None if the series has no point mass there."""
        if not self.zero_below:
            return None
        return self.is_floored(states)[:, None] & (draws <= self.zero_below)

    def distributions(self, draws: Floats, means: Floats, states: Floats) -> Marginals:
        """Join the draws up. An intermittent series keeps only these (steps, origins) means."""
        if self.hurdle is None:
            return self.bounded(draws, states)
        records = states[:, 1:]
        origins = self.is_floored(states) & self.hurdle.applies(records)
        chances = np.ones(means.shape)
        chances[:, origins], draws[:, origins] = self.hurdle.law(
            means[:, origins], records[origins], draws.shape[-1]
        )
        zeros = np.full(chances.size, max(self.lower_bound or 0.0, 0.0))
        return ZeroInflated(chances.ravel(), self.bounded(draws, states), zeros)

    def lower_bounds(self, states: Floats) -> Floats:
        bound = -np.inf if self.lower_bound is None else self.lower_bound
        return np.where(self.is_floored(states), max(bound, 0.0), bound)

    def bounded(self, draws: Floats, states: Floats) -> Marginals:
        """Join the draws up, and cut them off at the bounds and the floor."""
        curves = QuantileCurves.from_sorted_draws(draws.reshape(-1, draws.shape[-1]))
        lower = np.tile(self.lower_bounds(states), len(draws))
        return censored(curves, lower if np.isfinite(lower).any() else None, self.upper_bound)


def gather_at_zero(draws: Floats, zeros: Booleans) -> None:
    """Move the first of some sorted draws below 0, in place, where the floor will gather them.

    They mirror the least of the others, so that a curve through the draws crosses 0 in between.
    """
    least_other = np.min(draws, axis=-1, where=~zeros, initial=np.inf, keepdims=True)
    least_other[np.isinf(least_other)] = 0.0
    np.minimum(draws, -np.abs(least_other), out=draws, where=zeros)
