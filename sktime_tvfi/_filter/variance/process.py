"""What a variance process is, and the constant one.

A parameter is a float or, during a search, an array with a value for each parameter vector.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import ClassVar, NamedTuple, Self

import numpy as np

from sktime_tvfi._base.types import Floats, Integers, Value

ZERO = 1e-6  # an estimate below this is on the edge of its range
ON_BOUNDARY = "No standard error exists: the estimate is on the edge of its range."


class Prior(NamedTuple):
    """A Normal prior on a coordinate of the search."""

    mean: float
    sd: float

    def log_density(self, coordinate: Value) -> Value:
        """Return the log density, but for its constant."""
        return -(((coordinate - self.mean) / self.sd) ** 2) / 2


class Innovations(NamedTuple):
    """Equally likely values of what drives a variance."""

    shocks: Floats  # z_t, in rising order
    # The realized sd over the model's, with a row for each equal range of the shocks.
    measures: Floats | None = None


@dataclass(frozen=True)
class VarianceProcess:
    """The constant variance h_t = sigma^2, and the base of those that move around it.

    A subclass's positional fields are its parameters, under the names that users see. `states`
    hold h_t and then the process's own state, along their last axis.
    """

    name: ClassVar[str] = "constant"  # the value of the forecasters' argument `variance`
    code: ClassVar[int] = 0  # by which compiled code knows it
    moves: ClassVar[bool] = False
    centres_its_news: ClassVar[bool] = False  # whether `centred_on` changes it
    reads_measure: ClassVar[bool] = False
    state_size: ClassVar[int] = 0  # what it carries from step to step, besides h_t
    signed: ClassVar[tuple[str, ...]] = ()  # the parameters that have 0 inside their range
    on_logs: ClassVar[tuple[str, ...]] = ()  # those, sigma included, that are found by their logs
    # The search's coordinates: the range of each, where it starts, and any prior.
    bounds: ClassVar[dict[str, tuple[float, float]]] = {}
    starts: ClassVar[dict[str, float]] = {}
    priors: ClassVar[dict[str, Prior]] = {}
    df_prior: ClassVar[Prior | None] = None  # of 2 / (df - 2), for t innovations

    @classmethod
    def parameter_names(cls) -> list[str]:
        return [field.name for field in fields(cls) if not field.kw_only]

    @classmethod
    def from_coordinates(cls, point: Mapping[str, Value]) -> Self:
        """Read the parameters at a point of the search."""
        return cls()

    def coordinates(self) -> dict[str, Value]:
        """Undo `from_coordinates`."""
        return {}

    def why_no_standard_error(self, name: str) -> str:
        """Say why the likelihood's curvature tells nothing of an estimate, if that is so."""
        return ""

    def kernel_rows(self, sigma: Value, df: Value, skew: Value) -> list[Value]:
        """Return the rows of `process` that follow its state, which starts at 0."""
        return []

    def centred_on(self, shocks: Floats) -> Self:
        """Return the process whose news has mean 0 under these equally likely shocks."""
        return self

    def expected_path(
        self, state: Floats, sigma: float, length: int, innovations: Innovations
    ) -> Floats:
        """Return the expectation of h_t and of the variances after it, as (length,)."""
        return np.full(length, sigma**2)

    # Only Auto uses what follows.

    @property
    def largest_shock_sd(self) -> float:
        """The sd of shocks above which simulated variances would explode."""
        return np.inf

    def typical_sums(
        self, states: Floats, sigma: float, squares: Floats, horizons: Integers, shocks: Floats
    ) -> Floats:
        """Return the sum over j < k of squares_j h_{t+k-1-j}, for a typical path of h.

        The mean of h is ruled by rare paths, and an interval's width follows that of sqrt(h).

        Parameters
        ----------
        states : (origins, horizons, 1 + state_size) array
        sigma : float
        squares : (longest horizon,) array
        horizons : (horizons,) array
            Each k, sorted.
        shocks : (values,) array
            Equally likely values of z_t.

        Returns
        -------
        (origins, horizons) array
        """
        return np.broadcast_to(sigma**2 * np.cumsum(squares)[horizons - 1], states.shape[:-1])


CONSTANT_VARIANCE = VarianceProcess()
