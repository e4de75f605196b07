"""All that a report draws on: one analysis or several, their subgroups, and the request."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ..._analyses.comparators import Compared, compare
from ..._analyses.fit import SummaryLevelFit
from ..._core.notes import Note
from ..._core.numbers import probability
from ..._core.options import Settings
from ..._estimators.estimates import PatientLevelAnalysis
from ..._input.study import LabelledStudy
from ..text.display import Display
from ..text.joint_display import NOT_TESTED, JointDisplay, Line, owners, whose
from ..text.table import Indented, Spanning, Table
from .document import Block, Paragraph


class NoRowsError(Exception):
    """A section asked for the patients' rows, which have been removed."""


@dataclass(frozen=True, eq=False)
class FitData:
    """What stands behind one fit. The last two are None once the data is removed."""

    sha256: str = ""
    study: LabelledStudy | None = None
    analysis: PatientLevelAnalysis | None = None


class Contents(NamedTuple):
    """One section's blocks: those that a clinician needs, and those for the appendix."""

    body: Sequence[Block] = ()
    appendix: Sequence[Block] = ()


@dataclass(frozen=True, eq=False)
class Support:
    """A sensitivity analysis. It stands under the one that it supports, and in no adjustment."""

    label: str
    shown: Display
    sha256: str


@dataclass(eq=False)
class Entry:
    """One analysis of the report."""

    line: Line
    shown: Display
    material: FitData
    alpha: float
    estimand: dict[str, str]  # the attributes that the user states
    subgroups: JointDisplay | None
    supporting: list[Support]
    justification: str  # the sponsor's, of what is assumed of the external controls
    supplementary: dict[Note, str] = field(default_factory=dict)  # the report's own, and where

    @property
    def label(self) -> str:
        return self.line.label

    @property
    def name(self) -> str:
        """For a table's row. The analysis of a lone fit has no label."""
        return self.label or self.shown.outcome

    @property
    def fit(self) -> SummaryLevelFit:
        return self.shown.fit

    @property
    def tested(self) -> bool:
        """Whether it has a hypothesis that no fixed sequence stopped short of."""
        return self.shown.tested and bool(self.line.row.tested)

    def p(self, value: float) -> str:
        """Write a table's p-value for this analysis's hypothesis."""
        if not self.shown.tested:
            return ""
        return probability(value) if self.tested else NOT_TESTED

    @property
    def analysis(self) -> PatientLevelAnalysis:
        if self.material.analysis is None:
            raise NoRowsError
        return self.material.analysis

    @property
    def study(self) -> LabelledStudy:
        if self.material.study is None:
            raise NoRowsError
        return self.material.study

    def note(self, where: str, notes: Iterable[Note]) -> None:
        """Keep the notes of an analysis that the report itself makes."""
        for note in notes:
            self.supplementary.setdefault(note, where)

    @cached_property
    def compared(self) -> Compared:
        compared = compare(self.analysis, None, Settings(self.alpha), with_ancova=True)
        self.note("the comparison with other methods", compared.remarks)
        return compared


@dataclass(eq=False)
class Arm:
    """A column of a table, or a curve of a plot."""

    name: str
    group: str  # "treated", "control" or "external"
    values: dict[Any, Any]
    analyses: list[str] = field(default_factory=list)

    def agrees(self, other: "Arm") -> bool:
        both = self.values.keys() & other.values.keys()
        same = all(self.values[key] == other.values[key] for key in both)
        return same and (self.name, self.group) == (other.name, other.group)


@dataclass(eq=False)
class SharedControls:
    """Analyses that have the same controls, such as doses, with each distinct arm once."""

    shown: Display  # of the first
    key: Hashable
    analyses: list[str] = field(default_factory=list)
    arms: list[Arm] = field(default_factory=list)

    @property
    def treated(self) -> list[Arm]:
        return [arm for arm in self.arms if arm.group == "treated"]

    @property
    def controls(self) -> list[Arm]:
        return [arm for arm in self.arms if arm.group != "treated"]

    def heading(self, arm: Arm) -> str:
        """Unlike arms that have one name are called by their analyses."""
        alike = sum(other.name == arm.name for other in self.treated)
        return "; ".join(arm.analyses) if arm.group == "treated" and alike > 1 else arm.name

    def _takes(self, key: Hashable, arms: Sequence[Arm]) -> bool:
        ours, theirs = self.controls, [arm for arm in arms if arm.group != "treated"]
        return key == self.key and len(ours) == len(theirs) and all(map(Arm.agrees, ours, theirs))

    def _add(self, name: str, arms: Sequence[Arm]) -> None:
        self.analyses.append(name)
        for arm in arms:
            known = next((each for each in self.arms if each.agrees(arm)), arm)
            if known is arm:
                self.arms.append(arm)
            known.values |= arm.values
            known.analyses.append(name)
        self.arms = self.treated + self.controls


