"""Harmonic regression under long memory, with the terms that noise could have made shrunk away."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._covariates import Covariates, Cycle
from sktime_tvfi._seasonal.columns import (
    MOST_HARMONICS,
    FourierColumns,
    dummy_columns,
    seasonal_columns,
)
from sktime_tvfi._seasonal.fourier import DummyProfile, FourierTerms
from sktime_tvfi._seasonal.outliers import (
    FEWEST_FOR_OUTLIERS,
    less_seasonal_medians,
    robustness_weights,
)
from sktime_tvfi._seasonal.prais_winsten import PraisWinsten, Solution
from sktime_tvfi._seasonal.spectrum import BackgroundSpectrum, background_spectrum

# The log Bayes factor that a cycle needs if nobody asked for it: "strong" for Kass and Raftery.
STRONG_EVIDENCE = 3.0
_SHORT = 30  # with so few values the background is a guess, and twice the evidence is needed
_FIRST_RIDGE = 0.01  # it steadies harmonics that the steps can barely tell apart
# Of the iterative solver: a tenth of what that ridge changes. In the second fit it is multiplied by
# the share of the variance that is unexplained, so that an exact pattern is fitted exactly.
_TOLERANCE = 1e-3
_MOST_REPLACEMENTS = 3  # rounds; an outage tilts the first one's trend, which hides part of it
_LEAST_REPLACED = 0.05  # of the residual sum of squares; less is not worth another round
_LEAST_SHARE = 0.05  # of its estimate; a harmonic that keeps less is not worth its time
# A harmonic with this many times the power of noise, as 2% of noise has, stands on its own.
_CLEAR_POWER = 4.0
# The priors tried. A jump's power falls as harmonic ** -2 and a kink's as harmonic ** -4.
_PRIOR_DECAYS = np.arange(0.0, 6.0)
_PRIOR_SIZES = np.geomspace(0.1, 1e7, 49)  # of the first harmonic, over its estimate's variance
_LARGEST_POWER = 1e30  # that of an exact pattern would overflow single precision
_EXACT_FIT = 1e-6  # residuals below this share of the range are the solver's own error


class HarmonicFit(NamedTuple):
    """Fourier terms, and what they leave of a series. Arrays are (n,), with NaN where y is."""

    terms: tuple[FourierTerms, ...]
    profiles: tuple[DummyProfile, ...]
    columns: list[FourierColumns]  # of each cycle, whether it was kept or not
    centre: float
    residuals: Floats  # less the regressors and most of any outlier, but with any trend
    whitened: Floats  # those less their trend and first autocorrelation
    unit: float  # the range of y; squares of the data's own units could overflow
    background: BackgroundSpectrum  # of whitened / unit
    is_exact: bool  # whether nothing is left to explain


def harmonic_regression(
    y: Floats,
    covariates: Covariates,
    cycles: list[Cycle],
    *,
    least_log_bayes_factor: float = 0.0,
    most_harmonics: int = MOST_HARMONICS,
    weights: Floats | None = None,
    robust: bool = True,
) -> HarmonicFit:
    """Regress y on Fourier terms for each cycle, a mean, the regressors and a trend.

    A first, nearly unpenalised fit shows the background spectrum and each harmonic's power. A
    second shrinks each harmonic by empirical Bayes. It leaves out any cycle whose log Bayes factor
    against no such cycle is below the least asked for. If `robust`, outliers get little weight.
    """
    y_range = float(np.fmax.reduce(y) - np.fmin.reduce(y))
    unit = y_range or 1.0
    if weights is None:
        weights = np.ones(len(y))
    regression = PraisWinsten(y / unit, covariates.exog, weights)
    observed = covariates if len(regression.times) == len(y) else covariates[regression.times]
    seasonal = seasonal_columns(cycles, observed.clock, len(y), most_harmonics)
    blocks = seasonal + dummy_columns(cycles, observed)

    solution = _first_fit(regression, blocks)
    damping: Floats = np.ones(len(regression.times))
    if robust and len(regression.times) >= FEWEST_FOR_OUTLIERS:
        solution = _replace_outliers(regression, blocks, solution, observed.clock)
        damping = _damping(regression, blocks, solution, observed.clock)
    if damping.min() < 1:
        regression.weights = regression.weights * damping
        solution = _first_fit(regression, blocks)
    background = background_spectrum(
        regression.on_all_steps(damping * regression.whiten(solution.residuals)),
        regression.ar,
        removed=np.concatenate([[], *(block.frequencies for block in seasonal)]),
    )

    kept_blocks, kept_shares = _shrink(
        regression, blocks, solution, background, least_log_bayes_factor
    )
    if blocks:
        ridges: list[Floats] = [1 / shares - 1 for shares in kept_shares]
        unexplained = (solution.residuals**2).sum() / ((regression.y**2).sum() + 1e-300)
        solution = regression.solve(kept_blocks, ridges, tol=_TOLERANCE * min(unexplained, 1))
    seasons = []
    profiles = []
    for block, coefficients, shares in zip(kept_blocks, solution.fourier, kept_shares, strict=True):
        effective_count = 2 * float(shares.sum())
        terms = FourierTerms(block.cycle, block.harmonics, unit * coefficients, effective_count)
        if block.regressor is None:
            seasons.append(terms)
        else:
            profiles.append(DummyProfile(block.regressor, terms))

    # The trend only protects the Fourier terms. It goes back into the residuals, for the model.
    with_trend = solution.residuals
    intercepts = solution.linear * regression.column_means
    if regression.has_trend:
        with_trend = with_trend + solution.linear[-1] * regression.linear_columns[-1]
        intercepts = intercepts[:-1]
    whitened = regression.whiten(solution.residuals)
    if damping.min() < 1:
        outliers = signal.lfilter([1], [1, -regression.ar], (1 - damping) * whitened)
        with_trend = with_trend - outliers
    offset = with_trend.mean()
    centre = unit * (regression.y_mean + solution.linear[0] + offset - intercepts.sum())
    return HarmonicFit(
        terms=tuple(seasons),
        profiles=tuple(profiles),
        columns=seasonal,
        centre=float(centre),
        residuals=unit * regression.on_all_steps(with_trend - offset),
        whitened=unit * regression.on_all_steps(damping * whitened),
        unit=unit,
        background=background,
        is_exact=not np.abs(damping * whitened).max() > _EXACT_FIT,
    )


def _first_fit(regression: PraisWinsten, blocks: list[FourierColumns]) -> Solution:
    """Solve with next to no penalty, and estimate the errors' autocorrelation anew."""
    ridges = [np.full(len(block.harmonics), _FIRST_RIDGE) for block in blocks]
    solution = regression.solve(blocks, ridges, tol=_TOLERANCE)
    regression.estimate_ar(solution.residuals)
    return solution


