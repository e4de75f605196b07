"""Lay long data out with a row for each patient and a column for each visit."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import SUBJECT, Kind, Note, listing
from ..._endpoints.repeated.endpoint import Visits
from ..columns import Column, fold, formula_name, is_number
from ..groups import CONTROL, EXTERNAL, TREATED

# Of the table of patients by visits. A column with more values holds dates or the like.
MOST_VISITS = 1000
# Fewer patients may share a value by chance.
_ENOUGH_TO_SPOT_BASELINE = 5
_RARE = 0.1  # of the patients at the fullest visit
_FEW_IN_ARM = 5


def lay_out(
    visit: Column, y: Array, patient: Index, names: Any, group: Index, design: Array
) -> tuple[Visits, list[Note]]:
    """Place each row's outcome ``y``. The last three arguments have a row for each patient."""
    visit, in_trial = _as_levels(visit), group < EXTERNAL
    labels, observed = visit.levels or (), ~np.isnan(y)
    notes = []
    if (unplaced := observed & visit.missing).any():
        finding = f"Left out: {unplaced.sum()} outcomes on rows that lack {SUBJECT}."
        kind: Kind = "data" if in_trial[patient[unplaced]].any() else "info"
        notes.append(Note(kind, finding, subject=(visit.name,)))
    observed &= ~visit.missing
    y, patient, visit = y[observed], patient[observed], visit.take(observed)

    kept, more = _after_baseline(visit, y, patient, in_trial, design)
    notes += more
    kept, more = _scheduled(visit, group[patient], kept)
    notes += more
    kept = in_order(visit, kept)
    column = np.full(len(labels), -1)
    column[kept] = np.arange(len(kept))
    placed = column[visit.values] >= 0
    y, patient, codes = y[placed], patient[placed], visit.values[placed]
    _require_one_row_each(visit.name, labels, codes, patient, names)
    values = np.full((len(names), len(kept)), np.nan)
    values[patient, column[codes]] = y
    if not in_trial.all() and np.isnan(values[~in_trial]).all():
        raise ValueError(
            f"No external control has an outcome at the trial's visits "
            f"({listing(labels[k] for k in kept)}). Give both sources the same {visit.name!r}."
        )
    return Visits(values, tuple(labels[k] for k in kept)), notes


def _as_levels(visit: Column) -> Column:
    """Give levels that are numbers or text, which can be stored and named in ``at``."""
    unordered_text = visit.levels is not None and not visit.ordered
    if unordered_text and all(map(is_number, visit.factor().levels or ())):
        visit = Column(visit.name, visit.numbers())
    visit = visit.categories()
    levels = visit.levels or ()
    if len(levels) > MOST_VISITS:
        raise ValueError(
            f"`visit` ({visit.name!r}) has {len(levels)} values, and the limit is {MOST_VISITS}. "
            "Give the scheduled visit, such as AVISITN, and not the time at which it took place."
        )
    return replace(visit, levels=tuple(v if isinstance(v, int | float) else str(v) for v in levels))


def _after_baseline(
    visit: Column, y: Array, patient: Index, in_trial: Mask, design: Array
) -> tuple[list[int], list[Note]]:
    """Give the codes of the visits at which the trial has outcomes, and notes on the others."""
    labels, codes = visit.levels or (), visit.values
    trial = np.flatnonzero(in_trial[patient])
    counts = np.bincount(codes, minlength=len(labels))
    ends = np.bincount(codes[trial], minlength=len(labels)).cumsum()
    kept: list[int] = []
    left_out: dict[str, list[Any]] = {}
    for code, rows in enumerate(np.split(trial[np.argsort(codes[trial])], ends)[:-1]):
        if not counts[code]:
            reason = "no patient has an outcome"
        elif not len(rows):
            reason = "only external patients have an outcome"
        elif _is_baseline(y[rows], design[patient[rows]]):
            reason = "the outcome is zero or a covariate, as at baseline"
        else:
            kept.append(code)
            continue
        left_out.setdefault(reason, []).append(labels[code])
    if not kept:
        raise ValueError(
            f"No trial patient has an outcome after baseline at any {visit.name!r}. "
            "Check the outcome, `visit` and `subset`."
        )
    return kept, [
        Note("info", f"Left out: {SUBJECT} {listing(where)}, where {reason}.", "", (visit.name,))
        for reason, where in left_out.items()
    ]


def _scheduled(visit: Column, group: Index, codes: list[int]) -> tuple[list[int], list[Note]]:
    """Drop from ``codes`` the visits that so few patients have that they look unscheduled.

    ``group`` gives each row's arm or source. A rare last visit may be the planned end of a trial
    that is still running. It is kept if each arm has two outcomes there, and otherwise dropped with
    a warning.
    """
    labels = visit.levels or ()
    treated, control = (
        np.bincount(visit.values[group == arm], minlength=len(labels)) for arm in (TREATED, CONTROL)
    )
    counts, smaller_arm = treated + control, np.minimum(treated, control)
    largest = counts[codes].max()
    rare = [
        code
        for code in codes
        if counts[code] <= max(1, _RARE * largest) and smaller_arm[code] < _FEW_IN_ARM
    ]
    if counts[rare].sum() > _RARE * counts[codes].sum():  # then there is no schedule to keep to
        rare = []
    named = [code for code in codes if "unsched" in fold(labels[code])]
    regular = [code for code in codes if code not in rare + named]
    if not regular:
        return codes, []
    late = [code for code in rare if code not in named and not comes_before(visit, code, regular)]
    kept = sorted(regular + [code for code in late if smaller_arm[code] >= 2])
    left_out = [code for code in codes if code not in kept]
    if not left_out:
        return codes, []
    finding = (
        f"Left out as unscheduled: {SUBJECT} {listing(labels[code] for code in left_out)}, with "
        f"{counts[left_out].sum()} of the trial's {counts[codes].sum()} outcomes."
    )
    if set(late) <= set(kept):
        return kept, [Note("info", finding, subject=(visit.name,))]
    finding += " The last visit that is analysed may not be the last in the data."
    remedy = "Choose the scheduled visits with `subset`, and the one to analyse with `at`."
    return kept, [Note("data", finding, remedy, (visit.name,))]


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
    """Say whether a visit's outcomes are all zero or equal a covariate, as at baseline."""
    known = not y.any() or (np.ptp(y) > 0 and (design == y[:, None]).all(0).any())
    return len(y) >= _ENOUGH_TO_SPOT_BASELINE and bool(known)


