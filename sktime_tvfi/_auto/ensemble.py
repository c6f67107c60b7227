"""Auto's model: the parts that it has fitted, and the order in which they act."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sktime_tvfi._auto import filtering, paths, width
from sktime_tvfi._auto.averaging import Cells, MemberDraws, average
from sktime_tvfi._auto.combination import CombinationRule, Stretch
from sktime_tvfi._auto.events import Events
from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.preprocessing import Adjustment, Preprocessor
from sktime_tvfi._auto.support import Support, gather_at_zero
from sktime_tvfi._base.limits import MAX_PATH_STEPS, check_limit
from sktime_tvfi._base.streams import Streams
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Covariates, Cycle, Outlook
from sktime_tvfi._filter.filter import Filter, Trace
from sktime_tvfi._filter.innovations import BalancedShocks, stratum_means
from sktime_tvfi._filter.predictor import ROWS_AT_ONCE, States, side_by_side
from sktime_tvfi._marginals import Marginals

# Of forecasts in sample. Each batch reads all of X's past, so more would take quadratic time.
_MOST_BATCHES = 64


class EnsembleStates(NamedTuple):
    """The parts of an ensemble's states. Each array has a row for each origin."""

    times: Integers
    now: list[States]  # each member's
    lagged: list[States]  # the same, the rule's `lookback` steps earlier
    rule: Floats
    support: Floats
    events: Floats

    def joined(self) -> States:
        members = [*self.now, *self.lagged]
        return side_by_side(self.times, members, self.rule, self.support, self.events)

    def of_member(self, number: int) -> States:
        return self.now[number]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Members, the best at the estimation first, and what combines their forecasts."""

    members: tuple[Member, ...]
    rule: CombinationRule
    ranking: list[dict[str, Any]]  # describes the members, then the candidates left out
    support: Support = field(default_factory=Support)
    events: Events = field(default_factory=Events)
    is_flat: bool = False
    past_only: tuple[int, ...] = ()
    aliased_columns: tuple[int, ...] = ()

    is_gaussian = False
    fewest_paths = paths.FEW_PATHS
    own_levels = 0

    @cached_property
    def preprocessors(self) -> list[Preprocessor]:
        """Each of the members' preprocessors, once."""
        return list(dict.fromkeys(member.preprocessor for member in self.members))

    @property
    def cycles(self) -> list[Cycle]:
        return [cycle for each in self.preprocessors for cycle in each.season.cycles]

    @property
    def reads_dates(self) -> bool:
        if self.events.preprocessor.season.reads_dates:
            return True
        return any(preprocessor.reads_dates for preprocessor in self.preprocessors)

    @property
    def reads_every_step(self) -> bool:
        return any(preprocessor.effects.terms for preprocessor in self.preprocessors)

    @property
    def late_columns(self) -> tuple[int, ...]:
        terms = [term for each in self.preprocessors for term in each.effects.terms]
        late = {term.signal.column.position for term in terms if term.lag or term.half_life}
        return tuple(sorted(late - set(self.past_only)))

    def with_bounds(self, lower: float | None, upper: float | None) -> Self:
        return replace(self, support=replace(self.support, lower_bound=lower, upper_bound=upper))

    def started_earlier(self, steps: int) -> Self:
        members = []
        for member in self.members:
            members.append(replace(member, model=member.model.started_earlier(steps)))
        rule = self.rule.started_earlier(steps)
        events = self.events.started_earlier(steps)
        return replace(self, members=tuple(members), rule=rule, events=events)

    def revised(self, old_y: Floats, y: Floats) -> Self:
        return replace(self, events=self.events.revised(old_y, y))

    # Filtering.

    @cached_property
    def _first_state(self) -> EnsembleStates:
        start = np.array([0])
        members = [States(start, member.model.filter.first_state[None]) for member in self.members]
        others = [part.first_state[None] for part in (self.rule, self.support, self.events)]
        return EnsembleStates(start, members, members, *others)

    def split(self, states: States) -> EnsembleStates:
        """Undo `EnsembleStates.joined`."""
        first = self._first_state
        ends = np.cumsum([0] + [part.vectors.shape[1] for part in (*first.now, *first.lagged)])
        by_member = [states.of_model(i, slice(*ends[i : i + 2])) for i in range(len(ends) - 1)]
        sizes = [first.rule.shape[1], first.support.shape[1]]
        rule, support, events = np.split(states.vectors[:, ends[-1] :], np.cumsum(sizes), axis=1)
        count = len(self.members)
        now, lagged = by_member[:count], by_member[count:]
        return EnsembleStates(states.times, now, lagged, rule, support, events)

    def states(
        self, y: Floats, covariates: Covariates, times: Integers, start: States | None
    ) -> States:
        before = self._first_state if start is None else self.split(start.take(slice(-1, None)))
        end = slice(int(times[-1]))
        stretch, states = self._all_but_the_members(y[end], covariates[end], times, before)
        lagged_times = np.maximum(times - self.rule.lookback, 0)
        kept = np.union1d(times, lagged_times)
        by_member = filtering.member_states(self.members, stretch, kept)
        now = [own.take(np.searchsorted(kept, times)) for own in by_member]
        lagged = [own.take(np.searchsorted(kept, lagged_times)) for own in by_member]
        return states._replace(now=now, lagged=lagged).joined()

    def _all_but_the_members(
        self, y: Floats, covariates: Covariates, times: Integers, before: EnsembleStates
    ) -> tuple[Stretch, EnsembleStates]:
        """Return what the members have yet to filter, and the other parts' states at some times."""
        done = int(before.times[0])
        first = max(done - self.rule.lookback, 0)
        events = self.events.states(y, covariates, first)
        y = self.events.hidden(y, events)
        stretch = filtering.stretch_of(self.members, y, covariates, first, before.lagged)

        is_outcome = ~np.isnan(y[done:]) & (np.arange(done, len(y)) >= self.rule.learns_from)
        outcomes = done + np.flatnonzero(is_outcome)
        learned = filtering.rule_states(self.rule, before.rule[0], self.members, stretch, outcomes)
        rule = learned[np.searchsorted(outcomes, times)]
        support = self.support.states(before.support[0], y[done:], is_outcome, times - done)
        return stretch, EnsembleStates(times, [], [], rule, support, events[times - first])

    # Forecasting. Draws are (steps, origins, paths).

    def forecast(
        self, states: States, outlook: Outlook, n_paths: int, seed: int
    ) -> list[Marginals]:
        horizon = int(outlook.steps[-1])
        check_limit("n_paths times the horizon", n_paths * horizon, MAX_PATH_STEPS)
        shocks = BalancedShocks(horizon, n_paths, seed)
        parts = self.split(states)

        def draws_of(number: int, cells: Cells, adjustment: Adjustment) -> Floats:
            steps, origins = cells
            own_states = parts.of_member(number).take(origins)
            own = outlook._replace(steps=outlook.steps[steps], covariates=outlook.covariates[cells])
            return self.member_draws(self.members[number], own_states, own, adjustment, shocks)

        return [self._combined(draws_of, n_paths, parts, outlook)]

    def in_sample(
        self, y: Floats, covariates: Covariates, rows: Integers, given: Covariates
    ) -> Iterator[Marginals]:
        """Take the members' one-step forecasts from one pass, as their states can be large."""
        return self._from_traces(lambda own, x: own.run(x)[0], y, covariates, rows, given)

    def in_gaps(self, y: Floats, covariates: Covariates) -> Iterator[Marginals]:
        """Combine the members' smoothed values as their one-step forecasts would be."""
        rows = np.flatnonzero(np.isnan(y))
        return self._from_traces(Filter.smooth, y, covariates, rows, covariates[rows])

    def _from_traces(
        self,
        trace_of: Callable[[Filter, Floats], Trace],
        y: Floats,
        covariates: Covariates,
        rows: Integers,
        given: Covariates,
    ) -> Iterator[Marginals]:
        stretch, states = self._all_but_the_members(y, covariates, rows, self._first_state)
        traces = []
        for member, prepared in zip(self.members, stretch.prepared, strict=True):
            traces.append(trace_of(member.model.filter, member.model.standardise(*prepared)))

        size = max(ROWS_AT_ONCE, len(rows) // _MOST_BATCHES)
        for part in np.split(np.arange(len(rows)), range(size, len(rows), size)):
            ahead = given[part[None]]
            outlook = Outlook(np.array([1]), ahead, y, covariates, every_step=ahead)
            own = [array[part] for array in (states.rule, states.support, states.events)]
            yield self._one_step(traces, EnsembleStates(rows[part], [], [], *own), outlook)

    def _one_step(self, traces: list[Trace], states: EnsembleStates, outlook: Outlook) -> Marginals:
        def draws_of(number: int, cells: Cells, adjustment: Adjustment) -> Floats:
            member = self.members[number]
            times = states.times[None, cells[1]]
            shocks = self.one_step_shocks(member)
            covariates = outlook.covariates[cells]
            return member.one_step(traces[number], times, covariates, adjustment, shocks)

        return self._combined(draws_of, paths.FEW_PATHS, states, outlook)

    def sample(self, state: States, outlook: Outlook, levels: Floats, streams: Streams) -> Floats:
        return paths.sample_paths(self, state, outlook, levels, streams)

    def past_innovations(self, state: States, y: Floats, covariates: Covariates) -> Floats:
        member = self.members[paths.leader_at(self, state)]
        x, trace = paths.filtered(self, member, y, covariates)
        if np.isnan(x).sum() > np.isnan(y).sum():  # events are extremes that series may share
            x = member.model.standardise(*member.preprocessor.transform(y, covariates))
        return (x - trace.mean) / trace.sd

    def bounds_after(self, state: States) -> tuple[float, float]:
        lower = float(self.support.lower_bounds(self.split(state).support)[0])
        return lower, np.inf if self.support.upper_bound is None else self.support.upper_bound

    def _combined(
        self, draws_of: MemberDraws, n_paths: int, states: EnsembleStates, outlook: Outlook
    ) -> Marginals:
        weights = self.rule.weights(states.rule, outlook.steps).transpose(1, 2, 0)  # members first
        ahead = {each: each.ahead(states.times, outlook) for each in self.preprocessors}
        adjustments = [ahead[member.preprocessor] for member in self.members]
        draws = average(self.members, weights, adjustments, draws_of, n_paths)
        return self.distributions(draws, states, outlook)

    # An Auto that was saved in an older format has its own version of these three.

    def member_draws(
        self,
        member: Member,
        states: States,
        outlook: Outlook,
        adjustment: Adjustment,
        shocks: BalancedShocks,
    ) -> Floats:
        return member.quantiles(states, outlook.steps, outlook.covariates, adjustment, shocks)

    def one_step_shocks(self, member: Member) -> Floats:
        return stratum_means(member.model.shock, paths.FEW_PATHS)

    def distributions(self, draws: Floats, states: EnsembleStates, outlook: Outlook) -> Marginals:
        """Give the members' average its width, its events and its point masses."""
        means = draws.mean(axis=2)
        zeros = self.support.zeros(draws, states.support)
        width.rescale(draws, self.rule.width_factors(states.rule, outlook.steps).T)
        if zeros is not None:
            gather_at_zero(draws, zeros)
        self.events.mix_into(draws, states.events, outlook)
        return self.support.distributions(draws, means, states.support)
