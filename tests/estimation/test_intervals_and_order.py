"""The summary's intervals, the choice of the order, the impulse response and a model's curves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import fi
from scipy import linalg, optimize, signal, special, stats

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi._posterior.unseen_past import excess_covariance
from sktime_tvfi.plotting import plot_acf, plot_spectrum


def arfima(n, ar=(), ma=(), d=0.25, seed=0):
    return pd.Series(signal.lfilter([1, *ma], [1, *np.negative(ar)], fi(n, d, seed)))


def psi(d, ar, count):
    lags = np.arange(1, count)
    return signal.lfilter([1], [1, -ar], np.cumprod(np.r_[1, (lags - 1 + d) / lags]))


def slope_on_a_grid(y, time, highest_d):
    """Return the cdf of a slope, with it, the mean and sigma integrated out in closed form."""
    n = len(y)
    logs, slopes, scales = [], [], []
    for d in np.linspace(-0.4, highest_d, 41)[1::2]:
        for ar in np.linspace(-1, 1, 81)[1::2]:
            root = np.tril(linalg.toeplitz(psi(d, ar, n)))
            *columns, z = linalg.solve_triangular(root, np.c_[np.ones(n), time, y], lower=True).T
            inverse = np.linalg.inv(np.inner(columns, columns))
            solution = inverse @ (columns @ z)
            squares = np.sum((z - solution @ columns) ** 2)
            logs.append(np.linalg.slogdet(inverse)[1] / 2 - (n - 2) / 2 * np.log(squares))
            slopes.append(solution[1])
            scales.append(np.sqrt(inverse[1, 1] * squares / (n - 2)))
    return lambda x: special.softmax(logs) @ stats.t.cdf(x, n - 2, slopes, scales)


@pytest.mark.parametrize("averaged", [False, True])
def test_the_interval_of_a_trend_is_that_of_the_restricted_likelihood(averaged):
    y, time = arfima(100, d=0.3, seed=2), np.arange(100) / 100
    model = FIForecaster(order=(1, 0), d_bounds=(-0.4, 0.7), parameter_uncertainty=averaged)
    model.fit(y, pd.DataFrame({"t": time}))
    row = model.summary().parameters.loc["coef[t]"]
    cdf = slope_on_a_grid(y, time, 0.7)
    ends = [optimize.brentq(lambda x, p=p: cdf(x) - p, -50, 50) for p in (0.025, 0.975)]
    assert row["upper"] - row["lower"] == pytest.approx(np.ptp(ends), rel=0.2)
    wald = model.summary("robust").parameters.loc["coef[t]"]
    assert wald["upper"] - wald["lower"] < 0.6 * np.ptp(ends)


def on_stationary_fi(design, d):
    """Return the covariance of the conditional GLS estimates, and what the likelihood assumes."""
    lags = np.arange(1, len(design))
    variance = special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
    covariance = linalg.toeplitz(np.cumprod(np.r_[variance, (lags - 1 + d) / (lags - d)]))
    differencing = np.tril(linalg.toeplitz(psi(-d, 0, len(design))))
    solver = np.linalg.pinv(differencing @ design)
    return solver @ differencing @ covariance @ (solver @ differencing).T, solver @ solver.T


@pytest.mark.parametrize("d", [-0.8, -0.3, 0.0, 0.3, 0.49])
def test_the_error_from_the_unseen_past_is_that_of_dense_matrices(d):
    time = np.arange(300) / 300
    design = np.c_[np.ones(300), time, time > 0.5]
    actual, assumed = on_stationary_fi(design, d)
    np.testing.assert_allclose(assumed + excess_covariance(design, d), actual, rtol=1e-7)


@pytest.mark.parametrize("mean", ["gls", 0.0])
def test_the_intervals_of_the_mean_and_of_a_trend_allow_for_the_unseen_past(mean):
    X = pd.DataFrame({"mean": 1.0, "coef[t]": np.arange(400) / 400})
    X = X if mean == "gls" else X[["coef[t]"]]
    model = FIForecaster(d=0.45, sigma=1.0, mean=mean, parameter_uncertainty=True)
    model.fit(arfima(400, d=0.45), X["coef[t]"].to_frame("t"))
    widths = model.summary().parameters.eval("upper - lower")[X.columns]
    actual, _ = on_stationary_fi(X.to_numpy(), 0.45)
    # A few hundred draws leave a width uncertain by about 4%.
    np.testing.assert_allclose(widths, 2 * 1.96 * np.sqrt(np.diag(actual)), rtol=0.1)


def test_an_exact_fits_interval_does_not_tie_the_mean_to_the_first_value():
    y = arfima(600, ar=[0.9], d=0.0)
    y += 10 * 0.9 ** np.arange(600)  # it starts far out, and comes back as AR(1) does
    model = FIForecaster(d=0, order=(1, 0), method="exact", mean="gls")
    model.fit(y, pd.DataFrame({"t": np.arange(600) / 600}))
    row = model.summary().parameters.loc["coef[t]"]
    # Cochrane and Orcutt's regression drops the first value.
    differences = signal.lfilter([1, -0.9], [1], [np.arange(600) / 600, y])[:, 1:]
    line = stats.linregress(*differences)
    assert (row["lower"] + row["upper"]) / 2 == pytest.approx(line.slope, abs=line.stderr)


@pytest.mark.parametrize("seed", range(6))
def test_the_columns_agree_and_the_errors_stay(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"t": np.arange(150) / 150, "fast": rng.normal(size=150)})
    y = arfima(150, ar=[0.3], d=0.1, seed=seed) + X @ [0.4 * seed, 0.15]
    kind = (FIForecaster, TVFIForecaster)[seed % 2]
    model = kind(order=(1, 0), innovations="t" if seed > 3 else "normal").fit(y, X)
    summary, robust = model.summary(), model.summary("robust")
    table = summary.parameters
    same = ["estimate", "std_error"]
    pd.testing.assert_frame_equal(table[same], robust.parameters[same])
    pd.testing.assert_frame_equal(summary.covariance, robust.covariance)
    assert "posterior" in summary.statistics["intervals and p-values"]

    tested = table.dropna(subset="p_value")
    assert {"mean", "ar1", "coef[t]", "coef[fast]"} <= set(tested.index)
    assert (tested["p_value"] < 0.05).equals((tested["lower"] > 0) | (tested["upper"] < 0))
    assert tested["estimate"].between(tested["lower"], tested["upper"]).all()
    np.testing.assert_allclose(tested["p_value"], 2 * stats.norm.sf(tested["z"].abs()))
    # A regressor that changes quickly hardly depends on d.
    widths = [each.eval("upper - lower")["coef[fast]"] for each in (table, robust.parameters)]
    assert widths[0] == pytest.approx(widths[1], rel=0.3)


@pytest.mark.parametrize(("ar", "ma"), [((), ()), ((0, -0.5), ()), ((-0.6,), (-0.4,))])
def test_the_order_with_the_least_bic_is_chosen_shown_and_saved(ar, ma):
    y = arfima(1500, ar, ma)
    model = pickle.loads(pickle.dumps(FIForecaster(order="auto").fit(y)))
    order = model.get_fitted_params()["order"]
    assert order == (len(ar), len(ma))
    pd.testing.assert_series_equal(
        model.predict([1, 5]), FIForecaster(order=order).fit(y).predict([1, 5])
    )
    summary = model.summary()
    assert tuple(summary.orders.iloc[0]) == pytest.approx((*order, summary.statistics["BIC"]))
    other = FIForecaster(order=(1, 0)).fit(y).summary("robust").statistics["BIC"]
    assert summary.orders.loc["(1, 0)", "BIC"] == pytest.approx(other)
    assert "(0, 1)" in str(summary)


def test_the_order_is_chosen_with_other_options_too():
    y = arfima(400, ar=[-0.6])
    for model in (TVFIForecaster(parameter_uncertainty=True), FIForecaster(method="exact")):
        assert model.set_params(order="auto").fit(y).get_fitted_params()["order"] == (1, 0)
    assert FIForecaster(order="auto").fit(y[:5]).get_fitted_params()["order"] == (0, 0)
    with pytest.raises(ValueError, match='or "auto"'):
        FIForecaster(order="best").fit(y)
    with pytest.raises(ValueError, match="parameter_uncertainty"):
        FIForecaster(order="auto", method="exact", parameter_uncertainty=True).fit(y)


def test_the_impulse_response_and_its_band():
    model = FIForecaster().fit(fi(1000))
    d = model.summary("classic").parameters.loc["d"]
    response = model.impulse_response(20)
    for column, value in zip(response, d[["estimate", "lower", "upper"]], strict=True):
        np.testing.assert_allclose(response[column], psi(value, 0, 21), atol=0.015)

    moving = TVFIForecaster(order=(1, 0)).fit(fi(1500, np.linspace(0, 0.5, 1500)))
    params = moving.get_fitted_params()
    wanted = psi(params["d_path"].iloc[-1], params["ar"][0], 6)
    response = moving.impulse_response(5)
    np.testing.assert_allclose(response["response"], wanted)
    assert 0.05 < response.eval("upper - lower")[1] < 0.4
    assert response["lower"][1] > 0.2  # far above the d of the start


def test_a_models_curves_lie_over_the_datas():
    y = 3 * arfima(20_000, ar=[-0.5], d=0.2)
    model = FIForecaster(order=(1, 0)).fit(y)
    sample = [y.autocorr(lag) for lag in range(1, 11)]
    np.testing.assert_allclose(plot_acf(y, 10, model=model).lines[0].get_ydata(), sample, atol=0.02)
    periodogram, curve = (line.get_ydata() for line in plot_spectrum(y, model=model).lines)
    np.testing.assert_allclose((periodogram / curve).reshape(4, -1).mean(axis=1), 1, atol=0.06)

    with pytest.raises(ValueError, match="not stationary"):
        plot_acf(y, model=FIForecaster(d=0.7).fit(y))
    with pytest.raises(TypeError, match="not AutoTVFIForecaster"):
        plot_spectrum(y, model=AutoTVFIForecaster())
