"""What a forecaster keeps, and what it forgets, between calls."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import fi, no_warning, panel

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.exceptions import ShortSeriesWarning

ALL = [FIForecaster, TVFIForecaster, AutoTVFIForecaster]


@pytest.mark.parametrize("kind", ALL)
def test_each_fit_warns_anew_and_its_updates_do_not(kind):
    model = kind(sp=1)
    for seed in (1, 2):
        y = fi(24, d=0.1, seed=seed)
        with pytest.warns(ShortSeriesWarning):
            model.fit(y[:22])
        with no_warning():
            model.update(y)


@pytest.mark.parametrize("kind", ALL)
def test_a_pickle_keeps_each_state(kind):
    model = kind()
    calls = {
        "new": lambda: model,
        "pretrained": lambda: model.pretrain(panel(30)),
        "fitted": lambda: model.fit(fi(60)),
    }
    for state, call in calls.items():
        assert pickle.loads(pickle.dumps(call())).state == state


@pytest.mark.parametrize("options", [{"update_params": False}, {"update_params": True}])
def test_an_update_cannot_pass_the_limit_of_exact_arfima(options):
    y = fi(100)
    model = FIForecaster(order=(0, 1), method="exact").fit(y)
    before = model.predict([1])
    later = pd.Series(np.resize(y, 19_901), range(100, 20_001))
    with pytest.raises(ValueError, match="20,000"):
        model.update(later, **options)
    assert model.predict([1]).equals(before)
