"""Series and comparisons that many tests use."""

import warnings
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal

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
    {"variance": "long_memory", "innovations": "skewt"},
    {"order": (2, 1), "variance": "garch", "innovations": "t", "mean": "gls"},
]
MODELS = [partial(kind, **options) for kind in BOTH for options in OPTIONS]
MODELS += [partial(FIForecaster, method="exact"), partial(TVFIForecaster, information_decay=0.99)]


def describe(make):
    return "".join(str(make()).split())


def seeds(any_seed, count):
    """Return so many seeds, which no other value of the fixture `any_seed` shares."""
    return range(any_seed * count, (any_seed + 1) * count)


def fi(n=300, d=0.3, seed=0, sigma=1.0):
    return simulate_tvfi(np.full(n, d), sigma, random_state=seed)


def ar1(rng, n, coefficient=0.5, sd=1.0):
    return signal.lfilter([1], [1, -coefficient], rng.normal(0, sd, n))


def garch(n, omega, alpha, beta, gamma=0.0, df=np.inf, seed=0):
    """Return GJR-GARCH returns, and their true variances."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n) if np.isinf(df) else rng.standard_t(df, n) * np.sqrt(1 - 2 / df)
    h = np.full(n + 1, omega / (1 - alpha - beta - gamma / 2))
    for t in range(n):
        h[t + 1] = omega + ((alpha + gamma * (z[t] < 0)) * z[t] ** 2 + beta) * h[t]
    return pd.Series(np.sqrt(h[:-1]) * z), h[:-1]


def returns(n, seed=0):
    """Return returns with a stochastic volatility, and X with a measure of it and a cause."""
    rng = np.random.default_rng(seed)
    wind = rng.normal(size=n)
    variance = np.exp(signal.lfilter([0.2], [1, -0.96], rng.normal(size=n)) + 0.3 * wind)
    X = pd.DataFrame({"realized": variance * rng.gamma(8, 1 / 8, n), "wind": wind})
    return pd.Series(np.sqrt(variance) * rng.normal(size=n)), X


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
