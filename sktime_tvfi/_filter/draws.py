"""The shocks that drive forecast paths."""

from functools import lru_cache

import numpy as np

from sktime_tvfi._marginals.shocks import NormalShock, Shock
from sktime_tvfi._types import Floats

_MOST_DECORRELATED = 128
_POINTS_PER_STRATUM = 8


def balanced_shocks(shock: Shock, horizon: int, n_paths: int, seed: int) -> Floats:
    """Return shocks, a row for each step, with far less sampling noise than independent ones.

    A step's row never depends on the horizon, so neither does its forecast.
    """
    small = horizon * n_paths <= 2**18
    return (_cached_shocks if small else _shocks)(shock, horizon, n_paths, seed)


def _shocks(shock: Shock, horizon: int, n_paths: int, seed: int) -> Floats:
    normal = _balanced_normal(horizon, n_paths, seed)
    if isinstance(shock, NormalShock):
        return normal
    # Each step gets the same evenly spread values, in the order of its Normal draws.
    points = n_paths * _POINTS_PER_STRATUM
    strata = shock.ppf((np.arange(points) + 0.5) / points).reshape(n_paths, -1).mean(axis=1)
    return (strata - strata.mean())[normal.argsort(axis=1).argsort(axis=1)]


_cached_shocks = lru_cache(maxsize=32)(_shocks)


def _balanced_normal(horizon: int, n_paths: int, seed: int) -> Floats:
    """Draw antithetic pairs with exactly unit variance and no correlation between near steps."""
    pairs = n_paths // 2
    half = np.random.default_rng(seed).standard_normal((horizon, pairs))
    window = min(pairs // 2, _MOST_DECORRELATED)
    for step, row in enumerate(half):
        earlier = half[max(0, step - window) : step]
        row -= np.einsum("s,sp->p", np.einsum("sp,p->s", earlier, row), earlier) * 2 / n_paths
        row *= np.sqrt(n_paths / 2 / np.sum(row**2))
    return np.hstack([half, -half, np.zeros((horizon, n_paths % 2))])
