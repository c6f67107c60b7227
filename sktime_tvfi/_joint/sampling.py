"""Drawing the paths of several fitted series, paired by their timestamps."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_tvfi._base.streams import Streams
from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._base.warnings import warn
from sktime_tvfi._fitted import FittedSeries, PathRequest
from sktime_tvfi._joint import copula
from sktime_tvfi._validation.containers import Key
from sktime_tvfi.exceptions import ShortSeriesWarning

_NAMES_SHOWN = 3


class Series(NamedTuple):
    """One series among several, and what is wanted of it."""

    name: Hashable
    fitted: FittedSeries
    request: PathRequest
    seed: int


def salt_of(key: Key) -> int:
    """Return a number that depends on a series' key alone, in any process."""
    text = "\n".join(str(level) for level in key)
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())


def salted(seed: int, salt: int | None) -> int:
    """Return the seed of one series among several, whose paths must not move in lockstep."""
    return seed if salt is None else Streams(seed).part(salt).seed


def check_same_labels(series: Sequence[Series]) -> None:
    """Refuse to add up forecasts of different timestamps."""
    first = series[0]
    for each in series:
        if not each.request.labels.equals(first.request.labels):
            raise ValueError(
                f"reconcile=True needs the same timestamps in every series, but fh starts at "
                f"{first.request.labels[0]} for {first.name!r} and at {each.request.labels[0]} for "
                f"{each.name!r}. Give fh as timestamps, with "
                "ForecastingHorizon(timestamps, is_relative=False)."
            )


def joint_samplers(series: Sequence[Series], n_paths: int, seed: int) -> list[Callable[[], Floats]]:
    """Return a call for each series, which draws its (steps, paths). They may run anywhere."""
    residuals = [each.fitted.past_innovations for each in series]
    past_dates = _numbered([labels for labels, _ in residuals])
    dated = []
    for dates, (_, values) in zip(past_dates, residuals, strict=True):
        dated.append(copula.Dated(dates[np.isfinite(values)], values[np.isfinite(values)]))
    groups = copula.groups_of(dated)
    _warn_of_independence(series, groups)

    calls: list[Callable[[], Floats]] = []
    for each in series:
        calls.append(partial(each.fitted.sample, each.request, n_paths, each.seed))
    count = max(n_paths, *(each.fitted.model.fewest_paths for each in series))
    for group in groups:
        members = [series[i] for i in group.members]
        future = _numbered([each.fitted.labels_up_to(each.request) for each in members])
        n_dates = 1 + max(int(dates[-1]) for dates in future)
        ranks, draws = copula.resample(group, n_dates, count, Streams(seed))
        for i, own_ranks, dates in zip(group.members, ranks, future, strict=True):
            calls[i] = partial(_sample, series[i], own_ranks, draws, dates, n_paths)
    return calls


def _sample(
    series: Series, ranks: copula.Ranks, draws: copula.Draws, dates: Integers, n_paths: int
) -> Floats:
    levels = ranks.levels(draws, dates)
    return series.fitted.sample_at(series.request, levels, series.seed)[:, :n_paths]


def _numbered(labels: list[pd.Index]) -> list[Integers]:
    """Number the timestamps of all series in their common order."""
    if all(own.equals(labels[0]) for own in labels):
        return [np.arange(len(labels[0]))] * len(labels)
    numbers, _ = labels[0].append(labels[1:]).factorize(sort=True)
    return np.split(numbers, np.cumsum([len(own) for own in labels])[:-1])


def _warn_of_independence(series: Sequence[Series], groups: list[copula.Group]) -> None:
    """Name the series outside the largest group. A constant one has nothing to share."""
    tied = set(max((group.members.tolist() for group in groups), key=len, default=[]))
    varying = [i for i, each in enumerate(series) if not each.fitted.model.is_flat]
    apart = [series[i].name for i in varying if i not in tied]
    if not apart or len(varying) < 2:
        return
    names = ", ".join(repr(name) for name in apart[:_NAMES_SHOWN])
    if len(apart) > _NAMES_SHOWN:
        names += f" and {len(apart) - _NAMES_SHOWN} more"
    message = (
        f"The series {names} and the others share fewer than {copula.FEWEST_SHARED_DATES} "
        "timestamps, too few to show how they move together. Their paths are independent of the "
        "others', so the interval of a total may be too narrow."
    )
    warn(message, ShortSeriesWarning)
