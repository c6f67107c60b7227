"""Everything that the docs and examples show, run."""

import doctest
import importlib
import inspect
import re
import runpy
import sys
from pathlib import Path

import gallery_claims
import pytest
from helpers import HADCRUT4, eurusd_close
from matplotlib import pyplot
from numpy.testing import assert_allclose

from sktime_tvfi.datasets import read_hadcrut

ROOT = Path(__file__).parents[1]
MODULES = [
    "",
    ".datasets",
    ".diagnostics",
    ".distributions",
    ".evaluation",
    ".exceptions",
    ".metrics",
    ".plotting",
]
PUBLIC = {
    name: getattr(module, name)
    for module in (importlib.import_module(f"sktime_tvfi{path}") for path in MODULES)
    for name in module.__all__
}
METHODS = {
    method.__qualname__: method
    for kind in PUBLIC.values()
    for _, method in inspect.getmembers(kind, inspect.isfunction)
    if method.__module__.startswith("sktime_tvfi") and ">>>" in (method.__doc__ or "")
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_docstring_example(name):
    item = (PUBLIC | METHODS)[name]
    names = dict(vars(sys.modules[item.__module__]))
    result = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(item.__doc__, names, name, None, 0)
    )
    assert result.attempted > 0
    assert result.failed == 0


def assert_shown(printed, shown):
    """Compare words exactly, and numbers to within one in their last digit."""
    number = re.compile(r"-?\d+\.\d+")
    assert number.sub("#", printed).split() == number.sub("#", shown).split()
    for now, then in zip(number.findall(printed), number.findall(shown), strict=True):
        last_digit = 10.0 ** -len(then.partition(".")[2])
        assert float(now) == pytest.approx(float(then), abs=1.1 * last_digit)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_a_pages_code_prints_what_it_shows_and_its_links_lead_somewhere(
    page, monkeypatch, tmp_path, capsys
):
    text = page.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in re.findall(r"```python\n(.*?)```(?:\s+```text\n(.*?)```)?", text, re.DOTALL):
        exec(code, names)
        printed = capsys.readouterr().out
        if shown:
            assert_shown(printed, shown)
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()


def test_the_readme_links_to_every_page():
    linked = re.findall(r"\]\(docs/(\w+)\.md", (ROOT / "README.md").read_text(encoding="utf-8"))
    pages = {page.stem for page in ROOT.glob("docs/*.md")}
    assert pages - set(linked) == {"index", "changelog", "bibliography"}


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/reference.rst").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.gallery
@pytest.mark.parametrize("name", gallery_claims.CHECKS)
def test_what_an_example_claims_holds(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    gallery_claims.CHECKS[name](run_example(name, monkeypatch))


def test_the_monte_carlo_study_saves_its_figure(monkeypatch, tmp_path):
    run_example("monte_carlo", monkeypatch, "--output", tmp_path, "--replications", 2)
    assert (tmp_path / "monte_carlo.png").exists()


def test_reproduction_runs_on_the_shipped_series(monkeypatch, tmp_path, capsys):
    run_example("reproduce", monkeypatch, "--output", tmp_path)
    assert "training mean" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.parametrize(("study", "percent"), [("temperature", 0.95), ("eurusd", 0.20)])
def test_the_papers_tables_are_reproduced_as_closely_as_the_readme_says(study, percent, data):
    tolerance = (percent + 0.005) / 100  # the README rounds
    script = runpy.run_path(str(ROOT / "examples" / "reproduce.py"))
    y = read_hadcrut(data / HADCRUT4) if study == "temperature" else eurusd_close(data)
    ours, paper = script["run_backtest"](y, y.mean()).compare("TV-FI", "FI"), script["PAPER"][study]
    assert_allclose(ours["score"], paper["TV-FI"], rtol=tolerance)
    assert_allclose(ours["benchmark_score"], paper["FI"], rtol=tolerance)
    assert (ours["score"] < ours["benchmark_score"]).all()
