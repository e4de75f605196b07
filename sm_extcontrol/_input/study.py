"""The validated data of one study, with the labels and counts that describe it to a reader."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._core.arrays import Array, Index, Mask
from .._core.control_arms import ControlArms
from .._core.families import BINOMIAL, Family
from .._core.notes import Note, listing
from .._core.response import Response
from .._core.rows import ModelMatrix
from .._core.sample import RecordedSample
from .columns import Column, most_groups
from .groups import ANALYSED, CONTROL, EXTERNAL, TREATED, AnalysisSet
from .missing_covariates.counts import ImputedCounts
from .plausibility.values import Range, ranges

T = TypeVar("T")
# In a smaller trial, a covariate can equal the treatment indicator by chance.
_ENOUGH_TO_SPOT_TREATMENT = 16


@dataclass(frozen=True)
class Propensity:
    """The probability of treatment, as the user specified it. Exactly one field is set."""

    value: float | None = None  # known, and the same for all
    column: str | None = None  # known for each row
    formula: str | None = None  # estimated

    @classmethod
    def known(cls, given: float | Column) -> "Propensity":
        return cls(column=given.name) if isinstance(given, Column) else cls(value=given)

    def __str__(self) -> str:
        if self.value is not None:
            return f"{self.value:.6g}"
        return self.formula or f"by row ({self.column})"


@dataclass(frozen=True)
class Description:
    """What was analysed and how, with no patient-level data.

    The formulas are None for a model that was built from arrays.
    """

    outcome: str
    endpoint: type[Response]
    terms: tuple[str, ...]
    formula: str | None
    participation: str | None
    propensity: Propensity
    strata: tuple[str, ...]
    dropout: str | None
    counts: dict[str, dict[str, int]]
    notes: tuple[Note, ...]
    time: str | None = None  # the column or expression that holds a time, or a time at risk
    trial_terms: str | None = None
    trial_term_names: tuple[str, ...] = ()  # the model matrix columns of ``trial_terms``
    # ``exposure``, ``subject``, ``visit``, ``discontinued`` and ``treat`` are column names.
    exposure: str | None = None
    subject: str | None = None
    visit: str | None = None
    visits: tuple[str | float, ...] = ()
    discontinued: str | None = None
    treat: str | None = None
    arm_labels: tuple[str, str] | None = None  # treated and control, if the user named them
    outside_subset: int | None = None  # the rows that ``subset`` left out, if it was given
    # For each covariate whose missing values were filled in, the number of such patients.
    incomplete: dict[str, int] = field(default_factory=dict)
    # The analysed patients of each external source. Empty if the data gives them no label.
    sources: dict[str, int] = field(default_factory=dict)
    published: ControlArms | None = None
    imputed: ImputedCounts | None = None  # the covariates that missing="impute" filled in


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of long-format data (one for each visit) that belong to the analysed patients."""

    labels: pd.Index  # in the caller's frame
    patients: Index  # each row's patient, as a position in the caller's order

    def of(self, kept: Index) -> "Records":
        """Keep the rows of the patients whose positions are in ``kept``, which must be sorted."""
        rows = np.isin(self.patients, kept)
        return Records(self.labels[rows], np.searchsorted(kept, self.patients[rows]))

    def distinct(self) -> "Records":
        """Drop each row that repeats both the index label and the patient of an earlier row."""
        pairs = pd.DataFrame({"label": self.labels.factorize()[0], "patient": self.patients})
        rows = ~pairs.duplicated().to_numpy()
        return Records(self.labels[rows], self.patients[rows])


