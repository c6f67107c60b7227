"""An estimated model: filtering, forecasting and simulation in the data's units."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import fft, special

from sktime_tvfi._filter import passes
from sktime_tvfi._filter.draws import balanced_shocks
from sktime_tvfi._filter.memory import Basis, tracking_basis
from sktime_tvfi._filter.spec import Parameters, Spec, compile_program, position
from sktime_tvfi._limits import MAX_PATH_STEPS, check_limit
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._marginals.curves import QuantileCurves
from sktime_tvfi._marginals.mixtures import Mixtures
from sktime_tvfi._marginals.shocks import NORMAL, EmpiricalShock, Shock, StudentShock
from sktime_tvfi._types import Floats, Integers

_NOTHING = np.empty(0)


class States(NamedTuple):
    """The filter's state at each of some origins."""

    times: Integers  # how many steps each has taken
    vectors: Floats

    def take(self, rows: Integers) -> "States":
        return States(self.times[rows], self.vectors[rows])


class Trace(NamedTuple):
    """One-step forecasts of a series, and the path of d."""

    mean: Floats
    sd: Floats
    d: Floats


class Predictor(Protocol):
    """What a forecaster needs of a model.

    `y` starts at its first observed value and has NaN where one is missing. `exog` has a column
    for each regressor; for forecasts its axes are step, origin and regressor.
    """

    @property
    def is_gaussian(self) -> bool:
        """Whether forecasts are Normal at every horizon."""

    @property
    def is_flat(self) -> bool:
        """Whether the series had no variation to model."""

    @property
    def idle_columns(self) -> tuple[int, ...]:
        """The regressors whose coefficients could not be estimated."""

    def states(self, y: Floats, exog: Floats, times: Integers, start: States | None) -> States:
        """Return the state after each sorted count of steps, resuming from `start` if given."""

    def forecast(
        self, states: States, steps: Integers, exog: Floats, n_paths: int, seed: int
    ) -> list[Marginals]:
        """Return, for each of the sorted steps, the distributions from all origins."""

    def in_sample(self, y: Floats, exog: Floats, rows: Integers) -> Marginals:
        """Return the one-step distributions of these rows of y."""

    def sample(
        self, state: States, steps: Integers, exog: Floats, n_paths: int, seed: int
    ) -> Floats:
        """Return independent joint draws: a row for each step, a column for each path."""

    def to_plain(self) -> dict[str, Any]:
        """Describe the model in built-in types."""


