"""What the report of several analyses, or of subgroups, says."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._common.hypothesis import Hypothesis
from .._common.notes import Note
from .._common.numbers import p_equals
from .._plots.display import Display
from .._plots.forest import drawing
from .._plots.forest.joint import EVERYONE, JointDisplay, Line
from .._text import wording
from .content import HEADINGS as ONE_FIT
from .content import Content, Material, Request, baseline_blocks
from .document import Block, Bullets, Figure, Paragraph, Section, Subheading, Table
from .parts import joint_tables, notes, patients, result
from .parts.estimand import estimand_table
from .parts.methods_section import methods_text

T = TypeVar("T", bound=Hashable)
_SHARED = ("estimand", "patients", "baseline", "course", "warnings", "methods", "provenance")
HEADINGS = {"result": "Results", **{name: ONE_FIT[name] for name in _SHARED}}
_CORRELATION = (
    "The correlation between the estimates came from each patient's influence on each of them."
)
_SUBGROUPS = (
    "The analysis was repeated within each level of each subgroup variable, with the external "
    "controls of that level, if any, and without covariates that are constant in it. Each "
    "interaction p-value is from Welch's F test that the levels have the same effect, on the scale "
    "of that effect. The tests have little power, and are not adjusted for the number of "
    "variables. The analysis of all patients was as follows."
)


class JointContent:
    """Has a method for each key of ``HEADINGS``. What several analyses share is said once."""

    def __init__(
        self, joint: JointDisplay, materials: Mapping[Any, Material], request: Request
    ) -> None:
        self._joint, self._request = joint, request
        if overall := joint.overall:
            if request.baseline is not None:
                raise ValueError(
                    "A report of subgroups has no baseline table. Give `baseline` to the report "
                    "of the fit that they came from."
                )
            self._shown = {EVERYONE: overall}
            self._each = {
                EVERYONE: Content(Material(overall.fit, "", None, None), overall, request)
            }
        else:
            self._shown = {line.label: line.shown for line in joint.lines if line.shown}
            if len(self._shown) < len(joint.lines):
                raise ValueError("`labels` gives two analyses the same name. Give each its own.")
            self._each = {
                line.label: Content(materials[line.member.name], self._shown[line.label], request)
                for line in joint.lines
            }

    def sections(self) -> list[Section]:
        return self._request.write(self, HEADINGS)

    def result(self) -> list[Block]:
        joint, population = self._joint, self._request.population
        if joint.overall:
            lead = result.headline(joint.overall, joint.alpha, population)
            blocks: list[Block] = [
                Paragraph(lead, lead=True),
                *map(Paragraph, self._subgroup_verdicts(joint.overall)),
                Paragraph(self._interactions()),
                joint_tables.subgroups(joint, joint.overall, population),
            ]
        else:
            blocks = [
                Bullets([self._finding(line) for line in joint.lines]),
                Paragraph(self._adjustment),
                joint_tables.observed(joint, population),
                joint_tables.estimates(joint, population),
            ]
        remarks = {
            name: [result.hypothesis(shown)]
            * (not joint.overall and shown.fit.options.hypothesis != Hypothesis())
            + result.assumed(shown)
            for name, shown in self._shown.items()
        }
        caption = "Effect by subgroup" if joint.overall else "Estimated effects"
        return [
            *blocks,
            Figure("forest", caption, partial(drawing.draw, joint.panels())),
            *(Paragraph(self._whose(names) + text) for text, names in _owners(remarks).items()),
            *notes.count_of_warnings(self._notes(), "warnings" in self._request.sections),
        ]

    @property
    def _adjustment(self) -> str:
        return joint_tables.adjustment(self._joint)

    def _finding(self, line: Line) -> str:
        assert line.shown is not None
        shown, alpha = line.shown, self._joint.alpha
        found = result.finding(shown, line.row, alpha, bool(self._joint.adjust), line.reached)
        verdict = wording.sentence_case(self._verdict(line))
        return f"{line.label}{shown.at_visits}: the {found}." + f" {verdict}." * shown.tested

    def _verdict(self, line: Line) -> str:
        assert line.shown is not None
        if not line.reached:
            return "the null hypothesis is not tested, because an earlier one was not rejected"
        return result.verdict(line.shown, line.rejects(self._joint.alpha), self._joint.alpha)

    def _subgroup_verdicts(self, overall: Display) -> list[str]:
        """The levels' own tests count only if they are adjusted."""
        lines = [line for line in self._joint.lines if line.shown and self._joint.adjust]
        found = _owners({self._name(line): [self._verdict(line)] for line in lines})
        levels = [f"For {'; '.join(names)}, {text}." for text, names in found.items()]
        return [" ".join([result.conclusion(overall, self._joint.alpha), *levels])] * overall.tested

    def _interactions(self) -> str:
        tests = [
            f"{name}, {'no test' if np.isnan(p) else p_equals(p)}"
            for name, p, _ in self._joint.columns()
        ]
        return f"Tests that the effect is the same at every level gave: {'; '.join(tests)}."

    def estimand(self) -> list[Block]:
        return [estimand_table(self._shown, self._request.estimand, self._request.population)]

    def patients(self) -> list[Block]:
        population = self._request.population
        tables = {name: patients.counts(shown, population) for name, shown in self._shown.items()}

        def write(names: list[str]) -> list[Block]:
            found = _owners({name: patients.exclusions(self._shown[name]) for name in names})
            return [
                patients.side_by_side({name: tables[name] for name in names}),
                *(
                    Paragraph(f"{'; '.join(owners)}: " * (owners != names) + text)
                    for text, owners in found.items()
                ),
            ]

        return self._together({n: patients.controls_of(t) for n, t in tables.items()}, write)

    def baseline(self) -> list[Block]:
        if self._joint.overall:
            return []
        own = {name: content.variables() for name, content in self._each.items()}
        return self._together(
            {name: each.controls for name, each in own.items()},
            lambda names: baseline_blocks({n: own[n] for n in names}, self._request.population),
        )

    def course(self) -> list[Block]:
        return [] if self._joint.overall else self._once_each(Content.course)

    def warnings(self) -> list[Block]:
        return notes.list_of_notes(self._notes())

    def methods(self) -> list[Block]:
        opening = _SUBGROUPS if self._joint.overall else self._adjustment
        if self._joint.adjust == "max-t":
            opening = f"{_CORRELATION} {opening}"
        texts = {name: methods_text(shown) for name, shown in self._shown.items()}
        return [Paragraph(opening), *self._by_owner(texts, lambda own: map(Paragraph, own))]

    def provenance(self) -> list[Block]:
        facts = {name: content.facts() for name, content in self._each.items()}
        blocks = self._by_owner(facts, lambda own: [Bullets(own)])
        if self._joint.overall:
            hashes = [f"{self._name(x)}: {x.member.sha256}" for x in self._joint.lines if x.shown]
            blocks += [Paragraph("SHA-256 of the data analysed in each subgroup:"), Bullets(hashes)]
        return blocks

    def _by_owner(
        self, texts: dict[str, list[str]], write: Callable[[list[str]], Iterable[Block]]
    ) -> list[Block]:
        """Give what all the analyses share, then the rest under the names of those it concerns."""
        grouped: dict[tuple[str, ...], list[str]] = {tuple(texts): []}
        for text, names in _owners(texts).items():
            grouped.setdefault(tuple(names), []).append(text)
        blocks: list[Block] = []
        for owners, own in grouped.items():
            blocks += [Subheading("; ".join(owners))] * (len(owners) < len(texts))
            blocks += write(own) if own else []
        return blocks

    def _once_each(self, section: Callable[[Content], list[Block]]) -> list[Block]:
        """Give a section of each analysis's own report, once for those in which it is the same."""
        own = {name: section(content) for name, content in self._each.items()}
        keys = {name: tuple(map(_identity, blocks)) for name, blocks in own.items() if blocks}
        return self._together(keys, lambda names: own[names[0]])

    def _together(
        self, keys: Mapping[str, Hashable], write: Callable[[list[str]], list[Block]]
    ) -> list[Block]:
        """Write once for the analyses that have the same key, under their names if not all do."""
        blocks: list[Block] = []
        for names in _owners({name: [key] for name, key in keys.items()}).values():
            blocks += [Subheading("; ".join(names))] * (len(names) < len(self._each))
            blocks += write(names)
        return blocks

    def _whose(self, names: list[str]) -> str:
        return f"{'; '.join(names)}: " * (len(names) < len(self._shown))

    def _name(self, line: Line) -> str:
        assert self._joint.overall is not None
        return f"{self._joint.overall.variable(str(line.member.column))} = {line.label}"

    def _notes(self) -> list[Note]:
        """Give each note once, and say whose it is unless it is everyone's."""
        own = {name: content.notes for name, content in self._each.items()}
        found = [
            replace(note, remedy="", finding=self._whose(names) + note.text)
            for note, names in _owners(own).items()
        ]
        return found + self._subgroup_notes(found)

    def _subgroup_notes(self, general: list[Note]) -> list[Note]:
        joint = self._joint
        if joint.overall is None:
            return []
        labels, own = joint.overall.labels, {}
        for line in joint.lines:
            why = line.member.why_no_fit
            failure = Note("inference", f"There is no estimate. {why and why.message}")
            raised = line.shown.fit.notes if line.shown else [failure]
            own[self._name(line)] = [n for n in notes.restated(raised, labels) if n not in general]
        return notes.restated(joint.joint.remarks, labels) + [
            replace(note, remedy="", finding=f"{'; '.join(names)}: {note.text}")
            for note, names in _owners(own).items()
        ]


def _owners(items: Mapping[str, Iterable[T]]) -> dict[T, list[str]]:
    """List, for each distinct item, the analyses that have it."""
    owners: dict[T, list[str]] = {}
    for name, own in items.items():
        for item in dict.fromkeys(own):
            owners.setdefault(item, []).append(name)
    return owners


def _identity(block: Block) -> Hashable:
    if isinstance(block, Table):
        return block.caption, *map(tuple, [block.header, *block.rows])
    return block if isinstance(block, Paragraph) else id(block)
