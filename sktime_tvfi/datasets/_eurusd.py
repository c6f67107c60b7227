"""The euro's daily reference rate against the US dollar."""

from importlib import resources

import numpy as np
import pandas as pd


def load_eurusd() -> pd.Series:
    """Load the centred absolute log returns of EUR/USD, from 2001-01-01 to 2018-11-20.

    These are ``abs(r - mean(r))`` for the daily log returns r, a measure of volatility. The rates
    are the European Central Bank's 4579 reference rates in that window. Source: ECB.

    Returns
    -------
    pd.Series
        4578 values, on the ECB's trading days. The index has holidays, and so no ``freq``.

    Examples
    --------
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> y = load_eurusd()
    >>> len(y), str(y.index[0].date()), str(y.index[-1].date())
    (4578, '2001-01-03', '2018-11-20')
    """
    with resources.files("sktime_tvfi.datasets").joinpath("eurusd_ecb.csv").open() as file:
        rates = pd.read_csv(file, comment="#", index_col="date", parse_dates=True)["usd_per_eur"]
    returns = np.log(rates).diff().iloc[1:]
    return (returns - returns.mean()).abs().rename("eurusd")
