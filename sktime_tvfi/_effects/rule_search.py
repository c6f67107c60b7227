"""Choosing the rules whose days depart from the others.

Each day's departure is ranked among all days', so heavy tails make no holidays. A rule's p-value
is Fisher's combination of its days' ranks. Rules are taken in order while the false discovery rate
allows, with more weight on the dates that many countries keep.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._effects.holidays import (
    DATE,
    EASTER,
    NAMED_REACH,
    NO_KEY,
    Family,
    Rule,
    after_easter,
    marking_rules,
)

# Of rules that mark the same days, the first here is taken.
_FAMILIES = [DATE, EASTER]
_FAMILIES += [Family(kind, offset) for offset in (0, 1, -1, -2) for kind in ("last", "nth")]
_KEYS = 12 * 6 * 7  # the most in any family


def _date(day: int, month: int) -> Rule:
    return Rule(DATE, 31 * (month - 1) + day - 1)


def _weekday(nth: int, weekday: int, month: int, offset: int = 0) -> Rule:
    """Count `nth` from 1, with 6 for the last, and the weekday from 0 for Monday."""
    return Rule(
        Family("last" if nth == 6 else "nth", offset), (6 * (month - 1) + nth - 1) * 7 + weekday
    )


# Nearly every series with holidays has these two. Together they can tell within a year.
_COMMONEST = (_date(1, 1), _date(25, 12))
_WELL_KNOWN = (
    *_COMMONEST,
    *(_date(day, 12) for day in (24, 26, 31)),
    *(_date(*date) for date in ((2, 1), (6, 1), (1, 5), (4, 7), (15, 8), (1, 11), (11, 11))),
    *map(after_easter, (0, -2, 1, -3, -1, 39, 50, 60)),
    *(_weekday(*day) for day in ((1, 0, 5), (6, 0, 5), (6, 0, 8), (1, 0, 9), (4, 3, 11))),
    _weekday(4, 3, 11, offset=1),
)
_OTHER_RULES = 3000  # about as many as there are, less those that nearly repeat others
_OTHER_DATES = 500  # dates, and days around Easter: they get as much weight as all the others

_FIRST_LEVEL = 0.005  # of each of the tests by which a series can have holidays at all
_LATER_LEVEL = 0.1  # the false discovery rate once it has; the regression shrinks false ones
_EXPECTED_RULES = 5  # more than have been found: holidays seldom come alone
_LEAST_T = 2.0  # with the variance of a rule's own days, so that one outlier makes no holiday
LEAST_SIZE = 3.0  # in robust sds, for a rule that has been seen once
_MOST_RULES = 60  # each adds terms to the regression
_PASSES = 3  # each measures the departures again, without the holidays found


class Departures(NamedTuple):
    """How each day differs from those around it."""

    sizes: Floats  # in robust sds
    is_working_day: Booleans
    stands_out: Callable[[Booleans], bool] = lambda marked: True  # any further test of some days


class Found(NamedTuple):
    """The rules that a series shows, the clearest first."""

    rules: list[Rule]
    log_p_value: float  # the sum of theirs
    is_free: Booleans  # the days that they leave


def find_rules(
    days: Integers,
    steps: Integers,
    departures_of: Callable[[Booleans], Departures],
    named: tuple[Family, ...],
) -> Found:
    """Search these days, each of which lies in a step. Departures are measured from free days."""
    families = [*named, *_FAMILIES]
    keys = np.array([family.keys(days) for family in families])
    public = tuple(Rule(family, NAMED_REACH) for family in named)
    found = Found([], 0.0, np.ones(len(days), dtype=bool))
    for _ in range(_PASSES):
        search = _Search(families, keys, steps, departures_of(found.is_free), found)
        is_common = marking_rules(public or _COMMONEST, days) != NO_KEY
        more = search.rules(has_holidays=search.p_value(is_common) < _FIRST_LEVEL)
        if len(more.rules) == len(found.rules):
            break
        found = more
    return found


class _Search:
    """One pass over all rules."""

    def __init__(
        self,
        families: list[Family],
        keys: Integers,
        steps: Integers,
        departures: Departures,
        earlier: Found,
    ) -> None:
        self.families = families
        self.keys = keys
        self.steps = steps
        self.departures = departures
        self.earlier = earlier
        self.rivals = _rivals(len(families) - len(_FAMILIES))
        # Minus the log of the share of days that lie as low, and as high. Each is exponential.
        free = np.sort(departures.sizes[earlier.is_free])
        as_low = np.searchsorted(free, departures.sizes, side="right")
        as_high = len(free) - np.searchsorted(free, departures.sizes, side="left")
        self.surprises = -np.log(np.maximum([as_low, as_high], 1) / len(free))

    def p_value(self, marked: Booleans) -> float:
        """Test these days both ways, all of them and the working days alone."""
        least = 1.0
        for days in (marked, marked & self.departures.is_working_day):
            sizes = self.departures.sizes[days]
            count = len(sizes)
            if count == 0 or (count == 1 and abs(sizes[0]) < LEAST_SIZE):
                continue
            variance = (np.sum((sizes - sizes.mean()) ** 2) + 1) / count
            is_clear = abs(sizes.mean()) >= _LEAST_T * np.sqrt(variance / count)
            # A rule that overlaps a true one in some years has a large mean, and no median.
            is_typical = abs(np.median(sizes)) >= abs(sizes.mean()) / 2
            if is_clear and is_typical and self.departures.stands_out(days):
                total = self.surprises[:, days].sum(axis=1).max()
                # The four tests overlap, and count as three.
                least = min(least, 3 * float(special.gammaincc(count, total)))
        return least

    def _screened(self) -> list[tuple[float, int, int]]:
        """Return each promising rule's weighted p-value, family and key, the best first."""
        is_free = self.earlier.is_free
        p_values = np.ones((len(self.families), _KEYS))
        cells = self.keys + _KEYS * np.arange(len(self.families))[:, None]
        for days in (is_free, is_free & self.departures.is_working_day):
            families, rows = np.nonzero((self.keys != NO_KEY) & days)
            own_cells = cells[families, rows]
            counts = np.bincount(own_cells, None, p_values.size)
            totals = np.maximum(
                *(np.bincount(own_cells, s[rows], p_values.size) for s in self.surprises)
            )
            # The others have p-values above 0.1 or so, and are not worth computing.
            promising = np.flatnonzero(totals > 2 * counts + 0.5)
            found = special.gammaincc(counts[promising], totals[promising])
            p_values.flat[promising] = np.minimum(p_values.flat[promising], found)
        weighted = p_values * self.rivals
        families, keys = np.nonzero(weighted < _LATER_LEVEL * _MOST_RULES)
        return sorted(
            zip(weighted[families, keys].tolist(), families.tolist(), keys.tolist(), strict=True)
        )

    def rules(self, *, has_holidays: bool) -> Found:
        """Take more rules by the procedure of Benjamini and Hochberg, with weights."""
        rules, log_p_value, is_free = self.earlier
        for screened_p, family, key in self._screened():
            level = _FIRST_LEVEL
            if has_holidays or rules:
                level = _LATER_LEVEL * (len(rules) + _EXPECTED_RULES)
            if screened_p > level or len(rules) >= _MOST_RULES:
                break
            marked = is_free & (self.keys[family] == key)
            p_value = self.p_value(marked) * self.rivals[family, key]
            if p_value < level:
                rules = [*rules, Rule(self.families[family], key)]
                log_p_value += min(np.log(p_value + 1e-300), 0.0)
                is_free = is_free & ~np.isin(self.steps, self.steps[marked])
        return Found(rules, log_p_value, is_free)


@lru_cache(maxsize=8)
def _rivals(named_count: int) -> Floats:
    """Return the number of rules that each shares its test with, by family and key."""
    counts = np.full((len(_FAMILIES), _KEYS), float(_OTHER_RULES))
    counts[[_FAMILIES.index(DATE), _FAMILIES.index(EASTER)]] = _OTHER_DATES
    # Rules that fall in the same weeks tie, and then the better known has the better name.
    for rank, rule in enumerate(_WELL_KNOWN):
        counts[_FAMILIES.index(rule.family), rule.key] = len(_WELL_KNOWN) + rank * 1e-6
    named = np.full((named_count, _KEYS), 2.0 * NAMED_REACH * named_count)
    named[:, NAMED_REACH] = min(named_count, len(_WELL_KNOWN))
    return np.vstack([named, counts])
