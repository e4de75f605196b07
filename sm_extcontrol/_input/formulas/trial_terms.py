"""Covariates that only the trial measured, coded together with the main formula's."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import Note, listing
from ..._core.rows import Design
from ..columns import Column
from ..expressions.factors import Factor, evaluate_all, gaps_by_name, on_rows
from ..expressions.table import DataTable
from ..expressions.variables import Memory
from ..plausibility.values import factor_notes, measurement_notes
from .encoding import Encoder
from .specification import Specification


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
        self, rows: Index, shared: dict[str, Factor], main: Design, encoder: Encoder
    ) -> tuple[Design | None, dict[str, Factor], list[Note]]:
        """Give the columns to add to ``main``, their factors on the trial's rows, and any notes."""
        trial = self._in_trial[rows]
        positions = (np.cumsum(self._in_trial) - 1)[rows[trial]]
        own = on_rows(self._factors, self._table, positions, self._memory)
        values = encoder.coded({code: each.take(trial) for code, each in shared.items()} | own)
        joint = encoder.design("trial_terms", self._spec.joint.terms, values, len(positions))
        extra = [j for j, name in enumerate(joint.names) if name not in main.names]
        kept = [extra[k] for k in _independent(main.matrix[trial], joint.matrix[:, extra])]

        notes = factor_notes(own.values()) + measurement_notes(own.values())
        if left_out := [joint.names[j] for j in extra if j not in kept]:
            text = f"Left out of `trial_terms`, as the other terms imply them: {listing(left_out)}."
            notes.append(Note("info", text))
        elif not kept:
            notes.append(Note("info", "`trial_terms` adds nothing to the formula's terms."))
        design = Design(joint.matrix[:, kept], tuple(joint.names[j] for j in kept))
        return design if kept else None, own, notes


def padded(column: Column, in_trial: Mask) -> Column:
    """Extend a column of the trial to the external rows, on which it is missing."""
    fill = np.nan if column.levels is None else -1
    return replace(column, values=_among(column.values, in_trial, fill))


def _among(values: Array, rows: Mask, fill: float) -> Array:
    out = np.full(len(rows), fill, values.dtype)
    out[rows] = values
    return out


def _independent(main: Array, extra: Array) -> list[int]:
    """Find the columns of ``extra`` that ``main`` and the earlier ones do not span."""
    if len(main) <= main.shape[1] + extra.shape[1]:
        return list(range(extra.shape[1]))  # too few patients to tell; the fit will say so
    basis, kept = np.empty((len(main), 0)), []
    for j, column in enumerate(np.hstack([main, extra]).T, -main.shape[1]):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-11 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            if j >= 0:
                kept.append(j)
    return kept
