"""The report of a trial's looks. It has one verdict, which is the design's.

The other sections are those of a single fit's report, and describe the deciding look.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..._analyses.joint import Joint
from ..._analyses.sequential import Looks, with_notes
from ..._core.notes import Note
from ..plots.boundaries import plot_boundaries
from ..text import observed
from ..text.sequential import LooksDisplay
from ..text.sequential_design import design_statement, design_table
from ..text.wording import with_unit
from .content import SECTIONS, Request, Writer, choose_sections, report_inputs, sections_of
from .document import Block, Bullets, Figure, Paragraph, Section, justification_paragraphs
from .inputs import Contents, FitData, ReportInputs
from .parts import notes, result
from .write import report_path, write_document

# Sections that show intervals or p-values of the effect, as if the design were fixed.
_DESCRIPTIVE = ("course", "subgroups", "supporting", "estimates", "comparison", "sensitivity")
_UNADJUSTED = (
    "This section is descriptive. Its estimates, intervals and p-values do not allow for the "
    "interim looks, and do not change the verdict."
)
# Sections that find where the test's decision would change, so they need the look's own level.
_REPEAT_THE_TEST = ("drift", "missing")
_NEED_ROWS = ("baseline", "course", "diagnostics")
_WITHOUT_ROWS = Note(
    "info",
    "The fit was kept without its patients' rows, so this report has no baseline table, course "
    "over time or comparison of the controls.",
)


def write_looks_report(
    request: Request, trial: Looks, fit_data: FitData, subgroups: Joint | None
) -> Path:
    """Write the report. ``fit_data`` and ``subgroups`` are those of the deciding look."""
    path, remarks = report_path(request.path, request.template), trial.all_notes
    chosen = choose_sections(request.sections)
    for each in request.supporting.get("", ()):
        if each.fit:
            trial.require_deciding_data(each.name, each.fit)
    # The test is repeated only on request, as its intervals are at the look's nominal level.
    left_out = [name for name in _REPEAT_THE_TEST if name not in chosen.requested]
    if fit_data.study is None:
        if request.baseline is not None:
            raise ValueError("`baseline` needs the data, which remove_data() took out. Remove it.")
        if not chosen.whole:
            left_out += [name for name in _NEED_ROWS if name not in chosen.requested]
            remarks.append(_WITHOUT_ROWS)
    joint = Joint.of_one(with_notes(trial.deciding.fit, remarks))
    by_subgroup = {"": subgroups} if subgroups else {}
    inputs = report_inputs(request, joint, {"": fit_data}, by_subgroup)
    inputs = replace(inputs, sections=[name for name in inputs.sections if name not in left_out])
    words = LooksDisplay(trial, inputs.joint.displays[0])

    def at_nominal_level() -> ReportInputs:
        nominal = replace(request, alpha=trial.deciding.alpha)
        return report_inputs(nominal, joint, {"": fit_data}, {})

    hashes = [
        f"SHA-256 of the data at look {look.number}: {look.sha256}"
        for look in trial.looks
        if look is not trial.deciding
    ]
    writers: dict[str, Writer] = {
        "result": partial(_result, words),
        "methods": partial(_followed_by, "methods", [Paragraph(words.method)]),
        "provenance": partial(_followed_by, "provenance", [Bullets(hashes)] if hashes else []),
    }
    for name in _DESCRIPTIVE:
        writers[name] = partial(_descriptive, name)
    for name in _REPEAT_THE_TEST:
        writers[name] = partial(_repeating_the_test, name, words, at_nominal_level)
    sections = sections_of(inputs, chosen.whole, writers)
    if "result" in inputs.sections:
        after = [section.heading for section in sections].index(SECTIONS["result"][0]) + 1
        sections.insert(after, Section("Interim looks", _looks(words)))
    title = f"Group sequential analysis: {words.shown.outcome}"
    title = title if request.title is None else request.title
    return write_document(path, title, sections, request.template)


def _result(words: LooksDisplay, inputs: ReportInputs) -> Contents:
    """Give the verdict, its grounds, the observed outcomes, and what is assumed."""
    shown, (entry,) = words.shown, inputs.entries.values()
    outcome = f"Outcome: {with_unit(shown.title, inputs.population)}."
    blocks: list[Block] = [
        Paragraph(f"{outcome} {words.verdict}", lead=True),
        *notes.beside_verdict(inputs),
        *filter(None, [words.adjustment]),
        *map(Paragraph, filter(None, [*words.details, observed.sentence(shown)])),
        *result.observed_outcomes(inputs),
        *map(Paragraph, filter(None, [*words.assumed, words.borrowed])),
    ]
    return Contents(blocks + justification_paragraphs(entry.justification))


def _looks(words: LooksDisplay) -> list[Block]:
    """Give the design, each look's test and estimate, and the plot of the boundaries."""
    trial = words.trial
    caption = "The trial's path between the boundaries, which are marked with their levels"
    return [
        Paragraph(design_statement(trial.design, trial.unit)),
        design_table(trial.design, trial.unit),
        words.tests,
        words.estimates,
        Figure("boundaries", caption, partial(plot_boundaries, trial.design, trial=trial)),
        Paragraph(f"The other sections describe the data at look {trial.deciding.number}."),
    ]


def _followed_by(name: str, blocks: list[Block], inputs: ReportInputs) -> Contents:
    """Write a single fit's section, and add ``blocks`` to its first part."""
    body, appendix = SECTIONS[name][1](inputs)
    return Contents([*body, *blocks], appendix) if body else Contents((), [*appendix, *blocks])


def _descriptive(name: str, inputs: ReportInputs) -> Contents:
    """Write a single fit's section, opening with the caveat that it ignores the looks."""
    return _opening_with(_UNADJUSTED, SECTIONS[name][1](inputs))


def _repeating_the_test(
    name: str, words: LooksDisplay, at_nominal_level: Callable[[], ReportInputs], _: ReportInputs
) -> Contents:
    """Write a sensitivity analysis of the deciding look's test, at that look's nominal level."""
    look = words.trial.deciding
    if not look.level:
        raise ValueError(
            f"Look {look.number} is for futility alone, so it has no test for the section {name!r} "
            "to repeat. Remove it from `sections`."
        )
    return _opening_with(words.at_nominal_level, SECTIONS[name][1](at_nominal_level()))


def _opening_with(text: str, contents: Contents) -> Contents:
    """Put a paragraph at the start of each part of a section that is not empty."""
    return Contents(*([Paragraph(text), *part] if part else [] for part in contents))
