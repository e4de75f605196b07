"""Notes on values that are allowed, but are probably not what the user meant."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.notes import SUBJECT, Note, listing
from ..._core.rows import ModelMatrix
from ..columns import Column, fold, formula_name, is_number
from ..expressions.factors import Factor
from ..groups import GroupLabels


class Range(NamedTuple):
    """One column's smallest and largest value, in each group."""

    low: list[float]
    high: list[float]


def ranges(matrix: Array, starts: Sequence[int]) -> list[Range]:
    """Give each column's range in the groups of rows that begin at ``starts``."""
    starts = [start for start in starts if start < len(matrix)]
    low, high = np.minimum.reduceat(matrix, starts), np.maximum.reduceat(matrix, starts)
    return list(map(Range, low.T.tolist(), high.T.tolist()))


# Common codes for a missing value. A short code is often a real value, so it is reported only if it
# lies further from the other values.
_SHORT_CODES = (-9, 99, 99.9)
_NEGATIVE_CODES = (-77, -88, -98, -99, -99.9, -888, -999, -9999, -99999)
_CODES = (
    *_SHORT_CODES,
    *_NEGATIVE_CODES,
    777,
    888,
    998,
    999,
    999.9,
    8888,
    9998,
    9999,
    99999,
    999999,
)
_CODE_SET = frozenset(_CODES)
_MANY_LEVELS = 12
# At the start of a word, as in "study_site" or "studySite", and not in "composite".
NAMES_A_PLACE = re.compile(
    r"((?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    r"(?i:site|cent(er|re)(?!e?d)|(clinic|region)(?!al)|hosp|countr)"
)
# Deliberately narrower than NAMES_A_PLACE. That pattern silences a warning, so it matches anywhere
# in a name. This pattern raises one, and "hospital_days" or "n_sites" are real measurements.
_NAMES_A_CODE = re.compile(
    r"^(site|cent(er|re)|countr|region|strat)|SUBJID|INVID|GR\d$", re.IGNORECASE
)
_NAMES_A_GROUP = re.compile(rf"{NAMES_A_PLACE.pattern}|(?i:(?<![a-z])strat|id$)")


def missing_code_notes(column: Column, code: str = "") -> list[Note]:
    """Warn of a value such as -99 that lies far from the column's other values.

    There is no warning if the term's expression, ``code``, mentions that value.
    """
    if column.levels is not None or not len(column):
        return []
    x = column.values
    if float(np.fmin.reduce(x)) not in _CODE_SET and float(np.fmax.reduce(x)) not in _CODE_SET:
        return []
    coded = np.isin(x, _CODES)
    others = x[~coded & np.isfinite(x)]
    if len(others) < 5 or not np.ptp(others):
        return []
    low, high = others.min(), others.max()
    suspects = []
    for value in np.unique(x[coded]):
        far = max(3 * others.std(), high - low if value in _SHORT_CODES else 0.0)
        if max(low - value, value - high) > far and f"{abs(value):g}" not in code:
            suspects.append(value)
    if not suspects:
        return []
    finding = (
        f"{SUBJECT} is {' or '.join(f'{value:g}' for value in suspects)} on "
        f"{np.isin(x, suspects).sum()} rows, far from its other values."
    )
    remedy = "If that is a code for missing, replace it with NaN."
    return [Note("data", finding, remedy, (column.name,))]


def matrix_notes(design: ModelMatrix, ranges: Iterable[Range]) -> list[Note]:
    """Look for missing codes, in the few columns whose extremes could be one."""
    notes = []
    for j, (low, high) in enumerate(ranges):
        if min(low) in _CODE_SET or max(high) in _CODE_SET:
            notes += missing_code_notes(Column(design.names[j], design.matrix[:, j]))
    return notes


def factor_notes(factors: Iterable[Factor]) -> list[Note]:
    """Check the analysed rows of each factor, and of the columns behind it."""
    notes = []
    for factor in factors:
        notes += factor.notes()
        if factor.bare and factor.categorical:
            continue
        for column in factor.columns.values():
            if column.levels is not None and not column.declared and factor.bare:
                column = Column(column.name, column.numbers_or_nan())
            notes += missing_code_notes(column, "" if factor.bare else factor.code)
    return list(dict.fromkeys(notes))


