"""Refusals of raw data, each with the line of code that fixes it."""

import re
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from sktime_tvfi._index.misread import unswapping

_OFFSET = r"(?:Z|[+-]\d\d:?\d\d)$"
_SHORT_YEARS = ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%b-%y", "%b-%y", "%d-%m-%y", "%m-%d-%y")
_LONGEST_EXAMPLE = 40  # characters of a value that a message quotes
_LATEST_YEAR = 2200  # larger integer labels are not years
# Of a period. Years printed to two decimals put a month off by up to 0.06.
_YEAR_ROUNDING = 0.07


class _Parsing(NamedTuple):
    """How to read text as dates."""

    call: str  # with {} for the text; empty if they are dates already
    dates: pd.Index


def _fixed(problem: str, line: str, kind: type[Exception] = TypeError) -> Exception:
    return kind(f"{problem}\n    {line}")


def _short(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    text = repr(value)
    if len(text) <= _LONGEST_EXAMPLE:
        return text
    return f"{text[: _LONGEST_EXAMPLE - 3]}..."


def _parsing(text: pd.Index) -> _Parsing | None:
    """Find the reading of text as dates that fits it best, if any does."""
    as_text = "{}" if text.inferred_type == "string" else "{}.astype(str)"
    text = text.astype(str)
    if text.str.contains(r"\d:\d\d.*" + _OFFSET).all():
        return _with_offsets(text, as_text)
    if not text.str.contains(r"\d[-/. ]\w|\w[-/. ]\d|\dQ\d").all():
        return None
    with warnings.catch_warnings(action="ignore"):
        found = []
        for form in _likely_formats(text):
            dates = pd.to_datetime(text, format=form, errors="coerce")
            if not dates.hasnans and not form.startswith("%Y-%d"):
                found.append(_Parsing(f'pd.to_datetime({as_text}, format="{form}")', dates))
    if text.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return _Parsing('pd.PeriodIndex({}, freq="Q")', pd.PeriodIndex(text, freq="Q"))
    # With day and month swapped, dates lie less evenly.
    return min(found, key=lambda parsing: _unevenness(parsing.dates), default=None)


def _likely_formats(text: pd.Index) -> list[str]:
    """Return pandas' guesses from three labels, month first and day first, and then the usual."""
    formats = []
    for dayfirst in (False, True):
        for sample in text[[0, len(text) // 2, -1]]:
            guess = guess_datetime_format(sample, dayfirst)
            if guess:
                formats.append(guess)
    formats += [*_SHORT_YEARS, "ISO8601"]
    return list(dict.fromkeys(formats))


def _unevenness(dates: pd.Index) -> float:
    """Return the coefficient of variation of the distances between dates."""
    strides = np.diff(np.unique(dates.asi8)).astype(float)
    if not len(strides):
        return 0.0
    return float(strides.std() / strides.mean())


def _with_offsets(text: pd.Index, as_text: str) -> _Parsing | None:
    """Keep the local clock, unless the series runs on through a change of it."""
    instants = pd.to_datetime(text, utc=True, errors="coerce")
    clock = pd.to_datetime(text.str.replace(_OFFSET, "", regex=True), errors="coerce")
    if instants.hasnans or clock.hasnans:
        return None
    order = np.argsort(instants.asi8)
    elapsed = np.diff(instants.as_unit("s").asi8[order])
    on_clock = np.diff(clock.as_unit("s").asi8[order])
    runs_through_change = np.any((elapsed != on_clock) & (elapsed <= 3600))
    widths = text.str.extract(f"({_OFFSET})", expand=False).str.len().unique()
    if len(widths) > 1 or runs_through_change:
        return _Parsing("pd.to_datetime({}, utc=True)", instants)
    return _Parsing(f"pd.to_datetime({as_text}.str[:-{widths[0]}])", clock)


def _sorting(dates: pd.Index) -> str:
    """Return the calls that put rows with these dates in order."""
    if dates.is_monotonic_increasing:
        return ""
    return unswapping(dates) or ".sort_index()"


def for_labels(index: pd.Index, name: str) -> Exception:
    """Refuse labels that are text or floats."""
    times = index.get_level_values(-1)
    is_panel = index.nlevels > 1
    kind = "floats" if times.dtype.kind == "f" else "text"
    problem = f"The index of {name} has {kind}, such as {_short(times[0])}, not dates or integers."
    parsing = _parsing_of_labels(times)
    if parsing is None:
        if is_panel:
            return _fixed(f"{problem} Convert them.", "")
        advice = "Convert them, or count the rows as consecutive:"
        return _fixed(f"{problem} {advice}", f"{name} = {name}.reset_index(drop=True)")

    if is_panel:
        new_level = parsing.call.format(f"{name}.index.levels[-1]")
        new_index = f"{name}.index.set_levels({new_level}, level=-1)"
    else:
        new_index = parsing.call.format(f"{name}.index")
    line = f"{name} = {name}.set_axis({new_index}){_sorting(parsing.dates)}"
    advice = "Convert them:"
    if "utc=True" in line:
        advice = "Convert them, then call tz_convert so that seasons follow the local clock:"
    return _fixed(f"{problem} {advice}", line)


def _parsing_of_labels(times: pd.Index) -> _Parsing | None:
    """Read text or floats as whole numbers, as fractional years, or as dates."""
    text = times.astype(str)
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    if np.all(numbers == np.round(numbers)):
        days = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
        has_eight_digits = numbers.min() > 10**7
        if has_eight_digits and not days.hasnans:
            return _Parsing('pd.to_datetime({}, format="%Y%m%d")', pd.Index(numbers))
        return _Parsing("{}.astype(int)", pd.Index(numbers))
    if np.isfinite(numbers).all():
        return _fractional_years(numbers)
    return _parsing(times)


def _fractional_years(years: Any) -> _Parsing | None:
    """Read years such as 1990.083, as R prints them, as quarters or months."""
    for freq, parts in (("Q", 4), ("M", 12)):
        counts = (years - 1970) * parts
        if years.min() >= 1000 and np.abs(counts - np.round(counts)).max() < _YEAR_ROUNDING:
            ordinals = f"(({{}} - 1970) * {parts}).round().astype(int)"
            call = f'pd.PeriodIndex.from_ordinals({ordinals}, freq="{freq}")'
            return _Parsing(call, pd.Index(years))
    return None


def refuse_date_column(frame: pd.DataFrame, name: str, *, polars: bool) -> None:
    """Refuse a frame on row numbers that keeps its dates in a column."""
    if frame.index.nlevels > 1 or frame.index.dtype.kind not in "iu":
        return
    not_numeric = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind not in "biuf"]
    for position in not_numeric:
        label = frame.columns[position]
        values = pd.Index(frame.iloc[:, position]).dropna()
        parsing = None
        if values.inferred_type in ("datetime64", "date", "period"):
            parsing = _Parsing("", values)
        elif len(values):
            parsing = _parsing(values)
        if parsing is None:
            continue

        # A long table holds several series, told apart by its other columns of text.
        keys = []
        if values.has_duplicates:
            keys = [frame.columns[i] for i in not_numeric if i != position]
        problem = f"The column {label!r} of {name} holds dates, which belong in the index"
        if unswapping(parsing.dates):
            problem += ", and some have day and month swapped"
            if polars:
                raise TypeError(f"{problem}. Read them again with their format spelled out.")
        if polars:
            calls = _polars_indexing(name, keys, label, parsing)
        else:
            calls = _pandas_indexing(name, keys, label, parsing) + _sorting(parsing.dates)
        raise _fixed(f"{problem}:", f"{name} = {name}{calls}")


def _polars_indexing(name: str, keys: list[Hashable], label: Hashable, parsing: _Parsing) -> str:
    """Return the calls that mark the columns `keys` and the dates in `label` as the index."""
    levels = [*keys, label]
    renamed = {level: f"__index__{level}" for level in levels}
    calls = f".sort({levels}).rename({renamed})"
    if parsing.call:
        return f".with_columns({name}[{label!r}].str.to_datetime()){calls}"
    return calls


def _pandas_indexing(name: str, keys: list[Hashable], label: Hashable, parsing: _Parsing) -> str:
    """Return the calls that move the columns `keys` and the dates in `label` to the index."""
    if not parsing.call:
        if keys:
            return f".set_index({[*keys, label]!r})"
        return f".set_index({label!r})"
    levels = parsing.call.format(f"pd.Index({name}[{label!r}])")
    if keys:
        levels = f"[{', '.join(map(repr, keys))}, {levels}]"
    return f".drop(columns={label!r}).set_index({levels})"


def for_order(index: pd.Index, row: int, times: pd.Index, name: str) -> Exception:
    """Refuse labels that go back in time at a row. `times` holds them series by series."""
    problem = f"The index of {name} is not sorted: {index[row]} comes after a later time."
    calls = unswapping(times)
    if calls:
        advice = "Day and month look swapped, so sorting would shuffle the series. Swap them back:"
        return _fixed(f"{problem} {advice}", f"{name} = {name}{calls}", ValueError)
    numbered = index.nlevels == 1 and index.dtype.kind in "iu" and index.name is None
    if numbered and (index.min() < len(index) or index.max() > _LATEST_YEAR):
        advice = "They look like row numbers, as left by sorting on a date column."
        advice += " If the rows are now oldest first:"
        return _fixed(f"{problem} {advice}", f"{name} = {name}.reset_index(drop=True)", ValueError)
    return _fixed(f"{problem} Put the oldest first:", f"{name} = {name}.sort_index()", ValueError)


def for_values(frame: pd.DataFrame, column: pd.Series, name: str, subject: str) -> Exception:
    """Refuse a column that is not numeric."""
    given = column.dropna()
    text = given.astype(str).str.strip()
    unread = pd.to_numeric(text, errors="coerce").isna().to_numpy()
    row = unread.argmax()
    example = f"{_short(given.iloc[row])} at {given.index[row]}"
    problem = (
        f"{subject} must be numeric, not text, categorical or of another type: it holds {example}."
    )
    cleaning = number_cleaning(column)
    if cleaning is not None:
        line = f'{subject} = pd.to_numeric({subject}.astype(str){cleaning}, errors="coerce")'
        return _fixed(f"{problem} Convert it, with other text as missing:", line)
    if frame.shape[1] > 1:
        return _fixed(f"{problem} Leave it out:", f"{name} = {name}.drop(columns={column.name!r})")
    return TypeError(problem)


def number_cleaning(column: pd.Series) -> str | None:
    """Return the calls that make numbers of a column's text, if that is what it mostly holds."""
    text = column.dropna().astype(str).str.strip()
    has_digits = text.str.contains(r"\d").to_numpy()
    if has_digits.mean() > 0.5:  # the others are marks for missing ones
        return _cleaning(text[has_digits])
    return None


def _cleaning(text: pd.Series) -> str | None:
    """Return the calls that make every one of these a number, if some do."""
    if pd.to_numeric(text, errors="coerce").notna().all():
        return ""
    patterns = {
        r"[-+]?\d{1,3}(,\d{3})*(\.\d*)?": '.str.replace(",", "")',
        r"[-+]?\d+(,\d*)?": '.str.replace(",", ".")',
        r"[-+]?\d{1,3}(\.\d{3})*(,\d*)?": '.str.replace(".", "").str.replace(",", ".")',
    }
    for pattern, calls in patterns.items():
        if all(re.fullmatch(pattern, value) for value in text):
            return calls
    return None
