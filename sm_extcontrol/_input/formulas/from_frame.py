"""From a formula and a table to a study."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Index, Mask
from ..._core.notes import Note, series
from ..._core.response import Response
from ..._core.rows import ModelMatrix
from ..._core.sample import RecordedSample
from ..._endpoints.outcomes import Outcome
from ..columns import Column
from ..expressions.parsing import unquoted
from ..expressions.table import DataTable
from ..frames import as_frame, subset_rows
from ..groups import ANALYSED, arm_labels, classify
from ..missing_covariates.counts import ImputedCounts, imputed_patients, source_codes
from ..plausibility.allocation import allocation_notes
from ..plausibility.missing import gap_imbalance_notes, indicator_notes, mostly_missing_notes
from ..plausibility.values import label_notes
from ..published import require_not_among
from ..records.subjects import Subjects, by_patient, repeat_notes
from ..records.visits import read_discontinued
from ..study import (
    Description,
    LabelledStudy,
    Propensity,
    Records,
    check_designs,
    missing_outcomes,
    sorted_sample,
    source_sizes,
)
from .covariates import Covariates, read_covariates
from .evaluation import Evaluated, evaluate_model
from .long_data import read_visits
from .predictor import Predictor
from .specification import Specification


def read_frame(
    spec: Specification, data: Any, subset: Any = None
) -> tuple[LabelledStudy, Description, Predictor]:
    """Evaluate the formulas on ``data``, then select, encode and check its rows."""
    frame = as_frame(data)
    table, subjects = _patients(spec, DataTable(frame, subset_rows(frame, subset)))
    model = evaluate_model(spec, table)
    rows, advice = model.selection.rows, spec.reader.one_row_advice()

    row_notes, index = label_notes(model.source, model.treat, spec.labels), table.index[rows]
    if subjects is None:
        row_notes += repeat_notes(table, rows, model.source, spec.labels, advice)
    else:
        subjects = subjects.take(rows)
        subjects.require_distinct(advice)
        if spec.visit is not None:
            index = pd.Index(subjects.names[subjects.ids].tolist(), name=spec.subject)
    covariates = read_covariates(spec, model)
    if subjects is not None:
        subjects.require_not_among(covariates.variables.values(), model.factors.values())
    response, outcome_notes, records = _response(spec, model, covariates.designs["formula"])

    sample, order = _sample(spec, model, covariates, response)
    check_designs(sample)
    notes = model.selection.notes + allocation_notes(sample)
    notes += model.left.source_notes(sample, rows[order])
    notes += outcome_notes + row_notes + covariates.notes
    imputed = {name: missing[order] for name, missing in covariates.imputed.items()}
    notes += indicator_notes(sample, (c.take(order) for c in covariates.incomplete.values()))
    if imputed:
        notes += mostly_missing_notes(imputed, source_codes(sample), sample.source_names)
        notes += gap_imbalance_notes(sample, imputed)
    description = _describe(spec, model, covariates, sample, imputed, notes)
    labels = None if subjects is None else subjects.labels()
    study = LabelledStudy(
        sample,
        order,
        index,
        covariates.variables,
        labels,
        records,
        covariates.incomplete,
        covariates.imputed,
    )
    predictor = Predictor.of(
        spec, frame, covariates.encoder, model.memory, description.trial_term_names
    )
    return study, description, predictor


def _patients(spec: Specification, table: DataTable) -> tuple[DataTable, Subjects | None]:
    """Give a table with a row for each patient."""
    source, treat = spec.source_in(table), table.column(spec.treat, "treat")
    if spec.source == spec.treat:
        raise ValueError(f"`source` and `treat` both name {spec.treat!r}. They are two columns.")
    if spec.subject is None:
        return table, None
    subjects = Subjects.read(table, spec.subject, source, spec.labels)
    return (table, subjects) if spec.visit is None else by_patient(table, subjects, treat)


def _response(
    spec: Specification, model: Evaluated, design: ModelMatrix
) -> tuple[Response, list[Note], Records | None]:
    """Give the analysed patients' outcomes, the notes on them, and the rows of any long data."""
    selection = model.selection
    if spec.visit is not None:
        return read_visits(spec, model.table, model.left, selection, design)
    response, notes = model.left.on(selection.rows)
    if spec.discontinued is not None:
        assert isinstance(response, Outcome)  # no other takes `dropout`, which this needs
        marked = model.table.column(spec.discontinued, "discontinued").take(selection.rows)
        response = replace(response, discontinued=read_discontinued(marked, selection.group))
    return response, notes, None


