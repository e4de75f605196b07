"""The analysed patients' covariates: as model matrices, and as the user's own columns."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._core.notes import Note
from ..._core.rows import Design
from ..columns import Column
from ..expressions.factors import Factor, baseline_variables, on_rows
from ..groups import EXTERNAL
from ..plausibility.coding import coding_notes
from ..plausibility.values import blank_notes, converted_notes, factor_notes, measurement_notes
from .encoding import Encoder, without
from .evaluation import Evaluated
from .specification import Specification
from .trial_terms import padded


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
    incomplete = _filled_in(factors)
    trial_terms, trial_only = None, {}
    if model.trial_terms is not None:
        trial_terms, own, more = model.trial_terms.on(rows, factors, designs["formula"], encoder)
        notes += more
        for name, column in baseline_variables(own).items():
            variables.setdefault(name, padded(column, in_trial))
        trial_only = {k: column for k, column in _filled_in(own).items() if k not in incomplete}
    n_incomplete = {k: int(column.missing.sum()) for k, column in (incomplete | trial_only).items()}
    incomplete |= {name: padded(column, in_trial) for name, column in trial_only.items()}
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


def _filled_in(factors: dict[str, Factor]) -> dict[str, Column]:
    """Find the columns that have gaps on the analysed rows, where their terms have none."""
    return {c.name: c for f in factors.values() for c in f.columns.values() if c.missing.any()}
