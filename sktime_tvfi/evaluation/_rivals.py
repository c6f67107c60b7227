"""How any sktime forecaster is given a series, and how it takes in new data."""

import copy
import warnings
from collections.abc import Iterator
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_tvfi._labels.calendars import Even
from sktime_tvfi._labels.timeline import Timeline
from sktime_tvfi._types import Integers
from sktime_tvfi.forecasting._base import LongMemoryForecaster

_LONGEST_PROBE = 400  # a seasonal forecaster may look a year of days back


class Updating(Enum):
    """What a forecaster needs in order to forecast from a later origin."""

    WINDOW = "the whole window again, as evaluate() gives it"
    ROWS = "the new rows alone"
    REFIT = "a new fit"


def regular_index(timeline: Timeline) -> pd.Index:
    """Return an index of all steps that any sktime forecaster can extend."""
    calendar, counted = timeline.calendar, pd.RangeIndex(len(timeline))
    if isinstance(timeline.index, pd.PeriodIndex) and calendar == Even(timeline.index.freq.n):
        return timeline.labels_at(np.arange(len(timeline)))
    if not isinstance(timeline.index, pd.DatetimeIndex) or calendar.freq is None:
        return counted
    first = timeline.index[0]
    regular = pd.date_range(
        first, periods=len(counted), freq=calendar.freq, unit=first.unit, name=None
    )
    fits = regular[timeline.positions].equals(timeline.index) and _sktime_can_count(regular)
    return regular if fits else counted


def _sktime_can_count(dates: pd.DatetimeIndex) -> bool:
    """Say whether sktime can count these dates as steps. It goes through periods."""
    steps, cutoff = np.arange(1, len(dates)), dates[:1]
    try:
        with warnings.catch_warnings(action="ignore"):
            ahead = ForecastingHorizon(steps, freq=dates.freq).to_absolute_index(cutoff)
            counted = ForecastingHorizon(dates[1:], is_relative=False).to_relative(cutoff)
    except (ValueError, TypeError, AttributeError):
        return False
    return ahead.equals(dates[1:]) and np.array_equal(counted.to_numpy(), steps)


def steps_to_ask(forecaster: Any, horizons: Integers) -> Integers:
    """Fill the gaps in a horizon, over which sktime's seasonal and differencing steps go wrong."""
    # A forecaster that needs its horizon in `fit` may fit a model for each step.
    exempt = isinstance(forecaster, LongMemoryForecaster) or forecaster.get_tag(
        "requires-fh-in-fit"
    )
    return horizons if exempt else np.arange(1, horizons[-1] + 1)


def how_it_updates(
    forecaster: Any, y: pd.Series, X: pd.DataFrame | None, size: int, horizons: Integers
) -> Updating:
    """Find out by trial, as tags do not tell whether an update reaches the forecasts."""
    if isinstance(forecaster, LongMemoryForecaster):
        return Updating.WINDOW
    with warnings.catch_warnings(action="ignore"):
        own = _probe(forecaster, y, X, size, horizons)
        parts = (how_it_updates(part, y, X, size, horizons) for part in _members(forecaster))
        return Updating.REFIT if own is Updating.REFIT or Updating.REFIT in parts else own


def _members(forecaster: Any) -> Iterator[Any]:
    """Yield the members of an ensemble, any one of which may go stale. A multiplexer uses one."""
    params = forecaster.get_params(deep=False)
    for item in () if "selected_forecaster" in params else params.get("forecasters") or ():
        member = item[1] if isinstance(item, tuple) else item
        if isinstance(member, BaseForecaster):
            yield member


def _probe(forecaster: Any, y: pd.Series, X: Any, size: int, horizons: Integers) -> Updating:
    """Update twice, with different values, and see whether the forecasts differ."""
    stop = min(size + _LONGEST_PROBE, len(y) - horizons[-1])

    def rows(first: int, last: int) -> pd.DataFrame | None:
        return None if X is None else X.iloc[first:last]

    try:
        fitted = forecaster.clone().fit(y.iloc[:size], rows(0, size), fh=horizons)
    except Exception:  # the run itself will report it
        return Updating.WINDOW
    shifted = y + (y.std() or 1.0) * (np.arange(len(y)) >= size)
    for way, first in ((Updating.WINDOW, 0), (Updating.ROWS, size)):
        try:
            before, after = [
                copy.deepcopy(fitted)
                .update(values.iloc[first:stop], rows(first, stop), update_params=False)
                .predict(horizons, rows(stop, stop + horizons[-1]))
                for values in (y, shifted)
            ]
        except Exception:
            continue
        stale = np.array_equal(before, after, equal_nan=True) and y.iloc[size:stop].notna().any()
        return Updating.REFIT if stale else way
    return Updating.REFIT
