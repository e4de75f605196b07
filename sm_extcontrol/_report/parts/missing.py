"""The tipping-point analysis of missing outcomes."""

from functools import partial

import numpy as np

from ..._estimators.estimates import Analysis
from ..._plots.display import Display
from ..._plots.tipping import shift_scale, tipping
from ..._tables.tipping import ShiftGrid, shift_grid
from ..._text import wording
from ..document import Block, Figure, Paragraph
from .result import verdict


def tipping_blocks(shown: Display, analysis: Analysis, alpha: float) -> list[Block]:
    if shown.test_level(alpha) >= 0.5:
        return [Paragraph("A tipping-point analysis needs a significance level below 50%.")]
    grid = shift_grid(analysis, None, None, shown.test_level(alpha))
    text = [
        "The primary analysis takes outcomes to be missing at random. To see how much that "
        "matters, a constant was added to the missing outcomes of one arm at a time, until the "
        f"conclusion changed. With no shift, {verdict(shown, grid.rejects, alpha)}.",
        *(_one_arm(shown, grid, arm) for arm in ("treated", "control")),
    ]
    caption = f"{shown.p_heading}s with the missing outcomes of both arms shifted"
    caption += f", against {shown.margin}" * bool(shown.margin)
    draw = partial(tipping, grid, shown=shown)
    return [Paragraph(" ".join(text)), Figure("tipping", wording.sentence_case(caption), draw)]


def _one_arm(shown: Display, grid: ShiftGrid, arm: str) -> str:
    if not grid.missing[arm]:
        return f"In {shown.arm(arm)} no outcome is missing."
    (factor, unit), shift = shift_scale(shown), grid.tipping[arm]
    change = "no possible shift changes the conclusion"
    if np.isfinite(shift):
        size = f"{float(f'{factor * shift:.3g}'):+,.10g}" + f" {unit}" * bool(unit)
        change = f"the conclusion changes at a shift of {size}"
    return f"In {shown.arm(arm)}, where {grid.missing[arm]:.1%} of outcomes are missing, {change}."