def _sample(
    spec: Specification, model: Evaluated, covariates: Covariates, response: Response
) -> tuple[RecordedSample, Index]:
    """Build the sorted sample, and give the order that sorts the analysed rows."""
    rows, designs, known = model.selection.rows, covariates.designs, model.propensity
    sample, order = sorted_sample(
        model.selection,
        spec.responses[0],
        response,
        outcome=designs["formula"],
        participation=designs.get("participation"),
        propensity=designs.get(
            "propensity", known.take(rows) if isinstance(known, Column) else known
        ),
        strata=[column.take(rows) for column in model.strata],
        dropout=designs.get("dropout"),
        trial_terms=covariates.trial_terms,
    )
    names, codes = model.sources(spec, rows[order])
    if spec.published is not None and spec.labels.trial is not None:
        require_not_among(spec.published, [spec.labels.trial, *names])
    return replace(sample, sources=codes, source_names=names, published=spec.published), order


def _describe(
    spec: Specification,
    model: Evaluated,
    covariates: Covariates,
    sample: RecordedSample,
    imputed: dict[str, Mask],
    notes: list[Note],
) -> Description:
    """Record what was analysed and how, without any patient's data."""
    table, counts, n_outside = model.table, model.selection.counts | missing_outcomes(sample), None
    if table.subset is not None:
        n_outside = len(table.frame) - len(table.subset)
        patients, note = outside_subset(spec, table)
        notes = [note, *notes]
        if patients is not None:
            counts["outside_subset"] = patients
    texts = {name: formula.text for name, formula in spec.formulas.items()}
    if model.propensity is None:
        propensity = Propensity(formula=texts["propensity"])
    else:
        propensity = Propensity.known(model.propensity)
    return Description(
        outcome=unquoted(spec.outcome),
        endpoint=spec.endpoint,
        terms=sample.outcome.names,
        formula=texts["formula"],
        participation=texts.get("participation"),
        propensity=propensity,
        strata=tuple(column.name for column in model.strata),
        dropout=texts.get("dropout"),
        counts=counts | imputed_patients(sample, imputed),
        notes=tuple(dict.fromkeys(notes)),
        time=spec.reader.time_name(model.left.names),
        trial_terms=None if spec.trial_terms is None else spec.trial_terms.text,
        trial_term_names=() if sample.trial_terms is None else sample.trial_terms.names,
        exposure=None if model.left.exposure is None else model.left.exposure.name,
        subject=None if spec.subject is None else str(spec.subject),
        visit=None if spec.visit is None else str(spec.visit),
        visits=sample.response.visits,
        discontinued=None if spec.discontinued is None else str(spec.discontinued),
        treat=model.treat.name,
        arm_labels=arm_labels(model.treat, model.group, spec.labels),
        outside_subset=n_outside,
        incomplete=covariates.n_incomplete,
        sources=source_sizes(sample),
        published=sample.published,
        imputed=ImputedCounts.in_sample(sample, imputed),
    )


def outside_subset(spec: Specification, table: DataTable) -> tuple[dict[str, int] | None, Note]:
    """Count by group what ``subset`` leaves out, and say so in a note.

    The counts are returned only with ``subject``, without which rows are not known to be patients.
    """
    assert table.subset is not None
    whole, outside = DataTable(table.frame), np.ones(len(table.frame), bool)
    outside[table.subset] = False
    text = f"The analysis subset leaves out {outside.sum()} of {len(outside)} rows"
    try:
        source = spec.source_in(whole)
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
    return series(f"{n} {group}" for group, n in counts.items() if n) or "none of these groups"
