"""The parametric bootstrap of the likelihood ratio between a moving d and a constant one."""

from dataclasses import replace

import numpy as np

from sktime_tvfi._base.progress import counted
from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.mle import estimate
from sktime_tvfi._filter.model import Model


def constant_d_statistics(
    model: Model, y: Floats, covariates: Covariates, count: int, seed: int
) -> Floats:
    """Return twice the log-likelihood ratio for y, then for `count` series with a constant d.

    Parameters
    ----------
    model : Model
        The estimate with a moving d.
    y : (n,) array
        From the first observed value, with NaN where one is missing.
    covariates : Covariates
        With a row for each value of y.
    count, seed : int

    Returns
    -------
    (1 + count,) array
    """
    moving_spec = replace(model.spec, period=0)  # each estimation chooses its seasonal factor
    constant_spec = replace(moving_spec, moving=False)

    def statistic(series: Floats) -> float:
        moving = estimate(moving_spec, series, covariates)
        constant = estimate(constant_spec, series, covariates)
        gains = moving.loglik_terms(series, covariates) - constant.loglik_terms(series, covariates)
        return 2 * float(np.sum(gains))

    null = estimate(constant_spec, y, covariates)
    location, scale = null.location_and_scale(np.arange(len(y)), covariates)
    location = np.where(np.isnan(null.without_halts(y)), np.nan, location)
    inputs = null.variance_inputs(covariates)
    rng = np.random.default_rng(seed)
    statistics = [statistic(y)]
    for _ in counted(range(count), "bootstrap", count):
        shocks = null.shock.ppf(rng.random(len(y)).clip(1e-16))
        statistics.append(statistic(location + scale * null.filter.generate(shocks, inputs=inputs)))
    return np.array(statistics)
