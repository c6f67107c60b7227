"""The forms of a series that candidates are fitted to: transformed, and seasonally adjusted."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from sktime_tvfi._auto.approximate import ApproximateFitter
from sktime_tvfi._auto.lags import HAR_WINDOWS, seasonal_windows
from sktime_tvfi._auto.preprocessing import Preprocessor
from sktime_tvfi._auto.settings import Settings
from sktime_tvfi._auto.transform import IDENTITY, Transform, log_transform
from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates, Cycle
from sktime_tvfi._effects.calendar import Dates, find_calendar
from sktime_tvfi._effects.effects import NO_EFFECTS, Effects
from sktime_tvfi._effects.fit import Clues, fit_effects, with_proposals
from sktime_tvfi._effects.terms import Column
from sktime_tvfi._seasonal.fit import fit_season, seasonal_lags
from sktime_tvfi._seasonal.fourier import NO_SEASON, Season
from sktime_tvfi._seasonal.search import find_cycles

Seasonality = Literal["none", "fixed", "recent"]

# In periods of the shortest cycle. On less, a recent season would be the fixed one, or noise.
_FEWEST_PERIODS_FOR_RECENT = 4
_SHORTEST_HALF_LIFE = 1.5


class Hints(NamedTuple):
    """What the user and the labels tell of a series."""

    cycles: list[Cycle]  # of seasons
    asked: bool = False  # whether the user named them; otherwise they are suggestions
    dates: Dates = Dates()
    categories: tuple[tuple[int, ...], ...] = ()  # the positions of each column's dummies
    columns: tuple[Column, ...] = ()  # the regressors that can be estimated
    past_only: tuple[int, ...] = ()  # the positions of those known only up to the cutoff


class PreparedSeries:
    """A series after one preprocessor, with what all candidates on it share."""

    def __init__(
        self,
        y: Floats,
        covariates: Covariates,
        preprocessor: Preprocessor,
        *,
        seasonality: Seasonality,
        lags: list[int],
        settings: Settings,
    ) -> None:
        self.preprocessor = preprocessor
        self.seasonality = seasonality
        self.lags = lags  # the whole steps in each cycle that is short enough for lags to follow
        self.settings = settings
        self.adjustment = preprocessor.along(covariates)
        self.y, self.covariates = preprocessor.adjusted(
            y, covariates.without_regressors(), self.adjustment
        )
        self.fitter = ApproximateFitter(self.y, self.covariates)
        self.count = int(self.fitter.observed.sum())
        self.season_count = preprocessor.season.effective_count
        self.log_prior = 0.0
        if seasonality == "recent":
            self.season_count *= settings.recent_season_count_factor
            self.log_prior += settings.recent_season_log_prior
        if preprocessor.scale.name == "log":
            self.log_prior += settings.log_scale_log_prior
        self.is_flat = self.fitter.base.is_flat
        if self.count >= settings.fewest_for_moving_variance and not self.is_flat:
            self.fitter.fit_variance(seasonal_windows(lags, len(y)) if lags else list(HAR_WINDOWS))
        effects = preprocessor.effects
        if effects.holiday_sd and not self.is_flat:
            # Holidays are too few to move a score, yet they tell the scales apart best.
            usual_error = self.fitter.base.scale * self.fitter.sigma
            excess = effects.unit * effects.holiday_sd / usual_error
            self.log_prior -= settings.holidays_as_evidence * np.log1p(excess**2) / 2


def prepare(
    y: Floats, covariates: Covariates, hints: Hints, settings: Settings
) -> list[PreparedSeries]:
    """Return each transform of y less its effects, with no season, a fixed one and a recent one.

    Where some regressors are in doubt, the series also comes without those. The untransformed forms
    come first.
    """
    transforms = [IDENTITY]
    log = log_transform(y, covariates.clock) if settings.tries_transforms else None
    if log is not None:
        transforms.append(log)
    steadiest = transforms[-1].forward(y)
    dates = hints.dates if settings.seeks_holidays else Dates()
    calendar, of_calendar = find_calendar(steadiest, covariates.clock, dates)
    cycles = hints.cycles
    if not hints.asked:
        cycles = find_cycles(steadiest - of_calendar, covariates.without_regressors(), cycles)
    clues = Clues(cycles, hints.past_only, calendar)
    clues = with_proposals(clues, hints.columns, steadiest, covariates)

    forms = []
    hints = hints._replace(cycles=cycles)
    for transform in transforms:
        effects = fit_effects(transform.forward(y), covariates, clues)
        forms += _seasonal_forms(y, covariates, transform, effects, hints, settings)
        surer = effects.without_doubtful_regressors()
        if surer is not effects:
            forms += _seasonal_forms(y, covariates, transform, surer, hints, settings)
    return forms


def _seasonal_forms(
    y: Floats,
    covariates: Covariates,
    transform: Transform,
    effects: Effects,
    hints: Hints,
    settings: Settings,
) -> list[PreparedSeries]:
    remainder = transform.forward(y)
    unseasonal = Preprocessor(transform)
    if effects is not NO_EFFECTS:
        effect = effects.along(covariates)
        remainder = remainder - effect
        effect_range = (float(effect.min()), float(effect.max()))
        unseasonal = Preprocessor(transform, NO_SEASON, effects, effect_range)
    seasons = _seasons(
        remainder,
        covariates.without_regressors(),
        hints.cycles,
        asked=hints.asked,
        settings=settings,
    )
    lags = seasonal_lags(seasons.get("fixed", NO_SEASON).cycles, len(y))
    forms = []
    for seasonality, season in seasons.items():
        preprocessor = replace(unseasonal, season=season)
        form = PreparedSeries(
            y, covariates, preprocessor, seasonality=seasonality, lags=lags, settings=settings
        )
        forms.append(form)
    return forms


def _seasons(
    y: Floats, covariates: Covariates, cycles: list[Cycle], *, asked: bool, settings: Settings
) -> dict[Seasonality, Season]:
    """Fit each kind of season that the data show."""
    seasons: dict[Seasonality, Season] = {"none": NO_SEASON}
    if not cycles:
        return seasons
    fixed = fit_season(y, covariates, cycles, asked=asked)
    if not fixed.cycles:
        return seasons
    seasons["fixed"] = fixed

    n = len(y)
    shortest = fixed.cycles[0].steps
    is_long_enough = n > _FEWEST_PERIODS_FOR_RECENT * shortest
    if fixed.mean and is_long_enough and n >= settings.fewest_for_recent_season:
        half_life = max(settings.recent_half_life * n, _SHORTEST_HALF_LIFE * shortest)
        weights = 2.0 ** ((np.arange(n) - n) / half_life)
        recent = fit_season(y, covariates, fixed.cycles, asked=asked, weights=weights)
        if recent.cycles:
            seasons["recent"] = recent
    return seasons
