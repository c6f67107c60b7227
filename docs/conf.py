"""Sphinx's settings. `make docs` builds the site in output/docs."""

import os
import re
import sys
import textwrap
import warnings
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import sktime_tvfi

os.environ["SKTIME_TVFI_QUIET"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for gallery_claims

project = "sktime-tvfi"
release = sktime_tvfi.__version__
author = "sktime-tvfi developers"
html_show_copyright = False
html_theme = "furo"
html_title = f"{project} {release}"
exclude_patterns = ["templates"]
html_static_path = ["static"]
html_css_files = ["site.css"]
templates_path = ["templates"]

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # the site then needs no network
    "sphinx_gallery.gen_gallery",
    "sphinxcontrib.bibtex",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autosummary_context = {
    "own_methods": [
        *("summary", "sample_paths", "predict_residuals", "constant_d_test"),
        *(
            "standardised_residuals",
            "predict_shortfall",
            "fill_gaps",
            "impulse_response",
            "to_latex",
        ),
        *("compare", "cumulative_difference", "calibration", "confidence_set", "breaches"),
    ]
}
numpydoc_show_class_members = False
bibtex_bibfiles = ["references.bib"]
bibtex_reference_style = "author_year"
bibtex_default_style = "plain"

_STUDIES = [
    *("tutorial.py", "risk.py", "portfolio.py", "inflation.py", "climate.py"),
    *("regressors.py", "public_holidays.py", "*", "reproduce.py", "monte_carlo.py"),
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder(_STUDIES),
    "abort_on_example_error": True,
    "run_stale_examples": True,  # an unchanged script prints other things if the package changes
    "image_scrapers": ("matplotlib", "gallery_claims.keep_names"),
    "reset_modules": ("matplotlib", "gallery_claims.check_example"),
    "reset_modules_order": "both",
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "remove_config_comments": True,
    "capture_repr": (),
    "min_reported_time": float("inf"),
}


def _link_to_gallery(app, *arguments):
    """Send a link to an example's script, which suits the repository, to its page on the site."""
    text = arguments[-1]
    text[0] = re.sub(r"\]\((?:\.\./)?examples/(\w+)\.py\)", r"](/gallery/\1.rst)", text[0])
    text[0] = text[0].replace("](examples)", "](/gallery/index.rst)")


def _format_warning(message, category, *location, **options):
    """Fit a study's warning to the page, and leave out the path at which the site was built."""
    return textwrap.fill(f"{category.__name__}: {message}", width=90) + "\n"


def setup(app):
    """Format the warnings, and rewrite the links in the pages and in the included README."""
    warnings.formatwarning = _format_warning
    app.connect("source-read", _link_to_gallery)
    app.connect("include-read", _link_to_gallery)
