"""A series and its regressors, laid out on a grid of steps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_tvfi._labels.calendar import OFF_GRID, Calendar, infer_calendar
from sktime_tvfi._limits import MAX_LENGTH, check_limit
from sktime_tvfi._types import Floats, Integers


@dataclass(frozen=True, eq=False)
class History:
    """Everything seen so far. Changes return a new history, so a refused one loses nothing."""

    calendar: Calendar
    index: pd.Index  # the labels that were given
    positions: Integers  # the step of each, from 0
    values: Floats  # an entry for each step; NaN where missing
    exog: Floats  # a row for each step, a column for each regressor
    columns: tuple[Any, ...]  # the regressors' names

    @classmethod
    def of(cls, y: pd.Series, X: pd.DataFrame | None = None) -> Self:
        """Lay out checked data."""
        calendar, positions = infer_calendar(y.index)
        columns = () if X is None else tuple(X.columns)
        empty = cls(
            calendar, y.index[:0], positions[:0], np.empty(0), np.empty((0, len(columns))), columns
        )
        return empty._written(y.index, positions, positions, y, X)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def observed(self) -> Integers:
        """The steps that have a value."""
        return np.flatnonzero(~np.isnan(self.values))

    @property
    def start(self) -> int:
        """The first step with a value. The filter's clock starts here."""
        return int(self.observed[0]) if len(self.observed) else 0

    def arrays(self, size: int | None = None) -> tuple[Floats, Floats]:
        """Return y and the regressors, from the first value to the last within `size` steps."""
        seen = self.observed[: np.searchsorted(self.observed, len(self) if size is None else size)]
        stop = seen[-1] + 1 if len(seen) else 0
        return self.values[self.start : stop], self.exog[self.start : stop]

    def merged(self, y: pd.Series, X: pd.DataFrame | None) -> Self:
        """Take in new rows and revised ones. NaN never erases a known value."""
        labels, known = self.comparable(y.index, "y"), self.index
        old = int(labels.searchsorted(known[-1], side="right"))
        if old and not labels[:old].equals(known[-old:]):
            rows = known.get_indexer(labels[:old])
            if rows.min() < 0:
                return self._relaid(known.union(labels), y.set_axis(labels), X)
            places = self.positions[rows]
        else:
            places = self.positions[len(known) - old :]
        if old == len(labels):
            return self._written(known, self.positions, places, y, X)
        index = labels if old == len(known) else known.append(labels[old:])
        new = self.calendar.positions(index[len(known) - 1 :])[1:]
        if new.min() < 0:
            return self._relaid(index, y.set_axis(labels), X)
        new = new + self.positions[-1]
        positions = np.append(self.positions, new)
        return self._written(index.rename(known.name), positions, np.append(places, new), y, X)

    def _relaid(self, index: pd.Index, y: pd.Series, X: pd.DataFrame | None) -> Self:
        """Take in labels that fall before, between or off the known steps."""
        calendar, positions = self.calendar, self.calendar.positions(index)
        known = index.get_indexer(self.index)
        if positions.min() < 0:
            # A short history can fit several grids. Another will do if it moves no known value.
            stranger = index.difference(self.index)[0] if known[0] else index[positions.argmin()]
            refusal = ValueError(
                f"The label {stranger} of y does not fit the spacing of the labels seen so far. "
                "Correct it, or call fit on the whole series."
            )
            try:
                calendar, positions = infer_calendar(index)
            except ValueError:
                raise refusal from None
            if not np.array_equal(positions[known] - positions[known[0]], self.positions):
                raise refusal
        check_limit("The length of y, gaps included,", positions[-1] + 1, MAX_LENGTH)
        values = np.full(positions[-1] + 1, np.nan)
        exog = np.full((len(values), len(self.columns)), np.nan)
        values[positions[known]] = self.values[self.positions]
        exog[positions[known]] = self.exog[self.positions]
        moved = replace(self, calendar=calendar, values=values, exog=exog)
        places = positions[index.get_indexer(y.index)]
        return moved._written(index.rename(self.index.name), positions, places, y, X)

    def _written(
        self, index: pd.Index, positions: Integers, places: Integers, y: pd.Series, X: Any
    ) -> Self:
        """Return a history on these labels, with y and X written at the steps in `places`."""
        size = int(positions[-1]) + 1
        check_limit("The length of y, gaps included,", size, MAX_LENGTH)
        values, exog = np.full(size, np.nan), np.full((size, len(self.columns)), np.nan)
        values[: len(self)], exog[: len(self)] = self.values, self.exog
        given = y.to_numpy(dtype=float)
        values[places] = np.where(np.isnan(given), values[places], given)
        if self.columns:
            rows = self._rows_of(X, y.index)
            exog[places] = np.where(np.isnan(rows), exog[places], rows)
            needed = np.isnan(exog[places]) & ~np.isnan(values[places, None])
            self._refuse_missing(needed, y.index, "wherever y has a value")
        return replace(self, index=index, positions=positions, values=values, exog=exog)

    def _rows_of(self, X: pd.DataFrame | None, labels: pd.Index) -> Floats:
        if X is None:
            return np.full((len(labels), len(self.columns)), np.nan)
        absent = [column for column in self.columns if column not in X.columns]
        if absent:
            raise ValueError(f"X lacks the column {absent[0]!r}, which the model was fitted with.")
        return X[list(self.columns)].reindex(labels).to_numpy(dtype=float, copy=True)

    def _refuse_missing(self, missing: Any, labels: pd.Index, where: str) -> None:
        if missing.any():
            row, column = np.argwhere(missing)[0]
            raise ValueError(
                f"X is missing for column {self.columns[column]!r} at {labels[row]}. The model "
                f"was fitted with X, and needs it {where}."
            )

    def exog_at(self, X: pd.DataFrame | None, places: Integers, labels: pd.Index) -> Floats:
        """Return the regressors at these steps: past ones as seen, future ones from X."""
        if not self.columns:
            return np.empty((len(places), 0))
        rows, past = self._rows_of(X, labels), places < len(self)
        rows[past] = np.where(
            np.isnan(self.exog[places[past]]), rows[past], self.exog[places[past]]
        )
        if (
            self.calendar.kind == "trading"
            and X is not None
            and not labels[~past].isin(X.index).all()
        ):
            # A forecast label is a holiday, so X's own rows say which day each step is.
            coming = self._rows_of(X, X.index[self.comparable(X.index, "X") > self.index[-1]])
            steps = places[~past] - len(self)
            if len(coming) == len(steps) or len(coming) > steps[-1]:
                rows[~past] = coming if len(coming) == len(steps) else coming[steps]
        self._refuse_missing(np.isnan(rows), labels, "for every label that it forecasts")
        return rows

    def comparable(self, labels: pd.Index, name: str) -> pd.Index:
        """Return labels in the history's own time zone and unit, or refuse their type."""
        own = self.index
        if labels.dtype == own.dtype or (labels.dtype.kind in "iu" and own.dtype.kind in "iu"):
            return labels
        zones = {getattr(index, "tz", None) is None for index in (labels, own)}
        if labels.dtype.kind == own.dtype.kind != "O" and len(zones) == 1:
            converted = labels.astype(own.dtype)
            if (converted == labels).all():
                return converted
        raise ValueError(
            f"The labels of {name} have dtype {labels.dtype}, but the model was fitted on labels "
            f"of dtype {own.dtype}. Convert them."
        )

    def places_of(self, labels: pd.Index) -> Integers:
        """Return the step of each sorted label of an absolute forecasting horizon."""
        labels = self.comparable(labels, "fh")
        rows = self.index.searchsorted(labels, side="right") - 1
        places = np.where(rows < 0, OFF_GRID, self.positions[rows])
        unknown = (rows >= 0) & np.asarray(self.index[rows] != labels)
        for row in np.unique(rows[unknown]):
            group = unknown & (rows == row)
            steps = self.calendar.steps_to(self.index[row : row + 1], labels[group])
            room = np.diff(self.positions[row : row + 2], append=-OFF_GRID // 2)[0]
            places[group] = np.where((steps > 0) & (steps < room), places[group] + steps, OFF_GRID)
        if places.min() < 0:
            raise ValueError(
                f"fh holds {labels[places.argmin()]}, which is not a step of the series that "
                f"starts at {self.index[0]}."
            )
        return places

    def labels_at(self, places: Integers) -> pd.Index:
        """Return the label of each sorted step, past or future."""
        if places[0] >= len(self):
            return self.calendar.labels(self.index[-1:], places - len(self) + 1)
        rows = np.searchsorted(self.positions, places, side="right") - 1
        beyond = places - self.positions[rows]
        pieces = [self.index[rows[beyond == 0]]]
        for row in np.unique(rows[beyond > 0]):
            steps = beyond[(rows == row) & (beyond > 0)]
            pieces.append(self.calendar.labels(self.index[row : row + 1], steps))
        return pieces[0].append(pieces[1:]).sort_values() if len(pieces) > 1 else pieces[0]

    def cutoff(self) -> pd.Index:
        """Return the last label as sktime wants it: an index that knows its frequency."""
        last = self.index[-1:]
        if isinstance(last, pd.DatetimeIndex) and (freq := self.calendar.freq) is not None:
            return last if last.freq == freq else pd.DatetimeIndex(last, freq=freq)
        return last

    def regular_index(self) -> pd.Index:
        """Return an index of all steps that any sktime forecaster can extend."""
        labels, freq = self.labels_at(np.arange(len(self))), self.calendar.freq
        if isinstance(labels, pd.PeriodIndex) and self.calendar.step == labels.freq.n:
            return labels
        if isinstance(labels, pd.DatetimeIndex) and freq is not None:
            regular = pd.date_range(labels[0], periods=len(labels), freq=freq, unit=labels.unit)
            if regular.equals(labels):
                return regular
        return pd.RangeIndex(len(self))

    def head(self, rows: int | np.integer[Any]) -> Self:
        """Return the history as it was after this many labels."""
        size = self.positions[rows - 1] + 1
        return replace(
            self,
            index=self.index[:rows],
            positions=self.positions[:rows],
            values=self.values[:size],
            exog=self.exog[:size],
        )

    def to_plain(self) -> dict[str, Any]:
        """Describe the history in built-in, numpy and pandas types."""
        return {
            "calendar": (self.calendar.kind, self.calendar.step),
            "index": self.index,
            "positions": self.positions if len(self.positions) < len(self) else None,
            "values": self.values,
            "exog": self.exog,
            "columns": self.columns,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """Rebuild a history from `to_plain`."""
        positions = plain["positions"]
        positions = np.arange(len(plain["values"])) if positions is None else positions
        arrays = plain["values"], plain["exog"]
        return cls(
            Calendar(*plain["calendar"]), plain["index"], positions, *arrays, plain["columns"]
        )
