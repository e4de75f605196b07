"""The input to a report's sections: the analyses, their subgroups, and the user's choices."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from ..._analyses.comparators import Compared, compare
from ..._analyses.fit import SummaryLevelFit
from ..._analyses.joint import level_of_test
from ..._core.errors import EstimationError
from ..._core.notes import Note
from ..._core.numbers import probability
from ..._core.options import Settings
from ..._endpoints.limits import why_not
from ..._estimators.estimates import PatientLevelAnalysis
from ..._input.study import LabelledStudy
from ..text.display import Display
from ..text.joint_display import NOT_TESTED, JointDisplay, Line, owners
from ..text.table import Indented, Spanning, Table
from .document import Block, Paragraph

_MOST_LISTED = 4


class NoRowsError(Exception):
    """A section asked for the patients' rows, which have been removed."""


@dataclass(frozen=True, eq=False)
class FitData:
    """A fit's data hash and patient rows. ``remove_data`` leaves only the hash."""

    sha256: str = ""
    study: LabelledStudy | None = None
    analysis: PatientLevelAnalysis | None = None


class Contents(NamedTuple):
    """One section's blocks: those that a clinician needs, and those for the appendix."""

    body: Sequence[Block] = ()
    appendix: Sequence[Block] = ()


@dataclass(frozen=True, eq=False)
class Support:
    """A sensitivity analysis, shown under its main analysis and never adjusted for multiplicity."""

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
    justification: str  # the sponsor's reasons for the assumption about the external controls
    # Notes from analyses that the report itself runs, each with the name of its analysis.
    supplementary: dict[Note, str] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.line.label

    @property
    def name(self) -> str:
        """The name for a table's row: the analysis's label, or for a single fit its outcome."""
        return self.label or self.shown.outcome

    @property
    def fit(self) -> SummaryLevelFit:
        return self.shown.fit

    @property
    def tested(self) -> bool:
        """Whether it has a hypothesis, and any fixed sequence of tests reached it."""
        return self.shown.tested and bool(self.line.row.tested)

    def p(self, value: float) -> str:
        """Write a p-value for a table: blank with no hypothesis, "Not tested" if never reached."""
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
        """Keep the notes from a further analysis that the report runs, which ``where`` names."""
        for note in notes:
            self.supplementary.setdefault(note, where)

    @cached_property
    def compared(self) -> Compared:
        """The comparator methods' results, computed once for all the sections."""
        analysis, settings = self.analysis, Settings(self.alpha)
        compared = compare(analysis, None, settings, with_ancova=True)
        if self.fit.history and not why_not("robust_prior", analysis.sample, analysis.options):
            compared = _with_robust_prior(compared, analysis, settings)
        self.note("the comparison with other methods", compared.remarks)
        return compared


def _with_robust_prior(
    compared: Compared, analysis: PatientLevelAnalysis, settings: Settings
) -> Compared:
    """Add the robust prior, which is the usual alternative when there are earlier studies."""
    try:
        prior = compare(analysis, "robust_prior", settings)
    except EstimationError as error:
        finding = f"The robust prior gave no estimate. {error.finding}"
        return compared._replace(remarks=[*compared.remarks, Note("info", finding)])
    table = pd.concat([compared.table, prior.table])
    return Compared(table, compared.failures, compared.remarks + prior.remarks)


@dataclass(eq=False)
class Arm:
    """A column of a table, or a curve of a plot."""

    name: str
    group: str  # "treated", "control" or "external"
    values: dict[Any, Any]  # the cells, by the name of their row
    analyses: list[str] = field(default_factory=list)  # the labels of those that have this arm

    def agrees(self, other: "Arm") -> bool:
        """Say whether both are the same arm: one name, and equal values in every shared row."""
        both = self.values.keys() & other.values.keys()
        same = all(self.values[key] == other.values[key] for key in both)
        return same and (self.name, self.group) == (other.name, other.group)


