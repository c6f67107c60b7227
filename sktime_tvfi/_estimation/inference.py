"""Standard errors and confidence intervals."""

from dataclasses import replace
from itertools import combinations_with_replacement, product
from typing import NamedTuple, cast

import numpy as np
from scipy import signal, special

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.likelihood import (
    DF_RANGE,
    DYNAMICS,
    LARGEST_PARTIAL_CORRELATION,
    LARGEST_SKEW,
    LARGEST_VARIANCE_COEFFICIENT,
)
from sktime_tvfi._estimation.optimisers import kronecker_points
from sktime_tvfi._estimation.parameters import (
    Name,
    is_of_the_variance,
    parameter_names,
    shifted,
    value_of,
)
from sktime_tvfi._estimation.stages import LARGEST_STATIONARY_D, likelihood_around
from sktime_tvfi._filter.filter import NOT_GIVEN
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import largest_root, log_prior
from sktime_tvfi._filter.variance import ON_BOUNDARY, Garch

_Z_95 = float(special.ndtri(0.975))
_FEWEST_PER_PARAMETER = 5  # observations; with fewer, asymptotic errors mean nothing
_SCORE_LAGS = 20_000  # the weights of a root of 0.999 have died away by then
_SINGULAR = 1e-6  # an eigenvalue of the scaled information that finite differences cannot resolve
# How close to a bound d presses on it, as a share of its range. A moving d never reaches one.
_MOVING_MARGIN = 0.01
_CONSTANT_MARGIN = 0.001
# Each round samples the box around the last one's accepted points, or its best 1%.
_REGION_ROUNDS = 3
_REGION_POINTS = 4096
_REGION_OVERHANG = 0.15  # reaching past the box and clipping puts points on faces: alpha = 0

HELD = "Fixed, not estimated."
ALIASED = "Not estimated: in this window the column is constant, collinear or rounding noise."
JOINT_REGION = (
    "No standard error exists: the likelihood can jump in this parameter and often peaks on a "
    "boundary. The interval is its range over the joint 95% likelihood-ratio region of the "
    "parameters that move d, so it errs on the wide side."
)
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

    @classmethod
    def with_error(cls, value: float, std_error: float, *, on_logs: bool = False) -> "Estimate":
        """Give the Wald interval. With `on_logs`, it is symmetric in the logarithm."""
        if on_logs and value > 0:
            factor = float(np.exp(min(_Z_95 * std_error / value, 700.0)))
            return cls(value, std_error, value / factor, value * factor)
        return cls(value, std_error, value - _Z_95 * std_error, value + _Z_95 * std_error)


class Covariance(NamedTuple):
    """The covariance of the estimates that have a standard error."""

    names: list[Name]
    errors: Floats  # (names,); kept apart, as the squares of very large ones would overflow
    correlation: Floats  # (names, names)
    robust_ratios: dict[Name, float]  # of the robust standard error to the classical one

    @property
    def matrix(self) -> Floats:
        with np.errstate(over="ignore"):
            return self.correlation * self.errors * self.errors[:, None]


def estimates(
    model: Model, y: Floats, covariates: Covariates, *, robust: bool = True
) -> tuple[dict[Name, Estimate], Covariance]:
    """Return every parameter with its uncertainty, and the covariance of the estimates.

    Parameters
    ----------
    model : Model
        As estimated on these data.
    y : (n,) array
        NaN where a value is missing.
    covariates : Covariates
        With a row for each value of y.
    robust : bool
        Whether standard errors are the sandwich ones, or those of the observed information.
    """
    y = model.without_halts(y)
    names = parameter_names(model)
    too_short = np.sum(~np.isnan(y)) < _FEWEST_PER_PARAMETER * sum(names.values())
    found = {}
    regular = []  # those whose error comes from the likelihood's curvature
    for name, is_estimated in names.items():
        value = value_of(model, name)
        if not is_estimated:
            found[name] = Estimate(value, note=ALIASED if "coefficients" in name.field else HELD)
        elif model.is_flat:
            found[name] = Estimate(value, note=NO_VARIATION)
        elif too_short:
            found[name] = Estimate(value, note=TOO_SHORT)
        elif name.field == "mean" and model.spec.mean == "sample":
            found[name] = _sample_mean(model, y, covariates)
        elif reason := _why_no_standard_error(model, name):
            found[name] = Estimate(value, note=reason)
        else:
            found[name] = Estimate(value, note=FLAT)  # unless the curvature shows a peak
            regular.append(name)
    if model.is_flat or too_short:
        return found, Covariance([], np.empty(0), np.empty((0, 0)), {})

    centres = _regressor_centres(model, y, covariates)
    classical, sandwich = _error_loadings(model, y, covariates, regular, centres)
    ratios = {}
    for name, row in sandwich.items():
        ratios[name] = float(
            np.hypot.reduce(row, initial=0) / np.hypot.reduce(classical[name], initial=0)
        )
    loadings = sandwich if robust else classical
    _move_sigma_to_origin(model, loadings)
    covariance = Covariance(*_covariance(found, loadings, centres), ratios)
    for name, std_error in zip(covariance.names, covariance.errors.tolist(), strict=True):
        on_logs = name.field in model.spec.variance.on_logs
        found[name] = Estimate.with_error(found[name].value, std_error, on_logs=on_logs)
    for name, (lower, upper) in _region_intervals(model, y, covariates).items():
        found[name] = found[name]._replace(lower=lower, upper=upper)
    return found, covariance


