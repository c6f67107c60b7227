"""Scores for density forecasts, and a test that compares two forecasters."""

from sktime_tvfi.metrics._crps import CRPS
from sktime_tvfi.metrics._dm_metric import DieboldMariano
from sktime_tvfi.metrics._dm_test import diebold_mariano

__all__ = ["CRPS", "DieboldMariano", "diebold_mariano"]
