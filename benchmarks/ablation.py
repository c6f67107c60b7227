"""What each of Auto's mechanisms and candidates is worth: the rise in its loss without it.

It runs on a quick subset of each measure of accuracy, with few paths. Every variant forecasts the
same values with the same innovations. The standard errors are over series.

Things that stand in for each other all look free when they are switched off one at a time. So
before deleting several, switch them off --together.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import boards
import effects
import far
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mechanisms import MECHANISMS, switched_off
from series import backtest_auto, corpus
from sktime.split import ExpandingWindowSplitter

PATHS = 64
ORIGINS = 24  # of a corpus series, in each of two estimations
NEAR_HORIZONS = [1, 3, 12]
EVERY_NTH_ORIGIN = 3  # of the tasks with regressors or holidays
# For some tasks of each kind: every so-manyth series, and how many of the last windows.
BOARD_SAMPLE = {
    "gift/saugeen/M/short": (1, 3),
    "gift/hospital/M/short": (30, 1),
    "gift/m4_hourly/H/short": (40, 1),
    "gift/ett1/W/short": (1, 2),
    "fev/uci_air_quality_1D": (1, 3),
    "fev/epf_de": (1, 5),
    "fev/epf_np": (1, 5),
    "fev/ETT_1D": (3, 3),
    "fev/ETT_1W": (2, 2),
    "fev/fred_md_2025/macro": (9, 6),
    "fev/fred_qd_2025/macro": (9, 5),
}
SHORT_SAMPLE = {
    "chronos/monash_m1_yearly": (2, 1),
    "chronos/monash_m1_quarterly": (3, 1),
    "chronos/monash_m1_monthly": (10, 1),
}
MEASURES = ("near", "far", "boards", "short", "regressors", "daily")

Losses = dict[tuple[str, int], float]  # by measure, and by the number of a series in its task


class Job(NamedTuple):
    """A task, which counts once in each of its measures."""

    name: str
    measures: tuple[str, ...]
    losses: Callable[[], Losses]


def corpus_losses(y: pd.Series) -> Losses:
    usual = far.splitter(len(y))
    tested = len(y) - usual.initial_window - usual.fh[-1]
    step = max(tested // (2 * ORIGINS), 1) | 1
    cv = ExpandingWindowSplitter(NEAR_HORIZONS + usual.fh, usual.initial_window, step)
    crps, _ = backtest_auto(y, cv, tested // 2 + step, n_paths=PATHS)
    return {("near", 0): crps[NEAR_HORIZONS].mean(), ("far", 0): crps[usual.fh].mean()}


def board_losses(measure: str, task: boards.Task, series: list[pd.Series]) -> Losses:
    losses = {}
    for number, y in enumerate(series):
        losses[measure, number] = boards.loss(task, [y], [boards.auto_quantiles(task, y, PATHS)])
    return losses


def effect_losses(measure: str, task: effects.Task) -> Losses:
    task = task._replace(origins=task.origins[::EVERY_NTH_ORIGIN])
    return {(measure, 0): np.exp(np.mean(np.log(effects.losses_by_step(task, PATHS))))}


def jobs() -> list[Job]:
    found = []
    for name, series in corpus().items():
        found.append(Job(name, ("near", "far"), partial(corpus_losses, series.y)))
    for measure, sample in {"boards": BOARD_SAMPLE, "short": SHORT_SAMPLE}.items():
        for task in boards.TASKS:
            if task.name in sample and (several := boards.load(task)):
                stride, windows = sample[task.name]
                last_windows = replace(task, windows=windows)
                losses = partial(board_losses, measure, last_windows, several[::stride])
                found.append(Job(task.name, (measure,), losses))
    with_effects = {"regressors": effects.regressor_tasks(), "daily": effects.daily_tasks()}
    for measure, tasks in with_effects.items():
        for name, task in tasks.items():
            found.append(Job(name, (measure,), partial(effect_losses, measure, task)))
    return found


def rises(job: Job, variants: dict[str, list[str]]) -> list[dict]:
    """Return the log of each variant's loss over the whole Auto's, on each series of a task."""
    memo: dict = {}
    with switched_off([], memo):
        whole = job.losses()
    rows = []
    for variant, names in variants.items():
        losses = whole
        if "regressors" in job.measures or not all(MECHANISMS[name].needs_x for name in names):
            with switched_off(names, memo):
                losses = job.losses()
        for (measure, number), loss in losses.items():
            rise = np.log(loss / whole[measure, number])
            rows.append({"without": variant, "measure": measure, "task": job.name, "rise": rise})
    return rows


def mean_and_error(rows: pd.DataFrame) -> str:
    """Average over measures, their tasks and those tasks' series. Return it in %, with its error.

    A series of the corpus counts as one draw, though it is in two measures.
    """
    weights = 1 / rows.groupby(["measure", "task"])["rise"].transform("size")
    weights /= weights.groupby(rows["measure"]).transform("sum")
    deviations = rows["rise"] - (weights * rows["rise"]).groupby(rows["measure"]).transform("sum")
    weights /= rows["measure"].nunique()
    numbers = rows.groupby(["measure", "task"]).cumcount()
    by_series = (weights * deviations).groupby([rows["task"], numbers]).sum()
    variance = np.sum(by_series**2) * len(by_series) / max(len(by_series) - 1, 1)
    return f"{100 * np.sum(weights * rows['rise']):.2f}±{100 * np.sqrt(variance):.2f}"


def table(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rise in each measure, in their mean, and on the task that suffers most."""
    lines = {}
    for variant, own in rows.groupby("without", sort=False):
        line = {name: mean_and_error(part) for name, part in own.groupby("measure", sort=False)}
        worst = own.groupby(["measure", "task"])["rise"].mean().max()
        lines[variant] = line | {"all": mean_and_error(own), "worst": f"{100 * worst:.1f}"}
    return pd.DataFrame.from_dict(lines, orient="index")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="try only what has one of these in its name")
    parser.add_argument("--together", action="store_true", help="switch all of those off at once")
    parser.add_argument("--measures", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--save", metavar="CSV", help="write the rise on each series there")
    arguments = parser.parse_args()
    chosen = [name for name in MECHANISMS if any(word in name for word in arguments.words or [""])]
    if not chosen:
        parser.error(f"no name has such a word. The names are: {'; '.join(MECHANISMS)}")
    variants = {"; ".join(chosen): chosen} if arguments.together else {n: [n] for n in chosen}
    wanted = [job for job in jobs() if set(job.measures) & set(arguments.measures)]
    results = Parallel(-1, batch_size=1)(delayed(rises)(job, variants) for job in wanted)
    rows = pd.DataFrame([row for own in results for row in own])
    if arguments.save:
        rows.to_csv(arguments.save, index=False)
    print("The rise in the log of the loss, in %, and its standard error, without:")
    print(table(rows).to_string())
