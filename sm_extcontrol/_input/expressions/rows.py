"""A value with an entry for each row, in which whatever is unknown is missing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._common.arrays import Mask
from ..columns import TRANSPORT_ZERO, decoded, read_column

_EXACT = 2.0**53
_KINDS = {
    "boolean": "b",
    "integer": "i",
    "floating": "f",
    "mixed-integer-float": "f",
    "decimal": "f",
}


@dataclass(frozen=True, eq=False)
class Rows:
    """A Series or frame on the table's index."""

    data: Any
    name: str = ""
    array: bool = False  # Python would have an array here, whose methods differ
    flag: bool = False  # one value or blank, so a blank means no

    @cached_property
    def missing(self) -> Mask:
        gaps: Any = np.asarray(self.data.isna())
        return gaps if gaps.ndim == 1 else gaps.any(axis=1)

    @property
    def unknown(self) -> Mask:
        return np.zeros(len(self.data), bool) if self.flag else self.missing

    @property
    def kind(self) -> str:
        """NumPy's letter for the type, "T" for text, or "" for a categorical or a matrix."""
        if self.data.ndim == 2 or isinstance(self.data.dtype, pd.CategoricalDtype):
            return ""
        return "T" if self.data.dtype == object else self.data.dtype.kind.replace("u", "i")

    def plain(self) -> Any:
        """Give the value as Python would hold it."""
        masked = self.kind in ("b", "i") and self.missing.any()
        return self.data.values if self.array and not masked else self.data

    def take(self, rows: Mask) -> "Rows":
        return replace(self, data=tidy(self.data[rows]))

    def blanked(self, rows: Mask) -> "Rows":
        if not (rows & ~self.missing).any():
            return self
        data = self.data
        if data.ndim == 2:
            return replace(
                self, data=data.astype(float).mask(np.tile(rows[:, None], data.shape[1]))
            )
        return replace(self, data=_nullable(data).mask(rows))

    def floats(self) -> "Rows":
        """Widen numbers, so that nothing overflows and NumPy understands what is missing."""
        if self.kind in ("i", "f") or (self.kind == "b" and self.missing.any()):
            return replace(self, data=_as_floats(self.data))
        return self

    def integers(self) -> "Rows":
        """Undo ``floats`` if every number is whole."""
        if self.kind != "f":
            return self
        values = self.data.to_numpy()[~self.missing]
        if not ((np.abs(values) < _EXACT).all() and (values == np.rint(values)).all()):
            return self
        return replace(self, data=self.data.astype("Int64" if self.missing.any() else "int64"))

    def text_as_numbers(self, used: Mask) -> "Rows":
        """Convert text that holds numbers on the ``used`` rows."""
        if self.kind != "T" or pd.api.types.infer_dtype(self.data) in ("date", "datetime"):
            return self
        try:
            column = read_column(self.name, self.data)
        except ValueError:  # such as the lists from .str.split
            return self
        if column.take(used).covariate(wrapped=False).levels is not None:
            return self
        return replace(self, data=pd.Series(column.numbers_or_nan(), self.data.index))

    def with_na(self, cells: bool) -> Any:
        """Mark what is missing with pandas' NA, which a comparison does not turn into False."""
        data = self.data
        if cells and data.ndim == 1:
            return data.astype(object).mask(self.missing, pd.NA)
        return data.astype("Float64") if self.kind == "f" else data.convert_dtypes()


def _as_floats(data: pd.Series) -> pd.Series:
    if data.dtype == np.float64:
        return data
    return pd.Series(read_column("", data).values, data.index, name=data.name)


def _nullable(data: Any) -> Any:
    if data.ndim == 2 or data.dtype.kind not in "biu":
        return data
    return data.astype("boolean" if data.dtype.kind == "b" else "Int64")


def spread(data: Any, rows: Mask, index: pd.Index) -> Any:
    """Put values for some ``rows`` among all of them, leaving the others missing."""
    if rows.all():
        return data.set_axis(index)
    placed = _nullable(data).set_axis(np.flatnonzero(rows))
    return placed.reindex(np.arange(len(rows))).set_axis(index)


def tidy(data: Any) -> Any:
    """Reduce pandas' many types to NumPy's, keeping nullable ones just for what is missing."""
    if data.ndim == 2 or isinstance(data.dtype, pd.CategoricalDtype):
        return data
    kind = data.dtype.kind
    if data.dtype == object:
        kind = _KINDS.get(pd.api.types.infer_dtype(data), "")
    elif isinstance(data.dtype, np.dtype):
        return data
    if kind == "f":
        single = getattr(data.dtype, "itemsize", 8) == 4
        return _as_floats(data).astype("float32" if single else float)
    if kind in ("b", "i", "u"):
        types = ("boolean", bool) if kind == "b" else ("Int64", "int64")
        return data.astype(types[0 if data.isna().any() else 1])
    if kind in ("", "m", "M"):
        return data
    return pd.Series(data.to_numpy(object, na_value=np.nan), data.index, object, data.name)


def cleaned(name: str, data: Any, keep_blanks: bool) -> Any:
    """Undo what file formats do to the user's values: bytes, blanks and inexact zeros."""
    if data.ndim == 2:
        return data.mask(data == TRANSPORT_ZERO, 0.0)
    data = tidy(data)
    if isinstance(data.dtype, pd.CategoricalDtype):
        levels = [decoded(level) for level in data.cat.categories]
        if levels != list(data.cat.categories) and len(set(levels)) == len(levels):
            data = data.cat.rename_categories(levels)
        blank = [level for level in levels if isinstance(level, str) and not level.strip()]
        return data if keep_blanks or not blank else data.mask(data.isin(blank))
    if data.dtype == object:
        return read_column(name, data, keep_blanks).series().set_axis(data.index)
    if data.dtype == np.float64 and (zeros := data.to_numpy() == TRANSPORT_ZERO).any():
        return data.mask(zeros, 0.0)
    return data


def leaves(value: Any) -> Iterator[Any]:
    """List the values among a call's arguments, inside any lists."""
    if type(value) in (list, tuple):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def rows_in(value: Any) -> list[Rows]:
    return [leaf for leaf in leaves(value) if isinstance(leaf, Rows)]


def each_rows(value: Any, change: Callable[[Rows], Any]) -> Any:
    """Change the ``Rows`` among a call's arguments."""
    if type(value) in (list, tuple):
        return type(value)(each_rows(item, change) for item in value)
    return change(value) if isinstance(value, Rows) else value
