"""What FIForecaster and TVFIForecaster share: one model, set out by the user."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from sktime_tvfi._base import arguments
from sktime_tvfi._base.limits import (
    D_RANGE,
    MAX_AVERAGED_LENGTH,
    MAX_EXACT_ARMA_LENGTH,
    MAX_ORDER,
    check_limit,
)
from sktime_tvfi._base.types import Floats
from sktime_tvfi._base.warnings import warn
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._effects.past_only import PastOnlyColumns
from sktime_tvfi._estimation import inference
from sktime_tvfi._estimation.mle import estimate
from sktime_tvfi._estimation.order import estimate_with_order
from sktime_tvfi._estimation.residual_tests import share_of_ties
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.predictor import Predictor
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi._filter.variance import (
    VARIANCE_PROCESSES,
    LongMemory,
    RealizedLongMemory,
    VarianceProcess,
)
from sktime_tvfi._fitted import FittedSeries
from sktime_tvfi._index.clock import SeasonalClock
from sktime_tvfi._index.regressors import PastOnly, Regressors
from sktime_tvfi._posterior.sampling import averaged
from sktime_tvfi.exceptions import BoundsWarning, RegressorWarning, TVFIWarning
from sktime_tvfi.forecasting import _bounds_advice, _single_report
from sktime_tvfi.forecasting._procedure import SHORT_SERIES, Procedure, Residuals
from sktime_tvfi.forecasting._season_advice import review_seasons
from sktime_tvfi.forecasting._single_report import point_estimate
from sktime_tvfi.forecasting._summary import Summary

_FEWEST_SPARE = 2  # observations beyond the mean and the coefficients
_MOST_COEFFICIENTS = 0.25  # for each observation; with more, intervals are a quarter too narrow
_MOST_TIES = 0.6  # near the 68% at which the t likelihood loses its maximum
_NEARLY_NONSTATIONARY = 0.49  # the exact likelihood stops d short of 0.5, whatever the bounds


class ModelArguments(Protocol):
    """The arguments that both forecasters have, as the user gave them."""

    d_bounds: tuple[float, float]
    sigma: float | None
    mean: str | float
    order: tuple[int, int] | str
    variance: str
    innovations: str
    sp: float | Sequence[float] | None
    lower_bound: float | None
    upper_bound: float | None
    parameter_uncertainty: bool
    past_only: bool | Sequence[Hashable]
    realized: Hashable | None
    variance_regressors: Sequence[Hashable] | None


def shared_spec(forecaster: ModelArguments) -> Spec:
    """Check the arguments that both forecasters have, and describe the model but for its d."""
    d_bounds = _checked_d_bounds(forecaster.d_bounds)
    order = _checked_order(forecaster.order)
    if isinstance(forecaster.mean, str):
        mean = arguments.choice("mean", forecaster.mean, ("sample", "gls"))
    else:
        mean = arguments.number("mean", forecaster.mean)
    shocks = arguments.choice(
        "innovations", forecaster.innovations, ("normal", "t", "skewt", "empirical")
    )
    lower_bound, upper_bound = arguments.forecast_bounds(
        forecaster.lower_bound, forecaster.upper_bound
    )
    sigma = None
    if forecaster.sigma is not None:
        sigma = arguments.positive("sigma", forecaster.sigma)
    return Spec(
        d_bounds=d_bounds,
        sigma=sigma,
        mean=mean,
        order=order,
        variance=_checked_variance(forecaster),
        student=shocks in ("t", "skewt"),
        skewed=shocks == "skewt",
        empirical=shocks == "empirical",
        lower_bound=lower_bound,
        upper_bound=upper_bound,
    )


def _checked_variance(forecaster: ModelArguments) -> type[VarianceProcess]:
    name = arguments.choice("variance", forecaster.variance, tuple(VARIANCE_PROCESSES))
    realized = forecaster.realized
    if realized is None:
        return VARIANCE_PROCESSES[name]
    if not isinstance(realized, Hashable) or isinstance(realized, bool | np.bool_):
        raise TypeError(f"realized must be the name of one column of X, not {realized!r}.")
    if name != LongMemory.name:
        raise ValueError(f'realized needs variance="long_memory", not variance="{name}".')
    return RealizedLongMemory


def _checked_d_bounds(d_bounds: object) -> tuple[float, float]:
    bounds = arguments.pair("d_bounds", d_bounds)
    low = arguments.number("d_bounds", bounds[0], *D_RANGE)
    high = arguments.number("d_bounds", bounds[1], *D_RANGE)
    if low >= high:
        raise ValueError(f"d_bounds must be (lower, upper) with lower < upper, not {bounds}.")
    return low, high


def _checked_order(order: object) -> tuple[int, int]:
    if isinstance(order, str):
        if order != "auto":
            raise ValueError(f'order must be a pair (p, q) or "auto", not {order!r}.')
        return 0, 0  # until it has been chosen
    if isinstance(order, tuple | list) and len(order) == 3:
        raise ValueError("order must be a pair (p, q). The model estimates d, so leave it out.")
    p, q = arguments.pair("order", order)
    p = arguments.count("order", p, least=0, limit=MAX_ORDER)
    q = arguments.count("order", q, least=0, limit=MAX_ORDER)
    return p, q


@dataclass(frozen=True)
class SingleModel(Procedure):
    """One model, estimated by maximum likelihood, and averaged over its parameters if asked."""

    spec: Spec
    periods: tuple[float, ...] | None  # of the season; None if the user has not said
    parameter_uncertainty: bool = False
    past_only: PastOnly = False
    realized: Hashable | None = None
    variance_regressors: tuple[Hashable, ...] = ()
    chooses_order: bool = False
    cov_type: str = "posterior"  # of the summary

    @classmethod
    def of(cls, spec: Spec, forecaster: ModelArguments) -> Self:
        periods = None if forecaster.sp is None else arguments.periods("sp", forecaster.sp)
        averages = arguments.switch("parameter_uncertainty", forecaster.parameter_uncertainty)
        past_only = arguments.past_only(forecaster.past_only)
        in_variance: tuple[Hashable, ...] = ()
        if forecaster.variance_regressors is not None:
            in_variance = arguments.column_names(
                "variance_regressors", forecaster.variance_regressors
            )
        if in_variance and spec.exact:
            raise ValueError(
                'method="exact" needs a constant variance. Use method="conditional" with '
                "variance_regressors."
            )
        chooses = isinstance(forecaster.order, str)
        return cls(spec, periods, averages, past_only, forecaster.realized, in_variance, chooses)

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return self.spec.lower_bound, self.spec.upper_bound

    @property
    def estimates_d(self) -> bool:
        return self.spec.d0 is None or (self.spec.moving and self.spec.alpha is None)

    @property
    def short_series_advice(self) -> str:
        remedy = "Hold d fixed with FIForecaster(d=...)"
        if not self.parameter_uncertainty:
            remedy += ", or allow for its error with parameter_uncertainty=True"
        return f"{remedy}. If y trends or wanders, use AutoTVFIForecaster."

    def check_size(self, length: int, columns: int) -> None:
        has_arma = self.chooses_order or any(self.spec.order)
        if self.spec.exact and has_arma and length > MAX_EXACT_ARMA_LENGTH:
            raise ValueError(
                f'With method="exact" and ARMA terms, the length of y is {length:,}, above the '
                f'limit of {MAX_EXACT_ARMA_LENGTH:,}. Use method="conditional", whose estimates '
                "differ little on so long a series."
            )
        if self.parameter_uncertainty:
            check_limit(
                "With parameter_uncertainty=True, the length of y", length, MAX_AVERAGED_LENGTH
            )

    def check_spare_observations(self, count: int, coefficients: int) -> None:
        if self.spec.sigma is not None or not coefficients:
            return
        spare = count - coefficients - isinstance(self.spec.mean, str)
        problem = f"X has {coefficients} columns to estimate, and y only {count} observations."
        remedy = "Use fewer columns, or AutoTVFIForecaster, which keeps only those that help."
        if spare < max(_FEWEST_SPARE, coefficients / 4):
            raise ValueError(f"{problem} Too few are left to tell the size of the errors. {remedy}")
        if coefficients > _MOST_COEFFICIENTS * count and not self.parameter_uncertainty:
            message = (
                f"{problem} The intervals are too narrow, unless parameter_uncertainty=True allows "
                f"for the coefficients' error. {remedy}"
            )
            warn(message, RegressorWarning)

    def estimate_arrays(
        self,
        y: Floats,
        covariates: Covariates,
        seasonal_clock: SeasonalClock,
        regressors: Regressors,
    ) -> Predictor:
        past_only = regressors.positions_of(self.past_only)
        spec = replace(self.spec, variance_columns=self._variance_columns(regressors, past_only))
        cycles = []
        for period in self.periods or ():
            cycle = seasonal_clock.cycle_of(period)
            if cycle not in cycles:
                cycles.append(cycle)
        fit = estimate_with_order if self.chooses_order else estimate
        model = fit(replace(spec, cycles=tuple(cycles)), y, covariates)
        if past_only:
            of_columns = list(dict.fromkeys(cycles + seasonal_clock.cycles()))
            categories = regressors.dummy_positions
            continued = PastOnlyColumns.fit(past_only, categories, covariates, of_columns)
            model = replace(model, continued=continued)
        if self.parameter_uncertainty:
            return averaged(model, y, covariates)
        return model

    def _variance_columns(
        self, regressors: Regressors, past_only: tuple[int, ...]
    ) -> tuple[int, ...]:
        """Return the model's columns that scale the variance."""
        columns = regressors.named("variance_regressors", self.variance_regressors)
        unknown_ahead = [regressors.sources[column] for column in past_only]
        for name in self.variance_regressors:
            if name in unknown_ahead or name == self.realized:
                other = "realized" if name == self.realized else "past_only"
                raise ValueError(
                    f"variance_regressors and {other} both cover the column {name!r}, but a "
                    "regressor of the variance must be known in advance. Lag it by the horizon, "
                    "or leave it out of one of them."
                )
        return columns

    def review(
        self, model: Predictor, y: Floats, covariates: Covariates, seasonal_clock: SeasonalClock
    ) -> None:
        model = point_estimate(model)
        if self.estimates_d and np.sum(~np.isnan(y)) >= SHORT_SERIES:
            self._review_bounds(model, y, covariates)
        if model.spec.student and not self.parameter_uncertainty:
            _review_ties(y)
        if model.spec.variance.reads_measure and model.variance_design.past_measures is None:
            message = (
                f"X[{self.realized!r}] has too few values above 0 to serve as a realized variance, "
                "so the variance rests on y alone until the next estimation."
            )
            warn(message, RegressorWarning)
        review_seasons(model, y, covariates, seasonal_clock, self.periods)

    def _review_bounds(self, model: Model, y: Floats, covariates: Covariates) -> None:
        spec = model.spec
        d = np.array([model.parameters.d0])
        if spec.moving:
            d = model.trace(y, covariates).d
        if not inference.presses_on_bound(model, d):
            return
        at_stationary_limit = spec.exact and d[0] > _NEARLY_NONSTATIONARY
        if np.median(d) > np.mean(spec.d_bounds) or at_stationary_limit:
            remedy = _bounds_advice.at_upper_bound(spec, model.standardise(y, covariates))
        else:
            remedy = _bounds_advice.at_lower_bound(model)
        message = (
            f"d presses on d_bounds={model.spec.d_bounds}, at {np.median(d):.2f}. {remedy}. "
            "AutoTVFIForecaster chooses the bounds for you."
        )
        warn(message, BoundsWarning)

    def fitted_params(self, fitted: FittedSeries) -> dict[str, Any]:
        return _single_report.fitted_params(fitted, with_band=self.parameter_uncertainty)

    def summary(self, fitted: FittedSeries, title: str) -> Summary:
        return _single_report.summary(fitted, title, self.cov_type, estimates_d=self.estimates_d)

    def with_cov_type(self, cov_type: str) -> Self:
        return replace(self, cov_type=cov_type)

    def residuals(self, fitted: FittedSeries) -> Residuals:
        model = point_estimate(fitted.model)
        y, covariates = fitted.history.arrays()
        x, trace = model.filtered(y, covariates)
        return Residuals(((x - trace.mean) / trace.sd)[~np.isnan(y)], model.shock)


def _review_ties(y: Floats) -> None:
    share = share_of_ties(y)
    if share > _MOST_TIES:
        message = (
            f"{share:.0%} of y's values are ties. A t distribution then fits the ties alone, and "
            'its intervals can shrink to nothing. Use innovations="empirical", or '
            "AutoTVFIForecaster."
        )
        warn(message, TVFIWarning)
