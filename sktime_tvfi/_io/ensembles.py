"""Auto's ensemble on disk."""

from sktime_tvfi._auto.combination import CombinationRule, DiscountedLosses, EqualWeights
from sktime_tvfi._auto.ensemble import Ensemble
from sktime_tvfi._auto.events import Events
from sktime_tvfi._auto.exponential_weights import ExponentialWeights
from sktime_tvfi._auto.hurdle import Hurdle
from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.preprocessing import Preprocessor
from sktime_tvfi._auto.settings import Settings
from sktime_tvfi._auto.support import Support
from sktime_tvfi._auto.transform import Transform
from sktime_tvfi._io.effects import read_effects, write_effects
from sktime_tvfi._io.format2_weights import Format2Weights
from sktime_tvfi._io.keys import Plain, key_map, read, write
from sktime_tvfi._io.models import read_model, write_model
from sktime_tvfi._io.old_ensembles import Format2Ensemble, Format3Ensemble
from sktime_tvfi._io.seasons import read_season, write_season

_ENSEMBLE = key_map("ranking", "is_flat", "past_only", "aliased_columns")
_SUPPORT = key_map("floor_at_zero", "zero_below", "lower_bound", "upper_bound")
_AVERAGES = {"quantiles": Ensemble, "format 3": Format3Ensemble, "format 2": Format2Ensemble}
_MEMBER = key_map("shock_mean", "shock_sd", "slope_span")
_EVENTS = key_map(
    "durations", "sizes", "chance", "shift_chance", "since", "least_odd", "odd_since", "skips_halts"
)
_HURDLE = key_map(
    "base",
    "slope",
    "least_mean",
    "largest_chance",
    "size_levels",
    "relative_sizes",
    "share_of_zeros",
    "mean_amount",
)
_TRANSFORM = key_map("name", "unit", "ceiling", "growth", "last_step")
_RULE = key_map("length", "observations", "horizons", typical="typical_losses", charges="penalties")
_EXPONENTIAL_WEIGHTS = _RULE | key_map("log_priors")
_FORMAT_2_WEIGHTS = _RULE | {"far_excess": "far_penalties"}
_LOSSES = key_map("losses", "outcomes", excess="excess_misses")
# The settings that forecasts depend on. The others have done their work once Auto is fitted.
_SETTINGS = key_map(
    "squared_loss",
    "outcome_half_life",
    "out_of_sample_weight",
    "learning_rate",
    "rate_growth_with_length",
    "rate_fall_with_horizon",
    "horizon_pooling",
    "negligible_weight",
    "largest_loss",
    "width_prior_outcomes",
    "narrowing_overlap",
    "estimation_error",
)


def write_ensemble(ensemble: Ensemble) -> Plain:
    """Describe an ensemble, with each preprocessor once, and each set of effects."""
    preprocessors = list(dict.fromkeys([*ensemble.preprocessors, ensemble.events.preprocessor]))
    events = write(ensemble.events, _EVENTS)
    events["view"] = preprocessors.index(ensemble.events.preprocessor)
    all_effects = list(dict.fromkeys(preprocessor.effects for preprocessor in preprocessors))
    views = []
    for preprocessor in preprocessors:
        view = {
            "transform": write(preprocessor.scale, _TRANSFORM),
            "season": write_season(preprocessor.season),
            "effects": all_effects.index(preprocessor.effects),
            "effect_range": preprocessor.effect_range,
        }
        views.append(view)
    members = []
    for member in ensemble.members:
        plain = write(member, _MEMBER)
        plain["model"] = write_model(member.model)
        plain["view"] = preprocessors.index(member.preprocessor)
        members.append(plain)
    hurdle = ensemble.support.hurdle
    plain = write(ensemble, _ENSEMBLE) | write(ensemble.support, _SUPPORT)
    return plain | {
        "outliers": ensemble.events.steps,
        "average": next(name for name, kind in _AVERAGES.items() if type(ensemble) is kind),
        "views": views,
        "effects": [write_effects(effects) for effects in all_effects],
        "events": events,
        "members": members,
        "board": _write_rule(ensemble.rule),
        "hurdle": hurdle and write(hurdle, _HURDLE),
    }


def read_ensemble(plain: Plain) -> Ensemble:
    """Undo `write_ensemble`."""
    all_effects = [read_effects(effects) for effects in plain["effects"]]
    preprocessors = []
    for view in plain["views"]:
        transform = Transform(**read(view["transform"], _TRANSFORM))
        season = read_season(view["season"])
        effects = all_effects[view["effects"]]
        preprocessors.append(Preprocessor(transform, season, effects, view["effect_range"]))
    members = []
    for member in plain["members"]:
        model = read_model(member["model"])
        members.append(Member(model, preprocessors[member["view"]], **read(member, _MEMBER)))
    events = Events(plain["outliers"])
    if plain["events"] is not None:
        view = preprocessors[plain["events"]["view"]]
        learned = read(plain["events"], _EVENTS)
        events = Events(plain["outliers"], view, lasting_model=members[0].model, **learned)
    rule = _read_rule(plain["board"], len(members))
    hurdle = None if plain["hurdle"] is None else Hurdle(**read(plain["hurdle"], _HURDLE))
    kind = _AVERAGES[plain["average"]]
    support = Support(hurdle=hurdle, **read(plain, _SUPPORT))
    return kind(tuple(members), rule, support=support, events=events, **read(plain, _ENSEMBLE))


def _write_rule(rule: CombinationRule) -> Plain | None:
    if isinstance(rule, EqualWeights):
        return None
    if isinstance(rule, Format2Weights):
        parts = {"rule": "format 2", "first": write(rule.first, _LOSSES)}
        return write(rule, _FORMAT_2_WEIGHTS) | parts
    assert isinstance(rule, ExponentialWeights)
    return write(rule, _EXPONENTIAL_WEIGHTS) | {
        "rule": "exponential weights",
        "first": write(rule.first, _LOSSES),
        "settings": write(rule.settings, _SETTINGS),
    }


def _read_rule(plain: Plain | None, member_count: int) -> CombinationRule:
    if plain is None:
        return EqualWeights(member_count)
    first = DiscountedLosses(**read(plain["first"], _LOSSES))
    if plain["rule"] == "format 2":
        return Format2Weights(first=first, **read(plain, _FORMAT_2_WEIGHTS))
    settings = Settings(**read(plain["settings"], _SETTINGS))
    return ExponentialWeights(first=first, settings=settings, **read(plain, _EXPONENTIAL_WEIGHTS))
