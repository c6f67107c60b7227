"""The forecaster that chooses its own model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from sktime_tvfi._auto.ensemble import Ensemble
from sktime_tvfi._auto.forms import Hints
from sktime_tvfi._auto.selection import select
from sktime_tvfi._base import arguments
from sktime_tvfi._base.limits import MAX_COLUMNS, check_limit
from sktime_tvfi._base.types import Floats, Seed
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._effects.calendar import Dates
from sktime_tvfi._effects.countries import Country
from sktime_tvfi._fitted import FittedSeries
from sktime_tvfi._index.clock import SeasonalClock
from sktime_tvfi._index.regressors import PastOnly, Regressors
from sktime_tvfi.forecasting import _auto_report
from sktime_tvfi.forecasting._base import LongMemoryForecaster
from sktime_tvfi.forecasting._procedure import Procedure
from sktime_tvfi.forecasting._summary import Summary


class AutoTVFIForecaster(LongMemoryForecaster):
    """A long-memory forecaster that finds seasons, and weights several models by their record.

    It fits nine kinds of model, from plain FI to a random walk and a local trend, on the series and
    on its logarithm, with and without the seasons that it finds. Their quantiles are averaged, with
    weights that they earn by their CRPS at horizons from 1 to 192 steps. The weights and the width
    go on learning from each new value, also under ``update(update_params=False)``. It also learns
    the effects of regressors ``X``, which may be late, fading or bent, and finds holidays in the
    dates.

    Parameters
    ----------
    refit_every : int or None, default=None
        ``update`` chooses and estimates anew once this many steps have arrived, or each time if
        None.
    n_paths : int, default=1024
        The number of simulated paths.
    random_state : int, numpy generator or None, default=0
        Seeds the paths. The candidates and their weights are deterministic.
    sp : float, list of float or None, default=None
        The period of a season in steps, or several. None looks for them, in the index and in the
        data. 1 turns seasons off.
    lower_bound : float or None, default=None
        Forecasts are cut off here: the probability below it becomes a point mass at it. A series
        that has never been negative is cut off at 0 in any case, unless it is very short.
    upper_bound : float or None, default=None
        Likewise from above, for shares and capacities.
    holidays : bool or str, default=True
        Whether to search the dates for holidays and, on months and quarters, for an effect of their
        length and their weekdays. A country's code, such as ``"CN"`` or ``"US-CA"``, also adds its
        public holidays to the search. That needs the ``holidays`` package.
    past_only : bool or list, default=False
        The columns of ``X`` that are known only up to the cutoff; True for all of them. ``predict``
        never reads their future. It forecasts them, and allows for that error in its intervals.

    Attributes
    ----------
    cutoff : pd.Index
        The latest timestamp seen, once fitted.
    forecasters_ : pd.DataFrame
        If fitted on several series, the forecaster of each: a row for each series of a panel, and
        a column for each variable. The estimates are in ``get_fitted_params``; see the notes.

    See Also
    --------
    TVFIForecaster, FIForecaster : One model, set out by you.
    sktime_tvfi.diagnostics.local_whittle : An estimate of the series' d.

    Notes
    -----
    ``get_fitted_params`` gives ``ranking``, a table of the candidates with their weights now, and
    of the best one each choice (``model``, ``sp``, ``order`` and so on) and ``d_path``. ``summary``
    prints the rows that count, and holds the whole table. ``regressors`` has each column's total
    effect, its standard error and its delay, and ``holidays`` has each holiday's size.

    Do not read ``d`` or ``d_path`` as an estimate of long memory. They belong to the best member
    alone, which may have little of the weight. Some members fix d, so that the path is flat at 0,
    0.4 or 1, and in others the ARMA terms absorb part of it. The path's ``attrs["note"]`` names
    that member. To estimate d, use ``FIForecaster`` or ``diagnostics.local_whittle``, and for its
    path ``TVFIForecaster``.

    References
    ----------
    The members include the TV-FI model of :cite:t:`bisaglia2018` and the HAR model of
    :cite:t:`corsi2009`. Reconciled paths follow :cite:t:`wickramasuriya2019`.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_tvfi import AutoTVFIForecaster
    >>> y = np.resize([0, 1, 1, 1, 2, 6, 5], 200) + np.random.default_rng(0).normal(size=200)
    >>> AutoTVFIForecaster().fit(y).get_fitted_params()["sp"]
    [7]
    """

    _tags = {"capability:non_contiguous_X": False}  # a late effect reads the steps in between

    def __init__(
        self,
        refit_every: int | None = None,
        n_paths: int = 1024,
        random_state: Seed = 0,
        sp: float | Sequence[float] | None = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        holidays: bool | str = True,
        past_only: bool | Sequence[Hashable] = False,
    ) -> None:
        self.refit_every = refit_every
        self.n_paths = n_paths
        self.random_state = random_state
        self.sp = sp
        self.lower_bound = lower_bound
        self.upper_bound = upper_bound
        self.holidays = holidays
        self.past_only = past_only
        super().__init__()

    def _procedure(self) -> Procedure:
        periods = None if self.sp is None else arguments.periods("sp", self.sp)
        lower, upper = arguments.forecast_bounds(self.lower_bound, self.upper_bound)
        holidays = arguments.holidays(self.holidays)
        country = Country(*holidays) if isinstance(holidays, tuple) else None
        past_only = arguments.past_only(self.past_only)
        return Automatic(periods, lower, upper, bool(holidays), country, past_only)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{"n_paths": 32, "refit_every": 20}, {"n_paths": 16, "random_state": 1, "sp": 4}]


@dataclass(frozen=True)
class Automatic(Procedure):
    """Many models, weighted by how well they forecast."""

    periods: tuple[float, ...] | None  # of the season; None to look for them
    lower_bound: float | None
    upper_bound: float | None
    holidays: bool
    country: Country | None
    past_only: PastOnly

    realized = None

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return self.lower_bound, self.upper_bound

    @property
    def short_series_advice(self) -> str:
        return "The forecasts rest on the simpler candidates, and on a short record of them."

    def check_size(self, length: int, columns: int) -> None:
        check_limit(
            "The number of X's columns, with a dummy for each category,", columns, MAX_COLUMNS
        )

    def check_spare_observations(self, count: int, coefficients: int) -> None:
        """Refuse none: a regressor has no effect unless the observations show one."""

    def estimate_arrays(
        self,
        y: Floats,
        covariates: Covariates,
        seasonal_clock: SeasonalClock,
        regressors: Regressors,
    ) -> Ensemble:
        hints = Hints(
            seasonal_clock.cycles(),
            past_only=regressors.positions_of(self.past_only),
            categories=regressors.dummy_positions,
        )
        if self.periods is not None:
            cycles = list(dict.fromkeys(map(seasonal_clock.cycle_of, self.periods)))
            hints = hints._replace(cycles=cycles, asked=True)
        if self.holidays:
            hints = hints._replace(dates=self._dates(seasonal_clock, covariates))
        return select(y, covariates, hints).with_bounds(self.lower_bound, self.upper_bound)

    def _dates(self, seasonal_clock: SeasonalClock, covariates: Covariates) -> Dates:
        dates = Dates(seasonal_clock.week, seasonal_clock.spans, self.country)
        dates.named(covariates.clock)  # it refuses an unknown code, whatever the series is like
        if self.country is not None and dates.week is None and not dates.spans:
            raise ValueError(
                f"holidays={str(self.country)!r} needs y to be indexed by dates that are at most a "
                "day, or else a week, a month or a quarter apart. Give it such an index, or use "
                "holidays=True."
            )
        return dates

    def review(
        self, model: Ensemble, y: Floats, covariates: Covariates, seasonal_clock: SeasonalClock
    ) -> None:
        """Give no warning: what one model would be warned of, another candidate covers."""

    def fitted_params(self, fitted: FittedSeries) -> dict[str, Any]:
        return _auto_report.fitted_params(fitted)

    def summary(self, fitted: FittedSeries, title: str) -> Summary:
        return _auto_report.summary(fitted, title)
