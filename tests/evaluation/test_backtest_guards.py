"""What keeps a backtest fair: the trial update, refused forecasts, seeds, and the tests' size."""

import io
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import fi, panel, seeds
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError, MedianAbsoluteError
from sktime.performance_metrics.forecasting.probabilistic import LogLoss, PinballLoss
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.difference import Differencer

from sktime_tvfi import FIForecaster, TVFIForecaster
from sktime_tvfi._base.progress import note
from sktime_tvfi.evaluation import BacktestResult, backtest
from sktime_tvfi.exceptions import BoundsWarning, CalendarWarning, TVFIWarning
from sktime_tvfi.metrics import CRPS, QLIKE, diebold_mariano

MAE = MeanAbsoluteError()
CV = ExpandingWindowSplitter(fh=[1, 2], initial_window=60, step_length=5)
WALK = fi(77, d=1.0)


def run(forecaster, y, cv=CV, **options):
    return backtest({"m": forecaster}, y, cv, progress=False, **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("columns", [["gappy", "whole"], ["whole", "gappy"]])
def test_a_series_that_fails_the_trial_does_not_decide_it(columns):
    y = pd.DataFrame({"gappy": WALK.mask(WALK.index == 3), "whole": WALK})[columns]
    result = run(ExponentialSmoothing(), y, scoring=MAE, on_error="skip")
    refitted = run(ExponentialSmoothing(), WALK, scoring=MAE, refit_every=None)
    assert_array_equal(result.scores["m"].loc["whole"], refitted.scores["m"])


@pytest.mark.parametrize("level", [0, 3, 1000])
@pytest.mark.slow
def test_an_update_that_loses_the_level_gives_way_to_refits(level):
    y = WALK - WALK[60] + level
    result = run(Differencer() * NaiveForecaster("mean"), y, scoring=MAE)
    assert result.refit_every == {"m": None}
    for origin, score in result.scores["m"][1].items():
        drift = (y[origin] - y[0]) / (origin + 1)  # the first difference counts as zero
        assert score == pytest.approx(abs(y[origin + 1] - y[origin] - drift))


def test_a_faulty_update_that_is_kept_is_warned_of():
    with pytest.warns(TVFIWarning, match="trial of 'm'.*refit_stale=True"):
        run(Differencer() * NaiveForecaster("mean"), WALK, scoring=MAE, refit_stale=False)


@pytest.mark.parametrize(
    ("rival", "refit_every"), [(ThetaForecaster(sp=12), None), (NaiveForecaster(sp=12), 200)]
)
def test_the_trial_is_retried_on_periods(rival, refit_every):
    y = (50 + WALK).set_axis(pd.date_range("2001", periods=77, freq="MS"))
    assert run(rival, y, scoring=MAE).refit_every == {"m": refit_every}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "metric", [CRPS(), MAE, MedianAbsoluteError(), PinballLoss(), LogLoss()], ids=str
)
def test_a_nan_forecast_fails_its_run(metric):
    y = pd.DataFrame({"good": WALK, "holed": WALK.mask(WALK.index.isin([68, 69]))})
    rival = NaiveForecaster("mean", window_length=2)
    with pytest.raises(ValueError, match=r"'m' on the series 'holed'.*origin 69 at horizon 1"):
        run(rival, y, scoring=metric)
    with pytest.warns(TVFIWarning, match="NaN or infinite"):
        result = run(rival, y, scoring=metric, on_error="skip")
    assert list(result.failures) == [("m", "holed")]
    assert result.scores["m"].notna().all(axis=None)


class Overflowing(NaiveForecaster):
    _tags = {"capability:pred_int": False}

    def _predict(self, fh, X=None):
        forecast = super()._predict(fh, X)
        return forecast.mask(forecast.index == 66, np.inf)


@pytest.mark.parametrize("metric", [CRPS(), QLIKE()], ids=str)
def test_an_infinite_forecast_counts_only_where_the_true_value_is_known(metric):
    y = 50 + WALK
    with pytest.raises(ValueError, match="origin 64 at horizon 2"):
        run(Overflowing(), y, scoring=metric)
    scores = run(Overflowing(), y.mask(y.index == 66), scoring=metric).scores["m"]
    assert scores.isna().sum().tolist() == [0, 1]


