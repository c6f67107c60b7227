"""Standard errors, confidence intervals and the test of a constant d."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_tvfi._estimation.maximum import LARGEST_STATIONARY_D, estimate, likelihood_around
from sktime_tvfi._estimation.search import spread_points
from sktime_tvfi._estimation.space import DF_RANGE, DYNAMICS, LEAST_GARCH_FORGETTING
from sktime_tvfi._filter.covariates import Covariates
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import largest_root
from sktime_tvfi._progress import counted
from sktime_tvfi._types import Floats

_Z_95 = float(special.ndtri(0.975))
_PROFILE_ROUNDS = 3
_PROFILE_POINTS = 4096
_FEWEST_PER_PARAMETER = 5

HELD = "Held fixed, not estimated."
IDLE = "Not estimated: in this window the column is constant, collinear or rounding noise."
PROFILED = (
    "No standard error exists: the likelihood can jump in this parameter and often peaks on a "
    "boundary. The interval is from the profile likelihood."
)
ON_BOUNDARY = "No standard error exists: the estimate is on the edge of its range."
NO_GARCH = "No standard error exists: with garch_alpha at 0, this parameter has no effect."
FLAT = (
    "No standard error exists: the likelihood has no clear peak, as when AR and MA terms cancel. "
    "Try a smaller model."
)
TOO_SHORT = "No standard error exists: there are too few observations."
NO_VARIATION = "No standard error exists: the series does not vary."
NOT_STATIONARY = "No standard error exists: with d of 0.5 or more, the series has no fixed mean."


class Estimate(NamedTuple):
    """A parameter with its 95% interval. What does not exist is NaN, and the note says why."""

    value: float
    std_error: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    note: str = ""


# A field of Parameters or of Model, and the index within it if it holds several values.
Name = tuple[str, int | None]


def parameter_names(model: Model) -> Iterator[tuple[Name, bool]]:
    """Yield each parameter of a model, and whether it is estimated."""
    spec = model.spec
    for name in (*(DYNAMICS if spec.moving else ("d0",)), "sigma"):
        yield (name, None), getattr(spec, name) is None
    yield ("mean", None), isinstance(spec.mean, str)
    counts = {"coefficients": len(model.coefficients), "ar": spec.order[0], "ma": spec.order[1]}
    for name, count in counts.items():
        idle = model.idle_columns if name == "coefficients" else ()
        yield from (((name, i), i not in idle) for i in range(count))
    used = {
        "slope": spec.trend,
        "seasonal_ar": spec.period,
        "seasonal_ma": spec.period,
        "garch_alpha": spec.garch,
        "garch_beta": spec.garch,
        "df": spec.student,
    }
    yield from (((name, None), True) for name, in_use in used.items() if in_use)


def parameter_count(model: Model) -> int:
    """Count the estimated parameters."""
    return sum(estimated for _, estimated in parameter_names(model)) + round(model.season.freedom)


def value_of(model: Model, name: Name) -> float:
    """Return a parameter in the data's units."""
    field, i = name
    if field == "mean":
        return model.mean + model.season.centre
    if field == "sigma":
        return model.spec.sigma or model.parameters.sigma * model.scale
    value = getattr(model.parameters if hasattr(model.parameters, field) else model, field)
    return float(value if i is None else value[i])


def _shifted(model: Model, name: Name, shift: float) -> Model:
    field, i = name
    owner = model.parameters if hasattr(model.parameters, field) else model
    value = getattr(owner, field)
    shift /= model.scale if field == "sigma" else 1.0
    moved = {field: value + shift if i is None else np.add(value, shift * np.eye(len(value))[i])}
    if owner is model:
        return replace(model, **moved)
    return replace(model, parameters=replace(model.parameters, **moved))


