"""Outcomes that are probably not what was meant: by their labels, or by where events occur."""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import SUBJECT, Note, listing
from ..._core.rows import BaselineSample
from ..columns import RESPELL, Column, fold
from ..expressions.factors import Factor, evaluate_all
from ..expressions.parsing import all_nodes, spelling
from ..expressions.table import DataTable
from ..expressions.variables import Memory

_ENOUGH_FOR_TWO_VALUES = 10  # fewer patients may share two values of a scale by chance
_BY_CHANCE = 0.01  # over all the sources
# pandas' methods whose first argument is labels, and those whose first is a part of one. For the
# latter, how that part would lie in a value if case and spaces were ignored.
_TAKE_LABELS = ("eq", "ne", "isin", "map", "replace")
_TAKE_PATTERNS = {
    "contains": r".*\b{}\b.*",
    "startswith": r"{}\b.*",
    "match": r"{}\b.*",
    "endswith": r".*\b{}",
    "fullmatch": "{}",
}
_WORDS = re.compile(r"[\w -]+(\|[\w -]+)*")  # a pattern that only lists alternatives
_SYNONYMS = ({"y", "yes"}, {"n", "no"})
_GAPS_AS_TEXT = ("nan", "<na>")  # as pandas writes them
_FAR_FROM_ONE = 7  # a lone value from here on is a code, such as 9 for unknown
_SAME_CODING = "Check that the sources record it alike."


def two_value_notes(name: str, y: Array, remedy: str) -> list[Note]:
    """Warn of a yes-or-no outcome that is analysed as a measurement."""
    y = y[~np.isnan(y)]
    low, high = y.min(initial=np.inf), y.max(initial=-np.inf)
    code = max(low, high, key=abs)
    if len(y) >= _ENOUGH_FOR_TWO_VALUES and abs(code) >= _FAR_FROM_ONE and _only(y, 0, 1, code):
        finding = (
            f"{SUBJECT} is always 0 or 1, but for {code:g} on {np.sum(y == code)} rows, and is "
            "treated as a measurement."
        )
        return [Note("data", finding, f"If that means unknown, make it NaN. {remedy}", (name,))]
    if not low < high or not _only(y, low, high):
        return []
    if (low, high) != (0, 1) and len(y) < _ENOUGH_FOR_TWO_VALUES:
        return []
    finding = (
        f"{SUBJECT} is always {low:g} or {high:g}, but is treated as a measurement, whose spread "
        "does not depend on its mean. For a risk, intervals and sample sizes can then be far off."
    )
    if (low, high) != (0, 1):
        remedy = f"Code it as 0/1. {remedy}"
    return [Note("data", finding, remedy, (name,))]


def _only(y: Array, *values: float) -> bool:
    """Say whether ``y`` has each of these values, and no other."""
    counts = [np.count_nonzero(y == value) for value in values]
    return all(counts) and sum(counts) == len(y)


@dataclass(frozen=True, eq=False)
class Label:
    """Text that an outcome's expression looks for."""

    text: str
    column: Column  # in which it looks, on every row of the table
    found: Mask
    place: str | None = "{}"  # where it lies in a value; None for a pattern that is not plain words

    @property
    def in_text(self) -> bool:
        """Whether its column holds text alone. Numbers can match it in other ways."""
        return all(isinstance(level, str) for level in self.column.levels or ())

    def notes(self, rows: Index) -> list[Note]:
        """Warn if the label matches no row, or misses analysed ``rows`` that it should match."""
        if not self.found.any():
            finding = f"The outcome looks for {self.text!r}, which matches no row of {SUBJECT}."
            return self._noted(finding, "Correct the label, or remove it if no patient has it.")
        return self.missed_notes(rows, "The outcome")

    def missed_notes(self, rows: Index, who: str) -> list[Note]:
        """Warn of unmatched ``rows`` that spell the label differently, or hold the text "nan"."""
        missed = self.column.take(rows[~self.found[rows]]).factor()
        levels = list(map(fold, missed.levels or ()))
        sizes = missed.counts()
        if n := sizes[[self._resembles(level) for level in levels]].sum():
            finding = (
                f"{who} looks for {self.text!r}, which misses {n} rows of {SUBJECT} that spell it "
                "another way."
            )
            return self._noted(finding, f"Spell it alike on every row, as with {RESPELL}.")
        if n := sizes[[level in _GAPS_AS_TEXT for level in levels]].sum():
            finding = (
                f"On {n} rows {SUBJECT} is a missing value that has become text, and so counts as "
                "a label like any other."
            )
            return self._noted(finding, "Make it missing again; astype(str) has this effect.")
        return []

    def _resembles(self, level: str) -> bool:
        text = fold(self.text)
        if any({text, level} <= same for same in _SYNONYMS):
            return True
        pattern = self.place and self.place.format(re.escape(text))
        return bool(pattern and re.fullmatch(pattern, level, re.DOTALL))

    def _noted(self, finding: str, remedy: str) -> list[Note]:
        return [
            Note("data", f"{finding} It has {_values(self.column)}.", remedy, (self.column.name,))
        ]


