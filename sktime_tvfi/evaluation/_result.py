"""What a backtest returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sktime_tvfi._base import arguments
from sktime_tvfi._validation.containers import by_series
from sktime_tvfi.evaluation._breaches import breach_statistics
from sktime_tvfi.evaluation._calibration import hit_tests, legendre_scores, uniformity_p_value
from sktime_tvfi.evaluation._confidence import confidence_p_values, differ_by_rounding
from sktime_tvfi.metrics import diebold_mariano


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult:
    """The scores of a backtest, and comparisons between its forecasters.

    Attributes
    ----------
    scores : dict of str to pd.DataFrame
        For each forecaster, a row for each origin (the last label of a training window) and a
        column for each horizon. For several series, the index names the series first. A score is
        NaN where the true value is missing, or the metric is not defined at it. A forecast that is
        not a number fails its run instead.
    pit : dict of str to pd.DataFrame
        Likewise, the forecast's cdf at the true value, which is uniform for calibrated forecasts.
        At a point mass it is a seeded draw within the jump. It is there when a score is the CRPS,
        or with ``tail_levels``.
    failures : dict of (forecaster, series) to str
        With ``on_error="skip"``, the error of each run that was left out. The series is None when
        there is only one.
    refit_every : dict of str to int or None
        The steps between each forecaster's estimations. None is at every origin, as for one that
        cannot take in data without refitting, on one series or more.
    step_length : int
        The steps between origins.
    by_score : dict of str to BacktestResult
        The result under each metric of ``scoring``, by its name. This one has the first.
    tails : dict of str to pd.DataFrame
        With ``tail_levels``, each forecaster's ``outcome``, ``quantile``, ``shortfall`` and ``pit``
        at each origin, under each horizon and level: ``tails["FI"][10, 0.025]``. New in 0.5.0.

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
    refit_every: dict[str, int | None] = field(default_factory=dict)
    step_length: int = 1
    by_score: dict[str, "BacktestResult"] = field(default_factory=dict)
    tails: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A result saved before a field existed takes its default.
        defaults = vars(type(self)({}, {}, {}))
        self.__dict__.update(defaults | state)

    def _check(self, *names: str, horizon: int | None = None) -> None:
        for name in names:
            if name not in self.scores:
                raise KeyError(f"{name!r} is not in this backtest, which has {list(self.scores)}.")
            known = list(self.scores[name])
            if horizon is not None and horizon not in known:
                raise KeyError(f"horizon={horizon} is not in this backtest, which has {known}.")

    def _paired(self, model: str, benchmark: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the scores that both have, averaged over the series at each origin."""
        self._check(model, benchmark)
        ours, theirs = self.scores[model].align(self.scores[benchmark], join="inner")
        both = ours.notna() & theirs.notna()
        ours = ours.where(both).groupby(level=-1).mean()
        theirs = theirs.where(both).groupby(level=-1).mean()
        return ours, theirs

    def _origins_spanned(self, model: str, horizon: int) -> int:
        """Count the successive origins whose errors at this horizon share a shock."""
        index = self.scores[model].index
        # The series of a panel may have their origins in between each other's.
        interleaved = 1
        if index.nlevels > 1:
            ranks = pd.Series(pd.factorize(index.get_level_values(-1), sort=True)[0], index)
            strides = ranks.groupby(level=list(range(index.nlevels - 1))).diff().dropna()
            if len(strides):
                interleaved = math.ceil(strides.median())
        return math.ceil(horizon * interleaved / self.step_length)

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

        Several series are first averaged at each origin. Scores that differ only by rounding count
        as equal.

        Parameters
        ----------
        model, benchmark : str
            The forecasters' names.
        alternative, lags, small_sample
            As in ``diebold_mariano``. By default a small p-value says that ``model`` scores lower.
        horizon_aware : bool, default=False
            Whether the test allows for the overlap of multi-step errors, as ``diebold_mariano``
            does when given ``horizon``. The overlap is counted in origins, so there is none where
            ``step_length`` is at least the horizon. The paper's test does not allow for it.

        Returns
        -------
        pd.DataFrame
            A row for each horizon: ``score``, ``benchmark_score``, ``dm`` and ``p_value``.
        """
        ours, theirs = self._paired(model, benchmark)
        tests = []
        for horizon in ours.columns:
            loss = ours[horizon]
            benchmark_loss = theirs[horizon]
            if differ_by_rounding(loss, benchmark_loss):
                benchmark_loss = loss
            span = self._origins_spanned(model, horizon) if horizon_aware else 1
            tests.append(
                diebold_mariano(loss, benchmark_loss, alternative, lags, span, small_sample)
            )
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
        self._check(model, horizon=horizon)
        ours, theirs = self._paired(model, benchmark)
        lead = theirs[horizon] - ours[horizon]
        return lead.fillna(0.0).cumsum().rename(f"{benchmark} - {model}")

    def calibration(
        self, model: str, coverage: float = 0.9, quantile: float = 0.05
    ) -> pd.DataFrame:
        """Test whether a forecaster's distributions are as wide, and lie where, they should.

        A small p-value says that they do not. The series of a panel are pooled; the tests of a
        quantile take them to be independent.

        Parameters
        ----------
        model : str
            The forecaster's name.
        coverage : float, default=0.9
            The probability of the central interval to check.
        quantile : float, default=0.05
            The level of the quantile to test at one step, as for a value at risk.

        Returns
        -------
        pd.DataFrame
            A row for each horizon. ``coverage`` is the share of values inside the interval, and
            ``uniformity_p_value`` tests the PIT, allowing for the overlap of forecasts
            :cite:p:`knuppel2015`. At one step, ``hit_rate`` is the share below the quantile,
            ``kupiec_p_value`` tests that share :cite:p:`kupiec1995`, and
            ``christoffersen_p_value`` tests it together with the independence of hits
            :cite:p:`christoffersen1998`.

        Examples
        --------
        >>> import numpy as np
        >>> from sktime.split import ExpandingWindowSplitter
        >>> from sktime_tvfi import FIForecaster, simulate_tvfi
        >>> from sktime_tvfi.evaluation import backtest
        >>> y = simulate_tvfi(np.full(3000, 0.3), random_state=0)
        >>> cv = ExpandingWindowSplitter(fh=[1, 6], initial_window=1000)
        >>> result = backtest({"FI": FIForecaster()}, y, cv, progress=False)
        >>> result.calibration("FI")["coverage"].round(1).tolist()
        [0.9, 0.9]
        """
        self._check(model)
        arguments.probability("coverage", coverage)
        arguments.probability("quantile", quantile)
        if model not in self.pit or self.pit[model].isna().all(axis=None):
            raise ValueError(
                f"There are no PIT values for {model!r}. They need a forecaster with "
                "predict_proba, and CRPS() among the metrics of scoring."
            )
        rows = {}
        for horizon, pit in self.pit[model].items():
            by_origin = pd.DataFrame(legendre_scores(pit.to_numpy()), pit.index).groupby(level=-1)
            scores = by_origin.mean().to_numpy()
            counts = by_origin.count().to_numpy()[:, 0]
            overlap = math.ceil(horizon / self.step_length) - 1
            rows[horizon] = {
                "coverage": (np.abs(pit.dropna() - 0.5) <= coverage / 2).mean(),
                "uniformity_p_value": uniformity_p_value(scores, overlap, counts),
            }
            if pit.index.nlevels > 1:
                series_levels = list(range(pit.index.nlevels - 1))
                previous = pit.groupby(level=series_levels).shift().to_numpy()
            else:
                previous = pit.shift().to_numpy()
            # Beyond one step the hits overlap, so they are not tested.
            tested = pit.to_numpy() if horizon == 1 else np.full(len(pit), np.nan)
            rows[horizon] |= hit_tests(tested, previous, quantile)._asdict()
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("horizon")

    def _check_tails(self, *names: str) -> None:
        if not self.tails or any(name not in self.tails for name in names):
            raise ValueError(
                "This backtest kept no such quantiles. Run it with tail_levels, such as "
                "tail_levels=[0.01, 0.025], on a forecaster with predict_proba."
            )

    def breaches(self) -> pd.DataFrame:
        """Count the outcomes beyond each kept quantile, and test the quantile and the shortfall.

        The tests need independent forecasts. So where the horizon is longer than the step between
        origins, only every so many origins count, and their forecasts do not overlap.

        Returns
        -------
        pd.DataFrame
            A row for each forecaster, series, horizon and level. It has the number of
            ``forecasts``, the ``expected`` and the actual number of ``breaches``, and the Basel
            traffic light's ``zone``. ``kupiec_p_value`` tests the number of breaches
            :cite:p:`kupiec1995`, and ``shortfall_p_value`` their depth too :cite:p:`du2017`. Both
            are two-sided, so they also reject forecasts that overstate the risk.

        Examples
        --------
        >>> from sktime.split import ExpandingWindowSplitter
        >>> from sktime_tvfi import FIForecaster
        >>> from sktime_tvfi.datasets import load_eurusd
        >>> from sktime_tvfi.evaluation import backtest
        >>> model = FIForecaster(d=0, variance="long_memory", innovations="skewt")
        >>> cv = ExpandingWindowSplitter(fh=1, initial_window=3000)
        >>> y = load_eurusd(signed=True)
        >>> result = backtest(model, y, cv, tail_levels=0.01, progress=False)
        >>> result.breaches()["forecasts"].tolist()
        [1578]
        """
        self._check_tails()
        rows = {}
        for name, table in self.tails.items():
            for key, own in by_series(table).items():
                for horizon, level in own.columns.droplevel(-1).unique():
                    apart = math.ceil(horizon / self.step_length)
                    tail = own[horizon, level].iloc[::apart].dropna()
                    if len(tail):
                        rows[name, *key, horizon, level] = breach_statistics(tail, level)
        series_levels = next(iter(self.tails.values())).index.names[:-1]
        names = ["forecaster", *series_levels, "horizon", "alpha"]
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=names))

    def confidence_set(self, horizon: int, size: float = 0.1) -> pd.DataFrame:
        """Find the forecasters that cannot be told from the best :cite:p:`hansen2011`.

        It calls arch, from the ``diagnostics`` extra, for the range statistic with 1000 seeded
        draws of the stationary bootstrap. Several series are first averaged at each origin.

        Parameters
        ----------
        horizon : int
            The step whose scores are compared.
        size : float, default=0.1
            The chance that the set leaves out a best forecaster.

        Returns
        -------
        pd.DataFrame
            A row for each forecaster: its mean ``score``, its ``p_value``, and whether it is
            ``included`` in the set.

        Examples
        --------
        >>> from sktime.split import ExpandingWindowSplitter
        >>> from sktime_tvfi import FIForecaster
        >>> from sktime_tvfi.datasets import load_eurusd
        >>> from sktime_tvfi.evaluation import backtest
        >>> models = {"FI": FIForecaster(), "walk": FIForecaster(d=1.0)}
        >>> cv = ExpandingWindowSplitter(fh=1, initial_window=4000)
        >>> result = backtest(models, load_eurusd(), cv, progress=False)
        >>> result.confidence_set(horizon=1)["included"].to_dict()
        {'FI': True, 'walk': False}
        """
        self._check(*self.scores, horizon=horizon)
        arguments.probability("size", size)
        by_name = {name: scores[horizon] for name, scores in self.scores.items()}
        losses = pd.concat(by_name, axis=1, sort=False)
        losses = losses.dropna().groupby(level=-1).mean()
        p_values = confidence_p_values(losses, math.ceil(horizon / self.step_length))
        table = pd.DataFrame(
            {"score": losses.mean(), "p_value": p_values, "included": p_values > size}
        )
        return table.rename_axis("forecaster")

    def __repr__(self) -> str:
        means = pd.DataFrame({name: scores.mean() for name, scores in self.scores.items()})
        lines = ["Mean scores of a backtest", str(means)]
        if len(self.by_score) > 1:
            names = list(self.by_score)
            lines.append(f"These are by {names[0]}; .by_score has {names}")
        always = [str(name) for name, steps in self.refit_every.items() if steps is None]
        if always:
            lines.append(f"Refitted at every origin: {', '.join(always)}")
        if self.failures:
            lines.append(f"{len(self.failures)} runs failed: see .failures")
        return "\n".join(lines)
