"""CRPS and Diebold-Mariano against direct formulas and peer libraries."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
from helpers import HELD, fi
from numpy.testing import assert_allclose
from scipy import stats
from skpro import distributions as skpro
from statsmodels.tsa.stattools import diebold_mariano_test

from sktime_tvfi import FIForecaster, TVFIForecaster
from sktime_tvfi._marginals.mixtures import Mixtures
from sktime_tvfi._marginals.shocks import NORMAL
from sktime_tvfi.metrics import CRPS, QLIKE, DieboldMariano, diebold_mariano

Y = pd.Series([0.3, 1.2, 9.0])
MU = np.array([[0.0], [1.0], [0.5]])


def by_index(forecast, y=Y):
    return CRPS().evaluate_by_index(y, forecast).to_numpy()


def pairwise_crps(means, sds, y):
    def distance(gap, sd):
        return np.mean(gap * (2 * stats.norm.cdf(gap / sd) - 1) + 2 * sd * stats.norm.pdf(gap / sd))

    return (
        distance(y - means, sds) - distance(means[:, None] - means, np.hypot(sds[:, None], sds)) / 2
    )


def test_normal_is_in_closed_form():
    assert_allclose(
        by_index(skpro.Normal(MU, 2.0)),
        scoringrules.crps_normal(Y.to_numpy(), MU[:, 0], 2.0),
        rtol=1e-12,
    )


@pytest.mark.parametrize("spread", [0.0, 1e-9, 0.01, 0.3, 3.0, 30.0, 3000.0])
@pytest.mark.parametrize("seed", range(3))
def test_mixture_matches_the_pairwise_formula(spread, seed):
    rng = np.random.default_rng(seed)
    means, y = spread * rng.gamma(2, size=200), rng.normal(spread, 1 + spread)
    for sds in [np.ones(1), rng.uniform(0.5, 3, 200)][: 2 if spread < 10 else 1]:
        distance, between, below = Mixtures(means[None], sds[None], NORMAL).energies(np.array([y]))
        assert distance[0] - between[0] / 2 == pytest.approx(
            pairwise_crps(means, sds * np.ones(200), y), rel=1e-4
        )
        assert below[0] == pytest.approx(
            stats.norm.cdf(y, means, sds).mean(), abs=1e-4 if spread < 100 else 5e-3
        )


def test_sktimes_own_crps_agrees_on_our_distribution():
    from sktime.performance_metrics.forecasting.probabilistic import CRPS as Theirs

    forecast, y = (
        TVFIForecaster(**HELD).fit(fi()).predict_proba([1, 2, 3]),
        Y.set_axis([300, 301, 302]),
    )
    assert Theirs()(y, forecast) == pytest.approx(CRPS()(y, forecast))


SAMPLE = np.random.default_rng(0).normal(size=(200, 3))
OTHERS = {
    "Laplace": (skpro.Laplace(MU, 2.0), lambda y: scoringrules.crps_laplace(y, MU[:, 0], 2.0)),
    "t": (skpro.TDistribution(MU, 2.0, 4), lambda y: scoringrules.crps_t(y, 4.0, MU[:, 0], 2.0)),
    "lognormal": (
        skpro.LogNormal(MU, 0.7),
        lambda y: scoringrules.crps_lognormal(y, MU[:, 0], 0.7),
    ),
    "point mass": (skpro.Delta(MU), lambda y: np.abs(y - MU[:, 0])),
    "Normal with no spread": (skpro.Normal(MU, 0.0), lambda y: np.abs(y - MU[:, 0])),
    "point forecast": (pd.Series(MU[:, 0]), lambda y: np.abs(y - MU[:, 0])),
    "sample": (
        skpro.Empirical(pd.DataFrame(SAMPLE).stack().to_frame()),
        lambda y: [pairwise_crps(SAMPLE[:, i], np.full(200, 1e-9), y[i]) for i in range(3)],
    ),
    "mixture": (
        skpro.Mixture([("a", skpro.Normal(MU, 1.0)), ("b", skpro.Normal(MU + 2, 0.5))]),
        lambda y: [pairwise_crps(MU[i] + [0, 2], np.array([1, 0.5]), y[i]) for i in range(3)],
    ),
    "kinked transform": (
        skpro.TransformedDistribution(skpro.Normal(MU, 1.0), lambda x: np.maximum(x, 0)),
        lambda y: scoringrules.crps_cnormal(y, MU[:, 0], 1.0, 0.0, np.inf),
    ),
}


@pytest.mark.parametrize(("forecast", "oracle"), OTHERS.values(), ids=OTHERS)
def test_other_distributions(forecast, oracle):
    tolerance = 3e-3 if isinstance(forecast, skpro.Empirical) else 2e-4
    assert_allclose(by_index(forecast), oracle(Y.to_numpy()), rtol=tolerance)


def test_rows_are_matched_by_label():
    forecast = skpro.Normal(MU, 1.0)
    scores = by_index(forecast)
    assert_allclose(by_index(forecast, Y.iloc[[2, 0]]), scores[[2, 0]])
    assert CRPS()(Y.mask(Y > 5), forecast) == pytest.approx(scores[:2].mean())
    assert CRPS()(Y.to_numpy(), forecast, sample_weight=[1, 0, 3]) == pytest.approx(
        np.average(scores, weights=[1, 0, 3])
    )
    with pytest.raises(ValueError, match="row at 3, which was not forecast"):
        CRPS()(Y.set_axis([1, 2, 3]), forecast, y_train=Y.set_axis([-3, -2, -1]))


def test_only_holidays_excuse_other_labels():
    days = pd.DatetimeIndex(pd.bdate_range("2020-01-01", periods=140), freq=None)
    y = fi(100).set_axis(days[:100])
    forecast = FIForecaster().fit(y).predict_proba([1, 2, 3])
    assert CRPS()(Y.set_axis(days[[100, 102, 103]]), forecast, y_train=y) == CRPS()(
        Y.to_numpy(), forecast
    )
    for rows, y_train in [([100, 102, 103], None), ([99, 100, 101], y), ([130, 131, 132], y)]:
        with pytest.raises(ValueError, match="not forecast"):
            CRPS()(Y.set_axis(days[rows]), forecast, y_train=y_train)


def test_horizon_scores_that_step():
    y, truth = fi(), Y.set_axis([301, 302, 305])
    forecast = FIForecaster().fit(y).predict_proba([2, 3, 6])
    scores = by_index(forecast, truth)
    anonymous = skpro.Normal(forecast.mu, forecast.sigma, forecast.index, forecast.columns)
    assert (
        CRPS(horizon=3)(truth, forecast)
        == CRPS(horizon=3)(truth, anonymous, y_train=y)
        == scores[1]
    )
    assert CRPS(horizon=3)(Y, skpro.Normal(MU, 1.0)) == by_index(skpro.Normal(MU, 1.0))[2]
    assert (CRPS().name, CRPS(horizon=3).name) == ("CRPS", "CRPS_h3")
    with pytest.raises(ValueError, match=r"horizon=4 .* \[2, 3, 6\]"):
        CRPS(horizon=4)(truth, forecast)


def test_columns_are_matched_by_name_and_weighted():
    forecast = skpro.Normal([[0.0, 10.0]], 0.0, columns=pd.Index(["a", "b"]))
    truth = pd.DataFrame({"b": [13.0], "a": [1.0]})
    assert CRPS(multioutput="raw_values")(truth, forecast).to_dict() == {"a": 1.0, "b": 3.0}
    assert CRPS(multioutput=[3, 1])(truth, forecast) == 1.5
    with pytest.raises(ValueError, match="column 'c'"):
        CRPS()(truth.rename(columns={"a": "c"}), forecast)


TRUTH, FIRST, SECOND = fi(700, 0.1, 0), fi(700, 0.3, 1), 1.1 * fi(700, 0.3, 2)
LOSS, BENCHMARK = (TRUTH - FIRST) ** 2, (TRUTH - SECOND) ** 2


def test_the_default_is_the_papers_formula():
    centred, n = (LOSS - BENCHMARK - np.mean(LOSS - BENCHMARK)).to_numpy(), 700
    J = int(n**0.25)
    variance = centred @ centred / n + 2 * sum(
        (1 - j / J) * centred[j:] @ centred[:-j] / n for j in range(1, J + 1)
    )
    expected = np.sqrt(n) * np.mean(LOSS - BENCHMARK) / np.sqrt(variance)
    assert diebold_mariano(LOSS, BENCHMARK) == pytest.approx((expected, stats.norm.cdf(expected)))
    assert diebold_mariano(LOSS, BENCHMARK, "greater").pvalue == pytest.approx(
        stats.norm.sf(expected)
    )


@pytest.mark.parametrize(
    ("lags", "horizon", "used"), [(0, 1, 0), (9, 3, 9), (None, 1, 4), (None, 6, 10)]
)
@pytest.mark.parametrize("small_sample", [False, True])
def test_options_match_statsmodels(lags, horizon, used, small_sample):
    theirs = diebold_mariano_test(
        TRUTH, FIRST, SECOND, lags=used, harvey_adj=small_sample, horizon=horizon
    )
    ours = diebold_mariano(LOSS, BENCHMARK, "two-sided", lags, horizon, small_sample)
    assert ours == pytest.approx((theirs.statistic, theirs.pvalue))


def test_awkward_losses():
    assert diebold_mariano(LOSS, LOSS) == (0.0, 0.5)
    for scale in (1e-12, 1e-200, 1e200):
        assert diebold_mariano(scale * LOSS, scale * BENCHMARK) == pytest.approx(
            diebold_mariano(LOSS, BENCHMARK)
        )
    for n in (100, 101):
        assert abs(diebold_mariano(np.resize([2.0, 0.0], n), np.ones(n), horizon=2).statistic) < 1
    assert diebold_mariano([1, 1, 1], [2, 2, 2]) == (-np.inf, 0.0)
    assert diebold_mariano(LOSS.mask(LOSS.index < 5), BENCHMARK) == diebold_mariano(
        LOSS[5:], BENCHMARK[5:]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((LOSS, BENCHMARK[1:]), "length 700.*length 699"),
        ((LOSS, BENCHMARK.set_axis(range(1, 701))), "same index"),
        (([1.0], [2.0]), "at least 2"),
        (([1.0, np.inf], [2.0, 2.0]), "infinite"),
        ((LOSS, BENCHMARK, "smaller"), "alternative"),
        ((LOSS, BENCHMARK, "less", -1), "lags"),
    ],
)
def test_bad_losses_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        diebold_mariano(*arguments)


def test_the_metric_class_on_points_and_distributions():
    metric = DieboldMariano()
    assert metric.test(TRUTH, FIRST, SECOND) == pytest.approx(diebold_mariano(LOSS, BENCHMARK))
    assert metric(TRUTH, FIRST, y_pred_benchmark=SECOND) == pytest.approx(
        diebold_mariano(LOSS, BENCHMARK).statistic
    )
    first, second = (skpro.Normal(mean.to_frame(), 1.5) for mean in (FIRST, SECOND))
    losses = [
        scoringrules.crps_normal(TRUTH.to_numpy(), mean.to_numpy(), 1.5) for mean in (FIRST, SECOND)
    ]
    assert metric(TRUTH, first, y_pred_benchmark=second) == pytest.approx(
        diebold_mariano(*losses).statistic
    )
    assert metric.test(TRUTH, first, SECOND) == pytest.approx(
        diebold_mariano(losses[0], (TRUTH - SECOND).abs())
    )
    with pytest.raises(ValueError, match="same index"):
        metric(TRUTH, FIRST, y_pred_benchmark=SECOND.set_axis(range(1, 701)))
    with pytest.raises(ValueError, match="needs y_pred_benchmark"):
        metric(TRUTH, FIRST)


WEIGHTS = {
    "left": lambda a: (1 - a) ** 2,
    "right": lambda a: a**2,
    "tails": lambda a: (2 * a - 1) ** 2,
    "centre": lambda a: a * (1 - a),
}


def forecasts_with_known_quantiles():
    for model in (
        FIForecaster(),
        TVFIForecaster(),
        FIForecaster(variance="garch", innovations="t"),
    ):
        yield model.fit(fi()).predict_proba([4])
    yield skpro.Gamma([[2.0]], 1.5, index=pd.Index([303]))


@pytest.mark.parametrize("y", [-1.0, 0.6])
@pytest.mark.slow
def test_weights_and_thresholds_match_their_integrals(y):
    truth, a = pd.Series([y], [303]), (np.arange(4000) + 0.5) / 4000
    for forecast in forecasts_with_known_quantiles():
        q = forecast.iloc[np.zeros(4000, dtype=int)].ppf(a[:, None]).to_numpy()[:, 0]
        for name, weight in WEIGHTS.items():
            direct = np.mean(2 * weight(a) * ((y < q) - a) * (q - y))
            assert CRPS(weight=name)(truth, forecast) == pytest.approx(direct, rel=1.5e-3)
        z = 0.3 + (np.arange(12_000) + 0.5) / 1000
        direct = np.sum((np.searchsorted(q, z) / 4000 - (y <= z)) ** 2) / 1000
        assert CRPS(threshold=0.3)(truth, forecast) == pytest.approx(direct, rel=2e-3)


def test_weights_and_thresholds_on_a_point_forecast():
    truth, point = pd.Series([1.0]), pd.Series([4.0])
    assert CRPS(threshold=3)(truth, point) == pytest.approx(1)
    assert CRPS(weight="left")(truth, point) == pytest.approx(3 * 2 / 4, rel=1e-5)
    with pytest.raises(ValueError, match=r"^weight must"):
        CRPS(weight="center")


def test_qlike():
    y, h = pd.Series([2.0, 1.0, 0.0, np.nan]), pd.Series([1.0, 1.0, 1.0, 1.0])
    assert QLIKE()(y, h) == pytest.approx((1 - np.log(2)) / 2)
    assert QLIKE()(y, skpro.Normal(h.to_frame().to_numpy(), 3.0)) == QLIKE()(y, h)
    assert QLIKE()(y, h - 1) == np.inf
    with pytest.raises(ValueError, match="QLIKE scores variances"):
        QLIKE()(-y, h)
