"""The warnings that the forecasters give."""

__all__ = [
    "BoundsWarning",
    "CalendarWarning",
    "ConstantSeriesWarning",
    "OldDataWarning",
    "RegressorWarning",
    "SeasonWarning",
    "ShortSeriesWarning",
    "TVFIWarning",
]


class TVFIWarning(UserWarning):
    """The base of this package's warnings.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="ignore", category=TVFIWarning) as caught:
    ...     warnings.warn("silenced", BoundsWarning)
    >>> caught
    []
    """


class BoundsWarning(TVFIWarning):
    """The estimate of d presses on ``d_bounds``, as for a random walk, a trend or a river.

    The message tells these apart, as each needs another remedy. The warning also says when most
    of y lies below ``lower_bound`` or above ``upper_bound``.

    Examples
    --------
    >>> import numpy as np, warnings
    >>> from sktime_tvfi import FIForecaster
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = FIForecaster().fit(np.arange(200.0))
    >>> caught[0].category is BoundsWarning
    True
    """


class CalendarWarning(TVFIWarning):
    """The labels leave most steps empty or look like misread dates, or a new one fits no step.

    Examples
    --------
    >>> import numpy as np, pandas as pd, warnings
    >>> from sktime_tvfi import FIForecaster
    >>> y = pd.Series(np.random.default_rng(0).normal(size=90))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = FIForecaster().fit(y.set_axis(np.cumsum([2, 3, 7] * 30)))
    >>> caught[0].category is CalendarWarning
    True
    """


class ConstantSeriesWarning(TVFIWarning):
    """The series does not vary, so the forecast is that constant.

    Examples
    --------
    >>> import numpy as np, warnings
    >>> from sktime_tvfi import FIForecaster
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = FIForecaster().fit(np.ones(200))
    >>> caught[0].category is ConstantSeriesWarning
    True
    """


class OldDataWarning(TVFIWarning):
    """An update held only known values from before the cutoff, so it changed nothing.

    It also comes from the ``update_predict`` of a pipeline, ensemble or search that updates this
    forecaster in a worker thread or process. The forecaster cannot go back in time there, so the
    forecasts have seen their own future. Make that call with no parallel back end.

    Examples
    --------
    >>> import numpy as np, pandas as pd, warnings
    >>> from sktime_tvfi import FIForecaster
    >>> y = pd.Series(np.random.default_rng(0).normal(size=90))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = FIForecaster().fit(y).update(y[:50])
    >>> caught[0].category is OldDataWarning
    True
    """


class RegressorWarning(TVFIWarning):
    """A column of X could not be estimated, or X is missing for most of y.

    Examples
    --------
    >>> import numpy as np, pandas as pd, warnings
    >>> from sktime_tvfi import FIForecaster
    >>> y = pd.Series(np.random.default_rng(0).normal(size=90))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = FIForecaster().fit(y, pd.DataFrame({"event": np.zeros(90)}))
    >>> caught[0].category is RegressorWarning
    True
    """


class SeasonWarning(TVFIWarning):
    """A season is missed, or has been seen too little.

    Either the residuals hold a strong season that ``sp`` does not name, or ``y`` has not repeated
    a season, or it is always missing in the same part of one.

    Examples
    --------
    >>> import numpy as np, warnings
    >>> from sktime_tvfi import FIForecaster
    >>> y = np.resize([0, 5, 1, 2], 200) + np.random.default_rng(0).normal(size=200)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = FIForecaster().fit(y)
    >>> caught[-1].category is SeasonWarning
    True
    """


class ShortSeriesWarning(TVFIWarning):
    """The series is too short to say much about d, or shares too few timestamps with the others.

    Examples
    --------
    >>> import numpy as np, warnings
    >>> from sktime_tvfi import FIForecaster
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = FIForecaster().fit(np.array([1.0, 3.0, 2.0]))
    >>> caught[0].category is ShortSeriesWarning
    True
    """
