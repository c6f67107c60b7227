"""The long-memory variance, its inputs and the skewed t, against the twin and against arch."""

import numpy as np
import pandas as pd
import pytest
import twin
from arch.univariate import SkewStudent
from helpers import BOTH, returns, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

from sktime_tvfi import FIForecaster
from sktime_tvfi._covariates import TIME_UNITS, Covariates
from sktime_tvfi._estimation.stages import likelihood_around
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.variance import CONSTANT_VARIANCE, Garch, LongMemory, RealizedLongMemory
from sktime_tvfi._filter.variance.inputs import VarianceDesign
from sktime_tvfi._marginals.skewed import SkewedStudentShock

N = 120
HORIZON = 40
LONG_MEMORY = (0.4, 0.1, 3.0, 0.08, 0.1)
PROCESSES = [
    RealizedLongMemory(*LONG_MEMORY, 0.15, 1.3),
    LongMemory(*LONG_MEMORY),
    Garch(0.1, 0.8),
    CONSTANT_VARIANCE,
]


@pytest.mark.parametrize("innovations", [{"df": 5.0, "skew": -0.3}, {"df": 4.0}, {}], ids=str)
@pytest.mark.parametrize("coefficients", [(0.4, -0.2), ()], ids=str)
@pytest.mark.parametrize("process", PROCESSES, ids=lambda process: type(process).__name__)
def test_all_three_kernels_match_the_twin(process, coefficients, innovations):
    rng = np.random.default_rng(0)
    y = with_gaps(pd.Series(rng.normal(size=N))).to_numpy()
    X = rng.normal(size=(N + HORIZON, len(coefficients)))
    realized = rng.choice([np.nan, 0.0, 0.5, 1.0, 2.0, 400.0], N + HORIZON)
    covariates = Covariates(X, np.zeros((N + HORIZON, TIME_UNITS)), realized)
    values = {"d0": 0.2, "alpha": 0.05, "beta": 0.97, "sigma": 1.2, "ar": (0.3,)} | innovations
    spec = Spec(
        moving=True,
        variance=type(process),
        student="df" in innovations,
        skewed="skew" in innovations,
        variance_columns=tuple(range(len(coefficients))),
        sigma=1.2,
    )
    model = Model(
        spec,
        Parameters(**values, variance=process, variance_coefficients=coefficients),
        variance_design=VarianceDesign(np.zeros(X.shape[1]), np.ones(X.shape[1]), 1.0),
    )
    values |= {name: getattr(process, name) for name in process.parameter_names()}
    values["factors"] = np.exp(X @ np.array(coefficients))
    expected = twin.run(y, **values, realized=realized)
    trace = model.trace(y, covariates[:N])
    for field in ("d", "mean", "sd"):
        assert_allclose(getattr(trace, field), getattr(expected, field), rtol=0, atol=1e-7)
    assert model.loglik_terms(y, covariates[:N]).sum() == pytest.approx(expected.loglik, rel=1e-7)
    lanes = likelihood_around(model, y, covariates[:N]).loglike_batch(model.parameters, 37)
    assert_allclose(lanes, twin.loglik_in_lanes(y, **values, realized=realized), rtol=1e-7)

    shocks = rng.normal(size=(HORIZON, 33))
    state = model.states(y, covariates[:N], np.array([N]), None)
    ahead = covariates[N:][:, None]
    draws = model.draws(state, np.arange(1, HORIZON + 1), ahead, shocks, ahead)
    realized[N:] = np.nan  # with no table of past days, paths have no measure
    future = np.append(y, np.full(HORIZON, np.nan))
    direct = twin.run(
        future, **values, realized=realized, shocks=np.append(y * np.nan, shocks[:, 32])
    )
    assert_allclose(draws[:, 0, 32], direct.x[N:], atol=1e-6)


