"""Any forecaster in a backtest, through sktime's interface, as evaluate() does it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import hermite_e
from scipy import special
from skpro.distributions.base import BaseDistribution
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.performance_metrics.base import BaseMetric

from sktime_tvfi._base.types import Booleans, Floats, Integers
from sktime_tvfi._marginals import Marginals
from sktime_tvfi.distributions import ForecastDistribution
from sktime_tvfi.evaluation._batched import law_of_sums, seed_at
from sktime_tvfi.evaluation._rivals import Regular, steps_to_ask
from sktime_tvfi.evaluation._scored import Request, Scored
from sktime_tvfi.evaluation._scoring import USUAL_QUANTILES, is_crps, needs_only_the_mean
from sktime_tvfi.evaluation._updating import Updating
from sktime_tvfi.evaluation._windows import Windows
from sktime_tvfi.forecasting._pipelines import innermost, sample_paths
from sktime_tvfi.metrics import QLIKE
from sktime_tvfi.metrics._alignment import as_frame, true_values
from sktime_tvfi.metrics._reading import by_cell

_PREDICT_METHODS = {
    "pred": ("predict", None),
    "pred_proba": ("predict_proba", None),
    "pred_quantiles": ("predict_quantiles", "alpha"),
    "pred_interval": ("predict_interval", "coverage"),
}
# Gauss-Hermite nodes, for a mean from quantiles. Seven give a log-normal's within 0.1% up to an sd
# of 2. More would reach far enough to find that the exponential of a t has no mean at all.
_NODES, _WEIGHTS = hermite_e.hermegauss(7)


class NotANumberError(ArithmeticError):
    """A forecast is NaN or infinite. The arguments are the row and the column of its score."""


class _Steps:
    """A forecaster's forecasts of some steps from one origin, each made once."""

    def __init__(self, forecaster: BaseForecaster, steps: Integers, X: pd.DataFrame | None) -> None:
        self.forecaster = forecaster
        self.steps = steps
        self.X = X
        self._made: dict[tuple[str, str], Any] = {}

    def get(self, method: str, **options: Any) -> Any:
        """Return the result of one of sktime's methods, or of "mean"."""
        key = method, repr(options)
        if key not in self._made:
            self._made[key] = self._make(method, options)
        return self._made[key]

    def _make(self, method: str, options: dict[str, Any]) -> Any:
        if method == "mean":
            return self._mean()
        return getattr(self.forecaster, method)(fh=self.steps, X=self.X, **options)

    def _mean(self) -> pd.Series:
        """Return the mean. A pipeline's `predict` transforms a mean back, which gives a median."""
        forecaster = self.forecaster
        points = forecaster.predict(fh=self.steps, X=self.X)
        parts = [forecaster, *forecaster.get_params().values()]
        transforms_y = any(isinstance(part, TransformedTargetForecaster) for part in parts)
        if not transforms_y or not forecaster.get_tag("capability:pred_int"):
            return points
        levels = special.ndtr(_NODES).tolist()
        quantiles = forecaster.predict_quantiles(fh=self.steps, X=self.X, alpha=levels)
        return pd.Series(quantiles.to_numpy() @ _WEIGHTS / _WEIGHTS.sum(), points.index)


class _Sums(_Steps):
    """The same for the sum of the steps up to each."""

    def __init__(
        self, forecaster: BaseForecaster, X: pd.DataFrame | None, y: pd.Series, stop: int
    ) -> None:
        super().__init__(forecaster, np.arange(1, len(y) + 1), X)
        self.y = y  # the outcomes, whose labels the forecasts take
        self.stop = stop

    def _make(self, method: str, options: dict[str, Any]) -> Any:
        if method in ("predict", "mean"):
            return self._mean().cumsum(skipna=False)
        if method == "predict_proba":
            return self._law()
        law = self.get("predict_proba")
        if method == "predict_quantiles":
            return law.quantile(options.get("alpha", list(USUAL_QUANTILES)))
        coverages = np.atleast_1d(options.get("coverage", 0.9)).tolist()
        ends = law.quantile([0.5 + side * share / 2 for share in coverages for side in (-1, 1)])
        columns = pd.MultiIndex.from_product([law.columns, coverages, ["lower", "upper"]])
        return ends.set_axis(columns, axis=1)

    def _law(self) -> BaseDistribution:
        inner = innermost(self.forecaster)
        if inner is None:
            paths = self.forecaster.sample_paths(self.steps, X=self.X)
        else:
            seed = seed_at(inner._fitted.seed, self.stop)
            paths = sample_paths(self.forecaster, self.steps, self.X, inner.n_paths, seed)
        batch = law_of_sums(np.asarray(paths, dtype=float), self.steps)
        cells = np.arange(len(batch))[:, None]
        return ForecastDistribution((batch,), cells, self.y.index, self.y.to_frame().columns)


