"""Maximising the likelihood over the filter's parameters, with the regression held."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.likelihood import DYNAMICS, GappedLikelihood, Likelihood, Point
from sktime_tvfi._estimation.optimisers import differential_evolution, projected_bfgs
from sktime_tvfi._filter.filter import Filter
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, largest_root

LARGEST_STATIONARY_D = 0.5 - 1e-6
_TOL = 1e-4  # in log-likelihood: a seventieth of a standard error
# In log-likelihood. A smaller gain often comes from a d that starts to sink only as the series
# ends, which the data cannot check and which ruins the forecasts.
_LEAST_GAIN_TO_MOVE = 0.25
# Half the 95% point of a chi-square on two degrees of freedom. A peak at an edge often just fits
# the sample's own mean, and then pulls the forecasts back to it.
_EDGE_PENALTY = 3.0
_UNIT_ROOT = 0.99  # an MA root past this undoes a difference
_NEAR_BOUND = 0.02  # of d: about a standard error on 2000 values

# Coordinates at which searches start: a seasonal pattern that drifts slowly, and 8 degrees of
# freedom. Any other starts at 0.
_STARTS = {"seasonal_ar": 1.5, "seasonal_ma": -1.1, "df": float(np.log(6.0))}


class StageResult(NamedTuple):
    """A model, and its coordinates."""

    model: Model
    point: Point | None  # None until the filter's parameters have been estimated


def likelihood_around(model: Model, y: Floats, covariates: Covariates) -> Likelihood:
    """Build the fast likelihood of y less the model's location. With gaps, it holds near there."""
    x = model.standardise(y, covariates)
    observed = ~np.isnan(x)
    if not observed.all():
        inputs = model.variance_inputs(covariates)
        x = model.filter.without_gaps(x, model.filter.run(x, inputs=inputs)[0], inputs)
    return Likelihood.of(model, x, observed, covariates)


def fit_constant_d(y: Floats, covariates: Covariates, current: StageResult) -> StageResult:
    """Estimate the filter's parameters.

    Parameters
    ----------
    y : (n,) array
        From the first observed value, with NaN where one is missing.
    covariates : Covariates
        With a row for each value of y.
    current : StageResult
        The last round's result. Without a point, the search runs from several starts.
    """
    x = current.model.standardise(y, covariates)
    observed = ~np.isnan(x)
    kind = Likelihood if observed.all() else GappedLikelihood
    likelihood = kind.of(current.model, x, observed, covariates)
    names = [*likelihood.box, "sigma"]
    point = dict.fromkeys(names, 0.0) | _STARTS | likelihood.spec.variance.starts
    point |= current.point or {}
    if set(likelihood.box) <= {"d0"}:
        point = _with_best_d(likelihood, point)
    elif current.point is not None:
        point = _local_maximum(likelihood, point)
    else:
        scout = likelihood if observed.all() else _stand_in(likelihood, point)
        peaks = [_local_maximum(scout, start) for start in first_points(scout, point)]
        point = max(peaks, key=partial(_penalised_loglik, likelihood))
        if scout is not likelihood:
            point = _local_maximum(likelihood, point)

    parameters = likelihood.parameters(point)
    if likelihood.is_concentrated:
        point["sigma"] = float(np.log(parameters.sigma))
    model = replace(current.model, parameters=parameters)
    return StageResult(model, {name: point[name] for name in names})


def _stand_in(gapped: Likelihood, point: Point) -> Likelihood:
    """Return the fast likelihood that holds near plain FI. It will do to scout for peaks."""
    plain = gapped.with_spec(gapped.spec.homoskedastic_normal())
    own = Filter(plain.spec, plain.parameters(_with_best_d(plain, point))).linear()
    x = own.without_gaps(gapped.x, own.run(gapped.x)[0])
    return Likelihood(gapped.spec, x, gapped.observed, gapped.scale, gapped.inputs, gapped.shocks)


def _local_maximum(likelihood: Likelihood, point: Point) -> Point:
    spec = likelihood.spec
    # Priors leave the variance no ridges. ARMA terms have them, and a moving d has jumps.
    one_peak = bool(spec.variance.priors) and not (spec.moving or any(spec.order) or spec.period)
    one_peak |= isinstance(likelihood, GappedLikelihood)  # it starts near one, and is slow
    optimiser = partial(projected_bfgs, tol=_TOL, one_peak=one_peak)
    return likelihood.maximise(point, list(likelihood.box), optimiser)


def _with_best_d(likelihood: Likelihood, point: Point) -> Point:
    if "d0" not in likelihood.box:
        return point
    return point | {"d0": likelihood.best_d(point)}


