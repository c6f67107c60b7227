"""Finding the holidays of a series of days, or of parts of days."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._effects.holidays import (
    DATE,
    NO_KEY,
    Family,
    Rule,
    first_days,
    months_and_days,
    months_of,
    weekdays_of,
)
from sktime_tvfi._effects.rule_search import LEAST_SIZE, Departures, find_rules
from sktime_tvfi._seasonal.outliers import MAD_IN_SDS

_STAND_INS = [
    Family(move) for move in ("Sunday to Monday", "Saturday to Monday", "Saturday to Friday")
]
_FEWEST_DAYS = 300  # with fewer, no holiday can come round again soon
_LEVEL_WINDOW = 21  # days; its median passes over a week off
_SPREAD_WINDOW = 91  # days; it follows a spread that moves with the seasons
_CLEAR_PEAK = 5.0  # four standard errors of a median, which noise seldom reaches among a hundred
_MOST_MONTHLY_PEAKS = 4  # each takes a pass


class _Days(NamedTuple):
    """A series with one value for each day on which it was observed."""

    numbers: Integers  # since 1970
    values: Floats


def find_in_days(y: Floats, clock: Floats, named: tuple[Family, ...] = ()) -> tuple[Rule, ...]:
    """Return the rules that a series shows, the clearest first."""
    days = _daily_means(y, clock)
    if len(days.numbers) < _FEWEST_DAYS:
        return ()
    rules, _, is_free = find_rules(days.numbers, days.numbers, partial(_departures, days), named)
    return (*rules, *_stand_ins(rules, days, is_free)) if rules else ()


def _daily_means(y: Floats, clock: Floats) -> _Days:
    """Average each day, and leave out those with much fewer values than is usual."""
    observed = ~np.isnan(y)
    _, numbers = months_and_days(clock[observed])
    numbers, of_steps, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    values = y[observed] / (np.abs(y[observed]).max() or 1.0)
    is_whole = counts >= 0.75 * np.median(counts)
    return _Days(numbers[is_whole], (np.bincount(of_steps, values) / counts)[is_whole])


def _running_median(values: Floats, is_free: Booleans, window: int) -> Floats:
    """Smooth the free days, and bridge the others."""
    rows = np.flatnonzero(is_free)
    smooth = ndimage.median_filter(values[rows], window, mode="reflect")
    return np.interp(np.arange(len(values)), rows, smooth)


def _medians_by(labels: Integers, values: Floats) -> Floats:
    """Return for each value the median of those with its label."""
    order = np.lexsort((values, labels))
    first = np.searchsorted(labels[order], labels, side="left")
    last = np.searchsorted(labels[order], labels, side="right") - 1
    return values[order[(first + last) // 2]]


def _less_monthly_pattern(days: Integers, departures: Floats) -> Floats:
    """Take off a pattern within each month, which is a season and not twelve holidays.

    Its peaks may count days or working days, from the month's start or from its end. The clearest
    is taken off first, and the rest of the pattern follows the day of the month.
    """
    months = months_of(days)
    dates, starts, ends = (
        each.astype("datetime64[D]") for each in (days, first_days(months), first_days(months + 1))
    )
    is_working = np.is_busday(dates)
    day_of_month = (dates - starts).astype(np.int64)
    counts = [
        day_of_month,
        (ends - dates).astype(np.int64),
        np.where(is_working, np.busday_count(starts, dates), NO_KEY),
        np.where(is_working, np.busday_count(dates, ends), NO_KEY),
    ]
    usual = np.median(np.abs(departures)) / MAD_IN_SDS
    for _ in range(_MOST_MONTHLY_PEAKS):
        medians = np.array([_medians_by(count, departures) * (count != NO_KEY) for count in counts])
        sizes = np.array([np.bincount(count + 1)[count + 1] for count in counts])
        is_monthly = 2 * sizes > np.ptp(months)  # a 23rd working day is as rare as a holiday
        evidence = np.abs(medians) * np.sqrt(sizes) * is_monthly
        kind, row = np.unravel_index(evidence.argmax(), evidence.shape)
        if evidence[kind, row] <= _CLEAR_PEAK * usual:
            break
        departures = departures - medians[kind, row] * (counts[kind] == counts[kind][row])
    return departures - _medians_by(day_of_month, departures)


def _departures(days: _Days, is_free: Booleans) -> Departures:
    weekdays = weekdays_of(days.numbers)
    week = _medians_by(weekdays, days.values - _running_median(days.values, is_free, _LEVEL_WINDOW))
    adjusted = days.values - week
    departures: Floats = adjusted - _running_median(adjusted, is_free, _LEVEL_WINDOW)
    departures = _less_monthly_pattern(days.numbers, departures)
    for weekday in np.unique(weekdays):  # each has a spread of its own
        own = weekdays == weekday
        departures[own] /= np.quantile(np.abs(departures[own]), 0.75) + 1e-9
    spread = _running_median(np.abs(departures), is_free, _SPREAD_WINDOW) / MAD_IN_SDS
    departures /= np.maximum(spread, 0.2)

    from_usual = np.abs(week - np.median(week))
    return Departures(departures, from_usual <= from_usual.max() / 3)


def _stand_ins(rules: list[Rule], days: _Days, is_free: Booleans) -> list[Rule]:
    """Return the working days that take the place of the dates found, when those are weekends."""
    departures = _departures(days, is_free).sizes
    dates = [rule for rule in rules if rule.family == DATE]
    date_keys = DATE.keys(days.numbers)
    stand_ins = []
    for family in _STAND_INS:
        keys = family.keys(days.numbers)
        for rule in dates:
            moved = departures[is_free & (keys == rule.key)]
            usual = departures[date_keys == rule.key].mean()
            if len(moved) and np.sign(usual) * moved.mean() > max(LEAST_SIZE, abs(usual) / 3):
                stand_ins.append(Rule(family, rule.key))
    return stand_ins
