"""Scales on which a skewed, non-negative series has shocks of steadier size."""

from dataclasses import dataclass

import numpy as np

from sktime_tvfi._types import Floats

_LEAST_SKEWNESS = 0.5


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

    @property
    def floor(self) -> float:
        """The least value that the transform tells apart."""
        return -np.inf if self.name == "none" else 0.0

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
        sizes = np.abs(values)
        within = np.minimum(sizes, self._curve(self.ceiling))
        curve = within**2 if self.name == "sqrt" else np.expm1(within)
        return np.copysign(self.unit * (curve + (sizes - within) * self._slope_back), values)


def transforms_for(y: Floats) -> list[Transform]:
    """Return the transforms worth trying: none, unless y is non-negative and right-skewed."""
    seen = y[~np.isnan(y)]
    if seen.min() < 0:
        return []
    centred = (seen - seen.mean()) / np.ptp(seen)
    if np.mean(centred**3) < _LEAST_SKEWNESS * np.mean(centred**2) ** 1.5:
        return []
    # The logarithm is of y plus this unit, which keeps zeros from dominating it.
    unit = 0.1 * float(seen.mean())
    return [Transform(name, unit, 2 * float(seen.max()) / unit) for name in ("sqrt", "log")]
