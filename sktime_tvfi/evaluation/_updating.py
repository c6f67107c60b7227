"""Finding out by trial how a forecaster takes in new data, which its tags do not tell."""

import copy
import warnings
from collections.abc import Iterator
from enum import Enum
from functools import partial

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi.evaluation._rivals import Regular, steps_to_ask, with_index_fallback
from sktime_tvfi.forecasting._base import LongMemoryForecaster

_LONGEST_UPDATE = 400  # a seasonal forecaster may look a year of days back
# One more value moves a refit by less than the series itself moves over the horizon. Twice that
# leaves room for forecasters that select a model, or that draw at random.
_TYPICAL_CHANGES_ALLOWED = 2.0
# Raised by this multiple of its size, a series is nearly all level...
_RAISED_BY = 100.0
# ...so an update that misses by this share of the level has lost it, wholly or in part.
_SHARE_OF_LEVEL_ALLOWED = 0.02


class Updating(Enum):
    """What ``update(update_params=False)`` needs, or why a new fit must take its place."""

    WINDOW = "the whole window again, as evaluate() gives it"
    ROWS = "the new rows alone"
    STALE = "the forecasts ignore the new data"
    FAULTY = "the update fails, or its forecasts are far from those of a refit"

    @property
    def needs_refit(self) -> bool:
        return self in (Updating.STALE, Updating.FAULTY)


def how_it_updates(
    forecaster: BaseForecaster, panel: list[Regular], initial: int, horizons: Integers
) -> Updating:
    """Try an update on one series after another, until a trial runs to its end.

    Parameters
    ----------
    forecaster : BaseForecaster
        It is cloned, and not changed.
    panel : list of Regular
        The series that may be tried.
    initial : int
        The steps of the first training window.
    horizons : (horizons,) array
        The backtest's, in order.
    """
    if isinstance(forecaster, LongMemoryForecaster) or not panel:
        return Updating.WINDOW
    with warnings.catch_warnings(action="ignore"):
        for series in sorted(panel, key=_trial_order):
            verdict = _verdict_with_components(forecaster, series, initial, horizons)
            if verdict is not None:
                return verdict
    return Updating.FAULTY


def _trial_order(series: Regular) -> tuple[bool, int, int, bytes]:
    """Put varying, complete and long series first. Ties go by the values, never by position."""
    y = series.y
    return not y.std() > 0, int(y.isna().sum()), -len(y), y.to_numpy().tobytes()


def _verdict_with_components(
    forecaster: BaseForecaster, series: Regular, initial: int, horizons: Integers
) -> Updating | None:
    """Try a forecaster and then its components, at any depth: one can spoil an ensemble."""
    if isinstance(forecaster, LongMemoryForecaster):
        return Updating.WINDOW
    verdict = _verdict(forecaster, series, initial, horizons)
    if verdict is None or verdict.needs_refit:
        return verdict
    for component in _components(forecaster):
        of_component = _verdict_with_components(component, series, initial, horizons)
        if of_component is not None and of_component.needs_refit:
            return of_component
    return verdict


def _components(forecaster: BaseForecaster) -> Iterator[BaseForecaster]:
    """Yield the forecasters that a pipeline, ensemble, search or other wrapper may use.

    Those inside transformers are left out: a trend that is taken off is meant to stay as fitted.
    """
    params = forecaster.get_params(deep=False)
    selected = params.get("selected_forecaster")
    if selected is not None:  # a multiplexer uses that one alone
        yield forecaster.get_params()[selected]
        return
    yield from _forecasters_among(list(params.values()))

    # A search can also choose among the members of a multiplexer.
    grids = params.get("param_grid") or params.get("param_distributions") or []
    for grid in [grids] if isinstance(grids, dict) else grids:
        for name, choices in grid.items():
            if name.endswith("selected_forecaster"):
                for choice in choices:
                    yield params["forecaster"].clone().set_params(**{name: choice})


