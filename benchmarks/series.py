"""The real series of the benchmarks, from the folder that TVFI_DATA names."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_tvfi.datasets import load_eurusd, read_hadcrut

TEMPERATURE, EURO = "HadCRUT4", "ECB EUR/USD x 1000"


class Series(NamedTuple):
    """Values, and what the peers are told about them."""

    values: np.ndarray
    frequent: bool = False  # daily or faster, which sets HAR's lags
    period: int = 1


def _column(path: Path) -> np.ndarray:
    return pd.read_csv(path).iloc[:, 1].to_numpy(dtype=float)


_READERS = {
    TEMPERATURE: (
        "HadCRUT.4.6.0.0.monthly_ns_avg.txt",
        lambda path: Series(read_hadcrut(path).to_numpy(), period=12),
    ),
    "US inflation": (
        "us_cpi.csv",
        lambda path: Series(100 * np.diff(np.log(_column(path))), period=12),
    ),
    "S&P 500 log realized variance": (
        "spx_rv5.csv",
        lambda path: Series(np.log(_column(path)), True),
    ),
    "Ethernet traffic": ("ethernet_traffic.csv", lambda path: Series(_column(path), True)),
    "Nile minima": ("nile_minima.csv", lambda path: Series(_column(path))),
}


def real_series() -> dict[str, Series]:
    """Return the series that are at hand, and say which are not."""
    found = {EURO: Series(1000 * load_eurusd().to_numpy(), frequent=True)}
    for name, (file, read) in _READERS.items():
        path = Path(os.environ.get("TVFI_DATA", ""), file)
        if path.exists():
            found[name] = read(path)
        else:
            print(f"{name}: skipped, as TVFI_DATA does not name a folder with {file}")
    return found
