"""The models that Auto tries on the forms of a series."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from sktime_tvfi._auto.approximate import TYPICAL_D
from sktime_tvfi._auto.forms import PreparedSeries
from sktime_tvfi._auto.lags import HAR_WINDOWS, LONGEST_LAG_SHARE, seasonal_windows
from sktime_tvfi._auto.variance import RESERVE_VARIANCE
from sktime_tvfi._autoregression import Window
from sktime_tvfi._filter.model import Model


class Probe(Enum):
    """The kind of series on which a candidate can tell one form from another."""

    STATIONARY = "one that returns to a mean"
    TRENDING = "one that grows or wanders"


class CandidateModel(NamedTuple):
    """A candidate's model, and how many parameters it counts as."""

    model: Model
    parameter_count: float
    level_count: float  # those that set the far level: a mean, a slope
    slope_span: float = np.inf  # as in `Member`


@dataclass(frozen=True, kw_only=True)
class Candidate(ABC):
    """A kind of model, and when it is worth fitting."""

    name: str  # shown in the ranking; nothing depends on it
    min_observations: int = 0
    # A probe is fitted to several forms of the series, to find the best one for the others.
    probe: Probe | None = None
    # Whether it is a member whatever its score, to take over after a change of level or size.
    in_reserve: bool = False

    @abstractmethod
    def fit_mean(self, series: PreparedSeries) -> CandidateModel | None:
        """Fit the conditional mean; None if it does not apply.

        Its `parameter_count` counts ARMA terms and dynamics alone. `fit` adds `level_count`, d, X
        and the variance.
        """

    def describe(self, series: PreparedSeries) -> dict[str, Any]:
        """Return any columns of `ranking.describe_member` that the model's `Spec` does not tell."""
        return {}

    def fit(self, series: PreparedSeries) -> CandidateModel | None:
        """Fit the whole model; None if it does not apply."""
        if series.count < self.min_observations:
            return None
        fit = self.fit_mean(series)
        if fit is None:
            return None
        variance, relative_sigma = series.fitter.variance
        is_long_enough = series.count >= series.settings.fewest_for_moving_variance
        if self.in_reserve and is_long_enough and not variance.moves:
            variance = RESERVE_VARIANCE
        spec = replace(fit.model.spec, variance=type(variance))
        parameters = fit.model.parameters
        parameters = replace(parameters, variance=variance, sigma=parameters.sigma * relative_sigma)

        parameter_count = fit.parameter_count + fit.level_count
        parameter_count += 1 + 2 * variance.moves  # sigma, and the variance's size and speed
        parameter_count += int(np.count_nonzero(fit.model.coefficients))
        if spec.d0 is None:
            parameter_count += 1
        return fit._replace(
            model=replace(fit.model, spec=spec, parameters=parameters),
            parameter_count=parameter_count,
        )


@dataclass(frozen=True, kw_only=True)
class FI(Candidate):
    """Fractionally integrated noise."""

    def fit_mean(self, series: PreparedSeries) -> CandidateModel:
        return CandidateModel(series.fitter.pilot, parameter_count=0, level_count=1)


@dataclass(frozen=True, kw_only=True)
class TVFI(Candidate):
    """FI with a d that follows the score, if that clearly gains."""

    def fit_mean(self, series: PreparedSeries) -> CandidateModel | None:
        model = series.fitter.moving_d(series.settings.clear_gain)
        return None if model is None else CandidateModel(model, parameter_count=2, level_count=1)


