"""Ridge regression on Fourier terms, with AR(1) errors and missing values."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sktime_tvfi._base.types import Floats
from sktime_tvfi._least_squares import estimable_columns, ridge_regression
from sktime_tvfi._seasonal.columns import FourierColumns
from sktime_tvfi._seasonal.spectrum import ar_gain

_LARGEST_AR = 0.98  # at 1 the mean would drop out of the regression
_LEAST_TOLERANCE = 1e-8  # of conjugate gradients, which rounding would keep from going on
_MOST_ITERATIONS = 100
# Within both limits a direct solve is the faster, and too small for LAPACK to start threads.
_MOST_DIRECT_COLUMNS = 60
_MOST_DIRECT_PRODUCTS = 1_000_000  # observations times columns squared
_LEAST_RIDGE = 1e-10  # the sine at the Nyquist frequency is a column of zeros


class Solution(NamedTuple):
    """The coefficients of a regression, and its residuals at the observed steps."""

    linear: Floats  # of `PraisWinsten.linear_columns`
    fourier: list[Floats]  # of each block of Fourier columns
    residuals: Floats


class PraisWinsten:
    """Weighted least squares on the observed steps, after the filter 1 - ar B.

    Over a gap of k steps the filter is 1 - ar^k B, scaled to the same variance. The mean, the
    regressors and a linear trend are always among the columns.
    """

    def __init__(self, y: Floats, exog: Floats, weights: Floats) -> None:
        self.length = len(y)
        self.times = np.flatnonzero(~np.isnan(y))
        self._gaps = self.times[1:] - self.times[:-1]
        self.y_mean = y[self.times].mean()
        self.y = y[self.times] - self.y_mean
        self.weights = weights[self.times]

        columns = self.times[None].astype(float)
        self.has_trend = True
        if exog.shape[1]:
            columns = np.vstack([exog[self.times].T, columns])
            estimable = estimable_columns(columns.T, columns.mean(axis=1), self.y)
            columns = columns[estimable]
            self.has_trend = bool(estimable[-1])
        columns = columns / np.ptp(columns, axis=1, keepdims=True)
        self.column_means = np.zeros(1 + len(columns))
        self.column_means[1:] = columns.mean(axis=1)
        self.linear_columns = np.ones((1 + len(columns), len(self.y)))  # the mean, X, and then time
        self.linear_columns[1:] = columns - self.column_means[1:, None]
        self.estimate_ar(self.y)

    def estimate_ar(self, residuals: Floats) -> None:
        """Set ar to the residuals' first autocorrelation."""
        later = residuals[1:] * (self._gaps == 1)
        covariance = (later * residuals[:-1]).sum()
        variance = (later * later).sum()
        self.ar = min(max(float(covariance / (variance + 1e-300)), 0.0), _LARGEST_AR)
        self._carried = np.zeros(len(residuals))
        self._carried[1:] = self.ar
        after_gap = np.flatnonzero(self._gaps > 1)
        self._carried[after_gap + 1] = self.ar ** self._gaps[after_gap]
        self._scales = np.sqrt((1 - self.ar**2) / (1 - self._carried**2))

    def whiten(self, values: Floats) -> Floats:
        """Filter values at the observed steps, which lie along the last axis."""
        filtered = values.copy()
        filtered[..., 1:] -= self._carried[1:] * values[..., :-1]
        filtered *= self._scales
        return filtered

    def on_all_steps(self, values: Floats) -> Floats:
        """Lay out values at the observed steps, with NaN between."""
        full = np.full(self.length, np.nan)
        full[self.times] = values
        return full

    def information(self, block: FourierColumns) -> Floats:
        """Return the weighted sum of squares of each harmonic's whitened cosine, or sine."""
        weights = self.weights if block.dummy is None else self.weights * block.dummy
        return weights.sum() / 2 * ar_gain(self.ar, block.frequencies)

    def solve(self, blocks: list[FourierColumns], ridges: list[Floats], *, tol: float) -> Solution:
        """Solve (X' W X + penalty) b = X' W y, where W whitens and weights.

        A harmonic's penalty is its ridge times its own information. `tol` is the relative residual
        at which an iterative solve stops.
        """
        linear_information = (self.weights * self.whiten(self.linear_columns) ** 2).sum(axis=1)
        informations = [linear_information]
        penalties = [np.zeros(len(linear_information))]
        parts = []  # where each block's coefficients lie
        size = len(linear_information)
        for block, ridge in zip(blocks, ridges, strict=True):
            information = self.information(block)
            informations += 2 * [information]
            penalties += 2 * [information * (ridge + _LEAST_RIDGE)]
            parts.append(slice(size, size + 2 * len(information)))
            size += 2 * len(information)
        penalty = np.concatenate(penalties)

        if size <= _MOST_DIRECT_COLUMNS and len(self.y) * size**2 <= _MOST_DIRECT_PRODUCTS:
            coefficients, fitted = self._solve_directly(blocks, penalty)
        else:
            diagonal = np.concatenate(informations) + penalty
            coefficients = self._solve_iteratively(blocks, parts, penalty, diagonal, tol)
            fitted = self._fitted_values(blocks, parts, coefficients)
        fourier = [coefficients[part] for part in parts]
        return Solution(coefficients[: len(linear_information)], fourier, self.y - fitted)

    def _solve_directly(
        self, blocks: list[FourierColumns], penalty: Floats
    ) -> tuple[Floats, Floats]:
        """Return the coefficients and the fitted values."""
        rows = np.concatenate([self.y[None], self.linear_columns, *(b.dense() for b in blocks)])
        coefficients = ridge_regression(self.whiten(rows), self.weights, penalty)
        return coefficients, np.einsum("c,ct->t", coefficients, rows[1:])

    def _solve_iteratively(
        self,
        blocks: list[FourierColumns],
        parts: list[slice],
        penalty: Floats,
        diagonal: Floats,
        tol: float,
    ) -> Floats:
        """Use conjugate gradients, which take few steps as Fourier terms are nearly orthogonal."""

        def normal_matrix_times(coefficients: Floats) -> Floats:
            fitted = self._fitted_values(blocks, parts, coefficients)
            return self._cross_products(blocks, fitted) + penalty * coefficients

        shape = (len(diagonal), len(diagonal))
        coefficients, _ = cg(
            LinearOperator(shape, normal_matrix_times, dtype=float),
            self._cross_products(blocks, self.y),
            rtol=max(tol, _LEAST_TOLERANCE),
            maxiter=_MOST_ITERATIONS,
            M=LinearOperator(shape, lambda vector: vector / diagonal, dtype=float),
        )
        return coefficients

    def _fitted_values(
        self, blocks: list[FourierColumns], parts: list[slice], coefficients: Floats
    ) -> Floats:
        """Return X coefficients."""
        linear = coefficients[: len(self.linear_columns)]
        values = np.einsum("c,ct->t", linear, self.linear_columns)
        for block, part in zip(blocks, parts, strict=True):
            values += block.times(coefficients[part])
        return values

    def _cross_products(self, blocks: list[FourierColumns], values: Floats) -> Floats:
        """Return X' W values."""
        weighted = self._scales * self.weights * self.whiten(values)
        weighted[:-1] -= self._carried[1:] * weighted[1:]  # the transpose of the filter
        products = [np.einsum("ct,t->c", self.linear_columns, weighted)]
        for block in blocks:
            products.append(block.transposed_times(weighted))
        return np.concatenate(products)
