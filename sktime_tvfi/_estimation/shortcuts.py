"""Many models of one series, in a tenth of the time of full maximum likelihood.

They share a pilot's regression and its fill of the gaps, one table, and one GARCH variance from a
grid. AR terms alone are then weighted least squares; other terms take one short climb.
"""

from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import signal

from sktime_tvfi._estimation import search
from sktime_tvfi._estimation.maximum import fit, improved
from sktime_tvfi._estimation.regression import Regression, regress
from sktime_tvfi._estimation.space import Likelihood, Point
from sktime_tvfi._filter.covariates import Covariates
from sktime_tvfi._filter.memory import build_table, search_basis
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Parameters, Spec
from sktime_tvfi._types import Floats

# The lags from the first to the last share a coefficient, as in Corsi's HAR model.
Window = tuple[int, int]

_WIDEST_BOUNDS = (-0.9, 1.5)
_FEWEST_FOR_ANY_D = 20
_START_UP = 3
_SETTLED = 0.1  # in log-likelihood: far less than separates two candidates
_PERSISTENCES = np.repeat([0.5, 0.7, 0.85, 0.92, 0.96, 0.98, 0.992, 0.998], 8)
_RESPONSES = np.tile([0.0, 0.015, 0.03, 0.05, 0.08, 0.12, 0.2, 0.32], 8)
_SMOOTH_INFORMATION = 0.99
_ROBUST_DF = 6.0
# Partial autocorrelations, as coordinates. AR and MA roots that nearly cancel stand in for d.
_ARMA_STARTS = (
    (0.0, 0.0),
    (0.5, 0.0),
    (1.2, 0.0),
    (-0.3, 0.0),
    (0.0, -0.4),
    (1.0, 0.6),
    (2.3, 1.5),
    (2.8, 2.2),
)


