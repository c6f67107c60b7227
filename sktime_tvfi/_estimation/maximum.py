"""Maximum likelihood.

The table behind the likelihood needs a complete, centred series. So where values are missing or
the mean has coefficients, estimation alternates: search the table, then refill the gaps and
re-solve the regression with the model found, until the likelihood settles.

With many gaps that need not converge: a model that suits the last one's fill can explode on its
own. So each round is checked by its true likelihood, and a slower search with no table takes over.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sktime_tvfi._estimation import search
from sktime_tvfi._estimation.regression import Regression
from sktime_tvfi._estimation.seasons import FEWEST_OBSERVATIONS, fit_season, lag_periods
from sktime_tvfi._estimation.space import DYNAMICS, DirectLikelihood, Likelihood, Point
from sktime_tvfi._filter.covariates import Covariates
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec, largest_root
from sktime_tvfi._marginals.shocks import EmpiricalShock
from sktime_tvfi._types import Floats

LARGEST_STATIONARY_D = 0.5 - 1e-6
_CONSTANT_D_ROUNDS = 30
_MOVING_D_ROUNDS = _DIRECT_ROUNDS = 3
_LARGEST_FALL = 1.0  # in log-likelihood, from the best round to a later one
_EXPLODED = 1e12  # minus the log density of a value, on average
_CLIMB_SETTLED = 1e-4
# In log-likelihood. A smaller gain often comes from a d that starts to sink only as the series
# ends, which the data cannot check and which ruins the forecasts.
_LEAST_GAIN_TO_MOVE = 0.25
# Half the 95% point of a chi-square on two degrees of freedom. A peak at an edge often just fits
# the sample's own mean, and then pulls the forecasts back to it.
_EDGE_CHARGE = 3.0

_STARTS = {
    "seasonal_ar": 1.5,
    "seasonal_ma": -1.1,
    "garch_forgetting": float(np.log(0.03)),
    "garch_share": 0.28,
    "df": float(np.log(6.0)),
}


class Peak(NamedTuple):
    """A model, and where in the search space it was found."""

    model: Model
    point: Point


class _UnsettledError(Exception):
    """Refilling the gaps leads away from the peak."""


def estimate(spec: Spec, y: Floats, covariates: Covariates) -> Model:
    """Estimate a model's free parameters. The result depends on the arguments alone."""
    model = _fit_seasonal(spec, y, covariates) if spec.cycles else fit(spec, y, covariates).model
    if not spec.empirical or model.is_flat:
        return model
    residuals = model.residuals(y, covariates)
    if np.ptp(residuals) == 0:
        return model
    return replace(model, residual_shock=EmpiricalShock.from_residuals(residuals))


def _fit_seasonal(spec: Spec, y: Floats, covariates: Covariates) -> Model:
    """Fit the season, then the rest. A seasonal ARMA factor follows its drift, if BIC agrees."""
    count, held = np.sum(~np.isnan(y)), not isinstance(spec.mean, str)
    if count < FEWEST_OBSERVATIONS or np.nanmin(y) == np.nanmax(y):
        return fit(spec, y, covariates).model
    season = fit_season(y, covariates, list(spec.cycles), asked=True)
    season = replace(season, centre=float(spec.mean)) if held else season
    adjusted = season.at(covariates.clock).remove(y, covariates)
    inner = replace(spec, mean=0.0) if held else spec
    for period in [] if spec.exact else lag_periods(list(spec.cycles), len(y))[:1]:
        pilots = [fit(replace(inner, moving=False, period=p), *adjusted).model for p in (0, period)]
        without, drifting = (_loglik(pilot, *adjusted) for pilot in pilots)
        # A factor that is negative on the whole only mirrors the fitting of the fixed season.
        persists = pilots[1].parameters.seasonal_ar + pilots[1].parameters.seasonal_ma > 0
        if persists and drifting > without + np.log(count):
            inner = replace(inner, period=period)
    model = fit(inner, *adjusted).model
    return replace(model, spec=replace(model.spec, mean=spec.mean), season=season)


def fit(
    spec: Spec, y: Floats, covariates: Covariates, near: Point | None = None, settled: float = 1e-4
) -> Peak:
    """Maximise the likelihood, first with d constant.

    `near` starts that stage from the fit of a like model. The alternation stops once a round
    changes the log-likelihood by less than `settled`.
    """
    regression = Regression(spec, y, covariates.exog)
    model = regression.least_squares()
    if model.scale == 0:
        return Peak(_flat(model), {})
    alternate = partial(_alternate, regression, y, covariates, settled)
    constant = replace(spec, moving=False)
    if spec.exact:
        return alternate(partial(_fit_exact, y, covariates), Peak(model, {}), _CONSTANT_D_ROUNDS)
    start = Peak(replace(model, spec=constant), near or {})
    try:
        found = alternate(partial(_fit_constant_d, y, covariates), start, _CONSTANT_D_ROUNDS)
    except _UnsettledError:
        found = alternate(
            partial(_fit_constant_d, y, covariates, direct=True), start, _DIRECT_ROUNDS
        )
    if not spec.moving:
        return found
    start = Peak(replace(found.model, spec=spec), found.point)
    return alternate(partial(_fit_moving_d, y, covariates), start, _MOVING_D_ROUNDS)


