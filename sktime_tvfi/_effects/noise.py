"""The errors of the regression on effects: autocorrelated, seasonal, and of uneven size.

Without whitening, a slow column explains any slow series.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage, sparse

from sktime_tvfi._autoregression import WindowFit, fit_by_bic, usual_windows
from sktime_tvfi._base.types import Floats
from sktime_tvfi._seasonal.fit import seasonal_lags
from sktime_tvfi._seasonal.outliers import outlier_limit
from sktime_tvfi._seasonal.phases import Sample

# Of the t distribution whose likelihood the weights follow. Damping outliers alone, by
# `robustness_weights`, forecasts series with holidays 0.4% worse.
_DF = 6.0
_VOLATILITY_WINDOW = 61  # steps; their mean size errs by a tenth
_LEAST_VOLATILITY = 0.3  # of the usual, so that no calm stretch rules the fit
_FEWEST_FOR_WEIGHTS = 30  # values; with fewer, an outlier cannot be told from an effect


class Noise(NamedTuple):
    """A model of what the effects leave of a series."""

    autoregression: WindowFit
    seasonal_share: float  # of a phase's mean that is taken off, as for a random effect
    weights: Floats  # of the observed steps

    @classmethod
    def fit(cls, remainder: Floats, sample: Sample, *, robust: bool = False) -> Self:
        """Model a remainder. Unless `robust`, all steps count alike."""
        observed = sample.observed
        adjusted = remainder.copy()
        adjusted[observed] -= sample.phase_means(remainder[observed])
        nested = usual_windows(len(remainder), seasonal_lags(sample.cycles, len(remainder)))
        autoregression = fit_by_bic(sample.filled_forward(adjusted), 1.0 * observed, nested)

        errors = _filtered(sample.filled_forward(remainder), autoregression)[observed]
        errors -= errors.mean()
        means = sample.phase_means(errors)
        errors -= means
        phase_count = sample.averaging.shape[0]
        within = np.sum(errors**2) / max(len(errors) - phase_count, 1)
        between = np.sum(means**2) / max(phase_count - 1, 1)
        share = 1 - np.sqrt(within / max(between, within, 1e-300))

        weights: Floats = np.ones(len(errors))
        if robust and len(errors) >= _FEWEST_FOR_WEIGHTS and errors.any():
            weights = _robust_weights(errors)
        return cls(autoregression, float(share), weights)

    def whitened(self, values: Floats, sample: Sample) -> Floats:
        """Return (n, columns) values at the observed steps, as if the errors were white noise."""
        rows = _filtered(sample.filled_forward(values), self.autoregression)
        if not sample.observed.all():
            rows = rows[sample.observed]
        if self.seasonal_share:
            rows -= self.seasonal_share * sample.phase_means(rows)
        weights = self.weights.astype(rows.dtype)
        rows -= weights @ rows / weights.sum()
        rows *= np.sqrt(weights)[:, None]
        return rows


def _filtered(values: Floats, fit: WindowFit) -> Floats:
    """Apply an autoregression's filter down the rows. The first stands for any before it."""
    n = len(values)
    times = np.arange(n)
    lags = [0]
    weights = [1.0]
    sum_lags = []  # a long window is a difference of two running sums
    sum_weights = []
    for window, coefficient in zip(fit.windows, fit.coefficients, strict=True):
        if window.first == window.last:
            lags.append(window.first)
            weights.append(-coefficient)
        else:
            sum_lags += [window.first, window.last + 1]
            sum_weights += [-coefficient, coefficient]

    def lagged_sum(of: Floats, lags: list[int], weights: list[float]) -> Floats:
        columns = np.maximum(times[:, None] - lags, 0).ravel()
        starts = len(lags) * np.arange(n + 1)
        return sparse.csr_array((np.tile(weights, n), columns, starts), (n, n), of.dtype) @ of

    filtered = lagged_sum(values, lags, weights)
    if sum_lags:
        running = np.cumsum(values - values[0], axis=0)
        filtered += lagged_sum(running, sum_lags, sum_weights)
        filtered -= np.dot(sum_lags, sum_weights) * values[0]
    return filtered


def _robust_weights(errors: Floats) -> Floats:
    """Weight each step by its volatility, and as a t likelihood would."""
    sizes = np.minimum(np.abs(errors), outlier_limit(errors))  # one outlier is no volatility
    local = ndimage.uniform_filter1d(sizes, _VOLATILITY_WINDOW)
    sds = np.sqrt(np.pi / 2) * np.maximum(local, _LEAST_VOLATILITY * sizes.mean())
    weights = (_DF + 1) / (_DF + (errors / sds) ** 2) * (sizes.mean() / sds) ** 2
    return weights / weights.mean()
