"""Encode the analysed patients' covariates as model matrices, imputing them if that is asked."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Mask
from ..._core.notes import Note
from ..._core.rows import ModelMatrix
from ..columns import Column
from ..expressions.factors import (
    Factor,
    baseline_variables,
)
from ..groups import EXTERNAL
from ..missing_covariates.counts import TRIAL
from ..plausibility.coding import coding_notes
from ..plausibility.values import blank_notes, converted_notes, factor_notes, measurement_notes
from .encoding import Coded, Encoder, without
from .evaluation import Evaluated, among
from .imputed_covariates import IncompleteFactors, gaps_by_covariate, impute, require_observed
from .specification import Specification


@dataclass(frozen=True, eq=False)
class Covariates:
    """The model matrices of the analysed patients, and the variables behind them."""

    designs: dict[str, ModelMatrix]  # keyed as the specification's formulas
    trial_terms: ModelMatrix | None
    variables: dict[str, Column]
    incomplete: dict[str, Column]  # the columns whose gaps a term has filled in
    n_incomplete: dict[str, int]
    imputed: dict[str, Mask]  # the patients whose value of each covariate was imputed
    encoder: Encoder
    notes: list[Note]


class _AnalysedFactors(NamedTuple):
    """The analysed patients' factors, as observed and as the models get them."""

    shared: dict[str, Factor]
    trial_only: dict[str, Factor]  # this and ``trial_values`` have the trial's rows alone
    values: dict[str, Coded]
    trial_values: dict[str, Coded]
    notes: list[Note]


def read_covariates(spec: Specification, model: Evaluated) -> Covariates:
    """Encode the right sides of the formulas for the selected patients, and check them."""
    in_trial, encoder = model.selection.group < EXTERNAL, Encoder()
    if spec.imputes and model.has_gaps:
        analysed = _imputed_factors(spec, model, encoder)
    else:
        analysed = _complete_factors(model, encoder)
    factors, trial_factors, values = analysed.shared, analysed.trial_only, analysed.values
    variables = baseline_variables(factors)
    designs = {
        name: encoder.design(name, formula.terms, values, len(in_trial))
        for name, formula in spec.formulas.items()
    }
    notes = analysed.notes + covariate_notes(model.factors, factors, variables)
    notes += coding_notes(factors.values(), np.flatnonzero(in_trial), np.flatnonzero(~in_trial))
    trial_terms = None
    if model.trial_terms is not None:
        trial_values = {code: each.take(in_trial) for code, each in values.items()}
        trial_values |= analysed.trial_values
        main = designs["formula"].take(np.flatnonzero(in_trial))
        trial_terms, trial_notes = model.trial_terms.design(trial_values, main, encoder)
        notes += factor_notes(trial_factors.values()) + measurement_notes(trial_factors.values())
        notes += trial_notes
        for name, column in baseline_variables(trial_factors).items():
            variables.setdefault(name, _padded(column, in_trial))
    designs["formula"] = without(designs["formula"], spec.drop_cols)
    incomplete, n_incomplete = _incomplete_columns(analysed, in_trial)
    imputed = gaps_by_covariate(factors)
    for name, missing in gaps_by_covariate(trial_factors).items():
        imputed[name] = imputed.get(name, False) | among(missing, in_trial, False)
    return Covariates(
        designs, trial_terms, variables, incomplete, n_incomplete, imputed, encoder, notes
    )


def _complete_factors(model: Evaluated, encoder: Encoder) -> _AnalysedFactors:
    shared, trial_only = model.factors_on(model.selection.rows)
    return _AnalysedFactors(
        shared, trial_only, encoder.coded(shared), encoder.coded(trial_only), []
    )


def _imputed_factors(spec: Specification, model: Evaluated, encoder: Encoder) -> _AnalysedFactors:
    """Impute from every patient of the two arms and every external control, analysed or not.

    If only the analysed patients counted, the imputed values would depend on who has an outcome.
    """
    rows = np.flatnonzero(model.group <= EXTERNAL)
    in_trial, analysed = model.group[rows] < EXTERNAL, np.isin(rows, model.selection.rows)
    all_shared, all_trial_only = model.factors_on(rows)
    shared = {code: factor.take(analysed) for code, factor in all_shared.items()}
    trial_only = {code: factor.take(analysed[in_trial]) for code, factor in all_trial_only.items()}
    require_observed(shared, in_trial[analysed])
    require_observed(trial_only, np.ones(analysed[in_trial].sum(), bool))
    encoder.coded(shared | trial_only)  # the levels are those of the analysed patients
    source = model.sources(spec, rows).codes
    values, trial_values, notes = impute(
        IncompleteFactors.of(all_shared, encoder),
        IncompleteFactors.of(all_trial_only, encoder),
        np.where(in_trial, TRIAL, 0) if source is None else source,
    )
    values = {code: each.take(analysed) for code, each in values.items()}
    trial_values = {code: each.take(analysed[in_trial]) for code, each in trial_values.items()}
    return _AnalysedFactors(shared, trial_only, values, trial_values, notes)


def _incomplete_columns(
    analysed: _AnalysedFactors, in_trial: Mask
) -> tuple[dict[str, Column], dict[str, int]]:
    """Give the columns whose gaps a term has filled in, and how many patients lack each."""
    shared = _filled_in(analysed.shared)
    trial_only = {k: c for k, c in _filled_in(analysed.trial_only).items() if k not in shared}
    counts = {name: int(column.missing.sum()) for name, column in (shared | trial_only).items()}
    columns = shared | {name: _padded(column, in_trial) for name, column in trial_only.items()}
    # Text with many values could name patients, so it is only counted.
    return {name: column for name, column in columns.items() if column.has_few_levels}, counts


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
    return {c.name: c for f in factors.values() for c in f.columns.values() if f.fills(c)}


def _padded(column: Column, in_trial: Mask) -> Column:
    """Extend a column of the trial to the external rows, on which it is missing."""
    fill = np.nan if column.levels is None else -1
    return replace(column, values=among(column.values, in_trial, fill))
