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


def further_series() -> dict[str, Series]:
    """Return six series that the package arch ships."""
    from arch.data import core_cpi, default, nasdaq, vix, wti

    index, yields = nasdaq.load().iloc[-2500:], default.load()
    oil_returns = np.diff(np.log(wti.load().dropna().iloc[-3000:, 0]))
    daily = {
        "VIX": vix.load().dropna().iloc[:, 0],
        "Oil, absolute returns": 100 * np.abs(oil_returns),
        "Nasdaq, daily range": 100 * np.log(index["High"] / index["Low"]),
        "Nasdaq, log volume": np.log(index["Volume"].replace(0, np.nan).ffill()),
    }
    monthly = {
        "US core inflation": 100 * np.diff(np.log(core_cpi.load().iloc[:, 0])),
        "Baa-Aaa spread": yields["BAA"] - yields["AAA"],
    }
    return {
        name: Series(np.asarray(y, float), name in daily) for name, y in (daily | monthly).items()
    }
