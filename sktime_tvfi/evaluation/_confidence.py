"""The model confidence set."""

import math

import numpy as np
import pandas as pd

from sktime_tvfi._optional import require

_FEWEST = 10


def confidence_p_values(losses: pd.DataFrame, overlap: int) -> pd.Series:
    """Return the p-value of each column of losses, whose rows depend on `overlap` neighbours."""
    bootstrap = require("arch.bootstrap", "confidence_set")
    if len(losses) < _FEWEST:
        raise ValueError(
            f"The set needs {_FEWEST} origins at which every forecaster has a score, and has "
            f"{len(losses)}."
        )
    if np.isinf(losses).any(axis=None):
        raise ValueError(f"{np.isinf(losses).any().idxmax()!r} has an infinite score.")
    # arch divides by the spread of each pair's differences, so twins are tested as one.
    table = losses.to_numpy() / (np.abs(losses.to_numpy()).max() or 1.0)
    _, firsts, twins = np.unique(table, axis=1, return_index=True, return_inverse=True)
    if len(firsts) == 1:
        return pd.Series(1.0, losses.columns)
    block = min(max(math.isqrt(len(losses)), 2 * overlap), len(losses) // 2)
    found = bootstrap.MCS(table[:, firsts], 0.1, block_size=block, seed=0)
    found.compute()
    return pd.Series(found.pvalues["Pvalue"].sort_index().to_numpy()[twins.ravel()], losses.columns)
