"""What a model is made of, the values of its parameters, and both as the kernels take them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sktime_tvfi._base.types import Floats, Value
from sktime_tvfi._covariates import Cycle
from sktime_tvfi._filter import lanes
from sktime_tvfi._filter.passes import PackedParameters
from sktime_tvfi._filter.variance import CONSTANT_VARIANCE, VarianceProcess
from sktime_tvfi._marginals.skewed import Skewing

_NEARLY_ONE = 1 - 2**-53  # as r, its g is finite, and past the largest
_STRONG_AR = 0.5  # in the sum of the AR terms, which then doubles a shock's total effect


@dataclass(frozen=True)
class Spec:
    """A model before estimation. A parameter that is None is estimated."""

    d_bounds: tuple[float, float] = (-0.4, 0.6)
    moving: bool = False  # whether d follows the score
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
    variance: type[VarianceProcess] = VarianceProcess
    student: bool = False  # the likelihood and the score are Student's t
    empirical: bool = False  # forecasts draw from the standardised residuals
    exact: bool = False  # the series starts in its stationary distribution
    cycles: tuple[Cycle, ...] = ()  # of a fixed season
    lower_bound: float | None = None  # forecasts are cut off here
    upper_bound: float | None = None
    skewed: bool = False  # with `student`, the t is Hansen's skewed one
    variance_columns: tuple[int, ...] = ()  # the regressors that scale the variance
    skips_halts: bool = False  # whether a stretch in which y stands still counts as missing
    largest_error: float = np.inf  # in x; a larger one moves the level, and little else
    # A gap's uncertainty is carried while it adds this share to a forecast's variance. If that is
    # infinite, a missing value counts as known, and equal to its prediction.
    gap_tolerance: float = 1e-12

    @property
    def heteroskedastic(self) -> bool:
        """Whether the innovations' variance changes from step to step."""
        return self.variance.moves or bool(self.variance_columns)

    def homoskedastic_normal(self) -> "Spec":
        """Return the same mean with Normal innovations, whose one variance is estimated."""
        return replace(
            self,
            variance=VarianceProcess,
            variance_columns=(),
            student=False,
            skewed=False,
            sigma=None,
        )

    @property
    def exact_arma(self) -> bool:
        """Whether ARMA terms meet a stationary start, which the recursion cannot follow."""
        return self.exact and any(self.order)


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
    variance: VarianceProcess = CONSTANT_VARIANCE
    df: Value = np.inf
    skew: Value = 0.0
    variance_coefficients: tuple[Value, ...] = ()  # of the standardised regressors

    @property
    def has_strong_ar(self) -> bool:
        """Whether the AR terms of one parameter vector are persistent enough to stand in for d."""
        return bool(sum(self.ar) > _STRONG_AR)


def log_prior(spec: Spec, parameters: Parameters) -> Value:
    """Return the log density of the variance process's priors, which estimation adds."""
    process = parameters.variance
    total = 0.0
    if process.priors:
        point = process.coordinates()
        for name, prior in process.priors.items():
            total = total + prior.log_density(point[name])
    if spec.student and process.df_prior is not None:
        total = total + process.df_prior.log_density(2 / (parameters.df - 2))
    return total


def largest_root(coefficients: Value) -> float:
    """Return the largest inverse root, in modulus, of 1 + c_1 B + c_2 B^2 + ...; 0 if none."""
    return float(np.abs(np.roots([1, *coefficients])).max(initial=0))


def d_to_r(d: Value, bounds: tuple[float, float]) -> Value:
    """Map d to r, which runs from -1 to 1 between the bounds."""
    low, high = bounds
    if high > low:
        return (2 * d - low - high) / (high - low)
    return 0.0 * d


def r_to_g(r: Value) -> Value:
    """Map r to g, the unbounded scale on which the recursion moves."""
    g = 2 * np.arctanh(np.minimum(np.maximum(r, -_NEARLY_ONE), _NEARLY_ONE))
    return np.minimum(np.maximum(g, -lanes.LARGEST_EXPONENT), lanes.LARGEST_EXPONENT)


