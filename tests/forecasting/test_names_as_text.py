"""A column's name is shown as it is, in LaTeX, in HTML and in plots."""

import io
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from sktime.split import ExpandingWindowSplitter

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, plotting
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.forecasting._summary import Summary

MATHEMATICS = r"in_$_^_or_$"
NAMES = [
    *("[2, 5)", "*new", "R&D 5% #1", "<b>a|b</b>", r"C:\new{x}", "pre--post", MATHEMATICS),
    ("unit_price", "P&G"),
    "mean_temperature_of_the_northern_warehouse_in_the_week_before_the_delivery",
]
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(150, len(NAMES))), columns=pd.Index(NAMES, tupleize_cols=False))
Y = (X.sum(axis=1) + 0.1 * RNG.normal(size=150)).rename(MATHEMATICS)


@pytest.fixture(scope="module")
def fits():
    return [FIForecaster(order=(1, 0)).fit(Y, X), AutoTVFIForecaster().fit(Y, X)]


def run(*command, folder):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    # A row that starts with a bracket can keep TeX busy for ever.
    options = {"stdin": subprocess.DEVNULL, "timeout": 60, "encoding": "utf-8", "errors": "replace"}
    done = subprocess.run(command, cwd=folder, capture_output=True, **options)
    assert done.returncode == 0, done.stdout[-2000:]
    return done.stdout


@pytest.mark.slow
def test_latex_compiles_fits_the_line_and_prints_the_names(fits, tmp_path):
    tables = r"\newpage".join(model.summary().to_latex() for model in fits)
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "page.tex").write_text("\n".join([start, tables, r"\end{document}"]))
    assert "Overfull" not in run("pdflatex", "-halt-on-error", "page.tex", folder=tmp_path)
    pages = run("pdftotext", "-raw", "page.pdf", "-", folder=tmp_path).split("\f")
    for page in pages[:2]:
        for name in (*NAMES[:6], "P&G"):
            assert name in page


def test_html_shows_the_names_and_takes_none_for_a_tag(fits):
    for model in fits:
        texts, tags = [], []
        parser = HTMLParser()
        parser.handle_data = texts.append
        parser.handle_starttag = lambda *tag, tags=tags: tags.append(tag)
        parser.feed(model.summary()._repr_html_())
        for name in NAMES:
            assert str(name) in "".join(texts)
        assert "b" not in dict(tags)
        assert "mathjax_ignore" in dict(tags[0][1])["class"]


def test_a_tiny_negative_number_is_not_printed_as_minus_zero():
    table = pd.DataFrame({"d": [-1e-4]}).round(2)
    summary = Summary("title", {"d": -1e-4}, table, pd.DataFrame({"z": [-1e-4]}))
    assert "-0" not in str(summary)


def assert_drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=20)  # as mathematics, the name would raise
    shown = [text.get_text().replace(r"\$", "$") for text in figure.findobj(Text)]
    assert any(MATHEMATICS in text for text in shown)


def test_plot_components_draws_a_name_with_dollar_signs():
    x = X[[MATHEMATICS]]
    model = AutoTVFIForecaster().fit(Y, x)
    assert_drawn(plotting.plot_components(model, Figure()))


def test_plots_of_a_backtest_draw_a_name_with_dollar_signs():
    models = {MATHEMATICS: FIForecaster(d=0), "other": FIForecaster(d=0.2)}
    result = backtest(models, Y, ExpandingWindowSplitter([1], 120), tail_levels=0.1)
    ax = Figure().subplots()
    assert_drawn(plotting.plot_cumulative_difference(result, *models, ax=ax).figure)
    assert_drawn(plotting.plot_breaches(result, MATHEMATICS, ax=Figure().subplots()).figure)
