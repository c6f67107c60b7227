"""The model by its direct O(n^2) sums, in plain numpy: the oracle for the fast filter."""

from types import SimpleNamespace

import numpy as np
from scipy import special, stats


def weights(d, count):
    """pi_1..pi_count and their derivatives in d. A complex step gives the derivative."""
    lags = np.arange(1, count + 1)
    product = np.cumprod((lags - 1 - (d + 1e-30j)) / lags)
    return product.real, product.imag / 1e-30


def run(
    x,
    d0,
    sigma,
    omega=0.0,
    alpha=0.0,
    beta=1.0,
    gamma=0.5,
    bounds=(-0.4, 0.6),
    ar=(),
    ma=(),
    garch_alpha=0.0,
    garch_beta=0.0,
    df=np.inf,
    information_decay=0.0,
    shocks=None,
):
    """Filter the centred series x. NaN is missing, or is drawn if shocks are given."""
    x = np.array(x, dtype=float)
    n, (low, high) = len(x), bounds
    d, mean, sd, u, e, terms = (np.zeros(n) for _ in range(6))
    g, variance, squares = special.logit((d0 - low) / (high - low)), sigma**2, []
    for t in range(n):
        share = special.expit(g)
        d[t], sd[t] = low + (high - low) * share, np.sqrt(variance)
        pi, nu = weights(d[t], t)
        past = x[:t][::-1]
        short = sum(c * u[t - j] for j, c in enumerate(ar, 1) if j <= t)
        short += sum(c * e[t - j] for j, c in enumerate(ma, 1) if j <= t)
        mean[t] = short - pi @ past
        if np.isnan(x[t]) and shocks is not None:
            x[t] = mean[t] + sd[t] * shocks[t]
        score, news = 0.0, variance
        if np.isnan(x[t]):
            x[t] = mean[t]
        else:
            e[t] = x[t] - mean[t]
            z, news, w = e[t] / sd[t], e[t] ** 2, nu @ past / sd[t]
            if np.isinf(df):
                terms[t], signal, fisher = -(z**2 + np.log(2 * np.pi * variance)) / 2, z, 1.0
            else:
                terms[t] = stats.t.logpdf(e[t], df, scale=sd[t] * np.sqrt((df - 2) / df))
                signal = (df + 1) * z / (df - 2 + z**2)
                fisher = df * (df + 1) / ((df + 3) * (df - 2))
            squares.append(w**2)
            smoothed = np.average(
                squares[::-1], weights=information_decay ** np.arange(len(squares))
            )
            slope = (high - low) * share * (1 - share)
            information = fisher * smoothed * slope**2
            if gamma == 1:
                information = max(information, 1e-3)
            if w != 0:
                score = -signal * w * slope / information**gamma
        u[t] = short + e[t]
        g = omega + beta * g + alpha * score
        variance = sigma**2 + garch_alpha * (news - sigma**2) + garch_beta * (variance - sigma**2)
    return SimpleNamespace(x=x, d=d, mean=mean, sd=sd, loglik=terms.sum())


def simulate(n, seed, df=np.inf, **parameters):
    """Draw a series from the model."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal(n) if np.isinf(df) else rng.standard_t(df, n) * np.sqrt(1 - 2 / df)
    return run(np.full(n, np.nan), df=df, shocks=shocks, **parameters).x
