"""The error of the mean and of a trend that comes from the values before the first.

The conditional likelihood takes those values to equal the mean. Under long memory they did not,
and their departure fades through the whole sample, where it looks like a level and a trend.
"""

import numpy as np
from scipy import linalg, signal

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._filter.linear import impulse_response
from sktime_tvfi._filter.spec import Parameters
from sktime_tvfi._filter.toeplitz import autocovariances
from sktime_tvfi._posterior.averaged import AveragedModel
from sktime_tvfi._posterior.coefficients import mean_directions
from sktime_tvfi._posterior.shifted_likelihood import mean_columns

_NEARLY_HALF = 0.49  # of d; at 0.5 the mean's variance would be infinite
_DECIMALS_OF_D = 2  # draws that agree so far share one computation


def unseen_sds(posterior: AveragedModel, y: Floats, covariates: Covariates) -> Floats:
    """Return the sd that the likelihood leaves out, in units of x, as (draws, 1 + regressors)."""
    estimate = posterior.estimate
    directions = mean_directions(estimate, y, covariates).sampled
    variances = np.zeros((len(posterior.draws), directions.shape[1]))
    has_stationary_start = estimate.spec.exact and not estimate.spec.exact_arma
    if has_stationary_start or not len(directions):
        return variances

    design = mean_columns(estimate, covariates)[~np.isnan(y)] @ directions.T
    parameters = posterior.draws.parameters(estimate.parameters)
    memories = np.broadcast_to(parameters.d0, len(variances))
    memories = np.minimum(memories, _NEARLY_HALF).round(_DECIMALS_OF_D)
    for d in np.unique(memories):
        variances[memories == d] = np.diag(directions.T @ excess_covariance(design, d) @ directions)
    # Columns this slow meet the ARMA terms only through their gain at frequency 0.
    gain = parameters.sigma * (1 + sum(parameters.ma)) / (1 - sum(parameters.ar))
    return np.abs(np.reshape(gain, (-1, 1))) * np.sqrt(np.maximum(variances, 0.0))


def excess_covariance(design: Floats, d: float) -> Floats:
    """Return the coefficients' covariance on stationary FI, less what the likelihood takes it for.

    `design` is (n, columns), and the innovations have unit variance.
    """
    count = len(design)
    differencing = impulse_response(Parameters(-d), 0, -d, count)[:, None]
    whitened = signal.fftconvolve(differencing, design, axes=0)[:count]
    assumed = np.linalg.inv(whitened.T @ whitened)
    # The estimates are these weights times the series. Reversing time transposes the filter.
    weights = signal.fftconvolve(differencing, (whitened @ assumed)[::-1], axes=0)[:count][::-1]
    actual = weights.T @ linalg.matmul_toeplitz(autocovariances(Parameters(d), count), weights)
    return actual - assumed
