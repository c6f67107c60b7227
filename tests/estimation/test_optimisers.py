"""The optimisers on functions with known peaks, and the maps from their coordinates to models."""

import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_pacf

from sktime_tvfi._estimation.likelihood import pacf_to_coefficients
from sktime_tvfi._estimation.optimisers import (
    differential_evolution,
    grid_refine,
    kronecker_points,
    projected_bfgs,
)
from sktime_tvfi._filter.variance import ON_BOUNDARY, Garch

SQUARE = np.array([[-2.0, 2.0], [-2.0, 2.0]])


@pytest.mark.parametrize("peak", [0.11, 1.0, 3.7])
def test_the_grid_finds_a_skewed_peak_far_within_its_last_spacing(peak):
    found = grid_refine(lambda x: np.log(x[:, 0]) - x[:, 0] / peak, 0.01, 5.0)
    assert found == pytest.approx(peak, abs=3e-6)  # the last grid's spacing is 7e-4


@pytest.mark.parametrize(("slope", "edge"), [(1.0, 2.0), (-1.0, -1.0)])
def test_the_grid_stops_at_an_edge(slope, edge):
    assert grid_refine(lambda x: slope * x[:, 0], -1.0, 2.0) == edge


@pytest.mark.parametrize("seed", range(5))
def test_bfgs_finds_the_peak_of_a_quadratic(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(6, 4)) * [1, 3, 10, 30]
    peak = rng.uniform(-1, 1, 4)

    def objective(points):
        return -np.sum(((points - peak) @ root.T) ** 2, axis=1)

    found = projected_bfgs(objective, np.zeros(4), np.tile([-2.0, 2.0], (4, 1)), tol=1e-10)
    np.testing.assert_allclose(found, peak, atol=1e-3)


def test_bfgs_follows_rosenbrocks_valley():
    def objective(points):
        x, y = points.T
        return -100 * (y - x**2) ** 2 - (1 - x) ** 2

    found = projected_bfgs(objective, np.array([-1.2, 1.0]), SQUARE, tol=1e-12)
    np.testing.assert_allclose(found, [1.0, 1.0], atol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("restart", [True, False])
def test_bfgs_slides_along_an_edge_and_never_looks_beyond_it(sign, restart):
    def objective(points):
        assert np.abs(points).max() <= 2
        x, y = points.T
        return -((x - 5 * sign) ** 2) - (y - x / 4) ** 2

    found = projected_bfgs(objective, np.zeros(2), SQUARE, tol=1e-10, restart=restart)
    np.testing.assert_allclose(found, [2 * sign, sign / 2], atol=1e-4)


def test_bfgs_stays_where_the_objective_is_flat():
    start = np.array([0.3, -0.7])
    found = projected_bfgs(lambda points: np.zeros(len(points)), start, SQUARE, tol=1e-8)
    np.testing.assert_array_equal(found, start)


def test_evolution_leaves_the_local_peak_that_holds_bfgs():
    peak = np.array([0.7, -0.4])

    def objective(points):  # Rastrigin's function, with a local peak at each whole shift
        shifts = points - peak
        return np.sum(3 * np.cos(2 * np.pi * shifts) - shifts**2, axis=1)

    start = peak + np.array([-2.0, 2.0])
    assert np.abs(projected_bfgs(objective, start, SQUARE, tol=1e-8) - peak).max() > 0.5
    found = differential_evolution(objective, start, SQUARE)
    np.testing.assert_allclose(found, peak, atol=0.01)
    np.testing.assert_array_equal(differential_evolution(objective, start, SQUARE), found)


def test_evolution_climbs_a_staircase_within_its_box():
    def objective(points):
        assert np.abs(points).max() <= 2
        return np.floor(50 * points).sum(axis=1)

    np.testing.assert_array_equal(differential_evolution(objective, np.zeros(2), SQUARE), [2, 2])


def test_evolution_keeps_a_start_that_nothing_beats():
    start = np.array([0.123, 0.456])
    found = differential_evolution(lambda x: 1.0 * np.all(x == start, axis=1), start, SQUARE)
    np.testing.assert_array_equal(found, start)


@pytest.mark.parametrize(("dimension", "bins"), [(1, 64), (2, 8), (3, 4)])
def test_kronecker_points_are_more_even_than_random_ones(dimension, bins):
    points = kronecker_points(1024, dimension)
    counts, _ = np.histogramdd(points, bins, [(0, 1)] * dimension)
    assert counts.sum() == 1024
    assert counts.std() < 2.5  # 4 for random points, at 16 to a cell


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_coefficients_have_the_partial_autocorrelations_given(order):
    pacf = np.random.default_rng(order).uniform(-0.9, 0.9, (order, 3))
    by_vector = np.array(pacf_to_coefficients(list(pacf)))
    for wanted, coefficients in zip(pacf.T, by_vector.T, strict=True):
        np.testing.assert_array_equal(pacf_to_coefficients(wanted.tolist()), coefficients)
        found = arma_pacf(np.append(1, -coefficients), [1], lags=order + 1)[1:]
        np.testing.assert_allclose(found, wanted, atol=1e-8)


def test_garchs_box_holds_only_stationary_models_and_maps_back():
    rng = np.random.default_rng(0)
    for _ in range(50):
        point = {name: rng.uniform(*ends) for name, ends in Garch.bounds.items()}
        garch = Garch.from_coordinates(point)
        assert min(garch.garch_alpha, garch.garch_beta) >= 0
        assert garch.garch_alpha + garch.garch_beta < 1
        assert garch.coordinates() == pytest.approx(point)
    for name, (low, high) in Garch.bounds.items():
        assert low < Garch.starts[name] < high


def test_garchs_rows_have_the_long_run_variance_as_their_fixed_point():
    omega, alpha, beta = Garch(0.1, 0.85).kernel_rows(2.0, np.inf, 0.0)
    assert (alpha, beta) == (0.1, 0.85)
    assert omega + 0.95 * 4.0 == pytest.approx(4.0)


def test_garch_says_which_estimates_have_no_standard_error():
    assert Garch.parameter_names() == ["garch_alpha", "garch_beta"]
    assert Garch(0.1, 0.8).why_no_standard_error("garch_alpha") == ""
    assert Garch(0.1, 0.0).why_no_standard_error("garch_alpha") == ""
    assert Garch(0.1, 0.0).why_no_standard_error("garch_beta") == ON_BOUNDARY
    assert Garch(0.1, 0.8999).why_no_standard_error("garch_alpha") == ON_BOUNDARY
    assert "no effect" in Garch(0.0, 0.8).why_no_standard_error("garch_beta")


def test_the_largest_shocks_keep_garchs_persistence_near_1():
    sd = Garch(0.1, 0.8).largest_shock_sd
    assert 0.1 * sd**2 + 0.8 == pytest.approx(1.0, abs=0.005)
