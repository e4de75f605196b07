"""Evaluate a formula's factors, and find the rows on which they have no value.

A factor can be evaluated on new rows only if each row's value is known not to depend on the other
rows, apart from summaries that the fit remembers. That is known if every step works row by row, or
if evaluating each row alone gives the same value. Any other factor serves only the fitted rows.
"""

import ast
import hashlib
import math
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy.builtins import C

from ..._core.arrays import Index, Mask
from ..._core.notes import SUBJECT, Note
from ..columns import AS_TEXT, Column, Gaps, any_gap, any_missing, read_column
from .interpreter import Interpreter
from .parsing import all_nodes, quoted_name, spelling, syntax
from .rows import RowValues
from .table import DataTable
from .variables import Memory, Untried, find_labels, read_variable

# Two special keys among an expression's summaries: the hash of the fitted rows, and the names of
# the columns of digits that were passed on as text.
_FITTED_ROWS, _AS_TEXT = "the rows", "as text"
MOST_TRIED = 20_000  # distinct rows to evaluate one at a time, at about a millisecond each


@dataclass(frozen=True, eq=False)
class Factor:
    """An expression's value on every row of a table."""

    code: str
    parts: list[Column]  # one, or the columns of a matrix
    columns: dict[str, Column]  # the data's own columns behind it
    used: Mask  # the rows for which it was evaluated
    invalid: Mask  # the rows that have every input but no value, as with the logarithm of -1
    doubtful: Mask  # the rows that lack an input but have a value, perhaps by accident
    bare: bool = False  # just a name, perhaps inside C()
    matrix: bool = False
    learns: bool = False  # it has a stateful transform, which depends on the analysed rows
    categorical: dict[str, Any] = field(default_factory=dict)  # the arguments of C()
    opaque: bool = False  # some step of it is not known to work row by row
    kept_as_text: dict[str, bool] = field(default_factory=dict)  # as in ``Operations``

    @property
    def missing(self) -> Mask:
        return any_missing((part.missing for part in self.parts), len(self.invalid)) & ~self.invalid

    def fills(self, column: Column) -> bool:
        """Say whether the factor has a value on some row that lacks ``column``."""
        return bool((column.missing & ~self.missing).any())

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

    def gap_notes(self) -> list[Note]:
        """Warn if a function may have hidden a missing value."""
        if not self.doubtful.any():
            return []
        lacking = [c.name for c in self.columns.values() if c.missing[self.doubtful].any()]
        finding = (
            f"{self.code!r} gives a value on {self.doubtful.sum()} rows that lack "
            f"{SUBJECT if lacking else 'an input'}, and that value is used."
        )
        remedy = "If that is not meant, leave the value missing there; if it is, use .fillna()."
        return [Note("data", finding, remedy, tuple(lacking))]

    def notes(self) -> list[Note]:
        notes = self.gap_notes()
        if misread := tuple(name for name, doubt in self.kept_as_text.items() if doubt):
            finding = f"{self.code!r} treats the digits in {SUBJECT} as text, not as numbers."
            remedy = "If they are numbers, convert them with pd.to_numeric."
            notes.append(Note("data", finding, remedy, misread))
        return notes


def evaluate(code: str, table: DataTable, used: Mask, memory: Memory) -> Factor:
    """Evaluate ``code`` on the whole table. Only its ``used`` rows need make sense."""
    labels = find_labels(code, table.frame, memory.namespace)
    columns = {name: read_variable(table, label, memory) for name, label in labels.items()}
    nothing = np.zeros(len(table), bool)
    if code in columns and code.isidentifier():
        return Factor(code, [columns[code]], columns, used, nothing, nothing, bare=True)
    node, categorical = syntax(code), {}
    interpreter = Interpreter(code, labels, table, used, memory)
    _require_as_fitted(code, columns, memory.summaries.get(code, {}))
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
        if table.new:
            remedy = (
                "Check the new rows. A spline has no value outside the range of the fitted ones."
            )
        raise ValueError(
            f"The term {code!r} cannot be evaluated ({type(error).__name__}: {error}). {remedy}"
        ) from None
    parts = [columns[str(name)]] if rows is None else _parts(code, rows, table, memory)
    steps = interpreter.steps
    if steps.kept_as_text and not table.new:
        memory.summaries[code][_AS_TEXT] = list(steps.kept_as_text)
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
        interpreter.opaque,
        steps.kept_as_text,
    )


