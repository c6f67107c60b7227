"""Any of sktime's containers as a frame, and a frame as single series."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from sktime.datatypes import check_is_scitype, convert_to

from sktime_tvfi._base.limits import MAX_LENGTH, check_limit

# What a user may give as y or X. Frames of polars count too, and sktime's rarer containers.
Container: TypeAlias = pd.Series | pd.DataFrame | np.ndarray | list[pd.DataFrame]
Key = tuple[Hashable, ...]  # a series' labels in the index levels before time, if any
_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_POLARS_FRAMES = ["pl.DataFrame", "polars_panel", "polars_hierarchical"]


class Unpacked(NamedTuple):
    """A container's data, with what it takes to make another like it."""

    frame: pd.DataFrame
    mtype: str  # sktime's name for the container
    labelled: bool  # if not, the frame's time labels are row numbers
    store: dict[str, Any]  # what a frame cannot hold, such as a Series' lack of a name


def is_polars(data: object) -> bool:
    """Say whether data come from polars, without importing it."""
    return type(data).__module__.startswith("polars.")


def unpack(data: Container, name: str) -> Unpacked:
    """Return any container as a frame, with time as its last index level. Nothing is checked."""
    if isinstance(data, pd.Series):
        columns = pd.Index([0 if data.name is None else data.name], tupleize_cols=False)
        frame = data.to_frame(0).set_axis(columns, axis=1)
        return Unpacked(frame, "pd.Series", labelled=True, store={"name": data.name})
    if isinstance(data, pd.DataFrame) and not _is_nested(data):
        return Unpacked(data, _frame_mtype(data.index), labelled=True, store={})
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        check_limit(f"The length of {name}", len(data), MAX_LENGTH)
        if np.ma.isMaskedArray(data):
            data = np.ma.filled(data.astype(float), np.nan)
        return Unpacked(pd.DataFrame(data), "np.ndarray", labelled=False, store={})
    if is_polars(data):
        return _from_polars(data)
    valid, _, found = check_is_scitype(data, ["Series", "Panel", "Hierarchical"], [])
    if not valid:
        raise TypeError(
            f"{name} has the type {type(data).__name__}, which is not one of sktime's containers "
            "for time series. Use a pandas Series or DataFrame, or a numpy array."
        )
    store: dict[str, Any] = {}
    frame = convert_to(data, _FRAMES, found["scitype"], store)
    return Unpacked(frame, found["mtype"], labelled=not isinstance(data, np.ndarray), store=store)


def _frame_mtype(index: pd.Index) -> str:
    """Return sktime's name for a frame with one, two or more index levels."""
    return _FRAMES[min(index.nlevels, 3) - 1]


def _is_nested(frame: pd.DataFrame) -> bool:
    return frame.size > 0 and isinstance(frame.iat[0, 0], pd.Series)


def _from_polars(data: Any) -> Unpacked:
    """Read sktime's convention, in which the columns named __index__... hold the labels."""
    if hasattr(data, "collect"):  # a lazy frame
        data = data.collect()
    if hasattr(data, "to_frame"):  # a series
        data = data.to_frame()
    frame = data.to_pandas()
    levels = [column for column in frame if column.startswith("__index__")]
    if not levels:
        return Unpacked(frame, "pl.DataFrame", labelled=False, store={})

    names = []
    for number, level in enumerate(levels):
        name = level.removeprefix("__index__")
        names.append(None if name == str(number) else name)  # sktime numbers the unnamed ones
    frame = frame.set_index(levels)
    frame.index.names = names
    return Unpacked(frame, _POLARS_FRAMES[min(len(levels), 3) - 1], labelled=True, store={})


def repack(frame: pd.DataFrame, mtype: str, store: dict[str, Any]) -> Container:
    """Undo `unpack`."""
    if mtype == "pd.Series":
        return frame.iloc[:, 0].rename(store["name"])
    if mtype in _FRAMES:
        return frame
    return convert_to(frame, mtype, None, store, "freeze")


def by_series(frame: pd.DataFrame) -> dict[Key, pd.DataFrame]:
    """Split a frame into one for each series, on its time labels, in order of appearance."""
    if frame.index.nlevels == 1:
        return {(): frame}
    keys = [frame.index.get_level_values(level) for level in range(frame.index.nlevels - 1)]
    timed = frame.set_axis(frame.index.get_level_values(-1))
    return dict(iter(timed.groupby(keys, sort=False, observed=True)))


def stacked(keys: list[Key], times: list[pd.Index], names: list[Hashable]) -> pd.Index:
    """Join each series' own time labels into one index.

    Parameters
    ----------
    keys : list of (series,)
        Each series' key.
    times : list of (series,)
        Each series' time labels, of any length.
    names : list of (levels,)
        The names of the keys' levels, and then of time.
    """
    if keys == [()]:
        return times[0]
    series = pd.MultiIndex.from_tuples(keys)
    owners = np.repeat(np.arange(len(keys)), [len(labels) for labels in times])
    sortable = all(labels.dtype == times[0].dtype for labels in times)
    time_codes, time_level = times[0].append(times[1:]).factorize(sort=sortable)
    series_codes = [codes[owners] for codes in series.codes]
    return pd.MultiIndex([*series.levels, time_level], [*series_codes, time_codes], names=names)