@dataclass(frozen=True, eq=False)
class LabelledStudy:
    """The patient-level data, with the caller's labels.

    The sample is sorted by group: its row i is the caller's analysed row ``order[i]``.
    """

    sample: RecordedSample
    order: Index
    index: Any  # the caller's labels for the analysed rows, in the caller's order
    variables: dict[str, Column] | None  # the covariates, in the caller's order
    # With ``subject``: "source<TAB>identifier" as text, in the caller's order.
    subjects: tuple[str, ...] | None = None
    records: Records | None = None  # with ``visit``; ``index`` then holds the identifiers
    # The covariates whose missing values were filled in, as given, in the caller's order.
    incomplete: dict[str, Column] = field(default_factory=dict)
    # The patients whose value of each covariate was imputed, in the caller's order.
    imputed: dict[str, Mask] = field(default_factory=dict)

    def unsorted(self, values: Any) -> Any:
        """Put values for the sample's rows back in the caller's order."""
        return values[np.argsort(self.order)]

    def covariates(self) -> list[Column]:
        """List the covariates as the user gave them, before any coding, in the sample's order.

        The covariates of ``trial_terms`` are missing on the external rows.
        """
        if self.variables is not None:
            return [column.take(self.order) for column in self.variables.values()]
        design = self.sample.outcome
        pairs = zip(design.names, design.matrix.T, strict=True)
        return [Column(name, values) for name, values in pairs if np.ptp(values)]

    def sha256(self) -> str:
        """Hash the outcomes, groups, model matrices and published arms, to identify the data."""
        s, digest = self.sample, hashlib.sha256()
        # Reports cite the hash, so the order of its parts stays as it was first released.
        y, *records = s.response.arrays().values()
        if y.ndim > 1:
            y, records = np.zeros(s.n), [np.nan_to_num(y, nan=np.inf), *records]
        designs = (s.outcome, s.participation, s.propensity, s.strata, s.dropout)
        arms = s.published
        published = () if arms is None else (arms.estimates, arms.variances, arms.sizes)
        later = (s.observed, s.trial_terms, *records, s.sources, *published)
        for part in (y, s.a, s.s, *designs, *later):
            if part is not None:
                values = part.matrix.T if isinstance(part, ModelMatrix) else part
                digest.update(np.ascontiguousarray(values, "<f8").data)
        if s.response.visits:
            digest.update(repr(s.response.visits).encode())
        return digest.hexdigest()


def source_sizes(sample: RecordedSample) -> dict[str, int]:
    """Count the patients of each external source that has a name."""
    if sample.sources is None:
        return dict.fromkeys(sample.source_names, sample.n_external)
    sizes = np.bincount(sample.sources[sample.external], minlength=len(sample.source_names))
    return dict(zip(sample.source_names, sizes.tolist(), strict=True))


def present(data: T | None) -> T:
    """Give the patient-level ``data``, or refuse if ``remove_data`` has set it to None."""
    if data is None:
        raise ValueError("This needs the data, which remove_data() took out. Fit again.")
    return data


def sorted_sample(
    selection: AnalysisSet,
    name: str,
    response: Response,
    *,
    outcome: ModelMatrix,
    participation: ModelMatrix | None,
    propensity: float | Column | ModelMatrix,
    strata: Sequence[Column],
    dropout: ModelMatrix | None,
    trial_terms: ModelMatrix | None = None,
) -> tuple[RecordedSample, Index]:
    """Sort the analysed rows as treated, trial controls, external controls; also give that order.

    The arguments hold the analysed rows in the caller's order, except that ``trial_terms`` holds
    only the trial's rows. ``name`` is the outcome's name, for messages. A missing outcome is NaN.
    """
    group = selection.group
    order = group.astype(np.int8).argsort(kind="stable")
    n_treated, n_controls, _ = selection.counts["analysed"].values()
    n_trial = n_treated + n_controls
    response = response.take(order)
    y = response.endog
    require_in_range(name, y[~np.isnan(y)], response.family)
    response, observed = response.without_gaps()
    outcome = outcome.take(order)
    if trial_terms is not None:
        trial_terms = trial_terms.take((np.cumsum(group < EXTERNAL) - 1)[order[:n_trial]])
    codes = stratum_codes(strata, order[:n_trial])
    sample = RecordedSample(
        response=response,
        n_treated=n_treated,
        n_trial=n_trial,
        outcome=outcome,
        participation=outcome if participation is None else participation.take(order),
        propensity=_sorted_propensity(propensity, order),
        strata=codes,
        stratum_names=_stratum_names(strata, order[:n_trial], codes),
        dropout=None if dropout is None else dropout.take(order),
        observed=observed,
        trial_terms=trial_terms,
    )
    if sample.n_external and not sample.n_observed(sample.external):
        raise ValueError(
            f"{name!r} is missing on all the external controls. "
            "Check that both sources spell its name alike."
        )
    return sample, order