def _replace_outliers(
    regression: PraisWinsten, blocks: list[FourierColumns], solution: Solution, clock: Floats
) -> Solution:
    """Pull the regression's additive outliers towards their phase's median, and solve again.

    Weights would not do: a long outage passes for autocorrelation, and whitening then hides it.
    """
    original = regression.y
    for _ in range(_MOST_REPLACEMENTS):
        cycle, pattern = _longest_repeated(regression, blocks, solution)
        values = original - regression.y + solution.residuals + pattern
        errors = less_seasonal_medians(values, cycle, clock)
        cleaned = original - (1 - robustness_weights(errors)) * errors
        if ((cleaned - regression.y) ** 2).sum() <= _LEAST_REPLACED * (solution.residuals**2).sum():
            break
        regression.y = cleaned
        solution = _first_fit(regression, blocks)
    return solution


def _damping(
    regression: PraisWinsten, blocks: list[FourierColumns], solution: Solution, clock: Floats
) -> Floats:
    """Return weights that damp innovation outliers, such as a jump in a wandering level."""
    cycle, pattern = _longest_repeated(regression, blocks, solution)
    whitened = regression.whiten(solution.residuals + pattern)
    return robustness_weights(less_seasonal_medians(whitened, cycle, clock))


def _longest_repeated(
    regression: PraisWinsten, blocks: list[FourierColumns], solution: Solution
) -> tuple[Cycle | None, Floats]:
    """Return the longest cycle in which most steps share a phase with another, and its pattern.

    Least squares spreads an outlier over the same phase of every period, and most over this one's.
    """
    for block, coefficients in zip(blocks[::-1], solution.fourier[::-1], strict=True):
        if block.dummy is None and regression.length > 1.5 * block.period:
            return block.cycle, block.times(coefficients)
    return None, np.zeros(len(regression.times))


