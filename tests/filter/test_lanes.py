"""The filter's quicker routes, against the twin."""

from dataclasses import replace

import numpy as np
import pytest
import twin
from helpers import fi, with_gaps
from numpy.testing import assert_allclose
from test_filter import counting, random_case

from sktime_tvfi._estimation.stages import likelihood_around
from sktime_tvfi._filter.vectors import aligned_zeros


@pytest.mark.parametrize("seed", range(12))
def test_a_full_batch_without_arma_terms_matches_the_twin(seed):
    model, arguments = random_case(seed)
    model = replace(model, parameters=replace(model.parameters, ar=(), ma=()))
    y = with_gaps(fi(200, seed=seed), share=0.1 * (seed % 2), seed=seed).to_numpy()
    expected = twin.loglik_in_lanes(y, **arguments | {"ar": (), "ma": ()})
    lanes = likelihood_around(model, y, counting(200)).loglike_batch(model.parameters, 32)
    assert_allclose(lanes, expected, rtol=1e-7)


@pytest.mark.parametrize("horizon", [1, 32, 33])
@pytest.mark.parametrize("seed", range(3))
def test_a_forecast_with_no_shocks_is_the_twins_fill(seed, horizon):
    model, arguments = random_case(seed)
    y = fi(100, seed=seed).to_numpy()
    origins = np.array([60, 100])
    states = model.states(y, counting(100), origins, None)
    forecasts = model.filter.zero_shock_forecast(states, np.arange(1, horizon + 1))
    for column, origin in enumerate(origins):
        expected = twin.run(np.append(y[:origin], np.full(horizon, np.nan)), **arguments)
        assert_allclose(forecasts[:, column], expected.mean[origin:], atol=1e-9)


def test_aligned_zeros_start_on_a_cache_line():
    for zeros in [aligned_zeros((rows, 3)) for rows in range(1, 20)]:
        assert zeros.ctypes.data % 64 == 0
        assert not zeros.any()
