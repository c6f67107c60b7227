"""An estimated model, in the data's units."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sktime_tvfi._base.limits import MAX_PATH_STEPS, check_limit
from sktime_tvfi._base.streams import Stream, Streams
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Covariates, Cycle, Outlook
from sktime_tvfi._effects.past_only import PastOnlyColumns
from sktime_tvfi._filter.exact_arma import ExactArmaFilter
from sktime_tvfi._filter.filter import NOT_GIVEN, Filter, Trace
from sktime_tvfi._filter.halts import HALT_LENGTH, without_halts
from sktime_tvfi._filter.innovations import BalancedShocks, stratum_means
from sktime_tvfi._filter.predictor import States, in_sample_from_states, steps_taken
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.variance.inputs import (
    NO_DESIGN,
    NO_INPUTS,
    NO_PATH_INPUTS,
    VarianceDesign,
    VarianceInputs,
)
from sktime_tvfi._filter.variance.process import Innovations
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._marginals.censored import censored
from sktime_tvfi._marginals.curves import QuantileCurves
from sktime_tvfi._marginals.mixtures import Mixtures
from sktime_tvfi._marginals.shocks import NORMAL, EmpiricalShock, Shock, StudentShock
from sktime_tvfi._marginals.skewed import SkewedStudentShock
from sktime_tvfi._seasonal.fourier import NO_SEASON, Season

_SHOCK_VALUES = 256  # they give the mean of a variance's bounded news to about 1e-4


class DBand(NamedTuple):
    """The mean of d_t and its central 95% band. Each is (n,)."""

    mean: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """(15): y = S + X coefficients + V (mean + slope t + scale x), where the filter runs on x."""

    spec: Spec
    parameters: Parameters
    scale: float = 1.0
    mean: float = 0.0
    slope: float = 0.0
    coefficients: Floats = field(default_factory=lambda: np.empty(0))
    residual_shock: EmpiricalShock | None = None
    is_flat: bool = False  # then the scale is 0, unless sigma is held
    aliased_columns: tuple[int, ...] = ()  # regressors that could not be estimated, and got 0
    season: Season = NO_SEASON
    continued: PastOnlyColumns | None = None
    variance_design: VarianceDesign = NO_DESIGN
    orders_tried: tuple[tuple[int, int, float], ...] = ()  # p, q and BIC, if the order was chosen
    probability_d_moves = None  # only an average over the parameters has one
    fewest_paths = 1
    own_levels = 0

    @property
    def estimate(self) -> Self:
        """The maximum likelihood model, as an average over the parameters has one too."""
        return self

    @cached_property
    def filter(self) -> Filter:
        kind = ExactArmaFilter if self.spec.exact_arma else Filter
        return kind(self.spec, self.parameters)

    @cached_property
    def shock(self) -> Shock:
        """The distribution that forecasts draw from."""
        return self.residual_shock or self.likelihood_shock

    @cached_property
    def likelihood_shock(self) -> Shock:
        """The distribution that the likelihood assumes."""
        if self.spec.skewed:
            return SkewedStudentShock(self.parameters.df, self.parameters.skew)
        return StudentShock(self.parameters.df) if self.spec.student else NORMAL

    @property
    def is_gaussian(self) -> bool:
        return self.is_linear_normal and self._bounds == (None, None)

    @property
    def is_linear_normal(self) -> bool:
        """Whether forecasts are Normal before any bound cuts them off."""
        spec = self.spec
        is_linear = not (spec.moving or spec.variance.moves)
        return is_linear and not (spec.student or spec.empirical) and self.scale != 0

    @property
    def _bounds(self) -> tuple[float | None, float | None]:
        return self.spec.lower_bound, self.spec.upper_bound

    @property
    def reads_dates(self) -> bool:
        if self.continued is not None and self.continued.continuation.reads_dates:
            return True
        return self.season.reads_dates

    @property
    def cycles(self) -> list[Cycle]:
        return self.season.cycles

    @property
    def past_only(self) -> tuple[int, ...]:
        return () if self.continued is None else self.continued.positions

    @property
    def reads_every_step(self) -> bool:
        return self.continued is not None or bool(self.spec.variance_columns)

    @property
    def late_columns(self) -> tuple[int, ...]:
        return self.spec.variance_columns

    def started_earlier(self, steps: int) -> "Model":
        return replace(self, mean=self.mean - self.slope * steps)

    def revised(self, old_y: Floats, y: Floats) -> Self:
        return self

    # Between y and x.

    def location_and_scale(self, times: Integers, covariates: Covariates) -> tuple[Floats, Floats]:
        """Return the terms of y = location + scale x, in the shape of `times`."""
        location: Floats = self.mean + self.slope * times
        spread: Floats = np.ones(times.shape)
        if self.season is not NO_SEASON:
            factors = self.season.at(covariates)
            location = factors.mean + factors.spread * location
            spread = factors.spread
        if len(self.coefficients):
            location = location + np.sum(covariates.exog * self.coefficients, axis=-1)
        return location, self.scale * spread

    def standardise(self, y: Floats, covariates: Covariates, first: int = 0) -> Floats:
        """Return x, for a stretch of y that starts at the step `first`."""
        location, scale = self.location_and_scale(first + np.arange(len(y)), covariates)
        if self.scale == 0:
            return 0.0 * (y - location)
        return (y - location) / scale

    def without_halts(self, y: Floats) -> Floats:
        """Return y as the filter sees it."""
        return without_halts(y) if self.spec.skips_halts else y

    def variance_inputs(self, covariates: Covariates) -> VarianceInputs:
        """Return what drives the variance from outside, at these steps of the series."""
        inputs = NO_INPUTS
        design = self.variance_design
        if self.spec.variance_columns:
            regressors = covariates.undivided(self.spec.variance_columns)
            inputs = inputs._replace(regressors=design.standardised(regressors))
        if self.spec.variance.reads_measure:
            spread = self.season.at(covariates).spread
            inputs = inputs._replace(measures=design.roots(covariates, spread))
        return inputs

    def _path_inputs(self, every_step: Covariates | None, shocks: Floats) -> VarianceInputs:
        """Do the same for paths, given the covariates as (horizon, origins)."""
        inputs = NO_PATH_INPUTS
        design = self.variance_design
        if self.spec.variance_columns:
            assert every_step is not None
            regressors = every_step.undivided(self.spec.variance_columns).swapaxes(0, 1)
            inputs = inputs._replace(regressors=design.standardised(regressors))
        if self.spec.variance.reads_measure:
            inputs = inputs._replace(measures=design.drawn_measures(shocks, self.shock))
        return inputs

    # Filtering.

    def filtered(
        self, y: Floats, covariates: Covariates, forced_d: Floats = NOT_GIVEN
    ) -> tuple[Floats, Trace]:
        """Return x, and its one-step forecasts from the start."""
        x = self.standardise(self.without_halts(y), covariates)
        trace, _ = self.filter.run(x, forced_d=forced_d, inputs=self.variance_inputs(covariates))
        return x, trace

    def states(
        self, y: Floats, covariates: Covariates, times: Integers, start: States | None
    ) -> States:
        stretch = slice(steps_taken(start), times[-1])
        earlier = min(stretch.start, HALT_LENGTH)  # a halt may be under way
        seen = self.without_halts(y[stretch.start - earlier : stretch.stop])[earlier:]
        x = self.standardise(seen, covariates[stretch], stretch.start)
        inputs = self.variance_inputs(covariates[stretch])
        return self.filter.run(x, start=start, keep=times, inputs=inputs)[1]

    def trace(self, y: Floats, covariates: Covariates) -> Trace:
        """Filter y from its start."""
        return self._in_units_of_y(self.filtered(y, covariates)[1], covariates)

    def smoothed(self, y: Floats, covariates: Covariates) -> Trace:
        """Do the same, but give each missing value its mean and sd given all the others."""
        x = self.standardise(self.without_halts(y), covariates)
        trace = self.filter.smooth(x, self.variance_inputs(covariates))
        return self._in_units_of_y(trace, covariates)

    def _in_units_of_y(self, trace: Trace, covariates: Covariates) -> Trace:
        location, scale = self.location_and_scale(np.arange(len(trace.mean)), covariates)
        return trace._replace(mean=location + scale * trace.mean, sd=scale * trace.sd)

    def d_band(self, y: Floats, covariates: Covariates) -> DBand:
        """Return the path of d. With one parameter vector, its band has no width."""
        d = self.trace(y, covariates).d
        return DBand(mean=d, lower=d, upper=d)

    def residuals(self, y: Floats, covariates: Covariates) -> Floats:
        """Return the standardised one-step errors z_t of the values that the filter sees."""
        x, trace = self.filtered(y, covariates)
        return ((x - trace.mean) / trace.sd)[~np.isnan(x)]

    def past_innovations(self, state: States, y: Floats, covariates: Covariates) -> Floats:
        x, trace = self.filtered(y, covariates)
        return (x - trace.mean) / trace.sd

    def loglik_terms(
        self, y: Floats, covariates: Covariates, forced_d: Floats = NOT_GIVEN
    ) -> Floats:
        """Return the log density of each observed value, given those before it.

        Parameters
        ----------
        y : (n,) array
            From the first observed value, with NaN where one is missing.
        covariates : Covariates
            With a row for each value of y.
        forced_d : (n,) array, or empty
            Overrides the path of d.

        Returns
        -------
        (observed values,) array
        """
        observed = ~np.isnan(self.without_halts(y))
        if self.scale == 0:
            return np.full(observed.sum(), np.inf)
        _, scale = self.location_and_scale(np.arange(len(y)), covariates)
        x, trace = self.filtered(y, covariates, forced_d)
        terms = self.likelihood_shock.log_pdf((x - trace.mean) / trace.sd)
        return (terms - np.log(trace.sd * scale))[observed]

    # Forecasting. Covariates are (steps, origins), and shocks are (horizon, paths).

    def in_sample(
        self, y: Floats, covariates: Covariates, rows: Integers, given: Covariates
    ) -> Iterable[Marginals]:
        if not np.array_equal(given.exog, covariates.exog[rows]):
            return in_sample_from_states(self, y, covariates, rows, given)
        trace = self.trace(y, covariates)
        return [self._mixtures(trace.mean[rows, None], trace.sd[rows, None])]

    def in_gaps(self, y: Floats, covariates: Covariates) -> Iterable[Marginals]:
        trace = self.smoothed(y, covariates)
        return [self._mixtures(trace.mean[np.isnan(y), None], trace.sd[np.isnan(y), None])]

    def gap_effects(self, states: States, steps: Integers, covariates: Covariates) -> Floats:
        """Return how the errors that gaps have left move y, as (errors, steps, origins)."""
        effects = self.filter.gap_effects(states, steps)
        if not len(effects):
            return effects
        return effects * self.location_and_scale(states.times + steps[:, None] - 1, covariates)[1]

    def widened(
        self, sds: Floats, states: States, steps: Integers, covariates: Covariates
    ) -> Floats:
        """Add those errors to sds of (steps, origins, paths)."""
        effects = self.gap_effects(states, steps, covariates)
        return (
            np.hypot(sds, np.hypot.reduce(effects, initial=0.0)[..., None]) if len(effects) else sds
        )

    def gap_paths(self, states: States, outlook: Outlook, n_paths: int, streams: Streams) -> Floats:
        """Draw what those errors add to paths, as (steps, origins, paths)."""
        effects = self.gap_effects(states, outlook.steps, outlook.covariates)
        if not len(effects):
            return np.zeros((1, 1, 1))
        errors = streams(Stream.GAPS).standard_normal((len(effects), n_paths))
        return np.tensordot(effects, errors, axes=(0, 0))

    def forecast(
        self, states: States, outlook: Outlook, n_paths: int, seed: int
    ) -> list[Marginals]:
        outlook = self.completed(states, outlook)
        steps = outlook.steps
        horizon = int(steps[-1])
        unseen = None
        if self.is_linear_normal or self.scale == 0:
            means, sds = self.normal_moments(states, outlook)
        else:
            check_limit("n_paths times the horizon", n_paths * horizon, MAX_PATH_STEPS)
            paths_needed = n_paths if horizon > 1 else 2
            shocks = BalancedShocks(horizon, paths_needed, seed)(self.shock)
            means, sds = self.path_moments(
                states, steps, outlook.covariates, shocks, outlook.every_step
            )
            unseen = self.unseen_variances(states, outlook, shocks, means, sds)
        sds = self.widened(sds, states, steps, outlook.covariates)
        if self.continued is not None:
            sds = np.hypot(sds, self.continued.error_sds(self.coefficients, outlook)[..., None])
        # At the first step all paths still agree, so one of them will do.
        first_steps = int(np.sum(steps == 1))
        batches = []
        if first_steps:
            batches.append(self._mixtures(means[:first_steps, :, :1], sds[:first_steps, :, :1]))
        if first_steps < len(steps):
            later = slice(first_steps, None)
            unseen = None if unseen is None else unseen[later]
            batches.append(self._mixtures(means[later], sds[later], unseen))
        return batches

    def unseen_variances(
        self, state: States, outlook: Outlook, shocks: Floats, means: Floats, sds: Floats
    ) -> Floats | None:
        """Return the model's variance less that of these simulated moments, as (steps,).

        Much of a variance can lie in paths too rare to be simulated. None stands for no
        correction: Normal shocks of a constant size need none, and a backtest, which has many
        origins, reads no variance.
        """
        horizon = len(shocks)
        is_plain = self.shock == NORMAL and not self.spec.variance.moves
        if is_plain or horizon == 1 or len(state.times) > 1:
            return None
        inputs = self._path_inputs(outlook.every_step, shocks)
        (expected,) = self.filter.innovation_variances(state, horizon, self.innovations, inputs)
        d = self.filter.d_in(state.vectors[0])
        passed_on = self.filter.carried_forward(expected, d)
        if self.spec.moving:
            # No formula exists. The paths' own variance is scaled by what a constant d would lose.
            all_means, all_sds = self.filter.simulate(
                state, np.arange(1, horizon + 1), shocks, inputs
            )
            if not self.spec.heteroskedastic:
                all_sds[:] = self.parameters.sigma
            simulated = np.mean((all_sds[:, 0] * shocks) ** 2, axis=1)
            simulated = self.filter.carried_forward(simulated, d)
            factors = np.divide(passed_on, simulated, out=np.ones(horizon), where=simulated > 0)
            passed_on = all_means[:, 0].var(axis=1) * factors
        times = state.times + outlook.steps[:, None] - 1
        _, scale = self.location_and_scale(times, outlook.covariates)
        with np.errstate(over="ignore", invalid="ignore"):
            exact = scale[:, 0] ** 2 * (expected + passed_on)[outlook.steps - 1]
            unseen = exact - means[:, 0].var(axis=1) - np.mean(sds[:, 0] ** 2, axis=1)
        return np.where(np.isfinite(unseen), unseen, 0.0)

    @cached_property
    def innovations(self) -> Innovations:
        """Equally likely values of what forecasts draw."""
        shocks = stratum_means(self.shock, _SHOCK_VALUES)
        return Innovations(shocks, self.variance_design.past_measures)

    def sample(self, state: States, outlook: Outlook, levels: Floats, streams: Streams) -> Floats:
        outlook = self.completed(state, outlook)
        shocks = self.shock.ppf(levels)
        draws = self.draws(state, outlook.steps, outlook.covariates, shocks, outlook.every_step)
        n_paths = levels.shape[1]
        draws += self.gap_paths(state, outlook, n_paths, streams)
        if self.continued is not None:
            draws[:, 0] += self.continued.error_paths(self.coefficients, outlook, n_paths, streams)
        return self.clipped(draws[:, 0])

    def bounds_after(self, state: States) -> tuple[float, float]:
        lower, upper = self._bounds
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def clipped(self, draws: Floats) -> Floats:
        """Cut draws off at the bounds."""
        lower, upper = self._bounds
        return draws.clip(-np.inf if lower is None else lower, upper)

    def completed(self, states: States, outlook: Outlook) -> Outlook:
        """Forecast the regressors that are known only up to the origin."""
        if self.continued is None:
            return outlook
        return outlook._replace(covariates=self.continued.completed(states.times, outlook))

    def normal_moments(self, states: States, outlook: Outlook) -> tuple[Floats, Floats]:
        """Return the mean and sd of a linear model's forecasts, as (steps, origins, 1)."""
        steps = outlook.steps
        no_shocks = np.zeros((steps[-1], 1))
        means, _ = self.path_moments(
            states, steps, outlook.covariates, no_shocks, outlook.every_step
        )
        if not self.spec.variance_columns:
            return means, self.linear_sds(states, steps, outlook.covariates)
        inputs = self._path_inputs(outlook.every_step, no_shocks)
        own = self.filter.innovation_variances(states, len(no_shocks), self.innovations, inputs)
        variances = own + self.filter.carried_forward(own)
        _, scale = self.location_and_scale(states.times + steps[:, None] - 1, outlook.covariates)
        return means, (scale * np.sqrt(variances[:, steps - 1].T))[..., None]

    def linear_sds(self, states: States, steps: Integers, covariates: Covariates) -> Floats:
        """Return that sd where the variance is constant, as (steps, origins, 1)."""
        _, scale = self.location_and_scale(states.times + steps[:, None] - 1, covariates)
        return (scale * self.filter.linear_sds(states.times, steps))[..., None]

    def path_moments(
        self,
        states: States,
        steps: Integers,
        covariates: Covariates,
        shocks: Floats,
        every_step: Covariates | None = None,
    ) -> tuple[Floats, Floats]:
        """Return a step's mean and sd given the path before it, as (steps, origins, paths).

        Where the variance is constant, the sds have one column for all paths.

        Parameters
        ----------
        states : States
            The state at each origin.
        steps : (steps,) array
            Sorted, from 1.
        covariates : Covariates
            As (steps, origins).
        shocks : (horizon, paths) array
            Standardised innovations, times the filter's `exact_factors`.
        every_step : Covariates, optional
            As (horizon, origins). Only a model with regressors in its variance needs them.
        """
        means, sds = self.filter.simulate(
            states, steps, shocks, self._path_inputs(every_step, shocks)
        )
        times = states.times + steps[:, None] - 1
        weight, relative_sd = self.filter.exact_factors(times[..., None])
        location, scale = self.location_and_scale(times, covariates)
        means *= scale[..., None] / weight
        means += location[..., None]
        if not self.spec.heteroskedastic:
            sds[:] = self.parameters.sigma * relative_sd
        sds *= scale[..., None]
        return means, sds

    def draws(
        self,
        states: States,
        steps: Integers,
        covariates: Covariates,
        shocks: Floats,
        every_step: Covariates | None = None,
    ) -> Floats:
        """Return the values that these shocks lead to, as (steps, origins, paths).

        Parameters
        ----------
        states : States
            The state at each origin.
        steps : (steps,) array
            Sorted, from 1.
        covariates : Covariates
            As (steps, origins).
        shocks : (horizon, paths) array
            Standardised innovations. With a stationary start, there must be only one origin.
        every_step : Covariates, optional
            As (horizon, origins). Only a model with regressors in its variance needs them.
        """
        filter_shocks = shocks
        if self.spec.exact:
            times = states.times[0] + np.arange(len(shocks))
            weight, relative_sd = self.filter.exact_factors(times[:, None])
            filter_shocks = shocks * (weight * relative_sd)
        draws, sds = self.path_moments(states, steps, covariates, filter_shocks, every_step)
        draws += sds * shocks[steps - 1, None]
        return draws

    def _mixtures(self, means: Floats, sds: Floats, unseen: Floats | None = None) -> Marginals:
        """Return a mixture over the last axis, for each cell of the others."""
        means = means.reshape(-1, means.shape[-1])
        sds = sds.reshape(-1, sds.shape[-1])
        if self.scale == 0 and not sds.all():
            return censored(QuantileCurves.point_masses(means[:, 0]), *self._bounds)
        return censored(Mixtures(means, sds, self.shock, unseen), *self._bounds)
