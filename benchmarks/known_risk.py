"""Simulations of the long-memory variance, and of the tests on breaches."""

import numpy as np
import pandas as pd
from scipy import special
from simulation import replicate

from sktime_tvfi import FIForecaster
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.variance import LongMemory
from sktime_tvfi.evaluation._breaches import shortfall_p_value

# Each is drawn anew for each series, evenly within the range that daily returns show.
RANGES = {
    "variance_memory": (0.2, 0.65),
    "variance_alpha": (0.05, 0.15),
    "variance_shift": (1.0, 12.0),
    "leverage": (-0.02, 0.15),
    "leverage_decay": (0.03, 0.2),
    "df": (4.0, 10.0),
    "skew": (-0.25, 0.1),
}


def returns_from(truth: dict[str, float], n: int, rng: np.random.Generator) -> pd.Series:
    process = LongMemory(**{name: truth[name] for name in LongMemory.parameter_names()})
    spec = Spec(variance=LongMemory, student=True, skewed=True)
    model = Model(spec, Parameters(variance=process, df=truth["df"], skew=truth["skew"]))
    return pd.Series(model.filter.generate(model.shock.ppf(rng.random(n))))


def recovered(seed: int, n: int) -> dict:
    rng = np.random.default_rng([4, seed])
    truth = {name: rng.uniform(*ends) for name, ends in RANGES.items()}
    model = FIForecaster(d=0, variance="long_memory", innovations="skewt", sp=1)
    table = model.fit(returns_from(truth, n, rng)).summary().parameters
    found = {}
    for name, value in (truth | {"sigma": 1.0}).items():
        row = table.loc[name]
        found[name, "error"] = row["estimate"] - value
        found[name, "covered"] = float(row["lower"] <= value <= row["upper"])
    return found


def variance_parameters() -> None:
    for n in (1000, 4000):
        found = replicate(recovered, 400, n)
        found.columns = pd.MultiIndex.from_tuples(found.columns)
        errors = found.xs("error", axis=1, level=1)
        table = {
            "median error": errors.median(),
            "median absolute error": errors.abs().median(),
            "95% intervals": found.xs("covered", axis=1, level=1).mean(),
        }
        print(f"The long-memory variance, 400 series of n = {n}:\n{pd.DataFrame(table).round(3)}")


def shortfall_rejected(seed: int) -> dict:
    rng = np.random.default_rng([5, seed])
    found = {}
    for n in (250, 1000, 2500):
        outcomes = {
            "size": rng.normal(size=n),
            "power, a spread 15% too small": rng.normal(size=n) / 0.85,
            "power, a t with 4 df taken as Normal": rng.standard_t(4, n) / np.sqrt(2),
        }
        for name, z in outcomes.items():
            found[name, n] = shortfall_p_value(special.ndtr(z), 0.025) < 0.05
    return found


def shortfall_test() -> None:
    shares = replicate(shortfall_rejected, 4000).mean()
    shares.index = pd.MultiIndex.from_tuples(shares.index)
    print(f"The test of the 2.5% shortfall at 5%, 4000 series:\n{shares.unstack().round(3)}")
