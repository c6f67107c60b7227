"""The recursion with one parameter vector, on the standardised series x."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, signal, special

from sktime_tvfi._base.types import Floats, Integers, Objects
from sktime_tvfi._filter import gaps, tracking
from sktime_tvfi._filter.lanes import CARRIED, JUMPS, LANES, G, H
from sktime_tvfi._filter.memory import Basis, tracking_basis
from sktime_tvfi._filter.passes import PackedParameters
from sktime_tvfi._filter.paths import DIRECT_STEPS, Paths, simulate
from sktime_tvfi._filter.predictor import States, steps_taken
from sktime_tvfi._filter.spec import Parameters, Spec, d_to_r, pack_parameters
from sktime_tvfi._filter.variance import CONSTANT_VARIANCE
from sktime_tvfi._filter.variance.inputs import NO_INPUTS, NO_PATH_INPUTS, VarianceInputs
from sktime_tvfi._filter.variance.process import Innovations

NOT_GIVEN = np.empty(0)  # the kernels take an empty array where Python would take None
_KEPT_AT_ONCE = 128  # states with an error, each of which first takes 100 kB
_RESUMED_STATES = 2  # an update goes on from the last, or in an ensemble from the one before


class Trace(NamedTuple):
    """One-step forecasts of a series, and the path of d. Each is (n,)."""

    mean: Floats
    sd: Floats
    d: Floats
    widening: Floats  # the factor on the sd that is due to earlier gaps


@dataclass(frozen=True, eq=False)
class Filter:
    """Equations (1) to (14) of docs/model.md."""

    spec: Spec
    parameters: Parameters

    @cached_property
    def _d_bounds(self) -> tuple[float, float]:
        if self.spec.moving:
            return self.spec.d_bounds
        return self.parameters.d0, self.parameters.d0

    @cached_property
    def _basis(self) -> Basis:
        return tracking_basis(*self._d_bounds)

    @cached_property
    def _packed(self) -> PackedParameters:
        return pack_parameters(self.spec, self.parameters, self._d_bounds)

    @cached_property
    def first_state(self) -> Floats:
        return tracking.first_state(self._basis, self._packed)

    def exact_factors(self, times: Integers) -> tuple[Floats, Floats]:
        """Return a_t and sqrt(v_t), which are 1 unless the series has a stationary start.

        Then the exact innovations are those of the plain filter run on a_t x_t, divided by a_t,
        and v_t is their variance in units of sigma^2. Counting t from 1,
        a_t = Gamma(t - d) / Gamma(t).
        """
        if not self.spec.exact:
            ones = np.ones(times.shape)
            return ones, ones
        d = self.parameters.d0
        weight = special.poch(times + 1.0, -d)
        return weight, np.sqrt(special.poch(times + 1.0 - d, -d) / weight)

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
        """Filter x on from the last state in `start`, and keep the states at the sorted `keep`.

        NaN is drawn with `shocks` if they are given. `forced_d` overrides the path of d.

        Parameters
        ----------
        x : (n,) array
            The standardised series, with NaN where it is missing or is to be drawn.
        start : States, optional
            By default, the filter starts with no past.
        keep : (kept,) array
            Counts of steps from the start of the series, not of x.
        shocks : (n,) array, or empty
            Standardised innovations.
        forced_d : (n,) array, or empty
        inputs : VarianceInputs
            With a row for each value of x, if the model has any.
        forced_sd : (n,) array, or empty
            The innovations' sds by which gaps are weighed, in place of the filter's own.
        with_errors : bool
            Whether the states say what gaps leave uncertain of them. That takes time.

        Returns
        -------
        trace : Trace
            Each of its arrays is (n,).
        states : States
            With vectors of (kept, size of a state).
        """
        first = steps_taken(start)
        state = self.first_state if start is None else start.vectors[-1].copy()
        error = None if start is None or start.errors is None else start.errors[-1, 0]
        weight, relative_sd = self.exact_factors(np.arange(first, first + len(x)))
        if len(shocks):
            shocks = shocks * weight * relative_sd
        given = tracking.FilterInput(x * weight, shocks, d_to_r(forced_d, self._d_bounds), inputs)
        if error is None and (len(shocks) or not self.carries_gaps(x)):
            output = tracking.run_series(given, first, state, self._basis, self._packed, keep)
            return self._trace(output, weight, relative_sd), States(keep, output.states)

        if self.spec.exact:
            forced_sd = self.parameters.sigma * relative_sd * weight
        kalman = gaps.Kalman.start(self._transition, self.spec.gap_tolerance, error)
        kalman = kalman._replace(innovation_variances=forced_sd**2)
        if not with_errors or not len(keep):
            output = tracking.run_series(
                given, first, state, self._basis, self._packed, keep, kalman
            )
            return self._trace(output, weight, relative_sd), States(keep, output.states)
        output, errors = self._run_keeping_errors(given, first, state, keep, kalman)
        return self._trace(output, weight, relative_sd), States(keep, output.states, errors)

    def _trace(self, output: tracking.FilterOutput, weight: Floats, relative_sd: Floats) -> Trace:
        switches = self._packed.switches
        return Trace(
            mean=output.predictions / weight,
            sd=np.sqrt(output.variances) * relative_sd * output.widenings,
            d=switches.low + switches.half_width * (output.r + 1),
            widening=output.widenings,
        )

    # Gaps.

    def carries_gaps(self, x: Floats) -> bool:
        """Say whether x has missing values whose uncertainty the model carries."""
        return self.spec.gap_tolerance < np.inf and bool(np.isnan(x).any())

    @cached_property
    def _transition(self) -> gaps.Transition:
        return gaps.Transition.of(self._basis, self._packed.offsets, self._packed.coefficients[0])

    def _run_keeping_errors(
        self,
        given: tracking.FilterInput,
        first: int,
        state: Floats,
        keep: Integers,
        kalman: gaps.Kalman,
    ) -> tuple[tracking.FilterOutput, Objects]:
        """Filter in stretches that keep few states each, and reduce each state's P to its root."""
        variances = kalman.innovation_variances
        outputs = []
        errors = np.full((len(keep), 1), None)
        done = 0
        for low in range(0, len(keep), _KEPT_AT_ONCE):
            times = keep[low : low + _KEPT_AT_ONCE]
            is_last = low + _KEPT_AT_ONCE >= len(keep)
            steps = slice(done, len(given.x) if is_last else times[-1] - first)
            kalman = kalman._replace(
                innovation_variances=variances[steps],
                kept_covariances=np.empty((len(times), *kalman.covariance.shape)),
                kept_lasting=np.zeros(len(times), dtype=np.int64),
            )
            output = tracking.run_series(
                given.take(steps), first + done, state, self._basis, self._packed, times, kalman
            )
            for row in range(len(times)):
                may_resume = low + row >= len(keep) - _RESUMED_STATES
                errors[low + row, 0] = kalman.kept_error(
                    row, self.parameters.sigma**2, whole=may_resume
                )
            outputs.append(output)
            done = steps.stop
            state = state if is_last else output.states[-1]
        return tracking.FilterOutput(*map(np.concatenate, zip(*outputs, strict=True))), errors

    def gap_effects(self, states: States, steps: Integers) -> Floats:
        """Return how independent errors, which gaps have left, move x: (errors, steps, origins).

        A moving d is held at its value at the origin.
        """
        errors = [] if states.errors is None else states.errors[:, 0].tolist()
        count = max((len(error.root) for error in errors if error is not None), default=0)
        effects = np.zeros((count, len(steps), len(states.times)))
        if not count:
            return effects
        for origin, (time, state, error) in enumerate(zip(*states[:2], errors, strict=True)):
            if error is not None:
                r = d_to_r(self.d_in(state), self._d_bounds)
                own = gaps.effects_ahead(self._transition, error, r, time, steps)
                effects[: len(own), :, origin] = own
        return effects / self.exact_factors(states.times + steps[:, None] - 1)[0]

    def smooth(self, x: Floats, inputs: VarianceInputs = NO_INPUTS) -> Trace:
        """Return a trace that has, at each missing value, its mean and sd given all the others.

        Values before the first are forecast backwards in time, in which a series has the same law.
        """
        first = int(np.argmin(np.isnan(x)))
        trace = self._smooth_from_first(x[first:], inputs.take(slice(first, None)))
        if not first:
            return trace
        reverse = slice(len(x) - 1 - int(np.argmin(np.isnan(x[::-1]))), None, -1)
        backwards = self._smooth_from_first(x[reverse], inputs.take(reverse))
        pairs = zip(backwards, trace, strict=True)
        return Trace(*(np.append(earlier[::-1][:first], later) for earlier, later in pairs))

    def _smooth_from_first(self, x: Floats, inputs: VarianceInputs) -> Trace:
        weight, relative_sd = self.exact_factors(np.arange(len(x)))
        kalman = gaps.Kalman.start(self._transition, Spec.gap_tolerance, None)
        kalman = kalman._replace(records=np.zeros((len(x), kalman.records.shape[1])))
        sds = self.parameters.sigma * relative_sd * weight if self.spec.exact else NOT_GIVEN
        inputs = VarianceInputs(*map(np.ascontiguousarray, inputs))
        given = tracking.FilterInput(x * weight, NOT_GIVEN, NOT_GIVEN, inputs)
        kalman = kalman._replace(innovation_variances=sds**2)
        output = tracking.run_series(
            given, 0, self.first_state, self._basis, self._packed, kalman=kalman
        )
        trace = self._trace(output, weight, relative_sd)
        shifts, variances = gaps.smoothed(kalman, output.r)
        smoothed_sd = np.sqrt(np.maximum(variances, 0.0)) / weight
        return trace._replace(
            mean=trace.mean + shifts / weight, sd=np.where(np.isnan(x), smoothed_sd, trace.sd)
        )

    def whitened(self, column: Floats, like: Trace, inputs: VarianceInputs = NO_INPUTS) -> Floats:
        """Return a column's one-step errors, under the paths of d and the variance in a trace."""
        own_sd = like.sd / like.widening
        return column - self.run(column, forced_d=like.d, inputs=inputs, forced_sd=own_sd)[0].mean

    def without_gaps(
        self, column: Floats, like: Trace, inputs: VarianceInputs = NO_INPUTS
    ) -> Floats:
        """Return a whole series with the same standardised errors, and none where it is missing.

        The fast likelihood knows no gaps. On this series it is right at this filter's parameters,
        up to a constant, and nearly so around them or where d moves.
        """
        errors = np.nan_to_num(self.whitened(column, like, inputs) / like.widening)
        return self._with_unit_variance().generate(errors, like.d)

    # Without a series.

    def generate(
        self, shocks: Floats, forced_d: Floats = NOT_GIVEN, inputs: VarianceInputs = NO_INPUTS
    ) -> Floats:
        """Return the series that these shocks produce."""
        unknown = np.full(len(shocks), np.nan)
        trace, _ = self.run(unknown, shocks=shocks, forced_d=forced_d, inputs=inputs)
        return trace.mean + trace.sd * shocks

    def _with_unit_variance(self) -> "Filter":
        spec = replace(self.spec.homoskedastic_normal(), exact=False)
        parameters = replace(
            self.parameters, sigma=1.0, variance=CONSTANT_VARIANCE, variance_coefficients=()
        )
        return Filter(spec, parameters)

    def linear(self, d: float | None = None) -> "Filter":
        """Return the filter of the mean alone, with a unit variance, and d held at d0 or here."""
        unit = self._with_unit_variance()
        d = self.parameters.d0 if d is None else d
        return Filter(replace(unit.spec, moving=False), replace(unit.parameters, d0=d))

    def impulse_response(self, length: int, d: float | None = None) -> Floats:
        """Return psi_0, psi_1, ...: the effect of one unit error, with d held at d0 or here."""
        impulse = np.eye(1, length)[0]
        spec = self.spec
        needs_inputs = spec.variance_columns or self.parameters.variance.reads_measure
        if d is None and not (spec.moving or spec.exact or needs_inputs):
            # This filter is ready, and a new one takes longer than the run.
            return self.generate(impulse) / self.parameters.sigma
        return self.linear(d).generate(impulse)

    def d_in(self, state: Floats) -> float:
        """Return the d of the step after a state."""
        if not self.spec.moving:
            return self.parameters.d0
        low, high = self._d_bounds
        return float(low + (high - low) * special.expit(state[G // LANES]))

    def variance_states(self, states: Floats) -> Floats:
        """Return h and the variance process's own state, from states along a last axis."""
        own = range(CARRIED, CARRIED + self.parameters.variance.state_size)
        return states[..., [H // LANES, *own]]

    def relative_sd_of_sum(self, length: int) -> float:
        """Return the sd of the sum of the first values, in units of sigma, with d held at d0."""
        if self.spec.exact:  # the innovations before the start count too
            d = self.parameters.d0
            lags = np.arange(1, length)
            correlations = np.cumprod((lags - 1 + d) / (lags - d))
            variance = special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
            return float(np.sqrt(variance * (length + 2 * np.sum((length - lags) * correlations))))
        effects_on_sum = np.cumsum(self.impulse_response(length))
        return float(np.sqrt(np.sum(effects_on_sum**2)))

    def simulate(
        self,
        states: States,
        steps: Integers,
        shocks: Floats,
        inputs: VarianceInputs = NO_PATH_INPUTS,
    ) -> tuple[Floats, Floats]:
        """Return the mean and sd of a_t x_t given the path before it, as (steps, origins, paths).

        The sds are filled in only if the variance changes.

        Parameters
        ----------
        states : States
            The state at each origin.
        steps : (steps,) array
            Sorted, from 1.
        shocks : (horizon, paths) array
            Standardised innovations, which all origins share.
        inputs : VarianceInputs
            Those of the paths, if the model has any.
        """
        means = np.empty((len(steps), len(states.times), shocks.shape[1]))
        sd_columns = shocks.shape[1] if self.spec.heteroskedastic else 1
        sds = np.empty((len(steps), len(states.times), sd_columns))
        paths = Paths(shocks=shocks, steps=steps, means=means, sds=sds, variance=inputs)
        simulate(states.vectors, states.times, self._basis, self._packed, paths)
        jumps = states.vectors[:, JUMPS // LANES]
        if jumps.any():
            means += jumps[:, None]
        return means, sds

    def zero_shock_forecast(self, states: States, steps: Integers) -> Floats:
        """Return the values that follow if no more shocks come, as (steps, origins)."""
        if steps[-1] <= DIRECT_STEPS:  # one call serves all origins; further on, lanes are wasted
            means, _ = self.simulate(states, steps, np.zeros((steps[-1], 1)))
            return means[..., 0]
        missing = tracking.FilterInput(np.full(steps[-1], np.nan), NOT_GIVEN, NOT_GIVEN)
        forecasts = np.empty((len(steps), len(states.times)))
        for origin, (time, state) in enumerate(zip(states.times, states.vectors, strict=True)):
            output = tracking.run_series(missing, int(time), state, self._basis, self._packed)
            forecasts[:, origin] = output.predictions[steps - 1]
        return forecasts

    def linear_sds(self, times: Integers, steps: Integers) -> Floats:
        """Return sigma sqrt(sum_{j < h} psi_j^2), as (steps, origins).

        It is the sd of a forecast h steps ahead, were d and the variance constant.

        Parameters
        ----------
        times : (origins,) array
            How many steps each origin has taken.
        steps : (steps,) array
            Sorted, from 1.
        """
        horizon = int(steps[-1])
        squares = self.impulse_response(horizon) ** 2
        if self.spec.exact:
            weight, relative_sd = self.exact_factors(times[:, None] + np.arange(horizon))
            # By FFT, so a step's variance depends on the horizon, but only by rounding.
            size = fft.next_fast_len(2 * horizon)
            product = fft.rfft((weight * relative_sd) ** 2, size) * fft.rfft(squares, size)
            variances = fft.irfft(product, size)[:, :horizon] / weight**2
        else:
            variances = np.broadcast_to(np.cumsum(squares), (len(times), horizon))
        return self.parameters.sigma * np.sqrt(variances[:, steps - 1].T)

    def innovation_variances(
        self, states: States, horizon: int, innovations: Innovations, inputs: VarianceInputs
    ) -> Floats:
        """Return the expectation of e^2 at each step after each state, as (origins, horizon)."""
        parameters = self.parameters
        variances = np.empty((len(states.times), horizon))
        for origin, state in enumerate(self.variance_states(states.vectors)):
            variances[origin] = parameters.variance.expected_path(
                state, parameters.sigma, horizon, innovations
            )
        if parameters.variance_coefficients:
            variances *= inputs.factors(parameters.variance_coefficients)
        return variances

    def carried_forward(self, variances: Floats, d: float | None = None) -> Floats:
        """Return the variance that earlier innovations pass on to each step, along a last axis."""
        horizon = variances.shape[-1]
        squares = self.impulse_response(horizon, d) ** 2
        squares[0] = 0.0
        squares = squares.reshape((1,) * (variances.ndim - 1) + (horizon,))
        return np.maximum(signal.fftconvolve(variances, squares, axes=-1)[..., :horizon], 0.0)
