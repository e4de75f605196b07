"""The outcomes of long data, which has a row for each patient and visit."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.notes import SUBJECT, Note, listing
from ..._core.rows import ModelMatrix
from ..._endpoints.outcomes import Outcome
from ..._endpoints.repeated.endpoint import Visits
from ..expressions.table import DataTable
from ..groups import EXTERNAL, AnalysisSet
from ..records.visits import lay_out, with_discontinued
from ..study import Records, require_in_range
from .responses import LeftSide
from .specification import Specification


def read_visits(
    spec: Specification,
    table: DataTable,
    left: LeftSide,
    selection: AnalysisSet,
    design: ModelMatrix,
) -> tuple[Visits, list[Note], Records]:
    """Gather the analysed patients' outcomes, and say which rows are whose.

    ``table`` has a row for each patient, and ``left`` was evaluated on each of their rows.
    """
    assert table.patients is not None
    records = replace(table, patients=None)
    position = np.full(len(table), -1)
    position[selection.rows] = np.arange(len(selection.rows))
    rows = np.flatnonzero(position[table.patients.codes] >= 0)
    patient = position[table.patients.codes[rows]]
    outcome, notes = left.on(rows)
    assert isinstance(outcome, Outcome)
    observed, visit = ~np.isnan(outcome.y), records.column(spec.visit, "visit").take(rows)
    require_in_range(spec.outcome, outcome.y[observed], outcome.family)
    if spec.missing == "raise" and (unplaced := (observed & visit.missing).sum()):
        raise ValueError(
            f"Values are missing in {visit.name!r} ({unplaced} rows). Fill them in, or use "
            "missing='drop'."
        )
    names = table.patients.names[selection.rows]
    visits, layout_notes = lay_out(visit, outcome.y, patient, names, selection.group, design.matrix)
    if spec.discontinued is not None:
        flag = records.column(spec.discontinued, "discontinued").take(rows)
        visits = with_discontinued(visits, flag, visit, patient, names, selection.group)
    notes += layout_notes + imputation_notes(records, rows[observed & ~visit.missing])
    notes += last_visit_notes(visit.name, visits.labels, visits.values[selection.group < EXTERNAL])
    return visits, notes, Records(records.index[rows], patient)


_END_CODES = (77, 88, 98, 99, 777, 888, 998, 999, 9999)
_ENOUGH_TO_TELL = 5  # patients


def last_visit_notes(name: str, labels: tuple[str | float, ...], values: Array) -> list[Note]:
    """Warn if the last visit, which is the default, is each patient's own end of treatment.

    ``values`` has a row for each trial patient and a column for each visit.
    """
    evidence = _end_of_treatment_evidence(labels, values) if len(labels) > 1 else None
    if evidence is None:
        return []
    finding = (
        f"The last visit, {SUBJECT} {listing(labels[-1:])}, {evidence}. It may be each patient's "
        "end of treatment. Then it carries the last observation forward, and hides who left."
    )
    remedy = "Leave it out with `subset`: the model allows for missing visits itself."
    return [Note("data", finding, remedy, (name,))]


def _end_of_treatment_evidence(labels: tuple[str | float, ...], values: Array) -> str | None:
    """Say why the last visit looks like an end-of-treatment visit, or give None."""
    last, earlier = values[:, -1], values[:, :-1]
    observed = ~np.isnan(earlier)
    latest = earlier[np.arange(len(values)), (observed * np.arange(observed.shape[1])).argmax(1)]
    both = ~np.isnan(last) & ~np.isnan(latest)
    if both.sum() >= _ENOUGH_TO_TELL and (last == latest)[both].mean() >= 0.95:
        return "repeats each patient's latest earlier outcome"
    dropped_out = observed.any(1) & ~observed[:, -2:].any(1)
    if dropped_out.sum() >= 2 * _ENOUGH_TO_TELL and np.isnan(last[dropped_out]).mean() <= 0.2:
        return "has outcomes for most of the patients who missed the two visits before it"
    before = labels[-2]
    if labels[-1] in _END_CODES and not isinstance(before, str) and float(labels[-1]) > 2 * before:
        return "is numbered like a code"
    return None


def imputation_notes(table: DataTable, rows: Index) -> list[Note]:
    """Warn of outcomes that ADaM's DTYPE marks as derived, as by carrying a value forward."""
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
