"""The backtest: plan the blocks, run them on a back end, and collect the scores."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from sktime_tvfi import _arguments
from sktime_tvfi._labels.checks import checked
from sktime_tvfi._labels.containers import Key, stacked
from sktime_tvfi._labels.history import History
from sktime_tvfi._parallel import BACKENDS, run_all
from sktime_tvfi.evaluation._blocks import Block, Regular, Scored, is_batched, is_ours, unwarned
from sktime_tvfi.evaluation._result import BacktestResult
from sktime_tvfi.evaluation._rivals import Updating, how_it_updates, regular_index
from sktime_tvfi.evaluation._running import Run, Task
from sktime_tvfi.evaluation._scoring import is_crps, named_metrics
from sktime_tvfi.evaluation._series import split_series
from sktime_tvfi.evaluation._windows import Splitting
from sktime_tvfi.exceptions import TVFIWarning, _warn


def backtest(
    forecasters: Mapping[str, BaseForecaster] | BaseForecaster,
    y: Any,
    cv: ExpandingWindowSplitter | SlidingWindowSplitter,
    refit_every: int | None = 200,
    X: Any = None,
    scoring: Any = None,
    backend: str | None = None,
    backend_params: dict[str, Any] | None = None,
    progress: bool = True,
    on_error: str = "raise",
    refit_stale: bool = True,
) -> BacktestResult:
    """Score forecasters at every origin of an expanding or sliding window.

    A fresh clone of each forecaster is fitted every ``refit_every`` steps. In between, it takes in
    the new data with its parameters held. This package's forecasters go through a batched path,
    with the scores that sktime's ``evaluate(..., strategy="update")`` gives them.

    Parameters
    ----------
    forecasters : dict of str to forecaster, or one forecaster
        Any sktime forecasters, by name. One alone is named after its class.
    y : time series, panel, hierarchy, or frame of several columns
        Each series is run on its own. Gaps in a regular index count as missing values.
    cv : ExpandingWindowSplitter or SlidingWindowSplitter
        Sets the windows, the step between origins and the horizons, as whole steps. With a sliding
        window, each estimation uses its window alone, and the filter runs on from that window's
        start until the next estimation.
    refit_every : int or None, default=200
        The steps between estimations; None estimates at every origin. It overrides a
        forecaster's own ``refit_every``.
    X : pd.DataFrame, optional
        Regressors on the labels of y. Their future values are taken as known.
    scoring : sktime metric or list of them, optional
        By default the CRPS, which for a forecaster with no distribution is the absolute error.
        Several share the fits; the result shows the first, and has all in ``by_score``.
    backend : str, optional
        One of sktime's parallel back ends, such as "loky", "threading" or "dask". Forecasters,
        refit blocks and series are spread over it. The scores do not depend on it.
    backend_params : dict, optional
        Passed to the back end, as in sktime: ``{"n_jobs": 4}``, or ``{"scheduler": client}``.
    progress : bool, default=True
        Whether to show a progress bar.
    on_error : "raise" or "skip", default="raise"
        "skip" leaves out a forecaster's run on a series if it fails, warns, and keeps the rest.
    refit_stale : bool, default=True
        Whether to refit at every origin a forecaster whose forecasts ignore the data of
        ``update(update_params=False)``, as Theta's do. The result's ``refit_every`` shows which.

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
    named, splitting, metrics = _named(forecasters), Splitting.of(cv), named_metrics(scoring)
    if refit_every is not None:
        _arguments.count("refit_every", refit_every)
    _arguments.choice("backend", backend or "None", BACKENDS)
    skip = _arguments.choice("on_error", on_error, ("raise", "skip")) == "skip"

    levels, series = split_series(y, X)
    failures: dict[Run, str] = {}
    origins, tasks = {}, []
    intervals: dict[str, int | None] = dict.fromkeys(named, refit_every)
    updating: dict[str, Updating] = {}
    # Looking for a missed season takes as long as a fit, so only a run's last estimation does.
    earlier = {name: unwarned(forecaster) for name, forecaster in named.items()}
    scorers, horizons = list(metrics.values()), splitting.horizons
    for key, values, exog in series:
        try:
            history = _history(values, exog, named)
            origins[key] = history.timeline.labels_at(splitting.stops(len(history)) - 1)
        except (ValueError, TypeError) as error:
            message = Run(None, key).failure(error, skip)
            failures |= {Run(name, key): message for name in named}
            continue
        stepwise = [name for name in named if not is_batched(named[name], scorers)]
        regular = _regular(history, exog) if stepwise else None
        for name, forecaster in named.items():
            data, way = regular if name in stepwise else None, updating.get(name, Updating.WINDOW)
            if (
                data
                and name not in updating
                and len(origins[key]) > 1
                and (refit_every or 1) > splitting.step
            ):
                way = updating[name] = how_it_updates(
                    forecaster, *data, splitting.initial, horizons
                )
                intervals[name] = None if refit_stale and way is Updating.REFIT else refit_every
            groups = splitting.grouped(len(history), intervals[name])
            by_group = [earlier[name]] * (len(groups) - 1) + [forecaster]
            tasks += [
                Task(
                    Run(name, key), Block(one, way, history, data, windows, horizons, scorers), skip
                )
                for one, windows in zip(by_group, groups, strict=True)
            ]

    done: dict[Run, list[Scored]] = defaultdict(list)
    calls, bar = [task.outcome for task in tasks], "backtest" if progress else None
    for task, outcome in zip(tasks, run_all(calls, backend, backend_params, bar, 0), strict=True):
        if isinstance(outcome, str):
            failures.setdefault(task.run, outcome)
        else:
            done[task.run].append(outcome)
    if failures:
        run, first = next(iter(failures.items()))
        message = f"{len(failures)} runs failed; see .failures. The first is of {run}: {first}"
        _warn(message, TVFIWarning)

    scores: dict[str, dict[str, pd.DataFrame]] = {label: {} for label in metrics}
    pit, columns = {}, pd.Index(horizons, name="horizon")
    for name in named:
        kept = {key: labels for key, labels in origins.items() if Run(name, key) not in failures}
        blocks = [Scored.blank(len(metrics), 0, len(horizons))]
        blocks += [block for key in kept for block in done[Run(name, key)]]
        joined = Scored(*(np.concatenate(part, axis=-2) for part in zip(*blocks, strict=True)))
        labels = _rows(levels, kept)
        for label, values in zip(metrics, joined.scores, strict=True):
            scores[label][name] = pd.DataFrame(values, labels, columns)
        if any(map(is_crps, scorers)):
            # At a point mass the cdf jumps, and a draw within the jump keeps the PIT uniform.
            within = np.random.default_rng(0).random(joined.cdf.shape) * joined.mass
            pit[name] = pd.DataFrame(np.maximum(joined.cdf - within, 0), labels, columns)
    failed = {(run.name, run.series): message for run, message in failures.items()}
    each = {
        label: BacktestResult(scores[label], pit, failed, intervals, splitting.step)
        for label in metrics
    }
    return replace(next(iter(each.values())), by_score=each)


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


def _history(y: pd.Series, X: pd.DataFrame | None, named: dict[str, Any]) -> History:
    """Check a series, and lay it out on its steps."""
    y = checked(y, "y").iloc[:, 0]
    if not len(y):
        raise ValueError("y is empty.")
    # Other forecasters may take regressors that ours refuse, such as categories.
    ours = any(map(is_ours, named.values()))
    history = History.of(y, checked(X, "X") if ours and X is not None else None)
    history.timeline.warn_if_sparse()
    return history


def _regular(history: History, X: pd.DataFrame | None) -> Regular:
    timeline, index = history.timeline, regular_index(history.timeline)
    if X is not None:
        X = X.reindex(timeline.labels_at(np.arange(len(history)))).set_axis(index)
    return Regular(pd.Series(history.values, index), X)


def _rows(levels: list[Any], origins: dict[Key, pd.Index]) -> pd.Index:
    """Label the scores by series and origin."""
    if not origins or not levels:
        return origins.get((), pd.Index([])).rename("origin")
    return stacked(list(origins), list(origins.values()), [*levels, "origin"])
