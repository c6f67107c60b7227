"""Parameter vectors drawn from a posterior."""

from dataclasses import dataclass, replace

import numpy as np

from sktime_tvfi._base.types import Floats, Integers, Value
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters

_SCALARS = ("d0", "omega", "alpha", "beta", "sigma", "seasonal_ar", "seasonal_ma", "df", "skew")
_SEQUENCES = ("ar", "ma", "variance_coefficients")


@dataclass(frozen=True, eq=False)
class Draws:
    """Equally weighted parameter vectors. Each array has a row for each vector."""

    # By the fields of `Parameters` and of its variance process; a sequence has several columns.
    values: dict[str, Floats]
    # How far the mean, and then each coefficient, lies from its estimate, in units of x.
    shifts: Floats

    @classmethod
    def of(cls, parameters: Parameters, shifts: Floats) -> "Draws":
        """Lay out parameters that are floats, or arrays with a value for each row of `shifts`."""
        count = len(shifts)
        values: dict[str, Floats] = {}
        for name in _SCALARS:
            values[name] = np.full(count, getattr(parameters, name))
        for name in parameters.variance.parameter_names():
            values[name] = np.full(count, getattr(parameters.variance, name))
        for name in _SEQUENCES:
            values[name] = np.reshape(getattr(parameters, name), (-1, count)).T
        return cls(values, shifts)

    def __len__(self) -> int:
        return len(self.shifts)

    def take(self, rows: Integers | slice) -> "Draws":
        values = {name: value[rows] for name, value in self.values.items()}
        return Draws(values, self.shifts[rows])

    def joined(self, other: "Draws") -> "Draws":
        values = {}
        for name, value in self.values.items():
            values[name] = np.concatenate([value, other.values[name]])
        return Draws(values, np.vstack([self.shifts, other.shifts]))

    def as_matrix(self) -> Floats:
        """Return a column for each parameter that is finite, as df need not be."""
        matrix = np.column_stack([*self.values.values(), self.shifts])
        return matrix[:, np.isfinite(matrix).all(axis=0)]

    def parameters(self, estimate: Parameters, rows: int | slice = slice(None)) -> Parameters:
        """Return the parameters of one row as floats, or of several as arrays."""
        values: dict[str, Value] = {name: value[rows] for name, value in self.values.items()}
        variance = {name: values.pop(name) for name in estimate.variance.parameter_names()}
        for name in _SEQUENCES:
            values[name] = tuple(values[name].T)
        return Parameters(variance=replace(estimate.variance, **variance), **values)

    def model(self, estimate: Model, row: int) -> Model:
        """Return the estimated model with one row's parameters in place of its own."""
        shifts = estimate.scale * self.shifts[row]
        return replace(
            estimate,
            parameters=self.parameters(estimate.parameters, row),
            mean=estimate.mean + shifts[0],
            coefficients=estimate.coefficients + shifts[1:],
        )
