"""The paper's two series."""

from sktime_tvfi.datasets._eurusd import load_eurusd
from sktime_tvfi.datasets._hadcrut import read_hadcrut

__all__ = ["load_eurusd", "read_hadcrut"]