def pack_parameters(
    spec: Spec, parameters: Parameters, bounds: tuple[float, float], count: int = 1
) -> PackedParameters:
    """Lay out `count` parameter vectors for a basis that spans `bounds`.

    Parameters
    ----------
    spec : Spec
    parameters : Parameters
        Each field is a float that all vectors share, or a (count,) array.
    bounds : (float, float)
        The values of d at which r is -1 and 1. They are equal for a fixed d.
    count : int
    """
    r = d_to_r(parameters.d0, bounds)
    skewing = Skewing.of(parameters.df, parameters.skew)
    rows = {
        lanes.G: r_to_g(r),
        lanes.H: parameters.sigma**2,
        lanes.R: r,
        lanes.OMEGA: parameters.omega,
        lanes.ALPHA: parameters.alpha,
        lanes.BETA: parameters.beta,
        lanes.DF: parameters.df,
        lanes.MODE: skewing.mode,
        lanes.LEFT: skewing.left,
        lanes.RIGHT: skewing.right,
    }
    packed = np.zeros((count, lanes.PACKED))
    for row, value in rows.items():
        packed[:, row // lanes.LANES] = value

    terms = _arma_terms(parameters, spec.period)
    offsets = [offset for offset, _ in terms]
    coefficients = _side_by_side([coefficient for _, coefficient in terms], count)
    # A power of two, so that a position wraps round by a bit mask.
    ring_size = 2 ** (int(max([2, *offsets])) - 1).bit_length()

    variance = parameters.variance
    process_rows = [0.0] * variance.state_size
    process_rows += variance.kernel_rows(parameters.sigma, parameters.df, parameters.skew)
    low, high = bounds
    switches = lanes.Switches(
        low=float(low),
        half_width=(high - low) / 2,
        moving=spec.moving,
        gamma=float(spec.gamma),
        decay=float(spec.information_decay),
        variance=variance.code,
        variance_states=variance.state_size,
        has_factor=bool(parameters.variance_coefficients),
        has_measure=variance.reads_measure,
        heteroskedastic=spec.heteroskedastic,
        student=spec.student,
        largest_error=float(spec.largest_error),
    )
    return PackedParameters(
        switches,
        packed,
        np.array(offsets, dtype=np.int64),
        coefficients,
        ring_size,
        process=_side_by_side(process_rows, count),
        variance_coefficients=_side_by_side(parameters.variance_coefficients, count),
    )


def _side_by_side(values: Sequence[Value], count: int) -> Floats:
    """Return a row for each of so many parameter vectors, and a column for each value."""
    table = np.empty((count, len(values)))
    for column, value in enumerate(values):
        table[:, column] = value
    return table


def _arma_terms(parameters: Parameters, period: int) -> list[tuple[int, Value]]:
    """Return the place in the ring and the coefficient of each ARMA term that is not zero.

    The ring alternates between u and e, so u_{t-k} lies 2k places back, and e_{t-k} one less.
    """
    terms = []
    for lag, coefficient in _multiplied(parameters.ar, parameters.seasonal_ar, period, sign=-1.0):
        terms.append((2 * lag, coefficient))
    for lag, coefficient in _multiplied(parameters.ma, parameters.seasonal_ma, period, sign=1.0):
        terms.append((2 * lag - 1, coefficient))
    return [(offset, value) for offset, value in terms if isinstance(value, np.ndarray) or value]


def _multiplied(
    coefficients: tuple[Value, ...], seasonal: Value, period: int, *, sign: float
) -> list[tuple[int, Value]]:
    """Multiply out (1 + sign sum_k c_k B^k)(1 + sign seasonal B^period), into lags and their c."""
    terms = list(enumerate(coefficients, start=1))
    if period:
        terms.append((period, seasonal))
        for lag, coefficient in enumerate(coefficients, start=1):
            terms.append((period + lag, sign * seasonal * coefficient))
    return terms
