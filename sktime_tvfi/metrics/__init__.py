"""Scores for density forecasts, and a test that compares two forecasters."""

from sktime_tvfi.metrics._crps import CRPS
from sktime_tvfi.metrics._dm_metric import DieboldMariano
from sktime_tvfi.metrics._dm_test import diebold_mariano
from sktime_tvfi.metrics._fz0 import FZ0
from sktime_tvfi.metrics._qlike import QLIKE

__all__ = ["CRPS", "FZ0", "QLIKE", "DieboldMariano", "diebold_mariano"]
