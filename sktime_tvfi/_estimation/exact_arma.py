"""Maximising the exact likelihood of ARFIMA with ARMA terms.

One value of it takes O(n^2) time, and it often has several peaks. So the conditional likelihood,
which takes O(n), scouts for them from many starts, and the exact one climbs from what that finds.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation import stages
from sktime_tvfi._estimation.likelihood import IMPOSSIBLE, Likelihood, Point
from sktime_tvfi._estimation.optimisers import kronecker_points, projected_bfgs
from sktime_tvfi._estimation.stages import LARGEST_STATIONARY_D, StageResult
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.toeplitz import GappedSweep, Sweep, autocovariances

_TOL = 1e-6  # in log-likelihood: a seven-hundredth of a standard error
_SCOUTING_TOL = 1e-3
# Of the series, in innovation variances. Rounding errors in the likelihood grow in proportion, and
# here reach about 1e-4.
_LARGEST_VARIANCE = 1e10
_GRADIENT_STEP = 1e-5  # wide enough for those errors at all but the largest variances
_HIGHEST_START = 0.49  # of d; the likelihood falls without limit as d nears 0.5
_SPREAD_STARTS = 16  # besides those of the conditional method
_SPREAD = 2.5  # in the coordinate of a partial autocorrelation, which then reaches 0.987
_SAME_PEAK = 0.1  # in any coordinate
_MOST_CLIMBS = 5  # climbing from every start found no higher peak on 44 simulated series
_HOPELESS = 10.0  # in log-likelihood below the best peak; a climb from a scouted one gains less


class ExactArmaLikelihood(Likelihood):
    """The Normal log-likelihood of a stationary series. `x` keeps its NaN."""

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        box = super().box
        if "d0" in box:
            box["d0"] = (box["d0"][0], min(box["d0"][1], LARGEST_STATIONARY_D))
        return box

    def _squares_and_log_sds(self, point: Point) -> tuple[float, float]:
        """Return the sums of z_t^2 and of log sd_t; NaN for a model too near a unit root."""
        parameters = self.decode(point)
        covariances = autocovariances(parameters, len(self.x))
        if not 0 < covariances[0] < _LARGEST_VARIANCE:
            return np.nan, np.nan
        sweep = Sweep.start(covariances) if self.observed.all() else GappedSweep(covariances)
        sweep.advance(self.x, 0, len(self.x))
        sds = parameters.sigma * sweep.sds[self.observed]
        errors = (self.x - sweep.means)[self.observed]
        return float(np.sum((errors / sds) ** 2)), float(np.sum(np.log(sds)))

    def rms_error(self, point: Point) -> float:
        return float(np.sqrt(self._squares_and_log_sds(point)[0] / self.count))

    def loglike(self, point: Point) -> float:
        squares, log_sds = self._squares_and_log_sds(point)
        n = self.count
        if self.is_concentrated:
            squares = n * (np.log(squares / n) + 1)
        loglik = -(squares + n * np.log(2 * np.pi)) / 2 - log_sds
        return float(loglik) if np.isfinite(loglik) else IMPOSSIBLE

    def loglike_grid(self, point: Point, names: list[str], rows: Floats) -> Floats:
        distinct, places = np.unique(rows, axis=0, return_inverse=True)  # optimisers pad batches
        values = [self.loglike(point | dict(zip(names, row, strict=True))) for row in distinct]
        return np.array(values)[places.ravel()]

    def climb(self, start: Point) -> Point:
        """Return the peak above a point."""
        optimiser = partial(projected_bfgs, tol=_TOL, gradient_step=_GRADIENT_STEP)
        return self.maximise(start, list(self.box), optimiser)


def fit_exact_arma(y: Floats, covariates: Covariates, current: StageResult) -> StageResult:
    """Estimate d, the ARMA terms and sigma. A later round only climbs on from the last one's peak.

    Parameters
    ----------
    y : (n,) array
        NaN where a value is missing.
    covariates : Covariates
        With a row for each value of y.
    current : StageResult
        Its model gives the mean and the coefficients, which stay as they are.
    """
    model = current.model
    x = model.standardise(y, covariates)
    likelihood = ExactArmaLikelihood(model.spec, x, ~np.isnan(x), model.scale)
    if current.point is None:
        point = _highest_peak(likelihood, _starts(model, y, covariates))
    else:
        point = likelihood.climb(current.point)
    return StageResult(replace(model, parameters=likelihood.parameters(point)), point)


def _starts(model: Model, y: Floats, covariates: Covariates) -> list[Point]:
    """Return the conditional likelihood's peaks, and the points from which they were found."""
    low, high = model.spec.d_bounds
    d_bounds = (low, min(high, max(_HIGHEST_START, (low + 0.5) / 2)))
    spec = replace(model.spec, exact=False, d_bounds=d_bounds)
    conditional = _bridged_likelihood(replace(model, spec=spec), y, covariates)
    names = list(conditional.box)

    origin = dict.fromkeys([*names, "sigma"], 0.0)
    starts = stages.first_points(conditional, origin)
    lows, highs = np.array(list(conditional.box.values())).clip(-_SPREAD, _SPREAD).T
    for shares in kronecker_points(_SPREAD_STARTS, len(names)):
        starts.append(origin | dict(zip(names, lows + (highs - lows) * shares, strict=True)))
    scout = partial(projected_bfgs, tol=_SCOUTING_TOL)
    peaks = [conditional.maximise(start, names, scout) for start in starts]
    return peaks + starts


def _bridged_likelihood(model: Model, y: Floats, covariates: Covariates) -> Likelihood:
    """Return the fast likelihood, with gaps bridged by straight lines. That will do to scout."""
    x = model.standardise(y, covariates)
    observed = ~np.isnan(x)
    times = np.arange(len(x))
    return Likelihood.of(
        model, np.interp(times, times[observed], x[observed]), observed, covariates
    )


def _highest_peak(likelihood: ExactArmaLikelihood, starts: list[Point]) -> Point:
    """Climb from the most promising starts that lie apart."""
    names = list(likelihood.box)
    scored = [(likelihood.loglike(start), start) for start in starts]
    scored.sort(key=lambda pair: -pair[0])
    best_loglik, best = scored[0]
    climbed: list[Point] = []
    for loglik, start in scored:
        if len(climbed) == _MOST_CLIMBS or loglik < best_loglik - _HOPELESS:
            break
        if any(_distance(start, other, names) < _SAME_PEAK for other in climbed):
            continue
        climbed.append(start)
        peak = likelihood.climb(start)
        peak_loglik = likelihood.loglike(peak)
        if peak_loglik > best_loglik:
            best_loglik, best = peak_loglik, peak
    return best


def _distance(first: Point, second: Point, names: list[str]) -> float:
    return max(abs(first[name] - second[name]) for name in names)
