"""Lay long data out with a row for each patient and a column for each visit."""

import re
from typing import Any

import numpy as np

from ..._common.arrays import Array, Index, Mask
from ..._common.notes import SUBJECT, Kind, Note, listing
from ..._endpoints.repeated.endpoint import Visits
from ..columns import Column, fold, is_number
from ..expressions.table import Table

_NUMBERED = re.compile(r"(\D*?)((?:(?<!\S)-)?\d+(?:\.\d+)?)(\D*)")
_BEFORE_TREATMENT = ("screening", "baseline")
# Fewer patients may share a value by chance.
_ENOUGH_TO_SPOT_BASELINE = 5


def lay_out(
    visit: Column, y: Array, patient: Index, names: Any, in_trial: Mask, design: Array
) -> tuple[Visits, list[Note]]:
    """Place each row's outcome ``y``. The last three arguments have a row for each patient."""
    if visit.levels is not None and not visit.ordered:
        numeric = all(map(is_number, visit.factor().levels or ()))
        visit = Column(visit.name, visit.numbers()) if numeric else visit
    visit = visit.categories()
    labels, seen = visit.levels or (), ~np.isnan(y)
    notes = []
    if (unplaced := seen & visit.missing).any():
        finding = f"Left out: {unplaced.sum()} outcomes on rows that lack {SUBJECT}."
        kind: Kind = "data" if in_trial[patient[unplaced]].any() else "info"
        notes.append(Note(kind, finding, subject=(visit.name,)))
    seen &= ~visit.missing
    y, patient, codes = y[seen], patient[seen], visit.values[seen]
    _require_one_row_each(visit.name, labels, codes, patient, names)

    kept, reasons = [], {}
    trial = np.flatnonzero(in_trial[patient])
    counts = np.bincount(codes, minlength=len(labels))
    by_visit = np.split(
        trial[np.argsort(codes[trial])], np.bincount(codes[trial], minlength=len(labels)).cumsum()
    )
    for k, rows in enumerate(by_visit[:-1]):
        if not len(rows):
            reasons[k] = (
                "only external patients have an outcome"
                if counts[k]
                else "no patient has an outcome"
            )
        elif _is_baseline(y[rows], design[patient[rows]]):
            reasons[k] = "the outcome is zero or a covariate, as at baseline"
        else:
            kept.append(k)
    for reason in dict.fromkeys(reasons.values()):
        where = listing(labels[k] for k in reasons if reasons[k] == reason)
        finding = f"Left out: {SUBJECT} {where}, where {reason}."
        notes.append(Note("info", finding, subject=(visit.name,)))
    if not kept:
        raise ValueError(
            f"No trial patient has an outcome after baseline at any {visit.name!r}. "
            "Check the outcome, `visit` and `subset`."
        )
    kept = [kept[k] for k in _order(visit, [labels[k] for k in kept])]
    column = np.full(len(labels), -1)
    column[kept] = np.arange(len(kept))
    placed = column[codes] >= 0
    values = np.full((len(names), len(kept)), np.nan)
    values[patient[placed], column[codes[placed]]] = y[placed]
    if not in_trial.all() and np.isnan(values[~in_trial]).all():
        raise ValueError(
            f"No external control has an outcome at the trial's visits "
            f"({listing(labels[k] for k in kept)}). Give both sources the same {visit.name!r}."
        )
    return Visits(values, tuple(labels[k] for k in kept)), notes


def _require_one_row_each(
    name: str, labels: tuple[Any, ...], codes: Index, patient: Index, names: Any
) -> None:
    cells = np.sort(patient * len(labels) + codes)
    twice = np.unique(cells[1:][cells[1:] == cells[:-1]])
    if len(twice):
        where = (f"{names[c // len(labels)]!r} at {labels[c % len(labels)]!r}" for c in twice[:3])
        raise ValueError(
            f"There are two rows or more for a patient and {name!r}, in {len(twice)} places: "
            f"{', '.join(where)}. Keep one with `subset`; in ADaM data, select one PARAMCD and "
            "the rows with ANL01FL == 'Y'."
        )


def _is_baseline(y: Array, design: Array) -> bool:
    known = not y.any() or (np.ptp(y) > 0 and (design == y[:, None]).all(0).any())
    return len(y) >= _ENOUGH_TO_SPOT_BASELINE and bool(known)


def _order(visit: Column, labels: list[Any]) -> list[int]:
    """Order visits by a declared order, by number, or by the number in their text."""
    given = list(range(len(labels)))
    times = _times(labels)
    by_time = None if times is None else sorted(given, key=times.__getitem__)
    if len(labels) == 1 or (visit.ordered and by_time in (None, given)):
        return given
    if by_time is None or visit.ordered:
        problem = (
            "are declared in an order that their numbers contradict"
            if visit.ordered
            else "have no clear order"
        )
        raise ValueError(
            f"The visits in {visit.name!r} {problem}: {listing(labels, 12)}. Use a numeric "
            "column, such as AVISITN, or an ordered categorical in the order of time."
        )
    return by_time


def _times(labels: list[Any]) -> list[tuple[int, float]] | None:
    """Read labels such as "Week 2", if they differ by their number alone."""
    times, forms = [], set()
    for label in labels:
        if is_number(label):
            times.append((2, float(label)))
            forms.add(("", ""))
        elif fold(label) in _BEFORE_TREATMENT:
            times.append((_BEFORE_TREATMENT.index(fold(label)), 0.0))
        elif parts := _NUMBERED.fullmatch(fold(label)):
            times.append((2, float(parts[2])))
            forms.add((parts[1].strip(), parts[3].strip().removesuffix("s")))
        else:
            return None
    return times if len(forms) <= 1 and len(set(times)) == len(times) else None


def imputation_notes(table: Table, rows: Index) -> list[Note]:
    """ADaM's DTYPE marks rows that were derived, such as by carrying a value forward."""
    if list(table.frame.columns).count("DTYPE") != 1:
        return []
    kinds = table.column("DTYPE").take(rows).factor()
    if not kinds.levels:
        return []
    finding = (
        f"{SUBJECT} marks {(~kinds.missing).sum()} outcomes as imputed or derived "
        f"({listing(kinds.levels)}), but they are analysed as if observed."
    )
    remedy = "Leave them out with `subset`: the model allows for missing visits itself."
    return [Note("data", finding, remedy, ("DTYPE",))]
