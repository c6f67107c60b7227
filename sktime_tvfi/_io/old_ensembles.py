"""How an Auto of release 0.3.0 or earlier makes its forecasts. These classes never change.

Such an Auto forecasts as it did until its next estimation. Its Normal innovations are not
stratified, and its chance of zero is rounded to the knots of a quantile curve.
"""

import numpy as np

from sktime_tvfi._auto import width
from sktime_tvfi._auto.ensemble import Ensemble, EnsembleStates
from sktime_tvfi._auto.hurdle import Hurdle
from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.preprocessing import Adjustment
from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Outlook
from sktime_tvfi._filter.innovations import BalancedShocks
from sktime_tvfi._filter.predictor import States
from sktime_tvfi._marginals import Marginals

_ONE_STEP_PATHS = 256


class Format2Ensemble(Ensemble):
    """Members that are averaged path by path."""

    def member_draws(
        self,
        member: Member,
        states: States,
        outlook: Outlook,
        adjustment: Adjustment,
        shocks: BalancedShocks,
    ) -> Floats:
        own_shocks = shocks(member.model.shock)
        return member.draws(states, outlook.steps, outlook.covariates, adjustment, own_shocks)

    def one_step_shocks(self, member: Member) -> Floats:
        return BalancedShocks(1, _ONE_STEP_PATHS, 0)(member.model.shock)[0]

    def distributions(self, draws: Floats, states: EnsembleStates, outlook: Outlook) -> Marginals:
        support = self.support
        draws.sort()
        floored = support.is_floored(states.support)[:, None]
        means = draws.mean(axis=2)
        counts_as_zero = floored & (draws <= support.zero_below) & bool(support.zero_below)
        width.rescale(draws, self.rule.width_factors(states.rule, outlook.steps).T)
        draws[counts_as_zero] = 0.0
        np.maximum(draws, np.where(floored, 0.0, -np.inf), out=draws)
        if support.hurdle is not None:
            origins = floored[:, 0]
            draws[:, origins] = _hurdle_draws(support.hurdle, means[:, origins], draws.shape[-1])
        return support.bounded(draws, states.support)


class Format3Ensemble(Format2Ensemble):
    """Members whose quantiles are averaged."""

    def member_draws(
        self,
        member: Member,
        states: States,
        outlook: Outlook,
        adjustment: Adjustment,
        shocks: BalancedShocks,
    ) -> Floats:
        return np.sort(super().member_draws(member, states, outlook, adjustment, shocks))

    def one_step_shocks(self, member: Member) -> Floats:
        return np.sort(super().one_step_shocks(member))


def _hurdle_draws(hurdle: Hurdle, means: Floats, count: int) -> Floats:
    """Return `count` evenly spaced quantiles with each of these means, on a new last axis."""
    means = np.maximum(means, hurdle.least_mean)[..., None]
    sizes = hurdle.base + hurdle.slope * means
    chances = np.clip(means / sizes, 1 / count, hurdle.largest_chance)
    levels = (np.arange(count) + 0.5) / count
    levels_among_amounts = 1 - (1 - levels) / chances
    draws = np.interp(levels_among_amounts, hurdle.size_levels, hurdle.relative_sizes, left=0.0)
    return draws * (means / draws.mean(axis=-1, keepdims=True))
