"""The likelihood of many parameter vectors, each with a mean and coefficients of its own.

A vector's standardised series is a weighted sum of columns: the estimate's series x, with weight 1,
and the columns of the mean, whose weights are minus the shifts of their coefficients.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.likelihood import Likelihood
from sktime_tvfi._estimation.stages import LARGEST_STATIONARY_D
from sktime_tvfi._filter.filter import Filter
from sktime_tvfi._filter.memory import difference_polynomials, search_basis
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.passes import Steps, Sums
from sktime_tvfi._filter.shifted import shifted_sums
from sktime_tvfi._filter.spec import Parameters, Spec, d_to_r, pack_parameters
from sktime_tvfi._filter.variance.inputs import NO_INPUTS, VarianceInputs

_ROWS_AT_ONCE = 1024  # of a QR decomposition, which then stays in the processor's cache


def mean_columns(model: Model, covariates: Covariates) -> Floats:
    """Return what a unit of the mean, and of each coefficient, takes off x, along a last axis."""
    exog = model.season.at(covariates).adjust_covariates(covariates).exog
    return np.concatenate([np.ones((*exog.shape[:-1], 1)), exog], axis=-1)


class ShiftedLikelihood(Likelihood):
    """The log-likelihood around an estimated model, with sigma as a parameter like any other.

    `design` is (n, columns). The estimate stands in for the gaps, in x and in those columns alike.
    """

    def __init__(
        self, estimate: Model, x: Floats, design: Floats, inputs: VarianceInputs = NO_INPUTS
    ) -> None:
        shocks = None if estimate.residual_shock is None else estimate.innovations.shocks
        super().__init__(estimate.spec, x, ~np.isnan(x), estimate.scale, inputs, shocks)
        self.estimate = estimate
        self.columns = np.where(self.observed, np.vstack([x, design.T]), np.nan)

    @property
    def is_concentrated(self) -> bool:
        return False

    @cached_property
    def polynomials(self) -> Floats:
        """(1 - B)^d of each column as a polynomial in r, as (n, columns, powers)."""
        filled = self.columns
        if not self.observed.all():
            own = self.estimate.filter
            trace, _ = own.run(self.x, inputs=self.inputs)
            filled = np.array([own.without_gaps(each, trace, self.inputs) for each in self.columns])
        polynomials = np.empty((len(self.x), len(filled), len(self.basis.weights)))
        for i, column in enumerate(filled):
            polynomials[:, i] = difference_polynomials(np.array(column), self.basis)
        return polynomials

    @property
    def steps(self) -> Steps:
        return Steps(self.polynomials, self.observed, self.inputs)

    def loglike_shifted(self, parameters: Parameters, shifts: Floats) -> Floats:
        """Return the log-likelihood of each vector.

        Parameters
        ----------
        parameters : Parameters
            Each field is a float, or a (vectors,) array.
        shifts : (vectors, columns of `design`) array
            In units of x.

        Returns
        -------
        (vectors,) array
        """
        weights = np.column_stack([np.ones(len(shifts)), -shifts])
        return self.loglike_of_sums(parameters, self._shifted_sums(parameters, weights))

    def _shifted_sums(self, parameters: Parameters, weights: Floats) -> Sums:
        if _is_plain_fi(self.spec):
            squares = self._squared_errors(parameters.d0, weights) / parameters.sigma**2
            return Sums(squares, np.zeros(len(weights)), np.zeros(len(weights)))
        packed = pack_parameters(self.spec, parameters, self.d_bounds, len(weights))
        return shifted_sums(self.steps, packed, weights)

    @cached_property
    def _triangle(self) -> Floats:
        """R of the observed steps' polynomials P = QR, so that |P v| = |R v| for any v."""
        rows = self.polynomials.reshape(len(self.x), -1)
        triangle = rows[:0]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            stacked = np.vstack([triangle, rows[part][self.observed[part]]])
            triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        return triangle

    def _powers_of_r(self, d: Floats, count: int) -> Floats:
        r = np.broadcast_to(d_to_r(d, self.d_bounds), count)
        return polynomial.polyvander(r, len(self.basis.weights) - 1)

    def _squared_errors(self, d: Floats, weights: Floats) -> Floats:
        """Return plain FI's sum of squared errors, at a cost that is the same for any length."""
        products = weights[:, :, None] * self._powers_of_r(d, len(weights))[:, None, :]
        errors = products.reshape(len(weights), -1) @ self._triangle.T
        return np.sum(errors**2, axis=1)