def can_be_zero(model: Model, name: Name) -> bool:
    """Say whether 0 lies inside a parameter's range, as a z test needs it to."""
    if is_of_the_variance(model, name):
        return name.field in model.spec.variance.signed
    return name.field not in ("sigma", "df")


def asymptotic_error_of_d(model: Model, count: int) -> float:
    """Return the standard error of a constant d from so many values, given the ARMA terms.

    Each score is a sum of past innovations: d's with the weights 1 / lag, and an ARMA term's with
    those of its inverted polynomial. The information is the weights' matrix of inner products.
    """
    impulse = np.eye(1, _SCORE_LAGS)[0]
    weights = [1 / np.arange(1, _SCORE_LAGS + 1)]
    for terms in (np.negative(model.parameters.ar), model.parameters.ma):
        for lag in range(len(terms)):
            weights.append(signal.lfilter([1], [1, *terms], np.roll(impulse, lag)))
    information = np.inner(weights, weights)
    information[0, 0] = np.pi**2 / 6  # the whole sum, which converges slowly
    cross = information[0, 1:]
    taken_by_arma = cross @ np.linalg.pinv(information[1:, 1:]) @ cross
    return float((count * (information[0, 0] - taken_by_arma)) ** -0.5)


def presses_on_bound(model: Model, d: Floats) -> bool:
    """Say whether a path of d lies, for the most part, against one of its bounds."""
    low, high = model.spec.d_bounds
    if model.spec.exact:
        high = min(high, LARGEST_STATIONARY_D)
    margin = (_MOVING_MARGIN if model.spec.moving else _CONSTANT_MARGIN) * (high - low)
    return not low + margin < np.median(d) < high - margin


def _why_no_standard_error(model: Model, name: Name) -> str:
    """Say why the likelihood's curvature cannot give this parameter a standard error, if so."""
    parameters = model.parameters
    if name.field in DYNAMICS and model.spec.moving:
        return JOINT_REGION
    if is_of_the_variance(model, name):
        return parameters.variance.why_no_standard_error(name.field)
    if name.field == "variance_coefficients":
        coefficient = parameters.variance_coefficients[cast(int, name.position)]
        return ON_BOUNDARY if abs(coefficient) >= LARGEST_VARIANCE_COEFFICIENT else ""
    unit_root = LARGEST_PARTIAL_CORRELATION - 1e-4
    on_boundary = {
        "d0": presses_on_bound(model, np.array([parameters.d0])),
        "df": not 1.001 * DF_RANGE[0] < parameters.df < 0.999 * DF_RANGE[1],
        "skew": abs(parameters.skew) >= LARGEST_SKEW,
        "ar": largest_root(np.negative(parameters.ar)) > unit_root,
        "ma": largest_root(parameters.ma) > unit_root,
    }
    return ON_BOUNDARY if on_boundary.get(name.field) else ""


def _sample_mean(model: Model, y: Floats, covariates: Covariates) -> Estimate:
    """Give the sample mean its standard deviation under the model, with d at its average."""
    mean = value_of(model, Name("mean"))
    d = float(model.trace(y, covariates).d.mean())
    if d >= 0.5:
        return Estimate(mean, note=NOT_STATIONARY)
    average = replace(model, parameters=replace(model.parameters, d0=d))
    sd_of_sum = _rms_innovation(model, y, covariates) * average.filter.relative_sd_of_sum(len(y))
    return Estimate.with_error(mean, sd_of_sum / len(y))


