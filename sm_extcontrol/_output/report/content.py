"""Choose and assemble a report's sections. One fit is reported as a study with one analysis."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..._analyses.joint import Joint, Member
from ..._core.notes import Note, listing, series, warn
from ..._input import arguments
from ..text.choices import Choices, beside
from ..text.joint_display import JointDisplay
from .document import Section
from .inputs import Contents, Entry, FitData, NoRowsError, ReportInputs, Support
from .parts import (
    course,
    estimand,
    estimators,
    external,
    methods,
    notes,
    patients,
    result,
    sensitivity,
    subgroups,
)
from .write import report_path, write_document

Writer = Callable[[ReportInputs], Contents]
SECTIONS: dict[str, tuple[str, Writer]] = {
    "result": ("Primary result", result.contents),
    "estimand": ("Estimand", estimand.contents),
    "patients": ("Patients", patients.flow),
    "baseline": ("Baseline characteristics", patients.baseline),
    "history": ("Earlier studies", external.history),
    "course": ("Course over time", course.contents),
    "subgroups": ("Subgroups", subgroups.contents),
    "supporting": ("Sensitivity analyses", sensitivity.supporting),
    "drift": ("Sensitivity to drift", sensitivity.drift),
    "missing": ("Sensitivity to missing outcomes", sensitivity.missing),
    "methods": ("Statistical methods", methods.contents),
    "estimates": ("Components of the estimate", estimators.components),
    "comparison": ("Analyses of the trial alone", estimators.comparison),
    "sensitivity": ("Methods that assume exchangeability", estimators.pooling),
    "diagnostics": ("Comparability of the external controls", external.comparability),
    "warnings": ("Warnings and notes", notes.contents),
    "provenance": ("Provenance", methods.provenance),
}
# No option of a fit plans these analyses, so a report has them only if ``sections`` asks.
ON_REQUEST = ("missing", "estimates", "comparison", "sensitivity")
_APPENDIX_HEADINGS = {"methods": "Technical details of the methods"}
# The sections of a report of ``subgroups()``, whose results lack the parent fit's patient rows.
_OF_SUBGROUPS = ("result", "subgroups", "estimand", "patients", "warnings", "methods", "provenance")


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of ``report``, as the user gave them."""

    path: Any
    title: str | None
    sections: Any
    alpha: float
    choices: Choices
    population: str | None
    estimand: Any
    baseline: Any
    adjust: str | None = None
    justification: Any = None
    supporting: Mapping[Any, Sequence[Member]] = field(default_factory=dict)  # by analysis
    template: Any = None


def write_report(
    request: Request,
    joint: Joint,
    fit_data: Mapping[Any, FitData],
    by_subgroup: Mapping[Any, Joint],
) -> Path:
    """Write the report of the analyses in ``joint``, and give its path.

    ``fit_data`` and ``by_subgroup`` are keyed by analysis. If ``joint`` itself holds subgroups,
    the report is of their parent fit, with those subgroups.
    """
    path = report_path(request.path, request.template)
    inputs = report_inputs(request, joint, fit_data, by_subgroup)
    title = _title(inputs, bool(joint.overall)) if request.title is None else request.title
    warn(_alpha_notes(inputs), stacklevel=4)
    whole = choose_sections(request.sections).whole or bool(joint.overall)
    return write_document(path, title, sections_of(inputs, whole), request.template)


class ChosenSections(NamedTuple):
    sections: Sequence[str]
    requested: Sequence[str]  # the sections that may also show analyses that were not planned
    whole: bool  # whether each section stays in one piece, with no appendix


def choose_sections(given: Any) -> ChosenSections:
    """Read ``sections``. With "default" or "all" the report keeps its usual order and appendix."""
    given = "default" if given is None else given
    names = arguments.choices("sections", given, [*SECTIONS, "default", "all"])
    if "all" in names:
        return ChosenSections(list(SECTIONS), list(SECTIONS), whole=False)
    if "default" in names:
        sections = [name for name in SECTIONS if name in names or name not in ON_REQUEST]
        return ChosenSections(sections, names, whole=False)
    return ChosenSections(names, names, whole=True)


def _alpha_notes(inputs: ReportInputs) -> list[Note]:
    """Warn of ``alpha=0.025`` for a one-sided test, which is usually meant as the test's level."""
    one_sided = any(shown.fit.options.hypothesis.one_sided for shown in inputs.joint.displays)
    if not (one_sided and math.isclose(inputs.alpha, 0.025)):
        return []
    finding = (
        "A report's `alpha` is one minus the confidence level, so alpha=0.025 gives 97.5% "
        "intervals and a one-sided test at 1.25%."
    )
    return [Note("data", finding, "For a one-sided test at 2.5%, keep alpha=0.05.")]


