"""Censored times to an event, and the ways to get them backwards."""

import ast
import re
from collections.abc import Iterable, Sequence
from dataclasses import fields

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.notes import SUBJECT, Note, listing
from ..._core.response import Response
from ..._core.sample import RecordedSample
from ..._endpoints.survival.endpoint import CompetingRisks, Survival, TimeToEvent
from ..columns import Column, fold, formula_name
from ..expressions.parsing import syntax
from .reader import OutcomeColumns, Reader
from .times import read_times, unit_notes

ADAM_CENSORING = "CNSR"
# Not "cens" alone, which as often marks the events.
_MARKS_CENSORING = re.compile(r"cnsr|(^|[^a-z]|is)censor(ed|ing)?(fl)?($|[^a-z])", re.IGNORECASE)
_NO = ("0", "n", "no", "false")
# Relative to a typical time. Subtracting two ages or two decimal years errs by less.
_ROUNDING = 1e-11


class SurvivalReader(Reader):
    word, argument, time_part = "Surv", "event", 0
    no_dropout = "a patient who is lost is censored at that time"
    how_to_ask = "For survival, write Surv(time, event) on the left of the formula."

    def split(self, left: str) -> tuple[str, ...] | None:
        """Take the call that has a part for each of the endpoint's fields."""
        parts = survival_parts(left)
        return parts if parts and len(parts) == len(fields(self.endpoint)) else None

    def read(self, given: OutcomeColumns) -> tuple[TimeToEvent, list[Note]]:
        return read_checked_survival(given)

    def events(self, response: Response) -> list[tuple[str, int, Mask]]:
        _, *marks = response.arrays().values()
        return list(zip(("event", "competing event"), (1, 2), marks, strict=False))

    def unit_notes(self, sample: RecordedSample, names: Sequence[str]) -> list[Note]:
        time, event, *_ = sample.response.arrays().values()
        return unit_notes(sample, names[0], time, 1.0 * event, steady=False)

    def how_to_keep(self, dropout: str) -> str:
        return "Censor a patient who was lost at the last contact."


class CompetingRisksReader(SurvivalReader):
    word, argument, how_to_ask = "competing", "", ""


