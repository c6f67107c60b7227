"""The prior that docs/model.md states, and the posterior density that it gives.

Each parameter is its prior's quantile at Phi(z), so the coordinates z are standard Normal a priori.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_tvfi._base.types import Floats, Value
from sktime_tvfi._estimation.likelihood import DF_RANGE, DYNAMICS, LARGEST_PARTIAL_CORRELATION
from sktime_tvfi._filter.spec import Parameters
from sktime_tvfi._filter.variance.process import Prior
from sktime_tvfi._posterior.shifted_likelihood import (
    ShiftedLikelihood,
    information_on_mean,
    information_on_trend,
)

# Both are log-uniform. d then ranges from barely moving over thousands of steps, to crossing its
# bounds in a few dozen; and its moves last from ten steps to ten thousand.
_ALPHA_RANGE = (0.005, 0.5)
_FORGETTING_RANGE = (1e-4, 0.1)  # of 1 - beta
_LOG_SIGMA_SD = 2.0  # a factor of 50 either way is within two sds
SHIFT_SD = 3.0  # of each direction of the mean, in sds of the series
# df is gamma with shape 2 and this scale. That thins out near 2, where sigma would have no limit.
_DF_SCALE = 10.0
# At a regressor's farthest value, a factor of 20 on the variance is one sd.
_VARIANCE_COEFFICIENT_PRIOR = Prior(0.0, 3.0)
_CORRELATION = re.compile(r"(ar|ma)\d+|seasonal_(ar|ma)")  # a partial autocorrelation's name
_FARTHEST_START = 2.5  # a search that starts nearer an edge finds the likelihood flat
_FARTHEST = 7.0  # a coordinate past this would round to the very edge of its range


class Anchor(NamedTuple):
    """The mean's directions at the posterior's mode, and what they are compared with elsewhere."""

    coordinates: Floats
    d: float
    sds: Floats  # given the other parameters


class Posterior:
    """The log density of the free parameters, as a function of their coordinates.

    The coordinates are those of the mean's directions, and then those in `names`. The dynamics of
    d come last, so that the others are laid out as for a constant d.

    The longer the memory, the less is known of the mean and of a trend. That makes a funnel, whose
    wide end a sampler misses. So with an `anchor`, those coordinates are non-centred: the distance
    from the anchor is stretched by their sd given the other parameters.
    """

    def __init__(
        self,
        likelihood: ShiftedLikelihood,
        typical_error: float,
        anchor: Anchor | None = None,
        least_df: float = DF_RANGE[0],
    ) -> None:
        self.likelihood = likelihood
        self.typical_error = typical_error  # the centre of sigma's prior
        self.anchor = anchor
        self.least_df = least_df
        self.box = likelihood.box
        if "d0" in self.box:
            self.box["d0"] = likelihood.d_bounds
        self.dynamics = [name for name in self.box if name in DYNAMICS]
        self.names = [name for name in self.box if name not in DYNAMICS] + self.dynamics
        self.directions = len(likelihood.columns) - 1
        self.dimension = self.directions + len(self.names)

    def log_density(self, points: Floats) -> Floats:
        """Return the log of the prior times the likelihood, at (count, dimension) points."""
        parameters = self._parameters(points)
        normal, log_jacobian = self._stretched(points, parameters)
        log_prior = -(np.sum(normal**2, axis=1) + self.dimension * np.log(2 * np.pi)) / 2
        shifts = SHIFT_SD * normal[:, : self.directions]
        with np.errstate(all="ignore"):  # a filter that explodes gets a likelihood of 0
            return log_prior + log_jacobian + self.likelihood.loglike_shifted(parameters, shifts)

    def decode(self, points: Floats) -> tuple[Parameters, Floats]:
        """Return the parameters at some points, and their shifts along the mean's directions."""
        parameters = self._parameters(points)
        normal, _ = self._stretched(points, parameters)
        return parameters, SHIFT_SD * normal[:, : self.directions]

    def anchor_at(self, mode: Floats) -> Anchor | None:
        """Describe the mean's directions at a constant d's mode; None if there are none."""
        if not self.directions:
            return None
        parameters = self._parameters(mode[None])
        sds = self._sds_of_directions(parameters, 1)[0]
        return Anchor(mode[: self.directions], np.ravel(parameters.d0)[0], sds)

    def _sds_of_directions(self, parameters: Parameters, vectors: int) -> Floats:
        """Return roughly each direction's sd given the other parameters: (vectors, directions)."""
        spec = self.likelihood.spec
        count = self.likelihood.count
        information = np.empty((self.directions, vectors))
        information[:] = information_on_trend(parameters, count)
        if isinstance(spec.mean, str):
            information[0] = information_on_mean(parameters, count, exact=spec.exact)
        return (information.T + SHIFT_SD**-2) ** -0.5

    def _stretched(self, points: Floats, parameters: Parameters) -> tuple[Floats, Value]:
        """Return the coordinates that have the prior, and the log Jacobian of the map to them."""
        anchor = self.anchor
        if anchor is None:
            return points, 0.0
        if self.likelihood.spec.moving:  # then d0 says little of the whole path
            parameters = replace(parameters, d0=anchor.d)
        stretches = self._sds_of_directions(parameters, len(points)) / anchor.sds
        normal = points.copy()
        distances = points[:, : self.directions] - anchor.coordinates
        normal[:, : self.directions] = anchor.coordinates + stretches * distances
        return normal, np.log(stretches).sum(axis=1)

    def _parameters(self, points: Floats) -> Parameters:
        coordinates = points[:, self.directions :].T.clip(-_FARTHEST, _FARTHEST)
        levels = dict(zip(self.names, special.ndtr(coordinates), strict=True))
        in_box = {name: self._quantile(name, level) for name, level in levels.items()}
        parameters = self.likelihood.decode(in_box)

        if "alpha" in levels:
            parameters = replace(parameters, alpha=_log_uniform(levels["alpha"], _ALPHA_RANGE))
        if "beta" in levels:
            forgetting = _log_uniform(levels["beta"], _FORGETTING_RANGE)
            parameters = replace(parameters, beta=1 - forgetting)
        if "omega" in levels:
            # The d to which the recursion reverts is uniform. With beta at 1, omega is a drift.
            forgetting = np.maximum(1 - parameters.beta, _FORGETTING_RANGE[0])
            parameters = replace(parameters, omega=forgetting * special.logit(levels["omega"]))
        return parameters

    def _quantile(self, name: str, level: Value) -> Value:
        """Return a quantile of the prior of one coordinate of the likelihood's box."""
        low, high = self.box[name]
        if name == "sigma":
            return np.log(self.typical_error) + _LOG_SIGMA_SD * special.ndtri(level)
        if name == "df":
            return np.log(self.least_df - 2 + _DF_SCALE * special.gammaincinv(2, level))
        prior = self.likelihood.spec.variance.priors.get(name)
        if name.startswith("variance_coefficient"):
            prior = _VARIANCE_COEFFICIENT_PRIOR
        if prior is not None:  # a Normal, cut off at the ends of the box
            lowest, highest = special.ndtr((np.array([low, high]) - prior.mean) / prior.sd)
            return prior.mean + prior.sd * special.ndtri(lowest + (highest - lowest) * level)
        if _CORRELATION.fullmatch(name):
            return np.arctanh(LARGEST_PARTIAL_CORRELATION * (2 * level - 1))
        return low + (high - low) * level

    def point_near(self, in_box: dict[str, float]) -> Floats:
        """Return the point of these coordinates of the likelihood's box, kept off its edges.

        The mean, and any parameter that is not given, is at the centre of its prior.
        """
        point = np.zeros(self.dimension)
        grid = np.linspace(-_FARTHEST_START, _FARTHEST_START, 101)
        for position, name in enumerate(self.names, start=self.directions):
            if name in in_box:
                quantiles = self._quantile(name, special.ndtr(grid))
                point[position] = np.interp(in_box[name], quantiles, grid)
        return point


def _log_uniform(level: Value, bounds: tuple[float, float]) -> Value:
    low, high = bounds
    return low * (high / low) ** level
