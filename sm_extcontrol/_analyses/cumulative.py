"""Check that each interim look has the earlier look's patients, and the same external controls."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._core.notes import Note
from .._core.rows import ARMS
from .._input.columns import Column
from .._input.records.subjects import identifiers
from .._input.study import LabelledStudy
from .fit import SummaryLevelFit

_ALL_SO_FAR = "Fit each look to all the data so far, and not to the new patients alone."


class LookData(NamedTuple):
    """One look's fit, with the data behind it."""

    fit: SummaryLevelFit
    sha256: str
    study: LabelledStudy | None  # None once the data is removed


def cumulative_notes(looks: Sequence[LookData]) -> list[Note]:
    """Warn of a look that lacks patients of the look before. Refuse it if it surely lacks most.

    Patients are matched by ``subject`` if both looks have it, and otherwise by their values.
    Without the data, only the arms' numbers of patients and of events can be compared.
    """
    notes = []
    for k, (before, after) in enumerate(pairwise(looks), 1):
        first, second, finding = before.study, after.study, ""
        if first and second and first.subjects and second.subjects:
            finding = _lost_subjects(first, second, k)
        elif first and second:
            finding = _lost_rows(first, second, k)
        if finding := finding or _fallen_count(before.fit, after.fit, k):
            finding += " The levels assume that each look has all the data so far."
            notes.append(Note("inference", finding, _ALL_SO_FAR))
    return notes


def _lost_subjects(before: LabelledStudy, after: LabelledStudy, k: int) -> str:
    """Say how many of look k's randomized patients are not in the same arm at the next look."""
    earlier, later = _randomized_subjects(before), _randomized_subjects(after)
    lost = len(earlier - later)
    finding = (
        f"Of the {len(earlier):,} randomized patients at look {k}, look {k + 1} lacks {lost:,}, by "
        "their identifiers and arms."
    )
    if lost > len(earlier) / 2:
        raise ValueError(f"{finding} {_ALL_SO_FAR} Keep each patient's `subject` the same.")
    return finding if lost else ""


def _randomized_subjects(study: LabelledStudy) -> set[tuple[str, str]]:
    """Give each randomized patient's arm and identifier."""
    ids = np.array(identifiers(study.subjects or ()))[study.order]
    return {(arm, each) for arm, rows in study.sample.arms.items() for each in ids[rows]}


def _lost_rows(before: LabelledStudy, after: LabelledStudy, k: int) -> str:
    """Say so if most of look k's randomized patients match no patient at the next look.

    A few may fail to match because their data was corrected.
    """
    lost = 0
    for arm in ARMS:
        earlier, later = _comparable_rows((before, after), arm)
        lost += (Counter(earlier) - Counter(later)).total()
    if lost <= before.sample.n_trial / 2:
        return ""
    return (
        f"Of the {before.sample.n_trial:,} randomized patients at look {k}, {lost:,} have values "
        f"that no patient in their arm has at look {k + 1}."
    )


def _fallen_count(before: SummaryLevelFit, after: SummaryLevelFit, k: int) -> str:
    """Say so if an arm has fewer patients, or fewer events, at the look after look k."""
    for arm in ARMS:
        earlier, later = (_arm_counts(fit, arm) for fit in (before, after))
        for what in earlier:
            if what in later and later[what] < earlier[what]:
                return (
                    f"The {arm} arm's number of {what} falls from {earlier[what]:,} at look {k} to "
                    f"{later[what]:,} at look {k + 1}."
                )
    return ""


def _arm_counts(fit: SummaryLevelFit, arm: str) -> dict[str, int]:
    """Count an arm's patients and, if the endpoint has them, its events."""
    observed = fit.observed[arm] if fit.observed else {}
    events = {"events": int(observed["events"])} if "events" in observed else {}
    return {"patients": fit.counts[arm], **events}


def same_external_controls(first: LookData, second: LookData) -> bool:
    """Say whether two looks borrow the same evidence, whatever its order or its labels."""
    if _external_summary(first.fit) != _external_summary(second.fit):
        return False
    if not (first.study and second.study and first.fit.counts["external"]):
        return True
    by_source = first.fit.options.assumption.assumes_exchangeability
    first_rows, second_rows = _comparable_rows((first.study, second.study), "external")
    first_sources = _external_groups(first.study, first_rows, by_source)
    return first_sources == _external_groups(second.study, second_rows, by_source)


def _external_summary(fit: SummaryLevelFit) -> tuple[Any, ...]:
    """Give the number of external rows, the sources' sizes if they matter, and published arms."""
    about, by_source = fit.description, fit.options.assumption.assumes_exchangeability
    sizes = sorted(about.sources.values()) if by_source and len(about.sources) > 1 else None
    return fit.counts["external"], sizes, about.published and about.published.sorted_rows


def _external_groups(study: LabelledStudy, rows: list[tuple], by_source: bool) -> Counter:
    """Give the external ``rows`` as an unordered collection of unordered sources."""
    sample, groups = study.sample, dict[int, Counter]()
    sources = sample.sources if by_source and sample.sources is not None else np.zeros(sample.n)
    for source, row in zip(sources[sample.external].tolist(), rows, strict=True):
        groups.setdefault(source, Counter())[row] += 1
    return Counter(frozenset(group.items()) for group in groups.values())


def _comparable_rows(studies: Sequence[LabelledStudy], group: str) -> list[list[tuple]]:
    """Give one group's patients in each study, as tuples of values that should not change.

    These are the covariates that all the studies have, and an outcome that is measured once.
    """
    columns = [_fixed_columns(study) for study in studies]
    shared, tables = sorted(set.intersection(*map(set, columns))), []
    for study, own in zip(studies, columns, strict=True):
        rows = np.arange(study.sample.n)[study.sample.groups[group]]
        values = [_values(own[name].take(rows)) for name in shared]
        tables.append(list(zip(*values, strict=True)) if values else [()] * len(rows))
    return tables


def _fixed_columns(study: LabelledStudy) -> dict[str, Column]:
    """Give the covariates by name, and under "" an outcome that follow-up cannot change."""
    sample, columns = study.sample, {column.name: column for column in study.covariates()}
    if not sample.response.derived and sample.observed is None:
        columns[""] = Column("", sample.response.endog)
    return columns


def _values(column: Column) -> list[Any]:
    """List a column's values, with None for a missing value."""
    factor = column.factor()
    levels = (*(factor.levels or ()), None)
    return [levels[code] for code in factor.values.tolist()]
