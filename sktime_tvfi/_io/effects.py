"""The effects of regressors and holidays on disk, and the models that continue a column."""

from sktime_tvfi._effects.calendar import CalendarTerms
from sktime_tvfi._effects.continuation import ColumnModel, Continuation
from sktime_tvfi._effects.effects import NO_EFFECTS, Effects
from sktime_tvfi._effects.holidays import Family, Holidays, Rule
from sktime_tvfi._effects.past_only import PastOnlyColumns
from sktime_tvfi._effects.periods import Periods, Span
from sktime_tvfi._effects.terms import Column, Signal, Term, Wave
from sktime_tvfi._io.keys import Plain, key_map, read, write
from sktime_tvfi._io.seasons import read_cycle, read_season, write_cycle, write_season

_EFFECTS = key_map("unit", "centres", "coefficients", "covariance", "ar", "holiday_sd")
_COLUMN = key_map("position", "centre", "scale", "persistence", "all_but")
_SIGNAL = key_map("knot", "mean", "share_above")
_TERM = key_map("lag", "half_life")
_WAVE = key_map("harmonic", "is_sine")
_FAMILY = key_map("kind", "offset", "name", "days")
_HOLIDAYS = key_map("to_rest", "levels")
_PERIODS = key_map("has_length", "has_weekdays", "days_off")
_SPAN = key_map("length", "in_months", "before")
_COLUMN_MODEL = key_map("intercept", "ar")


def write_effects(effects: Effects) -> Plain | None:
    """Describe effects; None stands for none."""
    if effects is NO_EFFECTS:
        return None
    return write(effects, _EFFECTS) | {
        "terms": [_write_term(term) for term in effects.terms],
        "holidays": effects.calendar and _write_calendar(effects.calendar),
        "month_length": 0.0,  # the calendar says more, but no key is ever dropped
        "past_only": [_write_signal(signal) for signal in effects.past_only],
        "continuation": effects.continuation and _write_continuation(effects.continuation),
    }


def read_effects(plain: Plain | None) -> Effects:
    """Undo `write_effects`."""
    if plain is None:
        return NO_EFFECTS
    return Effects(
        terms=tuple(map(_read_term, plain["terms"])),
        calendar=plain["holidays"] and _read_calendar(plain["holidays"]),
        past_only=tuple(map(_read_signal, plain["past_only"])),
        continuation=plain["continuation"] and _read_continuation(plain["continuation"]),
        **read(plain, _EFFECTS),
    )


def write_past_only(continued: PastOnlyColumns) -> Plain:
    """Describe the columns that one model continues."""
    return {
        "columns": [write(column, _COLUMN) for column in continued.columns],
        "continuation": _write_continuation(continued.continuation),
    }


def read_past_only(plain: Plain) -> PastOnlyColumns:
    """Undo `write_past_only`."""
    columns = tuple(Column(**read(column, _COLUMN)) for column in plain["columns"])
    return PastOnlyColumns(columns, _read_continuation(plain["continuation"]))


def _write_signal(signal: Signal) -> Plain:
    return write(signal, _SIGNAL) | {"column": write(signal.column, _COLUMN)}


def _read_signal(plain: Plain) -> Signal:
    return Signal(Column(**read(plain["column"], _COLUMN)), **read(plain, _SIGNAL))


def _write_term(term: Term) -> Plain:
    wave = None
    if term.wave is not None:
        wave = write(term.wave, _WAVE) | {"cycle": write_cycle(term.wave.cycle)}
    return write(term, _TERM) | {"signal": _write_signal(term.signal), "wave": wave}


def _read_term(plain: Plain) -> Term:
    wave = None
    if plain["wave"] is not None:
        wave = Wave(read_cycle(plain["wave"]["cycle"]), **read(plain["wave"], _WAVE))
    return Term(_read_signal(plain["signal"]), wave=wave, **read(plain, _TERM))


def _write_calendar(calendar: CalendarTerms) -> Plain:
    rules = [write(rule.family, _FAMILY) | {"key": rule.key} for rule in calendar.rules]
    if isinstance(calendar, Periods):
        return write(calendar, _PERIODS) | {"rules": rules, "span": write(calendar.span, _SPAN)}
    return write(calendar, _HOLIDAYS) | {"rules": rules, "week": write_cycle(calendar.week)}


def _read_calendar(plain: Plain) -> CalendarTerms:
    rules = tuple(Rule(Family(**read(rule, _FAMILY)), rule["key"]) for rule in plain["rules"])
    if "span" in plain:
        return Periods(Span(**read(plain["span"], _SPAN)), rules, **read(plain, _PERIODS))
    return Holidays(rules, read_cycle(plain["week"]), **read(plain, _HOLIDAYS))


def _write_continuation(continuation: Continuation) -> Plain:
    models = []
    for model in continuation.models:
        models.append(write(model, _COLUMN_MODEL) | {"season": write_season(model.season)})
    return {"models": models, "covariance": continuation.covariance}


def _read_continuation(plain: Plain) -> Continuation:
    models = []
    for model in plain["models"]:
        models.append(ColumnModel(read_season(model["season"]), **read(model, _COLUMN_MODEL)))
    return Continuation(tuple(models), plain["covariance"])
