"""The Diebold-Mariano test on two series of losses."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from sktime_tvfi._base import arguments
from sktime_tvfi._base.types import Floats
from sktime_tvfi._base.warnings import warn
from sktime_tvfi.exceptions import TVFIWarning


class DieboldMarianoResult(NamedTuple):
    """The result of ``diebold_mariano``."""

    statistic: float
    pvalue: float


def diebold_mariano(
    loss: ArrayLike,
    benchmark_loss: ArrayLike,
    alternative: str = "less",
    lags: int | None = None,
    horizon: int = 1,
    small_sample: bool = False,
) -> DieboldMarianoResult:
    r"""Test whether a forecaster's mean loss differs from a benchmark's :cite:p:`diebold1995`.

    For :math:`l` differences of losses, with autocovariances :math:`\hat\gamma_j`,

    .. math::
        \mathrm{DM} = \sqrt{l} \, \bar d / \hat\sigma, \qquad
        \hat\sigma^2 = \hat\gamma_0 + 2 \sum_{j=1}^{L} (1 - \tfrac{j}{L + 1}) \hat\gamma_j.

    The defaults give Bisaglia and Grigoletto's test, with :math:`L + 1 = \lfloor l^{1/4} \rfloor`.

    Parameters
    ----------
    loss, benchmark_loss : array-like of shape (l,)
        The losses in time order. Two Series must have the same labels. A pair with a missing
        loss is left out. Where only one of the two is missing, a forecast has failed, and a
        ``TVFIWarning`` names it.
    alternative : "less", "greater" or "two-sided", default="less"
        "less" gives a small p-value when ``loss`` is the lower.
    lags : int or None, default=None
        The number of Newey-West lags, L. None chooses it from l and ``horizon``.
    horizon : int, default=1
        How many steps ahead the forecasts were. Their errors then overlap, so the chosen L is at
        least ``2 * (horizon - 1)``.
    small_sample : bool, default=False
        Whether to apply Harvey, Leybourne and Newbold's correction, which shrinks the statistic
        and takes the p-value from a t distribution.

    Returns
    -------
    named tuple
        ``statistic``, negative when ``loss`` is the lower and 0 for identical losses, and
        ``pvalue``.

    Examples
    --------
    >>> from sktime_tvfi.metrics import diebold_mariano
    >>> result = diebold_mariano([1.0, 2.0, 1.0, 1.0], [2.0, 2.0, 3.0, 2.0])
    >>> round(result.statistic, 2), round(result.pvalue, 4)
    (-2.83, 0.0023)
    """
    check_options(alternative, lags, horizon)
    check_same_labels(loss, benchmark_loss, "loss", "benchmark_loss")
    differences = _paired_differences(loss, benchmark_loss)
    shares = contributions(differences, lags, horizon, small_sample=small_sample)
    statistic = float(np.nanmean(shares))
    count = np.sum(~np.isnan(differences))
    tail = {"less": statistic, "greater": -statistic, "two-sided": -abs(statistic)}[alternative]
    pvalue = float(special.stdtr(count - 1, tail) if small_sample else special.ndtr(tail))
    if alternative == "two-sided":
        pvalue *= 2
    return DieboldMarianoResult(statistic, pvalue)


def check_options(alternative: str, lags: int | None, horizon: int) -> None:
    """Refuse impossible options."""
    arguments.choice("alternative", alternative, ("less", "greater", "two-sided"))
    arguments.count("horizon", horizon)
    if lags is not None:
        arguments.count("lags", lags, least=0)


def check_same_labels(first: Any, second: Any, first_name: str, second_name: str) -> None:
    """Refuse two series whose lengths differ, or whose labels do."""
    if len(first) != len(second):
        raise ValueError(
            f"{first_name} has length {len(first)}, but {second_name} has length {len(second)}."
        )
    left = getattr(first, "index", None)
    right = getattr(second, "index", None)
    if isinstance(left, pd.Index) and isinstance(right, pd.Index) and not left.equals(right):
        a, b = _first_difference(left, right)
        raise ValueError(
            f"{first_name} and {second_name} must have the same index, but one has {a} where "
            f"the other has {b}."
        )


def _first_difference(left: pd.Index, right: pd.Index) -> tuple[object, object]:
    """Return the first labels that differ, or both indexes if only their types do."""
    for a, b in zip(left, right, strict=True):
        if a != b:
            return a, b
    return left, right


def _paired_differences(loss: ArrayLike, benchmark_loss: ArrayLike) -> Floats:
    """Subtract the losses. Dropping one side's failures in silence would flatter that side."""
    first = _losses(loss, "loss")
    second = _losses(benchmark_loss, "benchmark_loss")
    unpaired = np.isnan(first) != np.isnan(second)
    if unpaired.any():
        row = unpaired.argmax()
        name = "loss" if np.isnan(first[row]) else "benchmark_loss"
        warn(
            f"{name} is not a number in row {row}, where the other forecaster has a loss. The test "
            f"leaves out such rows, {unpaired.sum()} in all, which may flatter a forecaster.",
            TVFIWarning,
        )
    return first - second


def _losses(losses: ArrayLike, name: str) -> Floats:
    values = np.asarray(pd.DataFrame(losses).to_numpy(dtype=float, na_value=np.nan))
    if values.shape[1] != 1:
        raise ValueError(f"{name} must be one series of losses, not {values.shape[1]} columns.")
    if np.isinf(values).any():
        raise ValueError(f"{name} is infinite in row {np.isinf(values).argmax()}.")
    return values[:, 0]


def contributions(
    differences: Floats, lags: int | None, horizon: int, *, small_sample: bool
) -> Floats:
    """Scale the differences of losses so that their mean is the statistic."""
    known = differences[~np.isnan(differences)]
    count = len(known)
    needed = 2
    if small_sample:
        needed = horizon + 1
    if count < needed:
        raise ValueError(f"The test needs at least {needed} pairs of losses, and has {count}.")
    size = np.abs(known).max()
    if size == 0:
        return differences
    if lags is None:
        lags = max(math.isqrt(math.isqrt(count)) - 1, 2 * (horizon - 1))

    # Newey and West's long-run variance, times the count. Dividing by `size` avoids overflow.
    centred = known / size - np.mean(known / size)
    covariances = 0.0
    for lag in range(1, min(lags, count - 1) + 1):
        bartlett_weight = 1 - lag / (lags + 1)
        covariances += bartlett_weight * np.sum(centred[lag:] * centred[:-lag])
    variance = np.sum(centred**2) + 2 * covariances

    with np.errstate(divide="ignore"):  # a constant difference gives an infinite statistic
        factor = count / np.sqrt(max(variance, np.float64(0)))
    shares = differences / size * factor
    if small_sample:  # Harvey, Leybourne and Newbold's correction
        shares *= math.sqrt((count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count)
    return shares