def estimates(model: Model, y: Floats, covariates: Covariates) -> dict[Name, Estimate]:
    """Return every parameter with its uncertainty."""
    names = dict(parameter_names(model))
    free = [name for name, estimated in names.items() if estimated]
    table = {name: Estimate(value_of(model, name), note=HELD) for name in names}
    table |= {("coefficients", i): Estimate(0.0, note=IDLE) for i in model.idle_columns}
    if model.is_flat or np.sum(~np.isnan(y)) < _FEWEST_PER_PARAMETER * len(free):
        note = NO_VARIATION if model.is_flat else TOO_SHORT
        return table | {name: table[name]._replace(note=note) for name in free}

    errors: dict[Name, float | str] = {name: _obstacle(model, name) for name in free}
    if model.spec.mean == "sample":
        errors["mean", None] = _sample_mean_error(model, y, covariates)
    errors |= _sandwich_errors(model, y, covariates, [name for name in free if errors[name] == ""])
    for name, error in errors.items():
        value = table[name].value
        if isinstance(error, str):
            table[name] = Estimate(value, note=error)
        else:
            table[name] = Estimate(value, error, value - _Z_95 * error, value + _Z_95 * error)
    for field, (lower, upper) in _profile_intervals(model, y, covariates).items():
        table[field, None] = table[field, None]._replace(lower=lower, upper=upper)
    return table


def presses_on_bound(model: Model, d: Floats) -> bool:
    """Say whether a path of d lies, for the most part, against one of its bounds."""
    low, high = model.spec.d_bounds
    high = min(high, LARGEST_STATIONARY_D) if model.spec.exact else high
    margin = (0.01 if model.spec.moving else 0.001) * (high - low)
    return not low + margin < np.median(d) < high - margin


def _obstacle(model: Model, name: Name) -> str:
    """Say why the likelihood's curvature cannot give this parameter a standard error, if so."""
    field, p = name[0], model.parameters
    if field in DYNAMICS and model.spec.moving:
        return PROFILED
    if field == "garch_beta" and p.garch_alpha < 1e-6:
        return NO_GARCH
    integrated = 1 - p.garch_alpha - p.garch_beta < 1.01 * LEAST_GARCH_FORGETTING
    on_boundary = {
        "d0": presses_on_bound(model, np.array([p.d0])),
        "garch_alpha": p.garch_alpha < 1e-6 or integrated,
        "garch_beta": p.garch_beta < 1e-6 or integrated,
        "df": not 1.001 * DF_RANGE[0] < p.df < 0.999 * DF_RANGE[1],
        "ar": largest_root(np.negative(p.ar)) > 0.9989,
        "ma": largest_root(p.ma) > 0.9989,
    }
    return ON_BOUNDARY if on_boundary.get(field) else ""


def _sample_mean_error(model: Model, y: Floats, covariates: Covariates) -> float | str:
    """Return the sample mean's standard deviation under the model, with d at its average."""
    d = float(model.trace(y, covariates).d.mean())
    if d >= 0.5:
        return NOT_STATIONARY
    average = replace(model, parameters=replace(model.parameters, d0=d))
    effects = np.cumsum(average.impulse_response(len(y)))
    return value_of(model, ("sigma", None)) * float(np.sqrt(np.sum(effects**2))) / len(y)


def _sandwich_errors(
    model: Model, y: Floats, covariates: Covariates, names: list[Name]
) -> dict[Name, float | str]:
    """Return errors that hold for shocks of any shape. A moving d is held on its fitted path."""
    if not names:
        return {}
    forced_d = model.trace(y, covariates).d if model.spec.moving else np.empty(0)
    steps = np.array([_difference_step(model, covariates, name) for name in names])

    def terms(*moves: tuple[int, int]) -> Floats:
        moved = model
        for i, sign in moves:
            moved = _shifted(moved, names[i], sign * steps[i])
        return moved.loglik_terms(y, covariates, forced_d)

    scores = np.array([(terms((i, 1)) - terms((i, -1))) / 2 for i in range(len(names))])
    information = np.empty((len(names), len(names)))
    for i, j in combinations_with_replacement(range(len(names)), 2):
        corners = sum(a * b * terms((i, a), (j, b)) for a in (1, -1) for b in (1, -1))
        information[i, j] = information[j, i] = -np.sum(corners) / 4
    sizes = np.sqrt(np.abs(np.diag(information))) + 1e-300
    correlation = information / np.outer(sizes, sizes)
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation).min() < 1e-6:
        lagged = [name for name in names if name[0] in ("ar", "ma", "garch_alpha", "garch_beta")]
        others = [name for name in names if name not in lagged] if lagged else []
        return dict.fromkeys(names, FLAT) | _sandwich_errors(model, y, covariates, others)
    influence = np.linalg.solve(correlation, scores / sizes[:, None]) / sizes[:, None]
    return dict(zip(names, (steps * np.linalg.norm(influence, axis=1)).tolist(), strict=True))


