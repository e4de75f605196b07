"""What forest plots show: one fit's methods, several fits, subgroups, or earlier studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ...._core.numbers import probability
from ...text import wording
from ...text.display import ARM_NAMES, UNNAMED_TIME, Display, in_sentence
from ...text.history import NEW_TRIAL, HistoryDisplay
from ...text.joint_display import JointDisplay, Line
from ...text.observed import has_events, size
from ...text.trial_control_arm import TrialControlArm
from .drawing import Panel, Row

_LIMITS = ["estimate", "ci_lower", "ci_upper"]
MOST_STUDIES_PLOTTED = 40  # which fill a page


def methods_panel(shown: Display, table: pd.DataFrame, alpha: float) -> Panel:
    """Plot the rows of ``compare`` that have an estimate."""
    rows, table = [], table.dropna(subset="estimate")
    confounded = (table.index == "unadjusted") & (shown.fit.description.propensity.value is None)
    assumed = (table.index == "combined") & shown.borrows
    pooled = table["needs_exchangeability"].to_numpy(bool)
    for heading, style, members in (
        ("Biased if the propensity varies", "exchangeability", confounded),
        ("Valid by randomization", "randomization", ~(confounded | assumed | pooled)),
        (shown.assumption.needed, "assumption", assumed),
        ("Need exchangeability", "exchangeability", pooled),
    ):
        if members.any():
            rows.append(Row(heading, style="heading"))
        for name, row in table[members].iterrows():
            own = "answer" if name == "combined" else style
            label = wording.METHODS[name] if name == "combined" else shown.method(name)
            rows.append(estimate_row(shown, label, row, alpha, own))
    what = "Events/patients" if has_events(shown) else "Patients"
    counts = "; ".join(f"{name} {size(shown, group)}" for group, name in shown.groups.items())
    return panel([shown], rows, f"{what}: {counts}")


def estimate_heading(alpha: float) -> str:
    return f"Estimate\n({wording.level(alpha)} CI)"


def estimate_row(
    shown: Display,
    label: str,
    row: Any,
    alpha: float,
    style: str = "answer",
    left: dict[str, str] | None = None,
    more: dict[str, str] | None = None,
) -> Row:
    right = {estimate_heading(alpha): shown.interval(row), **(more or {})}
    return Row(label, shown.scale.shown([row[key] for key in _LIMITS]), style, left or {}, right)


def arm_names(displays: Sequence[Display]) -> dict[str, str]:
    """Name an arm only if it is the same in every fit, which doses are not."""
    names = {}
    for arm, plain in ARM_NAMES.items():
        own = {shown.groups[arm] for shown in displays}
        names[arm] = own.pop() if len(own) == 1 else plain
    return names


def size_headings(displays: Sequence[Display]) -> dict[str, str]:
    counted = [has_events(shown) for shown in displays]
    what = "events/N" if all(counted) else "N or events/N" if any(counted) else "N"
    # The space keeps the columns apart if the arms have one name.
    names = arm_names(displays)
    return {"treated": f"{names['treated']}\n{what}", "control": f"{names['control']}\n{what} "}


def sizes(shown: Display, displays: Sequence[Display]) -> dict[str, str]:
    """Fill the columns of patients for one of a panel's fits."""
    return {name: size(shown, group) for group, name in size_headings(displays).items()}


def panel(displays: Sequence[Display], rows: list[Row], title: str = "", remark: str = "") -> Panel:
    """Make a panel of rows from fits that share a unit, with its axis label and margin."""
    first, axis = displays[0], [displays[0].heading]
    outcomes = {shown.title + shown.horizon for shown in displays}
    if len(outcomes) == 1 and outcomes != {UNNAMED_TIME}:
        axis.append(outcomes.pop())
    if remark:
        axis.append(remark)
    # One line could be mistaken for the margin of a row that has another.
    nulls = {shown.fit.options.null for shown in displays}
    margins = first.scale.shown(list(nulls - {0}) if len(nulls) == 1 else []).tolist()
    ratio, sides = bool(first.fit.effect.ratio_label), _sides(displays) if first.compares else None
    return Panel(rows, axis, ratio, sides, margins, title)


def _sides(displays: Sequence[Display]) -> tuple[str, str]:
    """Say what each side of no effect means. Which side is good is never guessed."""
    first = displays[0]
    treated, control = map(in_sentence, arm_names(displays).values())
    if first.better is None:
        higher = f"Higher {first.fit.effect.quantity or ''}".strip()
        return f"{higher} with {control}", f"{higher} with {treated}"
    below, above = (treated, control) if first.better == "lower" else (control, treated)
    return f"Favours {below}", f"Favours {above}"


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
            if line.robust and line.shown:
                rows[-1] = replace(rows[-1], label=f"{line.label} ({line.shown.assumption.label})")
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
    """Make the row of one analysis or subgroup, which may have no estimate."""
    if line.shown is None:
        headings = size_headings(displays).items()
        left = {heading: f"N = {line.member.counts[arm]:,}" for arm, heading in headings}
        return Row(line.label, (), style, left, {estimate_heading(joint.alpha): line.absence})
    more = {}
    if joint.p_heading:
        if any(shown.margin for shown in joint.displays):
            more["Null\nvalue"] = line.shown.null
        more[joint.p_heading.replace(" p-", "\np-")] = joint.p_cell(line)
    left = sizes(line.shown, displays)
    return estimate_row(line.shown, line.label, line.row, joint.alpha, style, left, more)


def history_panel(shown: HistoryDisplay, trial: Sequence[TrialControlArm] = ()) -> Panel:
    """Give a row to each study, then to the prediction, then to the trial's own control arm."""
    heading, studies, rows = estimate_heading(shown.alpha), shown.studies(), []
    columns = shown.arms.names, studies, shown.sizes(), shown.intervals(studies), shown.weights()
    for name, values, patients, interval, weight in zip(*columns, strict=True):
        left = {shown.size_heading: patients} if patients else {}
        right = {heading: interval} | ({"Weight\n(%)": weight} if weight else {})
        rows.append(Row(name, values, "exchangeability", left, right))
    if shown.predicts:
        values = shown.new_trial()
        rows.append(Row(NEW_TRIAL, values, "answer", {}, {heading: shown.intervals([values])[0]}))
    for arm in trial:
        right = {heading: shown.intervals([arm.values])[0]}
        rows.append(
            Row(arm.name, arm.values, "randomization", {shown.size_heading: arm.size}, right)
        )
    return Panel(rows, [shown.heading], ratio=False, sides=None)
