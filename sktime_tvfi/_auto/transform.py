"""Scales on which a skewed, non-negative series has shocks of steadier size."""

from dataclasses import dataclass

import numpy as np

from sktime_tvfi._types import Floats

_LEAST_SKEWNESS = 0.5
_LEAST_SPREAD = 0.15  # in means; below it a transform is nearly a straight line
_FEWEST = 40


@dataclass(frozen=True)
class Transform:
    """A square root or a shifted logarithm, from 0 up to a ceiling.

    Past the ceiling it goes on as a straight line, so that a large draw cannot explode on its
    way back. A negative value goes forward as 0. A negative draw comes back mirrored, to be cut
    off only after averaging: otherwise a forecast would be 0 only where all members agree on it.
    """

    name: str = "none"
    unit: float = 1.0
    ceiling: float = np.inf  # in that unit

    def _curve(self, y: Floats | float) -> Floats:
        return np.sqrt(y) if self.name == "sqrt" else np.log1p(y)

    @property
    def _slope_back(self) -> float:
        return 2 * np.sqrt(self.ceiling) if self.name == "sqrt" else 1 + self.ceiling

    def forward(self, y: Floats) -> Floats:
        if self.name == "none":
            return y
        within = np.clip(y / self.unit, 0, self.ceiling)
        return self._curve(within) + np.maximum(y / self.unit - within, 0) / self._slope_back

    def back(self, values: Floats) -> Floats:
        if self.name == "none":
            return values
        top = self._curve(self.ceiling)
        if values.min() >= 0 and values.max() <= top:  # the usual case takes half the time
            return self.unit * self._curve_back(values)
        sizes = np.abs(values)
        within = np.minimum(sizes, top)
        sizes = self._curve_back(within) + (sizes - within) * self._slope_back
        return np.copysign(self.unit * sizes, values)

    def _curve_back(self, values: Floats) -> Floats:
        return values**2 if self.name == "sqrt" else np.expm1(values)


def _skewness(seen: Floats) -> float:
    centred = (seen - seen.mean()) / np.ptp(seen)
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


def has_floor(seen: Floats) -> bool:
    """Say whether values look unable to be negative: none is, and they pile up towards 0."""
    return bool(
        seen.min() >= 0 and (np.mean(seen == 0) > 0.02 or _skewness(seen) > _LEAST_SKEWNESS)
    )


def transforms_for(y: Floats) -> list[Transform]:
    """Return the transforms worth trying: none, unless y is non-negative and varies widely."""
    seen = y[~np.isnan(y)]
    if len(seen) < _FEWEST or seen.min() < 0:
        return []
    mean = float(seen.mean())
    spread = np.std(seen / mean)
    if spread < _LEAST_SPREAD / (3 if _skewness(seen) > _LEAST_SKEWNESS else 1):
        return []
    # The logarithm is of y plus a unit, which keeps values near 0 from dominating it.
    near_zero = np.quantile(seen, 0.01) < 0.02 * mean
    unit = mean * (0.1 if near_zero else 0.005)
    names = ("sqrt", "log") if near_zero or spread > 0.5 else ("log",)
    return [Transform(name, unit, 2 * float(seen.max()) / unit) for name in names]
