"""Checks on raw data. An error names the first bad label, and ends on the line that fixes it."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from sktime_tvfi._base.limits import MAX_LENGTH, check_limit
from sktime_tvfi._base.types import Floats
from sktime_tvfi._validation import remedies
from sktime_tvfi._validation.containers import Container, is_polars, unpack


def checked(data: Container, name: str) -> pd.DataFrame:
    """Check any container, and return it as a frame of float64 values, or in X of categories."""
    return checked_frame(unpack(data, name).frame, name, data)


def one_series(y: Container) -> pd.Series:
    """Check one series, in any container or as a list."""
    if isinstance(y, list | tuple):
        y = np.asarray(y)
    frame = checked(y, "y")
    if frame.shape[1] != 1 or frame.index.nlevels > 1 or not len(frame):
        raise ValueError("y must be one series that is not empty. Select a series or a column.")
    return frame.iloc[:, 0]


def checked_frame(
    frame: pd.DataFrame,
    name: str,
    source: Container | None = None,
    categorical: Collection[Hashable] = (),
) -> pd.DataFrame:
    """Check a frame.

    Parameters
    ----------
    frame : pd.DataFrame of (rows, columns)
        Unchecked data, with time as the last index level.
    name : str
        What errors call it. Only "X" may hold categories.
    source : Container, optional
        What the frame came from, for which the remedies are written.
    categorical : collection of hashable
        The columns that held categories in the fit. A few rows of one may look like numbers.
    """
    if not len(frame):
        return frame.astype(float)
    if frame.index.nlevels == 1:
        check_limit(f"The length of {name}", len(frame), MAX_LENGTH)
    one_column = isinstance(source, pd.Series) or getattr(source, "ndim", 2) == 1
    if not one_column:
        others = frame.loc[:, [column not in categorical for column in frame.columns]]
        remedies.refuse_date_column(others, name, polars=is_polars(source))
    frame = with_time_labels(frame, name)
    _check_order(frame.index, name)
    if all(dtype == np.float64 for dtype in frame.dtypes) and not np.isinf(frame.to_numpy()).any():
        return frame
    columns = {}
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        if name == "X" and (column.name in categorical or _holds_categories(column)):
            columns[position] = pd.Categorical(column)
        else:
            columns[position] = _floats(frame, position, name, one_column=one_column)
    return pd.DataFrame(columns, frame.index).set_axis(frame.columns, axis=1)


def _holds_categories(column: pd.Series) -> bool:
    """Say whether a column is categorical, or text that is not just numbers written out."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biufMm" or pd.api.types.infer_dtype(column) != "string":
        return False
    return column.notna().any() and remedies.number_cleaning(column) is None


def with_time_labels(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a frame whose last index level is of a type that counts time."""
    index = frame.index
    times = index.get_level_values(-1)
    if times.hasnans:
        raise ValueError(f"{name} has a missing index value, in row {times.isna().argmax()}.")
    if times.dtype.kind in "iuMm" or isinstance(times, pd.PeriodIndex):
        return frame
    # Python's own dates, and labels that pandas merely holds as objects, need no remedy.
    inferred = pd.Index(times.tolist())
    if inferred.inferred_type == "date":
        inferred = pd.DatetimeIndex(inferred)
    if inferred.dtype.kind not in "iuMm" and not isinstance(inferred, pd.PeriodIndex):
        raise remedies.for_labels(index, name)
    times = inferred.rename(times.name)
    if index.nlevels == 1:
        return frame.set_axis(times)
    keys = [index.get_level_values(level) for level in range(index.nlevels - 1)]
    return frame.set_axis(pd.MultiIndex.from_arrays([*keys, times]))


def _check_order(index: pd.Index, name: str) -> None:
    """Refuse duplicate labels, or any that go back in time. Series may be interleaved."""
    if index.has_duplicates:
        raise ValueError(
            f"{name} has a duplicate in its index, {index[index.duplicated().argmax()]}. Keep one "
            "of those rows, or aggregate them."
        )
    if index.is_monotonic_increasing:
        return
    times = index.get_level_values(-1)
    series = np.zeros(len(index))
    if index.nlevels > 1:
        series = index.droplevel(-1).factorize()[0]
    order = np.argsort(series, kind="stable")
    backwards = (times[order[1:]] < times[order[:-1]]) & (np.diff(series[order]) == 0)
    if backwards.any():
        raise remedies.for_order(index, order[1 + backwards.argmax()], times[order], name)


def _floats(frame: pd.DataFrame, position: int, name: str, *, one_column: bool) -> Floats:
    """Return a column as floats, or refuse it. With `one_column`, the user gave it alone."""
    column = frame.iloc[:, position]
    subject = name if one_column else f"{name}[{column.name!r}]"
    if column.dtype.kind not in "biuf":
        real = [isinstance(value, int | float | np.integer | np.floating) for value in column]
        bad = isinstance(column.dtype, pd.CategoricalDtype) | ~np.array(real)
        if (bad & column.notna().to_numpy()).any():
            raise remedies.for_values(frame, column, name, subject)
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(
            f"{subject} is infinite at {column.index[np.isinf(values).argmax()]}. Values must be "
            "finite; use NaN for a missing one."
        )
    return values
