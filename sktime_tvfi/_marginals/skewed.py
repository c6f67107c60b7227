"""Hansen's (1994) skewed t distribution."""

from typing import NamedTuple, Self

import numpy as np

from sktime_tvfi._base.types import Floats, Value
from sktime_tvfi._marginals.shocks import Shock, StudentShock, student_log_constant

# Distances from the mode, for the trapezoid rule in u. With exp(u - exp(-u)) the nodes thin out
# towards 0, and they reach 8000. The mean of a smooth, bounded function is then good to 1e-8.
_U = np.arange(-3.0, 9.1, 0.2)
_DISTANCES = np.exp(_U - np.exp(-_U))
_WIDTHS = _DISTANCES * (1 + np.exp(-_U))
_AS_GOOD_AS_NORMAL = 1e12  # degrees of freedom


class Skewing(NamedTuple):
    """How the skewed t comes from the symmetric one: each side of its mode has its own stretch.

    A value z stands for the symmetric t's (z - mode) times `left` or `right`.
    """

    mode: Value
    left: Value
    right: Value

    @classmethod
    def of(cls, df: Value, skew: Value) -> Self:
        """Find the mode and the stretches that give mean 0 and variance 1. Hansen's a and b."""
        if not np.count_nonzero(skew):  # several times as fast as np.any on one value
            return cls(0.0, 1.0, 1.0)
        a = 4 * skew * np.exp(student_log_constant(df)) * (df - 2) / (df - 1)
        b = np.sqrt(1 + 3 * skew**2 - a**2)
        return cls(-a / b, b / (1 - skew), b / (1 + skew))

    @property
    def height(self) -> Value:
        """The density at the mode, over the symmetric t's."""
        return 2 * self.left * self.right / (self.left + self.right)

    def stretch_at(self, z: Floats) -> Floats:
        return np.asarray(np.where(z < self.mode, self.left, self.right), dtype=float)


def quadrature(df: Value, skew: Value) -> tuple[Floats, Floats]:
    """Return values of a skewed t, or with infinite df of a Normal, and their probabilities.

    They lie along a last axis, after any that the arguments have.
    """
    df = np.minimum(df, _AS_GOOD_AS_NORMAL)[..., None]
    mode, left, right = Skewing.of(df, np.asarray(skew)[..., None])
    one_side = _WIDTHS * np.exp(-(df + 1) / 2 * np.log1p(_DISTANCES**2 / (df - 2)))
    one_side /= one_side.sum(axis=-1, keepdims=True)
    mass_below = right / (left + right)
    z = np.concatenate([mode - _DISTANCES / left, mode + _DISTANCES / right], axis=-1)
    return z, np.concatenate([mass_below * one_side, (1 - mass_below) * one_side], axis=-1)


class SkewedStudentShock(Shock):
    """The skewed t with unit variance. A negative skew makes the lower tail the heavier."""

    def __init__(self, df: float, skew: float) -> None:
        self.df = df
        self.skew = skew
        self.symmetric = StudentShock(df)
        self.skewing = Skewing.of(df, skew)

    @property
    def _identity(self) -> object:
        return self.df, self.skew

    @property
    def reflected(self) -> Shock:
        return SkewedStudentShock(self.df, -self.skew)

    def _unskewed(self, z: Floats) -> Floats:
        return (z - self.skewing.mode) * self.skewing.stretch_at(z)

    def cdf(self, z: Floats) -> Floats:
        beyond = self.symmetric.cdf(-np.abs(self._unskewed(z)))
        below_mode = z < self.skewing.mode
        return np.where(below_mode, (1 - self.skew) * beyond, 1 - (1 + self.skew) * beyond)

    def log_pdf(self, z: Floats) -> Floats:
        return np.log(self.skewing.height) + self.symmetric.log_pdf(self._unskewed(z))

    def ppf(self, p: Floats) -> Floats:
        mode, left, right = self.skewing
        below_mode = p < (1 - self.skew) / 2
        beyond = np.where(below_mode, p / (1 - self.skew), (1 - p) / (1 + self.skew))
        return mode + self.symmetric.ppf(beyond) / np.where(below_mode, left, -right)

    def _moments_below(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        mode, left, right = self.skewing
        below_mode = z < mode
        # First the moments of the tail that lies beyond z, away from the mode.
        mass, first, second = self.symmetric._moments_below(-np.abs(self._unskewed(z)))
        share = np.where(below_mode, 1 - self.skew, 1 + self.skew)
        stretch = np.where(below_mode, left, -right)
        tail_mass = share * mass
        tail_first = share * (mode * mass + first / stretch)
        tail_second = share * (mode**2 * mass + 2 * mode * first / stretch + second / stretch**2)
        return (
            np.where(below_mode, tail_mass, 1 - tail_mass),
            np.where(below_mode, tail_first, -tail_first),
            np.where(below_mode, tail_second, 1 - tail_second),
        )
