"""Every view of one forecast tells of the same distribution."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import describe, fi, returns
from numpy.testing import assert_allclose
from scipy import special, stats

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster

STEPS = [1, 2, 9]
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
PATHS = 8000
# In probability: four standard errors of a share of the paths.
LEVEL_ERROR = 4 * 0.5 / np.sqrt(PATHS)
RNG = np.random.default_rng(0)
SERIES = {
    "long memory": fi(400),
    "walk": fi(400, d=1.0),
    "skewed season": np.exp(0.4 * fi(400) + np.sin(np.arange(400) * np.pi / 3)),
    "intermittent": pd.Series((RNG.random(400) < 0.3) * RNG.gamma(4, 1.25, 400)),
    "zeros in spells": (4 * np.sin(np.arange(400) * np.pi / 12) + fi(400, 0.0) + 3).clip(0),
}
OPTIONS = [
    {},
    {"order": (1, 1), "variance": "garch", "innovations": "empirical"},
    {"innovations": "t", "sp": 6},
    {"lower_bound": -0.5, "upper_bound": 1.0},
    {"parameter_uncertainty": True},
]
CASES = [(AutoTVFIForecaster, name) for name in SERIES]
CASES += [
    (partial(AutoTVFIForecaster, upper_bound=5.0), "intermittent"),
    (partial(AutoTVFIForecaster, random_state=3, lower_bound=-0.5), "long memory"),
    (partial(FIForecaster, method="exact"), "long memory"),
    (partial(FIForecaster, d_bounds=(0, 1.4), parameter_uncertainty=True), "walk"),
]
SERIES["returns"], X = returns(409)
SERIES["returns"] = SERIES["returns"][:400]
RISK = {"variance": "long_memory", "innovations": "skewt"}
CASES += [
    (AutoTVFIForecaster, "returns"),
    (partial(TVFIForecaster, **RISK), "returns"),
    (partial(FIForecaster, **RISK, realized="realized", variance_regressors=["wind"]), "returns"),
    (partial(FIForecaster, **RISK, parameter_uncertainty=True), "returns"),
    (partial(FIForecaster, variance_regressors=["wind"]), "returns"),
]
for kind in (FIForecaster, TVFIForecaster):
    CASES += [(partial(kind, **options), "long memory") for options in OPTIONS]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: f"{describe(case[0])}-{case[1]}")
def model(request):
    make, name = request.param
    model = make()
    return model.fit(SERIES[name], X if getattr(model, "variance_regressors", None) else None)


def test_the_tables_are_those_of_the_distribution(model):
    law = model.predict_proba(STEPS, X)
    assert_allclose(model.predict(STEPS, X), np.ravel(law.mean()), atol=1e-9)
    assert_allclose(model.predict_var(STEPS, X), law.var(), atol=1e-9)
    quantiles = model.predict_quantiles(STEPS, X, alpha=LEVELS).to_numpy()
    assert_allclose(quantiles, law.quantile(LEVELS), atol=1e-7)
    assert_allclose(
        model.predict_interval(STEPS, X, coverage=0.9), quantiles[:, [0, -1]], atol=1e-7
    )


def test_the_moments_are_those_of_the_quantiles(model):
    levels = (np.arange(1000) + 0.5) / 1000
    law = model.predict_proba(STEPS, X).iloc[np.repeat([0, 1, 2], 1000)]
    quantiles = law.ppf(np.tile(levels, 3)[:, None]).to_numpy().reshape(3, -1)
    sds = np.sqrt(np.ravel(model.predict_var(STEPS, X)))
    assert np.all(np.abs(quantiles.mean(axis=1) - model.predict(STEPS, X)) <= 0.01 * sds)
    assert_allclose(quantiles.std(axis=1), sds, rtol=0.03)  # the grid leaves out the far tails


def test_paths_follow_the_distribution(model, any_seed):
    paths = model.sample_paths(STEPS, X, n_paths=PATHS, random_state=any_seed).to_numpy()
    law = model.predict_proba(STEPS, X)
    for quantiles in model.predict_quantiles(STEPS, X, alpha=LEVELS).to_numpy().T:
        shares = np.mean(paths <= quantiles[:, None], axis=1)
        assert_allclose(shares, np.ravel(law.cdf(quantiles[:, None])), atol=LEVEL_ERROR)
    sds = np.sqrt(np.ravel(model.predict_var(STEPS, X)))
    assert np.all(np.abs(paths.mean(axis=1) - model.predict(STEPS, X)) <= 4 * sds / np.sqrt(PATHS))
    four_errors = 2 * np.sqrt((stats.kurtosis(paths, axis=1) + 2) / PATHS)
    assert np.all(np.abs(paths.std(axis=1) / sds - 1) <= four_errors + 0.01)


def test_the_shortfall_is_the_mean_of_the_quantiles_beyond_it(model):
    nodes, weights = special.roots_sh_legendre(40)
    law = model.predict_proba(STEPS, X).iloc[np.repeat([0, 1, 2], len(nodes))]
    sds = np.sqrt(np.ravel(model.predict_var(STEPS, X)))
    tail = 0.1 * nodes**2  # the square crowds the levels where the quantiles change fastest
    for alpha, levels in ((0.1, tail), (0.9, 1 - tail)):
        quantiles = law.ppf(np.tile(levels, 3)[:, None]).to_numpy().reshape(3, -1)
        found = np.ravel(model.predict_shortfall(STEPS, X, alpha))
        assert np.all(np.abs(found - quantiles @ (2 * nodes * weights)) <= 0.005 * sds)
