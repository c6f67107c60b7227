"""Speed and memory, beside the peers in the same run. Times are the best of a few warm runs."""

import argparse
import math
import os
import platform
import re
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numba
import numpy as np
import pandas as pd
import peers
from series import EURO, TEMPERATURE, real_series
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Deseasonalizer, Detrender
from threadpoolctl import threadpool_limits

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster, simulate_tvfi
from sktime_tvfi._estimation.space import Likelihood
from sktime_tvfi._filter.passes import likelihood_sums
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi.datasets import load_eurusd
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.metrics import CRPS

PARAMETERS = Parameters(d0=0.3, alpha=0.05, beta=0.999, sigma=1.0)


def best(run: Callable, repeat: int = 3) -> float:
    return min(timeit.repeat(run, number=1, repeat=repeat))


def drifting(n: int, seed: int = 0) -> pd.Series:
    return simulate_tvfi(0.25 + 0.15 * np.sin(np.linspace(0, 6, n)), random_state=seed)


def in_new_process(script: str, **environment: str) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment)
    return list(map(float, output.split()))


def paper_backtest() -> None:
    models = {"TV-FI": TVFIForecaster(), "FI": FIForecaster()}
    cv, data = ExpandingWindowSplitter(peers.HORIZONS, 1000), real_series()
    for name in [name for name in (TEMPERATURE, EURO) if name in data]:
        ours = best(partial(backtest, models, data[name].values, cv, progress=False), 5)
        line = f"The paper's backtest on {name}, TV-FI and FI: {ours:.2f} s"
        if peers.has_r():
            theirs = peers.run_r("fi", data[name].values)[1]
            print(f"{line}; R, FI alone: {theirs:.1f} s; ratio {theirs / ours:.0f}")
        else:
            print(f"{line}; R: skipped, as it is not installed")


def likelihood_of(x: np.ndarray) -> Likelihood:
    return Likelihood(Spec(moving=True, sigma=1.0), x, np.ones(len(x), dtype=bool), 1.0)


def filter_step() -> None:
    likelihood = likelihood_of(drifting(5000).to_numpy(copy=True))
    seconds = best(partial(likelihood.of, PARAMETERS, 64), 50)
    # numba keeps no assembly for code from its cache, so this is compiled afresh.
    fresh = numba.jit(**likelihood_sums.targetoptions)(likelihood_sums.py_func)
    fresh.compile(likelihood_sums.signatures[0])
    assembly = fresh.inspect_asm(fresh.signatures[0])
    packed = len(re.findall(r"vfn?m(add|sub)\d+pd.*%[yz]mm|fml[as]\s+v\d+\.2d", assembly))
    print(f"A filter step: {seconds / 5000 / 64 * 1e9:.1f} ns a vector; {packed} vector FMAs")


@numba.njit
def direct_loglik(x: np.ndarray, d0: float, alpha: float, beta: float) -> float:
    """Run the paper's recursion by its double loop, with sigma = 1."""
    g, squares = math.log((d0 + 0.4) / (0.6 - d0)), 0.0
    inverse = 1 / np.arange(1, len(x) + 1)  # no divisions in the inner loop
    for t in range(len(x)):
        d = -0.4 + 1 / (1 + math.exp(-g))
        e, w, pi, nu = x[t], 0.0, 1.0, 0.0
        for j in range(t):
            ratio = (j - d) * inverse[j]
            nu, pi = nu * ratio - pi * inverse[j], pi * ratio
            e, w = e + pi * x[t - 1 - j], w + nu * x[t - 1 - j]
        squares += e * e
        g = beta * g - alpha * np.sign(w) * e
    return -(squares + len(x) * math.log(2 * math.pi)) / 2


def one_likelihood() -> None:
    x, p = drifting(50_000).to_numpy(copy=True), PARAMETERS
    likelihood = likelihood_of(x)
    gap = abs(likelihood.of(p, 1)[0] - direct_loglik(x, p.d0, p.alpha, p.beta))
    direct = best(partial(direct_loglik, x, p.d0, p.alpha, p.beta), 2)
    print(f"One likelihood at n = 50,000: direct {direct:.2f} s; the values differ by {gap:.0e}")
    for name, seconds in {
        "alone": best(partial(likelihood.of, p, 1), 30),
        "with its table built first": best(lambda: likelihood_of(x).of(p, 1), 30),
        "as one of 64, as in estimation": best(partial(likelihood.of, p, 64), 10) / 64,
    }.items():
        print(f"  {name}: {seconds * 1e3:.2f} ms; ratio {direct / seconds:.0f}")


def fi_fit() -> None:
    y = simulate_tvfi(np.full(100_000, 0.3), random_state=0)
    ours = best(lambda: FIForecaster().fit(y), 5)
    theirs = min(peers.run_r("fracdiff", y)[1] for _ in range(3)) if peers.has_r() else None
    peer = (
        f"{theirs:.3f} s; ratio {theirs / ours:.1f}" if theirs else "skipped, as R is not installed"
    )
    print(f"FI fit at n = 100,000: {ours:.3f} s; fracdiff: {peer}")


