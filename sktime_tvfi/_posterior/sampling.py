"""From an estimated model to draws from its posterior."""

from dataclasses import replace

import numpy as np
from scipy import special

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.likelihood import DF_RANGE, coefficients_to_pacf
from sktime_tvfi._estimation.mle import nests_constant_d
from sktime_tvfi._estimation.optimisers import measured_curvature, projected_bfgs
from sktime_tvfi._estimation.residual_tests import share_of_ties
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi._posterior import smc
from sktime_tvfi._posterior.averaged import AveragedModel
from sktime_tvfi._posterior.coefficients import CoefficientError, mean_directions
from sktime_tvfi._posterior.draws import Draws
from sktime_tvfi._posterior.prior import Posterior
from sktime_tvfi._posterior.shifted_likelihood import (
    DiffuseLikelihood,
    ExactLikelihood,
    ShiftedLikelihood,
    mean_columns,
)

_SEED = 0  # fixed, so that a fit depends on the data alone
_PARTICLES = 384  # twelve sets of lanes; about ten then lie beyond each end of a 95% band
# Past this many observations the posterior is nearer to Normal and matters less to forecasts, while
# the likelihood is most of a fit's time. So the sampler does less.
_LONG_SERIES = 2000
_PARTICLES_IF_LONG = 256
_DIMENSIONS_PER_SET = 16  # more take another set of particles, to estimate their covariance
_FORECASTING_DRAWS = 32  # each costs a filter, and herding makes so few stand for all
_MODE_TOL = 0.05  # in log density; the mode is only a first guess
_MODE_RANGE = 6.0  # in sds of the prior
_LEAST_ERROR = 1e-12  # in sds of the series; an exact fit leaves rounding error


def averaged(estimate: Model, y: Floats, covariates: Covariates) -> AveragedModel | Model:
    """Draw from the posterior around an estimate. With nothing to draw, return the estimate.

    The first guess is the mode and curvature of the posterior with d constant, and the prior of
    d's dynamics. Sequential Monte Carlo leads particles from there to the posterior, once for a
    constant d and once for a moving one. Their marginal likelihoods give each its share of the
    draws, and herding picks the few that forecast.

    Parameters
    ----------
    estimate : Model
        By maximum likelihood, on these data.
    y : (n,) array
        From the first observed value, with NaN where one is missing.
    covariates : Covariates
        With a row for each value of y.
    """
    if estimate.is_flat:
        return estimate
    spec = estimate.spec
    y = estimate.without_halts(y)
    inputs = estimate.variance_inputs(covariates)
    directions = mean_directions(estimate, y, covariates)
    design = mean_columns(estimate, covariates) @ directions.sampled.T
    # The directions that the sampler does not see have each taken a degree of freedom from x.
    observations = np.sum(~np.isnan(y))
    inflation = np.sqrt(observations / max(observations - len(directions.others), 1))
    x = inflation * estimate.standardise(y, covariates)
    coefficient_error = CoefficientError.of(estimate, y, covariates, directions, inflation)
    kind = ShiftedLikelihood
    if spec.exact:
        kind = DiffuseLikelihood if spec.exact_arma else ExactLikelihood
    likelihood = kind(estimate, x, design, inputs)
    trace, _ = estimate.filter.run(x, inputs=inputs)
    typical_error = max(float(np.sqrt(np.nanmean((x - trace.mean) ** 2))), _LEAST_ERROR)

    if not likelihood.box and not np.vstack(directions).size:
        return estimate

    constant_likelihood = likelihood.with_spec(replace(likelihood.spec, moving=False))
    least_df = _least_df(y) if spec.student else DF_RANGE[0]
    centred = Posterior(constant_likelihood, typical_error, least_df=least_df)
    start = centred.point_near(_box_coordinates(estimate, float(np.median(trace.d))))
    guess = _laplace(centred, start)
    anchor = centred.anchor_at(guess.centre)
    is_long = likelihood.count > _LONG_SERIES
    if spec.order[0] and not is_long:
        guess = _widened(guess, centred)
    constant = Posterior(constant_likelihood, typical_error, anchor, least_df)
    whole = Posterior(likelihood, typical_error, anchor, least_df)

    rng = np.random.default_rng(_SEED)
    count = _PARTICLES_IF_LONG if is_long else _PARTICLES
    count *= max(int(np.ceil(whole.dimension / _DIMENSIONS_PER_SET)), 1)

    def draw(posterior: Posterior, guess: smc.StudentT) -> tuple[Draws, float]:
        particles = smc.sample(posterior.log_density, guess, count, rng)
        return Draws.of(*posterior.decode(particles.points)), particles.log_evidence

    if not _can_move(spec):
        draws, _ = draw(constant, guess)
        probability = 0.0
    elif not nests_constant_d(spec):
        draws, _ = draw(whole, _with_dynamics(guess, constant, whole))
        probability = 1.0
    else:
        # The two models are equally likely beforehand, so the odds are the Bayes factor.
        still, still_evidence = draw(constant, guess)
        moving, moving_evidence = draw(whole, _with_dynamics(guess, constant, whole))
        probability = float(special.expit(moving_evidence - still_evidence))
        share = round(probability * count)
        draws = moving.take(slice(share)).joined(still.take(slice(share, None)))
    # The shifts are still along orthogonal directions, where a regressor's offset hides nothing.
    chosen = smc.herd(draws.as_matrix(), _FORECASTING_DRAWS)
    draws = replace(draws, shifts=draws.shifts @ directions.sampled)
    return AveragedModel(estimate, draws, chosen, probability, coefficient_error)


