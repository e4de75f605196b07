"""The report of a trial's looks. Its verdict and its interval are those of the design.

The sections that describe the data are those of the deciding look's own report.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ..._analyses.fit import SummaryLevelFit
from ..._analyses.joint import Joint
from ..._analyses.sequential import Looks
from ..._core.notes import Note
from ..plots.boundaries import plot_boundaries
from ..text import observed
from ..text.sequential import LooksDisplay
from ..text.sequential_design import design_statement, design_table
from ..text.statements import drift_and_weight
from ..text.wording import with_unit
from .content import SECTIONS, Request, report_inputs, sections_of
from .document import Block, Bullets, Figure, Paragraph, Section
from .inputs import FitData, ReportInputs
from .parts import notes, result
from .write import report_path, write_document

# The others judge the effect at a fixed design's level.
_SECTIONS = (
    *("result", "estimand", "patients", "baseline", "history", "course"),
    *("methods", "diagnostics", "warnings", "provenance"),
)
_NEED_ROWS = ("baseline", "course", "diagnostics")
_STRIPPED = Note(
    "info",
    "The fit was kept without its patients' rows, so this report has no baseline table, course "
    "over time or comparison of the controls.",
)
_METHOD = (
    "Each look analyses all the data so far in this way, and its level is that of Lan and DeMets "
    "(1983). Its repeated confidence interval (Jennison and Turnbull 1989) is the two-sided "
    "interval that has this level in each tail."
)
_UNADJUSTED = "The intervals and p-values in this section do not allow for the interim looks."


def write_looks_report(request: Request, trial: Looks, material: FitData) -> Path:
    """Write the report. ``material`` is that of the deciding look."""
    path, sections, remarks = report_path(request.path), list(_SECTIONS), trial.all_notes
    if material.study is None:
        if request.baseline is not None:
            raise ValueError("`baseline` needs the data, which remove_data() took out. Remove it.")
        sections = [name for name in sections if name not in _NEED_ROWS]
        remarks.append(_STRIPPED)
    joint = Joint.of_one(_with_notes(trial.deciding.fit, remarks))
    inputs = report_inputs(replace(request, sections=sections), joint, {"": material}, {})
    words = LooksDisplay(trial, inputs.joint.displays[0])
    described = [part for section in sections_of(inputs) for part in _adapted(section, trial)]
    own = [
        Section(SECTIONS["result"][0], _result(words, inputs)),
        Section("Interim looks", _looks(words)),
    ]
    title = f"Group sequential analysis: {words.shown.outcome}"
    return write_document(path, title if request.title is None else request.title, own + described)


def _with_notes(fit: SummaryLevelFit, remarks: list[Note]) -> SummaryLevelFit:
    """Give a copy of the fit that has the notes of all the looks, for the report to list."""
    description = replace(fit.description, notes=tuple(remarks))
    return replace(fit, description=description, estimates=replace(fit.estimates, notes=()))


def _result(words: LooksDisplay, inputs: ReportInputs) -> list[Block]:
    shown, (entry,) = words.shown, inputs.entries.values()
    outcome = f"Outcome: {with_unit(shown.title, inputs.population)}."
    headline = " ".join(filter(None, [outcome, words.verdict, observed.sentence(shown)]))
    texts = [*words.details, *words.assumed]
    if shown.borrows:
        texts.append(drift_and_weight(shown, inputs.alpha, words.trial.deciding.alpha))
    if entry.justification:
        texts.append(f"The sponsor's justification: {entry.justification}")
    return [
        Paragraph(headline, lead=True),
        *notes.beside_verdict(inputs),
        *map(Paragraph, texts),
        *result.observed_outcomes(inputs),
    ]


def _looks(words: LooksDisplay) -> list[Block]:
    trial = words.trial
    caption = "The trial's path between the boundaries, which are marked with their levels"
    return [
        Paragraph(design_statement(trial.design, trial.unit)),
        design_table(trial.design, trial.unit),
        words.tests,
        words.estimates,
        Figure("boundaries", caption, partial(plot_boundaries, trial.design, trial=trial)),
        Paragraph(f"The sections that follow describe the data at look {trial.deciding.number}."),
    ]


def _adapted(section: Section, trial: Looks) -> list[Section]:
    """Drop the single fit's result section, and add the looks' details to other sections."""
    if section.heading == SECTIONS["result"][0] or not section.blocks:
        return []
    others = [look for look in trial.looks if look is not trial.deciding]
    hashes = [f"SHA-256 of the data at look {look.number}: {look.sha256}" for look in others]
    added: dict[str, list[Block]] = {
        SECTIONS["course"][0]: [Paragraph(_UNADJUSTED)],
        SECTIONS["methods"][0]: [Paragraph(_METHOD)],
        SECTIONS["provenance"][0]: [Bullets(hashes)] if hashes else [],
    }
    return [replace(section, blocks=section.blocks + added.get(section.heading, []))]
