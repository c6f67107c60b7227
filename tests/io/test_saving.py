"""Saved forecasters, of this release and of every earlier one."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import saved_cases
import sklearn.base
from helpers import MODELS, describe, fi, quantiles, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from pandas.tseries.holiday import USFederalHolidayCalendar
from sktime.base import load

from sktime_tvfi import AutoTVFIForecaster, FIForecaster
from sktime_tvfi.datasets import load_eurusd

SAVED = Path(__file__).parents[1] / "saved"
CASES = saved_cases.cases()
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
    X = pd.DataFrame({"monday": (y.index.day_of_week == 0) * 1.0}, y.index)
    assert_allclose(quantiles(model, X=X), expected[:3], rtol=1e-7)
    assert_allclose(quantiles(model.update(y.iloc[:520], X), X=X), expected[3:], rtol=1e-7)
    assert "observations: 500" in str(model.summary())


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.json")), ids=lambda path: path.stem)
def test_every_kind_of_input_saved_by_every_release_forecasts_alike(path):
    saved_cases.check(CASES[path.stem.partition("_")[2]], path)


def classes_in(model):
    operations = pickletools.genops(pickle.dumps(model, protocol=2))
    return {name for operation, name, _ in operations if operation.name == "GLOBAL"}


@pytest.mark.parametrize("name", CASES)
def test_the_state_is_built_in_types_and_numpy_arrays(name):
    case = CASES[name]
    model = case.model.clone().set_params(random_state=np.random.default_rng(0))
    model.fit(case.y, case.X, case.fh)
    plain = ("__builtin__", "_codecs", "datetime", "numpy._core.multiarray _reconstruct")
    others = {name for name in classes_in(model) if not name.startswith(plain)}
    assert others == {"sktime_tvfi.forecasting _blank", "numpy ndarray", "numpy dtype"}


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=60, freq=pd.offsets.CDay(holidays=["2020-03-26"])),
        pd.date_range(
            "2020", periods=60, freq=pd.offsets.CDay(calendar=USFederalHolidayCalendar())
        ),
        pd.date_range("2020-01-01 09:00", periods=60, freq="bh"),
        pd.date_range("2020", periods=60, freq=pd.DateOffset(months=2)),
        pd.date_range("2020-03-27", periods=60, freq="h", tz="UTC"),
        pd.date_range("2020-03", periods=60, freq="D", tz="Europe/Berlin"),
        pd.date_range("2020", periods=60, freq="W-WED", tz="+05:30", name=("a", 1)),
        pd.period_range("2000", periods=60, freq="Q-NOV"),
        pd.timedelta_range(0, periods=60, freq="30s"),
    ],
)
def test_labels_of_every_kind_are_saved(index):
    keys = [("a", pd.Timestamp("2020")), ("b", pd.Timestamp("2021"))]
    several = pd.concat({key: fi(60).set_axis(index) for key in keys}).to_frame(pd.Period("2020"))
    for y in (fi(60).set_axis(index), several):
        model = FIForecaster().fit(y, fh=range(1, 90))
        assert not [name for name in classes_in(model) if name.startswith("pandas")]
        now, before = pickle.loads(pickle.dumps(model)).predict(), model.predict()
        assert now.equals(before)
        assert now.index.names == before.index.names


def test_settings_and_generators_are_saved():
    model = FIForecaster(random_state=np.random.RandomState(3), d_bounds=np.array([0, 1.0]))
    model.set_config(warnings="off").set_tags(**{"capability:pred_int": False})
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.get_config(), copy.get_tags()) == (model.get_config(), model.get_tags())
    assert copy.random_state.random() == model.random_state.random()
    assert not copy.is_fitted
