"""The scores, as pure functions of a batch of distributions and a true value for each."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sktime_tvfi._base.types import Floats
from sktime_tvfi._marginals import Marginals
from sktime_tvfi._marginals.censored import censored

WEIGHTS: dict[str, Callable[[Floats], Floats]] = {
    "left": lambda a: (1 - a) ** 2,
    "right": lambda a: a**2,
    "tails": lambda a: (2 * a - 1) ** 2,
    "centre": lambda a: a * (1 - a),
}
# The trapezoid rule in Normal scores, which resolves the tails as well as the bulk.
_NODES = np.linspace(-5, 5, 201)
_LEVELS = special.ndtr(_NODES)
_WIDTHS = np.exp(-(_NODES**2) / 2) / np.sum(np.exp(-(_NODES**2) / 2))


def crps(
    forecast: Marginals, y: Floats, weight: str | None = None, threshold: float | None = None
) -> Floats:
    """Return the CRPS, with weights on its quantiles, and over values above a threshold.

    Like every score here, it is NaN for a forecast that is not finite.
    """
    y = y.clip(threshold, np.inf)
    forecast = censored(forecast, threshold)
    if weight is None:
        return forecast.energies(y).crps
    errors = y[:, None] - forecast.quantile_table(_LEVELS)
    weights = 2 * WEIGHTS[weight](_LEVELS) * _WIDTHS
    # The pinball loss is a e - min(e, 0).
    scores = np.einsum("nk,k->n", errors, weights * _LEVELS)
    scores -= np.einsum("nk,k->n", np.minimum(errors, 0), weights)
    return np.where(forecast.is_finite(), scores, np.nan)


def pinball(forecast: Marginals, y: Floats, levels: Floats) -> Floats:
    """Return the mean loss of the quantiles at these levels."""
    errors = y[:, None] - forecast.quantile_table(levels)
    scores = np.mean(errors * (levels - (errors < 0)), axis=1)
    return np.where(forecast.is_finite(), scores, np.nan)


def fz0(forecast: Marginals, y: Floats, level: float) -> Floats:
    """Return the joint loss of the quantile and the expected shortfall at a level."""
    quantiles = forecast.quantile_table(np.array([level]))[:, 0]
    shortfalls = forecast.shortfall(level, quantiles)
    sign = 1 if level > 0.5 else -1  # it turns either tail into one of losses above 0
    is_scored = forecast.is_finite() & ~np.isnan(y)
    wrong_side = is_scored & (sign * shortfalls <= 0)
    if wrong_side.any():
        raise ValueError(
            f"FZ0 needs an expected shortfall {'above' if sign > 0 else 'below'} 0, as returns "
            f"have, but one is {shortfalls[wrong_side][0]:g}. Score returns and not prices, or "
            "use PinballLoss."
        )
    sizes = np.where(is_scored, sign * shortfalls, np.nan)
    excess = np.maximum(sign * (y - quantiles), 0)
    return (sign * quantiles + excess / min(level, 1 - level)) / sizes + np.log(sizes) - 1


def qlike(y: Floats, forecast: Floats) -> Floats:
    """Return y / h - log(y / h) - 1 for forecasts h: NaN where y is 0, infinite where h <= 0."""
    if np.any(y < 0):
        raise ValueError(
            f"QLIKE scores variances, but a true value is {np.nanmin(y):g}. If y holds their "
            "logarithms, forecast the variances with LogTransformer() * forecaster."
        )
    positive = np.isfinite(forecast) & (forecast > 0)
    ratios = np.where(y > 0, y, np.nan) / np.where(positive, forecast, 1.0)
    # Taking away minus infinity leaves the NaN of y = 0 as it is.
    scores = ratios - np.log(ratios) - np.where(positive, 1.0, -np.inf)
    return np.where(np.isfinite(forecast), scores, np.nan)
