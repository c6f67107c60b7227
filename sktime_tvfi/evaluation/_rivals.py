"""How any sktime forecaster is given a series and a horizon."""

import warnings
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_tvfi._base.types import Integers
from sktime_tvfi._index.calendars import Even
from sktime_tvfi._index.timeline import Timeline
from sktime_tvfi.forecasting._base import LongMemoryForecaster

Result = TypeVar("Result")

_FIRST_DAYS = (pd.offsets.MonthBegin, pd.offsets.QuarterBegin, pd.offsets.YearBegin)


class Regular(NamedTuple):
    """A series with a row for each step, as other forecasters take it."""

    y: pd.Series
    X: pd.DataFrame | None

    def rows(self, start: int, stop: int) -> "Regular":
        X = None if self.X is None else self.X.iloc[start:stop]
        return Regular(self.y.iloc[start:stop], X)


def with_index_fallback(call: Callable[[Regular], Result], series: Regular) -> Result:
    """Make a call, and again without dates if sktime fails on first days of months."""
    try:
        return call(series)
    except (AttributeError, ValueError):  # which one depends on the forecaster and on pandas
        dates = series.y.index
        if not isinstance(getattr(dates, "freq", None), _FIRST_DAYS):
            raise
        # pandas cannot turn a multiple such as "6MS" into periods, so it gets an integer index.
        index = dates.to_period() if dates.freq.n == 1 else pd.RangeIndex(len(dates))
        X = None if series.X is None else series.X.set_axis(index)
        return call(Regular(series.y.set_axis(index), X))


def regular_index(timeline: Timeline) -> pd.Index:
    """Return an index of all steps that any sktime forecaster can extend."""
    calendar = timeline.calendar
    counted = pd.RangeIndex(len(timeline))
    if isinstance(timeline.index, pd.PeriodIndex) and calendar == Even(timeline.index.freq.n):
        return timeline.labels_at(np.arange(len(timeline)))
    if not isinstance(timeline.index, pd.DatetimeIndex) or calendar.freq is None:
        return counted
    first = timeline.index[0]
    regular = pd.date_range(
        first, periods=len(counted), freq=calendar.freq, unit=first.unit, name=None
    )
    if regular[timeline.positions].equals(timeline.index) and _sktime_can_count(regular):
        return regular
    return counted


def _sktime_can_count(dates: pd.DatetimeIndex) -> bool:
    """Say whether sktime can count these dates as steps. It goes through periods."""
    steps = np.arange(1, len(dates))
    cutoff = dates[:1]
    try:
        with warnings.catch_warnings(action="ignore"):
            ahead = ForecastingHorizon(steps, freq=dates.freq).to_absolute_index(cutoff)
            counted = ForecastingHorizon(dates[1:], is_relative=False).to_relative(cutoff)
    except (ValueError, TypeError, AttributeError):
        return False
    return ahead.equals(dates[1:]) and np.array_equal(counted.to_numpy(), steps)


def steps_to_ask(forecaster: BaseForecaster, horizons: Integers) -> Integers:
    """Fill the gaps in a horizon, over which sktime's seasonal and differencing steps go wrong."""
    # A forecaster that needs its horizon in `fit` may fit a model for each step.
    if isinstance(forecaster, LongMemoryForecaster) or forecaster.get_tag("requires-fh-in-fit"):
        return horizons
    return np.arange(1, horizons[-1] + 1)
