"""Maximum likelihood.

Where the mean has coefficients, estimation alternates: maximise over the filter's parameters, then
re-solve the regression with the model found, until the likelihood settles. With gaps, the search
for a moving d takes a likelihood that holds only near the last model, so it goes in rounds too.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation import stages
from sktime_tvfi._estimation.exact_arma import fit_exact_arma
from sktime_tvfi._estimation.likelihood import DF_RANGE, DYNAMICS
from sktime_tvfi._estimation.regression import Regression
from sktime_tvfi._estimation.stages import StageResult
from sktime_tvfi._filter.halts import can_halt, without_halts
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.variance.inputs import VarianceDesign
from sktime_tvfi._marginals.shocks import EmpiricalShock
from sktime_tvfi._seasonal.fit import FEWEST_FOR_A_SEASON, fit_season, seasonal_lags

Stage = Callable[[Floats, Covariates, StageResult], StageResult]

_TOL = 1e-4  # the change in log-likelihood at which the rounds have settled
_MOST_ROUNDS = 30  # three or four are the rule
_MOST_SLOW_ROUNDS = 3  # of a stage that costs as much as all of those
_EXPLODED = 1e12  # minus the log density of a value, on average
_WANDERING_D = 0.6  # the paper's bound; there the first value adds about 1% to sigma
_LARGEST_SIGMA = 1e154  # in sds of the series; the square of a larger one overflows


def estimate(spec: Spec, y: Floats, covariates: Covariates) -> Model:
    """Estimate a model's free parameters. The result depends on the arguments alone.

    Parameters
    ----------
    spec : Spec
        What is fixed, and what is to be estimated.
    y : (n,) array
        From the first observed value, with NaN where one is missing.
    covariates : Covariates
        With a row for each value of y.
    """
    if spec.variance.moves and can_halt(y):
        spec = replace(spec, skips_halts=True)
        y = without_halts(y)
    fit = _fit_with_season if spec.cycles else maximum_likelihood
    model = fit(spec, y, covariates)
    # A series that wanders has no mean, and the filter takes its values before the first to equal
    # `mean`. With the sample's mean there, the first value would count as a huge innovation.
    # That also pulls the estimate of d down, so a d of 0.5 is enough to look again.
    may_wander = spec.mean == "sample" and _highest_d(spec) > _WANDERING_D
    if may_wander and _typical_d(model, y, covariates) > 0.5:
        from_own_start = fit(replace(spec, mean="gls"), y, covariates)
        if _typical_d(from_own_start, y, covariates) > _WANDERING_D:
            model = from_own_start
    return model


def _highest_d(spec: Spec) -> float:
    if spec.moving or spec.d0 is None:
        return spec.d_bounds[1]
    return spec.d0


def _typical_d(model: Model, y: Floats, covariates: Covariates) -> float:
    if model.spec.moving:
        return float(np.median(model.trace(y, covariates).d))
    return model.parameters.d0


def _fit_with_season(spec: Spec, y: Floats, covariates: Covariates) -> Model:
    """Fit the season, then the rest of the model to the seasonally adjusted series."""
    if np.sum(~np.isnan(y)) < FEWEST_FOR_A_SEASON or np.nanmin(y) == np.nanmax(y):
        return maximum_likelihood(spec, y, covariates)
    season = fit_season(y, covariates, list(spec.cycles), asked=True)
    inner = spec
    if not isinstance(spec.mean, str):
        season = replace(season, centre=float(spec.mean))
        inner = replace(spec, mean=0.0)
    y, covariates = season.at(covariates).adjust(y, covariates)

    lags = seasonal_lags(list(spec.cycles), len(y))
    if lags and not spec.exact and _season_drifts(inner, lags[0], y, covariates):
        inner = replace(inner, period=lags[0])
    model = maximum_likelihood(inner, y, covariates)
    return replace(model, spec=replace(model.spec, mean=spec.mean), season=season)


def _season_drifts(spec: Spec, period: int, y: Floats, covariates: Covariates) -> bool:
    """Say whether BIC prefers a seasonal ARMA(1, 1) factor, with d constant."""
    fixed = maximum_likelihood(replace(spec, moving=False, period=0), y, covariates)
    drifting = maximum_likelihood(replace(spec, moving=False, period=period), y, covariates)
    # A factor that is negative on the whole only mirrors the fitting of the fixed season.
    if drifting.parameters.seasonal_ar + drifting.parameters.seasonal_ma <= 0:
        return False
    penalty = np.log(np.sum(~np.isnan(y)))
    return true_loglik(drifting, y, covariates) > true_loglik(fixed, y, covariates) + penalty


def maximum_likelihood(
    spec: Spec, y: Floats, covariates: Covariates, *, tol: float = _TOL
) -> Model:
    """Maximise the likelihood of a model with no season, first with d constant.

    Parameters
    ----------
    spec : Spec
        Its cycles are not read.
    y : (n,) array
        From the first observed value, with NaN where one is missing.
    covariates : Covariates
        With a row for each value of y.
    tol : float
        The change in log-likelihood at which the rounds end.
    """
    regression = Regression(spec, y, covariates.exog)
    model = regression.ordinary()
    if spec.variance_columns:
        regressors = covariates.undivided(spec.variance_columns)
        design = VarianceDesign.of(regressors, y, centred=spec.sigma is None)
        model = replace(model, variance_design=design)
    if model.scale == 0:
        return _flat_model(model)
    if spec.sigma is not None and spec.sigma / model.scale > _LARGEST_SIGMA:
        raise ValueError(
            f"sigma={spec.sigma:g} is too large to compute with, for a series whose standard "
            f"deviation is {model.scale:.3g}. Give sigma in the units of y, or leave it as None."
        )
    alternation = _Alternation(regression, y, covariates, tol)
    if spec.exact:
        stage = fit_exact_arma if spec.exact_arma else stages.fit_exact
        return alternation.last(stage, StageResult(model, None), _MOST_ROUNDS).model
    model = alternation.maximised(_with_measure_unit(model, y, covariates))
    if spec.empirical:
        model = _with_residual_shock(model, y, covariates)
    if spec.empirical and spec.variance.centres_its_news:
        # The news must have mean 0 under the innovations that forecasts draw, or their variance
        # would drift. Those are known only now.
        model = alternation.maximised(model)
    return _with_past_measures(model, y, covariates)


def _with_measure_unit(model: Model, y: Floats, covariates: Covariates) -> Model:
    """Scale a realized measure to the errors of a plain model."""
    if not model.spec.variance.reads_measure:
        return model
    plain_spec = replace(model.spec.homoskedastic_normal(), moving=False, empirical=False)
    plain = maximum_likelihood(plain_spec, y, covariates, tol=np.inf)
    x, trace = plain.filtered(y, covariates)
    design = model.variance_design.with_measure_unit(covariates, x - trace.mean)
    return replace(model, variance_design=design)


def _with_residual_shock(model: Model, y: Floats, covariates: Covariates) -> Model:
    residuals = model.residuals(y, covariates)
    if np.ptp(residuals) == 0:
        return model
    return replace(model, residual_shock=EmpiricalShock.from_residuals(residuals))


def _with_past_measures(model: Model, y: Floats, covariates: Covariates) -> Model:
    """Give a model with a realized measure the past days from which its paths draw one."""
    if not model.spec.variance.reads_measure:
        return model
    x, trace = model.filtered(y, covariates)
    measures = model.variance_inputs(covariates).measures / trace.sd
    design = model.variance_design.with_past_measures((x - trace.mean) / trace.sd, measures)
    return replace(model, variance_design=design)


def true_loglik(model: Model, y: Floats, covariates: Covariates) -> float:
    """Return the log-likelihood, or minus infinity if the filter explodes."""
    with np.errstate(all="ignore"):
        loglik = float(model.loglik_terms(y, covariates).sum())
    return loglik if loglik > -_EXPLODED * len(y) else -np.inf


class _Alternation:
    """Alternates between a stage for the filter's parameters and the regression."""

    def __init__(
        self, regression: Regression, y: Floats, covariates: Covariates, tol: float
    ) -> None:
        self.regression = regression
        self.y = y
        self.covariates = covariates
        self.tol = tol
        self.has_gaps = not regression.observed.all()
        self.has_coefficients = len(regression.design) > 0

    def _loglik(self, model: Model) -> float:
        return true_loglik(model, self.y, self.covariates)

    def _rounds(self, stage: Stage, current: StageResult) -> Iterator[tuple[StageResult, float]]:
        """Yield each round's fit and true log-likelihood, until that settles or explodes."""
        previous = np.inf
        while True:
            current = stage(self.y, self.covariates, current)
            model = current.model
            if not self.has_gaps or self._loglik(model) > -np.inf:
                x = model.standardise(self.y, self.covariates)
                current = current._replace(
                    model=self.regression.generalised(
                        model, x, model.variance_inputs(self.covariates)
                    )
                )
            loglik = self._loglik(current.model)
            yield current, loglik
            if abs(loglik - previous) < self.tol or loglik == -np.inf:
                return
            previous = loglik

    def last(self, stage: Stage, start: StageResult, most_rounds: int) -> StageResult:
        """Return the fit of the last round."""
        if not self.has_coefficients:
            return stage(self.y, self.covariates, start)
        rounds = list(islice(self._rounds(stage, start), most_rounds))
        return rounds[-1][0]

    def maximised(self, model: Model) -> Model:
        """Estimate the filter's parameters afresh, first with d constant."""
        spec = model.spec
        start = StageResult(replace(model, spec=replace(spec, moving=False)), None)
        constant = self.last(stages.fit_constant_d, start, _MOST_ROUNDS)
        if not spec.moving:
            return constant.model
        return self._with_moving_d(constant._replace(model=replace(constant.model, spec=spec)))

    def _with_moving_d(self, start: StageResult) -> Model:
        """Return the best round's model. Where the constant d is a special case, it competes."""
        if not (self.has_coefficients or self.has_gaps):
            return stages.fit_moving_d(self.y, self.covariates, start).model
        rounds = []
        if nests_constant_d(start.model.spec):
            rounds.append((start, self._loglik(start.model)))
        rounds += islice(self._rounds(stages.fit_moving_d, start), _MOST_SLOW_ROUNDS)
        best, _ = max(rounds, key=lambda fit_and_loglik: fit_and_loglik[1])
        return best.model


def nests_constant_d(spec: Spec) -> bool:
    """Say whether the held parameters of a moving d allow it to stay constant."""
    return spec.alpha in (None, 0) and spec.beta in (None, 1) and not spec.omega


def _flat_model(model: Model) -> Model:
    """Complete the model of a series with nothing left to explain."""
    spec = model.spec
    parameters = Parameters(
        d0=float(np.clip(0.0, *spec.d_bounds)),
        ar=(0.0,) * spec.order[0],
        ma=(0.0,) * spec.order[1],
        variance=spec.variance(),
        variance_coefficients=(0.0,) * len(spec.variance_columns),
        df=DF_RANGE[1] if spec.student else np.inf,
    )
    for name in DYNAMICS:
        if getattr(spec, name) is not None:
            parameters = replace(parameters, **{name: getattr(spec, name)})
    return replace(model, parameters=parameters, scale=spec.sigma or 0.0, is_flat=True)
