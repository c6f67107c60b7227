"""A model whose forecasts are an equal mixture of those of draws from its posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy import special

from sktime_tvfi._base.limits import MAX_PATH_STEPS, check_limit
from sktime_tvfi._base.streams import Stream, Streams
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Covariates, Cycle, Outlook
from sktime_tvfi._filter.innovations import BalancedShocks
from sktime_tvfi._filter.linear import impulse_response
from sktime_tvfi._filter.model import DBand, Model
from sktime_tvfi._filter.predictor import ROWS_AT_ONCE, States, in_sample_from_states, side_by_side
from sktime_tvfi._filter.shifted import shifted_paths
from sktime_tvfi._filter.spec import pack_parameters
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._marginals.censored import censored
from sktime_tvfi._marginals.mixtures import Mixtures
from sktime_tvfi._marginals.shocks import Shock
from sktime_tvfi._marginals.skewed import SkewedStudentShock, Skewing
from sktime_tvfi._posterior.coefficients import CoefficientError
from sktime_tvfi._posterior.draws import Draws
from sktime_tvfi._posterior.shifted_likelihood import ShiftedLikelihood, mean_columns

_BAND_LEVELS = (0.025, 0.975)
_SCALES_PER_DRAW = 16  # for t shocks at one step; as many as a draw has paths by default
_ROUNDING = 1e-14  # of a singular value, relative to the largest
_SAME_DF = 0.98  # a t within this share of another's df is taken for it: its edges would underflow


@dataclass(frozen=True, eq=False)
class AveragedModel:
    """Draws from the posterior. Like an estimate, they stay as they are until the next one."""

    estimate: Model  # by maximum likelihood; the draws share its season and empirical shocks
    draws: Draws
    chosen: Integers  # the rows of the draws that forecast
    probability_d_moves: float
    coefficient_error: CoefficientError  # what the draws leave out
    is_gaussian = False
    is_flat = False
    fewest_paths = 1
    own_levels = 1  # to choose a draw from the posterior

    @property
    def reads_dates(self) -> bool:
        return self.estimate.reads_dates

    @property
    def cycles(self) -> list[Cycle]:
        return self.estimate.cycles

    @property
    def aliased_columns(self) -> tuple[int, ...]:
        return self.estimate.aliased_columns

    @property
    def past_only(self) -> tuple[int, ...]:
        return self.estimate.past_only

    @property
    def reads_every_step(self) -> bool:
        return self.estimate.reads_every_step

    @property
    def late_columns(self) -> tuple[int, ...]:
        return self.estimate.late_columns

    @cached_property
    def models(self) -> list[Model]:
        """The model of each draw that forecasts."""
        return [self.draws.model(self.estimate, row) for row in self.chosen.tolist()]

    def started_earlier(self, steps: int) -> "AveragedModel":
        return replace(self, estimate=self.estimate.started_earlier(steps))

    def revised(self, old_y: Floats, y: Floats) -> Self:
        return self

    # Filtering. A state is those of the models, side by side.

    def states(
        self, y: Floats, covariates: Covariates, times: Integers, start: States | None
    ) -> States:
        parts = []
        for i, model in enumerate(self.models):
            own_start = None if start is None else self._own(start, i)
            parts.append(model.states(y, covariates, times, own_start))
        return side_by_side(times, parts)

    @cached_property
    def _state_ends(self) -> Integers:
        return np.cumsum([0] + [len(model.filter.first_state) for model in self.models])

    def _own(self, states: States, i: int) -> States:
        """Return the states of the i-th model."""
        columns = slice(self._state_ends[i], self._state_ends[i + 1])
        return states.of_model(i, columns)

    def d_band(self, y: Floats, covariates: Covariates) -> DBand:
        """Filter y with every draw, and summarise their paths of d.

        Parameters
        ----------
        y : (n,) array
            From the first observed value, with NaN where one is missing.
        covariates : Covariates
            With a row for each value of y.
        """
        estimate = self.estimate
        parameters = self.draws.parameters(estimate.parameters)
        if not estimate.spec.moving:
            lower, upper = np.quantile(parameters.d0, _BAND_LEVELS)
            return DBand(*np.outer([parameters.d0.mean(), lower, upper], np.ones(len(y))))

        stretches = []
        for d in self._paths_of_d(y, covariates):
            stretches.append(np.vstack([d.mean(axis=1), np.quantile(d, _BAND_LEVELS, axis=1)]))
        return DBand(*np.hstack(stretches))

    def _paths_of_d(self, y: Floats, covariates: Covariates) -> Iterator[Floats]:
        """Yield every draw's moving d, a stretch at a time, as (steps, draws)."""
        estimate = self.estimate
        parameters = self.draws.parameters(estimate.parameters)
        # However many the regressors are, the draws vary in a few directions.
        _, sizes, axes = np.linalg.svd(self.draws.shifts, full_matrices=False)
        axes = axes[sizes > _ROUNDING * sizes[0]]
        design = mean_columns(estimate, covariates) @ axes.T
        x = estimate.standardise(estimate.without_halts(y), covariates)
        columns = ShiftedLikelihood(estimate, x, design, estimate.variance_inputs(covariates))
        weights = np.column_stack([np.ones(len(self.draws)), -self.draws.shifts @ axes.T])
        packed = pack_parameters(estimate.spec, parameters, columns.d_bounds, len(self.draws))
        return shifted_paths(columns.steps, packed, weights)

    def impulse_band(self, y: Floats, covariates: Covariates, length: int) -> Floats:
        """Return the 95% band of the impulse response at the last value's d, as (2, length)."""
        d = self.draws.values["d0"]
        if self.estimate.spec.moving:
            for stretch in self._paths_of_d(y, covariates):
                d = stretch[-1]
        responses = np.empty((len(d), length))
        for row, own_d in enumerate(d):
            parameters = self.draws.parameters(self.estimate.parameters, row)
            responses[row] = impulse_response(parameters, self.estimate.spec.period, own_d, length)
        return np.quantile(responses, _BAND_LEVELS, axis=0)

    # Forecasting. Moments are (steps, origins, models, paths of a model).

    def in_sample(
        self, y: Floats, covariates: Covariates, rows: Integers, given: Covariates
    ) -> Iterator[Marginals]:
        if not np.array_equal(given.exog, covariates.exog[rows]):
            yield from in_sample_from_states(self, y, covariates, rows, given)
            return
        means = np.empty((len(rows), len(self.models), 1))
        sds = np.empty(means.shape)
        for i, model in enumerate(self.models):
            trace = model.trace(y, covariates)
            means[:, i, 0] = trace.mean[rows]
            sds[:, i, 0] = trace.sd[rows]
        if len(self.coefficient_error.loadings):
            _, scale = self.estimate.location_and_scale(rows, covariates[rows])
            effects = self.coefficient_error.in_sample(y, covariates)[:, rows] * scale
            sds = np.hypot(sds, np.linalg.norm(effects, axis=0)[:, None, None])
        for first in range(0, len(rows), ROWS_AT_ONCE):
            part = slice(first, first + ROWS_AT_ONCE)
            yield self._mixtures(means[part], sds[part])

    def in_gaps(self, y: Floats, covariates: Covariates) -> Iterator[Marginals]:
        missing = np.isnan(y)
        means = np.empty((missing.sum(), len(self.models), 1))
        sds = np.empty(means.shape)
        for i, model in enumerate(self.models):
            trace = model.smoothed(y, covariates)
            means[:, i, 0] = trace.mean[missing]
            sds[:, i, 0] = trace.sd[missing]
        for first in range(0, len(means), ROWS_AT_ONCE):
            part = slice(first, first + ROWS_AT_ONCE)
            yield self._mixtures(means[part], sds[part])

    def forecast(
        self, states: States, outlook: Outlook, n_paths: int, seed: int
    ) -> list[Marginals]:
        outlook = self.estimate.completed(states, outlook)
        steps = outlook.steps
        covariates = outlook.covariates
        moments = []
        unseen = []
        if self.estimate.is_linear_normal:
            for i, model in enumerate(self.models):
                moments.append(model.normal_moments(self._own(states, i), outlook))
        else:
            for i, shocks in enumerate(self._shocks(int(steps[-1]), n_paths, seed)):
                own = self._own(states, i)
                model = self.models[i]
                moments.append(
                    model.path_moments(own, steps, covariates, shocks, outlook.every_step)
                )
                unseen.append(model.unseen_variances(own, outlook, shocks, *moments[-1]))
        means = np.stack([means for means, _ in moments], axis=2)
        widened = []
        for i, (_, sds) in enumerate(moments):
            widened.append(self.models[i].widened(sds, self._own(states, i), steps, covariates))
        sds = np.stack(widened, axis=2)
        if len(self.coefficient_error.loadings):
            effects = self.coefficient_error.ahead(states.times, outlook)
            sds = np.hypot(sds, np.linalg.norm(effects, axis=0)[..., None, None])
        if self.estimate.continued is not None:
            errors = self.estimate.continued.error_sds(self.estimate.coefficients, outlook)
            sds = np.hypot(sds, errors[..., None, None])

        # At the first step a model's paths still agree, so one of them will do.
        first = int(np.sum(steps == 1))
        batches = []
        if first:
            batches.append(self._mixtures(means[:first, ..., :1], sds[:first, ..., :1]))
        if first < len(steps):
            known = [variances[first:] for variances in unseen if variances is not None]
            mean_unseen = np.mean(known, axis=0) if known else None
            batches.append(self._mixtures(means[first:], sds[first:], mean_unseen))
        return batches

    def _shocks(self, horizon: int, n_paths: int, seed: int) -> Iterator[Floats]:
        """Share out the paths in antithetic pairs, and yield each model's (horizon, paths)."""
        count = len(self.models)
        pairs_each = 1
        if horizon > 1:
            check_limit("n_paths times the horizon", n_paths * horizon, MAX_PATH_STEPS)
            pairs_each = int(np.ceil(n_paths / (2 * count)))
        balanced = BalancedShocks(horizon, 2 * pairs_each * count, seed)
        for i, model in enumerate(self.models):
            # A path's mirror image lies half of the paths further on.
            yield np.ascontiguousarray(balanced(model.shock)[:, i::count])

    def sample(self, state: States, outlook: Outlook, levels: Floats, streams: Streams) -> Floats:
        outlook = self.estimate.completed(state, outlook)
        steps = outlook.steps
        covariates = outlook.covariates
        n_paths = levels.shape[1]
        owners = (levels[0] * len(self.models)).astype(int)  # a path keeps one draw throughout
        paths = np.empty((len(steps), n_paths))
        for i in np.unique(owners).tolist():
            model = self.models[i]
            shocks = np.ascontiguousarray(model.shock.ppf(levels[1:, owners == i]))
            own = self._own(state, i)
            draws = model.draws(own, steps, covariates, shocks, outlook.every_step)
            draws += model.gap_paths(own, outlook, shocks.shape[1], streams.part(i))
            paths[:, owners == i] = draws[:, 0]
        if len(self.coefficient_error.loadings):
            effects = self.coefficient_error.ahead(state.times, outlook)[..., 0]
            errors = streams(Stream.PARAMETERS).standard_normal((len(effects), n_paths))
            paths += effects.T @ errors
        if self.estimate.continued is not None:
            coefficients = self.estimate.coefficients
            paths += self.estimate.continued.error_paths(coefficients, outlook, n_paths, streams)
        return self.estimate.clipped(paths)

    def past_innovations(self, state: States, y: Floats, covariates: Covariates) -> Floats:
        return self.estimate.past_innovations(state, y, covariates)

    def bounds_after(self, state: States) -> tuple[float, float]:
        return self.estimate.bounds_after(state)

    def _mixtures(self, means: Floats, sds: Floats, unseen: Floats | None = None) -> Marginals:
        """Return a mixture over the last two axes, for each cell of the others."""
        spec = self.estimate.spec
        shock = self.estimate.shock
        if spec.student:
            paths = means.shape[-1]
            shock, factors = self._common_t(paths if paths > 1 else _SCALES_PER_DRAW)
            if spec.skewed:
                shock, offsets, factors = self._common_skewed_t(
                    cast(SkewedStudentShock, shock).df, factors
                )
                means = means + sds * offsets
            sds = sds * factors
        means, sds = np.broadcast_arrays(means, sds)
        shape = (-1, means.shape[-2] * means.shape[-1])
        mixtures = Mixtures(
            np.array(means).reshape(shape), np.array(sds).reshape(shape), shock, unseen
        )
        return censored(mixtures, spec.lower_bound, spec.upper_bound)

    def _common_t(self, count: int) -> tuple[Shock, Floats]:
        """Write each model's t shock as a scale mixture of the lightest-tailed one among them.

        A mixture has one shock. With unit variances and v < w, t_v is t_w times the root of
        (v - 2) / ((w - 2) B), where B is Beta(v / 2, (w - v) / 2). Returns t_w, and that factor
        for `count` equally likely ranges of B, as (models, count).
        """
        df = np.array([model.parameters.df for model in self.models])
        lightest = int(df.argmax())
        heavier = df < _SAME_DF * df[lightest]
        a = df[heavier, None] / 2
        b = df[lightest] / 2 - a
        # The edges are those of 1 - B, which keeps its precision where B is all but 1.
        edges = special.betaincinv(b, a, np.linspace(0, 1, count + 1))
        # Each range takes its own share of the variance, so that the whole stays exactly 1.
        shares = np.diff(special.betainc(b, a - 1, edges), axis=1)
        factors = np.ones((len(df), count))
        factors[heavier] = np.sqrt(count * shares)
        return self.models[lightest].shock, factors

    def _common_skewed_t(self, df: float, factors: Floats) -> tuple[Shock, Floats, Floats]:
        """Do the same for skewed t shocks, given the df and the factors of symmetric ones.

        All take the mean skew, and the factors stretch them from their mode. Returns the one shock,
        and each component's offset and factor.
        """
        skew = float(np.mean([model.parameters.skew for model in self.models]))
        common = SkewedStudentShock(df, skew)
        own_df = np.array([[model.parameters.df] for model in self.models])
        factors = factors * common.skewing.height / Skewing.of(own_df, skew).height
        offsets = -common.skewing.mode * (factors - factors.mean(axis=1, keepdims=True))
        return common, offsets, factors
