"""Seeded simulations with a known truth: coverage, the size of tests, and a stress run."""

import argparse
import warnings

import known_effects
import known_risk
import known_totals
import known_trends
import numpy as np
import pandas as pd
import uncertainty
from known_laws import known_laws
from scipy import signal
from scipy.stats import norm
from simulation import MOVING, TIMES, from_model, replicate, stationary_fi
from sktime.split import ExpandingWindowSplitter

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster, simulate_tvfi
from sktime_tvfi.diagnostics import qu_test
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.exceptions import TVFIWarning
from sktime_tvfi.metrics import diebold_mariano


def knock_out(y: pd.Series, share: float, seed: int) -> pd.Series:
    return y.mask(np.random.default_rng([1, seed]).random(len(y)) < share)


def forecast_coverage(seed: int, missing: float) -> dict:
    y, cv = (
        knock_out(from_model(seed, 2000, MOVING), missing, seed),
        ExpandingWindowSplitter([1, 12], 1000),
    )
    pit = backtest({"m": TVFIForecaster()}, y, cv, progress=False).pit["m"]
    return {f"h = {h}": pit[h].dropna().between(0.05, 0.95).mean() for h in pit}


def shift_in_d(seed: int) -> dict:
    y = simulate_tvfi(np.full(2000, 0.3), random_state=seed)
    pairs = {
        name: [
            np.mean(kind().fit(v).get_fitted_params()[key]) for v in (y, knock_out(y, 0.1, seed))
        ]
        for name, kind, key in [("FI", FIForecaster, "d"), ("TV-FI", TVFIForecaster, "d_path")]
    }
    return {name: abs(whole - gapped) for name, (whole, gapped) in pairs.items()}


def parameter_coverage(seed: int, kind: type, truth: dict) -> dict:
    table = kind().fit(from_model(seed, 1000, truth)).summary().parameters.rename({"d": "d0"})
    return {name: table["lower"][name] <= v <= table["upper"][name] for name, v in truth.items()}


def coverage() -> None:
    for missing in (0.0, 0.1):
        shares = replicate(forecast_coverage, 100, missing).mean().round(3).to_dict()
        print(f"90% forecast intervals, {missing:.0%} missing, 100 series: {shares}")
    shifts = replicate(shift_in_d, 200).agg(["mean", "max"]).round(4).to_dict()
    print(f"Shift in d with 10% missing, 200 series of n = 2000: {shifts}")
    for kind, count, truth in [
        (FIForecaster, 2000, {"d0": 0.3, "sigma": 2.0}),
        (TVFIForecaster, 500, MOVING),
        (TVFIForecaster, 500, {"d0": 0.3, "alpha": 0.03, "beta": 0.999, "sigma": 2.0}),
        (TVFIForecaster, 500, {"d0": 0.3, "alpha": 0.0, "beta": 1.0, "sigma": 2.0}),
    ]:
        shares = replicate(parameter_coverage, count, kind, truth).mean().round(3).to_dict()
        print(f"95% intervals of {kind.__name__}, {count} series with {truth}: {shares}")


def short_series_covered(seed: int) -> dict:
    y, covered = stationary_fi(seed, 72, 0.4), {}
    for name, model in {"FI": FIForecaster(), "Auto": AutoTVFIForecaster()}.items():
        ends = model.fit(y[:60]).predict_interval([1, 12], coverage=0.9)
        for h, (t, low, high) in zip((1, 12), ends.itertuples(), strict=True):
            covered[f"{name}, h = {h}"] = low <= y[t] <= high
    return covered


def short_coverage() -> None:
    shares = replicate(short_series_covered, 2000).mean().round(3).to_dict()
    print(f"90% forecast intervals, d = 0.4 and n = 60, 2000 series: {shares}")


def miscalibration_found(seed: int, origins: int, sigma: float) -> dict:
    y, model = stationary_fi(seed, 111 + origins, 0.3), FIForecaster(d=0.3, mean=0.0, sigma=sigma)
    cv = ExpandingWindowSplitter([1, 3, 12], 100)
    table = backtest({"m": model}, y, cv, len(y), progress=False).calibration("m")
    return (table.filter(like="p_value").stack().dropna() < 0.05).to_dict()


def calibration_tests() -> None:
    cases = {"size": 1.0, "power, a spread 20% too small": 0.8}
    shares = {
        (name, origins): replicate(miscalibration_found, 2000, origins, sigma).mean()
        for name, sigma in cases.items()
        for origins in (250, 1000)
    }
    print(f"Calibration tests at 5%, by origins, 2000 series:\n{pd.DataFrame(shares).round(3)}")


def spurious_memory_found(seed: int, n: int) -> dict:
    rng = np.random.default_rng([3, seed])
    noise, jumps = rng.normal(size=n), rng.normal(size=n) * (rng.random(n) < 6.1 / n)
    cases = {
        "size, d = 0.2": stationary_fi(seed, n, 0.2),
        "size, d = 0.4": stationary_fi(seed, n, 0.4),
        "size, d = 0.4 and AR 0.4": signal.lfilter([1], [1, -0.4], stationary_fi(seed, n, 0.4)),
        "power, about six level shifts": np.cumsum(jumps) + noise,
        "power, a trend": np.linspace(0, 2, n) + noise,
    }
    return {name: qu_test(y).pvalue < 0.05 for name, y in cases.items()}


