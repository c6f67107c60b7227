"""Matching true values to the rows of a forecast."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to

from sktime_tvfi._labels.calendar import LONGEST_CLOSURE, infer_calendar
from sktime_tvfi._labels.checks import checked
from sktime_tvfi._types import Floats, Integers


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """Return any of sktime's containers as a frame of floats."""
    if isinstance(data, pd.Series | pd.DataFrame) and not data.index.is_monotonic_increasing:
        return pd.DataFrame(data).astype(float)  # order does not matter to a score
    if not isinstance(data, pd.Series | pd.DataFrame) and np.ndim(data) < 3:
        data = pd.DataFrame(np.asarray(data))
    if not isinstance(data, pd.Series | pd.DataFrame):
        data = convert_to(data, ["pd-multiindex", "pd_multiindex_hier"])
    return pd.DataFrame(checked(data, name))


def true_values(
    y_true: Any, y_pred: Any, y_train: Any = None
) -> tuple[Floats, pd.DataFrame, Integers]:
    """Lay true values out like the forecast, with NaN in the rows that have none.

    Also returns y_true as a frame with the forecast's columns, and the forecast's row for each of
    its rows.
    """
    truth = as_frame(y_true, "y_true")
    if truth.shape[1] != len(y_pred.columns):
        raise ValueError(
            f"y_true has {truth.shape[1]} columns, but the forecast has {len(y_pred.columns)}."
        )
    labelled = isinstance(y_true, pd.Series | pd.DataFrame)
    if not labelled:
        if len(truth) != len(y_pred):
            raise ValueError(f"y_true has {len(truth)} rows, but the forecast has {len(y_pred)}.")
        truth.index = y_pred.index
    elif truth.shape[1] > 1:
        strangers = truth.columns.difference(y_pred.columns)
        if len(strangers):
            raise ValueError(f"y_true has the column {strangers[0]!r}, which was not forecast.")
        truth = truth[y_pred.columns]
    same = truth.index.equals(y_pred.index)
    rows = np.arange(len(truth)) if same else y_pred.index.get_indexer(truth.index)
    if (rows < 0).any():
        if not _shifted_by_holidays(truth.index, y_pred.index, y_train):
            raise ValueError(
                f"y_true has the label {truth.index[rows.argmin()]}, which was not forecast. Give "
                "gaps in a regular index rows of NaN, as asfreq does. For trading days with "
                "holidays, pass y_train too, as evaluate() does."
            )
        rows = np.arange(len(truth))
    values = np.full(y_pred.shape, np.nan)
    values[rows] = truth.to_numpy()
    return values, truth, rows


def _by_series(index: pd.Index, y_train: Any) -> Iterator[tuple[Integers, pd.Index | None]]:
    """Yield each series' rows in an index, and its training labels if they are known."""
    known: Any = y_train.index if isinstance(y_train, pd.Series | pd.DataFrame) else None
    if index.nlevels == 1:
        yield np.arange(len(index)), known
        return
    levels = list(range(index.nlevels - 1))
    trained = None if known is None else known.to_frame().groupby(level=levels).indices
    for series, rows in index.to_frame().groupby(level=levels).indices.items():
        yield rows, None if trained is None else known.get_level_values(-1)[trained[series]]


def _shifted_by_holidays(truth: pd.Index, forecast: pd.Index, y_train: Any) -> bool:
    """Say whether the labels differ only by holidays, which no forecaster could foresee."""
    actual, expected = truth.get_level_values(-1), forecast.get_level_values(-1)
    if y_train is None or len(truth) != len(forecast) or actual.dtype.kind != "M":
        return False
    if truth.nlevels > 1 and not truth.droplevel(-1).equals(forecast.droplevel(-1)):
        return False
    for rows, known in _by_series(forecast, y_train):
        if not isinstance(known, pd.DatetimeIndex):
            return False
        calendar, _ = infer_calendar(pd.DatetimeIndex(known, freq=None), "y_train")
        if calendar.kind != "trading":
            return False
        steps = calendar.steps_to(known[-1:], expected[rows])
        holidays = calendar.steps_to(known[-1:], actual[rows]) - steps
        # Holidays only ever add up, and by about a closure a month at most.
        allowed = LONGEST_CLOSURE * (1 + np.diff(steps, prepend=0) // 20)
        added = np.diff(holidays, prepend=0)
        if steps.min() < 1 or added.min() < 0 or (added > allowed).any():
            return False
    return True


def steps_ahead(y_pred: Any, y_train: Any = None) -> Integers:
    """Return how many steps past the cutoff each row of a forecast lies."""
    source = y_pred
    while hasattr(source, "distribution"):  # behind a transform
        source = source.distribution
    if hasattr(source, "_steps_ahead"):
        return source._steps_ahead
    steps, times = np.empty(len(y_pred), dtype=np.int64), y_pred.index.get_level_values(-1)
    for rows, known in _by_series(y_pred.index, y_train):
        if known is not None:
            steps[rows] = infer_calendar(known, "y_train")[0].steps_to(known[-1:], times[rows])
        else:
            steps[rows] = 1 + infer_calendar(times[rows], "the forecast")[1]
    return steps