@pytest.mark.parametrize("shift", [0.2, 4.5, 100.0])
@pytest.mark.parametrize("memory", [-0.3, 0.1, 0.45, 0.7])
def test_news_fades_as_a_power_of_the_lag(memory, shift):
    lags = np.unique(np.geomspace(1, 100_000, 300).astype(int))
    weights = LongMemory(memory, 0.1, shift).lag_weights(lags)
    assert_allclose(weights, ((lags + shift) / (1 + shift)) ** (memory - 1), rtol=0.05)


@pytest.mark.parametrize(("df", "skew"), [(5.0, -0.3), (2.5, 0.7), (60.0, 0.0)])
def test_the_skewed_t_is_archs(df, skew):
    shock, theirs = SkewedStudentShock(df, skew), SkewStudent()
    z, levels = np.linspace(-8, 8, 41), np.linspace(0.001, 0.999, 41)
    density = theirs.loglikelihood([df, skew], z, np.ones(41), individual=True)
    assert_allclose(shock.log_pdf(z), density, rtol=1e-10)
    assert_allclose(shock.cdf(z), theirs.cdf(z, [df, skew]), atol=1e-12)
    assert_allclose(shock.ppf(levels), theirs.ppf(levels, [df, skew]), atol=1e-9)
    assert_allclose(shock.reflected.cdf(-z), 1 - shock.cdf(z), atol=1e-12)
    for end in (-1.5, 0.05, 2.0):
        moments = shock.lower_partial_moments(np.array(end))
        for power, moment in enumerate(moments, start=1):
            direct = integrate.quad(
                lambda x, end=end, power=power: (end - x) ** power * np.exp(shock.log_pdf(x)),
                -np.inf,
                end,
            )
            assert moment == pytest.approx(direct[0], rel=1e-5)


@pytest.mark.parametrize("kind", BOTH)
def test_the_reported_parameters_are_the_twins_and_loglik_has_no_prior(kind):
    y, X = returns(400)
    X = X.assign(realized=1e-6 * X["realized"], wind=50 + X["wind"])
    options = {"variance": "long_memory", "innovations": "skewt", "realized": "realized"}
    fitted = kind(**options, variance_regressors=["wind"]).fit(0.01 * y, X).get_fitted_params()
    x = 0.01 * y - fitted.pop("mean") - X[["wind"]] @ fitted.pop("coef")
    factors = np.exp(X[["wind"]] @ fitted.pop("variance_coef")).to_numpy()
    loglik = fitted.pop("loglik")
    fitted.pop("d_path", None)
    if "d" in fitted:
        fitted["d0"] = fitted.pop("d")
    direct = twin.run(x, **fitted, factors=factors, realized=X["realized"].to_numpy())
    assert loglik == pytest.approx(direct.loglik, rel=1e-7)


@pytest.mark.slow
def test_the_models_own_parameters_are_recovered(any_seed):
    truth = {"variance_memory": 0.35, "variance_alpha": 0.12, "variance_shift": 3.0}
    truth |= {"leverage": 0.1, "leverage_decay": 0.06, "df": 6.0, "skew": -0.2}
    shocks = SkewStudent().ppf(np.random.default_rng(any_seed).random(3000), [6.0, -0.2])
    y = twin.run(np.full(3000, np.nan), 0.0, 1.5, **truth, shocks=shocks).x
    model = FIForecaster(d=0, variance="long_memory", innovations="skewt").fit(y)
    table = model.summary().parameters
    for name, value in (truth | {"sigma": 1.5}).items():
        assert abs(table.loc[name, "estimate"] - value) < 3 * table.loc[name, "std_error"]
    assert table.loc["leverage", "p_value"] < 1e-3
    assert table.loc["variance_memory", "std_error"] < 0.12


def test_an_update_resumes_where_the_filter_stopped():
    y, X = returns(500)
    model = FIForecaster(variance="long_memory", realized="realized", variance_regressors=["wind"])
    at_once = model.clone().fit(y[:400], X).update(y[:490], X, update_params=False)
    model.fit(y[:400], X)
    for stop in (401, 450, 490):
        model.update(y[:stop].iloc[-60:], X, update_params=False).predict([1], X)
    assert_array_equal(model.predict_interval([1, 5], X), at_once.predict_interval([1, 5], X))
