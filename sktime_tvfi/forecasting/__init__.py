"""The sktime forecasters."""

from sktime_tvfi.forecasting._auto import AutoTVFIForecaster
from sktime_tvfi.forecasting._fi import FIForecaster
from sktime_tvfi.forecasting._tvfi import TVFIForecaster

__all__ = ["AutoTVFIForecaster", "FIForecaster", "TVFIForecaster"]


def _blank(name: str) -> object:
    """Start a saved forecaster. Pickles name this function, so it never moves."""
    return object.__new__(globals()[name])
