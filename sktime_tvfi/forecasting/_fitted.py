"""A model together with the history that it has filtered."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_tvfi._filter.model import Predictor, States
from sktime_tvfi._labels.history import History
from sktime_tvfi._limits import MAX_HORIZON, MAX_PATH_STEPS, check_limit
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._types import Floats, Integers


class Forecast(NamedTuple):
    """A distribution for each label, counting on through the batches."""

    batches: list[Marginals]
    labels: pd.Index
    steps: Integers  # from the cutoff

    def each(self, method: str, *arguments: float) -> Floats:
        """Return what a method of the batches gives for each label."""
        return np.concatenate(
            [
                getattr(batch, method)(*(np.full(len(batch), value) for value in arguments))
                for batch in self.batches
            ]
        )


@dataclass(frozen=True, eq=False)
class Fitted:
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
        y, exog = self.history.arrays()
        return self.model.states(y, exog, np.array([len(y)]), self.resume_from)

    def advanced(self, history: History) -> Self:
        """Take a later history, to be filtered from the origin unless the past has changed."""
        (y, exog), (old_y, old_exog) = history.arrays(), self.history.arrays()
        same_past = np.array_equal(y[: len(old_y)], old_y, equal_nan=True) and np.array_equal(
            exog[: len(old_y)], old_exog, equal_nan=True
        )
        return replace(self, history=history, resume_from=self.origin if same_past else None)

    @property
    def _end(self) -> int:
        """The step after the last observed value."""
        return self.history.start + int(self.origin.times[0])

    def locate(self, fh: ForecastingHorizon) -> tuple[Integers, pd.Index]:
        """Return the steps and the labels of a horizon."""
        history, values = self.history, fh.to_pandas()
        if not fh.is_relative:
            places, labels = history.places_of(values), values.rename(history.index.name)
        elif values.dtype.kind in "iu":
            places, labels = len(history) - 1 + values.to_numpy(dtype=np.int64), None
        else:
            labels = pd.Index(
                [history.index[-1] + span for span in values], name=history.index.name
            )
            places = history.places_of(labels)
        check_limit("The horizon fh", places[-1] + 1 - self._end, MAX_HORIZON)
        if places[0] < 0:
            raise ValueError(f"fh reaches back before the first label, {history.index[0]}.")
        return places, history.labels_at(places) if labels is None else labels

    def forecast(self, fh: ForecastingHorizon, X: pd.DataFrame | None, n_paths: int) -> Forecast:
        """Forecast ahead of the origin, and one step at a time before it."""
        places, labels = self.locate(fh)
        history, model, batches = self.history, self.model, []
        given = history.exog_at(X, places, labels)
        lead, ahead = np.searchsorted(places, [history.start, self._end])
        if ahead:
            y, exog = history.arrays()
        if lead:
            blank = model.states(y, exog, np.zeros(lead, dtype=np.int64), None)
            batches += model.forecast(blank, np.array([1]), given[None, :lead], n_paths, self.seed)
        if ahead > lead:
            rows, exog = places[lead:ahead] - history.start, exog.copy()
            exog[rows] = given[lead:ahead]
            batches.append(model.in_sample(y, exog, rows))
        if ahead < len(places):
            steps = places[ahead:] + 1 - self._end
            batches += model.forecast(self.origin, steps, given[ahead:, None], n_paths, self.seed)
        return Forecast(batches, labels, places + 1 - len(history))

    def sample(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, n_paths: int, seed: int
    ) -> pd.DataFrame:
        """Draw joint paths."""
        places, labels = self.locate(fh)
        steps = places + 1 - self._end
        if steps[0] < 1:
            raise ValueError(f"fh must lie after the last observation, but it holds {labels[0]}.")
        check_limit("n_paths times the horizon", n_paths * int(steps[-1]), MAX_PATH_STEPS)
        exog = self.history.exog_at(X, places, labels)[:, None]
        draws = self.model.sample(self.origin, steps, exog, n_paths, seed)
        return pd.DataFrame(draws, index=labels, columns=pd.RangeIndex(n_paths, name="path"))

    def on_labels(self, path: Floats, name: str) -> pd.Series:
        """Label a path from the first observed value, whose entry also stands for any before it."""
        history = self.history
        return pd.Series(
            path[(history.positions - history.start).clip(0)], history.index, name=name
        )

    def to_plain(self) -> dict[str, Any]:
        """Describe the fit without any class of this package. The origin can be recomputed."""
        return {
            "history": self.history.to_plain(),
            "model": self.model.to_plain(),
            "estimated_at": self.estimated_at,
            "seed": self.seed,
        }
