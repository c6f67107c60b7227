"""False trends and steps in stationary long-memory series, and the coverage of d's interval."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import signal
from simulation import replicate, stationary_fi

from sktime_tvfi import FIForecaster

SERIES = 500  # in each cell, where a rate of 5% then has a standard error of 1 point
LENGTHS = (70, 200, 1000)
MEMORIES = (0.0, 0.25, 0.45)
AR_TERMS = (None, 0.4)
BURN_IN = 50
EFFECT = 2.0  # for the power: from the first value to the last, in sds of the innovations


def findings(seed: int, n: int, d: float, ar: float | None, shape: str) -> dict:
    noise = signal.lfilter([1], [1, -(ar or 0)], stationary_fi(seed, BURN_IN + n, d))[BURN_IN:]
    time = np.arange(n) / n
    X = pd.DataFrame({"x": time if shape == "line" else 1.0 * (time >= 0.5)})
    model = FIForecaster(order=(0 if ar is None else 1, 0), sp=1).fit(pd.Series(noise), X)
    table = model.summary().parameters
    wald = model.summary("robust").parameters
    effect = table.loc["coef[x]"]
    return {
        "false": effect["p_value"] < 0.05,
        "by Wald": wald.loc["coef[x]", "p_value"] < 0.05,
        # An effect would shift the interval by as much.
        "power": effect["lower"] + EFFECT > 0,
        "d covered": table.loc["d", "lower"] <= d <= table.loc["d", "upper"],
        "mean covered": not (table.loc["mean", "lower"] > 0 or table.loc["mean", "upper"] < 0),
    }


def trends() -> None:
    rows = {}
    for cell in product(LENGTHS, MEMORIES, AR_TERMS, ("line", "step")):
        rows[tuple(map(str, cell))] = replicate(findings, SERIES, *cell).mean()
    table = pd.DataFrame(rows).T.rename_axis(["n", "d", "AR", "shape"])
    print(f"Findings at 5%, {SERIES} series each:\n{table.round(3).to_string()}")
    print(table.agg(["min", "mean", "max"]).round(3))
