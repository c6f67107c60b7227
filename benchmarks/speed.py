"""Speed and memory, beside the peers in the same run. Times are the best of a few warm runs."""

import argparse
import math
import os
import platform
import re
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import peers
import speed_of_auto
import speed_of_records
import speed_of_risk
from scipy import signal
from series import EURO, HORIZONS, REFIT_EVERY, TEMPERATURE, classic_series
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError, MeanSquaredError
from sktime.performance_metrics.forecasting.probabilistic import LogLoss, PinballLoss
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Deseasonalizer, Detrender
from threadpoolctl import threadpool_limits
from timing import best, drifting, in_new_process, tenfold

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster, simulate_tvfi
from sktime_tvfi._estimation.likelihood import Likelihood
from sktime_tvfi._filter.passes import _sum_likelihood
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi.datasets import load_eurusd
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.metrics import CRPS, QLIKE

PARAMETERS = Parameters(d0=0.3, alpha=0.05, beta=0.999, sigma=1.0)


def paper_backtest() -> None:
    models = {"TV-FI": TVFIForecaster(), "FI": FIForecaster()}
    cv, data = ExpandingWindowSplitter(HORIZONS, 1000), classic_series()
    for name in [name for name in (TEMPERATURE, EURO) if name in data]:
        ours = best(partial(backtest, models, data[name], cv, progress=False), 5)
        line = f"The paper's backtest on {name}, TV-FI and FI: {ours:.2f} s"
        if peers.is_installed("R"):
            theirs = peers.run_r("fi", data[name], 1, 1000, 1, REFIT_EVERY)[1]
            print(f"{line}; R, FI alone: {theirs:.1f} s; ratio {theirs / ours:.0f}")
        else:
            print(f"{line}; R: skipped, as it is not installed")


def likelihood_of(x: np.ndarray) -> Likelihood:
    return Likelihood(Spec(moving=True, sigma=1.0), x, np.ones(len(x), dtype=bool), 1.0)


def filter_step() -> None:
    likelihood = likelihood_of(drifting(5000).to_numpy(copy=True))
    seconds = best(partial(likelihood.loglike_batch, PARAMETERS, 64), 50)
    # numba keeps no assembly for code from its cache, so this is compiled afresh.
    fresh = numba.jit(**_sum_likelihood.targetoptions)(_sum_likelihood.py_func)
    fresh.compile(_sum_likelihood.signatures[0])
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
    gap = abs(likelihood.loglike_batch(p, 1)[0] - direct_loglik(x, p.d0, p.alpha, p.beta))
    direct = best(partial(direct_loglik, x, p.d0, p.alpha, p.beta), 2)
    print(f"One likelihood at n = 50,000: direct {direct:.2f} s; the values differ by {gap:.0e}")
    for name, seconds in {
        "alone": best(partial(likelihood.loglike_batch, p, 1), 30),
        "with its polynomials built first": best(lambda: likelihood_of(x).loglike_batch(p, 1), 30),
        "as one of 64, as in estimation": best(partial(likelihood.loglike_batch, p, 64), 10) / 64,
    }.items():
        print(f"  {name}: {seconds * 1e3:.2f} ms; ratio {direct / seconds:.0f}")


def fi_fit() -> None:
    y = simulate_tvfi(np.full(100_000, 0.3), random_state=0)
    ours = best(lambda: FIForecaster().fit(y), 5)
    theirs = peers.run_r("fracdiff", y)[1] if peers.is_installed("R") else None
    peer = (
        f"{theirs:.3f} s; ratio {theirs / ours:.1f}" if theirs else "skipped, as R is not installed"
    )
    print(f"FI fit at n = 100,000: {ours:.3f} s; fracdiff: {peer}")


def exact_arfima() -> None:
    for n, order in [
        (500, (1, 1)),
        (5000, (1, 0)),
        (5000, (1, 1)),
        (5000, (2, 2)),
        (20_000, (1, 1)),
    ]:
        noise = simulate_tvfi(np.full(n, 0.3), random_state=0)
        y = pd.Series(signal.lfilter([1, 0.3], [1, -0.5], noise))
        model = FIForecaster(order=order, method="exact", mean="gls")
        fit = best(partial(model.fit, y), 2)
        interval = best(partial(model.predict_interval, range(1, 13)), 1)
        print(
            f"Exact ARFIMA{order} at n = {n:,}: fit {fit:.2f} s, "
            f"12 intervals {interval:.2f} s, summary {best(model.summary, 1):.2f} s"
        )


def scaling() -> None:
    tenfold("TV-FI", TVFIForecaster().fit, drifting(20_000), drifting(200_000))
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
        cv=ExpandingWindowSplitter(HORIZONS, 1000),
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


def scores() -> None:
    y, cv = 1000 * load_eurusd()[:2000], ExpandingWindowSplitter(HORIZONS, 1000)
    others = [CRPS(weight="tails"), CRPS(threshold=5), QLIKE(), LogLoss(), PinballLoss()]
    others += [MeanSquaredError(), MeanAbsoluteError()]
    for model in (FIForecaster(), TVFIForecaster(), AutoTVFIForecaster()):
        run = partial(backtest, model, y, cv, progress=False)
        plain = best(run)
        ratios = {m.name: round(best(partial(run, scoring=m), 2) / plain, 1) for m in others}
        print(f"Backtest of {model}: {plain:.2f} s with the CRPS; over that, {ratios}")


def compilation() -> None:
    readme = Path(__file__).parents[1].joinpath("README.md").read_text(encoding="utf-8")
    example = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    script = (
        "import time, sktime.forecasting.base\n"
        f"t = time.perf_counter(); exec({example!r}, {{'print': str}})\n"
        "print(time.perf_counter() - t)"
    )
    with tempfile.TemporaryDirectory() as cache:
        run = partial(in_new_process, script, NUMBA_CACHE_DIR=cache)
        cold, *warm = (run()[0] for _ in range(4))
    print(
        f"The README's first example, beyond importing sktime: {cold:.1f} s; "
        f"with the cache {min(warm):.1f} s; compiling {cold - min(warm):.1f} s"
    )


def panel() -> None:
    y = pd.concat({i: drifting(1000, i) for i in range(1000)}, names=["series", "t"]).to_frame("y")
    cv = ExpandingWindowSplitter(HORIZONS, 800)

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
        exact_arfima,
        scaling,
        evaluate_fold,
        scores,
        speed_of_auto.auto_fit,
        speed_of_auto.statsforecast,
        speed_of_auto.auto_scaling,
        speed_of_auto.effects_scaling,
        speed_of_auto.auto_update,
        speed_of_auto.horizons,
        speed_of_risk.variance_fit,
        speed_of_risk.backtest_of_sums,
        speed_of_risk.variance_scaling,
        speed_of_records.joint_paths,
        speed_of_records.gaps,
        speed_of_records.summary,
        speed_of_records.order,
        compilation,
        panel,
    )
    studies = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    os.environ["SKTIME_TVFI_QUIET"] = "1"
    warnings.simplefilter("ignore")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, numba {numba.__version__}"
    )
    for name in parser.parse_args().only:
        studies[name]()
