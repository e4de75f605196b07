"""Evaluate a model's terms on every patient, and select the patients to analyse."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import Note, listing
from ..._core.rows import ModelMatrix
from ..columns import Column, Gaps, any_gap
from ..expressions.factors import Factor, evaluate, evaluate_all, gaps_by_name, on_rows
from ..expressions.table import DataTable
from ..expressions.variables import Memory, find_labels, read_variable
from ..groups import (
    EXTERNAL,
    AnalysisSet,
    Sources,
    classify,
    design_gaps,
    remedies_for_gaps,
    select,
    trial_rows,
)
from ..plausibility.coding import numbers_against_text
from .encoding import Coded, Encoder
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

    def sources(self, spec: Specification, rows: Index) -> Sources:
        """Give the external sources of ``rows``, if the data names them."""
        if spec.labels.trial is None or self.source.is_zero_one:
            return Sources()
        return Sources.of(self.source.take(rows), self.group[rows] == EXTERNAL)

    def factors_on(self, rows: Index) -> tuple[dict[str, Factor], dict[str, Factor]]:
        """Give the shared factors on ``rows``, and the trial's own factors on its part of them."""
        shared = on_rows(self.factors, self.table, rows, self.memory)
        return shared, {} if self.trial_terms is None else self.trial_terms.factors_on(rows)

    @property
    def has_gaps(self) -> bool:
        """Whether any analysed patient lacks a covariate."""
        gaps = gaps_by_name(self.factors.values())
        gaps += [] if self.trial_terms is None else self.trial_terms.gaps
        return bool(any_gap(gaps, len(self.group))[self.selection.rows].any())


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
    if spec.imputes:  # the imputation also learns from the patients who lack an outcome
        used = group <= EXTERNAL
    factors = evaluate_covariates(spec, spec.factors, table, used, memory)
    covariate_gaps = gaps_by_name(factors.values())
    trial_terms = None
    if spec.trial_terms is not None:
        trial_terms = TrialTerms(spec, table, trial_rows(source, spec.labels), used, memory)
        covariate_gaps += trial_terms.gaps
    imputable = [] if spec.imputes else [name for name, _ in covariate_gaps]
    needed += _allocation_gaps(spec, factors, group) if spec.imputes else covariate_gaps
    propensity = spec.propensity
    if propensity is not None and not isinstance(propensity, float):
        propensity = table.named_or_given("propensity", propensity)
    strata = [read_variable(table, name, memory, "strata") for name in spec.strata]
    needed += design_gaps(propensity, strata, group, needed)

    how_to_keep = remedies_for_gaps(left.gaps, spec.reader.how_to_keep("dropout"), strata)
    selection = select(group, source, treat, needed, spec.missing, how_to_keep, imputable)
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


def evaluate_covariates(
    spec: Specification, codes: list[str], table: DataTable, used: Mask, memory: Memory
) -> dict[str, Factor]:
    """Evaluate factors. Unless gaps are imputed, a factor may fail on rows that lack another."""
    if spec.imputes:
        return {code: evaluate(code, table, used, memory) for code in codes}
    return evaluate_all(codes, table, used, memory)


def _allocation_gaps(spec: Specification, factors: dict[str, Factor], group: Index) -> Gaps:
    """Mark the trial patients who lack a term of the propensity model.

    Like a stratum, such a term is never imputed, since the allocation depended on its true value.
    """
    codes = spec.formulas["propensity"].factors if "propensity" in spec.formulas else []
    gaps = gaps_by_name(factors[code] for code in codes)
    return [(name, missing & (group < EXTERNAL)) for name, missing in gaps]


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


class TrialTerms:
    """Evaluates ``trial_terms`` on the trial's rows. Masks and rows are the whole table's."""

    def __init__(
        self, spec: Specification, table: DataTable, in_trial: Mask, used: Mask, memory: Memory
    ) -> None:
        self._spec, self._in_trial, self._memory = spec, in_trial, memory
        self._table = table.only(in_trial)
        self._factors = evaluate_covariates(
            spec, spec.trial_factors, self._table, used[in_trial], memory
        )
        gaps = gaps_by_name(self._factors.values())
        self.gaps = [(name, among(gap, in_trial, False)) for name, gap in gaps]

    def factors_on(self, rows: Index) -> dict[str, Factor]:
        """Give the factors on the trial's patients among ``rows``."""
        positions = (np.cumsum(self._in_trial) - 1)[rows[self._in_trial[rows]]]
        return on_rows(self._factors, self._table, positions, self._memory)

    def design(
        self, values: dict[str, Coded], main: ModelMatrix, encoder: Encoder
    ) -> tuple[ModelMatrix | None, list[Note]]:
        """Give the columns to add to ``main``, and any notes. All have the trial's rows alone."""
        joint = encoder.design("trial_terms", self._spec.joint.terms, values, len(main.matrix))
        extra = [j for j, name in enumerate(joint.names) if name not in main.names]
        kept = [extra[k] for k in _independent(main.matrix, joint.matrix[:, extra])]

        notes = []
        if left_out := [joint.names[j] for j in extra if j not in kept]:
            text = f"Left out of `trial_terms`, as the other terms imply them: {listing(left_out)}."
            notes.append(Note("info", text))
        elif not kept:
            notes.append(Note("info", "`trial_terms` adds nothing to the formula's terms."))
        design = ModelMatrix(joint.matrix[:, kept], tuple(joint.names[j] for j in kept))
        return design if kept else None, notes


def among(values: Array, rows: Mask, fill: float) -> Array:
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
