"""Read a table of external controls that has no trial yet, for a history or a scenario."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.notes import SUBJECT, Note
from ..._core.response import Response
from ..._core.rows import ModelMatrix
from ..columns import Column, any_gap
from ..expressions.factors import baseline_variables, evaluate_all, gaps_by_name, on_rows
from ..expressions.table import DataTable
from ..expressions.variables import Memory, read_variable
from ..frames import as_frame, subset_rows
from ..groups import CONTROL, AnalysisSet, GroupLabels, Sources
from ..records.subjects import Subjects, by_patient
from ..study import require_in_range, require_moderate, stratum_codes
from .encoding import Encoder
from .evaluation import covariate_notes
from .long_data import read_visits
from .responses import LeftSide
from .specification import Specification


@dataclass(frozen=True, eq=False)
class ExternalData:
    response: Response  # an outcome measured once has NaN where it is not observed
    designs: dict[str, ModelMatrix]  # keyed as the specification's formulas
    variables: dict[str, Column]
    strata: Index | None
    notes: list[Note]
    sources: Index | None = None  # each row's place in ``source_names``; None for one source
    source_names: tuple[str, ...] = ()


def read_external(spec: Specification, data: Any, subset: Any = None) -> ExternalData:
    """Read the complete rows. ``spec.source`` names their sources' column, or is ``...``."""
    frame, memory = as_frame(data), Memory(spec.namespace)
    table = _patients(spec, DataTable(frame, subset_rows(frame, subset)))
    records = replace(table, patients=None)
    left = LeftSide(spec, records, np.ones(len(records), bool))
    needed = left.needed()
    used = ~any_gap(needed, len(table))
    evaluated = evaluate_all(spec.factors, table, used, memory)
    strata = [read_variable(table, name, memory, "strata") for name in spec.strata]
    needed += gaps_by_name(evaluated.values()) + [(c.name, c.missing) for c in strata]
    source = None if spec.source in (None, ...) else spec.source_in(table)
    if source is not None:
        needed.append((source.name, source.missing))
    rows = np.flatnonzero(~any_gap(needed, len(table)))
    n, encoder = len(rows), Encoder()
    _require_enough(spec, rows)
    factors = on_rows(evaluated, table, rows, memory)
    values = encoder.coded(factors)
    designs = {name: encoder.design(name, f.terms, values, n) for name, f in spec.formulas.items()}
    for design in designs.values():
        for name, largest in zip(design.names, np.abs(design.matrix).max(0), strict=True):
            require_moderate(name, largest)
    response: Response
    if spec.visit is None:
        response, notes = left.on(rows)
    else:
        # With no trial to set the schedule of visits, these patients stand in as its controls.
        everyone = AnalysisSet(rows, np.full(n, CONTROL), {}, [])
        response, notes, _ = read_visits(spec, table, left, everyone, designs["formula"])
    observed = response.endog[~np.isnan(response.endog)]
    require_in_range(spec.outcome, observed, response.family)
    _require_enough(spec, observed)
    lacking = dict.fromkeys(name for name, gap in needed if gap.any())
    if lacking:
        what = "rows that" if spec.visit is None else "patients who"
        finding = f"Left out: {len(table) - n} {what} lack {SUBJECT}."
        notes.insert(0, Note("missing_data", finding, subject=tuple(lacking)))
    variables, codes = baseline_variables(factors), stratum_codes(strata, rows)
    notes += covariate_notes(evaluated, factors, variables)
    sources = Sources() if source is None else Sources.of(source.take(rows), np.ones(n, bool))
    return ExternalData(response, designs, variables, codes, notes, sources.codes, sources.names)


def _patients(spec: Specification, table: DataTable) -> DataTable:
    """Give a table with a row for each patient. An identifier is unique within its source."""
    if spec.subject is None:
        return table
    source = spec.source_in(table)
    known = Sources.of(source, ~source.missing)
    # Subjects.read expects a trial, so the first source is labelled as the trial.
    codes = np.where(source.missing, np.nan, 1.0 if known.codes is None else known.codes + 1.0)
    numbered = Column(source.name, codes)
    subjects = Subjects.read(table, spec.subject, numbered, GroupLabels(trial=1))
    if spec.visit is not None:
        return by_patient(table, subjects, source)[0]
    subjects.require_distinct(spec.reader.one_row_advice())
    return table


def _require_enough(spec: Specification, values: Array) -> None:
    if len(values) < 3 or not np.ptp(values):
        raise ValueError(
            f"`data` has {len(values)} complete rows, and needs 3 or more, over which "
            f"{spec.outcome!r} varies. Check the formula's columns."
        )
