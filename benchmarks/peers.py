"""The peers. Each gives its quantiles at LEVELS, by origin and horizon."""

import importlib.util
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import interpolate, special, stats
from series import HORIZONS, REFIT_EVERY, Series, training_sizes

LEVELS = np.linspace(0, 1, 401)[1::2]
_YEARS = {52: 52.18, 365: 365.25}


@cache
def is_installed(package: str) -> bool:
    if package != "R":
        return importlib.util.find_spec(package) is not None
    probe = ["Rscript", "-e", "library(forecast); library(fracdiff)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def run_r(method: str, y: np.ndarray, *backtest: int) -> tuple[np.ndarray, float]:
    """Return what peers.R computes, and the seconds that it took."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "y.txt"), Path(folder, "result.txt")
        np.savetxt(source, y)
        command = [
            "Rscript",
            Path(__file__).with_name("peers.R"),
            method,
            source,
            target,
            *backtest,
        ]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr.strip())
        return np.genfromtxt(target) if backtest else np.empty(0), float(done.stdout)


def from_r(method: str, longest_period: int, y: np.ndarray, series: Series) -> np.ndarray:
    period, cv = series.period if series.period <= longest_period else 1, series.cv
    moments, _ = run_r(method, y, period, cv.initial_window, cv.step_length, REFIT_EVERY)
    means, sds = (half[:, HORIZONS - 1, None] for half in np.hsplit(moments, 2))
    return stats.norm.ppf(LEVELS, means, sds)


def _fourier_fit(values: np.ndarray, known: int, period: int, harmonics: int) -> np.ndarray:
    """Return a constant and harmonics, fitted to the first values and continued over all."""
    turns = np.arange(len(values)) / _YEARS.get(period, period)
    circles = np.exp(2j * np.pi * np.outer(turns, np.arange(min(harmonics, period // 2) + 1)))
    terms = np.hstack([circles.real, circles.imag[:, 1:]])
    return terms @ np.linalg.lstsq(terms[:known], values[:known])[0]


def har_garch(y: np.ndarray, series: Series) -> np.ndarray:
    """Run arch's HAR-GARCH(1, 1) with bootstrapped shocks, after a Fourier mean and scale."""
    from arch.univariate import GARCH, HARX

    period, sizes, quantiles = series.period, training_sizes(series.cv, len(y)), []
    if 1 < period <= 24:
        lags = np.unique([1, 2, period - 1, period, period + 1, 3 * period]).tolist()
    else:
        lags = [1, 5, 22, 66] if series.frequent else [1, 3, 12, 60]
    for block in np.split(sizes, np.flatnonzero((sizes - sizes[0]) % REFIT_EVERY == 0)[1:]):
        known = block[0]
        centre = _fourier_fit(y, known, period, 3 if period in _YEARS else 12)
        distances = np.abs(y - centre)
        spread = _fourier_fit(distances, known, period, 2).clip(distances[:known].mean() / 4)
        spread *= np.std(((y - centre) / spread)[:known])  # arch's optimiser wants unit size
        model = HARX(
            ((y - centre) / spread)[: block[-1]], lags=lags, volatility=GARCH(), rescale=False
        )
        forecast = model.fit(last_obs=known, disp="off").forecast(
            horizon=HORIZONS[-1],
            start=known - 1,
            method="bootstrap",
            simulations=1000,
            random_state=np.random.RandomState(0),
        )
        draws = forecast.simulations.values[block - known][..., HORIZONS - 1]
        steps = (block[:, None] + HORIZONS - 1)[..., None]
        standard = np.quantile(draws, LEVELS, axis=1).transpose(1, 2, 0)
        quantiles.append(centre[steps] + spread[steps] * standard)
    return np.vstack(quantiles)


def pretrained(y: np.ndarray, series: Series) -> np.ndarray:
    """Run fracast, whose nine deciles are joined and extended by Normal pieces."""
    from fracast import FracastModel

    model = FracastModel.from_pretrained()
    contexts = (y[:size][-model.context_length :] for size in training_sizes(series.cv, len(y)))
    deciles = np.array([model.forecast(c, horizon=12)[HORIZONS - 1] for c in contexts])
    knots = special.ndtri(np.linspace(0.1, 0.9, 9))
    curve = interpolate.make_interp_spline(knots, np.sort(deciles), k=1, axis=2)
    return curve(special.ndtri(LEVELS))


def online(y: np.ndarray, series: Series) -> np.ndarray:
    """Run skaters' general forecaster. Its quantiles are slow, so its cdf is inverted here."""
    from skaters import laplace

    def quantiles_of(forecast: object) -> np.ndarray:
        grid = np.linspace(forecast.quantile(0.002), forecast.quantile(0.998), 200)
        return np.interp(LEVELS, list(map(forecast.cdf, grid.tolist())), grid)

    sizes, skater, state, quantiles = training_sizes(series.cv, len(y)), laplace(k=12), None, []
    for t in range(sizes[-1]):
        forecasts, state = skater(float(y[t]), state)
        if t + 1 in sizes:
            quantiles.append([quantiles_of(forecasts[h - 1]) for h in HORIZONS])
    return np.array(quantiles)


_SCALES = {
    "": (np.asarray, np.asarray),
    " on logs": (np.log, np.exp),
    " on roots": (np.sqrt, lambda roots: roots.clip(0) ** 2),
}
# Each with what it needs, and the scales that it is run on.
PEERS: dict[str, tuple[str, Callable, tuple[str, ...]]] = {
    "arfima": ("R", partial(from_r, "arfima", 1), ("", " on logs")),
    "auto.arima": ("R", partial(from_r, "auto.arima", 12), ("",)),
    "ets": ("R", partial(from_r, "ets", 24), ("",)),
    "HAR-GARCH": ("arch", har_garch, tuple(_SCALES)),
    "fracast": ("fracast", pretrained, ("",)),
    "skaters": ("skaters", online, ("",)),
}


def applies(peer: str, scale: str, series: Series) -> bool:
    """Transforms are for skewed series that allow them; skaters is too slow for long ones."""
    y = series.y.to_numpy()
    if scale:
        allowed = y.min() > 0 if scale == " on logs" else y.min() >= 0
        return allowed and stats.skew(y[: series.cv.initial_window]) >= 0.5
    return peer != "skaters" or len(y) <= 1100


def mean_crps(peer: str, scale: str, series: Series) -> np.ndarray:
    """Return a peer's mean CRPS at each horizon, as twice its mean pinball loss."""
    y, (forward, back) = series.y.to_numpy(), _SCALES[scale]
    with warnings.catch_warnings(action="ignore"):
        quantiles = back(PEERS[peer][1](forward(y), series))
    truth = y[training_sizes(series.cv, len(y))[:, None] + HORIZONS - 1, None]
    return 2 * np.mean((quantiles - truth) * ((truth < quantiles) - LEVELS), axis=(0, 2))
