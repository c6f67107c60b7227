"""Running an ensemble's members over a series, and letting its rule learn from their forecasts."""

from collections.abc import Sequence

import numpy as np

from sktime_tvfi._auto.combination import CombinationRule, Stretch
from sktime_tvfi._auto.members import Member
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._filter.predictor import States

_STEPS_AT_ONCE = 2048  # it bounds the memory that learning takes


def stretch_of(
    members: Sequence[Member], y: Floats, covariates: Covariates, first: int, starts: list[States]
) -> Stretch:
    """Prepare a series from the step `first` on, before which the members have these states."""
    adjustments = {}
    forms = {}
    for preprocessor in dict.fromkeys(member.preprocessor for member in members):
        adjustment = preprocessor.along(covariates, first)
        adjustments[preprocessor] = adjustment
        forms[preprocessor] = preprocessor.adjusted(y[first:], covariates[first:], adjustment)
    return Stretch(
        first=first,
        y=y[first:],
        covariates=covariates[first:],
        starts=[start._replace(times=np.array([first])) for start in starts],
        prepared=[forms[member.preprocessor] for member in members],
        adjustments=adjustments,
    )


def member_states(members: Sequence[Member], stretch: Stretch, times: Integers) -> list[States]:
    """Return each member's states at these sorted times within a stretch."""
    states = []
    for member, start, prepared in zip(members, stretch.starts, stretch.prepared, strict=True):
        x = member.model.standardise(*prepared, stretch.first)
        states.append(member.model.filter.run(x, start=start, keep=times)[1])
    return states


def rule_states(
    rule: CombinationRule,
    state: Floats,
    members: tuple[Member, ...],
    stretch: Stretch,
    outcomes: Integers,
) -> Floats:
    """Return the rule's state as it is, and then after the outcome at each of these steps.

    The rule scores forecasts made up to `lookback` steps before an outcome, so the stretch starts
    at least that long before the first.
    """
    states = [state[None]]
    if not len(outcomes):
        return states[0]
    cuts = np.arange(outcomes[0], outcomes[-1] + 1, _STEPS_AT_ONCE)[1:]
    for part in np.split(outcomes, np.searchsorted(outcomes, cuts)):
        if not len(part):
            continue
        first = max(int(part[0]) - rule.lookback, stretch.first)
        if first > stretch.first:
            starts = member_states(members, stretch.until(first), np.array([first]))
            stretch = stretch.since(first, starts)
        states.append(rule.learn(states[-1][-1], members, stretch.until(int(part[-1]) + 1), part))
    return np.vstack(states)
