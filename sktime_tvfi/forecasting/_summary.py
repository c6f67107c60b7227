"""The report on a fit."""

import html
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from sktime_tvfi._base.types import Floats
from sktime_tvfi._estimation.residual_tests import jarque_bera, ljung_box
from sktime_tvfi._filter.variance import VarianceProcess
from sktime_tvfi._seasonal.fourier import Season
from sktime_tvfi.forecasting import _latex

_WIDTH = 80  # of wrapped text, in characters
_LJUNG_BOX_LAGS = 20  # the usual choice; a short series gets fewer
_OBSERVATIONS_PER_LAG = 5  # with fewer, Ljung-Box is far from chi-square
_FEWEST_LAGS = 3
_FEWEST_TO_TEST = 10  # observations
_ROUNDING = 1e-12  # standardised residuals within this range do not vary
_STYLES = {"z": ".2f", "p_value": ".4f", "BIC": ".2f"}  # by column; other numbers get five digits


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Estimates and diagnostics, readable in a terminal and in a notebook.

    Attributes
    ----------
    title : str
    statistics : dict
        The number of observations and, where there is one likelihood, its value, AIC and BIC.
    parameters : pd.DataFrame
        A row for each parameter or, for ``AutoTVFIForecaster``, for each candidate. A parameter has
        its ``estimate``, its ``std_error``, the ``lower`` and ``upper`` end of its 95% interval,
        and the ``z`` and two-sided ``p_value`` of the test that it is 0. What does not exist is
        NaN. There is no such test for a parameter, such as sigma or df, that does not have 0
        inside its range. Where there is no standard error, ``note`` says why.
    diagnostics : pd.DataFrame
        A row for each test on the standardised residuals.
    shown : pd.DataFrame or None
        What is printed in place of ``parameters``, where that is too large to read.
    regressors, holidays : pd.DataFrame or None
        For ``AutoTVFIForecaster``, a row for each column of X and for each holiday that it found.
    covariance : pd.DataFrame or None
        The covariance matrix of the estimates that have a standard error. It is None for
        ``AutoTVFIForecaster``.
    orders : pd.DataFrame or None
        With ``order="auto"``, the ``p``, ``q`` and ``BIC`` of each order tried, the best first.
    """

    title: str
    statistics: dict[str, float | str]
    parameters: pd.DataFrame
    diagnostics: pd.DataFrame
    shown: pd.DataFrame | None = None
    regressors: pd.DataFrame | None = None
    holidays: pd.DataFrame | None = None
    covariance: pd.DataFrame | None = None
    orders: pd.DataFrame | None = None

    def to_latex(self) -> str:
        """Return the summary as LaTeX tables that fit the line. They need ``booktabs``."""
        statistics, tables, footnotes = self._parts(mark="({})")
        blocks = [_latex_list({"model": self.title} | statistics)]
        for table in tables:
            rows = [["", *table.columns], *map(list, table.itertuples())]
            blocks.append(_latex.table(rows, "l" + "r" * table.shape[1], has_header=True))
        if footnotes:
            blocks.append(_latex_list(footnotes))
        return "\n".join(blocks)

    def _parts(
        self, mark: str = "[{}]"
    ) -> tuple[dict[str, str], list[pd.DataFrame], dict[str, str]]:
        """Return the statistics by name, the tables, and the footnotes by mark, all as text."""
        statistics = {name: _text(value, ".2f") for name, value in self.statistics.items()}
        first_table = self.parameters if self.shown is None else self.shown

        marks: dict[str, str] = {}  # of each distinct note
        tables = []
        for table in (first_table, self.regressors, self.holidays, self.orders, self.diagnostics):
            if table is None or table.empty:
                continue
            for note in table.get("note", []):
                if note and note not in marks:
                    marks[note] = mark.format(len(marks) + 1)
            cells = table.map(lambda value: marks.get(str(value)) or _text(value, ".5g"))
            for column in _STYLES.keys() & set(table.columns):
                cells[column] = table[column].map(partial(_text, style=_STYLES[column]))
            heading = table.index.name if table is not first_table else None
            cells = cells.rename(columns={"note": ""}).set_axis([str(name) for name in cells.index])
            tables.append(cells.rename_axis(index=None, columns=heading))
        return statistics, tables, {own_mark: note for note, own_mark in marks.items()}

    def _lines(self) -> tuple[list[str], list[pd.DataFrame], list[str]]:
        """Return the same parts, with the statistics and the footnotes as lines."""
        statistics, tables, footnotes = self._parts()
        lines = [f"{name}: {value}" for name, value in statistics.items()]
        return lines, tables, [f"{mark} {note}" for mark, note in footnotes.items()]

    def __repr__(self) -> str:
        lines, tables, footnotes = self._lines()
        head = [self.title, "=" * len(self.title), *map(_wrapped, lines)]
        blocks = ["\n".join(head)]
        for table in tables:
            blocks.append(table.to_string())
        blocks.append("\n".join(map(_wrapped, footnotes)))
        return "\n\n".join(blocks).rstrip()

    def _repr_html_(self) -> str:
        lines, tables, footnotes = self._lines()
        head = "<br>".join(map(html.escape, lines))
        body = "".join(table.to_html() for table in tables)
        foot = "<br>".join(map(html.escape, footnotes))
        page = f"<h4>{html.escape(self.title)}</h4><p>{head}</p>{body}<p>{foot}</p>"
        # Otherwise a notebook would set what lies between two dollar signs as mathematics.
        return f'<div class="mathjax_ignore tex2jax_ignore">{page}</div>'


def _latex_list(items: dict[str, str]) -> str:
    return _latex.table([list(item) for item in items.items()], "ll", has_header=False)


def _wrapped(line: str) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent="    ")


def _text(value: object, style: str) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return "-"
    return format(value, "z" + style)  # z: never a negative zero


def describe_season(season: Season) -> dict[str, str]:
    """Return a line for each cycle of the mean, and of the spread."""
    lines = {}
    for name, part, style in [("mean", season.mean, ".3g"), ("spread", season.spread, ".0%")]:
        for terms in part:
            lines[f"season of {terms.cycle.steps:.5g} steps, in the {name}"] = (
                f"{len(terms.harmonics)} harmonics, with a standard deviation of "
                f"{np.sqrt(terms.variance):{style}}"
            )
    for regressor, terms in season.profiles:
        lines[f"profile of the days that column {regressor + 1} of X marks"] = (
            f"{len(terms.harmonics)} harmonics, with a standard deviation of "
            f"{np.sqrt(terms.variance):.3g}"
        )
    return lines


def diagnose(residuals: Floats, fitted_terms: int, variance: type[VarianceProcess]) -> pd.DataFrame:
    """Test standardised residuals for leftover correlation, moving variance and normality.

    `fitted_terms` counts the estimated parameters that absorb autocorrelation.
    """
    # A variance's response to squares has a size and a speed, however many terms shape it.
    variance_terms = 2 * variance.moves
    lags = min(_LJUNG_BOX_LAGS, len(residuals) // _OBSERVATIONS_PER_LAG)
    # Each test keeps at least one degree of freedom.
    lags = max(lags, fitted_terms + 1, variance_terms + 1, _FEWEST_LAGS)
    fewest = max(_FEWEST_TO_TEST, lags + 1)

    def row(test: Callable[[Floats], float], values: Floats, df: int) -> tuple[float, float, str]:
        """Return a chi-square test's statistic, its p-value and a note."""
        if len(values) < fewest:
            return np.nan, np.nan, "No test: there are too few observations."
        if np.ptp(values) < _ROUNDING:
            return np.nan, np.nan, "No test: the residuals do not vary."
        statistic = test(values)
        return statistic, float(special.chdtrc(df, statistic)), ""

    correlation = partial(ljung_box, lags=lags)
    rows = {
        f"Ljung-Box, {lags} lags": row(correlation, residuals, lags - fitted_terms),
        f"Ljung-Box on squares, {lags} lags": row(correlation, residuals**2, lags - variance_terms),
        "Jarque-Bera normality": row(jarque_bera, residuals, 2),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "p_value", "note"])
