"""The continuous ranked probability score, as an sktime metric."""

from typing import Any

import numpy as np
import pandas as pd
from skpro.distributions.base import BaseDistribution
from sktime.performance_metrics.forecasting.probabilistic import CRPS as SktimeCRPS

from sktime_tvfi import _arguments
from sktime_tvfi._types import Floats
from sktime_tvfi.metrics._alignment import as_frame, steps_ahead, true_values
from sktime_tvfi.metrics._scores import crps_and_pit


class CRPS(SktimeCRPS):
    r"""The continuous ranked probability score of a density forecast. Lower is better.

    .. math:: \mathrm{CRPS}(F, y) = \int (F(z) - 1\{y \le z\})^2 \, dz

    It is in closed form for a Normal, computed from the components for this package's mixtures,
    and from quantiles for any other distribution. For a point forecast it is the absolute error.
    True values are matched to the forecast by label, and missing ones are left out.

    Parameters
    ----------
    horizon : int or None, default=None
        None averages over all steps. A number scores that step alone, under the name
        ``CRPS_h3`` for step 3. Another package's forecast does not say where its cutoff is: pass
        ``y_train``, as ``evaluate`` does, or its first row counts as step 1.
    multioutput : "uniform_average", "raw_values" or array-like, default="uniform_average"
        Whether to average the columns' scores, return each, or average with these weights.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpro.distributions import Normal
    >>> from sktime_tvfi.metrics import CRPS
    >>> round(float(CRPS()(pd.Series([0.0]), Normal(mu=[[0.0]], sigma=1.0))), 4)
    0.2337
    """

    _tags = {"authors": "sktime-tvfi developers", "tests:skip_by_name": None}

    def __init__(self, horizon: int | None = None, multioutput: Any = "uniform_average") -> None:
        self.horizon = horizon
        super().__init__(multioutput=multioutput)
        if isinstance(multioutput, str):
            _arguments.choice("multioutput", multioutput, ("uniform_average", "raw_values"))
        self.name = "CRPS" if horizon is None else f"CRPS_h{_arguments.count('horizon', horizon)}"

    def _cells(self, y_true: Any, y_pred: Any, y_train: Any) -> tuple[Floats, pd.Index, pd.Index]:
        """Return the score of each true value that counts, with its row and column labels."""
        if not isinstance(y_pred, BaseDistribution):
            y_pred = as_frame(y_pred, "y_pred")
        elif y_pred.ndim == 0:
            raise ValueError("y_pred is a scalar distribution. Give it an index and columns.")
        values, truth, rows = true_values(y_true, y_pred, y_train)
        if isinstance(y_pred, pd.DataFrame):
            scores = np.abs(values - y_pred.to_numpy())[rows]
        else:
            scores = crps_and_pit(y_pred, values)[0][rows]
        if self.horizon is None:
            return scores, truth.index, truth.columns
        steps = steps_ahead(y_pred, y_train)[rows]
        if self.horizon not in steps:
            raise ValueError(
                f"horizon={self.horizon} is not among the steps forecast, "
                f"{np.unique(steps).tolist()}. Add it to fh."
            )
        return scores[steps == self.horizon], truth.index[steps == self.horizon], truth.columns

    def _combined(self, scores: Floats, multioutput: Any) -> Any:
        """Combine the columns' scores along the last axis, leaving out missing ones."""
        if not isinstance(multioutput, str):
            return _mean(scores, np.asarray(multioutput, dtype=float))
        return scores if multioutput == "raw_values" else _mean(scores, np.ones(scores.shape[-1]))

    def evaluate(self, y_true: Any, y_pred: Any, multioutput: Any = None, **kwargs: Any) -> Any:
        """Return the mean score: a float, or with "raw_values" a Series by column.

        Parameters
        ----------
        y_true : time series
            The true values. Each label must be one that was forecast.
        y_pred : skpro distribution or time series
            The forecast.
        multioutput : optional
            Overrides the metric's own.
        **kwargs
            ``y_train``, the data up to the cutoff, and ``sample_weight``, a weight for each row.
        """
        scores, _, columns = self._cells(y_true, y_pred, kwargs.get("y_train"))
        weights = kwargs.get("sample_weight")
        weights = np.ones(len(scores)) if weights is None else np.asarray(weights, dtype=float)
        combined = self._combined(_mean(scores.T, weights), _first(multioutput, self.multioutput))
        return pd.Series(combined, columns) if np.ndim(combined) else combined

    def evaluate_by_index(
        self, y_true: Any, y_pred: Any, multioutput: Any = None, **kwargs: Any
    ) -> Any:
        """Return the score at each label: a Series, or with "raw_values" a DataFrame.

        The arguments are those of ``evaluate``.
        """
        scores, index, columns = self._cells(y_true, y_pred, kwargs.get("y_train"))
        combined = self._combined(scores, _first(multioutput, self.multioutput))
        if combined.ndim == 2:
            return pd.DataFrame(combined, index, columns)
        return pd.Series(combined, index, name=self.name)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{}, {"horizon": 1}]


def _first(given: Any, default: Any) -> Any:
    return default if given is None else given


def _mean(scores: Floats, weights: Floats) -> Any:
    """Average along the last axis, over the scores that are not missing."""
    if weights.shape != scores.shape[-1:]:
        raise ValueError(f"There are {weights.size} weights for {scores.shape[-1]} scores.")
    with np.errstate(invalid="ignore"):
        return np.nansum(scores * weights, axis=-1) / np.sum(~np.isnan(scores) * weights, axis=-1)
