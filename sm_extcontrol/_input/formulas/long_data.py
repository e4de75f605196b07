"""The outcomes of long data, which has a row for each patient and visit."""

from dataclasses import replace

import numpy as np

from ..._common.notes import Note
from ..._common.rows import Design
from ..._endpoints.outcomes import Outcome
from ..._endpoints.repeated.endpoint import Visits
from ..expressions.table import Table
from ..groups import EXTERNAL, Selection
from ..records.carried_forward import imputation_notes, last_visit_notes
from ..records.visits import lay_out
from ..study import Records, require_in_range
from .responses import LeftSide
from .specification import Specification


def read_visits(
    spec: Specification, table: Table, left: LeftSide, selection: Selection, design: Design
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
    seen, visit = ~np.isnan(outcome.y), records.column(spec.visit, "visit").take(rows)
    require_in_range(spec.outcome, outcome.y[seen], outcome.family)
    if spec.missing == "raise" and (unplaced := (seen & visit.missing).sum()):
        raise ValueError(
            f"Values are missing in {visit.name!r} ({unplaced} rows). Fill them in, or use "
            "missing='drop'."
        )
    names = table.patients.names[selection.rows]
    visits, more = lay_out(visit, outcome.y, patient, names, selection.group, design.matrix)
    notes += more + imputation_notes(records, rows[seen & ~visit.missing])
    notes += last_visit_notes(visit.name, visits.labels, visits.values[selection.group < EXTERNAL])
    return visits, notes, Records(records.index[rows], patient)
