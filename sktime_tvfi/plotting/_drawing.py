"""What all plots share."""

from typing import Any

import pandas as pd
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from scipy import special

Z_95 = float(special.ndtri(0.975))
ROUNDING = 1e-9  # of a probability, or of a power relative to the median
BAND: dict[str, Any] = {"color": "0.5", "alpha": 0.25, "linewidth": 0}


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        _, ax = pyplot.subplots(figsize=(8, 3.5), layout="constrained")
    return ax


def times_on(index: pd.Index, ax: Axes, *, narrow: bool = False) -> pd.Index:
    """Return labels that matplotlib can place, and keep the ticks of dates from overlapping."""
    if isinstance(index, pd.PeriodIndex):
        # Through seconds, since nanoseconds reach back only to 1677.
        seconds = index.asfreq("s", how="start").asi8
        index = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(tz=index.tz)
        if narrow:
            locator = dates.AutoDateLocator(tz=index.tz, minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
    return index


def as_text(name: object) -> str:
    """Return a user's name so that matplotlib draws it as it is, and not as mathematics."""
    return str(name).replace("$", r"\$")
