"""Read a table of external controls that has no trial yet, for a history or a scenario."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError
from ..._core.notes import SUBJECT, Note
from ..._core.response import Response
from ..._core.rows import ModelMatrix
from ..columns import Column, any_gap
from ..expressions.factors import Factor, baseline_variables, gaps_by_name, on_rows
from ..expressions.parsing import Formula
from ..expressions.table import DataTable
from ..expressions.variables import Memory, read_variable
from ..frames import as_frame, subset_rows
from ..groups import CONTROL, HOW_TO_IMPUTE, AnalysisSet, GroupLabels, Sources, require_complete
from ..missing_covariates.counts import ImputedCounts
from ..plausibility.missing import mostly_missing_notes
from ..records.subjects import Subjects, by_patient
from ..study import require_in_range, require_moderate, stratum_codes
from .covariates import covariate_notes
from .encoding import Coded, Encoder
from .evaluation import evaluate_covariates
from .imputed_covariates import IncompleteFactors, gaps_by_covariate, require_observed
from .long_data import read_visits
from .responses import LeftSide
from .specification import Specification


@dataclass(frozen=True, eq=False)
class ExternalData:
    response: Response  # an outcome measured once has NaN where it is not observed
    designs: dict[str, ModelMatrix]  # keyed as the specification's formulas
    variables: dict[str, Column]
    strata: Index | None
    notes: list[Note]
    sources: Index | None = None  # each row's place in ``source_names``; None for one source
    source_names: tuple[str, ...] = ()
    gaps: "CovariateGaps | None" = None  # None unless covariates were imputed

    def drawn_designs(self, rows: Index, n_trial: int) -> dict[str, ModelMatrix]:
        """Give the model matrices of a simulated study, whose first ``n_trial`` rows are its trial.

        The drawn external controls keep their gaps, and are imputed afresh as an analysis would.
        """
        if self.gaps is None:
            return {name: design.take(rows) for name, design in self.designs.items()}
        return self.gaps.drawn_designs(rows[:n_trial], rows[n_trial:])


@dataclass(frozen=True, eq=False)
class CovariateGaps:
    """The external data's factors before and after imputation, from which studies are drawn."""

    formulas: dict[str, Formula]
    encoder: Encoder
    observed: IncompleteFactors
    values: dict[str, Coded]  # as imputed
    source: Index
    missing: dict[str, Mask]  # by covariate

    def drawn_designs(self, trial: Index, external: Index) -> dict[str, ModelMatrix]:
        """Take the ``trial`` rows' imputed values as measured, and impute the ``external`` rows."""
        drawn = self.observed.take(external)
        for code, matrix in drawn.matrices.items():
            if len(matrix) and np.isnan(matrix).all(axis=0).any():
                raise EstimationError(
                    f"None of the external controls that were drawn has {code!r}.",
                    "Remove that term, or draw more external controls.",
                )
        imputed = drawn.imputed(self.source[external])[0]
        values = {
            code: replace(each, values=np.vstack([each.values[trial], imputed[code].values]))
            for code, each in self.values.items()
        }
        return _designs(self.formulas, self.encoder, values, len(trial) + len(external))


