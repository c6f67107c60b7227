"""The index of a panel."""

from typing import Any

import numpy as np
import pandas as pd


def stacked(series: pd.Index, times: list[pd.Index], names: list[Any]) -> pd.MultiIndex:
    """Join each series' own time labels into one index."""
    keys = pd.MultiIndex.from_arrays([series.get_level_values(i) for i in range(series.nlevels)])
    owners = np.repeat(np.arange(len(series)), [len(labels) for labels in times])
    codes, labels = times[0].append(times[1:]).factorize(sort=len({t.dtype for t in times}) == 1)
    return pd.MultiIndex(
        [*keys.levels, labels], [*(c[owners] for c in keys.codes), codes], names=names
    )
