"""Making every path of a hierarchy add up.

Going up, each total's path is averaged with the sum of its parts' paths. Going down, what that
changed is shared out among the parts by their variances. Time is linear in the number of series.
"""

from collections.abc import Sequence

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._validation.containers import Key, shown

TOTAL = "__total"  # sktime's name for the sum over a level
Tree = dict[int, list[int]]  # the rows of each total's parts; a total comes after those below it


def tree_of(keys: Sequence[Key]) -> Tree:
    """Read a hierarchy from the keys of its series."""
    stems = [_stem(key) for key in keys]
    totals = {stem: row for row, stem in enumerate(stems) if stem != keys[row]}
    if not totals:
        raise ValueError(
            f"reconcile=True needs rows of totals, named {TOTAL!r}, and y has none. Add them "
            "before the fit, with sktime's Aggregator().fit_transform(y)."
        )
    tree: Tree = {totals[stem]: [] for stem in sorted(totals, key=len, reverse=True)}
    for row, stem in enumerate(stems):
        above = [stem[:size] for size in range(len(stem)) if stem[:size] in totals]
        if above:
            tree[totals[above[-1]]].append(row)
    for total, parts in tree.items():
        if not parts:
            raise ValueError(f"reconcile=True found no parts of the total {shown(keys[total])!r}.")
    return tree


def _stem(key: Key) -> Key:
    """Return the levels of a key before its first total."""
    size = key.index(TOTAL) if TOTAL in key else len(key)
    if any(level != TOTAL for level in key[size:]):
        raise ValueError(
            f"reconcile=True needs nested totals, as sktime's Aggregator makes them, and {key!r} "
            "sums across the hierarchy."
        )
    return key[:size]


def make_coherent(paths: Floats, tree: Tree, bounds: Floats) -> None:
    """Make paths of (series, steps, paths) add up, in place, within bounds of (series, 2)."""
    bounds = bounds.copy()
    variances = paths.var(axis=2, keepdims=True)
    for total, parts in tree.items():
        summed = paths[parts].sum(axis=0)
        weight = _weight_of_total(summed, paths[total])
        bounds[total] = _range_of_sum(bounds[parts], *bounds[total])
        paths[total] = (summed + weight * (paths[total] - summed)).clip(*bounds[total])
        variances[total] = paths[total].var(axis=1, keepdims=True)
    for total, parts in reversed(tree.items()):
        paths[parts] = _shared_out(paths[total], paths[parts], variances[parts], bounds[parts])


def _weight_of_total(summed: Floats, own: Floats) -> Floats:
    """Return the weight of a total's own paths that leaves the least squared error, by step.

    It is that of MinT (Wickramasuriya, Athanasopoulos and Hyndman, 2019), with the covariances of
    the paths. But a pattern that the parts share, and that each one's noise hides, adds up to an
    error which no path shows. So where the two means differ, that counts against the parts, in
    proportion to how precise the total's own forecast is beside theirs.
    """
    differences = summed - own
    of_sum = summed.var(axis=1)
    larger = np.maximum(of_sum, own.var(axis=1))
    bias = differences.mean(axis=1) ** 2 * _ratio(of_sum, larger)
    covariance = np.mean((summed - summed.mean(axis=1, keepdims=True)) * differences, axis=1)
    return _ratio(covariance + bias, differences.var(axis=1) + bias).clip(0, 1)[:, None]


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(whole.shape), where=whole > 0)


def _range_of_sum(parts: Floats, lower: float, upper: float) -> tuple[float, float]:
    """Return the values that a total can take, given its own bounds and those of its parts."""
    least = max(lower, parts[:, 0].sum())
    most = min(upper, parts[:, 1].sum())
    if least > most:
        raise ValueError(
            f"reconcile=True cannot keep {len(parts)} parts and their total within the same "
            "bounds. Widen lower_bound or upper_bound."
        )
    return least, most


def _shared_out(total: Floats, parts: Floats, variances: Floats, bounds: Floats) -> Floats:
    """Move parts until they sum to a total. What a bound refuses goes to the others."""
    lower, upper = bounds.T[:, :, None, None]
    # A constant series stays as it is, unless no other can move.
    weights = variances + 1e-30 * (variances.max(axis=0) + ~variances.any(axis=0))
    for _ in range(len(parts)):  # each round but the last takes one more part to its bound
        lack = total - parts.sum(axis=0)
        shares = weights * np.where(lack > 0, parts < upper, parts > lower)
        moved = parts + shares * _ratio(lack, shares.sum(axis=0))
        parts = moved.clip(lower, upper)
        if np.array_equal(parts, moved):
            break
    return parts
