"""The free parameters as coordinates in a box, and the likelihood over that box."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import optimize

from sktime_tvfi._base.types import Booleans, Floats, Value
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.optimisers import grid_refine
from sktime_tvfi._filter.filter import NOT_GIVEN
from sktime_tvfi._filter.gaps import Kalman, Transition
from sktime_tvfi._filter.memory import difference_polynomials, gap_basis, search_basis
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.passes import Steps, Sums, likelihood_sums
from sktime_tvfi._filter.spec import Parameters, Spec, d_to_r, log_prior, pack_parameters, r_to_g
from sktime_tvfi._filter.tracking import FilterInput, first_state, run_series
from sktime_tvfi._filter.variance import VarianceProcess
from sktime_tvfi._filter.variance.inputs import NO_INPUTS, VarianceInputs
from sktime_tvfi._marginals.shocks import student_log_constant
from sktime_tvfi._marginals.skewed import Skewing

Point = dict[str, float]  # coordinates by name

DYNAMICS = ("d0", "omega", "alpha", "beta")  # the parameters that set the path of d
LARGEST_PARTIAL_CORRELATION = 0.999  # keeps ARMA terms stationary and invertible
DF_RANGE = (2.1, 200.0)  # from a variance that barely exists to a t that is as good as Normal
LARGEST_SKEW = 0.95  # at 1, one side of the mode would be empty
# Of a regressor within -1 and 1. The variance then spans a factor of 1e13 over the data.
LARGEST_VARIANCE_COEFFICIENT = 15.0
_LARGEST_ALPHA = 1.0  # one shock then moves d across a quarter of its range
_LOG_SIGMA_RANGE = (-14.0, 4.0)  # in sds of the series: from a nearly exact fit to heavy GARCH
_LONG_RUN_G_RANGE = (-6.0, 6.0)  # all but 0.5% of the range of d
_GAPPED_GRID = 5  # values of d that bracket its peak, where each costs a Kalman filter
_D_TOLERANCE = 1e-4  # a tenth of a standard error on half a million values
IMPOSSIBLE = -1e300  # the log-likelihood of a filter that explodes; finite, so it can be compared


class Likelihood:
    """The log-likelihood of a standardised series, for many parameter vectors at once.

    Coordinates are chosen so that a box holds only stationary and invertible models, and so that
    a unit step matters about as much anywhere in it. `x` has no NaN: where a step is not
    `observed`, it holds a fill. `scale` is the size of a unit of x in the data's units. Any
    `shocks` are equally likely innovations, on which the variance's news is then centred.
    """

    def __init__(
        self,
        spec: Spec,
        x: Floats,
        observed: Booleans,
        scale: float,
        inputs: VarianceInputs = NO_INPUTS,
        shocks: Floats | None = None,
    ) -> None:
        self.spec = spec
        self.x = x
        self.observed = observed
        self.scale = scale
        self.inputs = inputs
        self.shocks = shocks
        self.held_variance: VarianceProcess | None = None
        self.count = int(observed.sum())
        self.d_bounds = spec.d_bounds
        if spec.d0 is not None and not spec.moving:
            self.d_bounds = (spec.d0, spec.d0)
        self.basis = search_basis(*self.d_bounds, len(x))
        # Below these, alpha and 1 - beta are as good as zero over a series of this length.
        self._small_alpha = 0.05 / np.sqrt(len(x))
        self._small_forgetting = 0.1 / len(x)

    @classmethod
    def of(cls, model: Model, x: Floats, observed: Booleans, covariates: Covariates) -> Self:
        """Return the likelihood of a model's kind, for the x that its regression leaves."""
        shocks = None if model.residual_shock is None else model.innovations.shocks
        return cls(model.spec, x, observed, model.scale, model.variance_inputs(covariates), shocks)

    @cached_property
    def polynomials(self) -> Floats:
        """(1 - B)^d x_t as a polynomial in r, as (n, powers)."""
        return difference_polynomials(self.x, self.basis)

    def with_spec(self, spec: Spec) -> Self:
        """Return the likelihood of another model with the same bounds, sharing the polynomials."""
        other = copy(self)
        other.spec = spec
        other.polynomials = self.polynomials
        return other

    def with_variance(self, process: VarianceProcess) -> Self:
        """Return the same likelihood with this variance process held."""
        other = self.with_spec(self.spec)
        other.held_variance = process
        return other

    @property
    def is_concentrated(self) -> bool:
        """Whether sigma has a closed form, as when the score depends only on alpha / sigma^k."""
        spec = self.spec
        if spec.sigma is not None or spec.heteroskedastic or spec.student:
            return False
        alpha_absorbs_sigma = spec.alpha is None and spec.gamma < 1
        return not spec.moving or spec.alpha == 0 or alpha_absorbs_sigma

    @property
    def _sums_log_variances(self) -> bool:
        return self.spec.heteroskedastic

    # Coordinates.

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        """The range of each free coordinate."""
        spec = self.spec
        box = {}
        if spec.d0 is None:
            box["d0"] = spec.d_bounds
        if spec.moving and spec.omega is None:
            box["omega"] = _LONG_RUN_G_RANGE
        if spec.moving and spec.alpha is None:
            box["alpha"] = (0.0, np.log1p(_LARGEST_ALPHA / self._small_alpha))
        if spec.moving and spec.beta is None:
            box["beta"] = (0.0, np.log1p(1 / self._small_forgetting))
        if spec.sigma is None and not self.is_concentrated:
            box["sigma"] = _LOG_SIGMA_RANGE

        limit = np.arctanh(LARGEST_PARTIAL_CORRELATION)
        for lag in range(spec.order[0]):
            box[f"ar{lag}"] = (-limit, limit)
        for lag in range(spec.order[1]):
            box[f"ma{lag}"] = (-limit, limit)
        if spec.period:
            box["seasonal_ar"] = (-limit, limit)
            box["seasonal_ma"] = (-limit, limit)

        box |= spec.variance.bounds
        if spec.student:
            box["df"] = (np.log(DF_RANGE[0] - 2), np.log(DF_RANGE[1] - 2))
        if spec.skewed:
            box["skew"] = (-LARGEST_SKEW, LARGEST_SKEW)
        for name in self._variance_coefficients:
            box[name] = (-LARGEST_VARIANCE_COEFFICIENT, LARGEST_VARIANCE_COEFFICIENT)
        return box

    @property
    def _variance_coefficients(self) -> list[str]:
        return [f"variance_coefficient{i}" for i in range(len(self.spec.variance_columns))]

    def dynamics(self, point: Mapping[str, Value]) -> dict[str, Value]:
        """Read the parameters that set the path of d."""
        spec = self.spec
        values: dict[str, Value] = {"d0": point["d0"] if spec.d0 is None else spec.d0}
        if not spec.moving:
            return values
        values |= {"omega": spec.omega, "alpha": spec.alpha, "beta": spec.beta}
        if spec.alpha is None:
            values["alpha"] = self._small_alpha * np.expm1(point["alpha"])
        if spec.beta is None:
            values["beta"] = np.maximum(1 - self._small_forgetting * np.expm1(point["beta"]), 0.0)
        if spec.omega is None:
            # The coordinate is about the level to which g reverts.
            values["omega"] = (1 - values["beta"] + self._small_forgetting) * point["omega"]
        return values

    def decode(self, point: Mapping[str, Value]) -> Parameters:
        """Read coordinates. A concentrated likelihood keeps `sigma` as a fixed reference."""
        spec = self.spec
        values = self.dynamics(point)
        if spec.sigma is None:
            values["sigma"] = np.exp(point["sigma"])
        else:
            values["sigma"] = spec.sigma / self.scale
        ar_pacf = [np.tanh(point[f"ar{lag}"]) for lag in range(spec.order[0])]
        ma_pacf = [np.tanh(point[f"ma{lag}"]) for lag in range(spec.order[1])]
        values["ar"] = pacf_to_coefficients(ar_pacf)
        values["ma"] = tuple(-coefficient for coefficient in pacf_to_coefficients(ma_pacf))
        if spec.period:
            values["seasonal_ar"] = np.tanh(point["seasonal_ar"])
            values["seasonal_ma"] = np.tanh(point["seasonal_ma"])
        values["variance"] = self.held_variance or spec.variance.from_coordinates(point)
        if self.shocks is not None:
            values["variance"] = values["variance"].centred_on(self.shocks)
        if spec.student:
            values["df"] = 2 + np.exp(point["df"])
        if spec.skewed:
            values["skew"] = point["skew"]
        values["variance_coefficients"] = tuple(point[name] for name in self._variance_coefficients)
        return Parameters(**values)

    def with_constant_d(self, point: Point) -> Point:
        """Set the dynamics that come closest to holding d at its starting value."""
        spec = self.spec
        held = point | {"alpha": 0.0, "beta": 0.0, "omega": 0.0}
        if spec.omega is None and spec.beta is not None:
            forgetting = 1 - spec.beta
            g = r_to_g(d_to_r(self.decode(held).d0, spec.d_bounds))
            held["omega"] = float(g * forgetting / (forgetting + self._small_forgetting))
        return held

    def parameters(self, point: Point) -> Parameters:
        """Return the parameters at a point as plain floats, with sigma solved for."""
        parameters = self.decode(point)
        if self.is_concentrated:
            factor = self.rms_error(point)
            alpha = parameters.alpha * factor ** (2 - 2 * self.spec.gamma)
            parameters = replace(parameters, sigma=parameters.sigma * factor, alpha=alpha)
        return _with_floats(parameters)

    # Values.

    def _sums(self, parameters: Parameters, count: int) -> Sums:
        packed = pack_parameters(self.spec, parameters, self.d_bounds, count)
        return likelihood_sums(Steps(self.polynomials[:, None], self.observed, self.inputs), packed)

    def loglike_batch(self, parameters: Parameters, count: int) -> Floats:
        """Return the log-likelihood of each of `count` parameter vectors."""
        return self.loglike_of_sums(parameters, self._sums(parameters, count))

    def loglike_of_sums(self, parameters: Parameters, sums: Sums) -> Floats:
        """Return the log-likelihood of parameter vectors whose errors have these sums."""
        n = self.count
        if self.spec.student:
            df = parameters.df
            loglik = n * student_log_constant(df) - (df + 1) / 2 * sums.log_tails
            loglik = loglik + n * np.log(Skewing.of(df, parameters.skew).height)
        elif self.is_concentrated:
            mean_square = np.maximum(sums.squares / n, 1e-24)  # an exact fit stays finite
            loglik = -n / 2 * (np.log(2 * np.pi * mean_square) + 1)
        else:
            loglik = -(sums.squares + n * np.log(2 * np.pi)) / 2
        if self._sums_log_variances:
            loglik = loglik - sums.log_variances / 2
        else:
            loglik = loglik - n * np.log(parameters.sigma)
        return np.where(np.isfinite(loglik), loglik, IMPOSSIBLE)

    def loglike_grid(self, point: Point, names: list[str], rows: Floats) -> Floats:
        """Return the log-likelihood with the named coordinates of a point set to each row.

        It is what searches maximise, so it includes any priors of the variance process.

        Parameters
        ----------
        point : Point
            A value for every coordinate.
        names : list of str
        rows : (count, names) array

        Returns
        -------
        (count,) array
        """
        varied = dict(zip(names, rows.T, strict=True))
        parameters = self.decode(point | varied)
        return self.loglike_batch(parameters, len(rows)) + log_prior(self.spec, parameters)

    def loglike(self, point: Point) -> float:
        """Return the log-likelihood at one point, with those priors."""
        return float(self.loglike_grid(point, [], np.empty((1, 0)))[0])

    def rms_error(self, point: Point) -> float:
        """Return the root mean square of the standardised errors z_t."""
        squares = self._sums(self.decode(point), 1).squares[0]
        return max(float(np.sqrt(squares / self.count)), 1e-12)

    def best_d(self, point: Point) -> float:
        """Return the best constant d, holding the other coordinates."""
        return grid_refine(partial(self.loglike_grid, point, ["d0"]), *self.box["d0"])

    def maximise(self, point: Point, names: list[str], optimiser: Callable[..., Floats]) -> Point:
        """Run an optimiser over the named coordinates, holding the others."""
        if not names:
            return point
        ranges = self.box
        box = np.array([ranges[name] for name in names])
        start = np.clip([point[name] for name in names], box[:, 0], box[:, 1])
        found = optimiser(partial(self.loglike_grid, point, names), start, box)
        return point | dict(zip(names, found.tolist(), strict=True))


