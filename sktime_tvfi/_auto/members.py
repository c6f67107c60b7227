"""One model in an ensemble, and the view of the series that it works on."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sktime_tvfi._auto.transform import Transform
from sktime_tvfi._estimation.residual_tests import jarque_bera
from sktime_tvfi._filter.covariates import Covariates
from sktime_tvfi._filter.draws import stratified_shocks
from sktime_tvfi._filter.model import Model, States
from sktime_tvfi._filter.season import NO_SEASON, Adjustment, Season
from sktime_tvfi._marginals.shocks import EmpiricalShock
from sktime_tvfi._types import Floats, Integers

SCORED_HORIZON = 12
_SCORING_PATHS = 64
_START_UP = 5  # the first errors say more about the starting values than about the shocks
_FEWEST_FOR_SHAPE = 100
_JARQUE_BERA_5_PERCENT = 5.99
_HALF_LIFE = 0.15  # of a residual's weight, as a share of the series


@dataclass(frozen=True, eq=False)
class View:
    """A series after a transform, less a season."""

    transform: Transform = field(default_factory=Transform)
    season: Season = NO_SEASON

    def of(self, y: Floats, covariates: Covariates) -> tuple[Floats, Covariates]:
        return self.season.at(covariates.clock).remove(self.transform.forward(y), covariates)

    def restored(self, draws: Floats, season: Adjustment) -> Floats:
        """Undo `of`, for draws along a last axis. They are overwritten."""
        if self.season is not NO_SEASON:
            draws *= season.spread[..., None]
            draws += season.mean[..., None]
        return self.transform.back(draws)


@dataclass(frozen=True, eq=False)
class Member:
    """A model of a view, whose shocks have this mean and standard deviation."""

    model: Model
    view: View
    shock_mean: float = 0.0
    shock_sd: float = 1.0

    @classmethod
    def shaped(cls, model: Model, view: View, residuals: Floats, parameters: float) -> Self:
        """Give a model its shocks: the residuals' own shape, where that is clearly not Normal."""
        count = len(residuals)
        mean, sd = 0.0, estimation_factor(count, parameters)
        residuals = residuals[_START_UP + min(model.longest_lag, count // 5) :]
        if count >= _FEWEST_FOR_SHAPE and np.ptp(residuals) > 1e-9:
            recent = _weighted_to_recent(residuals, count)
            # With d held, the residuals' mean is a drift that seldom lasts.
            mean, sd = float(residuals.mean()) * (model.spec.d0 is None), sd * float(recent.std())
            if jarque_bera(residuals) > _JARQUE_BERA_5_PERCENT:
                shock = EmpiricalShock.from_residuals(recent)
                model = replace(
                    model, spec=replace(model.spec, empirical=True), residual_shock=shock
                )
        if alpha := model.parameters.garch_alpha:  # larger shocks would make the variance explode
            sd = min(sd, max(np.sqrt((1.002 - model.parameters.garch_beta) / alpha), 1.0))
        return cls(model, view, mean, float(sd))

    @cached_property
    def scoring_shocks(self) -> Floats:
        return stratified_shocks(self.model.shock, SCORED_HORIZON, _SCORING_PATHS)

    def draws(
        self,
        states: States,
        steps: Integers,
        covariates: Covariates,
        season: Adjustment,
        shocks: Floats,
    ) -> Floats:
        """Return the values that standardised shocks lead to, by step, origin and path."""
        shocks = self.shock_mean + self.shock_sd * shocks
        draws = self.model.draws(states, steps, season.scaled(covariates), shocks)
        return self.view.restored(draws, season)


def estimation_factor(count: int, parameters: float) -> float:
    """Return Akaike's factor, by which errors out of sample exceed those that were fitted."""
    return float(np.sqrt((count + parameters) / max(count - parameters, count / 8, 1)))


def _weighted_to_recent(residuals: Floats, count: int) -> Floats:
    """Resample so that later residuals count for more, as the shocks of real series drift."""
    n, order = len(residuals), np.argsort(residuals)
    weights = 2.0 ** (order / (_HALF_LIFE * n))
    levels = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.interp((np.arange(count) + 0.5) / count, levels, residuals[order])


def members_to_plain(members: tuple[Member, ...]) -> dict[str, Any]:
    """Describe members, with each view once."""
    views = list(dict.fromkeys(member.view for member in members))
    return {
        "views": [{"transform": asdict(v.transform), "season": v.season.to_plain()} for v in views],
        "members": [
            {
                "model": member.model.to_plain(),
                "view": views.index(member.view),
                "shock_mean": member.shock_mean,
                "shock_sd": member.shock_sd,
            }
            for member in members
        ],
    }


def members_from_plain(plain: dict[str, Any]) -> tuple[Member, ...]:
    """Undo `members_to_plain`."""
    views = [
        View(Transform(**v["transform"]), Season.from_plain(v["season"])) for v in plain["views"]
    ]
    return tuple(
        Member(
            **member | {"model": Model.from_plain(member["model"]), "view": views[member["view"]]}
        )
        for member in plain["members"]
    )
