"""How several fits are displayed: a line for each analysis or subgroup."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, TypeVar

import pandas as pd

from ..._analyses.joint import Joint, Member
from ..._core.numbers import probability
from ..._input.study import LabelledStudy
from .choices import Choices
from .display import Display
from .wording import level, sentence_case

K = TypeVar("K")
T = TypeVar("T", bound=Hashable)

EVERYONE = "All patients"
NOT_TESTED = "Not tested"
_OWN_INTERVALS = "Each interval is the analysis's own, and is not adjusted for multiplicity."
ADJUSTMENTS = {
    None: "The intervals and p-values are not adjusted for multiplicity.",
    "max-t": "The intervals are simultaneous and the p-values are adjusted, both by the max-t "
    "method, which allows for the correlation between the estimates.",
    "holm": f"The p-values are adjusted by Holm's method. {_OWN_INTERVALS}",
    "sequence": "The hypotheses are tested in the order shown, until one is not rejected, so each "
    f"adjusted p-value is the largest so far. {_OWN_INTERVALS}",
}


@dataclass(frozen=True, eq=False)
class Line:
    """One analysis as it is shown. A subgroup with no fit has no ``shown``."""

    member: Member
    label: str
    shown: Display | None
    row: pd.Series  # of ``Joint.decisions``
    panel: int = 0  # lines with the same number can share an axis
    robust: "Line | None" = None  # the answer with no assumption, if the analysis makes one

    @property
    def p(self) -> str:
        return probability(self.row.pvalue) if self.row.tested else NOT_TESTED

    @property
    def absence(self) -> str:
        """What is shown in place of the estimate of a subgroup that has no fit."""
        why = self.member.why_no_fit
        return "Too few patients" if why and why.too_few else "Not estimable"


@dataclass(frozen=True, eq=False)
class JointDisplay:
    """Several fits and the user's choices for showing them. Subgroups have an ``overall``."""

    joint: Joint
    lines: list[Line]
    overall: Display | None
    adjust: str | None
    alpha: float

    @classmethod
    def of_analyses(
        cls,
        joint: Joint,
        studies: Mapping[Any, LabelledStudy | None],
        choices: Choices,
        adjust: str | None,
        alpha: float,
    ) -> "JointDisplay":
        table, lines = joint.decisions(adjust, alpha), []
        panels, robust = choices.by_unit(joint.fits, studies), joint.robust.decisions(adjust, alpha)
        for k, member in enumerate(joint.members):
            panel = next(j for j, displays in enumerate(panels) if member.name in displays)
            shown = panels[panel][member.name]
            label = shown.labels.column(str(member.name))
            robust_line = Line(member, shown.method("robust"), shown, robust.iloc[k])
            lines.append(
                Line(
                    member,
                    label,
                    shown,
                    table.iloc[k],
                    panel,
                    robust_line if shown.borrows else None,
                )
            )
        return cls(joint, lines, None, adjust, float(alpha))

    @classmethod
    def of_subgroups(
        cls, joint: Joint, overall: Display, adjust: str | None, alpha: float
    ) -> "JointDisplay":
        table, lines = joint.decisions(adjust, alpha), []
        for k, member in enumerate(joint.members):
            label = overall.labels.level(str(member.column), member.level) or str(member.level)
            shown = replace(overall, fit=member.fit) if member.fit else None
            lines.append(Line(member, label, shown, table.iloc[k]))
        return cls(joint, lines, overall, adjust, float(alpha))

    @property
    def displays(self) -> list[Display]:
        return [line.shown for line in self.lines if line.shown]

    @property
    def everyone(self) -> tuple[str, pd.Series]:
        """The label and row for all patients. As in the subgroups, the estimate is robust."""
        assert self.overall is not None
        effects = self.overall.fit.effects(self.alpha)
        if self.overall.borrows:
            return f"{EVERYONE} ({self.overall.assumption.nothing})", effects.loc["robust"]
        return EVERYONE, effects.loc["combined"]

    @property
    def interval_name(self) -> str:
        """The intervals' heading. With adjusted p-values, it says if they are simultaneous."""
        name = f"{level(self.alpha)} CI"
        if self.adjust is None:
            return name
        return f"simultaneous {name}" if self.adjust == "max-t" else f"nominal {name}"

    @property
    def p_heading(self) -> str | None:
        """The p-values' heading; None for unadjusted subgroups, which show only interactions."""
        if self.overall and not self.adjust:
            return None
        return p_heading(self.displays, bool(self.adjust))

    def p_cell(self, line: Line) -> str:
        """Write a line's p-value, and mark it as one-sided if the heading cannot."""
        sides = {shown.fit.options.hypothesis.one_sided for shown in self.displays}
        one_sided = line.shown and line.shown.fit.options.hypothesis.one_sided
        marked = len(sides) > 1 and one_sided and line.row.tested
        return f"{line.p} (one-sided)" if marked else line.p

    def variables(self) -> list[tuple[str, float, list[Line]]]:
        """Give each subgroup variable's label, interaction p-value and levels."""
        assert self.overall is not None
        variables = []
        for column, p in self.joint.interactions()["pvalue"].items():
            levels = [line for line in self.lines if line.member.column == column]
            variables.append((self.overall.variable(str(column)), p, levels))
        return variables


def p_heading(displays: list[Display], adjusted: bool = False) -> str:
    words = ["adjusted"] if adjusted else []
    if all(shown.fit.options.hypothesis.one_sided for shown in displays):
        words.append("one-sided")
    return sentence_case(" ".join([*words, "p-value"])) if words else "p-value"


def owners(items: Mapping[K, Iterable[T]]) -> dict[T, list[K]]:
    """Map each distinct non-empty item to the names of the analyses that have it.

    The order is every analysis's first item, then every analysis's second item, and so on.
    """
    lists = {name: list(own) for name, own in items.items()}
    ordered = (item for row in zip_longest(*lists.values()) for item in row if item)
    return {item: [name for name in lists if item in lists[name]] for item in ordered}


def whose(names: Sequence[str], n_analyses: int, text: str) -> str:
    """Put the analyses' names before a text, unless it concerns them all."""
    return text if len(names) == n_analyses else f"{'; '.join(names)}: {text}"
