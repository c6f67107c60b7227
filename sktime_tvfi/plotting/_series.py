"""Plots of a series."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import signal

from sktime_tvfi._base import arguments
from sktime_tvfi._base.types import Floats
from sktime_tvfi._filter import linear
from sktime_tvfi._filter.spec import Parameters
from sktime_tvfi._filter.toeplitz import autocovariances
from sktime_tvfi._index.history import History
from sktime_tvfi._validation.checks import one_series
from sktime_tvfi.forecasting._single_base import SingleModelForecaster
from sktime_tvfi.forecasting._single_report import point_estimate
from sktime_tvfi.plotting._drawing import BAND, ROUNDING, Z_95, axes_or_new

_MODEL_CURVE: dict[str, Any] = {"color": "C1", "linewidth": 2, "label": "model"}


def _deviations(y: Any) -> Floats:
    """Return a series less its mean, with 0 where it is missing."""
    values, _ = History.of(one_series(y)).arrays()
    if len(values) < 3 or np.nanmin(values) == np.nanmax(values):
        raise ValueError("y must have at least 3 values, and must vary.")
    return np.nan_to_num(values - np.nanmean(values))


def _held_constant(forecaster: Any) -> Parameters:
    """Return a fitted model as ARFIMA in the data's units, with its median d and mean variance."""
    if not isinstance(forecaster, SingleModelForecaster):
        raise TypeError(
            f"model must be FIForecaster or TVFIForecaster, not {type(forecaster).__name__}."
        )
    fitted = forecaster._single_fit("A plot of a model")
    model = point_estimate(fitted.model)
    trace = model.trace(*fitted.history.arrays())
    ar, ma = linear.arma_polynomials(model.parameters, model.spec.period)
    sigma = model.parameters.sigma * model.scale
    if model.spec.heteroskedastic or model.season.spread:
        sigma = float(np.sqrt(np.nanmean((trace.sd / trace.widening) ** 2)))
    return Parameters(float(np.median(trace.d)), sigma=sigma, ar=tuple(-ar[1:]), ma=tuple(ma[1:]))


def _correlations(parameters: Parameters, count: int) -> Floats:
    covariances = autocovariances(parameters, count)
    if not np.isfinite(covariances).all():
        raise ValueError(
            f"The model, with d = {parameters.d0:.2f}, is not stationary, and so has no "
            "autocorrelations. Use plot_spectrum, or fit the differences of y."
        )
    return covariances / covariances[0]


def plot_acf(y: Any, lags: int = 100, ax: Axes | None = None, model: Any = None) -> Axes:
    """Plot the sample autocorrelations, with the 95% band of white noise.

    Parameters
    ----------
    y : array-like
        One series. Missing values count as its mean.
    lags : int, default=100
        The longest lag.
    ax : matplotlib axes, optional
    model : FIForecaster or TVFIForecaster, optional
        A fitted forecaster, whose curve is laid over the data's. It is that of d and the ARMA
        terms, with a moving d at its median, so take any season and regressors out of ``y``.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> from sktime_tvfi.plotting import plot_acf
    >>> ax = plot_acf(load_eurusd())
    """
    x = _deviations(y)
    lags = arguments.count("lags", lags)
    lag_zero = len(x) - 1
    covariances = signal.correlate(x, x)[lag_zero : lag_zero + lags + 1]
    margin = Z_95 / np.sqrt(len(x))
    curve = None if model is None else _correlations(_held_constant(model), len(covariances))
    ax = axes_or_new(ax)
    ax.vlines(np.arange(1, len(covariances)), 0, covariances[1:] / covariances[0])
    ax.axhspan(-margin, margin, **BAND)
    if curve is not None:
        ax.plot(np.arange(1, len(curve)), curve[1:], **_MODEL_CURVE)
        ax.legend()
    ax.set(xlabel="lag", ylabel="autocorrelation")
    return ax


def plot_spectrum(y: Any, ax: Axes | None = None, model: Any = None) -> Axes:
    """Plot the periodogram on logarithmic axes, where long memory is a slope of -2d at the left.

    Parameters
    ----------
    y : array-like
        One series. Missing values count as its mean.
    ax : matplotlib axes, optional
    model : FIForecaster or TVFIForecaster, optional
        A fitted forecaster, whose curve is laid over the data's. It is that of d and the ARMA
        terms, with a moving d at its median, so take any season and regressors out of ``y``.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> from sktime_tvfi.plotting import plot_spectrum
    >>> ax = plot_spectrum(load_eurusd())
    """
    frequencies, power = signal.periodogram(_deviations(y))
    held = None if model is None else _held_constant(model)
    ax = axes_or_new(ax)
    ax.loglog(frequencies[1:], power[1:], linewidth=0.6)
    if held is not None:
        density = linear.spectrum(held, frequencies[1:])
        ax.loglog(frequencies[1:], held.sigma**2 * density, **_MODEL_CURVE)
        ax.legend()
    # Where a season was taken out, the power is mere rounding, and would squeeze the rest.
    if power[1:].min() < ROUNDING * np.median(power):
        ax.set_ylim(1e-4 * np.median(power), 10 * power.max())
    ax.set(xlabel="cycles per step", ylabel="periodogram")
    return ax
