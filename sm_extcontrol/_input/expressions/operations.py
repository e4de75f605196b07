"""Apply one operator or function to rows, with the right types and missing values."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common.arrays import Mask
from ..columns import any_missing, native, read_column
from .rows import Rows, each_rows, leaves, rows_in, spread, tidy
from .table import Table


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_COMPARES = _names("eq ne lt le gt ge between isin in1d")
_CHOOSES = _names("np.where where mask select")
# These look for missing values, so their answer there is meant.
_FILLS = _names(
    "fillna isna isnull notna notnull isnan isfinite nan_to_num combine_first ffill bfill "
    "interpolate fmax fmin replace"
)
# These turn a missing value into an ordinary one, as does whatever gives booleans.
_HIDES = _COMPARES | _names("astype codes digitize searchsorted get_dummies int64 int32")
# A missing value from these is meant. From any other, such as a logarithm, it is a mistake.
_BLANKS = _CHOOSES | _names("replace shift diff pct_change to_numeric to_datetime")
# These match values with others, so text stays text if the others are.
_MATCHES = _COMPARES | _CHOOSES | _names("map replace fillna combine_first")
# These take any type as it is.
_ANY_TYPE = _names(
    "astype to_numeric to_datetime groupby isna isnull notna notnull Categorical Series "
    "factorize get_dummies len getitem getattr and_ or_ xor invert"
)
# Whether these are right depends on knowing which rows are missing.
NEEDS_ROWS = _HIDES | _CHOOSES

Function = Callable[..., Any]


@dataclass
class Operations:
    """The steps of one expression, and what they found on the way."""

    table: Table
    used: Mask  # the rows that may be analysed; the others can hold anything
    invalid: Mask  # where a step gave no value although its inputs had one
    doubtful: Mask = field(init=False)  # where a user's function may have hidden a missing value

    def __post_init__(self) -> None:
        self.doubtful = np.zeros_like(self.used)

    def arithmetic(self, function: Function, operands: list[Any]) -> Any:
        given = rows_in(operands)
        if function is operator.mul and [rows.kind for rows in given] == ["b", "b"]:
            return self.library("and_", operator.and_, operands).blanked(self._gaps(operands))
        numbers = self._numbers(operands)
        if not _has_text(numbers):
            operands = each_rows(numbers, _counted)
        result = self._attempt(function, [operands])
        return self._checked(_whole(result, given, operands), operands)

    def library(self, name: str, function: Function, args: list[Any], text: bool = False) -> Any:
        """Call NumPy, pandas or the like. ``text`` marks a method of strings, dates or levels."""
        given, undecided = rows_in(args), self._gaps([])
        if name in _CHOOSES:
            args, undecided = self._decided(name, args)
        if name in _MATCHES and not text:
            args = self._matched(name, args)
        elif name not in _ANY_TYPE and not text:
            args = self._numbers(args)
        readings = [each_rows(args, Rows.floats), args]
        if text or name in _ANY_TYPE or (name in _MATCHES and name not in _CHOOSES):
            readings.reverse()
        fills = name in _FILLS or (name in ("isin", "map") and _has_nan(args[1:]))
        result = self._attempt(function, readings, complete=not fills)
        if not isinstance(result, Rows):
            return result
        if name != "astype":
            result = _whole(result, given, args)
        if name in _CHOOSES:
            return result.blanked(undecided)
        logical = name in ("and_", "or_")  # pandas knows that False & missing is False
        if not fills and not logical and (name in _HIDES or (result.kind == "b" and name != "map")):
            result = result.blanked(self._gaps(args))
        if result.kind == "T" and given and all(rows.flag for rows in given):
            return replace(result, flag=True)
        return result if fills or name in _BLANKS else self._checked(result, args)

    def custom(self, function: Function, args: list[Any], cells: bool = False) -> Any:
        """Call the user's own code, which with ``cells`` sees one value at a time."""
        result, args = self._either_type(function, args)
        if not isinstance(result, Rows):
            return result
        valued = self._gaps(args) & ~result.missing
        if valued.any():
            # Does it fill a missing value, or merely compare it? pandas' NA tells them apart.
            try:
                again = self._adopt(function(*each_rows(args, lambda rows: rows.with_na(cells))))
                result = result.blanked(valued & again.missing)
            except Exception:
                self.doubtful |= valued
        return self._checked(result, args)

    def _either_type(self, function: Function, args: list[Any]) -> tuple[Any, list[Any]]:
        """Pass numbers, unless the function makes sense only of the types that are stored."""
        try:
            numbers = each_rows(self._numbers(args), Rows.floats)
        except ValueError:
            numbers = args
        result = self._attempt(function, [numbers, args], by_position=True)
        pairs = zip(rows_in(args), rows_in(numbers), strict=True)
        changed = {old.kind for old, new in pairs if old.kind != new.kind}
        if not isinstance(result, Rows) or not changed & {"T", "i"}:
            return result, numbers
        try:
            stored = self._adopt(function(*each_rows(args, Rows.plain)), function, args)
        except Exception:
            return result, numbers
        if _constant(result) and not _constant(stored):
            return stored, args
        numeric = "T" in changed and stored.kind in ("b", "i", "f") and not _constant(stored)
        if numeric and not _alike(result.take(self.used), stored.take(self.used)):
            raise ValueError("it gives one answer for text and another for the numbers in it")
        return result, numbers

    def _attempt(
        self,
        function: Function,
        readings: list[Any],
        complete: bool = True,
        by_position: bool = False,
    ) -> Any:
        """Try each reading of the arguments on every row, and then on the complete rows."""
        errors = []
        for args in readings:
            try:
                value = function(*each_rows(args, Rows.plain))
            except Exception as error:
                errors.append(error)
            else:
                return self._adopt(value, function if by_position else None, args)
        known = ~any_missing((rows.missing for rows in rows_in(readings[0])), len(self.used))
        keep = self.used & known if complete else self.used
        for args in readings if rows_in(readings[0]) and not keep.all() else ():
            try:
                value = function(*each_rows(args, lambda rows: rows.take(keep).plain()))
            except Exception:
                continue
            return self.among(value, keep)
        raise errors[0]

    def among(self, value: Any, rows: Mask) -> Any:
        """Adopt a value that was computed on some of the rows."""
        data = _as_pandas(value, int(rows.sum()))
        if data is None:
            return value
        return Rows(spread(tidy(data), rows, self.table.index), array=data is not value)

    def _adopt(self, value: Any, function: Function | None = None, args: Any = ()) -> Any:
        """Recognize a result that has an entry for each row."""
        index = self.table.index
        labelled = isinstance(value, pd.Series | pd.DataFrame)
        moved = labelled and len(value) >= len(index) and not value.index.equals(index)
        if moved and not (function and _ignores_labels(function, args, value)):
            if index.is_unique and value.index.is_unique and index.isin(value.index).all():
                value = value.reindex(index)
            elif not isinstance(value.index, pd.RangeIndex):
                return value
        return self.among(value, np.ones(len(index), bool))

    def _numbers(self, args: list[Any]) -> list[Any]:
        return each_rows(args, lambda rows: rows.text_as_numbers(self.used))

    def _matched(self, name: str, args: list[Any]) -> list[Any]:
        """Read text as numbers if it is to be matched with numbers."""
        others = [leaf for leaf in leaves(args) if not isinstance(leaf, Rows)]
        if name == "map":
            others = [each.index if isinstance(each, pd.Series) else each for each in others]
        if not _has_text(others[:1] if name in ("between", "map", "replace") else others):
            numbers = self._numbers(args)
            return args if _has_text(numbers) else numbers
        for rows in rows_in(args) if name in _COMPARES else ():
            if rows.kind == "T":
                read_column(rows.name, rows.data).take(self.used).categories()
        return args

    def _decided(self, name: str, args: list[Any]) -> tuple[list[Any], Mask]:
        """Make conditions plain booleans, and mark the rows on which they cannot decide."""
        at = 0 if name in ("np.where", "select") else 1
        undecided, settled = self._gaps([]), self._gaps([])

        def decide(rows: Rows) -> Rows:
            holds = np.nan_to_num(read_column(rows.name, rows.data).numbers()) != 0
            undecided[rows.missing & ~settled] = True
            settled[holds] = True
            return Rows(pd.Series(holds, rows.data.index))

        return [*args[:at], each_rows(args[at], decide), *args[at + 1 :]], undecided

    def _gaps(self, args: Any) -> Mask:
        return any_missing((rows.unknown for rows in rows_in(list(args))), len(self.used))

    def _checked(self, result: Any, args: list[Any]) -> Any:
        if isinstance(result, Rows) and rows_in(args):
            self.invalid |= result.missing & ~self._gaps(args) & self.used
        return result


