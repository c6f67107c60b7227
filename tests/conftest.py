import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")

# These run whole programs, clusters or other libraries' checks.
SLOW_FILES = {
    "test_docs.py",
    "test_framework_checks.py",
    "test_memory_safety.py",
    "test_parallel.py",
}


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the marks
def pytest_collection_modifyitems(items):
    """Mark as quick the first case of each function that is not slow, and mark the statistical."""
    seen = set()
    for item in items:
        function = item.path, item.originalname
        is_slow = item.path.name in SLOW_FILES or item.get_closest_marker("slow")
        if function not in seen and not is_slow:
            item.add_marker("quick")
        seen.add(function)
        if "any_seed" in item.fixturenames:
            item.add_marker("statistical")


def chosen_seeds():
    first, _, last = os.environ.get("TVFI_SEEDS", "0").partition("-")
    return range(int(first), int(last or first) + 1)


@pytest.fixture(scope="session", params=chosen_seeds(), ids="seed{}".format)
def any_seed(request):
    """The seed of a statistical test: 0, or each of a range such as TVFI_SEEDS=1-10."""
    return request.param


@pytest.fixture(scope="session")
def data():
    """The folder of third-party series, which the project may not ship."""
    if not os.environ.get("TVFI_DATA"):
        pytest.skip("TVFI_DATA does not name the folder of real series")
    return Path(os.environ["TVFI_DATA"]).resolve()
