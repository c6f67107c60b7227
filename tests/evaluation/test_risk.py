"""Expected shortfall, backtests of sums, breaches and their scores."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import describe, fi, panel, returns, with_gaps
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from skpro.distributions import Normal
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanSquaredError
from sktime.performance_metrics.forecasting.probabilistic import EmpiricalCoverage, PinballLoss
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.datasets import load_eurusd
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.evaluation._breaches import shortfall_p_value, traffic_light
from sktime_tvfi.metrics import CRPS, FZ0, QLIKE
from sktime_tvfi.plotting import plot_breaches

run = partial(backtest, progress=False)
KNOWN = FIForecaster(d=0, mean=0.0, sigma=1.0)
NOISE = fi(1300, 0.0)


class Subclass(FIForecaster):
    """It goes through sktime's interface."""


def test_a_panels_shortfalls_are_laid_out_as_its_quantiles():
    model = FIForecaster().fit(panel().assign(z=lambda frame: -frame["y"]))
    found = model.predict_shortfall([0, 1, 4], alpha=[0.99, 0.025])
    quantiles = model.predict_quantiles([0, 1, 4], alpha=[0.99, 0.025])
    assert_frame_equal(0 * found, 0 * quantiles)
    upper = model.predict([0, 1, 4]) + 2.665214 * model.predict_var([0, 1, 4]) ** 0.5
    assert_allclose(found.xs(0.99, axis=1, level=1), upper, rtol=1e-6)


@pytest.mark.parametrize("alpha", [0, 1, 2.5, [], "low", [0.1, 0.1], np.nan])
def test_a_bad_level_of_shortfall_is_refused(alpha):
    with pytest.raises(ValueError, match="alpha"):
        KNOWN.clone().fit(NOISE).predict_shortfall([1], alpha=alpha)


@pytest.mark.parametrize("innovations", ["normal", "t"])
def test_the_law_of_a_sum_is_that_of_the_model(innovations):
    y = fi(700, 0.3)
    model = FIForecaster(d=0.3, mean=0.0, sigma=1.0, innovations=innovations, n_paths=4096)
    cv = ExpandingWindowSplitter([1, 2, 10], 600, 45)
    tails = run({"m": model}, y, cv, cumulative=True, tail_levels=0.05).tails["m"]
    psi = np.append(1, np.cumprod((np.arange(9) + 0.3) / np.arange(1, 10)))
    for origin, row in tails.iterrows():
        means = model.clone().fit(y[: origin + 1]).predict(range(1, 11)).cumsum().to_numpy()
        for h in (1, 2, 10):
            sd = np.sqrt(np.sum(np.cumsum(psi[:h]) ** 2))
            found = row[h, 0.05]
            assert found["outcome"] == pytest.approx(y[origin + 1 : origin + 1 + h].sum())
            scores = (found[["quantile", "shortfall"]] - means[h - 1]) / sd
            assert_allclose(
                scores, [-1.644854, -2.062713], atol=1e-4 if innovations == "normal" else 0.1
            )


@pytest.mark.parametrize(
    "make",
    [
        partial(TVFIForecaster, variance="long_memory", innovations="skewt"),
        partial(FIForecaster, parameter_uncertainty=True),
        partial(FIForecaster, method="exact"),
        AutoTVFIForecaster,
        Subclass,
    ],
    ids=describe,
)
def test_every_forecaster_scores_sums_of_noise_as_the_true_law_does(make):
    cv = ExpandingWindowSplitter([1, 5], 1000, 15)
    y = with_gaps(NOISE, 0.03)
    result = run({"m": make(), "truth": KNOWN}, y, cv, refit_every=1000, cumulative=True)
    scores = result.scores
    assert_array_equal(scores["m"].isna(), scores["truth"].isna())
    assert scores["m"][5].isna().sum() > scores["m"][1].isna().sum()
    assert_allclose(scores["m"].mean(), scores["truth"].mean(), rtol=0.1)  # on 20 origins