def memory_test() -> None:
    shares = {n: replicate(spurious_memory_found, 1000, n).mean() for n in (500, 2000, 5000)}
    print(f"Qu's test at 5%, by length, 1000 series:\n{pd.DataFrame(shares).round(3)}")


def difference_found(seed: int) -> dict:
    differences = {f"d = {d}": stationary_fi(seed, 1000, d) for d in (0.0, 0.1, 0.2, 0.3, 0.4)}
    return {name: diebold_mariano(x, 0 * x).pvalue < 0.05 for name, x in differences.items()}


def dm_test() -> None:
    shares = replicate(difference_found, 2000).mean().round(3).to_dict()
    print(f"Size of Diebold-Mariano at 5%, 1000 loss differences, 2000 series: {shares}")


def rejection(seed: int, d: np.ndarray) -> dict:
    model = TVFIForecaster().fit(simulate_tvfi(d, random_state=seed))
    pvalue = model.constant_d_test(n_bootstrap=39, random_state=10_000 + seed).pvalue
    return {"at 5%": pvalue <= 0.05, "at 10%": pvalue <= 0.10}


def constant_d_test() -> None:
    for name, count, d in [
        ("size, d = 0.3", 400, np.full(1000, 0.3)),
        ("power, linear rise", 100, 0.1 + 0.3 * TIMES / 1000),
        ("power, change of regime", 100, 0.1 + 0.3 * norm.cdf((TIMES - 500) / (3 * np.sqrt(1000)))),
    ]:
        rejected = replicate(rejection, count, d).mean().to_dict()
        print(f"Constant-d test, {name}, {count} series: {rejected}")


def troubled_series(seed: int) -> pd.Series:
    """Draw a series with one or two of the troubles, sometimes at its very end."""
    rng = np.random.default_rng([2, seed])
    n = int(rng.choice([30, 120, 400, 1500]))
    y = simulate_tvfi(np.full(n, rng.uniform(-0.4, 1.1)), random_state=seed).to_numpy(copy=True)
    for trouble in rng.choice(6, size=rng.integers(1, 3)):
        at = n - 1 if rng.random() < 0.25 else int(rng.integers(n // 4, n))
        if trouble == 0:
            y[[at, *rng.integers(n, size=2)]] += rng.choice([-1, 1]) * 10 ** rng.uniform(1, 4)
        elif trouble == 1:
            y[at:] += rng.choice([-1, 1]) * 10 ** rng.uniform(0.5, 3)
        elif trouble == 2:
            y[max(at + 1 - int(rng.integers(5, n // 2)), 0) : at + 1] = 0
        elif trouble == 3:
            y += rng.standard_t(rng.choice([1, 2, 3]), n)
        elif trouble == 4:
            y = np.where(rng.random(n) < rng.uniform(0.3, 0.95), 0, np.abs(y))
        else:
            y = np.exp(2 * (y - y.mean()) / (y.std() or 1))
    return pd.Series(y * 10 ** rng.uniform(-6, 6))


def reach(seed: int) -> dict:
    """Return how far the forecasts stray outside the data's range, in units of that range."""
    y, strays = troubled_series(seed), {}
    options = {"order": (1, 1), "variance": "garch"}
    models = {
        "Auto": AutoTVFIForecaster(),
        "TV-FI": TVFIForecaster(),
        "ARMA, GARCH, t": TVFIForecaster(innovations="t", **options),
        "ARMA, GARCH, empirical": TVFIForecaster(innovations="empirical", **options),
    }
    for name, model in models.items():
        # The last tenth arrives after the estimation, so trouble there takes the model by surprise.
        model.fit(y[: len(y) * 9 // 10]).update(y, update_params=False)
        for h in (12, 100):
            fh = [1, h // 4, h]
            values = np.column_stack([model.predict(fh), model.predict_interval(fh, coverage=0.9)])
            stray = np.max([values - y.max(), y.min() - values]) / (np.ptp(y) or 1)
            strays[f"{name}, to h = {h}"] = np.maximum(stray, 0)
    return strays


def stress() -> None:
    strays = replicate(reach, 400)
    table = strays.quantile([0.5, 0.99, 1.0]).T.assign(finite=np.isfinite(strays).sum())
    print(f"How far means and 90% intervals stray, in ranges of the data:\n{table.round(2)}")


STUDIES = (
    known_risk.variance_parameters,
    known_risk.shortfall_test,
    known_totals.totals,
    known_trends.trends,
    coverage,
    known_laws,
    short_coverage,
    constant_d_test,
    calibration_tests,
    memory_test,
    dm_test,
    stress,
    *known_effects.STUDIES,
    *uncertainty.STUDIES,
)

if __name__ == "__main__":
    studies = {study.__name__: study for study in STUDIES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    warnings.simplefilter("ignore", TVFIWarning)
    for name in parser.parse_args().only:
        studies[name]()
