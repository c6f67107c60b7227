"""The fit of one series on disk: its history and its model. The filter's state is recomputed."""

from functools import singledispatch

import numpy as np

from sktime_tvfi._auto.ensemble import Ensemble
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.predictor import Predictor
from sktime_tvfi._fitted import FittedSeries
from sktime_tvfi._index import calendars
from sktime_tvfi._index.history import History
from sktime_tvfi._index.regressors import Regressors
from sktime_tvfi._index.timeline import Timeline
from sktime_tvfi._io.ensembles import read_ensemble, write_ensemble
from sktime_tvfi._io.keys import Keys, Plain, key_map, read, write
from sktime_tvfi._io.models import read_averaged, read_model, write_averaged, write_model
from sktime_tvfi._posterior.averaged import AveragedModel

_FIT = key_map("estimated_at", "seed")
_HISTORY = key_map("values", "exog", "realized")
_TIMELINE = key_map("index", "strays", "step_zero")
_CALENDARS: dict[str, tuple[type[calendars.Calendar], Keys]] = {
    "even": (calendars.Even, key_map("step")),
    "clock": (calendars.Clock, key_map("step")),
    "offset": (calendars.Offset, key_map("step")),
    "weeks": (calendars.Weeks, key_map("step")),
    "months": (calendars.Months, key_map("step")),
    "month days": (calendars.MonthDays, key_map("days")),
    "trading": (calendars.TradingDays, key_map("weekmask")),
    "sessions": (calendars.Sessions, key_map("bars")),
}


def write_fit(fitted: FittedSeries) -> Plain:
    """Describe a fit."""
    history = fitted.history
    timeline = history.timeline
    plain = write(fitted, _FIT) | write(history, _HISTORY) | write(timeline, _TIMELINE)
    for kind, (calendar_class, keys) in _CALENDARS.items():
        if type(timeline.calendar) is calendar_class:
            plain["kind"] = kind
            plain["calendar"] = write(timeline.calendar, keys)
    plain["columns"] = history.regressors.names
    plain["categories"] = list(history.regressors.categories.items())
    plain["realized_column"] = history.regressors.realized
    has_gaps = len(timeline.positions) < len(history)
    plain["positions"] = timeline.positions if has_gaps else None
    plain["model"] = _write_predictor(fitted.model)
    return plain


def read_fit(plain: Plain) -> FittedSeries:
    """Undo `write_fit`."""
    calendar_class, keys = _CALENDARS[plain["kind"]]
    calendar = calendar_class(**read(plain["calendar"], keys))
    positions = plain["positions"]
    if positions is None:
        positions = np.arange(len(plain["values"]))
    timeline = Timeline(calendar=calendar, positions=positions, **read(plain, _TIMELINE))
    regressors = Regressors(plain["columns"], dict(plain["categories"]), plain["realized_column"])
    history = History(timeline=timeline, regressors=regressors, **read(plain, _HISTORY))
    return FittedSeries(history=history, model=_read_predictor(plain["model"]), **read(plain, _FIT))


# Models know nothing of files, so this layer says how each kind is written.
@singledispatch
def _write_predictor(model: Predictor) -> Plain:
    raise TypeError(f"A {type(model).__name__} has no saved format.")


_write_predictor.register(Model, write_model)
_write_predictor.register(AveragedModel, write_averaged)
_write_predictor.register(Ensemble, write_ensemble)


def _read_predictor(plain: Plain) -> Predictor:
    if "members" in plain:
        return read_ensemble(plain)
    if "draws" in plain:
        return read_averaged(plain)
    return read_model(plain)
