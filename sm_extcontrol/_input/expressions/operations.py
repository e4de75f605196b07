"""Apply one operator or function to rows, so that what is unknown stays missing."""

import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Mask
from ..columns import any_missing, composed, is_number, native, read_column
from .rows import RowValues, copied, each_rows, leaves, rows_in, spread, tidy


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


COMPARES = _names("eq ne lt le gt ge between isin in1d")
CHOOSES = _names("np.where where mask select")
FINDS_GAPS = _names("isna isnull notna notnull isnan isfinite")
# These are designed for missing values, so what they give for one is intended.
_HANDLES_MISSING = FINDS_GAPS | _names(
    "fillna nan_to_num combine_first ffill bfill interpolate replace count fmax fmin nanmax nanmin "
    "nanmean nanmedian nansum"
)
# These may turn a value into a missing one. From any other, such as a logarithm, that is an error.
_MAY_GIVE_MISSING = _HANDLES_MISSING | _names("shift diff pct_change to_numeric to_datetime")
# These match a column with other values, so the column stays text if those values are text.
_MATCHES = COMPARES | CHOOSES | _names("map replace fillna combine_first")
# These compute nothing from the values, so text stays text.
COPIES = _names("copy list tolist to_numpy array asarray shift ffill bfill")
_ANY_TYPE = COPIES | _names(
    "astype to_numeric to_datetime groupby isna isnull notna notnull Categorical Series factorize "
    "get_dummies len and_ or_ xor invert"
)
# The sixth power of a smaller integer fits in 64 bits.
_LARGE_INTEGER = 1000

Function = Callable[..., Any]


