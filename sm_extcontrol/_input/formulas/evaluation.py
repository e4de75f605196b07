"""Evaluate a model on every patient, select the complete cases, and encode their covariates."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import Note, listing
from ..._core.rows import ModelMatrix
from ..columns import Column, any_gap
from ..expressions.factors import Factor, baseline_variables, evaluate_all, gaps_by_name, on_rows
from ..expressions.table import DataTable
from ..expressions.variables import Memory, find_labels, read_variable
from ..groups import EXTERNAL, AnalysisSet, classify, design_gaps, select, trial_rows
from ..plausibility.coding import coding_notes, numbers_against_text
from ..plausibility.values import blank_notes, converted_notes, factor_notes, measurement_notes
from .encoding import Encoder, without
from .responses import LeftSide
from .specification import Specification


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A model's values for every patient of ``table``. ``selection`` says who is analysed."""

    table: DataTable
    source: Column
    treat: Column
    group: Index
    left: LeftSide
    factors: dict[str, Factor]
    trial_terms: "TrialTerms | None"
    propensity: Any  # a number or a column; None if it is estimated
    strata: list[Column]
    memory: Memory
    selection: AnalysisSet


def evaluate_model(spec: Specification, table: DataTable) -> Evaluated:
    """Evaluate ``spec`` on a table that has a row for each patient."""
    source, treat = spec.source_in(table), table.column(spec.treat, "treat")
    group = classify(source, treat, spec.labels)
    used, memory = group <= EXTERNAL, Memory(spec.namespace)
    if table.patients is None:
        left = LeftSide(spec, table, used)
    else:
        left = LeftSide(spec, replace(table, patients=None), used[table.patients.codes])

    needed = left.needed()
    used = used & ~any_gap(needed, len(used))
    require_one_kind(spec, table, group, used)
    factors = evaluate_all(spec.factors, table, used, memory)
    needed += gaps_by_name(factors.values())
    trial_terms = None
    if spec.trial_terms is not None:
        trial_terms = TrialTerms(spec, table, trial_rows(source, spec.labels), used, memory)
        needed += trial_terms.gaps
    propensity = spec.propensity
    if propensity is not None and not isinstance(propensity, float):
        propensity = table.named_or_given("propensity", propensity)
    strata = [read_variable(table, name, memory, "strata") for name in spec.strata]
    needed += design_gaps(propensity, strata, group, needed)

    how_to_keep = spec.reader.how_to_keep("dropout")
    selection = select(group, source, treat, needed, spec.missing, how_to_keep)
    return Evaluated(
        table,
        source,
        treat,
        group,
        left,
        factors,
        trial_terms,
        propensity,
        strata,
        memory,
        selection,
    )


def require_one_kind(spec: Specification, table: DataTable, group: Index, used: Mask) -> None:
    """Refuse a column that holds numbers in one source and text in the other.

    A term that can read both, as a user's function may, is allowed. Without this check the encoder
    would refuse the column and advise ``C()``, which would give each source its own levels.
    """
    for code in spec.factors:
        if code in table.frame.columns:
            labels = [code]
        else:
            labels = list(find_labels(code, table.frame, spec.namespace).values())
        for column in map(table.column, labels):
            if column.levels is None:
                continue
            trial, external = (
                np.flatnonzero(used & rows) for rows in (group < EXTERNAL, group == EXTERNAL)
            )
            note = numbers_against_text(column, trial, external)
            if note is not None and not _readable(code, spec, table, used):
                raise ValueError(note.text)


def _readable(code: str, spec: Specification, table: DataTable, used: Mask) -> bool:
    """Say whether the factor can be evaluated and encoded on the rows in use."""
    try:
        factor = evaluate_all([code], table, used, Memory(spec.namespace))[code]
        Encoder().coded({code: factor.take(used & ~factor.missing)})
    except ValueError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class Covariates:
    """The model matrices of the analysed patients, and the variables behind them."""

    designs: dict[str, ModelMatrix]  # keyed as the specification's formulas
    trial_terms: ModelMatrix | None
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
    notes = covariate_notes(model.factors, factors, variables)
    notes += coding_notes(factors.values(), np.flatnonzero(in_trial), np.flatnonzero(~in_trial))
    incomplete = _filled_in(factors)
    trial_terms, trial_only = None, {}
    if model.trial_terms is not None:
        trial_terms, trial_factors, trial_notes = model.trial_terms.on(
            rows, factors, designs["formula"], encoder
        )
        notes += trial_notes
        for name, column in baseline_variables(trial_factors).items():
            variables.setdefault(name, _padded(column, in_trial))
        trial_only = {
            k: column for k, column in _filled_in(trial_factors).items() if k not in incomplete
        }
    n_incomplete = {k: int(column.missing.sum()) for k, column in (incomplete | trial_only).items()}
    incomplete |= {name: _padded(column, in_trial) for name, column in trial_only.items()}
    designs["formula"] = without(designs["formula"], spec.drop_cols)
    # Text with many values could name patients, so it is only counted.
    incomplete = {name: column for name, column in incomplete.items() if column.has_few_levels}
    return Covariates(designs, trial_terms, variables, incomplete, n_incomplete, encoder, notes)


