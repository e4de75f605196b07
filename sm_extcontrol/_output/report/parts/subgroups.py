"""The effect within subgroups. Doses share a table and a plot."""

import numpy as np

from ...._core.numbers import p_equals
from ...._core.rows import ARMS
from ...plots.forest.panels import joint_panels
from ...text.joint_display import ADJUSTMENTS, JointDisplay, owners
from ...text.observed import has_events, size
from ...text.table import Indented, Table
from ...text.wording import sentence_case, with_unit
from ..inputs import Arm, Contents, Entry, ReportInputs, SharedControls, arms_of, table_by_arm
from .result import forest_figures


def contents(inputs: ReportInputs) -> Contents:
    body, tables = inputs.paragraphs(_verdicts), []
    for pooled in inputs.pooled(_sizes, _layout):
        entries = [inputs.entries[label] for label in pooled.analyses]
        caption = f"Effect by subgroup: {with_unit(pooled.shown.title, inputs.population)}"
        caption = inputs.caption(pooled.analyses, caption)
        panels = [p for e in entries for p in joint_panels(_levels(e), e.label)]
        tables.append(_table(pooled, entries, caption))
        body += forest_figures("subgroups", caption, panels)
    return Contents(body, tables)


def _levels(entry: Entry) -> JointDisplay:
    """Give an analysis's subgroups, which must exist."""
    assert entry.subgroups is not None
    return entry.subgroups


def _layout(entry: Entry) -> tuple:
    """Give the key that analyses must share to be in one table."""
    shown, names = entry.shown, entry.subgroups and [m.name for m in entry.subgroups.joint.members]
    return shown.title, shown.heading, shown.horizon, shown.borrows, names


def _sizes(entry: Entry) -> list[Arm]:
    """Give each arm's patients, by variable and level."""
    if entry.subgroups is None:
        return []
    columns = {}
    for arm in ARMS:
        cells = {("", entry.subgroups.everyone[0]): size(entry.shown, arm)}
        for name, _, lines in entry.subgroups.variables():
            cells[name, name] = ""
            for line in lines:
                n = size(line.shown, arm) if line.shown else f"N = {line.member.counts[arm]:,}"
                cells[name, Indented(line.label)] = n
        columns[arm] = cells
    return arms_of(entry.shown, columns)


def _table(pooled: SharedControls, entries: list[Entry], caption: str) -> Table:
    shown, levels, counts = pooled.shown, _levels(entries[0]), table_by_arm(pooled, "", "")
    what = "events/N" if has_events(shown) else "N"
    header = ["Subgroup", *(f"{name}, {what}" for name in counts.header[1:])]
    rows = [list(row) for row in counts.rows]
    for entry in entries:
        arm = next(arm for arm in pooled.treated if entry.label in arm.analyses)
        name = pooled.heading(arm) if len(arm.analyses) == 1 else entry.label
        header.append(f"{name if len(entries) > 1 else 'Estimate'} ({levels.interval_name})")
        if levels.p_heading:
            header.append(levels.p_heading)
        for row, cells in zip(rows, _estimates(entry), strict=True):
            row += cells
    contrast = shown.contrast if len(entries) == 1 else f"against {shown.name('control')}"
    note = (
        f"{shown.heading}{shown.horizon}, {contrast}. CI: two-sided confidence interval. "
        + ADJUSTMENTS[levels.adjust]
    )
    if shown.borrows:
        note += f" {shown.assumption.subgroups}"
    if levels.adjust:
        note += " The interaction tests and the interval for all patients are not adjusted."
    if levels.adjust and shown.margin:
        note += f" Each level is tested against {shown.margin}."
    return Table(caption, header, rows, note)


def _estimates(entry: Entry) -> list[list[str]]:
    """Give one analysis's cells for each row of the table."""
    levels = _levels(entry)
    rows = [[entry.shown.interval(levels.everyone[1])]]
    for _, p, lines in levels.variables():
        rows.append(["No test of interaction" if np.isnan(p) else f"Interaction {p_equals(p)}"])
        for line in lines:
            rows.append([line.shown.interval(line.row) if line.shown else line.absence])
            if line.shown and levels.p_heading:
                rows[-1].append(line.p)
    return rows


def _verdicts(entry: Entry) -> list[str]:
    """State each level's verdict, but only if the levels' tests are adjusted for multiplicity."""
    levels, verdicts = entry.subgroups, {}
    if not (levels and levels.adjust and entry.shown.tested):
        return []
    for name, _, lines in levels.variables():
        for line in lines:
            if line.shown and line.row.tested:
                text = line.shown.verdict(line.row.rejected, entry.alpha)
                verdicts[f"{name} = {line.label}"] = [text]
    return [f"{'; '.join(who)}: {sentence_case(text)}." for text, who in owners(verdicts).items()]
