"""One unit of a backtest's work: a forecaster, estimated once and scored at a run of origins."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_tvfi import _arguments
from sktime_tvfi._labels.calendars import Even
from sktime_tvfi._labels.history import History
from sktime_tvfi._labels.timeline import Timeline
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._types import Booleans, Floats, Integers
from sktime_tvfi.forecasting import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.forecasting._base import LongMemoryForecaster
from sktime_tvfi.metrics import CRPS
from sktime_tvfi.metrics._alignment import as_frame, true_values
from sktime_tvfi.metrics._scores import crps_and_pit

# Origins are forecast in batches of about this many simulated values, to stay in the CPU's cache.
_BATCH_VALUES = 2**18

_PREDICT_METHODS = {
    "pred": ("predict", None),
    "pred_proba": ("predict_proba", None),
    "pred_quantiles": ("predict_quantiles", "alpha"),
    "pred_interval": ("predict_interval", "coverage"),
}


class Block(NamedTuple):
    """A forecaster, estimated on the first of some training windows and scored on them all."""

    forecaster: Any
    history: History
    X: pd.DataFrame | None  # on the history's steps, as other forecasters take it
    sizes: Integers  # of the training windows
    horizons: Integers
    scoring: Any

    @property
    def scored(self) -> Booleans:
        """Whether each origin has a true value at any horizon."""
        truth = self.history.values[self.sizes[:, None] + self.horizons - 1]
        return np.sum(~np.isnan(truth), axis=1) > 0

    def run(self) -> Floats:
        """Return the scores, then the cdf at the true values, each by origin and horizon."""
        if not self.scored.any() and len(self.history.observed):  # with no value at all, fail
            return np.full((2, len(self.sizes), len(self.horizons)), np.nan)
        batched = is_ours(self.forecaster) and is_crps(self.scoring)
        return self._batched(self.forecaster) if batched else self._stepwise()

    def _batched(self, forecaster: LongMemoryForecaster) -> Floats:
        """Filter once, and forecast from many origins in each call, without sktime in the loop."""
        history, horizons = self.history, self.horizons
        model = forecaster._method().estimate(history, int(self.sizes[0]))
        seed = _arguments.seed_from(forecaster.random_state)
        ends = history.observed[np.searchsorted(history.observed, self.sizes) - 1] + 1
        states = model.states(*history.arrays(int(self.sizes[-1])), ends - history.start, None)
        results = np.full((2, len(self.sizes), len(horizons)), np.nan)
        per_origin = len(horizons) * (1 if model.is_gaussian else forecaster.n_paths)
        batch = max(1, _BATCH_VALUES // per_origin)
        # Missing values just before an origin lengthen its horizons.
        gaps = np.where(self.scored, self.sizes - ends, -1)
        for gap in np.unique(gaps[gaps >= 0]):
            origins = np.flatnonzero(gaps == gap)
            for rows in np.split(origins, range(batch, len(origins), batch)):
                targets = self.sizes[rows] + horizons[:, None] - 1
                # X may be absent where y is, and those forecasts go unscored.
                exog = np.nan_to_num(history.exog[targets])
                # The forecasts are not kept in a variable, so the next batch reuses their memory.
                results[:, rows] = _crps_and_cdf(
                    model.forecast(
                        states.take(rows), horizons + gap, exog, forecaster.n_paths, seed
                    ),
                    history.values[targets],
                )
        return results

    def _stepwise(self) -> Floats:
        """Go through sktime's interface, as evaluate() does."""
        index = _regular_index(self.history.timeline)
        y = pd.Series(self.history.values, index)
        X = None if self.X is None else self.X.set_axis(index)
        forecaster, results = (
            self.forecaster.clone(),
            np.full((2, len(self.sizes), len(self.horizons)), np.nan),
        )
        scored = self.scored
        for row in np.union1d(0, np.flatnonzero(scored)):
            size = self.sizes[row]
            y_train, X_train = y.iloc[:size], None if X is None else X.iloc[:size]
            if row:
                forecaster.update(y_train, X_train, update_params=False)
            else:
                forecaster.fit(y_train, X_train, fh=self.horizons)
            if not scored[row]:
                continue
            X_test = None if X is None else X.iloc[size : size + self.horizons[-1]]
            results[:, row] = self._score(
                forecaster, y_train, y.iloc[size + self.horizons - 1], X_test
            )
        return results

    def _score(self, forecaster: Any, y_train: pd.Series, y_test: pd.Series, X: Any) -> Floats:
        scoring, results = self.scoring, np.full((2, len(y_test)), np.nan)
        method, argument = _PREDICT_METHODS[scoring.get_tag("scitype:y_pred", "pred", False)]
        if is_crps(scoring) and not forecaster.get_tag("capability:pred_int"):
            method = "predict"
        levels = getattr(scoring, argument, None) if argument else None
        options = {} if argument is None or levels is None else {argument: levels}
        forecast = getattr(forecaster, method)(fh=self.horizons, X=X, **options)
        if not is_crps(scoring):
            # A metric's by-index values can be pseudo-values, so each step is scored on its own.
            for i in np.flatnonzero(y_test.notna()):
                score = scoring(y_test.iloc[[i]], forecast.iloc[[i]], y_train=y_train)
                results[0, i] = np.mean(np.asarray(score))
        elif method == "predict":
            results[0] = (
                scoring.evaluate_by_index(y_test, as_frame(forecast, "y_pred")).to_numpy().ravel()
            )
        else:
            results[:] = np.squeeze(
                crps_and_pit(forecast, true_values(y_test, forecast)[0]), axis=-1
            )
        return results


