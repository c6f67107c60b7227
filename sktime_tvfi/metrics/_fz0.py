"""A joint loss for value at risk and expected shortfall."""

from functools import partial
from typing import Any

import numpy as np
from skpro.distributions.base import BaseDistribution
from sktime.performance_metrics.base import BaseMetric

from sktime_tvfi._base import arguments
from sktime_tvfi._validation.containers import Container
from sktime_tvfi.metrics._alignment import Prediction, true_values
from sktime_tvfi.metrics._cells import Cells, CellScore, Multioutput
from sktime_tvfi.metrics._reading import by_cell
from sktime_tvfi.metrics._scores import fz0


class FZ0(CellScore, BaseMetric):
    r"""The loss of a value at risk and an expected shortfall together. Lower is better.

    .. math:: L(v, e, y) = \frac{v}{e} + \log(-e) - 1 - \frac{(v - y) \, 1\{y \le v\}}{\alpha e}

    Here v is the forecast's quantile at the level :math:`\alpha`, and e is its mean below v
    :cite:p:`patton2019`. The true pair has the least expected loss. The loss can be negative, and a
    change of units adds the same constant to every forecaster's. It is meant for returns, and
    raises ``ValueError`` unless e is below 0. Missing true values are left out.

    Parameters
    ----------
    alpha : float, default=0.025
        The level. One over 0.5 scores the upper tail, as the lower one of -y.
    multioutput : "uniform_average", "raw_values" or array-like, default="uniform_average"
        Whether to average the columns' scores, return each, or average with these weights.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpro.distributions import Normal
    >>> from sktime_tvfi.metrics import FZ0
    >>> round(float(FZ0()(pd.Series([0.0]), Normal(mu=[[0.0]], sigma=1.0))), 4)
    0.6876
    """

    _tags = {
        "authors": "sktime-tvfi developers",
        "object_type": "metric",
        "scitype:y_pred": "pred_proba",
        "lower_is_better": True,
    }

    def __init__(self, alpha: float = 0.025, multioutput: Multioutput = "uniform_average") -> None:
        self.alpha = alpha
        self.multioutput = multioutput
        super().__init__()
        self._check_multioutput()
        arguments.probability("alpha", alpha)
        self.name = "FZ0"

    def _cells(self, y_true: Container, y_pred: Prediction, y_train: Container | None) -> Cells:
        if not isinstance(y_pred, BaseDistribution) or y_pred.ndim == 0:
            raise TypeError("FZ0 scores the distribution that predict_proba returns.")
        values, truth, rows = true_values(y_true, y_pred, y_train)
        scores = by_cell(partial(fz0, level=self.alpha), y_pred, values)[rows]
        return Cells(scores, ~np.isnan(values[rows]), truth.index, truth.columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{}, {"alpha": 0.99, "multioutput": "raw_values"}]
