"""Estimating a season's mean and spread."""

from dataclasses import replace

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates, Cycle
from sktime_tvfi._seasonal.columns import FourierColumns
from sktime_tvfi._seasonal.fourier import Season
from sktime_tvfi._seasonal.harmonic import STRONG_EVIDENCE, HarmonicFit, harmonic_regression
from sktime_tvfi._seasonal.outliers import capped_sizes

FEWEST_FOR_A_SEASON = 8  # observations: two years of quarters
_SPREAD_HARMONICS = 6  # the sizes of errors are too noisy to show a sharper pattern
_LONGEST_LAG = 200  # a week of hours; each lag enlarges the filter's state
_FEWEST_PERIODS_FOR_LAGS = 3  # one to start the filter, and two to estimate from
_WHOLE_WITHIN = 0.01  # so that 52.18 weeks count as 52


def fit_season(
    y: Floats,
    covariates: Covariates,
    cycles: list[Cycle],
    *,
    asked: bool,
    weights: Floats | None = None,
) -> Season:
    """Fit a season. The data must show that the spread moves. Unless `asked`, the mean too."""
    least_evidence = -np.inf if asked else STRONG_EVIDENCE
    mean = harmonic_regression(
        y, covariates, cycles, least_log_bayes_factor=least_evidence, weights=weights
    )
    in_mean_only = Season(mean.centre, mean.terms, profiles=mean.profiles)
    if mean.is_exact:
        return in_mean_only

    absolute_errors = error_sizes(mean)
    if not _spread_might_move(absolute_errors / mean.unit, mean.columns, weights):
        return in_mean_only
    sizes = harmonic_regression(
        absolute_errors,
        covariates.without_regressors(),
        cycles,
        least_log_bayes_factor=STRONG_EVIDENCE,
        most_harmonics=_SPREAD_HARMONICS,
        weights=weights,
        robust=False,
    )
    if not sizes.terms:
        return in_mean_only
    spread = []
    for terms in sizes.terms:
        spread.append(terms._replace(coefficients=terms.coefficients / sizes.centre))
    in_both = replace(in_mean_only, spread=tuple(spread))

    # A spread also scales the level, which does harm where that has wandered far from its centre.
    loss_with_spread = _laplace_loss(
        mean.residuals, Season(spread=in_both.spread).at(covariates).spread
    )
    if loss_with_spread < _laplace_loss(mean.residuals, np.ones(len(y))):
        return in_both
    return in_mean_only


def error_sizes(fit: HarmonicFit) -> Floats:
    """Return the absolute whitened residuals, with outliers cut down."""
    return capped_sizes(fit.whitened)


def _spread_might_move(sizes: Floats, blocks: list[FourierColumns], weights: Floats | None) -> bool:
    """Screen the errors' sizes for a cycle, in a tenth of the time that a regression takes.

    No prior gives a harmonic of power p more than p - 1 - log p of the log Bayes factor. Powers are
    taken over the variance of the sizes' changes, which clusters of large errors do not raise.
    """
    observed = ~np.isnan(sizes)
    sizes = sizes[observed]
    weights = np.ones(len(sizes)) if weights is None else weights[observed]
    weighted = weights * (sizes - (weights * sizes).sum() / weights.sum())
    noise = ((weights[1:] * (sizes[1:] - sizes[:-1])) ** 2).sum() / 2 + 1e-300
    for block in blocks:
        lowest = block.subset(np.flatnonzero(block.harmonics <= _SPREAD_HARMONICS))
        squares = lowest.transposed_times(weighted).reshape(2, -1) ** 2
        powers = np.maximum(squares.sum(axis=0) / noise, 1)
        if (powers - 1 - np.log(powers)).sum() > STRONG_EVIDENCE:
            return True
    return False


def _laplace_loss(residuals: Floats, spread: Floats) -> float:
    """Return minus the mean Laplace log-likelihood of an AR(1) on residuals / spread."""
    observed = ~np.isnan(residuals)
    x = residuals[observed] / spread[observed]
    unit = np.abs(x).max()
    x = x / unit
    errors = x[1:] - x[:-1] * np.sum(x[1:] * x[:-1]) / np.sum(x[:-1] ** 2)
    return float(np.log(unit * np.mean(np.abs(errors))) + np.mean(np.log(spread[observed])))


def seasonal_lags(cycles: list[Cycle], length: int) -> list[int]:
    """Return the whole steps in each cycle that is short, and recurs enough, for lags to follow."""
    lags = set()
    for cycle in cycles:
        lag = round(cycle.steps)
        is_whole = abs(cycle.steps - lag) <= _WHOLE_WITHIN * cycle.steps
        if is_whole and cycle.steps <= _LONGEST_LAG and length >= _FEWEST_PERIODS_FOR_LAGS * lag:
            lags.add(lag)
    return sorted(lags)
