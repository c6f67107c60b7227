"""One model on disk, alone or with draws from its posterior."""

from dataclasses import replace

import numpy as np

from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.variance import Garch, LongMemory, RealizedLongMemory, VarianceProcess
from sktime_tvfi._filter.variance.inputs import VarianceDesign
from sktime_tvfi._io.effects import read_past_only, write_past_only
from sktime_tvfi._io.keys import Keys, Plain, key_map, read, write
from sktime_tvfi._io.seasons import read_cycle, read_season, write_cycle, write_season
from sktime_tvfi._marginals.shocks import EmpiricalShock
from sktime_tvfi._posterior.averaged import AveragedModel
from sktime_tvfi._posterior.coefficients import CoefficientError
from sktime_tvfi._posterior.draws import Draws

_MODEL = key_map(
    "scale", "mean", "slope", "is_flat", "orders_tried", idle_columns="aliased_columns"
)
_SPEC = key_map(
    "d_bounds",
    "moving",
    "gamma",
    "information_decay",
    "d0",
    "omega",
    "alpha",
    "beta",
    "sigma",
    "mean",
    "trend",
    "order",
    "period",
    "student",
    "empirical",
    "exact",
    "lower_bound",
    "upper_bound",
    "skewed",
    "variance_columns",
    "skips_halts",
    "largest_error",
    "gap_tolerance",
)
_PARAMETERS = key_map(
    "d0",
    "omega",
    "alpha",
    "beta",
    "sigma",
    "ar",
    "ma",
    "seasonal_ar",
    "seasonal_ma",
    "df",
    "skew",
    "variance_coefficients",
)
_LONG_MEMORY = key_map(
    "variance_memory", "variance_alpha", "variance_shift", "leverage", "leverage_decay"
)
_REALIZED = key_map("realized_weight", "realized_scale")
# Each variance process by its name on disk, with the keys of its parameters.
_PROCESSES: dict[str, tuple[type[VarianceProcess], Keys]] = {
    "constant": (VarianceProcess, {}),
    "garch": (Garch, key_map("garch_alpha", "garch_beta")),
    "long_memory": (LongMemory, _LONG_MEMORY),
    "realized": (RealizedLongMemory, _LONG_MEMORY | _REALIZED),
}
_NAMES = {process: name for name, (process, _) in _PROCESSES.items()}
_VARIANCE = dict(_PROCESSES.values())
_VARIANCE_DESIGN = key_map("centres", "sizes", "measure_unit", "past_measures")
_COEFFICIENT_ERROR = key_map("d", "loadings")
_AVERAGED = key_map("chosen", "probability_d_moves")


def write_model(model: Model) -> Plain:
    """Describe a model."""
    spec = write(model.spec, _SPEC)
    spec["cycles"] = [write_cycle(cycle) for cycle in model.spec.cycles]
    spec["variance"] = _NAMES[model.spec.variance]
    spec["garch"] = model.spec.variance.moves  # `variance` says more, but no key is ever dropped

    parameters = write(model.parameters, _PARAMETERS) | {"garch_alpha": 0.0, "garch_beta": 0.0}
    parameters |= write(model.parameters.variance, _VARIANCE[model.spec.variance])

    if isinstance(model.parameters.variance, LongMemory):
        parameters["news_centres"] = model.parameters.variance.centres
    shock = model.residual_shock
    return write(model, _MODEL) | {
        "spec": spec,
        "parameters": parameters,
        "variance_design": write(model.variance_design, _VARIANCE_DESIGN),
        "season": write_season(model.season),
        "continued": model.continued and write_past_only(model.continued),
        "coefficients": model.coefficients.tolist(),
        "residual_shock": None if shock is None else (shock.levels, shock.values),
    }


def read_model(plain: Plain) -> Model:
    """Undo `write_model`."""
    process, keys = _PROCESSES[plain["spec"]["variance"]]
    variance = process(**read(plain["parameters"], keys))
    if isinstance(variance, LongMemory):
        variance = replace(variance, centres=plain["parameters"]["news_centres"])
    cycles = tuple(read_cycle(cycle) for cycle in plain["spec"]["cycles"])
    shock = None
    if plain["residual_shock"] is not None:
        levels, values = plain["residual_shock"]
        shock = EmpiricalShock(np.asarray(levels), np.asarray(values))
    return Model(
        spec=Spec(**read(plain["spec"], _SPEC), variance=process, cycles=cycles),
        parameters=Parameters(**read(plain["parameters"], _PARAMETERS), variance=variance),
        season=read_season(plain["season"]),
        coefficients=np.array(plain["coefficients"], dtype=float),
        residual_shock=shock,
        variance_design=VarianceDesign(**read(plain["variance_design"], _VARIANCE_DESIGN)),
        continued=plain["continued"] and read_past_only(plain["continued"]),
        **read(plain, _MODEL),
    )


def write_averaged(model: AveragedModel) -> Plain:
    """Describe an averaged model. Its draws have the keys of one model's parameters."""
    keys = _PARAMETERS | _VARIANCE[model.estimate.spec.variance]
    draws = {key: model.draws.values[name] for key, name in keys.items()}
    return write(model, _AVERAGED) | {
        "estimate": write_model(model.estimate),
        "draws": draws,
        "shifts": model.draws.shifts,
        "coefficient_error": write(model.coefficient_error, _COEFFICIENT_ERROR),
    }


def read_averaged(plain: Plain) -> AveragedModel:
    """Undo `write_averaged`."""
    estimate = read_model(plain["estimate"])
    keys = _PARAMETERS | _VARIANCE[estimate.spec.variance]
    draws = Draws(read(plain["draws"], keys), plain["shifts"])
    error = CoefficientError(estimate, **read(plain["coefficient_error"], _COEFFICIENT_ERROR))
    return AveragedModel(estimate, draws, coefficient_error=error, **read(plain, _AVERAGED))
