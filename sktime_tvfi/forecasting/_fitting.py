"""How the forecasters are fitted, updated and saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_tvfi import _arguments
from sktime_tvfi._estimation.regression import CollinearError
from sktime_tvfi._filter.model import Predictor
from sktime_tvfi._labels.checks import checked
from sktime_tvfi._labels.history import History
from sktime_tvfi._limits import MAX_PATHS
from sktime_tvfi._types import Floats, Seed
from sktime_tvfi.exceptions import ConstantSeriesWarning, ShortSeriesWarning, _warn
from sktime_tvfi.forecasting import _panel
from sktime_tvfi.forecasting._fitted import Fitted

FORMAT_VERSION = 1
FEWEST_OBSERVATIONS = 3
SHORT_SERIES = 50


class FittingForecaster(BaseForecaster):
    """The half of sktime's interface that changes state. Subclasses say how to estimate."""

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
    _cutoff: pd.Index
    _y_schema: Any
    forecasters_: pd.DataFrame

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
            _warn(message, ConstantSeriesWarning)
        elif count >= SHORT_SERIES:
            self._review(model, y, exog)
        elif self._estimates_d:
            message = (
                f"y has {count} observations, too few to say much about d. Use at least "
                f"{SHORT_SERIES}, or hold d fixed with FIForecaster(d=...)."
            )
            _warn(message, ShortSeriesWarning)
        return model

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo a call that fails. Shallow copies suffice, as fitted states never change."""
        forecasters = [self, *self._members()] if self._vectorised else [self]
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
        self._take(Fitted(history, model, len(history), _arguments.seed_from(self.random_state)))
        return self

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
            self.__dict__.update(kept)
        return self

    def _members(self) -> list[Self]:
        return list(self.forecasters_.to_numpy().ravel()) if self._vectorised else [self]

    def _labelled_array(self, y: Floats) -> pd.DataFrame:
        """Label an array: as the whole window if it starts with the known values, else as new."""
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
            self._take(Fitted(history, model, len(history), fitted.seed))
        else:
            self._take(fitted.advanced(history))
        return self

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
        self.__dict__.update(self.get_param_defaults() | state)
        if plain := state.get("_fitted"):
            history, model = (
                History.from_plain(plain["history"]),
                self._model_from_plain(plain["model"]),
            )
            self._fitted = Fitted(history, model, plain["estimated_at"], plain["seed"])
