"""The analysed patients' covariates: as model matrices, and as the user's own columns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._common.notes import Note
from ..._common.rows import Design
from ..coding import coding_notes
from ..columns import Column
from ..expressions.factors import Factor, baseline_variables, on_rows
from ..expressions.variables import find_labels, read_variable
from ..groups import EXTERNAL
from ..plausibility import blank_notes, converted_notes, factor_notes, measurement_notes
from .encoding import Encoder, without
from .evaluation import Evaluated
from .specification import Specification


@dataclass(frozen=True, eq=False)
class Covariates:
    designs: dict[str, Design]  # keyed as the specification's formulas
    trial_terms: Design | None
    variables: dict[str, Column]
    incomplete: dict[str, Column]  # the columns whose gaps a term has filled in
    n_incomplete: dict[str, int]
    encoder: Encoder
    notes: list[Note]


def read_covariates(spec: Specification, model: Evaluated) -> Covariates:
    """Encode the right sides of the formulas for the selected patients, and check them."""
    rows, in_trial = model.selection.rows, model.selection.group < EXTERNAL
    factors, encoder = on_rows(model.factors, model.table, rows, model.memory), Encoder()
    values, variables = encoder.coded(factors), baseline_variables(factors)
    designs = {
        name: encoder.design(name, formula.terms, values, len(rows))
        for name, formula in spec.formulas.items()
    }
    notes = blank_notes(model.factors.values())
    notes += converted_notes(_read_as_numbers(factors.values(), variables))
    notes += factor_notes(factors.values()) + measurement_notes(factors.values())
    notes += coding_notes(factors.values(), np.flatnonzero(in_trial), np.flatnonzero(~in_trial))
    incomplete = {
        c.name: c for f in factors.values() for c in f.columns.values() if c.missing.any()
    }
    n_incomplete = {name: int(column.missing.sum()) for name, column in incomplete.items()}

    trial_terms = None
    if model.trial_terms is not None:
        trial_terms, own, more = model.trial_terms.on(rows, factors, designs["formula"], encoder)
        variables |= {name: column for name, column in own.items() if name not in variables}
        notes += more
        for column in _trial_columns(spec, model):
            if column.missing.any() and column.name not in incomplete:
                n_incomplete[column.name] = int(column.missing.sum())
                padded = np.full(len(rows), np.nan if column.levels is None else -1)
                padded[in_trial] = column.values
                incomplete[column.name] = replace(column, values=padded)
    designs["formula"] = without(designs["formula"], spec.drop_cols)
    # Text with many values could name patients, so it is only counted.
    incomplete = {name: column for name, column in incomplete.items() if column.has_few_levels}
    return Covariates(designs, trial_terms, variables, incomplete, n_incomplete, encoder, notes)


def _read_as_numbers(factors: Iterable[Factor], variables: dict[str, Column]) -> list[str]:
    """Name the columns that are stored as text, and used as numbers."""
    return [
        column.name
        for factor in factors
        for name, column in factor.columns.items()
        if column.levels and name in variables and variables[name].levels is None
    ]


def _trial_columns(spec: Specification, model: Evaluated) -> list[Column]:
    """Give the columns behind ``trial_terms``, for the analysed patients of the trial."""
    wanted = np.zeros(len(model.table), bool)
    wanted[model.selection.rows[model.selection.group < EXTERNAL]] = True
    trial = model.table.only(wanted)
    return [
        read_variable(trial, label, model.memory)
        for code in spec.trial_factors
        for label in find_labels(code, trial.frame, spec.namespace).values()
    ]
