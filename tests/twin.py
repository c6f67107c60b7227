"""The model by its direct O(n^2) sums, in plain numpy: the oracle for the fast filter."""

from types import SimpleNamespace

import numpy as np
from scipy import integrate, special, stats
from scipy import signal as filters


def weights(d, count):
    """pi_1..pi_count and their derivatives in d. A complex step gives the derivative."""
    lags = np.arange(1, count + 1)
    product = np.cumprod((lags - 1 - (d + 1e-30j)) / lags)
    return product.real, product.imag / 1e-30


def log_density(z, df, skew):
    """Of an innovation with variance 1: Normal, or Hansen's skewed t. A complex z is allowed."""
    if np.isinf(df):
        return -(z**2 + np.log(2 * np.pi)) / 2
    c = stats.t.pdf(0, df) * np.sqrt(df / (df - 2))
    a = 4 * skew * c * (df - 2) / (df - 1)
    b = np.sqrt(1 + 3 * skew**2 - a**2)
    side = 1 - skew if np.real(z) < -a / b else 1 + skew
    return np.log(b * c) - (df + 1) / 2 * np.log(1 + ((b * z + a) / side) ** 2 / (df - 2))


def news_of(z):
    """The news of size and of leverage, before they are centred."""
    k = 13 / (10 + z**2)
    return np.array([k * z**2, -z * np.sqrt(k)])


def mean_news(df, skew):
    def integrand(z):
        return news_of(z) * np.exp(log_density(z, df, skew))

    return integrate.quad_vec(integrand, -np.inf, np.inf, epsabs=1e-10)[0]


def lag_weights(memory, shift, count):
    """The twelve decays that stand for ((j + shift) / (1 + shift))^(memory - 1), from j = 1."""
    rates = 4.0 ** np.arange(1, -11, -1)
    heights = rates ** (1 - memory)
    heights[-1] /= 1 - 4 ** (memory - 1)
    sums = np.exp(-np.outer(np.arange(1, count + 1) + shift, rates)) @ heights
    return sums / sums[0]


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
    skew=0.0,
    factors=None,
    variance_memory=None,
    variance_alpha=0.0,
    variance_shift=1.0,
    leverage=0.0,
    leverage_decay=1.0,
    realized_weight=0.0,
    realized_scale=1.0,
    realized=None,
    centres=None,
    fills=None,
):
    """Filter the centred series x. NaN is missing, or is drawn where a shock is given.

    `factors` are exp(X . coefficients), and `realized` is the measure of each step's variance.
    With `fills`, a missing value counts as known, and equal to its entry there.
    """
    x = np.array(x, dtype=float)
    n, (low, high) = len(x), bounds
    d, mean, sd, u, e, terms, scaled = (np.zeros(n) for _ in range(7))
    g, variance, squares = special.logit((d0 - low) / (high - low)), sigma**2, []
    g = np.clip(g, -36, 36)  # for a d0 on its bound
    factors = np.ones(n) if factors is None else factors
    if variance_memory is not None:
        centres = mean_news(df, skew) if centres is None else centres
        power_law = lag_weights(variance_memory, variance_shift, n)
        sizes, signs = np.zeros(n), np.zeros(n)
    # Each x, u and e is its estimate plus loadings on the errors of the missing innovations.
    missing = np.flatnonzero(np.isnan(x) if shocks is None else np.isnan(x) & np.isnan(shocks))
    on_x, on_u, on_e = np.zeros((3, n, len(missing)))
    covariance = np.zeros((len(missing), len(missing)))
    for t in range(n):
        share = special.expit(g)
        d[t], sd[t] = low + (high - low) * share, np.sqrt(variance * factors[t])
        pi, nu = weights(d[t], t)
        past = x[:t][::-1]
        short = sum(c * u[t - j] for j, c in enumerate(ar, 1) if j <= t)
        short += sum(c * e[t - j] for j, c in enumerate(ma, 1) if j <= t)
        mean[t] = short - pi @ past
        on_short = sum(c * on_u[t - j] for j, c in enumerate(ar, 1) if j <= t)
        on_short += sum(c * on_e[t - j] for j, c in enumerate(ma, 1) if j <= t)
        on_mean = on_short - pi[::-1].copy() @ on_x[:t]
        if np.isnan(x[t]) and t not in missing:  # a path is drawn given the state
            covariance[:] = 0
            x[t] = mean[t] + sd[t] * shocks[t]
        own_sd, with_mean = sd[t], covariance @ on_mean
        sd[t] = np.sqrt(own_sd**2 + on_mean @ with_mean)
        score, news = 0.0, variance
        if t in missing:
            x[t], u[t] = mean[t] if fills is None else fills[t], short
            on_e[t] = missing == t
            on_x[t], on_u[t] = on_mean + on_e[t], on_short + on_e[t]
            covariance += np.diag(on_e[t]) * (own_sd**2 if fills is None else 0)
        else:
            e[t] = x[t] - mean[t]
            z, w = e[t] / sd[t], nu @ past / own_sd
            news, scaled[t] = z**2 * variance, z * own_sd
            u[t], on_u[t], on_e[t] = short + e[t], on_short - on_mean, -on_mean
            if len(missing):
                for estimates, loadings in ((x, on_x), (u, on_u), (e, on_e)):
                    estimates += loadings @ with_mean * z / sd[t]
                covariance -= np.outer(with_mean, with_mean) / sd[t] ** 2
            density = log_density(z + 1e-30j, df, skew)
            terms[t], signal, fisher = density.real - np.log(sd[t]), -density.imag / 1e-30, 1.0
            if np.isfinite(df):
                a = 4 * skew * np.exp(log_density(0.0, df, 0.0)) * (df - 2) / (df - 1)
                fisher = df * (df + 1) / ((df + 3) * (df - 2))
                fisher *= (1 + 3 * skew**2 - a**2) / (1 - skew**2)
            if variance_memory is not None:
                size, signs[t] = news_of(z) - centres
                of_measure = size / 3
                if realized is not None and not np.isnan(realized[t]):
                    of_measure = 2 * min(np.sqrt(realized_scale * realized[t]) / own_sd, 5) - 2
                sizes[t] = variance_alpha * size + realized_weight * of_measure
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
        g = omega + beta * g + alpha * score
        variance = sigma**2 + garch_alpha * (news - sigma**2) + garch_beta * (variance - sigma**2)
        if variance_memory is not None:
            from_sizes = power_law[: t + 1] @ sizes[t::-1]
            from_signs = leverage * (1 - leverage_decay) ** np.arange(t + 1) @ signs[t::-1]
            variance = sigma**2 * np.exp(from_sizes + from_signs)
    return SimpleNamespace(x=x, d=d, mean=mean, sd=sd, loglik=terms.sum(), scaled=scaled)


def loglik_in_lanes(x, ar=(), ma=(), **parameters):
    """The likelihood of x's stand-in, which has the same scaled errors and none in gaps."""
    own = run(x, ar=ar, ma=ma, **parameters)
    whole = filters.lfilter([1, *ma], [1, *np.negative(ar)], own.scaled)
    for t in range(len(x)):
        whole[t] -= weights(own.d[t], t)[0] @ whole[:t][::-1]
    return run(np.where(np.isnan(x), np.nan, whole), ar=ar, ma=ma, **parameters, fills=whole).loglik


def simulate(n, seed, df=np.inf, **parameters):
    """Draw a series from the model."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal(n) if np.isinf(df) else rng.standard_t(df, n) * np.sqrt(1 - 2 / df)
    return run(np.full(n, np.nan), df=df, shocks=shocks, **parameters).x
