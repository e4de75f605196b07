"""One column, as floats or as levels, whatever dtype it arrived in."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import reduce
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Index, Mask
from .._core.notes import listing

_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_LIKE_A_NUMBER = re.compile(r"\s*[-+\u2212$\u20ac\u00a3]?\s*\d[\d.,'\s]*%?\s*")
_PADDED_CODE = re.compile(r"\s*0\d+\s*")
_LIKE_A_DATE = re.compile(
    r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}"
    r"|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{4})([ T:].*)?"
)
_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)
# pandas.read_sas gives this for every zero in a transport file.
TRANSPORT_ZERO = 2.0**-260
FEW_LEVELS = 30  # more could name patients
# Advice. ``astype(str)`` would turn a missing value into the text "nan".
AS_TEXT = '.astype("string")'
RESPELL = f'{AS_TEXT}.str.normalize("NFKC").str.strip().str.upper()'
_CAUSES = {
    r"\s*[-+]?\d*,\d+\s*": "Those look like decimal commas: read the file with decimal=','.",
    r"#[A-Z/0]+[!?]?": "Those are a spreadsheet's errors: list them in na_values=.",
    r"\s*\.[A-Za-z_]?\s*": "Those are missing values of SAS or Stata: list them in na_values=.",
}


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

    @property
    def is_flag(self) -> bool:
        """Whether it is text with one value, so that a blank means no."""
        return self.levels is not None and [type(level) for level in self.levels] == [str]

    @property
    def is_zero_one(self) -> bool:
        """Whether every value that is not missing is 0 or 1."""
        if self.levels is None:
            others = self.values[self.values != (self.values == 1)]
            return not len(others) or bool(np.isnan(others).all())
        return all(is_number(v) and float(v) in (0, 1) for v in self.factor().levels or ())

    @property
    def has_few_levels(self) -> bool:
        """Whether it has so few levels that they cannot be patients' identifiers."""
        return len(self.levels or ()) <= min(FEW_LEVELS, most_groups(len(self)))

    def counts(self) -> Index:
        """Count the rows of each level."""
        return np.bincount(self.values + 1, minlength=len(self.levels or ()) + 1)[1:]

    def with_blank_level(self) -> "Column":
        """Make the missing values a level of their own, named ""."""
        column = self.factor()
        return replace(column, values=column.values + 1, levels=("", *(column.levels or ())))

    def take(self, rows: Index | Mask) -> "Column":
        values = self.values[rows]
        return Column(self.name, values, self.levels, self.declared, self.ordered, self.boolean)

    def factor(self) -> "Column":
        """Convert to a categorical column whose levels are the values that occur."""
        if self.levels is None:
            codes, numbers = pd.factorize(self.values, sort=True)
            return Column(self.name, codes, tuple(map(as_level, numbers)))
        used = self.counts() > 0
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
                causes = (why for form, why in _CAUSES.items() if re.fullmatch(form, str(bad[0])))
                raise ValueError(
                    f"{self.name!r} must be numeric, but has {listing(bad)}. "
                    + " ".join([*causes, remedy])
                )
            values = column.numbers_or_nan()
        if np.isinf(values).any():
            raise ValueError(
                f"{self.name!r} has infinite values ({listing(values[np.isinf(values)])}). "
                "Correct them, or set them to missing."
            )
        return values

    def numbers_or_nan(self) -> Array:
        if self.levels is None:
            return self.values
        numbers = [float(level) if is_number(level) else np.nan for level in self.levels]
        return np.array([*numbers, np.nan])[self.values]

    def categories(self) -> "Column":
        """Read as levels, refusing two that are probably meant to be one."""
        column = self.factor()
        assert column.levels is not None
        spellings: dict[str, list[Any]] = {}
        for level in column.levels:
            spellings.setdefault(fold(level), []).append(level)
        if twins := [level for same in spellings.values() if len(same) > 1 for level in same]:
            raise ValueError(
                f"{self.name!r} has levels that differ only by case, spaces, type or the encoding "
                f"of accents and letters: {listing(twins)}. Make them one, as with {RESPELL}."
            )
        return column

    def covariate(self, wrapped: bool) -> "Column":
        """Read as numeric or as categorical. ``wrapped`` says that the column is inside ``C()``."""
        if self.levels is None:
            self.numbers()
            return self
        column = self.factor()
        levels = column.levels or ()
        explicit = wrapped or self.declared
        dates = [v for v in levels if isinstance(v, _DATES) or (not explicit and is_date(v))]
        if dates:
            raise ValueError(
                f"{self.name!r} holds dates or times ({listing(dates, 3)}). Make a numeric "
                "column from it, such as days since a fixed date, and use that."
            )
        if explicit or "" in levels:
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

    def series(self) -> pd.Series:
        if self.levels is None:
            return pd.Series(self.values).astype("boolean" if self.boolean else float)
        if self.declared:
            return pd.Series(pd.Categorical.from_codes(self.values, self.levels, self.ordered))
        return pd.Series(np.array([*self.levels, np.nan], object)[self.values], dtype=object)


# A column's name, and the rows that lack it. A name may come more than once.
Gaps = list[tuple[str, Mask]]


