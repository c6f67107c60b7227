"""A member's forecasts of past values from every earlier origin, with no simulation.

With d constant, the error of a forecast h steps ahead is sum_{j < h} psi_j e_{t-j}, for the impulse
response psi and the one-step errors e. So one pass of the filter gives them all. Near a gap that
is approximate, as it leaves out what later values tell of the missing one.
"""

from typing import NamedTuple

import numpy as np

from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.preprocessing import Adjustment
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._filter.filter import Trace
from sktime_tvfi._filter.innovations import stratum_means
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.predictor import States, steps_taken
from sktime_tvfi._marginals.shocks import NORMAL

QUANTILES = 16  # they give the CRPS within 0.5%, and much the same error for every member
_SHOCK_VALUES = 128  # they reach far enough into heavy tails to tell how a variance moves


class FilterPass(NamedTuple):
    """A stretch of a preprocessed series, filtered by one model. Arrays are (n,)."""

    start: States | None  # the state before it; None at the start of the series
    x: Floats
    covariates: Covariates
    trace: Trace
    impulse_response: Floats  # (longest horizon,)

    @classmethod
    def of(
        cls,
        model: Model,
        y: Floats,
        covariates: Covariates,
        *,
        horizon: int,
        start: States | None = None,
    ) -> "FilterPass":
        x = model.standardise(y, covariates, steps_taken(start))
        trace, _ = model.filter.run(x, start=start)
        return cls(start, x, covariates, trace, model.filter.impulse_response(horizon))


def rolling_quantiles(
    member: Member,
    run: FilterPass,
    adjustment: Adjustment,
    targets: Integers,
    horizons: Integers,
) -> Floats:
    """Return the forecasts of these observed rows, as (targets, horizons, QUANTILES).

    `adjustment` is that of the whole stretch. A forecast whose origin would lie before the stretch
    is made from its start.
    """
    model = member.model
    origins = np.maximum(targets[:, None] + 1 - horizons, 0)
    if model.spec.moving:
        means = _zero_shock_means(model, run, origins, horizons)
    else:
        means = _linear_means(run, model.spec.largest_error, targets, horizons)
    psi = run.impulse_response
    own_sds = run.trace.sd[origins] / run.trace.widening[origins]
    means += member.shock_mean * own_sds * np.cumsum(psi)[horizons - 1]

    sds = member.shock_sd * np.sqrt(_variances(member, run, origins, horizons))
    times = steps_taken(run.start) + targets
    location, scale = model.location_and_scale(times, run.covariates[targets])
    means = location[:, None] + scale[:, None] * means
    sds = scale[:, None] * sds
    at_targets = adjustment.take((targets, None))
    effects = member.preprocessor.effects
    if effects.continuation is not None:  # the adjustment knows more than an origin did
        errors = effects.past_errors(adjustment.innovations, targets, horizons)
        means -= errors.mean / at_targets.spread
        sds = np.hypot(sds, errors.sd / at_targets.spread)
    adjusted = means[..., None] + sds[..., None] * _shapes(model, psi, horizons)
    return member.preprocessor.inverse_transform(adjusted, at_targets)


def _linear_means(
    run: FilterPass, largest_error: float, targets: Integers, horizons: Integers
) -> Floats:
    """Return x_t - sum_{j < h} psi_j e_{t-j}, as (targets, horizons). A gap has no error."""
    longest = int(horizons[-1])
    errors = np.append(np.zeros(longest), np.nan_to_num(run.x - run.trace.mean))
    is_jump = np.abs(errors) > largest_error
    jumps = np.zeros(len(errors))  # the part of each that moves the level alone, with a psi of 1
    jumps[is_jump] = errors[is_jump] - largest_error**2 / errors[is_jump]

    recent = targets[:, None] + longest - np.arange(longest)
    effects = (errors - jumps)[recent] * run.impulse_response
    if is_jump.any():
        effects += jumps[recent]
    from_horizon_to_next = np.add.reduceat(effects, np.append(0, horizons[:-1]), axis=1)
    return run.x[targets, None] - np.cumsum(from_horizon_to_next, axis=1)


def _zero_shock_means(
    model: Model, run: FilterPass, origins: Integers, horizons: Integers
) -> Floats:
    """Run a model whose d moves on from each of the (targets, horizons) origins."""
    states, rows = _states_at(model, run, origins)
    means = np.empty(origins.shape)
    for column, horizon in enumerate(horizons):
        own_states = states.take(rows[:, column])
        means[:, column] = model.filter.zero_shock_forecast(own_states, np.array([horizon]))[0]
    return means


def _variances(member: Member, run: FilterPass, origins: Integers, horizons: Integers) -> Floats:
    """Return sum_{j < h} psi_j^2 h_{t-j} for a typical path of h from each origin."""
    model = member.model
    process = model.parameters.variance
    shocks = stratum_means(model.shock, _SHOCK_VALUES)
    shocks = member.shock_sd * shocks / shocks.std()
    first_variances = run.trace.sd[origins] ** 2
    own_variances = first_variances / run.trace.widening[origins] ** 2
    states: Floats = own_variances[..., None]
    if process.state_size:
        kept, rows = _states_at(model, run, origins)
        states = model.filter.variance_states(kept.vectors)[rows]
    squares = run.impulse_response**2
    sums = process.typical_sums(states, model.parameters.sigma, squares, horizons, shocks)
    # What gaps add to the first step fades about as an innovation there would.
    return sums + (first_variances - own_variances) * squares[horizons - 1]


def _states_at(model: Model, run: FilterPass, origins: Integers) -> tuple[States, Integers]:
    """Return the state at each distinct origin, and each origin's row among them."""
    times = steps_taken(run.start) + origins
    kept_times = np.unique(times)
    _, states = model.filter.run(run.x, start=run.start, keep=kept_times, with_errors=False)
    return states, np.searchsorted(kept_times, times)


def _shapes(model: Model, psi: Floats, horizons: Integers) -> Floats:
    """Return the standardised quantiles of a sum of shocks, as (horizons, QUANTILES).

    They lie between the shock's and the Normal's, by the share of its skewness that the sum keeps,
    as in the Cornish-Fisher expansion.
    """
    normal = stratum_means(NORMAL, QUANTILES)
    own = stratum_means(model.shock, QUANTILES)
    kept = (np.cumsum(np.abs(psi) ** 3) / np.cumsum(psi**2) ** 1.5)[horizons - 1]
    return normal + kept[:, None] * (own - normal)
