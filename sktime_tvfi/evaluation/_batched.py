"""A backtest of this package's forecasters: one pass of the filter, many origins at a time."""

import copy
from functools import partial

import numpy as np

from sktime_tvfi._base import arguments
from sktime_tvfi._base.limits import MAX_PATH_STEPS, check_limit
from sktime_tvfi._base.streams import Streams
from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import Covariates, Outlook
from sktime_tvfi._filter.innovations import BalancedShocks
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.predictor import States, independent_paths
from sktime_tvfi._index.history import History
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._marginals.curves import QuantileCurves
from sktime_tvfi._marginals.mixtures import Mixtures
from sktime_tvfi._marginals.shocks import NORMAL
from sktime_tvfi.evaluation._scored import Cells, Request, Scored
from sktime_tvfi.evaluation._scoring import batch_score, needs_only_the_mean
from sktime_tvfi.evaluation._windows import Windows
from sktime_tvfi.forecasting._base import LongMemoryForecaster

# Origins are forecast in batches of about this many simulated values, to stay in the CPU's cache.
_BATCH_VALUES = 2**18
_VALUES_OF_A_NORMAL = 64  # what a forecast in closed form counts for, with its work arrays
# The origins whose sums share their innovations. If all did, the error of a simulated quantile
# would be the same at each, and would bias the count of breaches.
_ORIGINS_PER_DRAW = 32


