"""The processes that the variance h_t can follow.

Each owns its parameters and their search, its state, its compiled step and its expectation.
"""

from sktime_tvfi._base.types import Floats
from sktime_tvfi._filter.lanes import Switches
from sktime_tvfi._filter.variance.garch import GARCH, Garch, advance_garch
from sktime_tvfi._filter.variance.long_memory import (
    LONG_MEMORY,
    LongMemory,
    RealizedLongMemory,
    advance_long_memory,
)
from sktime_tvfi._filter.variance.process import CONSTANT_VARIANCE, ON_BOUNDARY, VarianceProcess
from sktime_tvfi._filter.vectors import lane_stage

__all__ = [
    "CONSTANT_VARIANCE",
    "ON_BOUNDARY",
    "VARIANCE_PROCESSES",
    "Garch",
    "LongMemory",
    "RealizedLongMemory",
    "VarianceProcess",
    "advance_variance",
]

# By the value of the forecasters' argument `variance`.
VARIANCE_PROCESSES: dict[str, type[VarianceProcess]] = {
    process.name: process for process in (VarianceProcess, Garch, LongMemory)
}


@lane_stage
def advance_variance(
    lanes: Floats, process: Floats, switches: Switches, observed: bool, width: int
) -> None:
    """Set H and INVERSE_SD for the next step, from the error e. A missing value is no news."""
    if switches.variance == GARCH:
        advance_garch(lanes, process, observed, width)
    elif switches.variance == LONG_MEMORY:
        advance_long_memory(lanes, process, observed, width)