def _flat(model: Model) -> Model:
    """Complete the model of a series with nothing left to explain."""
    spec = model.spec
    held = {name: getattr(spec, name) for name in ("d0", "omega", "alpha", "beta")}
    parameters = Parameters(
        float(np.clip(0.0, *spec.d_bounds)),
        ar=(0.0,) * spec.order[0],
        ma=(0.0,) * spec.order[1],
        df=200.0 if spec.student else np.inf,
    )
    parameters = replace(parameters, **{k: v for k, v in held.items() if v is not None})
    return replace(model, parameters=parameters, scale=spec.sigma or 0.0, is_flat=True)


def _alternate(
    regression: Regression,
    y: Floats,
    covariates: Covariates,
    settled: float,
    improve: Callable[[Peak], Peak],
    start: Peak,
    rounds: int,
) -> Peak:
    current, gapped, spec = improve(start), not regression.observed.all(), start.model.spec
    if not regression.design and not gapped:
        return current
    # A moving d starts from a complete model, and must not end below it.
    nested = spec.moving and spec.alpha in (None, 0) and spec.beta in (None, 1) and not spec.omega
    peaks = [(_loglik(start.model, y, covariates), start)] if nested else []
    refilling = gapped and rounds == _CONSTANT_D_ROUNDS and not spec.exact
    # White noise is the least that a model with d free should reach.
    best = (
        _loglik(start.model, y, covariates) if refilling and _holds_white_noise(spec) else -np.inf
    )
    previous = np.inf
    for done in range(1, rounds + 1):
        model = current.model
        if not gapped or _loglik(model, y, covariates) > -np.inf:
            model = regression.generalised(model, model.standardise(y, covariates))
        current, loglik = Peak(model, current.point), _loglik(model, y, covariates)
        peaks.append((loglik, current))
        converged, best = done > 1 and abs(loglik - previous) < settled, max(best, loglik)
        if refilling and (not loglik > best - _LARGEST_FALL or (done == rounds and not converged)):
            raise _UnsettledError
        if done == rounds or converged or loglik == -np.inf:
            break
        current, previous = improve(current), loglik
    return max(peaks, key=lambda pair: pair[0])[1] if spec.moving else current


def _holds_white_noise(spec: Spec) -> bool:
    return spec.d0 is None and spec.sigma is None and spec.d_bounds[0] <= 0 <= spec.d_bounds[1]


def _loglik(model: Model, y: Floats, covariates: Covariates) -> float:
    """Return the true log-likelihood; minus infinity if the filter explodes."""
    with np.errstate(all="ignore"):
        loglik = float(model.loglik_terms(y, covariates).sum())
    return loglik if loglik > -_EXPLODED * len(y) else -np.inf


def likelihood_around(
    model: Model, y: Floats, covariates: Covariates, filled: bool = True
) -> Likelihood:
    """Build the likelihood of y less the model's level, with gaps filled by its predictions.

    Unless `filled`, the model has no parameters yet, and gaps are bridged by straight lines.
    """
    x = model.standardise(y, covariates)
    observed = ~np.isnan(x)
    if not observed.all():
        times = np.arange(len(x))
        fill = model.run(x)[0].mean if filled else np.interp(times, times[observed], x[observed])
        x = np.where(observed, x, fill)
    return Likelihood(model.spec, x, observed, model.scale)


def improved(
    likelihood: Likelihood, point: Point, names: list[str], method: Callable[..., Floats]
) -> Point:
    """Run a search over the named coordinates."""
    if not names:
        return point
    box = np.array([likelihood.box[name] for name in names])
    start = np.clip([point[name] for name in names], *box.T)
    found = method(partial(likelihood.over, point, names), start, box)
    return point | dict(zip(names, found.tolist(), strict=True))


def _climbed(likelihood: Likelihood, point: Point) -> Point:
    climb = partial(search.climb, settled=_CLIMB_SETTLED)
    return improved(likelihood, point, list(likelihood.box), climb)


def _with_best_d(likelihood: Likelihood, point: Point) -> Point:
    if "d0" not in likelihood.box:
        return point
    objective = partial(likelihood.over, point, ["d0"])
    return point | {"d0": search.zoom(objective, *likelihood.box["d0"])}


