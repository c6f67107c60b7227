"""Scales on which a skewed, non-negative series has shocks of steadier size."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import STEPS

# The logarithm is of y plus a unit, which keeps values near 0 from dominating it. In means of y:
_NEAR_ZERO = 0.02  # what a hundredth of the values must lie below
_UNIT_NEAR_ZERO = 0.1
_UNIT_OTHERWISE = 0.005
# Outside these, a unit or a ceiling could not be represented.
_LEAST_MEAN = 1e-300
_LARGEST_MEAN = 1e300
_CEILING = 2.0  # times the largest value seen

# Compound growth.
_SHORTEST_STRETCH = 3  # values
_MOST_STRETCHES = 12  # longer ones average out more noise and seasons, but leave the test fewer
_FALSE_GROWTH = 1e-4  # the test's level: a false trend on logs explodes far ahead
_UNIT_IF_COMPOUNDING = 1e-6  # of the least value, which leaves room to shrink
# Within both, the square of a forecast can be represented.
_WIDEST_SIZE = 1e50
_MOST_LOG_GROWTH = 200.0


@dataclass(frozen=True)
class Transform:
    """A shifted logarithm, from 0 up to a ceiling.

    Past the ceiling it goes on as a straight line, so that a large draw cannot explode on its
    way back. A negative value goes forward as 0. A negative draw comes back mirrored, to be cut
    off only after averaging: otherwise a forecast would be 0 only where all members agree on it.

    For a series that clearly compounds, the ceiling goes on rising after the estimation.
    """

    name: str = "none"  # or "log"; or "sqrt", in an Auto saved by release 0.3.0 or earlier
    unit: float = 1.0
    ceiling: float = np.inf  # in that unit
    growth: float = 0.0  # of the ceiling's logarithm, in a step
    last_step: float = 0.0  # of the estimation, by the clock

    def ceiling_at(self, clock: Floats) -> Floats:
        elapsed = np.maximum(clock[..., STEPS] - self.last_step, 0)
        return self.ceiling * np.exp(np.minimum(self.growth * elapsed, _MOST_LOG_GROWTH))

    def _curve(self, y: Floats) -> Floats:
        return np.sqrt(y) if self.name == "sqrt" else np.log1p(y)

    def _inverse_curve(self, values: Floats) -> Floats:
        return values**2 if self.name == "sqrt" else np.expm1(values)

    def _inverse_slope(self, ceiling: Floats) -> Floats:
        return 2 * np.sqrt(ceiling) if self.name == "sqrt" else 1 + ceiling

    def forward(self, y: Floats, ceiling: Floats | None = None) -> Floats:
        """Transform y. By default the ceiling is that of the training data."""
        if self.name == "none":
            return y
        if ceiling is None:
            ceiling = np.array(self.ceiling)
        within = np.clip(y / self.unit, 0, ceiling)
        beyond = np.maximum(y / self.unit - within, 0)
        return self._curve(within) + beyond / self._inverse_slope(ceiling)

    def inverse_slopes(self, y: Floats) -> Floats:
        """Return how far y moves with a unit of the transformed series, at these values."""
        if self.name == "none":
            return np.ones(len(y))
        return self.unit * self._inverse_slope(np.maximum(y / self.unit, 0))

    def inverse(self, values: Floats, ceiling: Floats) -> Floats:
        if self.name == "none":
            return values
        top = self._curve(ceiling)
        if values.min() >= 0 and values.max() <= top.min():  # the usual case takes half the time
            return self.unit * self._inverse_curve(values)
        sizes = np.abs(values)
        within = np.minimum(sizes, top)
        sizes = self._inverse_curve(within) + (sizes - within) * self._inverse_slope(ceiling)
        return np.copysign(self.unit * sizes, values)


IDENTITY = Transform()


def log_transform(y: Floats, clock: Floats) -> Transform | None:
    """Return the logarithm that suits a series, or None unless it is non-negative."""
    values = y[~np.isnan(y)]
    if values.min() < 0:
        return None
    mean = float(np.sum(values / len(values)))  # the plain sum could overflow
    if not _LEAST_MEAN < mean < _LARGEST_MEAN:
        return None
    near_zero = np.quantile(values, 0.01) < _NEAR_ZERO * mean
    unit = mean * (_UNIT_NEAR_ZERO if near_zero else _UNIT_OTHERWISE)
    ceiling = _CEILING * float(values.max()) / unit
    growth = _steady_growth(y)
    if growth is None:
        return Transform("log", unit, ceiling)
    # The usual unit would bend the straight line that the logarithm makes of such a series.
    tiny = _UNIT_IF_COMPOUNDING * float(values.min())
    last_step = float(clock[-1, STEPS])
    return Transform("log", tiny, ceiling * unit / tiny, max(growth, 0.0), last_step)


def _steady_growth(y: Floats) -> float | None:
    """Return a generous rate for a series that clearly grows or shrinks by a share in each step.

    The evidence is a t test on the changes in log y from each stretch of the series to the next.
    """
    times = np.flatnonzero(~np.isnan(y))
    values = y[times]
    count = min(len(times) // _SHORTEST_STRETCH, _MOST_STRETCHES)
    if count < 3 or not 1 / _WIDEST_SIZE < values.min() <= values.max() < _WIDEST_SIZE:
        return None
    starts = np.arange(count) * len(times) // count
    lengths = np.diff(starts, append=len(times))
    levels = np.add.reduceat(np.log(values), starts) / lengths
    centres = np.add.reduceat(times, starts) / lengths
    rates = np.diff(levels) / np.diff(centres)
    spread = rates.std(ddof=1)
    critical = -special.stdtrit(len(rates) - 1, _FALSE_GROWTH)
    if abs(rates.mean()) <= critical * spread / np.sqrt(len(rates)):
        return None
    return float(rates.mean() + 2 * spread)  # so that it is not the ceiling that ends an interval