def report_inputs(
    request: Request,
    joint: Joint,
    fit_data: Mapping[Any, FitData],
    by_subgroup: Mapping[Any, Joint],
) -> ReportInputs:
    """Check the request, and gather the analyses and display choices that the sections read."""
    alpha = arguments.number("alpha", request.alpha, 0, 1)
    if not isinstance(request.population, str | None):
        raise ValueError(f"`population` must be a name as text, not {request.population!r}.")
    chosen = choose_sections(request.sections)
    sections = chosen.sections
    for argument, section in (("supporting", "supporting"), ("justification", "result")):
        if getattr(request, argument) and section not in sections:
            raise ValueError(f"`{argument}` would not be shown. Add {section!r} to `sections`.")
    adjust, subgroup_adjust = request.adjust, None
    if joint.overall:
        sections = _subgroup_sections(request, sections, chosen.whole)
        joint, fit_data, by_subgroup = Joint.of_one(joint.overall), {"": FitData()}, {"": joint}
        adjust, subgroup_adjust = None, adjust

    studies = {name: data.study for name, data in fit_data.items()}
    display = JointDisplay.of_analyses(joint, studies, request.choices, adjust, alpha)
    estimands, entries = estimand.read(request.estimand, list(joint.fits)), {}
    justifications = _justifications(request.justification, joint)
    for name, line, shown in zip(joint.fits, display.lines, display.displays, strict=True):
        levels = None
        if name in by_subgroup:
            levels = JointDisplay.of_subgroups(by_subgroup[name], shown, subgroup_adjust, alpha)
        supporting = [
            Support(shown.labels.column(str(each.name)), beside(shown, each.fit), str(each.sha256))
            for each in request.supporting.get(name, ())
            if each.fit
        ]
        entries[line.label] = Entry(
            line,
            shown,
            fit_data[name],
            alpha,
            estimands[name],
            levels,
            supporting,
            justifications.get(name, ""),
        )
    if len(entries) < len(display.lines):
        raise ValueError("`labels` gives two analyses the same name. Give each its own.")
    return ReportInputs(
        display, entries, sections, chosen.requested, request.population, request.baseline
    )


def _justifications(given: Any, joint: Joint) -> dict[Any, str]:
    """Give the sponsor's justification for each analysis that borrows the external mean.

    ``given`` is one text for all such analyses, or a dict of texts by analysis.
    """
    if given is None:
        return {}
    borrowing = [name for name, fit in joint.fits.items() if fit.options.assumption.borrows]
    if not borrowing:
        raise ValueError(
            "`justification` is for an assumption about the external controls, and no analysis "
            "here makes one. Remove it."
        )
    by_analysis = isinstance(given, Mapping) and borrowing != [""]
    justifications = dict(given) if by_analysis else dict.fromkeys(borrowing, given)
    for name, text in justifications.items():
        if name not in borrowing:
            raise ValueError(
                f"`justification` names {name!r}, which is no analysis with an assumption about "
                f"the external controls. Use {listing(borrowing)}."
            )
        if not isinstance(text, str) or not text.strip():
            raise ValueError(f"`justification` must be text, not {text!r}.")
    return justifications


def _subgroup_sections(request: Request, wanted: Sequence[str], in_order: bool) -> list[str]:
    """Keep those of the ``wanted`` sections that a report of ``subgroups()`` can have.

    They are the user's own list if ``in_order``; otherwise the subgroups come first.
    """
    if request.baseline is not None:
        raise ValueError(
            "A report of subgroups has no baseline table. Give `baseline` to the report of the "
            "fit that they came from."
        )
    if not in_order:
        return list(_OF_SUBGROUPS)
    sections = [name for name in wanted if name in _OF_SUBGROUPS]
    if "result" in sections and "subgroups" not in sections:
        sections.insert(sections.index("result") + 1, "subgroups")
    return sections


def _title(inputs: ReportInputs, of_subgroups: bool) -> str:
    """Give the default title."""
    displays = inputs.joint.displays
    kind = "Joint analysis" if inputs.several else "Analysis"
    if of_subgroups:
        kind = "Subgroup analysis"
    elif any(shown.borrows or "external" in shown.groups for shown in displays):
        kind += " with external controls"
    return kind if inputs.several else f"{kind}: {displays[0].outcome}"


def sections_of(
    inputs: ReportInputs, whole: bool = False, writers: Mapping[str, Writer] | None = None
) -> list[Section]:
    """Write each section as a body part and an appendix part; if ``whole``, all in the body.

    ``writers`` replaces the usual function of each section that it names.
    """
    writers = {name: writer for name, (_, writer) in SECTIONS.items()} | dict(writers or {})
    # Write these two last: they print the notes, and the other sections can add notes.
    order = sorted(inputs.sections, key=lambda name: name in ("result", "warnings"))
    written = _write_sections(inputs, {name: writers[name] for name in order})
    if need_rows := [repr(name) for name in order if name not in written]:
        available = list(_write_sections(inputs, writers))
        raise ValueError(
            f"The data, which remove_data() took out, is needed for {series(need_rows)}. Fit "
            f"again, or choose among the sections that need no rows: sections={available}."
        )
    sections = []
    for name in inputs.sections:
        heading = "Results" if name == "result" and inputs.several else SECTIONS[name][0]
        body, appendix = map(list, written[name])
        if whole:
            body, appendix = body + appendix, []
        sections.append(Section(heading, body))
        sections.append(Section(_APPENDIX_HEADINGS.get(name, heading), appendix, appendix=True))
    return sections


def _write_sections(inputs: ReportInputs, writers: Mapping[str, Writer]) -> dict[str, Contents]:
    """Write these sections, skipping any that needs patient rows which were removed."""
    written = {}
    for name, write in writers.items():
        with suppress(NoRowsError):
            written[name] = write(inputs)
    return written
