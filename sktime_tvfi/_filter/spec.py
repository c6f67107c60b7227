"""What a model is made of, the values of its parameters, and both as the kernels take them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sktime_tvfi._filter import recursion
from sktime_tvfi._filter.covariates import Cycle
from sktime_tvfi._filter.passes import Program

# Parameters hold a float each, or during a search an array with a value for each candidate.
Value = Any
_LARGEST_G = 36.0


@dataclass(frozen=True)
class Spec:
    """A model before estimation. A parameter that is None is estimated."""

    d_bounds: tuple[float, float] = (-0.4, 0.6)
    moving: bool = False
    gamma: float = 0.5
    information_decay: float = 0.0
    d0: float | None = None
    omega: float | None = 0.0
    alpha: float | None = None
    beta: float | None = None
    sigma: float | None = None  # in the data's units
    mean: str | float = "sample"
    trend: bool = False
    order: tuple[int, int] = (0, 0)
    period: int = 0  # of a seasonal ARMA(1, 1) factor; 0 for none
    garch: bool = False
    student: bool = False  # the likelihood and the score are Student's t
    empirical: bool = False  # forecasts draw from the standardised residuals
    exact: bool = False  # the series starts in its stationary distribution
    cycles: tuple[Cycle, ...] = ()  # of a fixed season
    lower_bound: float | None = None  # forecasts are cut off here


@dataclass(frozen=True)
class Parameters:
    """Values of the recursion's parameters, for the standardised series."""

    d0: Value = 0.0
    omega: Value = 0.0
    alpha: Value = 0.0
    beta: Value = 1.0
    sigma: Value = 1.0
    ar: tuple[Value, ...] = ()
    ma: tuple[Value, ...] = ()
    seasonal_ar: Value = 0.0
    seasonal_ma: Value = 0.0
    garch_alpha: Value = 0.0
    garch_beta: Value = 0.0
    df: Value = np.inf

    @property
    def has_strong_ar(self) -> bool:
        """Whether the AR terms of one parameter vector are persistent enough to stand in for d."""
        return bool(sum(self.ar) > 0.5)


def largest_root(coefficients: Value) -> float:
    """Return the largest inverse root, in modulus, of 1 + c_1 B + c_2 B^2 + ...; 0 if none."""
    return float(np.abs(np.roots([1, *coefficients])).max(initial=0))


def position(d: Value, bounds: tuple[float, float]) -> Value:
    """Map d to r, which runs from -1 to 1 between the bounds."""
    low, high = bounds
    return (2 * d - low - high) / (high - low) if high > low else 0.0 * d


def unbounded(r: Value) -> Value:
    """Map r to g, the scale on which the recursion moves."""
    with np.errstate(divide="ignore"):
        g = 2 * np.arctanh(np.minimum(np.maximum(r, -1.0), 1.0))
    return np.minimum(np.maximum(g, -_LARGEST_G), _LARGEST_G)


def compile_program(
    spec: Spec, parameters: Parameters, bounds: tuple[float, float], count: int = 1
) -> Program:
    """Lay out `count` parameter vectors for a basis that spans `bounds`."""
    p = parameters
    r, h = position(p.d0, bounds), p.sigma**2
    rows = {
        recursion.G: unbounded(r),
        recursion.H: h,
        recursion.R: r,
        recursion.OMEGA: p.omega,
        recursion.ALPHA: p.alpha,
        recursion.BETA: p.beta,
        recursion.GARCH_OMEGA: h * (1 - p.garch_alpha - p.garch_beta),
        recursion.GARCH_ALPHA: p.garch_alpha,
        recursion.GARCH_BETA: p.garch_beta,
        recursion.DF: p.df,
    }
    packed = np.zeros((count, recursion.PACKED))
    for row, value in rows.items():
        packed[:, row // recursion.LANES] = value

    terms = [(2 * lag, c) for lag, c in _lag_terms(p.ar, p.seasonal_ar, spec.period, -1.0)]
    terms += [(2 * lag - 1, c) for lag, c in _lag_terms(p.ma, p.seasonal_ma, spec.period, 1.0)]
    terms = [(offset, c) for offset, c in terms if np.ndim(c) or c]
    offsets = np.array([offset for offset, _ in terms], dtype=np.int64)
    coefficients = np.empty((count, len(terms)))
    for column, (_, value) in enumerate(terms):
        coefficients[:, column] = value
    ring_size = 1 << max(1, (max((offset for offset, _ in terms), default=1) - 1).bit_length())

    low, high = bounds
    switches = recursion.Switches(
        low=float(low),
        half_width=(high - low) / 2,
        moving=spec.moving,
        gamma=float(spec.gamma),
        decay=float(spec.information_decay),
        garch=spec.garch,
        student=spec.student,
    )
    return Program(switches, packed, offsets, coefficients, ring_size)


def _lag_terms(
    coefficients: tuple[Value, ...], seasonal: Value, period: int, cross_sign: float
) -> list[tuple[int, Value]]:
    """Multiply out a lag polynomial and its seasonal factor."""
    terms = list(enumerate(coefficients, start=1))
    if period:
        crossed = [(period + lag, cross_sign * seasonal * c) for lag, c in terms]
        terms += [(period, seasonal), *crossed]
    return terms
