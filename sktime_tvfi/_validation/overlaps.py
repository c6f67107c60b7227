"""Telling whether the first rows of an array are the last rows that a forecaster has seen.

Rows that are the same, but for rounding, are those rows. Rows that only resemble them could be
revised ones or new ones, and are refused. Arrays are (rows, columns).
"""

from enum import Enum

import numpy as np

from sktime_tvfi._base.types import Booleans, Floats

_SINGLE_PRECISION = 2e-7  # the relative error of a value that was stored in it
_FEWEST_TELLING = 3  # distinct rows or values; a price that stays the same could match with fewer
_MOST_TRIED = 16  # overlaps; more begin or end alike only in dummies, and each takes a comparison
# Rows resemble each other if the differences of a column have less than this share of the variance
# of its changes from row to row. Unrelated rows have at least as much as all of it.
_LARGEST_REVISION = 0.1
_MOST_REVISED = 0.2  # or if at most this share of a column's changes differ, however much
_FEWEST_CHANGES = 8  # of a column, for a resemblance to be no chance


class _Match(Enum):
    NONE = "they are other rows"
    ALIKE = "they may be those rows, revised"
    SAME = "they are those rows"


def starts_with(given: Floats, seen: Floats, name: str) -> bool:
    """Say whether an array starts with all the rows seen."""
    if len(given) < len(seen):
        return False
    match = _match(given[: len(seen)], seen)
    if match is _Match.ALIKE:
        raise _ambiguous(name, len(seen))
    return match is _Match.SAME


def rows_seen(given: Floats, seen: Floats, spare: int) -> int:
    """Count the first rows of X that are the last rows seen. A forecast needs all but `spare`."""
    if starts_with(given, seen, "X"):
        return len(seen)
    most = min(spare, len(seen))
    if most < 1 or not seen.shape[1]:
        return 0
    # Entry k of each says whether an overlap of k + 1 rows would match at that end.
    starts_alike = _equal(seen[::-1][:most], given[0]).all(axis=1)
    ends_alike = _equal(given[:most], seen[-1]).all(axis=1)
    overlaps = [most]
    for is_likely in (starts_alike & ends_alike, starts_alike ^ ends_alike):
        overlaps += (1 + np.flatnonzero(is_likely)[::-1][:_MOST_TRIED]).tolist()

    matches = {overlap: _match(given[:overlap], seen[-overlap:]) for overlap in overlaps}
    for overlap, match in matches.items():
        # A few rows of dummies could match by chance.
        distinct = np.unique(seen[-overlap:], axis=None if overlap == spare else 0)
        if match is _Match.SAME and len(distinct) >= _FEWEST_TELLING:
            return overlap
    for overlap, match in matches.items():
        if match is _Match.ALIKE:
            raise _ambiguous("X", overlap)
    return 0


def _equal(given: Floats, seen: Floats) -> Booleans:
    return np.isclose(given, seen, rtol=_SINGLE_PRECISION, atol=0, equal_nan=True)


def _match(given: Floats, seen: Floats) -> _Match:
    # A history lacks X on a row that was skipped, and an array has every row.
    if (_equal(given, seen) | np.isnan(seen) & ~np.isnan(seen).all(axis=0)).all():
        return _Match.SAME
    alike = [_resembles(*columns) for columns in zip(given.T, seen.T, strict=True)]
    for column, is_alike in zip(seen.T, alike, strict=True):
        # A column that repeats, such as the weekday, is the same a whole period later too.
        if is_alike and (False not in alike or not _repeats(column)):
            return _Match.ALIKE
    return _Match.NONE


def _repeats(column: Floats) -> bool:
    shares = column / np.nanmax(np.abs(column))
    return len(np.unique(shares.round(6))) <= len(column) / 2


def _resembles(given: Floats, seen: Floats) -> bool | None:
    """Say whether a column is another with revisions; None if it changes too seldom to tell."""
    known = ~np.isnan(given - seen)
    given = given[known]
    seen = seen[known]
    moves = (np.diff(seen) != 0) | (np.diff(given) != 0)
    if moves.sum() < _FEWEST_CHANGES:
        return None
    differs = ~_equal(given, seen)
    if np.mean((differs[1:] | differs[:-1])[moves]) <= _MOST_REVISED:
        return True
    unit = np.ptp(np.append(seen, given))
    revisions = np.mean(((given - seen) / unit) ** 2)
    return bool(revisions < _LARGEST_REVISION * np.mean((np.diff(seen) / unit) ** 2))


def _ambiguous(name: str, count: int) -> ValueError:
    return ValueError(
        f"{name} has no index, and its first {count} rows resemble the last {count} that the "
        "forecaster has seen, but are not the same. So they could be revised rows or new ones. "
        "Give only the rows after the cutoff, or a pandas object with an index."
    )
