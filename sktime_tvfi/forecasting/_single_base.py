"""The methods that FIForecaster and TVFIForecaster have, and Auto does not."""

import pandas as pd

from sktime_tvfi.forecasting._base import LongMemoryForecaster
from sktime_tvfi.forecasting._single_report import impulse_response


class SingleModelForecaster(LongMemoryForecaster):
    """The base of the forecasters that estimate one model."""

    def impulse_response(self, steps: int) -> pd.DataFrame:
        """Return the effect of a unit innovation on each later value, with its 95% band.

        A moving d is held at its value at the last observation. The band comes from the posterior
        of d and the ARMA terms.

        .. versionadded:: 0.5.0

        Parameters
        ----------
        steps : int
            The longest lag.

        Returns
        -------
        pd.DataFrame
            A row for each lag from 0, with the ``response`` and its ``lower`` and ``upper`` end.

        Examples
        --------
        >>> from sktime_tvfi import FIForecaster
        >>> from sktime_tvfi.datasets import load_eurusd
        >>> model = FIForecaster(d=0.4).fit(load_eurusd())
        >>> model.impulse_response(3)["response"].round(3).tolist()
        [1.0, 0.4, 0.28, 0.224]
        """
        return impulse_response(self._single_fit("impulse_response"), steps)
