"""A value with an entry for each row, in which whatever is unknown is missing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Mask
from ..columns import TRANSPORT_ZERO, decoded, read_column

_KINDS = {"boolean": "b", "integer": "i"} | dict.fromkeys(
    ("floating", "mixed-integer-float", "decimal"), "f"
)


@dataclass(frozen=True, eq=False)
class RowValues:
    """A Series or frame on the table's index."""

    data: Any
    name: str = ""
    array: bool = False  # in plain Python this value would be an ndarray, not a Series
    flag: bool = False  # text with one value, such as "Y", so that a blank means no

    @cached_property
    def missing(self) -> Mask:
        gaps: Any = np.asarray(pd.isna(self.data.values))
        return gaps if gaps.ndim == 1 else gaps.any(axis=1)

    @property
    def kind(self) -> str:
        """NumPy's letter for the type, "T" for text, or "" for a categorical or a matrix."""
        if self.data.ndim == 2 or isinstance(self.data.dtype, pd.CategoricalDtype):
            return ""
        return "T" if self.data.dtype == object else self.data.dtype.kind

    @property
    def constant(self) -> bool:
        return bool(np.all(self.data.nunique() < 2))

    def plain(self) -> Any:
        """Give a copy of the values, as the Series or ndarray that plain Python would have."""
        nullable = self.kind in ("b", "i") and self.missing.any()
        return (self.data.values if self.array and not nullable else self.data).copy()

    def take(self, rows: Mask) -> "RowValues":
        return replace(self, data=tidy(self.data[rows]))

    def blanked(self, rows: Mask) -> "RowValues":
        """Make the values on ``rows`` missing."""
        if not (rows & ~self.missing).any():
            return self
        return replace(self, data=spread(self.data[~rows], ~rows, self.data.index))

    def floats(self) -> "RowValues":
        """Give numbers and booleans as floats, which have NaN and do not wrap around."""
        if self.kind not in ("b", "i", "f") or self.data.dtype == np.float64:
            return self
        return replace(self, data=pd.Series(read_column("", self.data).values, self.data.index))

    def integers(self) -> "RowValues":
        """Convert to integers if every number is whole, so that 3 becomes "3" and not "3.0"."""
        if self.kind != "f":
            return self
        values = self.data.to_numpy()[~self.missing]
        if not ((np.abs(values) < 2.0**53) & (values == np.rint(values))).all():
            return self
        return replace(self, data=self.data.astype("Int64" if self.missing.any() else "int64"))

    def with_nan(self) -> "RowValues":
        """Mark what is missing with NaN, which NumPy understands."""
        return self.floats() if self.missing.any() else self

    def for_numpy(self) -> "RowValues":
        """Give floats, except for booleans that are all known."""
        return self.with_nan() if self.kind == "b" else self.floats()

    def with_na(self, elementwise: bool) -> "RowValues":
        """Mark what is missing with pandas' NA, which a comparison does not turn into False."""
        if self.flag or not self.missing.any():
            return self
        if elementwise and self.data.ndim == 1:
            return RowValues(self.data.astype(object).mask(self.missing, pd.NA))
        return RowValues(
            self.data.astype("Float64") if self.kind == "f" else self.data.convert_dtypes()
        )

    def numbers(self, used: Mask) -> "RowValues":
        """Convert text that holds numbers on the ``used`` rows, and leave anything else."""
        if self.kind != "T" or pd.api.types.infer_dtype(self.data) in ("date", "datetime"):
            return self
        try:
            column = read_column(self.name, self.data)
        except ValueError:  # such as the lists from .str.split
            return self
        if column.take(used).covariate(wrapped=False).levels is not None:
            return self
        return replace(self, data=pd.Series(column.numbers_or_nan(), self.data.index))


def spread(data: Any, rows: Mask, index: pd.Index) -> Any:
    """Place the values of some ``rows`` on the whole ``index``, leaving the other rows missing."""
    if not rows.all():
        if data.ndim == 1 and data.dtype.kind in "bi":
            data = data.astype("boolean" if data.dtype.kind == "b" else "Int64")
        data = data.set_axis(np.flatnonzero(rows)).reindex(np.arange(len(rows)))
    return data if data.index.is_(index) else data.set_axis(index)


def tidy(data: Any) -> Any:
    """Convert to a NumPy dtype, or to a nullable dtype for integers and booleans with gaps."""
    if data.ndim == 2 or isinstance(data.dtype, pd.CategoricalDtype):
        return data
    kind = data.dtype.kind
    if data.dtype == object:
        kind = _KINDS.get(pd.api.types.infer_dtype(data), "")
    elif isinstance(data.dtype, np.dtype):
        return data.astype("int64") if kind in "iu" and data.dtype != np.int64 else data
    if kind == "f":
        # In single precision, a stored 0.2 still equals 0.2.
        single = getattr(data.dtype, "itemsize", 8) == 4
        floats = read_column("", data).values.astype("float32" if single else float)
        return pd.Series(floats, data.index, name=data.name)
    if kind in ("b", "i", "u"):
        nullable, complete = ("boolean", bool) if kind == "b" else ("Int64", "int64")
        return data.astype(nullable if data.isna().any() else complete)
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


def leaves(value: Any) -> list[Any]:
    """List the values among a call's arguments, inside any lists."""
    if type(value) in (list, tuple):
        return [leaf for item in value for leaf in leaves(item)]
    return [value]


def rows_in(value: Any) -> list[RowValues]:
    return [leaf for leaf in leaves(value) if isinstance(leaf, RowValues)]


def each_rows(value: Any, change: Callable[[RowValues], Any]) -> Any:
    """Apply ``change`` to each ``RowValues`` among a call's arguments."""
    if type(value) in (list, tuple):
        return type(value)(each_rows(item, change) for item in value)
    return change(value) if isinstance(value, RowValues) else value


def copied(value: Any) -> Any:
    """Copy a call's arguments as plain pandas or NumPy objects, which the callee may then edit."""
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    if isinstance(value, pd.Series | pd.DataFrame | np.ndarray):
        return value.copy()
    return value.plain() if isinstance(value, RowValues) else value