def _fit_constant_d(y: Floats, covariates: Covariates, current: Peak, direct: bool = False) -> Peak:
    model, spec = current.model, current.model.spec
    if direct:
        likelihood: Likelihood = DirectLikelihood(
            spec, model.standardise(y, covariates), ~np.isnan(y), model.scale
        )
    else:
        likelihood = likelihood_around(
            model, y, covariates, filled=model.parameters != Parameters()
        )
    point = dict.fromkeys([*likelihood.box, "sigma"], 0.0) | _STARTS | current.point
    if set(likelihood.box) <= {"d0"}:
        point = _with_best_d(likelihood, point)
    elif current.point:
        point = _climbed(likelihood, point)
    else:
        peaks = [_climbed(likelihood, start) for start in _first_points(likelihood, point, spec)]
        point = max(peaks, key=partial(_merit, likelihood))
    parameters = likelihood.parameters(point)
    if likelihood.concentrated:
        point["sigma"] = float(np.log(parameters.sigma))
    found = {name: point[name] for name in (*likelihood.box, "sigma")}
    return Peak(replace(model, parameters=parameters), found)


def _first_points(likelihood: Likelihood, point: Point, spec: Spec) -> list[Point]:
    """Start from plain FI, and from the other peaks that ARMA terms tend to make."""
    plain = likelihood.under(replace(spec, garch=False, student=False, sigma=None))
    starts = [_with_best_d(plain, point)]
    d, (p, q) = starts[0].get("d0", 0.0), spec.order
    if p and spec.d0 is None:  # an AR root near one stands in for d
        starts.append(point | {"d0": max(d - 0.7, spec.d_bounds[0]), "ar0": 1.2})
    if p and q:  # so do AR and MA roots that nearly cancel
        starts.append(point | {"d0": max(d - 0.25, spec.d_bounds[0]), "ar0": 2.3, "ma0": 1.5})
    return [start | {"sigma": float(np.log(plain.shock_size(start)))} for start in starts]


def _merit(likelihood: Likelihood, peak: Point) -> float:
    """Return a peak's log-likelihood, less a charge if its terms undo one another at an edge."""
    p, lowest_d = likelihood.parameters(peak), likelihood.spec.d_bounds[0]
    unit_ma_root = largest_root(p.ma) > 0.99
    displaced_d = p.d0 < min(lowest_d + 0.02, 0) and p.has_strong_ar
    return likelihood.at(peak) - _EDGE_CHARGE * bool(unit_ma_root or displaced_d)


def _fit_moving_d(y: Floats, covariates: Covariates, current: Peak) -> Peak:
    model, spec = current.model, current.model.spec
    likelihood = likelihood_around(model, y, covariates)
    start = current.point if "alpha" in current.point else likelihood.constant_d(current.point)
    point, dynamics = start, [name for name in likelihood.box if name in DYNAMICS]
    if spec.omega is None and "omega" not in current.point:
        # Search the paper's model first, so that freeing omega never lowers the likelihood.
        others = [name for name in dynamics if name != "omega"]
        point = improved(likelihood, point, others, search.evolve)
    point = improved(likelihood, point, dynamics, search.evolve)
    has_jumps = spec.gamma == 0.5 and spec.information_decay == 0
    if len(likelihood.box) > len(dynamics) or not has_jumps:
        point = _climbed(likelihood, point)
    was_constant = all(name in dynamics and start[name] == 0 for name in ("alpha", "beta"))
    if was_constant and not spec.omega:
        gain = likelihood.at(point) - likelihood.at(start)
        point = point if gain >= _LEAST_GAIN_TO_MOVE else start
    return Peak(replace(model, parameters=likelihood.parameters(point)), point)


def _fit_exact(y: Floats, covariates: Covariates, current: Peak) -> Peak:
    model, spec = current.model, current.model.spec

    def with_d(d: float) -> tuple[Model, float]:
        x = model.standardise(y, covariates)
        trace, _ = replace(model, parameters=Parameters(d)).run(x)
        squares = np.nanmean(((x - trace.mean) / trace.sd) ** 2)
        sigma = float(np.sqrt(squares)) if spec.sigma is None else spec.sigma / model.scale
        loss = squares / sigma**2 / 2 + np.log(sigma * trace.sd[~np.isnan(x)]).mean()
        return replace(model, parameters=Parameters(d, sigma=sigma)), loss

    d = spec.d0
    if d is None:
        bounds = spec.d_bounds[0], min(spec.d_bounds[1], LARGEST_STATIONARY_D)
        d = optimize.minimize_scalar(
            lambda d: with_d(d)[1], bounds=bounds, method="bounded", options={"xatol": 1e-8}
        ).x
    return Peak(with_d(float(d))[0], {})
