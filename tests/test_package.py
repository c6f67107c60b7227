"""The package's shape, and its start in an awkward place."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sktime_tvfi

PACKAGE = Path(sktime_tvfi.__file__).parent
# From the bottom up. A layer imports only from those before it.
LAYERS = [
    "exceptions",
    "_base",
    "_covariates",
    "_least_squares",
    "_autoregression",
    "_marginals",
    "_seasonal",
    "_effects",
    "_filter",
    "_estimation",
    "_posterior",
    "_auto",
    "_index",
    "_validation",
    "_fitted",
    "_joint",
    "_io",
    "_simulate",
    "datasets",
    "diagnostics",
    "distributions",
    "metrics",
    "forecasting",
    "evaluation",
    "plotting",
    "__init__",
]
# The layers below this one work on plain arrays. Only the back ends come from sktime.
FIRST_WITH_PANDAS = LAYERS.index("_index")
BACK_ENDS = PACKAGE / "_base" / "parallel.py"


def test_imports_point_down():
    for path in PACKAGE.rglob("*.py"):
        layer = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for top, *rest in ((prefix + alias.name).split(".") for alias in node.names):
                    assert top != "sktime_tvfi" or LAYERS.index(rest[0]) <= layer, path
                    if layer < FIRST_WITH_PANDAS and path != BACK_ENDS:
                        assert top not in ("pandas", "sktime", "skpro"), path


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    # A file in the place of each folder blocks even root, which ignores permissions.
    copy = shutil.copytree(
        PACKAGE, tmp_path / "sktime_tvfi", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in {path.parent for path in copy.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    script = (
        "import numpy, sktime_tvfi; print(sktime_tvfi.__file__);"
        "print(sktime_tvfi.simulate_tvfi(numpy.ones(3), random_state=0).iloc[-1])"
    )
    options = {"cwd": tmp_path, "env": environment | {"HOME": str(tmp_path / "home")}}
    where, value = subprocess.check_output(
        [sys.executable, "-c", script], text=True, **options
    ).split()
    assert Path(where).parent == copy
    assert float(value) == pytest.approx(sktime_tvfi.simulate_tvfi([0.0] * 3, random_state=0).sum())
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_an_edited_stage_leaves_no_stale_cache(tmp_path):
    source = (PACKAGE / "_base" / "jit.py").read_text(encoding="utf-8")
    # Its one import from the package would load all of sktime.
    alone = source.replace("from sktime_tvfi._base.progress import note", "note = str")
    (tmp_path / "_jit.py").write_text(alone, encoding="utf-8")
    (tmp_path / "loop.py").write_text(
        "from _jit import kernel\nfrom part import value\n@kernel\ndef run():\n    return value()"
    )
    command = [sys.executable, "-B", "-c", "import loop; print(loop.run())"]
    for number in (1, 2):
        part = f"from _jit import stage\n@stage\ndef value():\n    return {number}"
        (tmp_path / "part.py").write_text(part)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == number
    assert list(tmp_path.rglob("*.nbi"))
