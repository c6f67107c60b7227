"""A log variance whose news fades as a power of the lag: equations (11) to (14) of docs/model.md.

A power is a mixture of exponential decays,

    (j + shift)^(d - 1) = integral_0^inf exp(-(j + shift) s) s^(-d) ds / Gamma(1 - d),

and the trapezoid rule in log s needs few of them. The state is a weighted sum for each decay.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from sktime_tvfi._base.types import Floats, Integers, Value
from sktime_tvfi._filter.lanes import (
    INVERSE_SD,
    LANES,
    LARGEST_EXPONENT,
    LOG_VARIANCE,
    MEASURE,
    NEWS,
    E,
    H,
    vector_exp,
)
from sktime_tvfi._filter.variance.process import (
    ON_BOUNDARY,
    ZERO,
    Innovations,
    Prior,
    VarianceProcess,
)
from sktime_tvfi._filter.vectors import lane_stage
from sktime_tvfi._marginals.skewed import quadrature

LONG_MEMORY = 2

# Rates a factor of 4 apart follow the power within 1%, and twelve do so for 100,000 lags.
_DECAYS = 12
_DECAYS_AT_ONCE = 4
_RATE_RATIO = 4.0
_RATES = _RATE_RATIO ** (1.0 - np.arange(_DECAYS))
_KEPT = np.exp(-_RATES)  # of each sum, after a step

# News is the score of a t with these degrees of freedom, whatever the innovations are. It is
# bounded, so every step's variance is finite. The score of returns' own t, with about 5, reacts too
# little to a crash.
_SCORE_DF = 12.0
LARGEST_MEASURE = 5.0  # in the model's sds; a flash crash reaches it, and a typing error goes on
# Where the measure is missing, this share of the return's own news stands in for its news. The
# variance then reacts about as it does in a model with no measure.
_STAND_IN = 1 / 3
_STEPS_AT_ONCE = 1024  # of an expected path; it bounds the memory

# The rows of `process`. The state is the sums of the news of size, and that of leverage.
_SUMS = 0
_LEVERAGE_SUM = _DECAYS * LANES
_SHARES = (_DECAYS + 1) * LANES  # of each decay in the first lag's weight
(
    _LOG_SIGMA_SQUARED,
    _SIZE,
    _SIZE_CENTRE,
    _LEVERAGE,
    _LEVERAGE_CENTRE,
    _LEVERAGE_KEPT,
    _REALIZED_WEIGHT,
    _ROOT_REALIZED_SCALE,
) = range((2 * _DECAYS + 1) * LANES, (2 * _DECAYS + 9) * LANES, LANES)

_NO_MEMORY = "No standard error exists: with variance_alpha at 0, this parameter has no effect."


def _news(z: Floats) -> tuple[Floats, Floats]:
    """(11): return the news of size and of leverage, before they are centred."""
    weight = (_SCORE_DF + 1) / (_SCORE_DF - 2 + z * z)
    return weight * z * z, -z * np.sqrt(weight)


def mean_news(df: Value, skew: Value) -> tuple[Value, Value]:
    """Return the means of both under a skewed t or, with infinite df, under a Normal."""
    z, probabilities = quadrature(df, skew)
    size, leverage = _news(z)
    return np.sum(probabilities * size, axis=-1), np.sum(probabilities * leverage, axis=-1)


@dataclass(frozen=True)
class LongMemory(VarianceProcess):
    """A variance that returns alone drive."""

    variance_memory: Value = 0.45
    variance_alpha: Value = 0.0
    variance_shift: Value = float(np.exp(1.5))
    leverage: Value = 0.0
    leverage_decay: Value = float(np.exp(-2.5))
    # The means of the two kinds of news. None stands for those under the likelihood's innovations.
    centres: tuple[float, float] | None = field(default=None, kw_only=True)

    name = "long_memory"
    code = LONG_MEMORY
    moves = True
    centres_its_news = True
    state_size = _DECAYS + 1
    signed = ("variance_memory", "leverage")
    on_logs = ("sigma", "variance_shift", "leverage_decay", "realized_scale")
    bounds = {
        "variance_memory": (-0.5, 0.9),  # at 1 the weights would not fade
        "variance_alpha": (0.0, 1.0),
        "variance_shift": (-2.0, 5.0),  # from no plateau to one of 150 lags
        "leverage": (-0.5, 0.5),
        "leverage_decay": (-7.0, 0.0),  # from a thousand steps to one
    }
    # Around the estimates on daily returns. Memory and shift can stand in for one another, and a
    # thousand days barely tell them apart.
    priors = {
        "variance_memory": Prior(0.45, 0.15),
        "variance_shift": Prior(1.5, 1.0),
        "leverage": Prior(0.03, 0.06),
        "leverage_decay": Prior(-2.5, 0.7),
    }
    starts = {name: prior.mean for name, prior in priors.items()} | {"variance_alpha": 0.08}
    # The variance of a t exceeds its squared scale by the share 2 / (df - 2), which the bulk of the
    # data cannot check. Two sds run from the Normal to 4 degrees of freedom.
    df_prior = Prior(0.5, 0.25)

    @classmethod
    def from_coordinates(cls, point: Mapping[str, Value]) -> Self:
        values = {}
        for name in cls.bounds:
            values[name] = np.exp(point[name]) if name in cls.on_logs else point[name]
        return cls(**values)

    def coordinates(self) -> dict[str, Value]:
        point = {}
        for name in self.bounds:
            value = getattr(self, name)
            point[name] = np.log(value) if name in self.on_logs else value
        return point

    @property
    def _realized(self) -> tuple[Value, Value]:
        """The weight of a realized measure's news, and the factor that makes it a variance."""
        return 0.0, 1.0

    def why_no_standard_error(self, name: str) -> str:
        has_news = self.variance_alpha + self._realized[0] > ZERO
        if name in ("variance_memory", "variance_shift") and not has_news:
            return _NO_MEMORY
        low, high = self.bounds[name]
        if not low + ZERO < self.coordinates()[name] < high - ZERO:
            return ON_BOUNDARY
        return ""

    @cached_property
    def _shares(self) -> Floats:
        """Each decay's share of the first lag's weight, along a last axis."""
        power = 1 - np.asarray(self.variance_memory)[..., None]
        shift = np.asarray(self.variance_shift)[..., None]
        shares = np.exp(power * np.log(_RATES) - (1 + shift) * _RATES)
        # The slower rates that are left out form a geometric series, and act as the slowest does.
        shares[..., -1:] /= 1 - _RATE_RATIO**-power
        return shares / shares.sum(axis=-1, keepdims=True)

    def lag_weights(self, lags: Integers) -> Floats:
        """Return the weight of the news so many steps back, which is 1 for the latest."""
        return np.einsum("lm,m->l", np.exp(-np.outer(lags - 1, _RATES)), self._shares)

    def kernel_rows(self, sigma: Value, df: Value, skew: Value) -> list[Value]:
        centres = self.centres or mean_news(df, skew)
        realized_weight, realized_scale = self._realized
        return [
            *self._shares.T,
            2 * np.log(sigma),
            self.variance_alpha,
            centres[0],
            self.leverage,
            centres[1],
            1 - self.leverage_decay,
            realized_weight,
            np.sqrt(realized_scale),
        ]

    def centred_on(self, shocks: Floats) -> Self:
        size, leverage = _news(shocks)
        return replace(self, centres=(float(size.mean()), float(leverage.mean())))

    def _without_news(self, states: Floats, sigma: float, steps: Integers) -> Floats:
        """Return log h so many steps after each state, if no more news came, along a last axis."""
        rates_kept = np.append(_KEPT, 1 - self.leverage_decay)
        kept = rates_kept[:, None] ** steps
        return 2 * np.log(sigma) + np.einsum("...m,mk->...k", states[..., 1:], kept)

    def _log_mean_factors(self, lags: Integers, innovations: Innovations) -> Floats:
        """Return the log of the mean factor that news so many steps back puts on the variance."""
        size, leverage = _news(innovations.shocks)
        weights = self.lag_weights(lags)[:, None]
        leverage_weights = self.leverage * (1 - self.leverage_decay) ** (lags[:, None] - 1)
        realized_weight, _ = self._realized
        size_weight = self.variance_alpha
        if innovations.measures is None:
            size_weight += realized_weight * _STAND_IN
        exponents = size_weight * weights * (size - size.mean())
        exponents += leverage_weights * (leverage - leverage.mean())
        factors = np.exp(exponents)
        if innovations.measures is not None:
            measure_news = 2 * innovations.measures - 2
            by_range = np.exp(realized_weight * weights[..., None] * measure_news).mean(axis=-1)
            factors = factors.reshape(*by_range.shape, -1).mean(axis=-1) * by_range
        return np.log(factors.mean(axis=1))

    def expected_path(
        self, state: Floats, sigma: float, length: int, innovations: Innovations
    ) -> Floats:
        # The news of different steps is independent, so its mean factors multiply.
        known = np.empty(length)
        to_come = np.empty(length)
        for first in range(0, length, _STEPS_AT_ONCE):
            steps = np.arange(first, min(first + _STEPS_AT_ONCE, length))
            known[steps] = self._without_news(state, sigma, steps)
            to_come[steps] = self._log_mean_factors(steps + 1, innovations)
        log_variances = known + np.cumsum(to_come) - to_come
        return np.exp(log_variances.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT))

    def typical_sums(
        self, states: Floats, sigma: float, squares: Floats, horizons: Integers, shocks: Floats
    ) -> Floats:
        # h changes slowly, so it is found at the horizons, and interpolated between them.
        lags = np.arange(1, len(squares) + 1)
        news_variance = self.variance_alpha**2 * _news(shocks)[0].var()
        variances = news_variance * np.append(0.0, np.cumsum(self.lag_weights(lags) ** 2))
        # For a Normal log h, the mean of sqrt(h) lies an eighth of its variance above the median's.
        log_typical = self._without_news(states, sigma, horizons - 1) + variances[horizons - 1] / 4
        typical = np.exp(log_typical.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT))
        weights = np.empty((len(horizons), len(horizons)))
        for node, at_nodes in enumerate(np.eye(len(horizons))):
            shares = np.interp(np.log(lags), np.log(horizons), at_nodes)
            weights[:, node] = np.convolve(squares, shares)[horizons - 1]
        return np.einsum("ohn,hn->oh", typical, weights)


