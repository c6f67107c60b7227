"""Spikes and dips that pass, such as outages and lockdowns.

The members take such values as missing, so that none is mistaken for a new level. A forecast then
gets them back as a mixture: an event under way may last as long as earlier ones did, and events
that recur may come again. A value that is odd beyond all precedent is an event under way too. It
lasts as far as the series' errors do. A halt is left out as it is for FI, and never comes back.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from sktime_tvfi._auto.preprocessing import Adjustment, Preprocessor
from sktime_tvfi._auto.settings import Settings
from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._covariates import Covariates, Outlook
from sktime_tvfi._estimation.optimisers import kronecker_points
from sktime_tvfi._filter.halts import without_halts
from sktime_tvfi._filter.model import Model
from sktime_tvfi._seasonal.outliers import MAD_IN_SDS, outlier_limit

_WINDOW_SHARE = 0.15  # of the series; the median passes over an event up to half as long
_LONGEST_WINDOW = 101  # values; the median's time grows with it
_RETURNED_AFTER = 2  # ordinary values; until then an event may be a new level
# Recurring events are left out only if this share of them end abruptly, in one step of half their
# size or more, and leave no trace. A flood recedes and a panic lingers, which members forecast.
_ABRUPT_SHARE = 0.7
_LARGEST_TRACE = 0.15  # of the event's size, in the values after it
_ODD_WINDOW = 2 * _RETURNED_AFTER + 1  # values; their median passes over so many odd ones
# So many runs of odd values, within the longest window, are the series' new nature.
_RECURRING = 3
_LEAST_LARGE_SHARE = 0.5  # of all runs; with many smaller ones, they are just a heavy tail
_LARGEST_SHARE = 0.1  # of the series; more is its nature
_SAME_KIND = 2.5  # the factor within which a new event's size matches the earlier ones'
_PRIOR_SHIFTS = 0.25  # so after one event that passed, the next is a new level once in five
_MOST_LASTING = 0.9  # the chance that an odd value stays; it may always be an error in the data


class PastEvents(NamedTuple):
    """Runs of values that lay far from a running median, and came back."""

    steps: Integers  # of all their values
    durations: Integers  # of each that ended abruptly
    sizes: Floats  # of those: the mean distance, with its sign


def past_events(x: Floats, settings: Settings) -> PastEvents:
    """Find events by Hampel's filter. x is adjusted for all else, with NaN where it is missing."""
    times = np.flatnonzero(~np.isnan(x))
    none = PastEvents(times[:0], times[:0], np.empty(0))
    values = x[times]
    shortest = _window(_RETURNED_AFTER)
    window = int(np.clip(_WINDOW_SHARE * len(values), shortest, _LONGEST_WINDOW)) | 1
    distances = values - ndimage.median_filter(values, window, mode="nearest")
    # A smooth series is its own running median, so its usual change sets a floor.
    usual = max(np.median(np.abs(distances)), np.median(np.abs(np.diff(values))))
    if usual <= 1e-9 * np.ptp(values):
        return none
    sds = np.abs(distances) * MAD_IN_SDS / usual

    # A run takes in its shoulders, at half the threshold.
    labels, run_count = ndimage.label(sds > settings.event_size / 2)
    large = np.setdiff1d(labels[sds > settings.event_size], labels[-_RETURNED_AFTER:])
    if not len(large):
        return none
    all_runs = ndimage.find_objects(labels)
    runs = [all_runs[label - 1][0] for label in large]
    is_rare = len(runs) <= settings.most_rare_events and run_count <= 2 * settings.most_rare_events
    abrupt = [run for run in runs if _ends_abruptly(distances, run)]
    if not is_rare:
        stand_apart = len(runs) >= _LEAST_LARGE_SHARE * run_count
        if not stand_apart or len(abrupt) < _ABRUPT_SHARE * len(runs):
            return none
    steps = np.concatenate([times[run] for run in runs])
    if not is_rare and len(steps) > _LARGEST_SHARE * len(values):
        return none
    durations = np.array([run.stop - run.start for run in abrupt], dtype=np.int64)
    return PastEvents(steps, durations, np.array([distances[run].mean() for run in abrupt]))


def _ends_abruptly(distances: Floats, run: slice) -> bool:
    size = distances[run].mean()
    after = distances[run.stop : run.stop + _RETURNED_AFTER].mean()
    return bool(distances[run.stop - 1] / size > 0.5 and after / size < _LARGEST_TRACE)


# A state: the values so far of the event under way, or 0; its size; and whether it is odd.
_AGE, _SIZE, _IS_ODD = range(3)


