"""Forecasts of daily returns and of their variance, beside those of the arch package."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import SkewStudent
from joblib import Parallel, delayed
from series import DATA

from sktime_tvfi import AutoTVFIForecaster, FIForecaster

DAY_LEVELS = np.array([0.01, 0.025, 0.05, 0.95, 0.975, 0.99])
SUM_LEVELS = np.array([0.025, 0.05, 0.1, 0.9, 0.95, 0.975])
SUMMED = 10  # days
SPANS = {"week": 5, "month": 22, "quarter": 66}
LONGEST = SPANS["quarter"]
REFIT_EVERY = 250
ORIGINS_APART = 10  # for sums and variances; one day ahead, each day is an origin
PATHS = 2000

ARCH_MODELS: dict[str, dict[str, Any]] = {
    "GARCH": {},
    "GJR": {"o": 1},
    "TARCH": {"o": 1, "power": 1.0},
    "EGARCH": {"vol": "EGARCH", "o": 1},
    "FIGARCH": {"vol": "FIGARCH"},
}
LONG_MEMORY = FIForecaster(d=0, variance="long_memory", innovations="skewt", sp=1)
OUR_MODELS = {
    "FI": LONG_MEMORY,
    "FI, realized": LONG_MEMORY.clone().set_params(realized="realized"),
    "Auto": AutoTVFIForecaster(),
}


class Stretch(NamedTuple):
    """The days that one estimation forecasts, and those of them that also start a sum."""

    days: range
    origins: range


class Forecasts(NamedTuple):
    """What a model gives for a stretch."""

    of_days: np.ndarray  # quantiles, by day and level
    of_sums: list[np.ndarray]  # quantiles, by origin and level
    variances: list[np.ndarray]  # by origin and step


def load() -> dict[str, pd.DataFrame]:
    """Return each series' frame, with `y` in percent and perhaps `realized`."""
    listing = DATA / "returns" / "index.csv"
    if not listing.exists():
        print("Returns: skipped, as TVFI_DATA does not name a folder with returns/index.csv")
        return {}
    frames = {}
    for name in pd.read_csv(listing)["name"]:
        frame = pd.read_csv(listing.with_name(f"{name}.csv"), index_col=0)
        frames[name] = frame.reset_index(drop=True)
    return frames


