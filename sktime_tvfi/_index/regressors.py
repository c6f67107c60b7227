"""The columns of X as a user holds them, and as the numbers that a model takes."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from sktime_tvfi._base.limits import MAX_COLUMNS, check_limit
from sktime_tvfi._base.types import Floats

PastOnly = bool | tuple[Hashable, ...]


@dataclass(frozen=True, eq=False)
class Regressors:
    """The names of X's columns. One of categories has a dummy for each but its first."""

    names: tuple[Hashable, ...] = ()
    categories: dict[int, list[Hashable]] = field(default_factory=dict)  # by position in `names`
    realized: Hashable | None = None  # the name of a realized variance, which is no regressor

    @classmethod
    def of(cls, X: pd.DataFrame | None, labels: pd.Index, realized: Hashable | None = None) -> Self:
        """Describe a checked X. Its categories are those that it holds at these labels."""
        names = () if X is None else tuple(X.columns)
        if realized is not None and realized not in names:
            raise _lacks_column("realized", realized, names)
        if X is None:
            return cls()
        categories = {}
        for position, dtype in enumerate(X.dtypes):
            if isinstance(dtype, pd.CategoricalDtype) and names[position] != realized:
                seen = X.iloc[:, position].reindex(labels).cat.remove_unused_categories()
                categories[position] = seen.cat.categories.tolist()
                what = f"The number of categories in X[{X.columns[position]!r}]"
                check_limit(what, len(categories[position]), MAX_COLUMNS)
        return cls(names, categories, realized)

    @property
    def categorical(self) -> list[Hashable]:
        """The names of the columns that hold categories."""
        return [self.names[position] for position in self.categories]

    @property
    def dummy_positions(self) -> tuple[tuple[int, ...], ...]:
        """The model's columns that stand for each of those."""
        return tuple(self.named("X", (name,)) for name in self.categorical)

    def _dummies(self, position: int) -> list[Hashable]:
        """Return the categories that get a column. A lone one does, to keep its place."""
        return self.categories[position][1:] or self.categories[position] or [None]

    @cached_property
    def sources(self) -> list[Hashable]:
        """The name in X of each of the model's columns."""
        sources = []
        for position, name in enumerate(self.names):
            if position in self.categories:
                sources += [name] * len(self._dummies(position))
            elif name != self.realized:
                sources.append(name)
        return sources

    @cached_property
    def columns(self) -> tuple[Hashable, ...]:
        """The names of the model's columns."""
        columns: list[Hashable] = []
        for position, name in enumerate(self.names):
            if position in self.categories:
                columns += [f"{name}={category}" for category in self._dummies(position)]
            elif name != self.realized:
                columns.append(name)
        return tuple(columns)

    def positions_of(self, past_only: PastOnly) -> tuple[int, ...]:
        """Return the model's columns that the argument `past_only` stands for."""
        if isinstance(past_only, bool):
            return tuple(range(len(self.columns))) if past_only else ()
        return self.named("past_only", past_only) if self.names else ()

    def named(self, argument: str, names: tuple[Hashable, ...]) -> tuple[int, ...]:
        """Return the model's columns that stand for the columns of X which an argument names."""
        for name in names:
            if name not in self.names:
                raise _lacks_column(argument, name, self.names)
        return tuple(i for i, source in enumerate(self.sources) if source in names)

    def without_new_categories(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return X with NaN for the categories that the model does not know."""
        if not self.categories:
            return X
        X = X.copy()
        for position, known in self.categories.items():
            name = self.names[position]
            X[name] = X[name].where(X[name].isin(known))
        return X

    def measures(self, X: pd.DataFrame | None, labels: pd.Index) -> Floats:
        """Return the realized variance at these labels, with NaN where X has none."""
        if X is None:
            return np.full(len(labels), np.nan)
        if self.realized not in X.columns:
            raise ValueError(
                f"X lacks the column {self.realized!r}, which the argument realized names. Where "
                "it is not known, give it as NaN."
            )
        position = self.names.index(self.realized)
        values = self._numbers(position, X[self.realized].reindex(labels))[:, 0]
        if np.any(values < 0):
            row = np.argmax(values < 0)
            raise ValueError(
                f"X[{self.realized!r}] is {values[row]:g} at {labels[row]}, but realized names a "
                "variance, which cannot be negative. Give the variance itself and not its "
                "logarithm, and use NaN for a missing one."
            )
        return values

    def rows(
        self, X: pd.DataFrame | None, labels: pd.Index, unread: tuple[int, ...] = ()
    ) -> Floats:
        """Return (labels, columns) numbers, with NaN where X has none and in `unread` columns."""
        rows = np.full((len(labels), len(self.columns)), np.nan)
        skipped = {self.sources[i] for i in unread}
        if self.realized is not None:
            skipped.add(self.realized)
        wanted = [name for name in self.names if name not in skipped]
        if X is None or not wanted:
            return rows
        for name in wanted:
            if name not in X.columns:
                raise ValueError(
                    f"X lacks the column {name!r}, which the model was fitted with. "
                    + PAST_ONLY_HINT
                )
        given = X[wanted].reindex(labels)
        if not skipped and not self.categories and all(given.dtypes == np.float64):
            return given.to_numpy(dtype=float, copy=True)
        for position, name in enumerate(self.names):
            if name not in skipped:
                own = [i for i, source in enumerate(self.sources) if source == name]
                rows[:, own] = self._numbers(position, given.iloc[:, wanted.index(name)])
        return rows

    def _numbers(self, position: int, column: pd.Series) -> Floats:
        """Return one column of X as (rows, its columns in the model)."""
        name = self.names[position]
        if position not in self.categories:
            if isinstance(column.dtype, pd.CategoricalDtype):
                if column.cat.categories.dtype.kind not in "biuf":
                    raise TypeError(
                        f"X[{name!r}] holds categories, but the model takes it as numbers."
                    )
                column = column.astype(float)
            return column.to_numpy(dtype=float)[:, None]
        known = self.categories[position]
        values = column.to_numpy(dtype=object)
        codes = pd.Index(known, dtype=object).get_indexer(values)
        missing = column.isna().to_numpy()
        is_new = (codes < 0) & ~missing
        if is_new.any():
            raise ValueError(
                f"X[{name!r}] holds the new category {values[is_new.argmax()]!r} at "
                f"{column.index[is_new.argmax()]}. The model knows the effects of {known} only. "
                "Replace it by one of those, or fit again on data that hold it."
            )
        first = len(known) - len(self._dummies(position))
        dummies = codes[:, None] == np.arange(first, len(known))
        return np.where(missing[:, None], np.nan, dummies)


def _lacks_column(argument: str, name: Hashable, names: tuple[Hashable, ...]) -> ValueError:
    has = f"X has {list(names)}." if names else "Give X to fit."
    return ValueError(f"{argument} names the column {name!r}, which X lacks. {has}")


PAST_ONLY_HINT = "If its future is not known, name it in the argument past_only."