@dataclass(eq=False)
class SharedControls:
    """Analyses with the same controls, such as doses, and their distinct arms, treated first."""

    shown: Display  # of the first analysis
    key: Hashable  # what else the analyses must share, such as their outcome
    analyses: list[str] = field(default_factory=list)
    arms: list[Arm] = field(default_factory=list)

    @property
    def treated(self) -> list[Arm]:
        return [arm for arm in self.arms if arm.group == "treated"]

    @property
    def controls(self) -> list[Arm]:
        return [arm for arm in self.arms if arm.group != "treated"]

    def heading(self, arm: Arm) -> str:
        """Give an arm's name, or its analyses' labels if another treated arm has that name."""
        alike = sum(other.name == arm.name for other in self.treated)
        return "; ".join(arm.analyses) if arm.group == "treated" and alike > 1 else arm.name

    def _matches(self, key: Hashable, arms: Sequence[Arm]) -> bool:
        """Say whether an analysis with this key and these arms has the group's controls."""
        ours, theirs = self.controls, [arm for arm in arms if arm.group != "treated"]
        return key == self.key and len(ours) == len(theirs) and all(map(Arm.agrees, ours, theirs))

    def _add(self, name: str, arms: Sequence[Arm]) -> None:
        """Add an analysis, merging each of its arms into an equal arm if there is one."""
        self.analyses.append(name)
        for arm in arms:
            known = next((each for each in self.arms if each.agrees(arm)), arm)
            if known is arm:
                self.arms.append(arm)
            known.values |= arm.values
            known.analyses.append(name)
        self.arms = self.treated + self.controls


def arms_of(shown: Display, values: Mapping[str, Mapping[Any, Any]]) -> list[Arm]:
    """Make an ``Arm`` of each group's values, with the group's display name."""
    names = {"external": "External controls"} | shown.groups
    return [Arm(names[group], group, dict(own)) for group, own in values.items()]


def _group_by_controls(
    analyses: Iterable[tuple[str, Display, Hashable, list[Arm]]],
) -> list[SharedControls]:
    """Group analyses, each given as (label, display, key, arms), by their key and controls."""
    groups: list[SharedControls] = []
    for name, shown, key, arms in analyses:
        if not arms:
            continue
        shared = next((each for each in groups if each._matches(key, arms)), None)
        if shared is None:
            groups.append(shared := SharedControls(shown, key))
        shared._add(name, arms)
    return groups


