"""Levels of a ranked outcome that are probably not what was meant."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from ..._core.arrays import Array
from ..._core.notes import SUBJECT, Note, listing
from ..._core.rows import BaselineSample
from ..columns import Column, fold, is_number
from ..plausibility.outcomes import absence_notes

_CODES = {-999, -99, -9, -8, -7, 8, 9, 77, 88, 97, 98, 99, 777, 888, 998, 999, 9999}
_WORDS = {"unknown", "missing", "not done", "not assessed", "not evaluable", "ne", "na", "n/a"}


def unknown_code_notes(column: Column) -> list[Note]:
    """Warn of a level that may mean "unknown", which would rank as the best or the worst.

    Such a level is a word like "missing", or a code like 9 that lies beyond the other levels, with
    a wider gap before it than any gap between the other levels.
    """
    if column.levels is None:
        return []
    levels = column.factor().levels or ()
    suspects = [level for level in levels if fold(level) in _WORDS]
    numbers = sorted(float(level) for level in levels if is_number(level))
    others = [value for value in numbers if value not in _CODES]
    if len(others) > 1:
        step = max(high - low for low, high in pairwise(others))
        low, high = others[0], others[-1]
        # A code that continues the scale, such as 8 after 7, is a level of it.
        for value in numbers:
            high = value if high < value <= high + step else high
        for value in reversed(numbers):
            low = value if low - step <= value < low else low
        suspects += [v for v in levels if is_number(v) and not low <= float(v) <= high]
    if not suspects:
        return []
    finding = (
        f"{SUBJECT} has {listing(suspects)} among its levels, and each is ranked like any other "
        "level."
    )
    return [Note("data", finding, "If that is a code for missing, make it NaN.", (column.name,))]


def level_notes(
    rows: BaselineSample, name: str, values: Array, levels: Mapping[Any, float]
) -> list[Note]:
    """Warn if a source lacks a level that the others have too often for chance.

    ``levels`` maps each level's name to its value among the ``values``.
    """
    for level, value in levels.items():
        what = f"The level {listing([level])} of {SUBJECT} occurs"
        if notes := absence_notes(rows, values == value, what, name, ()):
            return notes
    return []


def ordered_notes(column: Column) -> list[Note]:
    """Warn of an ordered categorical whose levels are analysed as measurements."""
    if not column.ordered:
        return []
    finding = (
        f"{SUBJECT} is an ordered categorical, but its levels are averaged as if they were "
        "measurements."
    )
    remedy = 'To use only their order, give family="ordinal". For a mean, use .astype(float).'
    return [Note("data", finding, remedy, (column.name,))]
