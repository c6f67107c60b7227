"""Estimating a season's mean and spread, and finding the cycles that a series has."""

import numpy as np
from scipy import fft, optimize, special

from sktime_tvfi._estimation.regression import regress
from sktime_tvfi._estimation.waves import MOST_HARMONICS, Pattern, fit_waves
from sktime_tvfi._filter.covariates import Covariates, Cycle
from sktime_tvfi._filter.season import Season
from sktime_tvfi._types import Floats, Integers

_FEWEST_CYCLES = 1.4  # of one that the labels suggest; one that only the data show needs two
FEWEST_OBSERVATIONS = 8
_EVIDENCE = 3.0  # in log marginal likelihood, for a cycle that nobody asked for
_SPREAD_HARMONICS = 6
_LONGEST_LAG = 200
_LONGEST_CHECKED = 20_000
_STRONG = 0.04  # as a share of the residuals' variance
_FEWEST_TO_SEARCH = 12
_DOMINANT = 0.4  # as a share of the variance
_MOST_HIDDEN = 3
_FALSE_ALARM = np.log(1e-3)
_LONGEST_WHOLE_PERIOD = 400
# Quarters, weekdays, days, months, hours, half hours and weeks need less evidence than others.
_USUAL_PERIODS = (4, 5, 7, 12, 24, 48, 52, 365.25 / 7, 168, 336, 365.25)


def fit_season(
    y: Floats,
    covariates: Covariates,
    cycles: list[Cycle],
    asked: bool,
    weights: Floats | None = None,
) -> Season:
    """Fit a season. The data must show that the spread moves. Unless `asked`, the mean too."""
    pattern = fit_waves(y, covariates, cycles, -np.inf if asked else _EVIDENCE, weights=weights)
    season = Season(pattern.centre, pattern.waves)
    if not np.nanmax(np.abs(pattern.whitened)) > 1e-6 * (np.nanmax(y) - np.nanmin(y)):
        return season
    spread = fit_waves(*_sizes(pattern, covariates), cycles, _EVIDENCE, _SPREAD_HARMONICS, weights)
    if not spread.waves:
        return season
    waves = (w._replace(coefficients=w.coefficients / spread.centre) for w in spread.waves)
    moving = Season(pattern.centre, pattern.waves, tuple(waves))
    # A spread also scales the level, which does harm where that has wandered far from its centre.
    spreads = moving.at(covariates.clock).spread
    return moving if _roughness(pattern.rest, spreads) < _roughness(pattern.rest, 1.0) else season


def _sizes(pattern: Pattern, covariates: Covariates) -> tuple[Floats, Covariates]:
    """Return the sizes of the errors, with outliers cut down, and the clock alone."""
    sizes = np.abs(pattern.whitened)
    sizes = np.minimum(sizes, max(np.nanquantile(sizes, 0.99), 5 * np.nanmean(sizes)))
    return sizes, Covariates(covariates.exog[:, :0], covariates.clock)


def _roughness(rest: Floats, spreads: Floats | float) -> float:
    """Return minus the Laplace log-likelihood, for each value, of an AR(1) on rest / spreads."""
    x, logs = (rest / spreads)[~np.isnan(rest)], np.log(spreads + 0 * rest)
    unit = np.abs(x).max()
    x = x / unit
    errors = x[1:] - x[:-1] * np.sum(x[1:] * x[:-1]) / np.sum(x[:-1] ** 2)
    return float(np.log(unit * np.mean(np.abs(errors))) + np.nanmean(logs))


def find_cycles(
    y: Floats, covariates: Covariates, natural: list[Cycle], spread: bool = True
) -> list[Cycle]:
    """Return the natural cycles that y is long enough for, and any others that it clearly has."""
    cycles = [cycle for cycle in natural if len(y) >= _FEWEST_CYCLES * cycle.steps]
    if np.sum(~np.isnan(y)) < _FEWEST_TO_SEARCH:
        return cycles
    for _ in range(_MOST_HIDDEN):
        pattern = fit_waves(y, covariates, cycles, _EVIDENCE)
        if not np.nanmax(np.abs(pattern.whitened)) > 1e-6 * (np.nanmax(y) - np.nanmin(y)):
            break
        period = _dominant_period(y, covariates, pattern, cycles) or _hidden_period(pattern, cycles)
        if period is None and spread and not cycles:
            period = _hidden_period(fit_waves(*_sizes(pattern, covariates), []), [])
        # What is left at a known cycle's own frequencies is its drift.
        if period is None or any(_is_harmonic(period, cycle, len(y)) for cycle in cycles):
            break
        cycles.append(Cycle.of_steps(period))
    return cycles


