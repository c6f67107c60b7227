"""A reader for the HadCRUT monthly temperature anomalies."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_tvfi.datasets._sheets import Line, LineError, month_of, number_of, read_lines

# CRU writes -9.999 and the Met Office -99.9 for a month to come. No anomaly comes near either.
_MISSING_BELOW = -9.0
_LARGEST_ANOMALY = 9.0
_ESTIMATE_AND_BOUNDS = 11  # the columns of numbers in HadCRUT4's text


class _Record(NamedTuple):
    line: int
    month: int  # counted from the year 0
    anomaly: float


def read_hadcrut(path: str | os.PathLike[str]) -> pd.Series:
    r"""Read a file of HadCRUT monthly temperature anomalies.

    Three layouts are recognised by their content:

    - the Met Office's HadCRUT4 text, such as ``HadCRUT.4.6.0.0.monthly_ns_avg.txt``, from
      https://www.metoffice.gov.uk/hadobs/hadcrut4/;
    - the Met Office's HadCRUT5 monthly summary CSV, from
      https://www.metoffice.gov.uk/hadobs/hadcrut5/;
    - CRU's ``.dat``, with a row of anomalies and a row of coverage for each year, from
      https://crudata.uea.ac.uk/cru/data/temperature/.

    Each may have been saved from a spreadsheet: with tabs, or semicolons and decimal commas, with
    title or comment rows, with ``n/a`` for a missing value, and the first two with columns added
    or reordered.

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
        months, values = _consecutive(_records(read_lines(Path(path).read_bytes())))
    except LineError as error:
        number, problem = error.args
        raise ValueError(
            f"{path}, line {number}: {problem}. Is this a HadCRUT monthly file?"
        ) from None
    index = pd.PeriodIndex.from_ordinals(np.array(months) - 1970 * 12, freq="M", name="month")
    series = pd.Series(values, index, name="anomaly")
    return series.loc[: series.last_valid_index()]


def _records(lines: list[Line]) -> Iterator[_Record]:
    """Read on from the first line that starts a layout. Those before it are titles."""
    if not lines:
        raise LineError(1, "the file is empty")
    for i, (_, fields) in enumerate(lines):
        names, data = [field.lower() for field in fields], lines[i + 1 :]
        time = _named(names, "time", "date", "month", "year")
        anomaly = _named(names, "anomal", "median")
        if time is not None and anomaly is not None and _holds_months(data[:1], time, names):
            return _by_month(_without_comments(data), time, anomaly)
        time = next((j for j, f in enumerate(fields) if re.fullmatch(r"\d{4}/\d\d", f)), None)
        if (
            time is not None
            and (time == 0 or _holds_months(data[:1], time, []))
            and _is_data(lines[i])
        ):
            data = _without_comments(lines[i:])
            return _by_month(data, time, _median_column(data, time))
        if re.fullmatch(r"\d{4}", fields[0]) and len(_filled(fields)) == 14:
            return _by_year([Line(n, _filled(row)) for n, row in _without_comments(lines[i:])])
    number, first = lines[0]
    raise LineError(number, f"{' '.join(first)[:60]!r} starts none of the known layouts")


def _named(names: list[str], *starts: str) -> int | None:
    """Find a column by the start of its name, the earlier of `starts` being the likelier."""
    found = (i for start in starts for i, name in enumerate(names) if name.startswith(start))
    return next(found, None)


def _holds_months(lines: list[Line], column: int, names: list[str]) -> bool:
    """Say whether these lines can follow a header, rather than a title that reads like one."""
    official = "time" in names
    return bool(lines) and (official or any(map(month_of, lines[0].fields[column : column + 1])))


def _is_data(line: Line) -> bool:
    """Say whether a line is mostly numbers, or starts with a month."""
    filled = [field for field in line.fields if field]
    numbers = sum(number_of(field) is not None or bool(month_of(field)) for field in filled)
    words = sum(field[0].isalpha() for field in filled)
    return bool(month_of(filled[0]) and words < 3) or numbers > words


def _without_comments(lines: list[Line]) -> list[Line]:
    """Drop lines of words. One that hid a month would leave a gap, which is refused."""
    dated = (
        any(map(month_of, line.fields)) and len(line.fields) == len(lines[0].fields)
        for line in lines
    )
    return [
        line for line, has_month in zip(lines, dated, strict=True) if has_month or _is_data(line)
    ]


def _filled(fields: list[str]) -> list[str]:
    """Drop the empty cells with which a spreadsheet pads a row."""
    return fields[: max(i for i, field in enumerate(fields) if field) + 1]


def _median_column(lines: list[Line], time: int) -> int:
    """Find the anomaly with no header: amid all its bounds, or else after the month."""
    width = len(lines[0].fields)
    table = np.array([list(map(number_of, row)) for _, row in lines if len(row) == width], float)
    sizes = np.nan_to_num(np.abs(table), nan=np.inf)
    columns = np.flatnonzero(
        (np.median(sizes, axis=0) < _LARGEST_ANOMALY) & (table % 1 > 0).any(axis=0)
    )
    if len(columns) < _ESTIMATE_AND_BOUNDS:
        return time + 1
    distances = np.abs(table[:, columns] - np.median(table[:, columns], axis=1)[:, None])
    return int(columns[np.nanmean(distances, axis=0).argmin()])


def _by_month(lines: list[Line], time: int, anomaly: int) -> Iterator[_Record]:
    # A row that is shorter than the first may have been cut off, unless others are as short.
    widths = [len(line.fields) for line in lines]
    width, month = max(time + 1, anomaly + 1, *sorted(widths)[1:2]), None
    for number, fields in lines:
        if len(fields) < width:
            raise LineError(number, f"expected {width} fields, not {len(fields)}")
        month = month_of(fields[time], month)
        if month is None:
            raise LineError(number, f"expected a year and a month, not {fields[time][:30]!r}")
        yield _Record(number, month, _anomaly(number, fields[anomaly]))


def _by_year(lines: list[Line]) -> Iterator[_Record]:
    for start in range(0, len(lines), 2):
        (number, (year, *fields)), *coverage = lines[start : start + 2]
        unfinished = start + 2 >= len(lines) and 0 < len(fields) < 13
        if not year.isdecimal() or (len(fields) != 13 and not unfinished):
            raise LineError(number, "expected a year, 12 anomalies and their mean")
        months = 12
        for coverage_number, (same_year, *shares) in coverage:
            if same_year != year or not all(share.isdecimal() for share in shares):
                raise LineError(coverage_number, f"expected the row of coverage for {year}")
            # In a short last row, only the coverage tells a month from the year's mean.
            months = len(shares) if unfinished else 12
        for month, field in enumerate(fields[:months]):
            yield _Record(number, 12 * int(year) + month, _anomaly(number, field))


def _anomaly(line: int, field: str) -> float:
    value = number_of(field)
    if value is None or value > _LARGEST_ANOMALY:
        raise LineError(line, f"expected an anomaly in degrees, not {field[:30]!r}")
    return value if value > _MISSING_BELOW else np.nan


def _consecutive(records: Iterator[_Record]) -> tuple[list[int], list[float]]:
    months: list[int] = []
    values, number = [], 1
    for number, month, value in records:
        if months and month != months[-1] + 1:
            year, index = divmod(months[-1] + 1, 12)
            raise LineError(number, f"expected the next month, {year}-{index + 1:02}")
        months.append(month)
        values.append(value)
    if np.isnan(values).all():
        raise LineError(number, "the file ends without any anomaly")
    return months, values