def blank_notes(factors: Iterable[Factor]) -> list[Note]:
    """Look for a column of reasons or the like, in which a blank means that there was none."""
    notes = []
    for factor in (factor for factor in factors if not factor.bare and factor.missing.any()):
        for column in (column for column in factor.columns.values() if column.levels):
            counts = np.bincount(column.values[factor.used] + 1, minlength=2)
            lost = (column.missing & factor.missing & factor.used).sum()
            if lost > counts[1:].max():
                finding = (
                    f"{SUBJECT} is most often blank, so a value that is computed from it is "
                    f"missing on {lost} rows."
                )
                remedy = (
                    f'If a blank means none, write {formula_name(column.name)}.fillna("none") in '
                    f"{factor.code!r}."
                )
                notes.append(Note("data", finding, remedy, (column.name,)))
    return notes


def converted_notes(names: list[str]) -> list[Note]:
    """Say which text was read as numbers, and warn of any that is named like a group."""
    if not names:
        return []
    names = list(dict.fromkeys(names))
    notes = [Note("info", f"The text in {SUBJECT} was read as numbers.", subject=tuple(names))]
    for name in filter(_NAMES_A_CODE.search, names):
        finding = f"{SUBJECT} looks like a code, but gets one slope, as a number would."
        remedy = f"For a term for each of its values, write C({formula_name(name)})."
        notes.append(Note("data", finding, remedy, (name,)))
    return notes


def measurement_notes(factors: Iterable[Factor]) -> list[Note]:
    """Warn of a measurement that is stored as categorical, as readers of labelled files do."""
    notes = []
    for column in (factor.parts[0] for factor in factors if factor.bare and not factor.categorical):
        levels = (column.factor().levels or ()) if column.declared else ()
        numbers = sum(map(is_number, levels))
        if numbers > max(_MANY_LEVELS, len(levels) / 2) and not _NAMES_A_GROUP.search(column.name):
            finding = f"{SUBJECT} is categorical, so each of its {len(levels)} values gets a term."
            remedy = (
                "If it is a measurement, convert it with pd.to_numeric; if not, write "
                f"C({formula_name(column.name)})."
            )
            notes.append(Note("data", finding, remedy, (column.name,)))
    return notes


def label_notes(source: Column, treat: Column, labels: GroupLabels) -> list[Note]:
    """Look for a mistyped label of the trial or of an arm, which would misplace its patients."""
    named = [
        (source, labels.trial, "count as external, but the trial is"),
        (treat, labels.treated, "are left out, but the treated arm is"),
        (treat, labels.control, "are left out, but the control arm is"),
    ]
    notes = []
    for column, label, fate in named:
        known = [each for other, each, _ in named if other is column]
        if label is not None and (typos := _mistyped(column, label, known)):
            finding = (
                f"{SUBJECT} is {listing(typos)} on {sum(typos.values())} rows, which {fate} "
                f"{label!r}."
            )
            notes.append(Note("data", finding, "If it is a slip, correct it.", (column.name,)))
    return notes


def _mistyped(column: Column, label: object, known: list[object]) -> dict[object, int]:
    """Count the rows of each likely misspelling of ``label`` that is not a ``known`` label."""
    if column.levels is None:
        return {}
    column, wanted = column.factor(), fold(label)
    levels = column.levels or ()
    counts = column.counts()
    n_wanted = counts[[fold(level) == wanted for level in levels]].sum()

    def near(other: str, count: int) -> bool:
        label_text, other_text = (re.sub(r"[\W_]", "", each) for each in (wanted, other))
        alike = (
            sorted(label_text) == sorted(other_text)
            or difflib.SequenceMatcher(None, label_text, other_text).ratio() >= 0.8
        )
        # A sister study or another dose can have a similar name too, but would have many rows.
        rare_and_alike = alike and count < n_wanted / 10
        return (
            label_text == other_text
            or rare_and_alike
            or other_text in _typos(label_text)
            or label_text in _typos(other_text)
        )

    return {
        level: count
        for level, count in zip(levels, counts.tolist(), strict=True)
        if fold(level) not in map(fold, known) and near(fold(level), count)
    }


def _typos(text: str) -> Iterator[str]:
    """Give the misspellings of ``text`` that drop a letter inside a word, or swap two letters.

    Differences at a word's ends, in digits or in a repeated letter are left out, because real names
    differ so, as II and III do.
    """
    for k in range(2, len(text) - 2):
        if text[k - 2 : k + 3].isalpha() and text[k] not in (text[k - 1], text[k + 1]):
            yield text[:k] + text[k + 1 :]
            yield text[:k] + text[k + 1] + text[k] + text[k + 2 :]