def _forecasters_among(value: object) -> Iterator[BaseForecaster]:
    """Yield the forecasters in an argument, such as a list of named steps or a search's grid."""
    if isinstance(value, BaseForecaster):
        yield value
    elif isinstance(value, dict):
        yield from _forecasters_among(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _forecasters_among(item)


def _verdict(
    forecaster: BaseForecaster, series: Regular, initial: int, horizons: Integers
) -> Updating | None:
    """Return the first way of updating that works, or None if this series cannot tell."""
    stop = min(initial + _LONGEST_UPDATE, len(series.y) - int(horizons[-1]))
    if series.y.iloc[initial:stop].isna().all():
        return None
    verdict = None
    for way in (Updating.WINDOW, Updating.ROWS):
        trial = _Trial(forecaster, way, initial, horizons)
        try:
            verdict = with_index_fallback(partial(trial.run, stop=stop), series)
        except Exception:  # if the series is to blame, its own run will report it
            continue
        if verdict is not Updating.FAULTY:
            break
    return verdict


class _Trial:
    """One way of updating a forecaster that was fitted on the `initial` steps of a series."""

    def __init__(
        self, forecaster: BaseForecaster, way: Updating, initial: int, horizons: Integers
    ) -> None:
        self.forecaster = forecaster
        self.way = way
        self.initial = initial
        self.steps = steps_to_ask(forecaster, horizons)

    def run(self, series: Regular, *, stop: int) -> Updating:
        """Check that the values before `stop` reach the forecasts, and much as in a refit."""
        y = series.y
        fitted = self._fit(series, self.initial)

        is_new = np.arange(len(y)) >= self.initial
        shifted = series._replace(y=y + (y.std() or 1.0) * is_new)
        as_given = self._updated_forecast(fitted, series, stop)
        as_shifted = self._updated_forecast(fitted, shifted, stop)
        if np.array_equal(as_given, as_shifted, equal_nan=True):
            return Updating.STALE

        # After a single new value, held parameters are still close to refitted ones.
        soon = self.initial + int(y.iloc[self.initial :].notna().argmax()) + 1
        allowed = _TYPICAL_CHANGES_ALLOWED * self._typical_change(series)
        if self._departs_from_refit(fitted, series, soon, allowed):
            return Updating.FAULTY
        if self._loses_the_level(series, soon):
            return Updating.FAULTY
        return self.way

    def _typical_change(self, series: Regular) -> float:
        """Return the root mean square change over one step or over the horizon, if larger."""
        y = series.y
        over_one_step = (y.dropna().diff() ** 2).mean()
        over_the_horizon = (y.diff(int(self.steps[-1])) ** 2).mean()
        return float(np.sqrt(np.fmax(over_one_step, over_the_horizon)))

    def _loses_the_level(self, series: Regular, stop: int) -> bool:
        """Compare again on a raised series, as a lost level does not show while y is near zero."""
        level = _RAISED_BY * (series.y.abs().max() or 1.0)
        raised = series._replace(y=series.y + level)
        try:
            fitted = self._fit(raised, self.initial)
            return self._departs_from_refit(fitted, raised, stop, _SHARE_OF_LEVEL_ALLOWED * level)
        except Exception:  # a forecaster of shares or counts may refuse such values
            return False

    def _departs_from_refit(
        self, fitted: BaseForecaster, series: Regular, stop: int, allowed: float
    ) -> bool:
        updated = self._updated_forecast(fitted, series, stop)
        refitted = self._forecast(self._fit(series, stop), series, stop)
        known = np.isfinite(refitted)
        return not np.allclose(updated[known], refitted[known], atol=allowed)

    def _fit(self, series: Regular, stop: int) -> BaseForecaster:
        return self.forecaster.clone().fit(*series.rows(0, stop), fh=self.steps)

    def _updated_forecast(self, fitted: BaseForecaster, series: Regular, stop: int) -> Floats:
        start = self.initial if self.way is Updating.ROWS else 0
        updated = copy.deepcopy(fitted).update(*series.rows(start, stop), update_params=False)
        return self._forecast(updated, series, stop)

    def _forecast(self, fitted: BaseForecaster, series: Regular, stop: int) -> Floats:
        ahead = series.rows(stop, stop + int(self.steps[-1]))
        return np.asarray(fitted.predict(self.steps, ahead.X), dtype=float)
