"""Closed forms of a model whose d and variance are held constant."""

import numpy as np
from numpy.polynomial.polynomial import polymul, polyval
from scipy import signal

from sktime_tvfi._base.types import Floats
from sktime_tvfi._filter.spec import Parameters


def arma_polynomials(parameters: Parameters, period: int) -> tuple[Floats, Floats]:
    """Return the AR and the MA polynomial, with any seasonal factor, from lag 0."""
    ar = np.append(1.0, np.negative(parameters.ar))
    ma = np.append(1.0, parameters.ma)
    if period:
        between = np.zeros(period - 1)
        ar = polymul(ar, np.r_[1.0, between, -parameters.seasonal_ar])
        ma = polymul(ma, np.r_[1.0, between, parameters.seasonal_ma])
    return ar, ma


def impulse_response(parameters: Parameters, period: int, d: float, length: int) -> Floats:
    """Return psi_0, psi_1, ...: the effect of a unit innovation on each later value."""
    ar, ma = arma_polynomials(parameters, period)
    lags = np.arange(1, length)
    return signal.lfilter(ma, ar, np.cumprod(np.append(1.0, (lags - 1 + d) / lags)))


def spectrum(parameters: Parameters, frequencies: Floats) -> Floats:
    """Return the one-sided spectral density of ARFIMA with unit innovations, at cycles per step."""
    ar, ma = arma_polynomials(parameters, period=0)
    turns = np.exp(-2j * np.pi * frequencies)
    short_memory = np.abs(polyval(turns, ma) / polyval(turns, ar)) ** 2
    return 2 * short_memory * np.abs(1 - turns) ** (-2 * parameters.d0)
