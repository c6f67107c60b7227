"""What a backtest finds at a run of origins, and how batches of forecasts fill it in."""

from typing import Any, NamedTuple

import numpy as np
from sktime.performance_metrics.base import BaseMetric

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._marginals import Marginals
from sktime_tvfi.evaluation._scoring import batch_score, is_crps

Cells = tuple[Integers, Integers]  # the origin and the horizon of each forecast


class Request(NamedTuple):
    """What is asked of each forecast."""

    horizons: Integers
    metrics: list[BaseMetric]
    cumulative: bool  # whether it is of the sum of the steps up to its horizon
    tail_levels: list[float]  # of the quantiles and shortfalls to keep

    @property
    def keeps_pit(self) -> bool:
        return bool(self.tail_levels) or any(map(is_crps, self.metrics))


class Scored(NamedTuple):
    """Results by origin and horizon, along the last two axes."""

    scores: Floats  # for each metric
    quantiles: Floats  # for each tail level
    shortfalls: Floats  # likewise
    outcomes: Floats
    cdf: Floats  # at the outcome
    mass: Floats  # the probability of exactly that value

    @classmethod
    def blank(cls, request: Request, origins: int) -> "Scored":
        shape = (origins, len(request.horizons))
        return cls(
            scores=np.full((len(request.metrics), *shape), np.nan),
            quantiles=np.full((len(request.tail_levels), *shape), np.nan),
            shortfalls=np.full((len(request.tail_levels), *shape), np.nan),
            outcomes=np.full(shape, np.nan),
            cdf=np.full(shape, np.nan),
            mass=np.full(shape, np.nan),
        )

    @classmethod
    def joined(cls, blocks: list["Scored"]) -> "Scored":
        """Put the blocks' origins one after another."""
        return cls(*(np.concatenate(arrays, axis=-2) for arrays in zip(*blocks, strict=True)))

    def pit(self) -> Floats:
        """Return the PIT. At a point mass the cdf jumps, and a draw within it keeps it uniform."""
        within = np.random.default_rng(0).random(self.cdf.shape) * self.mass
        return np.maximum(self.cdf - within, 0)

    def fill(self, request: Request, batch: Marginals, cells: Cells) -> None:
        """Score a batch of distributions on the outcomes of these cells."""
        y = self.outcomes[cells]
        # The plain CRPS and the cdf share their work.
        energies = None
        if any(map(_is_plain_crps, request.metrics)):
            energies = batch.energies(y)
        for scores, metric in zip(self.scores, request.metrics, strict=True):
            score: Any = batch_score(metric)
            if energies is not None and _is_plain_crps(metric):
                scores[cells] = energies.crps
            elif score is not None:
                scores[cells] = score(batch, y)
        if request.keeps_pit:
            self.cdf[cells] = batch.rough_cdf(y) if energies is None else energies.cdf
            self.mass[cells] = batch.mass_at(y)
        if request.tail_levels:
            table = batch.quantile_table(np.array(request.tail_levels))
            for i, level in enumerate(request.tail_levels):
                self.quantiles[i][cells] = table[:, i]
                self.shortfalls[i][cells] = batch.shortfall(level, table[:, i])


def _is_plain_crps(metric: BaseMetric) -> bool:
    return is_crps(metric) and metric.weight is None and metric.threshold is None
