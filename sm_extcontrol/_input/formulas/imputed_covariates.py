"""Impute a formula's factors, before they are multiplied out into model matrices.

What is predicted is the factor's own columns: the value of ``np.log(x)``, each column of a spline's
basis, or each level's indicator. A regression on those predictions estimates the same coefficients
as one on the true values, which a transformation of a predicted x would not.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import Note
from ..expressions.factors import Factor, gaps_by_name
from ..expressions.variables import recoded
from ..expressions.widths import require_few_columns
from ..groups import absent_from_external
from ..missing_covariates.counts import TRIAL
from ..missing_covariates.em import MOST_ITERATIONS, predict_missing
from ..study import require_moderate
from .encoding import Coded, Encoder

_NOT_CONVERGED = Note(
    "missing_data",
    f"The imputation of covariates did not converge in {MOST_ITERATIONS} iterations, and uses the "
    "last estimates.",
    "Remove the covariates that few patients have.",
)


@dataclass(frozen=True, eq=False)
class IncompleteFactors:
    """Factors as matrices with NaN for gaps. A categorical factor has a column for each level."""

    matrices: dict[str, Array]
    n_levels: dict[str, int]  # of each categorical factor, the first columns that the model uses
    contrasts: dict[str, object]

    @classmethod
    def of(cls, factors: Mapping[str, Factor], encoder: Encoder) -> "IncompleteFactors":
        """Lay out factors whose levels ``encoder`` knows. Levels that it lacks come last."""
        matrices, n_levels = {}, {}
        for code, factor in factors.items():
            if (levels := encoder.levels[code]) is None:
                matrices[code] = np.column_stack([part.numbers() for part in factor.parts])
                require_moderate(code, np.nanmax(np.abs(matrices[code])))
                continue
            column, n_levels[code] = factor.parts[0].factor(), len(levels)
            levels = tuple(dict.fromkeys([*levels, *(column.levels or ())]))
            require_few_columns("formula", [(code,)], {}, {code: len(levels)})
            indicators = recoded(column, levels).values[:, None] == np.arange(len(levels))
            matrices[code] = np.where(column.missing[:, None], np.nan, indicators)
        contrasts = {code: factor.categorical.get("contrast") for code, factor in factors.items()}
        return cls(matrices, n_levels, contrasts)

    def take(self, rows: Index | Mask) -> "IncompleteFactors":
        matrices = {code: matrix[rows] for code, matrix in self.matrices.items()}
        return IncompleteFactors(matrices, self.n_levels, self.contrasts)

    def __or__(self, other: "IncompleteFactors") -> "IncompleteFactors":
        return IncompleteFactors(
            self.matrices | other.matrices,
            self.n_levels | other.n_levels,
            self.contrasts | other.contrasts,
        )

    def imputed(self, source: Index) -> tuple[dict[str, Coded], list[Note]]:
        """Predict every gap from the same patient's other factors, by one model of these rows."""
        if not self.matrices:
            return {}, []
        filled, converged = predict_missing(np.hstack(list(self.matrices.values())), source)
        ends = np.cumsum([matrix.shape[1] for matrix in self.matrices.values()])
        coded = {}
        for code, values in zip(self.matrices, np.split(filled, ends[:-1], axis=1), strict=True):
            if code in self.n_levels:
                values = _probabilities(values[:, : self.n_levels[code]])
            coded[code] = Coded(values, self.contrasts[code])
        return coded, [] if converged else [_NOT_CONVERGED]


def _probabilities(predicted: Array) -> Array:
    """Scale each row's predicted indicators to sum to one."""
    total = predicted.sum(axis=1, keepdims=True)
    return predicted / np.where(total > 0, total, 1.0)


def impute(
    shared: IncompleteFactors, trial_only: IncompleteFactors, source: Index
) -> tuple[dict[str, Coded], dict[str, Coded], list[Note]]:
    """Impute the trial's patients by one model, and the external controls by another.

    The trial's model ignores the external data, so that a trial-only estimate stays one.
    ``trial_only`` has just the trial's rows. Give the two sets of factors complete, and any notes.
    """
    in_trial = source == TRIAL
    trial, notes = (shared.take(in_trial) | trial_only).imputed(source[in_trial])
    external, external_notes = shared.take(~in_trial).imputed(source[~in_trial])
    complete = {}
    for code, coded in external.items():
        values = np.empty((len(source), coded.values.shape[1]))
        values[in_trial], values[~in_trial] = trial[code].values, coded.values
        complete[code] = Coded(values, coded.contrast)
    return complete, {code: trial[code] for code in trial_only.matrices}, notes + external_notes


def gaps_by_covariate(factors: Mapping[str, Factor]) -> dict[str, Mask]:
    """Mark the rows to be imputed, for each column of the data that leaves a factor missing."""
    gaps: dict[str, Mask] = {}
    for name, missing in gaps_by_name(factors.values()):
        if missing.any():
            gaps[name] = gaps.get(name, False) | missing
    return gaps


def require_observed(factors: Mapping[str, Factor], in_trial: Mask) -> None:
    """Refuse a covariate that no trial patient has, or that no external control has."""
    terms = {code: factor.missing for code, factor in factors.items()}
    for name, missing in (*gaps_by_covariate(factors).items(), *terms.items()):
        if in_trial.any() and missing[in_trial].all():
            raise ValueError(
                f"{name!r} is missing on all {in_trial.sum()} trial patients, so it cannot be "
                "imputed. Remove it, or check that both sources spell its name alike."
            )
        if not in_trial.all() and missing[~in_trial].all():
            raise absent_from_external(name, int((~in_trial).sum()))
