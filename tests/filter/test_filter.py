"""The fast filter against its direct-sum twin."""

import numpy as np
import pytest
import twin
from helpers import HADCRUT4, MODELS, describe, fi, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from sktime_tvfi import FIForecaster, TVFIForecaster, simulate_tvfi
from sktime_tvfi._covariates import TIME_UNITS, Covariates
from sktime_tvfi._estimation.stages import likelihood_around
from sktime_tvfi._filter.memory import difference_polynomials, tracking_basis
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.variance import CONSTANT_VARIANCE, Garch
from sktime_tvfi.datasets import read_hadcrut


def counting(length):
    return Covariates(np.empty((length, 0)), np.tile(np.arange(1.0 * length)[:, None], TIME_UNITS))


def random_case(seed):
    rng = np.random.default_rng(seed)
    low = rng.uniform(-0.9, 0.3)
    bounds = (low, low + rng.uniform(0.2, 1.4))
    gamma = (0, 0.5, 1)[seed % 3]
    switches = {"gamma": gamma, "information_decay": rng.choice([0, 0.9])}
    values = {
        "d0": rng.uniform(*bounds),
        "omega": rng.normal(0, 0.003),
        "alpha": rng.uniform(0, 0.005 if gamma == 1 else 0.1),
        "beta": rng.uniform(0.9, 1),
        "sigma": rng.uniform(0.8, 2),
        "ar": tuple(rng.uniform(-0.3, 0.3, rng.integers(4))),
        "ma": tuple(rng.uniform(-0.3, 0.3, rng.integers(3))),
    }
    garch, student = map(bool, rng.integers(2, size=2))
    variance = Garch(0.1, 0.8) if garch else CONSTANT_VARIANCE
    values |= {"df": 5.0} if student else {}
    spec = Spec(
        bounds,
        moving=True,
        sigma=values["sigma"],
        variance=type(variance),
        student=student,
        **switches,
    )
    model = Model(spec, Parameters(**values, variance=variance))
    return model, values | vars(variance) | switches | {"bounds": bounds}


@pytest.mark.parametrize("seed", range(36))
def test_tracking_estimation_and_paths_match_the_twin(seed):
    model, arguments = random_case(seed)
    y = with_gaps(fi(300, seed=seed), share=0.1 * (seed % 2), seed=seed).to_numpy()
    none = counting(300)
    expected, trace = twin.run(y, **arguments), model.trace(y, none)
    for field in ("d", "mean", "sd"):
        assert_allclose(getattr(trace, field), getattr(expected, field), rtol=0, atol=1e-9)
    assert model.loglik_terms(y, none).sum() == pytest.approx(expected.loglik, rel=1e-11)
    lanes = likelihood_around(model, y, none).loglike_batch(model.parameters, 37)
    assert_allclose(lanes, twin.loglik_in_lanes(y, **arguments), rtol=1e-7)

    shocks, steps = np.random.default_rng(seed).standard_normal((45, 37)), np.arange(1, 46)
    state = model.states(y, none, np.array([300]), None)
    draws = model.draws(state, steps, counting(45)[:, None], shocks)
    for path in (0, 36):
        future = np.append(y, np.full(45, np.nan))
        filled = np.append(np.full(300, np.nan), shocks[:, path])
        direct = twin.run(future, **arguments, shocks=filled).x[300:]
        assert_allclose(draws[:32, 0, path], direct[:32], atol=1e-9)
        assert_allclose(draws[:, 0, path], direct, atol=1e-7)  # from a path's smaller memory


@pytest.mark.parametrize("d", [-0.9, 0.45, 1.3, 1.9])
def test_a_long_path_stays_on_the_twins(d):
    model, none, steps = Model(Spec(), Parameters(d)), counting(3000), np.arange(1, 3001)
    shocks = np.random.default_rng(0).standard_normal((3000, 1))
    state = model.states(np.empty(0), none[:0], np.array([0]), None)
    direct = signal.lfilter([1], np.append(1, twin.weights(d, 2999)[0]), shocks[:, 0])
    draws = model.draws(state, steps, none[:, None], shocks)
    assert_allclose(draws[:, 0, 0], direct, rtol=0, atol=1e-3 * direct.std())


@pytest.mark.parametrize("make", MODELS[:-2] + MODELS[-1:], ids=describe)
def test_fitted_forecasters_match_the_twin(make):
    y = 3 + 0.01 * with_gaps(simulate_tvfi(np.linspace(0, 0.45, 400), random_state=1))
    model = make().fit(y)
    fitted = model.get_fitted_params()
    mean, loglik, d_path = fitted.pop("mean"), fitted.pop("loglik"), fitted.pop("d_path", None)
    if "d" in fitted:
        fitted |= {"d0": fitted.pop("d"), "bounds": (-1, 2)}
    decay = getattr(model, "information_decay", 0.0)
    expected = twin.run(y - mean, **fitted, information_decay=decay)
    assert loglik == pytest.approx(expected.loglik, rel=1e-10)
    assert_allclose(model.predict_residuals(), y - mean - expected.mean, atol=1e-11)
    assert_allclose(model.predict_var(np.arange(-399, 1)).to_numpy()[:, 0], expected.sd**2)
    if d_path is not None:
        assert_allclose(d_path, expected.d, atol=1e-9)


