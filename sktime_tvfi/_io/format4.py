"""Format 4, of release 0.4.0. Format 5 has all its keys, and these functions add the others.

A key that is there stays, since the fits of a format 1 panel arrive already brought up to date.
"""

import numpy as np

from sktime_tvfi._io.keys import Plain


def to_format_5(old: Plain) -> Plain:
    """Return the same forecaster's state in format 5."""
    fits = []
    for fit in old["fits"]:
        model = fit["model"]
        if "members" in model:
            model = _ensemble(model)
        elif "draws" in model:
            model = _averaged(model)
        else:
            model = _model(model)
        fits.append({"realized": None, "realized_column": None} | fit | {"model": model})
    return old | {"fits": fits}


def _model(old: Plain) -> Plain:
    spec = {"skewed": False, "variance_columns": (), "skips_halts": False, "largest_error": np.inf}
    spec |= {"gap_tolerance": np.inf} | old["spec"]
    parameters = {"skew": 0.0, "variance_coefficients": ()} | old["parameters"]
    no_design = {
        "centres": np.empty(0),
        "sizes": np.empty(0),
        "measure_unit": np.nan,
        "past_measures": None,
    }
    continued = old["continued"] and old["continued"] | {
        "columns": list(map(_column, old["continued"]["columns"]))
    }
    parts = {"spec": spec, "parameters": parameters, "continued": continued}
    return {"variance_design": no_design, "orders_tried": ()} | old | parts


def _averaged(old: Plain) -> Plain:
    count = len(old["shifts"])
    draws = {"skew": np.zeros(count), "variance_coefficients": np.empty((count, 0))} | old["draws"]
    return old | {"estimate": _model(old["estimate"]), "draws": draws}


def _ensemble(old: Plain) -> Plain:
    members = list(map(_member, old["members"]))
    new_keys = {"least_odd": np.inf, "odd_since": 0, "skips_halts": False}
    events = old["events"] and new_keys | old["events"]
    effects = [each and _effects(each) for each in old["effects"]]
    return old | {"members": members, "events": events, "effects": effects}


def _member(old: Plain) -> Plain:
    """Read a local trend's gains from its MA terms. No other member had an AR term of 1."""
    parameters = old["model"]["parameters"]
    slope_span = np.inf
    if tuple(parameters["ar"]) == (1.0,) and len(parameters["ma"]) == 2:
        level_gain = 1 - parameters["ma"][1]
        slope_gain = 1 + sum(parameters["ma"])
        if slope_gain > 0:
            slope_span = level_gain / slope_gain
    return {"slope_span": slope_span} | old | {"model": _model(old["model"])}


def _effects(old: Plain) -> Plain:
    new = old | {
        "terms": [term | {"signal": _signal(term["signal"])} for term in old["terms"]],
        "past_only": list(map(_signal, old["past_only"])),
    }
    if old["holidays"] is not None:
        rules = [{"name": "", "days": ()} | rule for rule in old["holidays"]["rules"]]
        new["holidays"] = {"levels": np.empty((2, 0))} | old["holidays"] | {"rules": rules}
    if old["month_length"]:  # it becomes a term of the calendar, whose coefficient has no error
        new["holidays"] = {
            "span": {"length": 1, "in_months": True, "before": 0},
            "rules": [],
            "has_length": True,
            "has_weekdays": False,
            "days_off": (),
        }
        new["month_length"] = 0.0
        new["centres"] = np.append(old["centres"], 0.0)
        new["coefficients"] = np.append(old["coefficients"], old["month_length"] / old["unit"])
        new["covariance"] = np.pad(old["covariance"], (0, 1))
    return new


def _signal(old: Plain) -> Plain:
    return old | {"column": _column(old["column"])}


def _column(old: Plain) -> Plain:
    return {"all_but": ()} | old
