"""Tests of whether PIT values are uniform, and of how often a quantile is crossed."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from sktime_tvfi._base.types import Booleans, Floats

_MOMENTS = 4  # of the PIT: they show a wrong centre, width, skew and tails
# With fewer origins, or fewer stretches that share no shock, a variance cannot be estimated.
_FEWEST_ORIGINS_TO_TEST = 10
_FEWEST_STRETCHES_TO_TEST = 3


def legendre_scores(pit: Floats) -> Floats:
    """Return sqrt(2k + 1) P_k(2 pit - 1) for k = 1 to 4, along a last axis.

    For a uniform PIT they are uncorrelated, with mean 0 and variance 1.
    """
    degrees = np.arange(1, _MOMENTS + 1)
    polynomials = legendre.legvander(2 * pit - 1, _MOMENTS)[..., 1:]
    return polynomials * np.sqrt(2 * degrees + 1)


def uniformity_p_value(scores: Floats, overlap: int, counts: Floats) -> float:
    """Test that `legendre_scores`, averaged over `counts` series at each origin, have mean 0.

    It is Neyman's smooth test, with each variance widened for the autocovariances of forecasts that
    share shocks with the next `overlap`, in the manner of Knüppel (2015).
    """
    seen = counts > 0
    if seen.sum() < max(_FEWEST_ORIGINS_TO_TEST, _FEWEST_STRETCHES_TO_TEST * overlap):
        return np.nan
    centred = np.where(seen[:, None], scores - scores[seen].mean(axis=0), 0.0)
    if counts.max() == 1:
        variances = np.full(_MOMENTS, float(seen.sum()))
    else:  # series of a panel may move together, so their variance is estimated rather than known
        variances = np.sum(centred**2, axis=0)
    covariances = np.zeros(_MOMENTS)
    for lag in range(1, overlap + 1):
        covariances += 2 * np.sum(centred[lag:] * centred[:-lag], axis=0)
    totals = scores[seen].sum(axis=0)
    statistic = np.sum(totals**2 / (variances + np.maximum(covariances, 0)))
    if not overlap:
        return float(special.chdtrc(_MOMENTS, statistic))
    # Few independent stretches estimate the variances poorly, which F allows for.
    return float(special.fdtrc(_MOMENTS, seen.sum() / (overlap + 1), statistic / _MOMENTS))


class HitTests(NamedTuple):
    """How often values fell below a quantile, and the p-values of that."""

    hit_rate: float
    kupiec_p_value: float
    christoffersen_p_value: float


def _loglik(outcomes: Booleans, chance: float | None = None) -> float:
    """Return the Bernoulli log-likelihood, at its peak unless the chance is given."""
    hits = outcomes.sum()
    trials = len(outcomes)
    if chance is None:
        chance = hits / max(trials, 1)
    return float(special.xlogy(hits, chance) + special.xlogy(trials - hits, 1 - chance))


def _rate_statistic(hits: Booleans, chance: float) -> float:
    return 2 * (_loglik(hits) - _loglik(hits, chance))


def kupiec_p_value(hits: Booleans, chance: float) -> float:
    """Test that independent hits have this chance."""
    return float(special.chdtrc(1, max(_rate_statistic(hits, chance), 0)))


def hit_tests(pit: Floats, previous: Floats, quantile: float) -> HitTests:
    """Return Kupiec's test of the rate, and Christoffersen's of the rate and independence.

    `previous` holds the PIT at the origin before each, or NaN.
    """
    hits = pit[~np.isnan(pit)] <= quantile
    if not len(hits):
        return HitTests(np.nan, np.nan, np.nan)

    # Independence is tested against a Markov chain, whose rate depends on the last outcome.
    paired = ~np.isnan(pit + previous)
    now = pit[paired] <= quantile
    before = previous[paired] <= quantile
    markov_loglik = _loglik(now[before]) + _loglik(now[~before])
    independence_statistic = 2 * (markov_loglik - _loglik(now))

    joint_statistic = max(_rate_statistic(hits, quantile) + independence_statistic, 0)
    joint_p_value = float(special.chdtrc(2, joint_statistic))
    return HitTests(float(hits.mean()), kupiec_p_value(hits, quantile), joint_p_value)