@pytest.mark.parametrize("model", [AutoTVFIForecaster(), FIForecaster(variance="garch")], ids=str)
def test_no_sum_reads_past_its_origin(model):
    cv = ExpandingWindowSplitter([4], 300, 4)
    y = fi(320)
    kept = []
    for later in (y, y.where(y.index < 308, 50.0)):
        tails = run({"m": model}, later, cv, cumulative=True, tail_levels=0.1).tails["m"]
        kept.append(tails[4, 0.1].loc[:307, ["quantile", "shortfall"]])
    assert_frame_equal(*kept)


def test_a_competitor_with_no_paths_is_scored_on_the_mean_or_refused():
    models = {"last": NaiveForecaster(), "walk": FIForecaster(d=1)}
    cv = ExpandingWindowSplitter([1, 3], 100, 20)
    y = fi(200)
    scores = run(models, y, cv, scoring=MeanSquaredError(), cumulative=True).scores
    expected = [(y[t + 1 : t + 4].sum() - 3 * y[t]) ** 2 for t in scores["last"].index]
    assert_allclose(scores["last"][3], expected)
    assert_allclose(scores["walk"], scores["last"])
    with pytest.raises(TypeError, match=r"'last'.*CRPS needs the distribution of a sum"):
        run(models, y, cv, cumulative=True)


def test_any_probabilistic_metric_scores_sums():
    cv = ExpandingWindowSplitter([4], 1000, 10)
    scoring = [EmpiricalCoverage(coverage=0.5), PinballLoss(alpha=0.2)]
    result = run({"m": KNOWN}, NOISE, cv, scoring=scoring, cumulative=True).by_score
    sums = NOISE.rolling(4).sum().shift(-4)[result["PinballLoss"].scores["m"].index]
    assert np.mean(result["EmpiricalCoverage"].scores["m"][4] == (sums.abs() < 1.349)) > 0.9
    errors = sums - 2 * stats.norm.ppf(0.2)
    expected = np.mean(errors * (0.2 - (errors < 0)))
    assert result["PinballLoss"].scores["m"][4].mean() == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("cumulative", [False, True])
def test_qlike_scores_a_pipelines_mean(cumulative):
    y = np.exp(NOISE[:140])
    cv = ExpandingWindowSplitter([2], 100, 10)
    result = run({"m": LogTransformer() * KNOWN}, y, cv, scoring=QLIKE(), cumulative=cumulative)
    scores = result.scores["m"][2]
    ratios = (y.rolling(1 + cumulative).mean().shift(-2) / np.exp(0.5))[scores.index]
    assert_allclose(scores, ratios - np.log(ratios) - 1, atol=1e-5)


def test_kept_tails_are_the_forecasters_own():
    y, X = returns(330)
    model = FIForecaster(variance="long_memory", innovations="skewt", realized="realized")
    model.set_params(variance_regressors=["wind"])
    models = {"batched": model, "stepwise": Subclass(**model.get_params())}
    cv = ExpandingWindowSplitter([1, 3], 300, 13)
    tails = run(models, y, cv, X=X, tail_levels=[0.99, 0.025]).tails
    assert_allclose(tails["stepwise"], tails["batched"], atol=1e-9)
    model.fit(y[:300], X).update(y[:313], X, update_params=False)
    for name, method in (
        ("quantile", model.predict_quantiles),
        ("shortfall", model.predict_shortfall),
    ):
        kept = tails["batched"].loc[312].xs(name, level=-1)
        assert_allclose(kept, np.ravel(method([1, 3], X, alpha=[0.025, 0.99])), rtol=1e-5)


def test_a_realized_measure_is_kept_from_a_forecaster_that_would_read_its_future():
    y, X = returns(400)
    models = {"with": FIForecaster(variance="long_memory", realized="realized")}
    models |= {"plain": FIForecaster(), "past": FIForecaster(past_only=["realized"])}
    cv = ExpandingWindowSplitter([1], 300, 10)
    scores = run(models, y, cv, X=X).scores
    assert_frame_equal(
        scores["plain"], run(models["plain"], y, cv, X=X[["wind"]]).scores["FIForecaster"]
    )
    assert_frame_equal(scores["past"], run(models["past"], y, cv, X=X).scores["FIForecaster"])


