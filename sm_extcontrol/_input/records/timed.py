"""Censored times, and counts of events in a time at risk."""

import ast
import re

import numpy as np

from ..._common.arrays import Array, Mask
from ..._common.notes import SUBJECT, Note, listing
from ..._common.sample import Sample
from ..._endpoints.rates import Rate
from ..._endpoints.survival.endpoint import Survival
from ..columns import Column, is_date, is_number
from ..expressions.parsing import syntax

# Not "cens" alone, which as often marks the events.
_MARKS_CENSORING = re.compile(r"cnsr|(^|[^a-z]|is)censor(ed|ing)?(fl)?($|[^a-z])", re.IGNORECASE)
_CENSORED_AS_EVENT = re.compile(
    r"(I?\()?\s*CNSR\s*(==\s*1|>=\s*1|>\s*0|!=\s*0)\s*\)?", re.IGNORECASE
)
# The nearest units, weeks and months, differ by more than this.
_ANOTHER_UNIT = 4.0


def survival_parts(code: str) -> tuple[str, str] | None:
    """Split ``Surv(time, event)`` into its two expressions."""
    node = syntax(code)
    if not (isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Surv"):
        return None
    given = dict(zip(("time", "event"), node.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
    if len(node.args) + len(node.keywords) != 2 or given.keys() != {"time", "event"}:
        raise ValueError(
            f"{code!r} must be Surv(time, event): a right-censored time from randomization, "
            "and 1 for an event or 0 for censoring. Delayed entry and interval censoring are "
            "not supported. If no time is censored, give a column of ones."
        )
    time, event = (str(ast.get_source_segment(code, given[name])) for name in ("time", "event"))
    return time, event


def read_times(column: Column, what: str = "time") -> Array:
    """Read numbers of zero or more. ``what`` says in a refusal which time this is."""
    levels = column.factor().levels if column.levels else None
    if dates := [level for level in levels or () if is_date(level)]:
        raise ValueError(
            f"The {what} {column.name!r} holds dates or durations ({listing(dates, 2)}). Give a "
            "number, such as (end - start).dt.days, or duration.dt.days."
        )
    times = column.numbers()
    if (times < 0).any():
        raise ValueError(
            f"The {what} {column.name!r} is negative on {(times < 0).sum()} rows "
            f"({listing(times[times < 0][:100], 3)}). Correct them, or set them to missing."
        )
    return times


def read_events(column: Column, code: str, bare: bool) -> Mask:
    """Read 0/1, where ``code`` is how the user wrote the column, and ``bare`` a mere name."""
    if bare and _MARKS_CENSORING.search(column.name):
        raise ValueError(
            f"The event is {column.name!r}, whose name says that it marks censoring, so events "
            f"would be reversed. Write {code} == 0. If 1 does mark an event, rename the column."
        )
    levels = column.factor().levels or ()
    if all(is_number(level) and float(level) in (0, 1) for level in levels):
        return column.numbers() == 1
    code = code if bare else f"({code})"
    if set(levels) == {1, 2}:
        remedy = f"If 2 is an event and 1 is censoring, as in R, write {code} == 2."
    elif column.levels is None:
        remedy = (
            f"For any of several causes write {code} > 0. For one, write {code} == {levels[-1]}; "
            "the others then count as censoring, which does not give its cumulative incidence."
        )
    else:
        remedy = f"Say which value is the event, as in {code} == {levels[-1]!r}."
    raise ValueError(
        f"The event {column.name!r} must be 1 for an event and 0 for censoring, but has "
        f"{listing(levels)}. {remedy}"
    )


def read_survival(
    time: Column, event: Column, code: str, bare: bool
) -> tuple[Array, Mask, list[Note]]:
    """Read both parts of ``Surv``, looking for the ways to get them backwards."""
    binary = time.levels is None and np.isin(time.values, (0, 1)).all()
    if binary and len(event.factor().levels or ()) > 5:
        raise ValueError(
            f"The time {time.name!r} is 0 or 1, and the event {event.name!r} has many values. "
            "Write the time first: Surv(time, event)."
        )
    notes = []
    if _CENSORED_AS_EVENT.fullmatch(code):
        finding = (
            f"The event is {SUBJECT}, but in ADaM data CNSR is 0 for an event, so events and "
            "censoring are probably reversed."
        )
        notes.append(Note("data", finding, "Write CNSR == 0.", (code,)))
    events = read_events(event, code, bare)
    return read_times(time), events, notes


def read_exposure(column: Column, outcome: str, counts: Array) -> Array:
    exposure = read_times(column, "exposure")
    if (counts < 0).any():
        raise ValueError(
            f"With `exposure` the outcome {outcome!r} counts events, but it has "
            f"{listing(counts[counts < 0][:100], 3)}. Correct those, or set them to missing."
        )
    if impossible := ((exposure == 0) & (counts > 0)).sum():
        raise ValueError(
            f"The exposure {column.name!r} is zero on {impossible} rows that have events. "
            "Give their time at risk, counting the first day as 1."
        )
    if not exposure.any():
        raise ValueError(f"The exposure {column.name!r} is zero throughout. Give the time at risk.")
    return exposure


def unit_notes(sample: Sample, name: str) -> list[Note]:
    """Warn if one source's times are far shorter and its events also come far faster.

    Shorter follow-up alone does only the first.
    """
    response = sample.response
    if not sample.n_external or not isinstance(response, Survival | Rate):
        return []
    if isinstance(response, Survival):
        time, events = response.time, 1.0 * response.event
    else:
        time, events = response.exposure, response.count
    short, long = sorted([sample.trial, sample.external], key=lambda rows: time[rows].mean())
    if not 0 < _ANOTHER_UNIT * 0.75 * time[short].mean() < time[long].mean():
        return []
    # Hazards change with time, so compare them over the period that both sources cover.
    end = time[short].max() if isinstance(response, Survival) else np.inf
    seen = events[long][time[long] <= end].sum()
    expected = events[short].sum() / time[short].sum() * np.minimum(time[long], end).sum()
    if events[short].sum() < 5 or expected < max(
        _ANOTHER_UNIT * 0.75 * seen, 2 * (np.sqrt(seen) + 2) ** 2
    ):
        return []
    finding = (
        f"{SUBJECT} averages {time[sample.trial].mean():.3g} in the trial and "
        f"{time[sample.external].mean():.3g} in the external data, and events come far "
        "faster in one of them."
    )
    return [Note("data", finding, "Check that both use the same unit of time.", (name,))]
