"""How the forecasters predict."""

from copy import deepcopy
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.base._base import _format_moving_cutoff_predictions
from sktime.utils.validation.forecasting import check_fh

from sktime_tvfi import _arguments
from sktime_tvfi._labels.checks import checked
from sktime_tvfi._limits import MAX_HORIZON, MAX_LENGTH, MAX_PATHS, check_limit
from sktime_tvfi._types import Seed
from sktime_tvfi.forecasting import _panel
from sktime_tvfi.forecasting._fitted import Forecast
from sktime_tvfi.forecasting._fitting import FittingForecaster


class LongMemoryForecaster(FittingForecaster):
    """The base of the forecasters: every kind of prediction, from one distribution."""

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        if fh is None:
            return super()._check_fh(fh, pred_int)
        if isinstance(fh, Integral):
            check_limit("The horizon fh", int(fh), MAX_HORIZON)
        elif isinstance(fh, range):
            check_limit("The length of fh", len(fh), MAX_LENGTH + MAX_HORIZON)
        # sktime would tie the horizon to one frequency; here the history's calendar reads it.
        self._fh = check_fh(fh)
        return self._fh

    def _check_X(self, X: Any = None) -> Any:
        if isinstance(X, np.ndarray) and X.ndim < 3:
            # An array's rows are the steps of fh, or else all steps from the cutoff on.
            fitted = self._members()[0]._fitted
            steps = np.arange(1, len(X) + 1)
            fh = self._fh if self._fh is not None and len(self._fh) == len(X) else check_fh(steps)
            X = self._labelled_regressors(X, fitted.locate(fh)[1])
        return super()._check_X(X)

    def _forecast(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> Forecast:
        return self._fitted.forecast(fh, X, self.n_paths)

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        self.check_is_fitted("predict")
        return super().predict(self._check_fh(fh), X)  # an array X is labelled from the horizon

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        forecast = self._forecast(fh, X)
        return pd.Series(forecast.each("mean"), index=forecast.labels, name=self._name)

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise NotImplementedError("For covariances across steps, use sample_paths(fh).T.cov().")
        forecast = self._forecast(fh, X)
        return pd.DataFrame(forecast.each("var"), forecast.labels, self._get_varnames())

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        forecast = self._forecast(fh, X)
        quantiles = np.column_stack([forecast.each("ppf", level) for level in alpha])
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(quantiles, forecast.labels, columns)

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        # The base class cannot do this for several series.
        self.check_is_fitted("predict_proba")
        return self._predict_proba(self._check_fh(fh), self._check_X(X), marginal)

    def _predict_proba(
        self, fh: ForecastingHorizon, X: _panel.Vectorised, marginal: bool = True
    ) -> Any:
        # Imported here, as skpro is slow to load and point forecasts do without it.
        from sktime_tvfi.distributions import _labelled

        if not marginal:
            raise NotImplementedError("For the joint distribution across steps, use sample_paths.")
        if self._vectorised:
            rows = zip(self.forecasters_.to_numpy(), _panel.by_row(X, self._y_schema), strict=True)
            table = [[member._forecast(fh, exog) for member in row] for row, exog in rows]
            index = _panel.stacked_labels(self._y_schema, [row[0].labels for row in table])
        else:
            table = [[self._forecast(fh, X[0])]]
            index = table[0][0].labels
        batches = [batch for row in table for forecast in row for batch in forecast.batches]
        columns = pd.Index(self._get_varnames())
        cells = np.arange(len(index) * len(columns)).reshape(len(table), len(columns), -1)
        normal = all(member._fitted.model.is_gaussian for member in self._members())
        steps = np.concatenate([row[0].steps for row in table])
        return _labelled(batches, np.hstack(list(cells)).T, index, columns, steps, normal)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return y less its forecast; in sample, that is the one-step error.

        Parameters
        ----------
        y : time series, optional
            The true values. By default, all that the forecaster has seen.
        X : time series, optional
            Regressors, for labels past the cutoff.

        Returns
        -------
        time series
            The residuals on y's labels, NaN where y is missing.
        """
        self.check_is_fitted("predict_residuals")
        if self._vectorised:
            return _panel.residuals(self, y, X)
        history = self._fitted.history
        if y is None:
            y = pd.Series(history.values[history.positions], history.index, name=self._name)
        y = checked(y, "y")
        labels = history.labels_at(np.arange(len(y))) if isinstance(y, np.ndarray) else y.index
        seen = ~np.isnan(np.ravel(y))
        means = np.full(len(y), np.nan)
        if seen.any():
            fh = ForecastingHorizon(labels[seen], is_relative=False)
            X = self._labelled_regressors(X, labels) if isinstance(X, np.ndarray) else X
            means[seen] = self._forecast(fh, self._check_X(X)[0]).each("mean")
        return y - means.reshape(y.shape)

    def sample_paths(
        self, fh: Any, X: Any = None, n_paths: int = 1000, random_state: Seed = None
    ) -> pd.DataFrame:
        """Draw joint paths of the future, for sums, maxima and drawdowns over a horizon.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return, all after the last observation.
        X : pd.DataFrame, optional
            Regressors at those steps, if the forecaster was fitted with any.
        n_paths : int, default=1000
            The number of independent paths.
        random_state : int, numpy generator or None, default=None
            Seeds the paths. By default, the forecaster's own ``random_state`` does.

        Returns
        -------
        pd.DataFrame
            A row for each step and a column for each path.

        Examples
        --------
        >>> from sktime_tvfi import TVFIForecaster
        >>> from sktime_tvfi.datasets import load_eurusd
        >>> paths = TVFIForecaster().fit(load_eurusd()).sample_paths(range(1, 21))
        >>> paths.sum().shape  # the total over 20 days, on each path
        (1000,)
        """
        fitted = self._single_fit("sample_paths")
        n_paths = _arguments.count("n_paths", n_paths, limit=MAX_PATHS)
        seed = fitted.seed if random_state is None else _arguments.seed_from(random_state)
        return fitted.sample(self._check_fh(fh), self._check_X(X)[0], n_paths, seed)

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        return self.fit(y, X, fh).predict(fh, X if X_pred is None else X_pred)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        with self._all_or_nothing():
            return self.update(y, X, update_params).predict(fh, X)

    def _predict_moving_cutoff(
        self,
        y: Any,
        cv: Any,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        # sktime rewinds by shifting the cutoff, which needs a frequency and forgets no data.
        forecaster = deepcopy(self) if reset_forecaster else self
        for member in forecaster._members():
            history = member._fitted.history
            first = history.comparable(y.index.get_level_values(-1), "y").min()
            rows = max(
                history.index.searchsorted(first), history.positions.searchsorted(history.start) + 1
            )
            member._take(member._fitted.advanced(history.head(rows)))
        forecaster._cutoff = max(
            (member.cutoff for member in forecaster._members()), key=lambda c: c[0]
        )
        predictions, cutoffs = [], []
        for window, _ in cv.split(y):
            predictions.append(
                forecaster.update_predict_single(y.iloc[window], cv.get_fh(), X, update_params)
            )
            cutoffs.append(forecaster.cutoff)
        return _format_moving_cutoff_predictions(predictions, cutoffs)
