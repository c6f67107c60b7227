"""The terms through which a regressor can act: late, fading, bent, or by the time of day."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from scipy import signal

from sktime_tvfi._autoregression import continued, last_values
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Cycle


class Column(NamedTuple):
    """A column of X, standardised."""

    position: int
    centre: float
    scale: float
    persistence: float  # its first autocorrelation, by which a gap is filled
    # If it stands for the category that has no dummy: the others' dummies. It borrows a position.
    all_but: tuple[int, ...] = ()

    @classmethod
    def of(cls, position: int, exog: Floats, all_but: tuple[int, ...] = ()) -> Self:
        """Describe a column. One with two values becomes 0 at the commoner, and 1 or -1."""
        values = _values(exog, position, all_but)
        values = values[~np.isnan(values)]
        low = values.min()
        spread = float(np.ptp(values)) or 1.0
        shares = (values - low) / spread  # whose squares can be represented
        deviations = shares - shares.mean()
        persistence = deviations[1:] @ deviations[:-1] / (deviations @ deviations + 1e-300)
        persistence = max(float(persistence), 0.0)
        if np.all((shares == 0) | (shares == 1)):
            centre = float(low + spread * round(shares.mean()))
            return cls(position, centre, spread, persistence, all_but)
        centre = float(low + spread * shares.mean())
        return cls(position, centre, spread * float(shares.std()), persistence)

    def values(self, exog: Floats) -> Floats:
        return _values(exog, self.position, self.all_but)

    def standardised(self, exog: Floats) -> Floats:
        return (self.values(exog) - self.centre) / self.scale

    def past(self, exog: Floats) -> Floats:
        """Return the (n,) standardised values. In a gap, the last one fades."""
        values = self.standardised(exog)
        missing = np.isnan(values)
        if not missing.any():
            return values
        times = np.arange(len(values))
        last_seen = np.maximum.accumulate(np.where(missing, 0, times))
        return np.nan_to_num(values[last_seen]) * self.persistence ** (times - last_seen)

    def future(self, past: Floats, times: Integers, exog: Floats) -> Floats:
        """Do the same for (horizon, origins) values that follow on from these times."""
        values = self.standardised(exog)
        if not np.isnan(values).any():
            return values
        last = last_values(past, times, 1, 0.0)
        return continued(last, values.T, np.array([self.persistence])).T


def _values(exog: Floats, position: int, all_but: tuple[int, ...]) -> Floats:
    return 1 - exog[..., all_but].sum(axis=-1) if all_but else exog[..., position]


def columns_of(
    positions: Iterable[int], exog: Floats, categories: tuple[tuple[int, ...], ...]
) -> list[Column]:
    """Describe some columns, with the commonest of each set of categories as its baseline.

    The others follow by their counts, and then as they first came. So their names do not matter.
    """
    sets = {dummies[0]: dummies for dummies in categories}
    in_sets = {position for dummies in categories for position in dummies}
    columns = []
    for position in positions:
        if position not in in_sets:
            columns.append(Column.of(position, exog))
        elif position in sets:
            dummies = sets[position]
            marks = np.column_stack([_values(exog, position, dummies), exog[:, dummies]]) == 1
            commonest, *others = np.lexsort((marks.argmax(axis=0), -marks.sum(axis=0)))
            for number in others:
                if number == 0:
                    columns.append(Column.of(dummies[commonest - 1], exog, dummies))
                else:
                    columns.append(Column.of(dummies[number - 1], exog))
    return columns


class Signal(NamedTuple):
    """A standardised column or, to bend its effect, its part above a knot."""

    column: Column
    knot: float = -np.inf
    mean: float = 0.0  # which is taken off
    share_above: float = 1.0  # of the values; it is the signal's mean slope

    def of(self, standardised: Floats) -> Floats:
        return np.maximum(standardised, self.knot) - self.mean


class Wave(NamedTuple):
    """A cosine or a sine of a cycle, by which an effect varies."""

    cycle: Cycle
    harmonic: int
    is_sine: bool

    def at(self, clock: Floats) -> Floats:
        phases = clock[..., self.cycle.time_unit] / self.cycle.period % 1
        angles = 2 * np.pi * self.harmonic * phases
        return np.sin(angles) if self.is_sine else np.cos(angles)


class Term(NamedTuple):
    """A signal so many steps ago, perhaps as an exponentially weighted mean, times any wave."""

    signal: Signal
    lag: int = 0
    half_life: float = 0.0
    wave: Wave | None = None

    @property
    def is_plain(self) -> bool:
        """Whether this is the column itself."""
        return self == Term(Signal(self.signal.column))

    @property
    def _kept(self) -> float:
        """The share of the mean that a step keeps."""
        return 2 ** (-1 / self.half_life) if self.half_life else 0.0

    def _start(self, past: Floats) -> float:
        """Return a guess at the signal before its first value."""
        return self.signal.column.persistence * past[0]

    def _smoothed(self, values: Floats, last: Floats) -> Floats:
        """Go on from the last mean, along the first axis."""
        if not self.half_life:
            return values
        kept = self._kept
        return signal.lfilter([1 - kept], [1, -kept], values, axis=0, zi=kept * last[None])[0]

    def past(self, values: Floats) -> Floats:
        """Return the term before its wave, from the (n,) values of its signal."""
        start = self._start(values)
        if self.lag:
            values = np.append(np.full(self.lag, start), values)[: len(values)]
        return self._smoothed(values, np.array(start))

    def future(self, past: Floats, times: Integers, values: Floats) -> Floats:
        """Do the same for (horizon, origins) values that follow on from these times."""
        start = self._start(past)
        lagged = np.vstack([last_values(past, times, self.lag, start).T, values])[: len(values)]
        return self._smoothed(lagged, last_values(self.past(past), times, 1, start)[:, 0])

    def kernel(self, length: int) -> Floats:
        """Return the response to one unit of the signal, on average over any wave."""
        if self.wave is not None:
            return np.zeros(length)
        return self._smoothed(np.eye(1, length, self.lag)[0], np.array(0.0))


def past_design(terms: tuple[Term, ...], exog: Floats, clock: Floats) -> Floats:
    """Return the terms at each step, as (terms, n)."""
    signals = past_signals([term.signal for term in terms], exog)
    waves = {wave: wave.at(clock) for wave in {term.wave for term in terms} if wave is not None}
    design = np.empty((len(terms), len(exog)))
    for row, term in zip(design, terms, strict=True):
        row[:] = term.past(signals[term.signal])
        if term.wave is not None:
            row *= waves[term.wave]
    return design


def past_signals(signals: list[Signal], exog: Floats) -> dict[Signal, Floats]:
    """Return the (n,) values of each distinct signal."""
    return {each: each.of(each.column.past(exog)) for each in dict.fromkeys(signals)}
