"""The tables of several analyses, or of subgroups."""

from typing import Any

from ..._common.numbers import probability
from ..._plots.display import Display, has_events, with_unit
from ..._plots.forest.joint import EVERYONE, JointDisplay
from ..._plots.forest.panels import arm_names, size
from ..._text import wording
from ..._text.joint_summary import adjustment_text
from ..document import Indented, Table
from . import outcomes


def adjustment(joint: JointDisplay) -> str:
    stops = " Testing stops at the first hypothesis that is not rejected."
    return adjustment_text(joint.adjust) + stops * (joint.adjust == "sequence")


def observed(joint: JointDisplay, population: str | None) -> Table:
    groups = arm_names(joint.displays)
    if external := [shown for shown in joint.displays if "external" in shown.groups]:
        groups["external"] = external[0].groups["external"]
    rows = []
    for line in joint.lines:
        assert line.shown is not None
        own = {group: outcomes.observed_lines(line.shown, group) for group in line.shown.groups}
        rows.append([line.label + line.shown.at_visits])
        for name in own["treated"]:
            rows.append([Indented(name), *(own[g][name] if g in own else "" for g in groups)])
    caption, note = with_unit("Observed outcomes", population), outcomes.note(joint.displays)
    return Table.of(caption, ["Analysis", *groups.values()], rows, note)


def estimates(joint: JointDisplay, population: str | None) -> Table:
    """Keep the analyses in their order, on which a fixed sequence depends."""
    rows, margins = [], any(shown.margin for shown in joint.displays)
    for line in joint.lines:
        assert line.shown is not None
        measure = with_unit(wording.sentence_case(line.shown.measure), line.shown.effect_unit)
        rows.append([line.label + line.shown.at_visits])
        rows.append(
            [
                Indented(measure + line.shown.horizon),
                *_estimate(line.shown, line.row),
                *[line.shown.null] * margins,
                line.p,
            ]
        )
    header = [
        "Analysis",
        "Estimate",
        f"{wording.level(joint.alpha)} CI",
        *["Null value"] * margins,
        str(joint.p_heading),
    ]
    note = f"CI: two-sided confidence interval. {adjustment(joint)}"
    return Table.of(with_unit("Estimated effects", population), header, rows, note)


def subgroups(joint: JointDisplay, overall: Display, population: str | None) -> Table:
    own_p = [joint.p_heading] if joint.p_heading else []
    everyone = overall.fit.effects(joint.alpha).loc["combined"]
    rows = [[EVERYONE, *_sizes(overall), overall.interval(everyone)]]
    for name, p, lines in joint.columns():
        rows.append([name, *[""] * (3 + len(own_p)), probability(p)])
        for line in lines:
            cells = [f"N = {line.member.counts[arm]:,}" for arm in ("treated", "control")]
            cells.append(line.absence)
            if line.shown:
                cells = [*_sizes(line.shown), line.shown.interval(line.row)]
                cells += [line.p] * len(own_p)
            rows.append([Indented(line.label), *cells])
    what = "events/N" if has_events(overall) else "N"
    measure = with_unit(wording.sentence_case(overall.measure), overall.effect_unit)
    header = [
        "Subgroup",
        *(f"{overall.groups[arm]}, {what}" for arm in ("treated", "control")),
        f"Estimate ({wording.level(joint.alpha)} CI)",
        *own_p,
        "Interaction p-value",
    ]
    note = (
        f"{measure}{overall.horizon}, {overall.contrast}. CI: two-sided confidence interval. "
        f"{adjustment(joint)}"
    )
    if joint.adjust:
        note += " The interaction tests and the interval for all patients are not adjusted."
        note += f" Each level is tested against {overall.margin}." * bool(overall.margin)
    return Table.of(
        f"Effect by subgroup: {outcomes.title(overall, population)}", header, rows, note
    )


def _estimate(shown: Display, row: Any) -> list[str]:
    return [shown.effect(row.estimate), shown.limits(row)]


def _sizes(shown: Display) -> list[str]:
    return [size(shown, arm) for arm in ("treated", "control")]
