"""Refit an analysis within each level of some baseline variables."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Index
from .._common.notes import Note
from .._estimators.estimates import Analysis
from .._input import subgroups
from .._input.groups import ANALYSED
from .._input.study import Description, Study
from .._resampling.whole_fit import fit_sample
from .joint import Member

_FEWEST_IN_ARM = 5


class Level(NamedTuple):
    """A subgroup, with its rows in the whole sample and, if it could be fitted, its parts."""

    member: Member
    rows: Index
    fitted: tuple[Study, Description, Analysis] | None


def refit_within(
    columns: Any, analysis: Analysis, study: Study, about: Description
) -> tuple[list[Level], list[Note]]:
    variables, found = subgroups.subgroup_columns(columns, study), []
    notes = subgroups.missing_notes(variables, study)
    scored = replace(study, sample=analysis.sample)
    for column in variables:
        for level, rows in subgroups.levels(column, study):
            groups = subgroups.split(study, rows)
            counts = dict(zip(ANALYSED, map(len, groups), strict=True))
            member = Member(f"{column.name} = {level}", None, counts, None, column.name, level)
            try:
                fitted = _refit(scored, about, groups, analysis)
            except ValueError as error:
                fitted, member = None, replace(member, why_no_fit=str(error))
                notes.append(Note("inference", f"{member.name} has no estimate. {error}"))
            found.append(Level(member, np.concatenate(groups), fitted))
    if not any(level.fitted for level in found):
        raise ValueError(f"No level of `columns` can be fitted. {found[0].member.why_no_fit}")
    return found, notes


def _refit(
    study: Study, about: Description, groups: list[Index], whole: Analysis
) -> tuple[Study, Description, Analysis]:
    if min(map(len, groups[:2])) < _FEWEST_IN_ARM:
        raise ValueError(f"It is too small to fit: an arm has under {_FEWEST_IN_ARM} patients.")
    part, about = subgroups.part_of(study, about, groups)
    unscored, learner = replace(part.sample, score=None), whole.options.prognostic
    # The whole sample's score serves where the level cannot learn its own.
    few = unscored.n_seen(unscored.external) < 2
    keeps = isinstance(learner, str) or (few and learner is not False)
    analysis = fit_sample(part.sample if keeps else unscored, whole.options)
    return replace(part, sample=unscored), about, analysis
