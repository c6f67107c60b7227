"""The smooth spectrum of the noise, against which a season has to stand out."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from sktime_tvfi._base.types import Floats, Integers

# The grid of ARFIMA(1, d, 0) spectra, in steps of 0.1: finer than a periodogram can tell apart.
_GRID_D = np.linspace(-0.3, 1.3, 17)
_GRID_AR = np.linspace(-0.8, 0.9, 18)
_BANDS = 40  # even in log frequency; they make the grid's cost independent of the length
_NEIGHBOURS = 21  # ordinates in a local average, whose error is then about a fifth
_HIGHEST_OVER_QUARTILE = 6.0  # what noise reaches once in 4000 frequencies
_HIGHEST_HUMP = 8.0  # over the curve; noise passes it once in 3000 frequencies
_MOST_REMOVED = 0.8  # of a neighbourhood's power; making up for more would amplify noise
# The curve stays unless it lies outside these multiples of the local average. A curve that is too
# low finds false seasons, so it is raised sooner than it is lowered.
_RAISE_TO = 0.8
_LOWER_TO = 1.6


class BackgroundSpectrum(NamedTuple):
    """The smooth curve under a periodogram's peaks. For white noise it is the variance."""

    frequencies: Floats  # in cycles per step
    power: Floats

    def at(self, frequencies: Floats) -> Floats:
        return np.interp(frequencies, self.frequencies, self.power)


def ar_gain(ar: float | Floats, frequencies: Floats) -> Floats:
    """Return the factor by which 1 - ar B multiplies the power at these cycles per step."""
    return 1 - 2 * ar * np.cos(2 * np.pi * frequencies) + ar**2


def background_spectrum(whitened: Floats, ar: float, removed: Floats) -> BackgroundSpectrum:
    """Smooth the periodogram of a series to which 1 - ar B was applied. NaN is missing.

    The curve is Whittle's fit of ARFIMA(1, d, 0), moved where a broad band stands off it. It makes
    up for the power that a regression has taken at the `removed` frequencies.
    """
    n = len(whitened)
    observed = ~np.isnan(whitened)
    count = np.count_nonzero(observed)
    frequencies = np.arange(1, n // 2 + 1) / n
    transform = fft.rfft(np.where(observed, whitened, 0.0))[1:]
    periodogram = (transform.real**2 + transform.imag**2) / count + 1e-300
    span = min(_NEIGHBOURS, len(periodogram))

    upper_quartile = ndimage.percentile_filter(periodogram, 75, span)
    without_peaks = np.minimum(periodogram, _HIGHEST_OVER_QUARTILE * upper_quartile)

    ordinates = np.round(removed * n).astype(int).clip(1, len(periodogram)) - 1
    removals = np.bincount(ordinates, minlength=len(periodogram))
    share_removed = ndimage.uniform_filter1d(removals * n / count, span)
    share_left = 1 - np.minimum(share_removed, _MOST_REMOVED)

    curve = _whittle_curve(n, without_peaks, share_left, ar)
    ratios = np.minimum(without_peaks / share_left / curve, _HIGHEST_HUMP)
    humps = ndimage.uniform_filter1d(ratios, span)
    correction = np.minimum(np.maximum(1.0, _RAISE_TO * humps), _LOWER_TO * humps)
    return BackgroundSpectrum(frequencies, curve * correction)


class Bands(NamedTuple):
    """Bands of the Fourier frequencies of one length, from the first above 0."""

    starts: Integers
    sizes: Integers
    centres: Floats  # in cycles per step

    @classmethod
    def of(cls, n: int) -> "Bands":
        edges = np.unique(np.geomspace(1, n // 2 + 1, _BANDS).round().astype(int))
        return cls(edges[:-1] - 1, np.diff(edges), (edges[:-1] + edges[1:] - 1) / 2 / n)


class Spectra(NamedTuple):
    """A grid of shapes f of a spectrum, with the bands along the last axis."""

    inverses: Floats
    logs: Floats

    def whittle_fit(self, band_means: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return each shape's least sum of w (log f + I / f) - 1, and the factor on it there.

        `band_means` are those of the periodogram I, and the weights w sum to 1.
        """
        variances = np.einsum("...b,b->...", self.inverses, weights * band_means)
        return np.log(variances) + np.einsum("...b,b->...", self.logs, weights), variances


@lru_cache(maxsize=16)  # a fit asks for one length many times
def _arfima_grid(n: int) -> tuple[Bands, Spectra]:
    bands = Bands.of(n)
    shapes = _arfima_spectrum(_GRID_D[:, None, None], _GRID_AR[:, None], bands.centres)
    return bands, Spectra(1 / shapes, np.log(shapes))


def _whittle_curve(n: int, periodogram: Floats, share_left: Floats, ar: float) -> Floats:
    """Return the grid's whitened spectrum that fits best."""
    bands, spectra = _arfima_grid(n)
    band_sizes = np.add.reduceat(share_left, bands.starts)
    band_means = np.add.reduceat(periodogram, bands.starts) / band_sizes
    # Seasons lie at low frequencies, so the many high ones are not left to settle the curve alone.
    weights = np.sqrt(band_sizes)
    weights /= weights.sum()

    misfit, variances = spectra.whittle_fit(band_means / ar_gain(ar, bands.centres), weights)
    best_d, best_ar = divmod(int(misfit.argmin()), len(_GRID_AR))
    frequencies = np.arange(1, n // 2 + 1) / n
    shape = _arfima_spectrum(_GRID_D[best_d], _GRID_AR[best_ar], frequencies)
    return variances[best_d, best_ar] * shape * ar_gain(ar, frequencies)


def _arfima_spectrum(d: float | Floats, ar: float | Floats, frequencies: Floats) -> Floats:
    return (2 * np.sin(np.pi * frequencies)) ** (-2 * d) / ar_gain(ar, frequencies)
