"""A model's parameters by name, wherever in the model each is kept."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktime_tvfi._estimation.likelihood import DYNAMICS
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters
from sktime_tvfi._filter.variance import VarianceProcess


class Name(NamedTuple):
    """A field of a model, of its `Parameters` or of their variance process."""

    field: str
    position: int | None = None  # within a field that holds several values


def parameter_names(model: Model) -> dict[Name, bool]:
    """Return each parameter of a model, and whether it is estimated."""
    spec = model.spec
    names = {}
    for field in DYNAMICS if spec.moving else ["d0"]:
        names[Name(field)] = getattr(spec, field) is None
    names[Name("sigma")] = spec.sigma is None
    names[Name("mean")] = isinstance(spec.mean, str)
    for column in range(len(model.coefficients)):
        names[Name("coefficients", column)] = column not in model.aliased_columns
    for lag in range(spec.order[0]):
        names[Name("ar", lag)] = True
    for lag in range(spec.order[1]):
        names[Name("ma", lag)] = True
    if spec.trend:
        names[Name("slope")] = True
    if spec.period:
        names[Name("seasonal_ar")] = True
        names[Name("seasonal_ma")] = True
    for field in spec.variance.parameter_names():
        names[Name(field)] = True
    if spec.student:
        names[Name("df")] = True
    if spec.skewed:
        names[Name("skew")] = True
    for column, size in enumerate(model.variance_design.sizes):
        names[Name("variance_coefficients", column)] = bool(np.isfinite(size))
    return names


def parameter_count(model: Model) -> int:
    """Count the estimated parameters."""
    return sum(parameter_names(model).values()) + round(model.season.effective_count)


def is_of_the_variance(model: Model, name: Name) -> bool:
    """Say whether a parameter belongs to the variance process."""
    return name.field in model.spec.variance.parameter_names()


def value_of(model: Model, name: Name) -> float:
    """Return a parameter in the data's units."""
    if name.field == "mean":
        return model.mean + model.season.centre
    if name.field == "sigma":
        return model.spec.sigma or model.parameters.sigma * model.scale * _to_origin(model)
    value = getattr(_owner(model, name), name.field)
    if name.position is not None:
        value = value[name.position]
    return float(value / _per_unit(model, name))


def _to_origin(model: Model) -> float:
    """Return the factor from sigma at the centre of the variance's regressors to sigma at 0."""
    design = model.variance_design
    exponent = -np.sum(design.centres / design.sizes * model.parameters.variance_coefficients) / 2
    with np.errstate(over="ignore"):
        return float(np.exp(exponent))


def _per_unit(model: Model, name: Name) -> float:
    """Return how far the value that a model keeps moves with a unit of the one that users see."""
    design = model.variance_design
    if name.field == "sigma":
        return 1 / model.scale
    if name.field == "variance_coefficients":
        return float(design.sizes[name.position])
    if name.field == "realized_scale" and model.scale and np.isfinite(design.measure_unit):
        return (design.measure_unit / model.scale) ** 2
    return 1.0


def shifted(model: Model, name: Name, shift: float) -> Model:
    """Return the model with one parameter moved by so much, in the data's units.

    sigma is that at the centre of the variance's regressors, as it is in estimation.
    """
    owner = _owner(model, name)
    value = getattr(owner, name.field)
    shift *= _per_unit(model, name)
    if name.position is None:
        value = value + shift
    else:
        value = list(value)
        value[name.position] += shift
        value = tuple(value)
    moved: Any = replace(owner, **{name.field: value})

    if owner is model:
        return moved
    if owner is model.parameters:
        return replace(model, parameters=moved)
    return replace(model, parameters=replace(model.parameters, variance=moved))


def _owner(model: Model, name: Name) -> Model | Parameters | VarianceProcess:
    if is_of_the_variance(model, name):
        return model.parameters.variance
    if hasattr(model.parameters, name.field):
        return model.parameters
    return model
