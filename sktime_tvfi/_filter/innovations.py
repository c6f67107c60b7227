"""The shocks that drive forecast paths. Each array is (horizon, paths)."""

from functools import cached_property, lru_cache

import numpy as np

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._marginals.shocks import NormalShock, Shock

_MOST_DECORRELATED = 128  # steps; Gram-Schmidt's cost grows with it, and far shocks matter little
_POINTS_PER_STRATUM = 8  # of the midpoint rule; more move an outer stratum by under 1%
_MOST_CACHED = 2**20  # draws, of 16 bytes each


class BalancedShocks:
    """Shocks of any distribution, with far less sampling error than independent ones.

    A step's row never depends on the horizon, so neither does its forecast.
    """

    def __init__(self, horizon: int, n_paths: int, seed: int) -> None:
        self.horizon = horizon
        self.n_paths = n_paths
        self.seed = seed

    @cached_property
    def _normal_and_ranks(self) -> tuple[Floats, Integers]:
        if self.horizon <= _MOST_DECORRELATED and self.horizon * self.n_paths <= _MOST_CACHED:
            return _cached_normal(self.horizon, self.n_paths, self.seed)
        return _balanced_normal(self.horizon, self.n_paths, self.seed)

    def __call__(self, shock: Shock) -> Floats:
        """Return shocks to drive a mixture, whose last step is not drawn."""
        if isinstance(shock, NormalShock):
            return self._normal_and_ranks[0]
        return self.stratified(shock)

    def stratified(self, shock: Shock) -> Floats:
        """Give each step the same evenly spread values, in the Normal draws' order."""
        return stratum_means(shock, self.n_paths)[self._normal_and_ranks[1]]


@lru_cache(maxsize=64)
def stratum_means(shock: Shock, count: int) -> Floats:
    """Return a shock's mean within each of `count` equally likely ranges, in rising order."""
    points = count * _POINTS_PER_STRATUM
    quantiles = shock.ppf((np.arange(points) + 0.5) / points)
    means = quantiles.reshape(count, -1).mean(axis=1)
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
        products = np.einsum("sp,p->s", earlier, row)
        row -= np.einsum("s,sp->p", products, earlier) * 2 / n_paths
        row *= np.sqrt(n_paths / 2 / np.sum(row**2))
    normal = np.hstack([half, -half, np.zeros((horizon, n_paths % 2))])
    ranks = np.empty(normal.shape, dtype=np.intp)
    np.put_along_axis(ranks, normal.argsort(axis=1), np.arange(n_paths), axis=1)
    return normal, ranks


_cached_normal = lru_cache(maxsize=8)(_balanced_normal)
