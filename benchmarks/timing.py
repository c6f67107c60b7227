"""What the speed benchmarks share."""

import os
import subprocess
import sys
import timeit
import tracemalloc
from collections.abc import Callable

import numpy as np
import pandas as pd

from sktime_tvfi import simulate_tvfi


def best(run: Callable, repeat: int = 3) -> float:
    return min(timeit.repeat(run, number=1, repeat=repeat))


def drifting(n: int, seed: int = 0) -> pd.Series:
    return simulate_tvfi(0.25 + 0.15 * np.sin(np.linspace(0, 6, n)), random_state=seed)


def in_new_process(script: str, **environment: str) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment)
    return list(map(float, output.split()))


def tenfold(name: str, fit: Callable, short: pd.Series, long: pd.Series) -> None:
    """Print the time and the peak memory of two fits, and their ratios."""
    costs = []
    for y in (short, long):
        seconds = best(lambda y=y: fit(y))
        tracemalloc.start()
        fit(y)
        costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        print(f"{name} fit at n = {len(y):,}: {seconds:.2f} s, {costs[-1][1]:.0f} MB at the peak")
    print("  ratios: time {:.1f}, memory {:.1f}".format(*np.divide(costs[1], costs[0])))
