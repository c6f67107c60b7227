"""Untidy values, warnings, and refusals."""

import numpy as np
import pandas as pd
import pytest
import twin
from helpers import BOTH, HELD, MODELS, describe, fi, no_warning, panel, quantiles, with_gaps
from numpy.testing import assert_allclose, assert_array_equal

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.exceptions import BoundsWarning, ConstantSeriesWarning, ShortSeriesWarning
from sktime_tvfi.metrics import CRPS


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("dtype", ["int16", "uint8", "float32", "Int64", "Float32", object])
def test_dtypes(kind, dtype):
    y = (100 + 10 * fi(100)).round()
    y = y.mask(y.index == 50) if dtype in ("Int64", "Float32", object) else y
    assert_array_equal(quantiles(kind().fit(y.astype(dtype))), quantiles(kind().fit(y)))


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("seed", range(4))
def test_missing_values_barely_move_d(kind, seed):
    y = fi(2000, d=0.35, seed=seed)
    whole, gapped = (
        kind().fit(series).get_fitted_params() for series in (y, with_gaps(y, seed=seed))
    )
    name = "d" if kind is FIForecaster else "d_path"
    assert abs(np.mean(whole[name]) - np.mean(gapped[name])) < 0.03


@pytest.mark.parametrize("make", [*MODELS, AutoTVFIForecaster], ids=describe)
def test_leading_and_trailing_nan(make):
    y = fi(150)
    padded, plain = make().fit(y.reindex(range(-5, 153))), make().fit(y)
    assert padded.predict([1]).index.tolist() == [153]
    assert_array_equal(quantiles(padded, [-1, 1, 2]), quantiles(plain, [2, 4, 5]))
    assert np.isfinite(padded.predict(np.arange(-157, 1))).all()
    assert padded.predict_residuals().isna().sum() == 8
    if "d_path" in (fitted := padded.get_fitted_params()):
        assert fitted["d_path"].index.tolist() == list(range(-5, 153))
        assert_array_equal(fitted["d_path"].loc[0:149], plain.get_fitted_params()["d_path"])


@pytest.mark.parametrize("make", [*MODELS, AutoTVFIForecaster], ids=describe)
@pytest.mark.parametrize("value", [0.0, 0.1, -3e9])
def test_a_constant_series(make, value):
    with pytest.warns(ConstantSeriesWarning):
        model = make().fit(with_gaps(pd.Series(value, range(77))))
    assert_allclose(quantiles(model, [-1, 1, 5]), value, rtol=1e-15)
    assert_allclose(model.predict_var(3), 0, atol=1e-12)
    assert_allclose(model.sample_paths(3, n_paths=4), value, rtol=1e-15)
    assert CRPS()(pd.Series([value + 2], [77]), model.predict_proba([1])) == pytest.approx(2)
    assert "nan" not in str(model.summary()).lower()
    assert model.update(fi(200)).predict_var([1]).iloc[0, 0] > 0.3


def test_one_flat_series_does_not_sink_a_panel():
    y = panel()
    y.loc["b"] = 4.0
    with pytest.warns(ConstantSeriesWarning):
        model = FIForecaster().fit(y)
    variance = model.predict_proba([1]).var()["y"].droplevel(1)
    assert model.predict([1]).loc["b"].iloc[0, 0] == 4.0
    assert variance["b"] == 0 < variance["a"]


def test_a_short_trend_is_sent_to_auto_which_follows_it():
    y = pd.Series(50 + 1.2 * np.arange(36) + np.random.default_rng(0).normal(0, 2, 36))
    with pytest.warns(ShortSeriesWarning, match="If y trends or wanders, use AutoTVFIForecaster"):
        TVFIForecaster().fit(y)
    with pytest.warns(ShortSeriesWarning, match="simpler candidates"):
        auto = AutoTVFIForecaster().fit(y)
    assert auto.predict([12]).item() == pytest.approx(50 + 1.2 * 47, abs=3)


@pytest.mark.parametrize("make", [*MODELS, AutoTVFIForecaster], ids=describe)
def test_three_observations_fit_and_warn(make):
    with pytest.warns(ShortSeriesWarning, match="3 observations"):
        model = make().fit(pd.Series([1.0, 3.0, 2.5]))
    assert np.abs(quantiles(model)).max() < 50
    assert "nan" not in str(model.summary()).lower()
    for too_few in ([1.0, 2.0], [np.nan] * 5):
        with pytest.raises(ValueError, match="at least 3"):
            make().fit(pd.Series(too_few))


@pytest.mark.parametrize("make", [*BOTH, lambda: FIForecaster(method="exact")])
def test_pressing_on_the_bounds_warns_with_the_remedy(make):
    noise = np.random.default_rng(0).standard_normal(1000)
    with pytest.warns(BoundsWarning, match=r'd_bounds=\(0, 1.4\), mean="gls"'):
        make().fit(noise.cumsum())
    with pytest.warns(BoundsWarning, match="straight trend"):
        make().fit(0.1 * np.arange(1000) + noise)
    with pytest.warns(BoundsWarning, match="over-differenced"):
        make().fit(np.diff(noise))
    with no_warning():
        make().fit(fi(1000))


