"""How the steps of a sample path hang together.

The ensemble gives each step's law, but not the law of a sum. Members that forecast single steps
equally well can differ twofold on a year's total, since a wrong d shows only over long spans. So
paths come from the leading member, with its long run corrected by what its residuals show there.

The correction is the filter ((1 - B) / (1 - rho B))^delta. It takes delta off the member's d over
spans longer than 1 / (1 - rho), and leaves shorter ones alone. Each path draws its own delta and
rho from their posterior under Whittle's likelihood, and its own error of the mean.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal, special

from sktime_tvfi._auto.members import Member
from sktime_tvfi._base.streams import Stream, Streams
from sktime_tvfi._base.types import Floats
from sktime_tvfi._filter.predictor import States
from sktime_tvfi._seasonal.spectrum import Bands, Spectra

_LONGEST = 20_000  # residuals; the latest are used
_FEWEST = 32  # with fewer, the member is taken as it is
_SPANS = 16  # values of 1 / (1 - rho), even in the log from 1 to the longest
_LONGEST_SPAN = 0.25  # of the series, which says little of longer ones
_OTHER_D = np.linspace(-0.35, 1.35, 18)
# The prior: that the member is right, that the series has short memory, that it has a unit root,
# and that it has any other d. The first three are the usual cases.
_PRIOR_RIGHT = 0.25
_PRIOR_WHOLE_D = 0.3
_PRIOR_OTHER_D = 0.15
_CORRECTIONS = 16  # stand for the posterior; each costs a filter of its own


class Corrections(NamedTuple):
    """Equally likely corrections."""

    delta: Floats
    rho: Floats


def corrected_paths(
    member: Member, state: States, residuals: Floats, levels: Floats, streams: Streams
) -> Floats:
    """Return how each path departs from the forecast of x, as (horizon, paths).

    `residuals` are standardised, with NaN where the series is missing. `levels` are those of the
    innovations, as (horizon, paths).
    """
    horizon, n_paths = levels.shape
    model = member.simulating
    d = member.order_of_integration(_LONGEST_SPAN * len(residuals))
    corrections = _posterior_corrections(residuals[-_LONGEST:], d)
    rng = streams(Stream.PARAMETERS)
    owners = rng.integers(_CORRECTIONS, size=n_paths)

    # The error of an estimated mean or drift acts as one more innovation, shared by all steps. For
    # a mean, its variance is (1 - 2d) / n of theirs.
    shares = np.maximum(1 - 2 * (d - corrections.delta[owners] - model.spec.trend), 0)
    errors_of_mean = np.sqrt(shares / np.sum(~np.isnan(residuals))) * rng.standard_normal(n_paths)
    shocks = model.shock.ppf(levels) + errors_of_mean

    paths, sds = model.filter.simulate(state, np.arange(1, horizon + 1), shocks)
    paths = paths[:, 0]
    paths += shocks * (sds[:, 0] if model.spec.variance.moves else model.parameters.sigma)
    paths -= paths.mean(axis=1, keepdims=True)
    for owner in np.flatnonzero(corrections.delta):
        weights = _weights(corrections.delta[owner], corrections.rho[owner], horizon)
        own = owners == owner
        if own.any():
            paths[:, own] = signal.fftconvolve(paths[:, own], weights[:, None], axes=0)[:horizon]
    return paths


def _posterior_corrections(residuals: Floats, d: float) -> Corrections:
    """Draw evenly from the posterior over a grid."""
    n = len(residuals)
    if np.sum(~np.isnan(residuals)) < _FEWEST or not np.nanstd(residuals) > 0:
        return Corrections(np.zeros(_CORRECTIONS), np.zeros(_CORRECTIONS))
    deltas = d - np.array([d, 0.0, 1.0, *_OTHER_D])
    priors = np.full(len(deltas), _PRIOR_OTHER_D / len(_OTHER_D))
    priors[:3] = [_PRIOR_RIGHT, _PRIOR_WHOLE_D, _PRIOR_WHOLE_D]
    rhos = 1 - 1 / np.geomspace(1, _LONGEST_SPAN * n, _SPANS)

    powers = np.abs(fft.rfft(np.nan_to_num(residuals - np.nanmean(residuals)))[1:]) ** 2
    bands = Bands.of(n)
    turns = np.exp(2j * np.pi * bands.centres)
    log_gains = 2 * np.log(np.abs((1 - turns) / (1 - rhos[:, None] * turns)))
    log_spectra = deltas[:, None, None] * log_gains  # (deltas, rhos, bands)

    spectra = Spectra(np.exp(-log_spectra), log_spectra)
    band_means = np.add.reduceat(powers, bands.starts) / bands.sizes
    logliks = -len(powers) * spectra.whittle_fit(band_means, bands.sizes / len(powers))[0]
    posterior = special.softmax(logliks + np.log(priors)[:, None])
    levels = (np.arange(_CORRECTIONS) + 0.5) / _CORRECTIONS
    rows, columns = np.divmod(np.searchsorted(np.cumsum(posterior), levels), _SPANS)
    return Corrections(deltas[rows], rhos[columns])


def _weights(delta: float, rho: float, length: int) -> Floats:
    """Return the first weights of the correction, from the binomial series of its two factors."""
    lags = np.arange(1, length)
    difference = np.append(1.0, np.cumprod((lags - 1 - delta) / lags))
    recovery = np.append(1.0, np.cumprod(rho * (lags - 1 + delta) / lags))
    return signal.fftconvolve(difference, recovery)[:length]
