"""The forecasters inside sktime's machinery."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOTH, HELD, fi, panel, quantiles
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.compose import EnsembleForecaster, ForecastingPipeline
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import (
    ForecastingGridSearchCV,
    ForecastingRandomizedSearchCV,
)
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.boxcox import BoxCoxTransformer, LogTransformer
from sktime.transformations.detrend import Deseasonalizer, Detrender

from sktime_tvfi import FIForecaster, TVFIForecaster
from sktime_tvfi.datasets import load_eurusd
from sktime_tvfi.metrics import CRPS

MONTHS = pd.period_range("1990-01", periods=243, freq="M")
POSITIVE = np.exp(
    0.3 * fi(243) + np.arange(243) / 200 + np.sin(np.arange(243) * np.pi / 6)
).set_axis(MONTHS)


def layouts():
    y = panel(123)
    wide = y["y"].unstack("site").rename_axis(columns=None)
    both = pd.concat(
        {"north": y.assign(z=-2 * y["y"]), "south": y.assign(z=y["y"] ** 2)}, names=["region"]
    )
    return {"panel": y, "columns": wide, "hierarchy with columns": both}


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("y", layouts().values(), ids=layouts())
def test_several_series_equal_each_alone(kind, y):
    late = y.index.get_level_values(-1) >= pd.Period("2010-01")
    model, test = kind().fit(y[~late]), y[late]
    forecast = model.predict_proba([1, 2, 3])
    assert forecast.index.equals(test.index)
    assert forecast.index.names == test.index.names
    assert forecast.columns.equals(test.columns)
    assert_allclose(forecast.mean(), model.predict([1, 2, 3]))
    assert_allclose(model.predict_residuals(test), test - forecast.mean())
    assert model.predict_residuals().index.equals(y[~late].index)
    scores = CRPS(multioutput="raw_values").evaluate_by_index(test, forecast)
    for column in y:
        series = y[column].iloc[-123:].set_axis(range(123))
        alone = kind().fit(series[:120]).predict_proba([1, 2, 3])
        assert_allclose(scores[column].iloc[-3:], CRPS().evaluate_by_index(series[120:], alone))
    cv = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=118)
    folds = evaluate(
        kind(), cv, y, strategy="update", scoring=[CRPS(), CRPS(horizon=2)], error_score="raise"
    )
    assert folds["test_CRPS"].iloc[-1] == pytest.approx(scores.mean(axis=None))
    assert folds["test_CRPS_h2"].iloc[-1] == pytest.approx(scores.iloc[1::3].mean(axis=None))


def test_a_panel_of_trading_days():
    days = load_eurusd().loc["2001-03":"2002-01-10"].index
    y, cv = panel(index=days), ExpandingWindowSplitter(fh=[1, 2], initial_window=len(days) - 14)
    options = {"strategy": "update", "scoring": CRPS(), "error_score": "raise"}
    dated = evaluate(FIForecaster(), cv, y, **options)["test_CRPS"]
    assert_allclose(dated, evaluate(FIForecaster(), cv, panel(len(days)), **options)["test_CRPS"])


def test_panel_updates_and_regressors_are_matched_by_name():
    X = panel(125).rename(columns={"y": "x"}) ** 2
    y = panel(120, names=("a", "b", "c")) + 0.1 * X.groupby("site").head(120).to_numpy()
    shuffled = X.loc[["c", "a", "b"]]
    model = FIForecaster().fit(y.groupby("site").head(100), shuffled)
    model.update(y.loc[["c", "a"]], shuffled).update(y.loc[["b"]].head(50), X)
    assert model.cutoff[0] == pd.Period("2009-12")
    for site, size in {"a": 120, "b": 100, "c": 120}.items():
        alone = FIForecaster().fit(y.loc[site].head(size), X.loc[site]).predict([1, 2], X.loc[site])
        assert model.predict([1, 2], shuffled).loc[site].equals(alone)
        assert_allclose(model.predict_proba([1, 2], shuffled).mean().loc[site], alone)
    with pytest.raises(ValueError, match="series 'z': X lacks the column"):
        model.update(y.rename({"a": "z"}), X)
    with pytest.raises(ValueError, match="index levels"):
        model.update(y.loc["a"])
    with pytest.raises(ValueError, match="forecasters_"):
        model.summary()


@pytest.mark.parametrize("kind", BOTH)
def test_a_log_pipeline_is_the_exponential_of_the_inner_forecast(kind):
    piped = (LogTransformer() * kind()).fit(POSITIVE[:200]).update(POSITIVE[200:])
    assert_allclose(quantiles(piped), np.exp(quantiles(kind().fit(np.log(POSITIVE)))))


@pytest.mark.parametrize(
    ("transformer", "most_calls"),
    [
        (LogTransformer(), 4),
        (Detrender(), 4),
        (Deseasonalizer(sp=12, model="multiplicative"), 4),
        (LogTransformer() * Detrender() * Deseasonalizer(sp=12), 4),
        (BoxCoxTransformer(method="fixed", lambda_fixed=0.1), 14),
    ],
    ids=["log", "detrend", "deseasonalize", "all three", "Box-Cox"],
)
@pytest.mark.parametrize("inner", [FIForecaster(), TVFIForecaster(**HELD)], ids=["FI", "TV-FI"])
def test_crps_behind_a_transform_is_right_and_calls_it_seldom(transformer, most_calls, inner):
    forecast = (transformer * inner).fit(POSITIVE[:240]).predict_proba([1, 2, 3])
    nodes, weights = np.polynomial.legendre.leggauss(40)
    levels, y = (nodes + 1) / 2, POSITIVE[240:].to_numpy()[:, None]
    errors = y - forecast.quantile(levels.tolist()).to_numpy()
    expected = np.sum(weights * errors * (levels - (errors < 0)), axis=1)
    calls, transform = [], forecast.transform
    forecast.transform = lambda values: calls.append(1) or transform(values)
    assert_allclose(CRPS().evaluate_by_index(POSITIVE[240:], forecast), expected, rtol=5e-3)
    assert len(calls) <= most_calls


def test_central_england_temperature_in_a_pipeline(data):
    y = pd.read_csv(data / "cet_monthly.csv", index_col=0)["value"]
    y.index = pd.PeriodIndex(y.index.str[:7], freq="M")
    forecast = (Deseasonalizer(sp=12) * TVFIForecaster()).fit(y[:-12]).predict(12)
    assert np.abs(forecast - y[-12:]).mean() < 1.5


@pytest.mark.parametrize("kind", BOTH)
def test_forecasting_pipeline_and_ensemble(kind):
    X = pd.DataFrame({"x": 100 * fi(303, seed=1)})
    y = fi() + 0.05 * X["x"][:300]
    piped = ForecastingPipeline([TabularToSeriesAdaptor(StandardScaler()), kind()]).fit(y, X[:300])
    assert_allclose(
        quantiles(piped, [1, 3], X[300:]), quantiles(kind().fit(y, X), [1, 3], X), atol=1e-6
    )
    members = [("a", kind()), ("b", FIForecaster(d=0.1))]
    expected = np.mean([member.clone().fit(y).predict([1, 2]) for _, member in members], axis=0)
    assert_allclose(EnsembleForecaster(members).fit(y).predict([1, 2]), expected)


@pytest.mark.parametrize("search", [ForecastingGridSearchCV, ForecastingRandomizedSearchCV])
def test_searches_find_the_true_d(search):
    y, cv = fi(500, d=0.45), ExpandingWindowSplitter(fh=[1, 2], initial_window=200, step_length=10)
    options = {"n_iter": 3} if search is ForecastingRandomizedSearchCV else {}
    grid = {"d": [-0.3, 0.45, 1.5]}
    tuned = search(
        FIForecaster(), cv, grid, scoring=CRPS(), backend=None, error_score="raise", **options
    ).fit(y)
    assert tuned.best_params_ == {"d": 0.45}
    assert_array_equal(
        tuned.predict_proba([1]).mean(), FIForecaster(d=0.45).fit(y).predict_proba([1]).mean()
    )
