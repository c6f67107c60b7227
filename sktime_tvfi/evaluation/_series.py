"""Splitting any of sktime's containers into single series."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to


class Series(NamedTuple):
    """One series, unchecked, so that a bad one can fail alone."""

    key: tuple[Any, ...]  # its index levels, then its column if there are several
    y: pd.Series
    X: pd.DataFrame | None


def split_series(y: Any, X: Any) -> tuple[list[Any], list[Series]]:
    """Return the names of the keys' levels, and the series."""
    frame = _as_frame(y)
    exog = None if X is None else _as_frame(X)
    if exog is not None and isinstance(X, np.ndarray) and len(exog) == len(frame):
        exog.index = frame.index
    if exog is not None and exog.index.nlevels != frame.index.nlevels:
        raise ValueError("X must have the index levels of y.")
    several = frame.shape[1] > 1
    regressors = {} if exog is None else _groups(exog)
    absent = None if exog is None else exog.iloc[:0].droplevel(_series_levels(exog))
    series = [
        Series((*key, column) if several else key, values, regressors.get(key, absent))
        for key, group in _groups(frame).items()
        for column, values in group.items()
    ]
    return [*frame.index.names[:-1], *["variable"] * several], series


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.Series | pd.DataFrame) or (
        isinstance(data, np.ndarray) and data.ndim < 3
    ):
        return pd.DataFrame(data)
    return convert_to(data, ["pd-multiindex", "pd_multiindex_hier"])


def _series_levels(frame: pd.DataFrame) -> list[int]:
    return list(range(frame.index.nlevels - 1))


def _groups(frame: pd.DataFrame) -> dict[tuple[Any, ...], pd.DataFrame]:
    levels = _series_levels(frame)
    if not levels:
        return {(): frame}
    keys = [frame.index.get_level_values(level) for level in levels]
    return {key: group.droplevel(levels) for key, group in frame.groupby(keys, sort=False)}
