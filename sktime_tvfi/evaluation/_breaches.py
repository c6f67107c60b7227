"""Tests of how often outcomes lie beyond a quantile, and of how far."""

import numpy as np
import pandas as pd
from scipy import special, stats

from sktime_tvfi._base.types import Floats
from sktime_tvfi.evaluation._calibration import kupiec_p_value

# The Basel Committee's (1996) zones start where so few breaches, or fewer, become this likely.
_YELLOW = 0.95
_RED = 0.9999
_MOST_SUMMED_EXACTLY = 12  # uniform values; a sum of more is Normal to within 0.003


def is_breach(tail: pd.DataFrame, level: float) -> pd.Series:
    """Say which outcomes lie beyond their quantile."""
    if level > 0.5:
        return tail["outcome"] > tail["quantile"]
    return tail["outcome"] < tail["quantile"]


def breach_statistics(tail: pd.DataFrame, level: float) -> dict[str, float | str]:
    """Return a row of the table of breaches, from independent forecasts of one tail."""
    breaches = is_breach(tail, level).to_numpy()
    chance = min(level, 1 - level)
    pit = tail["pit"].to_numpy()
    return {
        "forecasts": len(tail),
        "expected": chance * len(tail),
        "breaches": int(breaches.sum()),
        "zone": traffic_light(int(breaches.sum()), len(tail), chance),
        "kupiec_p_value": kupiec_p_value(breaches, chance),
        "shortfall_p_value": shortfall_p_value(1 - pit if level > 0.5 else pit, chance),
    }


def traffic_light(breaches: int, forecasts: int, chance: float) -> str:
    """Return the Basel zone of so many breaches."""
    as_few = special.bdtr(breaches, forecasts, chance)
    if as_few < _YELLOW or breaches == 0:
        return "green"
    return "yellow" if as_few < _RED else "red"


def shortfall_p_value(pit: Floats, chance: float) -> float:
    """Return the two-sided p-value of Du and Escanciano's (2017) unconditional test.

    Its statistic adds up the depth of each breach, as a share of the tail's probability. If the
    forecasts are right, that is a binomial number of uniform values. Their law is used as it is,
    since a year of days has too few breaches for the Normal limit.
    """
    total = float(np.sum(np.maximum(1 - pit / chance, 0)))
    counts = np.arange(1, len(pit) + 1)
    below = special.ndtr((total - counts / 2) / np.sqrt(counts / 12))
    few = counts[:_MOST_SUMMED_EXACTLY]
    below[: len(few)] = stats.irwinhall.cdf(total, few)
    probabilities = stats.binom.pmf(counts, len(pit), chance)
    as_small = (1 - chance) ** len(pit) + float(np.sum(probabilities * below))
    as_large = 1 - as_small if total > 0 else 1.0
    return float(np.clip(2 * min(as_small, as_large), 0, 1))
