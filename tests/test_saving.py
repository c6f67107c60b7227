"""Saved forecasters, of this release and of every earlier one."""

import pickle
import pickletools
from pathlib import Path

import pandas as pd
import pytest
import saved_cases
import sklearn.base
from helpers import MODELS, describe, fi, quantiles, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from sktime.base import load

from sktime_tvfi import AutoTVFIForecaster, FIForecaster
from sktime_tvfi.datasets import load_eurusd

SAVED = Path(__file__).parent / "saved"
every_model = pytest.mark.parametrize("make", [*MODELS, AutoTVFIForecaster], ids=describe)


@every_model
def test_a_saved_forecaster_goes_on_identically(make, tmp_path):
    y = with_gaps(load_eurusd().iloc[:330])
    model = make(refit_every=25).fit(y.iloc[:290]).update(y.iloc[290:300])
    model.save(tmp_path / "model")
    copies = [load(tmp_path / "model.zip"), load(model.save()), pickle.loads(pickle.dumps(model))]
    for size in (300, 310, 330):
        expected = quantiles(model.update(y.iloc[:size]))
        for copy in copies[: 1 if size == 330 else 3]:
            assert_array_equal(quantiles(copy.update(y.iloc[:size])), expected)
    clone = sklearn.base.clone(model)
    assert not clone.is_fitted
    assert clone.get_params() == model.get_params()


@pytest.mark.parametrize("make", [*MODELS[-3:], AutoTVFIForecaster], ids=describe)
def test_the_saved_state_is_small_and_plain(make):
    saved = pickle.dumps(make().fit(1000 * load_eurusd().iloc[:2000]))
    ours = {text for _, text, _ in pickletools.genops(saved) if str(text).startswith("sktime_tvfi")}
    assert ours == {"sktime_tvfi.forecasting"}
    assert len(saved) < 16 * 2000 + 4000 * (10 if make is AutoTVFIForecaster else 1)


def test_a_newer_format_is_refused():
    state = FIForecaster().fit(fi()).__getstate__() | {"_format_version": 99}
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        FIForecaster().__setstate__(state)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.csv")), ids=lambda path: path.stem)
def test_files_saved_by_every_release_open(path):
    """Each file was saved after 500 values of the ECB series; the CSV has its forecasts then."""
    model, expected = load(path.with_suffix(".zip")), pd.read_csv(path).to_numpy()
    y = 1000 * load_eurusd()
    X = pd.DataFrame({"monday": (y.index.dayofweek == 0) * 1.0}, y.index)
    assert_allclose(quantiles(model, X=X), expected[:3], rtol=1e-7)
    assert_allclose(quantiles(model.update(y.iloc[:520], X), X=X), expected[3:], rtol=1e-7)
    assert "observations: 500" in str(model.summary())


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.json")), ids=lambda path: path.stem)
def test_every_kind_of_input_saved_by_every_release_forecasts_alike(path):
    saved_cases.check(saved_cases.cases()[path.stem.partition("_")[2]], path)
