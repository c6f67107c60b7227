"""Local Whittle, Qu's test, and the tests on a backtest's result, where the truth is known."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import fi, panel, seeds, with_gaps
from numpy.testing import assert_allclose
from scipy import signal, special, stats

from sktime_tvfi.diagnostics import local_whittle, qu_test
from sktime_tvfi.evaluation import BacktestResult
from sktime_tvfi.exceptions import TVFIWarning


@pytest.mark.parametrize(("d", "exact"), [(-0.2, False), (0.3, False), (0.3, True), (0.9, True)])
def test_local_whittle_finds_d_with_an_honest_error(d, exact, any_seed):
    found = np.array(
        [local_whittle(fi(1000, d, seed), exact=exact) for seed in seeds(any_seed, 60)]
    )
    assert found[:, 0].mean() == pytest.approx(d, abs=0.03)
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=0.3)


@pytest.mark.parametrize("function", [local_whittle, qu_test])
def test_the_series_that_forecasters_take(function):
    y = fi(2000)
    dated = y.set_axis(pd.date_range("2000", periods=2000))
    for same in (1e-9 * y + 1e-6, y.to_numpy(), y.tolist(), dated.to_frame()):
        assert_allclose(function(same), function(y), rtol=1e-4)
    assert function(with_gaps(dated).dropna()) == function(with_gaps(y))
    assert function(with_gaps(y))[0] == pytest.approx(function(y)[0], rel=0.3)
    for bad, message in [(panel(), "one series"), (y[:5], "at least 16"), (0 * y, "must vary")]:
        with pytest.raises(ValueError, match=message):
            function(bad)
    with pytest.raises(ValueError, match="m must be at most 1000"):
        function(y, m=1001)


def test_qus_test_keeps_its_size_and_finds_level_shifts(any_seed):
    assert (
        np.mean([qu_test(fi(2000, 0.4, seed)).pvalue < 0.05 for seed in seeds(any_seed, 200)])
        < 0.09
    )
    shifted = [
        np.repeat([0.0, 1, 0, -1], 500) + fi(2000, 0.0, seed) for seed in seeds(any_seed, 30)
    ]
    assert np.mean([qu_test(y).pvalue < 0.05 for y in shifted]) > 0.9


@pytest.mark.parametrize("d", [0.6, 1.2, 1.4, 1.9])
def test_exact_local_whittle_holds_past_d_of_one_at_any_level(d, any_seed):
    found = [local_whittle(500 + fi(1000, d, seed), exact=True).d for seed in seeds(any_seed, 15)]
    assert np.mean(found) == pytest.approx(d, abs=0.05)


@pytest.mark.parametrize("gaps", ["scattered", "one long"])
def test_many_gaps_do_not_pass_for_memory(gaps, any_seed):
    rejected = []
    estimates = []
    for seed in seeds(any_seed, 60):
        y = fi(1000, 0.0, seed)
        y = with_gaps(y, 0.4, seed + 100) if gaps == "scattered" else y.drop(range(300, 600))
        rejected.append(qu_test(y).pvalue < 0.05)
        estimates.append(local_whittle(y).d)
    assert np.mean(rejected) < 0.1
    assert np.mean(estimates) == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("function", [local_whittle, qu_test])
def test_a_series_that_is_mostly_missing_is_warned_of(function):
    y = with_gaps(fi(1000), 0.7)
    with pytest.warns(TVFIWarning, match="of y is missing"):
        found = function(y, m=400)
    assert found == function(y.dropna().to_numpy(), m=y.count() // 2)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyelw", None)
    monkeypatch.setitem(sys.modules, "arch.bootstrap", None)
    for call in (lambda: local_whittle(fi()), lambda: with_losses(a=fi()).confidence_set(1)):
        with pytest.raises(ModuleNotFoundError, match="diagnostics extra"):
            call()


def with_pit(seed, n=600, sd=1.0, horizons=(1, 12)):
    """Return the result of forecasts of a random walk, whose errors overlap."""
    shocks = np.random.default_rng(seed).standard_normal(n + 12)
    errors = {h: signal.lfilter(np.ones(h), 1, shocks)[12:] / np.sqrt(h) for h in horizons}
    pit = pd.DataFrame(errors).apply(lambda z: special.ndtr(z / sd))
    return BacktestResult({"m": pit}, {"m": pit}, {})


def test_calibration_keeps_its_size_despite_overlap_and_has_power(any_seed):
    tables = pd.concat([with_pit(seed).calibration("m") for seed in seeds(any_seed, 300)])
    rejected = (tables.filter(like="p_value") < 0.05).groupby("horizon").mean()
    assert rejected.loc[1].between(0.015, 0.09).all()
    assert 0.015 < rejected.loc[12, "uniformity_p_value"] < 0.1
    assert_allclose(tables["coverage"].groupby("horizon").mean(), 0.9, atol=0.01)
    assert tables.loc[12, "kupiec_p_value"].isna().all()
    assert (with_pit(any_seed, 3000, sd=0.7).calibration("m")["uniformity_p_value"] < 0.01).all()


def test_kupiec_and_christoffersen_are_the_g_tests_of_their_tables():
    pit = pd.DataFrame({1: special.ndtr(fi(800, 0.3))})
    row = BacktestResult({"m": pit}, {"m": pit}, {}).calibration("m", quantile=0.1).loc[1]
    hits = (pit[1] <= 0.1).to_numpy()
    rate = stats.power_divergence(np.bincount(hits), [720, 80], lambda_="log-likelihood")
    table = pd.crosstab(hits[:-1], hits[1:])
    clustering = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert (row["hit_rate"], row["kupiec_p_value"]) == pytest.approx((hits.mean(), rate.pvalue))
    expected = stats.chi2.sf(rate.statistic + clustering.statistic, 2)
    assert row["christoffersen_p_value"] == pytest.approx(expected)


def test_copies_of_a_series_in_a_panel_are_no_new_evidence_of_the_pits_shape():
    one = with_pit(1)
    pit = pd.concat(dict.fromkeys("abcde", one.pit["m"]))
    pooled = BacktestResult({"m": pit}, {"m": pit}, {}).calibration("m")
    assert_allclose(
        pooled["uniformity_p_value"], one.calibration("m")["uniformity_p_value"], atol=0.1
    )
    with pytest.raises(ValueError, match="CRPS"):
        BacktestResult({"m": pit}, {}, {}).calibration("m")


def with_losses(**losses):
    return BacktestResult({name: pd.DataFrame({1: loss}) for name, loss in losses.items()}, {}, {})


def test_the_confidence_set_keeps_the_equally_good_and_drops_the_worse():
    a, b, c = (5 + fi(500, 0.0, seed) for seed in range(3))
    result = with_losses(a=a, worse=c + 0.5, b=b - b.mean() + a.mean() + 0.02, twin=a)
    table = pickle.loads(pickle.dumps(result)).confidence_set(1)
    assert table["included"].to_dict() == {"a": True, "worse": False, "b": True, "twin": True}
    # Between two forecasters, the set's p-value is that of a two-sided test of equal means.
    z = 0.02 / ((a - b).std() / np.sqrt(500))
    assert table.loc["b", "p_value"] == pytest.approx(2 * stats.norm.sf(z), abs=0.08)
    assert with_losses(a=a).confidence_set(1)["included"].all()
    with pytest.raises(KeyError, match="horizon=2"):
        result.confidence_set(2)