def strong_cycles(residuals: Floats, covariates: Covariates, natural: list[Cycle]) -> list[Cycle]:
    """Return the cycles that explain much of a model's recent residuals."""
    recent = slice(-_LONGEST_CHECKED, None)
    residuals, clock = (
        residuals[recent],
        Covariates(covariates.exog[recent, :0], covariates.clock[recent]),
    )
    seen = residuals[~np.isnan(residuals)]
    if len(seen) < 2 * FEWEST_OBSERVATIONS or not 0 < seen.std() < np.inf:
        return []
    if not _might_be_strong(np.nan_to_num((residuals - seen.mean()) / seen.std()), clock, natural):
        return []
    cycles = find_cycles(residuals, clock, natural, spread=False)
    waves = fit_waves(residuals, clock, cycles, 3 * _EVIDENCE).waves if cycles else ()
    return [w.cycle for w in waves if np.var(w.at(clock.clock)) > _STRONG * seen.var()]


def _might_be_strong(z: Floats, covariates: Covariates, natural: list[Cycle]) -> bool:
    """Screen standardised residuals, as the search for cycles takes longer than a fit."""
    count, size = np.count_nonzero(z), fft.next_fast_len(2 * len(z), real=True)
    powers = np.abs(fft.rfft(z, size)) ** 2 / count
    freedoms, totals = _between_phases(fft.irfft(powers, size)[: len(z)])
    for cycle in natural:
        bins = min(round(cycle.steps), 2 * MOST_HARMONICS)
        phases = np.round(covariates.clock[:, cycle.hand] / cycle.period * bins).astype(int) % bins
        total = np.sum(np.bincount(phases, z) ** 2 / np.bincount(phases, z != 0).clip(1))
        freedoms, totals = np.append(freedoms, bins), np.append(totals, total)
    least = 0.75 * _STRONG * count
    patterned = totals - freedoms > np.maximum(least, 4 * np.sqrt(2 * freedoms))
    return bool(2 * powers.max() > least or patterned.any())


def _is_whole(steps: float) -> bool:
    return steps <= _LONGEST_LAG and abs(steps - round(steps)) <= 0.01 * steps


def lag_periods(cycles: list[Cycle], length: int) -> list[int]:
    """Return the whole steps in each cycle that is short, and recurs enough, for lags to follow."""
    lags = {round(cycle.steps) for cycle in cycles if _is_whole(cycle.steps)}
    return sorted(lag for lag in lags if length >= 3 * lag)


def _is_harmonic(period: float, cycle: Cycle, length: int) -> bool:
    harmonic = round(cycle.steps / period)
    return harmonic > 0 and abs(1 / period - harmonic / cycle.steps) * length < 3


def _dominant_period(
    y: Floats, covariates: Covariates, pattern: Pattern, known: list[Cycle]
) -> float | None:
    """Return the period of a wave so large that, over a few turns, it passes for the noise."""
    seen, n = np.flatnonzero(~np.isnan(y)), len(y)
    line = np.polynomial.Polynomial.fit(seen, pattern.rest[seen], 1)
    rest, size = (
        np.nan_to_num(pattern.rest - line(np.arange(n))),
        fft.next_fast_len(8 * n, real=True),
    )
    frequencies, powers = fft.rfftfreq(size), np.abs(fft.rfft(rest, size)) ** 2
    peak = powers.argmax()
    if frequencies[peak] * n < 1.7 or 2 * powers[peak] < _DOMINANT * len(seen) * np.sum(rest**2):
        return None
    period = _refined(pattern.whitened, frequencies[peak])
    if 1.9 * period > n or any(_is_harmonic(period, cycle, n) for cycle in known):
        return None
    # Without the wave the noise shows, and the search for a period is charged for.
    # Two or three swings of an odd length are more often a business cycle than a season.
    charge = np.log(n) * (1 if period in _USUAL_PERIODS else 2 if n > 4 * period else 6)
    cycle = Cycle.of_steps(period)
    found = fit_waves(y, covariates, [*known, cycle], _EVIDENCE + charge).waves
    return period if any(waves.cycle == cycle for waves in found) else None


