"""The speed of joint paths, of gaps, of the summary and of choosing the order."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import peers
from scipy.stats import gmean
from series import corpus
from timing import best, drifting, tenfold

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster

FH = range(1, 11)


def one_factor(count: int, length: int = 200) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.normal(size=(length, 1)) + rng.normal(size=(length, count)))
    return wide.unstack().to_frame("y")


def joint_paths() -> None:
    for forecaster, count in [
        (AutoTVFIForecaster(), 100),
        (FIForecaster(), 1000),
        (FIForecaster(), 10_000),
    ]:
        model = forecaster.fit(one_factor(count))
        singles = model.forecasters_.iloc[:, 0]
        model.predict([1])  # so that neither pays for filtering
        apart = best(lambda singles=singles: [single.sample_paths(FH) for single in singles], 1)
        together = best(partial(model.sample_paths, FH), 1)
        tracemalloc.start()
        model.sample_paths(FH)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"Joint paths of {count:,} series, {type(model).__name__}: {together:.1f} s, "
            f"{peak:.0f} MB at the peak; over separate paths {together / apart:.2f}"
        )


def gaps() -> None:
    def fit_and_fill(y: pd.Series) -> None:
        FIForecaster(sp=1).fit(y).fill_gaps()

    def mostly_missing(n: int) -> pd.Series:
        return drifting(n).mask(np.random.default_rng(0).random(n) < 0.6)

    def one_gap(n: int) -> pd.Series:
        y = drifting(n + n // 5)
        return y.mask((y.index >= n // 10) & (y.index < n + n // 10))

    tenfold(
        "60% missing, fill_gaps and", fit_and_fill, mostly_missing(10_000), mostly_missing(100_000)
    )
    tenfold("One long gap, fill_gaps and", fit_and_fill, one_gap(10_000), one_gap(100_000))


def summary() -> None:
    X = pd.DataFrame({"time": np.arange(2000.0)})
    for model in (FIForecaster(), FIForecaster(order=(1, 1)), TVFIForecaster()):
        print(
            f"A summary of 2000 values, {model}: {best(model.fit(drifting(2000), X).summary):.2f} s"
        )


def order() -> None:
    if not (data := corpus()) or not peers.is_installed("R"):
        print("Choosing the order: skipped, as R or the corpus is missing")
        return
    ratios = []
    for series in data.values():
        ours = best(partial(FIForecaster(order="auto", sp=1).fit, series.y))
        ratios.append(ours / peers.run_r("arfima", series.y.to_numpy())[1])
    print(
        f"Choosing the order, over R's arfima: {gmean(ratios):.2f}, from {min(ratios):.2f} to "
        f"{max(ratios):.2f}; faster on {np.sum(np.less(ratios, 1))} of {len(ratios)} series"
    )
