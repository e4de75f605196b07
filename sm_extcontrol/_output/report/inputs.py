"""All that a report draws on: one analysis or several, their subgroups, and the request."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..._analyses.comparators import Compared, compare
from ..._analyses.fit import Fit
from ..._core.notes import Note
from ..._core.numbers import probability
from ..._core.options import Settings
from ..._estimators.estimates import Analysis
from ..._input.study import Study
from ..text.display import Display
from ..text.joint_display import JointDisplay, Line
from ..text.joint_summary import NOT_TESTED
from ..text.sharing import Arm, SharedControls, owners, pool
from ..text.table import Table
from .document import Block, Paragraph


class NoRowsError(Exception):
    """A section asked for the patients' rows, which have been removed."""


@dataclass(frozen=True, eq=False)
class FitData:
    """What stands behind one fit. The last two are None once the data is removed."""

    sha256: str = ""
    study: Study | None = None
    analysis: Analysis | None = None


@dataclass(eq=False)
class Entry:
    """One analysis of the report."""

    line: Line
    shown: Display
    material: FitData
    alpha: float
    estimand: dict[str, str]  # the attributes that the user states
    subgroups: JointDisplay | None
    supplementary: dict[Note, str] = field(default_factory=dict)  # the report's own, and where

    @property
    def label(self) -> str:
        return self.line.label

    @property
    def fit(self) -> Fit:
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
    def analysis(self) -> Analysis:
        if self.material.analysis is None:
            raise NoRowsError
        return self.material.analysis

    @property
    def study(self) -> Study:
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
        """Put the analyses' names before a text, unless it concerns them all."""
        return text if len(labels) == len(self.entries) else f"{'; '.join(labels)}: {text}"

    def texts(self, part: Callable[[Entry], Iterable[str]]) -> list[str]:
        """Give each distinct text that is not empty."""
        return [self.whose(labels, text) for text, labels in owners(self.each(part)).items()]

    def paragraphs(self, part: Callable[[Entry], Iterable[str]]) -> list[Block]:
        """Give each distinct sentence. Those of the same analyses make one paragraph."""
        joined: dict[tuple[str, ...], list[str]] = {}
        for text, labels in owners(self.each(part)).items():
            joined.setdefault(tuple(labels), []).append(text)
        return [Paragraph(self.whose(labels, " ".join(own))) for labels, own in joined.items()]

    def caption(self, pooled: SharedControls, text: str) -> str:
        """Name the analyses only if the outcome's name does not tell them from the others."""
        alike = [shown.outcome for shown in self.joint.displays].count(pooled.shown.outcome)
        return self.whose(pooled.analyses, text) if alike > len(pooled.analyses) else text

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