@dataclass(frozen=True, eq=False)
class Model:
    """y_t = mean + slope * t + exog_t . coefficients + scale * x_t, where the filter runs on x."""

    spec: Spec
    parameters: Parameters
    scale: float = 1.0
    mean: float = 0.0
    slope: float = 0.0
    coefficients: Floats = field(default_factory=lambda: _NOTHING)
    residual_shock: EmpiricalShock | None = None
    is_flat: bool = False  # then the scale is 0, unless sigma is held
    idle_columns: tuple[int, ...] = ()  # regressors that could not be estimated, and got 0

    @cached_property
    def shock(self) -> Shock:
        """The distribution that forecasts draw from."""
        return self.residual_shock or self.likelihood_shock

    @cached_property
    def likelihood_shock(self) -> Shock:
        """The distribution that the likelihood assumes."""
        return StudentShock(self.parameters.df) if self.spec.student else NORMAL

    @property
    def is_gaussian(self) -> bool:
        spec = self.spec
        return not (spec.moving or spec.garch or spec.student or spec.empirical or self.scale == 0)

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        return self.spec.d_bounds if self.spec.moving else (self.parameters.d0,) * 2

    @cached_property
    def _compiled(self) -> tuple[Basis, passes.Program]:
        program = compile_program(self.spec, self.parameters, self._bounds)
        return tracking_basis(*self._bounds), program

    @cached_property
    def state_size(self) -> int:
        """The length of a state."""
        return len(passes.first_state(*self._compiled))

    def level(self, times: Integers, exog: Floats) -> Floats:
        """Return the part of y that is not filtered."""
        regression = np.sum(exog * self.coefficients, axis=-1) if len(self.coefficients) else 0.0
        return self.mean + self.slope * times + regression

    def standardise(self, y: Floats, exog: Floats, first: int = 0) -> Floats:
        """Return x for the rows of y from `first` on."""
        deviations = y[first:] - self.level(np.arange(first, len(y)), exog[first:])
        return deviations / self.scale if self.scale else 0.0 * deviations

    def _start_factors(self, times: Integers) -> tuple[Floats, Floats]:
        """Return a_t and sqrt(v_t), which are 1 unless the series has a stationary start.

        Then the exact innovations are those of the plain filter run on a_t x_t, divided by a_t,
        and v_t is their variance in units of sigma^2.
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
        start: States | None = None,
        keep: Integers = passes.NO_STATES,
        shocks: Floats = _NOTHING,
        forced_d: Floats = _NOTHING,
    ) -> tuple[Trace, States]:
        """Filter a standardised series, and keep the states at the sorted times in `keep`.

        NaN is drawn with `shocks` if they are given. `forced_d` overrides the path of d.
        """
        basis, program = self._compiled
        if start is None:
            first, state = 0, passes.first_state(basis, program)
        else:
            first, state = int(start.times[-1]), start.vectors[-1].copy()
        weight, spread = self._start_factors(np.arange(first, first + len(x)))
        shocks = shocks * weight * spread if len(shocks) else _NOTHING
        drive = passes.Drive(x=x * weight, shocks=shocks, forced_r=position(forced_d, self._bounds))
        record = passes.run_series(drive, first, state, basis, program, keep)
        d = program.switches.low + program.switches.half_width * (record.r + 1)
        trace = Trace(record.predictions / weight, np.sqrt(record.h) * spread, d)
        return trace, States(keep, record.states)

    def states(self, y: Floats, exog: Floats, times: Integers, start: States | None) -> States:
        first = 0 if start is None else int(start.times[-1])
        return self.run(self.standardise(y[: times[-1]], exog[: times[-1]], first), start, times)[1]

    def trace(self, y: Floats, exog: Floats, forced_d: Floats = _NOTHING) -> Trace:
        """Filter y from its start."""
        trace, _ = self.run(self.standardise(y, exog), forced_d=forced_d)
        level = self.level(np.arange(len(y)), exog)
        return Trace(level + self.scale * trace.mean, self.scale * trace.sd, trace.d)

    def loglik_terms(self, y: Floats, exog: Floats, forced_d: Floats = _NOTHING) -> Floats:
        """Return the log density of each observed value, given those before it."""
        observed = ~np.isnan(y)
        if self.scale == 0:
            return np.full(observed.sum(), np.inf)
        x = self.standardise(y, exog)
        trace, _ = self.run(x, forced_d=forced_d)
        terms = self.likelihood_shock.log_pdf((x - trace.mean) / trace.sd)
        return (terms - np.log(trace.sd * self.scale))[observed]

    def residuals(self, y: Floats, exog: Floats) -> Floats:
        """Return the standardised one-step errors of the observed values."""
        x = self.standardise(y, exog)
        trace, _ = self.run(x)
        return ((x - trace.mean) / trace.sd)[~np.isnan(y)]

    def generate(self, shocks: Floats, forced_d: Floats = _NOTHING) -> Floats:
        """Return the standardised series that these shocks produce."""
        trace, _ = self.run(np.full(len(shocks), np.nan), shocks=shocks, forced_d=forced_d)
        return trace.mean + trace.sd * shocks

    def impulse_response(self, length: int) -> Floats:
        """Return the effect of one shock on x, with d held at its starting value."""
        linear = replace(self.spec, moving=False, garch=False, exact=False)
        model = Model(linear, replace(self.parameters, sigma=1.0))
        return model.generate(np.eye(1, length)[0])

    def _marginals(self, means: Floats, sds: Floats) -> Marginals:
        if self.scale == 0:
            return QuantileCurves.point_masses(means[:, 0])
        return Mixtures(means, sds, self.shock)

    def in_sample(self, y: Floats, exog: Floats, rows: Integers) -> Marginals:
        trace = self.trace(y, exog)
        return self._marginals(trace.mean[rows, None], trace.sd[rows, None])

    def paths(
        self, states: States, steps: Integers, exog: Floats, shocks: Floats
    ) -> tuple[Floats, Floats]:
        """Return each step's mean and sd given the path before it, by step, origin and path."""
        means = np.empty((len(steps), len(states.times), shocks.shape[1]))
        sds = np.full((*means.shape[:2], means.shape[2] if self.spec.garch else 1), np.nan)
        passes.simulate_paths(
            states.vectors, states.times, *self._compiled, shocks, steps, means, sds
        )
        times = states.times + steps[:, None] - 1
        weight, spread = self._start_factors(times[..., None])
        means *= self.scale / weight
        means += self.level(times, exog)[..., None]
        return means, self.scale * (sds if self.spec.garch else self.parameters.sigma * spread)

    def forecast(
        self, states: States, steps: Integers, exog: Floats, n_paths: int, seed: int
    ) -> list[Marginals]:
        horizon = int(steps[-1])
        if self.is_gaussian or self.scale == 0:
            means, sds = self.paths(states, steps, exog, np.zeros((horizon, 1)))
            sds = self._gaussian_sds(states.times, steps)[..., None]
        else:
            check_limit("n_paths times the horizon", n_paths * horizon, MAX_PATH_STEPS)
            shocks = balanced_shocks(self.shock, horizon, n_paths if horizon > 1 else 2, seed)
            means, sds = self.paths(states, steps, exog, shocks)
        return [
            # At the first step all paths still agree.
            self._marginals(*((mean[:, :1], sd[:, :1]) if step == 1 else (mean, sd)))
            for step, mean, sd in zip(steps, means, sds, strict=True)
        ]

    def _gaussian_sds(self, times: Integers, steps: Integers) -> Floats:
        horizon = int(steps[-1])
        squares = self.impulse_response(horizon) ** 2
        if self.spec.exact:
            weight, spread = self._start_factors(times[:, None] + np.arange(horizon))
            # By FFT, so a step's variance depends on the horizon, but only by rounding.
            size = fft.next_fast_len(2 * horizon)
            product = fft.rfft((weight * spread) ** 2, size) * fft.rfft(squares, size)
            variances = fft.irfft(product, size)[:, :horizon] / weight**2
        else:
            variances = np.broadcast_to(np.cumsum(squares), (len(times), horizon))
        return self.scale * self.parameters.sigma * np.sqrt(variances[:, steps - 1].T)

    def draws(self, states: States, steps: Integers, exog: Floats, shocks: Floats) -> Floats:
        """Return the values that these shocks lead to, by step, origin and path."""
        weight, spread = self._start_factors(states.times[0] + np.arange(len(shocks))[:, None])
        means, sds = self.paths(states, steps, exog, shocks * weight * spread)
        means += sds * shocks[steps - 1, None]
        return means

    def sample(
        self, state: States, steps: Integers, exog: Floats, n_paths: int, seed: int
    ) -> Floats:
        uniform = np.random.default_rng(seed).random((steps[-1], n_paths))
        return self.draws(state, steps, exog, self.shock.ppf(uniform.clip(1e-16)))[:, 0]

    def to_plain(self) -> dict[str, Any]:
        shock = self.residual_shock
        return {
            "spec": asdict(self.spec),
            "parameters": asdict(self.parameters),
            "scale": self.scale,
            "mean": self.mean,
            "slope": self.slope,
            "coefficients": self.coefficients.tolist(),
            "residual_shock": shock and (shock.levels.tolist(), shock.values.tolist()),
            "is_flat": self.is_flat,
            "idle_columns": self.idle_columns,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Model":
        """Rebuild a model from `to_plain`."""
        shock = plain["residual_shock"]
        return cls(
            Spec(**plain["spec"]),
            Parameters(**plain["parameters"]),
            plain["scale"],
            plain["mean"],
            plain["slope"],
            np.array(plain["coefficients"], dtype=float),
            shock and EmpiricalShock(*map(np.array, shock)),
            plain["is_flat"],
            plain.get("idle_columns", ()),
        )
