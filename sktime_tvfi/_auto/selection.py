"""Ranking the candidates by CRPS, and combining the best."""

from typing import Any

import numpy as np

from sktime_tvfi._auto.candidates import candidates
from sktime_tvfi._auto.ensemble import Ensemble, Member
from sktime_tvfi._estimation.inference import parameter_count
from sktime_tvfi._filter.draws import balanced_shocks
from sktime_tvfi._types import Floats, Integers

_HORIZONS = np.array([1, 3, 12])
_ORIGINS = 600
_PATHS = 128
_MEMBERS = 8
_LARGEST_LAG_BEHIND_BEST = 1.02
_LARGEST_VARIANCE_GROWTH = 1.05  # in a step


def select(y: Floats, exog: Floats) -> Ensemble:
    """Fit the candidates on y, and average the few that forecast it best."""
    members = [member for member in candidates(y, exog) if _is_stable(member)]
    scores = penalised_scores(members, y, exog)
    order = np.argsort(scores, kind="stable")
    chosen = [i for i in order[:_MEMBERS] if scores[i] <= _LARGEST_LAG_BEHIND_BEST]
    ranking = [
        {"weight": (i in chosen) / len(chosen), "score": float(scores[i])}
        | _describe(members[i], y, exog)
        for i in order
    ]
    return Ensemble(tuple(members[i] for i in chosen), ranking, members[0].model.is_flat)


def _is_stable(member: Member) -> bool:
    """Say whether the member's shocks, which may be larger than unit, keep its GARCH in check."""
    p, square = member.model.parameters, member.shock_mean**2 + member.shock_sd**2
    return bool(p.garch_alpha * square + p.garch_beta <= _LARGEST_VARIANCE_GROWTH)


def penalised_scores(members: list[Member], y: Floats, exog: Floats) -> Floats:
    """Return each member's CRPS on the training data, with a charge for its parameters.

    Unlike a likelihood, the CRPS compares transforms and looks several steps ahead. The best is 1.
    """
    if len(members) == 1:
        return np.ones(1)
    observed = np.flatnonzero(~np.isnan(y))
    steps = _HORIZONS[len(observed) >= 8 * _HORIZONS]
    # Each origin follows an observed value, and comes after the filters have warmed up.
    warm_up = min(50, len(observed) // 5) + max(member.model.spec.period for member in members)
    ends = observed[min(warm_up, len(observed) // 2) :] + 1
    ends = ends[ends + steps[-1] <= len(y)]
    origins = ends[np.unique(np.linspace(0, len(ends) - 1, _ORIGINS).astype(int))]
    crps = np.array([_total_crps(member, y, exog, origins, steps) for member in members])
    crps += 1e-12 * np.nanmax(crps) + 1e-300  # an exact trend scores 0
    # A trend counts as three parameters, since long memory so easily looks like one.
    sizes = np.array([parameter_count(m.model) + 2 * m.model.spec.trend for m in members])
    scores = np.mean(crps / np.nanmin(crps, axis=0), axis=1) * (1 + sizes / len(observed))
    return scores / np.nanmin(scores)


def _total_crps(
    member: Member, y: Floats, exog: Floats, origins: Integers, steps: Integers
) -> Floats:
    targets = origins + steps[:, None] - 1
    shocks = balanced_shocks(member.model.shock, int(steps[-1]), _PATHS, 0)
    states = member.states(y, exog, origins, None)
    draws = member.draws(states, steps, np.nan_to_num(exog[targets]), shocks)
    errors = y[targets, None] - np.sort(np.maximum(draws, member.transform.floor), axis=2)
    losses = 2 * np.mean(errors * ((np.arange(_PATHS) + 0.5) / _PATHS - (errors < 0)), axis=2)
    return np.sum(losses, axis=1, where=~np.isnan(y[targets]))


def _describe(member: Member, y: Floats, exog: Floats) -> dict[str, Any]:
    model, spec = member.model, member.model.spec
    d = model.trace(member.transform.forward(y), exog).d[-1] if spec.moving else model.parameters.d0
    return {
        "transform": member.transform.name,
        "memory": "moving" if spec.moving else "constant" if spec.d0 is None else "held",
        "d": float(d),
        "d_bounds": tuple(round(float(end), 2) for end in spec.d_bounds),
        "mean": "trend" if spec.trend else spec.mean,
        "order": spec.order,
        "period": spec.period,
        "variance": "garch" if spec.garch else "constant",
        "likelihood": "t" if spec.student else "normal",
        "innovations": "empirical" if spec.empirical else "t" if spec.student else "normal",
    }
