"""The shipped series, and the HadCRUT reader on made-up and real files."""

import numpy as np
import pandas as pd
import pytest
from helpers import HADCRUT4
from numpy.testing import assert_allclose

from sktime_tvfi.datasets import load_eurusd, read_hadcrut

MONTHS = pd.period_range("1850-01", periods=20, freq="M")
VALUES = np.round(np.sin(np.arange(20)), 3)


def row(year, values):
    return f" {year}" + "".join(f"{value:7}" for value in values)


FIRST_YEAR = [row(1850, [*VALUES[:12], 0.1]), row(1850, [20] * 12)]
LAYOUTS = {
    "HadCRUT4": [
        f"{m.year}/{m.month:02}   {v}   -1.0   1.0" for m, v in zip(MONTHS, VALUES, strict=True)
    ],
    "HadCRUT5": [
        "Time,Anomaly (deg C),Lower,Upper",
        *(f"{m},{v},-1,1" for m, v in zip(MONTHS, VALUES, strict=True)),
    ],
    "CRU padded": [
        *FIRST_YEAR,
        row(1851, [*VALUES[12:], *[-9.999] * 4, 0.2]),
        row(1851, [20] * 8 + [0] * 4),
    ],
    "CRU short": [*FIRST_YEAR, row(1851, [*VALUES[12:], 0.2]), row(1851, [20] * 8)],
    "CRU cut": [*FIRST_YEAR, row(1851, VALUES[12:])],
}
SAVES = {
    "plain": lambda lines: "\n".join(lines).encode(),
    "BOM and CRLF": lambda lines: "\r\n".join(lines).encode("utf-8-sig"),
    "blank lines": lambda lines: ("\n \n" + "\n\n".join(lines) + "\n\n").encode(),
    "UTF-16": lambda lines: "\r\n".join(lines).encode("utf-16"),
}


def read(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    return read_hadcrut(tmp_path / "file")


@pytest.mark.parametrize("lines", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("save", SAVES.values(), ids=SAVES)
def test_layouts(tmp_path, lines, save):
    series = read(tmp_path, save(lines))
    assert series.index.equals(MONTHS)
    assert series.tolist() == VALUES.tolist()


def sheet(layout):
    """Return a layout's rows as cells."""
    return [line.split("," if "," in line else None) for line in LAYOUTS[layout]]


def saved(rows, separator=",", point="."):
    width = max(map(len, rows))
    padded = ([*row, *[""] * (width - len(row))] for row in rows)
    return "\r\n".join(separator.join(row).replace(".", point) for row in padded).encode()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("separator", "point"), [(",", "."), ("\t", "."), (";", ","), ("\t", ",")])
def test_spreadsheets_with_titles_comments_and_gaps(tmp_path, layout, separator, point):
    rows = [
        ["n/a" if cell.strip("0") == str(VALUES[3]).strip("0") else cell for cell in row]
        for row in sheet(layout)
    ]
    title, note = ["Anomalies for 1850/01 on"], ["# Source: Met Office", "2024"]
    series = read(
        tmp_path, saved([title, [""], *rows[:2], note, *rows[2:], ["End"]], separator, point)
    )
    assert series.index.equals(MONTHS)
    assert_allclose(series, np.where(VALUES[3] == VALUES, np.nan, VALUES))


def test_added_and_reordered_columns(tmp_path):
    named = [["Note", "Upper", "Anomaly (deg C)", "Row", "Time"]]
    named += [["ok", "1", str(v), "7", str(m)] for m, v in zip(MONTHS, VALUES, strict=True)]
    bounds = np.array([0.1, -0.1, 0.2, -0.2, 0, 0.3, -0.3, 0.4, -0.4, 0.5, -0.5])
    bare = [
        [str(i), *(f"{b:.3f}" for b in v + bounds), m.strftime("%Y/%m")]
        for i, (m, v) in enumerate(zip(MONTHS, VALUES, strict=True))
    ]
    for rows in (named, bare):
        assert_allclose(read(tmp_path, saved(rows)), VALUES)


@pytest.mark.parametrize("style", ["%b-%y", "%m/01/%Y", "01.%m.%Y", "%Y-%m-01 00:00:00"])
def test_months_that_a_spreadsheet_made_into_dates(tmp_path, style):
    months = pd.period_range("1899-11", periods=5, freq="M")
    cells = [str(m) if m.year < 1900 else m.strftime(style) for m in months]
    rows = [["Time", "Anomaly (deg C)"], *([cell, "0.5"] for cell in cells)]
    assert read(tmp_path, saved(rows)).index.equals(months)


@pytest.mark.parametrize(
    ("lines", "number"),
    [
        ([], 1),
        (["", "<html>"], 2),
        (["date,value", "1850-01-01,3.0"], 1),
        (["Time,Anomaly (deg C)", "1850,-0.4"], 2),
        (["Time,Anomaly (deg C)"], 1),
        (["1850/01 0.1 0", "", "1850/02 x 0"], 3),
        (["1850/01 0.1 0", "1850/03 0.1 0"], 2),
        (["1850/01 0.1 0", "1850/02 0."], 2),
        (["1850/13 0.1 0"], 1),
        (["1850/01 14.2 0"], 1),
        ([FIRST_YEAR[0], row(1851, [0.1] * 13)], 2),
    ],
)
def test_any_other_file_names_the_line(tmp_path, lines, number):
    with pytest.raises(ValueError, match=f"line {number}:"):
        read(tmp_path, "\n".join(lines).encode())


def test_the_real_files(data):
    text, cru = read_hadcrut(data / HADCRUT4), read_hadcrut(data / "HadCRUT4-gl.dat")
    path = data / "HadCRUT.5.0.2.0.analysis.summary_series.global.monthly.csv"
    assert_allclose(text, np.loadtxt(data / HADCRUT4, usecols=1))
    assert_allclose(read_hadcrut(path), pd.read_csv(path).iloc[:, 1])
    assert (str(text.index[-1]), str(cru.index[-1])) == ("2018-08", "2018-12")
    assert_allclose(cru[:1800], text[:1800], atol=0.002)


def test_eurusd():
    y = load_eurusd()
    drift = np.log(1.1421 / 0.9423) / 4578
    assert y["2001-01-03"] == pytest.approx(np.log(0.953 / 0.9423) - drift)
    assert len(y) == 4578
    assert pd.Timestamp("2017-12-25") not in y.index
