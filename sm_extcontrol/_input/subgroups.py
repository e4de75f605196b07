"""Split a study by the levels of baseline variables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import Index, Mask
from .._core.notes import SUBJECT, Note
from .._core.rows import ModelMatrix
from .._core.sample import RecordedSample
from .columns import Column
from .further import further_columns
from .groups import ANALYSED, Sources
from .missing_covariates.counts import ImputedCounts, imputed_patients
from .study import Description, LabelledStudy, missing_outcomes, source_sizes

_MOST_LEVELS = 30  # of one variable
_MOST_SUBGROUPS = 500


def subgroup_columns(columns: Any, study: LabelledStudy, subject: str | None) -> list[Column]:
    """Read each variable as levels, in the order of the sample's rows."""
    given = further_columns(columns, study, subject, "columns")
    if not given:
        raise ValueError("`columns` is empty. Give at least one column.")
    variables = [column.take(study.order).categories() for column in given]
    trial = np.arange(study.sample.n_trial)
    counts = [len(column.take(trial).factor().levels or ()) for column in variables]
    for column, count in zip(variables, counts, strict=True):
        if not 0 < count <= _MOST_LEVELS:
            raise ValueError(
                f"{column.name!r} has {count} values in the trial; subgroups need 1 to "
                f"{_MOST_LEVELS}. Group a measurement first, as with pd.cut."
            )
    if sum(counts) > _MOST_SUBGROUPS:
        raise ValueError(
            f"`columns` makes {sum(counts)} subgroups, and the limit is {_MOST_SUBGROUPS}. Give "
            "only the variables that were prespecified."
        )
    return variables


def levels(column: Column, study: LabelledStudy) -> Iterator[tuple[Any, Mask]]:
    """Give each level that occurs in the trial, and a mask of its rows.

    If no external control has the variable recorded, every level gets all the external controls.
    """
    sample = study.sample
    unrecorded = (sample.s == 0) & column.missing[sample.external].all()
    for code, level in enumerate(column.levels or ()):
        rows = column.values == code
        if rows[sample.trial].any():
            yield level, rows | unrecorded


def missing_notes(columns: list[Column], study: LabelledStudy) -> list[Note]:
    """Count the patients who are in no level of a variable, because they lack it."""
    notes, sample = [], study.sample
    for column in columns:
        subject, gaps = (column.name,), column.missing
        if n := int(gaps[sample.trial].sum()):
            finding = f"{n} trial patients lack {SUBJECT}, and are in none of its levels."
            notes.append(Note("missing_data", finding, subject=subject))
        if sample.n_external and gaps[sample.external].all():
            finding = f"No external control has {SUBJECT}, so each of its levels uses them all."
            notes.append(Note("info", finding, subject=subject))
        elif n := int(gaps[sample.external].sum()):
            finding = f"{n} external controls lack {SUBJECT}, and are in none of its levels."
            notes.append(Note("info", finding, subject=subject))
    return notes


def split(study: LabelledStudy, rows: Mask) -> list[Index]:
    """Give the positions of the marked treated, trial control and external rows."""
    groups = study.sample.treated, study.sample.trial_controls, study.sample.external
    return [group.start + np.flatnonzero(rows[group]) for group in groups]


def part_of(
    study: LabelledStudy, about: Description, groups: list[Index]
) -> tuple[LabelledStudy, Description]:
    """Keep some rows, with the terms that still vary and the sources that still have patients.

    Published arms describe whole populations, so they are left out.
    """
    sample = study.sample.take(*groups)
    outcome, e, sources = _varying(sample.outcome), sample.propensity, _sources_left(sample)
    sample = replace(
        sample,
        outcome=outcome,
        participation=outcome
        if sample.participation is sample.outcome
        else _varying(sample.participation),
        propensity=_varying(e) if isinstance(e, ModelMatrix) else e,
        dropout=sample.dropout and _varying(sample.dropout),
        trial_terms=sample.trial_terms and _varying(sample.trial_terms, constant=False),
        sources=sources.codes,
        source_names=sources.names,
        published=None,
    )
    places = study.order[np.concatenate(groups)]
    kept = np.sort(places)
    incomplete = _count_incomplete(study, about, groups)
    imputed = {name: gaps for name, gaps in study.imputed.items() if gaps[kept].any()}
    sorted_gaps = {name: gaps[places] for name, gaps in imputed.items()}
    part = LabelledStudy(
        sample,
        np.searchsorted(kept, places),
        study.index[kept],
        study.variables and {name: column.take(kept) for name, column in study.variables.items()},
        study.subjects and tuple(study.subjects[k] for k in kept),
        study.records and study.records.of(kept),
        {name: study.incomplete[name].take(kept) for name in incomplete},
        {name: gaps[kept] for name, gaps in imputed.items()},
    )
    counts = {kind: dict.fromkeys(tally, 0) for kind, tally in about.counts.items()}
    counts.pop("outside_subset", None)
    counts["analysed"] = dict(zip(ANALYSED, map(len, groups), strict=True))
    counts |= missing_outcomes(sample) | imputed_patients(sample, sorted_gaps)
    return part, replace(
        about,
        terms=outcome.names,
        trial_term_names=sample.trial_terms.names if sample.trial_terms else (),
        counts=counts,
        incomplete=incomplete,
        imputed=ImputedCounts.in_sample(sample, sorted_gaps),
        outside_subset=(about.outside_subset or 0) + study.sample.n - sample.n,
        sources=source_sizes(sample),
        published=None,
    )


def _sources_left(sample: RecordedSample) -> Sources:
    if sample.sources is None:
        return Sources(sample.source_names if sample.n_external else ())
    return Sources.of(Column("source", sample.sources, sample.source_names), sample.s == 0)


def _count_incomplete(
    study: LabelledStudy, about: Description, groups: list[Index]
) -> dict[str, int]:
    """Count the chosen patients who lack each covariate that a term has filled in."""
    counts = {}
    for name, column in study.incomplete.items():
        trial_only = column.missing.sum() > about.incomplete[name]
        rows = np.concatenate(groups[:2] if trial_only else groups)
        if n := int(column.missing[study.order[rows]].sum()):
            counts[name] = n
    return counts


def _varying(design: ModelMatrix, constant: bool = True) -> ModelMatrix:
    """Drop the columns that are constant here. With ``constant``, keep one as the intercept."""
    x = design.matrix
    keep = (x != x[0]).any(0)
    if constant:
        keep[np.flatnonzero(~keep & (x[0] != 0))[:1]] = True
    return ModelMatrix(x[:, keep], tuple(np.array(design.names, object)[keep]))
