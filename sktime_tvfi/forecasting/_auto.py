"""The forecaster that chooses its own model."""

from typing import Any, cast

import pandas as pd

from sktime_tvfi._auto.ensemble import Ensemble
from sktime_tvfi._auto.selection import select
from sktime_tvfi._types import Floats, Seed
from sktime_tvfi.forecasting._base import LongMemoryForecaster
from sktime_tvfi.forecasting._fitted import Fitted
from sktime_tvfi.forecasting._method import Method
from sktime_tvfi.forecasting._summary import Summary, diagnose


class AutoTVFIForecaster(LongMemoryForecaster):
    """A long-memory forecaster that chooses its model from the training data.

    It fits up to twenty candidates, which differ in the bounds of d, the mean (sample, GLS or a
    linear trend), a moving or constant d, ARMA order, variance and shocks. Where the data call for
    them, it adds a seasonal ARMA factor, and tries a square root and a logarithm. The candidates
    are ranked by their CRPS 1, 3 and 12 steps ahead, with a charge for each parameter, and those
    within 2% of the best, eight at most, are averaged. Regressors ``X`` enter the mean.

    Parameters
    ----------
    refit_every : int or None, default=None
        ``update`` chooses and estimates anew once this many steps have arrived, or each time if
        None.
    n_paths : int, default=1024
        The number of simulated paths.
    random_state : int, numpy generator or None, default=0
        Seeds the paths. The choice of model is deterministic.

    See Also
    --------
    TVFIForecaster, FIForecaster : One model, set out by you.

    Notes
    -----
    ``get_fitted_params`` gives ``ranking``, a table of the candidates with their weights, and of
    the best one each choice (``order``, ``variance`` and so on) and ``d_path``. ``summary`` shows
    the same table.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_tvfi import AutoTVFIForecaster
    >>> walk = 500 + np.random.default_rng(0).standard_normal(1000).cumsum()
    >>> round(AutoTVFIForecaster().fit(walk).get_fitted_params()["d"])
    1
    """

    def __init__(
        self, refit_every: int | None = None, n_paths: int = 1024, random_state: Seed = 0
    ) -> None:
        self.refit_every = refit_every
        self.n_paths = n_paths
        self.random_state = random_state
        super().__init__()

    def _method(self) -> Method:
        return Automatic()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{"n_paths": 32, "refit_every": 20}, {"n_paths": 16, "random_state": 1}]


class Automatic(Method):
    """Many models, weighted by how well they forecast."""

    def estimate_arrays(self, y: Floats, exog: Floats) -> Ensemble:
        return select(y, exog)

    def review(self, model: Ensemble, y: Floats, exog: Floats) -> None:
        """Give no warning: what one model would be warned of, another candidate covers."""

    def fitted_params(self, fitted: Fitted) -> dict[str, Any]:
        ensemble, history = cast(Ensemble, fitted.model), fitted.history
        best = ensemble.members[0]
        y = best.transform.forward(history.values[history.start :])
        d_path = fitted.on_labels(best.model.trace(y, history.exog[history.start :]).d, "d")
        choices = {k: v for k, v in ensemble.ranking[0].items() if k not in ("weight", "score")}
        return choices | {"d_path": d_path, "ranking": _ranking(ensemble)}

    def summary(self, fitted: Fitted, title: str) -> Summary:
        ensemble = cast(Ensemble, fitted.model)
        best, (y, exog) = ensemble.members[0], fitted.history.arrays(fitted.estimated_at)
        residuals, spec = best.model.residuals(best.transform.forward(y), exog), best.model.spec
        statistics: dict[str, float | str] = {
            "observations": len(residuals),
            "score": "CRPS on the training data with a charge for parameters, over the best one",
        }
        absorbing = sum(spec.order) + 2 * bool(spec.period) + (spec.d0 is None)
        diagnostics = diagnose(residuals, absorbing, spec.garch)
        return Summary(title, statistics, _ranking(ensemble), diagnostics)


def _ranking(ensemble: Ensemble) -> pd.DataFrame:
    rows = ensemble.ranking
    return pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="rank"))
