"""The euro's daily reference rate against the US dollar."""

from importlib import resources

import numpy as np
import pandas as pd

from sktime_tvfi._base import arguments


def load_eurusd(index: str = "dates", signed: bool = False) -> pd.Series:
    """Load the centred absolute log returns of EUR/USD, from 2001-01-01 to 2018-11-20.

    These are ``abs(r - mean(r))`` for the daily log returns r, a measure of volatility. The rates
    are the European Central Bank's 4579 reference rates in that window. Source: ECB.

    Parameters
    ----------
    index : "dates" or "integer", default="dates"
        "dates" gives the ECB's trading days. That index skips holidays and so has no ``freq``,
        which this package's forecasters accept and many of sktime's own do not. "integer" gives a
        ``RangeIndex``, which all forecasters accept.
    signed : bool, default=False
        True gives the log returns r themselves, for forecasts of risk. New in 0.5.0.

    Returns
    -------
    pd.Series
        4578 values.

    Examples
    --------
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> y = load_eurusd()
    >>> len(y), str(y.index[0].date()), str(y.index[-1].date())
    (4578, '2001-01-03', '2018-11-20')
    >>> load_eurusd(index="integer").index
    RangeIndex(start=0, stop=4578, step=1)
    """
    arguments.choice("index", index, ("dates", "integer"))
    with resources.files("sktime_tvfi.datasets").joinpath("eurusd_ecb.csv").open() as file:
        rates = pd.read_csv(file, comment="#", index_col="date", parse_dates=True)["usd_per_eur"]
    returns = np.log(rates).diff().iloc[1:]
    if index == "integer":
        returns = returns.reset_index(drop=True)
    if arguments.switch("signed", signed):
        return returns.rename("eurusd")
    return (returns - returns.mean()).abs().rename("eurusd")