class GappedLikelihood(Likelihood):
    """The same with NaN left in x and d constant. Each vector takes a pass of the Kalman filter."""

    @property
    def _sums_log_variances(self) -> bool:
        return True

    def with_spec(self, spec: Spec) -> Self:
        return type(self)(spec, self.x, self.observed, self.scale, self.inputs, self.shocks)

    def loglike_grid(self, point: Point, names: list[str], rows: Floats) -> Floats:
        distinct, places = np.unique(rows, axis=0, return_inverse=True)  # optimisers pad batches
        values = np.empty(len(distinct))
        for i, row in enumerate(distinct):
            parameters = self.decode(point | dict(zip(names, row, strict=True)))
            values[i] = self.loglike_batch(parameters, 1)[0] + log_prior(self.spec, parameters)
        return values[places.ravel()]

    def best_d(self, point: Point) -> float:
        low, high = self.box["d0"]
        grid = np.linspace(low, high, _GAPPED_GRID)
        logliks = self.loglike_grid(point, ["d0"], grid[:, None])
        best = grid[logliks.argmax()]
        spacing = grid[1] - grid[0]
        found = optimize.minimize_scalar(
            lambda d: -self.loglike(point | {"d0": d}),
            bounds=(max(best - spacing, low), min(best + spacing, high)),
            options={"xatol": _D_TOLERANCE},
        )
        return float(found.x if -found.fun > logliks.max() else best)

    def _sums(self, parameters: Parameters, count: int) -> Sums:
        assert count == 1, "a Kalman filter has one lane"
        d = float(parameters.d0)
        basis = gap_basis(d, len(self.x))
        packed = pack_parameters(self.spec, parameters, (d, d))
        transition = Transition.of(basis, packed.offsets, packed.coefficients[0])
        kalman = Kalman.start(transition, self.spec.gap_tolerance, None)
        given = FilterInput(self.x, NOT_GIVEN, NOT_GIVEN, self.inputs)
        output = run_series(given, 0, first_state(basis, packed), basis, packed, kalman=kalman)
        skewing = Skewing.of(parameters.df, parameters.skew)
        with np.errstate(all="ignore"):
            variances = (output.variances * output.widenings**2)[self.observed]
            z = (self.x - output.predictions)[self.observed] / np.sqrt(variances)
            tails = ((z - skewing.mode) * skewing.stretch_at(z)) ** 2 / (parameters.df - 2)
            return Sums(*np.sum([z**2, np.log(variances), np.log1p(tails)], axis=1, keepdims=True))