def _require_as_fitted(code: str, columns: dict[str, Column], learned: dict[str, Any]) -> None:
    """Refuse new rows on which the term would mean something else."""
    if _FITTED_ROWS in learned and learned[_FITTED_ROWS] not in _digests(columns):
        raise _needs_all_rows(code)
    for name, column in columns.items():
        if name in learned.get(_AS_TEXT, ()) and column.levels is None and not column.missing.all():
            raise ValueError(
                f"{name!r} was text when {code!r} was fitted, but here it holds numbers. "
                f"Convert it with {AS_TEXT}."
            )


def _needs_all_rows(code: str) -> ValueError:
    return ValueError(
        f"The term {code!r} depends on all the rows together, or has over {MOST_TRIED:,} different "
        "rows on which to rule that out, so it could mean something else on these. Make it a "
        "column of the data and fit again, or give a function one value at a time, as in x.map(f)."
    )


def settle(memory: Memory) -> None:
    """Check whether each opaque factor works row by row on the fitted rows.

    The check is slow, so it waits until the model predicts or is saved.
    """
    for code, untried in list(memory.untried.items()):
        if not _is_row_by_row(code, untried.frame, untried.parts, memory):
            memory.summaries[code][_FITTED_ROWS] = untried.digest
        memory.untried.pop(code, None)


def require_row_by_row(factor: Factor, table: DataTable, memory: Memory) -> None:
    """Refuse a factor whose value on one new row depends on the other new rows."""
    if factor.opaque and _FITTED_ROWS not in memory.summaries.get(factor.code, {}):
        frame, parts = _rows_with_values(factor, table, memory)
        if not _is_row_by_row(factor.code, frame, parts, memory):
            raise _needs_all_rows(factor.code)


def _is_categorical(node: ast.expr) -> bool:
    called = isinstance(node, ast.Call) and bool(node.args) and spelling(node.func)
    return called in ("C", "patsy.builtins.C")


def _parts(code: str, rows: RowValues, table: DataTable, memory: Memory) -> list[Column]:
    """Read an expression's value as one column, or as the columns of a matrix."""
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


def _digests(columns: dict[str, Column]) -> tuple[int, int]:
    """Hash the rows twice: respecting their order, and ignoring it as format 3 did."""
    hashes = [pd.util.hash_pandas_object(c.series(), index=False) for c in columns.values()]
    ordered = hashlib.sha256(b"".join(each.to_numpy("<u8").tobytes() for each in hashes))
    return int(ordered.hexdigest(), 16), sum(int(each.sum()) for each in hashes)


def _rows_with_values(
    factor: Factor, table: DataTable, memory: Memory
) -> tuple[pd.DataFrame, list[Column]]:
    """Copy the factor's columns and values, on the rows in use where it has a value."""
    rows = np.flatnonzero(factor.used & ~factor.missing & ~factor.invalid)
    labels = find_labels(factor.code, table.frame, memory.namespace).values()
    frame = pd.DataFrame({label: table.series(label) for label in labels}, table.index)
    return frame.iloc[rows], [part.take(rows) for part in factor.parts]


def _is_row_by_row(code: str, frame: pd.DataFrame, parts: list[Column], memory: Memory) -> bool:
    """Say whether each distinct row of ``frame``, evaluated alone, gives its value in ``parts``."""
    columns = [*map(DataTable(frame).column, frame.columns), *parts]
    rows = np.flatnonzero(~pd.DataFrame(dict(enumerate(c.values for c in columns))).duplicated())
    if len(rows) > MOST_TRIED:
        return False
    used = np.ones(1, bool)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as about the variance of one row
        for k in rows.tolist():
            try:
                alone = evaluate(code, DataTable(frame.iloc[k : k + 1], new=True), used, memory)
            except ValueError:
                return False
            if len(alone.parts) != len(parts) or not all(
                _same(one, among, k) for one, among in zip(alone.parts, parts, strict=True)
            ):
                return False
    return True


