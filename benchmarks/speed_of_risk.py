"""The speed of the long-memory variance, beside that of the arch package."""

from functools import partial

import numpy as np
from arch import arch_model
from known_risk import RANGES, returns_from
from sktime.split import ExpandingWindowSplitter
from timing import best, tenfold

from sktime_tvfi import FIForecaster
from sktime_tvfi.datasets import load_eurusd
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.metrics import FZ0

PATHS = 1000
MODEL = FIForecaster(d=0, variance="long_memory", innovations="skewt", sp=1, n_paths=PATHS)
TARCH = partial(arch_model, o=1, power=1.0, dist="skewt", rescale=False)
FIGARCH = partial(arch_model, vol="FIGARCH", dist="skewt", rescale=False)
EURO = 100 * load_eurusd(index="integer", signed=True)


def simulated(n: int, seed: int = 0) -> np.ndarray:
    truth = {name: np.mean(ends) for name, ends in RANGES.items()}
    return returns_from(truth, n, np.random.default_rng(seed))


def variance_fit() -> None:
    for name, y in {"EUR/USD": EURO[:4000], "simulated": simulated(4000)}.items():
        ours = best(partial(MODEL.fit, y), 9)
        tarch, figarch = (best(partial(make(y).fit, disp="off"), 5) for make in (TARCH, FIGARCH))
        print(
            f"A fit on 4000 returns, {name}: {1e3 * ours:.0f} ms; over arch's TARCH "
            f"{ours / tarch:.2f}, and over its FIGARCH {ours / figarch:.3f}"
        )


def backtest_of_sums() -> None:
    first, origins, refit_every = 2000, 2500, 250
    y = EURO[: first + origins + 9]
    cv = ExpandingWindowSplitter([10], first)
    options = {"scoring": FZ0(), "cumulative": True, "tail_levels": 0.025, "progress": False}
    ours = best(partial(backtest, MODEL, y, cv, refit_every, **options))

    def with_arch() -> None:
        for start in range(first, first + origins, refit_every):
            fit = TARCH(y[: start + refit_every - 1]).fit(last_obs=start, disp="off")
            paths = fit.forecast(
                horizon=10, start=start - 1, method="simulation", simulations=PATHS
            )
            np.quantile(paths.simulations.values.sum(axis=-1), 0.025, axis=1)

    theirs = best(with_arch, 1)
    print(
        f"Ten-day sums from {origins} origins: {ours:.2f} s; arch's TARCH {theirs:.1f} s; "
        f"ratio {theirs / ours:.0f}"
    )


def variance_scaling() -> None:
    tenfold("Long-memory variance", MODEL.fit, simulated(20_000), simulated(200_000))
