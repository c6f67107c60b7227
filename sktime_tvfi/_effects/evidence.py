"""A regression on groups of columns, each shrunk or left out by the marginal likelihood.

The coefficients of a group share a Normal prior around 0. Its variance comes from MacKay's (1992)
update. Groups enter and leave one at a time, as in Tipping and Faul (2003), by whether their log
Bayes factor pays for their prior odds. Only the Gram matrix is needed.
"""

from typing import NamedTuple

import numpy as np

from sktime_tvfi._base.types import Booleans, Floats, Integers

FREE = -1  # the owner of a group that needs no evidence, such as the trend
# The log odds against a regressor's plain effect are low, as it was given for a reason. Any other
# first effect is one of dozens that were proposed.
_PLAIN_COST = 1.5
_FIRST_COST = 6.0
_BEND_COST = 1.5  # on top; a false bend does the most harm, outside the range of the data
_LEEWAY = 0.5  # by which a group may fall short before it leaves, as its variance is still settling
_MOST_ROUNDS = 400  # a guard; each adds or drops a group
_SETTLING_ROUNDS = 4  # with no such change, for the variances
_LEAST_NOISE = 1e-12  # of the response's mean square; below it the Gram matrix is rounding error
_ROWS_PER_COEFFICIENT = 2  # with fewer, a search can fit anything
_MIMICKED = 0.1  # others mimic a column if they leave less than this share of its information
_RULED_OUT = -2.5  # the log Bayes factor below which the data have ruled a regressor out


class Groups(NamedTuple):
    """What is known of the groups beforehand. Each is a run of neighbouring columns."""

    sizes: Integers
    owners: Integers  # the regressor of each, or FREE
    is_plain: Booleans  # whether it is that regressor itself
    is_bend: Booleans


class Products(NamedTuple):
    """All that a regression needs of its data."""

    gram: Floats
    with_response: Floats
    response_squares: float
    rows: float
    ranks: Floats  # how many orthogonal columns of one size each group is worth

    @classmethod
    def of(cls, gram: Floats, rows: int, groups: Groups) -> "Products":
        """Read a Gram matrix whose last column is the response. The mean has taken one row."""
        ranks = np.ones(len(groups.sizes))
        ends = np.cumsum(groups.sizes)
        for group in np.flatnonzero(groups.sizes > 1):
            own = slice(ends[group] - groups.sizes[group], ends[group])
            ranks[group] = np.trace(gram[own, own]) ** 2 / (np.sum(gram[own, own] ** 2) + 1e-300)
        return cls(
            gram[:-1, :-1], gram[:-1, -1], float(gram[-1, -1]), rows - 1, np.maximum(ranks, 1)
        )


class Shrunk(NamedTuple):
    """A posterior, given the prior variances."""

    variances: Floats  # of each group's prior; 0 where it is left out
    noise: float  # the variance of an error
    columns: Integers  # those that are in
    coefficients: Floats  # of those
    covariance: Floats


def shrunk_regression(products: Products, groups: Groups, start: Shrunk | None) -> Shrunk:
    """Search from an earlier solution, or from no columns."""
    variances: Floats = np.zeros(len(groups.sizes))
    noise = products.response_squares / products.rows + 1e-300
    if start is not None:
        variances = start.variances
        noise = start.noise
    has_left = np.zeros(len(variances), dtype=bool)  # none returns, so the search cannot cycle
    settled = 0
    for _ in range(_MOST_ROUNDS):
        fit = _posterior(products, groups, variances, noise)
        variances, noise = _updated_variances(products, groups, fit)
        fit = _posterior(products, groups, variances, noise)
        evidence = _Evidence.of(products, groups, fit)
        gains = evidence.log_bayes_factors - _costs(groups, variances > 0)
        to_drop = np.where(variances > 0, gains + _LEEWAY, np.inf)
        has_room = _ROWS_PER_COEFFICIENT * (len(fit.columns) + groups.sizes) < products.rows
        to_add = np.where((variances == 0) & has_room & ~has_left, gains, -np.inf)
        settled += 1
        if to_drop.min() < 0:
            variances[to_drop.argmin()] = 0.0
            has_left[to_drop.argmin()] = True
            settled = 0
        elif to_add.max() > 0:
            variances[to_add.argmax()] = evidence.best_variances[to_add.argmax()]
            settled = 0
        if settled == _SETTLING_ROUNDS:
            break
    return _posterior(products, groups, variances, noise)


def log_bayes_factors(products: Products, groups: Groups, fit: Shrunk) -> Floats:
    """Return the evidence for each group, given the others."""
    return _Evidence.of(products, groups, fit).log_bayes_factors


