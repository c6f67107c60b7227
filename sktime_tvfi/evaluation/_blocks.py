"""One unit of a backtest's work: a forecaster, estimated once and scored at a run of origins."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_tvfi import _arguments
from sktime_tvfi._labels.history import History
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._types import Booleans, Floats, Integers
from sktime_tvfi.evaluation._rivals import Updating, steps_to_ask
from sktime_tvfi.evaluation._scoring import batch_score, is_crps
from sktime_tvfi.evaluation._windows import Windows
from sktime_tvfi.forecasting import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.metrics._alignment import as_frame, true_values
from sktime_tvfi.metrics._reading import by_cell

# Origins are forecast in batches of about this many simulated values, to stay in the CPU's cache.
_BATCH_VALUES = 2**18
_VALUES_OF_A_NORMAL = 64

_PREDICT_METHODS = {
    "pred": ("predict", None),
    "pred_proba": ("predict_proba", None),
    "pred_quantiles": ("predict_quantiles", "alpha"),
    "pred_interval": ("predict_interval", "coverage"),
}


class Scored(NamedTuple):
    """Results by origin and horizon, along the last two axes."""

    scores: Floats  # for each metric
    cdf: Floats  # at the true value, if a metric is the CRPS
    mass: Floats  # the probability of exactly that value

    @classmethod
    def blank(cls, metrics: int, origins: int, horizons: int) -> "Scored":
        table = np.full((metrics + 2, origins, horizons), np.nan)
        return cls(scores=table[2:], cdf=table[0], mass=table[1])


class Regular(NamedTuple):
    """A series with a row for each step, as other forecasters take it."""

    y: pd.Series
    X: pd.DataFrame | None


def is_ours(forecaster: Any) -> bool:
    """Say whether a forecaster is one of this package's. A subclass may predict in its own way."""
    return type(forecaster) in (AutoTVFIForecaster, FIForecaster, TVFIForecaster)


def unwarned(forecaster: Any) -> Any:
    """Return a forecaster with the same forecasts, that does not look for a season to warn of."""
    looks = type(forecaster) in (FIForecaster, TVFIForecaster) and forecaster.sp is None
    return forecaster.clone().set_params(sp=1) if looks else forecaster


def is_batched(forecaster: Any, metrics: list[Any]) -> bool:
    """Say whether a run can do without sktime in the loop."""
    return is_ours(forecaster) and all(map(batch_score, metrics))


