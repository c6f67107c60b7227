"""What the files in saved/ were fitted on, and what is recorded of their forecasts.

`python tests/saved_cases.py FOLDER PREFIX` saves every case with the installed release, and
`python tests/saved_cases.py FOLDER PREFIX --check` opens them again. A case never changes.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from sktime.base import load
from sktime.forecasting.base import ForecastingHorizon

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.datasets import load_eurusd

EURO = 1000 * load_eurusd()
HELD_BACK = 10


class Case(NamedTuple):
    model: Any
    y: Any
    X: Any = None
    fh: Any = None  # given in fit


def on(index, first=0):
    return pd.Series(EURO.to_numpy()[first : first + len(index)], index, name="y")


def cases():
    months = pd.period_range("1990-01", periods=240, freq="M", name="month")
    hours = pd.date_range("2024-03-22", periods=215, freq="h", tz="Europe/Berlin")
    days = pd.bdate_range("2024-01-01", periods=18)
    bars = pd.DatetimeIndex(
        [day + pd.Timedelta(minutes=570 + 30 * k) for day in days for k in range(13)]
    )
    dates, weekdays = pd.date_range("2020", "2023"), pd.bdate_range("2020", "2021")
    sites = pd.concat({"b": on(months), "a": on(months, 300)}, names=["site"]).to_frame()
    X = pd.DataFrame({"x": EURO.to_numpy()[1000:1300]}, EURO.index[:300])
    season = np.exp(0.1 * on(months) + np.sin(np.arange(240) * np.pi / 6))
    event = 100 + np.arange(240) / 4 + on(months) / 4 - 60 * np.isin(np.arange(240), [200, 201])
    more_hours = pd.date_range(hours[0], periods=240, freq="h")
    closed = pd.Series(1.0 * more_hours.day.isin([23, 26, 28, 31]), more_hours)
    busy = 40 * (1 - closed[:215]) * np.sin(np.pi * hours.hour.to_numpy() / 24) ** 2
    later = ForecastingHorizon(pd.period_range("2010-02", periods=2, freq="M"), is_relative=False)
    mixed = X.assign(day=np.resize(["a", "b", "c", "b", "b", "a", "c", "c", "a"], 300))
    driven = (
        EURO.iloc[:300] + 2 * X["x"] + 3 * X["x"].shift(1).fillna(0) + 20 * (mixed["day"] == "b")
    )
    days_off = dates.strftime("%m-%d").isin(["12-25", "12-26", "01-01"])
    returns = 100 * load_eurusd(signed=True)
    weeks = pd.date_range("2015-01-04", "2021-12-19", freq="W")
    christmas = (weeks.month == 12) & (weeks.day >= 25)
    return {
        "panel": Case(TVFIForecaster(), sites),
        "columns": Case(FIForecaster(), pd.DataFrame({"u": on(months), "v": on(months, 500)})),
        "periods": Case(FIForecaster(innovations="empirical"), on(months)),
        "time_zone": Case(FIForecaster(order=(1, 0)), on(hours)),
        "trading_days": Case(TVFIForecaster(variance="garch"), EURO.iloc[:262]),
        "intraday": Case(FIForecaster(), on(bars)),
        "regressors": Case(FIForecaster(mean="gls"), EURO.iloc[:280] + X["x"].iloc[:280], X),
        "relative_fh": Case(FIForecaster(), on(months).to_numpy(), fh=[2, 5]),
        "absolute_fh": Case(FIForecaster(), on(months), fh=later),
        "auto_season": Case(AutoTVFIForecaster(), season),
        # From format 2 on.
        "sp": Case(TVFIForecaster(sp=24, lower_bound=0), on(hours) * (1 + hours.hour // 8)),
        "month_days": Case(FIForecaster(), on(dates[dates.day.isin([14, 28])])),
        "strays": Case(FIForecaster(), on(weekdays.union(dates[[4]]))),
        # From format 3 on.
        "averaged": Case(TVFIForecaster(parameter_uncertainty=True, upper_bound=9), on(months)),
        "auto_event": Case(AutoTVFIForecaster(), event),
        "auto_intermittent": Case(AutoTVFIForecaster(upper_bound=15), (on(months) - 6).clip(0)),
        "holidays": Case(FIForecaster(sp=24), on(hours) + busy, closed.to_frame("closed")),
        # From format 4 on.
        "averaged_regressors": Case(FIForecaster(parameter_uncertainty=True), driven[:280], mixed),
        "past_only": Case(TVFIForecaster(past_only=["x"]), driven[:280], mixed),
        "exact_arma": Case(FIForecaster(order=(1, 1), method="exact", mean="gls"), on(months)),
        "auto_effects": Case(AutoTVFIForecaster(past_only=["x"]), driven[:280], mixed),
        "auto_holidays": Case(AutoTVFIForecaster(), (100 + on(dates) - 40 * days_off)[:-8]),
        "auto_dips": Case(AutoTVFIForecaster(), 100 + on(months) - 60 * (np.arange(240) % 57 == 1)),
        "auto_totals": Case(AutoTVFIForecaster(), (900 + on(months)) * months.days_in_month),
        # From format 5 on.
        "returns": Case(
            FIForecaster(
                d=0,
                variance="long_memory",
                innovations="skewt",
                realized="rv",
                variance_regressors=["x"],
            ),
            returns.iloc[:280],
            X.assign(rv=returns.iloc[:300] ** 2 + 0.1),
        ),
        "gaps": Case(TVFIForecaster(order="auto"), on(months).mask(np.arange(240) % 19 > 15)),
        "auto_gaps": Case(AutoTVFIForecaster(), season.mask(np.arange(240) % 19 > 15)),
        "auto_returns": Case(AutoTVFIForecaster(), returns.iloc[1200:2200]),
        "auto_weeks": Case(AutoTVFIForecaster(), 100 + on(weeks) + 40 * christmas),
    }


def split(y):
    if isinstance(y, np.ndarray):
        return y[:-HELD_BACK], y[-HELD_BACK:]
    times = y.index.get_level_values(-1)
    late = times >= times.unique()[-HELD_BACK]
    return y[~late], y[late]


def record(model, case):
    """Forecast, take in the rows held back, and forecast again."""
    fh, records = [1, 2, 7] if case.fh is None else None, []
    for _ in range(2):
        point = model.predict(fh, case.X)
        table = model.predict_quantiles(fh, case.X, alpha=[0.05, 0.5, 0.8])
        labels = [*table.index, *table.columns, model.cutoff[0], type(point).__name__]
        numbers = np.append(point, table).tolist()
        records.append({"labels": list(map(str, labels)), "numbers": numbers})
        model.update(split(case.y)[1], case.X, update_params=False)
    return records


def save(case, path):
    model = case.model.fit(split(case.y)[0], case.X, case.fh)
    model.save(path).close()
    path.with_suffix(".json").write_text(json.dumps(record(model, case)) + "\n")


def check(case, path):
    expected = json.loads(path.with_suffix(".json").read_text())
    for now, then in zip(record(load(path.with_suffix(".zip")), case), expected, strict=True):
        assert now["labels"] == then["labels"], path
        assert_allclose(now["numbers"], then["numbers"], rtol=1e-7, err_msg=str(path))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, prefix, *checking = sys.argv[1:]
    for name, case in cases().items():
        (check if checking else save)(case, Path(folder, f"{prefix}_{name}"))
