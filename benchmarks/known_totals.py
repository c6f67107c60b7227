"""The coverage of a total's interval, where the dependence between the series is known."""

import numpy as np
import pandas as pd
from scipy import signal, stats
from simulation import replicate

from sktime_tvfi import AutoTVFIForecaster, FIForecaster

SERIES = 6
LENGTH = 500
HORIZON = 10
FUTURES = 2000  # of each panel, so that its coverage is known almost without noise
PANELS = 30
AR = 0.5
DEPENDENCES = ("independent", "one factor", "negative", "t copula")


def innovations(dependence: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return standard Normal innovations, with the series along a last axis."""
    own = rng.normal(size=(*shape, SERIES))
    if dependence == "independent":
        return own
    if dependence == "negative":  # neighbours have a correlation of -0.4
        return (own - 0.5 * np.roll(own, 1, axis=-1)) / np.sqrt(1.25)
    shared = np.sqrt(0.5) * (own + rng.normal(size=(*shape, 1)))
    if dependence == "one factor":
        return shared
    return stats.norm.ppf(stats.t.cdf(shared / np.sqrt(rng.chisquare(4, (*shape, 1)) / 4), 4))


def covered(seed: int, dependence: str) -> dict:
    rng = np.random.default_rng(seed)
    past = signal.lfilter([1], [1, -AR], innovations(dependence, (LENGTH,), rng), axis=0)
    shocks = innovations(dependence, (HORIZON, FUTURES), rng).sum(axis=-1)
    start = np.full((1, FUTURES), AR * past[-1].sum())
    totals = signal.lfilter([1], [1, -AR], shocks, axis=0, zi=start)[0]
    shares = {}
    for name, model in {"FI": FIForecaster(order=(1, 0)), "Auto": AutoTVFIForecaster()}.items():
        paths = model.fit(pd.DataFrame(past)).sample_paths([1, HORIZON])
        for step, total in zip(
            (1, HORIZON), paths.T.groupby("path").sum().T.to_numpy(), strict=True
        ):
            low, high = np.quantile(total, [0.05, 0.95])
            shares[name, step] = np.mean((low <= totals[step - 1]) & (totals[step - 1] <= high))
    return shares


def totals() -> None:
    table = pd.DataFrame({name: replicate(covered, PANELS, name).mean() for name in DEPENDENCES})
    print(f"90% intervals of a total, by step, {PANELS} panels each:\n{table.T.round(3)}")
