"""No input makes compiled code leave its arrays.

numba reads its bounds-check switch at import, and would reuse unchecked code from its usual cache.
So the test runs this file as a script, with the switch on and a cache of its own. There a bad index
raises IndexError, and only a refusal of the input may be caught.
"""

import os
import subprocess
import sys
import warnings
from collections import Counter
from copy import deepcopy

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from skpro.distributions import Laplace, Normal
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

import sktime_tvfi
from sktime_tvfi import (
    AutoTVFIForecaster,
    FIForecaster,
    TVFIForecaster,
    diagnostics,
    evaluation,
    metrics,
    plotting,
    simulate_tvfi,
)
from sktime_tvfi._base import jit
from sktime_tvfi._marginals import kernels
from sktime_tvfi._marginals.censored import censored
from sktime_tvfi._marginals.curves import QuantileCurves
from sktime_tvfi._marginals.mixtures import Mixtures
from sktime_tvfi._marginals.shocks import NORMAL, StudentShock
from sktime_tvfi.metrics._scores import crps, pinball

EXTREMES = [np.nan, np.inf, -np.inf, 1.7e308, -1.7e308, 1e150, 1e-300, 5e-324, 0.0]
MODELS = [
    FIForecaster(method="exact", lower_bound=0.0),
    TVFIForecaster(order=(1, 1), variance="garch", innovations="t", n_paths=34),
    TVFIForecaster(variance="long_memory", innovations="empirical", n_paths=2),
    TVFIForecaster(n_paths=34, parameter_uncertainty=True),
    AutoTVFIForecaster(n_paths=34),
    FIForecaster(method="exact", order=(1, 1)),
]
ANSWERED = Counter()


def attempt(function, *arguments, **options):
    """Return a call's result, or None if the input is refused."""
    try:
        result = function(*arguments, **options)
    except ValueError:
        return None
    ANSWERED[getattr(function, "__name__", type(function).__name__)] += 1
    return result


