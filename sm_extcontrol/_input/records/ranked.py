"""Read an ordinal outcome, or the tiers of ``Ranked(...)``."""

import ast
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.notes import SUBJECT, Note, listing, series
from ..._core.sample import RecordedSample
from ..._endpoints.ranked.endpoint import Hierarchy, Ordinal
from ..columns import FEW_LEVELS, Column, Gaps, any_gap, is_number
from ..expressions.factors import Factor, gaps_by_name
from ..expressions.parsing import syntax, unquoted
from ..plausibility.outcomes import absence_notes
from .levels import level_notes, unknown_code_notes
from .reader import OutcomeColumns, Reader
from .survival import read_checked_survival, survival_parts
from .times import unit_notes

_NO_PUBLISHED = (
    "patients are compared in pairs, which needs each control patient's own outcome, and a "
    "published arm has only a summary"
)


class OrdinalReader(Reader):
    family_word, no_published = "ordinal", _NO_PUBLISHED
    no_discontinued = "the levels of an ordinal outcome cannot be shifted"
    how_to_ask = (
        "To compare patients in pairs, give the model family='ordinal', or write Ranked(...) on "
        "the left of the formula."
    )

    def split(self, left: str) -> tuple[str, ...] | None:
        """Take the outcome out of ``I(-outcome)``, so that its levels keep their own names."""
        code = _negated_outcome(left)
        return None if code is None else (code,)

    def read(self, given: OutcomeColumns) -> tuple[Ordinal, list[Note]]:
        column = _ordered(given.parts[0])
        reverse = given.left is not None and _negated_outcome(given.left) is not None
        name, y, levels = unquoted(column.name), _numbers(column), _level_names(_listed(column))
        values = range(len(levels)) if column.levels else levels
        sign = -1 if reverse else 1
        ascending = tuple(float(sign * float(value)) for value in values)[::sign]
        return Ordinal(sign * y, name, reverse, ascending, levels[::sign]), []

    def code_notes(self, given: OutcomeColumns) -> list[Note]:
        return _level_code_notes(given.parts[0]) or super().code_notes(given)

    def source_notes(
        self, sample: RecordedSample, names: Sequence[str], behind: Sequence[Sequence[Column]] = ()
    ) -> list[Note]:
        records = sample.response
        assert isinstance(records, Ordinal)
        levels = dict(zip(records.levels, records.values, strict=True))
        return level_notes(sample, names[0], records.y, levels)

    def how_to_keep(self, dropout: str) -> str:
        return f"Give a patient who died the worst level, and model other gaps with `{dropout}`."


class Tier(NamedTuple):
    """One argument of ``Ranked``."""

    codes: tuple[str, ...]  # the expression of its value, or those of its time and its event
    reversed: bool

    @property
    def timed(self) -> bool:
        return len(self.codes) == 2

    @property
    def name(self) -> str:
        names = ", ".join(map(unquoted, self.codes))
        return f"Surv({names})" if self.timed else names


