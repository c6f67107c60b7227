"""The forecaster with a d that moves."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktime_tvfi._base import arguments
from sktime_tvfi._base.limits import MAX_PATHS
from sktime_tvfi._base.types import Seed
from sktime_tvfi._estimation.bootstrap import constant_d_statistics
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi.forecasting._single_base import SingleModelForecaster
from sktime_tvfi.forecasting._single_model import SingleModel, point_estimate, shared_spec

_TIE = 1e-5  # under the null, the likelihood ratio is often zero but for rounding


class ConstantDTest(NamedTuple):
    """The result of ``TVFIForecaster.constant_d_test``."""

    statistic: float
    pvalue: float


class TVFIForecaster(SingleModelForecaster):
    r"""Fractionally integrated noise whose memory parameter moves with the score.

    The default is the TV-FI model of :cite:t:`bisaglia2018`,

    .. math::
        (1 - B)^{d_t} (y_t - \mu) = \varepsilon_t, \quad
        d_t = a + (b - a) \, \mathrm{logistic}(g_t), \quad
        g_{t+1} = \omega + \beta g_t + \alpha s_t,

    where :math:`s_t` is the scaled score of the likelihood. Forecasts past one step are simulated,
    with d moving along each path. Regressors ``X`` enter the mean.

    Parameters
    ----------
    d_bounds : (float, float), default=(-0.4, 0.6)
        The range (a, b) in which d moves, within -1 to 2.
    gamma : 0, 0.5 or 1, default=0.5
        The score is divided by its Fisher information to this power.
    d0 : float or None, default=None
        The first value of d. For this and the next four, None estimates the parameter and a
        number fixes it.
    omega : float or None, default=0.0
        The intercept of the recursion. At 0, d reverts to the middle of ``d_bounds``.
    alpha : float or None, default=None
        The response to the score, at least 0.
    beta : float or None, default=None
        The persistence of d, from -1 to 1.
    sigma : float or None, default=None
        The standard deviation of the shocks; with GARCH, its long-run value.
    mean : "sample", "gls" or float, default="sample"
        The sample mean, the generalised least squares mean, or a fixed value. With a d above 0.6
        the series has no mean to return to, and "sample" gives way to "gls".
    refit_every : int or None, default=None
        ``update`` re-estimates once this many steps have arrived, or each time if None.
    n_paths : int, default=512
        The number of simulated paths.
    random_state : int, numpy generator or None, default=0
        Seeds the paths. Estimation is deterministic.
    order : (int, int) or "auto", default=(0, 0)
        The numbers of AR and MA terms, which are kept stationary and invertible. "auto" chooses
        them by BIC. The MA polynomial is 1 + ma1 B + ..., whose signs are opposite to those of R's
        fracdiff.
    variance : "constant", "garch" or "long_memory", default="constant"
        "garch" gives the shocks a GARCH(1, 1) variance. With "long_memory", their effect on the
        log variance fades as a power of the lag, and a fall can raise it more than a rise does.
    innovations : "normal", "t", "skewt" or "empirical", default="normal"
        The shocks' distribution. With "t", an outlier barely moves d. "skewt" is the skewed t of
        :cite:t:`hansen1994`. "empirical" estimates as "normal" does, and forecasts with the shape
        of the standardised residuals.
    information_decay : float, default=0.0
        Scales the score by an exponentially weighted mean of the information, with this decay,
        from 0 to below 1. A value such as 0.99 removes the likelihood's jumps.
    sp : float, list of float or None, default=None
        The period of a season in steps, such as 12 or 365.25, or several. It moves the mean and,
        if the data show it, the spread. With dates, a period that is a day, a week or a year
        follows the calendar. None warns of a strong season, and 1 does not.
    lower_bound : float or None, default=None
        Forecasts are cut off here: the probability below it becomes a point mass at it.
    upper_bound : float or None, default=None
        Likewise from above, for shares and capacities.
    parameter_uncertainty : bool, default=False
        True averages forecasts and the path of d over the parameters, by their likelihood under a
        weak prior that gives a constant d even odds. That curbs overfitting on a short series,
        gives d a band, and lets ``summary`` give the probability that d moves.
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
    FIForecaster : The same model with a constant d.
    AutoTVFIForecaster : Chooses the options from the data.

    Notes
    -----
    ``get_fitted_params`` gives ``d0``, ``omega``, ``alpha``, ``beta``, ``sigma``, ``mean``,
    ``loglik`` and ``d_path``, and where they apply ``ar``, ``ma``, ``df``, ``skew``, ``coef``,
    ``variance_coef``, ``seasonal_mean``, ``seasonal_spread`` and the parameters of the variance,
    such as ``garch_alpha``, ``variance_memory`` and ``leverage``.

    With ``parameter_uncertainty``, those parameters are still the maximum likelihood estimates.
    ``d_path`` is the averaged d at each timestamp, and ``d_band`` a frame of its 95% ``lower`` and
    ``upper``.

    References
    ----------
    The model is that of :cite:t:`bisaglia2018`, and its score-driven recursion follows
    :cite:t:`creal2013`. The posterior is sampled as in :cite:t:`delmoral2006`.

    Examples
    --------
    >>> from sktime_tvfi import TVFIForecaster
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> model = TVFIForecaster().fit(load_eurusd())
    >>> model.predict_interval(fh=[1, 2, 12], coverage=0.9).shape
    (3, 2)
    """

    def __init__(
        self,
        d_bounds: tuple[float, float] = (-0.4, 0.6),
        gamma: float = 0.5,
        d0: float | None = None,
        omega: float | None = 0.0,
        alpha: float | None = None,
        beta: float | None = None,
        sigma: float | None = None,
        mean: str | float = "sample",
        refit_every: int | None = None,
        n_paths: int = 512,
        random_state: Seed = 0,
        order: tuple[int, int] | str = (0, 0),
        variance: str = "constant",
        innovations: str = "normal",
        information_decay: float = 0.0,
        sp: float | Sequence[float] | None = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        parameter_uncertainty: bool = False,
        past_only: bool | Sequence[Hashable] = False,
        realized: Hashable | None = None,
        variance_regressors: Sequence[Hashable] | None = None,
    ) -> None:
        self.d_bounds = d_bounds
        self.gamma = gamma
        self.d0 = d0
        self.omega = omega
        self.alpha = alpha
        self.beta = beta
        self.sigma = sigma
        self.mean = mean
        self.refit_every = refit_every
        self.n_paths = n_paths
        self.random_state = random_state
        self.order = order
        self.variance = variance
        self.innovations = innovations
        self.information_decay = information_decay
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
        decay = arguments.number("information_decay", self.information_decay, 0, 1)
        if decay == 1:
            raise ValueError("information_decay must be below 1.")
        return replace(
            spec,
            moving=True,
            gamma=float(arguments.choice("gamma", self.gamma, (0, 0.5, 1))),
            information_decay=decay,
            d0=arguments.optional_number("d0, within d_bounds,", self.d0, *spec.d_bounds),
            omega=arguments.optional_number("omega", self.omega),
            alpha=arguments.optional_number("alpha", self.alpha, 0),
            beta=arguments.optional_number("beta", self.beta, -1, 1),
        )

    def constant_d_test(self, n_bootstrap: int = 199, random_state: Seed = None) -> ConstantDTest:
        """Test whether d moves at all, by a parametric bootstrap of the likelihood ratio.

        The null model keeps this forecaster's other options, so add ``variance="garch"`` or
        ``innovations="t"`` where ``summary`` calls for them. The test uses the data of the last
        estimation, and costs one fit for each draw.

        Parameters
        ----------
        n_bootstrap : int, default=199
            The number of series drawn with a constant d.
        random_state : int, numpy generator or None, default=None
            Seeds the draws. By default, the forecaster's own ``random_state`` does.

        Returns
        -------
        named tuple
            ``statistic``, twice the gain in log-likelihood from a moving d, and ``pvalue``. A
            small p-value says that d moves.

        Examples
        --------
        >>> import numpy as np
        >>> from sktime_tvfi import TVFIForecaster, simulate_tvfi
        >>> y = simulate_tvfi(np.repeat([-0.2, 0.45], 300), random_state=0)
        >>> TVFIForecaster().fit(y).constant_d_test(n_bootstrap=19).pvalue
        0.05
        """
        fitted = self._single_fit("constant_d_test")
        draws = arguments.count("n_bootstrap", n_bootstrap, limit=MAX_PATHS)
        if fitted.model.is_flat:
            raise ValueError("y does not vary, so there is no d to test.")
        seed = fitted.seed if random_state is None else arguments.seed_from(random_state)
        y, covariates = fitted.history.arrays(fitted.estimated_at)
        ratios = constant_d_statistics(point_estimate(fitted.model), y, covariates, draws, seed)
        observed = float(ratios[0])
        pvalue = float(np.mean(ratios >= observed - _TIE))
        return ConstantDTest(observed, pvalue)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks."""
        held = {"d0": 0.2, "alpha": 0.05, "beta": 0.99, "sigma": 1.0}
        return [{"n_paths": 16}, {**held, "innovations": "empirical", "n_paths": 16, "gamma": 0}]
