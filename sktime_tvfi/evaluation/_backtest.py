"""The backtest: plan the blocks, run them on a back end, and collect the scores."""

import traceback
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.utils.parallel import parallelize
from sktime.utils.validation.forecasting import check_fh, check_scoring
from tqdm.auto import tqdm

from sktime_tvfi import _arguments
from sktime_tvfi._labels.checks import checked
from sktime_tvfi._labels.history import History
from sktime_tvfi._limits import MAX_HORIZON, check_limit
from sktime_tvfi._types import Floats, Integers
from sktime_tvfi.evaluation._blocks import Block, is_crps, refit_blocks
from sktime_tvfi.evaluation._result import BacktestResult
from sktime_tvfi.evaluation._series import split_series
from sktime_tvfi.exceptions import TVFIWarning
from sktime_tvfi.metrics import CRPS

_BACKENDS = ("None", "loky", "multiprocessing", "threading", "joblib", "dask", "ray")
# A forecaster's name, and the key of a series.
Run = tuple[str, tuple[Any, ...]]


def backtest(
    forecasters: Mapping[str, BaseForecaster] | BaseForecaster,
    y: Any,
    cv: ExpandingWindowSplitter,
    refit_every: int | None = 200,
    X: Any = None,
    scoring: Any = None,
    backend: str | None = None,
    backend_params: dict[str, Any] | None = None,
    progress: bool = True,
    on_error: str = "raise",
) -> BacktestResult:
    """Score forecasters at every origin of an expanding window.

    A fresh clone of each forecaster is fitted every ``refit_every`` steps. In between, it takes in
    the new data with its parameters held. This package's forecasters go through a batched path,
    with the scores that sktime's ``evaluate(..., strategy="update")`` gives them.

    Parameters
    ----------
    forecasters : dict of str to forecaster, or one forecaster
        Any sktime forecasters, by name. One alone is named after its class.
    y : time series, panel, hierarchy, or frame of several columns
        Each series is run on its own. Gaps in a regular index count as missing values.
    cv : ExpandingWindowSplitter
        Sets the first window, the step between origins and the horizons, as whole steps.
    refit_every : int or None, default=200
        The steps between estimations; None estimates at every origin. It overrides a
        forecaster's own ``refit_every``.
    X : pd.DataFrame, optional
        Regressors on the labels of y. Their future values are taken as known.
    scoring : sktime metric, optional
        By default the CRPS, which for a forecaster with no distribution is the absolute error.
    backend : str, optional
        One of sktime's parallel back ends, such as "loky", "threading" or "dask". Forecasters,
        refit blocks and series are spread over it. The scores do not depend on it.
    backend_params : dict, optional
        Passed to the back end, as in sktime: ``{"n_jobs": 4}``, or ``{"scheduler": client}``.
    progress : bool, default=True
        Whether to show a progress bar.
    on_error : "raise" or "skip", default="raise"
        "skip" leaves out a forecaster's run on a series if it fails, warns, and keeps the rest.

    Returns
    -------
    BacktestResult
        The scores, with methods that compare them.

    Examples
    --------
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from sktime_tvfi import FIForecaster
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> from sktime_tvfi.evaluation import backtest
    >>> cv = ExpandingWindowSplitter(fh=[1, 2, 12], initial_window=1000)
    >>> backtest({"FI": FIForecaster()}, load_eurusd(), cv, progress=False).scores["FI"].shape
    (3567, 3)
    """
    named = _named(forecasters)
    horizons = _horizons(cv)
    scoring = CRPS() if scoring is None else check_scoring(scoring)
    if is_crps(scoring) and scoring.horizon is not None:
        raise ValueError(
            "backtest scores every horizon of cv. Use scoring=CRPS(), with no horizon."
        )
    if refit_every is not None:
        _arguments.count("refit_every", refit_every)
    _arguments.choice("backend", backend or "None", _BACKENDS)
    skip = _arguments.choice("on_error", on_error, ("raise", "skip")) == "skip"

    levels, series = split_series(y, X)
    failures: dict[Run, str] = {}
    origins, tasks = {}, []
    for key, values, exog in series:
        try:
            history, frame, sizes = _prepare(values, exog, cv, horizons, named)
        except (ValueError, TypeError) as error:
            if not skip:
                raise _named_error(error, _describe(None, key)) from None
            failures |= {(name, key): _summarise(error) for name in named}
            continue
        origins[key] = history.labels_at(sizes - 1)
        tasks += [
            ((name, key), Block(forecaster, history, frame, block, horizons, scoring))
            for name, forecaster in named.items()
            for block in refit_blocks(sizes, refit_every)
        ]

    done: dict[Run, list[Floats]] = defaultdict(list)
    outcomes = _run_all(tasks, skip, backend, backend_params or {}, progress)
    for (run, _), outcome in zip(tasks, outcomes, strict=True):
        if isinstance(outcome, str):
            failures.setdefault(run, outcome)
        else:
            done[run].append(outcome)
    if failures:
        (name, key), first = next(iter(failures.items()))
        message = (
            f"{len(failures)} runs failed; see .failures. First, {_describe(name, key)}: {first}"
        )
        warnings.warn(message, TVFIWarning, stacklevel=2)

    scores, pit = {}, {}
    for name in named:
        keys = [key for key in origins if (name, key) not in failures]
        values = np.hstack(
            [np.empty((2, 0, len(horizons))), *(b for k in keys for b in done[name, k])]
        )
        labels = _row_labels(levels, {key: origins[key] for key in keys})
        columns = pd.Index(horizons, name="horizon")
        scores[name], pit[name] = (pd.DataFrame(part, labels, columns) for part in values)
    failed = {(name, _plain(key)): message for (name, key), message in failures.items()}
    return BacktestResult(scores, pit if is_crps(scoring) else {}, failed)