def _shrink(
    regression: PraisWinsten,
    blocks: list[FourierColumns],
    solution: Solution,
    background: BackgroundSpectrum,
    least_log_bayes_factor: float,
) -> tuple[list[FourierColumns], list[Floats]]:
    """Return the columns that have enough evidence, and the share of each harmonic to keep."""
    kept_blocks = []
    kept_shares = []
    for block, coefficients in zip(blocks, solution.fourier, strict=True):
        variances = _sampling_variances(regression, block, background)
        powers = (coefficients.reshape(2, -1) ** 2).sum(axis=0) / 2 / variances
        log_bayes_factor, shares = empirical_bayes_shrinkage(block.harmonics, powers, variances)
        chosen = np.flatnonzero(shares > _LEAST_SHARE)
        # To ask for a season is not to ask that a regressor should change it.
        least = least_log_bayes_factor if block.dummy is None else STRONG_EVIDENCE
        if log_bayes_factor > least * (1 + _SHORT / len(regression.times)) and len(chosen):
            kept_blocks.append(block.subset(chosen))
            kept_shares.append(shares[chosen])
    return kept_blocks, kept_shares


def empirical_bayes_shrinkage(
    harmonics: Integers, powers: Floats, variances: Floats
) -> tuple[float, Floats]:
    """Return a cycle's log Bayes factor, and the share of each harmonic's estimate to keep.

    `powers` are the squared estimates over their `variances`, so noise has a mean of 1. Under the
    prior, the true coefficients' variance falls as a power of the harmonic. With r the ratio of
    that to the estimate's variance, the log Bayes factor is sum(power r / (1 + r) - log(1 + r)),
    and the posterior mean keeps r / (1 + r). The prior with the highest factor is used.
    """
    powers = np.minimum(powers, _LARGEST_POWER)
    falls = (harmonics / harmonics[0]) ** -_PRIOR_DECAYS[:, None] * (variances[0] / variances)
    # In single precision the search is several times as fast, and it only picks a prior.
    ratios = _PRIOR_SIZES[:, None].astype(np.float32) * falls[:, None].astype(np.float32)
    inflations = 1 + ratios  # (decays, sizes, harmonics)
    misfits = np.einsum("dsk->ds", powers.astype(np.float32) / inflations + np.log(inflations))
    decay, size = divmod(int(misfits.argmin()), len(_PRIOR_SIZES))
    best = _PRIOR_SIZES[size] * falls[decay]
    shares = best / (1 + best)
    log_bayes_factor = float((powers * shares - np.log1p(best)).sum())

    # One strong harmonic is evidence too, less a penalty for having picked it from many.
    strongest = powers.max() - np.log1p(powers.max()) - 1 - np.log(len(powers))
    shares_alone = 1 - _CLEAR_POWER / np.maximum(powers, _CLEAR_POWER)
    return max(log_bayes_factor, float(strongest)), np.maximum(shares, shares_alone)


def _sampling_variances(
    regression: PraisWinsten, block: FourierColumns, background: BackgroundSpectrum
) -> Floats:
    """Return the variance that noise gives to the estimate of each harmonic's coefficients."""
    typical_weight = (regression.weights**2).sum() / regression.weights.sum()
    variances = typical_weight * background.at(block.frequencies) / regression.information(block)
    # Over few periods, harmonics are not orthogonal.
    return variances * (1 + min(block.period / regression.length, 1))
