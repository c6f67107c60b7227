"""What counts as an outlier: an error far larger than those that recur.

`outlier_limit` is the rule, for seasons, residuals, jumps and odd values alike. A seasonal spread
must also bound the large errors that do recur, and takes their sizes from `capped_sizes`.
"""

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import MONTHS, Cycle

_STRETCHES = 10  # of the series; an event of up to a tenth of it touches two at most
_RECURRING = 3  # so errors of a size that this many stretches reach are no such event
# Errors up to this multiple of that size keep their whole weight. For normal noise that is about 5
# standard deviations on 100 values, and 6.5 on 4000.
_TOLERATED_MULTIPLE = 2.0
_SHORT = 10  # with so few values that size is a guess, and the multiple is doubled
_MATCHED_WITHIN = 0.25  # of an error; noise seldom comes so close to another phase's median
_ROUNDING = 1e-6  # of the series' range; an exact pattern's errors are no outliers
# An error's size is cut down to the larger of these, so that a few are no season.
_LARGEST_SIZE_QUANTILE = 0.99
_LARGEST_SIZE_IN_MEANS = 5.0
MAD_IN_SDS = 0.6745  # the median absolute deviation of a Normal
FEWEST_FOR_OUTLIERS = 12  # observations: three years of quarters


def outlier_limit(errors: Floats) -> float:
    """Return the size past which an error is an outlier. They are in units of the series' range.

    The limit comes from block maxima and not from a standard deviation, so that a skewed or
    intermittent series keeps its spikes, which recur.
    """
    if len(errors) < _STRETCHES:
        return np.inf
    starts = np.arange(_STRETCHES) * len(errors) // _STRETCHES
    maxima = np.maximum.reduceat(np.abs(errors), starts)
    maxima.sort()
    return float(_TOLERATED_MULTIPLE * (1 + _SHORT / len(errors)) * maxima[-_RECURRING] + _ROUNDING)


def robustness_weights(errors: Floats) -> Floats:
    """Return min(1, (limit / error)^2), by which an outlier's influence falls as it grows."""
    limit = outlier_limit(errors)
    return (limit / np.maximum(np.abs(errors), limit)) ** 2


def capped_sizes(errors: Floats) -> Floats:
    """Return the absolute errors, with the largest cut down. NaN stays."""
    sizes = np.abs(errors)
    observed = sizes[~np.isnan(sizes)]
    largest = _LARGEST_SIZE_IN_MEANS * observed.mean()
    if observed.max() > largest:
        largest = max(largest, np.quantile(observed, _LARGEST_SIZE_QUANTILE))
    return np.minimum(sizes, largest)


def less_seasonal_medians(values: Floats, cycle: Cycle | None, clock: Floats) -> Floats:
    """Subtract from each value the median of all periods' values at its phase, if there is a cycle.

    Of two middle values the one nearer 0 counts, so that a peak which shows in one of two periods
    is an error and not half a season.
    """
    if cycle is None:
        return values
    elapsed = clock[:, cycle.time_unit] / cycle.period
    phase_count = round(cycle.period if cycle.time_unit == MONTHS else cycle.steps)
    positions = np.rint((elapsed - elapsed.min()) * phase_count).astype(np.int64)
    periods, phases = np.divmod(positions, phase_count)
    by_phase = np.full((phase_count, periods.max() + 1), np.inf)
    by_phase[phases, periods] = values
    by_phase.sort(axis=1)
    counts = (by_phase < np.inf).sum(axis=1)
    rows = np.arange(phase_count)
    lower = by_phase[rows, (counts - 1) // 2]
    upper = by_phase[rows, counts // 2]
    medians = np.where(np.abs(lower) < np.abs(upper), lower, upper)
    errors = values - medians[phases]
    if phase_count != cycle.steps:
        # A peak can fall a step earlier or later, as Christmas does among the weeks of a year.
        for shift in (-1, 1):
            beside = values - medians[(phases + shift) % phase_count]
            is_matched = np.abs(beside) < _MATCHED_WITHIN * np.abs(errors)
            errors = np.where(is_matched, beside, errors)
    return errors
