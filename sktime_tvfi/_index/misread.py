"""Labels that do not mean what they seem to: dates coded as integers, and swapped days and months.

Each repair is a call of `rename` on the last index level, so it suits a series and a panel alike.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_tvfi._base.types import Integers

_YEARS = range(1600, 2200)  # of any record that is likely to be kept by date
# Fewer evenly spaced integers than this can look like dates by chance.
_FEWEST_EVEN_CODES = 12
_LAST_SHORT_YEAR = 50  # of two digits; a later one is taken for the twentieth century
# By the number of digits, what the code holds and its format.
_DATE_FORMATS = {
    7: ("a year and a day of the year", "%Y%j"),
    8: ("a year, a month and a day", "%Y%m%d"),
    10: ("a date and an hour", "%Y%m%d%H"),
    12: ("a date and a time", "%Y%m%d%H%M"),
    14: ("a date and a time", "%Y%m%d%H%M%S"),
}
# A swap is believed if it leaves less than this share of the steps that go the wrong way.
_DISORDER_LEFT = 0.25


class DateCode(NamedTuple):
    """A way to write dates as integers."""

    meaning: str
    date: str | None  # the code that makes a date of the label n, if there is a sure one


def advice_on_misreading(index: pd.Index, name: str) -> str | None:
    """Say what sorted labels seem to mean and how to convert them; None if they mean no more."""
    if _are_swapped_months(index):
        return (
            f"The dates of {name} all lie in the first 12 days of January, as monthly dates do "
            f"when day and month are swapped. If so, swap them back:\n"
            f"    {name} = {name}{_swap_call(index)}"
        )
    code = _date_code(index)
    if code is None:
        return None
    problem = (
        f"The index values of {name}, such as {index[-1]}, look like {code.meaning}. As plain "
        "integers they leave false gaps, and forecasts get an index that holds no dates."
    )
    if code.date is None:
        return f"{problem} Convert them to dates, or number the rows consecutively."
    return (
        f"{problem} Convert them, and those of any regressors:\n"
        f"    {name} = {name}.rename(index=lambda n: {code.date}, level=-1)"
    )


def _date_code(index: pd.Index) -> DateCode | None:
    """Recognise integers such as 20154, 201512, 201552, 151231, 2015365 and 20151231."""
    if index.dtype.kind not in "iu" or isinstance(index, pd.RangeIndex):
        return None
    digits = len(str(index[-1]))
    if digits < 5:
        return None
    if digits == 6 and _are_dates_without_century(index):
        century = 2000 if index[-1] // 10_000 <= _LAST_SHORT_YEAR else 1900
        date = f"pd.Timestamp({century} + n // 10000, n // 100 % 100, n % 100)"
        return DateCode(f"a year from {century} on, a month and a day", date)
    one_year = 10 ** (digits - 4)
    if int(index[0]) // one_year not in _YEARS or int(index[-1]) // one_year not in _YEARS:
        return None
    years, parts = np.divmod(index.to_numpy(dtype=np.int64), one_year)
    if np.ptp(parts) == 0:  # one label a year is counted rightly
        return None
    if len(index) < _FEWEST_EVEN_CODES and np.ptp(np.diff(index)) == 0:
        return None

    if digits <= 6 and parts.min() >= 1 and parts.max() <= 4:
        quarter = f'pd.Period(year=n // {one_year}, quarter=n % {one_year}, freq="Q")'
        return DateCode("a year and a quarter", quarter)
    if digits == 6 and parts.min() >= 1 and parts.max() <= 12:
        return DateCode("a year and a month", 'pd.Period(year=n // 100, month=n % 100, freq="M")')
    if digits == 6 and parts.max() <= 53:
        if _fit_format(index, "%y%m%d"):  # such as 201001 to 201030
            return DateCode("a year and a week, or the days of one month", None)
        return DateCode("a year and a week", _start_of_week(years, parts))
    if digits in _DATE_FORMATS:
        meaning, form = _DATE_FORMATS[digits]
        # The first few labels settle most cases, and spare reading millions.
        if _fit_format(index[:100], form) and _fit_format(index, form):
            return DateCode(meaning, f'pd.to_datetime(str(n), format="{form}")')
    return None


def _are_dates_without_century(index: pd.Index) -> bool:
    """Say whether six digits hold yymmdd, and not a year of four digits and a part of it."""
    if not (_fit_format(index[:100], "%y%m%d") and _fit_format(index, "%y%m%d")):
        return False
    months, days = np.divmod(index.to_numpy(dtype=np.int64), 100)
    strides = np.diff(months)
    # From 1912 to 2001 is a new year. Otherwise 200101 to 201212 could be twelve years of months.
    return bool(np.any(strides > 12) or (strides.any() and days.max() > 12))


def _fit_format(index: pd.Index, form: str) -> bool:
    text = index.astype(str).str.zfill(len(str(index[-1])))
    dates = pd.to_datetime(text, format=form, errors="coerce")
    # pandas also takes fields of one digit, so the dates must give the same text back.
    return not dates.hasnans and bool((dates.strftime(form) == text).all())


def _start_of_week(years: Integers, weeks: Integers) -> str | None:
    """Return the code for the first day of a numbered week; None if no numbering fits.

    Week 1 holds 4 January. Weeks start on Monday in ISO 8601 and on Sunday in epidemiology, so the
    two give a week 53 to different years.
    """
    if weeks.min() < 1:
        return None
    fourth_of_january = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3
    spans = {}
    for weekday, weekmask in ((0, "Mon"), (6, "Sun")):
        first_week = np.busday_offset(fourth_of_january, 0, roll="backward", weekmask=weekmask)
        strides = np.diff(first_week.astype(np.int64) + 7 * (weeks - 1))
        if strides.min() > 0:
            spans[weekday] = strides.sum()
    if not spans:
        return None
    weekday = min(spans, key=spans.__getitem__)  # the numbering that leaves the fewest gaps
    return (
        f"pd.offsets.Week(weekday={weekday}).rollback(pd.Timestamp(n // 100, 1, 4)) "
        "+ pd.Timedelta(weeks=n % 100 - 1)"
    )


def _are_swapped_months(index: pd.Index) -> bool:
    """Say whether dates are the firsts of months, read as the first days of each January."""
    if not isinstance(index, pd.DatetimeIndex):
        return False
    first = index[0]
    last = index[-1]
    if first.month != 1 or last.month != 1 or first.year == last.year:
        return False
    in_early_january = (index.month == 1) & (index.day <= 12)
    # Yearly dates, such as each first working day, also lie there.
    several_a_year = len(index) > 2 * index.year.nunique()
    return bool(in_early_january.all()) and several_a_year and index.normalize().is_unique


def unswapping(times: pd.Index) -> str | None:
    """Return the calls that sort dates whose day and month are swapped; None if they are not.

    A reader that expects the month first takes 1/7/20 for January, and 13/7/20 for July. The rows
    are then in order and the dates are not, so sorting would shuffle the series.

    Parameters
    ----------
    times : the labels in the order of the rows, one series after another.
    """
    if isinstance(times, pd.DatetimeIndex):
        dates = times.tz_localize(None)
    elif isinstance(times, pd.PeriodIndex) and times.freqstr == "D":
        dates = times.to_timestamp()
    else:
        return None
    ambiguous = dates.day <= 12
    fields = {
        "year": dates.year,
        "month": np.where(ambiguous, dates.day, dates.month),
        "day": np.where(ambiguous, dates.month, dates.day),
    }
    swapped = pd.DatetimeIndex(pd.to_datetime(fields)) + (dates - dates.normalize())
    if _disorder(swapped) >= _DISORDER_LEFT * _disorder(dates):
        return None
    if swapped.is_monotonic_increasing:
        return _swap_call(times)
    return f"{_swap_call(times)}.sort_index()"


def _disorder(dates: pd.DatetimeIndex) -> int:
    """Count the steps against the order of the rows, be that oldest or newest first."""
    strides = np.diff(dates.asi8)
    return int(min(np.sum(strides < 0), np.sum(strides > 0)))


def _swap_call(times: pd.Index) -> str:
    swapped = "t.replace(month=t.day, day=t.month)"
    if isinstance(times, pd.PeriodIndex):
        swapped = 'pd.Period(year=t.year, month=t.day, day=t.month, freq="D")'
    return f".rename(index=lambda t: {swapped} if t.day <= 12 else t, level=-1)"