def labels_in(factor: Factor, table: DataTable, namespace: Mapping[str, Any]) -> list[Label]:
    """Find the text that an expression compares with its columns."""

    def value(node: ast.expr) -> Column | None:
        code = spelling(node)
        try:
            return evaluate_all([code], table, factor.used, Memory(namespace))[code].parts[0]
        except ValueError:  # it has no meaning alone, as within a lambda
            return None

    scope = {name: each for name, each in namespace.items() if name not in factor.columns}
    labels = []
    for operand, given, pattern in _comparisons(factor.code):
        texts = [text for text in _texts(given, scope) if text.strip()]
        if not texts or (column := value(operand)) is None:
            continue
        column = column.factor()
        if pattern is None:
            for text in texts:
                same = [level == text for level in column.levels or ()]
                labels.append(Label(text, column, np.array([*same, False])[column.values]))
        elif (found := value(pattern)) is not None:
            labels += _pattern_labels(texts, pattern, column, found.numbers_or_nan() == 1)
    return labels


def _pattern_labels(texts: list[str], call: ast.expr, column: Column, found: Mask) -> list[Label]:
    """Give a label for each word that a ``.str`` method seeks, or one for a regular expression."""
    assert isinstance(call, ast.Call) and isinstance(call.func, ast.Attribute)
    if not all(map(_WORDS.fullmatch, texts)):
        return [Label(" or ".join(texts), column, found, None)]
    labels = []
    for text in (each for alternatives in texts for each in alternatives.split("|")):
        has = np.array([*(fold(text) in fold(level) for level in column.levels or ()), False])
        labels.append(
            Label(text, column, found & has[column.values], _TAKE_PATTERNS[call.func.attr])
        )
    return labels


def _comparisons(code: str) -> Iterator[tuple[ast.expr, ast.expr, ast.expr | None]]:
    """Give each comparison in ``code``: its column, its label, and the call if it is a pattern."""
    for node in all_nodes(code):
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                yield from ((left, right, None), (right, left, None))
            case ast.Call(ast.Attribute(ast.Attribute(operand, "str"), method), [given, *_]):
                if method in _TAKE_PATTERNS:
                    yield operand, given, node
            case ast.Call(ast.Attribute(ast.Name("np" | "numpy"), "isin"), [operand, given, *_]):
                yield operand, given, None
            case ast.Call(ast.Attribute(operand, method), [given, *_]) if method in _TAKE_LABELS:
                yield operand, given, None


def _texts(node: ast.expr, scope: Mapping[str, Any]) -> list[str]:
    """Read text, or a list or the keys of a dict, whether written out or named."""
    try:
        given = scope.get(node.id) if isinstance(node, ast.Name) else ast.literal_eval(node)
    except (ValueError, TypeError):
        return []
    several = given if isinstance(given, list | tuple | set | frozenset | dict) else [given]
    return sorted({each for each in several if isinstance(each, str)})


def _values(column: Column) -> str:
    """List a column's values, unless they could name patients: notes outlive the data."""
    column = column.factor()
    levels = column.levels or ()
    if not levels:
        return "no values"
    if not column.has_few_levels:
        return f"{len(levels)} values"
    return f"the value{'s' * (len(levels) > 1)} {listing(levels, 12)}"


def absence_notes(
    rows: BaselineSample, occurs: Mask, what: str, name: str, columns: Iterable[Column]
) -> list[Note]:
    """Warn if something never occurs in one source, though the others have it too often for chance.

    ``occurs`` and ``columns`` are in the sample's order. ``what`` opens the finding, and ``name``
    is its subject. A drug may cause every event, so an external source is compared with the other
    controls alone. With k events among N patients, n of them have none with the chance
    ``C(N - n, k) / C(N, k)``.
    """
    if not rows.n_external:
        return []
    observed = np.ones(rows.n, bool) if rows.observed is None else rows.observed
    source = 1 * (rows.s == 0) if rows.sources is None else rows.sources + 1
    sizes, events = np.bincount(source, observed), np.bincount(source, observed & occurs)
    controls = observed[rows.controls].sum(), (observed & occurs)[rows.controls].sum()
    for j in np.flatnonzero(events == 0):
        n, (total, k) = sizes[j], controls if j else (sizes.sum(), events.sum())
        log_chance = gammaln([total - n + 1, total - k + 1, total - n - k + 1, total + 1])
        if np.exp(log_chance @ [1, 1, -1, -1]) >= _BY_CHANCE / len(sizes):
            continue
        where, others = "the trial", "external patients"
        if j:
            where = repr(rows.source_names[j - 1]) if rows.source_names else "the external data"
            others = "other controls"
        finding = (
            f"{what} in none of the {n:.0f} patients of {where}, but in {k:.0f} of the "
            f"{total - n:.0f} {others}."
        )
        for column in columns:
            finding += f" In {where}, {column.name!r} has {_values(column.take(source == j))}."
        return [Note("data", finding, _SAME_CODING, (name,))]
    return []
