"""Looking for a seasonal period in residuals."""

import numpy as np
from scipy import fft

from sktime_tvfi._types import Floats

_LONGEST_PERIOD = 400
_MULTIPLES = 4
# In standard errors. It only shortlists periods; the likelihood then decides.
_THRESHOLD = 3.0


def likely_periods(residuals: Floats) -> list[int]:
    """Return the period whose multiples correlate most, and its shortest strong divisor.

    Missing residuals are NaN.
    """
    n = len(residuals)
    periods = np.arange(3, min(n // (2 * _MULTIPLES), _LONGEST_PERIOD) + 1)
    if not len(periods):
        return []
    limit = 3 * np.nanstd(residuals)
    clipped = np.nan_to_num(np.clip(residuals - np.nanmean(residuals), -limit, limit))
    size = fft.next_fast_len(2 * n)
    covariance = fft.irfft(np.abs(fft.rfft(clipped, size)) ** 2, size)
    strength = covariance[periods[:, None] * np.arange(1, _MULTIPLES + 1)].mean(axis=1)
    if not strength.max() * np.sqrt(n * _MULTIPLES) > _THRESHOLD * covariance[0]:
        return []
    best = periods[strength.argmax()]
    divisors = periods[(best % periods == 0) & (strength > 0.7 * strength.max())]
    return sorted({int(divisors[0]), int(best)})