def shown(key: Key) -> Hashable:
    """Return a series' key as a user would index it; None if there is only one series."""
    if not key:
        return None
    if len(key) == 1:
        return key[0]
    return key


class Piece(NamedTuple):
    """One column of one series, and its place in a layout."""

    row: int
    column: int
    y: pd.Series


@dataclass(frozen=True, eq=False)
class Layout:
    """The series and columns that y had in `fit`, and its container."""

    keys: list[Key]
    columns: pd.Index
    level_names: list[Hashable]
    mtype: str
    store: dict[str, Any]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        """Describe a frame."""
        if frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()][0]
            raise ValueError(f"y has several columns named {repeated!r}. Give each its own name.")
        index = frame.index
        keys: list[Key] = [()]
        if index.nlevels > 1:
            keys = index.droplevel(-1).unique().tolist()
        if index.nlevels == 2:  # pandas gives the labels of one level bare
            keys = [(key,) for key in keys]
        return cls(keys, frame.columns, list(index.names), _frame_mtype(index), {})

    @property
    def is_single(self) -> bool:
        """Whether y was one column, and no panel."""
        return self.keys == [()] and len(self.columns) == 1

    def extended_by(self, y: pd.DataFrame) -> Self:
        """Return the layout with the new series and columns of y after the others."""
        given = self.of(y)
        if self.is_single or len(given.level_names) != len(self.level_names):
            return self
        known = set(self.keys)
        keys = self.keys + [key for key in given.keys if key not in known]
        columns = self.columns
        new_columns = given.columns[~given.columns.isin(columns)]
        if len(new_columns) and max(len(columns), len(given.columns)) > 1:
            columns = columns.append(new_columns)
        if (len(keys), len(columns)) == (len(self.keys), len(self.columns)):
            return self
        return replace(self, keys=keys, columns=columns)

    def pieces(self, y: pd.DataFrame, *, skip_new: bool = False) -> list[Piece]:
        """Split some or all of the series, matched by name. One column may have any name."""
        if self.is_single and (y.shape[1] > 1 or y.index.nlevels > 1):
            raise ValueError("y holds several series, but the forecaster was fitted on one.")
        if y.index.nlevels != len(self.level_names):
            raise ValueError("y must have the index levels and the columns that it had in fit.")
        if y.shape[1] == len(self.columns) == 1:
            columns = [0]
        else:
            columns = self.columns.get_indexer(y.columns).tolist()
        rows = {key: row for row, key in enumerate(self.keys)}
        groups = by_series(y)

        strangers = [shown(key) for key in groups if key not in rows]
        for label, column in zip(y.columns, columns, strict=True):
            if column < 0:
                strangers.append(label)
        if strangers and not skip_new:
            raise ValueError(f"y holds the series {strangers[0]!r}, which was not in fit.")

        pieces = []
        for key, group in groups.items():
            for position, column in enumerate(columns):
                if key in rows and column >= 0:
                    pieces.append(Piece(rows[key], column, group.iloc[:, position]))
        return pieces

    def regressors(self, X: pd.DataFrame | None) -> list[pd.DataFrame | None]:
        """Split X into a frame for each series; None where it has no rows."""
        if X is None:
            return [None] * len(self.keys)
        if X.index.nlevels != len(self.level_names):
            raise ValueError("X must have the index levels of y.")
        groups = by_series(X)
        return [groups.get(key) for key in self.keys]

    def training_regressors(self, X: pd.DataFrame | None) -> list[pd.DataFrame | None]:
        """Split the X of a fit. A series that it leaves out gets its columns and no rows."""
        regressors = self.regressors(X)
        if X is None:
            return regressors
        no_rows = X.iloc[:0].set_axis(X.index.get_level_values(-1)[:0])
        return [no_rows if frame is None else frame for frame in regressors]

    def key_of(self, row: int, column: int) -> Key:
        """Return a series' key, followed by its column if there are several."""
        if len(self.columns) > 1:
            return (*self.keys[row], self.columns[column])
        return self.keys[row]

    @property
    def key_names(self) -> list[Hashable]:
        """The name of each part of `key_of`."""
        if len(self.columns) > 1:
            return [*self.level_names[:-1], "variable"]
        return self.level_names[:-1]

    def name_of(self, row: int, column: int) -> Hashable:
        """Return what an error calls a series."""
        return shown(self.key_of(row, column))

    def index_of(self, times: list[pd.Index]) -> pd.Index:
        """Join the time labels of every series."""
        return stacked(self.keys, times, self.level_names)
