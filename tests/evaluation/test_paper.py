"""The paper's backtest, on the EUR/USD series that ships: no third-party data are needed."""

import numpy as np
import pytest
import twin
from numpy.testing import assert_allclose
from scipy import stats
from sktime.split import ExpandingWindowSplitter

from sktime_tvfi import FIForecaster, TVFIForecaster
from sktime_tvfi.datasets import load_eurusd
from sktime_tvfi.evaluation import backtest

Y = 1000 * load_eurusd()
CV = ExpandingWindowSplitter(fh=[1, 2, 3, 6, 9, 12], initial_window=1000)
# Mean CRPS in Bisaglia and Grigoletto (2018), whose series is a closing price and not the ECB's.
PUBLISHED = {
    "TV-FI": [2.0920, 2.0846, 2.0874, 2.0938, 2.0974, 2.1003],
    "FI": [2.0998, 2.1031, 2.1040, 2.1154, 2.1188, 2.1243],
}
# This package's own, as docs/reproduction.md gives them for the whole series' mean.
DOCUMENTED = {
    "TV-FI": [2.1067, 2.1062, 2.1004, 2.0919, 2.0955, 2.1068],
    "FI": [2.1120, 2.1079, 2.1076, 2.1099, 2.1144, 2.1204],
}


@pytest.fixture(scope="module")
def result():
    models = {"TV-FI": TVFIForecaster(mean=Y.mean()), "FI": FIForecaster(mean=Y.mean())}
    return backtest(models, Y, CV, refit_every=200, progress=False)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_scores_are_close_to_the_papers(result, name):
    assert result.scores[name].shape == (3567, 6)
    assert_allclose(result.scores[name].mean(), PUBLISHED[name], rtol=0.01045)  # the README's 1.04%


# TV-FI's likelihood has many peaks, so another machine's rounding may lead its search elsewhere.
@pytest.mark.parametrize(("name", "tolerance"), [("FI", 1e-4), ("TV-FI", 3e-3)])
def test_the_scores_are_those_in_the_docs(result, name, tolerance):
    assert_allclose(result.scores[name].mean(), DOCUMENTED[name], rtol=0, atol=tolerance)


def test_a_moving_d_wins_at_every_horizon_and_clearly_from_the_sixth(result):
    assert (result.scores["TV-FI"].mean() < result.scores["FI"].mean()).all()
    p_values = result.compare("TV-FI", "FI").iloc[:, -1]
    assert (p_values.loc[6:] < 0.01).all()


def test_the_one_step_scores_of_the_first_estimation_follow_from_the_twin(result):
    found = TVFIForecaster(mean=Y.mean()).fit(Y[:1000]).get_fitted_params()
    x = (Y - Y.mean()).to_numpy()[:1200]
    direct = twin.run(x, **{name: found[name] for name in ("d0", "sigma", "alpha", "beta")})
    z = (x - direct.mean) / direct.sd
    crps = direct.sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert_allclose(result.scores["TV-FI"][1].iloc[:200], crps[1000:], rtol=1e-6)