def stretches(n: int) -> list[Stretch]:
    found = []
    for first in range(min(1500, n // 2), n, REFIT_EVERY):
        stop = min(first + REFIT_EVERY, n)
        origins = range(first, min(stop, n - LONGEST + 1), ORIGINS_APART)
        found.append(Stretch(range(first, stop), origins))
    return found


def from_arch(options: dict[str, Any], frame: pd.DataFrame, stretch: Stretch) -> Forecasts:
    def up_to(stop: int) -> Any:
        model = arch_model(frame["y"].to_numpy()[:stop], rescale=False, **options)
        model.distribution = SkewStudent(seed=stop)
        return model

    first = stretch.days.start
    estimates = up_to(first).fit(disp="off").params
    sds = up_to(stretch.days.stop).fix(estimates).conditional_volatility[first:]
    shocks = SkewStudent().ppf(DAY_LEVELS, estimates[["eta", "lambda"]].to_numpy())
    found = Forecasts(estimates["mu"] + sds[:, None] * shocks, [], [])
    needs_paths = "power" in options or options.get("vol") == "EGARCH"  # for its variances too
    for origin in stretch.origins:
        model = up_to(origin).fix(estimates)
        horizon = LONGEST if needs_paths else SUMMED
        forecast = model.forecast(horizon=horizon, method="simulation", simulations=PATHS)
        sums = forecast.simulations.values[-1, :, :SUMMED].sum(axis=1)
        found.of_sums.append(np.quantile(sums, SUM_LEVELS))
        if not needs_paths:
            forecast = model.forecast(horizon=LONGEST)
        found.variances.append(forecast.variance.iloc[-1].to_numpy())
    return found


def from_ours(forecaster: Any, frame: pd.DataFrame, stretch: Stretch) -> Forecasts:
    y = frame["y"]
    X = frame[["realized"]] if getattr(forecaster, "realized", None) else None
    model = forecaster.clone().fit(y[: stretch.days.start], X)
    of_sums = []
    variances = []
    for origin in stretch.origins:
        model.update(y[origin - ORIGINS_APART : origin], X, update_params=False)
        paths = model.sample_paths(range(1, SUMMED + 1), n_paths=PATHS)
        of_sums.append(paths.sum().quantile(SUM_LEVELS).to_numpy())
        variances.append(np.ravel(model.predict_var(range(1, LONGEST + 1))))
    model.update(y[: stretch.days.stop], X, update_params=False)
    in_sample = np.arange(-len(stretch.days), 0) + 1
    return Forecasts(
        model.predict_quantiles(in_sample, alpha=DAY_LEVELS).to_numpy(), of_sums, variances
    )


def losses(forecast: Callable[..., Forecasts], frame: pd.DataFrame) -> dict[str, float]:
    """Return the quantile losses of a day and of a sum, and QLIKE of each span's variance."""
    y = frame["y"].to_numpy()
    parts = stretches(len(y))
    with warnings.catch_warnings(action="ignore"):
        found = [forecast(frame, stretch) for stretch in parts]
    days = np.arange(parts[0].days.start, len(y))
    origins = np.array([origin for stretch in parts for origin in stretch.origins])
    # In units of the recent volatility, no single crisis decides a quantile loss.
    units = np.sqrt(frame["y"].pow(2).ewm(halflife=60).mean().shift().to_numpy())

    def quantile_loss(errors: np.ndarray, levels: np.ndarray, times: np.ndarray) -> float:
        return np.mean(errors * (levels - (errors <= 0)) / units[times, None])

    ahead = y[origins[:, None] + np.arange(LONGEST)]
    of_days = np.vstack([part.of_days for part in found])
    of_sums = np.array([row for part in found for row in part.of_sums])
    variances = np.array([row for part in found for row in part.variances])
    sums = ahead[:, :SUMMED].sum(axis=1, keepdims=True)
    result = {
        "day": quantile_loss(y[days, None] - of_days, DAY_LEVELS, days),
        "sum": quantile_loss(sums - of_sums, SUM_LEVELS, origins),
    }
    for name, span in SPANS.items():
        ratios = np.sum(ahead[:, :span] ** 2, axis=1) / variances[:, :span].sum(axis=1)
        ratios = ratios.clip(1e-3)  # a week with no change at all would have an infinite loss
        result[name] = np.mean(ratios - np.log(ratios) - 1)
    return result


def table_of_losses(
    forecasts: dict[str, Callable], frames: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    runs = {}
    for model, forecast in forecasts.items():
        for name, frame in frames.items():
            if "realized" not in model or "realized" in frame:
                runs[model, name] = delayed(losses)(forecast, frame)
    index = pd.MultiIndex.from_tuples(runs, names=["model", "series"])
    return pd.DataFrame(Parallel(-1)(runs.values()), index)


def over_archs_best(kept: Path) -> pd.DataFrame:
    """Return our losses over those of the model of arch that is best, on the whole, at each."""
    frames = load()
    if not frames:
        return pd.DataFrame()
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        peers = {name: partial(from_arch, options) for name, options in ARCH_MODELS.items()}
        table_of_losses(peers, frames).to_csv(kept)
    ours = table_of_losses(
        {name: partial(from_ours, model) for name, model in OUR_MODELS.items()}, frames
    )
    theirs = pd.read_csv(kept, index_col=[0, 1])[ours.columns]
    best = np.log(theirs).groupby("model").mean().idxmin()
    print(f"arch's best: {best.to_dict()}")
    benchmark = pd.DataFrame({loss: theirs.loc[model, loss] for loss, model in best.items()})
    return ours.div(benchmark, level="series")