def _same(alone: Column, among: Column, row: int) -> bool:
    """Say whether the one value of ``alone`` equals the value of ``among`` at ``row``."""
    if alone.levels is None and among.levels is None:
        return math.isclose(alone.values[0], among.values[row], rel_tol=1e-9)
    return alone.series().tolist() == among.take(np.array([row])).series().tolist()


def evaluate_all(
    codes: Iterable[str], table: DataTable, used: Mask, memory: Memory
) -> dict[str, Factor]:
    """Evaluate each factor. If one fails, retry it on the rows where the others have values."""
    codes, factors = list(codes), {}
    for code in codes:
        with suppress(ValueError):
            factors[code] = evaluate(code, table, used, memory)
    if len(factors) < len(codes):
        used = used & ~any_missing((factor.missing for factor in factors.values()), len(used))
    return {code: factors.get(code) or evaluate(code, table, used, memory) for code in codes}


def on_rows(
    factors: dict[str, Factor], table: DataTable, rows: Index, memory: Memory
) -> dict[str, Factor]:
    """Restrict the factors to the analysed ``rows``.

    Stateful transforms are fitted again to those rows alone, and each opaque factor's rows are kept
    for ``settle`` to check.
    """
    used = np.zeros(len(table), bool)
    used[rows] = True
    kept = {}
    for code, factor in factors.items():
        if factor.learns and (~factor.missing & ~used).any():
            factor = evaluate(code, table, used, memory)
        kept[code] = factor.take(rows)
        if factor.opaque:
            frame, parts = _rows_with_values(replace(factor, used=used), table, memory)
            memory.untried[code] = Untried(frame, parts, _digests(factor.columns)[0])
    return kept


def gaps_by_name(factors: Iterable[Factor]) -> Gaps:
    """Mark the rows on which each factor is missing, by the name of the column responsible."""
    gaps: Gaps = []
    for factor in factors:
        if (missing := factor.missing).any():
            own = [(column.name, missing & column.missing) for column in factor.columns.values()]
            gaps += [*own, (factor.code, missing & factor.used & ~any_gap(own, len(missing)))]
    return gaps


def baseline_variables(factors: Mapping[str, Factor]) -> dict[str, Column]:
    """Choose the variables of the baseline table: the user's own columns, as observed.

    A factor is shown instead of a column whose values could identify patients. A factor that fills
    a column's gaps is shown as well as that column, since the models saw the filled values.
    """
    shown: dict[str, Column] = {}
    for code, factor in factors.items():
        stored = {
            name: _displayed_column(factor, column) for name, column in factor.columns.items()
        }
        columns = {name: column for name, column in stored.items() if column is not None}
        if not columns or len(columns) < len(stored):
            columns = {name: column for name, column in columns.items() if factor.fills(column)}
        if not columns or any(map(factor.fills, columns.values())):
            for part in factor.parts:
                columns[part.name if factor.matrix else code] = _as_covariate(factor, part)
        for name, column in columns.items():
            if name not in shown or (column.declared and column.levels is None):
                shown[name] = column
    return shown


def _displayed_column(factor: Factor, column: Column) -> Column | None:
    """Give a factor's input as numbers or levels, or None if it cannot be tabulated."""
    if factor.bare:
        return _as_covariate(factor, column)
    strings = (n.value for n in all_nodes(factor.code) if isinstance(n, ast.Constant))
    quotes = any(isinstance(s, str) and s not in factor.columns for s in strings)
    as_text = quotes or ".str" in factor.code or column.name in factor.kept_as_text
    try:
        column = column.covariate(wrapped=as_text or bool(factor.categorical))
    except ValueError:  # the expression has dealt with whatever is wrong
        return None
    return column if column.has_few_levels else None


def _as_covariate(factor: Factor, column: Column) -> Column:
    """Read ``column`` as numbers or as levels, in the way that ``factor`` uses it."""
    column = column.covariate(wrapped=bool(factor.categorical) or not factor.bare)
    return (
        replace(column, declared=True) if factor.categorical and column.levels is None else column
    )