def test_ar_terms_in_the_place_of_d_are_named_at_the_users_line():
    y = twin.simulate(2000, 0, d0=-0.6, sigma=1.0, ar=(0.9,), bounds=(-1, 1))
    with pytest.warns(BoundsWarning, match="AR terms are standing in") as caught:
        FIForecaster(order=(1, 0)).fit(y)
    assert caught[0].filename == __file__
    with pytest.warns(BoundsWarning, match="unless y has only short memory"):
        FIForecaster(order=(1, 0), d_bounds=(0, 0.4)).fit(
            twin.simulate(2000, 0, d0=-0.1, sigma=1.0, ar=(0.9,))
        )


def test_a_held_d_needs_no_warning():
    with no_warning():
        FIForecaster(d=1.0).fit(fi(10).cumsum())


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda y: y.mask(y.index >= 107, np.inf), ValueError, "y is infinite at 107"),
        (lambda y: y.astype(object).mask(y.index == 107, "n/a"), TypeError, "'n/a' at 107"),
        (lambda y: y.astype(str).mask(y.index == 107, "n/a"), TypeError, "'n/a' at 107"),
        (lambda y: y + 1j, TypeError, "must be numeric"),
        (lambda y: y.rename({108: 107}), ValueError, "duplicate in its index, 107"),
        (lambda y: y.rename({107: 108, 108: 107}), ValueError, "not sorted: 107"),
    ],
)
def test_bad_data_is_named_and_changes_nothing(spoil, error, message):
    y = fi(60).set_axis(range(100, 160))
    model = TVFIForecaster(**HELD).fit(y)
    before = quantiles(model)
    for method in (model.fit, model.update):
        with pytest.raises(error, match=message):
            method(spoil(y))
    assert_array_equal(quantiles(model), before)


def test_bad_data_in_a_panel_or_in_x_is_named():
    y = panel()
    with pytest.raises(ValueError, match=r"y\['y'\] is infinite at \('b', Period\('2000-03'"):
        FIForecaster().fit(y.mask((np.arange(360) == 122)[:, None], np.inf))
    with pytest.raises(ValueError, match=r"not sorted: \('b', Period\('2000-01'"):
        FIForecaster().fit(y.iloc[[*range(120), 121, 120, *range(122, 360)]])
    with pytest.raises(TypeError, match=r"X\['day'\] must be numeric"):
        FIForecaster().fit(fi(), pd.DataFrame({"day": ["1,5"] * 300}))


SHARED_MISTAKES = {
    "d_bounds": [(0.6, -0.4), (0.1, 0.1), (0, 3), (np.nan, 1), 0.5],
    "sigma": [0, -1.0, np.inf, "1"],
    "mean": ["median", np.nan, None],
    "refit_every": [0, 1.5, True],
    "n_paths": [0, 10**9, 2.5],
    "order": [(1,), (-1, 0), (1, 0.5), (1, 0, 1), (1000, 0)],
    "variance": ["egarch", None],
    "innovations": ["cauchy"],
    "random_state": [-1, "seed"],
}
MISTAKES = {
    FIForecaster: SHARED_MISTAKES | {"d": [5, np.nan], "method": ["whittle"]},
    TVFIForecaster: SHARED_MISTAKES
    | {
        "gamma": [0.3],
        "d0": [0.7],
        "omega": [np.inf],
        "alpha": [-0.1],
        "beta": [1.1],
        "information_decay": [1, -0.1],
    },
}


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (kind, name, value)
        for kind, table in MISTAKES.items()
        for name, values in table.items()
        for value in values
    ],
)
def test_impossible_arguments_are_named(kind, name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        kind(**{name: value}).fit(fi())


@pytest.mark.parametrize(
    "options", [{"d": 0.5}, {"d_bounds": (0.5, 1)}, {"innovations": "t"}, {"variance": "garch"}]
)
def test_the_exact_method_says_what_it_cannot_do(options):
    with pytest.raises(ValueError, match='method="exact"'):
        FIForecaster(method="exact", **options).fit(fi())


def test_limits_refuse_before_allocating():
    model = TVFIForecaster(**HELD).fit(fi())
    requests = [
        lambda: model.predict(10**12),
        lambda: model.predict([10**12]),
        lambda: model.predict(range(1, 10**12)),
        lambda: model.predict_proba([99_000]),
        lambda: model.sample_paths([1000], n_paths=10**6),
        lambda: model.update(pd.Series([1.0], [10**12])),
        lambda: model.fit(np.broadcast_to(1.0, 10**11)),
    ]
    for request in requests:
        with pytest.raises(ValueError, match="above the limit of"):
            request()
