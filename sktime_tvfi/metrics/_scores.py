"""The scores, as pure functions of a batch of distributions and a true value for each."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sktime_tvfi._marginals import Marginals
from sktime_tvfi._marginals.censored import censored
from sktime_tvfi._marginals.mixtures import Mixtures
from sktime_tvfi._marginals.shocks import NORMAL
from sktime_tvfi._types import Floats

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
    """Return the CRPS, with weights on its quantiles, and over values above a threshold."""
    y = y.clip(threshold, np.inf)
    normal = (
        isinstance(forecast, Mixtures) and forecast.means.shape[1] == 1 and forecast.shock == NORMAL
    )
    if normal and weight is None and threshold is not None:
        # What lies below the threshold is the integral of the squared cdf, in closed form.
        sd = np.sqrt(forecast.var())
        z = (threshold - forecast.mean()) / sd
        cdf, pdf = NORMAL.cdf(z), np.exp(NORMAL.log_pdf(z))
        below = z * cdf**2 + 2 * cdf * pdf - NORMAL.cdf(np.sqrt(2) * z) / np.sqrt(np.pi)
        return np.maximum(forecast.energies(y).crps - sd * below, 0.0)
    forecast = censored(forecast, threshold)
    if weight is None:
        return forecast.energies(y).crps
    errors, weights = (
        y[:, None] - forecast.quantile_table(_LEVELS),
        2 * WEIGHTS[weight](_LEVELS) * _WIDTHS,
    )
    # The pinball loss is a e - min(e, 0).
    return np.einsum("nk,k->n", errors, weights * _LEVELS) - np.einsum(
        "nk,k->n", np.minimum(errors, 0), weights
    )


def pinball(forecast: Marginals, y: Floats, levels: Floats) -> Floats:
    """Return the mean loss of the quantiles at these levels."""
    errors = y[:, None] - forecast.quantile_table(levels)
    return np.mean(errors * (levels - (errors < 0)), axis=1)


def qlike(y: Floats, forecast: Floats) -> Floats:
    """Return y / h - log(y / h) - 1 for forecasts h: NaN where y is 0, infinite where h <= 0."""
    if np.any(y < 0):
        raise ValueError(
            f"QLIKE scores variances, but a true value is {np.nanmin(y):g}. If y holds their "
            "logarithms, forecast the variances with LogTransformer() * forecaster."
        )
    ratios = np.where(y > 0, y, np.nan) / np.where(forecast > 0, forecast, 1.0)
    return ratios - np.log(ratios) - np.where(forecast > 0, 1.0, -np.inf)
