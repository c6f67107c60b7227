"""One model in an ensemble, with its preprocessor and its shocks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sktime_tvfi._auto import width
from sktime_tvfi._auto.preprocessing import Adjustment, Preprocessor
from sktime_tvfi._auto.settings import Settings
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.residual_tests import jarque_bera
from sktime_tvfi._filter.filter import Trace
from sktime_tvfi._filter.innovations import BalancedShocks, stratum_means
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.predictor import States
from sktime_tvfi._marginals.shocks import NORMAL, EmpiricalShock
from sktime_tvfi._seasonal.outliers import robustness_weights

_START_UP = 5  # the first errors say more about the starting values than about the shocks
_JARQUE_BERA_5_PERCENT = 5.99
_VALUES_AT_ONCE = 2**15  # they stay in the processor's cache, which halves the time far ahead


@dataclass(frozen=True, eq=False)
class Member:
    """A model of a preprocessed series, whose shocks have this mean and standard deviation."""

    model: Model
    preprocessor: Preprocessor
    shock_mean: float = 0.0
    shock_sd: float = 1.0
    slope_span: float = np.inf  # the steps after which a slope's moves outweigh the level's

    @classmethod
    def from_residuals(
        cls,
        model: Model,
        preprocessor: Preprocessor,
        residuals: Floats,
        settings: Settings,
    ) -> Self:
        """Give a model its shocks: the residuals' own shape, where that is clearly not Normal."""
        count = len(residuals)
        longest_lag = max(model.spec.order) + model.spec.period
        residuals = residuals[min(_START_UP, count // 8) + min(longest_lag, count // 5) :]
        centre = 0.0
        if count >= settings.fewest_for_empirical_shocks and np.ptp(residuals) > 1e-9:
            centre = float(np.average(residuals, weights=robustness_weights(residuals)))
            if jarque_bera(residuals) > _JARQUE_BERA_5_PERCENT:
                spec = replace(model.spec, empirical=True)
                shock = EmpiricalShock.from_residuals(residuals)
                model = replace(model, spec=spec, residual_shock=shock)
        sd = width.shock_sd(residuals, centre, model.parameters.variance.largest_shock_sd)
        # With d held, the residuals' mean is a drift that seldom lasts.
        return cls(model, preprocessor, centre if model.spec.d0 is None else 0.0, sd)

    def order_of_integration(self, span: float) -> float:
        """Return d, and 1 more for a slope that moves within so many steps."""
        return float(self.model.parameters.d0 + (self.slope_span < span))

    @cached_property
    def simulating(self) -> Model:
        """The model for paths. Its variance's news has mean 0 under this member's shocks."""
        parameters = self.model.parameters
        if not parameters.variance.centres_its_news:
            return self.model
        shocks = self.shock_mean + self.shock_sd * self.model.innovations.shocks
        variance = parameters.variance.centred_on(shocks)
        return replace(self.model, parameters=replace(parameters, variance=variance))

    def draws(
        self,
        states: States,
        steps: Integers,
        covariates: Covariates,
        adjustment: Adjustment,
        shocks: Floats,
    ) -> Floats:
        """Return the values that standardised shocks lead to, as (steps, origins, paths)."""
        shocks = self.shock_mean + self.shock_sd * shocks
        covariates = adjustment.factors.adjust_covariates(covariates)
        draws = self.model.draws(states, steps, covariates, shocks)
        return self.preprocessor.inverse_transform(draws, adjustment)

    def quantiles(
        self,
        states: States,
        steps: Integers,
        covariates: Covariates,
        adjustment: Adjustment,
        shocks: BalancedShocks,
    ) -> Floats:
        """Return each forecast as sorted, equally likely values: (steps, origins, paths)."""
        model = self.simulating
        covariates = adjustment.factors.adjust_covariates(covariates)
        if model.is_linear_normal:  # no simulation is needed, and so there is no noise from one
            drift = np.full((steps[-1], 1), self.shock_mean)
            means = model.draws(states, steps, covariates, drift)
            sds = self.shock_sd * model.linear_sds(states, steps, covariates)
            values = sds * stratum_means(NORMAL, shocks.n_paths)
            values += means
        else:
            own_shocks = shocks.stratified(model.shock)
            own_shocks *= self.shock_sd
            own_shocks += self.shock_mean
            values = model.draws(states, steps, covariates, own_shocks)
            values.sort()
        effects = model.gap_effects(states, steps, covariates)
        if len(effects):
            sds = self.shock_sd * np.hypot.reduce(effects, initial=0.0)
            after_gaps = values[sds > 0]
            width.add_error(after_gaps, sds[sds > 0])
            values[sds > 0] = after_gaps
        return self._restored(values, adjustment)

    def one_step(
        self,
        trace: Trace,
        times: Integers,
        covariates: Covariates,
        adjustment: Adjustment,
        shocks: Floats,
    ) -> Floats:
        """Do the same for one step from (1, origins) times, given the filter's trace of x."""
        covariates = adjustment.factors.adjust_covariates(covariates)
        location, scale = self.model.location_and_scale(times, covariates)
        # In a gap, earlier innovations make part of the error, and their sum is nearer to Normal.
        of_earlier = 1 - trace.widening[times, None] ** -2
        if of_earlier.any():
            shocks = shocks + of_earlier * (stratum_means(NORMAL, len(shocks)) - shocks)
        values = (scale * trace.sd[times])[..., None] * (self.shock_mean + self.shock_sd * shocks)
        values += (location + scale * trace.mean[times])[..., None]
        return self._restored(values, adjustment)

    def _restored(self, values: Floats, adjustment: Adjustment) -> Floats:
        """Add the effects' error to sorted values, and undo the preprocessor."""
        has_error = adjustment.error_sd.any()
        steps_at_once = max(_VALUES_AT_ONCE // values[0].size, 1)
        for first in range(0, len(values), steps_at_once):
            block = slice(first, first + steps_at_once)
            own = adjustment.take(block)
            if has_error:
                width.add_error(values[block], own.error_sd / own.spread)
            values[block] = self.preprocessor.inverse_transform(values[block], own)
        return values