def test_the_table_of_breaches_tells_a_right_model_from_a_narrow_one():
    models = {"right": KNOWN, "narrow": FIForecaster(d=0, mean=0.0, sigma=0.6)}
    cv = ExpandingWindowSplitter([1, 5], 100)
    result = run(models, NOISE, cv, cumulative=True, tail_levels=[0.025, 0.975])
    table = result.breaches().sort_index()
    assert set(table.loc["right", "zone"]) == {"green"}
    assert set(table.loc["narrow", "zone"]) == {"red"}
    assert table.loc["narrow", "shortfall_p_value"].max() < 1e-3
    assert table.loc["right", "shortfall_p_value"].min() > 0.01
    sums = NOISE[100:].to_numpy().reshape(-1, 5).sum(axis=1)  # they do not overlap
    row = table.loc["right", 5, 0.975]
    assert (row["forecasts"], row["breaches"]) == (240, np.sum(sums > 1.959964 * np.sqrt(5)))
    ax = plot_breaches(result, "right", alpha=0.025, ax=Figure().subplots())
    assert len(ax.lines[-1].get_xdata()) == table.loc[("right", 1, 0.025), "breaches"]
    assert ax.get_ylabel() == "outcome at horizon 1"


def test_each_series_of_a_panel_has_its_own_breaches():
    result = run({"$m$": FIForecaster()}, panel(), ExpandingWindowSplitter(1, 80), tail_levels=0.1)
    assert result.breaches().index.tolist() == [("$m$", site, 1, 0.1) for site in "abc"]
    with pytest.raises(ValueError, match="several series"):
        plot_breaches(result, "$m$")
    assert (
        plot_breaches(result, "$m$", series="b", ax=Figure().subplots()).get_title("left")
        == r"\$m\$"
    )


def test_breaches_need_tail_levels():
    with pytest.raises(ValueError, match="tail_levels"):
        run(KNOWN, NOISE, ExpandingWindowSplitter(1, 1290)).breaches()


def test_the_zones_are_the_basel_committees():
    zones = [traffic_light(breaches, 250, 0.01) for breaches in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2


@pytest.mark.slow
def test_the_test_of_the_shortfall_has_its_size(any_seed):
    pits = np.random.default_rng(any_seed).random((1000, 250))
    p_values = np.array([shortfall_p_value(pit, 0.025) for pit in pits])
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("alpha", [0.025, 0.975])
def test_fz0_is_the_papers_formula(alpha):
    y = np.array([-5.0, 0.3, 5.0])
    v, e, loss = 2 * -1.959964, 2 * -2.337803, y if alpha < 0.5 else -y
    expected = -(loss <= v).astype(float) * (v - loss) / (0.025 * e) + v / e + np.log(-e) - 1
    found = FZ0(alpha).evaluate_by_index(pd.Series(y), Normal(np.zeros((3, 1)), 2.0))
    assert_allclose(found, expected, rtol=1e-5)


def test_fz0_prefers_the_true_law_and_is_the_same_in_evaluate():
    models = {"right": KNOWN, "wide": FIForecaster(d=0, mean=0.0, sigma=1.6)}
    result = run(models, NOISE, ExpandingWindowSplitter(1, 100), scoring=[FZ0(), CRPS()])
    assert result.compare("right", "wide").loc[1, "p_value"] < 0.01
    folds = evaluate(
        KNOWN, ExpandingWindowSplitter(1, 1297), NOISE, scoring=FZ0(), error_score="raise"
    )
    assert_allclose(folds["test_FZ0"], result.scores["right"][1].iloc[-3:])


def test_fz0_refuses_prices():
    with pytest.raises(ValueError, match="shortfall below 0"):
        FZ0()(pd.Series([100.0]), Normal([[100.0]], 1.0))


def test_signed_returns_are_those_behind_the_absolute_ones():
    signed = load_eurusd(signed=True)
    assert_allclose((signed - signed.mean()).abs(), load_eurusd())
    assert signed.iloc[0] == pytest.approx(np.log(0.9530 / 0.9423))
