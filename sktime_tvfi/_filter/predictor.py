"""What a forecaster needs of a model, whether that is one or an average of several."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sktime_tvfi._base.streams import Streams
from sktime_tvfi._base.types import Floats, Integers, Objects
from sktime_tvfi._covariates import Covariates, Cycle, Outlook
from sktime_tvfi._marginals import Marginals

ROWS_AT_ONCE = 1024  # of forecasts in sample; it bounds the memory that they take
_ONE_STEP_PATHS = 256  # one step is exact, or takes so many evenly spread quantiles


class States(NamedTuple):
    """A model's state at each of some origins."""

    times: Integers  # (origins,): how many steps each has taken
    vectors: Floats  # (origins, size of a state)
    # What gaps leave uncertain, as (origins, models) of `StateError` or None. None if nothing.
    errors: Objects | None = None

    def take(self, rows: Integers | slice) -> "States":
        errors = None if self.errors is None else self.errors[rows]
        return States(self.times[rows], self.vectors[rows], errors)

    def of_model(self, number: int, columns: slice) -> "States":
        """Return the states of one of several models, which lie in these columns."""
        errors = None if self.errors is None else self.errors[:, [number]]
        return States(self.times, self.vectors[:, columns], errors)


def side_by_side(times: Integers, parts: Sequence[States], *others: Floats) -> States:
    """Join the states of several models, and any other columns."""
    vectors = np.hstack([*(part.vectors for part in parts), *others])
    if all(part.errors is None for part in parts):
        return States(times, vectors)
    none = np.full((len(times), 1), None)
    errors = np.hstack([none if part.errors is None else part.errors for part in parts])
    return States(times, vectors, errors)


def steps_taken(start: States | None) -> int:
    """Return the time of the last of some states; 0 for none."""
    return 0 if start is None else int(start.times[-1])


class Predictor(Protocol):
    """An estimated model.

    `y` starts at its first observed value and has NaN where one is missing.
    """

    @property
    def is_gaussian(self) -> bool:
        """Whether forecasts are Normal at every horizon."""

    @property
    def is_flat(self) -> bool:
        """Whether the series had no variation to model."""

    @property
    def cycles(self) -> list[Cycle]:
        """Those of its seasons."""

    @property
    def reads_dates(self) -> bool:
        """Whether a season follows the labels' dates."""

    @property
    def aliased_columns(self) -> tuple[int, ...]:
        """The regressors whose coefficients could not be estimated."""

    @property
    def past_only(self) -> tuple[int, ...]:
        """The regressors that are known only up to the origin."""

    @property
    def reads_every_step(self) -> bool:
        """Whether a forecast also depends on the covariates of the steps before it."""

    @property
    def late_columns(self) -> tuple[int, ...]:
        """The regressors, known ahead, whose value at one step moves the law of later steps."""

    @property
    def fewest_paths(self) -> int:
        """How many paths `sample` needs, as it may rank each among the others."""

    @property
    def own_levels(self) -> int:
        """How many rows of levels `sample` takes for its own choices, before the innovations'."""

    def states(
        self, y: Floats, covariates: Covariates, times: Integers, start: States | None
    ) -> States:
        """Return the state after each sorted count of steps, resuming from `start` if given."""

    def forecast(
        self, states: States, outlook: Outlook, n_paths: int, seed: int
    ) -> list[Marginals]:
        """Return batches that count through the origins, for each of the sorted steps in turn."""

    def in_sample(
        self, y: Floats, covariates: Covariates, rows: Integers, given: Covariates
    ) -> Iterable[Marginals]:
        """Return the forecasts that these rows got a step before, had their X been as given."""

    def in_gaps(self, y: Floats, covariates: Covariates) -> Iterable[Marginals]:
        """Return the law of each missing value given all the others. Here y may start with NaN."""

    def sample(self, state: States, outlook: Outlook, levels: Floats, streams: Streams) -> Floats:
        """Return (steps, paths) draws whose innovations lie at these levels of their law.

        `levels` are (own_levels + horizon, paths).
        """

    def past_innovations(self, state: States, y: Floats, covariates: Covariates) -> Floats:
        """Return the standardised innovations of the model that drives the paths from a state."""

    def bounds_after(self, state: States) -> tuple[float, float]:
        """Return the least and the greatest value that a path from a state can take."""

    def started_earlier(self, steps: int) -> "Predictor":
        """Return the same model for a series whose first value now lies so many steps earlier."""

    def revised(self, old_y: Floats, y: Floats) -> "Predictor":
        """Return the model for a series whose values have been corrected, step for step."""


def independent_paths(
    model: Predictor, state: States, outlook: Outlook, n_paths: int, seed: int
) -> Floats:
    """Draw the (steps, paths) of one series alone."""
    streams = Streams(seed)
    count = max(n_paths, model.fewest_paths)
    levels = streams.levels(model.own_levels + int(outlook.steps[-1]), count)
    return model.sample(state, outlook, levels, streams)[:, :n_paths]


def one_step(
    model: Predictor,
    states: States,
    given: Covariates,
    past: tuple[Floats, Covariates],
    seed: int = 0,
) -> list[Marginals]:
    """Forecast the step after each of some states, whose covariates are as given."""
    outlook = Outlook(np.array([1]), given[None], *past, every_step=given[None])
    return model.forecast(states, outlook, _ONE_STEP_PATHS, seed)


def in_sample_from_states(
    model: Predictor, y: Floats, covariates: Covariates, rows: Integers, given: Covariates
) -> Iterator[Marginals]:
    """Do the work of `in_sample` through the state before each row."""
    states = None
    for first in range(0, len(rows), ROWS_AT_ONCE):
        part = slice(first, first + ROWS_AT_ONCE)
        states = model.states(y, covariates, rows[part], states)
        yield from one_step(model, states, given[part], (y, covariates))
