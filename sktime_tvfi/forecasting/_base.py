"""What the forecasters share: fitting, updating and every kind of prediction, series by series."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_tvfi._base import arguments
from sktime_tvfi._base.limits import MAX_JOINT_VALUES, MAX_PATHS, check_limit
from sktime_tvfi._base.parallel import run_all
from sktime_tvfi._base.types import Floats, Seed
from sktime_tvfi._base.warnings import Notice, holding_warnings, naming_series
from sktime_tvfi._fitted import FittedSeries, Forecast, PathRequest
from sktime_tvfi._joint.reconciliation import Tree, make_coherent, tree_of
from sktime_tvfi._joint.sampling import Series, check_same_labels, joint_samplers, salted
from sktime_tvfi._validation.containers import Container, Layout, is_polars, repack, stacked, unpack
from sktime_tvfi.forecasting._adapter import Horizon, Levels, SktimeAdapter, checked_levels
from sktime_tvfi.forecasting._procedure import Procedure
from sktime_tvfi.forecasting._summary import Summary

Result = TypeVar("Result")
Place = tuple[int, int]  # the row of a series, and a column of y


class LongMemoryForecaster(SktimeAdapter):
    """The base of the forecasters. A subclass turns its arguments into a `Procedure`."""

    _tags = {
        "authors": "sktime-tvfi developers",
        "maintainers": "sktime-tvfi developers",
        "requires-fh-in-fit": False,
        "capability:pred_int": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:categorical_in_X": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    refit_every: int | None
    n_paths: int
    random_state: Seed

    def _checked_procedure(self) -> Procedure:
        """Check all arguments. A fit does so, and not the constructor, so that a search goes on."""
        if self.refit_every is not None:
            arguments.count("refit_every", self.refit_every)
        arguments.count("n_paths", self.n_paths, least=2, limit=MAX_PATHS)
        arguments.check_random_state(self.random_state)
        return self._procedure()

    def _procedure(self) -> Procedure:
        """Check the arguments, and say how to estimate."""
        raise NotImplementedError

    def _run_per_series(
        self, layout: Layout, calls: dict[Place, Callable[[], Result]]
    ) -> list[Result]:
        """Make a call for each series, on the configured back end.

        Errors and warnings name their series, and reach the caller from any worker.
        """
        if layout.is_single:
            with holding_warnings() as notices:
                results = [call() for call in calls.values()]
            self._warn_once(notices)
            return results
        jobs = []
        for place, call in calls.items():
            jobs.append(partial(_run_for_series, layout.name_of(*place), call))
        config = self.get_config()
        outcomes = run_all(
            jobs, config["backend:parallel"], config["backend:parallel:params"], "series"
        )
        self._warn_once([notice for _, notices in outcomes for notice in notices])
        return [result for result, _ in outcomes]

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> Self:
        layout = Layout.of(y)
        procedure = self._checked_procedure()
        regressors = layout.training_regressors(X)
        seed = arguments.seed_from(self.random_state)
        calls: dict[Place, Callable[[], FittedSeries]] = {}
        for row, column, series in layout.pieces(y):
            calls[row, column] = partial(procedure.fit, series, regressors[row], seed)
        self._adopt(layout, self._run_per_series(layout, calls))
        return self

    def _update(self, y: pd.DataFrame, X: Any = None, update_params: bool = True) -> Self:
        grid = self._grid
        layout = self._layout.extended_by(y)
        regressors = layout.regressors(X)
        refit_every = None  # never
        if update_params:
            refit_every = self.refit_every or 0  # 0 is at every update
        procedure = self._procedure()
        calls: dict[Place, Callable[[], FittedSeries]] = {}
        for row, column, series in layout.pieces(y):
            if row < grid.shape[0] and column < grid.shape[1]:
                fitted = grid[row, column]._fitted
                call = partial(procedure.update, fitted, series, regressors[row], refit_every)
            else:
                call = partial(procedure.fit_like, grid[0, 0]._fitted, series, regressors[row])
            calls[row, column] = call
        fits = dict(zip(calls, self._run_per_series(layout, calls), strict=True))
        if layout is not self._layout:
            self._grow(layout, fits)
        self._replace_fits(fits)
        return self

    def _forecasts(self, fh: ForecastingHorizon, X: Any) -> tuple[list[Forecast], pd.Index]:
        """Return the forecast of each series and column, row by row, and all their labels."""
        layout = self._layout
        regressors = layout.regressors(X)
        calls: dict[Place, Callable[[], Forecast]] = {}
        for (row, column), single in np.ndenumerate(self._grid):
            calls[row, column] = partial(single._fitted.forecast, fh, regressors[row], self.n_paths)
        forecasts = self._run_per_series(layout, calls)
        first_column = forecasts[:: len(layout.columns)]
        return forecasts, layout.index_of([forecast.labels for forecast in first_column])

    def _forecast_frame(
        self, fh: ForecastingHorizon, X: Any, read: Callable[[Forecast], Floats], *levels: list[Any]
    ) -> pd.DataFrame:
        """Lay out what `read` takes from each forecast, as (steps,) or (steps, k).

        The series go one below the other, and the columns of y side by side. The product of
        `levels` names the k columns.
        """
        forecasts, index = self._forecasts(fh, X)
        columns = self._layout.columns
        by_series = []
        for first in range(0, len(forecasts), len(columns)):
            by_column = [read(forecast) for forecast in forecasts[first : first + len(columns)]]
            by_series.append(np.column_stack(by_column))
        if levels:
            hashable_levels = tuple(map(tuple, levels))
            columns = _column_labels(hashable_levels, *columns).copy()
        return pd.DataFrame(np.vstack(by_series), index, columns)

    def _predict(self, fh: ForecastingHorizon, X: Any) -> pd.DataFrame:
        return self._forecast_frame(fh, X, Forecast.mean)

    def _predict_var(self, fh: ForecastingHorizon, X: Any = None, cov: bool = False) -> Any:
        if cov:
            raise NotImplementedError("For covariances across steps, use sample_paths(fh).T.cov().")
        return self._forecast_frame(fh, X, Forecast.var)

    def _predict_quantiles(self, fh: ForecastingHorizon, X: Any, alpha: list[float]) -> Any:
        return self._forecast_frame(fh, X, partial(Forecast.quantiles, levels=alpha), alpha)

    def _predict_interval(self, fh: ForecastingHorizon, X: Any, coverage: list[float]) -> Any:
        levels = []
        for share in coverage:
            levels += [0.5 - share / 2, 0.5 + share / 2]
        read = partial(Forecast.quantiles, levels=levels)
        return self._forecast_frame(fh, X, read, coverage, ["lower", "upper"])

    def _predict_proba(self, fh: ForecastingHorizon, X: Any, marginal: bool = True) -> Any:
        # Imported here, as skpro is slow to load and point forecasts do without it.
        from sktime_tvfi.distributions import _labelled

        if not marginal:
            raise NotImplementedError("For the joint distribution across steps, use sample_paths.")
        forecasts, index = self._forecasts(fh, X)
        columns = self._layout.columns
        n_columns = len(columns)
        if self._layout.mtype == "numpy3D":
            columns = pd.RangeIndex(n_columns)
        batches = []
        for forecast in forecasts:
            batches += forecast.batches

        # The batches count through (series, column, step); the frame is (series and step, column).
        numbers = np.arange(len(index) * n_columns).reshape(-1, n_columns, len(fh))
        cells = np.hstack(list(numbers)).T
        steps = np.concatenate([forecast.steps for forecast in forecasts[::n_columns]])
        normal = all(single._fitted.model.is_gaussian for single in self._grid.flat)
        return _labelled(batches, cells, index, columns, steps, normal=normal)

    def predict_shortfall(
        self, fh: Horizon | None = None, X: Container | None = None, alpha: Levels = 0.025
    ) -> pd.DataFrame:
        """Forecast the expected shortfall: the mean of the tail beyond a quantile.

        It is in the units of y, so for returns the lower tail's is negative. For that of a sum over
        several steps, use ``sample_paths``.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon, optional
            The steps to forecast.
        X : pd.DataFrame, optional
            Regressors at those steps, if the forecaster was fitted with any.
        alpha : float or list of float, default=0.025
            The level of the quantile. The tail lies below it, or above it for a level over 0.5. A
            point mass on the quantile counts for as much as fills the tail.

        Returns
        -------
        pd.DataFrame
            Laid out as by ``predict_quantiles``: a column for each variable and level.

        Examples
        --------
        >>> import numpy as np
        >>> from sktime_tvfi import FIForecaster
        >>> y = np.random.default_rng(0).normal(size=200)
        >>> model = FIForecaster(d=0, mean=0.0, sigma=1.0).fit(y)
        >>> model.predict_shortfall([1], alpha=[0.025, 0.975]).round(3).to_numpy().tolist()
        [[-2.338, 2.338]]
        """
        self.check_is_fitted("predict_shortfall")
        levels = checked_levels("alpha", alpha)
        return self._predicting(self._predict_shortfall, fh, X, levels)

    def _predict_shortfall(self, fh: ForecastingHorizon, X: Any, alpha: list[float]) -> Any:
        return self._forecast_frame(fh, X, partial(Forecast.shortfalls, levels=alpha), alpha)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return y less its forecast; in sample, that is the one-step error.

        Parameters
        ----------
        y : time series, optional
            The true values. By default, all that the forecaster has seen. Unlabelled rows count
            from the first that it has seen.
        X : time series, optional
            Regressors, for labels past the cutoff.

        Returns
        -------
        time series
            The residuals on y's labels, NaN where y is missing.
        """
        self.check_is_fitted("predict_residuals")
        layout = self._layout
        if y is None:
            pieces = []
            for (row, column), single in np.ndenumerate(self._grid):
                pieces.append((row, column, single._fitted.seen()))
            residuals = self._residual_frame(pieces, None, layout.columns)
            if layout.is_single:
                return residuals.iloc[:, 0].rename(layout.store.get("name"))
            return residuals

        frame, X = self._labelled(y, X, from_start=True)
        residuals = self._residual_frame(list(layout.pieces(frame)), X, frame.columns)
        if isinstance(y, np.ndarray) and layout.is_single:
            return residuals.to_numpy().reshape(y.shape)
        if isinstance(y, pd.Series) or is_polars(y):
            given = unpack(y, "y")
            return repack(residuals, given.mtype, given.store)
        return residuals

    def _residual_frame(
        self, pieces: list[tuple[int, int, pd.Series]], X: Any, columns: pd.Index
    ) -> pd.DataFrame:
        """Return the residuals of single series, each given with its row and column."""
        layout = self._layout
        grid = self._grid
        regressors = layout.regressors(X)
        by_key: dict[Any, list[pd.Series]] = {}
        for row, column, series in pieces:
            fitted = grid[row, column]._fitted
            residuals = fitted.residuals(series, regressors[row], self.n_paths)
            by_key.setdefault(layout.keys[row], []).append(residuals)
        frames = [pd.concat(by_column, axis=1) for by_column in by_key.values()]
        index = stacked(list(by_key), [frame.index for frame in frames], layout.level_names)
        return pd.DataFrame(np.vstack(frames), index, columns)

    def _single_fit(self, method: str) -> FittedSeries:
        """Return the fit, for a method that works on one series."""
        self.check_is_fitted(method)
        if not self._layout.is_single:
            raise ValueError(
                f"{method} works on one series, and this forecaster was fitted on several. Call it "
                "on one of the forecasters in the table `forecasters_`."
            )
        return self._fitted

    def sample_paths(
        self,
        fh: Any,
        X: Any = None,
        n_paths: int = 1000,
        random_state: Seed = None,
        reconcile: bool = False,
    ) -> pd.DataFrame:
        """Draw joint paths of the future, for sums, maxima and drawdowns over steps and series.

        Several series move together as their residuals did, and each keeps its own distribution.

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
        reconcile : bool, default=False
            Whether to make each path add up across the rows named ``"__total"``, which sktime's
            ``Aggregator`` adds to a panel. The totals' own forecasts then move their parts' too.

            .. versionadded:: 0.5.0

        Returns
        -------
        pd.DataFrame
            The rows of ``predict``, and a column for each path. If y has several columns, there is
            one for each variable and path.

        Examples
        --------
        >>> from sktime_tvfi import TVFIForecaster
        >>> from sktime_tvfi.datasets import load_eurusd
        >>> paths = TVFIForecaster().fit(load_eurusd()).sample_paths(range(1, 21))
        >>> paths.sum().shape  # the total over 20 days, on each path
        (1000,)
        """
        self.check_is_fitted("sample_paths")
        n_paths = arguments.count("n_paths", n_paths, limit=MAX_PATHS)
        tree = tree_of(self._layout.keys) if arguments.switch("reconcile", reconcile) else None
        seed = self._grid[0, 0]._fitted.seed
        if random_state is not None:
            seed = arguments.seed_from(random_state)
        if self._layout.is_single:
            return self._predicting(self._paths_of_one, fh, X, n_paths, seed)
        return self._predicting(self._paths_of_several, fh, X, n_paths, seed, tree)

    def _paths_of_one(
        self, fh: ForecastingHorizon, X: Any, n_paths: int, seed: int
    ) -> pd.DataFrame:
        request = self._fitted.path_request(fh, X, n_paths)
        draws = self._fitted.sample(request, n_paths, salted(seed, self._path_salt))
        return pd.DataFrame(draws, request.labels, pd.RangeIndex(n_paths, name="path"))

    def _paths_of_several(
        self, fh: ForecastingHorizon, X: Any, n_paths: int, seed: int, tree: Tree | None
    ) -> pd.DataFrame:
        layout = self._layout
        grid = self._grid
        size = grid.size * len(fh) * n_paths
        check_limit("n_paths times the steps times the series", size, MAX_JOINT_VALUES)
        regressors = layout.regressors(X)
        requests: dict[Place, Callable[[], PathRequest]] = {}
        for (row, column), single in np.ndenumerate(grid):
            requests[row, column] = partial(
                single._fitted.path_request, fh, regressors[row], n_paths
            )
        series = []
        for place, request in zip(requests, self._run_per_series(layout, requests), strict=True):
            own_seed = salted(seed, grid[place]._path_salt)
            series.append(Series(layout.name_of(*place), grid[place]._fitted, request, own_seed))
        if tree is not None:
            check_same_labels(series)
        with holding_warnings() as notices:
            samplers = joint_samplers(series, n_paths, seed)
        self._warn_once(notices)

        drawn = self._run_per_series(layout, dict(zip(requests, samplers, strict=True)))
        paths = np.empty((len(grid), len(fh), len(layout.columns), n_paths))
        for row, column in reversed(requests):
            paths[row, :, column] = drawn.pop()  # so that no path is in memory twice
        if tree is not None:
            for column, singles in enumerate(grid.T):
                bounds = [one._fitted.model.bounds_after(one._fitted.origin) for one in singles]
                make_coherent(paths[:, :, column], tree, np.array(bounds))
        index = layout.index_of([each.request.labels for each in series[:: len(layout.columns)]])
        columns = path_columns(layout.columns, n_paths)
        return pd.DataFrame(paths.reshape(len(index), -1), index, columns, copy=False)

    def fill_gaps(self, coverage: float = 0.9, X: Container | None = None) -> pd.DataFrame:
        """Estimate each missing value from the data on both sides of it, with an interval.

        A value is missing where y is NaN, and where its index skips a step.

        .. versionadded:: 0.5.0

        Parameters
        ----------
        coverage : float, default=0.9
            The probability that each interval holds its value.
        X : pd.DataFrame, optional
            Regressors at the gaps, if the forecaster has not seen them there.

        Returns
        -------
        pd.DataFrame
            A row for each missing value, with its ``mean``, ``lower`` and ``upper``. The index is
            that of y. If y has several columns, a last level of the index names the variable.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from sktime_tvfi import FIForecaster
        >>> y = pd.Series([1.0, 2.0, np.nan, 4.0, 3.0])
        >>> FIForecaster(d=1, sigma=1.0).fit(y).fill_gaps().round(2)
           mean  lower  upper
        2   3.0   1.84   4.16
        """
        self.check_is_fitted("fill_gaps")
        if np.ndim(coverage):
            raise TypeError(f"coverage must be one probability, not {coverage!r}.")
        (share,) = checked_levels("coverage", coverage)
        layout = self._layout
        regressors = layout.regressors(self._labelled_regressors(X))
        calls: dict[Place, Callable[[], pd.DataFrame]] = {}
        for (row, column), single in np.ndenumerate(self._grid):
            levels = [0.5 - share / 2, 0.5 + share / 2]
            calls[row, column] = partial(single._fitted.filled, regressors[row], levels)
        tables = self._run_per_series(layout, calls)

        times = [table.index for table in tables]
        keys = [layout.key_of(*place) for place in calls]
        index = stacked(keys, times, [*layout.key_names, layout.level_names[-1]])
        if len(layout.columns) > 1:
            index = index.swaplevel()
        return pd.DataFrame(np.vstack(tables), index, ["mean", "lower", "upper"])

    def summary(self, cov_type: str = "posterior") -> Summary:
        """Report on the fit, with tests on the residuals, for the data of the last estimation.

        For one model, it gives the estimates with standard errors, 95% intervals and p-values.
        For ``AutoTVFIForecaster``, it gives the candidates with their weights.

        Parameters
        ----------
        cov_type : "posterior", "robust" or "classic", default="posterior"
            "robust" gives sandwich standard errors, which do not need the innovations to have the
            model's distribution, and Wald intervals and tests. "posterior" has the same standard
            errors, but takes the intervals and p-values of d, the ARMA terms, the mean and the
            coefficients from the posterior, so that they allow for the error of d. "classic" is
            Wald with the observed information, as in Stata, and is not for ``AutoTVFIForecaster``.

            .. versionchanged:: 0.5.0
               The default was "robust".

        Returns
        -------
        Summary
            Print it, show it in a notebook, or call its ``to_latex()``. Its ``statistics`` are a
            dict, and its ``parameters``, ``covariance`` and ``diagnostics`` are data frames.

        Examples
        --------
        >>> from sktime_tvfi import FIForecaster
        >>> from sktime_tvfi.datasets import load_eurusd
        >>> summary = FIForecaster().fit(load_eurusd()).summary()
        >>> d = summary.parameters.loc["d"]
        >>> print(f"{d['estimate']:.2f} +- {d['std_error']:.2f}")
        0.12 +- 0.02
        """
        fitted = self._single_fit("summary")
        cov_type = arguments.choice("cov_type", cov_type, ("posterior", "robust", "classic"))
        procedure = self._procedure().with_cov_type(cov_type)
        return procedure.summary(fitted, title=" ".join(str(self).split()))

    def standardised_residuals(self) -> pd.Series:
        """Return each one-step error divided by its standard deviation under the model.

        If the model is right, they are independent, with mean 0 and variance 1. With
        ``parameter_uncertainty``, they are those of the maximum likelihood estimates.

        ``AutoTVFIForecaster`` combines several models, so it gives quantile residuals: the standard
        Normal quantile of the level that each value has in its one-step forecast.

        Returns
        -------
        pd.Series
            A value for each observation that the forecaster has seen, and NaN where y is missing.

        Examples
        --------
        >>> from sktime_tvfi import FIForecaster
        >>> from sktime_tvfi.datasets import load_eurusd
        >>> residuals = FIForecaster().fit(load_eurusd()).standardised_residuals()
        >>> print(f"{residuals.std():.2f}")
        1.00
        """
        fitted = self._single_fit("standardised_residuals")
        return self._procedure().residuals(fitted).labelled(fitted.history)

    def _get_fitted_params(self) -> dict[str, Any]:
        if self._layout.is_single:
            return _FittedParams(self._procedure().fitted_params(self._fitted))
        # As sktime names them when it loops over series itself.
        table = self.forecasters_
        params: dict[str, Any] = {"forecasters": table}
        for (row, column), single in np.ndenumerate(table.to_numpy()):
            key = f"forecasters.loc[{_quoted(table.index[row])},{_quoted(table.columns[column])}]"
            params[key] = single
            for name, value in single.get_fitted_params().items():
                params[f"{key}__{name}"] = value
        return params


