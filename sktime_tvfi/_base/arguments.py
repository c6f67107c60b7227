"""Checks on arguments, with errors that name them."""

import math
from collections.abc import Collection, Hashable
from numbers import Integral, Real
from typing import Any

import numpy as np

from sktime_tvfi._base.limits import check_limit
from sktime_tvfi._base.types import Seed


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number from `low` to `high`."""
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"from {low:g} to {high:g}"
        if high == math.inf:
            allowed = f"at least {low:g}"
        raise ValueError(f"{name} must be {allowed}, not {value!r}.")
    return float(value)


def positive(name: str, value: float) -> float:
    """Return a finite number above zero."""
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {value!r}.")
    return float(value)


def probability(name: str, value: object) -> float:
    """Return a number strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must be a probability between 0 and 1, not {value!r}.")
    return number(name, value)


def optional_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf
) -> float | None:
    """Return None, or a finite number from `low` to `high`."""
    if value is None:
        return None
    return number(name, value, low, high)


def count(name: str, value: object, least: int = 1, limit: int | None = None) -> int:
    """Return a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if limit is not None:
        check_limit(name, int(value), limit)
    return int(value)


def choice(name: str, value: object, options: tuple[object, ...]) -> Any:
    """Return one of the options."""
    if not np.isscalar(value) or isinstance(value, bool) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def pair(name: str, value: object) -> tuple[Any, Any]:
    """Return two values."""
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError(f"{name} must be a pair of numbers, not {value!r}.")
    return value[0], value[1]


def periods(name: str, value: object) -> tuple[float, ...]:
    """Return the periods of a season, from one or a list. None and 1 stand for no season."""
    if value is None:
        return ()
    several = value if isinstance(value, list | tuple | np.ndarray) else [value]
    given = {number(name, period) for period in several} - {1}
    if given and min(given) < 2:
        raise ValueError(f"{name} must be 1 for no season, or 2 steps or more, not {value!r}.")
    return tuple(sorted(given))


def check_random_state(random_state: Seed) -> None:
    """Refuse what cannot seed a generator."""
    if not isinstance(random_state, np.random.RandomState | np.random.Generator | None):
        count("random_state", random_state, least=0)


def generator_from(random_state: Seed) -> np.random.Generator:
    """Return a generator with this seed, or one that draws from the generator given."""
    check_random_state(random_state)
    if isinstance(random_state, np.random.RandomState):  # which older numpy does not convert
        return np.random.Generator(random_state._bit_generator)
    return np.random.default_rng(random_state)


def seed_from(random_state: Seed) -> int:
    """Return an integer seed: the one given, or a draw from the generator given."""
    check_random_state(random_state)
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(generator_from(random_state).integers(2**62))


def forecast_bounds(lower_bound: object, upper_bound: object) -> tuple[float | None, float | None]:
    """Return the bounds at which forecasts are cut off; None for no bound."""
    lower = optional_number("lower_bound", lower_bound)
    upper = optional_number("upper_bound", upper_bound)
    if lower is not None and upper is not None and lower >= upper:
        raise ValueError(f"lower_bound={lower:g} must lie below upper_bound={upper:g}.")
    return lower, upper


def switch(name: str, value: object) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def holidays(value: object) -> bool | tuple[str, str | None]:
    """Return True or False, or the codes of a country and of its subdivision."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    match value.split("-", 1) if isinstance(value, str) else value:
        case [str(country)] | [str(country), None]:
            return country.upper(), None
        case [str(country), str(subdivision)]:
            return country.upper(), subdivision
    raise TypeError(
        f'holidays must be True, False or a code such as "CN" or "US-CA", not {value!r}.'
    )


def past_only(value: object) -> bool | tuple[Hashable, ...]:
    """Return True or False for all of X's columns, or the names of some."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return column_names("past_only", value, "True, False or a list of X's columns")


def column_names(
    name: str, value: object, allowed: str = "a list of X's columns"
) -> tuple[Hashable, ...]:
    """Return the names of some of X's columns, from one name or a list."""
    if isinstance(value, str):
        return (value,)
    if not isinstance(value, Collection) or not all(isinstance(item, Hashable) for item in value):
        raise TypeError(f"{name} must be {allowed}, not {value!r}.")
    if any(isinstance(item, bool | np.bool_) for item in value):
        # Python takes False and True for the columns 0 and 1.
        raise TypeError(
            f"{name} must be {allowed}, not the mask {value!r}. Give the columns' names or, for an "
            "array, their positions."
        )
    return tuple(value)
