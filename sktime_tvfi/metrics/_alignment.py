"""Matching true values to the rows of a forecast."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import pandas as pd
from skpro.distributions.base import BaseDistribution

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._index.calendars import LONGEST_CLOSURE
from sktime_tvfi._index.timeline import Timeline
from sktime_tvfi._validation.checks import checked_frame
from sktime_tvfi._validation.containers import Container, Unpacked, unpack

Prediction: TypeAlias = Container | BaseDistribution  # a forecast, as a user may give it
_WORKING_DAYS_A_MONTH = 20


def unpacked(data: Container, name: str) -> Unpacked:
    """Return any of sktime's containers, or a list, as a frame of floats."""
    if isinstance(data, list | tuple):
        data = np.asarray(data)
    given = unpack(data, name)
    frame = given.frame
    index = frame.index
    # A score needs labels neither in order nor of a type that counts time.
    timed = index.is_monotonic_increasing and index.get_level_values(-1).dtype.kind in "iuMm"
    if not timed:
        frame = frame.reset_index(drop=True)
    frame = checked_frame(frame, name, data)
    return given._replace(frame=frame.set_axis(index))


def as_frame(data: Container, name: str) -> pd.DataFrame:
    """Return the frame of `unpacked`."""
    return unpacked(data, name).frame


def true_values(
    y_true: Container, y_pred: pd.DataFrame | BaseDistribution, y_train: Container | None = None
) -> tuple[Floats, pd.DataFrame, Integers]:
    """Lay true values out like the forecast, with NaN in the rows that have none.

    Also returns y_true as a frame with the forecast's columns, and the forecast's row for each of
    its rows.

    Parameters
    ----------
    y_true : Container
        Some or all of the forecast's rows, and all of its columns.
    y_pred : pd.DataFrame or skpro distribution of (rows, columns)
        The forecast.
    y_train : Container, optional
        The data up to the cutoff. With them, holidays may excuse labels that differ.
    """
    given = unpacked(y_true, "y_true")
    truth = given.frame
    if _holds_quantiles(y_pred) and not y_pred.columns.equals(truth.columns):
        raise ValueError(
            "The forecast holds quantiles or intervals, which this score cannot read. Give it the "
            "result of predict_proba or predict, or score quantiles with sktime's PinballLoss."
        )
    if truth.shape[1] != len(y_pred.columns):
        raise ValueError(
            f"y_true has {truth.shape[1]} columns, but the forecast has {len(y_pred.columns)}."
        )
    if not given.labelled:
        if len(truth) != len(y_pred):
            raise ValueError(f"y_true has {len(truth)} rows, but the forecast has {len(y_pred)}.")
        truth.index = y_pred.index
    if truth.shape[1] > 1 and not isinstance(y_true, np.ndarray | list | tuple):
        strangers = truth.columns.difference(y_pred.columns)
        if len(strangers):
            raise ValueError(f"y_true has the column {strangers[0]!r}, which was not forecast.")
        truth = truth[y_pred.columns]
    if truth.index.equals(y_pred.index):
        rows = np.arange(len(truth))
    else:
        rows = y_pred.index.get_indexer(truth.index)
    if (rows < 0).any():
        if not _shifted_by_holidays(truth.index, y_pred.index, y_train):
            raise ValueError(
                f"y_true has a row at {truth.index[rows.argmin()]}, which was not forecast. Give "
                "gaps in a regular index rows of NaN, as asfreq does. For trading days with "
                "holidays, pass y_train too, as evaluate() does."
            )
        rows = np.arange(len(truth))
    values = np.full(y_pred.shape, np.nan)
    values[rows] = truth.to_numpy()
    return values, truth, rows


def _holds_quantiles(forecast: pd.DataFrame | BaseDistribution) -> bool:
    """Say whether a forecast has the columns of `predict_quantiles` or `predict_interval`."""
    if not isinstance(forecast, pd.DataFrame) or forecast.columns.nlevels < 2:
        return False
    levels = forecast.columns.get_level_values(1)
    return levels.dtype.kind == "f" and bool(np.all((levels >= 0) & (levels <= 1)))


def _by_series(
    index: pd.Index, y_train: Container | None
) -> Iterator[tuple[Integers, pd.Index | None]]:
    """Yield each series' rows in an index, and its training labels if they are known."""
    known = None
    if y_train is not None:
        given = unpack(y_train, "y_train")
        if given.labelled:
            known = given.frame.index
    if index.nlevels == 1:
        yield np.arange(len(index)), known
        return
    levels = list(range(index.nlevels - 1))
    rows_by_series = index.to_frame().groupby(level=levels).indices
    if known is None:
        for rows in rows_by_series.values():
            yield rows, None
        return
    known_rows = known.to_frame().groupby(level=levels).indices
    for series, rows in rows_by_series.items():
        yield rows, known.get_level_values(-1)[known_rows[series]]


def _shifted_by_holidays(truth: pd.Index, forecast: pd.Index, y_train: Container | None) -> bool:
    """Say whether the labels differ only by holidays, which no forecaster could foresee."""
    actual = truth.get_level_values(-1)
    expected = forecast.get_level_values(-1)
    if y_train is None or len(truth) != len(forecast) or actual.dtype.kind != "M":
        return False
    if truth.nlevels > 1 and not truth.droplevel(-1).equals(forecast.droplevel(-1)):
        return False
    for rows, known in _by_series(forecast, y_train):
        if not isinstance(known, pd.DatetimeIndex):
            return False
        timeline = Timeline.of(pd.DatetimeIndex(known, freq=None), "y_train")
        starts_later = min(actual[rows][0], expected[rows][0]) > known[-1]
        if not (timeline.calendar.has_holidays and starts_later):
            return False
        expected_steps = timeline.steps_after(len(known) - 1, expected[rows])
        actual_steps = timeline.steps_after(len(known) - 1, actual[rows])
        added = np.diff(actual_steps - expected_steps, prepend=0)
        # Holidays add a closure a month at most, and strays take away a day at most.
        steps_a_day = len(known) / known.normalize().nunique()
        strides = np.diff(expected_steps, prepend=0)
        allowed = LONGEST_CLOSURE * (steps_a_day + strides // _WORKING_DAYS_A_MONTH)
        if (added > allowed).any() or added.min() < -steps_a_day:
            return False
    return True


def steps_ahead(
    y_pred: pd.DataFrame | BaseDistribution, y_train: Container | None = None
) -> Integers:
    """Return how many steps past the cutoff each row of a forecast lies."""
    source = y_pred
    while hasattr(source, "distribution"):  # behind a transform
        source = source.distribution
    if getattr(source, "_steps_ahead", None) is not None:
        return source._steps_ahead
    steps = np.empty(len(y_pred), dtype=np.int64)
    times = y_pred.index.get_level_values(-1)
    for rows, known in _by_series(y_pred.index, y_train):
        if known is not None:
            steps[rows] = Timeline.of(known, "y_train").steps_after(len(known) - 1, times[rows])
        else:
            steps[rows] = 1 + Timeline.of(times[rows], "the forecast").positions
    return steps
