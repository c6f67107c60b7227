"""The shocks that drive forecast paths."""

from functools import lru_cache

import numpy as np

from sktime_tvfi._marginals.shocks import NormalShock, Shock
from sktime_tvfi._types import Floats, Integers

_MOST_DECORRELATED = 128
_POINTS_PER_STRATUM = 8
_MOST_CACHED = 2**20


class BalancedShocks:
    """Shocks of any distribution, a row for each step, with far less noise than independent ones.

    A step's row never depends on the horizon, so neither does its forecast.
    """

    def __init__(self, horizon: int, n_paths: int, seed: int) -> None:
        small = horizon <= _MOST_DECORRELATED and horizon * n_paths <= _MOST_CACHED
        self.normal, self.ranks = (_cached_normal if small else _balanced_normal)(
            horizon, n_paths, seed
        )

    def __call__(self, shock: Shock) -> Floats:
        if isinstance(shock, NormalShock):
            return self.normal
        # Each step has the same evenly spread values, in the Normal draws' order.
        return _strata(shock, self.ranks.shape[1])[self.ranks]


def stratified_shocks(shock: Shock, horizon: int, n_paths: int) -> Floats:
    """Return a few balanced shocks that are evenly spread even if Normal, to compare models by."""
    return _strata(shock, n_paths)[_cached_normal(horizon, n_paths, 0)[1]]


@lru_cache(maxsize=64)
def _strata(shock: Shock, count: int) -> Floats:
    """Return a shock's mean within each of `count` equally likely ranges."""
    points = count * _POINTS_PER_STRATUM
    means = shock.ppf((np.arange(points) + 0.5) / points).reshape(count, -1).mean(axis=1)
    return means - means.mean()


def _balanced_normal(horizon: int, n_paths: int, seed: int) -> tuple[Floats, Integers]:
    """Draw antithetic pairs with exactly unit variance and no correlation between near steps.

    Also returns each draw's rank within its step.
    """
    pairs = n_paths // 2
    half = np.random.default_rng(seed).standard_normal((horizon, pairs))
    window = min(pairs // 2, _MOST_DECORRELATED)
    for step, row in enumerate(half):
        earlier = half[max(0, step - window) : step]
        row -= np.einsum("s,sp->p", np.einsum("sp,p->s", earlier, row), earlier) * 2 / n_paths
        row *= np.sqrt(n_paths / 2 / np.sum(row**2))
    normal = np.hstack([half, -half, np.zeros((horizon, n_paths % 2))])
    ranks = np.empty(normal.shape, dtype=np.intp)
    np.put_along_axis(ranks, normal.argsort(axis=1), np.arange(n_paths), axis=1)
    return normal, ranks


_cached_normal = lru_cache(maxsize=8)(_balanced_normal)
