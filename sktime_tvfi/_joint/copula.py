"""The dependence between series, as the empirical copula of their residuals.

At each step, a path draws one past date, and every series takes the rank that its residual had on
that date. So each series keeps its own law, and joint extremes stay. The cost is linear in the
number of series, and there may be more series than dates. Dates are whole numbers here.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from sktime_tvfi._base.streams import Stream, Streams
from sktime_tvfi._base.types import Booleans, Floats, Integers

FEWEST_SHARED_DATES = 20  # on fewer, a correlation of 0.45 is within chance
_HALF_LIFE = 250  # dates; dependence drifts, and a year of trading days is the custom
_MOST_DATES = 6 * _HALF_LIFE  # older ones would have under 2% of the weight
_DONORS_AT_ONCE = 32  # as a rule, one of the nearest few dates has the value that is missing
_LEAST_LEVEL = 1e-16  # so far from 0 and 1, any innovation has a finite quantile


class Dated(NamedTuple):
    """One series' residuals, on its sorted dates."""

    dates: Integers
    values: Floats


class Group(NamedTuple):
    """Series that share enough dates, and their residuals as (series, dates), NaN if missing."""

    members: Integers
    residuals: Floats


class Draws(NamedTuple):
    """What the series of a group share, as (future dates, paths)."""

    past_dates: Integers
    depths: Floats  # how far towards the nearer tail a level lies, within its rank


class Ranks(NamedTuple):
    """For each past date, the share of the probability that one series' residual stands for."""

    inner: Floats  # its end nearer to the median
    outer: Floats

    def levels(self, draws: Draws, rows: Integers) -> Floats:
        """Return the levels of this series' innovations at these future dates, as (rows, paths)."""
        dates = draws.past_dates[rows]
        levels = self.inner[dates] + draws.depths[rows] * (self.outer - self.inner)[dates]
        return levels.clip(_LEAST_LEVEL, 1 - _LEAST_LEVEL)


def groups_of(series: list[Dated]) -> list[Group]:
    """Find the groups of two or more series that shared dates tie together."""
    left = np.flatnonzero([len(each.dates) >= FEWEST_SHARED_DATES for each in series])
    groups = []
    while len(left) > 1:
        residuals = _on_shared_dates([series[i] for i in left])
        if residuals.shape[1] < FEWEST_SHARED_DATES:
            break
        is_tied = _tied_to_the_fullest(~np.isnan(residuals))
        if is_tied.sum() > 1:
            members = left[is_tied]
            if not is_tied.all():
                residuals = _on_shared_dates([series[i] for i in members])
            groups.append(Group(members, residuals))
        left = left[~is_tied]
    return groups


def _on_shared_dates(series: list[Dated]) -> Floats:
    """Lay residuals out as (series, dates), on the latest dates that two or more have."""
    counts = np.bincount(np.concatenate([each.dates for each in series]))
    shared = np.flatnonzero(counts > 1)[-_MOST_DATES:]
    columns = np.full(len(counts), -1)
    columns[shared] = np.arange(len(shared))
    residuals = np.full((len(series), len(shared)), np.nan)
    for row, (dates, values) in zip(residuals, series, strict=True):
        own = columns[dates]
        row[own[own >= 0]] = values[own >= 0]
    return residuals


def _tied_to_the_fullest(observed: Booleans) -> Booleans:
    """Say which series share enough dates with the one that has most, or with those that do."""
    is_tied = np.zeros(len(observed), dtype=bool)
    is_tied[observed.sum(axis=1).argmax()] = True
    while True:
        covered = observed[is_tied].any(axis=0)
        joining = ~is_tied & (observed[:, covered].sum(axis=1) >= FEWEST_SHARED_DATES)
        if not joining.any():
            return is_tied
        is_tied |= joining


def resample(
    group: Group, n_dates: int, n_paths: int, streams: Streams
) -> tuple[list[Ranks], Draws]:
    """Return each series' ranks, and a past date for each of so many future dates and paths."""
    part = int(group.members[0])
    rng = streams(Stream.DATES, part, 0)
    residuals = _completed(group.residuals, rng)
    n_past = residuals.shape[1]
    weights = 0.5 ** (np.arange(n_past)[::-1] / _HALF_LIFE)
    weights /= weights.sum()

    ranks = []
    for values in residuals:
        order = np.lexsort((rng.random(n_past), values))  # ties fall at random
        upper = np.empty(n_past)
        upper[order] = np.cumsum(weights[order])
        lower = upper - weights
        is_high = lower + upper > 1
        ranks.append(Ranks(np.where(is_high, lower, upper), np.where(is_high, upper, lower)))

    # With a stream each, the first steps' draws do not depend on the horizon.
    past_dates = streams(Stream.DATES, part, 1).choice(n_past, (n_dates, n_paths), p=weights)
    depths = streams(Stream.DATES, part, 2).random((n_dates, n_paths))
    return ranks, Draws(past_dates, depths)


def _completed(residuals: Floats, rng: np.random.Generator) -> Floats:
    """Give a missing residual that of the date on which the other series were most alike.

    This is hot-deck imputation. An independent draw would weaken the dependence of a series that
    began late.
    """
    missing = np.isnan(residuals)
    if not missing.any():
        return residuals
    ranks = stats.rankdata(residuals, axis=1, nan_policy="omit")
    scores = np.nan_to_num(special.ndtri(ranks / (1 + np.sum(~missing, axis=1, keepdims=True))))
    # The expected squared distance between two dates' Normal scores, less a constant for each row.
    distances = (1.0 - missing).T @ (scores**2 + missing) - 2 * scores.T @ scores
    distances += 1e-6 * rng.random(distances.shape)  # ties fall at random

    completed = residuals.copy()
    for date in np.flatnonzero(missing.any(axis=0)):
        lacking = np.flatnonzero(missing[:, date])
        donors = distances[date].argsort()
        while len(lacking):
            nearest = donors[:_DONORS_AT_ONCE]
            has_value = ~missing[lacking[:, None], nearest]
            completed[lacking, date] = residuals[lacking, nearest[has_value.argmax(axis=1)]]
            lacking = lacking[~has_value.any(axis=1)]
            donors = donors[_DONORS_AT_ONCE:]
    return completed