def _crps_and_cdf(forecasts: list[Marginals], values: Floats) -> Floats:
    """Score each horizon's forecasts, and lay the results out as `Block.run` does."""
    energies = [forecast.energies(x) for forecast, x in zip(forecasts, values, strict=True)]
    return np.stack([(each.crps, each.cdf) for each in energies], axis=-1)


def _regular_index(timeline: Timeline) -> pd.Index:
    """Return an index of all steps that any sktime forecaster can extend."""
    labels, calendar = timeline.labels_at(np.arange(len(timeline))), timeline.calendar
    if isinstance(labels, pd.PeriodIndex) and calendar == Even(labels.freq.n):
        return labels
    if isinstance(labels, pd.DatetimeIndex) and (freq := calendar.freq) is not None:
        regular = pd.date_range(labels[0], periods=len(labels), freq=freq, unit=labels.unit)
        if regular.equals(labels) and _sktime_can_count(regular):
            return regular
    return pd.RangeIndex(len(timeline))


def _sktime_can_count(dates: pd.DatetimeIndex) -> bool:
    """Say whether sktime can count these dates as steps. It goes through periods."""
    steps, cutoff = np.arange(1, len(dates)), dates[:1]
    try:
        with warnings.catch_warnings(action="ignore"):
            ahead = ForecastingHorizon(steps, freq=dates.freq).to_absolute_index(cutoff)
            counted = ForecastingHorizon(dates[1:], is_relative=False).to_relative(cutoff)
    except (ValueError, TypeError, AttributeError):
        return False
    return ahead.equals(dates[1:]) and np.array_equal(counted.to_numpy(), steps)


def is_ours(forecaster: Any) -> bool:
    """Say whether a forecaster is one of this package's. A subclass may predict in its own way."""
    return type(forecaster) in (AutoTVFIForecaster, FIForecaster, TVFIForecaster)


def is_crps(scoring: Any) -> bool:
    """Say whether a metric is this package's CRPS itself."""
    return type(scoring) is CRPS


def refit_blocks(sizes: Integers, refit_every: int | None) -> list[Integers]:
    """Split training sizes wherever a forecaster with this `refit_every` would re-estimate."""
    blocks, first = [], 0
    while first < len(sizes):
        after = int(np.searchsorted(sizes, sizes[first] + (refit_every or 1)))
        blocks.append(sizes[first:after])
        first = after
    return blocks
