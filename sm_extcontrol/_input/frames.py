"""Get columns and rows out of whatever kind of table the user has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Index
from .._common.notes import listing
from .arguments import suggestion
from .columns import Column, read_column


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """View a pandas or polars frame, an Arrow table, records or a dict as pandas."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):
        # Column by column, because polars needs pyarrow for to_pandas().
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            return pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except ValueError as error:
            raise ValueError(f"`{name}` needs columns of one length: {error}") from None
    raise ValueError(
        f"`{name}` must be a pandas or polars DataFrame, or a dict of columns, "
        f"not {type(data).__name__}."
    )


def _from_polars(column: Any) -> Any:
    values = column.to_numpy()
    return pd.Categorical(values) if str(column.dtype).startswith(("Categ", "Enum")) else values


def named_column(frame: pd.DataFrame, name: Any, argument: str) -> Column:
    """Read the column that ``argument`` names."""
    if not isinstance(name, str | int):
        raise ValueError(f"`{argument}` must be the name of a column, not {type(name).__name__}.")
    if name not in frame.columns:
        raise ValueError(
            f"`{argument}` names {name!r}, which is not a column of the data."
            f"{suggestion(name, frame.columns)} The columns are {listing(frame.columns, 12)}."
        )
    values = frame[name]
    if values.ndim != 1:
        raise ValueError(f"The data has several columns named {name!r}. Rename or drop one.")
    return read_column(str(name), values)


def aligned_column(frame: pd.DataFrame, name: str, values: Any) -> Column:
    """Read values given beside the data: a Series by its index, anything else by position."""
    if isinstance(values, pd.Series) and not values.index.equals(frame.index):
        unique = values.index.is_unique and frame.index.is_unique
        if not (unique and frame.index.isin(values.index).all()):
            raise ValueError(
                f"`{name}` is a Series whose index does not match the data's. "
                "Add it to the data as a column."
            )
        values = values.reindex(frame.index)
    column = read_column(name, values)
    if len(column) != len(frame):
        raise ValueError(
            f"`{name}` has {len(column)} values for {len(frame)} rows. Give one for every "
            "row of the data, external rows included."
        )
    return column


def subset_rows(frame: pd.DataFrame, subset: Any) -> Index | None:
    """Find the positions of ``data.loc[subset]``."""
    if subset is None:
        return None
    try:
        rows = pd.Series(np.arange(len(frame)), frame.index).loc[subset].to_numpy()
    except Exception as error:
        raise ValueError(
            "`subset` must be a boolean mask with one value for each row, or a list of "
            f"index labels ({error})."
        ) from None
    if len(np.unique(rows)) < len(rows):
        raise ValueError("`subset` selects some rows twice. Use a boolean mask.")
    return rows
