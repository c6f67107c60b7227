"""A reader for the HadCRUT monthly temperature anomalies."""

import codecs
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

_MONTH = re.compile(r"(\d{4})[/-](\d\d?)(?:[/-]\d\d?)?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_BLANKS = ("", "nan", "na")
# CRU writes -9.999 and the Met Office -99.9 for a month to come. No anomaly comes near either.
_MISSING_BELOW = -9.0
_LARGEST_ANOMALY = 9.0

Line = tuple[int, list[str]]  # its number, and its fields
Record = tuple[int, int, float]  # a line's number, a count of months since year 0, an anomaly


class _LineError(ValueError):
    """Holds a line's number and what is wrong with it."""


def read_hadcrut(path: str | os.PathLike[str]) -> pd.Series:
    r"""Read a file of HadCRUT monthly temperature anomalies.

    Three layouts are recognised by their content:

    - the Met Office's HadCRUT4 text, such as ``HadCRUT.4.6.0.0.monthly_ns_avg.txt``, from
      https://www.metoffice.gov.uk/hadobs/hadcrut4/;
    - the Met Office's HadCRUT5 monthly summary CSV, from
      https://www.metoffice.gov.uk/hadobs/hadcrut5/;
    - CRU's ``.dat``, with a row of anomalies and a row of coverage for each year, from
      https://crudata.uea.ac.uk/cru/data/temperature/.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    pd.Series
        Anomalies in degrees Celsius, on a monthly PeriodIndex, up to the last month with a value.

    Raises
    ------
    ValueError
        If the file has another layout. The message names the line.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sktime_tvfi.datasets import read_hadcrut
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "made_up.csv")
    ...     _ = path.write_text("Time,Anomaly (deg C)\n1850-01,-0.5\n1850-02,0.25\n")
    ...     read_hadcrut(path).tolist()
    [-0.5, 0.25]
    """
    try:
        months, values = _consecutive(_records(_lines(Path(path).read_bytes())))
    except _LineError as error:
        number, problem = error.args
        raise ValueError(
            f"{path}, line {number}: {problem}. Is this a HadCRUT monthly file?"
        ) from None
    index = pd.PeriodIndex.from_ordinals(np.array(months) - 1970 * 12, freq="M", name="month")
    series = pd.Series(values, index, name="anomaly")
    return series.loc[: series.last_valid_index()]


def _lines(content: bytes) -> list[Line]:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    lines = []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        separator = next((mark for mark in ";," if mark in line), None)
        fields = [field.strip().strip('"') for field in line.split(separator)]
        if any(fields):
            lines.append((number, fields))
    return lines


def _records(lines: list[Line]) -> Iterator[Record]:
    if not lines:
        raise _LineError(1, "the file is empty")
    number, first = lines[0]
    if first[0].lower() == "time" and len(first) > 1 and first[1].lower().startswith("anomaly"):
        if len(lines) == 1:
            raise _LineError(number, "no data follow the header")
        return _by_month(lines[1:], len(first))
    if re.fullmatch(r"\d{4}/\d\d", first[0]):
        return _by_month(lines, max(len(first), 2))
    if re.fullmatch(r"\d{4}", first[0]) and len(first) == 14:
        return _by_year(lines)
    raise _LineError(number, f"{' '.join(first)[:60]!r} starts none of the known layouts")


def _by_month(lines: list[Line], width: int) -> Iterator[Record]:
    for number, fields in lines:
        match = _MONTH.fullmatch(fields[0])
        if not match or not 1 <= int(match[2]) <= 12:
            raise _LineError(number, f"expected a year and a month, not {fields[0][:30]!r}")
        if len(fields) != width:
            raise _LineError(number, f"expected {width} fields, not {len(fields)}")
        yield number, 12 * int(match[1]) + int(match[2]) - 1, _anomaly(number, fields[1])


def _by_year(lines: list[Line]) -> Iterator[Record]:
    for start in range(0, len(lines), 2):
        (number, (year, *fields)), *coverage = lines[start : start + 2]
        unfinished = start + 2 >= len(lines) and 0 < len(fields) < 13
        if not year.isdecimal() or (len(fields) != 13 and not unfinished):
            raise _LineError(number, "expected a year, 12 anomalies and their mean")
        months = 12
        for coverage_number, (same_year, *shares) in coverage:
            if same_year != year or not all(share.isdecimal() for share in shares):
                raise _LineError(coverage_number, f"expected the row of coverage for {year}")
            # In a short last row, only the coverage tells a month from the year's mean.
            months = len(shares) if unfinished else 12
        for month, field in enumerate(fields[:months]):
            yield number, 12 * int(year) + month, _anomaly(number, field)


def _anomaly(number: int, field: str) -> float:
    if field.lower() in _BLANKS:
        return np.nan
    if not _NUMBER.fullmatch(field) or float(field) > _LARGEST_ANOMALY:
        raise _LineError(number, f"expected an anomaly in degrees, not {field[:30]!r}")
    return float(field) if float(field) > _MISSING_BELOW else np.nan


def _consecutive(records: Iterator[Record]) -> tuple[list[int], list[float]]:
    months: list[int] = []
    values, number = [], 1
    for number, month, value in records:
        if months and month != months[-1] + 1:
            year, index = divmod(months[-1] + 1, 12)
            raise _LineError(number, f"expected the next month, {year}-{index + 1:02}")
        months.append(month)
        values.append(value)
    if np.isnan(values).all():
        raise _LineError(number, "the file ends without any anomaly")
    return months, values
