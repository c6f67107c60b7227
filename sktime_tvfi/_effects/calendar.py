"""What the dates alone explain: one search for each length of a step."""

from typing import NamedTuple

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import YEARS, Cycle
from sktime_tvfi._effects.countries import Country, named_holidays
from sktime_tvfi._effects.day_search import find_in_days
from sktime_tvfi._effects.holidays import Family, Holidays
from sktime_tvfi._effects.month_search import find_in_months
from sktime_tvfi._effects.periods import Periods, Span
from sktime_tvfi._effects.week_search import find_in_weeks

CalendarTerms = Holidays | Periods


class Dates(NamedTuple):
    """What the labels, and the user, tell of the calendar."""

    week: Cycle | None = None  # if steps are days or parts of days
    spans: tuple[Span, ...] = ()  # if they are longer: the days that one may cover, likeliest first
    country: Country | None = None

    def named(self, clock: Floats) -> tuple[Family, ...]:
        """Return the country's holidays."""
        if self.country is None:
            return ()
        first_year, last_year = (1970 + np.floor(clock[[0, -1], YEARS])).astype(int).tolist()
        return named_holidays(self.country, first_year, last_year)


def find_calendar(y: Floats, clock: Floats, dates: Dates) -> tuple[CalendarTerms | None, Floats]:
    """Return the terms that a series shows, and any of their effect that could pass for a cycle."""
    no_cycle = np.zeros(len(y))
    if dates.week is not None:
        rules = find_in_days(y, clock, dates.named(clock))
        return Holidays(rules, dates.week) if rules else None, no_cycle
    if not dates.spans:
        return None, no_cycle
    if dates.spans[0].in_months:
        return find_in_months(y, clock, dates.spans, dates.named(clock))
    return find_in_weeks(y, clock, dates.spans, dates.named(clock)), no_cycle
