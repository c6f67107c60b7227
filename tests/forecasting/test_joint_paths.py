"""Paths of several series together, against simulations with a known dependence."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import fi, no_warning, panel
from scipy import stats
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.difference import Differencer
from sktime.transformations.func_transform import FunctionTransformer
from sktime.transformations.hierarchical.aggregate import Aggregator

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster, sample_paths
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.exceptions import ShortSeriesWarning


def pair(correlation, n=600, seed=0):
    matrix = [[1, correlation], [correlation, 1]]
    values = np.random.default_rng(seed).multivariate_normal([20, 30], matrix, n)
    return pd.DataFrame(values, pd.date_range("2020", periods=n), ["a", "b"])


def stacked(**series):
    return pd.concat(series, names=["site", "time"]).to_frame("y")


def shops(n=120, level=10.0):
    rng = np.random.default_rng(0)
    shared = rng.normal(size=n)
    keys = [("north", "a"), ("north", "b"), ("south", "c"), ("south", "d"), ("west", "e")]
    series = {key: pd.Series(level + shared + rng.normal(size=n)).clip(0) for key in keys}
    y = pd.concat(series, names=["region", "shop", "time"]).to_frame("y")
    return Aggregator().fit_transform(y)


@pytest.mark.parametrize(
    "forecaster",
    [TVFIForecaster(), FIForecaster(parameter_uncertainty=True), AutoTVFIForecaster()],
    ids=["TV-FI", "averaged", "Auto"],
)
def test_paths_keep_the_correlation_and_each_distribution(forecaster):
    y = pair(0.7)
    model = forecaster.clone().fit(y)
    paths = model.sample_paths([1, 3], n_paths=4000)
    assert paths.columns.names == ["variable", "path"]
    assert paths.index.equals(model.predict([1, 3]).index)
    np.testing.assert_allclose(paths["a"].corrwith(paths["b"], axis=1), 0.7, atol=0.06)
    alone = forecaster.clone().fit(y["b"]).predict_quantiles([1, 3], alpha=[0.1, 0.9])
    np.testing.assert_allclose(paths["b"].quantile([0.1, 0.9], axis=1).T, alone, atol=0.09)


def test_joint_extremes_stay():
    """Under this t copula the series are uncorrelated, but their extremes come together."""
    rng = np.random.default_rng(0)
    t = rng.normal(size=(1500, 2)) / np.sqrt(rng.chisquare(1, (1500, 1)))
    y = pd.DataFrame(stats.norm.ppf(stats.cauchy.cdf(t)), columns=["a", "b"])
    paths = FIForecaster(d=0).fit(y).sample_paths([1], n_paths=20_000)
    a, b = (np.abs(paths[name].iloc[0]) > 1.645 for name in "ab")
    assert b[a].mean() == pytest.approx(0.59, abs=0.15)  # with a Normal copula it would be 0.1


def test_series_that_start_and_end_apart_are_paired_by_timestamp():
    y = pair(-0.8, n=900)
    late = y["b"][700:-2].mask(np.random.default_rng(1).random(198) < 0.2)
    model = FIForecaster(d=0).fit(stacked(a=y["a"], b=late))
    with no_warning():
        paths = model.sample_paths([1, 2, 3], n_paths=4000)
    shared = y.index[-1] + pd.Timedelta(days=1)
    assert paths.loc["a", shared].corr(paths.loc["b", shared]) == pytest.approx(-0.8, abs=0.07)
    assert abs(paths.loc["a"].iloc[0].corr(paths.loc["b"].iloc[0])) < 0.05


def test_series_that_share_few_dates_are_independent_with_a_warning():
    y = pair(0.9)
    model = FIForecaster(d=0).fit(stacked(a=y["a"][:305], b=y["b"][295:], c=y["a"][295:]))
    fh = ForecastingHorizon(y.index[-1:].shift(1), is_relative=False)
    with pytest.warns(ShortSeriesWarning, match="series 'a' and the others"):
        correlations = model.sample_paths(fh, n_paths=4000).T.corr().to_numpy()
    np.testing.assert_allclose(correlations[1], [0, 1, 0.9], atol=0.05)


def test_the_members_of_a_panel_do_not_move_in_lockstep():
    model = FIForecaster().fit(panel())
    first, second = model.forecasters_.iloc[:2, 0]
    saved = [pickle.loads(pickle.dumps(single)) for single in (first, second)]
    for singles in (
        (first, second),
        saved,
        pickle.loads(pickle.dumps(model)).forecasters_.iloc[:2, 0],
    ):
        one, other = (single.sample_paths([1], n_paths=4000).iloc[0] for single in singles)
        assert abs(one.corr(other)) < 0.05
        pd.testing.assert_series_equal(one, first.sample_paths([1], n_paths=4000).iloc[0])


def test_paths_depend_neither_on_the_back_end_nor_on_the_horizon():
    model = FIForecaster().fit(panel())
    paths = model.sample_paths([1, 2, 3], n_paths=50)
    np.testing.assert_allclose(model.sample_paths([2], n_paths=50), paths[1::3])
    model.set_config(**{"backend:parallel": "threading", "backend:parallel:params": {"n_jobs": 2}})
    pd.testing.assert_frame_equal(model.sample_paths([1, 2, 3], n_paths=50), paths)
    with pytest.raises(ValueError, match="times the series is 600,000,000, above the limit"):
        model.sample_paths(range(1, 2001), n_paths=100_000)


@pytest.mark.parametrize(
    ("forecaster", "level"),
    [(AutoTVFIForecaster(), 0.5), (FIForecaster(lower_bound=0, upper_bound=8), 1.0)],
    ids=["Auto", "FI"],
)
def test_reconciled_paths_add_up_at_every_level_within_the_bounds(forecaster, level):
    paths = forecaster.fit(shops(level=level)).sample_paths([1, 4], n_paths=300, reconcile=True)
    parts = paths[paths.index.get_level_values("shop") != "__total"]
    np.testing.assert_allclose(Aggregator().fit_transform(parts).loc[paths.index], paths, atol=1e-9)
    assert paths.min(axis=None) == 0
    assert paths.max(axis=None) <= (forecaster.upper_bound or np.inf)


def test_reconciling_passes_on_a_season_that_only_the_total_shows():
    rng = np.random.default_rng(0)
    season = 0.3 * np.sin(np.arange(66) * np.pi / 6)
    wide = pd.DataFrame(10 + season[:60, None] + rng.normal(size=(60, 30)))
    wide.index = pd.period_range("2000-01", periods=60, freq="M")
    y = Aggregator().fit_transform(
        wide.rename(columns=str).unstack().rename_axis(["k", "t"]).to_frame("y")
    )
    model = AutoTVFIForecaster().fit(y)
    errors = []
    for reconcile in (False, True):
        paths = model.sample_paths(range(1, 7), reconcile=reconcile).drop("__total")
        errors.append(
            np.abs(paths.mean(axis=1).groupby("t").sum() - 30 * (10 + season[60:])).mean()
        )
    assert errors[1] < 0.7 * errors[0]


def test_what_cannot_be_reconciled_is_refused():
    for y in (panel(), fi()):
        with pytest.raises(ValueError, match="Aggregator"):
            FIForecaster().fit(y).sample_paths([1], reconcile=True)
    with pytest.raises(ValueError, match="same timestamps"):
        FIForecaster().fit(shops().iloc[:-1]).sample_paths([1], reconcile=True)
    with pytest.raises(ValueError, match="within the same bounds"):
        FIForecaster(lower_bound=9, upper_bound=11).fit(shops()).sample_paths([1], reconcile=True)


def test_an_update_fits_a_new_series_or_column_and_leaves_the_others():
    y = panel()
    model = FIForecaster().fit(y.loc[["a", "b"]])
    before = model.predict([1, 2])
    with pytest.raises(ValueError, match=r"series 'c'.*at least 3"):
        model.update(pd.concat([y.loc[["a"]] + 1, y.loc[["c"]].iloc[:2]]))
    pd.testing.assert_frame_equal(model.predict([1, 2]), before)

    whole = FIForecaster().fit(y)
    model = pickle.loads(pickle.dumps(model.update(y.loc[["c"]], update_params=False)))
    pd.testing.assert_frame_equal(model.predict([1, 2]), whole.predict([1, 2]))
    pd.testing.assert_frame_equal(model.sample_paths([1]), whole.sample_paths([1]))

    wide = y["y"].unstack("site")
    model = FIForecaster().fit(wide[["a", "b"]]).update(wide[["c"]])
    pd.testing.assert_frame_equal(model.predict([1]), FIForecaster().fit(wide).predict([1]))


def test_a_new_series_needs_the_regressors_of_the_others():
    y = panel()
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=len(y))}, y.index)
    model = FIForecaster().fit(y.loc[["a", "b"]], X.loc[["a", "b"]])
    with pytest.raises(ValueError, match=r"series 'c'.*lacks the column 'x'"):
        model.update(y.loc[["c"]])
    fitted = model.update(y.loc[["c"]], X).forecasters_.loc["c"].iloc[0].get_fitted_params()
    assert (
        fitted["coef"]["x"]
        == FIForecaster().fit(y.loc["c"], X.loc["c"]).get_fitted_params()["coef"]["x"]
    )


@pytest.mark.parametrize("several", [False, True])
def test_paths_through_a_pipeline_are_those_of_its_forecaster_transformed(several):
    logs = 0.01 * panel()["y"].groupby("site").cumsum().to_frame()
    logs = logs if several else logs.loc["a"]
    changes = Differencer().fit_transform(logs)
    steps = FIForecaster().fit(changes).sample_paths([1, 2, 3], n_paths=8).to_numpy()
    last = logs.to_numpy().reshape(-1, 120)[:, -1, None]
    wanted = np.exp(last + steps.reshape(-1, 3, 8).sum(axis=1))
    unknown = FunctionTransformer(np.log, np.exp, check_inverse=False)
    for transformer in (LogTransformer(), unknown):
        pipeline = (transformer * Differencer() * FIForecaster()).fit(np.exp(logs))
        paths = sample_paths(pipeline, [3], n_paths=8)
        assert paths.index.equals(pipeline.predict([3]).index)
        np.testing.assert_allclose(paths, wanted, rtol=1e-6)
    with pytest.raises(TypeError, match="NaiveForecaster is neither"):
        sample_paths(NaiveForecaster().fit(logs), [1])


def test_a_backtest_sums_through_a_pipeline():
    y = np.exp(fi(120))
    pipeline = LogTransformer() * FIForecaster(d=0, mean=0.0, sigma=1.0, n_paths=8000)
    cv = ExpandingWindowSplitter([5], 113)
    pit = backtest({"m": pipeline}, y, cv, cumulative=True, progress=False).pit["m"][5]
    sums = np.random.default_rng(0).lognormal(size=(100_000, 5)).sum(axis=1)
    wanted = [np.mean(sums <= y[stop : stop + 5].sum()) for stop in (113, 114, 115)]
    np.testing.assert_allclose(pit, wanted, atol=0.02)
