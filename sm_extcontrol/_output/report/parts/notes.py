"""The warnings and notes, each once, and without the advice that is for the programmer."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...._core.notes import Note, series
from ...._core.numbers import counted
from ...text.joint_display import owners
from ..document import Block, Bullets, Paragraph
from ..inputs import Contents, Entry, ReportInputs, Support

# The other kinds concern a working model, on which a test's validity does not rest.
_AFFECT_THE_VERDICT = (
    *("data", "drift", "inference", "missing_data"),
    *("propensity", "small_strata", "too_many_terms"),
)


@dataclass(frozen=True)
class Remark:
    """A note as the report prints it."""

    text: str
    warns: bool
    affects_verdict: bool = False


def _numbered(inputs: ReportInputs) -> list[tuple[int, Remark, list[str]]]:
    """Give each warning's number and analyses. Warnings that affect a verdict come first."""
    remarks = owners(inputs.each(_remarks))
    warnings = sorted(
        (each for each in remarks if each.warns), key=lambda each: not each.affects_verdict
    )
    return [(k, remark, remarks[remark]) for k, remark in enumerate(warnings, 1)]


def beside_verdict(inputs: ReportInputs) -> list[Block]:
    """List the warnings that affect a result, and count the rest if no section lists them."""
    warnings = _numbered(inputs)
    texts = [
        f"Warning {k}: {inputs.whose(who, each.text)}"
        for k, each, who in warnings
        if each.affects_verdict
    ]
    parts: list[Block] = [Bullets(texts)] if texts else []
    if (n := len(warnings) - len(texts)) and "warnings" not in inputs.sections:
        count = counted(n, "further warning" if texts else "warning")
        parts.append(Paragraph(f"The analysis raised {count}, not listed in this report."))
    return parts


def beside_support(entry: Entry, support: Support) -> list[str]:
    """List the warnings that affect a sensitivity analysis; its other notes go to the appendix."""
    own = [note for note in support.shown.fit.notes if note not in entry.fit.notes]
    serious = [note for note in own if note.kind in _AFFECT_THE_VERDICT]
    where = f"\u201c{support.label}\u201d"
    entry.note(where, (note for note in own if note not in serious and not note.tally))
    return [f"Warning, in {where}: {support.shown.finding(note)}" for note in serious]


def contents(inputs: ReportInputs) -> Contents:
    """List the warnings that do not already stand beside a result, and then the notes."""
    warnings, opening = _numbered(inputs), []
    if not warnings:
        opening = [Paragraph("The analysis raised no warnings.")]
    elif "result" in inputs.sections and (
        n := sum(each.affects_verdict for _, each, _ in warnings)
    ):
        where = "is printed with the result" if n == 1 else "are printed with the results"
        opening, warnings = [Paragraph(f"{counted(n, 'warning')} {where}.")], warnings[n:]
    items = [f"Warning {k}: {inputs.whose(labels, each.text)}" for k, each, labels in warnings]
    notes = inputs.texts(lambda entry: [each.text for each in _remarks(entry) if not each.warns])
    items += [f"Note: {text}" for text in notes]
    return Contents(appendix=[*opening, Bullets(items)] if items else opening)


def _merged(notes: Iterable[Note]) -> list[Note]:
    """Merge notes that differ only in which working model they name."""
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
    """Collect the notes of a fit, of the report's further analyses of it, and of its subgroups."""
    shown, own = entry.shown, entry.fit.notes
    remarks = [
        Remark(shown.finding(note), note.warns, note.kind in _AFFECT_THE_VERDICT)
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