@dataclass(frozen=True, eq=False)
class ReportInputs:
    """The analyses of a report, with helpers that print text common to several of them once."""

    joint: JointDisplay
    entries: dict[str, Entry]  # by label
    sections: Sequence[str]
    requested: Sequence[str]  # the sections that the user named, which are shown in full
    population: str | None
    baseline: Any  # the user's further columns for the baseline table

    @property
    def alpha(self) -> float:
        return self.joint.alpha

    @property
    def several(self) -> bool:
        return len(self.entries) > 1

    @property
    def many(self) -> bool:
        """Whether the analyses are too many to be listed one by one in a sentence."""
        return len(self.entries) > _MOST_LISTED

    @property
    def borrows(self) -> bool:
        return any(shown.borrows for shown in self.joint.displays)

    def varies_bound(self, entry: Entry) -> bool:
        """Say whether the report repeats this analysis's test under other bounds on drift."""
        wanted = entry.shown.assumption.has_bound or "drift" in self.requested
        has_test = entry.shown.tested and level_of_test(entry.fit, self.alpha) < 0.5
        return "drift" in self.sections and wanted and has_test and entry.fit.drift is not None

    def each(self, part: Callable[[Entry], Any]) -> dict[str, Any]:
        """Apply ``part`` to every analysis, and give the results by label."""
        return {label: part(entry) for label, entry in self.entries.items()}

    def whose(self, labels: Sequence[str], text: str) -> str:
        """Prefix ``text`` with the labels of its analyses, unless it concerns them all."""
        return text if len(labels) == len(self.entries) else f"{self.names(labels)}: {text}"

    def names(self, labels: Sequence[str]) -> str:
        """Name some of the analyses. A large study takes the shortest of several ways to do so."""
        others = [label for label in self.entries if label not in labels]
        if self.many and not others:
            return "All analyses"
        if not self.many or len(labels) == 1:
            return "; ".join(labels)
        ways = ["; ".join(names) for names in self._listings(labels)]
        if len(others) < len(labels):
            ways += ["All analyses except " + " and ".join(n) for n in self._listings(others)]
        return min(ways, key=len)

    def _listings(self, labels: Sequence[str]) -> list[list[str]]:
        """List analyses by label, and by outcome or treated arm if that selects exactly them."""
        outcomes = self.each(lambda entry: entry.shown.title)
        arms = self.each(lambda entry: f"{entry.shown.groups['treated']}, all its analyses")
        listings = [list(labels)]
        for name_of in (outcomes, arms):
            names = dict.fromkeys(name_of[label] for label in labels)
            selected = {label for label, name in name_of.items() if name in names}
            if selected == set(labels) and not names.keys() & self.entries.keys():
                listings.append(list(names))
        return listings

    def texts(self, part: Callable[[Entry], Iterable[str]]) -> list[str]:
        """Give each distinct text from ``part`` once, prefixed with its analyses' labels."""
        return [self.whose(labels, text) for text, labels in owners(self.each(part)).items()]

    def paragraphs(self, part: Callable[[Entry], Iterable[str]]) -> list[Block]:
        """Collect each analysis's sentences from ``part``, and merge them as ``said`` does."""
        return self.said(self.each(part))

    def said(self, sentences: Mapping[str, Iterable[str]]) -> list[Block]:
        """Print each distinct sentence once, in one paragraph for each set of analyses."""
        return [Paragraph(text) for text in self.joined(sentences)]

    def joined(self, sentences: Mapping[str, Iterable[str]]) -> list[str]:
        """Join the distinct sentences that the same analyses share, after those analyses' names."""
        shared: dict[tuple[str, ...], list[str]] = {}
        for text, labels in owners(sentences).items():
            shared.setdefault(tuple(labels), []).append(text)
        return [self.whose(labels, " ".join(own)) for labels, own in shared.items()]

    def caption(self, labels: Sequence[str], text: str) -> str:
        """Prefix a caption with its analyses' labels if other analyses have the same outcome."""
        outcome = self.entries[labels[0]].shown.outcome
        alike = [shown.outcome for shown in self.joint.displays].count(outcome)
        return self.whose(labels, text) if alike > len(labels) else text

    def table(
        self,
        caption: str,
        header: list[str],
        rows: Mapping[str, list[list[str]]],
        note: str = "",
        prose: bool = False,
    ) -> list[Block]:
        """Make one table of each analysis's rows, under a heading row if there are several."""
        lines: list[list[str]] = []
        for label, own in rows.items():
            if self.several and own:
                own = [[Spanning(label)], *([Indented(name), *cells] for name, *cells in own)]
            lines += own
        return [Table(caption, header, lines, note.strip(), prose=prose)] if lines else []

    def pooled(
        self,
        arms: Callable[[Entry], list[Arm]],
        key: Callable[[Entry], Hashable] = lambda entry: None,
    ) -> list[SharedControls]:
        """Group the analyses that have equal keys and the same controls, as doses do."""
        return _group_by_controls(
            (label, e.shown, key(e), arms(e)) for label, e in self.entries.items()
        )


def table_by_arm(shared: SharedControls, caption: str, corner: str, note: str = "") -> Table:
    """Give each arm a column. A row's key is its name, or a tuple that ends in its name."""
    keys = owners({arm: arm.values for arm in shared.arms})
    rows = [
        [key[-1] if isinstance(key, tuple) else key, *(a.values.get(key, "") for a in shared.arms)]
        for key in keys
    ]
    return Table(caption, [corner, *map(shared.heading, shared.arms)], rows, note)
