"""Labels of every kind give the same numbers, and the right future labels."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOTH, HELD, fi, quantiles
from numpy.testing import assert_allclose, assert_array_equal
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter

from sktime_tvfi import FIForecaster, TVFIForecaster
from sktime_tvfi.datasets import load_eurusd
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.metrics import CRPS

N = 70


def dates(start, freq, **options):
    return pd.DatetimeIndex(pd.date_range(start, periods=N, freq=freq, **options), freq=None)


INDEXES = {
    "from 622": pd.Index(np.arange(622, 622 + N)),
    "steps of 5": pd.Index(np.arange(N) * 5 + 1900),
    "range in steps of 5": pd.RangeIndex(-20, 5 * N - 20, 5),
    "daily": dates("2020-02-01", "D"),
    "daily with freq": pd.date_range("2020-02-01", periods=N),
    "business days with freq": pd.bdate_range("2020-02-01", periods=N),
    "mid-month": dates("2000-01-01", "MS") + pd.Timedelta(days=14),
    "month ends": dates("2000-01-31", "ME"),
    "business month ends": dates("2000-01-31", "BME"),
    "semi-monthly": dates("2000-01-01", "SMS"),
    "quarter starts": dates("2000-02-01", "QS-FEB"),
    "years": dates("1900-01-01", "YS"),
    "mid-year": dates("1900-07-01", "YS-JUL") + pd.Timedelta(days=1),
    "Wednesdays": dates("2020-01-01", "W-WED"),
    "four-weekly": dates("2020-01-01", "4W-WED"),
    "quarter hours": dates("2020-01-01", "15min"),
    "hours, clocks back": dates("2021-10-28 13:00", "h", tz="Europe/Berlin"),
    "hours, clocks forward": dates("2021-03-27", "h", tz="Europe/Berlin"),
    "days, clock change ahead": dates("2021-01-27", "D", tz="Europe/Berlin"),
    "days, clock change behind": dates("2021-03-01", "D", tz="Europe/Berlin"),
    "months in a time zone": dates("2001-03-01", "MS", tz="America/New_York"),
    "before 1677": dates("1659-01-01", "MS", unit="s"),
    "days before 1677": dates("1500-01-01", "D", unit="s"),
    "monthly periods": pd.period_range("1659-01", periods=N, freq="M"),
    "two-day periods": pd.period_range("2000-01-01", periods=N, freq="2D"),
    "durations": pd.to_timedelta(np.arange(N) * 30, unit="s"),
}
each_index = pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)


@pytest.mark.parametrize("kind", BOTH)
@each_index
def test_numbers_labels_and_names(kind, index):
    plain, index = fi(N), index.rename("when")
    y = plain.set_axis(index).rename("flow")
    model, reference = kind().fit(y.iloc[:60]), kind().fit(plain[:60])
    for fh, rows in [([1, 2, 7], [60, 61, 66]), ([-4, 0, 3], [55, 59, 62])]:
        # sktime reads durations as relative, never as absolute.
        absolute = [] if index.dtype.kind == "m" else [ForecastingHorizon(index[rows], False)]
        for horizon in (fh, *absolute):
            forecast = model.predict(horizon)
            assert forecast.index.equals(index[rows])
            assert (forecast.name, forecast.index.name) == ("flow", "when")
            assert_array_equal(forecast, reference.predict(fh))
    for row in range(60, 63):
        model.update(y.iloc[[row]])
    assert model.cutoff[0] == index[62]
    assert model.predict_proba([1, 2]).index.equals(index[63:65])
    assert_array_equal(quantiles(model), quantiles(kind().fit(plain[:63])))


@pytest.mark.parametrize("name", [name for name in INDEXES if "business days" not in name])
def test_a_gap_counts_as_missing_values(name):
    index, gap = INDEXES[name], [10, 11, 12, 30, 55]
    plain = fi(N)
    y = plain.set_axis(index).drop(index[gap])
    reference = FIForecaster().fit(plain[:60].mask(plain.index[:60].isin(gap)))
    at_once, in_parts = (
        FIForecaster().fit(y.iloc[:55]),
        FIForecaster().fit(y.iloc[:51]).update(y.iloc[51:55]),
    )
    for model in (at_once, in_parts):
        forecast = model.predict([-4, 1, 2])
        assert forecast.index.equals(index[[55, 60, 61]])
        assert_array_equal(forecast, reference.predict([-4, 1, 2]))


def test_a_declared_business_day_frequency_keeps_its_gaps():
    y = fi(N).set_axis(pd.bdate_range("2020-01-01", periods=N))
    skipped = FIForecaster().fit(y.iloc[:60]).update(y.iloc[62:])
    assert_array_equal(
        quantiles(skipped), quantiles(FIForecaster().fit(y.mask(y.index.isin(y.index[60:62]))))
    )


def test_wobbly_months_and_weeks_are_consecutive():
    wobble = pd.to_timedelta((np.arange(N) % 4 == 2) * 24, unit="h")
    for name in ("mid-month", "Wednesdays"):
        model = FIForecaster().fit(fi(60).set_axis((INDEXES[name] + wobble)[:60]))
        assert model.predict([1, 2]).index.equals(INDEXES[name][60:62])
        assert_array_equal(quantiles(model), quantiles(FIForecaster().fit(fi(60))))


@pytest.mark.parametrize("kind", BOTH)
def test_trading_days_are_consecutive(kind):
    y = load_eurusd().loc[:"2002-12-20"]  # a Friday
    model, numbered = kind().fit(y), kind().fit(y.reset_index(drop=True))
    assert model.predict([1, 2]).index.strftime("%F").tolist() == ["2002-12-23", "2002-12-24"]
    assert_array_equal(quantiles(model), quantiles(numbered))
    assert model.predict_residuals().index.equals(y.index)
    later = load_eurusd().loc[:"2003-01-10"]
    for row in range(len(y), len(later)):
        model.update(later.iloc[[row]], update_params=False)
    assert_array_equal(
        quantiles(model),
        quantiles(numbered.update(later.reset_index(drop=True), update_params=False)),
    )


def test_a_long_closure_is_a_gap_and_other_working_weeks_are_known():
    days = pd.DatetimeIndex(
        pd.bdate_range("2020-01-05", periods=200, freq="C", weekmask="Sun Mon Tue Wed Thu"),
        freq=None,
    )
    absent = np.isin(np.arange(200), np.arange(50, 80))
    model = FIForecaster().fit(fi(200).set_axis(days)[~absent])
    assert_array_equal(quantiles(model), quantiles(FIForecaster().fit(fi(200).mask(absent))))
    assert model.predict([1]).index.day_name().tolist() == ["Sunday"]


@pytest.mark.parametrize("with_x", [False, True])
@pytest.mark.parametrize("start", ["2001-01-03", "2001-08-01"], ids=["holidays seen", "none yet"])
def test_evaluate_and_backtest_across_holidays(start, with_x):
    y = 1000 * load_eurusd().loc[start:"2002-01-20"]
    X = pd.DataFrame({"x": fi(len(y), seed=4).to_numpy()}, y.index) if with_x else None
    cv = ExpandingWindowSplitter(fh=[1, 2, 6], initial_window=len(y) - 30)
    model = TVFIForecaster(refit_every=10, **HELD)
    folds = evaluate(model, cv, y, X, "update", [CRPS(), CRPS(horizon=6)], error_score="raise")
    scores = backtest({"m": model}, y, cv, refit_every=10, X=X, progress=False).scores["m"]
    assert scores.index.equals(y.index[-31:-6])
    assert_allclose(folds["test_CRPS"], scores.mean(axis=1), rtol=1e-9)
    assert_allclose(folds["test_CRPS_h6"], scores[6], rtol=1e-9)


@pytest.mark.parametrize("kind", BOTH)
def test_arrays_and_frames(kind):
    y = fi(N)
    expected = kind().fit(y).predict([1, 2]).to_numpy()
    frame = kind().fit(y.to_frame("flow")).predict([1, 2])
    assert frame.columns.tolist() == ["flow"]
    assert_array_equal(frame["flow"], expected)
    array = y.to_numpy()
    for rest in (array[60:], array):
        forecast = kind().fit(array[:60]).update(rest).predict([1, 2])
        assert isinstance(forecast, np.ndarray)
        assert_array_equal(forecast.ravel(), expected)


def test_arrays_of_regressors():
    X = pd.DataFrame({"x": fi(N, seed=1)})
    y = fi(N) + 5 * X["x"]
    labelled = FIForecaster().fit(y[:65], X[:65])
    bare = (
        FIForecaster()
        .fit(y.to_numpy()[:60], X.to_numpy()[:60])
        .update(y.to_numpy()[60:65], X.to_numpy()[60:65])
    )
    for rows in ([65, 67], [65, 66, 67]):
        assert_allclose(
            bare.predict([1, 3], X.to_numpy()[rows]).ravel(), labelled.predict([1, 3], X)
        )
        assert_allclose(quantiles(bare, [1, 3], X.to_numpy()[rows]), quantiles(labelled, [1, 3], X))


def test_a_short_history_does_not_fix_the_calendar():
    y = fi(N).set_axis(
        pd.DatetimeIndex(
            pd.date_range("2021-03-01", periods=N, freq="24h", tz="Europe/Berlin"), freq=None
        )
    )
    model = FIForecaster().fit(y.iloc[:10]).update(y.iloc[10:])
    assert_array_equal(quantiles(model), quantiles(FIForecaster().fit(fi(N))))


def test_labels_off_the_grid_are_refused():
    model = FIForecaster().fit(fi(N).set_axis(INDEXES["steps of 5"]))
    with pytest.raises(ValueError, match="row at 2247 of y does not fit"):
        model.update(pd.Series([1.0], [2247]))
    with pytest.raises(ValueError, match="fh holds 2247"):
        model.predict(ForecastingHorizon([2247], is_relative=False))
    with pytest.raises(ValueError, match="before the start of y"):
        model.predict([-N])
    with pytest.raises(ValueError, match="dtype datetime64"):
        model.update(fi(N).set_axis(INDEXES["daily"]))
    events = pd.Timestamp("2020") + pd.to_timedelta(
        np.random.default_rng(0).random(N).cumsum(), unit="D"
    )
    with pytest.raises(ValueError, match=r"no regular spacing.*reset_index"):
        model.fit(fi(N).set_axis(events))
