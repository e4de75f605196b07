"""Evaluate a formula's factors, and find the rows on which they have no value."""

import ast
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy.builtins import C

from ..._common.arrays import Index, Mask
from ..._common.notes import Note, listing
from ..columns import Column, any_missing, read_column
from .interpreter import Interpreter
from .parsing import quoted_name, syntax
from .rows import Rows
from .table import Table
from .variables import Memory, find_labels, read_variable

# These give each row a value that depends on the other rows, in a way that cannot be remembered.
_ACROSS_ROWS = {
    *("rank", "rankdata", "shift", "diff", "pct_change", "cumsum"),
    *("cumprod", "cummax", "cummin", "qcut", "groupby", "rolling"),
    *("expanding", "ffill", "bfill", "interpolate", "zscore", "factorize"),
}


@dataclass(frozen=True, eq=False)
class Factor:
    """An expression's value on every row of a table."""

    code: str
    parts: list[Column]  # one, or the columns of a matrix
    columns: dict[str, Column]  # the data's own columns behind it
    used: Mask  # the rows for which it was evaluated
    invalid: Mask  # no value, although its inputs have one
    doubtful: Mask  # a value, perhaps by accident, although an input has none
    bare: bool = False  # just a name, perhaps inside C()
    matrix: bool = False
    learns: bool = False
    categorical: dict[str, Any] = field(default_factory=dict)  # the arguments of C()

    @property
    def missing(self) -> Mask:
        return any_missing((part.missing for part in self.parts), len(self.invalid)) & ~self.invalid

    def take(self, rows: Index | Mask) -> "Factor":
        """Keep the analysed rows, on which the value must be defined."""
        if count := self.invalid[rows].sum():
            raise ValueError(
                f"The term {self.code!r} is nan on {count} rows whose data is present. "
                "Change the transformation, or correct those rows."
            )
        parts = [part.take(rows) for part in self.parts]
        columns = {
            name: parts[0] if column is self.parts[0] else column.take(rows)
            for name, column in self.columns.items()
        }
        used, invalid, doubtful = self.used[rows], self.invalid[rows], self.doubtful[rows]
        return replace(
            self, parts=parts, columns=columns, used=used, invalid=invalid, doubtful=doubtful
        )

    def notes(self) -> list[Note]:
        if not self.doubtful.any():
            return []
        lacking = [c.name for c in self.columns.values() if c.missing[self.doubtful].any()]
        text = (
            f"{self.code!r} gives a value on {self.doubtful.sum()} rows that lack "
            f"{listing(lacking) or 'an input'}, and they are analysed with it. If that is not "
            "meant, return NaN there; if it is, fill the column with .fillna()."
        )
        return [Note("data", text)]


def evaluate(code: str, table: Table, used: Mask, memory: Memory) -> Factor:
    """Evaluate ``code`` on the whole table. Only its ``used`` rows need make sense."""
    labels = find_labels(code, table.frame, memory.namespace)
    columns = {name: read_variable(table, label, memory) for name, label in labels.items()}
    nothing = np.zeros(len(table), bool)
    if code in columns and code.isidentifier():
        return Factor(code, [columns[code]], columns, used, nothing, nothing, bare=True)
    node, categorical = syntax(code), {}
    interpreter = Interpreter(code, labels, table, used, memory)
    _require_same_rows(code, columns, table, memory)
    try:
        with np.errstate(all="ignore"):
            if _is_categorical(node):
                assert isinstance(node, ast.Call)
                more = {str(each.arg): interpreter.value(each.value) for each in node.keywords}
                box = C([], *map(interpreter.value, node.args[1:]), **more)
                node, categorical = node.args[0], {"contrast": box.contrast, "levels": box.levels}
            name = node.id if isinstance(node, ast.Name) else quoted_name(node)
            rows = None if name in columns else interpreter.rows(node)
    except Exception as error:
        remedy = "Write powers with **, not ^." if "^" in code else "Correct the term."
        raise ValueError(
            f"The term {code!r} cannot be evaluated ({type(error).__name__}: {error}). {remedy}"
        ) from None
    parts = [columns[str(name)]] if rows is None else _parts(code, rows, table, memory)
    steps = interpreter.steps
    return Factor(
        code,
        parts,
        columns,
        used,
        steps.invalid & any_missing((part.missing for part in parts), len(table)),
        steps.doubtful,
        name is not None,
        rows is not None and rows.data.ndim == 2,
        interpreter.learns,
        categorical,
    )


def _is_categorical(node: ast.expr) -> bool:
    called = isinstance(node, ast.Call) and bool(node.args) and ast.unparse(node.func)
    return called in ("C", "patsy.builtins.C")


