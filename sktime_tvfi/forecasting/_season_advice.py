"""What to tell a user about seasons: those that a model misses, and those seen too little."""

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._base.warnings import warn
from sktime_tvfi._covariates import YEARS, Covariates, Cycle
from sktime_tvfi._filter.model import Model
from sktime_tvfi._index.clock import SeasonalClock
from sktime_tvfi._seasonal.search import strong_cycles
from sktime_tvfi.exceptions import SeasonWarning

_FEWEST_PERIODS_TO_TRUST = 1.9  # two, but for holidays and a few missing values at the ends
_WIDEST_UNSEEN_SHARE = 0.125  # of a period; Fourier terms bridge less, such as a month of a year


def review_coverage(
    modelled: list[Cycle],
    y: Floats,
    covariates: Covariates,
    seasonal_clock: SeasonalClock,
    *,
    asked: bool,
) -> None:
    """Warn of a modelled cycle that y has not repeated, or has a part that y never shows.

    The year is checked for such a part even if it is not modelled, as that may be the reason.
    A cycle that was found, and not `asked` for, has been seen to repeat.
    """
    clock = covariates.clock[~np.isnan(y)]
    cycles = set(modelled)
    if len(clock) < len(y):
        for cycle in seasonal_clock.cycles():
            if cycle.time_unit == YEARS and len(y) > cycle.steps:
                cycles.add(cycle)

    for cycle in sorted(cycles, key=lambda cycle: cycle.steps):
        elapsed = clock[:, cycle.time_unit] / cycle.period
        periods = np.ptp(elapsed) + 1 / cycle.steps
        if asked and cycle in modelled and periods < _FEWEST_PERIODS_TO_TRUST:
            message = (
                f"y spans {periods:.2f} periods of the season sp={cycle.steps:.5g}. Until a season "
                "has repeated it cannot be told from noise, so forecasts replay that noise and "
                "their intervals are too narrow. Give two periods or more, or leave it out of sp."
            )
            warn(message, SeasonWarning)
        elif len(clock) < len(y):
            unseen = _widest_gap(elapsed) - 1 / cycle.steps
            if unseen > _WIDEST_UNSEEN_SHARE:
                message = (
                    f"y is always missing in the same {unseen:.0%} of the season "
                    f"sp={cycle.steps:.5g}. Forecasts for that part are guesses, and their "
                    "intervals do not allow for it. Use only those for the part that was observed."
                )
                warn(message, SeasonWarning)


def _widest_gap(elapsed: Floats) -> float:
    """Return the largest share of a period between neighbouring phases, around the circle."""
    phases = np.sort(elapsed % 1)
    return float(np.diff(phases, append=phases[0] + 1).max())


def review_seasons(
    model: Model,
    y: Floats,
    covariates: Covariates,
    seasonal_clock: SeasonalClock,
    periods: tuple[float, ...] | None,
) -> None:
    """Warn of a strong season in the residuals. `periods` is None if the user has not said."""
    if periods == ():
        return
    x, trace = model.filtered(y, covariates)
    found = strong_cycles((x - trace.mean) / trace.sd, covariates, seasonal_clock.cycles())
    missed = [round(cycle.steps, 2) for cycle in found if cycle not in model.spec.cycles]
    missed = [period for period in missed if period not in (periods or ())]
    if not missed:
        return
    wanted = sorted({*(periods or ()), *missed})
    sp = ", ".join(f"{period:g}" for period in wanted)
    if len(wanted) > 1:
        sp = f"[{sp}]"
    message = (
        "The residuals hold a strong season, which spoils both d and the forecasts. Model it with "
        f"sp={sp}, or use AutoTVFIForecaster. sp=1 says that there is none."
    )
    warn(message, SeasonWarning)