def covariate_notes(
    evaluated: dict[str, Factor], analysed: dict[str, Factor], variables: dict[str, Column]
) -> list[Note]:
    """Note implausible covariates. ``evaluated`` has every row, analysed or not."""
    notes = blank_notes(evaluated.values())
    notes += converted_notes(_read_as_numbers(analysed.values(), variables))
    return notes + factor_notes(analysed.values()) + measurement_notes(analysed.values())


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


class TrialTerms:
    """Evaluates ``trial_terms`` on the trial's rows. Masks and rows are the whole table's."""

    def __init__(
        self, spec: Specification, table: DataTable, in_trial: Mask, used: Mask, memory: Memory
    ) -> None:
        self._spec, self._in_trial, self._memory = spec, in_trial, memory
        self._table = table.only(in_trial)
        self._factors = evaluate_all(spec.trial_factors, self._table, used[in_trial], memory)
        gaps = gaps_by_name(self._factors.values())
        self.gaps = [(name, _among(gap, in_trial, False)) for name, gap in gaps]

    def on(
        self, rows: Index, shared: dict[str, Factor], main: ModelMatrix, encoder: Encoder
    ) -> tuple[ModelMatrix | None, dict[str, Factor], list[Note]]:
        """Give the columns to add to ``main``, their factors on the trial's rows, and any notes."""
        trial = self._in_trial[rows]
        positions = (np.cumsum(self._in_trial) - 1)[rows[trial]]
        trial_factors = on_rows(self._factors, self._table, positions, self._memory)
        values = encoder.coded(
            {code: each.take(trial) for code, each in shared.items()} | trial_factors
        )
        joint = encoder.design("trial_terms", self._spec.joint.terms, values, len(positions))
        extra = [j for j, name in enumerate(joint.names) if name not in main.names]
        kept = [extra[k] for k in _independent(main.matrix[trial], joint.matrix[:, extra])]

        notes = factor_notes(trial_factors.values()) + measurement_notes(trial_factors.values())
        if left_out := [joint.names[j] for j in extra if j not in kept]:
            text = f"Left out of `trial_terms`, as the other terms imply them: {listing(left_out)}."
            notes.append(Note("info", text))
        elif not kept:
            notes.append(Note("info", "`trial_terms` adds nothing to the formula's terms."))
        design = ModelMatrix(joint.matrix[:, kept], tuple(joint.names[j] for j in kept))
        return design if kept else None, trial_factors, notes


def _padded(column: Column, in_trial: Mask) -> Column:
    """Extend a column of the trial to the external rows, on which it is missing."""
    fill = np.nan if column.levels is None else -1
    return replace(column, values=_among(column.values, in_trial, fill))


def _among(values: Array, rows: Mask, fill: float) -> Array:
    """Place ``values`` on the marked ``rows`` of a longer array, with ``fill`` elsewhere."""
    out = np.full(len(rows), fill, values.dtype)
    out[rows] = values
    return out


def _independent(main: Array, extra: Array) -> list[int]:
    """Find the columns of ``extra`` that ``main`` and earlier columns do not span."""
    if len(main) <= main.shape[1] + extra.shape[1]:
        return list(range(extra.shape[1]))  # too few patients to tell; the fit will say so
    basis, kept = np.empty((len(main), 0)), []
    for j, column in enumerate(np.hstack([main, extra]).T, -main.shape[1]):
        residual = column - basis @ (basis.T @ column)
        residual -= basis @ (basis.T @ residual)
        if np.linalg.norm(residual) > 1e-11 * np.linalg.norm(column):
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
            if j >= 0:
                kept.append(j)
    return kept