def _rms_innovation(model: Model, y: Floats, covariates: Covariates) -> float:
    """Return the root of the innovations' mean variance, in the data's units."""
    is_sigma = not model.spec.variance.moves or model.spec.variance is Garch
    if is_sigma and not model.spec.variance_columns:
        return value_of(model, Name("sigma"))
    _, trace = model.filtered(y, covariates)
    return model.scale * float(np.sqrt(np.mean(trace.sd**2)))


def _move_sigma_to_origin(model: Model, loadings: dict[Name, Floats]) -> None:
    """Change sigma's row from the centre of the variance's regressors to where they are 0."""
    sigma = Name("sigma")
    if sigma not in loadings or not model.spec.variance_columns:
        return
    relative = loadings[sigma] / (model.parameters.sigma * model.scale)
    for column, centre in enumerate(model.variance_design.centres):
        relative = relative - centre / 2 * loadings.get(Name("variance_coefficients", column), 0.0)
    loadings[sigma] = value_of(model, sigma) * relative


def _regressor_centres(model: Model, y: Floats, covariates: Covariates) -> Floats:
    """Return the mean of each regressor, as (regressors,); zeros if the model's mean is fixed."""
    if not isinstance(model.spec.mean, str):
        return np.zeros(len(model.coefficients))
    exog = model.season.at(covariates).adjust_covariates(covariates).exog
    return exog[~np.isnan(y)].mean(axis=0)


def _covariance(
    found: dict[Name, Estimate], loadings: dict[Name, Floats], centres: Floats
) -> tuple[list[Name], Floats, Floats]:
    """Add the sample mean's error to the loadings, and move the mean's from `centres` to X = 0."""
    mean = Name("mean")
    # The sample mean's error is taken as independent of the others, so it gets a column of its own.
    rows = {name: np.append(row, 0.0) for name, row in loadings.items()}
    if not np.isnan(found[mean].std_error):
        rows[mean] = np.append(np.zeros(len(loadings)), found[mean].std_error)
    for name in loadings:
        if name.field == "coefficients" and mean in rows:
            rows[mean] = rows[mean] - centres[name.position] * rows[name]

    names = [name for name in found if name in rows]
    matrix = np.reshape([rows[name] for name in names], (len(names), len(loadings) + 1))
    errors = np.hypot.reduce(matrix, axis=1)
    directions = matrix / np.where(errors > 0, errors, 1.0)[:, None]
    return names, errors, directions @ directions.T


def _error_loadings(
    model: Model,
    y: Floats,
    covariates: Covariates,
    names: list[Name],
    centres: Floats,
) -> tuple[dict[Name, Floats], dict[Name, Floats]]:
    """Return the rows of square matrices L, such that L L' is the classical and robust covariance.

    For the information H and the scores S, the classical covariance is H^-1. The robust one is
    White's (1982) H^-1 S S' H^-1, which holds for innovations of any shape. A moving d is held on
    its fitted path. Where H is singular, the ARMA and variance parameters are held too, and get no
    row. The mean is that at the regressors' `centres`, as it is in estimation. The information of
    any priors counts in H, and in S S'.

    Parameters
    ----------
    model : Model
    y : (n,) array
        From the first observed value, with NaN where one is missing.
    covariates : Covariates
        With a row for each value of y.
    names : list of Name
        The parameters in which the likelihood is smooth at its peak.
    centres : (regressors,) array
    """
    if not names:
        return {}, {}
    forced_d = model.trace(y, covariates).d if model.spec.moving else NOT_GIVEN
    steps = np.array([_difference_step(model, covariates, name, centres) for name in names])

    def loglik_terms(*moves: tuple[int, int]) -> Floats:
        moved = model
        for i, sign in moves:
            shift = sign * steps[i]
            moved = shifted(moved, names[i], shift)
            if names[i].field == "coefficients":
                moved = shifted(moved, Name("mean"), -shift * centres[names[i].position])
        terms = moved.loglik_terms(y, covariates, forced_d)
        return np.append(terms, log_prior(model.spec, moved.parameters))

    # Derivatives are per step of each parameter, by central differences.
    count = len(names)
    scores = np.array([(loglik_terms((i, 1)) - loglik_terms((i, -1))) / 2 for i in range(count)])
    scores = scores[:, :-1]
    information = np.empty((count, count))
    of_priors = np.zeros(count)  # they are independent
    for i, j in combinations_with_replacement(range(count), 2):
        corners = np.zeros(1 + scores.shape[1])
        for sign_i, sign_j in product((1, -1), repeat=2):
            corners += sign_i * sign_j * loglik_terms((i, sign_i), (j, sign_j))
        information[i, j] = -np.sum(corners) / 4
        information[j, i] = information[i, j]
        if i == j:
            of_priors[i] = max(-corners[-1] / 4, 0.0)
    scores = np.hstack([scores, np.diag(np.sqrt(of_priors))])

    sizes = np.sqrt(np.abs(np.diag(information))) + 1e-300
    correlation = information / np.outer(sizes, sizes)
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation).min() < _SINGULAR:
        others = []
        for name in names:
            if name.field not in ("ar", "ma") and not is_of_the_variance(model, name):
                others.append(name)
        if others == names:
            return {}, {}
        return _error_loadings(model, y, covariates, others, centres)
    units = (steps / sizes)[:, None]
    classical = units * np.linalg.inv(np.linalg.cholesky(correlation)).T
    influence = np.linalg.solve(correlation, scores / sizes[:, None])
    sandwich = units * np.transpose(np.linalg.qr(influence.T, mode="r"))
    return dict(zip(names, classical, strict=True)), dict(zip(names, sandwich, strict=True))


