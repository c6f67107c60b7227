"""A country's public holidays, from the holidays package."""

import re
import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sktime_tvfi._base.optional import require
from sktime_tvfi._effects.holidays import Family

_YEARS_AHEAD = 30  # past the data. A forecaster keeps their dates, and so opens without the package
_REMARKS = re.compile(r" \((estimated|substituted [^)]*)\)|, estimated")


class Country(NamedTuple):
    """A code of the holidays package, and that of a state or province."""

    code: str
    subdivision: str | None = None

    def __str__(self) -> str:
        return self.code if self.subdivision is None else f"{self.code}-{self.subdivision}"


def named_holidays(country: Country, first_year: int, last_year: int) -> tuple[Family, ...]:
    """Return a family of rules for each holiday, with its days in these years and later ones."""
    package = require("holidays", f"holidays={str(country)!r}", extra="holidays")
    subdivisions = package.list_supported_countries() | package.list_supported_financial()
    if country.code not in subdivisions:
        raise ValueError(
            f"holidays={str(country)!r} names no country that the holidays package knows. Use an "
            'ISO code such as "CN", or "US-CA" with a subdivision. '
            "holidays.list_supported_countries() lists them."
        )
    try:
        return _families(country, first_year - 1, last_year + _YEARS_AHEAD)
    except NotImplementedError as error:
        raise ValueError(
            f"holidays={str(country)!r} names an unknown subdivision. Those of {country.code} are "
            f"{list(subdivisions[country.code])}."
        ) from error


@lru_cache(maxsize=16)  # each series of a panel asks for the same
def _families(country: Country, first_year: int, last_year: int) -> tuple[Family, ...]:
    package = require("holidays", "holidays", extra="holidays")
    # It warns if it lacks some of the years, which the user has not asked for.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        calendar = package.country_holidays(
            country.code,
            subdiv=country.subdivision,
            years=range(first_year, last_year + 1),
            language="en_US",
        )
    days_by_name: dict[str, set[int]] = {}
    for date in sorted(calendar):
        for name in calendar.get_list(date):
            day = int(np.datetime64(date, "D").astype(np.int64))
            days_by_name.setdefault(_REMARKS.sub("", name), set()).add(day)
    families = []
    for name, days in days_by_name.items():
        families.append(Family("named", name=name, days=tuple(sorted(days))))
    return tuple(families)