def survival_parts(code: str) -> tuple[str, ...] | None:
    """Split ``Surv()`` into the expressions of the time, the event and any competing event."""
    node = syntax(code)
    if not (isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Surv"):
        return None
    # `competing` must be named, because R reads three positions as start, stop and event.
    given = dict(zip(("time", "event"), node.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
    names = ("time", "event", "competing") if "competing" in given else ("time", "event")
    if len(node.args) + len(node.keywords) != len(names) or given.keys() != set(names):
        raise ValueError(
            f"{code!r} must be Surv(time, event) or Surv(time, event, competing=...): a "
            "right-censored time from randomization, and 1 for an event or 0 for none. Delayed "
            "entry and interval censoring are not supported. If no time is censored, give a "
            "column of ones."
        )
    return tuple(str(ast.get_source_segment(code, given[name])) for name in names)


def read_checked_survival(given: OutcomeColumns) -> tuple[TimeToEvent, list[Note]]:
    """Read the parts of ``Surv``, and look for an event indicator that marks censoring instead."""
    event = given.factors[1] if given.factors else None
    if event is None or event.bare:
        require_not_censoring(given.parts[1])
    records, notes = read_survival(*given.parts)
    # The event may have been copied from ADaM's column under another name.
    own = list(event.columns.values()) if event else []
    copied = [c for c in given.numeric(ADAM_CENSORING) if _may_derive_from(c, records)]
    return records, notes + censoring_notes(records, own + copied)


def read_survival(
    time: Column, event: Column, competing: Column | None = None
) -> tuple[TimeToEvent, list[Note]]:
    """Check the parts of ``Surv``. Each column is named as the user wrote it."""
    if time.is_zero_one and len(event.factor().levels or ()) > 5:
        raise ValueError(
            f"The time {time.name!r} is 0 or 1, and the event {event.name!r} has many values. "
            "Write the time first: Surv(time, event)."
        )
    if not event.is_zero_one:
        raise ValueError(
            f"The event {event.name!r} must be 1 for an event and 0 for censoring, but has "
            f"{listing(event.factor().levels or ())}. {_how_to_code(time, event)}"
        )
    happened = event.numbers() == 1
    times, notes = _with_rounding_ties(read_times(time, "time"), time.name)
    if competing is None:
        return Survival(times, happened), notes
    return CompetingRisks(times, happened, _read_competing(competing, event.name, happened)), notes


def _with_rounding_ties(times: Array, name: str) -> tuple[Array, list[Note]]:
    """Make times equal that differ only by rounding, as 0.3 and 0.1 + 0.2 do.

    A time that all but equals a short decimal becomes that decimal, so that it ties with a
    horizon too. Any other takes the smallest value of its group.
    """
    distinct = np.unique(times)
    if len(distinct) < 2:
        return times, []
    typical = distinct[len(distinct) // 2]
    tolerance = _ROUNDING * np.maximum(distinct, typical)
    short = distinct.round(4 - int(np.floor(np.log10(typical))))
    values = np.where(np.abs(short - distinct) <= tolerance, short, distinct)
    starts = np.append(True, np.diff(values) > tolerance[1:])
    values = values[starts][starts.cumsum() - 1]
    if (values == distinct).all():
        return times, []
    notes = []
    if not starts.all():
        finding = f"Values of {SUBJECT} that differ only by rounding error count as ties."
        notes.append(Note("info", finding, subject=(name,)))
    return values[np.searchsorted(distinct, times)], notes


def _operand(column: Column) -> str:
    return column.name if column.name.isidentifier() else f"({column.name})"


def _how_to_code(time: Column, event: Column) -> str:
    """Advise how to turn an event column that is not 0/1 into an event indicator."""
    code, levels = _operand(event), event.factor().levels or ()
    if set(levels) == {1, 2}:
        return (
            f"If 2 is an event and 1 is censoring, as in R, write {code} == 2. If they are two "
            f"causes and nobody is censored, write Surv({time.name}, {code} == 1, "
            f"competing={code} == 2), or the reverse."
        )
    if set(levels) == {-1, -2}:
        return "On integers, ~ does not swap 0 and 1. Write == 0 in its place."
    if event.levels is None and levels[0] < 0:
        return "Compare the column itself with the code of an event, as in CNSR == 0."
    if event.levels is not None:
        return (
            f"Say which value is the event, as in {code} == {levels[-1]!r}, and name any that "
            "rules it out with Surv(..., competing=)."
        )
    cause = levels[-1]
    others = [level for level in levels if level not in (0, cause)]
    if not others:
        return f"Write {code} == {cause}."
    rest = f"{code} == {others[0]}" if len(others) == 1 else f"({code} > 0) & ({code} < {cause})"
    zero = "" if 0 in levels else "No row has 0, so this takes nobody as censored. "
    return (
        f"For any of several causes write {code} > 0. For one cause, with the others as "
        f"competing risks, write Surv({time.name}, {code} == {cause}, competing={rest}). "
        f"{zero}First check that both sources code it alike."
    )


def _read_competing(competing: Column, event: str, happened: Mask) -> Mask:
    if not competing.is_zero_one:
        levels = competing.factor().levels or ()
        others = competing.take(~happened).factor().levels or levels
        raise ValueError(
            f"The competing event {competing.name!r} must be 0/1 or boolean, but has "
            f"{listing(levels)}. Say which value it is, as in "
            f"competing={_operand(competing)} == {others[-1]!r}."
        )
    competed = competing.numbers() == 1
    if both := (competed & happened).sum():
        raise ValueError(
            f"{both} patients have both the event {event!r} and the competing event "
            f"{competing.name!r}. Mark only the one that came first, and give its time."
        )
    return competed


def require_not_censoring(event: Column) -> None:
    """Refuse an event column whose name, such as CNSR, says that it marks censoring."""
    if _MARKS_CENSORING.search(event.name):
        raise ValueError(
            f"The event is {event.name!r}, whose name says that it marks censoring, so events "
            f"would be reversed. Write {formula_name(event.name)} == 0. If 1 does mark an event, "
            "rename the column."
        )


def _may_derive_from(flag: Column, records: TimeToEvent) -> bool:
    """Say whether the event indicator could have been computed from a numeric ``flag``.

    It could if the flag is nonzero at every event, or if no value of the flag occurs both with and
    without an event.
    """
    with_event, without = flag.values[records.event], flag.values[~records.event]
    return bool(with_event.all() or not np.isin(with_event, without).any())


def censoring_notes(records: TimeToEvent, columns: Iterable[Column]) -> list[Note]:
    """Warn if events are on rows that a column named for censoring marks as censored.

    Every value but a "no" marks censoring, as ADaM's 1, 2 and so on give its reasons.
    """
    for column in columns:
        if not _MARKS_CENSORING.search(column.name):
            continue
        column = column.factor()
        levels = column.levels or ()
        no = [k for k, level in enumerate(levels) if level == "" or fold(level) in _NO]
        uncensored = np.isin(column.values, no)
        doubtful = records.event & ~uncensored & ~column.missing
        if not no or not doubtful.any():
            continue
        if not (uncensored & ~records.censored).any():
            finding = (
                f"Every event is on a row that {SUBJECT} marks as censored, so events and "
                "censoring are probably reversed."
            )
        elif (uncensored & records.event).any():
            finding = (
                f"{doubtful.sum()} events are on rows that {SUBJECT} marks as censored, with "
                f"{listing(column.take(doubtful).factor().levels or ())}."
            )
        else:  # a reason for censoring is the event, and the usual event competes with it
            continue
        remedy = f"Write the event as {formula_name(column.name)} == {levels[no[0]]!r}."
        return [Note("data", finding, remedy, (column.name,))]
    return []
