"""A series and its regressors, laid out on a grid of steps."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import TIME_UNITS, Covariates
from sktime_tvfi._index.calendars import Weeks
from sktime_tvfi._index.regressors import PAST_ONLY_HINT, Regressors
from sktime_tvfi._index.timeline import Timeline


@dataclass(frozen=True, eq=False)
class History:
    """Everything seen so far. Changes return a new history, so a refused one loses nothing."""

    timeline: Timeline
    values: Floats  # an entry for each step; NaN where missing
    exog: Floats  # a row for each step, a column for each regressor
    regressors: Regressors
    # The clock of the first steps, kept so that an update need not read it again.
    known_clock: Floats = field(default_factory=lambda: np.empty((0, TIME_UNITS)))
    realized: Floats | None = None  # a realized variance for each step, if the model reads one

    @classmethod
    def of(
        cls, y: pd.Series, X: pd.DataFrame | None = None, realized: Hashable | None = None
    ) -> Self:
        """Lay out checked data.

        Parameters
        ----------
        y : pd.Series of (rows,)
            Floats on a sorted, unique index, which may skip steps.
        X : pd.DataFrame of (any rows, regressors), optional
            It is matched to y by label.
        realized : hashable, optional
            The column of X that holds a realized variance.
        """
        timeline = Timeline.of(y.index)
        regressors = Regressors.of(X, y.index, realized)
        values = np.full(len(timeline), np.nan)
        exog = np.full((len(timeline), len(regressors.columns)), np.nan)
        measures = None if realized is None else values.copy()
        history = cls(timeline, values, exog, regressors, realized=measures)
        history._write(timeline.positions, y, *history._read(X, y.index))
        return history._write_skipped(X, 0)

    def _read(self, X: pd.DataFrame | None, labels: pd.Index) -> tuple[Floats, Floats | None]:
        """Return the regressors at these labels, and any realized variance."""
        rows = self.regressors.rows(X, labels)
        if self.realized is None:
            return rows, None
        return rows, self.regressors.measures(X, labels)

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The name of each column of `exog`."""
        return self.regressors.columns

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def observed(self) -> Integers:
        """The steps that have a value, from the first that also has every regressor."""
        return np.flatnonzero(~np.isnan(self.values) & ~np.isnan(self.exog).any(axis=1))

    @property
    def start(self) -> int:
        """The first observed step. The filter's time starts here."""
        if not len(self.observed):
            return 0
        return int(self.observed[0])

    @cached_property
    def covariates(self) -> Covariates:
        """The regressors and the clock."""
        timeline = self.timeline
        clock = np.zeros((len(self), TIME_UNITS))
        clock[: len(self.known_clock)] = self.known_clock
        rows = slice(timeline.positions.searchsorted(len(self.known_clock)), None)
        places = timeline.positions[rows]
        clock[places] = timeline.clock_at(places, timeline.index[rows])
        skipped = timeline.skipped(len(self.known_clock))
        if len(skipped):
            clock[skipped] = timeline.clock_at(skipped, timeline.labels_at(skipped))
        return Covariates(self.exog, clock, self.realized)

    def arrays(self, size: int | None = None, first: int = 0) -> tuple[Floats, Covariates]:
        """Return y and its covariates, from the first to the last value in these steps.

        Parameters
        ----------
        size : int, optional
            The step after the last that counts; by default, all count.
        first : int
            The first step that counts.
        """
        if size is None:
            size = len(self)
        low, high = np.searchsorted(self.observed, [first, size])
        steps = slice(0)
        if high > low:
            steps = slice(self.observed[low], self.observed[high - 1] + 1)
        return self.values[steps], self.covariates[steps]

    def merged(self, y: pd.Series, X: pd.DataFrame | None) -> Self:
        """Take in new rows and revised ones. NaN never erases a known value."""
        history = self._merged(y, *self._read(X, y.index))
        # The steps skipped since the label before y's first are new too.
        timeline = history.timeline
        before = timeline.index.searchsorted(timeline.comparable(y.index[:1], "y")[0]) - 1
        return history._write_skipped(X, int(timeline.positions[max(before, 0)]))

    def _merged(self, y: pd.Series, rows: Floats, measures: Floats | None) -> Self:
        timeline, places, moved = self.timeline.merged(self.timeline.comparable(y.index, "y"))

        def on_new_steps(old: Floats) -> Floats:
            new = np.full((len(timeline), *old.shape[1:]), np.nan)
            if moved is None:
                new[: len(self)] = old
            else:
                # A skipped step goes with the label before it, if the room after that is the same.
                rooms = np.diff(self.timeline.positions, append=len(self))
                is_same = np.repeat(rooms == np.diff(moved, append=moved[-1] + 1), rooms)
                steps = np.arange(len(self)) + np.repeat(moved - self.timeline.positions, rooms)
                new[steps[is_same]] = old[is_same]
                new[moved] = old[self.timeline.positions]
            return new

        clock = self.covariates.clock
        history = replace(
            self,
            timeline=timeline,
            values=on_new_steps(self.values),
            exog=on_new_steps(self.exog),
            known_clock=clock if moved is None else clock[:0],  # to be read again
            realized=None if self.realized is None else on_new_steps(self.realized),
        )
        return history._write(places, y, rows, measures)

    def _write(self, places: Integers, y: pd.Series, rows: Floats, measures: Floats | None) -> Self:
        """Write y and its regressors at these steps of a history that is still being made."""
        given = y.to_numpy(dtype=float)
        _overwrite(self.values, places, given)
        _overwrite(self.realized, places, measures)
        if self.columns:
            _overwrite(self.exog, places, rows)
            # A lagged regressor starts with NaN, so the rows before the first whole one wait.
            needed = ~np.isnan(self.values) & (np.arange(len(self)) >= self.start)
            missing = (np.isnan(self.exog) & needed[:, None])[self.timeline.positions]
            self._refuse_missing(missing, self.timeline.index, "wherever y has a value.")
        return self

    def _write_skipped(self, X: pd.DataFrame | None, first: int) -> Self:
        """Write X at the steps that y skips, from this one on. A late effect depends on them."""
        if X is None or not self.regressors.names:
            return self
        places = self.timeline.skipped(first)
        if len(places):
            labels = self.timeline.labels_at(places)
            rows, measures = self._read(self.regressors.without_new_categories(X), labels)
            _overwrite(self.exog, places, rows)
            _overwrite(self.realized, places, measures)
        return self

    def _refuse_missing(self, missing: Booleans, labels: pd.Index, where: str) -> None:
        if missing.any():
            row, column = np.argwhere(missing)[0]
            name = self.regressors.sources[column]
            raise ValueError(
                f"X is missing for column {name!r} at {labels[row]}. The model was fitted with X, "
                f"and needs it {where}"
            )

    def known_at(
        self, X: pd.DataFrame | None, places: Integers, labels: pd.Index, past_only: tuple[int, ...]
    ) -> Covariates:
        """Return the covariates of these steps: from X, or else as seen, or else NaN.

        Parameters
        ----------
        X : pd.DataFrame or None
            Regressors on any labels.
        places : (steps,) array
            The steps, counted from the first label.
        labels : pd.Index of (steps,)
            Their labels.
        past_only : tuple of int
            The columns of `exog` that are never read from X.
        """
        rows = self.regressors.rows(X, labels, unread=past_only)
        past = places < len(self)
        rows[past] = np.where(np.isnan(rows[past]), self.exog[places[past]], rows[past])
        return Covariates(rows, self.timeline.clock_at(places, labels))

    def covariates_at(
        self, X: pd.DataFrame | None, places: Integers, labels: pd.Index, past_only: tuple[int, ...]
    ) -> Covariates:
        """Do the same for steps that are forecast, which need every other regressor."""
        covariates = self.known_at(X, places, labels, past_only)
        missing = np.isnan(covariates.exog)
        missing[:, past_only] = False
        self._refuse_missing(missing, labels, f"for every step that it forecasts. {PAST_ONLY_HINT}")
        return covariates

    def covariates_ahead(
        self, sizes: Integers, horizons: Integers, past_only: tuple[int, ...], *, dated: bool
    ) -> Covariates:
        """Return, by horizon and origin, the covariates as they looked from each training size.

        Parameters
        ----------
        sizes : (origins,) array
            The steps that each origin has seen.
        horizons : (horizons,) array
            Steps past the origin. One of 0 or less lies in the past.
        past_only : tuple of int
            The columns of `exog` that are NaN past the origin.
        dated : bool
            Whether the model reads dates.
        """
        timeline = self.timeline
        calendar = timeline.calendar
        places = sizes + horizons[:, None] - 1
        ahead = self.covariates[places]
        irregular = calendar.has_holidays or isinstance(calendar, Weeks) or len(timeline.strays) > 0
        # A season must not know of holidays to come, unless the labels of X tell of them.
        told_by_x = calendar.has_holidays and len(self.columns) > len(past_only)
        if dated and irregular and not told_by_x:
            for origin, size in enumerate(sizes):
                known = timeline.head(int(timeline.positions.searchsorted(size)))
                expected_labels = known.labels_at(places[:, origin])
                ahead.clock[:, origin] = timeline.clock_at(places[:, origin], expected_labels)
        for column in past_only:
            ahead.exog[horizons > 0, :, column] = np.nan
        return ahead

    def caught_up(self, later: "History", label: Hashable) -> Self:
        """Take in what a later history holds past the end of this one, up to a label."""
        index = later.timeline.index
        first = index.searchsorted(self.timeline.index[-1], side="right")
        stop = index.searchsorted(label, side="right")
        if first >= stop:
            return self
        labels = index[first:stop]
        places = later.timeline.positions[first:stop]
        y = pd.Series(later.values[places], labels)
        known = later.covariates[places]
        history = self._merged(y, known.exog, known.realized)
        skipped = history.timeline.skipped(len(self))
        between = later.covariates[skipped + places[-1] + 1 - len(history)]
        _overwrite(history.exog, skipped, between.exog)
        _overwrite(history.realized, skipped, between.realized)
        return history

    def rewound(self, label: Hashable, *, keep_it: bool) -> Self:
        """Return the history as it was at a label, or just before. The first value stays."""
        timeline = self.timeline
        rows = timeline.index.searchsorted(label, side="right" if keep_it else "left")
        rows_to_first_value = int(timeline.positions.searchsorted(self.start)) + 1
        timeline = timeline.head(max(rows, rows_to_first_value))
        size = len(timeline)
        return replace(
            self,
            timeline=timeline,
            values=self.values[:size],
            exog=self.exog[:size],
            known_clock=self.known_clock[:size],
            realized=self.covariates[:size].realized,
        )


def _overwrite(known: Floats | None, places: Integers, given: Floats | None) -> None:
    """Write values at these steps. NaN never erases a known one."""
    if known is not None and given is not None:
        known[places] = np.where(np.isnan(given), known[places], given)
