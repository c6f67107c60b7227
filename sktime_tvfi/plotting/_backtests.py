"""Plots of a backtest."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sktime_tvfi._base import arguments
from sktime_tvfi.evaluation import BacktestResult
from sktime_tvfi.evaluation._breaches import is_breach
from sktime_tvfi.plotting._drawing import BAND, ROUNDING, Z_95, as_text, axes_or_new, times_on


def plot_pit(pit: Any, bins: int = 10, ax: Axes | None = None) -> Axes:
    """Plot a histogram of PIT values, which is flat for calibrated forecasts.

    A hump means that the forecasts are too wide, and a U that they are too narrow. The band holds
    95% of the bars of independent uniform values, which only one-step forecasts should give.

    Parameters
    ----------
    pit : array-like
        Each forecast's cdf at its true value, such as a column of a backtest's ``pit``.
    bins : int, default=10
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_tvfi.plotting import plot_pit
    >>> ax = plot_pit(np.random.default_rng(0).random(500))
    """
    values = np.asarray(pit, dtype=float).ravel()
    values = values[~np.isnan(values)]
    if not len(values) or values.min() < -ROUNDING or values.max() > 1 + ROUNDING:
        raise ValueError("pit must hold probabilities, from 0 to 1.")
    bins = arguments.count("bins", bins)
    margin = Z_95 * np.sqrt((bins - 1) / len(values))  # a bar's count is binomial
    ax = axes_or_new(ax)
    ax.hist(values.clip(0, 1), bins=bins, range=(0, 1), density=True, edgecolor="white")
    style = BAND | {"alpha": 0.5}  # darker, to show over the bars
    ax.axhspan(max(1 - margin, 0), 1 + margin, label="calibrated, 95% band", **style)
    ax.set(xlim=(0, 1), xlabel="probability integral transform", ylabel="density")
    ax.legend(loc="lower center")
    return ax


def plot_cumulative_difference(
    result: BacktestResult, model: str, benchmark: str, horizon: int = 1, ax: Axes | None = None
) -> Axes:
    """Plot the running total of the benchmark's score less the model's.

    Parameters
    ----------
    result : BacktestResult
    model, benchmark : str
        The forecasters' names. The line rises while ``model`` is the better.
    horizon : int, default=1
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from sktime_tvfi import FIForecaster, TVFIForecaster
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> from sktime_tvfi.evaluation import backtest
    >>> from sktime_tvfi.plotting import plot_cumulative_difference
    >>> models = {"TV-FI": TVFIForecaster(), "FI": FIForecaster()}
    >>> cv = ExpandingWindowSplitter(fh=1, initial_window=4000)
    >>> result = backtest(models, load_eurusd(), cv, progress=False)
    >>> ax = plot_cumulative_difference(result, "TV-FI", "FI")
    """
    total = result.cumulative_difference(model, benchmark, horizon)
    ax = axes_or_new(ax)
    ax.plot(times_on(total.index, ax), total.to_numpy(), linewidth=1.0)
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set(xlabel="origin", ylabel=as_text(f"cumulative score, {benchmark} less {model}"))
    return ax


def plot_breaches(
    result: BacktestResult,
    model: str,
    horizon: int | None = None,
    alpha: float | None = None,
    series: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the outcomes with their value at risk and expected shortfall, and mark each breach.

    Parameters
    ----------
    result : BacktestResult
        Of a backtest with ``tail_levels``.
    model : str
        The forecaster's name.
    horizon : int, optional
        By default, the first.
    alpha : float, optional
        One of the ``tail_levels``; by default, the lowest.
    series : optional
        The series to draw, if the backtest had several.
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from sktime_tvfi import FIForecaster
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> from sktime_tvfi.evaluation import backtest
    >>> from sktime_tvfi.plotting import plot_breaches
    >>> models = {"GARCH": FIForecaster(d=0, variance="garch", innovations="t")}
    >>> cv = ExpandingWindowSplitter(fh=1, initial_window=4000)
    >>> result = backtest(models, load_eurusd(signed=True), cv, tail_levels=0.025, progress=False)
    >>> ax = plot_breaches(result, "GARCH")
    """
    result._check(model, horizon=horizon)
    result._check_tails(model)
    table = result.tails[model]
    if horizon is None:
        horizon = table.columns[0][0]
    table = table[horizon]
    levels = table.columns.unique("alpha").tolist()
    level = levels[0] if alpha is None else arguments.choice("alpha", alpha, tuple(levels))
    tail = table[level]
    if series is not None:
        tail = tail.loc[series]
    if tail.index.nlevels > 1:
        raise ValueError("This backtest has several series. Name the one to draw, as `series`.")
    ax = axes_or_new(ax)
    times = times_on(tail.index, ax)
    breaches = is_breach(tail, level).to_numpy()
    outcomes = tail["outcome"].to_numpy()
    ax.plot(times, outcomes, ".", color="0.6", markersize=2, label="outcome")
    ax.plot(times, tail["quantile"].to_numpy(), linewidth=0.9, label=f"{100 * level:g}% quantile")
    ax.plot(times, tail["shortfall"].to_numpy(), linewidth=0.9, label="expected shortfall")
    ax.plot(times[breaches], outcomes[breaches], ".", color="firebrick", label="breach")
    ax.set(xlabel="origin", ylabel=f"outcome at horizon {horizon}")
    ax.set_title(as_text(model), loc="left", fontsize="medium")
    ax.margins(y=0.15)  # room for the legend
    ax.legend(loc="upper left", ncols=4, fontsize="small")
    return ax
