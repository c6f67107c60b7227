"""Plots of a fitted forecaster."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sktime_tvfi._base import arguments
from sktime_tvfi._base.types import Floats
from sktime_tvfi._estimation.inference import asymptotic_error_of_d
from sktime_tvfi._estimation.mle import estimate
from sktime_tvfi._index.history import History
from sktime_tvfi.diagnostics import local_whittle
from sktime_tvfi.forecasting import AutoTVFIForecaster, TVFIForecaster
from sktime_tvfi.forecasting._auto_report import components
from sktime_tvfi.forecasting._base import LongMemoryForecaster
from sktime_tvfi.forecasting._single_model import point_estimate
from sktime_tvfi.plotting._drawing import BAND, Z_95, as_text, axes_or_new, times_on
from sktime_tvfi.plotting._series import plot_acf

_SHORTEST_WINDOW = 32  # a shorter one leaves local Whittle under ten frequencies
_MOST_WINDOWS = 300  # enough for a smooth line across a figure
_MOST_MISSING = 0.5  # the share of a window; with more, it gets no estimate
_LEAST_VISIBLE = 0.01  # of the tallest bar: about a pixel
_FEWEST_LAGS_SHOWN = 8  # or one bar would fill its panel
_PERIODS_SHOWN = 2  # of a season


def plot_d_path(
    forecaster: TVFIForecaster, ax: Axes | None = None, whittle_window: int | None = None
) -> Axes:
    """Plot the path of d against the 95% confidence band of a constant d.

    The band lies around the estimate from the same model with a constant d. It is the asymptotic
    one: d +- 1.96 sqrt(6 / n) / pi for plain FI, and wider with ARMA terms. To test whether d
    moves, use ``constant_d_test``.
    With ``parameter_uncertainty=True``, the path is the averaged one, inside its own 95% band.

    Parameters
    ----------
    forecaster : TVFIForecaster
        Fitted on one series. ``AutoTVFIForecaster`` raises ``TypeError``: its ``d_path`` belongs to
        one of its members, and is not an estimate of the series' memory.
    ax : matplotlib axes, optional
    whittle_window : int, optional
        Also draws the local Whittle estimate of d on a rolling window of so many steps, at each
        window's centre: a check that owes nothing to the model. It needs the ``diagnostics`` extra.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> from sktime_tvfi import TVFIForecaster
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> from sktime_tvfi.plotting import plot_d_path
    >>> ax = plot_d_path(TVFIForecaster().fit(load_eurusd()))
    """
    if not isinstance(forecaster, TVFIForecaster):
        problem = f"forecaster must be a TVFIForecaster, not {type(forecaster).__name__}."
        if isinstance(forecaster, AutoTVFIForecaster):
            problem += (
                " Its d_path is not the series' memory: it belongs to one member, which may fix d "
                "or let ARMA terms absorb part of it."
            )
        raise TypeError(
            f"{problem} To see how d moves, fit TVFIForecaster(parameter_uncertainty=True) to the "
            "series."
        )
    fitted = forecaster._single_fit("plot_d_path")
    y, covariates = fitted.history.arrays()
    params = forecaster.get_fitted_params()
    path = params["d_path"]
    constant_spec = replace(point_estimate(fitted.model).spec, moving=False, d0=None, period=0)
    constant = estimate(constant_spec, y, covariates)
    d = constant.parameters.d0
    margin = Z_95 * asymptotic_error_of_d(constant, int(np.sum(~np.isnan(y))))
    rolling = None
    if whittle_window is not None:
        rolling = _rolling_whittle(fitted.history, whittle_window)

    ax = axes_or_new(ax)
    times = times_on(path.index, ax)
    (line,) = ax.plot(times, path.to_numpy(), linewidth=0.9, label="$d_t$")
    if "d_band" in params:
        lower, upper = params["d_band"].to_numpy().T
        style: dict[str, Any] = BAND | {"color": line.get_color(), "alpha": 0.5, "zorder": 1.5}
        ax.fill_between(times, lower, upper, label="$d_t$, 95% band", **style)
        line.set(color="navy", linewidth=0.4)  # a thicker one would hide a long series' band
    if rolling is not None:
        label = f"local Whittle, {whittle_window} steps"
        ax.plot(times_on(rolling.index, ax), rolling.to_numpy(), linewidth=0.9, label=label)
    ax.axhspan(d - margin, d + margin, label="constant $d$, 95% band", **BAND)
    ax.set_ylabel("memory parameter")
    ax.legend()
    return ax


def _rolling_whittle(history: History, window: int) -> pd.Series:
    """Return the local Whittle estimate of d on evenly spaced windows, at their centres."""
    y, _ = history.arrays()
    window = arguments.count("whittle_window", window, least=_SHORTEST_WINDOW)
    if window > len(y):
        raise ValueError(f"whittle_window must be at most {len(y)}, the length of y.")
    starts = np.unique(np.linspace(0, len(y) - window, _MOST_WINDOWS).astype(int))
    estimates = np.full(len(starts), np.nan)
    for i, start in enumerate(starts):
        part = y[start : start + window]
        if np.isnan(part).mean() < _MOST_MISSING and np.nanstd(part) > 0:
            estimates[i] = local_whittle(part).d
    centres = history.start + starts + window // 2
    return pd.Series(estimates, history.timeline.labels_at(centres))


def plot_residuals(
    forecaster: LongMemoryForecaster, lags: int = 40, figure: Figure | None = None
) -> Figure:
    """Plot four checks of a fit, all on its ``standardised_residuals()``.

    The panels show the residuals over time, their autocorrelations, those of their squares, and
    their quantiles against those of the model's innovations. If the model is right, about 95% of
    the autocorrelations lie within the grey band, and the quantiles lie along the diagonal.
    ``AutoTVFIForecaster`` has quantile residuals, which are compared with the standard Normal.

    Parameters
    ----------
    forecaster : FIForecaster, TVFIForecaster or AutoTVFIForecaster
        Fitted on one series.
    lags : int, default=40
        The longest lag of the autocorrelations.
    figure : matplotlib figure, optional

    Returns
    -------
    matplotlib figure

    Examples
    --------
    >>> from sktime_tvfi import FIForecaster
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> from sktime_tvfi.plotting import plot_residuals
    >>> figure = plot_residuals(FIForecaster().fit(load_eurusd()))
    """
    if not isinstance(forecaster, LongMemoryForecaster):
        raise TypeError(
            "forecaster must be an FIForecaster, a TVFIForecaster or an AutoTVFIForecaster, not "
            f"{type(forecaster).__name__}. A pipeline has its fitted one in `forecaster_`."
        )
    fitted = forecaster._single_fit("plot_residuals")
    lags = arguments.count("lags", lags)
    residuals = forecaster._procedure().residuals(fitted)
    values = residuals.values[~np.isnan(residuals.values)]
    if fitted.model.is_flat or np.ptp(values**2) == 0:
        raise ValueError("The residuals do not vary in size, so there is nothing to plot.")
    series = residuals.labelled(fitted.history)

    if figure is None:
        figure = pyplot.figure(figsize=(8, 5.5), layout="constrained")
    over_time, quantiles, of_values, of_squares = figure.subplots(2, 2).flat
    times = times_on(series.index, over_time, narrow=True)
    over_time.plot(times, series.to_numpy(), linewidth=0.5)
    plot_acf(series, lags, of_values)
    plot_acf(series**2, lags, of_squares)
    levels = (np.arange(len(values)) + 0.5) / len(values)
    quantiles.plot(residuals.distribution.ppf(levels), np.sort(values), ".", markersize=3)
    quantiles.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    quantiles.set(xlabel="in the model", ylabel="in the residuals")
    titles = {
        over_time: "standardised residuals",
        quantiles: "quantiles",
        of_values: "autocorrelation of the residuals",
        of_squares: "autocorrelation of their squares",
    }
    for ax, title in titles.items():
        ax.set_title(title, loc="left", fontsize="medium")
    return figure


def plot_components(forecaster: AutoTVFIForecaster, figure: Figure | None = None) -> Figure:
    """Plot what Auto found: its seasons, its holidays, and the effect of each regressor.

    A regressor gets two panels. One has what it added to the series over time. The other has the
    response to one more unit of it in one step, lag by lag. All are in the units of y.

    Parameters
    ----------
    forecaster : AutoTVFIForecaster
        Fitted on one series.
    figure : matplotlib figure, optional

    Returns
    -------
    matplotlib figure

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sktime_tvfi import AutoTVFIForecaster
    >>> from sktime_tvfi.plotting import plot_components
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> X = pd.DataFrame({"x": x})
    >>> y = 3 * X["x"].shift(2) + noise
    >>> figure = plot_components(AutoTVFIForecaster().fit(y, X))
    """
    if not isinstance(forecaster, AutoTVFIForecaster):
        raise TypeError(
            f"forecaster must be an AutoTVFIForecaster, not {type(forecaster).__name__}."
        )
    fitted = forecaster._single_fit("plot_components")
    history = fitted.history
    found = components(fitted)
    y, _ = history.arrays()
    labels = history.timeline.labels_at(history.start + np.arange(len(y)))
    is_labelled = np.isin(history.start + np.arange(len(y)), history.timeline.positions)

    panels: list[tuple[str, Floats, slice, Floats | None]] = [("observed", y, slice(None), None)]
    for cycle, values in found.seasons().items():
        last_periods = slice(-round(_PERIODS_SHOWN * cycle.steps), None)
        panels.append((f"season of {cycle.steps:.5g} steps", values, last_periods, None))
    if found.effects.calendar is not None:
        title = "holidays" if found.holidays() else "the calendar"
        panels.append((title, found.calendar(), slice(None), None))
    for position, name in enumerate(history.columns):
        response = found.regressor(position).response
        if response.any():
            panels.append(
                (as_text(name), found.contribution(position), slice(None), _trimmed(response))
            )

    if figure is None:
        figure = pyplot.figure(figsize=(8, 0.5 + 1.6 * len(panels)), layout="constrained")
    grid = figure.add_gridspec(len(panels), 2, width_ratios=(3, 1))
    for row, (title, values, shown, lag_by_lag) in enumerate(panels):
        ax = figure.add_subplot(grid[row, :] if lag_by_lag is None else grid[row, 0])
        values = np.where(is_labelled, values, np.nan)
        ax.plot(times_on(labels[shown], ax), values[shown], linewidth=0.8)
        ax.set_title(title, loc="left", fontsize="medium")
        if lag_by_lag is not None:
            ax = figure.add_subplot(grid[row, 1])
            ax.bar(np.arange(len(lag_by_lag)), lag_by_lag)
            ax.locator_params(axis="x", integer=True)
            ax.set_title("response by lag", loc="left", fontsize="medium")
    return figure


def _trimmed(response: Floats) -> Floats:
    """Leave out the last lags, which would be too small to see and would squash the others."""
    is_hidden = np.abs(response) < _LEAST_VISIBLE * np.abs(response).max()
    last_visible = np.flatnonzero(~is_hidden)[-1]
    count = last_visible + 2  # one more lag shows that the response has ended
    return response[: max(count, _FEWEST_LAGS_SHOWN)]


def plot_fan(
    forecaster: Any,
    fh: Any,
    y: pd.Series | None = None,
    X: pd.DataFrame | None = None,
    coverage: Sequence[float] = (0.5, 0.8, 0.95),
    ax: Axes | None = None,
) -> Axes:
    """Plot a forecast's mean and its nested prediction intervals.

    Parameters
    ----------
    forecaster : sktime forecaster
        Fitted on one series, and able to give intervals.
    fh : int, list or ForecastingHorizon
        The steps to forecast.
    y : pd.Series, optional
        Observations to draw too, such as the last stretch of the training data.
    X : pd.DataFrame, optional
        Regressors at the steps of ``fh``.
    coverage : sequence of float, default=(0.5, 0.8, 0.95)
        The probability of each interval.
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> from sktime_tvfi import TVFIForecaster
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> from sktime_tvfi.plotting import plot_fan
    >>> y = load_eurusd()
    >>> ax = plot_fan(TVFIForecaster().fit(y), fh=range(1, 21), y=y.tail(60))
    """
    levels = sorted(np.atleast_1d(coverage).tolist(), reverse=True)
    intervals = forecaster.predict_interval(fh=fh, X=X, coverage=levels)
    if intervals.index.nlevels > 1 or intervals.shape[1] > 2 * len(levels):
        raise ValueError("plot_fan draws one series, and this forecaster was fitted on several.")
    ax = axes_or_new(ax)
    if y is not None:
        ax.plot(times_on(y.index, ax), y.to_numpy(), color="0.2", linewidth=0.9, label="observed")
    times = times_on(intervals.index, ax)
    is_one_step = len(times) == 1  # a line or an area through one point would not show
    mean = np.ravel(forecaster.predict(fh=fh, X=X))
    ax.plot(times, mean, color="navy", marker="o" if is_one_step else "", label="mean")
    shades = pyplot.colormaps["Blues"](np.linspace(0.2, 0.6, len(levels)))
    for i, (level, shade) in enumerate(zip(levels, shades, strict=True)):
        lower = intervals.iloc[:, 2 * i].to_numpy()
        upper = intervals.iloc[:, 2 * i + 1].to_numpy()
        style: dict[str, Any] = {"color": shade, "label": f"{100 * level:g}%"}
        if is_one_step:
            ax.vlines(times, lower, upper, linewidth=12, zorder=1, **style)
        else:
            ax.fill_between(times, lower, upper, **style)
    ax.margins(y=0.15)  # room for the legend
    ax.legend(loc="upper left", ncols=len(levels) + 2, fontsize="small")
    return ax
