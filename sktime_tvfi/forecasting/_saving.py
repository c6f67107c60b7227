"""What a saved forecaster holds: built-in types and numpy arrays, in a numbered format."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_tvfi._auto.ensemble import Ensemble
from sktime_tvfi._filter.model import Model
from sktime_tvfi._labels.calendars import KINDS
from sktime_tvfi._labels.containers import Layout
from sktime_tvfi._labels.history import History
from sktime_tvfi._labels.plain import from_plain, to_plain
from sktime_tvfi._labels.timeline import Timeline
from sktime_tvfi.forecasting._fitted import Fitted

FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False)
class Saved:
    """All that it takes to rebuild a forecaster."""

    params: dict[str, Any]
    config: dict[str, Any]
    tags: dict[str, Any]
    attributes: dict[str, Any]  # set by a user or a subclass
    fh: ForecastingHorizon | None
    layout: Layout | None  # None before `fit`
    fits: list[Fitted]  # for each series and column, row by row

    def to_plain(self) -> dict[str, Any]:
        fh = self.fh
        state = vars(self) | {
            "_format_version": FORMAT_VERSION,
            "fh": None if fh is None else {"values": fh.to_pandas(), "is_relative": fh.is_relative},
            "layout": self.layout and dict(vars(self.layout)),
            "fits": list(map(_fit_to_plain, self.fits)),
        }
        return to_plain(state)

    @classmethod
    def from_plain(cls, state: dict[str, Any], param_names: list[str]) -> Self:
        """Read a state of this format or an earlier one."""
        version = state["_format_version"]
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This forecaster was saved in format {version}, and this release of sktime_tvfi "
                f"reads formats up to {FORMAT_VERSION}. Upgrade sktime_tvfi."
            )
        state = from_plain(state) if version > 1 else _from_format_1(state, param_names)
        state["fh"] = state["fh"] and ForecastingHorizon(**state["fh"])
        state["layout"] = state["layout"] and Layout(**state["layout"])
        state["fits"] = list(map(_fit_from_plain, state["fits"]))
        return cls(**{field.name: state[field.name] for field in fields(cls)})


def _fit_to_plain(fitted: Fitted) -> dict[str, Any]:
    """Describe a fit. The filter's state is left out, as it can be recomputed."""
    history, timeline = fitted.history, fitted.history.timeline
    return {
        "kind": next(name for name, kind in KINDS.items() if kind is type(timeline.calendar)),
        "calendar": dict(vars(timeline.calendar)),
        "index": timeline.index,
        "positions": timeline.positions if len(timeline.positions) < len(history) else None,
        "strays": timeline.strays,
        "step_zero": timeline.step_zero,
        "values": history.values,
        "exog": history.exog,
        "columns": history.columns,
        "model": fitted.model.to_plain(),
        "estimated_at": fitted.estimated_at,
        "seed": fitted.seed,
    }


def _fit_from_plain(plain: dict[str, Any]) -> Fitted:
    positions, model = plain["positions"], plain["model"]
    positions = np.arange(len(plain["values"])) if positions is None else positions
    calendar = KINDS[plain["kind"]](**plain["calendar"])
    timeline = Timeline(calendar, plain["index"], positions, plain["strays"], plain["step_zero"])
    return Fitted(
        History(timeline, plain["values"], plain["exog"], plain["columns"]),
        (Ensemble if "members" in model else Model).from_plain(model),
        plain["estimated_at"],
        plain["seed"],
    )


# Format 1 was the forecaster's attributes, with those of sktime 1.3 among them.
_FORMAT_1_NAMES = {
    *(
        "_format_version",
        "_fitted",
        "_name",
        "forecasters_",
        "_fh",
        "_cutoff",
        "_state",
        "_y",
        "_X",
    ),
    *("_tags_dynamic", "_config_dynamic", "_converter_store_y", "_y_metadata", "_y_schema"),
    *("_y_mtype_last_seen", "_is_vectorized", "_is_fitted"),
}


def _from_format_1(old: dict[str, Any], param_names: list[str]) -> dict[str, Any]:
    fh, known = old["_fh"], {*param_names, *_FORMAT_1_NAMES}
    state = {
        "params": {name: old[name] for name in param_names if name in old},
        "config": old["_config_dynamic"],
        "tags": {k: v for k, v in old["_tags_dynamic"].items() if k != "sktime_version"},
        "attributes": {name: value for name, value in old.items() if name not in known},
        "fh": None if fh is None else {"values": fh.to_pandas(), "is_relative": fh.is_relative},
        "layout": None,
        "fits": [],
    }
    if old["_state"] != "fitted":
        return state
    mtype, names = old["_y_metadata"]["mtype"], old["_y_metadata"]["feature_names"]
    layout = {"keys": [()], "columns": pd.Index(names), "mtype": mtype}
    layout["store"] = (
        {"name": old.get("_name")} if mtype == "pd.Series" else old["_converter_store_y"]
    )
    if "forecasters_" in old:
        schema = vars(old["_y_schema"])
        series, layout["level_names"] = schema["iter_indices"][0], list(schema["X_mi_index_names"])
        if series is not None:
            layout["keys"] = [key if series.nlevels > 1 else (key,) for key in series]
        layout["columns"], layout["store"] = schema["X_mi_columns"], schema["converter_store"]
        # Each of these was migrated as it was unpickled.
        fits = [_fit_to_plain(member._fitted) for member in old["forecasters_"].to_numpy().flat]
    else:
        fit = old["_fitted"] | old["_fitted"]["history"]
        kind, step = fit["calendar"]
        calendar = {"weekmask" if kind == "trading" else "step": step}
        if "members" in fit["model"]:
            fit["model"] = _ensemble_from_format_1(fit["model"])
        fits = [fit | {"kind": kind, "calendar": calendar, "strays": np.arange(0), "step_zero": 0}]
        layout["level_names"] = [fit["index"].name]
    return state | {"layout": layout, "fits": fits}


def _ensemble_from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    """Give each member a view of its own. With no scoreboard, the weights stay equal."""
    views: list[dict[str, Any]] = []
    members = []
    for i, (model, transform, mean, sd) in enumerate(old["members"]):
        views.append({"transform": transform, "season": None})
        members.append({"model": model, "view": i, "shock_mean": mean, "shock_sd": sd})
    floor = any(view["transform"]["name"] != "none" for view in views)
    return old | {"views": views, "members": members, "board": None, "floor_at_zero": floor}
