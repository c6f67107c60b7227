"""A whole forecaster on disk, in a numbered format."""

from dataclasses import dataclass
from typing import Any

from sktime.forecasting.base import ForecastingHorizon

from sktime_tvfi._fitted import FittedSeries
from sktime_tvfi._io import format1, format2, format3, format4
from sktime_tvfi._io.fits import read_fit, write_fit
from sktime_tvfi._io.keys import Plain, key_map, read, write
from sktime_tvfi._io.labels import from_plain, to_plain
from sktime_tvfi._validation.containers import Layout

FORMAT_VERSION = 5

_FORECASTER = key_map("params", "config", "tags", "attributes")
_LAYOUT = key_map("keys", "columns", "level_names", "mtype", "store")


@dataclass(frozen=True, eq=False)
class Saved:
    """All that it takes to rebuild a forecaster."""

    params: dict[str, Any]
    config: dict[str, Any]
    tags: dict[str, Any]
    attributes: dict[str, Any]  # set by a user or a subclass
    fh: ForecastingHorizon | None
    layout: Layout | None  # None before `fit`
    fits: list[FittedSeries]  # for each series and column, row by row


def write_forecaster(saved: Saved) -> Plain:
    """Describe a forecaster in built-in types and numpy arrays."""
    state = write(saved, _FORECASTER)
    state["_format_version"] = FORMAT_VERSION
    state["fh"] = None
    if saved.fh is not None:
        state["fh"] = {"values": saved.fh.to_pandas(), "is_relative": saved.fh.is_relative}
    state["layout"] = None if saved.layout is None else write(saved.layout, _LAYOUT)
    state["fits"] = [write_fit(fitted) for fitted in saved.fits]
    return to_plain(state)


def read_forecaster(state: Plain, param_names: list[str]) -> Saved:
    """Read a state of this format or an earlier one."""
    version = state["_format_version"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This forecaster was saved in format {version}, and this release of sktime_tvfi "
            f"reads formats up to {FORMAT_VERSION}. Upgrade sktime_tvfi."
        )
    state = format1.to_format_2(state, param_names) if version == 1 else from_plain(state)
    if version <= 2:
        state = format2.to_format_3(state)
    if version <= 3:
        state = format3.to_format_4(state)
    if version <= 4:
        state = format4.to_format_5(state)

    fh = None
    if state["fh"] is not None:
        fh = ForecastingHorizon(state["fh"]["values"], is_relative=state["fh"]["is_relative"])
    layout = None if state["layout"] is None else Layout(**read(state["layout"], _LAYOUT))
    fits = [read_fit(fit) for fit in state["fits"]]
    return Saved(fh=fh, layout=layout, fits=fits, **read(state, _FORECASTER))
