"""How one series is fitted and updated, whatever the model."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from sktime_tvfi._base.types import Floats
from sktime_tvfi._base.warnings import warn
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._filter.predictor import Predictor
from sktime_tvfi._fitted import FittedSeries
from sktime_tvfi._index.clock import SeasonalClock
from sktime_tvfi._index.history import History
from sktime_tvfi._index.regressors import PastOnly, Regressors
from sktime_tvfi._marginals.shocks import NORMAL, Shock
from sktime_tvfi.exceptions import (
    BoundsWarning,
    ConstantSeriesWarning,
    RegressorWarning,
    ShortSeriesWarning,
)
from sktime_tvfi.forecasting._season_advice import review_coverage
from sktime_tvfi.forecasting._summary import Summary

FEWEST_OBSERVATIONS = 3
SHORT_SERIES = 50
_LEAST_LEVEL = 1e-12  # a value beyond all of a forecast gets a quantile residual of 7


class Residuals(NamedTuple):
    """Standardised one-step errors, and the distribution that the model gives them."""

    values: Floats  # one for each observed value; NaN in a halt
    distribution: Shock

    def labelled(self, history: History) -> pd.Series:
        """Return the values on the index of y, with NaN where there is none."""
        y, _ = history.arrays()
        by_step = np.full(len(history), np.nan)
        by_step[history.start + np.flatnonzero(~np.isnan(y))] = self.values
        timeline = history.timeline
        return pd.Series(by_step[timeline.positions], timeline.index, name="standardised_residual")


class Procedure(ABC):
    """A way to estimate a model, and to report on it."""

    periods: tuple[float, ...] | None  # of the season; None if the user has not said
    past_only: PastOnly
    realized: Hashable | None  # the column of X that measures the variance

    @property
    @abstractmethod
    def bounds(self) -> tuple[float | None, float | None]:
        """The lower and the upper bound of forecasts; None for no bound."""

    @property
    def estimates_d(self) -> bool:
        return True

    @property
    @abstractmethod
    def short_series_advice(self) -> str:
        """What a user can do with too few observations to estimate d."""

    @abstractmethod
    def check_size(self, length: int, columns: int) -> None:
        """Refuse a series that is too long for this procedure, or that has too many regressors."""

    @abstractmethod
    def check_spare_observations(self, count: int, coefficients: int) -> None:
        """Refuse, or warn of, more coefficients than the observations can bear."""

    @abstractmethod
    def estimate_arrays(
        self,
        y: Floats,
        covariates: Covariates,
        seasonal_clock: SeasonalClock,
        regressors: Regressors,
    ) -> Predictor: ...

    @abstractmethod
    def review(
        self, model: Any, y: Floats, covariates: Covariates, seasonal_clock: SeasonalClock
    ) -> None:
        """Warn of what looks wrong in the model of a series that is not flat."""

    @abstractmethod
    def fitted_params(self, fitted: FittedSeries) -> dict[str, Any]: ...

    @abstractmethod
    def summary(self, fitted: FittedSeries, title: str) -> Summary: ...

    def with_cov_type(self, cov_type: str) -> Self:
        """Return the procedure whose summary has this kind of standard errors and intervals."""
        if cov_type == "classic":
            raise ValueError(
                'cov_type="classic" is for FIForecaster and TVFIForecaster. This forecaster\'s '
                "summary lists candidates, which have no standard errors."
            )
        return self

    def residuals(self, fitted: FittedSeries) -> Residuals:
        """Return quantile residuals: each value's level in its one-step forecast, as a Normal."""
        y, covariates = fitted.history.arrays()
        rows = np.flatnonzero(~np.isnan(y))
        # At a point mass the cdf jumps, and a draw within the jump keeps the levels uniform.
        within = np.random.default_rng(fitted.seed).random(len(rows))
        levels = np.empty(len(rows))
        done = 0
        given = covariates[rows].not_knowing(fitted.model.past_only)
        for batch in fitted.model.in_sample(y, covariates, rows, given):
            part = slice(done, done + len(batch))
            values = y[rows[part]]
            levels[part] = batch.cdf(values) - within[part] * batch.mass_at(values)
            done = part.stop
        return Residuals(special.ndtri(levels.clip(_LEAST_LEVEL, 1 - _LEAST_LEVEL)), NORMAL)

    def fit(self, y: pd.Series, X: pd.DataFrame | None, seed: int) -> FittedSeries:
        history = History.of(y, X, self.realized)
        history.timeline.warn_if_sparse()
        return FittedSeries(history, self.estimate(history, len(history)), len(history), seed)

    def fit_like(self, other: FittedSeries, y: pd.Series, X: pd.DataFrame | None) -> FittedSeries:
        """Fit a series that joins others, with their seed and their columns of X."""
        names = list(other.history.regressors.names)
        for name in names:
            if X is None or name not in X.columns:
                raise ValueError(f"X lacks the column {name!r}, which the other series have.")
        y = y.set_axis(other.history.timeline.comparable(y.index, "y"))
        return self.fit(y, X[names] if X is not None and names else None, other.seed)

    def update(
        self, fitted: FittedSeries, y: pd.Series, X: pd.DataFrame | None, refit_every: int | None
    ) -> FittedSeries:
        """Take in data, and estimate anew once `refit_every` steps have arrived; never if None."""
        history = fitted.history.merged(y, X)
        history.timeline.warn_if_newly_misread(fitted.history.timeline)
        self.check_size(len(history), len(history.columns))
        arrived = len(history) - fitted.estimated_at
        if refit_every is None or 0 <= arrived < refit_every:
            return fitted.advanced(history)
        # Only update_predict can shorten a history, and its first windows may be of any length.
        return FittedSeries(
            history, self.estimate(history, len(history), fewest=1), len(history), fitted.seed
        )

    def estimate(
        self, history: History, size: int, first: int = 0, fewest: int = FEWEST_OBSERVATIONS
    ) -> Predictor:
        """Estimate a model on the steps of a history from `first` up to `size`."""
        self.check_size(size - first, len(history.columns))
        y, covariates = history.arrays(size, first)
        count = int(np.sum(~np.isnan(y)))
        if count < fewest:
            raise ValueError(
                f"y has {count} observations that are not missing, and a fit needs at least "
                f"{FEWEST_OBSERVATIONS}."
            )
        model = self.estimate_arrays(
            y, covariates, history.timeline.seasonal_clock, history.regressors
        )
        if fewest > 1:
            self.check_spare_observations(count, len(history.columns) - len(model.aliased_columns))
        _review_regressors(model, history, count)
        _review_bounds(y[~np.isnan(y)], *self.bounds)
        if model.is_flat:
            subject = "y is an exact linear function of X" if history.columns else "y is constant"
            message = f"{subject}, so it is forecast to stay so until the next estimation."
            warn(message, ConstantSeriesWarning)
            return model
        self.review(model, y, covariates, history.timeline.seasonal_clock)
        review_coverage(
            model.cycles,
            y,
            covariates,
            history.timeline.seasonal_clock,
            asked=self.periods is not None,
        )
        if count < SHORT_SERIES and self.estimates_d:
            message = (
                f"y has {count} observations, too few to say much about d, which takes "
                f"{SHORT_SERIES}. {self.short_series_advice}"
            )
            warn(message, ShortSeriesWarning)
        return model


def _review_regressors(model: Predictor, history: History, count: int) -> None:
    if model.aliased_columns:
        names = ", ".join(repr(history.columns[i]) for i in model.aliased_columns)
        message = (
            f"In this window, X's column {names} is constant, collinear with the columns before "
            "it, or mere rounding noise. Its coefficient is 0 until the next estimation."
        )
        warn(message, RegressorWarning)
    skipped = int(np.sum(~np.isnan(history.values[: history.start])))
    if skipped > count:
        message = (
            f"X is missing for the first {skipped} values of y, so the fit uses only the {count} "
            "after them. Give X for all rows of y, if you have it."
        )
        warn(message, RegressorWarning)


def _review_bounds(values: Floats, lower: float | None, upper: float | None) -> None:
    shares = {}
    if lower is not None:
        shares[f"below lower_bound={lower:g}"] = np.mean(values < lower)
    if upper is not None:
        shares[f"above upper_bound={upper:g}"] = np.mean(values > upper)
    for where, share in shares.items():
        if share > 0.5:
            message = (
                f"{share:.0%} of y lies {where}, where no forecast can. Check the bound and the "
                "units of y."
            )
            warn(message, BoundsWarning)
