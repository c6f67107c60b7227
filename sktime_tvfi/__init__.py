"""Long-memory density forecasters for sktime."""

from sktime_tvfi._simulate import simulate_tvfi
from sktime_tvfi.forecasting import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.forecasting._pipelines import sample_paths

__version__ = "0.5.0"
__all__ = ["AutoTVFIForecaster", "FIForecaster", "TVFIForecaster", "sample_paths", "simulate_tvfi"]