@dataclass(frozen=True, kw_only=True)
class Autoregression(Candidate):
    """AR terms over windows of lags, on the series differenced by a held d."""

    d: float
    windows: tuple[Window, ...]  # those too long for the series are left out
    drift: bool = False  # whether the changes have a mean; it needs d = 1

    def __post_init__(self) -> None:
        if self.drift and self.d != 1:
            raise ValueError(f"A drift needs d = 1, not {self.d}.")

    def fit_mean(self, series: PreparedSeries) -> CandidateModel | None:
        longest = max(LONGEST_LAG_SHARE * len(series.y), 1)
        windows = [window for window in self.windows if window.last <= longest]
        if not windows:
            return None
        level_count = int(self.d < 1) + int(self.drift)  # a difference removes the mean
        if self.d == 0:  # short memory takes its mean for surer than it is, should memory be long
            level_count += 2
        model = series.fitter.autoregression(self.d, windows, drift=self.drift)
        return CandidateModel(model, len(windows), level_count)


@dataclass(frozen=True, kw_only=True)
class SeasonalAutoregression(Candidate):
    """AR terms on the last few periods of each cycle, with a held d."""

    d: float

    def fit_mean(self, series: PreparedSeries) -> CandidateModel | None:
        if not series.lags:
            return None
        windows = seasonal_windows(series.lags, len(series.y))
        model = series.fitter.autoregression(self.d, windows)
        return CandidateModel(model, parameter_count=len(windows), level_count=1)

    def describe(self, series: PreparedSeries) -> dict[str, Any]:
        return {"sp": series.lags}


@dataclass(frozen=True, kw_only=True)
class SeasonalARFIMA(Candidate):
    """FI with one AR term and a seasonal ARMA(1, 1) factor, for the shortest cycle."""

    def fit_mean(self, series: PreparedSeries) -> CandidateModel | None:
        if not series.lags:
            return None
        return CandidateModel(
            series.fitter.seasonal_arfima(series.lags[0]), parameter_count=3, level_count=1
        )

    def describe(self, series: PreparedSeries) -> dict[str, Any]:
        return {"sp": series.lags}


@dataclass(frozen=True, kw_only=True)
class LocalLevel(Candidate):
    """A level that is a random walk, seen through noise: simple exponential smoothing."""

    def fit_mean(self, series: PreparedSeries) -> CandidateModel:
        return CandidateModel(series.fitter.local_level(), parameter_count=1, level_count=0)


@dataclass(frozen=True, kw_only=True)
class LocalTrend(Candidate):
    """A local level with a slope, which may be a random walk too: Holt's method."""

    def fit_mean(self, series: PreparedSeries) -> CandidateModel:
        model, gains, slope_moves = series.fitter.local_trend()
        span = float(1 / gains.slope)
        if slope_moves:  # then it is only half set by its estimated start
            return CandidateModel(model, parameter_count=2, level_count=0.5, slope_span=span)
        return CandidateModel(model, parameter_count=1, level_count=1, slope_span=span)


PLAIN_FI = FI(name="FI")

# Each kind of probe is tried in this order. A likelihood search takes three times as long as least
# squares, and gained nothing on fewer than 200 values.
CANDIDATES = (
    # Seasons that drift.
    SeasonalAutoregression(
        name="seasonal AR",
        d=TYPICAL_D,
        min_observations=40,
        probe=Probe.STATIONARY,
    ),
    SeasonalARFIMA(name="seasonal ARFIMA", min_observations=200),
    # Long memory.
    PLAIN_FI,
    TVFI(name="TV-FI", min_observations=300),
    Autoregression(
        name="HAR",
        d=TYPICAL_D,
        windows=HAR_WINDOWS,
        probe=Probe.STATIONARY,
    ),
    # Short memory, and cycles whose phase wanders.
    Autoregression(
        name="AR",
        d=0.0,
        windows=(Window(1, 1), Window(2, 2), Window(3, 3), Window(4, 6), Window(7, 12)),
        min_observations=40,
    ),
    # Levels and slopes that wander.
    Autoregression(
        name="random walk with drift",
        d=1.0,
        windows=(Window(1, 1), Window(1, 3), Window(1, 12)),
        drift=True,
        probe=Probe.TRENDING,
    ),
    LocalLevel(name="local level", in_reserve=True),
    LocalTrend(name="local trend", probe=Probe.TRENDING),
)
