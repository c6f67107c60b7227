"""Fixed seasons, as sums of waves: S_t and V_t in equation (11) of docs/model.md."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sktime_tvfi._filter.covariates import STEPS, Covariates, Cycle
from sktime_tvfi._types import Floats, Integers

LEAST_SPREAD = 0.2  # as a share of the average
_FEW_STEPS = 7  # it is not worth looking for repeats among so few


def wave_table(cycle: Cycle, harmonics: Integers, clock: Floats) -> tuple[Floats, Integers]:
    """Return the cosines, then the sines, at each distinct phase, and the phase of each step."""
    turns = np.round(clock[..., cycle.hand] / cycle.period % 1, 9)
    few = turns.size <= _FEW_STEPS
    phases, which = (
        (turns.ravel(), np.arange(turns.size)) if few else np.unique(turns, return_inverse=True)
    )
    angles = 2 * np.pi * phases[:, None] * harmonics
    return np.hstack([np.cos(angles), np.sin(angles)]), which.reshape(turns.shape)


class Waves(NamedTuple):
    """A pattern that repeats with a cycle, around zero."""

    cycle: Cycle
    harmonics: Integers
    coefficients: Floats  # of the columns of `wave_table`
    freedom: float  # how many parameters these count as, after shrinkage

    def at(self, clock: Floats) -> Floats:
        table, which = wave_table(self.cycle, self.harmonics, clock)
        return np.sum(table * self.coefficients, axis=1)[which]


class Adjustment(NamedTuple):
    """A season at some steps."""

    mean: Floats
    spread: Floats

    def take(self, steps: Any) -> "Adjustment":
        return Adjustment(self.mean[steps], self.spread[steps])

    def remove(self, y: Floats, covariates: Covariates) -> tuple[Floats, Covariates]:
        """Return the series and the covariates that a model with no season works on."""
        return (y - self.mean) / self.spread, self.scaled(covariates)

    def scaled(self, covariates: Covariates) -> Covariates:
        return Covariates(covariates.exog / self.spread[..., None], covariates.clock)


@dataclass(frozen=True, eq=False)
class Season:
    """Waves in the mean, around `centre`, and in the spread, around 1."""

    centre: float = 0.0
    mean: tuple[Waves, ...] = ()
    spread: tuple[Waves, ...] = ()

    def at(self, clock: Floats) -> Adjustment:
        ones = np.ones(clock.shape[:-1])
        mean = sum((waves.at(clock) for waves in self.mean), self.centre * ones)
        spread = sum((waves.at(clock) for waves in self.spread), ones)
        return Adjustment(mean, np.maximum(spread, LEAST_SPREAD))

    @property
    def cycles(self) -> list[Cycle]:
        """The cycles that move the mean or the spread, the shortest first."""
        found = {waves.cycle for waves in (*self.mean, *self.spread)}
        return sorted(found, key=lambda cycle: cycle.steps)

    @property
    def reads_dates(self) -> bool:
        return any(cycle.hand != STEPS for cycle in self.cycles)

    @property
    def freedom(self) -> float:
        return sum(waves.freedom for waves in (*self.mean, *self.spread))

    def to_plain(self) -> dict[str, Any] | None:
        if self is NO_SEASON:
            return None
        parts = {"mean": self.mean, "spread": self.spread}
        return {"centre": self.centre} | {
            name: [waves._asdict() | {"cycle": waves.cycle._asdict()} for waves in part]
            for name, part in parts.items()
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any] | None) -> "Season":
        """Rebuild a season from `to_plain`. None gives no season."""
        if plain is None:
            return NO_SEASON
        mean, spread = (
            tuple(Waves(**waves | {"cycle": Cycle(**waves["cycle"])}) for waves in plain[name])
            for name in ("mean", "spread")
        )
        return cls(plain["centre"], mean, spread)


NO_SEASON = Season()
