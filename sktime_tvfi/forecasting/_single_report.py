"""What FIForecaster and TVFIForecaster report: parameters, the summary, the impulse response."""

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from sktime_tvfi._base import arguments
from sktime_tvfi._base.limits import MAX_HORIZON
from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation import inference
from sktime_tvfi._estimation.parameters import Name, parameter_count, parameter_names, value_of
from sktime_tvfi._filter import linear
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.predictor import Predictor
from sktime_tvfi._fitted import FittedSeries
from sktime_tvfi._index.history import History
from sktime_tvfi._posterior.averaged import AveragedModel
from sktime_tvfi._posterior.intervals import LONGEST_SAMPLED, Interval, interval_of, posterior_of
from sktime_tvfi._posterior.unseen_past import unseen_sds
from sktime_tvfi.forecasting._summary import Summary, describe_season, diagnose

_Estimated = Model | AveragedModel  # both answer the same questions
_NO_INTERVAL = (inference.HELD, inference.ALIASED, inference.TOO_SHORT, inference.NOT_STATIONARY)
_FROM_POSTERIOR = (
    "for d, ARMA terms, the mean and coefficients, from the posterior, which allows for the error "
    "of the other parameters; z is the Normal score of the p-value. For the rest, Wald"
)
_WALD = "Wald, from the standard errors"


def fitted_params(fitted: FittedSeries, *, with_band: bool) -> dict[str, Any]:
    """Return the estimates by name, and the paths of d and of the season."""
    model = point_estimate(fitted.model)
    history = fitted.history
    params: dict[str, Any] = {}
    for name in parameter_names(model):
        if name.position is None:
            params[_label(name, model, history)] = value_of(model, name)
    params["loglik"] = float(model.loglik_terms(*history.arrays(fitted.estimated_at)).sum())
    if model.orders_tried:
        params["order"] = model.spec.order
    if any(model.spec.order):
        params["ar"] = np.array(model.parameters.ar)
        params["ma"] = np.array(model.parameters.ma)
    if history.columns:
        params["coef"] = pd.Series(model.coefficients, list(history.columns), copy=True)
    if model.spec.variance_columns:
        coefficients = {}
        for position, column in enumerate(model.spec.variance_columns):
            name = Name("variance_coefficients", position)
            coefficients[history.columns[column]] = value_of(model, name)
        params["variance_coef"] = pd.Series(list(coefficients.values()), list(coefficients))
    if model.spec.cycles:
        params |= fitted.seasonal_paths(model.season)
    return params | _paths_of_d(fitted, with_band=with_band)


def _paths_of_d(fitted: FittedSeries, *, with_band: bool) -> dict[str, Any]:
    """Return `d_path` and `d_band`, where they apply."""
    if not (point_estimate(fitted.model).spec.moving or with_band):
        return {}
    history = fitted.history
    y = history.values[history.start :]
    covariates = history.covariates[history.start :]
    band = cast(_Estimated, fitted.model).d_band(y, covariates)
    paths: dict[str, Any] = {"d_path": fitted.on_labels(band.mean, "d")}
    if with_band:
        ends = [fitted.on_labels(band.lower, "lower"), fitted.on_labels(band.upper, "upper")]
        paths["d_band"] = pd.concat(ends, axis=1)
    return paths


def summary(fitted: FittedSeries, title: str, cov_type: str, *, estimates_d: bool) -> Summary:
    """Report on the last estimation."""
    model = point_estimate(fitted.model)
    y, covariates = fitted.history.arrays(fitted.estimated_at)
    estimates, covariance = inference.estimates(model, y, covariates, robust=cov_type != "classic")
    intervals = {}
    if cov_type == "posterior":
        intervals = _posterior_intervals(fitted, estimates, covariance.robust_ratios)
    parameters = _table_of_estimates(estimates, intervals, model, fitted.history)
    labels = [_label(name, model, fitted.history) for name in covariance.names]
    matrix = pd.DataFrame(covariance.matrix, labels, labels)

    statistics = _fit_statistics(model, y, covariates)
    statistics["standard errors"] = "classic (observed information)"
    if cov_type != "classic":
        statistics["standard errors"] = "robust (sandwich)"
    if cov_type == "posterior":
        statistics["intervals and p-values"] = _FROM_POSTERIOR if intervals else _WALD
    probability = cast(_Estimated, fitted.model).probability_d_moves
    if probability is not None:
        statistics["forecasts"] = "averaged over the parameters (the table has maximum likelihood)"
        if model.spec.moving:
            statistics["probability that d moves"] = probability
    halted = np.sum(~np.isnan(y)) - int(statistics["observations"])
    if halted:
        statistics["left out, as y stood still"] = f"{halted} values"
    statistics |= describe_season(model.season)

    fitted_terms = sum(model.spec.order)
    if model.spec.period:
        fitted_terms += 2  # the seasonal AR and MA terms
    if estimates_d:
        fitted_terms += 1
    diagnostics = diagnose(model.residuals(y, covariates), fitted_terms, model.spec.variance)
    return Summary(
        title, statistics, parameters, diagnostics, covariance=matrix, orders=_orders(model)
    )


