"""The mean, trend and regression coefficients."""

from dataclasses import replace

import numpy as np

from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._types import Floats

# A column, or a series, is redundant when no more than this share of it is left to explain.
_COLLINEAR = 1e-7
_ROUNDING = 8 * np.finfo(float).eps


class CollinearError(ValueError):
    """A regressor is a combination of the mean and the regressors before it."""

    def __init__(self, column: int) -> None:
        super().__init__(column)
        self.column = column


class Regression:
    """The linear part of a model, on centred and scaled columns."""

    def __init__(self, spec: Spec, y: Floats, exog: Floats) -> None:
        self.spec, self.observed = spec, ~np.isnan(y)
        columns = np.column_stack([np.arange(len(y), dtype=float), exog])[
            :, 0 if spec.trend else 1 :
        ]
        seen = columns[self.observed]
        held = not isinstance(spec.mean, str)
        self.y_centre = float(spec.mean) if held else float(_mean(y[self.observed]))
        self.centres = np.zeros(columns.shape[1]) if held else _mean(seen)
        self.sizes = np.abs(seen - self.centres).max(axis=0)
        self._check_rank(seen)
        design = [np.ones(len(y))] * (spec.mean == "gls")
        design += list(((columns - self.centres) / self.sizes).T)
        self.deviations = y - self.y_centre
        self.design = [np.where(self.observed, column, np.nan) for column in design]
        self.y_size = float(np.abs(y[self.observed]).max())

    def _check_rank(self, seen: Floats) -> None:
        flat = self.sizes <= _ROUNDING * np.abs(seen).max(axis=0)
        if not flat.any() and seen.shape[1] > 1:
            scaled = (seen - self.centres) / self.sizes
            left = np.zeros(seen.shape[1])
            left[: min(seen.shape)] = np.abs(np.diag(np.linalg.qr(scaled, mode="r")))
            flat = left <= _COLLINEAR * np.linalg.norm(scaled, axis=0)
        if flat.any():
            raise CollinearError(int(flat.argmax()) - self.spec.trend)

    def least_squares(self) -> Model:
        """Start a model from ordinary least squares, which also fixes its scale."""
        rows = np.array([self.deviations, *self.design])[:, self.observed]
        solution = _solve(rows, np.ones(rows.shape[1]))
        residuals = rows[0] - np.einsum("c,ct->t", solution, rows[1:])
        largest = float(np.abs(residuals).max())
        flat = largest <= _ROUNDING * self.y_size * (1e3 if len(self.sizes) else 1.0)
        # Dividing first keeps the squares of very small or very large data representable.
        scale = 0.0 if flat else largest * float(np.sqrt(np.mean((residuals / largest) ** 2)))
        return self._with(Model(self.spec, Parameters(), scale), solution)

    def generalised(self, model: Model, x: Floats) -> Model:
        """Re-solve on whitened columns, holding the model's paths of d and of the variance."""
        if not self.design:
            return model
        trace, _ = model.run(x)
        columns = (self.deviations, *self.design)
        rows = np.array([c - model.run(c, forced_d=trace.d)[0].mean for c in columns])
        weights = trace.sd**-2.0
        if model.spec.student:
            df = model.parameters.df
            weights *= (df + 1) / (df - 2 + ((x - trace.mean) / trace.sd) ** 2)
        return self._with(model, _solve(rows[:, self.observed], weights[self.observed]))

    def _with(self, model: Model, solution: Floats) -> Model:
        has_constant = self.spec.mean == "gls"
        slopes = solution[has_constant:] / self.sizes
        mean = (
            self.y_centre + (solution[0] if has_constant else 0.0) - np.sum(slopes * self.centres)
        )
        slope = float(slopes[0]) if self.spec.trend else 0.0
        return replace(model, mean=float(mean), slope=slope, coefficients=slopes[self.spec.trend :])


def _mean(values: Floats) -> Floats:
    """Average along the first axis, exactly where the values are all equal."""
    return values[0] + np.mean(values - values[0], axis=0)


def _solve(rows: Floats, weights: Floats) -> Floats:
    """Regress the first row on the others. einsum's sums do not depend on BLAS threads."""
    if len(rows) == 1:
        return np.empty(0)
    products = np.einsum("at,bt->ab", rows[1:] * weights, rows)
    norms = np.sqrt(np.diag(products[:, 1:]))
    correlations = products[:, 1:] / np.outer(norms, norms)
    return np.linalg.lstsq(correlations, products[:, 0] / norms, rcond=1e-15)[0] / norms
