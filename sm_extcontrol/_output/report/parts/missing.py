"""The tipping-point analysis of missing outcomes."""

from functools import partial

import numpy as np

from ...._analyses.joint import level_of_test
from ...._analyses.tipping import ShiftGrid, shift_grid
from ...plots.sensitivity import shift_scale, tipping
from ...text import wording
from ...text.display import ARMS, Display
from ...text.joint_display import p_heading
from ..document import Block, Figure, Paragraph
from ..inputs import ReportInputs

_UNTESTED = "The null hypothesis is not tested, so it has no tipping point."


def blocks(inputs: ReportInputs) -> list[Block]:
    parts: list[Block] = []
    for label, entry in inputs.entries.items():
        shown, level = entry.shown, level_of_test(entry.fit, inputs.alpha)
        if not (shown.incomplete and shown.tested):
            continue
        if not entry.tested:
            parts.append(Paragraph(inputs.whose([label], _UNTESTED)))
            continue
        if level >= 0.5:
            return [Paragraph("A tipping-point analysis needs a significance level below 50%.")]
        grid = shift_grid(entry.analysis, None, None, level)
        given = (
            "With no shift, and assuming the bound on drift" if shown.borrows else "With no shift"
        )
        text = [f"{given}, {shown.verdict(grid.rejects, inputs.alpha)}."]
        text += [_one_arm(shown, grid, arm) for arm in ARMS]
        caption = f"{p_heading([shown])}s with the missing outcomes of both arms shifted"
        if shown.margin:
            caption += f", against {shown.margin}"
        caption = inputs.whose([label], wording.sentence_case(caption))
        parts.append(Paragraph(inputs.whose([label], " ".join(text))))
        parts.append(Figure("tipping", caption, partial(tipping, grid, shown=shown)))
    opening = (
        "To see how much the assumption about missing outcomes matters, a constant was added to "
        "those of one arm at a time, until the test's result changed."
    )
    if any(entry.fit.description.discontinued for entry in inputs.entries.values()):
        opening += " Where discontinuation is recorded, only patients who discontinued are shifted."
    if inputs.several:
        opening += " Each test is taken alone, with no adjustment for multiplicity."
    return [Paragraph(opening), *parts] if parts else []


def _one_arm(shown: Display, grid: ShiftGrid, arm: str) -> str:
    if not grid.missing[arm]:
        return f"In {shown.arm(arm)} there is no missing outcome to shift."
    (factor, unit), shift = shift_scale(shown), grid.tipping[arm]
    change = "no possible shift changes the result"
    if np.isfinite(shift):
        size = f"{wording.significant(factor * shift, sign='+')} {unit or ''}".strip()
        change = f"significance is lost at a shift of {size}"
        if not grid.rejects:
            side = shown.direction(grid.above[arm])
            change = f"a shift of {size} gives a significant result ({side})"
    return f"In {shown.arm(arm)}, where {grid.missing[arm]:.1%} of outcomes are shifted, {change}."
