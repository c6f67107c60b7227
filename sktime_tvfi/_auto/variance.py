"""The variance that all candidates on a form of the series share."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._estimation.likelihood import Likelihood
from sktime_tvfi._estimation.optimisers import projected_bfgs
from sktime_tvfi._filter.filter import Filter
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.variance import CONSTANT_VARIANCE, Garch, LongMemory, VarianceProcess
from sktime_tvfi._filter.variance.long_memory import mean_news

# Under t innovations, so that an outlier does not pass for a variance that moves.
_SPEC = Spec(d0=0.0, variance=LongMemory, student=True, skewed=True)
_ALPHAS = np.array([0.0, 0.015, 0.03, 0.05, 0.08, 0.12, 0.18, 0.26])  # from none to bitcoin's
_FIRST_DF = 8.0
# In log-likelihood. With less to gain, the data would only confirm the priors of the other terms.
_GAIN_TO_SEARCH = 8.0
_TOL = 0.3  # in log-likelihood: far less than separates two candidates
_LONGEST = 4000  # errors; the latest are used, as more cost time and barely change the estimates

# For errors whose size has not moved so far, but may. It reacts as fast as volatile returns do, so
# that the intervals follow a fivefold rise within a hundred steps.
RESERVE_VARIANCE = LongMemory(variance_alpha=0.12)


class SharedVariance(NamedTuple):
    """A variance process for errors whose root mean square is 1."""

    process: VarianceProcess = CONSTANT_VARIANCE
    sigma: float = 1.0

    def along(self, errors: Floats) -> Floats:
        """Return the variance of each of these errors."""
        spec = Spec(d0=0.0, variance=type(self.process))
        trace, _ = Filter(spec, Parameters(sigma=self.sigma, variance=self.process)).run(errors)
        return trace.sd**2


def shared_variance(errors: Floats) -> SharedVariance:
    """Choose a constant, GARCH or the long-memory variance for such errors. NaN is missing."""
    errors = errors[-_LONGEST:]
    observed = ~np.isnan(errors)
    likelihood = Likelihood(_SPEC, np.nan_to_num(errors), observed, 1.0)
    point = LongMemory.starts | {
        "sigma": 0.0,
        "df": np.log(_FIRST_DF - 2),
        "leverage": 0.0,
        "skew": 0.0,
    }
    logliks = likelihood.loglike_grid(point, ["variance_alpha"], _ALPHAS[:, None])
    if logliks.argmax() == 0:
        return SharedVariance()
    point["variance_alpha"] = _ALPHAS[logliks.argmax()]
    if logliks.max() > logliks[0] + _GAIN_TO_SEARCH:
        search = partial(projected_bfgs, tol=_TOL, one_peak=True)
        point = likelihood.maximise(point, list(likelihood.box), search)
        of_garch = likelihood.with_spec(replace(_SPEC, variance=Garch))
        garch = of_garch.maximise(point | Garch.starts, ["sigma", *Garch.bounds], search)
        if of_garch.loglike(garch) > likelihood.loglike(point):
            parameters = of_garch.parameters(garch)
            return SharedVariance(parameters.variance, parameters.sigma)
    parameters = likelihood.parameters(point)
    # The candidates' likelihood is Normal, so the news keeps the centres that it has under this t.
    size, leverage = mean_news(parameters.df, parameters.skew)
    process = replace(cast(LongMemory, parameters.variance), centres=(float(size), float(leverage)))
    return SharedVariance(process, parameters.sigma)
