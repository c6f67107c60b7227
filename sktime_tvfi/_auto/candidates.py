"""The models that are tried, and how each is fitted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sktime_tvfi._auto.ensemble import Member
from sktime_tvfi._auto.season import likely_periods
from sktime_tvfi._auto.transform import Transform, transforms_for
from sktime_tvfi._estimation.inference import parameter_count
from sktime_tvfi._estimation.maximum import Peak, fit
from sktime_tvfi._estimation.residual_tests import jarque_bera
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi._marginals.shocks import EmpiricalShock
from sktime_tvfi._types import Floats

_WIDEST_BOUNDS = (-0.9, 1.5)
_FEWEST_TO_CHOOSE = 20
_FEWEST_FOR_OPTIONS = 100
_START_UP = 5  # the first errors say more about the starting values than about the shocks
_JARQUE_BERA_5_PERCENT = 5.99
_HALF_LIFE = 0.25  # of a residual's weight, as a share of the series
_SMOOTH_INFORMATION = 0.99
_SETTLED = 0.02  # in log-likelihood: far less than separates two candidates


def candidates(y: Floats, exog: Floats) -> Iterator[Member]:
    """Peak the candidates that a series of this length and shape can support."""
    count = int(np.sum(~np.isnan(y)))
    plain = fit(Spec(), y, exog).model
    if plain.is_flat or count < _FEWEST_TO_CHOOSE + 2 * exog.shape[1]:
        yield _member(plain, Transform(), y, exog)
        return
    transforms = transforms_for(y) if count >= _FEWEST_FOR_OPTIONS else []
    period = _period(transforms[0].forward(y) if transforms else y, exog, count)
    for transform in (Transform(), *transforms):
        values = transform.forward(y)
        for model in _models(values, exog, period, count, full=transform.name == "none"):
            yield _member(model, transform, values, exog)


def _period(y: Floats, exog: Floats, count: int) -> int:
    """Return the seasonal period that BIC prefers, or 0."""
    pilot = Spec(_WIDEST_BOUNDS, mean="gls", order=(1, 0), garch=count >= _FEWEST_FOR_OPTIONS)
    without = fit(pilot, y, exog, settled=_SETTLED).model
    residuals = np.full(len(y), np.nan)
    residuals[~np.isnan(y)] = without.residuals(y, exog)
    scores = {0: without.loglik_terms(y, exog).sum() + np.log(count)}
    for period in likely_periods(residuals[_START_UP:]):
        seasonal = fit(replace(pilot, period=period), y, exog, settled=_SETTLED).model
        scores[period] = seasonal.loglik_terms(y, exog).sum()
    return max(scores, key=scores.__getitem__)


def _models(y: Floats, exog: Floats, period: int, count: int, full: bool) -> Iterator[Model]:
    """Peak a ladder of models, each starting from a simpler one."""

    def variant(of: Peak, warm: bool = True, **changes: object) -> Peak:
        spec = replace(of.model.spec, **changes)  # type: ignore[arg-type]
        return fit(spec, y, exog, of.point if warm else None, _SETTLED)

    plain = fit(Spec(_WIDEST_BOUNDS, mean="gls", period=period), y, exog, settled=_SETTLED)
    d = plain.model.parameters.d0
    # A negative d with an AR root near one fits a persistent series as well as a positive d
    # does, but pulls its forecasts back to the old mean. So d keeps the sign of its plain estimate.
    bounds = (0.0, _WIDEST_BOUNDS[1]) if d > 0 else (_WIDEST_BOUNDS[0], 0.5)
    plain = Peak(replace(plain.model, spec=replace(plain.model.spec, d_bounds=bounds)), plain.point)
    yield plain.model
    base = plain
    if count < _FEWEST_FOR_OPTIONS:
        yield variant(plain, order=(1, 0)).model
        yield variant(plain, mean="sample").model
    else:
        base = variant(plain, garch=True)
        arma = variant(base, warm=False, order=(1, 1))
        yield from (arma.model, variant(arma, garch=False).model)
        # With omega at 0, d reverts to the middle of its bounds: here, to its constant estimate.
        centre = round(base.model.parameters.d0, 2)
        around = (max(centre - 0.5, -1.0), centre + 0.5)
        yield variant(
            base, moving=True, d_bounds=around, information_decay=_SMOOTH_INFORMATION
        ).model
        if not full:
            return
        yield base.model
        yield variant(base, order=(0, 1)).model
        yield variant(base, student=True).model
        yield variant(arma, student=True).model
        yield variant(arma, order=(2, 1)).model
        yield variant(arma, mean="sample").model
        yield variant(arma, warm=False, d0=1.0).model
    yield variant(base, trend=True).model


def _member(model: Model, transform: Transform, y: Floats, exog: Floats) -> Member:
    """Give a model its shocks: the residuals' own shape, where that is clearly not Normal."""
    residuals = model.residuals(y, exog)
    count, k = len(residuals), parameter_count(model)
    # Errors out of sample are larger than those that were fitted, by Akaike's factor.
    inflation = float(np.sqrt((count + k) / max(count - k, 1)))
    residuals = residuals[_START_UP + model.spec.period :]
    if count < _FEWEST_FOR_OPTIONS or np.ptp(residuals) < 1e-9:
        return Member(model, transform, shock_sd=inflation)
    recent = _weighted_to_recent(residuals)
    if jarque_bera(residuals) > _JARQUE_BERA_5_PERCENT:
        shock = EmpiricalShock.from_residuals(recent)
        model = replace(model, spec=replace(model.spec, empirical=True), residual_shock=shock)
    return Member(model, transform, float(residuals.mean()), float(recent.std()) * inflation)


def _weighted_to_recent(residuals: Floats) -> Floats:
    """Resample so that later residuals count for more, as the shocks of real series drift."""
    n, order = len(residuals), np.argsort(residuals)
    weights = 2.0 ** (order / (_HALF_LIFE * n))
    levels = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.interp((np.arange(n) + 0.5) / n, levels, residuals[order])
