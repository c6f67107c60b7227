"""The filter of ARFIMA with ARMA terms and a stationary start.

Its forecasts have new weights at every step, so no short summary of the past will do. The state is
the whole past, and each method sweeps over it anew.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sktime_tvfi._base.limits import MAX_EXACT_ARMA_LENGTH, check_limit
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._filter import tracking
from sktime_tvfi._filter.filter import NOT_GIVEN, Filter, Trace
from sktime_tvfi._filter.predictor import States, steps_taken
from sktime_tvfi._filter.toeplitz import GappedSweep, Sweep, autocovariances
from sktime_tvfi._filter.variance.inputs import NO_INPUTS, NO_PATH_INPUTS, VarianceInputs

_COLUMNS_AT_ONCE = 64  # of L, for paths; enough for a matrix product to run at full speed


class _SharedPast(States):
    """States whose one row of `vectors` is the series. Each origin reads it up to its own time."""

    def take(self, rows: Integers | slice) -> "_SharedPast":
        return _SharedPast(self.times[rows], self.vectors)


@dataclass(frozen=True, eq=False)
class ExactArmaFilter(Filter):
    """Normal forecasts given all the past, from the Cholesky factor L of the series' covariance."""

    def _sweep(self, length: int) -> Sweep:
        return Sweep.start(autocovariances(self.parameters, max(length, 1)))

    def _sweep_over(self, x: Floats, length: int) -> Sweep | GappedSweep:
        if self.carries_gaps(x):
            return GappedSweep(autocovariances(self.parameters, length))
        return self._sweep(length)

    def _trace_of(self, sweep: Sweep | GappedSweep, steps: slice) -> Trace:
        sds = sweep.sds[steps]
        own_sds = sweep.plain.sds[steps] if isinstance(sweep, GappedSweep) else sds
        d = np.full(len(sds), self.parameters.d0)
        return Trace(sweep.means[steps], self.parameters.sigma * sds, d, sds / own_sds)

    def exact_factors(self, times: Integers) -> tuple[Floats, Floats]:
        """Return a_t, which is 1 here, and the innovations' sds in units of sigma."""
        length = int(times.max()) + 1
        sweep = self._sweep(length)
        sweep.advance(np.zeros(length), 0, length)
        return np.ones(times.shape), sweep.sds[times]

    def run(
        self,
        x: Floats,
        *,
        start: States | None = None,
        keep: Integers = tracking.NO_STATES,
        shocks: Floats = NOT_GIVEN,
        forced_d: Floats = NOT_GIVEN,
        inputs: VarianceInputs = NO_INPUTS,
        forced_sd: Floats = NOT_GIVEN,
        with_errors: bool = True,
    ) -> tuple[Trace, States]:
        """Filter x on from the last state in `start`. What is forced can only repeat the model."""
        assert not len(shocks), "values are drawn by `simulate`"
        first = steps_taken(start)
        series = np.append([] if start is None else start.vectors[0, :first], x)
        sweep = self._sweep_over(series, len(series))
        sweep.advance(series, 0, len(series))
        return self._trace_of(sweep, slice(first, len(series))), _SharedPast(keep, series[None])

    def gap_effects(self, states: States, steps: Integers) -> Floats:
        past = states.vectors[0, : states.times.max()]
        if not self.carries_gaps(past):
            return np.zeros((0, len(steps), len(states.times)))
        sweep = GappedSweep(autocovariances(self.parameters, len(past) + _checked_horizon(steps)))
        by_origin = {}
        done = 0
        for origin in np.argsort(states.times).tolist():
            time = int(states.times[origin])
            sweep.advance(past, done, time)
            done = time
            by_origin[origin] = sweep.errors[:, time + steps - 1]
        effects = np.zeros((max(map(len, by_origin.values())), len(steps), len(by_origin)))
        for origin, own in by_origin.items():
            effects[: len(own), :, origin] = self.parameters.sigma * own
        return effects

    def smooth(self, x: Floats, inputs: VarianceInputs = NO_INPUTS) -> Trace:
        sweep = GappedSweep(autocovariances(self.parameters, len(x)), smooths=True)
        sweep.advance(x, 0, len(x))
        sweep.sds = np.sqrt(sweep.settled + np.sum(sweep.errors**2, axis=0))
        return self._trace_of(sweep, slice(None))

    def simulate(
        self,
        states: States,
        steps: Integers,
        shocks: Floats,
        inputs: VarianceInputs = NO_PATH_INPUTS,
    ) -> tuple[Floats, Floats]:
        """Return the mean of x_t given the path before it, and room for its sd.

        Parameters
        ----------
        states : States
            From `run`, at each origin.
        steps : (steps,) array
            Sorted, from 1.
        shocks : (horizon, paths) array
            The innovations in units of sigma, so they include the sds of `exact_factors`.

        Returns
        -------
        means : (steps, origins, paths) array
        sds : (steps, origins, 1) array
            Not filled in, as the variance does not move.
        """
        times = states.times
        horizon = _checked_horizon(steps)
        past = np.append(states.vectors[0, : times.max()], np.full(horizon, np.nan))
        sweep = self._sweep_over(past[:-horizon], len(past))
        means = np.empty((len(steps), len(times), shocks.shape[1]))
        done = 0
        for origin in np.argsort(times).tolist():
            time = int(times[origin])
            sweep.advance(past, done, time)
            done = time
            means[:, origin] = sweep.means[time + steps - 1, None]
            if shocks.any():
                means[:, origin] += self._response(time, steps, shocks)
        return means, np.empty((len(steps), len(times), 1))

    def _response(self, time: int, steps: Integers, shocks: Floats) -> Floats:
        """Return what the shocks before each step add to its mean, as (steps, paths)."""
        horizon = int(steps[-1])
        columns = self._columns(time, time + horizon)
        total = np.zeros((len(steps), shocks.shape[1]))
        for first in range(0, horizon - 1, _COLUMNS_AT_ONCE):
            stop = min(first + _COLUMNS_AT_ONCE, horizon - 1)
            effects = np.zeros((stop - first, horizon))  # of a unit shock, on each later step
            for shock_step in range(first, stop):
                _, column = next(columns)
                effects[shock_step - first, shock_step + 1 :] = column[1:] / column[0]
            later = slice(np.searchsorted(steps, first + 1), None)
            total[later] += effects[:, steps[later] - 1].T @ shocks[first:stop]
        return self.parameters.sigma * total

    def _columns(self, first: int, stop: int) -> Iterator[tuple[int, Floats]]:
        """Yield each t from `first`, and column t of L from its diagonal to the row `stop`."""
        sweep = self._sweep(stop)
        zeros = np.zeros(stop)
        sweep.advance(zeros, 0, first)
        for t in range(first, stop):
            yield t, sweep.column[: stop - t]
            sweep.advance(zeros, t, t + 1)

    def linear_sds(self, times: Integers, steps: Integers) -> Floats:
        """Return the sd of each forecast, from the innovations still to come: (steps, origins)."""
        horizon = _checked_horizon(steps)
        targets = times[:, None] + steps - 1
        variances = np.zeros(targets.shape)
        for t, column in self._columns(int(times.min()), int(times.max()) + horizon):
            reached = np.flatnonzero((times <= t) & (t < times + horizon))
            lags = targets[reached] - t
            variances[reached] += np.where(lags >= 0, column[lags.clip(0)] ** 2, 0.0)
        return self.parameters.sigma * np.sqrt(variances.T)

    def relative_sd_of_sum(self, length: int) -> float:
        covariances = autocovariances(self.parameters, length)
        pairs = 2 * (length - np.arange(length))
        pairs[0] = length
        return float(np.sqrt(np.sum(pairs * covariances)))


def _checked_horizon(steps: Integers) -> int:
    horizon = int(steps[-1])
    check_limit('With method="exact" and ARMA terms, the horizon', horizon, MAX_EXACT_ARMA_LENGTH)
    return horizon
