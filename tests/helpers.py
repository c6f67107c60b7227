"""Series and comparisons that many tests use."""

import warnings
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd

from sktime_tvfi import FIForecaster, TVFIForecaster, simulate_tvfi
from sktime_tvfi.exceptions import TVFIWarning

HADCRUT4 = "HadCRUT.4.6.0.0.monthly_ns_avg.txt"
HELD = {"d0": 0.3, "alpha": 0.1, "beta": 0.98}
BOTH = [FIForecaster, TVFIForecaster]
OPTIONS = [
    {},
    {"order": (1, 1)},
    {"variance": "garch"},
    {"innovations": "t"},
    {"innovations": "empirical"},
    {"order": (2, 1), "variance": "garch", "innovations": "t", "mean": "gls"},
]
MODELS = [partial(kind, **options) for kind in BOTH for options in OPTIONS]
MODELS += [partial(FIForecaster, method="exact"), partial(TVFIForecaster, information_decay=0.99)]


def describe(make):
    return "".join(str(make()).split())


def fi(n=300, d=0.3, seed=0, sigma=1.0):
    return simulate_tvfi(np.full(n, d), sigma, random_state=seed)


def with_gaps(y, share=0.1, seed=0):
    return y.mask(np.random.default_rng(seed).random(len(y)) < share)


def panel(n=120, names=("a", "b", "c"), index=None):
    index = pd.period_range("2000-01", periods=n, freq="M") if index is None else index
    series = {name: 10 * i + fi(len(index), seed=i).set_axis(index) for i, name in enumerate(names)}
    return pd.concat(series, names=["site", "time"]).to_frame("y")


def quantiles(model, fh=(1, 2, 7), X=None):
    return model.predict_quantiles(list(fh), X, alpha=[0.1, 0.5, 0.8]).to_numpy()


def eurusd_close(data):
    prices = pd.read_csv(data / "eurusd_close_2001_2018.csv", index_col=0, parse_dates=True)
    returns = np.log(prices["value"]).diff().iloc[1:]
    return 1000 * (returns - returns.mean()).abs()


@contextmanager
def no_warning():
    with warnings.catch_warnings(action="error", category=TVFIWarning):
        yield
