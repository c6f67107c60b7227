"""Auto's mechanisms and candidates, and how the ablation switches each one off."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields, is_dataclass, replace
from functools import partial
from pkgutil import resolve_name
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from sktime_tvfi._auto import selection
from sktime_tvfi._auto.candidates import CANDIDATES
from sktime_tvfi._auto.contest import Contest
from sktime_tvfi._auto.settings import DEFAULT_SETTINGS, NEVER, Settings
from sktime_tvfi._filter.variance import CONSTANT_VARIANCE
from sktime_tvfi._seasonal.fourier import NO_SEASON

# The costly steps of a fit. Variants share a step's result, unless they change that step.
STEPS = {
    "calendar": ["_auto.forms.find_calendar"],
    "cycles": ["_auto.forms.find_cycles"],
    "effects": ["_auto.forms.with_proposals", "_auto.forms.fit_effects"],
    "season": ["_auto.forms.fit_season"],
    "form": ["_auto.forms.PreparedSeries"],
    "fit": ["_auto.contest.Contest._fit_and_score"],
}


class Mechanism(NamedTuple):
    """What switches a mechanism off: a value for each setting, or dotted name in the package."""

    off: dict[str, Any]
    steps: tuple[str, ...] = ()  # whose results then change, for the same arguments
    needs_x: bool = False


def _returning(value: Any) -> Callable[..., Any]:
    return lambda *arguments, **options: value


def _unchanged(first: Any, *others: Any) -> Any:
    return first


def _of_regressors(off: dict[str, Any], *steps: str) -> Mechanism:
    return Mechanism(off, steps, needs_x=True)


def _plain_effect(preprocessor: Any, adjustment: Any, effect: np.ndarray) -> Any:
    return adjustment._replace(mean=adjustment.mean + effect, effect=effect)


MECHANISMS = {
    # Seasons.
    "the fixed season": Mechanism({"_auto.forms.fit_season": _returning(NO_SEASON)}, ("season",)),
    "the recent season": Mechanism({"fewest_for_recent_season": NEVER}),
    "the seasonal spread": Mechanism(
        {"_seasonal.fit._spread_might_move": _returning(False)}, ("season",)
    ),
    "damping outliers in seasons": Mechanism(
        {"_seasonal.harmonic.FEWEST_FOR_OUTLIERS": NEVER}, ("cycles", "season")
    ),
    "the search for periods": Mechanism({"_seasonal.search._MOST_HIDDEN": 0}, ("cycles",)),
    "testing periods on later data": Mechanism(
        {
            "_seasonal.search.forecasts_later_data": _returning(True),
            "_seasonal.search._is_quasi_cycle": _returning(False),
        },
        ("cycles",),
    ),
    "a year seen less than twice": Mechanism(
        {"_seasonal.search.repeats_so_far": _returning(False)}, ("cycles",)
    ),
    # Effects.
    "the calendar": Mechanism({"seeks_holidays": False}),
    "the error on holidays": Mechanism(
        {"_effects.fit.excess_variance": _returning(0.0)}, ("effects",)
    ),
    "holidays as evidence": Mechanism({"holidays_as_evidence": 0.0}, ("form",)),
    "robust weights for effects": Mechanism(
        {"_effects.noise._FEWEST_FOR_WEIGHTS": NEVER}, ("effects",)
    ),
    "smooth seasons beside effects": Mechanism({"_effects.fit._SMOOTH_BANDS": ()}, ("effects",)),
    "disagreement on effects": Mechanism({"_auto.width.add_disagreement": _returning(None)}),
    "late effects": _of_regressors(
        {
            "_effects.proposals._delays": lambda *arguments: [],
            "_effects.proposals._far_lags": _returning([]),
        },
        "effects",
    ),
    "bent effects": _of_regressors({"_effects.proposals._KNOTS": ()}, "effects"),
    "effects by phase": _of_regressors({"_effects.proposals._HARMONIC_BANDS": ()}, "effects"),
    "mimicked regressors": _of_regressors({"_effects.evidence._MIMICKED": 0.0}, "effects"),
    "forms without doubtful regressors": _of_regressors(
        {"_effects.effects.Effects.without_doubtful_regressors": _unchanged}
    ),
    "straight effects beyond the data": _of_regressors(
        {"_auto.preprocessing.Preprocessor._with_effect": _plain_effect}
    ),
    # Scales, and unusual values.
    "the logarithm": Mechanism({"tries_transforms": False}),
    "compound growth": Mechanism({"_auto.transform._steady_growth": _returning(None)}),
    "the prior on the logarithm": Mechanism({"log_scale_log_prior": 0.0}, ("form",)),
    "events that pass": Mechanism({"event_size": np.inf}),
    "odd last values": Mechanism({"_auto.events.Events.with_odd_values": _unchanged}),
    "jumps kept out of fits": Mechanism(
        {"_auto.approximate.outlier_limit": _returning(np.inf)}, ("form",)
    ),
    "jumps kept out of trends": Mechanism(
        {"_auto.contest._guarded_against_jumps": _unchanged}, ("fit",)
    ),
    "the hurdle": Mechanism({"intermittent_zeros": 1.0}),
    "the point mass at zero": Mechanism({"_auto.selection._zero_threshold": _returning(0.0)}),
    # Innovations.
    "a moving variance": Mechanism({"fewest_for_moving_variance": NEVER}, ("form",)),
    "the variance in reserve": Mechanism(
        {"_auto.candidates.RESERVE_VARIANCE": CONSTANT_VARIANCE}, ("fit",)
    ),
    "empirical innovations": Mechanism({"fewest_for_empirical_shocks": NEVER}, ("fit",)),
    # Scores and weights.
    "dropping a stuck d": Mechanism({"_auto.contest._is_stuck": _returning(False)}, ("fit",)),
    "scores past 12 steps": Mechanism({"scored_horizons": (1, 3, 12)}, ("fit",)),
    "pooling over horizons": Mechanism({"horizon_pooling": 0.0}),
    "slower learning far ahead": Mechanism({"rate_fall_with_horizon": 0.0}),
    "the penalty for parameters": Mechanism(
        {"model_count_factor": 0.0, "season_count_factor": 0.0}
    ),
    "the penalty for the level": Mechanism({"level_count_factor": 0.0}),
    "unequal weights": Mechanism({"learning_rate": 1e-6}),
    "members in reserve": Mechanism(
        {"_auto.selection._reserves": _returning([]), "_auto.contest.RESERVE_SCALES": ()}
    ),
    "learning after the fit": Mechanism({"out_of_sample_weight": 1e-9}),
    "correcting the width": Mechanism({"width_prior_outcomes": 1e12}),
    "widening for the estimates": Mechanism({"estimation_error": 0.0}),
}
MECHANISMS |= {f"candidate {candidate.name}": Mechanism({}) for candidate in CANDIDATES}


@contextmanager
def switched_off(names: list[str], memo: dict) -> Iterator[None]:
    """Make Auto do without these. The results of steps that variants share are kept in `memo`."""
    changes = {}
    for name in names:
        changes |= MECHANISMS[name].off
    settings = replace(DEFAULT_SETTINGS, **{k: v for k, v in changes.items() if "." not in k})
    candidates = [each for each in CANDIDATES if f"candidate {each.name}" not in names]
    select = partial(selection.select, settings=settings, candidates=candidates)

    with ExitStack() as stack:
        for path, value in (changes | {"forecasting._auto.select": select}).items():
            if "." in path:
                stack.enter_context(mock.patch(f"sktime_tvfi.{path}", value))
        for step, paths in STEPS.items():
            changed_by = tuple(name for name in names if step in MECHANISMS[name].steps)
            for path in paths:
                results = memo.setdefault((path, changed_by), {})
                remembered = _remembered(resolve_name(f"sktime_tvfi.{path}"), results)
                stack.enter_context(mock.patch(f"sktime_tvfi.{path}", remembered))
        yield


def _remembered(function: Callable[..., Any], results: dict) -> Callable[..., Any]:
    def once(*arguments: Any, **options: Any) -> Any:
        key = _fingerprint((arguments, list(options.values())))
        if key not in results:
            results[key] = function(*arguments, **options)
        return results[key]

    return once


def _fingerprint(value: Any) -> Hashable:
    """Return a key that equal arguments share."""
    if isinstance(value, np.ndarray):
        return hash(value.tobytes())
    if isinstance(value, Contest):  # the form that it is given tells the series
        return None
    if isinstance(value, Settings):  # a mechanism names the steps that read its settings
        return value.squared_loss
    if is_dataclass(value):
        return tuple(_fingerprint(getattr(value, each.name)) for each in fields(value))
    if isinstance(value, tuple | list):
        return tuple(map(_fingerprint, value))
    return value