def most_groups(n: int) -> int:
    """Give the most levels that ``n`` rows can have without the levels naming patients."""
    return max(n // 3, 2)


def any_missing(masks: Iterable[Mask], n: int) -> Mask:
    """Mark the rows that any of ``masks`` marks."""
    return reduce(np.logical_or, masks, np.zeros(n, bool))


def any_gap(gaps: Gaps, n: int) -> Mask:
    """Mark the rows that lack anything."""
    return any_missing((gap for _, gap in gaps), n)


def native(values: Any) -> Any:
    """Convert other libraries' columns, keeping the declared order of any categories."""
    if type(values) is np.ndarray:
        return values
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        labelled = pd.Series(values)
        return labelled.array.__arrow_array__().to_pandas().set_axis(labelled.index)
    library = type(values).__module__.split(".")[0]
    if library == "pyarrow":
        return values.to_pandas().values
    if library == "polars":
        return values.to_numpy() if dtype is None else _from_polars(values)
    return np.array(values.tolist(), object) if np.ma.isMaskedArray(values) else values


def _from_polars(column: Any) -> Any:
    kind = str(column.dtype)
    if kind.startswith("Enum"):
        return pd.Categorical(column.to_numpy(), list(column.dtype.categories), ordered=True)
    if kind.startswith("Categorical"):
        return pd.Categorical(column.to_numpy())
    if column.dtype.is_nested():
        # Never a variable, so there is no need to convert the cells.
        return pd.Series([[]] * len(column), dtype=object).to_numpy()
    if kind.endswith("Int128") or kind == "Object":
        return pd.Series(column.to_list(), dtype=object).to_numpy()
    return column.to_numpy()


def exact_zeros(values: Array) -> Array:
    """Restore the zeros of a SAS transport file, which pandas reads as tiny numbers."""
    zeros = values == TRANSPORT_ZERO
    return np.where(zeros, 0.0, values) if np.count_nonzero(zeros) else values


def read_column(name: str, values: Any, keep_blanks: bool = False) -> Column:
    """Read any one-dimensional data. Values are judged later, on the rows that are used."""
    values = native(values)
    if not isinstance(values, pd.Series | pd.Categorical | np.ndarray):
        values = np.asarray(values, None if hasattr(values, "dtype") else object)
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
        return Column(name, exact_zeros(floats), boolean=dtype.kind == "b")
    if isinstance(dtype, pd.CategoricalDtype):
        raw = pd.Categorical(values)
        column = _levels(name, raw.codes, list(raw.categories), False, keep_blanks)
        return replace(column, declared=True, ordered=bool(raw.ordered))
    try:
        codes, distinct = pd.factorize(pd.Series(values).to_numpy(object))
    except TypeError:
        if any(isinstance(value, pd.io.stata.StataMissingValue) for value in values):
            raise ValueError(
                f"{name!r} holds Stata's missing-value objects. Read the file with "
                "convert_missing=False, which makes them NaN."
            ) from None
        raise ValueError(
            f"{name!r} holds lists or the like. Give one value in each cell."
        ) from None
    column = _levels(name, codes, list(distinct), True, keep_blanks)
    assert column.levels is not None
    if all(isinstance(level, int | float) for level in column.levels):
        floats = np.array([*column.levels, np.nan], float)[column.values]
        boolean = len(distinct) > 0 and all(isinstance(v, bool | np.bool_) for v in distinct)
        return Column(name, floats, boolean=boolean)
    return column


def _levels(name: str, codes: Index, distinct: list[Any], sort: bool, keep_blanks: bool) -> Column:
    """Build a categorical column from codes into ``distinct``, merging values that clean alike."""
    cleaned = [as_level(value) for value in distinct]
    if keep_blanks:
        cleaned = ["" if level is None else level for level in cleaned]
    levels = [level for level in dict.fromkeys(cleaned) if level is not None]
    if sort:
        levels.sort(key=lambda v: (0, v, "") if isinstance(v, int | float) else (1, 0, str(v)))
    position = {level: k for k, level in enumerate(levels)}
    recode = np.array([*(position.get(level, -1) for level in cleaned), -1])
    return Column(name, recode[codes], tuple(levels))


def decoded(value: Any) -> Any:
    """Decode a cell's bytes as text, and restore a SAS transport file's zero."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")  # SAS's default; distinct bytes stay distinct
    return 0.0 if isinstance(value, float) and value == TRANSPORT_ZERO else value


def as_level(value: Any) -> Any:
    """Reduce a cell to a Python number, text or date; None if it is blank."""
    value = decoded(value)
    if isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64):
        value = int(value) if isinstance(value, Integral) else float(value)
        return None if value != value else int(value) if value % 1 == 0 else value
    return value if isinstance(value, _DATES) else str(value) if str(value).strip() else None


def is_number(level: Any) -> bool:
    return isinstance(level, int | float) or bool(_NUMBER.fullmatch(str(level)))


def is_date(level: Any) -> bool:
    return isinstance(level, _DATES) or bool(_LIKE_A_DATE.fullmatch(str(level)))


def composed(value: Any) -> str:
    """Normalize to Unicode's NFC form, in which a letter and its accent are one character."""
    return unicodedata.normalize("NFC", str(value))


def fold(value: Any) -> str:
    """Spell a level or label without regard to case, spaces or how Unicode writes its letters.

    An accent can be part of its letter or follow it, a letter can be full-width, and some
    characters are invisible.
    """
    text = str(as_level(value))
    if not text.isascii():
        visible = "".join(c for c in text if unicodedata.category(c) != "Cf")
        text = unicodedata.normalize("NFKC", visible)
    return " ".join(text.split()).casefold()


def formula_name(name: str) -> str:
    return name if name.isidentifier() else f"Q({name!r})"
