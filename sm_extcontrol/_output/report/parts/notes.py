"""The warnings and notes, each once, and without the advice that is for the programmer."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...._core.notes import Note, series
from ...._core.numbers import counted
from ...text.sharing import owners
from ..document import Block, Bullets, Paragraph
from ..inputs import Entry, ReportInputs

# The other kinds concern a working model, on which a test's validity does not rest.
_BEAR_ON_A_VERDICT = (
    *("data", "drift", "inference", "missing_data"),
    *("propensity", "small_strata", "too_many_terms"),
)


@dataclass(frozen=True)
class Remark:
    text: str
    warns: bool
    bears: bool = False  # on the verdict of its analysis


def _numbered(inputs: ReportInputs) -> list[tuple[int, Remark, list[str]]]:
    """Give each warning's number and analyses. Those that bear on a verdict come first."""
    remarks = owners(inputs.each(_remarks))
    warnings = sorted((each for each in remarks if each.warns), key=lambda each: not each.bears)
    return [(k, remark, remarks[remark]) for k, remark in enumerate(warnings, 1)]


def beside_verdict(inputs: ReportInputs, label: str) -> list[Block]:
    """State the warnings that bear on one verdict, or refer to them if they stand above."""
    texts = []
    for k, remark, labels in _numbered(inputs):
        if remark.bears and label == labels[0]:
            texts.append(f"Warning {k}: {remark.text}")
        elif remark.bears and label in labels:
            texts.append(f"Warning {k} applies here too.")
    return [Bullets(texts)] if texts else []


def count_of_others(inputs: ReportInputs) -> list[Block]:
    """Count the warnings that stand beside no verdict."""
    warnings = _numbered(inputs)
    n = sum(not remark.bears for _, remark, _ in warnings)
    if not n:
        return []
    where = "not listed in this report"
    if "warnings" in inputs.sections:
        where = "listed under \u201cWarnings and notes\u201d"
    count = counted(n, "warning" if n == len(warnings) else "further warning")
    return [Paragraph(f"The analysis raised {count}, {where}.")]


def blocks(inputs: ReportInputs) -> list[Block]:
    warnings, opening = _numbered(inputs), []
    if not warnings:
        opening = [Paragraph("The analysis raised no warnings.")]
    elif "result" in inputs.sections and (n := sum(each.bears for _, each, _ in warnings)):
        where = "stands beside the result" if n == 1 else "stand beside the results"
        opening, warnings = [Paragraph(f"{counted(n, 'warning')} {where}, above.")], warnings[n:]
    items = [f"Warning {k}: {inputs.whose(labels, each.text)}" for k, each, labels in warnings]
    notes = inputs.texts(lambda entry: [each.text for each in _remarks(entry) if not each.warns])
    items += [f"Note: {text}" for text in notes]
    return [*opening, Bullets(items)] if items else [*opening]


def _merged(notes: Iterable[Note]) -> list[Note]:
    """Make one note of those that differ only in the working model that they open with."""
    alike: dict[Note, list[Note]] = {}
    for note in notes:
        shared = replace(note, finding=note.finding.removeprefix(note.model), model="")
        alike.setdefault(shared, []).append(note)
    merged = []
    for first, *others in alike.values():
        names = [note.model[:1].lower() + note.model[1:] for note in others]
        more = f" The same holds for {series(names)}." if names else ""
        merged.append(replace(first, finding=first.finding + more))
    return merged


def _remarks(entry: Entry) -> list[Remark]:
    shown, own = entry.shown, entry.fit.notes
    remarks = [
        Remark(shown.finding(note), note.warns, note.kind in _BEAR_ON_A_VERDICT)
        for note in _merged(own)
        if not note.tally
    ]
    for where in dict.fromkeys(entry.supplementary.values()):
        raised = (n for n, place in entry.supplementary.items() if place == where and n not in own)
        remarks += [Remark(f"In {where}: {shown.finding(n)}", n.warns) for n in _merged(raised)]
    if entry.subgroups is None:
        return remarks
    levels: dict[str, list[Note]] = {}
    for name, _, lines in entry.subgroups.variables():
        for line in lines:
            notes = line.shown.fit.notes if line.shown else []
            if why := line.member.why_no_fit:
                notes = [Note("inference", f"There is no estimate. {why.finding}")]
            levels[f"{name} = {line.label}"] = [n for n in notes if n not in own and not n.tally]
    for note in entry.subgroups.joint.remarks:
        if not note.tally:
            remarks.append(Remark(shown.finding(note), note.warns))
    for note, names in owners(levels).items():
        remarks.append(Remark(f"{'; '.join(names)}: {shown.finding(note)}", note.warns))
    return remarks
