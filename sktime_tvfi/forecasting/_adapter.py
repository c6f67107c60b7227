"""The wall between the forecasters and sktime.

Every workaround for sktime's forecasters is here, with the behaviour that forces it. Above it,
`_fit`, `_update` and the `_predict` methods get checked frames of floats and return frames.
"""

import copy
import inspect
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from sktime.split.base import BaseSplitter
from sktime.utils.validation.forecasting import check_alpha, check_cv, check_fh

from sktime_tvfi._base import arguments
from sktime_tvfi._base.limits import MAX_HORIZON, MAX_LENGTH, check_limit
from sktime_tvfi._base.warnings import Notice, give
from sktime_tvfi._fitted import FittedSeries
from sktime_tvfi._index.history import History
from sktime_tvfi._io.forecaster import Saved, read_forecaster, write_forecaster
from sktime_tvfi._joint.sampling import salt_of
from sktime_tvfi._validation import arrays
from sktime_tvfi._validation.checks import checked_frame
from sktime_tvfi._validation.containers import Container, Layout, repack, unpack
from sktime_tvfi.exceptions import OldDataWarning

if TYPE_CHECKING:  # skpro is slow to load
    from skpro.distributions.base import BaseDistribution

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
Horizon: TypeAlias = int | Sequence[int] | np.ndarray | pd.Index | ForecastingHorizon
Levels: TypeAlias = float | Sequence[float]  # probabilities
Result = TypeVar("Result")
_OWN_STATE = (
    "_layout",
    "_fitted",
    "forecasters_",
    "_before_replay",
    "_causes_warned_of",
    "_path_salt",
)