def pacf_to_coefficients(pacf: list[Value]) -> tuple[Value, ...]:
    """Turn partial autocorrelations into AR coefficients, by the Durbin-Levinson recursion."""
    coefficients: list[Value] = []
    for newest in pacf:
        updated = []
        for coefficient, mirrored in zip(coefficients, reversed(coefficients), strict=True):
            updated.append(coefficient - newest * mirrored)
        coefficients = [*updated, newest]
    return tuple(coefficients)


def coefficients_to_pacf(coefficients: Value) -> list[float]:
    """Undo `pacf_to_coefficients`, for one stationary set of coefficients."""
    remaining = np.array(coefficients, dtype=float)
    pacf: list[float] = []
    while len(remaining):
        newest = remaining[-1]
        pacf.insert(0, float(newest))
        remaining = (remaining[:-1] + newest * remaining[:-1][::-1]) / (1 - newest**2)
    return pacf


def _with_floats(value: Any) -> Any:
    """Replace numpy's scalars by Python's, throughout a dataclass of parameters."""
    if value is None:
        return None
    if isinstance(value, tuple):
        return tuple(map(float, value))
    if isinstance(value, int | float | np.number | np.ndarray):
        return float(value)
    return replace(
        value, **{field.name: _with_floats(getattr(value, field.name)) for field in fields(value)}
    )