def missing_outcomes(sample: RecordedSample) -> dict[str, dict[str, int]]:
    """Count each group's missing outcomes, if a dropout model keeps those patients."""
    if sample.dropout is None:
        return {}
    groups = sample.treated, sample.trial_controls, sample.external
    missing = (rows.stop - rows.start - sample.n_observed(rows) for rows in groups)
    return {"outcome_missing": dict(zip(ANALYSED, missing, strict=True))}


def check_designs(sample: RecordedSample) -> list[Range]:
    """Check the columns of every model matrix, and give the outcome model's ranges by group."""
    extremes = _usable_ranges(sample.outcome, sample.n_treated, sample.n_trial)
    for design in (sample.participation, sample.propensity, sample.dropout, sample.trial_terms):
        if isinstance(design, ModelMatrix) and design is not sample.outcome:
            _usable_ranges(design, sample.n_treated, sample.n_trial)
    return extremes


def require_in_range(name: str, y: Array, family: Family) -> None:
    """Refuse an outcome that its family cannot have, such as a negative count."""
    bad: Mask = (y != 0) & (y != 1) if family is BINOMIAL else y < family.low
    if np.count_nonzero(bad):
        allowed = "0 or 1" if family is BINOMIAL else "zero or more"
        raise ValueError(
            f"With family={family.name!r} the outcome {name!r} must be {allowed}, but has "
            f"{listing(y[bad])}. Recode it, or choose another family."
        )
    require_moderate(name, np.abs(y).max(initial=0.0))


def require_moderate(name: str, largest: float) -> None:
    """Refuse a column whose largest absolute value would overflow or underflow in a variance."""
    if not largest < 1e70 or 0 < largest < 1e-70:
        raise ValueError(
            f"{name!r} is on a scale of {largest:.3g}, which is infinite or too extreme "
            "to square. Correct or rescale it."
        )


def _usable_ranges(design: ModelMatrix, n_treated: int, n_trial: int) -> list[Range]:
    """Give each column's range by group. Refuse an extreme column, or a copy of the treatment."""
    extremes = ranges(design.matrix, (0, n_treated, n_trial))
    large_enough = min(n_treated, n_trial - n_treated) > 1 and n_trial >= _ENOUGH_TO_SPOT_TREATMENT
    for name, (low, high) in zip(design.names, extremes, strict=True):
        require_moderate(name, math.nan if any(map(math.isnan, high)) else max(*high, -min(low)))
        if large_enough and low[TREATED] == high[TREATED] != low[CONTROL] == high[CONTROL]:
            raise ValueError(
                f"The covariate {name!r} is the treatment under another name. Remove it: the "
                "model already fits each arm separately."
            )
    return extremes


def _sorted_propensity(
    propensity: float | Column | ModelMatrix, order: Index
) -> Array | ModelMatrix:
    """Give the known propensities, or the model matrix that estimates them, in ``order``."""
    if isinstance(propensity, ModelMatrix):
        return propensity.take(order)
    if not isinstance(propensity, Column):
        return np.full(len(order), propensity)
    e = propensity.numbers()[order]
    bad = (e <= 0) | (e >= 1)
    if bad.any():
        raise ValueError(
            f"`propensity` ({propensity.name!r}) must be strictly between 0 and 1, but has "
            f"{listing(e[bad])}. On external rows give the probability that the "
            "patient would have had in the trial."
        )
    return e


def stratum_codes(columns: Sequence[Column], trial: Index) -> Index | None:
    """Number the combinations of the columns' levels, on the rows ``trial``."""
    if not columns:
        return None
    codes = np.column_stack([column.take(trial).categories().values for column in columns])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def _stratum_names(columns: Sequence[Column], trial: Index, codes: Index | None) -> tuple[str, ...]:
    """Name each stratum by its values, as in "sex = F, site = 2".

    Give no names if a column has so many levels that a level could identify a patient, because
    notes quote these names and are kept after ``remove_data``.
    """
    if codes is None:
        return ()
    first = trial[np.unique(codes, return_index=True)[1]]
    factors = [column.take(first).factor() for column in columns]
    if any(len(each.levels or ()) > most_groups(len(trial)) for each in factors):
        return ()
    values = [[f"{c.name} = {(c.levels or ())[k]}" for k in c.values] for c in factors]
    return tuple(map(", ".join, zip(*values, strict=True)))
