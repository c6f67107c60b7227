"""Weighted least squares, and the columns that it can estimate."""

import numpy as np

from sktime_tvfi._base.types import Booleans, Floats

# A column is aliased when the columns before it leave less than this share of its norm. It is
# the tolerance of R's lm().
_COLLINEAR = 1e-7
_CONSTANT = 1e-12  # a column that varies by less, for its size, varies by rounding alone
# A column this small, as sin(pi t) is, counts as rounding noise unless it clearly explains y.
_TINY = 1e-10
_CLEAR_T_STATISTIC = 5.0  # noise passes it less than once in a million


def least_squares(response: Floats, regressors: Floats, weights: Floats) -> Floats:
    """Return the b that minimises sum_t weights_t (response_t - b . regressors_t)^2.

    `regressors` is (columns, n), and the others are (n,).
    """
    if not len(regressors):
        return np.empty(0)
    both = np.empty_like(regressors, shape=(1 + len(regressors), len(response)))
    both[0] = response
    both[1:] = regressors
    gram, with_response = _normal_equations(both, weights)
    if not np.isfinite(gram).all():  # LAPACK would print its own complaint as well
        raise np.linalg.LinAlgError("The regressors or their weights are not finite.")
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1.0  # a column of zeros gets the coefficient 0
    correlations = gram / np.outer(norms, norms)
    return np.linalg.lstsq(correlations, with_response / norms, rcond=1e-15)[0] / norms


def ridge_regression(rows: Floats, weights: Floats, penalties: Floats) -> Floats:
    """Do the same with sum_c penalties_c b_c^2 added. `rows` are the response, then the columns."""
    gram, with_response = _normal_equations(rows, weights)
    # The factor keeps regressors that are all but collinear from making it singular.
    np.fill_diagonal(gram, gram.diagonal() * (1 + 1e-13) + penalties + 1e-300)
    return np.linalg.solve(gram, with_response)


def _normal_equations(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return X' W X and X' W y. einsum's sums do not depend on the number of BLAS threads."""
    products = np.einsum("at,bt->ab", rows[1:] * weights, rows)
    return products[:, 1:], products[:, 0]


def estimable_columns(columns: Floats, centres: Floats, y: Floats) -> Booleans:
    """Say which of the (n, k) columns are not aliased with those before, by Gram-Schmidt."""
    estimable = np.zeros(len(centres), dtype=bool)
    directions = np.empty(columns.shape[::-1])
    rank = 0
    for i, column in enumerate(np.ascontiguousarray(columns.T)):
        centred = column - centres[i]
        size = np.abs(centred).max()
        largest = np.abs(column).max()
        if size <= _CONSTANT * largest:
            continue
        if largest <= _TINY and not _moves_with(column / size, y):
            continue
        scaled = centred / size
        remainder = scaled
        for _ in range(2):  # the second pass removes what rounding has left of the first
            remainder = remainder - (directions[:rank] @ remainder) @ directions[:rank]
        if np.sum(remainder**2) > _COLLINEAR**2 * np.sum(scaled**2):
            estimable[i] = True
            directions[rank] = remainder / np.sqrt(np.sum(remainder**2))
            rank += 1
    return estimable


def _moves_with(column: Floats, y: Floats) -> bool:
    """Say whether a column's changes are clearly correlated with those of y."""
    column_changes = np.diff(column)
    y_changes = np.diff(y) / (np.ptp(y) or 1.0)
    covariance = np.sum(column_changes * y_changes)
    variances = np.sum(column_changes**2) * np.sum(y_changes**2)
    return bool(len(y_changes) * covariance**2 > _CLEAR_T_STATISTIC**2 * variances)