def _difference_step(model: Model, covariates: Covariates, name: Name) -> float:
    sigma, p = value_of(model, ("sigma", None)), model.parameters
    if name[0] == "coefficients":
        return 1e-3 * sigma / float(np.nanmax(np.abs(covariates.exog[:, name[1]])))
    if name[0].startswith("garch"):
        return min(1e-5, value_of(model, name) / 4)
    if name[0] == "d0" and model.spec.exact:
        return min(1e-4, (0.5 - p.d0) / 8)
    return {"sigma": 1e-4 * sigma, "mean": 1e-2 * sigma, "df": 1e-3 * p.df}.get(name[0], 1e-4)


def _profile_intervals(
    model: Model, y: Floats, covariates: Covariates
) -> dict[str, tuple[float, float]]:
    """Return the range of each dynamic parameter over the points that the data do not reject.

    The points are found by sampling, so jumps do no harm. Other parameters stay at their estimates.
    """
    if not model.spec.moving:
        return {}
    likelihood = likelihood_around(model, y, covariates)
    names = [name for name in DYNAMICS if name in likelihood.box]
    if not names:
        return {}
    # Jumps lift the highest peak by chance, so the cut-off for one parameter covers only three
    # times in four. That of the joint region for all the dynamics makes up for it.
    freedom = max(len(names), 3)
    floor = likelihood.of(model.parameters, 1)[0] - special.chdtri(freedom, 0.05) / 2
    box = np.array([likelihood.box[name] for name in names]).T
    low, high = box
    accepted = {name: [value_of(model, (name, None))] for name in names}
    for unit in np.split(
        spread_points(_PROFILE_ROUNDS * _PROFILE_POINTS, len(names)), _PROFILE_ROUNDS
    ):
        # Reaching past the box and clipping puts points on its faces, such as alpha = 0.
        points = np.clip(low + (high - low) * (1.3 * unit - 0.15), *box)
        dynamics = likelihood.dynamics(dict(zip(names, points.T, strict=True)))
        loglik = likelihood.of(replace(model.parameters, **dynamics), len(points))
        for name in names:
            accepted[name] += dynamics[name][loglik >= floor].tolist()
        near = points[loglik >= min(floor, np.sort(loglik)[-_PROFILE_POINTS // 100])]
        low, high = near.min(axis=0), near.max(axis=0)
    return {name: (min(values), max(values)) for name, values in accepted.items()}


def constant_d_statistics(
    model: Model, y: Floats, covariates: Covariates, count: int, seed: int
) -> Floats:
    """Return the likelihood ratio against a constant d for y, then for series drawn with one."""
    moving_spec = replace(model.spec, period=0)  # each estimation chooses its seasonal factor
    constant = replace(moving_spec, moving=False)

    def ratio(series: Floats) -> float:
        moving, held = (estimate(spec, series, covariates) for spec in (moving_spec, constant))
        return 2 * float(
            np.sum(moving.loglik_terms(series, covariates) - held.loglik_terms(series, covariates))
        )

    null, rng = estimate(constant, y, covariates), np.random.default_rng(seed)
    level, scale = null.level(np.arange(len(y)), covariates)
    level = np.where(np.isnan(y), np.nan, level)
    shocks = (
        null.shock.ppf(rng.random(len(y)).clip(1e-16))
        for _ in counted(range(count), "bootstrap", count)
    )
    return np.array([ratio(y), *(ratio(level + scale * null.generate(z)) for z in shocks)])
