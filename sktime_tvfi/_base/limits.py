"""Sizes past which a request is refused before anything is allocated."""

MAX_LENGTH = 10_000_000
MAX_AVERAGED_LENGTH = 3_000_000  # with parameter_uncertainty, a fit then stays within 4 GB
MAX_EXACT_ARMA_LENGTH = 20_000  # and its horizon; time grows as the square of their sum
MAX_HORIZON = 100_000
MAX_PATHS = 1_000_000
MAX_PATH_STEPS = 50_000_000
MAX_JOINT_VALUES = 250_000_000  # in the paths of several series; they then take 2 GB
MAX_COLUMNS = 500  # of Auto's regressors, and of the categories in one column
MAX_ORDER = 50
# The integral behind the filter's weights converges for d > -1; past 2 rounding takes over.
D_RANGE = (-1.0, 2.0)


def check_limit(what: str, size: float, limit: int) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise ValueError(f"{what} is {int(size):,}, above the limit of {limit:,}.")
