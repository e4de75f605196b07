"""Get columns and rows out of whatever kind of table the user has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Index
from .._core.notes import listing
from .arguments import suggestion
from .columns import native


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """View a pandas or polars frame, an Arrow table, records or a dict as pandas."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):
        # Column by column, because polars needs pyarrow for to_pandas().
        return pd.DataFrame({column.name: native(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            return pd.DataFrame(
                {k: native(v) for k, v in data.items()} if isinstance(data, Mapping) else data
            )
        except ValueError as error:
            raise ValueError(f"`{name}` needs columns of one length: {error}") from None
    raise ValueError(
        f"`{name}` must be a pandas or polars DataFrame, or a dict of columns, "
        f"not {type(data).__name__}."
    )


def named_series(frame: pd.DataFrame, name: Any, argument: str) -> pd.Series:
    """Find the column that ``argument`` names."""
    if not isinstance(name, str | int):
        raise ValueError(f"`{argument}` must be the name of a column, not {type(name).__name__}.")
    if name not in frame.columns:
        raise ValueError(
            f"`{argument}` names {name!r}, which is not a column of the data."
            f"{near_name(name, frame.columns)} The columns are {listing(frame.columns, 12)}."
        )
    values = frame[name]
    if values.ndim != 1:
        raise ValueError(f"The data has several columns named {name!r}. Rename or drop one.")
    return values


def near_name(name: Any, columns: pd.Index) -> str:
    """Point to the column that was probably meant."""

    def visible(text: Any) -> str:
        return "".join(c for c in str(text) if c.isprintable() and not c.isspace())

    for column in columns:
        if isinstance(column, str) and visible(column) == visible(name):
            return (
                f" The column {column!a} differs by spaces or invisible characters: rename it, "
                "or read the file with encoding='utf-8-sig'."
            )
    return suggestion(name, columns)


def subset_rows(frame: pd.DataFrame, subset: Any) -> Index | None:
    """Find the positions of ``data.loc[subset]``."""
    if subset is None:
        return None
    if str(getattr(subset, "dtype", "")) == "Boolean":  # polars; a null selects nothing
        subset = subset.fill_null(False)
    try:
        rows = pd.Series(np.arange(len(frame)), frame.index).loc[native(subset)].to_numpy()
    except Exception as error:
        raise ValueError(
            "`subset` must be a boolean mask with one value for each row, or a list of "
            f"index labels ({error})."
        ) from None
    if not len(rows):
        raise ValueError(
            "`subset` selects no rows. Check its conditions; text from read_sas is bytes, "
            "which equal no string, unless you give it an `encoding`."
        )
    if len(np.unique(rows)) < len(rows):
        raise ValueError("`subset` selects some rows twice. Use a boolean mask.")
    return rows
