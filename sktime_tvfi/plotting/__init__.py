"""Plots of fits, forecasts and backtests. They need matplotlib, from the ``plot`` extra.

Each function draws on the axes that it is given, or on a new figure, and returns the axes.
Those with several panels take a figure, and return it.
"""

try:
    import matplotlib  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "sktime_tvfi.plotting needs matplotlib. Install the package's plot extra, or matplotlib."
    ) from error

from sktime_tvfi.plotting._backtests import plot_breaches, plot_cumulative_difference, plot_pit
from sktime_tvfi.plotting._fits import plot_components, plot_d_path, plot_fan, plot_residuals
from sktime_tvfi.plotting._series import plot_acf, plot_spectrum

__all__ = [
    "plot_acf",
    "plot_breaches",
    "plot_components",
    "plot_cumulative_difference",
    "plot_d_path",
    "plot_fan",
    "plot_pit",
    "plot_residuals",
    "plot_spectrum",
]
