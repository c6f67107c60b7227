"""Checks on raw data, with errors that name the first bad label."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_tvfi._limits import MAX_LENGTH, check_limit
from sktime_tvfi._types import Floats


def checked(data: Any, name: str) -> Any:
    """Check a series, frame, panel or array, and return it with float64 values.

    Anything else is returned as it is, for sktime to take or refuse.
    """
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        check_limit(f"The length of {name}", len(data), MAX_LENGTH)
        data = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else data
        return checked(pd.DataFrame(data), name).to_numpy().reshape(data.shape)
    if not isinstance(data, pd.Series | pd.DataFrame):
        return data
    if not len(data):
        return data
    if data.index.nlevels == 1:
        check_limit(f"The length of {name}", len(data), MAX_LENGTH)
        if data.index.dtype == object and data.index.inferred_type in ("date", "datetime"):
            data = data.set_axis(pd.DatetimeIndex(data.index))
    _check_labels(data.index, name)
    if isinstance(data, pd.Series):
        return _numeric(data, name)
    if data.dtypes.eq(object).any() and isinstance(data.iloc[0, 0], pd.Series):
        return data  # sktime's nested panel
    if data.dtypes.eq(np.float64).all() and not np.isinf(data.to_numpy()).any():
        return data
    columns = [_numeric(column, f"{name}[{label!r}]") for label, column in data.items()]
    return pd.DataFrame(np.column_stack(columns), index=data.index, columns=data.columns)


def _check_labels(index: pd.Index, name: str) -> None:
    times = index.get_level_values(-1)
    if times.hasnans:
        raise ValueError(f"{name} has a missing label, in row {times.isna().argmax()}.")
    if index.nlevels == 1 and index.is_monotonic_increasing and index.is_unique:
        return
    if index.has_duplicates:
        raise ValueError(
            f"{name} has the duplicate label {index[index.duplicated().argmax()]}. Keep one row "
            "for each label, or aggregate them."
        )
    if index.is_monotonic_increasing:
        return
    series = index.droplevel(-1).factorize()[0] if index.nlevels > 1 else np.zeros(len(index))
    order = np.argsort(series, kind="stable")
    backwards = (times[order[1:]] < times[order[:-1]]) & (np.diff(series[order]) == 0)
    if backwards.any():
        raise ValueError(
            f"The labels of {name} are not sorted: {index[order[1 + backwards.argmax()]]} comes "
            f"after a later one. Use {name}.sort_index()."
        )


def _numeric(column: pd.Series, name: str) -> pd.Series:
    if column.dtype != np.float64:
        column = pd.Series(_as_floats(column, name), index=column.index, name=column.name)
    infinite = np.isinf(column.to_numpy())
    if infinite.any():
        raise ValueError(
            f"{name} is infinite at {column.index[infinite.argmax()]}. Values must be finite; "
            "use NaN for a missing one."
        )
    return column


def _as_floats(column: pd.Series, name: str) -> Floats:
    if column.dtype.kind not in "biuf":
        missing = column.isna().to_numpy()
        real = [isinstance(value, int | float | np.integer | np.floating) for value in column]
        bad = ~missing & (isinstance(column.dtype, pd.CategoricalDtype) | ~np.array(real))
        if bad.any():
            text = bad & pd.to_numeric(column.astype(str), errors="coerce").isna().to_numpy()
            row = (text if text.any() else bad).argmax()
            raise TypeError(
                f"{name} must be numeric, not text, categorical or of another type: it holds "
                f"{column.iloc[row]!r} at {column.index[row]}. Convert it with pd.to_numeric."
            )
    return column.to_numpy(dtype=np.float64, na_value=np.nan)
