import os
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data():
    """The folder of third-party series, which the project may not ship."""
    if not os.environ.get("TVFI_DATA"):
        pytest.skip("TVFI_DATA does not name the folder of real series")
    return Path(os.environ["TVFI_DATA"]).resolve()
