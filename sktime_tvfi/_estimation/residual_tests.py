"""Statistics by which a model is checked."""

import numpy as np

from sktime_tvfi._base.types import Floats


def ljung_box(values: Floats, lags: int) -> float:
    """Return n (n + 2) sum_k r_k^2 / (n - k), over the first autocorrelations r_k."""
    n = len(values)
    z = (values - values.mean()) / values.std()
    total = 0.0
    for lag in range(1, lags + 1):
        total += np.sum(z[lag:] * z[:-lag]) ** 2 / (n - lag)
    return float((n + 2) / n * total)


def jarque_bera(values: Floats) -> float:
    """Return n (skewness^2 / 6 + excess kurtosis^2 / 24).

    Auto needs it for every candidate, and scipy's takes many times as long.
    """
    z = (values - values.mean()) / values.std()
    squares = z * z
    skewness = np.mean(squares * z)
    excess_kurtosis = np.mean(squares * squares) - 3
    return float(len(z) * (skewness**2 / 6 + excess_kurtosis**2 / 24))


def share_of_ties(y: Floats) -> float:
    """Return the share of values that equal the commonest one or, if larger, the one before."""
    values = y[~np.isnan(y)]
    _, counts = np.unique(values, return_counts=True)
    return (max(int(counts.max()) - 1, int(np.sum(np.diff(values) == 0)))) / len(values)