def _orders(model: Model) -> pd.DataFrame | None:
    """List the orders that were tried, the best first."""
    if not model.orders_tried:
        return None
    table = pd.DataFrame(model.orders_tried, columns=["p", "q", "BIC"])
    table.index = pd.Index([f"({p}, {q})" for p, q, _ in model.orders_tried], name="order")
    return table.sort_values("BIC", kind="stable")


def _posterior_intervals(
    fitted: FittedSeries, estimates: dict[Name, inference.Estimate], ratios: dict[Name, float]
) -> dict[Name, Interval]:
    """Return the intervals that the posterior gives, for the parameters that can have one."""
    model = cast(_Estimated, fitted.model)
    y, covariates = fitted.history.arrays(fitted.estimated_at)
    names = [name for name, estimate in estimates.items() if estimate.note not in _NO_INTERVAL]
    is_drawn = isinstance(model, AveragedModel)
    if model.is_flat or not names or (len(y) > LONGEST_SAMPLED and not is_drawn):
        return {}
    posterior = posterior_of(model, y, covariates)
    if posterior is None:
        return {}
    unseen = unseen_sds(posterior, y, covariates)
    intervals = {}
    for name in names:
        # The posterior trusts the model's variance, and the sandwich says how far that is off.
        stretch = 1.0 if is_drawn else max(ratios.get(name, 1.0), 1.0)
        interval = interval_of(posterior, name, unseen, stretch)
        if interval is not None:
            intervals[name] = interval
    return intervals


def impulse_response(fitted: FittedSeries, steps: int) -> pd.DataFrame:
    """Return the response to a unit innovation at the last value's d, with its 95% band."""
    length = 1 + arguments.count("steps", steps, least=0, limit=MAX_HORIZON)
    model = point_estimate(fitted.model)
    y, covariates = fitted.history.arrays()
    d = model.trace(y, covariates).d[-1] if model.spec.moving else model.parameters.d0
    response = linear.impulse_response(model.parameters, model.spec.period, d, length)
    lower = upper = response
    estimated_on = fitted.history.arrays(fitted.estimated_at)
    posterior = posterior_of(cast(_Estimated, fitted.model), *estimated_on)
    if posterior is not None:
        band = posterior.impulse_band(y, covariates, length)
        lower = np.minimum(band[0], response)
        upper = np.maximum(band[1], response)
    columns = {"response": response, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.RangeIndex(length, name="lag"))


def _table_of_estimates(
    estimates: dict[Name, inference.Estimate],
    intervals: dict[Name, Interval],
    model: Model,
    history: History,
) -> pd.DataFrame:
    """Lay out the estimates, with the test that each is 0 where that test is valid."""
    labels = [_label(name, model, history) for name in estimates]
    table = pd.DataFrame(list(estimates.values()), index=labels)
    table = table.rename(columns={"value": "estimate"})
    is_tested = [inference.can_be_zero(model, name) for name in estimates]
    table["z"] = (table["estimate"] / table["std_error"]).where(is_tested)
    table["p_value"] = 2 * special.ndtr(-table["z"].abs())
    columns = table.columns.get_indexer(["lower", "upper", "p_value", "z"])
    for row, name in enumerate(estimates):
        if name in intervals:
            lower, upper, score = intervals[name]
            z = np.copysign(score, estimates[name].value)
            table.iloc[row, columns] = [lower, upper, 2 * special.ndtr(-score), z]
    table["note"] = table.pop("note")  # last
    return table


def point_estimate(model: Predictor) -> Model:
    """Return the maximum likelihood model, whether or not forecasts average around it."""
    return cast(_Estimated, model).estimate


def _fit_statistics(model: Model, y: Floats, covariates: Covariates) -> dict[str, float | str]:
    """Return the number of observations, the log-likelihood, AIC and BIC."""
    terms = model.loglik_terms(y, covariates)
    n = len(terms)
    if model.scale == 0:
        return {"observations": n, "log-likelihood": "unbounded, as the series does not vary"}
    loglik = float(terms.sum())
    k = parameter_count(model)
    return {
        "observations": n,
        "log-likelihood": loglik,
        "AIC": 2 * k - 2 * loglik,
        "BIC": k * np.log(n) - 2 * loglik,
    }


def _label(name: Name, model: Model, history: History) -> str:
    """Return the name under which a user sees a parameter."""
    if name.field == "d0" and not model.spec.moving:
        return "d"
    if name.position is None:
        return name.field
    if name.field == "coefficients":
        return f"coef[{history.columns[name.position]}]"
    if name.field == "variance_coefficients":
        return f"variance_coef[{history.columns[model.spec.variance_columns[name.position]]}]"
    return f"{name.field}{name.position + 1}"