_NUMBERED = re.compile(r"(\D*?)((?:(?<!\S)-)?\d+(?:\.\d+)?)(\D*)")
_BEFORE_TREATMENT = ("screening", "baseline")


def in_order(visit: Column, codes: list[int]) -> list[int]:
    """Sort some of the levels' codes: by a declared order, or by the numbers in their labels."""
    labels = [(visit.levels or ())[code] for code in codes]
    times = _times(labels)
    by_time = (
        None if times is None else [code for _, code in sorted(zip(times, codes, strict=True))]
    )
    if len(codes) == 1 or (visit.ordered and by_time in (None, codes)):
        return codes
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


def comes_before(visit: Column, code: int, others: list[int]) -> bool:
    """Say whether the visit ``code`` is known to be earlier than one of the ``others``."""
    labels = visit.levels or ()
    if visit.ordered:
        return code < max(others)
    pairs = (_times([labels[code], labels[other]]) for other in others)
    return any(times is not None and times[0] < times[1] for times in pairs)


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


def read_discontinued(column: Column, group: Index) -> Mask:
    """Read 0/1 for each analysed patient. It concerns the trial alone, so others get False."""
    in_trial = group < EXTERNAL
    flags = _flags(column, in_trial)
    if lacking := np.isnan(flags[in_trial]).sum():
        raise ValueError(
            f"`discontinued` ({column.name!r}) is missing for {lacking} trial patients. Give 0 "
            "for those who did not discontinue."
        )
    return flags == 1


def _flags(column: Column, in_trial: Mask) -> Array:
    """Give 0 or 1, and NaN where it is missing or outside the trial."""
    own = column.take(in_trial)
    if not own.is_zero_one:
        raise ValueError(
            f"`discontinued` ({column.name!r}) must be 0/1 or boolean, but has the values "
            f"{listing(own.factor().levels or ())}. Compare it with the value that means "
            f"yes, as in {formula_name(column.name)} == 'Y'."
        )
    return np.where(in_trial, column.numbers_or_nan(), np.nan)


def with_discontinued(
    visits: Visits, column: Column, visit: Column, patient: Index, names: Any, group: Index
) -> Visits:
    """Add the discontinuation flag of long data to ``visits``.

    The flag marks visits if it changes within any patient, and otherwise marks whole patients.
    ``names`` and ``group`` have a row for each patient.
    """
    flags = _flags(column, group[patient] < EXTERNAL)
    ever = np.full(len(names), np.nan)
    np.fmax.at(ever, patient, flags)
    marked = read_discontinued(Column(column.name, ever), group)
    if not (marked[patient] & (flags == 0)).any():
        return replace(visits, discontinued=marked)

    def refuse(who: Mask, problem: str, remedy: str) -> None:
        if who.any():
            raise ValueError(
                f"`discontinued` ({column.name!r}) {problem}: see {listing(names[who], 3)}. "
                + remedy
            )

    t = len(visits.labels)
    place, scheduled = _places(visit, visits.labels)
    first_off, last_on = np.full(len(names), t), np.full(len(names), -1)
    np.minimum.at(first_off, patient[flags == 1], place[flags == 1])
    np.maximum.at(last_on, patient[scheduled & (flags == 0)], place[scheduled & (flags == 0)])
    refuse(
        first_off <= last_on,
        "is false again after it was true",
        "Make it true from the first visit off treatment to the last.",
    )
    refuse(
        marked & (first_off == t) & (last_on < t - 1),
        "is true only on rows that do not come before an analysed visit",
        "Add a row for the first scheduled visit off treatment, even if it has no outcome.",
    )
    between = (last_on[:, None] < np.arange(t)) & (np.arange(t) < first_off[:, None])
    refuse(
        (between & ~np.isnan(visits.values)).any(1) & (group < EXTERNAL),
        "is missing at a visit with an outcome",
        "Give 0 for a visit on treatment, and 1 for one off it.",
    )
    return replace(visits, discontinued=np.arange(t) >= first_off[:, None])


def _places(visit: Column, analysed: tuple[str | float, ...]) -> tuple[Index, Mask]:
    """Map each row to the first ``analysed`` visit at or after the row's own visit.

    Give that visit's index, and whether the row is at an analysed visit. A row that comes after all
    the analysed visits, or whose order is unclear, gets the index ``len(analysed)``.
    """
    visit = _as_levels(visit)
    labels = visit.levels or ()
    codes = [labels.index(label) for label in analysed]
    places = np.full(len(labels) + 1, len(codes))  # the last is for a missing visit
    for code in range(len(labels)):
        later = (k for k, other in enumerate(codes) if comes_before(visit, code, [other]))
        places[code] = codes.index(code) if code in codes else next(later, len(codes))
    return places[visit.values], np.isin(visit.values, codes)
