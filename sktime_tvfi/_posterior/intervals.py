"""Intervals and p-values from the posterior, which allow for the error of d and the ARMA terms.

A Wald interval takes those as exact, and maximum likelihood puts d too low once a mean or a trend
is estimated too. So it finds trends in noise several times as often as it should.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.parameters import Name, value_of
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi._posterior.averaged import AveragedModel
from sktime_tvfi._posterior.sampling import averaged

# Past this length the estimates are as good as Normal, and sampling would take seconds.
LONGEST_SAMPLED = 100_000
_TAIL = 0.025
_BANDWIDTH = 0.25  # in sds of the draws; Silverman's rule for a few hundred
_IQR_IN_SDS = 1.349
_SLACK = 1e-6  # of a score; it keeps rounding from deciding a test
_WANDERING = 1.0  # the d of a random walk
_FAR = 10.0  # in sds of a component: beyond any end of an interval


class Interval(NamedTuple):
    """A 95% interval, and the Normal score of a test that rejects 0 just when it lies outside."""

    lower: float
    upper: float
    score: float  # without its sign


def posterior_of(
    model: Model | AveragedModel, y: Floats, covariates: Covariates
) -> AveragedModel | None:
    """Return the posterior that a model has, or else draw one. None if nothing is uncertain."""
    if isinstance(model, Model):
        spec = model.spec
        if spec.d_bounds == Spec.d_bounds and not (spec.moving or spec.exact):
            # The default bounds are the paper's, and no sign that the series cannot wander.
            spec = replace(spec, d_bounds=(spec.d_bounds[0], _WANDERING))
        model = averaged(replace(model, spec=spec), y, covariates)
    return model if isinstance(model, AveragedModel) else None


def interval_of(
    posterior: AveragedModel, name: Name, unseen: Floats, stretch: float
) -> Interval | None:
    """Return the interval of d, an ARMA term, the mean or a coefficient; None for any other.

    `unseen` comes from `unseen_sds`. `stretch` widens the posterior around its median.
    """
    estimate = posterior.estimate
    value = value_of(estimate, name)
    limits = (-np.inf, np.inf)
    sds: Floats = np.zeros(len(posterior.draws))  # of the error that each draw leaves out
    if name.field in ("mean", "coefficients"):
        column = 0 if name.position is None else 1 + name.position
        draws = value + estimate.scale * posterior.draws.shifts[:, column]
        sds += np.linalg.norm(posterior.coefficient_error.loadings[:, column])
        sds = estimate.scale * np.hypot(sds, unseen[:, column])
    elif name.field in ("ar", "ma"):
        draws = posterior.draws.values[name.field][:, name.position]
        limits = (-1.0, 1.0) if len(getattr(estimate.parameters, name.field)) == 1 else limits
    elif name.field == "d0" and not estimate.spec.moving:
        draws = posterior.draws.values["d0"]
        limits = estimate.spec.d_bounds
    else:
        return None
    median = np.median(draws)
    return _smoothed_interval(median + stretch * (draws - median), stretch * sds, value, limits)


def _smoothed_interval(
    draws: Floats, sds: Floats, estimate: float, limits: tuple[float, float]
) -> Interval:
    """Read an interval from a Normal kernel around each draw. It reaches the estimate."""
    median = float(np.median(draws))
    spread = float(np.subtract(*np.quantile(draws, [0.75, 0.25]))) / _IQR_IN_SDS
    unit = max(spread, float(sds.max()), np.finfo(float).tiny)
    centres = np.sqrt(1 - _BANDWIDTH**2) * (draws - median) / unit  # the variance stays as it is
    sds = np.hypot(sds / unit, max(_BANDWIDTH * spread / unit, 1e-12))

    def tail(point: float, side: int) -> float:
        return float(special.ndtr(side * (centres - point) / sds).mean())

    def end(side: int) -> float:
        bracket = ((centres - _FAR * sds).min(), (centres + _FAR * sds).max())
        return median + unit * optimize.brentq(lambda x: tail(x, side) - _TAIL, *bracket)

    lower = min(max(end(-1), limits[0]), estimate)
    upper = max(min(end(1), limits[1]), estimate)
    score = -special.ndtri(min(tail(-median / unit, -1), tail(-median / unit, 1)))
    # Beyond the last draw, the kernels' tails would fall too fast. The whole spread sets the pace.
    distance = abs(median / unit) / np.sqrt(centres.var() + np.mean(sds**2))
    score = min(score, max(distance, -special.ndtri(0.5 / len(draws))))
    critical = -special.ndtri(_TAIL)
    score = min(score, critical - _SLACK) if lower <= 0 <= upper else max(score, critical + _SLACK)
    return Interval(lower, upper, float(score))
