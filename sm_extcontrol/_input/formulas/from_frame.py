"""From a formula and a table to a study."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common.arrays import Mask
from ..._common.notes import Note
from ..._common.response import Response
from ..._common.rows import Design
from ..._endpoints.outcomes import Outcome
from ..._endpoints.repeated.endpoint import Visits
from ..._endpoints.survival.time_to_event import TimeToEvent
from .. import arguments
from ..coding import coding_notes
from ..columns import Column, any_missing
from ..expressions.factors import Factor, baseline_variables, evaluate_all, gaps_by_name, on_rows
from ..expressions.parsing import unquoted
from ..expressions.table import Table
from ..expressions.variables import Memory, read_variable
from ..frames import as_frame, subset_rows
from ..groups import EXTERNAL, arm_labels, classify, select, trial_rows
from ..plausibility import (
    blank_notes,
    converted_notes,
    factor_notes,
    label_notes,
    measurement_notes,
)
from ..records.discontinued import read_discontinued
from ..records.subjects import Subjects, by_patient, one_row_advice, repeat_notes
from ..study import (
    Description,
    Parts,
    Propensity,
    Study,
    assemble,
    propensity_gaps,
    stratum_gaps,
)
from .encoding import Encoder, without
from .incomplete import incomplete_columns
from .long_data import read_visits
from .mixed_columns import require_one_kind
from .predictor import Predictor
from .responses import LeftSide
from .specification import Specification
from .subset import outside_subset
from .trial_terms import TrialTerms


def read_frame(
    spec: Specification, data: Any, subset: Any = None
) -> tuple[Study, Description, Predictor]:
    """Evaluate the formulas on ``data``, then select, encode and check its rows."""
    frame = as_frame(data)
    table, subjects = _patients(spec, Table(frame, subset_rows(frame, subset)))
    source, treat = table.column(spec.source, "source"), table.column(spec.treat, "treat")
    group = classify(source, treat, spec.labels)

    # Find what each patient lacks. Long data keeps those who lack outcomes, as `dropout` does.
    used, memory = group <= EXTERNAL, Memory(spec.namespace)
    records = table if table.patients is None else replace(table, patients=None)
    left = LeftSide(spec, records, used if table.patients is None else used[table.patients.codes])
    needed = {} if "dropout" in spec.formulas or spec.visit is not None else dict(left.gaps)
    used = used & ~any_missing(needed.values(), len(used))
    require_one_kind(spec, table, group, used)
    factors = evaluate_all(spec.factors, table, used, memory)
    _add(needed, gaps_by_name(factors.values()))
    blanks = blank_notes(factors.values())
    extra = None
    if spec.trial_terms is not None:
        extra = TrialTerms(spec, table, trial_rows(source, spec.labels), used, memory)
        _add(needed, extra.gaps)
    propensity = spec.propensity
    if propensity is not None and not isinstance(propensity, float):
        propensity = table.named_or_given("propensity", propensity)
        dropped = any_missing(needed.values(), len(group))
        _add(needed, {propensity.name: propensity_gaps(propensity, group, dropped)})
    strata = [read_variable(table, name, memory, "strata") for name in spec.strata]
    _add(needed, {column.name: stratum_gaps(column, group) for column in strata})
    how_to_keep = arguments.how_to_keep(spec.endpoint, "dropout")
    selection = select(group, source, treat, needed, spec.missing, how_to_keep)
    rows, n = selection.rows, len(selection.rows)

    notes = label_notes(source, spec.labels.trial)
    if subjects is None:
        notes += repeat_notes(table, rows, source, spec.labels, one_row_advice(spec.endpoint))
    else:
        subjects = subjects.take(rows)
        subjects.require_distinct(one_row_advice(spec.endpoint))

    factors, encoder = on_rows(factors, table, rows, memory), Encoder()
    values, variables = encoder.coded(factors), baseline_variables(factors)
    designs: dict[str, Design] = {
        name: encoder.design(name, each.terms, values, n) for name, each in spec.formulas.items()
    }
    notes += blanks + _covariate_notes(factors.values(), variables)
    outcome, trial_terms = without(designs["formula"], spec.drop_cols), None
    if extra is not None:
        trial_terms, own, more = extra.on(rows, factors, designs["formula"], encoder)
        variables |= {name: column for name, column in own.items() if name not in variables}
        notes += more
    if subjects is not None:
        subjects.require_not_among(variables.values(), spec.joint.factors)
    in_trial = selection.group < EXTERNAL
    notes += coding_notes(factors.values(), np.flatnonzero(in_trial), np.flatnonzero(~in_trial))
    incomplete, n_incomplete = incomplete_columns(spec, table, selection, factors.values(), memory)

    index, long_rows = table.index[rows], None
    response: Response
    if subjects is not None and spec.visit is not None:
        response, outcome_notes, long_rows = read_visits(spec, table, left, selection, outcome)
        index = pd.Index(subjects.names[subjects.ids].tolist(), name=spec.subject)
    else:
        response, outcome_notes = left.on(rows)
    if spec.discontinued is not None:
        assert isinstance(response, Outcome | Visits)
        marked = table.column(spec.discontinued, "discontinued").take(rows)
        response = replace(response, discontinued=read_discontinued(marked, selection.group))
    exposure = None if left.exposure is None else left.exposure.name
    stated = propensity.take(rows) if isinstance(propensity, Column) else propensity
    parts = Parts(
        spec.responses[0],
        response,
        outcome,
        designs.get("participation", outcome),
        designs.get("propensity", stated),
        [column.take(rows) for column in strata],
        designs.get("dropout"),
        trial_terms,
        unquoted(spec.responses[0]) if issubclass(spec.endpoint, TimeToEvent) else exposure,
    )
    sample, order, first_notes, _ = assemble(parts, selection)
    outside = None if table.subset is None else len(frame) - len(table.subset)
    if outside is not None:
        patients, note = outside_subset(spec, table)
        first_notes.insert(0, note)
        if patients is not None:
            selection.counts["outside_subset"] = patients

    texts = {name: each.text for name, each in spec.formulas.items()}
    description = Description(
        unquoted(spec.outcome),
        spec.endpoint,
        outcome.names,
        texts["formula"],
        texts.get("participation"),
        Propensity(formula=texts["propensity"])
        if propensity is None
        else Propensity.known(propensity),
        tuple(column.name for column in strata),
        texts.get("dropout"),
        selection.counts,
        tuple(dict.fromkeys([*first_notes, *outcome_notes, *notes])),
        time=parts.time_name,
        trial_terms=None if spec.trial_terms is None else spec.trial_terms.text,
        trial_term_names=() if trial_terms is None else trial_terms.names,
        exposure=exposure,
        subject=None if spec.subject is None else str(spec.subject),
        visit=None if spec.visit is None else str(spec.visit),
        visits=response.visits,
        discontinued=None if spec.discontinued is None else str(spec.discontinued),
        treat=treat.name,
        arm_labels=arm_labels(treat, group, spec.labels),
        outside_subset=outside,
        incomplete=n_incomplete,
    )
    study = Study(
        sample,
        order,
        index,
        variables,
        None if subjects is None else subjects.labels(),
        long_rows,
        incomplete,
    )
    predictor = Predictor.of(spec, frame, encoder, memory, description.trial_term_names)
    return study, description, predictor


def _patients(spec: Specification, table: Table) -> tuple[Table, Subjects | None]:
    """Give a table with a row for each patient."""
    source, treat = table.column(spec.source, "source"), table.column(spec.treat, "treat")
    if spec.source == spec.treat:
        raise ValueError(f"`source` and `treat` both name {spec.treat!r}. They are two columns.")
    if spec.subject is None:
        return table, None
    subjects = Subjects.read(table, spec.subject, source, spec.labels)
    return (table, subjects) if spec.visit is None else by_patient(table, subjects, treat)


def _add(needed: dict[str, Mask], gaps: dict[str, Mask]) -> None:
    for name, gap in gaps.items():
        needed[name] = needed.get(name, False) | gap


def _covariate_notes(factors: Iterable[Factor], variables: dict[str, Column]) -> list[Note]:
    factors = list(factors)
    converted = [
        column.name
        for factor in factors
        for name, column in factor.columns.items()
        if column.levels and name in variables and variables[name].levels is None
    ]
    notes = converted_notes(converted)
    return notes + factor_notes(factors) + measurement_notes(factors)
