"""Expanding-window backtests."""

from sktime_tvfi.evaluation._backtest import backtest
from sktime_tvfi.evaluation._result import BacktestResult

__all__ = ["BacktestResult", "backtest"]