class Block(NamedTuple):
    """A forecaster, estimated on the first of some training windows and scored on them all."""

    forecaster: Any
    updating: Updating
    history: History
    regular: Regular | None  # only where the run is not batched
    windows: Windows
    horizons: Integers
    metrics: list[Any]

    def run(self) -> Scored:
        stops = self.windows.stops
        result = Scored.blank(len(self.metrics), len(stops), len(self.horizons))
        truth = self.history.values[stops + self.horizons[:, None] - 1]
        wanted = np.sum(~np.isnan(truth), axis=0) > 0
        if wanted.any() or not len(self.history.observed):  # with no value at all, the fit fails
            if self.regular is None:
                self._batched(truth, wanted, result)
            else:
                self._on_dates_or_periods(self.regular, wanted, result)
        return result

    def _batched(self, truth: Floats, wanted: Booleans, result: Scored) -> None:
        """Filter once, and forecast from many origins in each call."""
        history, horizons, forecaster = self.history, self.horizons, self.forecaster
        first, stops = self.windows
        model = forecaster._method().estimate(history, int(stops[0]), first)
        seed = _arguments.seed_from(forecaster.random_state)
        start = history.observed[np.searchsorted(history.observed, first)]
        ends = history.observed[np.searchsorted(history.observed, stops) - 1] + 1
        states = model.states(*history.arrays(int(stops[-1]), first), ends - start, None)
        per_origin = _VALUES_OF_A_NORMAL if model.is_gaussian else forecaster.n_paths
        batch = max(1, _BATCH_VALUES // (len(horizons) * per_origin))
        # Missing values just before an origin lengthen its horizons.
        gaps = np.where(wanted, stops - ends, -1)
        for gap in np.unique(gaps[gaps >= 0]):
            origins = np.flatnonzero(gaps == gap)
            for rows in np.split(origins, range(batch, len(origins), batch)):
                ahead = history.covariates_ahead(stops[rows], horizons, model.reads_dates)
                # The forecasts are not kept in a variable, so the next batch reuses their memory.
                self._score_batches(
                    model.forecast(
                        states.take(rows), horizons + gap, ahead, forecaster.n_paths, seed
                    ),
                    truth[:, rows],
                    rows,
                    result,
                )

    def _score_batches(
        self, batches: list[Marginals], truth: Floats, rows: Integers, result: Scored
    ) -> None:
        """Score batches that count through these origins, for each horizon in turn."""
        done = 0
        for batch in batches:
            columns = np.arange(done, done := done + len(batch) // len(rows))
            y, cells = (
                truth[columns].ravel(),
                (np.tile(rows, len(columns)), columns.repeat(len(rows))),
            )
            plain = [is_crps(m) and m.weight is None and m.threshold is None for m in self.metrics]
            energies = batch.energies(y) if any(plain) else None
            for scores, metric, is_plain in zip(result.scores, self.metrics, plain, strict=True):
                score: Any = batch_score(metric)
                scores[cells] = energies.crps if energies and is_plain else score(batch, y)
            if any(map(is_crps, self.metrics)):
                result.cdf[cells] = energies.cdf if energies else batch.rough_cdf(y)
                result.mass[cells] = batch.mass_at(y)

    def _on_dates_or_periods(self, regular: Regular, wanted: Booleans, result: Scored) -> None:
        """Run stepwise. sktime's seasonal forecasters fail on first days of months."""
        try:
            self._stepwise(regular, wanted, result)
        except AttributeError:
            if not str(getattr(regular.y.index, "freqstr", "")).startswith(("MS", "QS", "YS")):
                raise
            on_periods = (None if part is None else part.to_period() for part in regular)
            self._stepwise(Regular(*on_periods), wanted, result)

    def _stepwise(self, regular: Regular, wanted: Booleans, result: Scored) -> None:
        """Go through sktime's interface, as evaluate() does."""
        (y, X), (first, stops), forecaster = regular, self.windows, self.forecaster.clone()

        def regressors(start: int, stop: int) -> pd.DataFrame | None:
            return None if X is None else X.iloc[start:stop]

        seen, steps = int(stops[0]), steps_to_ask(forecaster, self.horizons)
        forecaster.fit(y.iloc[first:seen], regressors(first, seen), fh=steps)
        for row in np.flatnonzero(wanted).tolist():
            stop = int(stops[row])
            if stop > seen:
                start = seen if self.updating is Updating.ROWS else first
                forecaster.update(y.iloc[start:stop], regressors(start, stop), update_params=False)
                seen = stop
            y_test, X_test = y.iloc[stop + steps - 1], regressors(stop, stop + steps[-1])
            self._score_origin(forecaster, y.iloc[first:stop], y_test, X_test, steps, row, result)

    def _score_origin(
        self,
        forecaster: Any,
        y_train: pd.Series,
        y_test: pd.Series,
        X: Any,
        steps: Integers,
        row: int,
        result: Scored,
    ) -> None:
        forecasts: dict[Any, Any] = {}
        scored = np.searchsorted(steps, self.horizons)
        for scores, metric in zip(result.scores, self.metrics, strict=True):
            method, argument = _PREDICT_METHODS[metric.get_tag("scitype:y_pred", "pred", False)]
            if is_crps(metric) and not forecaster.get_tag("capability:pred_int"):
                method = "predict"
            levels = getattr(metric, argument, None) if argument else None
            options = {} if argument is None or levels is None else {argument: levels}
            key = method, repr(levels)
            if key not in forecasts:
                forecasts[key] = getattr(forecaster, method)(fh=steps, X=X, **options)
            forecast = forecasts[key]
            if not is_crps(metric):
                # A metric's by-index values can be pseudo-values, so each step is scored alone.
                for i in np.flatnonzero(y_test.iloc[scored].notna()):
                    step = [scored[i]]
                    score = metric(y_test.iloc[step], forecast.iloc[step], y_train=y_train)
                    scores[row, i] = np.mean(np.asarray(score))
            elif method == "predict":
                by_step = metric.evaluate_by_index(y_test, as_frame(forecast, "y_pred"))
                scores[row] = by_step.to_numpy().ravel()[scored]
            else:
                found = by_cell(_with_pit(metric), forecast, true_values(y_test, forecast)[0])
                scores[row], result.cdf[row], result.mass[row] = found[scored, 0].T


def _with_pit(metric: Any) -> Any:
    score: Any = batch_score(metric)
    return lambda batch, y: np.column_stack([score(batch, y), batch.rough_cdf(y), batch.mass_at(y)])