def first_points(likelihood: Likelihood, point: Point) -> list[Point]:
    """Start from plain FI, and from the other peaks that ARMA terms tend to make."""
    spec = likelihood.spec
    plain = likelihood.with_spec(spec.homoskedastic_normal())
    starts = [_with_best_d(plain, point)]
    d = starts[0].get("d0", 0.0)
    lowest_d = spec.d_bounds[0]
    has_ar = spec.order[0] > 0
    has_ma = spec.order[1] > 0
    if has_ar and spec.d0 is None:  # an AR coefficient of 0.83 stands in for most of d
        starts.append(point | {"d0": max(d - 0.7, lowest_d), "ar0": 1.2})
    if has_ar and has_ma:  # roots of 0.98 and 0.9, which nearly cancel, stand in for some of it
        starts.append(point | {"d0": max(d - 0.25, lowest_d), "ar0": 2.3, "ma0": 1.5})
    return [start | {"sigma": float(np.log(plain.rms_error(start)))} for start in starts]


def _penalised_loglik(likelihood: Likelihood, peak: Point) -> float:
    """Return a peak's log-likelihood, less a penalty if its terms undo one another at an edge."""
    parameters = likelihood.parameters(peak)
    has_unit_ma_root = largest_root(parameters.ma) > _UNIT_ROOT
    at_negative_bound = parameters.d0 < min(likelihood.spec.d_bounds[0] + _NEAR_BOUND, 0)
    if has_unit_ma_root or (at_negative_bound and parameters.has_strong_ar):
        return likelihood.loglike(peak) - _EDGE_PENALTY
    return likelihood.loglike(peak)


def fit_moving_d(y: Floats, covariates: Covariates, current: StageResult) -> StageResult:
    """Estimate the dynamics of d over their whole range, then adjust the other parameters.

    Parameters
    ----------
    y : (n,) array
        From the first observed value, with NaN where one is missing.
    covariates : Covariates
        With a row for each value of y.
    current : StageResult
        The fit of a constant d in the first round, and then the last round's result.
    """
    assert current.point is not None, "a moving d starts from the fit of a constant one"
    spec = current.model.spec
    likelihood = likelihood_around(current.model, y, covariates)
    dynamics = [name for name in likelihood.box if name in DYNAMICS]
    is_first_round = "alpha" not in current.point
    start = likelihood.with_constant_d(current.point) if is_first_round else current.point

    point = start
    if spec.omega is None and is_first_round:
        # Search the paper's model first, so that freeing omega never lowers the likelihood.
        without_omega = [name for name in dynamics if name != "omega"]
        point = likelihood.maximise(point, without_omega, differential_evolution)
    point = likelihood.maximise(point, dynamics, differential_evolution)
    has_jumps = spec.gamma == 0.5 and spec.information_decay == 0
    if len(likelihood.box) > len(dynamics) or not has_jumps:
        point = _local_maximum(likelihood, point)

    started_constant = all(name in dynamics and start[name] == 0 for name in ("alpha", "beta"))
    if started_constant and not spec.omega:
        gain = likelihood.loglike(point) - likelihood.loglike(start)
        if gain < _LEAST_GAIN_TO_MOVE:
            point = start
    return StageResult(replace(current.model, parameters=likelihood.parameters(point)), point)


def fit_exact(y: Floats, covariates: Covariates, current: StageResult) -> StageResult:
    """Estimate d and sigma by the exact likelihood of stationary FI."""
    model = current.model
    spec = model.spec
    x = model.standardise(y, covariates)

    def sigma_and_loss(d: float) -> tuple[float, float]:
        trace, _ = Filter(spec, Parameters(d)).run(x)
        mean_square = np.nanmean(((x - trace.mean) / trace.sd) ** 2)
        sigma = float(np.sqrt(mean_square)) if spec.sigma is None else spec.sigma / model.scale
        return sigma, mean_square / sigma**2 / 2 + np.log(sigma * trace.sd[~np.isnan(x)]).mean()

    d = spec.d0
    if d is None:
        best = optimize.minimize_scalar(
            lambda d: sigma_and_loss(d)[1],
            bounds=(spec.d_bounds[0], min(spec.d_bounds[1], LARGEST_STATIONARY_D)),
            method="bounded",
            options={"xatol": 1e-8},
        )
        d = best.x
    sigma, _ = sigma_and_loss(float(d))
    return StageResult(
        replace(model, parameters=Parameters(float(d), sigma=sigma)), {"d0": float(d)}
    )