def read_external(spec: Specification, data: Any, subset: Any = None) -> ExternalData:
    """Read the usable rows. ``spec.source`` names their sources' column, or is ``...``."""
    frame, memory = as_frame(data), Memory(spec.namespace)
    table = _patients(spec, DataTable(frame, subset_rows(frame, subset)))
    records = replace(table, patients=None)
    left = LeftSide(spec, records, np.ones(len(records), bool))
    needed = left.needed()
    source = None if spec.source in (None, ...) else spec.source_in(table)
    known_source = np.ones(len(table), bool) if source is None else ~source.missing
    used = known_source if spec.imputes else ~any_gap(needed, len(table))
    evaluated = evaluate_covariates(spec, spec.factors, table, used, memory)
    covariate_gaps = [] if spec.imputes else gaps_by_name(evaluated.values())
    strata = [read_variable(table, name, memory, "strata") for name in spec.strata]
    needed += covariate_gaps + [(c.name, c.missing) for c in strata]
    if source is not None:
        needed.append((source.name, source.missing))
    if spec.missing == "raise":
        require_complete(needed, [name for name, _ in covariate_gaps])
    rows = np.flatnonzero(~any_gap(needed, len(table)))
    n, encoder = len(rows), Encoder()
    _require_enough(spec, rows)
    gaps: CovariateGaps | None
    if any(factor.missing[rows].any() for factor in evaluated.values()):
        all_factors = on_rows(evaluated, table, np.flatnonzero(used), memory)
        analysed = np.isin(np.flatnonzero(used), rows)
        factors = {code: factor.take(analysed) for code, factor in all_factors.items()}
        gaps, imputation_notes = _imputed(spec, all_factors, analysed, _sources(source, used))
        encoder, values = gaps.encoder, gaps.values
    else:
        factors = on_rows(evaluated, table, rows, memory)
        gaps, imputation_notes, values = None, [], encoder.coded(factors)
    designs = _designs(spec.formulas, encoder, values, n)
    for design in designs.values():
        for name, largest in zip(design.names, np.abs(design.matrix).max(0), strict=True):
            require_moderate(name, largest)
    response: Response
    if spec.visit is None:
        response, notes = left.on(rows)
    else:
        # With no trial to set the schedule of visits, these patients stand in as its controls.
        everyone = AnalysisSet(rows, np.full(n, CONTROL), {}, [])
        response, notes, _ = read_visits(spec, table, left, everyone, designs["formula"])
    observed = response.endog[~np.isnan(response.endog)]
    require_in_range(spec.outcome, observed, response.family)
    _require_enough(spec, observed)
    lacking = dict.fromkeys(name for name, gap in needed if gap.any())
    if lacking:
        what = "rows that" if spec.visit is None else "patients who"
        finding = f"Left out: {len(table) - n} {what} lack {SUBJECT}."
        remedy = HOW_TO_IMPUTE if any_gap(covariate_gaps, len(table)).any() else ""
        notes.insert(0, Note("missing_data", finding, remedy, tuple(lacking)))
    variables, codes = baseline_variables(factors), stratum_codes(strata, rows)
    notes += covariate_notes(evaluated, factors, variables) + imputation_notes
    sources = _sources(source, rows)
    return ExternalData(
        response, designs, variables, codes, notes, sources.codes, sources.names, gaps
    )


def _sources(source: Column | None, rows: Index | Mask) -> Sources:
    if source is None:
        return Sources()
    column = source.take(rows)
    return Sources.of(column, np.ones(len(column), bool))


def _designs(
    formulas: dict[str, Formula], encoder: Encoder, values: dict[str, Coded], n: int
) -> dict[str, ModelMatrix]:
    return {name: encoder.design(name, each.terms, values, n) for name, each in formulas.items()}


def _imputed(
    spec: Specification, all_factors: dict[str, Factor], analysed: Mask, sources: Sources
) -> tuple[CovariateGaps, list[Note]]:
    """Impute from every patient, with an outcome or not, and keep the ``analysed`` patients."""
    factors = {code: factor.take(analysed) for code, factor in all_factors.items()}
    require_observed(factors, np.zeros(analysed.sum(), bool))
    encoder = Encoder()
    encoder.coded(factors)  # the levels are those of the analysed patients
    source = np.zeros(len(analysed), np.intp) if sources.codes is None else sources.codes
    observed = IncompleteFactors.of(all_factors, encoder)
    values, notes = observed.imputed(source)
    values = {code: each.take(analysed) for code, each in values.items()}
    source, missing = source[analysed], gaps_by_covariate(factors)
    notes.append(ImputedCounts.of(missing, source, sources.names).note())
    notes += mostly_missing_notes(missing, source, sources.names)
    gaps = CovariateGaps(spec.formulas, encoder, observed.take(analysed), values, source, missing)
    return gaps, notes


def _patients(spec: Specification, table: DataTable) -> DataTable:
    """Give a table with a row for each patient. An identifier is unique within its source."""
    if spec.subject is None:
        return table
    source = spec.source_in(table)
    known = Sources.of(source, ~source.missing)
    # Subjects.read expects a trial, so the first source is labelled as the trial.
    codes = np.where(source.missing, np.nan, 1.0 if known.codes is None else known.codes + 1.0)
    numbered = Column(source.name, codes)
    subjects = Subjects.read(table, spec.subject, numbered, GroupLabels(trial=1))
    if spec.visit is not None:
        return by_patient(table, subjects, source)[0]
    subjects.require_distinct(spec.reader.one_row_advice())
    return table


def _require_enough(spec: Specification, values: Array) -> None:
    if len(values) < 3 or not np.ptp(values):
        raise ValueError(
            f"`data` has {len(values)} complete rows, and needs 3 or more, over which "
            f"{spec.outcome!r} varies. Check the formula's columns."
        )
