"""The constants that a saved Auto reads, and does not save.

To change one would change the forecasts of old files. Save the new value with the model instead,
and let `_io` give older formats the value that stands here.
"""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import saved_cases
from numpy.testing import assert_allclose

SAVED = Path(__file__).parents[1] / "saved"
PARTS = ("sktime_tvfi._auto.", "sktime_tvfi._seasonal.", "sktime_tvfi._effects.")
FROZEN = {
    "_auto.dependence": {
        "_CORRECTIONS": 16,
        "_FEWEST": 32,
        "_LONGEST": 20_000,
        "_LONGEST_SPAN": 0.25,
        "_OTHER_D": np.linspace(-0.35, 1.35, 18),
        "_PRIOR_OTHER_D": 0.15,
        "_PRIOR_RIGHT": 0.25,
        "_PRIOR_WHOLE_D": 0.3,
        "_SPANS": 16,
    },
    "_auto.events": {
        "_LONGEST_WINDOW": 101,
        "_MOST_LASTING": 0.9,
        "_ODD_WINDOW": 5,
        "_RECURRING": 3,
        "_RETURNED_AFTER": 2,
        "_SAME_KIND": 2.5,
    },
    "_filter.halts": {"HALT_LENGTH": 5},
    "_auto.exponential_weights": {"_EXPLODED": 1e100, "_USUAL_LENGTH": 500},
    "_auto.hurdle": {
        "_LEAST_CHANCE": 1e-4,
        "_SIZE_HALF_LIFE": 30,
        "_STOPPED": 0.05,
        "_ZEROS_HALF_LIFE": 16,
    },
    "_auto.outcomes": {"_LARGEST_MISS": 3, "_LEAST_EXPECTED_MISS": 0.1},
    "_auto.paths": {
        "FEW_PATHS": 256,
        "_CHANCE_LEADER_IS_RIGHT": 0.5,
        "_NEAR_AND_FAR": [1, 10, 100],
        "_USUAL_PATHS": 1024,
    },
    "_auto.preprocessing": {"_CLEAR_CURVE": 0.7, "_LEAST_DIVISOR": 0.5, "_LEAST_FACTOR": 0.05},
    "_auto.rolling": {"QUANTILES": 16, "_SHOCK_VALUES": 128},
    "_auto.transform": {"_MOST_LOG_GROWTH": 200},
    "_auto.width": {"_FEWEST_FOR_WIDENING": 40},
    "_effects.holidays": {
        "EASTER_REACH": 62,
        "NAMED_REACH": 7,
        "_HARMONICS_OF_A_DAY": 6,
        "_LAST": 5,
    },
    "_effects.periods": {
        "WORKING_DAYS": 5,
        "_DAYS_IN_MONTH": 30.4375,
        "_WEEKDAY_CONTRASTS": np.eye(7) - 1 / 7,
        "_WORKING_CONTRAST": [[2 / 7] * 5 + [-5 / 7] * 2],
    },
    "_seasonal.fourier": {"LEAST_SPREAD": 0.2, "_PHASE_DECIMALS": 9},
    "_seasonal.spectrum": {"_BANDS": 40},
}
# Labels, limits and sizes of batches, which move a forecast by rounding at most.
FREE = {"STEPS", "DAYS", "YEARS", "NO_KEY", "_AGE", "_SIZE", "_IS_ODD", "MAX_PATH_STEPS"}
FREE |= {"_STEPS_AT_ONCE", "_VALUES_AT_ONCE", "_FEW_PHASES", "_FEW_STEPS"}


@pytest.mark.parametrize("module", FROZEN)
def test_a_frozen_constant_keeps_its_value(module):
    constants = vars(import_module(f"sktime_tvfi.{module}"))
    for name, value in FROZEN[module].items():
        assert_allclose(constants[name], value, rtol=1e-15, err_msg=name)


def constants_read_by(run):
    """Return the numeric constants that are named by the functions which `run` calls."""
    functions = {}

    def note(frame, event, argument):
        functions[frame.f_code] = frame.f_globals

    sys.setprofile(note)
    try:
        run()
    finally:
        sys.setprofile(None)
    found = set()
    for code, space in functions.items():
        if space.get("__name__", "").startswith(PARTS):
            for name in filter(str.isupper, code.co_names):
                if isinstance(space.get(name), int | float | np.ndarray):
                    found.add((space["__name__"].removeprefix("sktime_tvfi."), name))
    return found


@pytest.mark.slow
def test_every_constant_that_a_saved_auto_reads_is_listed():
    cases = saved_cases.cases()

    def forecast_from_each_file():
        for path in SAVED.glob("format*_auto_*.json"):
            case = cases[path.stem.partition("_")[2]]
            saved_cases.check(case, path)
            saved_cases.load(path.with_suffix(".zip")).sample_paths([1, 2], case.X, n_paths=2)

    read = constants_read_by(forecast_from_each_file)
    assert ("_auto.hurdle", "_STOPPED") in read
    frozen = {name for constants in FROZEN.values() for name in constants}
    assert not {(module, name) for module, name in read if name not in frozen | FREE}