class ExactLikelihood(ShiftedLikelihood):
    """The same for FI with a stationary start, where each vector fills the gaps for itself.

    Its standardised errors and log variances are interpolated in d. The first step's are not: its
    variance, Gamma(1 - 2d) / Gamma(1 - d)^2, has a pole at d = 0.5.
    """

    def __init__(
        self, estimate: Model, x: Floats, design: Floats, inputs: VarianceInputs = NO_INPUTS
    ) -> None:
        super().__init__(estimate, x, design, inputs)
        low, high = self.d_bounds
        self.d_bounds = (low, min(high, LARGEST_STATIONARY_D))

        nodes = chebyshev.chebpts1(len(self.basis.weights))
        errors = np.empty((len(x), len(self.columns), len(nodes)))
        log_sds = np.empty(len(nodes))
        for node, d in enumerate(np.interp(nodes, (-1, 1), self.d_bounds)):
            exact = Filter(self.spec, Parameters(float(d)))
            for i, column in enumerate(self.columns):
                trace, _ = exact.run(column)
                errors[:, i, node] = (column - trace.mean) / trace.sd
            log_sds[node] = np.log(trace.sd[1:][self.observed[1:]]).sum()
        errors[0] = 0.0

        powers = polynomial.polyvander(nodes, len(nodes) - 1)
        for first in range(0, len(x), _ROWS_AT_ONCE):  # in place, to save memory
            part = np.nan_to_num(errors[first : first + _ROWS_AT_ONCE])
            coefficients = np.linalg.solve(powers, part.reshape(-1, len(nodes)).T)
            errors[first : first + _ROWS_AT_ONCE] = coefficients.T.reshape(part.shape)
        self.polynomials = errors
        self._log_sds = np.linalg.solve(powers, log_sds)

    def loglike_shifted(self, parameters: Parameters, shifts: Floats) -> Floats:
        d = parameters.d0
        first_variance = special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
        first_error = (self.columns[0, 0] - shifts @ self.columns[1:, 0]) / parameters.sigma
        first_term = -(first_error**2 / first_variance + np.log(first_variance)) / 2
        log_sds = self._powers_of_r(d, len(shifts)) @ self._log_sds
        return super().loglike_shifted(parameters, shifts) + first_term - log_sds


class DiffuseLikelihood(ShiftedLikelihood):
    """Stands in for the exact likelihood with ARMA terms, which would take minutes to sample.

    It takes the first values as given, one for each term, so they need not lie near the mean.
    """

    def __init__(
        self, estimate: Model, x: Floats, design: Floats, inputs: VarianceInputs = NO_INPUTS
    ) -> None:
        super().__init__(estimate, x, design, inputs)
        low, high = self.d_bounds
        self.d_bounds = (low, min(high, LARGEST_STATIONARY_D))
        self.basis = search_basis(*self.d_bounds, len(x))
        self.spec = replace(self.spec, exact=False)
        self.given = slice(min(sum(self.spec.order), len(x) // 2))
        self.count -= int(self.observed[self.given].sum())

    def _shifted_sums(self, parameters: Parameters, weights: Floats) -> Sums:
        packed = pack_parameters(self.spec, parameters, self.d_bounds, len(weights))
        whole = shifted_sums(self.steps, packed, weights)
        first = shifted_sums(self.steps.take(self.given), packed, weights)
        return Sums(*np.subtract(whole, first))


def information_on_mean(parameters: Parameters, count: int, *, exact: bool) -> Floats:
    """Return roughly the Fisher information on the mean, were d to stay at d0.

    With a stationary start it is the limit for a long series, which falls to 0 as d nears 0.5.
    Otherwise the filter leaves all of a constant at the first step, and then about
    t^-d / Gamma(1 - d) of it, times the ARMA terms' gain at frequency 0.
    """
    d = parameters.d0
    if exact:
        factor = special.gamma(1 - d) ** 2 / special.gamma(1 - 2 * d) / special.gamma(2 - 2 * d)
        return factor * count ** (1 - 2 * d) / parameters.sigma**2
    gain = (1 - sum(parameters.ar)) / (1 + sum(parameters.ma))
    gain = gain * (1 - parameters.seasonal_ar) / (1 + parameters.seasonal_ma)
    log_n = np.log(count)
    sum_of_powers = log_n * special.exprel((1 - 2 * d) * log_n)  # of t^-2d, as an integral
    return (1 + (gain * special.rgamma(1 - d)) ** 2 * sum_of_powers) / parameters.sigma**2


def information_on_trend(parameters: Parameters, count: int) -> Floats:
    """Do the same for a slow regressor with a mean square of 1, taken as one slow wave."""
    turn = np.exp(-1j * np.sqrt(12) / max(count, 1))  # it changes as much as a straight line
    ar = 1 - sum(term * turn ** (lag + 1) for lag, term in enumerate(parameters.ar))
    ma = 1 + sum(term * turn ** (lag + 1) for lag, term in enumerate(parameters.ma))
    seasonal = (1 - parameters.seasonal_ar) / (1 + parameters.seasonal_ma)
    gain = np.abs(ar / ma) * seasonal * np.abs(1 - turn) ** parameters.d0
    return count * (gain / parameters.sigma) ** 2


def _is_plain_fi(spec: Spec) -> bool:
    """Say whether the likelihood depends on the data through the sum of u_t^2 alone."""
    has_arma = any(spec.order) or spec.period > 0
    return not (spec.moving or has_arma or spec.heteroskedastic or spec.student)