class BatchedRun:
    """A forecaster, estimated on the first of some training windows."""

    def __init__(
        self, forecaster: LongMemoryForecaster, history: History, windows: Windows, request: Request
    ) -> None:
        self.history = history
        self.request = request
        self.n_paths = forecaster.n_paths
        first, self.stops = windows
        procedure = forecaster._checked_procedure()
        procedure.check_size(int(self.stops[-1]) - first, len(history.columns))
        self.model = procedure.estimate(history, int(self.stops[0]), first)
        # Every block draws from its own copy of a generator, as a clone in evaluate() would.
        self.seed = arguments.seed_from(copy.deepcopy(forecaster.random_state))
        # The first observed step, and the step after each window's last observed value.
        start = history.observed[np.searchsorted(history.observed, first)]
        self.ends = history.observed[np.searchsorted(history.observed, self.stops) - 1] + 1
        self.y, self.covariates = history.arrays(int(self.stops[-1]), first)
        self.states = self.model.states(self.y, self.covariates, self.ends - start, None)

    def score(self, wanted: Booleans, result: Scored) -> None:
        """Fill in the result at the wanted origins."""
        horizons = self.request.horizons
        if self.request.cumulative:
            values = self.n_paths * int(horizons[-1])
            check_limit("n_paths times the horizon", values, MAX_PATH_STEPS)
            batch_size = int(np.clip(_BATCH_VALUES // values, 1, _ORIGINS_PER_DRAW))
        else:
            per_origin = _VALUES_OF_A_NORMAL if self.model.is_gaussian else self.n_paths
            batch_size = max(1, _BATCH_VALUES // (len(horizons) * per_origin))
        # Missing values just before an origin lengthen its horizons.
        gaps = np.where(wanted, self.stops - self.ends, -1)
        for gap in np.unique(gaps[gaps >= 0]):
            origins = np.flatnonzero(gaps == gap)
            for rows in np.split(origins, range(batch_size, len(origins), batch_size)):
                if self.request.cumulative:
                    self._score_sums(rows, result)
                else:
                    self._score_steps(rows, horizons, result)

    def _outlook(self, rows: Integers, horizons: Integers) -> Outlook:
        """Return what was known at origins that follow equally many missing values."""
        model = self.model
        stops = self.stops[rows]
        gap = int(stops[0] - self.ends[rows[0]])
        known = partial(
            self.history.covariates_ahead, stops, past_only=model.past_only, dated=model.reads_dates
        )
        ahead = known(horizons)
        # X may be absent where y is. Such a forecast goes unscored.
        ahead = Covariates(np.nan_to_num(ahead.exog), ahead.clock)
        every_step = None
        if model.reads_every_step:
            every_step = known(np.arange(1 - gap, horizons[-1] + 1))
        return Outlook(horizons + gap, ahead, self.y, self.covariates, every_step)

    def _forecast(self, rows: Integers, horizons: Integers) -> list[Marginals]:
        outlook = self._outlook(rows, horizons)
        return self.model.forecast(self.states.take(rows), outlook, self.n_paths, self.seed)

    def _score_steps(self, rows: Integers, horizons: Integers, result: Scored) -> None:
        """Score single steps, at the request's first few horizons."""
        done = 0
        for batch in self._forecast(rows, horizons):
            columns = np.arange(done, done + len(batch) // len(rows))
            result.fill(self.request, batch, _cells(rows, columns))
            done += len(columns)

    def _score_sums(self, rows: Integers, result: Scored) -> None:
        request = self.request
        horizons = request.horizons
        if horizons[0] == 1:  # that law needs no paths
            self._score_steps(rows, horizons[:1], result)
        columns = np.flatnonzero(horizons > 1)
        if not len(columns):
            return
        cells = _cells(rows, columns)
        steps = np.arange(1, horizons[-1] + 1)
        of_the_mean = [needs_only_the_mean(metric) for metric in request.metrics]
        if request.tail_levels or not all(of_the_mean):
            result.fill(request, self._law_of_sums(rows, steps, horizons[columns]), cells)
        if any(of_the_mean):  # it is known without the paths' noise
            means = np.concatenate([batch.mean() for batch in self._forecast(rows, steps)])
            sums = np.cumsum(means.reshape(len(steps), -1), axis=0)[horizons[columns] - 1]
            points = QuantileCurves.point_masses(sums.ravel())
            for i in np.flatnonzero(of_the_mean):
                score = batch_score(request.metrics[i])
                assert score is not None
                result.scores[i][cells] = score(points, result.outcomes[cells])

    def _law_of_sums(self, rows: Integers, steps: Integers, horizons: Integers) -> Marginals:
        """Return the law of the sum of these steps up to each horizon, for each origin in turn."""
        model = self.model
        if not isinstance(model, Model) or model.continued is not None or model.spec.exact:
            paths = np.stack([self._paths_from(row, steps) for row in rows.tolist()], axis=1)
            return law_of_sums(paths, horizons)
        outlook = self._outlook(rows, steps)
        shocks = BalancedShocks(int(outlook.steps[-1]), self.n_paths, self._seed_at(rows[0]))
        states = self.states.take(rows)
        paths = model.draws(
            states, outlook.steps, outlook.covariates, shocks(model.shock), outlook.every_step
        )
        paths += model.gap_paths(states, outlook, self.n_paths, Streams(shocks.seed))
        if not model.is_gaussian:
            return law_of_sums(model.clipped(paths), horizons)
        # Balanced innovations give the mean and the variance all but exactly.
        sums = np.cumsum(paths, axis=0)[horizons - 1].reshape(-1, self.n_paths)
        return Mixtures(sums.mean(axis=1, keepdims=True), sums.std(axis=1, keepdims=True), NORMAL)

    def _paths_from(self, row: int, steps: Integers) -> Floats:
        """Draw (steps, paths) from one origin, as `sample_paths` does."""
        state: States = self.states.take(slice(row, row + 1))
        past = slice(int(state.times[0]))
        outlook = self._outlook(np.array([row]), steps)
        outlook = outlook._replace(y=self.y[past], past=self.covariates[past])
        return independent_paths(self.model, state, outlook, self.n_paths, self._seed_at(row))

    def _seed_at(self, row: int) -> int:
        return seed_at(self.seed, int(self.stops[row]))


def seed_at(seed: int, stop: int) -> int:
    """Return a seed of its own for the origin before this step."""
    return int(np.random.SeedSequence([seed, stop]).generate_state(1)[0])


def law_of_sums(paths: Floats, horizons: Integers) -> Marginals:
    """Sum (steps, ..., paths) up to each horizon, and smooth each set of sums into a law."""
    sums = np.cumsum(paths, axis=0)[horizons - 1].reshape(-1, paths.shape[-1])
    sums.sort()
    return QuantileCurves.from_sorted_draws(sums)


def _cells(rows: Integers, columns: Integers) -> Cells:
    """Count through these origins, for each horizon in turn."""
    return np.tile(rows, len(columns)), columns.repeat(len(rows))
