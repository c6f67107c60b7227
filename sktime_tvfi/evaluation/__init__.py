"""Expanding-window backtests."""

from sktime_tvfi.evaluation._backtest import backtest
from sktime_tvfi.evaluation._result import BacktestResult

__all__ = ["BacktestResult", "backtest"]

# A saved result names its class. This name stays valid when private modules move.
BacktestResult.__module__ = __name__
