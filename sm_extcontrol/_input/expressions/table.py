"""The rows on which expressions are evaluated, and how other values pair with them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Index, Mask
from ..._core.notes import listing
from ..columns import Column, native, read_column
from ..frames import named_series


@dataclass(frozen=True, eq=False)
class Patients:
    """The patient to whom each row of long data belongs."""

    codes: Index  # for each row
    names: Any  # for each patient

    def rows_with(self, column: Column) -> Index:
        """Give each patient's row with the value, refusing a value that varies within a patient."""
        known = np.flatnonzero(~column.missing)
        rows = self.first_rows.copy()
        rows[self.codes[known]] = known
        changes = column.values[known] != column.values[rows[self.codes[known]]]
        if changes.any():
            raise ValueError(
                f"{column.name!r} changes within a patient: see "
                f"{listing(self.names[np.unique(self.codes[known[changes]])], 3)}. Covariates, "
                "arms, strata and the propensity are fixed at randomization, so use the "
                "baseline value on every row."
            )
        return rows

    @cached_property
    def first_rows(self) -> Index:
        return np.unique(self.codes, return_index=True)[1]


@dataclass(frozen=True, eq=False)
class DataTable:
    """A frame, narrowed to ``subset`` and perhaps further, with a row for each patient."""

    frame: pd.DataFrame
    subset: Index | None = None
    within: Index | None = None  # positions in the subset
    patients: Patients | None = None  # of the rows that are left
    new: bool = False  # rows to predict for, from which nothing is learned
    _columns: dict[Any, Column] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def index(self) -> pd.Index:
        index = self.frame.index
        for rows in (self.subset, self.within, self.patients and self.patients.first_rows):
            index = index if rows is None else index[rows]
        return index

    def only(self, keep: Mask) -> "DataTable":
        """Narrow the table to the patients that ``keep`` marks."""
        patients = self.patients
        rows = np.flatnonzero(keep if patients is None else keep[patients.codes])
        if patients is not None:
            patients = Patients((np.cumsum(keep) - 1)[patients.codes[rows]], patients.names[keep])
        within = rows if self.within is None else self.within[rows]
        return replace(self, within=within, patients=patients)

    def series(self, name: Any, argument: str = "formula") -> pd.Series:
        return self._narrow(str(name), native(named_series(self.frame, name, argument)))

    def column(self, name: Any, argument: str = "formula") -> Column:
        if not isinstance(name, str | int) or name not in self._columns:
            column = read_column(str(name), self.series(name, argument))
            self._columns[name] = column
        return self._columns[name]

    def could_pair(self, values: Any) -> bool:
        """Say whether ``values`` has one entry for each row of the data, or of the subset."""
        sized = isinstance(values, list | tuple) or len(getattr(values, "shape", ())) in (1, 2)
        return sized and len(values) in (len(self.frame), len(self._labels))

    def pair(self, name: str, values: Any) -> Any:
        """Match values from outside the frame: pandas by its index, anything else by position."""
        labels, values = self._labels, native(values)
        if not isinstance(values, pd.Series | pd.DataFrame):
            if not self.could_pair(values):
                raise self._wrong_length(name, values)
            values = pd.DataFrame(values) if np.ndim(values) == 2 else pd.Series(values)
            return self._narrow(name, values, whole=len(values) == len(self.frame))
        if values.index.equals(self.frame.index) or values.index.equals(labels):
            return self._narrow(name, values, whole=values.index.equals(self.frame.index))
        if len(values) < len(labels) or (self.new and len(values) != len(labels)):
            raise self._wrong_length(name, values)
        if not (values.index.is_unique and labels.is_unique and labels.isin(values.index).all()):
            raise ValueError(
                f"`{name}` is a Series whose index does not match the data's. "
                "Add it to the data as a column."
            )
        return self._narrow(name, values.reindex(labels), whole=False)

    def named_or_given(self, argument: str, values: Any) -> Column:
        """Read an argument that is a column's name, or the values themselves."""
        if isinstance(values, str):
            return self.column(values, argument)
        return read_column(argument, self.pair(argument, values))

    @cached_property
    def _labels(self) -> pd.Index:
        return self.frame.index if self.subset is None else self.frame.index[self.subset]

    def _narrow(self, name: str, values: Any, whole: bool = True) -> Any:
        """Restrict ``values`` to the table's rows, with one value for each patient.

        ``whole`` says that ``values`` covers the whole frame, and not only its subset.
        """
        for rows in (self.subset if whole else None, self.within):
            values = values if rows is None else values.iloc[rows]
        if self.patients is not None:
            parts = [values] if values.ndim == 1 else [part for _, part in values.items()]
            chosen = [self.patients.rows_with(read_column(name, part)) for part in parts]
            values = values.iloc[chosen[0]]
        return values if values.index.is_(self.index) else values.set_axis(self.index)

    def _wrong_length(self, name: str, values: Any) -> ValueError:
        size = len(values) if np.ndim(values) else 1
        return ValueError(
            f"`{name}` has {size} values for {len(self.frame)} rows. Give one for every row of "
            "the data, external rows included, or add it to the data as a column."
        )
