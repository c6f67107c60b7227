"""The labels of one series, and the step of each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sktime_tvfi._base.limits import MAX_LENGTH, check_limit
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._base.warnings import warn
from sktime_tvfi._index.calendars import Calendar
from sktime_tvfi._index.clock import SeasonalClock
from sktime_tvfi._index.misread import advice_on_misreading
from sktime_tvfi._index.spacing import Spacing, infer_spacing, lay_out, most_strays
from sktime_tvfi.exceptions import CalendarWarning


class Merged(NamedTuple):
    """A timeline with more labels."""

    timeline: "Timeline"
    places: Integers  # the steps of the labels given
    moved: Integers | None  # the new steps of the labels known before, if any may have changed


@dataclass(frozen=True, eq=False)
class Timeline:
    """Labels on a calendar. Steps count from the first label."""

    calendar: Calendar
    index: pd.Index  # the labels that were given
    positions: Integers  # the step of each
    strays: Integers  # the rows whose labels are not slots of the calendar
    step_zero: int = 0  # where the clock's steps start; labels before the first one move it

    @classmethod
    def of(cls, index: pd.Index, name: str = "y") -> Self:
        """Read the calendar of a sorted, unique index."""
        spacing = infer_spacing(index, name)
        return cls(spacing.calendar, index, spacing.positions, spacing.strays)

    def __len__(self) -> int:
        return int(self.positions[-1]) + 1

    @cached_property
    def seasonal_clock(self) -> SeasonalClock:
        first = self._anchor(0)
        return SeasonalClock(self.calendar, self.index[first : first + 1])

    def clock_at(self, places: Integers, labels: pd.Index) -> Floats:
        """Return the clock that seasons follow, at these steps with these labels.

        Parameters
        ----------
        places : (steps,) array
            The steps, counted from the first label.
        labels : pd.Index of (steps,)
            Their labels.
        """
        return self.seasonal_clock.read(labels, places - self.step_zero)

    def warn_if_sparse(self) -> None:
        """Warn if most of the steps have no label, or if misread dates leave false gaps."""
        advice = advice_on_misreading(self.index, "y")
        if advice is not None:
            warn(advice, CalendarWarning)
        elif len(self.index) < len(self) / 2:
            first, second = self.labels_at(np.array([len(self), len(self) + 1]))
            message = (
                f"The index of y was read as steps of {second - first}, of which "
                f"{1 - len(self.index) / len(self):.0%} are missing. If that is not what you mean, "
                "resample y to a regular frequency, or count its rows as consecutive with "
                "y.reset_index(drop=True)."
            )
            warn(message, CalendarWarning)

    def warn_if_newly_misread(self, earlier: "Timeline") -> None:
        """Warn if a new gap, as at the turn of a year, first shows labels to be misread dates."""
        if len(self) - len(self.index) <= len(earlier) - len(earlier.index):
            return
        advice = advice_on_misreading(self.index, "y")
        if advice is not None and advice_on_misreading(earlier.index, "y") is None:
            warn(advice, CalendarWarning)

    def comparable(self, labels: pd.Index, name: str) -> pd.Index:
        """Return labels in the timeline's own time zone and unit, or refuse their type."""
        own = self.index
        if labels.dtype == own.dtype or (labels.dtype.kind in "iu" and own.dtype.kind in "iu"):
            return labels
        both_or_neither_zoned = _has_zone(labels) == _has_zone(own)
        if labels.dtype.kind == own.dtype.kind != "O" and both_or_neither_zoned:
            converted = labels.astype(own.dtype)
            if (converted == labels).all():
                return converted
        raise ValueError(
            f"The index of {name} has dtype {labels.dtype}, but the model was fitted on an index "
            f"of dtype {own.dtype}. Convert it."
        )

    def _anchor(self, row: int) -> int:
        """Return the last row up to this one that is no stray, or else the first."""
        rows = np.arange(max(row - len(self.strays), 0), row + 1)
        if len(self.strays):
            rows = rows[~np.isin(rows, self.strays)]
        if len(rows):
            return int(rows[-1])
        return self._anchor(row + 1)

    def merged(self, labels: pd.Index) -> Merged:
        """Take in sorted labels, known or new."""
        known = self.index
        n_old = int(labels.searchsorted(known[-1], side="right"))
        rows = np.arange(len(known) - n_old, len(known))  # of the old labels, as a rule
        if n_old and not labels[:n_old].equals(known[-n_old:]):
            rows = known.get_indexer(labels[:n_old])
            if rows.min() < 0:
                return self._relaid(known.union(labels), labels)
        if n_old == len(labels):
            return Merged(self, self.positions[rows], None)

        # Only the new labels need laying out, from the last known one that is a slot.
        index = labels
        if n_old != len(known):
            index = known.append(labels[n_old:])
        anchor = self._anchor(len(known) - 1)
        tail = lay_out(self.calendar, index[anchor:])
        n_seen = len(known) - anchor
        if np.any(tail.strays >= n_seen):
            return self._relaid(index, labels)
        new_places = tail.positions[n_seen:] - tail.positions[n_seen - 1] + self.positions[-1]
        check_limit("The length of y, gaps included,", new_places[-1] + 1, MAX_LENGTH)

        positions = np.append(self.positions, new_places)
        longer = replace(self, index=index.rename(known.name), positions=positions)
        longer.__dict__["seasonal_clock"] = self.seasonal_clock  # the same, and slow to make anew
        return Merged(longer, np.append(self.positions[rows], new_places), None)

    def _relaid(self, index: pd.Index, labels: pd.Index) -> Merged:
        """Take in labels that fall before, between or off the known steps."""
        known = index.get_indexer(self.index)
        spacing = lay_out(self.calendar, index)
        if len(spacing.strays):
            spacing = self._despite_strays(index, known, spacing)
        check_limit("The length of y, gaps included,", spacing.positions[-1] + 1, MAX_LENGTH)
        positions = spacing.positions
        timeline = Timeline(
            calendar=spacing.calendar,
            index=index.rename(self.index.name),
            positions=positions,
            strays=spacing.strays,
            step_zero=self.step_zero + int(positions[known[0]]),
        )
        return Merged(timeline, positions[index.get_indexer(labels)], positions[known])

    def _despite_strays(self, index: pd.Index, known: Integers, from_first: Spacing) -> Spacing:
        """Lay out an index with strays, or refuse it. `known` holds the rows seen before.

        `from_first` is its layout with the very first label as a slot.
        """
        first = int(known[self._anchor(0)])
        kept = lay_out(self.calendar, index, first)
        if len(from_first.strays) < len(kept.strays) and first not in from_first.strays:
            kept = from_first
        new_strays = np.setdiff1d(kept.strays, known)
        dated = isinstance(index, pd.DatetimeIndex)
        tolerable = dated and len(kept.strays) <= most_strays(len(index))
        if not len(new_strays) or (tolerable and self.calendar.has_off_times):
            return kept
        # A short history can fit several calendars. Another will do if it moves no known value.
        try:
            other = infer_spacing(index)
        except ValueError:
            other = kept
        same_steps = np.array_equal(
            other.positions[known] - other.positions[known[0]], self.positions
        )
        if same_steps and len(other.strays) < len(kept.strays):
            return other
        if self.calendar.has_off_times:
            return kept
        label = index[new_strays[0]]
        problem = f"The row at {label} of y does not fit the spacing of the index seen so far"
        if not tolerable:
            raise ValueError(f"{problem}. Correct it, or call fit on the whole series.")
        warn(f"{problem}, so it counts as a step of its own.", CalendarWarning)
        return kept

    def _calendar_after(self, row: int) -> Calendar:
        if row == len(self.index) - 1:
            return self.calendar.lately(self.index)
        return self.calendar

    def _labels_after(self, row: int, steps: Integers) -> pd.Index:
        """Return the labels that lie these sorted steps after a row."""
        calendar = self._calendar_after(row)
        anchor = row if calendar.has_off_times else self._anchor(row)
        passed = 0  # the slots from the anchor to the row
        if anchor < row:
            passed = calendar.locate(self.index[anchor : row + 1]).numbers[-1]
        labels = calendar.labels(self.index[anchor : anchor + 1], steps + passed)
        return labels.rename(self.index.name)

    def steps_after(self, row: int, labels: pd.Index) -> Integers:
        """Count the steps from a row to sorted later labels; 0 for a label that is no step.

        Nobody knows which days between are holidays, so each slot counts. Where a calendar has
        off times, a label at one stands for the next slot.
        """
        calendar = self._calendar_after(row)
        anchor = min(self._anchor(row), row)
        slots = calendar.locate(self.index[anchor : row + 1].append(labels))
        steps = slots.numbers[-len(labels) :] - slots.numbers[row - anchor]
        exact = slots.exact[-len(labels) :]
        if calendar.has_off_times:
            return np.where(exact, steps, steps + 1)
        return np.where(exact, steps, 0)

    def places_of(self, labels: pd.Index) -> Integers:
        """Return the step of each sorted label of an absolute forecasting horizon."""
        labels = self.comparable(labels, "fh")
        rows = self.index.searchsorted(labels, side="right") - 1
        places = np.where(rows < 0, -1, self.positions[rows])
        unknown = (rows >= 0) & np.asarray(self.index[rows] != labels)
        for row in np.unique(rows[unknown]):
            group = unknown & (rows == row)
            found = places[group] + self.steps_after(row, labels[group])
            if row + 1 < len(self.index):
                found = np.minimum(found, self.positions[row + 1])
            places[group] = np.where(found > places[group], found, -1)
        if places.min() < 0:
            raise ValueError(
                f"fh holds {labels[places.argmin()]}, which is not a step of the series that "
                f"starts at {self.index[0]}."
            )
        return places

    def labels_at(self, places: Integers) -> pd.Index:
        """Return the label of each sorted step, past or future."""
        if places[0] >= len(self):
            return self._labels_after(len(self.index) - 1, places - len(self) + 1)
        rows = np.searchsorted(self.positions, places, side="right") - 1
        beyond = places - self.positions[rows]
        known = self.index[rows[beyond == 0]]
        unlabelled = np.flatnonzero(beyond > 0)
        if not len(unlabelled):
            return known
        return known.append(self._labels_beyond(rows[unlabelled], beyond[unlabelled])).sort_values()

    def _labels_beyond(self, rows: Integers, steps: Integers) -> list[pd.Index]:
        """Return the labels that lie so many steps after each of these sorted rows."""
        first, *later = np.unique(rows).tolist()
        from_first = self.positions[[first, *later]] - self.positions[first]
        are_past_gaps = len(later) > 0 and later[-1] < len(self.index) - 1
        # Unless holidays or strays lie between them, one count serves all the gaps.
        if are_past_gaps and self._labels_after(first, from_first[1:]).equals(self.index[later]):
            return [self._labels_after(first, self.positions[rows] + steps - self.positions[first])]
        gaps = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows)) + 1)
        return [self._labels_after(rows[gap[0]], steps[gap]) for gap in gaps]

    def skipped(self, first: int = 0) -> Integers:
        """Return the steps, from this one on, that have no label."""
        is_skipped = np.ones(max(len(self) - first, 0), dtype=bool)
        is_skipped[self.positions[self.positions.searchsorted(first) :] - first] = False
        return first + np.flatnonzero(is_skipped)

    def labels_from(self, given: pd.Index, places: Integers) -> pd.Index:
        """Label sorted steps, taking the future's holidays from the regressors' labels."""
        labels = self.labels_at(places)
        steps = places[places >= len(self)] - len(self)  # the first future one is 0
        if not self.calendar.has_holidays or not len(steps):
            return labels
        given = self.comparable(given, "X")
        coming = given[given > self.index[-1]]
        past = labels[: len(labels) - len(steps)]
        n_needed = steps[-1] + 1

        # X may cover nights and weekends too. A few rows at such times are true strays.
        is_slot = self.calendar.locate(self.index[-1:].append(coming)).exact[1:]
        if np.sum(is_slot) >= n_needed and np.sum(~is_slot) > most_strays(len(given)):
            coming = coming[is_slot]

        if len(coming) >= n_needed:  # X may have a row for every step
            spacing = lay_out(self.calendar, self.index[-1:].append(coming[:n_needed]))
            has_no_gaps = spacing.positions[-1] == n_needed
            if has_no_gaps or not labels.isin(given).all():
                return past.append(coming[steps]).rename(self.index.name)
        # Or it has rows for the wanted steps alone.
        if len(coming) == len(steps) and not labels[len(past) :].isin(given).all():
            return past.append(coming).rename(self.index.name)
        return labels

    def cutoff(self) -> pd.Index:
        """Return the last label as sktime wants it: an index that knows its frequency."""
        last = self.index[-1:]
        freq = self.calendar.freq
        if not isinstance(last, pd.DatetimeIndex) or freq is None or last.freq == freq:
            return last
        if freq.is_on_offset(last[0]):
            return pd.DatetimeIndex(last, freq=freq)
        return last

    def head(self, rows: int) -> Self:
        """Return the timeline as it was after this many labels."""
        strays = self.strays[self.strays < rows]
        if len(strays) == rows:  # some label has to anchor the rest
            strays = strays[:-1]
        return replace(
            self, index=self.index[:rows], positions=self.positions[:rows], strays=strays
        )


def _has_zone(index: pd.Index) -> bool:
    return getattr(index, "tz", None) is not None
