"""Everything that sets the width of Auto's forecasts, in the order in which it acts.

1. `shock_sd`: a member's innovations get the size of its residuals.
2. `add_error`: its quantiles take in the error of the effects.
3. `add_disagreement`: the average takes in how far the members' effects differ.
4. `learned_factors` and `rescale`: the average is stretched by how it has missed so far.

Draws are sorted along their last axis, and are changed in place.
"""

import numpy as np

from sktime_tvfi._auto.settings import Settings
from sktime_tvfi._base.types import Floats, Integers, Value
from sktime_tvfi._filter.innovations import stratum_means
from sktime_tvfi._marginals.shocks import NORMAL

_FEWEST_FOR_WIDENING = 40  # observations; shorter real series needed no more than these


def shock_sd(residuals: Floats, mean: float, largest: float) -> float:
    """Return the size of standardised residuals around a mean, up to what a variance can bear."""
    return min(float(np.sqrt(np.mean((residuals - mean) ** 2))), float(largest))


def final_prediction_factor(count: int, parameter_count: Value) -> Value:
    """Return sqrt((n + k) / (n - k)), by which new errors exceed fitted ones (Akaike, 1969)."""
    remaining = np.maximum(count - parameter_count, count / 8)  # the formula fails as k nears n
    return np.sqrt((count + parameter_count) / remaining)


def add_error(draws: Floats, error_sds: Floats) -> None:
    """Add a Normal error, by adding the squares of each quantile's distance from the median.

    That is exact for a Normal forecast, and right for any other where either part is the larger.
    """
    median = median_of_sorted(draws)
    normal = stratum_means(NORMAL, draws.shape[-1])
    distances = np.hypot(draws - median, error_sds[..., None] * normal)
    draws[:] = median + np.copysign(distances, normal)


def add_disagreement(draws: Floats, medians: Floats, effects: Floats, weights: Floats) -> None:
    """Add the spread of the members' medians, as far as their effects account for it.

    Members can agree on every past day, and part on a holiday or a scenario. An average of
    quantiles would hide that. Members lie along the first axis of the last three arrays.
    """
    add_error(draws, np.minimum(_weighted_sd(medians, weights), _weighted_sd(effects, weights)))


def learned_factors(
    excess_misses: Floats,
    outcomes: Floats,
    horizons: Integers,
    observations: int,
    settings: Settings,
) -> Floats:
    """Return the factor on the width at each horizon, from discounted sums over past outcomes."""
    overlap_powers = np.where(excess_misses < 0, settings.narrowing_overlap, 0.5)
    prior_outcomes = settings.width_prior_outcomes * horizons**overlap_powers
    for_misses = 1 + excess_misses / (outcomes + prior_outcomes)
    for_estimation = 1 + settings.estimation_error / max(observations, _FEWEST_FOR_WIDENING)
    return for_misses * for_estimation


def rescale(draws: Floats, factors: Floats) -> None:
    """Stretch draws around their median."""
    median = median_of_sorted(draws)
    draws -= median
    draws *= factors[..., None]
    draws += median


def median_of_sorted(draws: Floats) -> Floats:
    """Return the median along the last axis, which is kept with a length of 1."""
    count = draws.shape[-1]
    return (draws[..., [(count - 1) // 2]] + draws[..., [count // 2]]) / 2


def _weighted_sd(values: Floats, weights: Floats) -> Floats:
    """Return the sd along the first axis, over which the weights sum to 1."""
    values = np.where(weights > 0, values, 0.0)
    deviations = values - np.sum(weights * values, axis=0)
    return np.hypot.reduce(np.sqrt(weights) * np.abs(deviations), axis=0)
