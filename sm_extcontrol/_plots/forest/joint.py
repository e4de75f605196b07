"""The lines of a joint analysis, and its forest plot."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..._common.numbers import probability
from ..._input.study import Study
from ..._tables.joint import Joint, Member
from ..display import Display
from .drawing import Panel, Row
from .panels import estimate_heading, estimate_row, panel, size_headings, sizes
from .several import by_unit

EVERYONE = "All patients"
INTERACTION = "Interaction\np-value"


@dataclass(frozen=True, eq=False)
class Line:
    """One analysis as it is shown. A subgroup with no fit has no ``shown``."""

    member: Member
    label: str
    shown: Display | None
    row: pd.Series  # of ``summary_frame``
    panel: int = 0
    reached: bool = True  # a fixed sequence stops at its first failure

    @property
    def p(self) -> str:
        return probability(self.row.pvalue) if self.reached else "Not tested"

    def rejects(self, alpha: float) -> bool:
        assert self.shown is not None
        return self.reached and bool(self.row.pvalue <= self.shown.test_level(alpha))

    @property
    def absence(self) -> str:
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
    def read(
        cls, joint: Joint, studies: Mapping[Any, Study | None], given: Mapping[str, Any]
    ) -> "JointDisplay":
        choices = [given[key] for key in ("labels", "units", "decimals", "better")]
        table = joint.table(given["adjust"], given["alpha"])
        pairs = [(member, table.iloc[k]) for k, member in enumerate(joint.members)]
        overall, lines = None, []
        if joint.overall is None:
            groups = by_unit(joint.fits, studies, *choices)
            found = {name: (k, own) for k, each in enumerate(groups) for name, own in each.items()}
            for member, row in pairs:
                k, shown = found[member.name]
                lines.append(Line(member, shown.labels.column(str(member.name)), shown, row, k))
        else:
            overall = by_unit({EVERYONE: joint.overall}, {}, *choices)[0][EVERYONE]
            for member, row in pairs:
                label = overall.labels.level(str(member.column), member.level) or str(member.level)
                own = replace(overall, fit=member.fit) if member.fit else None
                lines.append(Line(member, label, own, row))
        alpha, reached = float(given["alpha"]), True
        for k, line in enumerate(lines):
            if line.shown and given["adjust"] == "sequence":
                lines[k] = replace(line, reached=reached)
                reached = lines[k].rejects(alpha)
        return cls(joint, lines, overall, given["adjust"], alpha)

    @property
    def displays(self) -> list[Display]:
        return [line.shown for line in self.lines if line.shown]

    @property
    def p_heading(self) -> str | None:
        """Subgroups are judged by their interaction, unless their own tests are adjusted."""
        if self.overall and not self.adjust:
            return None
        one_sided = all(shown.fit.options.hypothesis.one_sided for shown in self.displays)
        words = "adjusted " * bool(self.adjust) + "one-sided " * one_sided
        return f"{words.capitalize()}p-value"

    def columns(self) -> list[tuple[str, float, list[Line]]]:
        """Give each subgroup variable's label, interaction p-value and levels."""
        assert self.overall is not None
        return [
            (
                self.overall.variable(str(column)),
                p,
                [line for line in self.lines if line.member.column == column],
            )
            for column, p in self.joint.interactions()["pvalue"].items()
        ]

    def panels(self) -> list[Panel]:
        remark = "Simultaneous intervals" * bool(self.adjust)
        if self.overall:
            remark += " for the subgroups" * bool(self.adjust)
            return [panel([self.overall], self._subgroup_rows(self.overall), remark=remark)]
        panels: list[Panel] = []
        for k in dict.fromkeys(line.panel for line in self.lines):
            lines = [line for line in self.lines if line.panel == k]
            displays = [line.shown for line in lines if line.shown]
            rows = [self._row(line, displays, "answer") for line in lines]
            panels.append(panel(displays, rows, remark=remark))
        return panels

    def _subgroup_rows(self, overall: Display) -> list[Row]:
        estimate, own = overall.fit.effects(self.alpha).loc["combined"], [overall]
        rows = [estimate_row(overall, EVERYONE, estimate, self.alpha, left=sizes(overall, own))]
        for name, p, lines in self.columns():
            rows.append(Row(name, style="heading", right={INTERACTION: probability(p)}))
            rows += [self._row(line, own, "randomization") for line in lines]
        return rows

    def _row(self, line: Line, displays: list[Display], style: str) -> Row:
        if line.shown is None:
            headings = size_headings(displays).items()
            left = {heading: f"N = {line.member.counts[arm]:,}" for arm, heading in headings}
            return Row(line.label, (), style, left, {estimate_heading(self.alpha): line.absence})
        more = {}
        if self.p_heading:
            if any(shown.margin for shown in self.displays):
                more["Null\nvalue"] = line.shown.null
            more[self.p_heading.replace(" p-", "\np-")] = line.p
        left = sizes(line.shown, displays)
        return estimate_row(line.shown, line.label, line.row, self.alpha, style, left, more)
