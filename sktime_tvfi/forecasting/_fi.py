"""The forecaster with a constant d."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from sktime_tvfi._base import arguments
from sktime_tvfi._base.limits import D_RANGE
from sktime_tvfi._base.types import Seed
from sktime_tvfi._estimation.stages import LARGEST_STATIONARY_D
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi.forecasting._single_base import SingleModelForecaster
from sktime_tvfi.forecasting._single_model import SingleModel, shared_spec


class FIForecaster(SingleModelForecaster):
    r"""Fractionally integrated noise, and ARFIMA, with a constant memory parameter d.

    The default model is :math:`(1 - B)^d (y_t - \mu) = \varepsilon_t` with Normal shocks. Its
    forecasts are Normal at every horizon. Regressors ``X`` enter the mean.

    Parameters
    ----------
    d : float or None, default=None
        The memory parameter, from -1 to 2. None estimates it, and a number fixes it.
    sigma : float or None, default=None
        The standard deviation of the shocks; with GARCH, its long-run value. None estimates it.
    mean : "sample", "gls" or float, default="sample"
        The sample mean, the maximum likelihood mean, or a fixed value. With a d above 0.6 the
        series has no mean to return to, and "sample" gives way to "gls".
    d_bounds : (float, float), default=(-0.4, 0.6)
        The range in which d is estimated, within -1 to 2.
    method : "conditional" or "exact", default="conditional"
        "conditional" takes values before the first to equal the mean. "exact" starts from the
        stationary distribution, as in :cite:t:`sowell1992`; it needs d below 0.5 and the default
        ``variance`` and ``innovations``. With ARMA terms its time grows as the square of the
        length, it takes up to 20,000 values, and it has no ``parameter_uncertainty``.
    refit_every : int or None, default=None
        ``update`` re-estimates once this many steps have arrived, or each time if None.
    order : (int, int) or "auto", default=(0, 0)
        The numbers of AR and MA terms, which are kept stationary and invertible. "auto" chooses
        them by BIC. The MA polynomial is 1 + ma1 B + ..., whose signs are opposite to those of R's
        fracdiff.
    variance : "constant", "garch" or "long_memory", default="constant"
        "garch" gives the shocks a GARCH(1, 1) variance. With "long_memory", their effect on the
        log variance fades as a power of the lag, and a fall can raise it more than a rise does.
    innovations : "normal", "t", "skewt" or "empirical", default="normal"
        The shocks' distribution. "skewt" is the skewed t of :cite:t:`hansen1994`. "empirical"
        estimates as "normal" does, and forecasts with the shape of the standardised residuals.
    n_paths : int, default=512
        The number of paths behind forecasts that have no closed form.
    random_state : int, numpy generator or None, default=0
        Seeds those paths. Estimation is deterministic.
    sp : float, list of float or None, default=None
        The period of a season in steps, such as 12 or 365.25, or several. It moves the mean and,
        if the data show it, the spread. With dates, a period that is a day, a week or a year
        follows the calendar. None warns of a strong season, and 1 does not.
    lower_bound : float or None, default=None
        Forecasts are cut off here: the probability below it becomes a point mass at it.
    upper_bound : float or None, default=None
        Likewise from above, for shares and capacities.
    parameter_uncertainty : bool, default=False
        True averages forecasts over the parameters, by their likelihood under a weak prior, so
        that intervals allow for the error of the estimates. Forecasts are then mixtures.
    past_only : bool or list, default=False
        The columns of ``X`` that are known only up to the cutoff; True for all of them. ``predict``
        never reads their future. It forecasts them, and allows for that error in its intervals.
    realized : column name or None, default=None
        The column of ``X`` that measures each step's variance, such as a realized variance or a
        squared range, in any units. It needs ``variance="long_memory"``, and may have gaps and
        zeros. Only its past is read, and it does not enter the mean. New in 0.5.0.
    variance_regressors : list of column names or None, default=None
        Columns of ``X``, known in advance, that multiply the shocks' variance by
        exp(X · coefficients). Like other columns, they enter the mean too. New in 0.5.0.

    Attributes
    ----------
    cutoff : pd.Index
        The latest timestamp seen, once fitted.
    forecasters_ : pd.DataFrame
        If fitted on several series, the forecaster of each: a row for each series of a panel, and
        a column for each variable. The estimates are in ``get_fitted_params``; see the notes.

    See Also
    --------
    TVFIForecaster : The same model with a d that moves.

    Notes
    -----
    ``get_fitted_params`` gives ``d``, ``sigma``, ``mean`` and ``loglik``, and where they apply
    ``ar``, ``ma``, ``df``, ``skew``, ``coef``, ``variance_coef``, ``seasonal_mean``,
    ``seasonal_spread`` and the parameters of the variance, such as ``garch_alpha``,
    ``variance_memory`` and ``leverage``.

    With ``parameter_uncertainty``, those parameters are still the maximum likelihood estimates.
    ``d_path`` is the averaged d at each timestamp, and ``d_band`` a frame of its 95% ``lower`` and
    ``upper``.

    References
    ----------
    The exact likelihood is that of :cite:t:`sowell1992`, the skewed t that of :cite:t:`hansen1994`,
    and the treatment of gaps follows :cite:t:`durbin2012`.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_tvfi import FIForecaster, simulate_tvfi
    >>> y = simulate_tvfi(np.full(5000, 0.3), random_state=0)
    >>> round(FIForecaster().fit(y).get_fitted_params()["d"], 1)
    0.3
    """

    def __init__(
        self,
        d: float | None = None,
        sigma: float | None = None,
        mean: str | float = "sample",
        d_bounds: tuple[float, float] = (-0.4, 0.6),
        method: str = "conditional",
        refit_every: int | None = None,
        order: tuple[int, int] | str = (0, 0),
        variance: str = "constant",
        innovations: str = "normal",
        n_paths: int = 512,
        random_state: Seed = 0,
        sp: float | Sequence[float] | None = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        parameter_uncertainty: bool = False,
        past_only: bool | Sequence[Hashable] = False,
        realized: Hashable | None = None,
        variance_regressors: Sequence[Hashable] | None = None,
    ) -> None:
        self.d = d
        self.sigma = sigma
        self.mean = mean
        self.d_bounds = d_bounds
        self.method = method
        self.refit_every = refit_every
        self.order = order
        self.variance = variance
        self.innovations = innovations
        self.n_paths = n_paths
        self.random_state = random_state
        self.sp = sp
        self.lower_bound = lower_bound
        self.upper_bound = upper_bound
        self.parameter_uncertainty = parameter_uncertainty
        self.past_only = past_only
        self.realized = realized
        self.variance_regressors = variance_regressors
        super().__init__()
        if variance_regressors is not None:  # they act on later steps too
            self.set_tags(**{"capability:non_contiguous_X": False})

    def _procedure(self) -> SingleModel:
        return SingleModel.of(self._spec(), self)

    def _spec(self) -> Spec:
        spec = shared_spec(self)
        spec = replace(spec, d0=arguments.optional_number("d", self.d, *D_RANGE))
        method = arguments.choice("method", self.method, ("conditional", "exact"))
        if method == "conditional":
            return spec
        if spec.variance.moves or spec.student or spec.empirical:
            raise ValueError(
                'method="exact" needs Normal innovations with a constant variance. Use '
                'method="conditional" with variance or innovations.'
            )
        averages = arguments.switch("parameter_uncertainty", self.parameter_uncertainty)
        if averages and (any(spec.order) or isinstance(self.order, str)):
            raise ValueError(
                'parameter_uncertainty=True is not available for method="exact" with ARMA terms. '
                'Use method="conditional", or order=(0, 0).'
            )
        lowest_d = spec.d_bounds[0] if spec.d0 is None else spec.d0
        if lowest_d >= LARGEST_STATIONARY_D:
            raise ValueError(
                'method="exact" needs a stationary series: d, or the lower end of d_bounds, must '
                "be below 0.5."
            )
        return replace(spec, exact=True)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        return [{"method": "exact"}, {"d": 0.2, "innovations": "t", "n_paths": 16}]