def _named(forecasters: Any) -> dict[str, BaseForecaster]:
    named = (
        {type(forecasters).__name__: forecasters}
        if isinstance(forecasters, BaseForecaster)
        else forecasters
    )
    if not isinstance(named, Mapping) or not named:
        raise TypeError(
            'forecasters must name at least one forecaster, as {"FI": FIForecaster()} does.'
        )
    for name, forecaster in named.items():
        if not isinstance(forecaster, BaseForecaster):
            raise TypeError(
                f"forecasters[{name!r}] must be an sktime forecaster, not {forecaster!r}."
            )
    return {name: forecaster.clone() for name, forecaster in named.items()}


def _horizons(cv: Any) -> Integers:
    if not isinstance(cv, ExpandingWindowSplitter):
        raise TypeError(
            f"cv must be an ExpandingWindowSplitter, not {type(cv).__name__}. For other splitters, "
            "use sktime's evaluate()."
        )
    _arguments.count("cv.initial_window", cv.initial_window)
    _arguments.count("cv.step_length", cv.step_length)
    horizons = check_fh(cv.fh, enforce_relative=True).to_numpy()
    if horizons.dtype.kind not in "iu" or horizons[0] < 1:
        raise ValueError(f"cv.fh must hold whole steps of at least 1, not {cv.fh!r}.")
    check_limit("The horizon cv.fh", horizons[-1], MAX_HORIZON)
    return horizons.astype(np.int64)


def _prepare(
    y: pd.Series, X: pd.DataFrame | None, cv: Any, horizons: Integers, named: dict[str, Any]
) -> tuple[History, pd.DataFrame | None, Integers]:
    """Check a series, and return it on its steps with its regressors and its training sizes."""
    y = checked(y, "y")
    if not len(y):
        raise ValueError("y is empty.")
    # Other forecasters may take regressors that ours refuse, such as categories.
    ours = any(type(f).__module__.startswith("sktime_tvfi.") for f in named.values())
    history = History.of(y, checked(X, "X") if ours else None)
    sizes = np.arange(cv.initial_window, len(history) - horizons[-1] + 1, cv.step_length)
    if not len(sizes):
        raise ValueError(
            f"y has {len(history)} steps, but cv needs {cv.initial_window + horizons[-1]}: its "
            "initial_window and its longest horizon."
        )
    return (
        history,
        None if X is None else X.reindex(history.labels_at(np.arange(len(history)))),
        sizes,
    )


def _run_all(
    tasks: list[tuple[Run, Block]],
    skip: bool,
    backend: str | None,
    params: dict[str, Any],
    progress: bool,
) -> list[Floats | str]:
    """Run the blocks through sktime's `parallelize`, counting them off as they finish."""
    meta, outcomes = {"skip": skip}, []
    with tqdm(total=len(tasks), desc="backtest", unit="block", disable=not progress) as bar:
        for finished in _finished(tasks, meta, backend or "None", params):
            outcomes += finished
            bar.update(len(finished))
    return outcomes


def _finished(
    tasks: list[Any], meta: dict[str, Any], backend: str, params: dict[str, Any]
) -> Iterator[list[Any]]:
    if backend == "None":
        yield from ([_run(task, meta)] for task in tasks)
    elif backend in ("loky", "threading"):
        results = parallelize(_run, tasks, meta, backend, params | {"return_as": "generator"})
        yield from ([result] for result in results)
    else:  # these back ends report nothing until they are done
        yield list(parallelize(_run, map(_Opaque, tasks), meta, backend, params))


class _Opaque:
    """Hides a task from dask, which would otherwise walk through its tuples and dataclasses."""

    def __init__(self, task: tuple[Run, Block]) -> None:
        self.task = task

    def __iter__(self) -> Iterator[Any]:
        return iter(self.task)


def _run(task: Any, meta: dict[str, Any]) -> Floats | str:
    (name, key), block = task
    try:
        return block.run()
    except Exception as error:
        if meta["skip"]:
            return _summarise(error)
        raise _named_error(error, _describe(name, key)) from error


def _plain(key: tuple[Any, ...]) -> Any:
    return key if len(key) > 1 else key[0] if key else None


def _describe(name: str | None, key: tuple[Any, ...]) -> str:
    series = f"the series {_plain(key)!r}" if key else "y"
    return series if name is None else f"{name!r} on {series}"


def _summarise(error: Exception) -> str:
    return "".join(traceback.format_exception_only(error)).strip()


def _named_error(error: Exception, subject: str) -> Exception:
    kind = next((k for k in (ValueError, TypeError) if isinstance(error, k)), RuntimeError)
    return kind(
        f'The backtest of {subject} failed. {_summarise(error)} (on_error="skip" keeps the other runs.)'
    )


def _row_labels(levels: list[Any], origins: dict[tuple[Any, ...], pd.Index]) -> pd.Index:
    if not origins:
        return pd.Index([], name="origin")
    rows = pd.concat({key or 0: pd.Series(0, labels) for key, labels in origins.items()}).index
    return rows.set_names([*levels, "origin"]) if levels else origins[()].rename("origin")
