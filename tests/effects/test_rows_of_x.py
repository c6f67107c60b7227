"""A late effect reads every row of X that it is given, and no row that it must not."""

import numpy as np
import pandas as pd
import pytest
from helpers import no_warning, quantiles
from numpy.testing import assert_allclose
from scipy import special
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter

from sktime_tvfi import AutoTVFIForecaster
from sktime_tvfi.exceptions import RegressorWarning
from sktime_tvfi.metrics import CRPS

RNG = np.random.default_rng(3)
X = pd.DataFrame({"rain": RNG.normal(size=330)}, pd.date_range("2023-03-01", periods=330))
X.iloc[278] = 3.0
Y = (4 * X["rain"].shift(3, fill_value=0) + 0.2 * RNG.normal(size=330)).rename("y")


@pytest.fixture(scope="module")
def late():
    return AutoTVFIForecaster().fit(Y[:280], X[:280])


@pytest.mark.parametrize("arrives", ["in fit", "in update"])
def test_x_is_read_on_rows_that_y_lacks(arrives):
    def forecast(y):
        model = AutoTVFIForecaster().fit(y if arrives == "in fit" else y[: X.index[270]], X)
        return quantiles(model.update(y, X, update_params=False), [1, 2, 3], X)

    with_nan = Y[:280].mask(np.isin(np.arange(280), [20, 21, 150, 277, 278]))
    found = forecast(with_nan.dropna())
    assert_allclose(found[:, 1], 4 * X["rain"][277:280], atol=0.2)
    assert_allclose(found, forecast(with_nan), atol=1e-9)


def test_rows_between_the_steps_of_fh_are_read(late):
    with no_warning():
        assert late.predict([5], X).iloc[0] == pytest.approx(4 * X["rain"].iloc[281], abs=0.2)


def test_without_those_rows_it_warns_and_widens():
    model = AutoTVFIForecaster().fit(Y[:280], X[:280])
    with pytest.warns(RegressorWarning, match="no gaps"):
        lower, upper = model.predict_interval([5], X.iloc[[284]], coverage=0.9).to_numpy()[0]
    assert upper - lower == pytest.approx(2 * 4 * special.ndtri(0.95), rel=0.15)
    assert not model.get_tag("capability:non_contiguous_X")


def test_evaluate_warns_only_if_fh_has_gaps():
    def run(fh):
        cv = ExpandingWindowSplitter(fh, initial_window=280, step_length=30)
        return evaluate(AutoTVFIForecaster(), cv, Y, X, scoring=CRPS(), error_score="raise")

    with no_warning():
        assert run([1, 2, 3, 4, 5])["test_CRPS"].max() < 0.3
    with pytest.warns(RegressorWarning, match="evaluate"):
        run([5])


def test_residuals_do_not_read_the_present_of_a_past_only_column(any_seed):
    rng = np.random.default_rng(any_seed)
    x = pd.Series(rng.normal(size=600), name="x")
    surprise = 3 * x + rng.normal(size=600)
    y = surprise + 2 * x.shift(1, fill_value=0)
    residuals = AutoTVFIForecaster(past_only=True).fit(y, x.to_frame()).standardised_residuals()
    # Were the present read, they would follow the noise alone, at a correlation of 0.32.
    assert residuals.corr(surprise) > 0.97
    assert residuals.std() == pytest.approx(1, abs=0.1)
