"""Simulated effects: the coverage of intervals, and how often Auto finds false holidays."""

import numpy as np
import pandas as pd
from scipy import signal, stats
from simulation import replicate, stationary_fi

from sktime_tvfi import AutoTVFIForecaster, FIForecaster

HORIZON = 12
SERIES = 200
WEEK = np.array([5, 8, 8, 6, 3, -12, -18])


def with_effects(case: str, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Return X on dates, and the mean of y that it gives, up to the horizon."""
    n = HORIZON + {"a line, 60 values": 60, "holidays": 1450}.get(case, 600)
    dates = pd.date_range("2019-01-01", periods=n)
    x = signal.lfilter([0.8], [1, -0.6], rng.normal(size=n))
    columns = {"x": x}
    mean = 3 * x
    if case == "late and fading":
        columns = {"rain": rng.exponential(5, n) * (rng.random(n) < 0.25)}
        mean = signal.lfilter([0, 0, 1], [1, -0.8], columns["rain"])
    elif case == "bent":
        mean = 3 * np.abs(x)
    elif case == "by weekday":
        mean = 3 * x * (dates.day_of_week < 5)
    elif case == "useless columns":
        columns |= {f"walk {i}": rng.normal(size=n).cumsum() for i in range(4)}
    elif case == "a scenario far out":
        x[-HORIZON:] = 15
        mean = 3 * x
    elif case == "columns that part":
        columns["twin"] = x + 0.02 * rng.normal(size=n)
        columns["twin"][-HORIZON:] += 2
        share = rng.normal(0.5, 0.7)
        mean = 3 * (share * x + (1 - share) * columns["twin"])
    elif case == "a dummy seen once":
        columns = {"event": 1.0 * np.isin(np.arange(n), [300, n - HORIZON, n - 1])}
        mean = 8 * columns["event"]
    elif case.startswith("past only"):
        mean = 3 * (x if "FI" in case else np.roll(x, 2))
    elif case == "holidays":
        columns = {}
        mean = WEEK[dates.day_of_week] - 20 * dates.strftime("%m-%d").isin(
            ["12-21", "01-01", "12-25"]
        )
    return pd.DataFrame(columns, dates), 50 + np.asarray(mean)


CASES = (
    "a line, 60 values",
    "late and fading",
    "bent",
    "by weekday",
    "useless columns",
    "a scenario far out",
    "columns that part",
    "a dummy seen once",
    "past only",
    "past only, FI",
    "holidays",
)


def covered(seed: int, case: str) -> dict:
    """Return the true probability of each 90% interval, given the effects and AR(1) errors."""
    rng = np.random.default_rng([8, seed])
    X, mean = with_effects(case, rng)
    ar = 0.0 if "FI" in case else 0.5
    errors = signal.lfilter([1], [1, -ar], rng.normal(size=len(X) - HORIZON))
    y = pd.Series(mean[:-HORIZON] + errors, X.index[:-HORIZON])
    kind = FIForecaster if "FI" in case else AutoTVFIForecaster
    model = kind(past_only=case.startswith("past only"))
    regressors = X if X.shape[1] else None
    steps = np.array([1, HORIZON])
    ends = model.fit(y, regressors).predict_interval(steps, regressors, coverage=0.9).to_numpy()
    true_means = mean[steps - 1 - HORIZON] + ar**steps * errors[-1]
    true_sds = np.sqrt((1 - ar ** (2 * steps)) / (1 - ar**2))
    shares = np.diff(stats.norm.cdf(ends, true_means[:, None], true_sds[:, None]))
    return {f"h = {step}": share for step, share in zip(steps, shares[:, 0], strict=True)}


def effect_coverage() -> None:
    rows = {case: replicate(covered, SERIES, case).mean() for case in CASES}
    print(
        f"Coverage of 90% intervals in %, {SERIES} series:\n{100 * pd.DataFrame(rows).T.round(3)}"
    )


def holidays_found(seed: int) -> dict:
    """Look for holidays in series of one to ten years that have none."""
    rng = np.random.default_rng([9, seed])
    n = int(rng.choice([400, 800, 1500, 3650]))
    dates = pd.date_range("2010-01-01", periods=n) + pd.Timedelta(days=int(rng.integers(365)))
    year = np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    noise = rng.normal(size=n)
    cases = {
        "white noise": noise,
        "long memory and a week": 100 + WEEK[dates.day_of_week] + 3 * stationary_fi(seed, n, 0.4),
        "a random walk": noise.cumsum(),
        "heavy tails": rng.standard_t(2.5, n),
        "a year, in the mean and the spread": 10 * year + (2 + year) * noise,
        "dips at random": 100 + noise - 30 * (rng.random(n) < 0.03),
    }
    found = {}
    for name, values in cases.items():
        model = AutoTVFIForecaster().fit(pd.Series(np.asarray(values), dates))
        found[name] = len(model.get_fitted_params()["holidays"]) > 0
    return found


def false_holidays() -> None:
    shares = replicate(holidays_found, SERIES).mean()
    print(f"Series with a false holiday in %, of {SERIES}:\n{(100 * shares).round(1).to_string()}")


def calendar_found(seed: int, freq: str) -> dict:
    """Look for the calendar's effects in weeks, months or quarters that have none."""
    rng = np.random.default_rng([11, seed])
    in_year = {"W": 52, "MS": 12, "QS": 4}[freq]
    n = in_year * int(rng.choice([3, 4, 5, 8, 12, 25]))
    dates = pd.date_range(f"{rng.integers(1980, 2000)}-01-01", periods=n, freq=freq)
    phases = dates.day_of_year.to_numpy() / 365.25
    year = np.sin(2 * np.pi * (phases + rng.random()))
    noise = rng.normal(size=n)
    cases = {
        "white noise": noise,
        "long memory": stationary_fi(seed, n, 0.4),
        "a random walk": noise.cumsum(),
        "heavy tails": rng.standard_t(2.5, n),
        "a smooth year, in the mean and the spread": 20 * year + (2 + 1.5 * year) * noise,
        "a hump in each year": 20 * np.exp(-(((phases - 0.3) / 0.06) ** 2)) + noise,
        "a jagged year": 5 * np.resize(rng.normal(size=in_year), n) + noise,
        "a year that grows": np.exp(0.1 * np.arange(n) / in_year + 0.3 * year + 0.03 * noise),
    }
    found = {}
    for name, values in cases.items():
        summary = AutoTVFIForecaster().fit(pd.Series(100 + np.asarray(values), dates)).summary()
        has_lengths = any(key.endswith("'s length") for key in summary.statistics)
        found[name] = has_lengths or len(summary.holidays) > 0
    return found


def false_calendars() -> None:
    count = 300
    shares = {freq: replicate(calendar_found, count, freq).mean() for freq in ("W", "MS", "QS")}
    print(f"Series with a false calendar in %, of {count}:\n{100 * pd.DataFrame(shares).round(3)}")


def early_year_found(seed: int) -> dict:
    """Look for the year in 15 to 23 months of days."""
    rng = np.random.default_rng([10, seed])
    dates = pd.date_range("2010-01-01", periods=int(rng.integers(460, 720)))
    long_memory = stationary_fi(seed, len(dates), 0.4).to_numpy()
    lull = np.exp(-(((dates.day_of_year.to_numpy() - 100) / 25) ** 2))
    cases = {
        "none: long memory": long_memory,
        "none: a random walk": rng.normal(size=len(dates)).cumsum(),
        "a lull in each spring": long_memory - 12 * lull,
    }
    found = {}
    for name, values in cases.items():
        ranking = AutoTVFIForecaster().fit(pd.Series(values, dates)).get_fitted_params()["ranking"]
        found[name] = any(365.24 in periods for periods in ranking["sp"])
    return found


def early_year() -> None:
    shares = replicate(early_year_found, SERIES).mean()
    print(f"Series given a year in %, of {SERIES}:\n{(100 * shares).round(1).to_string()}")


STUDIES = (effect_coverage, false_holidays, false_calendars, early_year)
