"""The table of models that are tried on each view of a series, and how a row is fitted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_tvfi._estimation.shortcuts import Shortcuts, Window
from sktime_tvfi._filter.model import Model

HAR: list[Window] = [(1, 1), (2, 2), (1, 5), (1, 22)]
FEWEST_FOR_GARCH = 100
_EWMA = (0.04, 0.958)  # as GARCH's alpha and beta
_RECENT = 0.2  # the half-life of a row's weight, as a share of the series
_CLEAR_GAIN = 4.0  # in log-likelihood
_LONGEST_REPEAT = 100


class Candidate(NamedTuple):
    """A model, and when it is worth fitting."""

    name: str
    d: float | str  # a number is held
    terms: str
    mean: str
    variance: str
    fewest: int  # observations
    round: int  # 1: on every view; 2: on those that did well; 3: on the best, and it untransformed


# fmt: off
CANDIDATES = (
    #         name               d           terms              mean      variance  fewest round
    Candidate("FI",              "constant", "none",            "gls",    "constant",   0, 2),
    Candidate("HAR",             0.4,        "HAR",             "sample", "garch",    100, 1),
    Candidate("recent HAR",      0.4,        "HAR",             "recent", "garch",    200, 2),
    Candidate("ARFIMA",          "constant", "ARMA(1, 1)",      "gls",    "garch",     50, 2),
    Candidate("seasonal AR",     0.4,        "seasonal lags",   "sample", "ewma",      40, 1),
    Candidate("seasonal ARFIMA", "constant", "seasonal factor", "gls",    "ewma",      40, 2),
    Candidate("random walk",     1.0,        "AR(1)",           "sample", "constant",  12, 3),
    Candidate("local level",     1.0,        "MA(1)",           "gls",    "constant",  20, 3),
    Candidate("TV-FI",           "moving",   "none",            "gls",    "garch",    300, 3),
    Candidate("FI with a trend", "constant", "none",            "trend",  "constant",  20, 3),
)
# fmt: on
ORDERS = {"MA(1)": (0, 1), "ARMA(1, 1)": (1, 1), "seasonal factor": (1, 0)}


def seasonal_windows(periods: list[int], length: int) -> list[Window]:
    """Return the lags through which the last few turns of each cycle enter."""
    if not periods:
        return []
    first, *longer = periods
    repeats = [
        k * first
        for k in (2, 3, 4, 5)
        if k * first < min(length / 5, max(_LONGEST_REPEAT, 2.5 * first))
    ]
    lags = {first - 1, first, first + 1, *repeats, *(lag + k for lag in longer for k in (0, 1))}
    return [(lag, lag) for lag in sorted(lags) if lag > 2]


def fitted(candidate: Candidate, fits: Shortcuts, periods: list[int]) -> tuple[Model, int] | None:
    """Return a candidate's model and its count of parameters, unless it does not apply.

    `periods` are the whole steps in the cycles that are short enough for lags to follow.
    """
    length, count, model = len(fits.x), int(fits.observed.sum()), None
    if count < candidate.fewest or (candidate.terms.startswith("seasonal") and not periods):
        return None
    d = None if isinstance(candidate.d, str) else candidate.d
    if candidate.d == "moving":
        model, terms = fits.moving_d(_CLEAR_GAIN), 2
    elif candidate.mean == "trend":
        # A trend counts as three parameters, since long memory so easily looks like one.
        model, terms = fits.trend(_CLEAR_GAIN), 3
    elif candidate.terms == "none":
        model, terms = fits.pilot, 0
    elif candidate.terms in ORDERS:
        order, period = ORDERS[candidate.terms], periods[0] if "seasonal" in candidate.terms else 0
        model, terms = fits.arma(d, order, period), sum(order) + 2 * bool(period)
    else:
        windows = {"AR(1)": HAR[:1], "HAR": HAR}.get(candidate.terms) or [
            *HAR[:2],
            (1, max(periods[0], 5)),
            *seasonal_windows(periods, length),
        ]
        half_life = _RECENT * length if candidate.mean == "recent" else np.inf
        model = fits.autoregression(float(candidate.d), windows, half_life)
        terms = len(windows) + 2 * (candidate.mean == "recent")
    if model is None:
        return None
    moves = count >= FEWEST_FOR_GARCH and candidate.variance != "constant"
    alpha, beta = (_EWMA if candidate.variance == "ewma" else fits.garch) if moves else (0.0, 0.0)
    parameters = replace(model.parameters, garch_alpha=alpha, garch_beta=beta * (alpha > 0))
    model = replace(model, spec=replace(model.spec, garch=alpha > 0), parameters=parameters)
    terms += (d is None) + (d != 1) + 1 + 2 * (alpha > 0)
    return model, terms + int(np.count_nonzero(model.coefficients))