class Operations:
    """Runs the steps of one expression, and records the rows on which a step is suspect."""

    def __init__(self, index: pd.Index, used: Mask) -> None:
        self.index = index
        self.used = used  # the rows that may be analysed; the others can hold anything
        self.invalid = np.zeros_like(used)  # a step gave no value although its inputs had one
        self.doubtful = np.zeros_like(used)  # a function may have hidden a missing value
        # The columns of digits that a user's function got as text, and whether it expects numbers.
        self.kept_as_text: dict[str, bool] = {}

    def arithmetic(self, function: Function, operands: list[Any], joins: bool) -> Any:
        """Compute in floats. ``joins`` says that the formula made an operand text on purpose."""
        kinds = [getattr(each, "kind", type(each).__name__) for each in operands]
        if function is operator.mul and kinds == ["b", "b"]:
            return self.library("and_", operator.and_, operands).blanked(self._gaps(operands))
        adds_text = function is operator.add and set(kinds) <= {"T", "str"}
        numbers = operands if adds_text and (joins or "str" in kinds) else self._numbers(operands)
        if any(isinstance(key, str) for key in _keys(numbers)):
            numbers = operands
        elif adds_text:
            raise ValueError(
                "+ could add these digits or join them; write pd.to_numeric(a) + "
                "pd.to_numeric(b), or a.astype(str) + b.astype(str)"
            )
        result = self._run(function, each_rows(numbers, RowValues.floats))
        if isinstance(result, RowValues) and _all_integers(rows_in(operands), operands):
            result = result.integers()
        return self._checked(result, operands)

    def library(self, name: str, function: Function, args: list[Any], text: bool = False) -> Any:
        """Call NumPy, pandas or the like. With ``text``, nothing is read as numbers."""
        given = rows_in(args)
        if name in _MATCHES and not text:
            args = self._matched(name, args)
        elif name not in _ANY_TYPE and not text:
            args = each_rows(self._numbers(args), RowValues.for_numpy)
        handles_missing = name in _HANDLES_MISSING or (
            name in ("isin", "map") and any(map(_is_nan, _keys(args[1:])))
        )
        result = self._run(function, args, complete=not handles_missing)
        if not isinstance(result, RowValues):
            return result
        plain_integers = result.kind == "i" and isinstance(result.data.dtype, np.dtype)
        cannot_hold_nan = name in ("astype", "get_dummies") or result.kind == "b" or plain_integers
        # pandas itself gets missing values right in & and | (False & missing is False) and in map.
        if not handles_missing and name not in ("and_", "or_", "map"):
            if cannot_hold_nan:
                result = result.blanked(self._gaps(args))
            elif (
                not text and name not in _MAY_GIVE_MISSING
            ):  # as when a sum across columns skips a gap
                self.doubtful |= self._gaps(args) & ~result.missing
        if name not in _ANY_TYPE and _all_integers(given, args):
            result = result.integers()
        if result.kind == "T" and given and all(rows.flag for rows in given):
            return replace(result, flag=True)
        return (
            result if handles_missing or name in _MAY_GIVE_MISSING else self._checked(result, args)
        )

    def choose(self, name: str, function: Function, args: list[Any], tested_gaps: Mask) -> Any:
        """Call np.where or the like. A row whose condition is missing gets a missing result.

        The rows in ``tested_gaps`` are exempt, because the expression tests for their gaps itself.
        """
        position = 0 if name in ("np.where", "select") else 1
        undecided, decided = np.zeros_like(tested_gaps), tested_gaps.copy()

        def decide(rows: RowValues) -> RowValues:
            holds = np.nan_to_num(read_column(rows.name, rows.data).numbers()) != 0
            undecided[rows.missing & ~decided] = True
            decided[holds] = True
            return RowValues(pd.Series(holds, self.index))

        args = self._matched(
            name, [*args[:position], each_rows(args[position], decide), *args[position + 1 :]]
        )
        result = self._run(function, each_rows(args, RowValues.with_nan))
        if not isinstance(result, RowValues):
            return result
        all_integers = _all_integers(rows_in(args), args)
        return (result.integers() if all_integers else result).blanked(undecided)

    def custom(self, function: Function, args: list[Any], elementwise: bool = False) -> Any:
        """Call the user's own code, which sees one value at a time if ``elementwise``."""
        given, gaps = rows_in(args), self._gaps(args)
        if mixed := [rows.name for rows in given if self._is_mixed(rows)]:
            raise ValueError(f"{mixed[0]} mixes numbers and text; convert it with pd.to_numeric")
        digits = [rows for rows in given if self._has_digits(rows)]
        result = self._with_na(function, args, elementwise) if gaps.any() else None
        gaps_handled = result is not None and (elementwise or all(rows.kind for rows in given))
        try:
            if result is None:
                result = self._run(function, each_rows(args, RowValues.with_nan))
            if any(self._repeats(result, rows) for rows in digits):
                raise TypeError("multiplying text repeats it")
        except Exception as error:
            if len(digits) > 1:
                raise ValueError(f"{error}; convert text with pd.to_numeric") from None
            if not digits and "i" not in (rows.kind for rows in given):
                raise
            # The function fails on the stored type, so converting to numbers is no guess.
            numbers = self._numbers(args) if digits else each_rows(args, RowValues.floats)
            return self.custom(function, numbers, elementwise)
        if not isinstance(result, RowValues):
            return result
        if not gaps_handled:
            self.doubtful |= gaps & ~result.missing
        joined = len(digits) > 1 and self._has_digits(result)
        for rows in digits:
            if result.kind != "f" or result.constant:
                self.kept_as_text[rows.name] = joined or result.constant
        return self._checked(self._without_overflow(result, function, args), args)

    def among(self, value: Any, rows: Mask) -> Any:
        """Wrap ``value`` as ``RowValues`` if it has an entry for each of ``rows``."""
        shape: Any = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
        if len(shape) not in (1, 2) or shape[0] != rows.sum():
            return value
        data = value
        if not isinstance(value, pd.Series | pd.DataFrame):
            data = pd.Series(native(value)) if len(shape) == 1 else pd.DataFrame(native(value))
        return RowValues(spread(tidy(data), rows, self.index), array=data is not value)

    def _run(self, function: Function, args: list[Any], complete: bool = True) -> Any:
        """Call ``function``. If it raises, retry with floats, then on the complete rows in use."""
        try:
            return self._call(function, args)
        except Exception:
            given = rows_in(args)
            if any(rows.kind in ("b", "i") for rows in given) and not complete:
                with suppress(Exception):  # as in filling integers with a fraction
                    return self._call(function, each_rows(args, RowValues.floats))
            gaps = any_missing((rows.missing for rows in given if complete), len(self.used))
            keep = self.used & ~gaps
            if given and not keep.all():
                with suppress(Exception):
                    value = function(*copied(each_rows(args, lambda rows: rows.take(keep))))
                    return self.among(value, keep)
            raise

    def _call(self, function: Function, args: list[Any]) -> Any:
        """Call ``function`` on copies of the arguments, and wrap a result that has every row."""
        value = function(*copied(args))
        if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(self.index):
            fresh = value.index.equals(pd.RangeIndex(len(self.index)))
            if not (fresh and _numbered_afresh(function, args, value)):
                return value  # it is aligned by its labels later, if it is combined with rows
        return self.among(value, np.ones_like(self.used))

    def _with_na(self, function: Function, args: list[Any], elementwise: bool) -> Any:
        """Call ``function`` with pandas' NA for the missing values.

        Unlike NaN, NA propagates through a comparison, so any value returned for it is deliberate.
        Give None if the function cannot take NA, or merely turns it into the text "<NA>".
        """
        try:
            result = self._call(function, each_rows(args, lambda rows: rows.with_na(elementwise)))
        except Exception:
            return None
        text = isinstance(result, RowValues) and result.kind == "T"
        return None if text and any(str(pd.NA) in str(v) for v in result.data) else result

    def _without_overflow(
        self, result: RowValues, function: Function, args: list[Any]
    ) -> RowValues:
        """Recompute with Python's unbounded integers, in case NumPy's overflowed in silence."""
        sizes = [rows.data.abs().max() for rows in rows_in(args) if rows.kind == "i"]
        if result.kind in ("b", "i", "f") and max(sizes, default=0) > _LARGE_INTEGER:
            with suppress(Exception):
                unbounded = each_rows(args, lambda r: replace(r, data=r.data.astype(object)))
                exact = self.among(
                    function(*copied(unbounded)).astype(float), np.ones_like(self.used)
                )
                if not np.allclose(exact.data, result.floats().data, equal_nan=True):
                    return exact
        return result

    def _numbers(self, args: list[Any]) -> list[Any]:
        return each_rows(args, lambda rows: rows.numbers(self.used))

    def _text_cells(self, rows: RowValues) -> Any:
        """Give the observed values of the rows in use, or nothing unless they are text."""
        return rows.data[self.used & ~rows.missing] if rows.kind == "T" else ()

    def _has_digits(self, rows: RowValues) -> bool:
        """Say whether every value in use is a number stored as text."""
        cells = self._text_cells(rows)
        return len(cells) > 0 and all(isinstance(v, str) and is_number(v) for v in cells)

    def _is_mixed(self, rows: RowValues) -> bool:
        """Say whether a column holds both 1 and "1", as after stacking two tables."""
        cells = set(self._text_cells(rows))
        return len({isinstance(v, str) for v in cells if is_number(v)}) > 1

    def _repeats(self, result: Any, digits: RowValues) -> bool:
        """Say whether ``result`` is the text ``digits`` repeated, as "3" * 2 gives "33"."""
        if not isinstance(result, RowValues) or result.kind != "T":
            return False
        known = self.used & ~digits.missing
        pairs = zip(digits.data[known], map(str, result.data[known]), strict=True)
        return all(len(new) > len(old) and not new.replace(old, "") for old, new in pairs)

    def _matched(self, name: str, args: list[Any]) -> list[Any]:
        """Read text as numbers, unless it is to be matched with text."""
        others = [leaf for leaf in leaves(args) if not isinstance(leaf, RowValues)]
        if name == "map":
            others = [each.index if isinstance(each, pd.Series) else each for each in others]
        keys = _keys(others[:1] if name in ("between", "map", "replace") else others)
        if not any(isinstance(key, str) for key in keys):
            numbers = self._numbers(args)
            return args if any(rows.kind == "T" for rows in rows_in(numbers)) else numbers
        for rows in rows_in(args) if name in COMPARES else ():
            self._require_matchable(rows, keys)
        return args

    def _require_matchable(self, rows: RowValues, keys: list[Any]) -> None:
        """Refuse a comparison with text that would miss the rows that it seems to name."""
        digits = all(isinstance(key, str) and is_number(key) for key in keys)
        if digits and rows.kind in ("i", "f") and not rows.missing.all():
            raise ValueError(f"{rows.name} holds numbers, which never equal text; drop the quotes")
        if rows.kind == "T":
            column = read_column(rows.name, rows.data).take(self.used)
            levels = set(column.categories().levels or ())
            if set(map(composed, set(keys) - levels)) & set(map(composed, levels - set(keys))):
                raise ValueError(f"{rows.name} encodes accents otherwise; use .str.normalize")

    def _gaps(self, args: list[Any]) -> Mask:
        """Mark the rows on which any argument is missing."""
        return any_missing((r.missing for r in rows_in(args) if not r.flag), len(self.used))

    def _checked(self, result: Any, args: list[Any]) -> Any:
        """Record the rows on which ``result`` is missing although no argument is."""
        if isinstance(result, RowValues) and rows_in(args):
            self.invalid |= result.missing & ~self._gaps(args) & self.used
        return result


