"""Regressors whose future is not known, and X in the forms that users hold it."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import describe, fi, no_warning, quantiles
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.exponent import ExponentTransformer

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.exceptions import RegressorWarning

N = 500
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "x": signal.lfilter([1], [1, -0.7], RNG.normal(size=N + 20)),
        "offer": 1.0 * RNG.integers(2, size=N + 20),
    }
)
Y = 3 * X["x"] + 10 * X["offer"] + 0.5 * RNG.normal(size=N + 20)
KINDS = [FIForecaster, TVFIForecaster, AutoTVFIForecaster]
every_kind = pytest.mark.parametrize("kind", KINDS)
with_averaging = pytest.mark.parametrize(
    "kind", [*KINDS, partial(FIForecaster, parameter_uncertainty=True)], ids=describe
)


@with_averaging
def test_a_column_is_continued_and_its_error_is_in_the_intervals_and_paths(kind):
    model = kind(past_only=["x"]).fit(Y[:N], X)
    model = pickle.loads(pickle.dumps(model))
    offers = X[["offer"]]
    steps = np.arange(1, 6)
    means = 3 * X["x"][N - 1] * 0.7**steps + 10 * X["offer"][N : N + 5]
    variances = 0.25 + 9 * np.cumsum(0.49 ** (steps - 1))
    assert_allclose(model.predict(5, offers), means, atol=1)
    assert_allclose(np.ravel(model.predict_var(5, offers)), variances, rtol=0.25)
    sums = model.sample_paths(5, offers, n_paths=4000).sum()
    assert sums.var() == pytest.approx(
        1.25 + 9 * np.sum(np.cumsum(0.7 ** (steps - 1)) ** 2), rel=0.25
    )
    assert model.predict_residuals().std() == pytest.approx(np.sqrt(variances[0]), rel=0.1)


@every_kind
def test_its_future_is_never_read(kind):
    model = kind(past_only=["x"]).fit(Y[:N], X)
    expected = quantiles(model, X=X[["offer"]])
    for given in (X, X.assign(x=np.inf), X[N : N + 7].to_numpy(), X[["offer"]].to_numpy()):
        assert_array_equal(quantiles(model, X=given), expected)
    pipeline = (ExponentTransformer(1.0, offset=0) * kind(past_only=["x"])).fit(Y[:N], X[:N])
    assert_allclose(pipeline.predict(3, X[N:]), model.predict(3, X))

    cv = ExpandingWindowSplitter([1], N + 12)
    options = {"X": X, "scoring": MeanAbsoluteError()}
    folds = evaluate(model, cv, Y, strategy="no-update_params", **options)
    scores = backtest({"m": model}, Y, cv, **options).scores["m"][1]
    assert_allclose(scores, folds["test_MeanAbsoluteError"])
    assert scores.mean() > 1.2  # with x known, it would be 0.4


def test_a_leading_column_tells_of_the_next_steps():
    y = 2 * X["x"].shift(2) + 0.1 * fi(N + 20, 0.0, seed=5)
    model = AutoTVFIForecaster(past_only=True).fit(y[:N], X)
    assert_allclose(model.predict([1, 2]), y[N : N + 2], atol=0.4)
    assert_allclose(np.ravel(model.predict_var([2, 3])), [0.01, 4.01], rtol=0.4)


def test_a_column_keeps_its_season_and_its_drift():
    times = np.arange(N + 20)
    hours = pd.date_range("2020", periods=N + 20, freq="h")
    columns = pd.DataFrame({"sun": 5 * np.sin(times * np.pi / 12), "stock": 1.0 * times}, hours)
    noisy = columns + 0.1 * np.column_stack([X["x"], X["x"][::-1].cumsum()])
    model = FIForecaster(past_only=True).fit(noisy.sum(axis=1)[:N], noisy)
    assert_allclose(model.predict([6, 20]), noisy.sum(axis=1).iloc[[N + 5, N + 19]], atol=3)


@every_kind
def test_a_missing_future_and_a_wrong_name_are_refused(kind):
    for given in (None, X[["offer"]]):
        with pytest.raises(ValueError, match=r"column 'x'.*past_only"):
            kind().fit(Y[:N], X).predict([1], given)
    with pytest.raises(ValueError, match="past_only names the column 'z'"):
        kind(past_only=["z"]).fit(Y, X)
    with pytest.raises(TypeError, match="past_only must be"):
        kind(past_only=3).fit(Y, X)


@every_kind
@pytest.mark.parametrize("dtype", ["category", "object", "string"])
def test_categories_are_matched_by_value(kind, dtype):
    sky = pd.DataFrame({"sky": np.random.default_rng(1).choice(["cloud", "rain", "sun"], 203)})
    sky.loc[200:, "sky"] = ["sun", "rain", "sun"]
    y = sky["sky"].map({"cloud": 0, "rain": -4, "sun": 6})[:200] + 0.1 * fi(200)
    model = pickle.loads(pickle.dumps(kind().fit(y, sky[:200].astype(dtype))))
    assert_allclose(model.predict(3, sky[200:].astype(dtype)), [6, -4, 6], atol=0.3)
    with pytest.raises(ValueError, match=r"X\['sky'\] holds the new category 'snow' at 200"):
        model.predict([1], sky[200:].assign(sky="snow"))
    cv = ExpandingWindowSplitter([1], 195)
    assert backtest({"m": kind()}, y, cv, X=sky.astype(dtype)).scores["m"][1].max() < 0.4
    assert kind(past_only=["sky"]).fit(y, sky).predict_var([1]).iloc[0, 0] > 10


@every_kind
def test_an_array_with_past_rows_is_read_from_the_cutoff(kind):
    rows = X.to_numpy()
    model = kind().fit(Y[:N].to_numpy(), rows[:N])
    expected = model.predict([1, 3], rows[N : N + 3])
    for given in (rows, rows[: N + 3], rows[N - 10 : N + 3], rows[N:], rows[[N, N + 2]]):
        assert_allclose(model.predict([1, 3], given), expected, atol=1e-9)
    with pytest.raises(ValueError, match=r"X has no index.*not those seen"):
        model.predict([1, 3], 2 * rows[: N + 3])


@with_averaging
def test_another_x_in_sample_is_used(kind):
    model = kind().fit(Y, X)
    changes = model.predict([-5, 0], X.assign(x=X["x"] + 1)) - model.predict([-5, 0])
    assert_allclose(changes, 3, rtol=0.05)


def test_too_many_columns_for_the_observations():
    many = pd.DataFrame(np.random.default_rng(1).normal(size=(21, 30)))
    y = fi(20, 0.0)
    for columns in (17, 30):
        with pytest.raises(ValueError, match=r"X has \d+ columns.*only 20 observations"):
            FIForecaster(d=0.0).fit(y, many.iloc[:, :columns])
    with pytest.warns(RegressorWarning, match="too narrow"):
        FIForecaster(d=0.0).fit(y, many.iloc[:, :10])
    with no_warning():
        FIForecaster(d=0.0, parameter_uncertainty=True).fit(y, many.iloc[:, :10])
    assert np.ptp(AutoTVFIForecaster().fit(y, many).predict_interval([1], many).to_numpy()) > 2.5


@pytest.mark.parametrize(("first", "last"), [(50, 107), (97, 120), (0, 120), (100, 120)])
def test_an_array_may_start_anywhere_before_the_cutoff_and_run_on(first, last):
    X = np.random.default_rng(0).normal(size=(120, 2))
    model = FIForecaster().fit(fi(100).to_numpy() + 5 * X[:100, 0], X[:100])
    assert_array_equal(model.predict([1, 2], X[first:last]), model.predict([1, 2], X[100:102]))