def _can_move(spec: Spec) -> bool:
    is_held_still = spec.alpha == 0 and spec.beta == 1 and spec.omega == 0
    return spec.moving and not is_held_still


def _least_df(y: Floats) -> float:
    """Return the fewest degrees of freedom that the prior allows.

    Where a share s of the errors can be exactly 0, the t likelihood grows without bound as sigma
    falls, unless df exceeds s / (1 - s). At three times that, the ties no longer set the scale.
    """
    share = share_of_ties(y)
    return float(np.clip(3 * share / (1 - share), *DF_RANGE))


def _box_coordinates(estimate: Model, d: float) -> dict[str, float]:
    """Return where the search for the mode starts: at the estimate, with this constant d.

    The variance process starts afresh, as its estimate often lies where it has no effect.
    """
    parameters = estimate.parameters
    correlations = {"seasonal_ar": parameters.seasonal_ar, "seasonal_ma": parameters.seasonal_ma}
    for lag, pacf in enumerate(coefficients_to_pacf(parameters.ar)):
        correlations[f"ar{lag}"] = pacf
    for lag, pacf in enumerate(coefficients_to_pacf(np.negative(parameters.ma))):
        correlations[f"ma{lag}"] = pacf
    coordinates = {name: float(np.arctanh(value)) for name, value in correlations.items()}
    coordinates |= {"d0": d, "df": float(np.log(parameters.df - 2))}
    for column, coefficient in enumerate(parameters.variance_coefficients):
        coordinates[f"variance_coefficient{column}"] = coefficient
    return coordinates | estimate.spec.variance.starts


def _laplace(posterior: Posterior, start: Floats) -> smc.StudentT:
    """Approximate a smooth posterior by its mode and curvature, nowhere wider than the prior."""
    if posterior.dimension == 0:
        return smc.StudentT(start, np.eye(0))
    box = np.tile([-_MODE_RANGE, _MODE_RANGE], (posterior.dimension, 1))
    mode = projected_bfgs(posterior.log_density, start, box, tol=_MODE_TOL, restart=False)
    precisions, axes = np.linalg.eigh(measured_curvature(posterior.log_density, mode, box[:, 1]))
    return smc.StudentT(mode, axes / np.maximum(precisions, 1.0) @ axes.T)


def _widened(guess: smc.StudentT, posterior: Posterior) -> smc.StudentT:
    """Give d and the first ARMA terms their prior's width.

    An AR root near one can stand in for d, and an MA root can cancel it. That makes other peaks
    and long ridges, of which the curvature at one mode knows nothing.
    """
    scatter = guess.scatter.copy()
    for position, name in enumerate(posterior.names, start=posterior.directions):
        if name in ("d0", "ar0", "ma0"):
            scatter[position, :] = 0.0
            scatter[:, position] = 0.0
            scatter[position, position] = 1.0
    return smc.StudentT(guess.centre, scatter)


def _with_dynamics(guess: smc.StudentT, constant: Posterior, moving: Posterior) -> smc.StudentT:
    """Extend a constant d's guess to a moving one, whose dynamics start from their prior."""
    shared = constant.dimension - len(constant.dynamics)
    centre = np.zeros(moving.dimension)
    centre[:shared] = guess.centre[:shared]
    scatter = np.eye(moving.dimension)
    scatter[:shared, :shared] = guess.scatter[:shared, :shared]
    return smc.StudentT(centre, scatter)
