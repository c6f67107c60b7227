"""The distribution that simulated forecasts come back as."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from skpro.distributions import Normal
from skpro.distributions.base import BaseDistribution

from sktime_tvfi._base.types import Floats, Integers
from sktime_tvfi._marginals import Energies, Marginals
from sktime_tvfi._marginals.censored import Censored
from sktime_tvfi._marginals.curves import QuantileCurves
from sktime_tvfi._marginals.mixtures import Mixtures
from sktime_tvfi._marginals.shocks import NORMAL, StudentShock

__all__ = ["ForecastDistribution"]


class _FromForecaster(BaseDistribution):
    """A distribution that knows each row's step, and refuses a label that it does not have."""

    _steps_ahead: Integers | None = None  # lets CRPS(horizon=...) find a step without y_train

    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> BaseDistribution:
        # skpro builds a subset from the parameters alone, and takes no slice or empty list.
        rows = None
        if rowidx is not None:
            rows = np.arange(self.shape[0])[rowidx]
        columns = None
        if colidx is not None:
            columns = np.arange(self.shape[1])[colidx]
        is_one_cell = np.isscalar(rows) and np.isscalar(columns)
        if rows is not None and not is_one_cell:
            rows = np.atleast_1d(rows)
        if columns is not None and not is_one_cell:
            columns = np.atleast_1d(columns)

        subset = super()._iloc(rows, columns)
        if subset.ndim and self._steps_ahead is not None:
            subset._steps_ahead = self._steps_ahead
            if rows is not None:
                subset._steps_ahead = self._steps_ahead[rows]
        return subset

    def clone(self) -> BaseDistribution:
        # A distribution never changes, and skpro's clone would drop the steps.
        return copy.copy(self)

    def _get_indexer_like_pandas(self, index: pd.Index, keys: Any) -> Integers:
        # skpro would silently give an unknown label the last row.
        found = super()._get_indexer_like_pandas(index, keys)
        if (found < 0).any():
            raise KeyError(
                f"{list(keys)[found.argmin()]} is not in the index of this forecast. If holidays "
                "have shifted its dates, score with sktime_tvfi.metrics.CRPS or with backtest."
            )
        return found

    def _at(self, rowidx: Any = None, colidx: Any = None) -> BaseDistribution:
        return self.iat[self.index.get_loc(rowidx), self.columns.get_loc(colidx)]


class _ForecastNormal(_FromForecaster, Normal):
    """skpro's Normal, as a forecaster returns it."""

    def __eq__(self, other: object) -> bool:
        plain = Normal(**self.get_params())
        return isinstance(other, Normal) and plain == Normal(**other.get_params())


