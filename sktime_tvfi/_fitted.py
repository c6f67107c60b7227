"""A model together with the history that it has filtered."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_tvfi._base.limits import MAX_HORIZON, MAX_PATH_STEPS, check_limit
from sktime_tvfi._base.streams import Streams
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._base.warnings import warn
from sktime_tvfi._covariates import Covariates, Outlook
from sktime_tvfi._filter.predictor import Predictor, States, independent_paths, one_step
from sktime_tvfi._index.history import History
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._seasonal.fourier import Season
from sktime_tvfi.exceptions import RegressorWarning


class Forecast(NamedTuple):
    """A distribution for each label, counting on through the batches."""

    batches: list[Marginals]
    labels: pd.Index
    steps: Integers  # from the cutoff

    def mean(self) -> Floats:
        return np.concatenate([batch.mean() for batch in self.batches])

    def var(self) -> Floats:
        return np.concatenate([batch.var() for batch in self.batches])

    def quantiles(self, levels: list[float]) -> Floats:
        """Return a row for each label and a column for each level."""
        by_level = []
        for level in levels:
            by_batch = [batch.ppf(np.full(len(batch), level)) for batch in self.batches]
            by_level.append(np.concatenate(by_batch))
        return np.column_stack(by_level)

    def shortfalls(self, levels: list[float]) -> Floats:
        """Return the mean of the tail beyond each of those quantiles."""
        by_level = []
        for level in levels:
            by_batch = []
            for batch in self.batches:
                by_batch.append(batch.shortfall(level, batch.ppf(np.full(len(batch), level))))
            by_level.append(np.concatenate(by_batch))
        return np.column_stack(by_level)


class Targets(NamedTuple):
    """What a horizon asks for. Labels at off times, such as nights, can share a step."""

    places: Integers  # sorted steps of the history
    labels: pd.Index


class PathRequest(NamedTuple):
    """The steps of paths that are wanted."""

    labels: pd.Index
    outlook: Outlook


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """All that a fitted forecaster knows. It is replaced, never changed."""

    history: History
    model: Predictor
    estimated_at: int  # the history's length at the last estimation
    seed: int
    resume_from: States | None = None  # an earlier state on this same history

    @cached_property
    def origin(self) -> States:
        """The state after the last observed value; trailing NaN lengthen the horizon instead.

        It waits to be needed, so that collecting a panel from workers filters nothing.
        """
        y, covariates = self.history.arrays()
        return self.model.states(y, covariates, np.array([len(y)]), self.resume_from)

    def advanced(self, history: History) -> Self:
        """Take a later history, to be filtered from the origin unless the past has changed."""
        # A model counts time from the first value, and `estimated_at` from the first label.
        earlier_labels = history.timeline.step_zero - self.history.timeline.step_zero
        if earlier_labels == 0 and _continues(history, self.history):
            return replace(self, history=history, resume_from=self.origin)
        earlier_values = earlier_labels + self.history.start - history.start
        model = self.model
        if earlier_values:
            model = model.started_earlier(earlier_values)
        old_y, _ = self.history.arrays()
        if earlier_values >= 0:
            old_y = np.append(np.full(earlier_values, np.nan), old_y)
            model = model.revised(old_y, history.arrays()[0])
        return type(self)(history, model, self.estimated_at + earlier_labels, self.seed)

    @property
    def _end(self) -> int:
        """The step after the last observed value."""
        return self.history.start + int(self.origin.times[0])

    def locate(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> Targets:
        """Return the steps and the labels of a horizon."""
        timeline = self.history.timeline
        values = fh.to_pandas()
        in_steps = fh.is_relative and values.dtype.kind in "iu"
        if in_steps:
            places = len(timeline) - 1 + values.to_numpy(dtype=np.int64)
        else:
            labels = values
            if fh.is_relative:  # spans of time
                last = timeline.index[-1]
                labels = pd.Index([last + span for span in values])
            places = timeline.places_of(labels)
        check_limit("The horizon fh", places[-1] + 1 - self._end, MAX_HORIZON)
        if places[0] < 0:
            raise ValueError(f"fh reaches back before the start of y, {timeline.index[0]}.")
        if not in_steps:
            return Targets(places, labels.rename(timeline.index.name))
        return Targets(places, self._labels_at(places, X))

    def _labels_at(self, places: Integers, X: pd.DataFrame | None) -> pd.Index:
        """Label steps. Regressors that are known ahead tell of the holidays to come."""
        if X is not None and len(self.history.columns) > len(self.model.past_only):
            return self.history.timeline.labels_from(X.index, places)
        return self.history.timeline.labels_at(places)

    def forecast(self, fh: ForecastingHorizon, X: pd.DataFrame | None, n_paths: int) -> Forecast:
        """Forecast ahead of the origin, and one step at a time before it."""
        targets = self.locate(fh, X)
        batches = list(self._batches(targets, X, n_paths))
        return Forecast(batches, targets.labels, targets.places + 1 - len(self.history))

    def _batches(
        self, targets: Targets, X: pd.DataFrame | None, n_paths: int
    ) -> Iterator[Marginals]:
        """Yield the distributions before the first value, in sample, and then ahead."""
        history = self.history
        model = self.model
        places = targets.places
        given = history.covariates_at(X, places, targets.labels, model.past_only)
        n_before_start, n_before_end = np.searchsorted(places, [history.start, self._end])
        y, covariates = history.arrays()
        if n_before_start:
            # With no value seen, each is a one-step forecast from the first state.
            no_steps = np.zeros(n_before_start, dtype=np.int64)
            first_states = model.states(y, covariates, no_steps, None)
            before = given[:n_before_start].not_knowing(model.past_only)
            yield from one_step(model, first_states, before, (y, covariates), self.seed)
        if n_before_end > n_before_start:
            in_sample = slice(n_before_start, n_before_end)
            yield from self._in_sample(places[in_sample] - history.start, given[in_sample])
        if n_before_end < len(places):
            outlook = self._outlook(places[n_before_end:], given[n_before_end:], X)
            yield from model.forecast(self.origin, outlook, n_paths, self.seed)

    def _in_sample(self, rows: Integers, given: Covariates) -> Iterator[Marginals]:
        """Yield the forecasts that these rows got a step before, had their X been as given."""
        y, covariates = self.history.arrays()
        # A label at an off time may share its step with a value, whose covariates must stay.
        gaps = np.isnan(y[rows])
        filled = covariates.with_rows(rows[gaps], given[gaps])
        yield from self.model.in_sample(y, filled, rows, given.not_knowing(self.model.past_only))

    def _outlook(self, places: Integers, given: Covariates, X: pd.DataFrame | None) -> Outlook:
        """Return what is known of these steps after the origin, and of those between them."""
        history = self.history
        steps = places + 1 - self._end
        every_step = None
        if self.model.reads_every_step:
            all_places = np.arange(self._end, places[-1] + 1)
            labels = self._labels_at(all_places, X)
            between = history.known_at(X, all_places, labels, self.model.past_only)
            every_step = between.with_rows(steps - 1, given)[:, None]
            self._warn_of_skipped_rows(every_step[:, 0], labels)
        return Outlook(steps, given[:, None], *history.arrays(), every_step)

    def _warn_of_skipped_rows(self, ahead: Covariates, labels: pd.Index) -> None:
        """Warn if X lacks future rows that a later step of the forecast depends on."""
        columns = self.model.late_columns
        first = len(self.history) - self._end  # the steps before are past, and may be missing
        missing = np.argwhere(np.isnan(ahead.exog[first:, columns]))
        if len(missing):
            row, column = missing[0]
            message = (
                f"X lacks the column {self.history.regressors.sources[columns[column]]!r} at "
                f"{labels[first + row]}, which is not in fh but acts on later steps. The forecast "
                "takes a usual value for it. Give X for every step up to the end of fh; in "
                "evaluate(), use an fh with no gaps."
            )
            warn(message, RegressorWarning)

    def path_request(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, n_paths: int
    ) -> PathRequest:
        """Check a request for paths, and read its regressors."""
        places, labels = self.locate(fh, X)
        steps = places + 1 - self._end
        if steps[0] < 1:
            raise ValueError(f"fh must lie after the last observation, but it holds {labels[0]}.")
        check_limit("n_paths times the horizon", n_paths * int(steps[-1]), MAX_PATH_STEPS)
        given = self.history.covariates_at(X, places, labels, self.model.past_only)
        return PathRequest(labels, self._outlook(places, given, X))

    def labels_up_to(self, request: PathRequest) -> pd.Index:
        """Label every step from the origin to the last of a request."""
        steps = request.outlook.steps
        every_step = np.arange(1, steps[-1] + 1)
        if np.array_equal(steps, every_step):
            return request.labels
        return self.history.timeline.labels_at(self._end - 1 + every_step)

    def sample(self, request: PathRequest, n_paths: int, seed: int) -> Floats:
        """Draw (steps, paths)."""
        return independent_paths(self.model, self.origin, request.outlook, n_paths, seed)

    def sample_at(self, request: PathRequest, levels: Floats, seed: int) -> Floats:
        """Do the same with innovations at these (horizon, paths) levels of their distribution."""
        streams = Streams(seed)
        if self.model.own_levels:
            levels = np.vstack([streams.levels(self.model.own_levels, levels.shape[1]), levels])
        return self.model.sample(self.origin, request.outlook, levels, streams)

    @cached_property
    def past_innovations(self) -> tuple[pd.Index, Floats]:
        """The labels, and the standardised innovation at each; NaN where there is none."""
        y, covariates = self.history.arrays()
        by_step = np.full(len(self.history), np.nan)
        steps = slice(self.history.start, self._end)
        if not self.model.is_flat:
            by_step[steps] = self.model.past_innovations(self.origin, y, covariates)
        return self.history.timeline.index, by_step[self.history.timeline.positions]

    def filled(self, X: pd.DataFrame | None, levels: list[float]) -> pd.DataFrame:
        """Return each missing value's mean and quantiles, given all the others."""
        history = self.history
        places = np.flatnonzero(np.isnan(history.values))
        table = np.full((len(places), 1 + len(levels)), np.nan)
        if not len(places):
            return pd.DataFrame(table, history.timeline.index[:0])
        labels = history.timeline.labels_at(places)
        given = history.known_at(X, places, labels, ())
        covariates = history.covariates.with_rows(places, given)

        # Values whose regressors had not begun are hidden, as they are from the fit.
        y = np.where(np.arange(len(history)) < history.start, np.nan, history.values)
        model = self.model.started_earlier(history.start) if history.start else self.model
        rows = []
        with np.errstate(invalid="ignore"):
            for batch in model.in_gaps(y, covariates):
                law = Forecast([batch], labels, places)
                rows.append(np.column_stack([law.mean(), law.quantiles(levels)]))
        table = np.vstack(rows)[np.isnan(history.values)[np.isnan(y)]]
        unknown = np.isnan(table).any(axis=1)
        table[unknown] = np.nan
        if unknown.any() and history.columns:
            message = (
                f"X is missing at {unknown.sum()} of the gaps, the first at {labels[unknown][0]}, "
                "so their rows are NaN. Give it there with fill_gaps(X=...)."
            )
            warn(message, RegressorWarning)
        return pd.DataFrame(table, labels)

    def seen(self) -> pd.Series:
        """Return y on the labels that were given."""
        timeline = self.history.timeline
        return pd.Series(self.history.values[timeline.positions], timeline.index)

    def knows(self, y: pd.Series) -> bool:
        """Say whether y has values, and all of them have been seen."""
        y = y.dropna()
        labels = self.history.timeline.comparable(y.index, "y")
        return len(y) > 0 and np.array_equal(self.seen().reindex(labels), y)

    def residuals(self, y: pd.Series, X: pd.DataFrame | None, n_paths: int) -> pd.Series:
        """Return y less its forecast; NaN where y is missing or its regressors had not begun."""
        history = self.history
        means = np.full(len(y), np.nan)
        wanted = y.notna().to_numpy(copy=True)
        if history.columns:
            wanted &= y.index >= history.timeline.labels_at(history.observed[:1])[0]
        if wanted.any():
            fh = ForecastingHorizon(y.index[wanted], is_relative=False)
            # Each batch is dropped once read: all of Auto's would take kilobytes for each value.
            batches = self._batches(self.locate(fh, X), X, n_paths)
            means[wanted] = np.concatenate([batch.mean() for batch in batches])
        return y - means

    def seasonal_paths(self, season: Season) -> dict[str, pd.Series]:
        """Label a season's share of the mean, around zero, and its factor on the spread."""
        at = season.at(self.history.covariates[self.history.start :])
        return {
            "seasonal_mean": self.on_labels(at.mean - season.centre, "seasonal_mean"),
            "seasonal_spread": self.on_labels(at.spread, "seasonal_spread"),
        }

    def on_labels(self, path: Floats, name: str) -> pd.Series:
        """Label a path from the first observed value, whose entry also stands for any before it."""
        timeline = self.history.timeline
        steps = (timeline.positions - self.history.start).clip(0)
        return pd.Series(path[steps], timeline.index, name=name)


def _continues(later: History, earlier: History) -> bool:
    """Say whether a history starts with all the values and covariates of another, bit for bit."""
    y, covariates = later.arrays()
    old_y, old_covariates = earlier.arrays()
    return (
        _starts_with(y, old_y)
        and _starts_with(covariates.exog, old_covariates.exog)
        and _starts_with(covariates.clock, old_covariates.clock)
        and _starts_with(covariates.realized, old_covariates.realized)
    )


def _starts_with(array: Floats | None, start: Floats | None) -> bool:
    if array is None or start is None:
        return array is start
    return array[: len(start)].tobytes() == start.tobytes()
