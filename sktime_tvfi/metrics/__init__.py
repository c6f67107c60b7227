"""Scores for density forecasts, and a test that compares two forecasters."""

from sktime_tvfi.metrics._crps import CRPS
from sktime_tvfi.metrics._dm_metric import DieboldMariano
from sktime_tvfi.metrics._dm_test import diebold_mariano

__all__ = ["CRPS", "DieboldMariano", "diebold_mariano"]

# A saved grid search names its metric's class. This name stays valid when private modules move.
CRPS.__module__ = DieboldMariano.__module__ = __name__
