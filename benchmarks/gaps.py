"""Gaps cut out of real series, and filled by `fill_gaps` and by statsmodels' Kalman smoother."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from series import Series, corpus

from sktime_tvfi import AutoTVFIForecaster, FIForecaster

LONGEST = 1500  # the latest values of each series
GAP_LENGTHS = (1, 6, 12)  # in turn
ONE_GAP_IN = 40  # steps
LONGEST_PERIOD = 24  # a longer one takes statsmodels minutes, so it goes without


def cut(y: pd.Series) -> pd.Series:
    y = y.copy()
    for number, start in enumerate(range(ONE_GAP_IN, len(y) - ONE_GAP_IN, ONE_GAP_IN)):
        start += np.random.default_rng(number).integers(ONE_GAP_IN // 2)  # in any season
        y.iloc[start : start + GAP_LENGTHS[number % len(GAP_LENGTHS)]] = np.nan
    return y


def by_statsmodels(y: pd.Series, period: int) -> pd.DataFrame:
    """Smooth a moving level, an AR(2) and any fixed season."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    seasonal = period if 1 < period <= LONGEST_PERIOD else None
    values = (y.to_numpy() - y.mean()) / y.std()
    model = UnobservedComponents(
        values, "llevel", autoregressive=2, seasonal=seasonal, stochastic_seasonal=False
    )
    smoothed = model.fit(disp=False).get_prediction(information_set="smoothed")
    table = np.column_stack([smoothed.predicted_mean, smoothed.conf_int(alpha=0.1)])
    return pd.DataFrame(y.mean() + y.std() * table, y.index, ["mean", "lower", "upper"])


def scores(series: Series) -> pd.Series:
    whole = series.y.iloc[-LONGEST:].astype(float)
    y = cut(whole)
    truth = whole[y.isna()].dropna()
    period = max(round(series.period), 1)
    arfima = FIForecaster(order=(1, 1), d_bounds=(0, 1.4), sp=period)
    with warnings.catch_warnings(action="ignore"):
        fills = {
            "statsmodels": by_statsmodels(y, period),
            "ARFIMA": arfima.fit(y).fill_gaps(),
            "Auto": AutoTVFIForecaster().fit(y).fill_gaps(),
        }
    found = {}
    for name, filled in fills.items():
        filled = filled.loc[truth.index]
        found["error", name] = (filled["mean"] - truth).abs().mean()
        found["coverage", name] = truth.between(filled["lower"], filled["upper"]).mean()
    return pd.Series(found).sort_index()


def against_statsmodels() -> None:
    if not (data := corpus()):
        return
    table = pd.DataFrame(Parallel(-1)(map(delayed(scores), data.values())), list(data))
    errors = table["error"].div(table["error", "statsmodels"], axis=0)
    covered = table["coverage"]
    print(pd.concat({"error": errors, "coverage": covered}, axis=1).round(3).to_string())
    in_all = {
        "mean absolute error": errors.agg(stats.gmean),
        "ahead": (errors < 1).sum(),
        "coverage of 90%": covered.mean(),
        "within 86 to 94%": ((covered >= 0.86) & (covered <= 0.94)).sum(),
    }
    print(f"\nOn {len(table)} series\n{pd.DataFrame(in_all).round(3)}")
