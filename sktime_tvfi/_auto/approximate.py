"""Many models of one series, in a tenth of the time of full maximum likelihood.

They share one regression, one fill of the gaps, and one moving variance. AR terms alone
are then weighted least squares; other terms take a grid, or one short run of BFGS.
"""

from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import special

from sktime_tvfi._auto.smoothing import Gains, grid_of_gains, level_gains, posterior_gains
from sktime_tvfi._auto.variance import SharedVariance, shared_variance
from sktime_tvfi._autoregression import Window, ar_terms, damped, window_sums
from sktime_tvfi._base.types import Booleans, Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.likelihood import Likelihood, Point
from sktime_tvfi._estimation.mle import maximum_likelihood
from sktime_tvfi._estimation.optimisers import grid_refine, projected_bfgs
from sktime_tvfi._estimation.regression import Regression
from sktime_tvfi._filter.memory import difference_polynomials, search_basis
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._least_squares import least_squares
from sktime_tvfi._seasonal.outliers import outlier_limit

TYPICAL_D = 0.4  # of volatility; AR terms mend what holding d here gets wrong

LASTING_SHARE = 0.75  # of an error or a jump: if so much is left, it lasts
# On each side of a jump. Their median passes over a dip or a flood half as long, whose end must
# stay in the fit: without it, errors would seem to last.
_LASTING_STEPS = 24
_WIDEST_BOUNDS = (-0.9, 1.5)
_FEWEST_FOR_ANY_D = 20  # observations; on fewer, d keeps the paper's bounds
_POSITIVE_BOUNDS = (0.0, 1.3)
_NEGATIVE_BOUNDS = (-0.9, 0.4)
_NO_MEMORY = 0.015  # an estimate of d this near 0 is held there, and the model is ARMA
_PERSISTENT = 0.9  # a first autocorrelation that FI has from d of about 0.5
_FEW_GAPS = 0.05  # of the steps; so few move the pilot's d too little to pay for a Kalman filter
_MOST_WIDENING = 1.2  # of an sd; one missing value of a stationary series stays below it
_LEAST_PLAIN = 0.1  # of the values; fewer could not stand for the series
_START_UP = 3  # errors that say more of the unseen past than of the model
_TOL = 0.1  # in log-likelihood: far less than separates two candidates
_LEAST_VARIANCE = 0.05  # of the average; no row counts for more than twenty
_SMOOTH_INFORMATION = 0.99  # it removes the likelihood's jumps, so that BFGS can be used
_AR_STARTS = (-0.3, 0.0, 0.5, 1.0, 1.2, 2.3, 2.8)  # as coordinates: from -0.3 to 0.99
_D_STARTS = (0.1, -0.1, -0.35, -0.7)  # from the pilot's d, of which AR terms take some
_LEVEL_GAINS = 32  # they fill one batch. Not LANES itself, which may change for speed alone
_SEASONAL_STARTS = {"seasonal_ar": 1.8, "seasonal_ma": -1.2}  # a pattern that drifts slowly


