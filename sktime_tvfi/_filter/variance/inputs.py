"""What drives the variance from outside y: regressors, and a realized measure."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from sktime_tvfi._base.streams import Stream, Streams
from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._filter.lanes import LARGEST_EXPONENT
from sktime_tvfi._filter.variance.long_memory import LARGEST_MEASURE
from sktime_tvfi._least_squares import estimable_columns
from sktime_tvfi._marginals.shocks import Shock

# The table of past measures. Finer ranges of the shock would leave too few days in each.
_SHOCK_RANGES = 32
_MEASURES_PER_RANGE = 16


class VarianceInputs(NamedTuple):
    """The inputs as the kernels take them. Each is empty in a model that lacks it."""

    regressors: Floats  # (steps, columns), standardised; for paths, (origins, steps, columns)
    # (steps,): the root of the realized variance, in units of x. For paths, (steps, paths): the
    # ratio of that root to the model's sd. NaN where there is none.
    measures: Floats

    def take(self, steps: slice) -> "VarianceInputs":
        return VarianceInputs(self.regressors[steps], self.measures[steps])

    def factors(self, coefficients: tuple[float, ...]) -> Floats:
        """Return v_t, the regressors' factor on the variance."""
        exponents = np.einsum("...c,c->...", self.regressors, coefficients)
        return np.exp(exponents.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT))


NO_INPUTS = VarianceInputs(np.empty((0, 0)), np.empty(0))
NO_PATH_INPUTS = VarianceInputs(np.empty((0, 0, 0)), np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class VarianceDesign:
    """How a model reads those inputs from the covariates."""

    # Of each regressor. One that cannot be estimated has an infinite size, and so reads as 0.
    centres: Floats = field(default_factory=lambda: np.empty(0))
    sizes: Floats = field(default_factory=lambda: np.empty(0))
    measure_unit: float = np.nan  # the root of the measure that stands for an sd of 1 in x
    # What paths draw as MEASURE, with a row for each equally likely range of the shock.
    past_measures: Floats | None = None

    @classmethod
    def of(cls, regressors: Floats, y: Floats, *, centred: bool) -> Self:
        """Describe (n, columns) regressors. Without `centred`, sigma is the sd where they are 0."""
        observed = ~np.isnan(y)
        columns = regressors[observed]
        centres = np.zeros(columns.shape[1])
        if centred:
            centres = columns[0] + np.mean(columns - columns[0], axis=0)
        estimable = estimable_columns(columns, centres, y[observed])
        sizes = np.abs(columns - centres).max(axis=0)
        return cls(centres, np.where(estimable, sizes, np.inf))

    def standardised(self, regressors: Floats) -> Floats:
        """Return regressors within -1 and 1 in the training data. An unknown one is at 0."""
        return np.ascontiguousarray(np.nan_to_num((regressors - self.centres) / self.sizes))

    def roots(self, covariates: Covariates, spread: Floats) -> Floats:
        """Return the root of the realized variance in units of x, given the season's `spread`."""
        assert covariates.realized is not None
        return np.sqrt(covariates.realized) / (self.measure_unit * spread)

    def with_measure_unit(self, covariates: Covariates, errors: Floats) -> Self:
        """Match the measure to these errors of x, on the steps that have both."""
        assert covariates.realized is not None
        both = ~np.isnan(covariates.realized + errors)
        # Mean absolute values, as a single crash or typing error can rule a mean of squares.
        total_root = np.sum(np.sqrt(covariates.realized[both]))
        total_sd = np.sum(np.abs(errors[both])) * np.sqrt(np.pi / 2)
        if total_root == 0 or total_sd == 0:
            return self
        return replace(self, measure_unit=float(total_root / total_sd))

    def with_past_measures(self, shocks: Floats, measures: Floats) -> Self:
        """Tabulate each step's realized sd over the model's, by that step's shock."""
        days = np.flatnonzero(~np.isnan(shocks + measures))
        if len(days) < _SHOCK_RANGES:
            return self
        levels = (np.arange(_MEASURES_PER_RANGE) + 0.5) / _MEASURES_PER_RANGE
        rows = []
        for alike in np.array_split(days[np.argsort(shocks[days])], _SHOCK_RANGES):
            quantiles = np.quantile(np.minimum(measures[alike], LARGEST_MEASURE), levels)
            # All models pick the same places in a row. Shuffled by its days, the rows of two series
            # do not make their measures move together.
            rows.append(np.random.default_rng(alike.sum()).permutation(quantiles))
        table = np.array(rows)
        if not table.any():
            return self
        return replace(self, past_measures=table / table.mean())  # so that its news has mean 0

    def drawn_measures(self, shocks: Floats, shock: Shock) -> Floats:
        """Give each of the (steps, paths) shocks the measure of a past day with a like shock."""
        table = self.past_measures
        if table is None:
            return np.full(shocks.shape, np.nan)
        ranges, count = table.shape
        edges = shock.ppf(np.arange(1, ranges) / ranges)
        picks = Streams(0)(Stream.MEASURES).random(shocks.shape)  # only shocks make paths differ
        return table[np.searchsorted(edges, shocks), (count * picks).astype(int)]


NO_DESIGN = VarianceDesign()
