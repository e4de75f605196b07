"""From a formula and a table to a study."""

from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Index
from .._common.notes import Note, listing
from .._common.sample import Design
from .columns import Column, any_missing
from .encoding import Encoder, without
from .formula import find_columns, settle, unquoted
from .frames import aligned_column, as_frame, named_column, subset_rows
from .groups import classify, select
from .predictor import Predictor
from .specification import Specification
from .study import (
    Description,
    Parts,
    Study,
    assemble,
    describe_propensity,
    propensity_gaps,
    stratum_gaps,
)


def read_frame(
    spec: Specification, data: Any, subset: Any = None
) -> tuple[Study, Description, Predictor]:
    """Select, clean, encode and check the rows of ``data``."""
    frame = as_frame(data)
    chosen = subset_rows(frame, subset)
    source = named_column(frame, spec.source, "source").take(chosen)
    treat = named_column(frame, spec.treat, "treat").take(chosen)
    if spec.source == spec.treat:
        raise ValueError(f"`source` and `treat` both name {spec.treat!r}. They are two columns.")
    group = classify(source, treat, spec.labels)
    outcomes, covariates = (columns_at(each, chosen) for each in find_variables(spec, frame))
    strata = [named_column(frame, name, "strata").take(chosen) for name in spec.strata]
    propensity = _stated_propensity(spec, frame, chosen)

    required = covariates if "dropout" in spec.formulas else outcomes | covariates
    needed = {column.name: column.missing for column in required.values()}
    if isinstance(propensity, Column):
        incomplete = any_missing(needed.values(), len(group))
        needed[propensity.name] = propensity_gaps(propensity, group, incomplete)
    for column in strata:
        needed.setdefault(column.name, stratum_gaps(column, group))
    selection = select(group, source, treat, needed, spec.missing)
    rows, n = selection.rows, len(selection.rows)

    encoder = Encoder(spec.namespace)
    variables = settle(columns_at(covariates, rows), spec.factors)
    values = encoder.factors(spec.factors, variables, n)
    designs: dict[str, Design] = {
        name: encoder.design(name, each, values, n) for name, each in spec.formulas.items()
    }
    outcome = without(designs["formula"], spec.drop_cols)
    stated = propensity.take(rows) if isinstance(propensity, Column) else propensity
    parts = Parts(
        spec.outcome,
        evaluate_outcome(spec, encoder, columns_at(outcomes, rows), n),
        outcome,
        designs.get("participation", outcome),
        designs.get("propensity", stated),
        [column.take(rows) for column in strata],
        designs.get("dropout"),
    )
    sample, order, notes = assemble(parts, selection, spec.family)
    if converted := [
        c.name for k, c in variables.items() if c.levels is None and covariates[k].levels
    ]:
        notes.append(Note("info", f"The text in {listing(converted)} was read as numbers."))

    texts = {name: each.text for name, each in spec.formulas.items()}
    description = Description(
        unquoted(spec.outcome),
        spec.family.name,
        outcome.names,
        texts["formula"],
        texts.get("participation"),
        texts.get("propensity") or describe_propensity(propensity),
        tuple(column.name for column in strata),
        texts.get("dropout"),
        selection.counts,
        tuple(notes),
    )
    index = frame.index[rows if chosen is None else chosen[rows]]
    predictor = Predictor.of(spec.formulas["formula"], encoder, variables, spec.drop_cols)
    return Study(sample, order, index, variables), description, predictor


def find_variables(
    spec: Specification, frame: pd.DataFrame
) -> tuple[dict[str, Column], dict[str, Column]]:
    """Read the columns behind the outcome, and those behind the covariates."""
    outcomes = find_columns([spec.outcome], frame, spec.namespace)
    covariates = find_columns(spec.factors, frame, spec.namespace)
    # A change from baseline may share the baseline, but not all its columns.
    if outcomes and outcomes.keys() <= covariates.keys():
        raise ValueError(
            f"The outcome ({listing(outcomes)}) is also used as a covariate. Remove it: "
            "covariates must be measured before randomization."
        )
    return outcomes, covariates


def columns_at(columns: dict[str, Column], rows: Any) -> dict[str, Column]:
    return {name: column.take(rows) for name, column in columns.items()}


def _stated_propensity(spec: Specification, frame: pd.DataFrame, chosen: Index | None) -> Any:
    if spec.propensity is None or isinstance(spec.propensity, float):
        return spec.propensity
    if isinstance(spec.propensity, str):
        return named_column(frame, spec.propensity, "propensity").take(chosen)
    return aligned_column(frame, "propensity", spec.propensity).take(chosen)


def evaluate_outcome(
    spec: Specification, encoder: Encoder, columns: dict[str, Column], n: int
) -> Any:
    """Evaluate the left side where it is observed, leaving NaN elsewhere."""
    observed = ~any_missing((c.missing for c in columns.values()), n)
    columns = columns_at(columns, observed)
    if spec.outcome not in columns:
        columns = settle(columns, [spec.outcome])
    y = np.full(n, np.nan)
    y[observed] = encoder.outcome(spec.outcome, columns, int(observed.sum()))
    return y
