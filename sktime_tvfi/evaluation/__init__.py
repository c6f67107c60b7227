"""Backtests on expanding and sliding windows."""

from sktime_tvfi.evaluation._backtest import backtest
from sktime_tvfi.evaluation._result import BacktestResult

__all__ = ["BacktestResult", "backtest"]