class SktimeAdapter(BaseForecaster):
    """sktime's forecaster, over a grid of fits with a row for each series and column of y."""

    # sktime's own loop over series pairs them by position, has no predict_proba, and keeps its
    # internals in the state. So it is told that frames of any shape are welcome.
    _tags = {
        "y_inner_mtype": _FRAMES,
        "X_inner_mtype": _FRAMES,
        "capability:multivariate": True,
        # X is matched to y by label here, and may be absent wherever y is missing.
        "X-y-must-have-same-index": False,
    }
    # A fit has its own history. sktime 1.2 would keep a second copy, and warn at each construction.
    _config = {"remember_data": False}
    _y = _X = None  # sktime 1.2 expects them, if a user turns that back on

    _layout: Layout
    _fitted: FittedSeries  # for one series
    forecasters_: pd.DataFrame  # for several
    _fh: ForecastingHorizon | None

    def __init__(self) -> None:
        super().__init__()
        self._start_afresh()

    def _start_afresh(self) -> None:
        """Forget an earlier fit's state. sktime's reset would spare any name that the class has."""
        self._before_replay: History | None = None  # all that was known when a replay went back
        self._causes_warned_of: frozenset[Hashable] = frozenset()
        self._path_salt: int | None = None  # sets its paths apart, if it is one of several

    def _warn_once(self, notices: list[Notice]) -> None:
        """Give the warnings whose causes are new since the fit, unless warnings are turned off."""
        new = [notice for notice in notices if notice.cause not in self._causes_warned_of]
        if new and self.get_config()["warnings"] != "off":
            give(new)
            self._causes_warned_of |= {notice.cause for notice in new}

    # The grid of fits.

    @property
    def _grid(self) -> np.ndarray:
        """The forecaster of each single series, in an array of shape (series, columns)."""
        if self._layout.is_single:
            return np.array([[self]], dtype=object)
        return self.forecasters_.to_numpy()

    def _replace_fits(self, fits: dict[tuple[int, int], FittedSeries]) -> None:
        """Replace some fits, by row and column. The cutoff is the latest of any series."""
        grid = self._grid
        for place, fitted in fits.items():
            grid[place]._fitted = fitted
            grid[place]._cutoff = fitted.history.timeline.cutoff()
        cutoffs = [single.cutoff for single in grid.flat]
        self._cutoff = max(cutoffs, key=lambda cutoff: cutoff[0])

    def _adopt(self, layout: Layout, fits: list[FittedSeries]) -> None:
        """Become fitted, with a fit for each series and column of a layout, row by row.

        Parameters
        ----------
        layout : Layout
            The series and columns of y.
        fits : list of (series * columns,)
            Their fits, with the columns of one series side by side.
        """
        n_levels = min(len(layout.level_names), 3)  # to sktime, all hierarchies are alike
        self.__dict__.update(copy.deepcopy(_state_after_fit(n_levels)))
        self._layout = layout
        shape = (len(layout.keys), len(layout.columns))
        fits_by_place = dict(zip(np.ndindex(shape), fits, strict=True))
        if not layout.is_single:
            self._fill_grid(np.empty(shape, dtype=object), fits_by_place)
        self._replace_fits(fits_by_place)

    def _grow(self, layout: Layout, fits: dict[tuple[int, int], FittedSeries]) -> None:
        """Take a layout with more series or columns, given the fits of at least the new ones."""
        known = self._grid
        grid = np.empty((len(layout.keys), len(layout.columns)), dtype=object)
        grid[: known.shape[0], : known.shape[1]] = known
        self._layout = layout
        self._fill_grid(grid, fits)

    def _fill_grid(self, grid: np.ndarray, fits: dict[tuple[int, int], FittedSeries]) -> None:
        """Put a forecaster in each empty place of a grid, and make that `forecasters_`."""
        layout = self._layout
        time_level = layout.level_names[-1:]
        for row, column in np.ndindex(grid.shape):
            single: Any = grid[row, column]
            if single is None:
                if (row, column) not in fits:
                    raise ValueError(
                        f"y has no values for {layout.name_of(row, column)!r}. A new series needs "
                        "every column, and a new column needs every series."
                    )
                single = self.clone()
                single_layout = Layout([()], layout.columns[[column]], time_level, _FRAMES[0], {})
                single._adopt(single_layout, [fits[row, column]])
                single._fh = self._fh
                grid[row, column] = single
            single._path_salt = salt_of(layout.key_of(row, column))
        self.forecasters_ = _forecasters_table(grid, layout)

    def _set_cutoff_from_y(self, y: pd.DataFrame) -> None:
        """Leave the cutoff to `_replace_fits`. sktime would move it back for old data."""

    def _shallow_copy(self) -> Self:
        """Return a forecaster that can be updated alone. Fits never change, so they are shared."""
        duplicate = object.__new__(type(self))
        duplicate.__dict__.update(_attributes_of(self))
        if "forecasters_" in vars(self):
            duplicate.forecasters_ = self.forecasters_.map(SktimeAdapter._shallow_copy)
        return duplicate

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo a call that fails. sktime resets, or stores arguments, before it checks them."""
        snapshots = [(self, _attributes_of(self))]
        if "forecasters_" in vars(self):
            for single in self.forecasters_.to_numpy().flat:
                snapshots.append((single, dict(vars(single))))
        try:
            yield
        except BaseException:
            for forecaster, attributes in snapshots:
                forecaster.__dict__ = attributes
            raise

    def set_params(self, **params: object) -> Self:
        with self._all_or_nothing():
            return super().set_params(**params)

    # Containers. sktime would number the rows of each array from 0, answer in the container that
    # it saw last, and meet a bad one with a list of all its types. So it sees only frames.

    def fit(self, y: Container, X: Container | None = None, fh: Horizon | None = None) -> Self:
        given = unpack(y, "y")
        frame = checked_frame(given.frame, "y", y)
        if not frame.size:
            raise ValueError("y is empty, and a fit needs at least 3 observations.")
        with self._all_or_nothing():
            self._start_afresh()  # sktime does not reset a pretrained forecaster
            super().fit(frame, arrays.regressors_on(X, frame.index), fh)
            self._layout = replace(self._layout, mtype=given.mtype, store=given.store)
        return self

    def _labelled(
        self, y: Container, X: Container | None, *, from_start: bool = False
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Check and label later data. With `from_start`, an array is y from its first label."""
        histories = []
        for row in self._grid:
            histories.append([single._fitted.history for single in row])
        frame = arrays.labelled(y, self._layout, histories, from_start=from_start)
        return frame, arrays.regressors_on(X, frame.index, histories[0][0].regressors)

    def _labelled_regressors(self, X: Container | None) -> pd.DataFrame | None:
        """Check an X of the past. If it has no labels, it has a row for each of y's."""
        if X is None:
            return None
        histories = [single._fitted.history for single in self._grid[:, 0]]
        labels = self._layout.index_of([history.timeline.index for history in histories])
        return arrays.regressors_on(X, labels, histories[0].regressors)

    def _future_regressors(
        self, X: Container | None, fh: ForecastingHorizon
    ) -> pd.DataFrame | None:
        fits = [single._fitted for single in self._grid[:, 0]]
        return arrays.future_regressors(
            X,
            self._layout,
            [fitted.history for fitted in fits],
            fits[0].model.past_only,
            lambda: [fitted.locate(fh, None).places for fitted in fits],
        )

    def update(
        self, y: Container | None, X: Container | None = None, update_params: bool = True
    ) -> Self:
        self.check_is_fitted("update")
        if y is None or not len(unpack(y, "y").frame):
            return super().update(None)
        frame, X = self._labelled(y, X)
        with self._all_or_nothing():
            # The update_predict of a pipeline, ensemble or search replays old data through
            # `update`, and expects that to move the cutoff back. Anywhere else old data are
            # revisions, so only the caller tells the two apart.
            if _called_from_update_predict():
                self._replay_up_to(frame)
            else:
                self._end_replay()
                self._warn_of_old_data(frame)
            return super().update(frame, X, update_params)

    def _start_replay(self, y: pd.DataFrame) -> None:
        """Set aside all that each series knows from the first label of y on."""
        for row, column, series in self._layout.pieces(y, skip_new=True):
            single = self._grid[row, column]
            history = single._fitted.history
            first = history.timeline.comparable(series.index[:1], "y")[0]
            single._before_replay = history
            earlier = single._fitted.advanced(history.rewound(first, keep_it=False))
            self._replace_fits({(row, column): earlier})

    def _replay_up_to(self, window: pd.DataFrame) -> None:
        """Make each series hold all that was known up to the end of a window, and nothing later."""
        grid = self._grid
        fits = {}
        for row, column, series in self._layout.pieces(window, skip_new=True):
            single = grid[row, column]
            history = single._fitted.history
            last = history.timeline.comparable(series.index[-1:], "y")[0]
            known = single._before_replay
            if last < history.timeline.index[-1]:
                if known is not None:  # an earlier replay has set values aside, too
                    history = history.caught_up(known, known.timeline.index[-1])
                single._before_replay = history
                history = history.rewound(last, keep_it=True)
            elif known is not None:
                history = history.caught_up(known, last)
            if history is not single._fitted.history:
                fits[row, column] = single._fitted.advanced(history)
        self._replace_fits(fits)

    def _end_replay(self) -> None:
        for single in self._grid.flat:
            single._before_replay = None

    def _warn_of_old_data(self, y: pd.DataFrame) -> None:
        grid = self._grid
        for row, column, series in self._layout.pieces(y, skip_new=True):
            fitted = grid[row, column]._fitted
            timeline = fitted.history.timeline
            last = timeline.comparable(series.index[-1:], "y")[0]
            if last >= timeline.index[-1] or not fitted.knows(series):
                continue
            message = (
                f"update got only known values, up to {last}, and old data never move the cutoff "
                "back. To forecast from earlier origins, call this forecaster's own "
                "update_predict, or use backtest. If the update_predict of a pipeline, ensemble "
                "or search made this update from a worker, its forecasts have seen their own "
                "future: call it with no parallel back end."
            )
            self._warn_once([Notice(message, OldDataWarning, self._layout.name_of(row, column))])

    def update_predict_single(
        self,
        y: Container | None = None,
        fh: Horizon | None = None,
        X: Container | None = None,
        update_params: bool = True,
    ) -> Container:
        with self._all_or_nothing():
            return self.update(y, X, update_params).predict(fh, X)

    def update_predict(
        self,
        y: Container,
        cv: BaseSplitter | None = None,
        X: Container | None = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> pd.Series | pd.DataFrame:
        # sktime rewinds by shifting the cutoff, which needs a frequency and forgets no data.
        self.check_is_fitted("update_predict")
        if cv is None:
            cv = ExpandingWindowSplitter(initial_window=1)
        cv = check_cv(cv)
        frame, X = self._labelled(y, X)
        forecaster = self
        if reset_forecaster:
            forecaster = self._shallow_copy()
        with forecaster._all_or_nothing():
            forecaster._start_replay(frame)
            forecasts = []
            cutoffs = []
            for rows, _ in cv.split(frame):
                if len(rows):
                    window = frame.iloc[rows]
                    forecaster._replay_up_to(window)
                    BaseForecaster.update(forecaster, window, X, update_params)
                forecast = BaseForecaster.predict(forecaster, cv.get_fh(), X)
                if self._layout.mtype == "pd.Series":
                    forecast = self._repacked(forecast)
                forecasts.append(forecast)
                cutoffs.append(forecaster.cutoff[0])
            forecaster._end_replay()
        if not forecasts:
            return pd.DataFrame()
        if len(forecasts[0]) == 1:
            return pd.concat(forecasts).sort_index()
        return pd.concat(forecasts, axis=1, keys=cutoffs, sort=False).sort_index()

    def fit_predict(
        self,
        y: Container,
        X: Container | None = None,
        fh: Horizon | None = None,
        X_pred: Container | None = None,
    ) -> Container:
        if X_pred is None:
            X_pred = X
        with self._all_or_nothing():
            return self.fit(y, X, fh).predict(fh, X_pred)

    # Predictions.

    def _check_fh(self, fh: Horizon | None, pred_int: bool = False) -> ForecastingHorizon:
        if fh is None:
            return super()._check_fh(fh, pred_int)
        if isinstance(fh, Integral):
            check_limit("The horizon fh", int(fh), MAX_HORIZON)
        elif isinstance(fh, range):
            check_limit("The length of fh", len(fh), MAX_LENGTH + MAX_HORIZON)
        # sktime would tie the horizon to one frequency; here the series' calendar reads it.
        fh = check_fh(fh)
        self._fh = fh  # only for a later call with no horizon: another thread may replace it
        return fh

    def _predicting(
        self,
        method: Callable[..., Result],
        fh: Horizon | None,
        X: Container | None,
        *options: object,
    ) -> Result:
        """Call a method with a checked horizon and labelled regressors."""
        self.check_is_fitted()
        with self._all_or_nothing():
            fh = self._check_fh(fh)
            return method(fh, self._future_regressors(X, fh), *options)

    def _repacked(self, frame: pd.DataFrame) -> Container:
        return repack(frame, self._layout.mtype, self._layout.store)

    def predict(self, fh: Horizon | None = None, X: Container | None = None) -> Container:
        return self._repacked(self._predicting(super().predict, fh, X))

    def predict_quantiles(
        self, fh: Horizon | None = None, X: Container | None = None, alpha: Levels | None = None
    ) -> pd.DataFrame:
        return self._predicting(super().predict_quantiles, fh, X, _probabilities("alpha", alpha))

    def predict_interval(
        self, fh: Horizon | None = None, X: Container | None = None, coverage: Levels = 0.9
    ) -> pd.DataFrame:
        checked = _probabilities("coverage", coverage)
        return self._predicting(super().predict_interval, fh, X, checked)

    def predict_var(
        self, fh: Horizon | None = None, X: Container | None = None, cov: bool = False
    ) -> pd.DataFrame:
        return self._predicting(super().predict_var, fh, X, cov)

    def predict_proba(
        self, fh: Horizon | None = None, X: Container | None = None, marginal: bool = True
    ) -> "BaseDistribution":
        return self._predicting(super().predict_proba, fh, X, marginal)

    # Saving. sktime would pickle its own classes and pandas', which change between versions.

    def __reduce_ex__(self, protocol: Any) -> Any:
        package = sys.modules["sktime_tvfi.forecasting"]
        name = type(self).__name__
        if getattr(package, name, None) is not type(self):  # a user's subclass
            return super().__reduce_ex__(protocol)
        return package._blank, (name,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        params = self.get_params(deep=False)
        rebuilt = {*params, *vars(_Probe()), *_state_after_fit(1), *_OWN_STATE}
        attributes = {name: value for name, value in vars(self).items() if name not in rebuilt}
        if self.state == "pretrained":
            attributes["_state"] = self.state
        if self._path_salt is not None:
            attributes["_path_salt"] = self._path_salt
        layout = None
        fits = []
        if self.is_fitted:
            layout = self._layout
            fits = [single._fitted for single in self._grid.flat]
        saved = Saved(
            params=params,
            config=_changed(self.get_config(), _Probe().get_config()),
            tags=_changed(self.get_tags(), self.get_class_tags()),
            attributes=attributes,
            fh=self._fh,
            layout=layout,
            fits=fits,
        )
        return write_forecaster(saved)

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = read_forecaster(state, self.get_param_names())
        # An argument added since the save takes its default.
        type(self).__init__(self, **saved.params)
        self.set_config(**saved.config).set_tags(**saved.tags)
        self._fh = saved.fh
        if saved.layout is not None:
            self._adopt(saved.layout, saved.fits)
        self.__dict__.update(saved.attributes)


class _Probe(BaseForecaster):
    """A forecaster that learns nothing."""

    _tags = SktimeAdapter._tags | {"requires-fh-in-fit": False}
    _config = SktimeAdapter._config

    def _fit(self, y: pd.DataFrame, X: None, fh: None) -> Self:
        return self


@cache
def _state_after_fit(n_levels: int) -> dict[str, Any]:
    """Return what sktime's own fit leaves on a forecaster, for so many index levels."""
    index = pd.RangeIndex(1)
    if n_levels > 1:
        index = pd.MultiIndex.from_product([[0]] * n_levels)
    before = vars(_Probe())
    after = vars(_Probe().fit(pd.DataFrame([0.0], index)))
    state = {}
    for name, value in after.items():
        if name not in before or (isinstance(value, str | bool) and value != before[name]):
            state[name] = value
    return state


def _attributes_of(forecaster: BaseForecaster) -> dict[str, Any]:
    """Return the attributes, with a copy of each dict, as sktime changes those in place."""
    attributes = dict(vars(forecaster))
    for name, value in attributes.items():
        if type(value) is dict:
            attributes[name] = value.copy()
    return attributes


def _changed(settings: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that differ from their defaults."""
    return {name: value for name, value in settings.items() if value != defaults.get(name)}


def _forecasters_table(grid: np.ndarray, layout: Layout) -> pd.DataFrame:
    """Label forecasters as sktime labels its `forecasters_`."""
    rows: Any = pd.Index(["forecasters"])
    if layout.keys != [()]:
        rows = pd.MultiIndex.from_tuples(layout.keys)
        if rows.nlevels == 1:
            rows = rows.get_level_values(0)
    columns = pd.Index(["forecasters"])
    if len(layout.columns) > 1:
        columns = layout.columns.to_flat_index().rename(None)
    return pd.DataFrame(grid, rows, columns)


def _called_from_update_predict() -> bool:
    """Say whether one of sktime's own update_predict methods is on the call stack."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if frame.f_code.co_name == "update_predict" and module.startswith("sktime."):
            return True
        frame = frame.f_back
    return False


def checked_levels(name: str, given: Levels) -> list[float]:
    """Return one probability or several as a list, by the rules of `predict_quantiles`."""
    _probabilities(name, given)
    values = np.atleast_1d(np.asarray(given, dtype=object)).tolist()
    if not values:
        raise ValueError(f"{name} must hold at least one probability.")
    return check_alpha([arguments.number(name, value) for value in values], name=name)


def _probabilities(name: str, given: Levels | None) -> Levels | None:
    """Refuse numbers outside (0, 1). sktime meets a whole number with an error about iteration."""
    values = np.atleast_1d(np.asarray(given, dtype=object)).tolist()
    if not all(isinstance(value, Real) for value in values):
        return given
    if all(0 < value < 1 for value in values):
        return given
    # A level of 1, or a little over, more likely means certainty than one percent.
    if all(1 <= value < 100 for value in values) and max(values) >= 2:
        shares = [round(float(value) / 100, 10) for value in values]
        suggestion = shares if np.asarray(given).ndim else shares[0]
        raise ValueError(
            f"{name} must be a probability between 0 and 1, not a percentage. Use:\n"
            f"    {name}={suggestion}"
        )
    raise ValueError(
        f"{name} must lie strictly between 0 and 1, not {given}. A forecast has no largest value, "
        "so for an extreme take a level just inside, such as 0.001 or 0.999."
    )
