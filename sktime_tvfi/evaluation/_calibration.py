"""Tests of whether PIT values are uniform, and of how often a quantile is crossed."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from sktime_tvfi._types import Floats

_MOMENTS = 4
_FEWEST = 10


def legendre_scores(pit: Floats) -> Floats:
    """Return polynomials, along a last axis, with mean 0 and variance 1 for a uniform PIT."""
    return legendre.legvander(2 * pit - 1, _MOMENTS)[..., 1:] * np.sqrt(
        2 * np.arange(1, _MOMENTS + 1) + 1
    )


def uniformity_p_value(scores: Floats, overlap: int, counts: Floats) -> float:
    """Test that `legendre_scores`, averaged over `counts` series at each origin, have mean 0.

    It is Neyman's smooth test, with each variance widened for the autocovariances of forecasts that
    share shocks with the next `overlap`, in the manner of Knüppel (2015).
    """
    seen = counts > 0
    if seen.sum() < max(_FEWEST, 3 * overlap):
        return np.nan
    centred = np.where(seen[:, None], scores - scores[seen].mean(axis=0), 0.0)
    # Series of a panel may move together, so their variance is estimated rather than known.
    alone = (
        np.full(_MOMENTS, float(seen.sum())) if counts.max() == 1 else np.sum(centred**2, axis=0)
    )
    shared = sum(
        2 * np.sum(centred[lag:] * centred[:-lag], axis=0) for lag in range(1, overlap + 1)
    )
    totals = scores[seen].sum(axis=0)
    statistic = np.sum(totals**2 / (alone + np.maximum(shared, 0)))
    if not overlap:
        return float(special.chdtrc(_MOMENTS, statistic))
    # Few independent stretches estimate the variances poorly, which F allows for.
    return float(special.fdtrc(_MOMENTS, seen.sum() / (overlap + 1), statistic / _MOMENTS))


class HitTests(NamedTuple):
    """How often values fell below a quantile, and the p-values of that."""

    hit_rate: float
    kupiec_p_value: float
    christoffersen_p_value: float


def _loglik(hits: float, trials: float, chance: float | None = None) -> float:
    """Return the Bernoulli log-likelihood, at its peak unless the chance is given."""
    chance = hits / max(trials, 1) if chance is None else chance
    return float(special.xlogy(hits, chance) + special.xlogy(trials - hits, 1 - chance))


def hit_tests(pit: Floats, previous: Floats, quantile: float) -> HitTests:
    """Return Kupiec's test of the rate, and Christoffersen's of the rate and independence.

    `previous` holds the PIT at the origin before each, or NaN.
    """
    hits = pit[~np.isnan(pit)] <= quantile
    if not len(hits):
        return HitTests(np.nan, np.nan, np.nan)
    rate = 2 * (_loglik(hits.sum(), len(hits)) - _loglik(hits.sum(), len(hits), quantile))
    paired = ~np.isnan(pit + previous)
    now, before = pit[paired] <= quantile, previous[paired] <= quantile
    apart = sum(_loglik(now[after].sum(), after.sum()) for after in (before, ~before))
    clustering = 2 * (apart - _loglik(now.sum(), len(now)))
    p_values = special.chdtrc([1, 2], np.maximum([rate, rate + clustering], 0))
    return HitTests(float(hits.mean()), float(p_values[0]), float(p_values[1]))