class Shortcuts:
    """Fits models to one series."""

    def __init__(self, y: Floats, covariates: Covariates) -> None:
        self.y, self.covariates, self.observed = y, covariates, ~np.isnan(y)
        bounds = _WIDEST_BOUNDS if self.observed.sum() >= _FEWEST_FOR_ANY_D else Spec().d_bounds
        self.pilot = fit(Spec(bounds, mean="gls"), y, covariates, settled=np.inf).model
        self.x = self.pilot.standardise(y, covariates)
        if not self.observed.all():
            self.x = np.where(self.observed, self.x, self.pilot.run(self.x)[0].mean)
        self.counted = self.observed & (np.arange(len(y)) >= _START_UP)
        # A negative d with an AR root near one fits a persistent series as well as a positive d,
        # but pulls its forecasts back to the old mean. So d keeps the sign of the pilot's.
        self.bounds = (0.0, 1.3) if self.pilot.parameters.d0 > 0 else (_WIDEST_BOUNDS[0], 0.4)
        self.sigma = self.pilot.parameters.sigma  # about the size of a good model's errors
        self.garch, self.weights = (0.0, 0.0), 1.0 * self.counted

    def _least_squares(
        self, d: float, mean: float, windows: list[Window], weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return the AR terms on the fractional difference, and the errors."""
        u = build_table(self.x - mean, search_basis(d, d, len(self.x)))[:, 0]
        ar = np.zeros(max((last for _, last in windows), default=0))
        sums = np.append(np.zeros(len(ar) + 1), np.cumsum(u))
        lagged = (
            sums[len(ar) + 1 - a :][: len(u)] - sums[len(ar) - b :][: len(u)] for a, b in windows
        )
        rows = np.array([u, *lagged])
        coefficients = regress(rows, weights)
        for (first, last), coefficient in zip(windows, coefficients, strict=True):
            ar[first - 1 : last] += coefficient
        return ar, u - np.einsum("c,ct->t", coefficients, rows[1:])

    def _size(self, errors: Floats) -> float:
        return max(float(np.sqrt(np.mean(errors[self.counted] ** 2))), 1e-12)

    def fit_variance(self, windows: list[Window]) -> None:
        """Fit GARCH to the errors of these AR terms, and weight all later fits by it."""
        errors = self._least_squares(0.4, self.x.mean(), windows, self.weights)[1] * self.counted
        self.sigma = self._size(errors)
        z, betas = errors / self.sigma, _PERSISTENCES - _RESPONSES
        likelihood = Likelihood(Spec(d0=0.0, garch=True), z, self.observed, 1.0)
        grid = Parameters(garch_alpha=_RESPONSES, garch_beta=betas)
        best = likelihood.of(grid, len(betas)).argmax()
        alpha, beta = self.garch = float(_RESPONSES[best]), float(betas[best])
        variances = 1 + signal.lfilter([0, alpha], [1, -beta], (z**2 - 1) * self.counted)
        self.weights = self.counted / np.maximum(variances, 0.05)

    def autoregression(self, d: float, windows: list[Window], half_life: float = np.inf) -> Model:
        """Fit AR terms with d held, around the sample mean. Rows lose weight with their age."""
        recency = 2.0 ** ((np.arange(len(self.x)) - len(self.x)) / half_life)
        mean = float(self.x[0] if d == 1 else np.average(self.x, weights=recency))
        ar, errors = self._least_squares(d, mean, windows, self.weights * recency)
        parameters = Parameters(d, sigma=self._size(errors), ar=tuple(_damped(ar).tolist()))
        spec = replace(self.pilot.spec, d0=d, order=(len(ar), 0), mean="sample")
        mean = self.pilot.mean + self.pilot.scale * mean
        return replace(self.pilot, spec=spec, parameters=parameters, mean=mean)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(Spec(self.bounds), self.x, self.observed, self.pilot.scale)

    def _climbed(self, likelihood: Likelihood, starts: list[Point], sigma: float) -> Model:
        """Climb from the best start, with GARCH held."""
        alpha, beta = self.garch
        held = {"sigma": float(np.log(sigma)), "garch_share": (alpha / (alpha + beta or 1)) ** 0.5}
        held["garch_forgetting"] = float(np.log1p(-alpha - beta))
        held["df"] = float(np.log(_ROBUST_DF - 2))
        names = [name for name in starts[0] if name in likelihood.box]
        box = np.array([likelihood.box[name] for name in names])
        rows = np.clip([[start[name] for name in names] for start in starts], *box.T)
        best = rows[likelihood.over(held, names, rows).argmax()]
        start = held | dict(zip(names, best.tolist(), strict=True))
        point = improved(
            likelihood, start, names, partial(search.climb, settled=_SETTLED, checks=0)
        )
        return replace(self.pilot, spec=likelihood.spec, parameters=likelihood.parameters(point))

    def arma(self, d: float | None, order: tuple[int, int], period: int) -> Model:
        """Fit up to one AR and one MA term, and a seasonal factor, by a t likelihood."""
        spec = Spec(
            self.bounds,
            d0=d,
            mean="gls",
            order=order,
            period=period,
            garch=self.garch[0] > 0,
            student=True,
        )
        alone = partial(Likelihood, x=self.x, observed=self.observed, scale=self.pilot.scale)
        likelihood = self._likelihood.under(spec) if d is None else alone(spec)
        pairs = _ARMA_STARTS if order[0] else [(0.0, ma) for ma in np.linspace(-1, 2.5, 8)]
        starts = [
            {
                "d0": self.pilot.parameters.d0 - fall,
                "ar0": ar,
                "ma0": ma,
                "seasonal_ar": 1.8,
                "seasonal_ma": -1.2,
            }
            for fall, (ar, ma) in product((-0.1, 0.1, 0.35, 0.7) if d is None else (0.0,), pairs)
        ]
        model = self._climbed(likelihood, starts, self.sigma)
        regression = Regression(model.spec, self.y, self.covariates.exog)
        model = regression.generalised(model, model.standardise(self.y, self.covariates))
        return replace(model, spec=replace(spec, student=False))  # forecasts take their own shape

    def moving_d(self, least_gain: float) -> Model | None:
        """Let the pilot's d move, if that gains this much in log-likelihood."""
        # With omega at 0, d reverts to the middle of its bounds: here, to its constant estimate.
        d, sigma = round(self.pilot.parameters.d0, 1), self.pilot.parameters.sigma
        spec = Spec(
            (max(d - 0.5, -1.0), d + 0.5),
            moving=True,
            information_decay=_SMOOTH_INFORMATION,
            mean="gls",
            garch=self.garch[0] > 0,
        )
        likelihood = Likelihood(spec, self.x, self.observed, self.pilot.scale)
        alphas, betas = np.array(list(product((0, 0.02, 0.05, 0.12), (0.9, 0.97, 0.99, 1.0)))).T
        alpha, beta = self.garch
        grid = Parameters(
            self.pilot.parameters.d0, 0.0, alphas, betas, sigma, garch_alpha=alpha, garch_beta=beta
        )
        logliks = likelihood.of(grid, len(alphas))
        if logliks.max() < logliks[alphas == 0].max() + least_gain:
            return None
        starts = [
            {"d0": d, "alpha": a, "beta": b} for a, b in product(np.arange(1.0, 7), np.arange(8.0))
        ]
        return self._climbed(likelihood, starts, sigma)

    def trend(self, least_gain: float) -> Model | None:
        """Add a line to the pilot, if that gains this much in log-likelihood."""
        if abs(np.corrcoef(self.x, np.arange(len(self.x)))[0, 1]) < 0.5:
            return None
        data = self.y, self.covariates
        model = fit(replace(self.pilot.spec, trend=True), *data, settled=_SETTLED).model
        gain = model.loglik_terms(*data).sum() - self.pilot.loglik_terms(*data).sum()
        return model if gain > least_gain else None


def _damped(ar: Floats) -> Floats:
    """Pull the roots of AR terms inwards until their response to a shock does not grow."""
    impulse = np.eye(1, 300 + 6 * len(ar))[0]
    while np.abs(ar).sum() >= 1:
        with np.errstate(all="ignore"):
            early, late = np.abs(signal.lfilter([1], np.append(1, -ar), impulse)).reshape(2, -1)
        if late.max() < early.max():
            break
        ar = ar * (1 - 0.1 / (len(ar) + 10)) ** np.arange(1, len(ar) + 1)
    return ar
