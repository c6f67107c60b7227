"""Panels, hierarchies and frames of several columns, where sktime's vectorisation needs help."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.datatypes import VectorizedDF, prepare_VectorizedDF

from sktime_tvfi._labels.stacking import stacked
from sktime_tvfi._types import Integers

# sktime passes vectorised data as a frame with its schema.
Vectorised = tuple[pd.DataFrame | None, VectorizedDF | None]


def places_in(fitted: VectorizedDF, given: VectorizedDF | None) -> tuple[Integers, Integers]:
    """Find the rows and columns of `forecasters_` for new data. sktime pairs them by position."""
    places = []
    given_labels: Any = (None, None) if given is None else given.iter_indices
    for known, new in zip(fitted.iter_indices, given_labels, strict=True):
        if (known is None) != (new is None):
            raise ValueError("y must have the index levels and the columns that it had in fit.")
        found = np.zeros(1, dtype=int) if known is None else known.get_indexer(new)
        if found.min() < 0:
            raise ValueError(f"y holds the series {new[found.argmin()]!r}, which was not in fit.")
        places.append(found)
    return places[0], places[1]


def aligned(X: Vectorised, schema: VectorizedDF) -> Vectorised:
    """Put the series of X in the order of y's."""
    (frame, own), wanted = X, schema.iter_indices[0]
    if frame is None or wanted is None:
        return X
    if own is None or own.iter_indices[0] is None:
        raise ValueError("X must have the index levels of y.")
    if own.iter_indices[0].equals(wanted):
        return X
    absent = wanted.difference(own.iter_indices[0])
    if len(absent):
        raise ValueError(f"X has no rows for the series {absent[0]!r}.")
    ranks = wanted.get_indexer(frame.index.droplevel(-1))
    rows = np.argsort(ranks, kind="stable")[np.sum(ranks < 0) :]
    own, frame = prepare_VectorizedDF(frame.iloc[rows], is_scitype=own.is_scitype)
    return frame, own


def by_row(X: Vectorised, schema: VectorizedDF) -> list[Any]:
    """Split X into a frame for each row of `forecasters_`."""
    frame, own = aligned(X, schema)
    return [frame] * schema.shape[0] if own is None else own.as_list(frame)


def stacked_labels(schema: VectorizedDF, labels: list[pd.Index]) -> pd.Index:
    """Join the time labels of each row of `forecasters_` into the panel's index."""
    series = schema.iter_indices[0]
    return labels[0] if series is None else stacked(series, labels, schema.X_mi_index_names)


def residuals(forecaster: Any, y: Any, X: Any) -> pd.DataFrame:
    """Gather the residuals of each series of a vectorised forecaster."""
    schema, members = forecaster._y_schema, forecaster.forecasters_
    if y is None:
        parts = [[None] * members.shape[1]] * len(members)
    else:
        _, frame, _, schema = forecaster._check_X_y(y=y)
        members = members.iloc[places_in(forecaster._y_schema, schema)]
        series = iter(schema.as_list(frame))
        parts = [[next(series) for _ in row] for row in members.to_numpy()]
    rows = zip(members.to_numpy(), parts, by_row(forecaster._check_X(X), schema), strict=True)
    frames = [
        pd.concat([f.predict_residuals(part, exog) for f, part in zip(*row, strict=True)], axis=1)
        for *row, exog in rows
    ]
    index = stacked_labels(schema, [frame.index for frame in frames])
    return pd.DataFrame(np.vstack(frames), index, schema.X_mi_columns)