@dataclass(frozen=True)
class RealizedLongMemory(LongMemory):
    """The same, with the news of a realized measure beside that of the return."""

    realized_weight: Value = 0.0
    realized_scale: Value = 1.0

    reads_measure = True
    bounds = LongMemory.bounds | {"realized_weight": (0.0, 1.0), "realized_scale": (-3.0, 3.0)}
    # The measure comes in units that match the errors' on average, so its scale is near 1.
    priors = LongMemory.priors | {"realized_scale": Prior(0.0, 0.5)}
    starts = LongMemory.starts | {
        "variance_alpha": 0.03,
        "realized_weight": 0.15,
        "realized_scale": 0.0,
    }

    @property
    def _realized(self) -> tuple[Value, Value]:
        return self.realized_weight, self.realized_scale


@lane_stage
def read_measure(lanes: Floats, process: Floats, root: float, width: int) -> None:
    """Set MEASURE from the root of this step's realized variance. A NaN stays one."""
    for i in range(width):
        ratio = root * process[_ROOT_REALIZED_SCALE + i] * lanes[INVERSE_SD + i]
        lanes[MEASURE + i] = LARGEST_MEASURE if ratio > LARGEST_MEASURE else ratio


@lane_stage
def advance_long_memory(lanes: Floats, process: Floats, observed: bool, width: int) -> None:
    """(11) to (14). As one loop over the lanes, it would not compile to vector instructions."""
    _set_news(lanes, process, observed, width)
    for first in range(0, _DECAYS, _DECAYS_AT_ONCE):
        rows = first * LANES
        _decay(process[_SUMS + rows :], process[_SHARES + rows :], _KEPT[first:], lanes, width)
    for i in range(width):
        log_variance = lanes[LOG_VARIANCE + i]
        log_variance = log_variance if log_variance < LARGEST_EXPONENT else LARGEST_EXPONENT
        log_variance = log_variance if log_variance > -LARGEST_EXPONENT else -LARGEST_EXPONENT
        inverse_sd = vector_exp(-log_variance / 2)
        lanes[INVERSE_SD + i] = inverse_sd
        lanes[H + i] = 1 / (inverse_sd * inverse_sd)