class _FittedParams(dict[str, Any]):
    """A dict that says how to get a key which only an option provides."""

    def __missing__(self, key: str) -> NoReturn:
        if key == "d_band":
            raise KeyError(
                "d_band needs parameter_uncertainty=True. Fit TVFIForecaster or FIForecaster with "
                "that argument."
            )
        raise KeyError(key)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # a pickle then names no private class


def path_columns(variables: pd.Index, n_paths: int) -> pd.Index:
    """Label the columns of paths: by their number, after the variable if there are several."""
    numbers = pd.RangeIndex(n_paths, name="path")
    if len(variables) == 1:
        return numbers
    levels = [variables.to_flat_index(), numbers]
    codes = np.divmod(np.arange(len(variables) * n_paths), n_paths)
    return pd.MultiIndex(levels, codes, names=["variable", "path"])


def _quoted(label: Any) -> str:
    if isinstance(label, str):
        return f"'{label}'"
    return f"{label}"


@lru_cache(maxsize=16, typed=True)
def _column_labels(levels: tuple[tuple[Any, ...], ...], *columns: Any) -> pd.MultiIndex:
    """Label columns. It is cached, as pandas takes longer over this than a forecast takes."""
    return pd.MultiIndex.from_product([list(level) for level in (columns, *levels)])


def _run_for_series(name: Any, call: Callable[[], Result]) -> tuple[Result, list[Notice]]:
    """Return a call's result and its warnings. They, and any refusal, name the series."""
    try:
        with naming_series(name), holding_warnings() as held:
            return call(), held
    except ValueError as error:
        raise ValueError(f"In the series {name!r}: {error}") from error
    except TypeError as error:
        raise TypeError(f"In the series {name!r}: {error}") from error
