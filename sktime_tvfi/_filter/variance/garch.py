"""Bollerslev's (1986) GARCH(1, 1), equation (10) of docs/model.md."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from sktime_tvfi._base.types import Floats, Integers, Value
from sktime_tvfi._filter.lanes import FACTOR, INVERSE_SD, LANES, E, H
from sktime_tvfi._filter.variance.process import ON_BOUNDARY, ZERO, Innovations, VarianceProcess
from sktime_tvfi._filter.vectors import lane_stage

GARCH = 1
_OMEGA, _ALPHA, _BETA = range(0, 3 * LANES, LANES)  # the rows of `process`
_LEAST_FORGETTING = 1e-4  # of 1 - persistence; at 0 there would be no long-run variance
# Simulated variance can compound without bound; it stops here, in variances of the series.
_CEILING = 1e8
_NO_GARCH = "No standard error exists: with garch_alpha at 0, this parameter has no effect."


@dataclass(frozen=True)
class Garch(VarianceProcess):
    """A variance whose only state is h_t itself."""

    garch_alpha: Value = 0.0
    garch_beta: Value = 0.0

    name = "garch"
    code = GARCH
    moves = True
    # With log(1 - alpha - beta) and the root of alpha's share of that sum, the stationary models
    # fill a box, and a step matters about as much anywhere in it.
    bounds = {"garch_forgetting": (np.log(_LEAST_FORGETTING), 0.0), "garch_share": (0.0, 1.0)}
    starts = {"garch_forgetting": float(np.log(0.03)), "garch_share": 0.28}  # as in daily returns

    @property
    def persistence(self) -> Value:
        """The share of h_t - sigma^2 that is expected to be left after a step."""
        return self.garch_alpha + self.garch_beta

    @classmethod
    def from_coordinates(cls, point: Mapping[str, Value]) -> Self:
        persistence = -np.expm1(point["garch_forgetting"])
        share = point["garch_share"] ** 2
        return cls(persistence * share, persistence * (1 - share))

    def coordinates(self) -> dict[str, Value]:
        return {
            "garch_forgetting": np.log1p(-self.persistence),
            "garch_share": (self.garch_alpha / self.persistence) ** 0.5,
        }

    def why_no_standard_error(self, name: str) -> str:
        if name == "garch_beta" and self.garch_alpha < ZERO:
            return _NO_GARCH
        is_integrated = 1 - self.persistence < 1.01 * _LEAST_FORGETTING
        if is_integrated or getattr(self, name) < ZERO:
            return ON_BOUNDARY
        return ""

    def kernel_rows(self, sigma: Value, df: Value, skew: Value) -> list[Value]:
        omega = sigma**2 * (1 - self.garch_alpha - self.garch_beta)
        return [omega, self.garch_alpha, self.garch_beta]

    def expected_path(
        self, state: Floats, sigma: float, length: int, innovations: Innovations
    ) -> Floats:
        return sigma**2 + self.persistence ** np.arange(length) * (state[0] - sigma**2)

    @property
    def largest_shock_sd(self) -> float:
        # A persistence of 1.002 doubles the variance in a year of days.
        return max(np.sqrt((1.002 - self.garch_beta) / self.garch_alpha), 1.0)

    def typical_sums(
        self, states: Floats, sigma: float, squares: Floats, horizons: Integers, shocks: Floats
    ) -> Floats:
        kept_in_a_step = np.mean(np.sqrt(self.garch_alpha * shocks**2 + self.garch_beta)) ** 2
        kept = kept_in_a_step ** np.arange(len(squares))
        added = (1 - self.persistence) * (np.cumsum(kept) - kept)
        from_next = np.convolve(squares, kept)[horizons - 1]
        from_long_run = np.convolve(squares, added)[horizons - 1]
        return states[..., 0] * from_next + sigma**2 * from_long_run


@lane_stage
def advance_garch(lanes: Floats, process: Floats, observed: bool, width: int) -> None:
    """(10)."""
    for i in range(width):
        variance = lanes[H + i]
        news = lanes[E + i] ** 2 / lanes[FACTOR + i] if observed else variance
        variance = process[_OMEGA + i] + process[_ALPHA + i] * news + process[_BETA + i] * variance
        variance = variance if variance < _CEILING else _CEILING
        lanes[H + i] = variance
        lanes[INVERSE_SD + i] = 1 / math.sqrt(variance)
