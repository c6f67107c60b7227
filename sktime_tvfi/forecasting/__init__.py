"""The sktime forecasters."""

from sktime_tvfi.forecasting._auto import AutoTVFIForecaster
from sktime_tvfi.forecasting._fi import FIForecaster
from sktime_tvfi.forecasting._tvfi import TVFIForecaster

__all__ = ["AutoTVFIForecaster", "FIForecaster", "TVFIForecaster"]

# A saved forecaster names its class. This name stays valid when the private modules move.
for _name in __all__:
    globals()[_name].__module__ = __name__
