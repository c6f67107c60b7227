"""Finding the holidays of a weekly series. Each of a week's days takes that week's departure."""

from functools import partial

import numpy as np
from scipy import ndimage

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import YEARS, Cycle
from sktime_tvfi._effects.holidays import DATE, Family, weekdays_of
from sktime_tvfi._effects.periods import WORKING_DAYS, Periods, Span
from sktime_tvfi._effects.proposals import waves_of
from sktime_tvfi._effects.rule_search import Departures, find_rules
from sktime_tvfi._least_squares import least_squares
from sktime_tvfi._seasonal.outliers import MAD_IN_SDS

_YEAR = Cycle(YEARS, 1.0, 365.25 / 7)
_SMOOTH_HARMONICS = range(1, 5)  # their tops would pass for peaks
_NEIGHBOURS = np.array([1, 1, 1, 0, 1, 1, 1], dtype=bool)  # their median passes over two holidays
_QUARTER = 13  # weeks; the spread moves with the seasons
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 6  # 1 for a peak of one week, 0 for a cubic
_LEAST_SHARPNESS = 0.3  # that difference over the departure; two like weeks in a row have 1/3
_LEAST_EXCESS = 5.0  # over the other dates' means, in their sds; 52 seldom reach it by chance


def find_in_weeks(
    y: Floats, clock: Floats, spans: tuple[Span, ...], named: tuple[Family, ...]
) -> Periods | None:
    """Return the rules that a series shows, under the span that makes them the clearest."""
    observed = ~np.isnan(y)
    if observed.sum() < 2 * _YEAR.steps:
        return None
    clock = clock[observed]
    values = y[observed] / (np.abs(y[observed]).max() or 1.0)
    waves = [wave.at(clock) for wave in waves_of(_YEAR, _SMOOTH_HARMONICS)]
    # Differences keep a wandering level out of the season.
    changes = np.diff([values, *waves])
    values = values - least_squares(changes[0], changes[1:], np.ones(len(values) - 1)) @ waves

    found = {}
    for span in spans:
        days, weeks = span.days(clock)
        found[span] = find_rules(days, weeks, partial(_departures, values, days, weeks), named)
    best = min(spans, key=lambda span: round(found[span].log_p_value, 3))
    return Periods(best, tuple(found[best].rules)) if found[best].rules else None


def _departures(values: Floats, days: Integers, weeks: Integers, is_free: Booleans) -> Departures:
    free = np.unique(weeks[is_free])
    bridged = np.interp(np.arange(len(values)), free, values[free])
    middle = [ndimage.rank_filter(bridged, rank, footprint=_NEIGHBOURS) for rank in (2, 3)]
    departures = values - np.mean(middle, axis=0)
    usual = np.median(np.abs(departures)) + 1e-9
    spread = np.maximum(ndimage.median_filter(np.abs(departures), _QUARTER), usual) / MAD_IN_SDS
    sizes = (departures / spread)[weeks]
    sharp = ((ndimage.convolve1d(bridged, _FOURTH_DIFFERENCE) + values - bridged) / spread)[weeks]

    dates = DATE.keys(days)
    counts = np.bincount(dates)
    date_means = np.bincount(dates, sizes)[counts > 0] / counts[counts > 0]
    least_size = _LEAST_EXCESS * np.median(np.abs(date_means)) / MAD_IN_SDS

    def stands_out(marked: Booleans) -> bool:
        """A smooth hump is a season, and so is a peak in a year that is jagged all through."""
        size = sizes[marked].mean()
        return bool(abs(size) > least_size and sharp[marked].mean() / size > _LEAST_SHARPNESS)

    return Departures(sizes, weekdays_of(days) < WORKING_DAYS, stands_out)
