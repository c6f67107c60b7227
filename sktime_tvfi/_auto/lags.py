"""The lags through which the past enters Auto's autoregressions."""

from sktime_tvfi._autoregression import Window

# The most periods that are averaged: a week of days, or a month of weeks.
_SHORT_PERIODS = 7
_LONG_PERIODS = 4
LONGEST_LAG_SHARE = 0.25  # of the series; a longer lag leaves too few rows to estimate it


# Corsi's (2009) day, week and month, and a second lag.
HAR_WINDOWS = (Window(1, 1), Window(2, 2), Window(1, 5), Window(1, 22))


def seasonal_windows(lags: list[int], length: int) -> list[Window]:
    """Return two lags, each cycle's last period, and this phase and the one before in earlier ones.

    The phase before lets an earlier period tell how the series changed, and not just where it was.
    """
    windows = [Window(1, 1), Window(2, 2)]
    if lags[0] > 3:
        windows.append(Window(lags[0] - 1, lags[0] - 1))
    for lag in lags:
        windows.append(Window(1, max(lag, 3)))
    for same_phase in _same_phase_windows(lags, length):
        windows.append(same_phase)
        windows.append(same_phase._replace(first=same_phase.first + 1, last=same_phase.last + 1))
    return list(dict.fromkeys(windows))


def _same_phase_windows(lags: list[int], length: int) -> list[Window]:
    """Return, for each cycle, the value one period back, and the sum over a few before that."""
    windows = []
    for lag in lags:
        windows.append(Window(lag, lag))
        most = _SHORT_PERIODS if lag == lags[0] else _LONG_PERIODS
        periods = min(most, int(LONGEST_LAG_SHARE * length / lag))
        if periods > 1:
            windows.append(Window(2 * lag, periods * lag, stride=lag))
    return windows