@pytest.mark.filterwarnings("ignore")
def test_good_forecasts_with_odd_scores_are_not_refused():
    y = (50 + WALK).mask(WALK.index == 65, 0.0)
    assert run(FIForecaster(), y, scoring=QLIKE()).scores["m"].isna().sum().tolist() == [1, 0]
    assert not run(FIForecaster(), 0 * y + 1, scoring=[CRPS(), LogLoss(), MAE]).failures


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_a_generator_seeds_every_block_alike(generator):
    y = fi(90)
    cv = ExpandingWindowSplitter(fh=[4], initial_window=60, step_length=5)
    model = TVFIForecaster(innovations="t", n_paths=8, refit_every=5, random_state=generator(3))
    folds = evaluate(model, cv, y, strategy="update", scoring=CRPS(), error_score="raise")
    for backend in (None, "threading"):
        result = run(model, y, cv, refit_every=5, backend=backend, backend_params={"n_jobs": 2})
        assert_allclose(result.scores["m"][4], folds["test_CRPS"], rtol=1e-8)


@pytest.mark.parametrize("metric", [CRPS(), MedianAbsoluteError()], ids=["batched", "stepwise"])
def test_a_warning_names_its_series(metric):
    y = pd.DataFrame({"calm": fi(77, d=0.1), "steep": np.arange(77.0) + fi(77)})
    with pytest.warns(BoundsWarning) as caught:
        run(FIForecaster(sp=1), y, scoring=metric)
    assert all("'steep'" in str(w.message) for w in caught if w.category is BoundsWarning)


def test_a_warning_about_labels_names_its_series():
    y = panel(60, names=["thin"], index=pd.Index(np.cumsum([2, 3, 7] * 20)))
    with pytest.warns(CalendarWarning, match="'thin'"):
        run(FIForecaster(d=0.2, sp=1), y)


@pytest.mark.parametrize("fh", [10**7, np.int64(10**7), range(1, 10**7), range(10**7, 0, -1)])
def test_a_huge_horizon_is_refused_before_it_is_written_out(fh):
    cv = ExpandingWindowSplitter(initial_window=60)
    cv.fh = fh
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="above the limit"):
            run(FIForecaster(), WALK, cv)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("backend", [None, "threading"])
@pytest.mark.parametrize("closed", [False, True])
def test_progress_needs_no_standard_error(monkeypatch, capsys, backend, closed):
    stream = io.StringIO()
    stream.close()
    with monkeypatch.context() as patch:
        patch.delenv("SKTIME_TVFI_QUIET", raising=False)
        patch.setattr(sys, "stderr", stream if closed else None)
        note("unheard")
        result = backtest({"m": FIForecaster()}, fi(77), CV, backend=backend)
    assert result.scores["m"].shape == (4, 2)
    assert not capsys.readouterr().out


def with_losses(step_length, **losses):
    scores = {name: loss.to_frame(12) for name, loss in losses.items()}
    return BacktestResult(scores, {}, {}, step_length=step_length)


def equally_good(seed, step_length, origins):
    """Return the absolute errors of two forecasters, each the sum of 12 shocks of its own."""
    shocks = np.random.default_rng(seed).normal(size=(2, 12 + origins * step_length))
    errors = signal.lfilter(np.ones(12), 1, shocks)[:, 12::step_length]
    return with_losses(step_length, a=pd.Series(abs(errors[0])), b=pd.Series(abs(errors[1])))


@pytest.mark.parametrize(("step_length", "origins"), [(12, 20), (4, 100)])
@pytest.mark.slow
def test_the_horizon_aware_test_keeps_its_size(step_length, origins, any_seed):
    rejected = []
    for seed in seeds(any_seed, 200):
        result = equally_good(seed, step_length, origins)
        table = result.compare("a", "b", "two-sided", horizon_aware=True, small_sample=True)
        rejected.append(table.loc[12, "p_value"] < 0.05)
    assert 0.01 < np.mean(rejected) < 0.11


def test_the_overlap_counts_the_origins_of_a_staggered_panel():
    origins = {"early": np.arange(0, 600, 12), "late": np.arange(6, 600, 12)}
    loss = pd.concat({key: fi(50, seed=at[0]).set_axis(at) for key, at in origins.items()})
    table = with_losses(12, a=loss, b=0 * loss).compare("a", "b", horizon_aware=True)
    in_time = loss.droplevel(0).sort_index()
    expected = diebold_mariano(in_time, 0 * in_time, horizon=2)
    assert table.loc[12, "dm"] == pytest.approx(expected.statistic)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_rounding_is_no_difference_but_a_small_one_is(scale):
    loss = scale * fi(200).abs()
    result = with_losses(1, a=loss, rounded=loss * (1 + 1e-13), worse=loss * (1 + 1e-5))
    assert result.confidence_set(12)["included"].tolist() == [True, True, False]
    assert result.compare("a", "rounded").loc[12, "p_value"] == 0.5
    assert result.compare("a", "worse").loc[12, "p_value"] < 0.01