def spoiled(rng, shape, extreme):
    """Return ordinary values, with the extreme in about a tenth of the places."""
    values = rng.uniform(0.5, 2.0, shape)
    values.flat[rng.permutation(values.size)[: 1 + values.size // 10]] = extreme
    return values


def check_that_bounds_are_checked():
    no_knots = np.empty((1, 0))
    with pytest.raises(IndexError, match="out of bounds"):
        kernels._interpolate_rows(np.zeros((1, 1)), no_knots, no_knots, np.zeros((1, 1)))


def feed_batches(rng, extreme):
    for rows, paths in ((0, 3), (1, 1), (6, 1), (6, 3), (3, 256)):
        means = spoiled(rng, (rows, paths), extreme)
        sds = spoiled(rng, (rows, 1), rng.choice(EXTREMES))
        batches = [QuantileCurves.point_masses(means[:, 0])]
        for shock in (NORMAL, StudentShock(2.5)):
            batches.append(Mixtures(means, sds, shock))
            batches.append(Mixtures(means * extreme, np.ones((rows, 1)), shock))
        for batch in batches:
            y = spoiled(rng, rows, rng.choice(EXTREMES))
            for forecast in (batch, censored(batch, 1.0, 1.5)):
                scores = [crps(forecast, y), crps(forecast, y, "tails", 0.7)]
                scores.append(pinball(forecast, y, np.array([0.1, 0.9])))
                assert np.isnan(scores)[:, ~batch.is_finite()].all()


def feed_metrics(rng, extreme):
    for count in (1, 8):
        plain = rng.uniform(0.5, 2.0, (count, 1))
        bad = spoiled(rng, (count, 1), extreme)
        attempt(metrics.diebold_mariano, bad, plain)
        for forecast in (Normal(bad, 1.0), Normal(plain, bad), Laplace(bad, 1.0), bad):
            attempt(metrics.DieboldMariano(), plain, forecast, y_pred_benchmark=plain)
            for metric in (metrics.CRPS(), metrics.CRPS(threshold=1.0), metrics.QLIKE()):
                attempt(metric, plain, forecast)
        attempt(metrics.FZ0(), plain, Normal(-bad, 1.0))
        attempt(metrics.CRPS(), bad, Normal(plain, 1.0))


def feed_distribution(forecast, extreme):
    for name in ("mean", "var", "energy", "sample"):
        attempt(getattr(forecast, name))
    x = pd.DataFrame(extreme, forecast.index, forecast.columns)
    for name in ("cdf", "pdf", "log_pdf", "pmf", "ppf", "energy"):
        attempt(getattr(forecast, name), x)


def feed_forecaster(rng, extreme, fitted):
    """Fit to the extreme, and give it to a sound fit as news."""
    count = rng.choice([0, 1, 3, 40, 40, 40])
    y = pd.Series(spoiled(rng, count, extreme))
    y[1::17] = np.nan
    news = pd.Series(spoiled(rng, 3, extreme), range(40, 43))
    models = [attempt(fitted.clone().fit, y)]
    models.append(attempt(deepcopy(fitted).update, news, update_params=False))
    for model in models:
        if model is None:
            continue
        fh = [1, rng.choice([2, 32, 33, 40])]  # paths change method after 32 steps
        attempt(model.predict, [0, *fh])
        attempt(model.predict_quantiles, fh, alpha=[extreme])
        attempt(model.predict_interval, fh)
        attempt(model.predict_residuals)
        attempt(model.sample_paths, fh, n_paths=33)
        attempt(model.summary)
        attempt(model.fill_gaps)
        forecast = attempt(model.predict_proba, fh)
        if forecast is not None:
            feed_distribution(forecast, extreme)


def feed_settings(rng, extreme):
    y = pd.Series(rng.normal(size=40))
    held = {"d0": 0.3, "alpha": 0.1, "beta": 0.9, "sigma": 1.0, "mean": 0.0, "sp": 1}

    def forecast_with(**settings):
        return TVFIForecaster(**held | settings).fit(y).predict_interval([1, 3])

    for name in (*held, "lower_bound", "information_decay"):
        attempt(forecast_with, **{name: extreme})
    attempt(forecast_with, d_bounds=(extreme, 1.0))
    X = pd.DataFrame(spoiled(rng, 42, extreme))
    model = attempt(TVFIForecaster(**held).fit, y, X[:40])
    if model is not None:
        attempt(model.predict_interval, [1, 2], X[40:])
    X = X.assign(measure=spoiled(rng, 42, extreme))
    options = {"variance": "long_memory", "realized": "measure", "variance_regressors": [0]}
    model = attempt(FIForecaster(**options, innovations="skewt").fit, y, X[:40])
    if model is not None:
        attempt(model.predict_shortfall, [1, 2], X[40:])


def feed_functions(rng, extreme, fitted):
    y = pd.Series(spoiled(rng, 40, extreme))
    for count in (0, 1, 40):
        attempt(simulate_tvfi, spoiled(rng, count, extreme))
    attempt(simulate_tvfi, [0.3, 0.4], sigma=extreme)
    attempt(sktime_tvfi.sample_paths, fitted, [1, 2], n_paths=3)
    attempt(diagnostics.local_whittle, y)
    attempt(diagnostics.qu_test, y)
    ax = Figure().subplots()
    attempt(plotting.plot_acf, y, lags=5, ax=ax)
    attempt(plotting.plot_spectrum, y, ax=ax)
    attempt(plotting.plot_pit, y / 2, ax=ax)
    attempt(plotting.plot_fan, fitted, [1, 2], y, ax=ax)
    model = attempt(deepcopy(fitted).update, y, update_params=False)
    if model is not None:
        attempt(plotting.plot_d_path, model, ax=ax)
        attempt(plotting.plot_residuals, model, lags=5, figure=Figure())
        attempt(model.constant_d_test, n_bootstrap=1, random_state=0)
    X = pd.DataFrame({"x": rng.normal(size=40)})
    auto = attempt(AutoTVFIForecaster(n_paths=34).fit, y + 5 * X["x"], X)
    if auto is not None:
        attempt(plotting.plot_components, auto, figure=Figure())

    y = pd.Series(rng.normal(size=40))
    y[[35, 36]] = extreme
    models = {"ours": FIForecaster(sp=1), "mean": NaiveForecaster("mean", window_length=2)}
    cv = ExpandingWindowSplitter(fh=[1], initial_window=34)
    result = attempt(evaluation.backtest, models, y, cv, progress=False, tail_levels=0.1)
    if result is not None:
        attempt(result.breaches)
        attempt(plotting.plot_breaches, result, "ours", ax=ax)
        attempt(result.compare, "ours", "mean")
        attempt(plotting.plot_cumulative_difference, result, "ours", "mean", ax=ax)


def main():
    matplotlib.use("Agg")
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    for extreme in EXTREMES:
        feed_metrics(rng, extreme)
        feed_batches(rng, extreme)
    check_that_bounds_are_checked()
    fits = [model.fit(pd.Series(rng.normal(size=40)).drop(37)) for model in MODELS]
    for extreme in EXTREMES:
        for fitted in fits:
            feed_forecaster(rng, extreme, fitted)
        feed_settings(rng, extreme)
        feed_functions(rng, extreme, fits[2])

    # Were every input refused, nothing would have been tested.
    for module in (sktime_tvfi, diagnostics, evaluation, metrics, plotting):
        for name in module.__all__:
            if name.islower() or module is metrics:
                assert ANSWERED[name], f"{name} gave no answer"
    for function in jit._KERNELS:
        compiled = getattr(sys.modules[function.__module__], function.__name__)
        assert compiled.signatures, f"{function.__name__} never ran"


def test_extreme_values_keep_every_kernel_within_its_arrays(tmp_path):
    # More optimisation takes longer to compile, and with none the Kalman filter is far too slow.
    switches = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, __file__]
    done = subprocess.run(command, env=os.environ | switches, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


if __name__ == "__main__":
    main()
