"""The mean, trend and regression coefficients."""

from dataclasses import replace

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._filter.filter import Trace
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._filter.variance.inputs import NO_INPUTS, VarianceInputs
from sktime_tvfi._least_squares import estimable_columns, least_squares
from sktime_tvfi._marginals.skewed import Skewing

# Residuals below this share of the largest value are rounding error, and the series is flat.
_ROUNDING = 8 * np.finfo(float).eps
_SOLVER_ROUNDING = 1e3  # how many times as much the normal equations can leave
_DIFFERENCE_STEP = 1e-7  # in sds of the series: about the square root of the filter's rounding


class Regression:
    """The linear part of a model, on centred and scaled columns.

    The rows of `design` are the constant, if the mean is estimated by GLS, then the regressors that
    can be estimated, then time if there is a trend.
    """

    def __init__(self, spec: Spec, y: Floats, exog: Floats) -> None:
        self.spec = spec
        self.observed = ~np.isnan(y)
        self.has_constant = spec.mean == "gls"
        self.regressor_count = exog.shape[1]
        columns = exog
        if spec.trend:
            columns = np.column_stack([exog, np.arange(len(y), dtype=float)])
        observed_y = y[self.observed]
        observed_columns = columns[self.observed]

        if isinstance(spec.mean, str):
            self.y_centre = float(_exact_mean(observed_y))
            centres = _exact_mean(observed_columns)
        else:
            self.y_centre = float(spec.mean)
            centres = np.zeros(columns.shape[1])
        self.y_size = float(np.abs(observed_y).max())
        self.response = y - self.y_centre

        self.estimable = estimable_columns(observed_columns, centres, observed_y)
        self.centres = centres[self.estimable]
        self.sizes = np.abs(observed_columns[:, self.estimable] - self.centres).max(axis=0)
        design = ((columns[:, self.estimable] - self.centres) / self.sizes).T
        if self.has_constant:
            design = np.vstack([np.ones(len(y)), design])
        self.design = np.where(self.observed, design, np.nan)  # (columns, n)

    def ordinary(self) -> Model:
        """Start a model from ordinary least squares, which also fixes its scale."""
        rows = np.vstack([self.response, self.design])[:, self.observed]
        response = rows[0]
        design = rows[1:]
        solution = least_squares(response, design, np.ones(len(response)))
        residuals = response - np.einsum("c,ct->t", solution, design)

        largest = float(np.abs(residuals).max())
        rounding = _ROUNDING * self.y_size
        if len(self.sizes):
            rounding *= _SOLVER_ROUNDING
        scale = 0.0
        if largest > rounding:
            # Dividing first keeps the squares of very small or very large data representable.
            scale = largest * float(np.sqrt(np.mean((residuals / largest) ** 2)))
        return self._with_solution(Model(self.spec, Parameters(), scale), solution)

    def generalised(self, model: Model, x: Floats, inputs: VarianceInputs = NO_INPUTS) -> Model:
        """Take a step of Fisher scoring from a model whose standardised series is x.

        That is least squares on columns whitened by the model's filter, with its path of d held. A
        step's weight is 1 / h_t, less for an outlier under t shocks.

        Parameters
        ----------
        model : Model
            Its mean, slope and coefficients are replaced, and the rest is kept.
        x : (n,) array
            With NaN where y is missing.
        inputs : VarianceInputs
            Those of its variance, if it has any.
        """
        if not len(self.design):
            return model
        trace, _ = model.filter.run(x, inputs=inputs)
        z = (x - trace.mean) / trace.sd
        columns = np.vstack([self.response, self.design])
        rows = np.array([model.filter.whitened(column, trace, inputs) for column in columns])
        # The score of z is -weights (z - mode).
        weights = np.ones(len(x))
        skewing = Skewing.of(model.parameters.df, model.parameters.skew)
        if model.spec.student:
            df = model.parameters.df
            stretches = skewing.stretch_at(z)
            weights = (df + 1) * stretches**2 / (df - 2 + ((z - skewing.mode) * stretches) ** 2)
            rows[0] -= model.scale * trace.sd * skewing.mode
        squares = np.nan_to_num(weights * (z - skewing.mode) * z)
        weights = weights / trace.sd**2
        observed = self.observed
        if model.spec.variance.moves:
            columns[0] -= model.scale * x  # what the present coefficients explain
            columns[0] /= model.scale
            slopes = _slopes_of_log_variance(model, x, columns, trace, inputs)
            # The expected curvature is 1/2. After an outlier the observed one keeps the step short.
            curvatures = np.maximum(squares - 0.5, 0.5)
            # These pseudo-observations make least squares a step of Engle's (1982) scoring
            # algorithm: a coefficient adds (squares - 1) / 2 times its slope to the score.
            slopes[0] = model.scale * (slopes[0] + (squares - 1) / 2 / curvatures)
            rows = np.hstack([rows, slopes])
            weights = np.append(weights, curvatures)
            observed = np.tile(observed, 2)
        rows = rows[:, observed]
        return self._with_solution(model, least_squares(rows[0], rows[1:], weights[observed]))

    def _with_solution(self, model: Model, solution: Floats) -> Model:
        """Give a model the coefficients of `design`, in the data's units."""
        mean = self.y_centre
        if self.has_constant:
            mean += solution[0]
            solution = solution[1:]
        slopes = solution / self.sizes
        coefficients = np.zeros(len(self.estimable))
        coefficients[self.estimable] = slopes
        aliased = np.flatnonzero(~self.estimable[: self.regressor_count])
        return replace(
            model,
            mean=float(mean - np.sum(slopes * self.centres)),
            slope=float(coefficients[-1]) if self.spec.trend else 0.0,
            coefficients=coefficients[: self.regressor_count],
            aliased_columns=tuple(aliased.tolist()),
        )


def _slopes_of_log_variance(
    model: Model, x: Floats, columns: Floats, trace: Trace, inputs: VarianceInputs
) -> Floats:
    """Return the derivatives of log h_t as each of the (columns, n) is taken off x."""
    slopes = np.zeros(columns.shape)
    for slope, column in zip(slopes, columns, strict=True):
        step = _DIFFERENCE_STEP / max(np.nanmax(np.abs(column)), 1.0)
        moved, _ = model.filter.run(x - step * column, forced_d=trace.d, inputs=inputs)
        slope[:] = 2 * np.log(moved.sd / trace.sd) / step
    return slopes


def _exact_mean(values: Floats) -> Floats:
    """Average along the first axis, with no rounding error where the values are all equal."""
    return values[0] + np.mean(values - values[0], axis=0)
