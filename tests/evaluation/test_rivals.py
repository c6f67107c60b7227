"""Other forecasters get an index that they can work with, at every version of pandas."""

import pandas as pd
import pytest
from helpers import fi
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter

from sktime_tvfi.evaluation import backtest


@pytest.mark.parametrize("freq", ["MS", "QS-FEB", "YS-JUL", "6MS", "2QS"])
def test_a_seasonal_rival_is_scored_on_first_days_of_months(freq):
    y = fi(47).set_axis(pd.date_range("1950", periods=47, freq=freq))
    X = pd.DataFrame({"x": range(47)}, index=y.index, dtype=float)
    cv = ExpandingWindowSplitter(fh=[1, 3], initial_window=42, step_length=2)
    rival = {"m": NaiveForecaster(sp=4)}
    result = backtest(rival, y, cv, X=X, scoring=MeanAbsoluteError(), progress=False)
    # The seasonal naive forecast is the value a season before.
    errors = y.diff(4).abs().to_numpy()
    # The two windows have 42 and 44 values, and each is scored 1 and 3 steps on.
    assert_allclose(result.scores["m"], [errors[[42, 44]], errors[[44, 46]]])