def _hidden_period(pattern: Pattern, known: list[Cycle]) -> float | None:
    """Return the period that stands out most from the noise, as one wave or as a whole pattern."""
    errors, n = np.nan_to_num(pattern.whitened), len(pattern.whitened)
    count, size = np.sum(~np.isnan(pattern.whitened)), fft.next_fast_len(4 * n, real=True)
    frequencies = fft.rfftfreq(size)
    powers = np.abs(fft.rfft(errors, size)) ** 2 / count / pattern.noise.at(frequencies)
    powers[frequencies * n < 1.9] = 0.0
    # The noise is estimated, which fattens the tails of both tests on a short series.
    rare = _FALSE_ALARM * (1 + 30 / count)

    periods, totals = _between_phases(fft.irfft(powers, size)[:n])
    rarities = _log_chi_square_tail(np.maximum(totals, 0), periods)
    rarities += np.where(np.isin(periods, _USUAL_PERIODS), -1.0, np.log(len(periods)))
    whole = rarities.argmin()
    if rarities[whole] < rare:
        multiple = any(periods[whole] % cycle.steps == 0 for cycle in known)
        if multiple or totals[whole] - periods[whole] > 5 * powers.max():
            return float(periods[whole])
    if np.log(n) - powers.max() < rare:
        period = _refined(pattern.whitened, frequencies[powers.argmax()])
        if period % 1 == 0 or rarities[whole] >= rare:
            return period
        # A wave of 3.5 steps is the second harmonic of a week.
        owners = [
            p
            for p in periods[rarities < rare]
            if p < 3.5 * period and _is_harmonic(period, Cycle.of_steps(p), 20 * n)
        ]
        return float(owners[0]) if owners else period
    return float(periods[whole]) if rarities[whole] < rare else None


def _between_phases(covariances: Floats) -> tuple[Integers, Floats]:
    """Return whole periods, and for each the chi-square of the means by phase."""
    periods = np.arange(2, min(len(covariances) // 2, _LONGEST_WHOLE_PERIOD) + 1)
    counts = (len(covariances) - 1) // periods
    starts = np.cumsum(counts) - counts
    lags = periods.repeat(counts) * (np.arange(counts.sum()) - starts.repeat(counts) + 1)
    return periods, periods * (covariances[0] + 2 * np.add.reduceat(covariances[lags], starts))


def _log_chi_square_tail(statistics: Floats, freedoms: Integers) -> Floats:
    """Return the log of the upper tail, or Chernoff's bound on it where that would underflow."""
    ratios = np.maximum(statistics / freedoms, 1.0)
    bound = freedoms / 2 * (1 - ratios + np.log(ratios))
    return np.minimum(bound, np.log(special.chdtrc(freedoms, statistics) + 1e-300))


def _refined(errors: Floats, frequency: float) -> float:
    """Find the period at which a few waves fit best, rounded if that costs little."""
    times, n = np.flatnonzero(~np.isnan(errors)), len(errors)
    harmonics = np.arange(1, int(np.clip(0.45 / frequency, 1, min(4, len(times) // 12))) + 1)

    def misfit(frequency: float) -> float:
        """Return minus twice the log-likelihood."""
        angles = 2 * np.pi * frequency * harmonics[:, None] * times
        rows = np.vstack(
            [errors[times], np.ones(len(times)), times / n, np.cos(angles), np.sin(angles)]
        )
        left = rows[0] - np.einsum("c,ct->t", regress(rows, np.ones(len(times))), rows[1:])
        return len(times) * float(np.log(np.sum(left**2) + 1e-12 * np.sum(rows[0] ** 2)))

    low, high = frequency - 0.3 / n, min(frequency + 0.3 / n, 0.5 - 1e-9)
    found = optimize.minimize_scalar(misfit, bounds=(low, high), options={"xatol": 1e-4 / n})
    usual = [p for p in _USUAL_PERIODS if low <= 1 / p <= high]
    for options, charge in ((usual, 12), ([round(1 / found.x)], 4)):
        best = min(options, key=lambda p: misfit(min(1 / p, high)), default=None)
        if best and misfit(min(1 / best, 0.5 - 1e-9)) < found.fun + charge:
            return float(best)
    return float(1 / found.x)