def test_seasonal_factor_multiplies_out():
    x = fi(200).to_numpy()
    parameters = Parameters(0.2, ar=(0.3,), ma=(0.2,), seasonal_ar=0.7, seasonal_ma=-0.4)
    trace, _ = Model(Spec(period=4), parameters).filter.run(x)
    ar, ma = np.convolve([1, -0.3], [1, 0, 0, 0, -0.7]), np.convolve([1, 0.2], [1, 0, 0, 0, -0.4])
    assert_allclose(trace.mean, twin.run(x, 0.2, 1.0, ar=-ar[1:], ma=ma[1:]).mean, atol=1e-10)


def test_published_check_values(data):
    held = TVFIForecaster(d0=0.4, alpha=0.05, beta=0.999, sigma=0.125)
    fitted = held.fit(read_hadcrut(data / HADCRUT4)).get_fitted_params()
    expected = [0.39977810065, 0.39635441937, 0.50674332486, 0.57916065333]
    assert_allclose(fitted["d_path"].iloc[[1, 2, 999, 2023]], expected, rtol=0, atol=1e-10)
    assert fitted["loglik"] == pytest.approx(1370.5225042, abs=1e-7)


@pytest.mark.parametrize("z", [-1.0, -0.2, 0.5, 1.0])
def test_no_lag_is_truncated_in_a_long_series(z):
    x = np.random.default_rng(0).standard_normal(300_000) + 1
    row = difference_polynomials(x, tracking_basis(-0.4, 0.6))[-1]
    pi, _ = twin.weights(0.1 + z / 2, len(x) - 1)
    assert np.polynomial.polynomial.polyval(z, row) == pytest.approx(
        x[-1] + pi @ x[-2::-1], abs=1e-8
    )


@pytest.mark.parametrize("d", [-1.0, 0.0, 1.0, 2.0])
def test_whole_numbers_of_d_are_plain_differences(d):
    y = fi(50)
    polynomials = ([1], [1, -1]) if d < 0 else (np.poly(np.ones(int(d))), [1])
    residuals = FIForecaster(d=d, mean=0.0).fit(y).predict_residuals()
    assert_allclose(
        residuals, signal.lfilter(np.atleast_1d(polynomials[0]), polynomials[1], y), atol=1e-10
    )


def test_the_score_is_zero_where_its_slope_is():
    # After leading zeros w is exactly 0; at d = 0.5, so is the second lag's derivative.
    y = np.array([0.0, 0.0, 0.0, 1.0, 0.0, 2.0, 1.0])
    model = TVFIForecaster((0, 1), d0=0.5, alpha=0.5, beta=0.0, sigma=1.0, mean=0.0).fit(y)
    assert_allclose(model.get_fitted_params()["d_path"][:5], 0.5, atol=1e-14)
    still = TVFIForecaster((0, 1), d0=0.5, alpha=0.5, beta=1.0, sigma=1.0, mean=0.0)
    d_path = still.fit(np.array([1.0, 0.5, 3.0, 1.0])).get_fitted_params()["d_path"]
    assert_allclose(d_path[:3], 0.5, atol=1e-14)
    assert abs(d_path[3] - 0.5) > 0.1


def test_later_values_never_reach_earlier_rows():
    x = fi(500).to_numpy()
    changed = np.append(x[:250], np.full(250, 1e12))
    basis = tracking_basis(-0.4, 0.6)
    assert_array_equal(
        difference_polynomials(x, basis)[:250], difference_polynomials(changed, basis)[:250]
    )


@pytest.mark.parametrize("d", [np.linspace(-0.3, 1.2, 200), np.full(200, 0.3)])
def test_simulation_has_the_shocks_that_were_drawn(d):
    y = simulate_tvfi(d, sigma=2.0, random_state=5).to_numpy()
    errors = [y[t] + twin.weights(d[t], t)[0] @ y[:t][::-1] for t in range(200)]
    assert_allclose(errors, 2 * np.random.default_rng(5).standard_normal(200), atol=1e-9)


@pytest.mark.parametrize("d", [0.3, [], [0.1, np.nan], [0.1, 5.0], [[0.1]], ["a"]])
def test_simulation_refuses_a_bad_path(d):
    with pytest.raises((ValueError, TypeError), match=r"^d "):
        simulate_tvfi(d)