class ForecastDistribution(_FromForecaster):
    r"""The forecast distribution at each step, as ``predict_proba`` returns it.

    For ``TVFIForecaster`` and ``FIForecaster``, a cell is an equal-weight mixture over the
    simulated paths, :math:`F(x) = \frac1P \sum_p G((x - m_p) / s_p)`, where :math:`G` is the
    distribution of an innovation, and :math:`m_p` and :math:`s_p` are the mean and the standard
    deviation given path :math:`p`. For ``AutoTVFIForecaster``, it is a piecewise linear quantile
    function. No method but ``sample`` is random. Cells are sampled independently; for joint draws,
    use the forecaster's ``sample_paths``.

    A bound, a floor at zero or a constant series gives a point mass. The tag ``distr:measuretype``
    is then "mixed", ``pmf`` gives the mass, and ``pdf`` and ``pdfnorm`` are of the continuous part.
    At a point mass ``log_pdf`` is ``log_pmf``, so that ``LogLoss`` is the censored likelihood.
    Of a clipped mixture, the variance is exact, and the mean and the CRPS come from 501 quantiles.
    A bound with less than 3e-7 of the probability beyond it changes neither.

    Parameters
    ----------
    _batches, _cells
        Private. Get instances from a forecaster, not from this constructor.
    index, columns : pd.Index, optional
        The labels of the rows and columns.

    Examples
    --------
    >>> from sktime_tvfi import TVFIForecaster
    >>> from sktime_tvfi.datasets import load_eurusd
    >>> forecast = TVFIForecaster().fit(load_eurusd()).predict_proba(fh=[1, 12])
    >>> forecast.cdf(forecast.ppf(0.9)).round(6).to_numpy().tolist()
    [[0.9], [0.9]]
    """

    _tags = {
        "authors": "sktime-tvfi developers",
        "capabilities:approx": ["energy", "pdfnorm"],
        "capabilities:exact": ["mean", "var", "pdf", "log_pdf", "pmf", "log_pmf", "cdf", "ppf"],
        "distr:measuretype": "continuous",
        "distr:paramtype": "nonparametric",
    }

    def __init__(
        self,
        _batches: Sequence[Marginals],
        _cells: Integers,
        index: pd.Index | None = None,
        columns: pd.Index | None = None,
    ) -> None:
        # Each cell numbers a distribution, counting on through the batches.
        self._batches = _batches
        self._cells = _cells
        super().__init__(index=index, columns=columns)
        self._tag_point_masses()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Releases up to 0.2.0 pickled every forecast as continuous.
        self.__dict__.update(state)
        self._tag_point_masses()

    def _tag_point_masses(self) -> None:
        if not any(batch.has_point_mass for batch in self._batches):
            return
        # At a point mass, log_pdf is not the logarithm of pdf.
        exact = list(self.get_class_tag("capabilities:exact"))
        exact.remove("log_pdf")
        self.set_tags(**{"distr:measuretype": "mixed", "capabilities:exact": exact})

    def _by_cell(self, method: Callable[..., Floats], *arguments: Floats) -> Floats:
        """Call `method(batch, *arguments)` on the cells of each batch, and lay out the results."""
        cells = np.ravel(self._cells)
        starts = np.cumsum([0, *map(len, self._batches)])
        owners = np.searchsorted(starts, cells, side="right") - 1
        flat = [np.asarray(argument, dtype=float).ravel() for argument in arguments]
        order = np.argsort(owners, kind="stable")
        owner_changes = np.flatnonzero(np.diff(owners[order])) + 1
        parts = []
        for chosen in np.split(order, owner_changes):
            owner = owners[chosen[0]] if len(chosen) else 0
            batch = self._batches[owner].take(cells[chosen] - starts[owner])
            parts.append(method(batch, *(argument[chosen] for argument in flat)))
        result = np.concatenate(parts)[np.argsort(order)]
        return result.reshape(self.shape + result.shape[1:])

    def _mean(self) -> Floats:
        return self._by_cell(lambda batch: batch.mean())

    def _var(self) -> Floats:
        return self._by_cell(lambda batch: batch.var())

    def _cdf(self, x: Floats) -> Floats:
        return self._by_cell(lambda batch, x: batch.cdf(x), x)

    def _log_pdf(self, x: Floats) -> Floats:
        return self._by_cell(lambda batch, x: batch.log_pdf(x), x)

    def _pdf(self, x: Floats) -> Floats:
        return self._by_cell(lambda batch, x: batch.pdf(x), x)

    def _pmf(self, x: Floats) -> Floats:
        mass = self._by_cell(lambda batch, x: batch.mass_at(x), x)
        return np.where(np.isnan(x), np.nan, mass)

    def _log_pmf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._pmf(x))

    def _ppf(self, p: Floats) -> Floats:
        valid = (p >= 0) & (p <= 1)
        quantiles = self._by_cell(lambda batch, p: batch.ppf(p), np.where(valid, p, 0.5))
        return np.where(valid, quantiles, np.nan)

    def _energies(self, x: Floats) -> Energies:
        stacked = self._by_cell(lambda batch, x: np.column_stack(batch.energies(x)), x)
        return Energies(*np.moveaxis(stacked, -1, 0))

    def _quantile_table(self, levels: Floats) -> Floats:
        return self._by_cell(lambda batch: batch.quantile_table(levels))

    def pdfnorm(self, a: float = 2) -> Any:
        """Return the integral of the density to the power ``a``, from a grid of quantiles."""
        norms = self._by_cell(lambda batch: batch.pdf_norm(a))[()]
        if not self.ndim:
            return norms
        return pd.DataFrame(norms, self.index, self.columns)

    def _row_totals(self, by_cell: Floats) -> Floats:
        """Add up the columns, as skpro defines a row's energy."""
        if not self.ndim:
            return by_cell
        return by_cell.sum(axis=1)

    def _energy_x(self, x: Floats) -> Floats:
        return self._row_totals(self._energies(x).to_value)

    def _energy_self(self) -> Floats:
        return self._row_totals(self._energies(self._mean()).between)

    def _subset_params(
        self, rowidx: Any, colidx: Any, coerce_scalar: bool = False
    ) -> dict[str, Any]:
        cells = self._cells
        if rowidx is not None:
            cells = cells[rowidx]
        if colidx is not None:
            cells = cells[..., colidx]
        return {"_batches": self._batches, "_cells": cells}

    def __repr__(self) -> str:
        return f"ForecastDistribution(index={self.index!r}, columns={self.columns!r})"

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        return {"text/plain": repr(self)}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for skpro's checks."""
        rng = np.random.default_rng(0)
        batches = (
            Mixtures(rng.normal(size=(2, 8)), np.ones((2, 1)), NORMAL),
            Mixtures(rng.normal(size=(2, 8)), rng.uniform(1, 2, (2, 8)), StudentShock(5.0)),
            QuantileCurves.from_sorted_draws(np.sort(rng.normal(size=(2, 50)))),
        )
        bounded = Censored(batches[1], np.full(2, -40.0), np.full(2, 60.0))
        labels = {"index": pd.Index([3, 5, 8]), "columns": pd.Index(["a", "b"])}
        return [
            {"_batches": batches, "_cells": np.arange(6).reshape(3, 2), **labels},
            {"_batches": batches, "_cells": np.array(1)},
            {"_batches": (*batches, bounded), "_cells": np.arange(2, 8).reshape(3, 2), **labels},
        ]


def _labelled(
    batches: Sequence[Marginals],
    cells: Integers,
    index: pd.Index,
    columns: pd.Index,
    steps: Integers,
    *,
    normal: bool,
) -> BaseDistribution:
    """Label a forecast, as skpro's Normal if the model's forecasts always are."""
    if normal:
        mean = np.concatenate([batch.mean() for batch in batches])
        sd = np.concatenate([cast(Mixtures, batch).sds[:, 0] for batch in batches])
        distribution = _ForecastNormal(mean[cells], sd[cells], index=index, columns=columns)
    else:
        distribution = ForecastDistribution(tuple(batches), cells, index, columns)
    distribution._steps_ahead = steps
    return distribution