class HierarchyReader(Reader):
    word, no_published = "Ranked", _NO_PUBLISHED
    no_dropout = "a tier is tied in every pair in which its value is missing"
    also_families = ("ordinal",)

    def split(self, left: str) -> tuple[str, ...] | None:
        tiers = ranked_tiers(left)
        return None if tiers is None else tuple(code for tier in tiers for code in tier.codes)

    def gaps(self, left: str, factors: dict[str, Factor]) -> Gaps:
        """A patient lacks the outcome only if they lack every tier."""
        n = len(next(iter(factors.values())).used)
        tiers = ranked_tiers(left) or ()
        lacking = [any_gap(gaps_by_name(factors[c] for c in tier.codes), n) for tier in tiers]
        return [(left, np.logical_and.reduce(lacking))]

    def read(self, given: OutcomeColumns) -> tuple[Hierarchy, list[Note]]:
        tiers, values, censored, levels, notes = _by_tier(given), [], [], [], []
        for tier, columns in tiers.items():
            read = _read_times(columns) if tier.timed else _read_values(columns.parts[0])
            values.append(read.values)
            censored.append(read.censored)
            levels.append(read.levels)
            _require_recorded(tier.name, read.values)
            notes += read.notes
        records = Hierarchy(
            np.column_stack(values),
            np.column_stack(censored),
            tuple(tier.name for tier in tiers),
            tuple(unquoted(tier.codes[0]) for tier in tiers),
            tuple(tier.timed for tier in tiers),
            tuple(tier.reversed for tier in tiers),
            tuple(levels),
        )
        return records, notes

    def code_notes(self, given: OutcomeColumns) -> list[Note]:
        notes = []
        for tier, columns in _by_tier(given).items():
            among_levels = [] if tier.timed else _level_code_notes(columns.parts[0])
            notes += among_levels or super().code_notes(columns)
        return notes

    def source_notes(
        self, sample: RecordedSample, names: Sequence[str], behind: Sequence[Sequence[Column]] = ()
    ) -> list[Note]:
        records, notes = sample.response, []
        assert isinstance(records, Hierarchy)
        for k, name in enumerate(records.names):
            values = records.values[:, k]
            observed = ~np.isnan(values)
            notes += _missing_notes(sample, records.columns[k], ~observed, first=k == 0)
            if absent := absence_notes(sample, observed, f"{SUBJECT} is recorded", name, ()):
                notes += absent
                continue
            recorded = replace(sample, observed=observed)
            if records.timed[k]:
                events = observed & ~records.censored[:, k]
                notes += unit_notes(sample, name, np.nan_to_num(values), 1.0 * events, steady=False)
                notes += absence_notes(recorded, events, f"The event of {SUBJECT} occurs", name, ())
            else:
                codes = {level: float(code) for code, level in enumerate(records.levels[k])}
                numbers = {level: level for level in _level_names(_listed(Column(name, values)))}
                notes += level_notes(recorded, name, values, codes or numbers)
        return notes

    def how_to_keep(self, dropout: str) -> str:
        return "One tier is enough, so censor a patient who was lost at the last contact."


