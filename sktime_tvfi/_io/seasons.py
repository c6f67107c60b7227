"""A season on disk."""

from sktime_tvfi._covariates import Cycle
from sktime_tvfi._io.keys import Plain, key_map, read, write
from sktime_tvfi._seasonal.fourier import NO_SEASON, DummyProfile, FourierTerms, Season

_CYCLE = key_map("period", "steps", hand="time_unit")
_FOURIER_TERMS = key_map("harmonics", "coefficients", freedom="effective_count")


def write_cycle(cycle: Cycle) -> Plain:
    """Describe a cycle."""
    return write(cycle, _CYCLE)


def read_cycle(plain: Plain) -> Cycle:
    """Undo `write_cycle`."""
    return Cycle(**read(plain, _CYCLE))


def write_season(season: Season) -> Plain | None:
    """Describe a season; None stands for no season."""
    if season is NO_SEASON:
        return None
    return {
        "centre": season.centre,
        "mean": [_write_terms(terms) for terms in season.mean],
        "spread": [_write_terms(terms) for terms in season.spread],
        "holidays": [_write_profile(profile) for profile in season.profiles],
    }


def read_season(plain: Plain | None) -> Season:
    """Undo `write_season`."""
    if plain is None:
        return NO_SEASON
    return Season(
        centre=plain["centre"],
        mean=tuple(map(_read_terms, plain["mean"])),
        spread=tuple(map(_read_terms, plain["spread"])),
        profiles=tuple(map(_read_profile, plain.get("holidays", ()))),  # format 2 has none
    )


def _write_profile(profile: DummyProfile) -> Plain:
    return {"regressor": profile.regressor, "terms": _write_terms(profile.terms)}


def _read_profile(plain: Plain) -> DummyProfile:
    return DummyProfile(plain["regressor"], _read_terms(plain["terms"]))


def _write_terms(terms: FourierTerms) -> Plain:
    return write(terms, _FOURIER_TERMS) | {"cycle": write_cycle(terms.cycle)}


def _read_terms(plain: Plain) -> FourierTerms:
    return FourierTerms(cycle=read_cycle(plain["cycle"]), **read(plain, _FOURIER_TERMS))
