"""Each analysis's drift, and its answer under other bounds. Doses share a plot."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...._analyses.drift import BoundGrid, bound_grid, drift_row
from ...._analyses.joint import level_of_test
from ...._core.notes import series
from ...._core.numbers import number
from ...plots.sensitivity import drift_curves
from ...text.assumption import DEFINITION, drift_scale
from ...text.joint_summary import NOT_TESTED
from ...text.scale import Scale
from ...text.sharing import owners
from ...text.table import Table
from ...text.wording import level, significant, with_unit
from ..document import Block, Figure, Paragraph
from ..inputs import Entry, ReportInputs

_OPENING = (
    "Each test was repeated under a range of bounds on drift, up to that at which the external "
    "controls get no weight. This is exploratory: only a bound stated in advance supports a claim."
)
_NOTE = (
    "Drift: trial controls against adjusted external controls. SDs: residual standard "
    "deviations. The test is the analysis's own, and is not adjusted for multiplicity."
)


def blocks(inputs: ReportInputs) -> list[Block]:
    grids, rows = {}, []
    for label, entry in inputs.entries.items():
        fit, test_level = entry.fit, level_of_test(entry.fit, inputs.alpha)
        if fit.drift and entry.shown.tested and test_level < 0.5:
            if entry.tested:
                grids[label] = bound_grid(fit, fit.drift, None, test_level)
            rows.append(_row(entry, grids.get(label)))
    if not rows:
        return []
    header = ["Analysis", f"Drift ({level(inputs.alpha)} CI)", "Drift in SDs", "Null hypothesis"]
    opening = _OPENING if inputs.borrows else f"{DEFINITION} {_OPENING}"
    parts: list[Block] = [Paragraph(opening), Table("Estimated drift", header, rows, _NOTE)]
    axes = {label: [_axes(inputs.entries[label], grid)] for label, grid in grids.items()}
    for (title, scale, *_), labels in owners(axes).items():
        curves = {label or "Estimate": grids[label] for label in labels}
        caption = f"The effect under a range of bounds on drift: {title}"
        parts.append(Figure("drift", caption, partial(drift_curves, scale, curves)))
    return parts


def _axes(entry: Entry, grid: BoundGrid) -> tuple:
    """Give what analyses must share to be drawn together."""
    shown = entry.shown
    return shown.title + shown.horizon, shown.scale, grid.hypothesis, grid.own, entry.line.panel


def _row(entry: Entry, grid: BoundGrid | None) -> list[str]:
    shown, scale = entry.shown, drift_scale(entry.shown.scale)
    assert shown.fit.drift is not None
    drift = drift_row(shown.fit, shown.fit.drift, entry.alpha)
    return [
        with_unit(entry.label or shown.outcome, scale.effect.ratio_label or scale.effect_unit),
        shown.interval(drift),
        number(drift.estimate_in_sds, 2),
        _verdict(scale, grid.rejecting) if grid else NOT_TESTED,
    ]


def _verdict(scale: Scale, rejecting: Sequence[tuple[float, float]]) -> str:
    if not rejecting:
        return "Not rejected at any bound"
    if rejecting == [(0, np.inf)]:
        return "Rejected at every bound"
    ranges = [
        significant(scale.shown(low))
        + (f" to {significant(scale.shown(high))}" if np.isfinite(high) else " or more")
        for low, high in rejecting
    ]
    return f"Rejected at bounds of {series(ranges)}"
