"""The backtest: plan the blocks, run them on a back end, and collect the scores."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.utils.validation.forecasting import check_fh, check_scoring
from tqdm.auto import tqdm

from sktime_tvfi import _arguments
from sktime_tvfi._labels.checks import checked
from sktime_tvfi._labels.containers import stacked
from sktime_tvfi._labels.history import History
from sktime_tvfi._limits import MAX_HORIZON, check_limit
from sktime_tvfi._parallel import BACKENDS, run_all
from sktime_tvfi._types import Floats, Integers
from sktime_tvfi.evaluation._blocks import Block, is_crps, is_ours, refit_blocks
from sktime_tvfi.evaluation._result import BacktestResult
from sktime_tvfi.evaluation._running import Run, Task
from sktime_tvfi.evaluation._series import split_series
from sktime_tvfi.exceptions import TVFIWarning, _warn
from sktime_tvfi.metrics import CRPS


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
    _arguments.choice("backend", backend or "None", BACKENDS)
    skip = _arguments.choice("on_error", on_error, ("raise", "skip")) == "skip"

    levels, series = split_series(y, X)
    failures: dict[Run, str] = {}
    origins, tasks = {}, []
    for key, values, exog in series:
        try:
            history, frame, sizes = _prepare(values, exog, cv, horizons, named)
        except (ValueError, TypeError) as error:
            message = Run(None, key).failure(error, skip)
            failures |= {Run(name, key): message for name in named}
            continue
        origins[key] = history.timeline.labels_at(sizes - 1)
        tasks += [
            Task(Run(name, key), Block(forecaster, history, frame, block, horizons, scoring), skip)
            for name, forecaster in named.items()
            for block in refit_blocks(sizes, refit_every)
        ]

    done: dict[Run, list[Floats]] = defaultdict(list)
    outcomes = run_all([task.outcome for task in tasks], backend, backend_params)
    outcomes = tqdm(outcomes, "backtest", len(tasks), unit="block", disable=not progress)
    for task, outcome in zip(tasks, outcomes, strict=True):
        if isinstance(outcome, str):
            failures.setdefault(task.run, outcome)
        else:
            done[task.run].append(outcome)
    if failures:
        run, first = next(iter(failures.items()))
        message = f"{len(failures)} runs failed; see .failures. The first is of {run}: {first}"
        _warn(message, TVFIWarning)

    scores, pit, columns = {}, {}, pd.Index(horizons, name="horizon")
    for name in named:
        kept = {key: labels for key, labels in origins.items() if Run(name, key) not in failures}
        blocks = [block for key in kept for block in done[Run(name, key)]]
        parts, labels = np.hstack([np.empty((2, 0, len(horizons))), *blocks]), _rows(levels, kept)
        scores[name], pit[name] = (pd.DataFrame(part, labels, columns) for part in parts)
    failed = {(run.name, run.series): message for run, message in failures.items()}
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
    y = checked(y, "y").iloc[:, 0]
    if not len(y):
        raise ValueError("y is empty.")
    # Other forecasters may take regressors that ours refuse, such as categories.
    ours = any(map(is_ours, named.values()))
    history = History.of(y, checked(X, "X") if ours and X is not None else None)
    history.timeline.warn_if_sparse()
    sizes = np.arange(cv.initial_window, len(history) - horizons[-1] + 1, cv.step_length)
    if not len(sizes):
        raise ValueError(
            f"y has {len(history)} steps, but cv needs {cv.initial_window + horizons[-1]}: its "
            "initial_window and its longest horizon."
        )
    return (
        history,
        None if X is None else X.reindex(history.timeline.labels_at(np.arange(len(history)))),
        sizes,
    )


def _rows(levels: list[Any], origins: dict[tuple[Any, ...], pd.Index]) -> pd.Index:
    """Label the scores by series and origin."""
    if not origins or not levels:
        return origins.get((), pd.Index([])).rename("origin")
    return stacked(list(origins), list(origins.values()), [*levels, "origin"])
