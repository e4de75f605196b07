"""One column, as floats or as levels, whatever dtype it arrived in."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array, Index, Mask
from .._common.notes import listing

_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_LIKE_A_NUMBER = re.compile(r"\s*[-+\u2212$\u20ac\u00a3]?\s*\d[\d.,'\s]*%?\s*")
_PADDED_CODE = re.compile(r"\s*0\d+\s*")
_LIKE_A_DATE = re.compile(
    r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}"
    r"|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{4})([ T:].*)?"
)
_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)


@dataclass(frozen=True, eq=False)
class Column:
    """Floats with NaN for missing or, if there are ``levels``, codes with -1."""

    name: str
    values: Any
    levels: tuple[Any, ...] | None = None
    declared: bool = False  # the user made it categorical
    ordered: bool = False
    boolean: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def missing(self) -> Mask:
        return np.isnan(self.values) if self.levels is None else self.values < 0

    def take(self, rows: Index | Mask | None) -> "Column":
        return self if rows is None else replace(self, values=self.values[rows])

    def factor(self) -> "Column":
        """Give levels for just the values that occur, numbers included."""
        if self.levels is None:
            codes, numbers = pd.factorize(self.values, sort=True)
            return Column(self.name, codes, tuple(map(_level, numbers)))
        used = np.bincount(self.values + 1, minlength=len(self.levels) + 1)[1:] > 0
        codes = np.append(np.cumsum(used) - 1, -1)[self.values]
        levels = tuple(level for level, kept in zip(self.levels, used, strict=True) if kept)
        return replace(self, values=codes, levels=levels)

    def numbers(self, remedy: str = "Convert it with pd.to_numeric.") -> Array:
        """Read as floats, refusing any value that is not plainly a finite number."""
        values = self.values
        if self.levels is not None:
            column = self.factor()
            assert column.levels is not None
            if bad := [level for level in column.levels if not is_number(level)]:
                raise ValueError(f"{self.name!r} must be numeric, but has {listing(bad)}. {remedy}")
            values = np.array([*map(float, column.levels), np.nan])[column.values]
        if np.isinf(values).any():
            raise ValueError(
                f"{self.name!r} has infinite values ({listing(values[np.isinf(values)])}). "
                "Correct them, or set them to missing."
            )
        return values

    def categories(self) -> "Column":
        """Read as levels, refusing two that are probably meant to be one."""
        column = self.factor()
        assert column.levels is not None
        spellings: dict[str, list[Any]] = {}
        for level in column.levels:
            spellings.setdefault(fold(level), []).append(level)
        if twins := [level for same in spellings.values() if len(same) > 1 for level in same]:
            raise ValueError(
                f"{self.name!r} has levels that differ only by case, spaces or type: "
                f"{listing(twins)}. Make them one, as with .astype(str).str.strip().str.lower()."
            )
        return column

    def covariate(self, wrapped: bool) -> "Column":
        """Decide between numbers and levels; ``wrapped`` says that it is inside ``C()``."""
        if self.levels is None:
            self.numbers()
            return self
        column = self.factor()
        levels = column.levels or ()
        explicit = wrapped or self.declared
        dates = [v for v in levels if isinstance(v, _DATES) or (not explicit and _is_date(v))]
        if dates:
            raise ValueError(
                f"{self.name!r} holds dates or times ({listing(dates, 3)}). Make a numeric "
                "column from it, such as days since a fixed date, and use that."
            )
        if explicit:
            return column.categories()
        remedy = f"If it is categorical, write C({formula_name(self.name)})."
        padded = [v for v in levels if isinstance(v, str) and _PADDED_CODE.fullmatch(v)]
        if padded and all(map(is_number, levels)):
            raise ValueError(
                f"{self.name!r} is text that looks like codes ({listing(padded)}). {remedy} "
                "Otherwise convert it with pd.to_numeric."
            )
        numeric = np.array([is_number(v) or bool(_LIKE_A_NUMBER.fullmatch(str(v))) for v in levels])
        if (
            len(levels)
            and max(numeric.mean(), numeric[column.values[~column.missing]].mean()) >= 0.5
        ):
            remedy = f"Correct those values or set them to missing. {remedy}"
            return Column(self.name, column.numbers(remedy))
        return column.categories()

    def series(self, logical: bool = False) -> pd.Series:
        """Present the column to an expression in a formula."""
        if self.levels is None:
            return pd.Series(self.values.astype(bool if logical and self.boolean else float))
        if self.declared:
            return pd.Series(pd.Categorical.from_codes(self.values, self.levels, self.ordered))
        return pd.Series(np.array([*self.levels, None], object)[self.values], dtype=object)


def any_missing(masks: Iterable[Mask], n: int) -> Mask:
    """Mark the rows that any of ``masks`` marks."""
    return reduce(np.logical_or, masks, np.zeros(n, bool))


def read_column(name: str, values: Any) -> Column:
    """Read any one-dimensional data. Values are judged later, on the rows that are used."""
    if not isinstance(values, pd.Series | pd.Categorical | np.ndarray):
        values = np.asarray(values, None if hasattr(values, "dtype") else object)
    if np.ma.isMaskedArray(values):
        values = np.array(values.tolist(), object)
    if values.ndim == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{name!r} must be one column, but has shape {values.shape}.")
    dtype = values.dtype
    if dtype.kind in "biuf":
        if isinstance(dtype, np.dtype):
            floats = np.asarray(values, float)
        else:
            floats = values.astype("Float64").to_numpy(float, na_value=np.nan)
        return Column(name, floats, boolean=dtype.kind == "b")
    if isinstance(dtype, pd.CategoricalDtype):
        raw = pd.Categorical(values)
        column = _levels(name, raw.codes, list(raw.categories), sort=False)
        return replace(column, declared=True, ordered=bool(raw.ordered))
    try:
        codes, found = pd.factorize(pd.Series(values).to_numpy(object))
    except TypeError:
        raise ValueError(
            f"{name!r} holds lists or the like. Give one value in each cell."
        ) from None
    column = _levels(name, codes, list(found), sort=True)
    assert column.levels is not None
    if all(isinstance(level, int | float) for level in column.levels):
        floats = np.array([*column.levels, np.nan], float)[column.values]
        return Column(name, floats, boolean=all(isinstance(v, bool | np.bool_) for v in found))
    return replace(column, declared="dictionary" in str(dtype))


def _levels(name: str, codes: Index, found: list[Any], sort: bool) -> Column:
    cleaned = [_level(value) for value in found]
    levels = [level for level in dict.fromkeys(cleaned) if level is not None]
    if sort:
        levels.sort(key=lambda v: (0, v, "") if isinstance(v, int | float) else (1, 0, str(v)))
    position = {level: k for k, level in enumerate(levels)}
    recode = np.array([*(position.get(level, -1) for level in cleaned), -1])
    return Column(name, recode[codes], tuple(levels))


def _level(value: Any) -> Any:
    """Reduce a cell to a Python number, text or date; None if it is blank."""
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")  # SAS's default; distinct bytes stay distinct
    if isinstance(value, Real | Decimal | np.bool_):
        value = value if isinstance(value, int) else float(value)
        return None if value != value else int(value) if value % 1 == 0 else value
    return value if isinstance(value, _DATES) else str(value) if str(value).strip() else None


def is_number(level: Any) -> bool:
    return isinstance(level, int | float) or bool(_NUMBER.fullmatch(str(level)))


def _is_date(level: Any) -> bool:
    return isinstance(level, str) and bool(_LIKE_A_DATE.fullmatch(level))


def fold(value: Any) -> str:
    """Spell a level or label without regard to case or spaces."""
    return " ".join(str(_level(value)).split()).casefold()


def formula_name(name: str) -> str:
    return name if name.isidentifier() else f"Q({name!r})"
