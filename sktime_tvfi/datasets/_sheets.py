"""Text tables as spreadsheets save them: their lines, numbers and months."""

import codecs
import csv
import re
from typing import NamedTuple

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MISSING = ("", "nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "-", "--", "?")
_TIME_OF_DAY = r"(?:[ T]\d\d?:\d\d.*)?"
_YEAR_FIRST = re.compile(r"(\d{4})[/-](\d\d?)(?:[/-]\d\d?)?" + _TIME_OF_DAY)
_YEAR_LAST = re.compile(r"(?:(\d\d?)[/.-])?(\d\d?)[/-](\d{4})|(\d\d?)\.(\d\d?)\.(\d{4})")
_NAMED = re.compile(r"(?:0?1[ -])?([a-z]{3})[a-z]*[ -](\d\d|\d{4})")
_MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


class Line(NamedTuple):
    """A line that is not blank."""

    number: int
    fields: list[str]


class LineError(ValueError):
    """Holds a line's number and what is wrong with it."""


def read_lines(content: bytes) -> list[Line]:
    """Split a file at the separator that most of its lines have, or else at spaces."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    rows = re.split(r"\r\n|\r|\n", text.replace("\0", ""))
    kept = {
        n: row for n, row in enumerate(rows, 1) if row.strip() and not row.lstrip().startswith("# ")
    }
    marks = (mark for mark in "\t;," if sum(mark in row for row in kept.values()) > len(kept) / 2)
    separator, lines = next(marks, None), []
    for number, row in kept.items():
        cells = (
            next(csv.reader([row], delimiter=separator, skipinitialspace=True))
            if separator
            else row.split()
        )
        fields = [cell.strip().strip('"') for cell in cells]
        if any(fields):
            lines.append(Line(number, fields))
    return lines


def number_of(field: str) -> float | None:
    """Read a number, with a point or a comma. NaN is a missing one, and None is something else."""
    if field.lower() in _MISSING:
        return float("nan")
    plain = field.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    return float(plain) if _NUMBER.fullmatch(plain) else None


def month_of(field: str, before: int | None = None) -> int | None:
    """Count months from the year 0. The month `before` gives a short year its century."""
    if found := _YEAR_FIRST.fullmatch(field):
        year, month = int(found[1]), int(found[2])
    elif found := _YEAR_LAST.fullmatch(field):
        # A spreadsheet makes a month its first day, so the other number is the month.
        *parts, year = (int(part) for part in found.groups() if part)
        month = max(parts) if len(parts) == 1 or min(parts) == 1 else 0
    elif (found := _NAMED.fullmatch(field.lower())) and found[1] in _MONTH_NAMES:
        year, month = int(found[2]), _MONTH_NAMES.index(found[1]) + 1
        if len(found[2]) == 2:
            year += 100 * round(((before or 12 * 1850) // 12 - year) / 100)
    else:
        return None
    return 12 * year + month - 1 if 1 <= month <= 12 else None