def _all_integers(given: list[RowValues], args: list[Any]) -> bool:
    whole = {rows.kind for rows in given} in ({"i"}, {"b"}, {"b", "i"})
    return whole and not any(isinstance(leaf, float) for leaf in leaves(args))


def _numbered_afresh(function: Function, args: list[Any], value: Any) -> bool:
    """Say whether the result's index 0, 1, ... holds positions rather than the rows' labels.

    Labels would follow their rows if the arguments were reversed, and positions would not.
    """
    backwards = each_rows(args, lambda rows: replace(rows, data=rows.data.iloc[::-1]))
    return not rows_in(args) or not value.equals(function(*copied(backwards)).sort_index())


def _keys(values: list[Any]) -> list[Any]:
    """List the values that a column is matched against. A column of text counts as one text."""
    keys: list[Any] = []
    for leaf in leaves(values):
        if isinstance(leaf, Mapping | set | frozenset | np.ndarray | pd.Index | pd.Series):
            keys.extend(leaf)
        else:
            keys.append("text" if isinstance(leaf, RowValues) and leaf.kind == "T" else leaf)
    return keys


def _is_nan(key: Any) -> bool:
    return key is None or key is pd.NA or (isinstance(key, float) and key != key)


class EarlierOperations(Operations):
    """Serves ``predict`` on files of formats 1 and 2, which read digits as floats if possible."""

    def arithmetic(self, function: Function, operands: list[Any], joins: bool) -> Any:
        numbers = self._numbers(operands)
        text = any(isinstance(x, str) or getattr(x, "kind", "") == "T" for x in numbers)
        return super().arithmetic(function, operands if text else numbers, joins=True)

    def choose(self, name: str, function: Function, args: list[Any], tested_gaps: Mask) -> Any:
        return super().choose(name, function, args, np.zeros_like(tested_gaps))

    def custom(self, function: Function, args: list[Any], elementwise: bool = False) -> Any:
        try:
            floats = each_rows(self._numbers(args), RowValues.for_numpy)
            result = super().custom(function, floats, elementwise)
        except Exception:
            return super().custom(function, args, elementwise)
        if isinstance(result, RowValues) and result.constant:
            with suppress(Exception):
                stored = super().custom(function, args, elementwise)
                return result if stored.constant else stored
        return result

    def _require_matchable(self, rows: RowValues, keys: list[Any]) -> None:
        """A comparison that never matched in the fit must not block its predictions."""
