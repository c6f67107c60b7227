"""Sample paths through sktime's pipelines, which pass on only sktime's own methods."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.utils.validation.forecasting import check_fh

from sktime_tvfi._base.types import Floats, Seed
from sktime_tvfi._validation.containers import Container, by_series, stacked
from sktime_tvfi.forecasting._adapter import Horizon
from sktime_tvfi.forecasting._base import LongMemoryForecaster, path_columns

# A call to one of sktime's transformers takes milliseconds, so these are spared one for each path.
# They go by name, as sktime has moved them between modules.
_POINTWISE = {"BoxCoxTransformer", "ExponentTransformer", "LogTransformer", "SqrtTransformer"}
_AFFINE = {"ConditionalDeseasonalizer", "Deseasonalizer", "Detrender", "Differencer"}
Transformation = Callable[[pd.DataFrame], pd.DataFrame]


def sample_paths(
    forecaster: BaseForecaster,
    fh: Horizon,
    X: Container | None = None,
    n_paths: int = 1000,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Draw paths of the future through a pipeline, in the units of the original series.

    Parameters
    ----------
    forecaster : sktime forecaster
        A fitted ``TransformedTargetForecaster``, such as ``LogTransformer() * FIForecaster()``,
        around one of this package's forecasters, or one of those itself.
    fh : int, list or ForecastingHorizon
        The steps to return, all after the last observation.
    X : pd.DataFrame, optional
        Regressors, if the pipeline was fitted with any, at every step up to the end of ``fh``.
    n_paths : int, default=1000
        The number of independent paths.
    random_state : int, numpy generator or None, default=None
        Seeds the paths. By default, the forecaster's own ``random_state`` does.

    Returns
    -------
    pd.DataFrame
        Laid out as by the forecasters' own ``sample_paths``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime.transformations.boxcox import LogTransformer
    >>> from sktime_tvfi import FIForecaster, sample_paths, simulate_tvfi
    >>> y = np.exp(simulate_tvfi(np.full(300, 0.3), random_state=0))
    >>> pipeline = (LogTransformer() * FIForecaster()).fit(y)
    >>> paths = sample_paths(pipeline, range(1, 11))
    >>> paths.shape, bool((paths > 0).all(axis=None))
    ((10, 1000), True)
    """
    inner = innermost(forecaster)
    if inner is None:
        raise TypeError(
            "sample_paths needs FIForecaster, TVFIForecaster or AutoTVFIForecaster, alone or in a "
            f"TransformedTargetForecaster, and this {type(forecaster).__name__} is neither."
        )
    forecaster.check_is_fitted("sample_paths")
    steps = _transformations(forecaster, X)
    if all(name in _POINTWISE for name, _ in steps):
        paths = inner.sample_paths(fh, X, n_paths, random_state)
        wanted = paths.index
    else:  # undoing a difference, say, takes every step before the wanted ones
        targets = [single._fitted.locate(check_fh(fh), None) for single in inner._grid[:, 0]]
        wanted = inner._layout.index_of([target.labels for target in targets])
        horizon = 1
        for single, target in zip(inner._grid[:, 0], targets, strict=True):
            horizon = max(horizon, target.places[-1] + 1 - len(single._fitted.history))
        paths = inner.sample_paths(range(1, horizon + 1), X, n_paths, random_state)
        if not wanted.isin(paths.index).all():
            raise ValueError("fh must lie after the last observation.")

    columns = inner._layout.columns
    values = paths.to_numpy().reshape(len(paths), len(columns), -1)
    first = pd.DataFrame(values[..., 0], paths.index, columns)
    for name, transformation in steps:
        values = _transformed(values, first, name, transformation)
        first = transformation(first)
    names = path_columns(first.columns, values.shape[2])
    result = pd.DataFrame(values.reshape(len(first), -1), first.index, names)
    return result[~result.index.isin(paths.index.difference(wanted))]


def innermost(forecaster: BaseForecaster) -> LongMemoryForecaster | None:
    """Return the forecaster inside any pipelines, if it is one of this package's."""
    while isinstance(forecaster, TransformedTargetForecaster):
        forecaster = forecaster.forecaster_
    return forecaster if isinstance(forecaster, LongMemoryForecaster) else None


def _transformations(forecaster: BaseForecaster, X: Any) -> list[tuple[str, Transformation]]:
    """List what the pipelines do to the innermost forecast, with each transformer's name."""
    if not isinstance(forecaster, TransformedTargetForecaster):
        return []
    steps = _transformations(forecaster.forecaster_, X)
    for _, transformer in reversed(forecaster.transformers_pre_):
        if not transformer.get_tag("skip-inverse-transform", False):
            steps.append((_name(transformer), partial(transformer.inverse_transform, y=X)))
    for _, transformer in forecaster.transformers_post_:
        steps.append((_name(transformer), partial(transformer.transform, y=X)))
    return steps


def _name(transformer: Any) -> str:
    """Return the name of one of sktime's own transformers; of any other, nothing is known."""
    kind = type(transformer)
    return kind.__name__ if kind.__module__.startswith("sktime.") else ""


def _transformed(
    values: Floats, first: pd.DataFrame, name: str, transformation: Transformation
) -> Floats:
    """Transform paths of (rows, columns, paths), of which `first` is one with its labels."""

    def of_one(path: Floats) -> Floats:
        return transformation(pd.DataFrame(path, first.index, first.columns)).to_numpy()

    n_rows, n_columns, n_paths = values.shape
    series = by_series(first)
    n_steps = n_rows // len(series)
    if name in _POINTWISE:
        times = [pd.RangeIndex(n_steps * n_paths)] * len(series)
        index = stacked(list(series), times, list(first.index.names))
        in_a_row = values.transpose(0, 2, 1).reshape(-1, n_columns)
        result = transformation(pd.DataFrame(in_a_row, index, first.columns)).reindex(index)
        return result.to_numpy().reshape(n_rows, n_paths, n_columns).transpose(0, 2, 1)
    if name not in _AFFINE or n_steps >= n_paths:
        return np.stack([of_one(values[..., path]) for path in range(n_paths)], axis=2)

    # An affine map is known from its response to each step. All series are probed at once.
    base = of_one(values[..., 0])
    result = np.repeat(base[..., None], n_paths, axis=2)
    changes = values - values[..., :1]
    sizes = np.ptp(values, axis=2, keepdims=True)
    sizes[sizes == 0] = 1.0
    for step in range(n_steps):
        rows = slice(step, None, n_steps)
        probe = values[..., 0].copy()
        probe[rows] += sizes[rows, :, 0]
        shares = np.repeat(changes[rows] / sizes[rows], n_steps, axis=0)
        result += (of_one(probe) - base)[..., None] * shares
    return result