class ApproximateFitter:
    """Fits models to one series."""

    def __init__(self, y: Floats, covariates: Covariates) -> None:
        self.y = y
        self.covariates = covariates
        self.observed = ~np.isnan(y)
        bounds = _WIDEST_BOUNDS if self.observed.sum() >= _FEWEST_FOR_ANY_D else Spec().d_bounds
        self._pilot_spec = Spec(bounds, mean="gls")

        # The base holds the regression that all models share, and x is what it leaves.
        self._regression = Regression(self._pilot_spec, y, covariates.exog)
        self.base = self._regression.ordinary()
        has_many_gaps = np.mean(~self.observed) > _FEW_GAPS
        self._base_is_pilot = has_many_gaps or covariates.exog.shape[1] > 0 or self.base.scale == 0
        if self._base_is_pilot:
            self.base = maximum_likelihood(self._pilot_spec, y, covariates, tol=np.inf)
        self.x = self.base.standardise(y, covariates)
        is_plain = self.observed
        if not self.observed.all():
            # Straight lines will do for the pilot, whose predictions then fill the gaps.
            times = np.arange(len(y))
            self.x = np.interp(times, times[self.observed], self.x[self.observed])
            trace = self.pilot.trace(y, covariates)
            self.x = self.base.standardise(np.where(self.observed, y, trace.mean), covariates)
            # These fits know no gaps, so they leave out the errors that one has inflated.
            is_plain = self.observed & (trace.widening < _MOST_WIDENING)
            if is_plain.sum() < max(_FEWEST_FOR_ANY_D, _LEAST_PLAIN * self.observed.sum()):
                is_plain = self.observed

        # A jump says nothing of the dynamics, and would rule any fit.
        jumps = _lasting_jumps(self.x, is_plain)
        self._jumps = np.cumsum(jumps)
        self._counted = is_plain & (jumps == 0) & (np.arange(len(y)) >= _START_UP)
        self._weights = 1.0 * self._counted
        self.variance = SharedVariance()
        self._rms_error: float | None = None
        self.lasting_share = np.nan  # of an error, one step on; it comes with the variance

    @cached_property
    def pilot(self) -> Model:
        """Plain FI with wide bounds: d from one grid, and then the mean."""
        if self._base_is_pilot:
            return self.base
        x = self.x
        if np.mean(x[1:] * x[:-1]) > _PERSISTENT:
            x = x - x[:_START_UP].mean()  # a start far from the mean says nothing of d
        likelihood = Likelihood(self._pilot_spec, x, self.observed, self.base.scale)
        objective = partial(likelihood.loglike_grid, {"sigma": 0.0}, ["d0"])
        d = grid_refine(objective, *self._pilot_spec.d_bounds, rounds=1)
        model = replace(self.base, parameters=likelihood.parameters({"sigma": 0.0, "d0": d}))
        return self._regression.generalised(model, self.x)

    @property
    def sigma(self) -> float:
        """About the size of a good model's errors."""
        return self._rms_error or self.pilot.parameters.sigma

    # Least squares.

    def _regress_on_lags(
        self, d: float, mean: float | Floats, windows: list[Window]
    ) -> tuple[Floats, Floats]:
        """Regress u = (1 - B)^d (x - mean) on its sums over windows. Return AR terms and errors."""
        u = difference_polynomials(self.x - mean, search_basis(d, d, len(self.x)))[:, 0]
        columns = window_sums(u, windows)
        coefficients = least_squares(u, columns, self._weights)
        return ar_terms(windows, coefficients), u - np.einsum("c,ct->t", coefficients, columns)

    def _rms(self, errors: Floats) -> float:
        return max(float(np.sqrt(np.mean(errors[self._counted] ** 2))), 1e-12)

    def fit_variance(self, windows: list[Window]) -> None:
        """Fit a variance to the errors of these AR terms, and weight later fits by it."""
        ar, errors = self._regress_on_lags(TYPICAL_D, self.x.mean(), windows)
        self.lasting_share = TYPICAL_D + ar[0]
        self._rms_error = self._rms(errors)
        z = np.where(self._counted, errors / self._rms_error, np.nan)
        self.variance = shared_variance(z)
        if self.variance.process.moves:
            self._weights = self._counted / np.maximum(self.variance.along(z), _LEAST_VARIANCE)

    def autoregression(self, d: float, windows: list[Window], *, drift: bool = False) -> Model:
        """Fit AR terms with d held, around a mean or a drift."""
        slope = float(np.mean(np.diff(self.x - self._jumps))) if drift else 0.0
        # With d = 1 the mean only starts the filter, which the first value does best.
        mean = float(self.x[0] if d >= 1 else self.x.mean())
        line = mean + slope * np.arange(len(self.x))
        ar, errors = self._regress_on_lags(d, line, windows)
        return replace(
            self.base,
            spec=replace(self.base.spec, d0=d, order=(len(ar), 0), mean="sample", trend=drift),
            parameters=Parameters(d, sigma=self._rms(errors), ar=tuple(damped(ar).tolist())),
            mean=self.base.mean + self.base.scale * mean,
            slope=self.base.scale * slope,
        )

    # Likelihood.

    def _likelihood(self, spec: Spec) -> Likelihood:
        x = self.x - (self.pilot.mean - self.base.mean) / self.base.scale
        return Likelihood(spec, x, self.observed, self.base.scale)

    def _maximised(self, likelihood: Likelihood, starts: list[Point], sigma: float) -> Model:
        """Run BFGS from the best start, over its coordinates. The variance is held."""
        held = {"sigma": float(np.log(sigma))}
        likelihood = likelihood.with_variance(self.variance.process)
        ranges = likelihood.box
        names = [name for name in starts[0] if name in ranges]
        rows = np.array([[start[name] for name in names] for start in starts])
        rows = rows.clip(*np.array([ranges[name] for name in names]).T)
        best = rows[likelihood.loglike_grid(held, names, rows).argmax()]
        start = held | dict(zip(names, best.tolist(), strict=True))
        point = likelihood.maximise(start, names, partial(projected_bfgs, tol=_TOL, restart=False))
        return replace(self.pilot, spec=likelihood.spec, parameters=likelihood.parameters(point))

    def seasonal_arfima(self, period: int) -> Model:
        """Fit d, one AR term and a seasonal ARMA(1, 1) factor."""
        # A negative d with an AR root near one fits a persistent series as well as a positive d,
        # but pulls its forecasts back to the old mean. So d keeps the sign of the pilot's.
        pilot_d = self.pilot.parameters.d0
        spec = Spec(
            _POSITIVE_BOUNDS if pilot_d > 0 else _NEGATIVE_BOUNDS,
            mean="gls",
            order=(1, 0),
            period=period,
            variance=type(self.variance.process),
        )
        starts = []
        for d_shift, ar in product(_D_STARTS, _AR_STARTS):
            starts.append({"d0": pilot_d + d_shift, "ar0": ar, **_SEASONAL_STARTS})
        model = self._maximised(self._likelihood(spec), starts, self.sigma)
        regression = Regression(spec, self.y, self.covariates.exog)
        model = regression.generalised(model, model.standardise(self.y, self.covariates))
        if abs(model.parameters.d0) < _NO_MEMORY:
            spec = replace(spec, d0=0.0)
            model = replace(model, parameters=replace(model.parameters, d0=0.0))
        return replace(model, spec=spec)

    def local_level(self) -> Model:
        """Average the level's gain over a grid, by its likelihood, and then estimate its start."""
        spec = Spec(d0=1.0, mean="gls", order=(0, 1), variance=type(self.variance.process))
        x = self.x - self.x[:_START_UP].mean()
        gains = level_gains(int(self.observed.sum()), _LEVEL_GAINS)
        grid = Parameters(d0=1.0, sigma=self._sigma_of_changes(x), ma=(gains - 1,))
        weights = special.softmax(self._logliks(spec, x, grid, len(gains)))
        gain = float(np.sum(gains * weights))
        return self._with_estimated_start(spec, x, replace(grid, ma=(gain - 1,)))

    def local_trend(self) -> tuple[Model, Gains, bool]:
        """Average the gains of a level and a slope likewise. Also say whether the slope moves."""
        spec = Spec(
            d0=1.0, mean="gls", trend=True, order=(1, 2), variance=type(self.variance.process)
        )
        x = self.x - self._jumps
        x = x - np.linspace(x[0], x[-1], len(x))
        x = x - x[:_START_UP].mean()
        sigma = self._sigma_of_changes(x)
        grid = grid_of_gains(int(self.observed.sum()))
        logliks = self._logliks(spec, x, Gains(*grid).parameters(sigma), grid.shape[1])
        gains, slope_moves = posterior_gains(grid, logliks)
        return self._with_estimated_start(spec, x, gains.parameters(sigma)), gains, slope_moves

    def _sigma_of_changes(self, x: Floats) -> float:
        """Return a first guess at a smoothing model's errors, without the pilot's search."""
        return min(self._rms_error or np.inf, self._rms(np.diff(x, prepend=x[0])))

    def _logliks(self, spec: Spec, x: Floats, grid: Parameters, count: int) -> Floats:
        likelihood = Likelihood(spec, x, self._counted, self.base.scale)
        return likelihood.loglike_batch(replace(grid, variance=self.variance.process), count)

    def _with_estimated_start(self, spec: Spec, x: Floats, parameters: Parameters) -> Model:
        """Return a smoothing model, with its first level and slope from GLS."""
        parameters = replace(parameters, variance=self.variance.process)
        model = replace(self.base, spec=spec, parameters=parameters)
        regression = Regression(spec, self.y - self.base.scale * self._jumps, self.covariates.exog)
        return regression.generalised(model, np.where(self.observed, x, np.nan))

    def moving_d(self, least_gain: float) -> Model | None:
        """Let the pilot's d move, if that gains this much in log-likelihood."""
        pilot = self.pilot.parameters
        # With omega at 0, d reverts to the middle of its bounds: here, to its constant estimate.
        middle = round(pilot.d0, 1)
        spec = Spec(
            (max(middle - 0.5, -1.0), middle + 0.5),
            moving=True,
            information_decay=_SMOOTH_INFORMATION,
            mean="gls",
            variance=type(self.variance.process),
        )
        likelihood = self._likelihood(spec)

        # A coarse grid shows whether the search is worth its time.
        alphas, betas = np.array(list(product((0, 0.02, 0.05, 0.12), (0.9, 0.97, 0.99, 1.0)))).T
        grid = replace(pilot, alpha=alphas, beta=betas, variance=self.variance.process)
        logliks = likelihood.loglike_batch(grid, len(alphas))
        if logliks.max() < logliks[alphas == 0].max() + least_gain:
            return None
        starts = []
        for alpha, beta in product(np.arange(1.0, 7), np.arange(8.0)):  # coordinates, a unit apart
            starts.append({"d0": middle, "alpha": alpha, "beta": beta})
        return self._maximised(likelihood, starts, pilot.sigma)


def _lasting_jumps(x: Floats, observed: Booleans) -> Floats:
    """Return the changes that are outliers, and that moved the values after from those before."""
    changes = np.diff(x, prepend=x[0])
    jumps = np.zeros(len(x))
    for t in np.flatnonzero(observed & (np.abs(changes) > outlier_limit(changes[observed]))):
        shift = np.median(x[t : t + _LASTING_STEPS]) - np.median(x[max(t - _LASTING_STEPS, 0) : t])
        if shift / changes[t] > LASTING_SHARE:
            jumps[t] = changes[t]
    return jumps
