"""sktime's and skpro's own checks, with none excluded."""

import pytest
from skpro.utils.estimator_checks import check_estimator as check_distribution
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.distributions import ForecastDistribution
from sktime_tvfi.metrics import CRPS, FZ0, QLIKE, DieboldMariano

CLASSES = [FIForecaster, TVFIForecaster, AutoTVFIForecaster, CRPS, FZ0, QLIKE, DieboldMariano]
# Each fits anew for every kind of index and horizon. A forecaster's settings have no part in how
# those are handled, so one of its two test instances is enough.
GRIDS = ("test_predict_time_index", "test_update_predict_predicted_index")


@parametrize_with_checks(CLASSES)
def test_sktime_check(obj, test_name):
    if test_name.startswith(GRIDS):
        obj = obj.create_test_instance()
    results = check_estimator(obj, tests_to_run=test_name, raise_exceptions=True, verbose=False)
    assert results or not test_name.startswith(GRIDS)


@pytest.mark.parametrize("kind", CLASSES)
def test_no_check_is_skipped_by_tag(kind):
    assert not kind.get_class_tag("tests:skip_by_name")
    assert not kind.get_class_tag("tests:skip_all")


def test_skpro_checks():
    results = check_distribution(ForecastDistribution, raise_exceptions=True, verbose=False)
    assert set(results.values()) == {"PASSED"}