def ranked_tiers(left: str) -> tuple[Tier, ...] | None:
    """Parse ``Ranked(a, Surv(time, event), -b)``; None if the left side is anything else."""
    node = syntax(left)
    if not (isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Ranked"):
        return None
    if node.keywords or not node.args:
        raise ValueError(
            f"{left!r} must list outcomes, the most important first, as in "
            "Ranked(Surv(time, died), walk). Put a minus sign before one in which lower is better."
        )
    tiers = []
    for argument in node.args:
        code = str(ast.get_source_segment(left, argument))
        negated = _negated(code) or _negated_outcome(code)
        codes = survival_parts(negated or code) or (negated or code,)
        if len(codes) > 2:
            raise ValueError(
                f"The tier {code!r} cannot have `competing`. Make the competing event a tier of "
                "its own, and censor this tier's time when that event occurs."
            )
        tiers.append(Tier(codes, negated is not None))
    if len({tier.codes for tier in tiers}) < len(tiers):
        raise ValueError(f"{left!r} has the same outcome twice. List each outcome once.")
    return tuple(tiers)


def _by_tier(given: OutcomeColumns) -> dict[Tier, OutcomeColumns]:
    """Split the columns of ``Ranked(...)`` among its tiers."""
    by_tier, start = {}, 0
    for tier in ranked_tiers(str(given.left)) or ():
        own = slice(start, start + len(tier.codes))
        by_tier[tier] = replace(given, parts=given.parts[own], factors=given.factors[own])
        start = own.stop
    return by_tier


def _negated(code: str) -> str | None:
    """Give x if ``code`` is ``-x``."""
    match syntax(code):
        case ast.UnaryOp(ast.USub(), operand):
            return ast.get_source_segment(code, operand)
    return None


def _negated_outcome(code: str) -> str | None:
    """Give x if ``code`` is ``I(-x)``."""
    match syntax(code):
        case ast.Call(ast.Name("I"), [ast.UnaryOp(ast.USub(), operand)], []):
            return ast.get_source_segment(code, operand)
    return None


class _TierColumn(NamedTuple):
    values: Array
    censored: Mask
    levels: tuple[str | float, ...]
    notes: list[Note]


def _read_times(given: OutcomeColumns) -> _TierColumn:
    """Read a ``Surv`` tier. A patient who lacks its time or its event lacks the tier."""
    time, event = given.parts
    complete = ~(time.missing | event.missing)
    values, censored = np.full(len(time), np.nan), np.zeros(len(time), bool)
    if not complete.any():
        return _TierColumn(values, censored, (), [])
    records, notes = read_checked_survival(given.take(complete))
    values[complete], censored[complete] = records.time, records.censored
    if partial := (time.missing != event.missing).sum():
        finding = (
            f"{partial} patients have only one of {SUBJECT}, so that tier is tied in all their "
            "pairs."
        )
        remedy = "Give a patient without the event a 0, and the time at which follow-up ended."
        notes.append(Note("missing_data", finding, remedy, (time.name, event.name)))
    return _TierColumn(values, censored, (), notes)


def _read_values(column: Column) -> _TierColumn:
    """Read a tier that is a number or an ordered categorical."""
    column = _ordered(column)
    return _TierColumn(_numbers(column), np.zeros(len(column), bool), _level_names(column), [])


def _level_code_notes(column: Column) -> list[Note]:
    return unknown_code_notes(_listed(_ordered(column)))


def _require_recorded(name: str, values: Array) -> None:
    if np.isnan(values).all():
        raise ValueError(f"The tier {name!r} is missing for every patient. Check it, or remove it.")


def _missing_notes(sample: RecordedSample, column: str, missing: Mask, first: bool) -> list[Note]:
    """Count a tier's gaps by group, and warn if a randomized patient lacks the ``first`` tier.

    A later tier is often missing by design, as a walk test is after death.
    """
    counts = {name: int(missing[rows].sum()) for name, rows in sample.groups.items()}
    if not any(counts.values()):
        return []
    tally = series(f"{n:,} {name}" for name, n in counts.items() if n)
    finding = f"{SUBJECT} is missing for {tally} patients, and is tied in their pairs."
    if not (first and missing[sample.trial].any()):
        return [Note("info", finding, subject=(column,))]
    finding += " Gaps in the most important outcome can bias the estimate."
    remedy = "Censor a patient who was lost at the last contact, and try other values for the rest."
    return [Note("missing_data", finding, remedy, (column,))]


def _ordered(column: Column) -> Column:
    """Keep an ordered categorical as it is, read numbers as numbers, and refuse other text."""
    if column.ordered:
        column.categories()  # which refuses two spellings of one level
        return column
    levels = column.factor().levels or () if column.levels else ()
    if text := [level for level in levels if not is_number(level)]:
        raise ValueError(
            f"{column.name!r} has levels with no order ({listing(text)}). List them from worst to "
            "best, as in pd.Categorical(column, ['worse', 'same', 'better'], ordered=True). Do so "
            "after joining the sources, and leave out any level that means missing."
        )
    return Column(column.name, column.numbers())


def _numbers(column: Column) -> Array:
    """Give a column's numbers, or a categorical's codes, with NaN where missing."""
    if column.levels is None:
        return column.values
    return np.where(column.missing, np.nan, column.values)


def _listed(column: Column) -> Column:
    """Give numbers their levels, unless there are so many that a level could name a patient."""
    if column.levels is not None or len(np.unique(column.values[:1000])) > FEW_LEVELS + 1:
        return column
    listed = column.factor()
    return listed if listed.has_few_levels else column


def _level_names(column: Column) -> tuple[Any, ...]:
    """Give the levels as numbers or text, which can be stored."""
    return tuple(v if isinstance(v, int | float) else str(v) for v in column.levels or ())
