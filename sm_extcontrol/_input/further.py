"""Read further columns for the patients of a fitted study, such as subgroup variables.

A blank is always a missing value here, even in a flag.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Index
from .columns import Column, read_column
from .expressions.table import Patients
from .frames import as_frame, named_series
from .records.subjects import identifier, identifiers
from .study import LabelledStudy


def further_columns(
    given: Any, study: LabelledStudy, subject: str | None, argument: str
) -> list[Column]:
    """Give each column of the table ``given`` with one value for each analysed patient.

    The patients are in the caller's order, and rows are matched to them by the index. In long
    data a value may stand on any of a patient's rows, but may not change. A table whose index is
    named as the ``subject`` column has a row for each patient. ``argument`` names the table.
    """
    if isinstance(given, str | list | tuple):
        raise ValueError(f"`{argument}` must hold the values, as in data[['sex', 'region']].")
    frame = as_frame(given.to_frame() if hasattr(given, "to_frame") else given, argument)
    columns = [read_column(str(name), named_series(frame, name, argument)) for name in frame]
    if study.subjects is not None and frame.index.name == subject and frame.index.is_unique:
        rows = _rows_by_subject(frame.index, study.subjects, argument)
    elif study.records is None:
        rows = _positions(frame.index, pd.Index(study.index), argument)
    else:
        rows, patients = _rows_of_patients(frame.index, study, argument)
        columns = [column.take(rows) for column in columns]
        return [column.take(patients.rows_with(column)) for column in columns]
    if (rows < 0).any():
        raise _lacking(argument, int((rows < 0).sum()))
    return [column.take(rows) for column in columns]


def _rows_by_subject(index: pd.Index, subjects: tuple[str, ...], argument: str) -> Index:
    """Give the position in ``index`` of each patient's identifier, or -1."""
    wanted = pd.Index(identifiers(subjects))
    if not wanted.is_unique:
        raise ValueError(
            f"`{argument}` cannot be matched by {index.name!r}, because the sources share "
            "identifiers. Take its columns from the data that was fitted, with that index."
        )
    return _positions(pd.Index(map(identifier, index)), wanted, argument)


def _rows_of_patients(
    index: pd.Index, study: LabelledStudy, argument: str
) -> tuple[Index, Patients]:
    """Find the analysed rows of long data in ``index``, and say whose each one is."""
    records = study.records
    assert records is not None
    if not index.equals(records.labels):
        records = records.distinct()
    rows = _positions(index, records.labels, argument)
    found = rows >= 0
    absent = study.sample.n - len(np.unique(records.patients[found]))
    # A subset of each patient's rows is enough, unless a reset index matches them by chance.
    if absent or (not found.all() and index.equals(pd.RangeIndex(len(index)))):
        raise _lacking(argument, int((~found).sum()))
    return rows[found], Patients(records.patients[found], np.asarray(study.index, object))


def _positions(index: pd.Index, wanted: pd.Index, argument: str) -> Index:
    """Give the position in ``index`` of each wanted label, or -1."""
    if index.equals(wanted):
        return np.arange(len(index))
    if not (index.is_unique and wanted.is_unique):
        raise ValueError(
            f"`{argument}` cannot be matched to the patients, because index labels repeat. "
            "Call reset_index(drop=True) on the data, and fit again."
        )
    return index.get_indexer(wanted)


def _lacking(argument: str, n: int) -> ValueError:
    return ValueError(
        f"`{argument}` lacks {n} of the analysed rows. It must have the index of the data that "
        "was fitted, external rows included, so take its columns from that frame."
    )