def _parts(code: str, rows: Rows, table: Table, memory: Memory) -> list[Column]:
    if rows.data.ndim == 2:
        return [read_column(f"{code}[{j}]", x) for j, (_, x) in enumerate(rows.data.items())]
    column = read_column(code, rows.data)
    if column.levels is None:
        return [column]
    # Only a blank that the expression itself gives can be a level.
    blank = column.missing & ~rows.missing
    if not table.new:
        memory.flags[code] = bool(blank.any()) and (column.is_flag or '""' in code or "''" in code)
    return [read_column(code, rows.data, keep_blanks=True) if memory.flags.get(code) else column]


def _require_same_rows(code: str, columns: dict[str, Column], table: Table, memory: Memory) -> None:
    """Refuse to predict from ranks and the like, except for the very rows that were fitted."""
    across = False
    for node in (node for node in ast.walk(syntax(code)) if isinstance(node, ast.Call)):
        name = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
        bins = [*node.args[1:2], *(each.value for each in node.keywords if each.arg == "bins")]
        across |= name in _ACROSS_ROWS or (name == "cut" and ast.Constant in map(type, bins))
    if not across:
        return
    hashes = (pd.util.hash_pandas_object(c.series(), index=False).sum() for c in columns.values())
    digest = sum(map(int, hashes))
    if not table.new:
        memory.summaries[code]["the rows"] = digest
    elif memory.summaries.get(code, {}).get("the rows", digest) != digest:
        raise ValueError(
            f"The term {code!r} depends on all the rows together, so it would mean something "
            "else on these. Make it a column of the data, and fit again."
        )


def evaluate_all(
    codes: Iterable[str], table: Table, used: Mask, memory: Memory
) -> dict[str, Factor]:
    """Evaluate each factor. One that fails is tried again without the rows that others lack."""
    codes, found = list(codes), {}
    for code in codes:
        with suppress(ValueError):
            found[code] = evaluate(code, table, used, memory)
    if len(found) < len(codes):
        used = used & ~any_missing((factor.missing for factor in found.values()), len(used))
    return {code: found.get(code) or evaluate(code, table, used, memory) for code in codes}


def on_rows(
    factors: dict[str, Factor], table: Table, rows: Index, memory: Memory
) -> dict[str, Factor]:
    """Keep the analysed rows, and let stateful transforms learn from those alone."""
    used = np.zeros(len(table), bool)
    used[rows] = True
    kept = {}
    for code, factor in factors.items():
        again = factor.learns and (~factor.missing & ~used).any()
        kept[code] = (evaluate(code, table, used, memory) if again else factor).take(rows)
    return kept


def gaps_by_name(factors: Iterable[Factor]) -> dict[str, Mask]:
    """Mark the rows that lack a value, under the name of the column to blame."""
    gaps: dict[str, Mask] = {}
    for factor in factors:
        missing = rest = factor.missing
        if not missing.any():
            continue
        for column in factor.columns.values():
            gaps[column.name] = gaps.get(column.name, False) | (missing & column.missing)
            rest = rest & ~column.missing
        gaps[factor.code] = gaps.get(factor.code, False) | (rest & factor.used)
    return gaps


def baseline_variables(factors: Mapping[str, Factor]) -> dict[str, Column]:
    """Choose what describes the patients: the user's own columns, or else the factor itself.

    A column is not shown if it is incomplete, or if its values could name patients.
    """
    shown: dict[str, Column] = {}
    for code, factor in factors.items():
        columns = {name: _shown(factor, column) for name, column in factor.columns.items()}
        if not columns or None in columns.values():
            columns = {
                part.name if factor.matrix else code: _settled(factor, part)
                for part in factor.parts
            }
        for name, column in columns.items():
            assert column is not None
            if name not in shown or (column.declared and column.levels is None):
                shown[name] = column
    return shown


def _shown(factor: Factor, column: Column) -> Column | None:
    if factor.bare:
        return _settled(factor, column)
    if column.missing.any():
        return None
    strings = (n.value for n in ast.walk(syntax(factor.code)) if isinstance(n, ast.Constant))
    as_text = ".str" in factor.code or any(
        isinstance(s, str) and s not in factor.columns for s in strings
    )
    try:
        column = column.covariate(wrapped=as_text or bool(factor.categorical))
    except ValueError:  # the expression has dealt with whatever is wrong
        return None
    return column if column.has_few_levels else None


def _settled(factor: Factor, column: Column) -> Column:
    column = column.covariate(wrapped=bool(factor.categorical) or not factor.bare)
    return (
        replace(column, declared=True) if factor.categorical and column.levels is None else column
    )