def score_stepwise(
    series: Regular,
    *,
    forecaster: BaseForecaster,
    updating: Updating,
    windows: Windows,
    request: Request,
    wanted: Booleans,
    result: Scored,
) -> None:
    """Fit a clone on the first window, and fill in the result at the wanted origins."""
    first, stops = windows
    forecaster = forecaster.clone()
    steps = steps_to_ask(forecaster, request.horizons)
    sums = request.cumulative and request.horizons[-1] > 1
    if sums:
        _check_can_sum(forecaster, request)
        steps = np.arange(1, request.horizons[-1] + 1)
    seen = int(stops[0])
    forecaster.fit(*series.rows(first, seen), fh=steps)
    for row in np.flatnonzero(wanted).tolist():
        stop = int(stops[row])
        if stop > seen:
            start = seen if updating is Updating.ROWS else first
            forecaster.update(*series.rows(start, stop), update_params=False)
            seen = stop
        y_test = series.y.iloc[stop + steps - 1]
        X = series.rows(stop, stop + steps[-1]).X
        forecasts = _Steps(forecaster, steps, X)
        if sums:
            y_test = y_test.cumsum(skipna=False)
            forecasts = _Sums(forecaster, X, y_test, stop)
        _score_origin(forecasts, series.y.iloc[first:stop], y_test, request, row, result)


def _check_can_sum(forecaster: BaseForecaster, request: Request) -> None:
    needs = [metric.name for metric in request.metrics if not needs_only_the_mean(metric)]
    if request.tail_levels:
        needs.append("tail_levels")
    if needs and innermost(forecaster) is None and not hasattr(forecaster, "sample_paths"):
        raise TypeError(
            f"With cumulative=True, {needs[0]} needs the distribution of a sum of steps, and "
            f"{type(forecaster).__name__} gives only that of each step. Score it by a metric of "
            "the mean, such as MeanSquaredError() or QLIKE(), or give it a method "
            "sample_paths(fh, X)."
        )


def _score_origin(
    forecasts: _Steps,
    y_train: pd.Series,
    y_test: pd.Series,
    request: Request,
    row: int,
    result: Scored,
) -> None:
    """Fill one row of the result.

    `y_train` is the training window, which scaled metrics read. `y_test` has the outcome of each
    step that is forecast. The request's horizons among them are scored.
    """
    scored = np.searchsorted(forecasts.steps, request.horizons)
    known = y_test.iloc[scored].notna().to_numpy()
    has_law = forecasts.forecaster.get_tag("capability:pred_int") or isinstance(forecasts, _Sums)

    def check(values: pd.Series | pd.DataFrame) -> None:
        by_step = np.asarray(values, dtype=float).reshape(len(y_test), -1)
        spoilt = known & ~np.isfinite(by_step[scored]).all(axis=1)
        if spoilt.any():
            raise NotANumberError(row, int(spoilt.argmax()))

    if has_law and request.keeps_pit:
        _fill_from_law(forecasts.get("predict_proba"), y_test, scored, request, row, result)
    for scores, metric in zip(result.scores, request.metrics, strict=True):
        method, options = _how_to_predict(metric, has_law=has_law)
        forecast = forecasts.get(method, **options)
        if method != "predict_proba":
            check(forecast)
        if not is_crps(metric):
            # A metric's by-index values can be pseudo-values, so each step is scored alone.
            for i in np.flatnonzero(known):
                step = [scored[i]]
                score = metric(y_test.iloc[step], forecast.iloc[step], y_train=y_train)
                scores[row, i] = np.mean(np.asarray(score))
        elif method == "predict":
            finite = forecast.where(np.isfinite(forecast))  # the others are not scored
            by_step = metric.evaluate_by_index(y_test, as_frame(finite, "y_pred"))
            scores[row] = by_step.to_numpy().ravel()[scored]
        # A distribution's median can be slow to find, so it is sought only on suspicion.
        if method == "predict_proba" and not np.isfinite(scores[row, known]).all():
            check(forecast.quantile([0.5]))


def _fill_from_law(
    law: BaseDistribution,
    y_test: pd.Series,
    scored: Integers,
    request: Request,
    row: int,
    result: Scored,
) -> None:
    """Fill in the CRPS, the PIT and the tails of one origin, for the steps at `scored`."""
    places = [i for i, metric in enumerate(request.metrics) if is_crps(metric)]
    own_request = request._replace(
        horizons=np.array([1]), metrics=[request.metrics[i] for i in places]
    )

    def read(batch: Marginals, y: Floats) -> Floats:
        """Return a row for each distribution, with the fields of its `Scored` side by side."""
        found = Scored.blank(own_request, len(y))
        found.outcomes[:, 0] = y
        found.fill(own_request, batch, (np.arange(len(y)), np.zeros(len(y), dtype=int)))
        return np.vstack([array[..., 0] for array in found]).T

    table = by_cell(read, law, true_values(y_test, law)[0])[scored, 0].T
    levels = len(request.tail_levels)
    scores, quantiles, shortfalls, rest = np.split(table, len(places) + levels * np.arange(3))
    result.scores[places, row] = scores
    result.quantiles[:, row] = quantiles
    result.shortfalls[:, row] = shortfalls
    _, result.cdf[row], result.mass[row] = rest


def _how_to_predict(metric: BaseMetric, *, has_law: bool) -> tuple[str, dict[str, object]]:
    """Return the name of the method whose forecasts a metric scores, and its options."""
    if isinstance(metric, QLIKE):
        return "mean", {}
    if is_crps(metric) and not has_law:
        return "predict", {}
    method, argument = _PREDICT_METHODS[metric.get_tag("scitype:y_pred", "pred", False)]
    if argument is None or getattr(metric, argument, None) is None:
        return method, {}
    return method, {argument: getattr(metric, argument)}