@dataclass(frozen=True, eq=False)
class Events:
    """The events that have passed, and what they say of later ones.

    Sizes are after the preprocessor. A state has a row for each origin.
    """

    steps: Integers = field(default_factory=lambda: np.arange(0))  # of those that have passed
    preprocessor: Preprocessor = field(default_factory=Preprocessor)
    durations: Integers = field(default_factory=lambda: np.arange(0))  # of each kind to look for
    sizes: Floats = field(default_factory=lambda: np.empty(0))
    chance: float = 0.0  # that an event covers a step; 0 if they were too rare to expect another
    shift_chance: float = 0.0  # that what looks like an event is a new level
    since: int = 0  # the step from which new events are looked for
    least_odd: float = np.inf  # the distance from the values before at which one has no precedent
    odd_since: int = 0  # the step from which such values are looked for
    lasting_model: Model | None = None  # its impulse response is the chance that one stays
    skips_halts: bool = False

    first_state = np.zeros(3)

    @classmethod
    def fit(cls, x: Floats, preprocessor: Preprocessor, settings: Settings) -> Self:
        """Look for later events only if what starts like them has more often passed than stayed."""
        past = past_events(x, settings)
        count = len(past.sizes)
        if not count:
            return cls(past.steps, preprocessor)
        chance = 0.0
        if count > settings.most_rare_events:
            chance = len(past.steps) / int(np.sum(~np.isnan(x)))
        since = max(len(x) - int(past.durations.max()) - _RETURNED_AFTER, int(past.steps[-1]) + 1)

        # Count the earlier alarms that were no events.
        events = cls(past.steps, preprocessor, past.durations, past.sizes, chance)
        alarms = np.flatnonzero(events._after_each_step(x, 0)[:since, _AGE] == 1)
        shifts = len(np.setdiff1d(alarms, past.steps)) + _PRIOR_SHIFTS
        if shifts > count and not chance:
            return cls(past.steps, preprocessor)
        return replace(events, shift_chance=shifts / (shifts + count), since=since)

    def with_odd_values(self, x: Floats) -> Self:
        """Also look for values that lie further from those before than any that recur."""
        times = np.flatnonzero(~np.isnan(x))
        unit = float(np.ptp(x[times]))
        least_odd = unit * outlier_limit(_from_earlier_median(x[times], _ODD_WINDOW) / unit)
        return replace(self, least_odd=least_odd, odd_since=int(times[-_RETURNED_AFTER]))

    def started_earlier(self, steps: int) -> Self:
        return replace(
            self,
            steps=self.steps + steps,
            since=self.since + steps,
            odd_since=self.odd_since + steps,
        )

    def revised(self, old_y: Floats, y: Floats) -> Self:
        """Take back a value that was left out, once a correction has undone most of its event."""
        steps = self.steps[self.steps < min(len(old_y), len(y))]
        ordinary = np.setdiff1d(np.flatnonzero(~np.isnan(y)), self.steps)
        if not len(steps) or not len(ordinary):
            return self
        usual = np.interp(steps, ordinary, y[ordinary])
        is_mended = np.abs(y[steps] - usual) < np.abs(old_y[steps] - usual) / 2
        return replace(self, steps=np.setdiff1d(self.steps, steps[is_mended]))

    # Filtering.

    def states(self, y: Floats, covariates: Covariates, first: int) -> Floats:
        """Return the state at each time from `first` to the end of y."""
        states = np.zeros((len(y) + 1 - first, len(self.first_state)))
        since = self.odd_since if self.least_odd < np.inf else len(y)
        if len(self.sizes):
            since = min(since, self.since)
        wanted = max(first, since + 1)  # the first time at which one can be under way
        if wanted > len(y):
            return states
        # A step's state depends on one window of earlier values, its age on a second, and its
        # precedents on a third.
        reach = 2 * _window(int(self.durations.max(initial=_RETURNED_AFTER))) + _LONGEST_WINDOW
        start = int(np.flatnonzero(~np.isnan(y[:wanted]))[-reach:].min(initial=wanted - 1))
        adjustment = self.preprocessor.along(covariates, start)
        x, _ = self.preprocessor.adjusted(y[start:], covariates[start:], adjustment)
        states[wanted - first :] = self._after_each_step(x, start)[wanted - 1 - start :]
        return states

    def _after_each_step(self, x: Floats, start: int) -> Floats:
        """Compare each value with the median of those before, which soon follows a true shift."""
        states = np.zeros((len(x), len(self.first_state)))
        times = np.flatnonzero(~np.isnan(x))

        def mark(distances: Floats, is_far: Booleans, longest: int, since: int, odd: bool) -> None:
            ages = _run_lengths(is_far)
            under_way = is_far & (ages <= longest) & (start + times >= since)
            states[times[under_way], _AGE] = ages[under_way]
            states[times[under_way], _SIZE] = distances[under_way]
            states[times[under_way], _IS_ODD] = odd

        distances = _from_earlier_median(x[times], _ODD_WINDOW)
        is_odd = _unless_recurring(np.abs(distances) > self.least_odd)
        mark(distances, is_odd, _RETURNED_AFTER, self.odd_since, True)
        for sign in np.unique(np.sign(self.sizes)):
            alike = np.sign(self.sizes) == sign
            longest = int(self.durations[alike].max())
            distances = _from_earlier_median(x[times], _window(longest))
            known = np.abs(self.sizes[alike])
            is_far = sign * distances > np.median(known) / _SAME_KIND
            is_far &= sign * distances < _SAME_KIND * known.max()
            mark(distances, is_far, longest, self.since, False)
        return states

    def without_halts(self, y: Floats) -> Floats:
        if not self.skips_halts:
            return y
        rests_at_zero = (y == 0) & (np.fmin.accumulate(y) == 0)  # as sales do once they end
        return np.where(rests_at_zero, y, without_halts(y))

    def hidden(self, y: Floats, states: Floats) -> Floats:
        """Return y as the members see it, given the states up to its end."""
        y = self.without_halts(y).copy()
        y[self.steps[self.steps < len(y)]] = np.nan
        y[len(y) + 1 - len(states) :][states[1:, _AGE] > 0] = np.nan
        return y

    def hidden_from(self, y: Floats, covariates: Covariates) -> Floats:
        """Do the same from the start."""
        return self.hidden(y, self.states(y, covariates, 0))

    # Forecasting.

    def may_come(self, states: Floats) -> bool:
        """Say whether any forecast from these states has an event in it."""
        return self.chance > 0 or bool(states[:, _AGE].any())

    def offsets(self, states: Floats, steps: Integers, lasting: Floats, new: Floats) -> Floats:
        """Return what events add to each draw, as (steps, origins, paths).

        Two uniform levels settle that for a draw: whether an event under way lasts, and whether a
        new one comes. They are (paths,) or (steps, 1, paths).
        """
        ages = states[:, _AGE]
        sizes = states[:, _SIZE]
        alike = np.sign(self.sizes) == np.sign(sizes)[:, None]  # (origins, events)
        durations = np.where(alike, self.durations, 0)
        reached = np.sum(durations >= ages[:, None], axis=-1).clip(1)
        survived = np.sum(durations >= (ages + steps[:, None])[..., None], axis=-1)
        chances = self.shift_chance + (1 - self.shift_chance) * survived / reached
        is_odd = states[:, _IS_ODD] > 0
        if is_odd.any():
            assert self.lasting_model is not None
            response = self.lasting_model.filter.impulse_response(int(steps[-1]) + 1)
            chances[:, is_odd] = response[steps, None].clip(0, _MOST_LASTING)
        lasts = lasting < np.where(ages > 0, chances, 0.0)[..., None]

        by_step = np.sort(np.repeat(self.sizes, self.durations))
        places = (new / max(self.chance, 1e-12) * len(by_step)).clip(max=len(by_step)).astype(int)
        return np.where(lasts, sizes[:, None], np.append(by_step, 0.0)[places])

    def mix_into(self, draws: Floats, states: Floats, outlook: Outlook) -> None:
        """Move an evenly spread share of sorted (steps, origins, paths) draws, in place."""
        if not self.may_come(states):
            return
        offsets = self.offsets(states, outlook.steps, *kronecker_points(draws.shape[-1], 2).T)
        moved = np.nonzero(offsets)
        if not len(moved[0]):
            return
        at: Adjustment = self.preprocessor.of_season(outlook.covariates).take(moved[:2])
        scale = self.preprocessor.scale
        transformed = scale.forward(draws[moved], at.ceiling) + at.spread * offsets[moved]
        draws[moved] = scale.inverse(transformed, at.ceiling)
        draws.sort()


def _window(longest: int) -> int:
    """Return the values whose median passes over an event of this length, and one beside it."""
    return 2 * longest + 3


def _from_earlier_median(values: Floats, window: int) -> Floats:
    medians = ndimage.median_filter(values, window, mode="nearest", origin=window // 2)
    return np.append(0.0, values[1:] - medians[:-1])[: len(values)]


def _unless_recurring(flags: Booleans) -> Booleans:
    """Drop the runs of flags that have recent precedents, as when a season has changed."""
    runs = np.cumsum(_run_lengths(flags) == 1)
    long_ago = np.append(np.zeros(_LONGEST_WINDOW), runs)[: len(runs)]
    return np.asarray(flags & (runs - long_ago < _RECURRING))


def _run_lengths(flags: Booleans) -> Integers:
    """Count the flags in a row that end at each one."""
    rows = np.arange(len(flags))
    return rows - np.maximum.accumulate(np.where(flags, 0, rows))
