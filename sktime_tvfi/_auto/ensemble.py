"""Several models, driven by the same shocks and averaged path by path."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sktime_tvfi._auto.transform import Transform
from sktime_tvfi._filter.draws import balanced_shocks
from sktime_tvfi._filter.model import Model, States
from sktime_tvfi._limits import MAX_PATH_STEPS, check_limit
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._marginals.curves import QuantileCurves
from sktime_tvfi._marginals.shocks import Shock
from sktime_tvfi._types import Floats, Integers

_IN_SAMPLE_DRAWS = 256


@dataclass(frozen=True, eq=False)
class Member:
    """A model of the transformed series, whose shocks have this mean and standard deviation."""

    model: Model
    transform: Transform
    shock_mean: float = 0.0
    shock_sd: float = 1.0

    def states(self, y: Floats, exog: Floats, times: Integers, start: States | None) -> States:
        return self.model.states(self.transform.forward(y), exog, times, start)

    def draws(self, states: States, steps: Integers, exog: Floats, shocks: Floats) -> Floats:
        """Return the values that standardised shocks lead to, by step, origin and path."""
        shocks = self.shock_mean + self.shock_sd * shocks
        return self.transform.back(self.model.draws(states, steps, exog, shocks))

    def in_sample_draws(self, y: Floats, exog: Floats, rows: Integers) -> Floats:
        trace = self.model.trace(self.transform.forward(y), exog)
        shocks = np.sort(balanced_shocks(self.model.shock, 1, _IN_SAMPLE_DRAWS, 0))
        shocks = self.shock_mean + self.shock_sd * shocks
        return self.transform.back(trace.mean[rows, None] + trace.sd[rows, None] * shocks)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Equally weighted members, the best first, and how all candidates ranked."""

    members: tuple[Member, ...]
    ranking: list[dict[str, Any]]
    is_flat: bool = False
    is_gaussian = False

    @property
    def idle_columns(self) -> tuple[int, ...]:
        return self.members[0].model.idle_columns

    def _split(self, states: States) -> list[States]:
        ends = np.cumsum([member.model.state_size for member in self.members])[:-1]
        parts = np.split(states.vectors, ends, axis=1)
        return [States(states.times, np.ascontiguousarray(part)) for part in parts]

    def states(self, y: Floats, exog: Floats, times: Integers, start: States | None) -> States:
        starts = [None] * len(self.members) if start is None else self._split(start)
        parts = [m.states(y, exog, times, s) for m, s in zip(self.members, starts, strict=True)]
        return States(times, np.hstack([part.vectors for part in parts]))

    def _draws(
        self, states: States, steps: Integers, exog: Floats, shocks: Callable[[Shock], Floats]
    ) -> Floats:
        pairs = zip(self.members, self._split(states), strict=True)
        draws = (m.draws(state, steps, exog, shocks(m.model.shock)) for m, state in pairs)
        return self._average(draws)

    @property
    def _floor(self) -> float:
        """The least value forecast: 0 if a member's transform needs a non-negative series."""
        return max(member.transform.floor for member in self.members)

    def _average(self, draws: Iterator[Floats]) -> Floats:
        return np.maximum(sum(draws, next(draws)) / len(self.members), self._floor)

    def _smoothed(self, draws: Floats) -> QuantileCurves:
        curves = QuantileCurves.from_sorted_draws(np.sort(draws, axis=1))
        return replace(curves, values=np.maximum(curves.values, self._floor))

    def forecast(
        self, states: States, steps: Integers, exog: Floats, n_paths: int, seed: int
    ) -> list[Marginals]:
        horizon = int(steps[-1])
        check_limit("n_paths times the horizon", n_paths * horizon, MAX_PATH_STEPS)
        draws = self._draws(
            states, steps, exog, lambda shock: balanced_shocks(shock, horizon, n_paths, seed)
        )
        return [self._smoothed(of_step) for of_step in draws]

    def in_sample(self, y: Floats, exog: Floats, rows: Integers) -> Marginals:
        draws = (member.in_sample_draws(y, exog, rows) for member in self.members)
        return self._smoothed(self._average(draws))

    def sample(
        self, state: States, steps: Integers, exog: Floats, n_paths: int, seed: int
    ) -> Floats:
        uniform = np.random.default_rng(seed).random((steps[-1], n_paths)).clip(1e-16)
        return self._draws(state, steps, exog, lambda shock: shock.ppf(uniform))[:, 0]

    def to_plain(self) -> dict[str, Any]:
        members = [
            (m.model.to_plain(), asdict(m.transform), m.shock_mean, m.shock_sd)
            for m in self.members
        ]
        return {"members": members, "ranking": self.ranking, "is_flat": self.is_flat}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Ensemble":
        """Rebuild an ensemble from `to_plain`."""
        members = tuple(
            Member(Model.from_plain(model), Transform(**transform), *moments)
            for model, transform, *moments in plain["members"]
        )
        return cls(members, plain["ranking"], plain["is_flat"])
