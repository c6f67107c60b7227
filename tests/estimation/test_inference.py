"""summary() and the test of a constant d."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import twin
from helpers import HELD, MODELS, describe, fi, with_gaps
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from sktime_tvfi import FIForecaster, TVFIForecaster, simulate_tvfi
from sktime_tvfi.exceptions import BoundsWarning


@pytest.mark.parametrize("make", MODELS, ids=describe)
def test_every_gap_in_a_summary_is_explained(make):
    X = pd.DataFrame({"<x>": fi(400, seed=5)})
    model = make().fit(with_gaps(fi(400) + X["<x>"]), X)
    summary, fitted = model.summary(), model.get_fitted_params()
    table = summary.parameters
    assert (table["std_error"].isna() == (table["note"] != "")).all()
    assert table.loc["coef[<x>]", "lower"] < 1 < table.loc["coef[<x>]", "upper"]
    assert table.loc["sigma", "estimate"] == fitted["sigma"]
    free = (table["note"] != "Fixed, not estimated.").sum()
    assert summary.statistics["AIC"] == pytest.approx(2 * free - 2 * fitted["loglik"])
    count = summary.statistics["observations"]
    assert summary.statistics["BIC"] == pytest.approx(free * np.log(count) - 2 * fitted["loglik"])
    for text in (str(summary), summary._repr_html_()):
        assert "nan" not in text.lower()
        assert "Ljung-Box on squares" in text
    assert "<x>" not in summary._repr_html_()
    assert max(map(len, str(summary).splitlines()[2:])) <= 80


def test_diagnostics_match_statsmodels_and_scipy():
    model = FIForecaster().fit(fi(500))
    residuals, found = model.predict_residuals(), model.summary().diagnostics
    expected = [
        acorr_ljungbox(residuals, [20], model_df=1).iloc[0],
        acorr_ljungbox(residuals**2, [20]).iloc[0],
        tuple(stats.jarque_bera(residuals)),
    ]
    assert_allclose(found[["statistic", "p_value"]], expected)


@pytest.mark.parametrize("method", ["conditional", "exact"])
def test_standard_errors_are_the_asymptotic_ones(method):
    errors = (
        FIForecaster(method=method).fit(fi(10_000, sigma=2.0)).summary().parameters["std_error"]
    )
    assert errors["d"] == pytest.approx(np.sqrt(6 / 10_000) / np.pi, rel=0.1)
    assert errors["sigma"] == pytest.approx(2 / np.sqrt(20_000), rel=0.1)


def test_intervals_cover_for_fi():
    truth = pd.Series({"d": 0.25, "sigma": 2.0})
    tables = [
        FIForecaster().fit(fi(1000, 0.25, seed, 2.0)).summary("robust").parameters
        for seed in range(400)
    ]
    covered = [
        (t["lower"][truth.index] < truth) & (truth < t["upper"][truth.index]) for t in tables
    ]
    assert all(0.92 <= share <= 0.97 for share in np.mean(covered, axis=0))


def test_profile_intervals_hold_the_truth_and_are_informative():
    y = twin.simulate(3000, 0, sigma=1.0, **HELD)
    table = TVFIForecaster(mean=0.0).fit(y).summary().parameters
    assert 0.03 < table.loc["alpha", "lower"] < 0.1 < table.loc["alpha", "upper"] < 0.25
    assert 0.9 < table.loc["beta", "lower"] < 0.98 < table.loc["beta", "upper"] < 1
    still = TVFIForecaster().fit(fi(1000)).summary().parameters
    assert (still.loc["alpha", "lower"], still.loc["beta", "upper"]) == (0, 1)


def test_profile_intervals_cover_despite_the_jumps():
    truth = pd.Series({"d0": 0.3, "alpha": 0.03, "beta": 0.999})
    covered = []
    for seed in range(40):
        y = twin.simulate(1000, seed, sigma=1.0, **truth)
        table = TVFIForecaster().fit(y).summary().parameters.loc[truth.index]
        covered.append(truth.between(table["lower"], table["upper"]))
    assert np.mean(covered, axis=0).min() >= 0.9


def test_a_boundary_estimate_says_why_it_has_no_standard_error():
    table = FIForecaster().fit(fi(500, d=1.0)).summary().parameters
    assert "edge of its range" in table.loc["d", "note"]
    assert table.loc["sigma", "std_error"] > 0


def test_the_test_rejects_a_moving_d_and_not_a_constant_one():
    y = simulate_tvfi(np.repeat([-0.1, 0.45], 250), random_state=0)
    model = TVFIForecaster().fit(y)
    result = model.constant_d_test(n_bootstrap=39)
    gain = model.get_fitted_params()["loglik"] - FIForecaster().fit(y).get_fitted_params()["loglik"]
    assert result == pytest.approx((2 * gain, 1 / 40))
    pvalues = [
        TVFIForecaster().fit(with_gaps(fi(200, seed=s))).constant_d_test(9).pvalue for s in range(6)
    ]
    assert np.median(pvalues) > 0.25


def test_a_summary_prints_its_shown_frame_in_place_of_the_parameters():
    whole = FIForecaster().fit(fi()).summary()
    short = replace(whole, shown=pd.DataFrame({"weight": [0.25]}, index=["a member"]))
    for text in (str(short), short._repr_html_()):
        assert "a member" in text
        assert "std_error" not in text
    assert "std_error" in short.parameters


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_advice_on_a_series_that_moves_only_at_its_last_step():
    with pytest.warns(BoundsWarning, match="random walk"):
        TVFIForecaster(d0=0.6, mean=0.0, sigma=1.0).fit(pd.Series([0.0] * 99 + [1.0]))


def test_after_an_update_there_is_still_one_log_likelihood():
    model = FIForecaster().fit(fi(120)[:80])
    estimated = model.get_fitted_params()["loglik"]
    model.update(fi(120)[80:], update_params=False)
    assert model.get_fitted_params()["loglik"] == estimated
    assert model.summary().statistics["log-likelihood"] == estimated