def _counted(rows: Rows) -> Rows:
    """In arithmetic, True counts as one."""
    if rows.kind == "b" and not rows.missing.any():
        return replace(rows, data=rows.data.astype(float))
    return rows.floats()


def _whole(result: Any, given: list[Rows], args: list[Any]) -> Any:
    """Give integers for integers, which matters once they are made text."""
    integers = given and all(rows.kind in ("b", "i") for rows in given)
    if not integers or any(isinstance(leaf, float) for leaf in leaves(args)):
        return result
    return result.integers() if isinstance(result, Rows) else result


def _as_pandas(value: Any, n: int) -> Any:
    if isinstance(value, pd.Series | pd.DataFrame):
        return value if len(value) == n else None
    if len(getattr(value, "shape", ())) not in (1, 2) or value.shape[0] != n:
        return None
    value = native(value)
    return pd.DataFrame(np.asarray(value)) if np.ndim(value) == 2 else pd.Series(value)


def _ignores_labels(function: Function, args: Any, value: Any) -> bool:
    """Tell a result that was numbered afresh from one that pandas aligned and sorted."""
    backwards = each_rows(args, lambda rows: replace(rows, data=rows.data.iloc[::-1]).plain())
    try:
        return not value.sort_index().equals(function(*backwards).sort_index())
    except Exception:
        return False


def _alike(first: Rows, second: Rows) -> bool:
    x, y = (read_column("", rows.data).values for rows in (first, second))
    return np.allclose(x, y, equal_nan=True)


def _constant(rows: Rows) -> bool:
    return bool(np.all(rows.data.nunique() < 2))


def _keys(value: Any) -> list[Any]:
    """List what an argument offers to be matched."""
    several = isinstance(value, Mapping | set | frozenset | np.ndarray | pd.Index | pd.Series)
    return list(value) if several else [value]


def _has_text(values: list[Any]) -> bool:
    return any(
        key.kind == "T" if isinstance(key, Rows) else isinstance(key, str | bytes)
        for leaf in leaves(values)
        for key in _keys(leaf)
    )


def _has_nan(values: list[Any]) -> bool:
    keys = (key for leaf in leaves(values) for key in _keys(leaf))
    return any(
        key is None or key is pd.NA or (isinstance(key, float) and key != key) for key in keys
    )
