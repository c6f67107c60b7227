"""The backtest: plan the blocks, run them on a back end, and collect the scores."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.performance_metrics.base import BaseMetric
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from sktime_tvfi._base import arguments
from sktime_tvfi._base.parallel import BACKENDS, run_all
from sktime_tvfi._base.warnings import give, holding_warnings, naming_series, warn
from sktime_tvfi._index.history import History
from sktime_tvfi._validation.checks import checked
from sktime_tvfi._validation.containers import Container, Key, stacked
from sktime_tvfi.evaluation._blocks import Block, is_batched, is_ours, unwarned
from sktime_tvfi.evaluation._realized import realized_columns, withheld_from, without
from sktime_tvfi.evaluation._result import BacktestResult
from sktime_tvfi.evaluation._rivals import Regular, regular_index
from sktime_tvfi.evaluation._running import Run, Task
from sktime_tvfi.evaluation._scored import Request, Scored
from sktime_tvfi.evaluation._scoring import named_metrics
from sktime_tvfi.evaluation._series import Series, split_series
from sktime_tvfi.evaluation._updating import Updating, how_it_updates
from sktime_tvfi.evaluation._windows import Splitting
from sktime_tvfi.exceptions import TVFIWarning
from sktime_tvfi.forecasting._adapter import Levels, checked_levels


def backtest(
    forecasters: Mapping[str, BaseForecaster] | BaseForecaster,
    y: Container,
    cv: ExpandingWindowSplitter | SlidingWindowSplitter,
    refit_every: int | None = 200,
    X: Container | None = None,
    scoring: BaseMetric | list[BaseMetric] | None = None,
    backend: str | None = None,
    backend_params: dict[str, Any] | None = None,
    progress: bool = True,
    on_error: str = "raise",
    refit_stale: bool = True,
    cumulative: bool = False,
    tail_levels: Levels | None = None,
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
        Regressors on the labels of y. Their future values are taken as known. A column that one
        forecaster names as ``realized`` is kept from those that would read its future.
    scoring : sktime metric or list of them, optional
        By default the CRPS, which for a forecaster with no distribution is the absolute error.
        Several share the fits; the result shows the first, and has all in ``by_score``.
    backend : str, optional
        One of sktime's parallel back ends, such as "loky", "threading" or "dask". Forecasters,
        refit blocks and series are spread over it. The scores do not depend on it.
    backend_params : dict, optional
        Passed to the back end, as in sktime: ``{"n_jobs": 4}``, or ``{"scheduler": client}``.
    progress : bool, default=True
        Whether to show a progress bar, once the backtest has taken two seconds.
    on_error : "raise" or "skip", default="raise"
        "skip" leaves out a forecaster's run on a series if it fails, warns, and keeps the rest.
        A run also fails if a forecast is NaN or infinite where the true value is known.
    refit_stale : bool, default=True
        Whether to refit at every origin a forecaster whose forecasts ignore the data of
        ``update(update_params=False)``, as Theta's do, or go wrong after it, as those behind a
        ``Differencer`` do. The result's ``refit_every`` shows which.
    cumulative : bool, default=False
        Whether horizon h stands for the sum of steps 1 to h, as for a ten-day return. Its
        distribution comes from simulated paths, so a forecaster with no ``sample_paths`` can be
        scored only by a metric of the mean. New in 0.5.0.
    tail_levels : float or list of float, optional
        Keeps each outcome, with the quantiles and expected shortfalls at these levels, for the
        result's ``tails`` and ``breaches``. New in 0.5.0.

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
    splitting = Splitting.of(cv)
    metrics = named_metrics(scoring)
    if refit_every is not None:
        arguments.count("refit_every", refit_every)
    arguments.choice("backend", backend or "None", BACKENDS)
    skip = arguments.choice("on_error", on_error, ("raise", "skip")) == "skip"
    request = Request(
        horizons=splitting.horizons,
        metrics=list(metrics.values()),
        cumulative=arguments.switch("cumulative", cumulative),
        tail_levels=[]
        if tail_levels is None
        else sorted(checked_levels("tail_levels", tail_levels)),
    )
    scorers = request.metrics

    levels, series = split_series(y, X)
    with holding_warnings() as notices:
        panel, failures = _prepare(series, named, splitting, scorers, skip=skip)
    if not all(map(_is_silenced, named.values())):
        give(notices)

    plans = {}
    for name, forecaster in named.items():
        plans[name] = _plan(
            name, forecaster, panel, splitting, scorers, refit_every, refit_stale=refit_stale
        )
    tasks = _tasks(plans, panel, splitting, request, skip=skip)

    calls = [task.outcome for task in tasks]
    label = "backtest" if progress else None
    outcomes = run_all(calls, backend, backend_params, label)
    done: dict[Run, list[Scored]] = defaultdict(list)
    for task, (outcome, notices) in zip(tasks, outcomes, strict=True):
        if not _is_silenced(task.block.forecaster):
            give(notices)
        if isinstance(outcome, str):
            failures.setdefault(task.run, outcome)
        else:
            done[task.run].append(outcome)
    _warn_of(failures)

    return _collect(done, failures, plans, panel, levels, splitting, request, list(metrics))


class _View(NamedTuple):
    """A series as one forecaster sees it."""

    history: History
    regular: Regular | None  # only if the forecaster goes through sktime


class _Prepared(NamedTuple):
    """A series that has passed the checks, and is long enough for the splitter."""

    key: Key
    origins: pd.Index
    views: dict[str, _View]  # by forecaster


class _Plan(NamedTuple):
    """How a forecaster is run, on every series alike."""

    forecaster: BaseForecaster
    updating: Updating
    refit_every: int | None


def _prepare(
    series: list[Series],
    named: dict[str, BaseForecaster],
    splitting: Splitting,
    scorers: list[BaseMetric],
    *,
    skip: bool,
) -> tuple[list[_Prepared], dict[Run, str]]:
    """Check each series. Return the good ones, and a failure for each run on a bad one."""
    panel = []
    failures = {}
    for key, y, X in series:
        every_run = Run(None, key)
        try:
            with naming_series(every_run.series):
                views = _views(y, X, named, scorers)
            history = next(iter(views.values())).history
            origins = history.timeline.labels_at(splitting.stops(len(history)) - 1)
        except (ValueError, TypeError) as error:
            message = every_run.failure(error, skip=skip)
            for name in named:
                failures[Run(name, key)] = message
            continue
        panel.append(_Prepared(key, origins, views))
    return panel, failures


def _plan(
    name: str,
    forecaster: BaseForecaster,
    panel: list[_Prepared],
    splitting: Splitting,
    scorers: list[BaseMetric],
    refit_every: int | None,
    *,
    refit_stale: bool,
) -> _Plan:
    """Decide how a forecaster gets from one origin to the next."""
    always_refitted = refit_every is None or refit_every <= splitting.step
    if is_batched(forecaster, scorers) or always_refitted:
        return _Plan(forecaster, Updating.WINDOW, refit_every)

    updated_series = []
    for series in panel:
        regular = series.views[name].regular
        if regular is not None and len(series.origins) > 1:
            updated_series.append(regular)
    updating = how_it_updates(forecaster, updated_series, splitting.initial, splitting.horizons)
    if updating.needs_refit and refit_stale:
        refit_every = None
    elif updating is Updating.FAULTY:
        message = (
            f"In a trial of {name!r}, {updating.value}. Its scores between estimations may be "
            "wrong. With refit_stale=True it is refitted at every origin."
        )
        warn(message, TVFIWarning)
    return _Plan(forecaster, updating, refit_every)


def _tasks(
    plans: dict[str, _Plan],
    panel: list[_Prepared],
    splitting: Splitting,
    request: Request,
    *,
    skip: bool,
) -> list[Task]:
    """Make a task of each estimation, of each forecaster, on each series."""
    # Looking for a missed season takes as long as a fit, so only a run's last estimation does.
    earlier = {name: unwarned(plan.forecaster) for name, plan in plans.items()}
    tasks = []
    for series in panel:
        for name, plan in plans.items():
            history, regular = series.views[name]
            groups = splitting.grouped(len(history), plan.refit_every)
            for windows in groups:
                is_last = windows is groups[-1]
                block = Block(
                    forecaster=plan.forecaster if is_last else earlier[name],
                    updating=plan.updating,
                    history=history,
                    regular=regular,
                    windows=windows,
                    request=request,
                )
                tasks.append(Task(Run(name, series.key), block, skip=skip))
    return tasks


def _is_silenced(forecaster: BaseForecaster) -> bool:
    return forecaster.get_config()["warnings"] == "off"


def _warn_of(failures: dict[Run, str]) -> None:
    if failures:
        run, first = next(iter(failures.items()))
        message = f"{len(failures)} runs failed; see .failures. The first is of {run}: {first}"
        warn(message, TVFIWarning)


def _collect(
    done: dict[Run, list[Scored]],
    failures: dict[Run, str],
    plans: dict[str, _Plan],
    panel: list[_Prepared],
    levels: list[Hashable],
    splitting: Splitting,
    request: Request,
    labels: list[str],
) -> BacktestResult:
    """Join the blocks of the runs that did not fail, and label them.

    `labels` are the names of the request's metrics.
    """
    columns = pd.Index(splitting.horizons, name="horizon")
    scores: dict[str, dict[str, pd.DataFrame]] = {label: {} for label in labels}
    pit = {}
    tails = {}
    for name in plans:
        origins = {}
        blocks = [Scored.blank(request, 0)]  # in case every run failed
        for series in panel:
            run = Run(name, series.key)
            if run not in failures:
                origins[series.key] = series.origins
                blocks += done[run]
        joined = Scored.joined(blocks)
        rows = _rows(levels, origins)
        for label, values in zip(labels, joined.scores, strict=True):
            scores[label][name] = pd.DataFrame(values, rows, columns)
        if request.keeps_pit:
            pit[name] = pd.DataFrame(joined.pit(), rows, columns)
        if not np.isnan(joined.quantiles).all():
            tails[name] = _tails(joined, rows, request)

    failed = {(run.name, run.series): message for run, message in failures.items()}
    refit_every = {name: plan.refit_every for name, plan in plans.items()}
    by_score = {}
    for label in labels:
        by_score[label] = BacktestResult(
            scores[label], pit, failed, refit_every, splitting.step, tails=tails
        )
    first = next(iter(by_score.values()))
    return replace(first, by_score=by_score)


def _named(forecasters: object) -> dict[str, BaseForecaster]:
    named = forecasters
    if isinstance(forecasters, BaseForecaster):
        named = {type(forecasters).__name__: forecasters}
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


def _tails(scored: Scored, rows: pd.Index, request: Request) -> pd.DataFrame:
    """Lay out the outcomes beside their quantiles and shortfalls."""
    parts = {
        "outcome": scored.outcomes,
        "pit": scored.pit(),
        "quantile": scored.quantiles,
        "shortfall": scored.shortfalls,
    }
    values = np.stack(np.broadcast_arrays(*parts.values()), axis=-1)
    by_origin = values.transpose(1, 2, 0, 3).reshape(len(rows), -1)  # then horizon, level and part
    columns = pd.MultiIndex.from_product(
        [request.horizons, request.tail_levels, list(parts)], names=["horizon", "alpha", None]
    )
    return pd.DataFrame(by_origin, rows, columns)


def _views(
    y: pd.Series,
    X: pd.DataFrame | None,
    named: dict[str, BaseForecaster],
    scorers: list[BaseMetric],
) -> dict[str, _View]:
    """Check a series, and lay it out on its steps. Forecasters that see the same share a view."""
    y = checked(y, "y").iloc[:, 0]
    if not len(y):
        raise ValueError("y is empty.")
    realized = realized_columns(named.values())

    @cache
    def view(withheld: tuple[Hashable, ...], measure: Hashable, ours: bool, batched: bool) -> _View:
        own_X = without(X, withheld)
        # Other forecasters may take regressors that ours refuse.
        regressors = checked(own_X, "X") if ours and own_X is not None else None
        history = History.of(y, regressors, measure)
        history.timeline.warn_if_sparse()
        return _View(history, None if batched else _regular(history, own_X))

    views = {}
    for name, forecaster in named.items():
        ours = is_ours(forecaster)
        measure = next(iter(realized_columns([forecaster])), None) if ours else None
        withheld = withheld_from(forecaster, realized)
        views[name] = view(withheld, measure, ours, is_batched(forecaster, scorers))
    return views


def _regular(history: History, X: pd.DataFrame | None) -> Regular:
    """Put y and X on an index with a row for each step."""
    timeline = history.timeline
    index = regular_index(timeline)
    if X is not None:
        X = X.reindex(timeline.labels_at(np.arange(len(history)))).set_axis(index)
    return Regular(pd.Series(history.values, index), X)


def _rows(levels: list[Hashable], origins: dict[Key, pd.Index]) -> pd.Index:
    """Label the scores by series and origin."""
    if not origins or not levels:
        return origins.get((), pd.Index([])).rename("origin")
    return stacked(list(origins), list(origins.values()), [*levels, "origin"])
