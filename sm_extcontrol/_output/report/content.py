"""What a report says, in any format. The report of one fit is that of a study of one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._analyses.joint import Joint
from ..._core.notes import series
from ..._input import arguments
from ..text.choices import Choices
from ..text.joint_display import JointDisplay
from .document import Block, Section
from .inputs import Entry, FitData, NoRowsError, ReportInputs
from .parts import (
    baseline,
    course,
    diagnostics,
    drift,
    estimand,
    estimators,
    methods,
    missing,
    notes,
    patients,
    provenance,
    result,
    subgroups,
)
from .write import report_path, write_document

SECTIONS: dict[str, tuple[str, Callable[[ReportInputs], list[Block]]]] = {
    "result": ("Primary result", result.blocks),
    "estimand": ("Estimand", estimand.blocks),
    "patients": ("Patients", patients.blocks),
    "baseline": ("Baseline characteristics", baseline.blocks),
    "course": ("Course over time", course.blocks),
    "subgroups": ("Subgroups", subgroups.blocks),
    "estimates": ("Components of the estimate", estimators.components),
    "comparison": ("Analyses of the trial alone", estimators.comparison),
    "drift": ("Sensitivity to drift", drift.blocks),
    "missing": ("Sensitivity to missing outcomes", missing.blocks),
    "sensitivity": ("Sensitivity analyses that assume exchangeability", estimators.sensitivity),
    "diagnostics": ("Comparability of the external controls", diagnostics.blocks),
    "warnings": ("Warnings and notes", notes.blocks),
    "methods": ("Statistical methods", methods.blocks),
    "provenance": ("Provenance", provenance.blocks),
}
# The results of ``subgroups`` do not hold the rows of the fit that they came from.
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


def write_report(
    request: Request,
    joint: Joint,
    materials: Mapping[Any, FitData],
    by_subgroup: Mapping[Any, Joint],
) -> Path:
    """Report the analyses of ``joint``, or if it holds subgroups, the fit that they came from."""
    path, alpha = report_path(request.path), arguments.number("alpha", request.alpha, 0, 1)
    if not isinstance(request.population, str | None):
        raise ValueError(f"`population` must be a name as text, not {request.population!r}.")
    sections: Sequence[str] = list(SECTIONS)
    if request.sections is not None:
        sections = arguments.choices("sections", request.sections, sections)
    kind, adjust, subgroup_adjust = None, request.adjust, None
    if joint.overall:
        sections = _subgroup_sections(request, sections)
        joint, materials, by_subgroup = Joint.of_one(joint.overall), {"": FitData()}, {"": joint}
        kind, adjust, subgroup_adjust = "Subgroup analysis", None, adjust

    studies = {name: material.study for name, material in materials.items()}
    display = JointDisplay.of_analyses(joint, studies, request.choices, adjust, alpha)
    stated, entries = estimand.read(request.estimand, list(joint.fits)), {}
    for name, line, shown in zip(joint.fits, display.lines, display.displays, strict=True):
        levels = None
        if name in by_subgroup:
            levels = JointDisplay.of_subgroups(by_subgroup[name], shown, subgroup_adjust, alpha)
        entries[line.label] = Entry(line, shown, materials[name], alpha, stated[name], levels)
    if len(entries) < len(display.lines):
        raise ValueError("`labels` gives two analyses the same name. Give each its own.")
    inputs = ReportInputs(display, entries, sections, request.population, request.baseline)
    title = _title(inputs, kind) if request.title is None else request.title
    return write_document(path, title, _sections(inputs))


def _subgroup_sections(request: Request, wanted: Sequence[str]) -> list[str]:
    if request.baseline is not None:
        raise ValueError(
            "A report of subgroups has no baseline table. Give `baseline` to the report of the "
            "fit that they came from."
        )
    if request.sections is None:
        return list(_OF_SUBGROUPS)
    sections = [name for name in wanted if name in _OF_SUBGROUPS]
    if "result" in sections and "subgroups" not in sections:
        sections.insert(sections.index("result") + 1, "subgroups")
    return sections


def _title(inputs: ReportInputs, kind: str | None) -> str:
    displays = inputs.joint.displays
    if kind is None:
        kind = "Joint analysis" if inputs.several else "Analysis"
        if any("external" in shown.groups for shown in displays):
            kind += " with external controls"
    return kind if inputs.several else f"{kind}: {displays[0].outcome}"


def _sections(inputs: ReportInputs) -> list[Section]:
    # These two speak of the notes, to which the other sections add.
    order = sorted(inputs.sections, key=lambda name: name in ("result", "warnings"))
    blocks = _possible(inputs, order)
    if lacking := [repr(name) for name in order if name not in blocks]:
        rest = list(_possible(inputs, SECTIONS))
        raise ValueError(
            f"The data, which remove_data() took out, is needed for {series(lacking)}. Fit again, "
            f"or choose among the sections that need no rows: sections={rest}."
        )
    headings = {name: SECTIONS[name][0] for name in blocks}
    if inputs.several:
        headings["result"] = "Results"
    return [Section(headings[name], blocks[name]) for name in inputs.sections]


def _possible(inputs: ReportInputs, names: Iterable[str]) -> dict[str, list[Block]]:
    """Write those of the sections that the remaining data allows."""
    blocks = {}
    for name in names:
        with suppress(NoRowsError):
            blocks[name] = SECTIONS[name][1](inputs)
    return blocks
