"""The smooth spectrum of the noise, against which a season has to stand out."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from sktime_tvfi._types import Floats

_DS = np.linspace(-0.3, 1.3, 17)[:, None, None]
_ARS = np.linspace(-0.8, 0.9, 18)[:, None]
_NEIGHBOURS = 21
_HIGHEST_OVER_QUARTILE = 6.0  # what noise reaches once in 4000 frequencies
_HIGHEST_HUMP = 8.0
_MOST_TAKEN = 0.8


def ar_gain(ar: float | Floats, frequencies: Floats) -> Floats:
    """Return the factor by which 1 - ar B multiplies the power at these cycles per step."""
    return 1 - 2 * ar * np.cos(2 * np.pi * frequencies) + ar**2


def _shape(d: float | Floats, ar: float | Floats, frequencies: Floats) -> Floats:
    return (2 * np.sin(np.pi * frequencies)) ** (-2 * d) / ar_gain(ar, frequencies)


class Noise(NamedTuple):
    """The smooth curve under a periodogram's peaks. For white noise it is the variance."""

    frequencies: Floats  # in cycles per step
    smooth: Floats

    def at(self, frequencies: Floats) -> Floats:
        return np.exp(np.interp(frequencies, self.frequencies, np.log(self.smooth)))


def noise_of(whitened: Floats, ar: float, emptied: Floats) -> Noise:
    """Smooth the periodogram of a series to which 1 - ar B was applied. NaN is missing.

    The curve is Whittle's fit of ARFIMA(1, d, 0), moved where a broad stretch stands off it.
    It makes up for the power that a regression has taken at the `emptied` frequencies.
    """
    n, count = len(whitened), np.sum(~np.isnan(whitened))
    frequencies = fft.rfftfreq(n)[1:]
    power = np.abs(fft.rfft(np.nan_to_num(whitened))[1:]) ** 2 / count + 1e-300
    span = min(_NEIGHBOURS, len(power))
    seen = np.minimum(power, _HIGHEST_OVER_QUARTILE * ndimage.percentile_filter(power, 75, span))
    taken = np.bincount(np.round(emptied * n).astype(int).clip(1, len(power)) - 1, None, len(power))
    left = 1 - np.minimum(ndimage.uniform_filter1d(taken * n / count, span), _MOST_TAKEN)

    edges = np.unique(np.geomspace(1, len(seen) + 1, 40).round().astype(int)) - 1
    sizes, totals = (np.add.reduceat(values, edges[:-1]) for values in (left, seen))
    centres = np.add.reduceat(frequencies, edges[:-1]) / np.diff(edges)
    shapes = _shape(_DS, _ARS, centres) * ar_gain(ar, centres)
    # Seasons lie at low frequencies, so the many high ones are not left to settle the curve alone.
    weights = np.sqrt(sizes)
    levels = np.sum(weights * totals / sizes / shapes, axis=-1) / weights.sum()
    misfit = weights.sum() * np.log(levels) + np.sum(weights * np.log(shapes), axis=-1)
    i, j = np.unravel_index(misfit.argmin(), misfit.shape)
    smooth = levels[i, j] * _shape(_DS[i, 0, 0], _ARS[j, 0], frequencies) * ar_gain(ar, frequencies)
    humps = ndimage.uniform_filter1d(np.minimum(seen / left / smooth, _HIGHEST_HUMP), span)
    return Noise(frequencies, smooth * np.clip(1.0, 0.8 * humps, 1.6 * humps))
