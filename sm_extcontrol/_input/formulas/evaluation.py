"""Evaluate all that a model names on every patient, and choose the patients who have it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Index, Mask
from .. import arguments
from ..columns import Column, any_gap
from ..expressions.factors import Factor, evaluate_all, gaps_by_name
from ..expressions.table import DataTable
from ..expressions.variables import Memory, find_labels, read_variable
from ..groups import EXTERNAL, AnalysisSet, classify, design_gaps, select, trial_rows
from ..plausibility.coding import numbers_against_text
from .encoding import Encoder
from .responses import LeftSide
from .specification import Specification
from .trial_terms import TrialTerms


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A model's values for every patient of ``table``. ``selection`` says who is analysed."""

    table: DataTable
    source: Column
    treat: Column
    group: Index
    left: LeftSide
    factors: dict[str, Factor]
    trial_terms: TrialTerms | None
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

    # Find what each patient lacks. Long data keeps those who lack outcomes, as `dropout` does.
    needed = [] if "dropout" in spec.formulas or spec.visit is not None else list(left.gaps)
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

    how_to_keep = arguments.how_to_keep(spec.endpoint, "dropout")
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
    """Refuse such a column, unless the term can read it, as a user's function may.

    The term's own refusal would advise ``C()``, which gives each source its own levels.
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
    try:
        factor = evaluate_all([code], table, used, Memory(spec.namespace))[code]
        Encoder().coded({code: factor.take(used & ~factor.missing)})
    except ValueError:
        return False
    return True
