"""What a backtest returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sktime_tvfi.metrics import diebold_mariano


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult:
    """The scores of a backtest, and comparisons between its forecasters.

    Attributes
    ----------
    scores : dict of str to pd.DataFrame
        For each forecaster, a row for each origin (the last label of a training window) and a
        column for each horizon. For several series, the index names the series first. A score is
        NaN where the true value is missing.
    pit : dict of str to pd.DataFrame
        Likewise, the forecast's cdf at the true value, which is uniform for calibrated forecasts.
        It is there when the score is the CRPS.
    failures : dict of (forecaster, series) to str
        With ``on_error="skip"``, the error of each run that was left out. The series is None when
        there is only one.

    Examples
    --------
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from sktime_tvfi import FIForecaster, TVFIForecaster
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> from sktime_tvfi.evaluation import backtest
    >>> cv = ExpandingWindowSplitter(fh=[1, 12], initial_window=4000)
    >>> models = {"TV-FI": TVFIForecaster(), "FI": FIForecaster()}
    >>> result = backtest(models, load_eurusd(), cv, progress=False)
    >>> result.compare("TV-FI", "FI").columns.tolist()
    ['score', 'benchmark_score', 'dm', 'p_value']
    >>> len(result.cumulative_difference("TV-FI", "FI", horizon=1))
    567
    """

    scores: dict[str, pd.DataFrame]
    pit: dict[str, pd.DataFrame]
    failures: dict[tuple[Any, Any], str]

    def _paired(self, model: str, benchmark: str) -> list[pd.DataFrame]:
        """Return the scores that both have, averaged over the series at each origin."""
        for name in (model, benchmark):
            if name not in self.scores:
                raise KeyError(f"{name!r} is not in this backtest, which has {list(self.scores)}.")
        pair = self.scores[model].align(self.scores[benchmark], join="inner")
        both = pair[0].notna() & pair[1].notna()
        return [scores.where(both).groupby(level=-1).mean() for scores in pair]

    def compare(
        self,
        model: str,
        benchmark: str,
        alternative: str = "less",
        lags: int | None = None,
        horizon_aware: bool = False,
        small_sample: bool = False,
    ) -> pd.DataFrame:
        """Compare two forecasters at each horizon, by mean score and Diebold-Mariano test.

        Several series are first averaged at each origin.

        Parameters
        ----------
        model, benchmark : str
            The forecasters' names.
        alternative, lags, small_sample
            As in ``diebold_mariano``. By default a small p-value says that ``model`` scores lower.
        horizon_aware : bool, default=False
            Whether the test allows for the overlap of multi-step errors, as ``diebold_mariano``
            does when given ``horizon``. The paper's test does not.

        Returns
        -------
        pd.DataFrame
            A row for each horizon: ``score``, ``benchmark_score``, ``dm`` and ``p_value``.
        """
        ours, theirs = self._paired(model, benchmark)
        tests = [
            diebold_mariano(
                ours[h], theirs[h], alternative, lags, h if horizon_aware else 1, small_sample
            )
            for h in ours.columns
        ]
        means = pd.DataFrame({"score": ours.mean(), "benchmark_score": theirs.mean()})
        return means.join(pd.DataFrame(tests, ours.columns, ["dm", "p_value"]))

    def cumulative_difference(self, model: str, benchmark: str, horizon: int = 1) -> pd.Series:
        """Add up the benchmark's score less the model's. It rises while the model is ahead.

        Parameters
        ----------
        model, benchmark : str
            The forecasters' names.
        horizon : int, default=1
            The step whose scores are compared.

        Returns
        -------
        pd.Series
            The running total at each origin.
        """
        ours, theirs = self._paired(model, benchmark)
        if horizon not in ours.columns:
            raise KeyError(f"horizon={horizon} is not in this backtest, which has {list(ours)}.")
        return (
            (theirs[horizon] - ours[horizon]).fillna(0.0).cumsum().rename(f"{benchmark} - {model}")
        )

    def __repr__(self) -> str:
        means = pd.DataFrame({name: scores.mean() for name, scores in self.scores.items()})
        failed = f"\n{len(self.failures)} runs failed: see .failures" if self.failures else ""
        return f"Mean scores of a backtest\n{means}{failed}"