def with_mimicked_regressors(products: Products, groups: Groups, fit: Shrunk) -> Shrunk:
    """Take in the regressors that might act as strongly as the others, for all the data can tell.

    Of two columns that have moved together the search keeps one. But should they part, either may
    be the one that matters.
    """
    chosen = groups.is_plain & (fit.variances > 0)
    if not chosen.any():
        return fit
    usual = fit.variances[chosen].mean()
    evidence = _Evidence.of(products, groups, fit)
    information = np.diag(products.gram)[np.cumsum(groups.sizes) - 1] / fit.noise
    is_mimicked = evidence.precisions < _MIMICKED * information
    taken = groups.is_plain & ~chosen & is_mimicked
    taken &= -np.log1p(usual * evidence.precisions) / 2 > _RULED_OUT
    return _posterior(products, groups, np.where(taken, usual, fit.variances), fit.noise)


def _posterior(products: Products, groups: Groups, variances: Floats, noise: float) -> Shrunk:
    by_column = np.repeat(variances, groups.sizes)
    columns = np.flatnonzero(by_column)
    precision = products.gram[np.ix_(columns, columns)] / noise + np.diag(1 / by_column[columns])
    sizes = np.sqrt(np.diag(precision))
    scales = np.outer(sizes, sizes)
    covariance = np.linalg.inv(precision / scales + 1e-13 * np.eye(len(columns))) / scales
    coefficients = covariance @ products.with_response[columns] / noise
    return Shrunk(variances, noise, columns, coefficients, covariance)


def _sums_by_group(groups: Groups, columns: Integers, values: Floats) -> Floats:
    group_of_column = np.repeat(np.arange(len(groups.sizes)), groups.sizes)
    return np.bincount(group_of_column[columns], values, len(groups.sizes)).astype(float)


def _updated_variances(products: Products, groups: Groups, fit: Shrunk) -> tuple[Floats, float]:
    """Divide each sum of squares by the degrees of freedom that it has used."""
    columns = fit.columns
    coefficients = fit.coefficients
    determined = 1 - np.diag(fit.covariance) / np.repeat(fit.variances, groups.sizes)[columns]
    determined = np.maximum(determined, 1e-12)
    squares = _sums_by_group(groups, columns, coefficients**2)
    variances = squares / (_sums_by_group(groups, columns, determined) + 1e-300)

    explained = coefficients @ products.gram[np.ix_(columns, columns)] @ coefficients
    residual = products.response_squares + explained
    residual -= 2 * coefficients @ products.with_response[columns]
    residual = max(residual, _LEAST_NOISE * products.response_squares, 1e-300)
    variances[variances < 1e-12 * residual / products.rows] = 0.0
    return variances, float(residual / max(products.rows - determined.sum(), 1))


class _Evidence(NamedTuple):
    """What the data say of each group, given all the others."""

    precisions: Floats  # of a coefficient's estimate
    log_bayes_factors: Floats  # at the best prior variance
    best_variances: Floats

    @classmethod
    def of(cls, products: Products, groups: Groups, fit: Shrunk) -> "_Evidence":
        """Take each group for as many orthogonal columns of one size as it is worth."""
        cross = products.gram[:, fit.columns] / fit.noise
        information = np.diag(products.gram) / fit.noise
        precisions = information - np.sum(cross @ fit.covariance * cross, axis=1)
        scores = products.with_response / fit.noise - cross @ fit.coefficients
        # A column that is in must not be given itself.
        own = np.diag(fit.covariance)
        precisions[fit.columns] = 1 / own - 1 / np.repeat(fit.variances, groups.sizes)[fit.columns]
        scores[fit.columns] = fit.coefficients / own
        precisions = np.maximum(precisions, 1e-9 * information) + 1e-300

        starts = np.cumsum(groups.sizes) - groups.sizes
        total_precisions = np.add.reduceat(precisions, starts)
        f_ratios = np.maximum(np.add.reduceat(scores**2, starts) / total_precisions, 1.0)
        precisions = total_precisions / products.ranks
        log_bayes_factors = products.ranks / 2 * (f_ratios - 1 - np.log(f_ratios))
        return cls(precisions, log_bayes_factors, (f_ratios - 1) / precisions)


def _costs(groups: Groups, is_in: Booleans) -> Floats:
    """Return the log odds against each group, given the others that are in."""
    owned = groups.owners != FREE
    if not owned.any():
        return np.zeros(len(owned))
    counts = np.bincount(groups.owners[owned], is_in[owned])
    others = counts[groups.owners] - is_in  # of the same regressor
    proposed = np.bincount(groups.owners[owned])[groups.owners]
    useful = np.count_nonzero(counts) - (is_in & (others == 0))
    first = np.where(groups.is_plain, _PLAIN_COST, _FIRST_COST)
    first += _log_odds_against(useful + 1, np.count_nonzero(groups.is_plain) - useful)
    further = np.where(
        groups.is_plain, _PLAIN_COST, _log_odds_against(others + 2, proposed - others)
    )
    further += _BEND_COST * groups.is_bend
    return np.where(owned, np.where(others > 0, further, first), 0.0)


def _log_odds_against(successes: Integers, failures: Integers) -> Floats:
    """The fewer of its kind have proved useful, the less is expected of the next."""
    return np.maximum(np.log(np.maximum(failures, 1) / np.maximum(successes, 1)), 0)
