"""Account for the rows and the patients that ``subset`` left out."""

import numpy as np

from ..._common.notes import Note
from ..expressions.table import Table
from ..groups import ANALYSED, classify
from ..records.subjects import Subjects
from .specification import Specification


def outside_subset(spec: Specification, table: Table) -> tuple[dict[str, int] | None, Note]:
    """Count by group. Only with ``subject`` is it known that they are patients, not records."""
    assert table.subset is not None
    whole, outside = Table(table.frame), np.ones(len(table.frame), bool)
    outside[table.subset] = False
    text = f"The analysis subset leaves out {outside.sum()} of {len(outside)} rows"
    try:
        source = whole.column(spec.source, "source")
        group = classify(source, whole.column(spec.treat, "treat"), spec.labels)
        subjects = (
            None
            if spec.subject is None
            else Subjects.read(whole, spec.subject, source, spec.labels)
        )
    except ValueError:  # rows that are not analysed may hold anything
        return None, Note("info", f"{text}.", tally=True)
    if subjects is None:
        counts = {name: int((outside & (group == k)).sum()) for k, name in enumerate(ANALYSED)}
        return None, Note("info", f"{text} ({_tally(counts)}).", tally=True)
    patient = subjects.patient
    lost = ~np.isin(patient, patient[table.subset]) & (subjects.ids >= 0)
    counts = {name: len(np.unique(patient[lost & (group == k)])) for k, name in enumerate(ANALYSED)}
    if any(counts.values()):
        text += f", among them every row of {_tally(counts)} patients"
    return counts, Note("info", f"{text}.", tally=True)


def _tally(counts: dict[str, int]) -> str:
    return "{treated} treated, {control} control and {external} external".format(**counts)
