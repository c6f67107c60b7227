"""Forecasts of the variance, and what drives them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import garch, no_warning, quantiles, returns
from numpy.testing import assert_allclose, assert_array_equal

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.exceptions import RegressorWarning

REALIZED = {"d": 0, "variance": "long_memory", "realized": "realized"}
Y, X = returns(1500)


def sd(model, fh, X=None):
    """That of a Normal with the same 90% interval."""
    return np.ravel(np.diff(model.predict_interval(fh, X, coverage=0.9))) / 3.29


@pytest.mark.parametrize("d", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("innovations", ["t", "skewt", "normal", "empirical"])
def test_garchs_variance_is_its_closed_form(innovations, d):
    r, _ = garch(2000, 0.02, 0.12, 0.87, df=5)
    y = r.cumsum() if d == 1 else r
    model = FIForecaster(d=d, variance="garch", innovations=innovations).fit(y)
    fitted = model.get_fitted_params()
    found = np.ravel(model.predict_var(range(1, 67)))
    kept = (fitted["garch_alpha"] + fitted["garch_beta"]) ** np.arange(66)
    h = fitted["sigma"] ** 2 + kept * (found[0] - fitted["sigma"] ** 2)
    psi = np.append(1, np.cumprod((np.arange(65) + d) / np.arange(1, 66)))
    assert_allclose(found, np.convolve(psi**2, h)[:66], rtol=1e-8)


def test_heavy_tails_keep_their_variance_along_a_walk():
    y = np.random.default_rng(0).standard_t(3, 2000).cumsum()
    model = FIForecaster(d=1, innovations="t").fit(y)
    sigma = model.get_fitted_params()["sigma"]
    assert_allclose(np.ravel(model.predict_var([1, 30])), sigma**2 * np.array([1, 30]), rtol=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        TVFIForecaster(d0=0.0, alpha=1e-6, beta=1.0, variance="garch", innovations="t"),
        FIForecaster(d=0, variance="garch", innovations="t", lower_bound=-1e9),
    ],
    ids=["moving d", "distant bound"],
)
def test_other_options_keep_garchs_variance(model):
    r, _ = garch(2000, 0.02, 0.12, 0.87, df=5)
    plain = FIForecaster(d=0, variance="garch", innovations="t").fit(r)
    assert_allclose(model.fit(r).predict_var([5, 66]), plain.predict_var([5, 66]), rtol=1e-4)


def test_averaging_over_garchs_parameters_averages_their_closed_forms():
    r, _ = garch(1500, 0.02, 0.12, 0.87, df=5)
    model = FIForecaster(d=0, variance="garch", innovations="t", parameter_uncertainty=True).fit(r)
    expected = []
    for draw in model._fitted.model.models:
        first = (
            draw.trace(np.append(r, 0.0), model._fitted.history.covariates[np.arange(-1, 1500)]).sd[
                -1
            ]
            ** 2
        )
        level = (draw.scale * draw.parameters.sigma) ** 2
        expected.append(level + draw.parameters.variance.persistence**65 * (first - level))
    assert model.predict_var([66]).iloc[0, 0] == pytest.approx(np.mean(expected), rel=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"innovations": "skewt", "realized": "realized"},
        {"innovations": "empirical"},
        {"variance_regressors": ["wind"], "order": (1, 0)},
    ],
    ids=str,
)
def test_the_long_memory_variance_is_that_of_many_paths(options, any_seed):
    given = X[["realized"]] if "realized" in options else X[["wind"]]
    model = FIForecaster(d=0, variance="long_memory", **options).fit(Y[:1400], given)
    paths = model.sample_paths([2, 40], given, n_paths=40_000, random_state=any_seed)
    assert_allclose(paths.var(axis=1), np.ravel(model.predict_var([2, 40], given)), rtol=0.05)


@pytest.mark.parametrize("innovations", ["t", "empirical", "skewt"])
def test_the_variance_does_not_drift_far_ahead(innovations):
    model = FIForecaster(d=0, variance="long_memory", innovations=innovations).fit(Y)
    assert 0.6 < sd(model, [5000])[0] / Y.std() < 1.4
    assert model.standardised_residuals().std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("halt", [slice(700, 760), slice(200, 450), slice(1440, 1500)], ids=str)
@pytest.mark.parametrize("variance", ["garch", "long_memory"])
@pytest.mark.parametrize("prices", [False, True])
def test_a_halt_leaves_the_risk_as_it_was(prices, variance, halt, any_seed):
    r, _ = garch(1500, 0.02, 0.08, 0.9, df=6, seed=1 + any_seed)
    r.iloc[halt] = 0.0
    model = FIForecaster(d=int(prices), variance=variance, innovations="t")
    model.fit(r.cumsum() if prices else r)
    changes = model.sample_paths([99, 100], n_paths=4000)
    far = changes.diff().iloc[1] if prices else changes.iloc[1]
    assert 0.6 < np.diff(np.quantile(far, [0.05, 0.95]))[0] / 3.29 < 1.4
    assert "stood still" in str(model.summary())
    assert model.standardised_residuals().iloc[halt].iloc[4:].isna().all()


@pytest.mark.parametrize("halt", [slice(700, 760), slice(200, 450)], ids=str)
@pytest.mark.parametrize("prices", [False, True])
def test_an_old_halt_leaves_autos_risk_as_it_was(prices, halt):
    r, _ = garch(1500, 0.02, 0.08, 0.9, df=6, seed=1)
    whole = AutoTVFIForecaster().fit(r.cumsum() if prices else r)
    r.iloc[halt] = 0.0
    model = AutoTVFIForecaster().fit(r.cumsum() if prices else r)
    assert_allclose(sd(model, [1, 100]), sd(whole, [1, 100]), rtol=0.15)
    assert "stood still" in str(model.summary())


def test_auto_skips_a_halt_after_the_fit_in_any_steps_and_once_saved():
    model = pickle.loads(pickle.dumps(AutoTVFIForecaster().fit(Y)))
    halt = pd.Series(0.0, range(1500, 1530))
    at_once = AutoTVFIForecaster().fit(Y).update(halt, update_params=False)
    for t in halt.index:
        model.update(halt[[t]], update_params=False).predict([1])
    assert_allclose(quantiles(model), quantiles(at_once), rtol=1e-8)
    assert sd(model, [1])[0] > 0.6 * Y.std()


def test_auto_takes_sales_that_end_and_a_peg_for_no_halts():
    ended = AutoTVFIForecaster().fit(Y + 20)
    ended.update(pd.Series(0.0, range(1500, 1560)), update_params=False)
    assert ended.predict([1]).iloc[0] < 1
    pegged = Y.cumsum()
    pegged.iloc[1200:] = pegged.median()
    assert sd(AutoTVFIForecaster().fit(pegged), [1])[0] < 0.2 * Y.std()


def test_a_price_can_halt_at_its_record_low():
    prices = 100 + Y.cumsum()
    prices.iloc[1440:] = prices.min() - 1
    model = FIForecaster(d=1, variance="garch", innovations="t").fit(prices)
    assert model.summary("robust").statistics["left out, as y stood still"] == "56 values"


def test_a_halt_that_starts_after_the_fit_is_skipped_in_any_steps():
    model = FIForecaster(d=0, variance="garch").fit(Y)
    at_once = model.clone().fit(Y).update(pd.Series(0.0, range(1500, 1560)), update_params=False)
    for t in range(1500, 1560):
        model.update(pd.Series([0.0], [t]), update_params=False).predict([1])
    assert_array_equal(quantiles(model), quantiles(at_once))
    assert sd(model, [1])[0] > 0.7 * Y.std()


def test_a_river_that_runs_dry_has_no_halts():
    flow = (np.sin(np.arange(600) / 20) + 0.8 + 0.05 * Y[:600]).clip(0)
    assert FIForecaster(variance="garch").fit(flow).summary().statistics["observations"] == 600


def test_a_realized_measure_sharpens_the_fit_in_any_units():
    plain = FIForecaster(d=0, variance="long_memory").fit(Y)
    model = FIForecaster(**REALIZED).fit(Y, X[["realized"]])
    assert model.get_fitted_params()["loglik"] > plain.get_fitted_params()["loglik"] + 10
    assert "coef" not in model.get_fitted_params()
    in_other_units = FIForecaster(**REALIZED).fit(Y, 1e-8 * X[["realized"]])
    assert_allclose(quantiles(in_other_units), quantiles(model), atol=1e-5)


def test_only_the_past_of_a_realized_measure_is_read():
    measure = X[["realized"]]
    model = FIForecaster(**REALIZED).fit(Y[:1400], measure)
    changed = measure.copy()
    changed.iloc[1400:] = -1.0
    other = FIForecaster(**REALIZED).fit(Y[:1400], changed)
    assert_array_equal(quantiles(other, X=changed), quantiles(model))
    before = sd(model, [-1, 0, 1])
    model.update(Y[1399:1400], 20 * measure, update_params=False)
    after = sd(model, [-1, 0, 1])
    assert_array_equal(after[:2], before[:2])
    assert after[2] > 1.2 * before[2]


def test_an_array_names_its_realized_measure_by_position():
    expected = FIForecaster(**REALIZED).fit(Y[:1400], X)
    model = FIForecaster(**REALIZED | {"realized": 0}).fit(Y[:1400].to_numpy(), X[:1400].to_numpy())
    for future in (X[1400:1403], X[["wind"]][1400:1403]):
        assert_allclose(
            quantiles(model, [1, 2, 3], future.to_numpy()), quantiles(expected, [1, 2, 3], X)
        )


def test_a_realized_measure_may_have_gaps_zeros_and_typing_errors():
    measure = X[["realized"]].copy()
    expected = sd(FIForecaster(**REALIZED).fit(Y, measure), [1, 20])
    measure.iloc[:500] = np.nan
    measure.iloc[600::70] = 0.0
    measure.iloc[901] *= 1000
    with no_warning():
        model = FIForecaster(**REALIZED).fit(Y, measure)
    assert_allclose(sd(model, [1, 20]), expected, rtol=0.12)
    assert model.summary().statistics["observations"] == 1500


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_an_empty_realized_measure_is_warned_of(value):
    with pytest.warns(RegressorWarning, match="too few values"):
        model = FIForecaster(**REALIZED).fit(Y, pd.DataFrame({"realized": value}, Y.index))
    plain = FIForecaster(d=0, variance="long_memory").fit(Y)
    assert_allclose(sd(model, [1, 20]), sd(plain, [1, 20]), rtol=0.02)


def test_a_negative_realized_measure_is_refused_by_its_row():
    measure = X[["realized"]].copy()
    measure.iloc[1450] = -2.0
    with pytest.raises(ValueError, match="is -2 at 1450"):
        FIForecaster(**REALIZED).fit(Y, measure)
    model = FIForecaster(**REALIZED).fit(Y[:1400], measure)
    with pytest.raises(ValueError, match="is -2 at 1450"):
        model.update(Y, measure)
    assert model.cutoff[0] == 1399


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("variance", ["constant", "garch", "long_memory"])
def test_a_regressor_multiplies_the_variance(variance, averaged, any_seed):
    rng = np.random.default_rng(any_seed)
    day = pd.DataFrame(
        {"day": [*rng.choice(["news", "quiet"], 1500, p=[0.2, 0.8]), "news", "quiet"]}
    )
    y = pd.Series(rng.normal(size=1502) * np.where(day["day"] == "news", 4, 1))[:1500]
    model = FIForecaster(d=0, variance=variance, variance_regressors=["day"])
    model.set_params(parameter_uncertainty=averaged).fit(y, day)
    assert_allclose(sd(model, [1, 2], day), [4, 1], rtol=0.12)
    row = model.summary().parameters.loc["variance_coef[day=quiet]"]
    assert row["lower"] < -np.log(16) < row["upper"]


def test_the_variance_of_the_steps_between_reaches_a_later_one():
    rng = np.random.default_rng(0)
    wind = pd.DataFrame({"wind": rng.normal(size=603)})
    y = pd.Series((np.exp(wind["wind"] / 2) * rng.normal(size=603)).cumsum())[:600]
    model = FIForecaster(d=1, variance_regressors=["wind"]).fit(y, wind)
    fitted = model.get_fitted_params()
    steps = fitted["sigma"] ** 2 * np.exp(fitted["variance_coef"]["wind"] * wind["wind"][600:])
    assert model.predict_var([3], wind).iloc[0, 0] == pytest.approx(steps.sum())


def test_a_variance_regressors_origin_moves_only_sigma():
    wind = X[["wind"]]
    near = FIForecaster(d=0, variance_regressors=["wind"]).fit(Y[:1400], wind)
    far = FIForecaster(d=0, variance_regressors=["wind"]).fit(Y[:1400], 2000 + 10 * wind)
    assert_allclose(quantiles(far, X=2000 + 10 * wind), quantiles(near, X=wind), atol=1e-5)
    rows = [model.summary().parameters.loc["variance_coef[wind]"] for model in (near, far)]
    assert rows[0]["std_error"] == pytest.approx(10 * rows[1]["std_error"], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"realized": "realized"}, 'realized needs variance="long_memory"'),
        ({"variance": "long_memory", "realized": "rv"}, "realized names the column 'rv'"),
        ({"variance": "long_memory", "realized": ["rv"]}, "one column"),
        ({"variance_regressors": ["sun"]}, "variance_regressors names the column 'sun'"),
        ({"variance_regressors": [True, False]}, "mask"),
        ({"variance_regressors": ["wind"], "past_only": True}, "variance_regressors and past_only"),
        (REALIZED | {"variance_regressors": ["realized"]}, "variance_regressors and realized"),
        ({"variance_regressors": ["wind"], "method": "exact"}, "exact.*variance_regressors"),
        ({"innovations": "skewt", "method": "exact"}, "exact"),
    ],
)
def test_options_that_cannot_work_are_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FIForecaster(**options).fit(Y[:100], X)


@pytest.mark.parametrize("prices", [False, True])
def test_auto_sees_more_risk_after_a_fall_than_after_a_rise(prices, any_seed):
    r, _ = garch(3000, 0.02, 0.0, 0.89, gamma=0.18, seed=1 + any_seed)
    widths = []
    for last in (-3.0, 3.0):
        y = pd.concat([r, pd.Series([last], [3000])])
        y = 500 + y.cumsum() if prices else y
        model = AutoTVFIForecaster().fit(y[:3000]).update(y, update_params=False)
        widths.append(sd(model, [1])[0])
    assert (widths[0] / widths[1]) ** 2 > 1.6


def test_auto_follows_garch_in_calm_and_in_storm(any_seed):
    """On one series even the true model's estimates can be 14% off, so three are averaged."""
    found = []
    for seed in range(3):
        r, h = garch(4000, 0.03, 0.12, 0.85, seed=3 * any_seed + seed + 1)
        model = AutoTVFIForecaster().fit(r[:3000]).update(r, update_params=False)
        ratios = (sd(model, range(-999, 1)) ** 2 / h[3000:])[np.argsort(h[3000:])]
        found.append([ratios[:50].mean(), ratios[-50:].mean()])
    assert_allclose(np.mean(found, axis=0), 1, atol=0.1)
