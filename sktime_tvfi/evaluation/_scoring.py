"""sktime metrics as functions of a batch of forecasts, for the backtest's batched path."""

from collections.abc import Callable
from functools import partial

import numpy as np
from sktime.performance_metrics.base import BaseMetric
from sktime.performance_metrics.forecasting import MeanAbsoluteError, MeanSquaredError
from sktime.performance_metrics.forecasting.probabilistic import LogLoss, PinballLoss
from sktime.utils.validation.forecasting import check_scoring

from sktime_tvfi._base.types import Floats
from sktime_tvfi._marginals import Marginals
from sktime_tvfi.metrics import CRPS, FZ0, QLIKE
from sktime_tvfi.metrics._scores import crps, fz0, pinball, qlike

BatchScore = Callable[[Marginals, Floats], Floats]
USUAL_QUANTILES = (0.05, 0.95)  # what sktime's predict_quantiles gives unless told


def is_crps(metric: BaseMetric) -> bool:
    """Say whether a metric is this package's CRPS itself."""
    return type(metric) is CRPS


def needs_only_the_mean(metric: BaseMetric) -> bool:
    """Say whether a metric scores point forecasts."""
    return bool(metric.get_tag("scitype:y_pred", "pred", False) == "pred")


def batch_score(metric: BaseMetric) -> BatchScore | None:
    """Return the function that scores one step as a metric does, if there is one."""
    kind = type(metric)
    options = metric.get_params(deep=False)
    if is_crps(metric):
        return partial(crps, weight=metric.weight, threshold=metric.threshold)
    if kind is PinballLoss:
        levels = USUAL_QUANTILES if options["alpha"] is None else options["alpha"]
        return partial(pinball, levels=np.sort(np.atleast_1d(levels).astype(float)))
    if kind is MeanSquaredError and not options["square_root"]:
        return lambda forecast, y: (y - forecast.mean()) ** 2
    if kind in (MeanAbsoluteError, MeanSquaredError):  # the root of one squared error
        return lambda forecast, y: np.abs(y - forecast.mean())
    if kind is QLIKE:
        return lambda forecast, y: qlike(y, forecast.mean())
    if kind is FZ0:
        return partial(fz0, level=metric.alpha)
    if kind is LogLoss:
        return lambda forecast, y: -forecast.log_pdf(y)
    return None


def named_metrics(scoring: BaseMetric | list[BaseMetric] | None) -> dict[str, BaseMetric]:
    """Check one metric or a list, and name each. Those that share a name are told apart."""
    if not isinstance(scoring, list | tuple):
        scoring = [scoring]
    metrics = []
    for metric in scoring:
        if metric is None:
            metrics.append(CRPS())
        else:
            metrics.append(check_scoring(metric))
    if not metrics:
        raise ValueError("scoring must hold at least one metric.")
    if any(is_crps(metric) and metric.horizon is not None for metric in metrics):
        raise ValueError(
            "backtest scores every horizon of cv. Use scoring=CRPS(), with no horizon."
        )
    names = [metric.name for metric in metrics]
    named = {}
    for name, metric in zip(names, metrics, strict=True):
        if names.count(name) > 1:
            name = " ".join(repr(metric).split())
        named[name] = metric
    return named