def _difference_step(model: Model, covariates: Covariates, name: Name, centres: Floats) -> float:
    """Return a step that is well below a parameter's standard error, and stays within its range."""
    sigma = model.parameters.sigma * model.scale
    if name.field == "variance_coefficients":
        return 1e-3 / float(model.variance_design.sizes[name.position])
    if name.field == "coefficients":
        deviations = covariates.exog[:, name.position] - centres[name.position]
        return 1e-3 * sigma / float(np.nanmax(np.abs(deviations)))
    if name.field in model.spec.variance.signed:
        return 1e-4
    if name.field in ("variance_shift", "realized_scale"):
        return 1e-3 * value_of(model, name)
    if is_of_the_variance(model, name):
        return min(1e-5, abs(value_of(model, name)) / 4)
    if name.field == "d0" and model.spec.exact:
        return min(1e-4, (0.5 - model.parameters.d0) / 8)
    if name.field == "ar" and model.spec.exact:
        # No change in the AR polynomial that is smaller than this can move a root past 1.
        least_modulus = np.prod(1 - np.abs(np.roots([1, *np.negative(model.parameters.ar)])))
        return float(np.clip(least_modulus / 50, 1e-6, 1e-4))
    steps = {"sigma": 1e-4 * sigma, "mean": 1e-2 * sigma, "df": 1e-3 * model.parameters.df}
    return steps.get(name.field, 1e-4)


def _region_intervals(
    model: Model, y: Floats, covariates: Covariates
) -> dict[Name, tuple[float, float]]:
    """Return the range of each dynamic parameter over the points that the data do not reject.

    The points are found by sampling, so jumps do no harm. Other parameters stay at their estimates.
    """
    if not model.spec.moving:
        return {}
    likelihood = likelihood_around(model, y, covariates)
    fields = [field for field in DYNAMICS if field in likelihood.box]
    if not fields:
        return {}
    # Jumps lift the highest peak by chance, so the cut-off for one parameter covers only three
    # times in four. That of the joint region for all the dynamics makes up for it.
    peak = likelihood.loglike_batch(model.parameters, 1)[0]
    cut_off = peak - special.chdtri(max(len(fields), 3), 0.05) / 2

    box_low, box_high = np.array([likelihood.box[field] for field in fields]).T
    low = box_low
    high = box_high
    accepted = {field: [value_of(model, Name(field))] for field in fields}
    unit_points = kronecker_points(_REGION_ROUNDS * _REGION_POINTS, len(fields))
    for shares in np.split(unit_points, _REGION_ROUNDS):
        shares = (1 + 2 * _REGION_OVERHANG) * shares - _REGION_OVERHANG
        points = np.clip(low + (high - low) * shares, box_low, box_high)
        dynamics = likelihood.dynamics(dict(zip(fields, points.T, strict=True)))
        loglik = likelihood.loglike_batch(replace(model.parameters, **dynamics), len(points))
        for field in fields:
            accepted[field] += dynamics[field][loglik >= cut_off].tolist()
        best_hundredth = np.sort(loglik)[-_REGION_POINTS // 100]
        near = points[loglik >= min(cut_off, best_hundredth)]
        low = near.min(axis=0)
        high = near.max(axis=0)
    return {Name(field): (min(values), max(values)) for field, values in accepted.items()}
