"""Test statistics on residuals."""

import numpy as np

from sktime_tvfi._types import Floats


def ljung_box(values: Floats, lags: int) -> float:
    """Return the statistic for autocorrelation at the first lags."""
    n, z = len(values), (values - values.mean()) / values.std()
    terms = (np.sum(z[lag:] * z[:-lag]) ** 2 / (n - lag) for lag in range(1, lags + 1))
    return float((n + 2) / n * sum(terms))


def jarque_bera(values: Floats) -> float:
    """Return the statistic for skewness and kurtosis unlike a Normal's."""
    z = (values - values.mean()) / values.std()
    return float(len(z) * (np.mean(z**3) ** 2 / 6 + (np.mean(z**4) - 3) ** 2 / 24))
