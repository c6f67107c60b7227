"""The peers, run under the benchmarks' protocol."""

import importlib.util
import shutil
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

HORIZONS = np.array([1, 2, 3, 6, 9, 12])
REFIT_EVERY = 200
HAR_PATHS = 1000


def first_window(n: int) -> int:
    return 1000 if n > 1500 else n // 2


def training_sizes(n: int) -> np.ndarray:
    return np.arange(first_window(n), n - HORIZONS[-1] + 1)


@cache
def has_r() -> bool:
    probe = ["Rscript", "-e", "library(forecast); library(fracdiff)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def has_arch() -> bool:
    return importlib.util.find_spec("arch") is not None


def run_r(method: str, y: np.ndarray, period: int = 1) -> tuple[np.ndarray, float]:
    """Return what peers.R computes, and the seconds that it took."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "y.txt"), Path(folder, "result.txt")
        np.savetxt(source, y)
        arguments = [method, source, target, first_window(len(y)), REFIT_EVERY, period]
        command = ["Rscript", Path(__file__).with_name("peers.R"), *arguments]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr.strip())
        return np.genfromtxt(target), float(done.stdout)


def r_scores(method: str, y: np.ndarray, period: int = 1) -> np.ndarray:
    """Return an R peer's CRPS, a row for each origin and a column for each horizon."""
    moments, _ = run_r(method, y, period)
    mean, sd = moments[:, HORIZONS - 1], moments[:, HORIZONS[-1] + HORIZONS - 1]
    z = (y[training_sizes(len(y))[:, None] + HORIZONS - 1] - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


def har_garch_scores(y: np.ndarray, daily: bool, skewed: bool) -> np.ndarray:
    """Return the CRPS of arch's HAR-GARCH(1, 1), laid out as `r_scores` does."""
    from arch.univariate import GARCH, HARX, Normal, SkewStudent

    sizes, scores = training_sizes(len(y)), []
    unit = y[: sizes[0]].std()  # arch's optimiser wants data of about unit size
    for block in np.split(sizes, range(REFIT_EVERY, len(sizes), REFIT_EVERY)):
        model = HARX(
            y[: block[-1]] / unit,
            lags=[1, 5, 22, 66] if daily else [1, 3, 12, 60],
            volatility=GARCH(),
            distribution=(SkewStudent if skewed else Normal)(seed=0),
            rescale=False,
        )
        with warnings.catch_warnings(action="ignore"):
            forecast = model.fit(last_obs=block[0], disp="off").forecast(
                horizon=HORIZONS[-1], start=block[0] - 1, method="simulation", simulations=HAR_PATHS
            )
        draws = np.sort(unit * forecast.simulations.values[:, :, HORIZONS - 1], axis=1)
        distance = np.abs(draws - y[block[:, None] + HORIZONS - 1][:, None]).mean(axis=1)
        # The unbiased estimator, so that the peer is not charged for having few paths.
        ranks = 2 * np.arange(HAR_PATHS) - HAR_PATHS + 1
        scores.append(distance - np.einsum("oph,p->oh", draws, ranks) / HAR_PATHS / (HAR_PATHS - 1))
    return np.vstack(scores)
