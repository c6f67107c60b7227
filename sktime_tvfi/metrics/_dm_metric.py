"""The Diebold-Mariano test, as an sktime metric."""

from typing import Any

import numpy as np
import pandas as pd
from skpro.distributions.base import BaseDistribution
from sktime.performance_metrics.forecasting._base import BaseForecastingErrorMetric

from sktime_tvfi._base import arguments
from sktime_tvfi._base.types import Floats
from sktime_tvfi._validation.containers import Container
from sktime_tvfi.metrics._alignment import Prediction, as_frame
from sktime_tvfi.metrics._cells import Multioutput
from sktime_tvfi.metrics._crps import CRPS
from sktime_tvfi.metrics._dm_test import (
    DieboldMarianoResult,
    check_options,
    check_same_labels,
    contributions,
    diebold_mariano,
)


class DieboldMariano(BaseForecastingErrorMetric):
    """The Diebold-Mariano statistic of a forecast against ``y_pred_benchmark``.

    Calling the metric gives the statistic, which is negative when ``y_pred`` is the better;
    ``test`` gives the p-value too. The loss is the CRPS if either forecast is a distribution.
    sktime's ``evaluate`` takes no metric that needs a benchmark: run it for each forecaster, and
    give the two columns of losses to ``diebold_mariano``. Missing true values are left out, and a
    forecast that is not a number is refused.

    Parameters
    ----------
    loss : "squared" or "absolute", default="squared"
        The loss for two point forecasts.
    alternative, lags, horizon, small_sample
        As in ``diebold_mariano``.
    multioutput, multilevel, by_index
        As in sktime's metrics: how columns and the series of a panel are combined, and whether a
        call returns each label's share of the statistic.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_tvfi.metrics import DieboldMariano
    >>> y, benchmark = np.array([1.0, 2.0, 3.0, 4.0]), np.array([2.0, 2.0, 1.0, 5.0])
    >>> result = DieboldMariano(loss="absolute").test(y, y, y_pred_benchmark=benchmark)
    >>> round(result.statistic, 2), round(result.pvalue, 4)
    (-2.83, 0.0023)
    """

    _tags = {"authors": "sktime-tvfi developers", "requires-y-pred-benchmark": True}

    def __init__(
        self,
        loss: str = "squared",
        alternative: str = "less",
        lags: int | None = None,
        horizon: int = 1,
        small_sample: bool = False,
        multioutput: Multioutput = "uniform_average",
        multilevel: str = "uniform_average",
        by_index: bool = False,
    ) -> None:
        self.loss = loss
        self.alternative = alternative
        self.lags = lags
        self.horizon = horizon
        self.small_sample = small_sample
        super().__init__(multioutput=multioutput, multilevel=multilevel, by_index=by_index)
        arguments.choice("loss", loss, ("squared", "absolute"))
        check_options(alternative, lags, horizon)

    def _losses(
        self, y_true: Container, y_pred: Prediction, benchmark: Prediction
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the losses of the forecast and of the benchmark, on the labels of y_true."""
        if benchmark is None:
            raise ValueError("DieboldMariano needs y_pred_benchmark, the forecast to compare with.")
        truth = as_frame(y_true, "y_true")
        loss = _crps_by_cell(y_true, truth, y_pred, "y_pred")
        benchmark_loss = _crps_by_cell(y_true, truth, benchmark, "y_pred_benchmark")[loss.columns]
        has_distribution = isinstance(y_pred, BaseDistribution) or isinstance(
            benchmark, BaseDistribution
        )
        if self.loss == "squared" and not has_distribution:
            return loss**2, benchmark_loss**2
        return loss, benchmark_loss

    def _check_ys(self, y_true: Container, y_pred: Prediction, *options: Any, **kwargs: Any) -> Any:
        # sktime's machinery for columns and panels takes only point values, so it gets the losses.
        loss, benchmark_loss = self._losses(y_true, y_pred, kwargs.pop("y_pred_benchmark", None))
        return super()._check_ys(loss, benchmark_loss, *options, **kwargs)

    def _shares(
        self, loss: pd.DataFrame, benchmark_loss: pd.DataFrame, **kwargs: Any
    ) -> pd.DataFrame:
        """Return each label's share of the statistic, column by column."""
        differences = loss - benchmark_loss
        weights = kwargs.get("sample_weight")
        if weights is not None:
            differences = differences.mul(np.asarray(weights, dtype=float), axis=0)

        def shares(column: pd.Series) -> Floats:
            values = column.to_numpy()
            return contributions(values, self.lags, self.horizon, small_sample=self.small_sample)

        return differences.apply(shares)

    def _combined(self, by_column: pd.Series | pd.DataFrame) -> float | pd.Series | pd.DataFrame:
        if not isinstance(self.multioutput, str):
            return by_column.dot(self.multioutput)
        if self.multioutput == "raw_values":
            return by_column
        return by_column.T.mean()

    def _evaluate(
        self, y_true: pd.DataFrame, y_pred: pd.DataFrame, **kwargs: Any
    ) -> float | pd.Series:
        return self._combined(self._shares(y_true, y_pred, **kwargs).mean())

    def _evaluate_by_index(
        self, y_true: pd.DataFrame, y_pred: pd.DataFrame, **kwargs: Any
    ) -> pd.Series | pd.DataFrame:
        return self._combined(self._shares(y_true, y_pred, **kwargs))

    def test(
        self, y_true: Container, y_pred: Prediction, y_pred_benchmark: Prediction
    ) -> DieboldMarianoResult:
        """Return the statistic and its p-value, for one series.

        Parameters
        ----------
        y_true : time series
            The true values.
        y_pred, y_pred_benchmark : time series or skpro distribution
            The two forecasts, on the labels of ``y_true``.

        Returns
        -------
        named tuple
            ``statistic`` and ``pvalue``.
        """
        loss, benchmark_loss = self._losses(y_true, y_pred, y_pred_benchmark)
        if loss.index.nlevels > 1 or np.shape(loss)[1] > 1:
            raise ValueError("test compares forecasts of one series. Select a series or a column.")
        return diebold_mariano(
            loss, benchmark_loss, self.alternative, self.lags, self.horizon, self.small_sample
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{}, {"loss": "absolute", "horizon": 2, "small_sample": True}]


def _crps_by_cell(
    y_true: Container, truth: pd.DataFrame, forecast: Prediction, name: str
) -> pd.DataFrame:
    """Return the CRPS, which for points is the absolute error. `truth` is y_true as a frame."""
    check_same_labels(y_true, forecast, "y_true", name)
    if not isinstance(getattr(forecast, "index", None), pd.Index):
        forecast = as_frame(forecast, name).set_axis(truth.index).set_axis(truth.columns, axis=1)
    loss = CRPS(multioutput="raw_values").evaluate_by_index(y_true, forecast)
    _check_scored(loss, truth, name)
    return loss.set_axis(truth.index)


def _check_scored(loss: pd.DataFrame, truth: pd.DataFrame, name: str) -> None:
    """Refuse a forecast that has no loss for a known true value."""
    if truth.shape[1] > 1 and truth.columns.isin(loss.columns).all():
        loss = loss[truth.columns]
    unscored = np.any(loss.isna().to_numpy() & truth.notna().to_numpy(), axis=1)
    if unscored.any():
        raise ValueError(
            f"{name} is not a number at {truth.index[unscored.argmax()]}. To test without that "
            "row, make y_true NaN there."
        )