def scaling() -> None:
    costs = []
    for n in (20_000, 200_000):
        fit = partial(TVFIForecaster().fit, drifting(n))
        seconds = best(fit)
        tracemalloc.start()
        fit()
        costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        print(f"TV-FI fit at n = {n:,}: {seconds:.2f} s, {costs[-1][1]:.0f} MB at the peak")
    print("  ratios: time {:.1f}, memory {:.1f}".format(*np.divide(costs[1], costs[0])))
    seconds, peak = in_new_process(
        "import numpy, time, sktime_tvfi as s\n"
        "d = 0.25 + 0.15 * numpy.sin(numpy.linspace(0, 6, 10**6))\n"
        "y = s.simulate_tvfi(d, random_state=0)\n"
        "t = time.perf_counter(); s.TVFIForecaster().fit(y); print(time.perf_counter() - t)\n"
        "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"TV-FI fit at n = 1,000,000: {seconds:.1f} s, {megabytes:.0f} MB for the whole process")


def evaluate_fold() -> None:
    y = 1000 * load_eurusd().iloc[:1411].reset_index(drop=True)
    run = partial(
        evaluate,
        cv=ExpandingWindowSplitter(peers.HORIZONS, 1000),
        y=y,
        strategy="update",
        scoring=CRPS(),
        error_score="raise",
    )
    ours, naive = (
        best(partial(run, f), 2) / 400 for f in (TVFIForecaster(refit_every=200), NaiveForecaster())
    )
    print(
        f"A fold of evaluate(): {ours * 1e3:.1f} ms; "
        f"NaiveForecaster: {naive * 1e3:.1f} ms; ratio {ours / naive:.2f}"
    )
    y = np.exp(0.3 * drifting(1012)).set_axis(pd.period_range("1900-01", periods=1012, freq="M"))
    for name, transformer in {
        "log": LogTransformer(),
        "log, detrend, deseasonalize": LogTransformer() * Detrender() * Deseasonalizer(sp=12),
    }.items():
        forecast = (transformer * TVFIForecaster()).fit(y[:1000]).predict_proba(12)
        print(
            f"CRPS of 12 steps behind {name}: "
            f"{best(partial(CRPS(), y[1000:], forecast), 5) * 1e3:.0f} ms"
        )


def forecasts() -> None:
    y = 1000 * load_eurusd()
    models = [TVFIForecaster(random_state=seed).fit(y) for seed in range(3)]  # nothing is reused
    seconds = min(best(partial(model.predict_proba, 365), 1) for model in models)
    print(f"predict_proba to h = 365: {seconds:.3f} s")
    skewed = np.exp(0.5 * drifting(5000))  # it is skewed, so every candidate is tried
    print(f"Auto fit at n = 5000: {best(partial(AutoTVFIForecaster().fit, skewed), 2):.1f} s")
    seconds = best(partial(AutoTVFIForecaster().fit(y).predict_proba, 365), 1)
    print(f"  its predict_proba to h = 365: {seconds:.2f} s")


def first_fit() -> None:
    script = (
        "import time, numpy, sktime.forecasting.base\n"
        "t = time.perf_counter(); import sktime_tvfi\n"
        "sktime_tvfi.TVFIForecaster().fit(numpy.random.default_rng(0).normal(size=1000))\n"
        "print(time.perf_counter() - t)"
    )
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (in_new_process(script, NUMBA_CACHE_DIR=cache)[0] for _ in range(4))
    print(
        f"Import and first fit, beyond importing sktime: {cold:.1f} s; "
        f"with the cache {min(warm):.2f} s"
    )


def panel() -> None:
    y = pd.concat({i: drifting(1000, i) for i in range(1000)}, names=["series", "t"]).to_frame("y")
    cv = ExpandingWindowSplitter(peers.HORIZONS, 800)

    def fit(data: pd.DataFrame, backend: str | None, params: dict) -> None:
        TVFIForecaster().set_config(
            **{"backend:parallel": backend, "backend:parallel:params": params}
        ).fit(data)

    def test(data: pd.DataFrame, backend: str | None, params: dict) -> None:
        backtest(TVFIForecaster(), data, cv, backend=backend, backend_params=params, progress=False)

    def rates(backend: str | None, params: dict) -> np.ndarray:
        for run in (fit, test):
            run(y.loc[:20], backend, params)  # workers start, and load the kernels
        return np.array([1000 / best(partial(run, y, backend, params), 2) for run in (fit, test)])

    def report(name: str, one: np.ndarray, two: np.ndarray) -> None:
        for work, slow, fast in zip(("fit", "backtest"), one, two, strict=True):
            print(
                f"Panel {work}, {name}: {slow:.1f} series/s on one worker, "
                f"{fast:.1f} on two; ratio {fast / slow:.2f}"
            )

    with threadpool_limits(1):
        serial = rates(None, {})
    report("loky", serial, rates("loky", {"n_jobs": 2}))
    try:
        from distributed import Client
    except ModuleNotFoundError:
        print("dask: skipped, as it is not installed")
        return
    measured = []
    for workers in (1, 2):
        with Client(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ):
            measured.append(rates("dask", {}))
    report("dask", *measured)


if __name__ == "__main__":
    parts = (
        paper_backtest,
        filter_step,
        one_likelihood,
        fi_fit,
        scaling,
        evaluate_fold,
        forecasts,
        first_fit,
        panel,
    )
    studies = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    warnings.simplefilter("ignore")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, numba {numba.__version__}"
    )
    for name in parser.parse_args().only:
        studies[name]()
