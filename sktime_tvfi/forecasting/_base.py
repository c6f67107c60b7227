"""What the forecasters share: sktime's interface, around a fitted model."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.base._base import _format_moving_cutoff_predictions
from sktime.utils.validation.forecasting import check_fh

from sktime_tvfi import _arguments
from sktime_tvfi._filter.model import Predictor
from sktime_tvfi._filter.regression import CollinearError
from sktime_tvfi._labels.checks import checked
from sktime_tvfi._labels.history import History
from sktime_tvfi._limits import MAX_HORIZON, MAX_LENGTH, MAX_PATHS, check_limit
from sktime_tvfi._types import Floats, Seed
from sktime_tvfi.exceptions import ConstantSeriesWarning, ShortSeriesWarning
from sktime_tvfi.forecasting import _panel
from sktime_tvfi.forecasting._fitted import Fitted, Forecast

FORMAT_VERSION = 1
FEWEST_OBSERVATIONS = 3
SHORT_SERIES = 50


class LongMemoryForecaster(BaseForecaster):
    """The base of the forecasters. Subclasses say how a model is estimated and described."""

    _tags = {
        "authors": "sktime-tvfi developers",
        "maintainers": "sktime-tvfi developers",
        "requires-fh-in-fit": False,
        "capability:pred_int": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:categorical_in_X": False,
        "capability:random_state": True,
        "property:randomness": "derandomized",
        # X is matched to y by label here, and may be absent wherever y is missing.
        "X-y-must-have-same-index": False,
    }

    refit_every: int | None
    n_paths: int
    random_state: Seed
    _fitted: Fitted

    def __post_init__(self) -> None:
        if self.refit_every is not None:
            _arguments.count("refit_every", self.refit_every)
        _arguments.count("n_paths", self.n_paths, least=2, limit=MAX_PATHS)
        _arguments.check_random_state(self.random_state)

    def _estimate_arrays(self, y: Floats, exog: Floats) -> Predictor:
        raise NotImplementedError

    def _model_from_plain(self, plain: dict[str, Any]) -> Predictor:
        raise NotImplementedError

    def _review(self, model: Any, y: Floats, exog: Floats) -> None:
        """Warn of what looks wrong in the model of a series that is neither flat nor short."""

    @property
    def _estimates_d(self) -> bool:
        return True

    def _estimate(self, history: History, size: int) -> Predictor:
        """Estimate a model on the first `size` steps of a history."""
        y, exog = history.arrays(size)
        count = int(np.sum(~np.isnan(y)))
        if count < FEWEST_OBSERVATIONS:
            raise ValueError(
                f"y has {count} observations that are not missing, and a fit needs at least "
                f"{FEWEST_OBSERVATIONS}."
            )
        try:
            model = self._estimate_arrays(y, exog)
        except CollinearError as error:
            raise ValueError(
                f"The column {history.columns[error.column]!r} of X is constant or collinear with "
                "the columns before it, so its coefficient cannot be estimated. Drop it."
            ) from None
        if model.is_flat:
            subject = "y is an exact linear function of X" if history.columns else "y is constant"
            message = f"{subject}, so it is forecast to stay so until the next estimation."
            warnings.warn(message, ConstantSeriesWarning, stacklevel=2)
        elif count >= SHORT_SERIES:
            self._review(model, y, exog)
        elif self._estimates_d:
            message = (
                f"y has {count} observations, too few to say much about d. Use at least "
                f"{SHORT_SERIES}, or hold d fixed with FIForecaster(d=...)."
            )
            warnings.warn(message, ShortSeriesWarning, stacklevel=2)
        return model

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo a call that fails. Shallow copies suffice, as fitted states never change."""
        members = getattr(self, "forecasters_", pd.DataFrame()) if self._vectorised else None
        forecasters = [self, *([] if members is None else members.to_numpy().ravel())]
        saved = [vars(f) | {"_converter_store_y": dict(f._converter_store_y)} for f in forecasters]
        try:
            yield
        except BaseException:
            for forecaster, attributes in zip(forecasters, saved, strict=True):
                forecaster.__dict__ = attributes
            raise

    @property
    def _vectorised(self) -> bool:
        return getattr(self, "_is_vectorized", False)

    def _single_fit(self, method: str) -> Fitted:
        """Return the fitted state, for a method that works on one series."""
        self.check_is_fitted(method)
        if self._vectorised:
            raise ValueError(
                f"{method} works on one series, and this forecaster was fitted on several. Call it "
                "on one of the forecasters in the table `forecasters_`."
            )
        return self._fitted

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        return super()._check_X_y(checked(X, "X"), checked(y, "y"), *args, **kwargs)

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

    def _set_cutoff_from_y(self, y: Any) -> None:
        if isinstance(y, pd.DataFrame):  # several series; for one, the history sets the cutoff
            before = self._cutoff if self.is_fitted else None
            super()._set_cutoff_from_y(y)
            if before is not None and before[0] > self._cutoff[0]:
                self._cutoff = before

    def _take(self, fitted: Fitted) -> None:
        self._fitted, self._cutoff = fitted, fitted.history.cutoff()

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        with self._all_or_nothing():
            return super().fit(y, X, fh)

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        if not len(y):
            raise ValueError(f"y is empty, and a fit needs {FEWEST_OBSERVATIONS} observations.")
        history = History.of(y, X)
        model = self._estimate(history, len(history))
        self._name = y.name
        self._take(Fitted.of(history, model, len(history), _arguments.seed_from(self.random_state)))
        return self

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        return self.fit(y, X, fh).predict(fh, X if X_pred is None else X_pred)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        self.check_is_fitted("update")
        with self._all_or_nothing():
            # Forecasts keep the name and the container that y had in fit.
            kept = {
                "_y_metadata": self._y_metadata,
                "_converter_store_y": dict(self._converter_store_y),
            }
            if isinstance(y, np.ndarray) and y.ndim < 3 and len(y):
                y = self._labelled_array(y)
                X = (
                    self._labelled_regressors(X, y.index[: len(X)])
                    if isinstance(X, np.ndarray)
                    else X
                )
            super().update(y, X, update_params)
            vars(self).update(kept)
        return self

    def _members(self) -> list["LongMemoryForecaster"]:
        return list(self.forecasters_.to_numpy().ravel()) if self._vectorised else [self]

    def _labelled_array(self, y: Floats) -> pd.DataFrame:
        """Label an array: as the whole window if it starts with all known values, else as new rows."""
        history, frame = self._members()[0]._fitted.history, pd.DataFrame(checked(y, "y"))
        again = np.array_equal(frame.iloc[: len(history), 0], history.values, equal_nan=True)
        frame.index = history.labels_at(np.arange(len(y)) + (0 if again else len(history)))
        return frame.set_axis(self._get_varnames(), axis=1) if self._vectorised else frame

    def _labelled_regressors(self, X: Floats, labels: pd.Index) -> pd.DataFrame:
        columns = self._members()[0]._fitted.history.columns
        frame = pd.DataFrame(checked(X, "X"))
        if len(frame) != len(labels) or (columns and frame.shape[1] != len(columns)):
            raise ValueError(
                f"X as an array must have {len(labels)} rows and {len(columns)} columns, not the "
                f"shape {X.shape}."
            )
        return frame.set_axis(labels).set_axis(columns or frame.columns, axis=1)

    def _update(self, y: Any, X: pd.DataFrame | None = None, update_params: bool = True) -> Self:
        if not isinstance(y, pd.Series):
            raise ValueError("y holds several series, but the forecaster was fitted on one.")
        fitted = self._fitted
        history = fitted.history.merged(y, X)
        arrived = len(history) - fitted.estimated_at
        if update_params and (self.refit_every is None or arrived >= self.refit_every):
            model = self._estimate(history, len(history))
            self._take(Fitted.of(history, model, len(history), fitted.seed))
        else:
            self._take(fitted.advanced(history))
        return self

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

    def _vectorize(self, methodname: str, **kwargs: Any) -> Any:
        schema = kwargs["y"][1] if "y" in kwargs else self._y_schema
        if methodname != "update":
            return super()._vectorize(
                methodname, **kwargs | {"X": _panel.aligned(kwargs["X"], schema)}
            )
        fitted_schema, everyone = self._y_schema, self.forecasters_.copy()
        rows, columns = _panel.places_in(fitted_schema, schema)
        self.forecasters_ = everyone.iloc[rows, columns]
        super()._vectorize(methodname, **kwargs | {"X": _panel.aligned(kwargs["X"], schema)})
        everyone.iloc[rows, columns] = self.forecasters_.to_numpy()
        self._y_schema, self.forecasters_ = fitted_schema, everyone
        return self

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

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_format_version": FORMAT_VERSION}
        return state | {"_fitted": self._fitted.to_plain()} if "_fitted" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This forecaster was saved in format {version}, and this release of sktime_tvfi "
                f"reads formats up to {FORMAT_VERSION}. Upgrade sktime_tvfi."
            )
        # An argument added since the save takes its default.
        vars(self).update(self.get_param_defaults() | state)
        if plain := state.get("_fitted"):
            history, model = (
                History.from_plain(plain["history"]),
                self._model_from_plain(plain["model"]),
            )
            self._fitted = Fitted.of(history, model, plain["estimated_at"], plain["seed"])
