"""Refit an analysis within each level of some baseline variables."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Index
from .._core.errors import EstimationError, Failure
from .._core.notes import Note
from .._estimators.estimates import PatientLevelAnalysis
from .._estimators.fit import fit_sample
from .._input import subgroups
from .._input.groups import ANALYSED
from .._input.study import Description, LabelledStudy
from .joint import Member

_FEWEST_IN_ARM = 5
_TOO_SMALL = Failure(
    f"It is too small to fit: an arm has under {_FEWEST_IN_ARM} patients.", too_few=True
)


class Level(NamedTuple):
    """One subgroup: its name and sizes, its rows in the whole sample, and its fit if it has one."""

    member: Member
    rows: Index
    fitted: tuple[LabelledStudy, Description, PatientLevelAnalysis] | None


def refit_within(
    columns: Any, analysis: PatientLevelAnalysis, study: LabelledStudy, about: Description
) -> tuple[list[Level], list[Note]]:
    """Fit the robust estimator within each level of each of the ``columns``."""
    variables, levels = subgroups.subgroup_columns(columns, study, about.subject), []
    notes = subgroups.missing_notes(variables, study)
    if analysis.options.assumption.borrows:
        finding = (
            "What is assumed of all the external controls need not hold in a subgroup, so each "
            "level has the robust estimate."
        )
        notes.append(Note("inference", finding, tally=True))
    scored = replace(study, sample=analysis.sample)
    for column in variables:
        for level, rows in subgroups.levels(column, study):
            groups = subgroups.split(study, rows)
            counts = dict(zip(ANALYSED, map(len, groups), strict=True))
            member = Member(f"{column.name} = {level}", None, counts, None, column.name, level)
            fitted = None
            if min(map(len, groups[:2])) < _FEWEST_IN_ARM:
                member = replace(member, why_no_fit=_TOO_SMALL)
            else:
                try:
                    fitted = _refit(scored, about, groups, analysis)
                except EstimationError as error:
                    member = replace(member, why_no_fit=Failure.of(error))
            levels.append(Level(member, np.concatenate(groups), fitted))
    if not any(level.fitted for level in levels):
        why = levels[0].member.why_no_fit
        raise ValueError(f"No level of `columns` can be fitted. {why and why.message}")
    return levels, notes


def _refit(
    study: LabelledStudy, about: Description, groups: list[Index], whole: PatientLevelAnalysis
) -> tuple[LabelledStudy, Description, PatientLevelAnalysis]:
    """Fit one subgroup, whose treated, control and external rows are ``groups``."""
    part, about = subgroups.part_of(study, about, groups)
    unscored, learner = replace(part.sample, score=None), whole.options.prognostic
    # Reuse the whole sample's prognostic score if the subgroup cannot fit one: a loaded learner
    # is only a description, and any learner needs two external outcomes.
    too_few_external = unscored.n_observed(unscored.external) < 2
    reuse_score = isinstance(learner, str) or (too_few_external and learner is not False)
    analysis = fit_sample(part.sample if reuse_score else unscored, whole.options.robust)
    if whole.options.assumption.borrows and not whole.sample.n_external:
        # Only published arms were borrowed, and ``refit_within`` notes that subgroups do not.
        notes = tuple(note for note in analysis.estimates.notes if note.kind != "no_borrowing")
        analysis = replace(analysis, estimates=replace(analysis.estimates, notes=notes))
    return replace(part, sample=unscored), about, analysis
