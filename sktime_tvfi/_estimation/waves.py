"""Fitting waves to a series with long memory, and shrinking those that noise could have made."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sktime_tvfi._estimation.regression import useful_columns
from sktime_tvfi._estimation.spectrum import Noise, ar_gain, noise_of
from sktime_tvfi._filter.covariates import STEPS, YEARS, Covariates, Cycle
from sktime_tvfi._filter.season import Waves, wave_table
from sktime_tvfi._types import Floats, Integers

MOST_HARMONICS = 84  # enough for each hour of a week
_SHORT = 30  # with so few values the noise is a guess, and twice the evidence is needed
_LARGEST_AR = 0.98
_FIRST_RIDGE = 0.01  # it steadies waves that the steps can barely tell apart
_LEAST_SHARE = 0.05  # of its estimate, below which a wave is dropped
# A wave this far above the noise's variance stands on its own, whatever its neighbours do.
_CLEAR_POWER = 4.0
_DECAYS = np.arange(0.0, 6.0)[:, None, None]
_SIZES = np.geomspace(0.1, 1e7, 49)[:, None]


class Pattern(NamedTuple):
    """Waves, and what they leave of a series."""

    waves: tuple[Waves, ...]
    centre: float
    rest: Floats  # less the regressors too; NaN where missing
    whitened: Floats  # that less its trend, with its first autocorrelation taken out
    noise: Noise  # of `whitened`


class _Columns(NamedTuple):
    """The waves of one cycle, as columns of a regression."""

    cycle: Cycle
    harmonics: Integers
    table: Floats
    which: Integers
    steps: float  # in a turn of the cycle, in this series

    @property
    def frequencies(self) -> Floats:
        return self.harmonics / self.steps

    def taking(self, chosen: Integers) -> "_Columns":
        table = self.table[:, np.append(chosen, chosen + len(self.harmonics))]
        return self._replace(harmonics=self.harmonics[chosen], table=table)


class _Problem:
    """Weighted least squares on the observed steps, after 1 - ar B."""

    def __init__(self, y: Floats, exog: Floats, weights: Floats) -> None:
        self.length, self.times = len(y), np.flatnonzero(~np.isnan(y))
        self.y, self.weights = y[self.times] - y[self.times].mean(), weights[self.times]
        columns = np.column_stack([exog[self.times], self.times])
        useful = useful_columns(columns, columns.mean(axis=0), self.y)
        self.has_trend, columns = useful[-1], columns[:, useful]
        self.offsets = np.append(0, columns.mean(axis=0) / np.ptp(columns, axis=0))
        scaled = np.vstack([np.ones(len(self.y)), (columns / np.ptp(columns, axis=0)).T])
        self.plain = scaled - self.offsets[:, None]  # a row for the mean, each regressor and time
        self.follow(self.y)

    def follow(self, rest: Floats) -> None:
        """Set ar to the first autocorrelation of what a fit has left."""
        adjacent = np.diff(self.times) == 1
        product, squares = np.sum((rest[1:] * rest[:-1])[adjacent]), np.sum(rest[1:][adjacent] ** 2)
        self.ar = float(np.clip(product / (squares + 1e-300), 0, _LARGEST_AR))
        self.carried = np.append(0, self.ar ** np.diff(self.times))
        self.scales = np.sqrt((1 - self.ar**2) / (1 - self.carried**2))

    def whiten(self, values: Floats) -> Floats:
        return self.scales * (values - self.carried * np.roll(values, 1, axis=-1))

    def on_steps(self, values: Floats) -> Floats:
        full = np.full(self.length, np.nan)
        full[self.times] = values
        return full

    def solve(self, blocks: list[_Columns], ridges: list[Floats]) -> tuple[list[Floats], Floats]:
        """Return the coefficients of the plain columns, then of each block, and the residuals.

        A ridge is a share of its wave's own information. Waves are nearly orthogonal and have few
        distinct phases, so conjugate gradients take a few steps, each linear in the length.
        """
        information = [np.sum(self.weights * self.whiten(self.plain) ** 2, axis=1)]
        information += [np.tile(self.information(block), 2) for block in blocks]
        ends, diagonal = np.cumsum(list(map(len, information))), np.concatenate(information)
        penalty = diagonal * np.concatenate([np.zeros(ends[0]), *(np.tile(r, 2) for r in ridges)])

        def fitted(coefficients: Floats) -> Floats:
            plain, *parts = np.split(coefficients, ends[:-1])
            waves = (
                np.einsum("pk,k->p", b.table, c)[b.which]
                for b, c in zip(blocks, parts, strict=True)
            )
            return sum(waves, np.einsum("c,ct->t", plain, self.plain))

        def products(values: Floats) -> Floats:
            back = self.scales * self.weights * self.whiten(values)
            back[:-1] -= self.carried[1:] * back[1:]
            waves = (np.einsum("pk,p->k", b.table, np.bincount(b.which, back)) for b in blocks)
            return np.concatenate([np.einsum("ct,t->c", self.plain, back), *waves])

        shape = (ends[-1], ends[-1])
        normal = LinearOperator(shape, lambda c: products(fitted(c)) + penalty * c, dtype=float)
        guide = LinearOperator(shape, lambda c: c / (diagonal + penalty), dtype=float)
        solution = cg(normal, products(self.y), rtol=1e-7, maxiter=100, M=guide)[0]
        return np.split(solution, ends[:-1]), self.y - fitted(solution)

    def information(self, block: _Columns) -> Floats:
        return self.weights.sum() * ar_gain(self.ar, block.frequencies) / 2


def fit_waves(
    y: Floats,
    covariates: Covariates,
    cycles: list[Cycle],
    least_evidence: float = 0.0,
    most_harmonics: int = MOST_HARMONICS,
    weights: Floats | None = None,
) -> Pattern:
    """Fit waves for each cycle, beside a mean, the regressors and a trend.

    A cycle is kept if it raises the log marginal likelihood by more than `least_evidence`.
    """
    unit = float(np.nanmax(y) - np.nanmin(y)) or 1.0
    problem = _Problem(y / unit, covariates.exog, np.ones(len(y)) if weights is None else weights)
    blocks = _blocks(cycles, covariates.clock[problem.times], len(y), most_harmonics)
    (plain, *parts), rest = problem.solve(
        blocks, [np.full(len(b.harmonics), _FIRST_RIDGE) for b in blocks]
    )
    emptied = np.concatenate([[], *(block.frequencies for block in blocks)])
    problem.follow(rest)
    noise = noise_of(problem.on_steps(problem.whiten(rest)), problem.ar, emptied)
    kept, shares = [], []
    for block, part in zip(blocks, parts, strict=True):
        evenness = np.sum(problem.weights**2) / problem.weights.sum()
        variances = evenness * noise.at(block.frequencies) / problem.information(block)
        variances *= 1 + min(block.steps / len(y), 1)  # over few turns, waves are not orthogonal
        powers = np.sum(part.reshape(2, -1) ** 2, axis=0) / 2 / variances
        evidence, share = _shrinkage(block.harmonics, powers, variances)
        chosen = np.flatnonzero(share > _LEAST_SHARE)
        if evidence > least_evidence * (1 + _SHORT / len(rest)) and len(chosen):
            kept.append(block.taking(chosen))
            shares.append(share[chosen])
    if blocks:
        (plain, *parts), rest = problem.solve(kept, [1 / share - 1 for share in shares])
    waves = (
        Waves(block.cycle, block.harmonics, unit * part, 2 * float(share.sum()))
        for block, part, share in zip(kept, parts, shares, strict=True)
    )
    whitened = problem.on_steps(problem.whiten(rest))
    noise = noise._replace(smooth=noise.smooth * unit**2)
    trend = problem.has_trend * plain[-1] * problem.plain[-1]
    regressors = slice(len(plain) - problem.has_trend)
    shift = np.mean(rest + trend)
    centre = np.nanmean(y) + unit * (
        plain[0] + shift - np.sum((plain * problem.offsets)[regressors])
    )
    return Pattern(
        tuple(waves),
        float(centre),
        unit * problem.on_steps(rest + trend - shift),
        unit * whitened,
        noise,
    )


def _blocks(cycles: list[Cycle], clock: Floats, length: int, most: int) -> list[_Columns]:
    """Give each cycle the harmonics that its steps can show and no shorter cycle has."""
    blocks, taken = [], np.array([0.0])
    for cycle in sorted(cycles, key=lambda cycle: cycle.steps):
        # Two cycles of data leave half of the frequencies to show the noise.
        count = min(int(cycle.steps / 2 + 1e-9), most, max(len(clock) // 4, 1))
        harmonics = np.arange(1, count + 1)
        steps = _steps_in(cycle, clock)
        distances = np.abs(harmonics[:, None] / cycle.steps - taken).min(axis=1)
        harmonics = harmonics[distances * length > 0.5]
        if len(harmonics):
            blocks.append(_Columns(cycle, harmonics, *wave_table(cycle, harmonics, clock), steps))
            taken = np.append(taken, harmonics / cycle.steps)
    return blocks


def _steps_in(cycle: Cycle, clock: Floats) -> float:
    """Return the steps in a turn, of which holidays take some from a long cycle."""
    elapsed, turns = np.ptp(clock[:, STEPS]), np.ptp(clock[:, cycle.hand]) / cycle.period
    return float(elapsed / turns) if turns > 0 and cycle.hand == YEARS else cycle.steps


def _shrinkage(harmonics: Integers, powers: Floats, variances: Floats) -> tuple[float, Floats]:
    """Return the evidence for a cycle, and the share of each wave's estimate to keep.

    `powers` are the squared estimates over their `variances`, so noise has a mean of 1. By
    empirical Bayes, the true waves' variance falls as a power of the harmonic.
    """
    ratios = _SIZES * (harmonics / harmonics[0]) ** -_DECAYS * variances[0] / variances
    gains = np.sum(powers * ratios / (1 + ratios) - np.log1p(ratios), axis=-1)
    best = ratios[np.unravel_index(gains.argmax(), gains.shape)]
    alone = 1 - _CLEAR_POWER / np.maximum(powers, _CLEAR_POWER)
    # One strong wave is evidence too, less a charge for having picked it from many.
    strongest = powers.max() - np.log1p(powers.max()) - 1 - np.log(len(powers))
    return max(float(gains.max()), float(strongest)), np.maximum(best / (1 + best), alone)
