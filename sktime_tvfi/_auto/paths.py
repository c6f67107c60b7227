"""An ensemble's sample paths. Each step keeps its forecast distribution; one member orders them."""

from typing import TYPE_CHECKING

import numpy as np

from sktime_tvfi._auto.dependence import corrected_paths
from sktime_tvfi._auto.members import Member
from sktime_tvfi._base.limits import MAX_PATH_STEPS
from sktime_tvfi._base.streams import Stream, Streams
from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates, Outlook
from sktime_tvfi._effects.effects import NO_EFFECTS
from sktime_tvfi._filter.filter import Trace
from sktime_tvfi._filter.innovations import BalancedShocks
from sktime_tvfi._filter.predictor import States
from sktime_tvfi._marginals import Marginals

if TYPE_CHECKING:
    from sktime_tvfi._auto.ensemble import Ensemble

FEW_PATHS = 256  # the fewest among which a path is ranked; they also give a mean
_USUAL_PATHS = 1024  # for the law of each step, as in a default forecast
_NEAR_AND_FAR = np.array([1, 10, 100])  # the steps at which the leading member is chosen
_CHANCE_LEADER_IS_RIGHT = 0.5  # where it and the average differ; nothing favours either


def sample_paths(
    ensemble: "Ensemble", state: States, outlook: Outlook, levels: Floats, streams: Streams
) -> Floats:
    """Give each step its forecast distribution, in the order of the leading member's paths."""
    laws = _law_of_each_step(ensemble, state, outlook)
    unbounded = laws  # a bound cuts paths off, and must not change their order
    if (ensemble.support.lower_bound, ensemble.support.upper_bound) != (None, None):
        unbounded = _law_of_each_step(ensemble.with_bounds(None, None), state, outlook)

    leader = leader_at(ensemble, state)
    paths = _leading_paths(ensemble, leader, state, outlook, levels, streams)
    # The other members shift the mean from the leader's. If that is wrong, all steps share it.
    count = levels.shape[1]
    shifts = _shifts_from(ensemble, leader, unbounded, state, outlook) * paths.std(axis=1)
    paths += np.outer(
        shifts, streams(Stream.MEMBERS).normal(0, _CHANCE_LEADER_IS_RIGHT**0.5, count)
    )

    within_strata = streams(Stream.STRATA).random((outlook.steps[-1], count))
    for row, step in enumerate(outlook.steps):
        own_levels = (np.arange(count) + within_strata[step - 1]) / count
        paths[row, paths[row].argsort()] = laws.take(np.array([row])).quantile_table(own_levels)[0]
    return paths


def leader_at(ensemble: "Ensemble", state: States) -> int:
    """Return the number of the member with the most weight."""
    weights = ensemble.rule.weights(ensemble.split(state).rule, _NEAR_AND_FAR)[0]
    return int(weights.mean(axis=1).argmax())


def filtered(
    ensemble: "Ensemble", member: Member, y: Floats, covariates: Covariates
) -> tuple[Floats, Trace]:
    """Return the series x that a member sees, without its events, and its one-step forecasts."""
    y = ensemble.events.hidden_from(y, covariates)
    x = member.model.standardise(*member.preprocessor.transform(y, covariates))
    return x, member.model.filter.run(x)[0]


def _law_of_each_step(ensemble: "Ensemble", state: States, outlook: Outlook) -> Marginals:
    n_paths = min(_USUAL_PATHS, MAX_PATH_STEPS // int(outlook.steps[-1]))
    (laws,) = ensemble.forecast(state, outlook, n_paths, 0)
    return laws


def _leading_paths(
    ensemble: "Ensemble",
    leader: int,
    state: States,
    outlook: Outlook,
    levels: Floats,
    streams: Streams,
) -> Floats:
    """Return one member's paths, as (steps, paths), in any units."""
    parts = ensemble.split(state)
    member = ensemble.members[leader]
    model = member.model
    preprocessor = member.preprocessor
    x, trace = filtered(ensemble, member, outlook.y, outlook.past)

    horizon = int(outlook.steps[-1])
    count = levels.shape[1]
    residuals = (x - trace.mean) / trace.sd
    own_state = parts.of_member(leader)
    paths = corrected_paths(member, own_state, residuals, levels, streams)
    paths = paths[outlook.steps - 1]
    paths *= model.scale or 1.0
    paths += model.gap_paths(own_state, outlook, count, streams)[:, 0]
    paths *= member.shock_sd
    paths *= preprocessor.of_season(outlook.covariates).spread
    if preprocessor.effects is not NO_EFFECTS:
        paths += preprocessor.effects.error_paths(state.times, outlook, count, streams)
    if ensemble.events.may_come(parts.events):  # for the order, it is enough that they lie far out
        rng = streams(Stream.EVENTS)
        lasting = rng.random((count,))
        new = rng.random((horizon, 1, count))[outlook.steps - 1]
        offsets = ensemble.events.offsets(parts.events, outlook.steps, lasting, new)[:, 0]
        paths += np.sign(offsets) * np.ptp(paths, axis=1, keepdims=True)
    return paths


def _shifts_from(
    ensemble: "Ensemble", leader: int, laws: Marginals, state: States, outlook: Outlook
) -> Floats:
    """Return how far each step's mean lies from one member's, in standard deviations."""
    member = ensemble.members[leader]
    own_state = ensemble.split(state).of_member(leader)
    adjustment = member.preprocessor.ahead(state.times, outlook)
    shocks = BalancedShocks(int(outlook.steps[-1]), FEW_PATHS, 0)
    with np.errstate(all="ignore"):
        draws = ensemble.member_draws(member, own_state, outlook, adjustment, shocks)[:, 0]
        shifts = (laws.mean() - draws.mean(axis=1)) / np.sqrt(laws.var())
    return np.nan_to_num(shifts).clip(-1, 1)  # a larger one would swamp the leader's own paths
