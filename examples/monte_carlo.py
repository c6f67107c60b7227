"""
The paper's Monte Carlo study
=============================

See how well TV-FI follows a d that is known to move.

In both designs d rises from 0.1 to 0.4. The script prints the root mean squared
error (RMSE) of TV-FI's path of d, and that of FI's constant d.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from scipy.stats import norm

from sktime_tvfi import FIForecaster, TVFIForecaster, simulate_tvfi

N, SIGMA = 1000, 2.0
TIMES = np.arange(1, N + 1)
REGIME = norm.cdf((TIMES - N / 2) / (3 * np.sqrt(N)))
DESIGNS = {
    "A: linear rise": 0.1 + 0.3 * TIMES / N,
    "B: smooth change of regime": 0.1 + 0.3 * REGIME,
}


def replicate(d: np.ndarray, seeds: range) -> tuple[np.ndarray, np.ndarray]:
    """Return the filtered paths of d, and the constant estimates.

    The true mean, 0, is known.
    """
    paths = []
    constants = []
    for seed in seeds:
        y = simulate_tvfi(d, SIGMA, random_state=seed)
        moving = TVFIForecaster(mean=0.0).fit(y)
        constant = FIForecaster(mean=0.0).fit(y)
        paths.append(moving.get_fitted_params()["d_path"])
        constants.append([constant.get_fitted_params()["d"]])
    return np.array(paths), np.array(constants)


def rmse(estimates: np.ndarray, d: np.ndarray) -> float:
    return float(np.sqrt(np.mean((estimates - d) ** 2)))


def main() -> list[tuple[float, float]]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("output"),
        help="where the figure goes",
    )
    arguments = parser.parse_args()
    figure, axes = plt.subplots(
        2, figsize=(8, 6), sharex=True, layout="constrained"
    )
    errors = []
    for ax, (name, d) in zip(axes, DESIGNS.items(), strict=True):
        paths, constants = replicate(d, range(arguments.replications))
        moving, constant = rmse(paths, d), rmse(constants, d)
        errors.append((moving, constant))
        print(
            f"{name}: RMSE of d_t {moving:.4f}, of a constant d {constant:.4f}"
        )
        band = np.quantile(paths, [0.025, 0.975], axis=0)
        ax.fill_between(TIMES, *band, color="0.85", label="95% of estimates")
        ax.plot(TIMES, d, color="black", label="true $d_t$")
        ax.plot(TIMES, paths.mean(axis=0), "--", label="mean estimate")
        ax.set(title=name, ylabel="$d_t$")
    axes[0].legend(loc="upper left")
    axes[1].set_xlabel("t")
    arguments.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.output / "monte_carlo.png", dpi=130)
    return errors


if __name__ == "__main__":
    errors = main()
