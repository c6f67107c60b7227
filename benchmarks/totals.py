"""The total of a panel from the joint paths of its parts, beside the total's own model."""

import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from series import DATA

from sktime_tvfi import AutoTVFIForecaster

LEVELS = np.arange(1, 20) / 20
FIRST_ORIGIN = 0.6  # as a share of the length
ORIGINS = 48
ESTIMATIONS = 4
PATHS = 400
KINDS = ["independent", "joint", "reconciled", "own model"]


def panels() -> dict[str, tuple[pd.DataFrame, int]]:
    """Return each panel, with a column for each series, and its horizon."""
    if not (DATA / "panels").is_dir():
        print("Totals: skipped, as TVFI_DATA does not name a folder with panels/index.csv")
        return {}
    found = {}
    for name, horizon in pd.read_csv(DATA / "panels" / "index.csv", index_col=0).horizon.items():
        wide = pd.read_csv(DATA / "panels" / f"{name}.csv", index_col=0).astype(float)
        if "returns" in name:  # trading days count as consecutive
            wide = wide.reset_index(drop=True)
        elif wide.index.dtype.kind != "i":
            wide.index = pd.to_datetime(wide.index)
        found[name] = (wide, horizon)
    return found


def with_total(wide: pd.DataFrame) -> pd.DataFrame:
    wide = wide.assign(__total=wide.sum(axis=1))
    return wide.unstack().rename_axis(["series", "time"]).to_frame("y")


def at_each_origin(wide: pd.DataFrame, horizon: int) -> Iterator[tuple[AutoTVFIForecaster, int]]:
    """Yield a forecaster that has seen the rows before an origin, and that origin."""
    ends = np.linspace(FIRST_ORIGIN * len(wide), len(wide) - horizon, ORIGINS)
    for origins in np.array_split(np.unique(ends.astype(int)), ESTIMATIONS):
        model = AutoTVFIForecaster().fit(with_total(wide[: origins[0]]))
        yield model, origins[0]
        for seen, origin in pairwise(origins):
            yield model.update(with_total(wide[seen:origin]), update_params=False), origin


def paths_of_total(model: AutoTVFIForecaster, horizon: int) -> np.ndarray:
    """Return each kind of the total's paths, as (kinds, steps, paths)."""
    fh = range(1, horizon + 1)
    joint = model.sample_paths(fh, n_paths=PATHS).to_numpy().reshape(-1, horizon, PATHS)
    reconciled = model.sample_paths(fh, n_paths=PATHS, reconcile=True).loc["__total"]
    parts = joint[:-1]
    shuffled = np.random.default_rng(0).permuted(parts, axis=2)
    return np.array([shuffled.sum(axis=0), parts.sum(axis=0), reconciled, joint[-1]])


def scores(wide: pd.DataFrame, horizon: int) -> pd.Series:
    """Return each kind's quantile loss over the own model's, and its coverage of 90%."""
    errors = []
    with warnings.catch_warnings(action="ignore"):
        for model, origin in at_each_origin(wide, horizon):
            outcomes = wide[origin : origin + horizon].sum(axis=1).to_numpy()
            errors.append(outcomes - np.quantile(paths_of_total(model, horizon), LEVELS, axis=2))
    by_level = np.transpose(errors, (2, 0, 3, 1))  # kinds, origins, steps, levels
    losses = np.maximum(LEVELS * by_level, (LEVELS - 1) * by_level).mean(axis=(1, 2, 3))
    covered = ((by_level[..., 0] >= 0) & (by_level[..., -1] <= 0)).mean(axis=(1, 2))
    return pd.DataFrame({"loss": losses / losses[-1], "coverage": covered}, KINDS).unstack()


def over_own_model() -> pd.DataFrame:
    data = panels()
    return pd.DataFrame(Parallel(-1)(delayed(scores)(*each) for each in data.values()), list(data))
