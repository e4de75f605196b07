"""The forest plot of several analyses, or of subgroups."""

from dataclasses import replace

from ..._common.numbers import probability
from ..._text.display import Display
from ..._text.joint_display import JointDisplay, Line
from .drawing import Panel, Row
from .panels import estimate_heading, estimate_row, panel, size_headings, sizes

_INTERACTION = "Interaction\np-value"


def joint_panels(joint: JointDisplay, title: str = "") -> list[Panel]:
    """Give a panel for each unit, or the one panel of subgroups."""
    remark = ""
    if joint.adjust == "max-t":
        remark = "Simultaneous intervals" + (" for the subgroups" if joint.overall else "")
    elif joint.adjust:
        remark = "Intervals not adjusted for multiplicity"
    if joint.overall:
        return [panel([joint.overall], _subgroup_rows(joint, joint.overall), title, remark)]
    panels = []
    for k in dict.fromkeys(line.panel for line in joint.lines):
        lines = [line for line in joint.lines if line.panel == k]
        displays = [line.shown for line in lines if line.shown]
        rows = []
        for line in lines:
            rows.append(_row(joint, line, displays, "answer"))
            if line.robust:
                rows[-1] = replace(rows[-1], label=f"{line.label} (bounded drift)")
                rows.append(replace(_row(joint, line.robust, displays, "randomization"), left={}))
        panels.append(panel(displays, rows, title, remark))
    return panels


def _subgroup_rows(joint: JointDisplay, overall: Display) -> list[Row]:
    own = [overall]
    rows = [estimate_row(overall, *joint.everyone, joint.alpha, left=sizes(overall, own))]
    for name, p, lines in joint.variables():
        rows.append(Row(name, style="heading", right={_INTERACTION: probability(p)}))
        rows += [_row(joint, line, own, "randomization") for line in lines]
    return rows


def _row(joint: JointDisplay, line: Line, displays: list[Display], style: str) -> Row:
    if line.shown is None:
        headings = size_headings(displays).items()
        left = {heading: f"N = {line.member.counts[arm]:,}" for arm, heading in headings}
        return Row(line.label, (), style, left, {estimate_heading(joint.alpha): line.absence})
    more = {}
    if joint.p_heading:
        if any(shown.margin for shown in joint.displays):
            more["Null\nvalue"] = line.shown.null
        more[joint.p_heading.replace(" p-", "\np-")] = line.p
    left = sizes(line.shown, displays)
    return estimate_row(line.shown, line.label, line.row, joint.alpha, style, left, more)
