"""Every branch of the kernels, on so few steps that they also run uncompiled, for coverage."""

import numpy as np
import pytest
import twin
from numpy.testing import assert_allclose
from scipy import linalg, stats
from test_filter import counting, random_case

from sktime_tvfi._estimation.stages import likelihood_around
from sktime_tvfi._filter import shifted
from sktime_tvfi._filter.lanes import LANES
from sktime_tvfi._filter.memory import difference_polynomials, tracking_basis
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.passes import Steps
from sktime_tvfi._filter.paths import DIRECT_STEPS
from sktime_tvfi._filter.spec import Parameters, Spec, pack_parameters
from sktime_tvfi._filter.toeplitz import Sweep
from sktime_tvfi._marginals.kernels import (
    TABLE_KNOTS,
    interpolate_rows,
    normal_mixture_energies,
    table_means,
)

N = 20
Y = np.random.default_rng(0).normal(size=N)
GAPPED = np.where(np.arange(N) == 7, np.nan, Y)
CASES = [random_case(seed) for seed in range(6)]
CASES.append((Model(Spec(sigma=1.0), Parameters(0.3)), {"d0": 0.3, "sigma": 1.0}))
CASES.append(
    (
        Model(Spec(moving=True, sigma=1.0), Parameters(0.3, alpha=0.1, beta=0.9)),
        {"d0": 0.3, "sigma": 1.0, "alpha": 0.1, "beta": 0.9},
    )
)


@pytest.mark.parametrize(("model", "arguments"), CASES)
def test_a_series_and_its_likelihood_match_the_twin(model, arguments):
    assert_allclose(model.trace(GAPPED, counting(N)).mean, twin.run(GAPPED, **arguments).mean)
    lanes = likelihood_around(model, Y, counting(N)).loglike_batch(model.parameters, LANES + 1)
    assert_allclose(lanes, twin.run(Y, **arguments).loglik, rtol=1e-9)


@pytest.mark.parametrize(("model", "arguments"), CASES[::2])
def test_full_and_partial_groups_of_paths_match_the_twin(model, arguments):
    steps = np.arange(1, DIRECT_STEPS + 3)
    shocks = np.random.default_rng(1).standard_normal((len(steps), LANES + 1))
    state = model.states(Y, counting(N), np.array([N]), None)
    draws = model.draws(state, steps, counting(len(steps))[:, None], shocks)
    future = np.append(Y, np.full(len(steps), np.nan))
    for path in (0, LANES - 1, LANES):
        direct = twin.run(future, **arguments, shocks=np.append(Y, shocks[:, path]))
        assert_allclose(draws[:, 0, path], direct.x[N:], atol=1e-7)


@pytest.mark.parametrize(("model", "arguments"), CASES[:3])
def test_each_lane_filters_the_series_less_its_own_mean(model, arguments, monkeypatch):
    monkeypatch.setattr(shifted, "_STEPS_AT_ONCE", 7)  # so that the ARMA terms span stretches
    bounds = model.spec.d_bounds
    columns = [difference_polynomials(x, tracking_basis(*bounds)) for x in (Y, np.ones(N))]
    means = np.linspace(-1, 1, LANES + 1)
    given = (
        Steps(np.stack(columns, axis=1), np.ones(N, dtype=bool)),
        pack_parameters(model.spec, model.parameters, bounds, len(means)),
        np.column_stack([np.ones(len(means)), -means]),
    )
    squares = shifted.shifted_sums(*given).squares
    paths = np.vstack(list(shifted.shifted_paths(*given)))
    for lane in (0, LANES - 1, LANES):
        direct = twin.run(Y - means[lane], **arguments)
        assert_allclose(paths[:, lane], direct.d, atol=1e-9)
        assert squares[lane] == pytest.approx(np.sum(((direct.x - direct.mean) / direct.sd) ** 2))


@pytest.mark.parametrize("x", [0.4, -9.0, 40.0])
def test_a_normal_mixtures_energies_match_the_pairwise_sums(x):
    def distance(gap, sd):
        return gap * (2 * stats.norm.cdf(gap / sd) - 1) + 2 * sd * stats.norm.pdf(gap / sd)

    means = np.array([5 * Y, np.full(N, np.nan)])
    found = normal_mixture_energies(means, np.ones(2), np.full(2, x))
    expected = [
        distance(x - means[0], 1).mean(),
        distance(means[0] - means[0, :, None], np.sqrt(2)).mean(),
        stats.norm.cdf(x - means[0]).mean(),
    ]
    assert_allclose(np.array(found)[:, 0], expected, atol=1e-4)
    assert np.isnan(np.array(found)[:, 1]).all()


@pytest.mark.parametrize("by_sd", [False, True])
def test_a_table_is_averaged_over_a_mixture(by_sd):
    sds, x = np.exp(0.3 * Y[::-1]), np.array([-2.0, 0.3])
    found = table_means(stats.norm.cdf(TABLE_KNOTS), Y[None], sds[None], x[None], by_sd=by_sd)
    expected = stats.norm.cdf(x[:, None], Y, sds) * (sds if by_sd else 1)
    assert_allclose(found[0], expected.mean(axis=1), atol=1e-6)


def test_rows_are_interpolated_as_numpy_does():
    knots, found = np.linspace(-1, 1, N), np.empty((1, N))
    interpolate_rows(Y[None], knots[None], Y[None] ** 2, found)
    assert_allclose(found[0], np.interp(Y, knots, Y**2))


def test_the_toeplitz_sweep_gives_the_dense_gaussian_density():
    covariances = 1 / (1.0 + np.arange(N))
    sweep = Sweep.start(covariances)
    sweep.advance(Y, 0, N)
    dense = stats.multivariate_normal.logpdf(Y, cov=linalg.toeplitz(covariances))
    assert stats.norm.logpdf(Y, sweep.means, sweep.sds).sum() == pytest.approx(dense)


def test_a_series_is_drawn_along_a_given_path_of_d():
    d = np.linspace(0.1, 0.4, N)
    x = CASES[-1][0].filter.generate(Y, forced_d=d)
    differences = [x[t] + twin.weights(d[t], t)[0] @ x[:t][::-1] for t in range(N)]
    assert_allclose(differences, Y)
