"""Labels for containers that have none: numpy arrays, and polars frames with no index columns."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from sktime_tvfi._base.types import Integers
from sktime_tvfi._index.history import History
from sktime_tvfi._index.regressors import Regressors
from sktime_tvfi._validation.checks import checked_frame
from sktime_tvfi._validation.containers import Container, Layout, by_series, unpack
from sktime_tvfi._validation.overlaps import rows_seen, starts_with

_NOT_FITTED = Regressors()


def labelled(
    y: Container, layout: Layout, histories: list[list[History]], *, from_start: bool
) -> pd.DataFrame:
    """Check data that come after `fit`, and label them if they are not.

    Unlabelled rows are the whole window if `from_start`, or if they start with all the known
    values. Otherwise they are new. Series, and an array's columns, are matched by position.

    Parameters
    ----------
    y : Container
        The data as the user gave them.
    layout : Layout
        The series and columns of the fit.
    histories : nested list of (series, columns)
        What is known of each.
    from_start : bool
        Whether unlabelled rows count from the first known label, whatever their values.
    """
    given = unpack(y, "y")
    frame = checked_frame(given.frame, "y", y)
    if given.labelled:
        return frame
    groups = list(by_series(frame).values())
    if (len(groups), frame.shape[1]) != (len(layout.keys), len(layout.columns)):
        raise ValueError(
            f"y has no index, so it must hold what it did in fit: {len(layout.keys)} series with "
            f"{len(layout.columns)} columns, not {len(groups)} with {frame.shape[1]}."
        )
    if isinstance(y, np.ndarray) or set(frame.columns) != set(layout.columns):
        frame = frame.set_axis(layout.columns, axis=1)
    frame = frame[layout.columns]
    windows = np.split(frame.to_numpy(), len(groups))
    from_start = from_start or _start_with_known_values(windows, histories)
    steps = np.arange(len(groups[0]))
    times = []
    for by_column in histories:
        history = by_column[0]
        first = 0 if from_start else len(history)
        times.append(history.timeline.labels_at(first + steps))
    return frame.set_axis(layout.index_of(times))


def _start_with_known_values(windows: list[np.ndarray], histories: list[list[History]]) -> bool:
    """Say whether each series' (rows, columns) start with the whole history of each column."""
    for window, by_column in zip(windows, histories, strict=True):
        for values, history in zip(window.T, by_column, strict=True):
            if not starts_with(values[:, None], history.values[:, None], "y"):
                return False
    return True


def regressors_on(
    X: Container | None, labels: pd.Index, fitted: Regressors = _NOT_FITTED
) -> pd.DataFrame | None:
    """Check X. If it has no labels it takes these, and an array's columns take the fit's names.

    Parameters
    ----------
    X : Container or None
        The regressors as the user gave them.
    labels : pd.Index of (rows,)
        Those of the y that came with X.
    fitted : Regressors
        The columns of X in the fit; none during it.
    """
    if X is None:
        return None
    given = unpack(X, "X")
    frame = given.frame
    if fitted.names and isinstance(X, np.ndarray):
        frame = _named(frame, fitted.names, len(labels))
    frame = checked_frame(frame, "X", X, fitted.categorical)
    if given.labelled:
        return frame
    if len(frame) > len(labels) and labels.equals(frame.index[: len(labels)]):
        labels = frame.index  # both count rows from 0, and X goes on into the future
    return _on_labels(frame, labels)


def future_regressors(
    X: Container | None,
    layout: Layout,
    histories: list[History],
    past_only: tuple[int, ...],
    places_of_fh: Callable[[], list[Integers]],
) -> pd.DataFrame | None:
    """Check the X of a forecast, without the columns that are not to be read.

    Parameters
    ----------
    X : Container or None
        The regressors as the user gave them.
    layout : Layout
        The series of the fit.
    histories : list of (series,)
        What is known of each.
    past_only : tuple of int
        The columns of the histories' `exog` that are not to be read.
    places_of_fh : callable
        Returns the forecast steps of each series. Only an X with no labels needs them.
    """
    if X is None:
        return None
    regressors = histories[0].regressors
    unread = [regressors.sources[i] for i in past_only]
    if regressors.realized is not None:
        unread.append(regressors.realized)
    known = tuple(name for name in regressors.names if name not in unread)
    if regressors.names and not known:
        return None
    given = unpack(X, "X")
    frame = given.frame
    if regressors.names and isinstance(X, np.ndarray):
        names = known if frame.shape[1] == len(known) else regressors.names
        frame = _named(frame, names, len(frame))
    if unread:
        frame = frame.loc[:, [name not in unread for name in frame.columns]]
    frame = checked_frame(frame, "X", X, regressors.categorical)
    if given.labelled:
        return frame
    by_key = list(by_series(frame).values())
    if len(by_key) != len(histories):
        raise ValueError(f"X has no index, so it must hold {len(histories)} series, as y does.")
    labels = []
    for rows, history, places in zip(by_key, histories, places_of_fh(), strict=True):
        labels.append(history.timeline.labels_at(_places_of_rows(rows, history, places, past_only)))
    return _on_labels(frame, layout.index_of(labels))


def _places_of_rows(
    rows: pd.DataFrame, history: History, places: Integers, past_only: tuple[int, ...]
) -> Integers:
    """Return the steps of an X with no labels, for a forecast of these steps.

    It has a row for each of them. Or it starts with rows that were seen. Or it starts after the
    cutoff.
    """
    if len(rows) == len(places):
        return places
    n = len(history)
    values = history.regressors.rows(rows, rows.index, unread=past_only)
    is_read = ~np.isnan(values).all(axis=0)
    spare = len(rows) - (places[-1] + 1 - n)
    overlap = rows_seen(values[:, is_read], history.exog[:, is_read], spare)
    if overlap:
        return n - overlap + np.arange(len(rows))
    if spare == n and history.columns:
        raise ValueError(
            f"X has no index, and a row for each step of y and of fh, but its first {n} rows are "
            "not those seen. Give the rows of fh alone, or a frame with an index."
        )
    return n + np.arange(len(rows))


def _named(frame: pd.DataFrame, names: tuple[Hashable, ...], n_rows: int) -> pd.DataFrame:
    if frame.shape[1] != len(names):
        raise _wrong_shape(frame, n_rows, len(names))
    return frame.set_axis(list(names), axis=1)


def _on_labels(frame: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    if len(frame) != len(labels):
        raise _wrong_shape(frame, len(labels), frame.shape[1])
    return frame.set_axis(labels)


def _wrong_shape(frame: pd.DataFrame, n_rows: int, n_columns: int) -> ValueError:
    return ValueError(
        f"X has no index, so it must have {n_rows} rows and {n_columns} columns, not the shape "
        f"{frame.shape}."
    )
