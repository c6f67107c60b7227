"""Finding what the calendar does to a series of months or quarters.

Each month of the year has a mean of its own, so only what moves from year to year is evidence: a
leap day, the weekdays, Easter and lunar holidays. The clearest is taken first, by an F test.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import YEARS, Cycle
from sktime_tvfi._effects.holidays import NAMED_REACH, Family, Rule, after_easter
from sktime_tvfi._effects.noise import Noise
from sktime_tvfi._effects.periods import Periods, Span
from sktime_tvfi._seasonal.phases import Sample

# Easter, the shopping before it, Carnival, Ascension, Whit Monday and Corpus Christi.
_AROUND_EASTER = tuple(map(after_easter, (0, -2, 1, -7, -14, -47, 39, 50, 60)))
_FEWEST_YEARS = 4  # with fewer, the months' own means leave too little to test
_LEVEL = 0.002  # of each kind's test; that of the rules is shared among them
_ROUNDING = 1e-9  # a column with a smaller share of its squares left is a mere season


class _Candidate(NamedTuple):
    """Rows of the design that are tested together, and the kind of term that they are."""

    rows: list[int]
    kind: str
    rivals: int = 1  # that share the level of its test


def find_in_months(
    y: Floats, clock: Floats, spans: tuple[Span, ...], named: tuple[Family, ...]
) -> tuple[Periods | None, Floats]:
    """Return the terms that a series clearly has, and a rough estimate of their sum."""
    year = Cycle(YEARS, 1.0, 12 / spans[0].length)
    nothing = None, np.zeros(len(y))
    if np.sum(~np.isnan(y)) < _FEWEST_YEARS * year.steps:
        return nothing
    # Of the days that always fell in the same months, the nearest to the holiday is taken.
    keys = sorted(range(2 * NAMED_REACH + 1), key=lambda key: abs(key - NAMED_REACH))
    rules = [Rule(family, key) for family in named for key in keys]
    days_off = tuple(sorted({day for family in named for day in family.days}))
    unit = float(np.nanmax(y) - np.nanmin(y)) or 1.0
    sample = Sample.of(y, clock, [year])

    found = []
    for span in spans:
        proposed = Periods(span, (*rules, *_AROUND_EASTER), True, True, days_off)
        found.append(_forward_selection((y - np.nanmin(y)) / unit, sample, proposed, clock))
    _, periods, effect = min(found, key=lambda each: each[0])
    return (periods, unit * effect) if periods.group_sizes else nothing


def _forward_selection(
    y: Floats, sample: Sample, proposed: Periods, clock: Floats
) -> tuple[float, Periods, Floats]:
    """Return the sum of the log p-values of what is taken, its terms, and their effect."""
    design = proposed.design(clock)
    count = len(proposed.rules)
    candidates = [_Candidate([row], "rule", count) for row in range(count)]
    length, working, *weekdays = range(2 * count, 2 * count + 9)
    candidates.append(_Candidate([length], "length"))
    candidates += [_Candidate([working], "weekdays"), _Candidate(weekdays, "weekdays")]
    if proposed.days_off:
        candidates.append(_Candidate([len(design) - 1], "days off"))

    unseasonal = np.vstack([design, y]).T
    unseasonal[sample.observed] -= sample.phase_means(unseasonal[sample.observed])

    taken: list[_Candidate] = []
    log_p_value = 0.0
    effect: Floats = np.zeros(len(y))
    while candidates:
        noise = Noise.fit(y - effect, sample)._replace(seasonal_share=1.0)
        whitened = noise.whitened(unseasonal, sample)
        rows = [row for each in taken for row in each.rows]
        spare = len(whitened) - sample.phases.max() - 1 - len(noise.autoregression.windows)
        left = whitened - whitened[:, rows] @ np.linalg.lstsq(whitened[:, rows], whitened)[0]
        left[:, :-1] *= np.sum(left[:, :-1] ** 2, axis=0) > _ROUNDING
        rivals = np.array([each.rivals for each in candidates])
        p_values = rivals * _p_values(left, candidates, spare - len(rows))
        if p_values.min() > _LEVEL:
            break
        log_p_value += np.log(p_values.min() + 1e-300)
        taken.append(candidates.pop(int(p_values.argmin())))
        rows += taken[-1].rows
        effect = np.linalg.lstsq(whitened[:, rows], whitened[:, -1])[0] @ design[rows]

    kinds = {each.kind for each in taken}
    periods = replace(
        proposed,
        rules=tuple(proposed.rules[each.rows[0]] for each in taken if each.kind == "rule"),
        has_length=bool(kinds - {"rule"}),  # a total of working days has one, too
        has_weekdays=bool(kinds & {"weekdays", "days off"}),
        days_off=proposed.days_off if "days off" in kinds else (),
    )
    return log_p_value, periods, effect


def _p_values(left: Floats, candidates: list[_Candidate], spare: int) -> Floats:
    """Test each candidate's columns of `left`, whose last column is the response."""
    response = left[:, -1]
    if not np.sum(response**2) > _ROUNDING:
        return np.ones(len(candidates))
    # Most have one column, and are regressed on all at once. Arrays are (candidates, n).
    columns = left.T[[each.rows[0] for each in candidates]]
    weights = columns**2
    fitted = columns * (columns @ response / (weights.sum(axis=1) + 1e-300))[:, None]
    ranks = np.ones(len(candidates))
    for number, candidate in enumerate(candidates):
        if len(candidate.rows) > 1:
            own = left[:, candidate.rows]
            coefficients, _, ranks[number], _ = np.linalg.lstsq(own, response, np.sqrt(_ROUNDING))
            fitted[number] = own @ coefficients
            weights[number] = np.sum(own**2, axis=1)

    # The errors count as they are in the steps that the columns weigh, so that a volatile March
    # does not pass for Easter.
    squares = (response - fitted) ** 2
    weighted_means = np.sum(weights * squares, axis=1) / (weights.sum(axis=1) + 1e-300)
    can_be_tested = weights.any(axis=1) & (ranks < spare)
    degrees = np.maximum(spare - ranks, 1)
    variances = np.maximum(squares.mean(axis=1), weighted_means) * len(response) / degrees
    statistics = np.sum(fitted**2, axis=1) / np.maximum(ranks, 1) / (variances + 1e-300)
    return np.where(can_be_tested, special.fdtrc(ranks, degrees, statistics), 1.0)