@lane_stage
def _set_news(lanes: Floats, process: Floats, observed: bool, width: int) -> None:
    """Set the news of size, and start the log variance from its level and the leverage."""
    counted = 1.0 if observed else 0.0
    for i in range(width):
        z = lanes[E + i] * lanes[INVERSE_SD + i]
        z = z if abs(z) < 1e100 else 0.0  # its square would overflow, and leave NaN for ever
        weight = (_SCORE_DF + 1) / (_SCORE_DF - 2 + z * z)
        size_news = weight * z * z - process[_SIZE_CENTRE + i]
        measure = lanes[MEASURE + i]
        measure_news = _STAND_IN * size_news if math.isnan(measure) else 2 * measure - 2
        news = process[_SIZE + i] * size_news + process[_REALIZED_WEIGHT + i] * measure_news
        lanes[NEWS + i] = counted * news

        leverage_news = -z * math.sqrt(weight) - process[_LEVERAGE_CENTRE + i]
        leverage_sum = process[_LEVERAGE_KEPT + i] * process[_LEVERAGE_SUM + i]
        leverage_sum += counted * process[_LEVERAGE + i] * leverage_news
        process[_LEVERAGE_SUM + i] = leverage_sum
        lanes[LOG_VARIANCE + i] = process[_LOG_SIGMA_SQUARED + i] + leverage_sum


@lane_stage
def _decay(sums: Floats, shares: Floats, kept: Floats, lanes: Floats, width: int) -> None:
    """Take the news into the first few sums, and add those to the log variance."""
    for i in range(width):
        total = 0.0
        for decay in range(_DECAYS_AT_ONCE):
            place = decay * LANES + i
            sums[place] = kept[decay] * sums[place] + shares[place] * lanes[NEWS + i]
            total += sums[place]
        lanes[LOG_VARIANCE + i] += total
