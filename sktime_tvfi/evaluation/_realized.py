"""Keeping a realized variance from the forecasters that would take it for a regressor.

A backtest takes X's future as known, and a step's realized variance is known only after it.
"""

from collections.abc import Hashable, Iterable

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_tvfi._base import arguments
from sktime_tvfi.forecasting._base import LongMemoryForecaster


def _ours_within(forecaster: BaseForecaster) -> list[LongMemoryForecaster]:
    parts = [forecaster, *forecaster.get_params().values()]
    return [part for part in parts if isinstance(part, LongMemoryForecaster)]


def realized_columns(forecasters: Iterable[BaseForecaster]) -> list[Hashable]:
    """Return the columns that any forecaster, or a part of one, names as `realized`."""
    names = []
    for forecaster in forecasters:
        for part in _ours_within(forecaster):
            name = getattr(part, "realized", None)
            if name is not None and isinstance(name, Hashable):  # the fit refuses any other
                names.append(name)
    return names


def withheld_from(forecaster: BaseForecaster, realized: list[Hashable]) -> tuple[Hashable, ...]:
    """Return those of these columns whose future a forecaster would read."""
    if not realized:
        return ()
    harmless = realized_columns([forecaster])
    for part in _ours_within(forecaster):
        past_only = arguments.past_only(part.past_only)
        if past_only is True:
            return ()
        harmless += past_only or ()
    return tuple(name for name in realized if name not in harmless)


def without(X: pd.DataFrame | None, names: tuple[Hashable, ...]) -> pd.DataFrame | None:
    """Return X less these columns; None if that leaves none."""
    if X is None or not names:
        return X
    X = X.loc[:, [name not in names for name in X.columns]]
    return X if X.shape[1] else None
