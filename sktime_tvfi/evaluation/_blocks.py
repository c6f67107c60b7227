"""One unit of a backtest's work: a forecaster, estimated once and scored at a run of origins."""

from functools import partial
from typing import NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster
from sktime.performance_metrics.base import BaseMetric

from sktime_tvfi._base.types import Booleans, Floats
from sktime_tvfi._index.history import History
from sktime_tvfi.evaluation._batched import BatchedRun
from sktime_tvfi.evaluation._rivals import Regular, with_index_fallback
from sktime_tvfi.evaluation._scored import Request, Scored
from sktime_tvfi.evaluation._scoring import batch_score, is_crps
from sktime_tvfi.evaluation._stepwise import NotANumberError, score_stepwise
from sktime_tvfi.evaluation._updating import Updating
from sktime_tvfi.evaluation._windows import Windows
from sktime_tvfi.forecasting import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.metrics import QLIKE


def is_ours(forecaster: BaseForecaster) -> bool:
    """Say whether a forecaster is one of this package's. A subclass may predict in its own way."""
    return type(forecaster) in (AutoTVFIForecaster, FIForecaster, TVFIForecaster)


def unwarned(forecaster: BaseForecaster) -> BaseForecaster:
    """Return a forecaster with the same forecasts, that does not look for a season to warn of."""
    if type(forecaster) in (FIForecaster, TVFIForecaster) and forecaster.sp is None:
        return forecaster.clone().set_params(sp=1)
    return forecaster


def is_batched(forecaster: BaseForecaster, metrics: list[BaseMetric]) -> bool:
    """Say whether a run can do without sktime in the loop."""
    return is_ours(forecaster) and all(map(batch_score, metrics))


class Block(NamedTuple):
    """A forecaster, estimated on the first of some training windows and scored on them all."""

    forecaster: BaseForecaster
    updating: Updating
    history: History
    regular: Regular | None  # only where the run is not batched
    windows: Windows
    request: Request

    def run(self) -> Scored:
        result = Scored.blank(self.request, len(self.windows.stops))
        result.outcomes[:] = self._outcomes()
        wanted = np.count_nonzero(~np.isnan(result.outcomes), axis=1) > 0
        if wanted.any() or not len(self.history.observed):  # with no value at all, the fit fails
            if self.regular is None:
                BatchedRun(self.forecaster, self.history, self.windows, self.request).score(
                    wanted, result
                )
            else:
                self._stepwise(self.regular, wanted, result)
        self._check_scores(result, result.outcomes)
        return result

    def _outcomes(self) -> Floats:
        """Return what came, as (origins, horizons). A sum is NaN if any of its values is."""
        stops = self.windows.stops
        horizons = self.request.horizons
        values = self.history.values
        if not self.request.cumulative:
            return values[stops[:, None] + horizons - 1]
        return np.array(
            [np.cumsum(values[stop : stop + horizons[-1]])[horizons - 1] for stop in stops]
        )

    def _stepwise(self, series: Regular, wanted: Booleans, result: Scored) -> None:
        score = partial(
            score_stepwise,
            forecaster=self.forecaster,
            updating=self.updating,
            windows=self.windows,
            request=self.request,
            wanted=wanted,
            result=result,
        )
        try:
            with_index_fallback(score, series)
        except NotANumberError as error:
            raise self._not_a_number(*error.args) from None

    def _check_scores(self, result: Scored, truth: Floats) -> None:
        """Refuse a score that only a forecast that is not a number can have. Means skip NaN."""
        for scores, metric in zip(result.scores, self.request.metrics, strict=True):
            if batch_score(metric) is None:  # an unknown metric may be undefined anywhere
                continue
            # LogLoss and QLIKE are rightly infinite for a value that was forecast as impossible.
            spoilt = np.isnan(scores)
            if is_crps(metric):
                spoilt |= np.isinf(scores)
            spoilt &= ~np.isnan(truth)
            if type(metric) is QLIKE:
                spoilt &= truth != 0
            if spoilt.any():
                row, column = np.argwhere(spoilt)[0]
                raise self._not_a_number(row, column)

    def _not_a_number(self, row: int, column: int) -> ValueError:
        origin = self.history.timeline.labels_at(self.windows.stops[[row]] - 1)[0]
        return ValueError(
            f"The forecast from the origin {origin} at horizon {self.request.horizons[column]} is "
            "NaN or infinite, though the true value is known. If the forecaster cannot take "
            "missing values, put sktime's Imputer before it."
        )