def arms_of(shown: Display, values: Mapping[str, Mapping[Any, Any]]) -> list[Arm]:
    """Name each group's values."""
    names = {"external": "External controls"} | shown.groups
    return [Arm(names[group], group, dict(own)) for group, own in values.items()]


def pool(analyses: Iterable[tuple[str, Display, Hashable, list[Arm]]]) -> list[SharedControls]:
    """Join the analyses that have the same key, and controls whose values do not conflict."""
    pools: list[SharedControls] = []
    for name, shown, key, arms in analyses:
        if not arms:
            continue
        pooled = next((each for each in pools if each._takes(key, arms)), None)
        if pooled is None:
            pools.append(pooled := SharedControls(shown, key))
        pooled._add(name, arms)
    return pools


@dataclass(frozen=True, eq=False)
class ReportInputs:
    """Its methods say once what the analyses share, and say whose the rest is."""

    joint: JointDisplay
    entries: dict[str, Entry]  # by label
    sections: Sequence[str]
    population: str | None
    baseline: Any  # the user's further columns

    @property
    def alpha(self) -> float:
        return self.joint.alpha

    @property
    def several(self) -> bool:
        return len(self.entries) > 1

    @property
    def borrows(self) -> bool:
        return any(shown.borrows for shown in self.joint.displays)

    def each(self, part: Callable[[Entry], Any]) -> dict[str, Any]:
        return {label: part(entry) for label, entry in self.entries.items()}

    def whose(self, labels: Sequence[str], text: str) -> str:
        return whose(labels, len(self.entries), text)

    def texts(self, part: Callable[[Entry], Iterable[str]]) -> list[str]:
        """Give each distinct text that is not empty."""
        return [self.whose(labels, text) for text, labels in owners(self.each(part)).items()]

    def paragraphs(self, part: Callable[[Entry], Iterable[str]]) -> list[Block]:
        return self.said(self.each(part))

    def said(self, sentences: Mapping[str, Iterable[str]]) -> list[Block]:
        """Give each distinct sentence. Those of the same analyses make one paragraph."""
        joined: dict[tuple[str, ...], list[str]] = {}
        for text, labels in owners(sentences).items():
            joined.setdefault(tuple(labels), []).append(text)
        return [Paragraph(self.whose(labels, " ".join(own))) for labels, own in joined.items()]

    def caption(self, labels: Sequence[str], text: str) -> str:
        """Name the analyses only if their outcome's name, in ``text``, does not tell them apart."""
        outcome = self.entries[labels[0]].shown.outcome
        alike = [shown.outcome for shown in self.joint.displays].count(outcome)
        return self.whose(labels, text) if alike > len(labels) else text

    def table(
        self, caption: str, header: list[str], rows: Mapping[str, list[list[str]]], note: str = ""
    ) -> list[Block]:
        """Tabulate what is said of each analysis, under its name if there are several."""
        lines: list[list[str]] = []
        for label, own in rows.items():
            if self.several and own:
                own = [[Spanning(label)], *([Indented(name), *cells] for name, *cells in own)]
            lines += own
        return [Table(caption, header, lines, note.strip())] if lines else []

    def pooled(
        self,
        arms: Callable[[Entry], list[Arm]],
        key: Callable[[Entry], Hashable] = lambda entry: None,
    ) -> list[SharedControls]:
        """Group the analyses, as doses are, that have one key and the same controls."""
        return pool((label, e.shown, key(e), arms(e)) for label, e in self.entries.items())


def table_by_arm(pooled: SharedControls, caption: str, corner: str, note: str = "") -> Table:
    """Give each arm a column. A row's key is its name, or a tuple that ends in its name."""
    keys = owners({arm: arm.values for arm in pooled.arms})
    rows = [
        [key[-1] if isinstance(key, tuple) else key, *(a.values.get(key, "") for a in pooled.arms)]
        for key in keys
    ]
    return Table(caption, [corner, *map(pooled.heading, pooled.arms)], rows, note)
