"""The weighted average of the members' quantiles (Vincent, 1912)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sktime_tvfi._auto import width
from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.preprocessing import Adjustment
from sktime_tvfi._base.types import Floats
from sktime_tvfi._effects.effects import NO_EFFECTS

Cells = tuple[slice, Any]  # some steps, and some origins
# From a member's number, some cells and its adjustment there, to its sorted draws in them.
MemberDraws = Callable[[int, Cells, Adjustment], Floats]


def average(
    members: Sequence[Member],
    weights: Floats,
    adjustments: list[Adjustment],
    draws_of: MemberDraws,
    n_paths: int,
) -> Floats:
    """Return (steps, origins, paths) draws. Each member forecasts only where it has weight.

    `weights` are (members, steps, origins), and there is an adjustment for each member.
    """
    total = np.zeros((*weights.shape[1:], n_paths))
    has_effects = any(member.preprocessor.effects is not NO_EFFECTS for member in members)
    medians = np.zeros(weights.shape)
    effects = np.zeros(weights.shape)
    for i, (member, weight) in enumerate(zip(members, weights, strict=True)):
        if not weight.any():
            continue
        cells = _cells_in_use(weight)
        adjustment = adjustments[i].take(cells)
        with np.errstate(all="ignore"):
            draws = draws_of(i, cells, adjustment)
            if has_effects:
                medians[i][cells] = width.median_of_sorted(draws)[..., 0]
                effects[i][cells] = member.preprocessor.effect_on(medians[i][cells], adjustment)
            draws *= weight[cells][..., None]
        draws[weight[cells] == 0] = 0.0  # even where it has exploded
        total[cells] += draws
    if has_effects:
        width.add_disagreement(total, medians, effects, weights)
    return total


def _cells_in_use(weights: Floats) -> Cells:
    steps = slice(np.flatnonzero(weights.any(axis=1))[-1] + 1)
    origins = np.flatnonzero(weights.any(axis=0))
    if len(origins) == weights.shape[1]:
        return steps, slice(None)  # a view is quicker than a copy
    return steps, origins
