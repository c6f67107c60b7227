"""Choosing the ARMA order by BIC."""

from dataclasses import replace

import numpy as np

from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._estimation.mle import estimate, true_loglik
from sktime_tvfi._estimation.parameters import parameter_count
from sktime_tvfi._estimation.residual_tests import ljung_box
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Spec

_LAGS_AHEAD = 4  # past the terms so far; the residuals' correlations there show what more can gain
_MOST_TERMS = 5  # of each kind, as in R's auto.arima
_OBSERVATIONS_PER_TERM = 10  # with fewer, BIC's approximation fails, and it takes every term
Order = tuple[int, int]


def estimate_with_order(spec: Spec, y: Floats, covariates: Covariates) -> Model:
    """Search stepwise from no terms, and estimate the best order.

    Orders are compared with d constant and by the conditional likelihood, which is quick.
    """
    quick = spec
    if spec.moving or spec.exact:
        d0 = None if spec.moving else spec.d0
        quick = replace(spec, moving=False, exact=False, d0=d0)
    count = int(np.sum(~np.isnan(y)))
    models: dict[Order, Model] = {}
    bics: dict[Order, float] = {}
    # One term is always tried: it can stand in for d, and the residuals give no sign of that.
    waiting = [(0, 0), (1, 0), (0, 1)] if count >= _OBSERVATIONS_PER_TERM else [(0, 0)]
    while waiting:
        for order in waiting:
            models[order] = estimate(replace(quick, order=order), y, covariates)
            bics[order] = _bic(models[order], y, covariates)
        best = min(bics, key=bics.__getitem__)
        waiting = _next_orders(best, models[best].residuals(y, covariates), set(bics))

    model = models[best]
    if quick is not spec:
        model = estimate(replace(spec, order=best), y, covariates)
    return replace(model, orders_tried=tuple((*order, bic) for order, bic in bics.items()))


def _next_orders(best: Order, residuals: Floats, tried: set[Order]) -> list[Order]:
    """Return the nearest orders that are untried, and that could still beat the best.

    More terms gain at most about the residuals' Ljung-Box statistic, which is their score test.
    """
    p, q = best
    count = len(residuals)
    lags = p + q + _LAGS_AHEAD
    if count <= lags or not np.ptp(residuals) > 0:
        return []
    most_terms = p + q + ljung_box(residuals, lags) / np.log(count)
    most_terms = min(most_terms, count // _OBSERVATIONS_PER_TERM)
    one_more = [(p + 1, q), (p, q + 1)]
    no_more = [(p - 1, q), (p, q - 1), (p + 1, q - 1), (p - 1, q + 1), (q, p)]
    two_more = [(p + 2, q), (p + 1, q + 1), (p, q + 2)]
    for orders in (one_more, no_more, two_more):
        allowed = [order for order in orders if 0 <= min(order) <= max(order) <= _MOST_TERMS]
        untried = [order for order in allowed if order not in tried and sum(order) <= most_terms]
        if untried:
            return list(dict.fromkeys(untried))
    return []


def _bic(model: Model, y: Floats, covariates: Covariates) -> float:
    count = np.sum(~np.isnan(model.without_halts(y)))
    return float(parameter_count(model) * np.log(count) - 2 * true_loglik(model, y, covariates))
