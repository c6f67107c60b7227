"""The rows of an array are placed by their values, or refused where those leave doubt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_tvfi import AutoTVFIForecaster, FIForecaster

RNG = np.random.default_rng(5)
X = RNG.normal(size=(126, 3))
TRUTH = X @ [0, 2, -4]
Y = TRUTH + 0.05 * RNG.normal(size=126)
FH = [1, 2, 3, 4]


@pytest.fixture(scope="module", params=[FIForecaster, AutoTVFIForecaster])
def model(request):
    return request.param().fit(Y[:120], X)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("rows", [np.s_[:], np.s_[:124], np.s_[90:], np.s_[120:], np.s_[120:124]])
def test_past_rows_are_told_from_future_ones(model, rows, dtype):
    assert_allclose(model.predict(FH, X[rows].astype(dtype)).ravel(), TRUTH[120:124], atol=0.1)


def one_value_revised(rows):
    rows[-15, 2] += 5
    return rows


@pytest.mark.parametrize("rows", [np.s_[:], np.s_[80:124]])
@pytest.mark.parametrize("revise", [one_value_revised, lambda rows: rows.round(2)])
def test_rows_that_only_resemble_the_past_are_refused(model, revise, rows):
    with pytest.raises(ValueError, match=r"X has no index.*revised rows or new ones"):
        model.predict(FH, revise(X[rows].copy()))


def test_a_revised_array_y_is_not_appended_as_new_values():
    model = FIForecaster().fit(Y[:120])
    with pytest.raises(ValueError, match=r"y has no index.*revised rows or new ones"):
        model.update(Y + (np.arange(126) == 40))
    assert model.update(Y.astype(np.float32)).cutoff[0] == 125


@pytest.mark.parametrize("kind", [FIForecaster, AutoTVFIForecaster])
@pytest.mark.parametrize("mask", [[True, False, False], np.array([False, False, True])])
def test_a_mask_in_past_only_is_refused(kind, mask):
    with pytest.raises(TypeError, match=r"past_only.*mask.*positions"):
        kind(past_only=mask).fit(Y[:120], X)
