"""The groups of terms that are proposed for each regressor."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from sktime_tvfi._base.types import Booleans, Floats
from sktime_tvfi._covariates import DAYS, MONTHS, YEARS, Cycle
from sktime_tvfi._effects.terms import Column, Signal, Term, Wave
from sktime_tvfi._seasonal.phases import FEWEST_PERIODS_FOR_PHASES

_NEAR_LAGS = (1, 2, 3)
_HALF_LIVES = (1, 4, 16, 64)  # two neighbours mimic any half-life between them
_KNOTS = (-0.8, 0.0, 0.8)  # in sds; they cut a Normal column into about equal parts
_FEWEST_BESIDE_A_KNOT = 15  # values on each side
_VALUES_PER_LAG = 10  # a lag or a half-life needs so many times its own length of data
_LONGEST_LAG = 200  # a week of hours
_MOST_FAR_LAGS = 3
_CLEAR_CORRELATION = 4.0  # as a t ratio; noise reaches it at one of 200 lags once in eighty
_MOST_RICH_COLUMNS = 16  # the others act at once and in a straight line, which bounds the time
_FEWEST_FOR_SHAPES = 30  # values
_HARMONIC_BANDS = ((1, 2), (3, 6), (7, 12))  # each has a prior variance of its own


class Group(NamedTuple):
    """Terms that share a prior variance."""

    terms: list[Term]

    @property
    def position(self) -> int:
        return self.terms[0].signal.column.position

    @property
    def is_plain(self) -> bool:
        return self.terms[0].is_plain

    @property
    def is_bend(self) -> bool:
        return self.terms[0].signal.knot > -np.inf


def proposed_groups(
    columns: tuple[Column, ...],
    past_only: tuple[int, ...],
    exog: Floats,
    errors: Floats,
    observed: Booleans,
    cycles: list[Cycle],
) -> list[Group]:
    """List each column's groups. `errors` are the whitened series, with 0 where it is missing."""
    groups = [Group([Term(Signal(column))]) for column in columns]
    count = int(observed.sum())
    longest = min(count // _VALUES_PER_LAG, _LONGEST_LAG)
    values = {column: column.past(exog) for column in columns}
    t_ratios = {
        column: _cross_correlations(errors, values[column], column.persistence, longest)
        for column in columns
    }
    promising = sorted(columns, key=lambda column: -t_ratios[column].max())[:_MOST_RICH_COLUMNS]
    for column in columns:
        if column not in promising:
            continue
        line = Signal(column)
        terms = _delays(line, longest)
        for lag in _far_lags(t_ratios[column]):
            terms += [Term(line, lag), Term(line, lag, 1), Term(line, lag, 4)]
        if count >= _FEWEST_FOR_SHAPES:
            for bend in _bends(column, values[column][observed]):
                terms += [Term(bend), *_delays(bend, longest if bend.knot == 0 else 1)]
            if column.position not in past_only:  # its continuation needs one kernel for all times
                groups += _by_phase(line, cycles, count)
        groups += [Group([term]) for term in terms]
    return groups


def _delays(signal: Signal, longest: int) -> list[Term]:
    terms = [Term(signal, lag) for lag in _NEAR_LAGS if lag <= longest]
    return terms + [Term(signal, 0, half_life) for half_life in _HALF_LIVES if half_life <= longest]


def _cross_correlations(errors: Floats, values: Floats, persistence: float, longest: int) -> Floats:
    """Return the size of the t ratio at each lag from 0, of the errors on a column's news."""
    news = values - persistence * np.append(values[0], values[:-1])
    news -= news.mean()
    size = fft.next_fast_len(len(errors) + longest, real=True)
    products = fft.irfft(fft.rfft(errors, size) * fft.rfft(news, size).conj(), size)[: longest + 1]
    return np.abs(products) / (np.sqrt(np.sum(errors**2) * np.mean(news**2)) + 1e-300)


def _far_lags(t_ratios: Floats) -> list[int]:
    """Return the lags past the usual ones at which a column clearly acts."""
    lags = np.argsort(-t_ratios, kind="stable")
    lags = lags[(lags > _NEAR_LAGS[-1]) & (t_ratios[lags] > _CLEAR_CORRELATION)]
    return lags[:_MOST_FAR_LAGS].tolist()


def _bends(column: Column, values: Floats) -> list[Signal]:
    if len(np.unique(values)) <= 2:
        return []
    bends = []
    for knot in _KNOTS:
        above = int(np.sum(values > knot))
        if min(above, len(values) - above) >= _FEWEST_BESIDE_A_KNOT:
            mean = float(np.maximum(values, knot).mean())
            bends.append(Signal(column, knot, mean, above / len(values)))
    return bends


def _by_phase(line: Signal, cycles: list[Cycle], count: int) -> list[Group]:
    """Let an effect vary over the day, the week, the year and any other cycle."""
    groups = []
    for cycle in cycles:
        if cycle.time_unit == MONTHS or count < FEWEST_PERIODS_FOR_PHASES * cycle.steps:
            continue
        most = int(cycle.steps / 2)
        if cycle.time_unit == YEARS:
            most = 1
        elif cycle.time_unit == DAYS:  # of a week, only its days count
            most = most if cycle.period == 1 else int(cycle.period / 2)
        for first, last in _HARMONIC_BANDS:
            waves = waves_of(cycle, range(first, min(last, most) + 1))
            if waves:
                groups.append(Group([Term(line, wave=wave) for wave in waves]))
    return groups


def waves_of(cycle: Cycle, harmonics: range) -> list[Wave]:
    """Return the cosine and the sine of each harmonic that the steps can show."""
    waves = []
    for harmonic in harmonics:
        if 2 * harmonic <= cycle.steps:
            waves.append(Wave(cycle, harmonic, is_sine=False))
        if 2 * harmonic < cycle.steps:
            waves.append(Wave(cycle, harmonic, is_sine=True))
    return waves
