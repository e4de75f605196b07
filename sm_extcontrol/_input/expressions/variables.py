"""Find the columns that an expression names, and read them the same way for new rows."""

import ast
import builtins
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from ..._core.notes import listing
from ..columns import Column, read_column
from ..frames import near_name
from .parsing import all_nodes, spelling, uses
from .rows import RowValues, cleaned
from .table import DataTable

MOST_CUT_POINTS = 21  # every fifth percentile; many more would be the patients' own values


def is_few(values: Any) -> bool:
    """Say whether ``values`` are few enough to be kept as quantiles, knots or cut points."""
    if isinstance(values, list | tuple):
        return len(values) <= MOST_CUT_POINTS and all(map(is_few, values))
    if isinstance(values, np.ndarray | pd.Series | pd.Index):
        return max(values.shape, default=0) <= MOST_CUT_POINTS
    return pd.api.types.is_scalar(values)


class Untried(NamedTuple):
    """An opaque factor's fitted rows, kept until it is checked whether it works row by row."""

    frame: pd.DataFrame  # the columns that it uses
    parts: list[Column]  # its values
    digest: int  # of the whole table's columns


@dataclass
class Memory:
    """What expressions learned from the fitted rows. All but ``untried`` is stored."""

    namespace: Mapping[str, Any]
    transforms: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # by expression
    summaries: dict[str, dict[str, Any]] = field(default_factory=dict)  # such as x.mean()
    flags: dict[str, bool] = field(default_factory=dict)  # by column
    categories: dict[str, tuple[tuple[Any, ...], bool]] = field(default_factory=dict)
    integers: dict[str, bool] = field(default_factory=dict)  # by numeric column
    earlier: bool = False  # it was fitted by a release that wrote format 1 or 2
    untried: dict[str, Untried] = field(default_factory=dict)  # by expression


def find_labels(code: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Give the frame's label for each name in ``code`` that is a column."""
    for node in all_nodes(code) if "." in code else ():
        if isinstance(node, ast.Attribute) and (dotted := spelling(node)) in frame.columns:
            raise ValueError(f"The column {dotted!r} has a dot in its name. Write Q({dotted!r}).")
    labels = {}
    for use in uses(code):
        name = use.name
        label = None if use.called else _label(frame, name)
        if label is not None:
            labels[name] = label
        elif not (name in namespace or hasattr(patsy.builtins, name) or _is_builtin(name, code)):
            remedy = (
                "Define it before the call, or pass it in `eval_env`. R's log is np.log, "
                "and factor is C."
                if use.called
                else "Check its spelling; a Python name must be in scope, or in `eval_env`."
                + near_name(name, frame.columns)
            )
            raise ValueError(f"The formula uses {name!r}, which is not in the data. {remedy}")
    return labels


def _is_builtin(name: str, code: str) -> bool:
    """Say whether a name such as ``id`` or ``max`` is Python's here, not an absent column."""
    if not hasattr(builtins, name):
        return False
    places: list[ast.expr] = []
    for call in (node for node in all_nodes(code) if isinstance(node, ast.Call)):
        places.append(call.func)
        if spelling(call.func) not in ("I", "C"):
            places += [*call.args, *(keyword.value for keyword in call.keywords)]
    types = ("int", "float", "str", "bool", "object")
    return name in types or name in (getattr(place, "id", None) for place in places)


def _label(frame: pd.DataFrame, name: str) -> str | None:
    if name in frame.columns:
        return name
    if name.isascii():
        return None
    # Python normalizes identifiers, so a decomposed accent or a micro sign changes.
    return next((c for c in frame.columns if unicodedata.normalize("NFKC", str(c)) == name), None)


def is_flag(table: DataTable, label: Any, memory: Memory) -> bool:
    """Say whether a column is text with a single value, such as "Y", so that a blank means no.

    The whole frame decides, since a few rows of any column may hold a single value.
    """
    if not table.new and label not in memory.flags:
        levels = table.column(label).levels
        few = levels is not None and len(levels) == 1
        memory.flags[label] = few and read_column(label, table.frame[label]).is_flag
    return memory.flags.get(label, False)


def read_variable(
    table: DataTable, label: Any, memory: Memory, argument: str = "formula"
) -> Column:
    """Read a column. In a flag, a blank is a level and not a missing value."""
    column = table.column(label, argument)
    return column.with_blank_level() if is_flag(table, label, memory) else column


def present(table: DataTable, label: Any, memory: Memory, keep_blanks: bool) -> RowValues:
    """Give a column to an expression, with the type and the categories that the user gave it."""
    flag, column = is_flag(table, label, memory), table.column(label)
    data = cleaned(str(label), table.series(label), keep_blanks or flag)
    if not table.new and column.declared and column.has_few_levels:
        memory.categories[label] = (column.levels or (), column.ordered)
    elif table.new and label in memory.categories:
        levels, ordered = memory.categories[label]
        if (column.levels, column.declared, column.ordered) != (levels, True, ordered):
            column = recoded(column, levels)
            data = replace(column, declared=True, ordered=ordered).series().set_axis(table.index)
    rows = RowValues(data, str(label), flag=flag)
    if not table.new and rows.kind in ("i", "f"):
        memory.integers[label] = rows.kind == "i"
    elif table.new and label in memory.integers:  # as text, 3 and 3.0 differ
        if rows.kind == "T":
            rows = replace(rows, data=pd.Series(column.numbers(), table.index))
        if memory.integers[label]:
            return rows.integers()
        if rows.kind == "i":
            return rows.floats()
    return rows


def recoded(column: Column, levels: tuple[Any, ...]) -> Column:
    """Code a column by the fitted model's ``levels``, refusing any other value."""
    column = column.factor()
    position = {level: k for k, level in enumerate(levels)}
    if unknown := [level for level in column.levels or () if level not in position]:
        raise ValueError(
            f"{column.name!r} has the value {listing(unknown)}, but the model's levels are "
            f"{listing(levels, 12)}. Recode those rows."
        )
    codes = np.array([*(position[level] for level in column.levels or ()), -1])
    return replace(column, values=codes[column.values], levels=levels)
