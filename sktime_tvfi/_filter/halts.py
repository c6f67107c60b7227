"""Trading halts and stuck sensors: stretches in which a series repeats its value.

A moving variance would take such a stretch for a time with no risk, and its likelihood rewards that
without limit. So a model with one takes the stretch as missing.
"""

import numpy as np

from sktime_tvfi._base.types import Floats, Integers

HALT_LENGTH = 5  # equal values in a row: a trading week. Only from then on are they left out
_MOST_REPEATED = 0.2  # of the runs of equal values; with more, repeats are the series' nature


def _places_in_runs(y: Floats) -> Integers:
    """Return the number of equal values in a row that end at each step."""
    steps = np.arange(len(y))
    starts_run = np.append(True, y[1:] != y[:-1])[: len(y)]
    return 1 + steps - np.maximum.accumulate(np.where(starts_run, steps, 0))


def can_halt(y: Floats) -> bool:
    """Say whether a long run of equal values would be a halt in this series.

    It is not in one that often repeats a value, such as a policy rate, nor in one that rests on a
    floor or a ceiling, such as a river that runs dry. An extreme is one if it is 0 or was reached
    twice, as a price can also halt at its record low.
    """
    places = _places_in_runs(y)
    runs = np.sum((places == 1) & ~np.isnan(y))
    if np.sum(places == 2) > _MOST_REPEATED * runs:
        return False
    stuck_at = y[places == HALT_LENGTH]
    for extreme in (np.nanmin(y), np.nanmax(y)):
        visits = np.sum((y == extreme) & (places == 1))
        if extreme in stuck_at and (extreme == 0 or visits > 1):
            return False
    return True


def without_halts(y: Floats) -> Floats:
    """Return y with NaN wherever the values up to then show a halt."""
    return np.where(_places_in_runs(y) >= HALT_LENGTH, np.nan, y)
