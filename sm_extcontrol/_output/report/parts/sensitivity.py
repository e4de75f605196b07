"""How far each result holds: in supporting analyses, and as drift and missing outcomes vary."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...._analyses.drift import BoundGrid, bound_grid, drift_row
from ...._analyses.joint import level_of_test
from ...._analyses.tipping import ShiftGrid, shift_grid
from ...._core.notes import series
from ...._core.numbers import number, probability, share
from ...._core.rows import ARMS
from ...plots.sensitivity import drift_curves, shift_scale, tipping
from ...text.assumption import drift_scale
from ...text.display import Display
from ...text.joint_display import NOT_TESTED, owners, p_heading
from ...text.scale import Scale
from ...text.statements import drift_definition
from ...text.table import Table
from ...text.wording import level, sentence_case, significant, with_unit
from ..document import Block, Bullets, Figure, Paragraph
from ..inputs import Contents, Entry, ReportInputs
from . import notes
from .result import anchored_errors, drift_directions, drift_note

_BOUNDS = (
    "The test was repeated under a range of bounds on drift, up to the bound at which the external "
    "controls get no weight. A bound that is chosen after seeing these results supports no claim."
)
_ONLY_ALONE = (
    "Taken alone this test is significant, but adjusted for multiplicity it is not. Its tipping "
    "points concern the unadjusted test, and support no claim."
)
_SHIFTS = (
    "To see how much the assumption about missing outcomes matters, a constant was added to the "
    "missing outcomes of one arm at a time, until the test's result changed."
)


def supporting(inputs: ReportInputs) -> Contents:
    """Tabulate the user's sensitivity analyses under their main analyses."""
    entries = [entry for entry in inputs.entries.values() if entry.supporting]
    pairs = [(entry, each) for entry in entries for each in entry.supporting]
    if not pairs:
        return Contents()
    displays = [entry.shown for entry in entries] + [each.shown for _, each in pairs]
    rows = {
        entry.label: [
            _support_row(entry, "Main analysis", entry.shown),
            *(_support_row(entry, each.label, each.shown) for each in entry.supporting),
        ]
        for entry in entries
    }
    header = ["Analysis", "Effect", f"Estimate ({level(inputs.alpha)} CI)", p_heading(displays)]
    if inputs.joint.adjust:
        header[-1] = f"Unadjusted {header[-1].lower()}"
    note = (
        "These analyses show how far a result depends on its assumptions. They make no claim of "
        "their own, and nothing here is adjusted for multiplicity."
    )
    parts = inputs.table("Main and supporting analyses", header, rows, note, prose=True)
    if warnings := inputs.texts(_support_warnings):
        parts.append(Bullets(warnings))
    named = {"; ".join(filter(None, [e.label, each.label])): each.shown for e, each in pairs}
    return Contents(parts, anchored_errors(named, "Standard errors of the sensitivity analyses"))


def _support_warnings(entry: Entry) -> list[str]:
    return [text for each in entry.supporting for text in notes.beside_support(entry, each)]


def _support_row(entry: Entry, name: str, shown: Display) -> list[str]:
    """Give the name, estimand, interval and p-value of one row of the table of analyses.

    ``entry`` is the main analysis, and ``shown`` is either that analysis or a sensitivity analysis
    of it. The p-value states its alternative if the main analysis has another alternative.
    """
    row, effect = shown.fit.effects(entry.alpha).loc["combined"], shown.heading + shown.horizon
    if shown.borrows:
        name += f", with {shown.assumption.label}"
    if shown.margin:
        effect += f", against {shown.margin}"
    p = probability(row.pvalue) if entry.line.row.tested else NOT_TESTED
    if shown.fit.options.alternative != entry.fit.options.alternative and entry.line.row.tested:
        hypothesis = shown.fit.options.hypothesis
        p += f" (for a {hypothesis.alternative} value)" if hypothesis.one_sided else " (two-sided)"
    return [name, effect, shown.interval(row), p if shown.tested else ""]


def drift(inputs: ReportInputs) -> Contents:
    """Show the estimated drift, and the test under a range of bounds on drift.

    The table is in the body only if an analysis assumes something of the external controls.
    """
    grids, rows = {}, []
    for label, entry in inputs.entries.items():
        fit, test_level = entry.fit, level_of_test(entry.fit, inputs.alpha)
        if fit.drift and inputs.varies_bound(entry):
            if entry.tested:
                grids[label] = bound_grid(fit, fit.drift, None, test_level)
            rows.append(_drift_row(entry, grids.get(label)))
    if not rows:
        return Contents()
    header = ["Analysis", f"Drift ({level(inputs.alpha)} CI)", "In SDs", "Null hypothesis"]
    entries = [entry for entry in inputs.entries.values() if inputs.varies_bound(entry)]
    note = f"{drift_note(entries)} SDs: residual standard deviations."
    if inputs.several:
        note += " Each test is taken alone, with no adjustment for multiplicity."
    defined = [] if inputs.borrows else map(drift_definition, inputs.joint.displays)
    opening = " ".join([*dict.fromkeys(defined), _BOUNDS])
    table: list[Block] = [Paragraph(opening), Table("Estimated drift", header, rows, note)]
    table += drift_directions(inputs, entries)
    figures: list[Block] = []
    axes = {label: [_axes(inputs.entries[label], grid)] for label, grid in grids.items()}
    for (title, scale, *_), labels in owners(axes).items():
        curves = {label or "Estimate": grids[label] for label in labels}
        caption = inputs.caption(labels, f"The effect under a range of bounds on drift: {title}")
        figures.append(Figure("drift", caption, partial(drift_curves, scale, curves)))
    return Contents(table, figures) if inputs.borrows else Contents(appendix=table + figures)


def _axes(entry: Entry, grid: BoundGrid) -> tuple:
    """Give the key that analyses must share to be drawn on the same axes."""
    shown = entry.shown
    return shown.title + shown.horizon, shown.scale, grid.hypothesis, grid.own, entry.line.panel


def _drift_row(entry: Entry, grid: BoundGrid | None) -> list[str]:
    shown, scale = entry.shown, drift_scale(entry.shown.scale)
    assert shown.fit.drift is not None
    row = drift_row(shown.fit, shown.fit.drift, entry.alpha)
    return [
        with_unit(entry.name, scale.effect.ratio_label or scale.effect_unit),
        shown.interval(row),
        number(row.estimate_in_sds, 2),
        _verdict(scale, grid.rejecting) if grid else NOT_TESTED,
    ]


def _verdict(scale: Scale, rejecting: Sequence[tuple[float, float]]) -> str:
    """Describe the ranges of bounds on drift at which the test rejects."""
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


def missing(inputs: ReportInputs) -> Contents:
    """Tabulate and plot the tipping points: shifts of the missing outcomes that change a test."""
    rows: dict[str, list[list[str]]] = {}
    figures: list[Block] = []
    caveats: dict[str, list[str]] = {}
    note = ["Shifted: the share of the arm's outcomes to which the constant is added."]
    for label, entry in inputs.entries.items():
        shown, test_level = entry.shown, level_of_test(entry.fit, inputs.alpha)
        if not (shown.incomplete and shown.tested):
            continue
        if shown.fit.effect.pairwise:
            caveats[label] = ["An ordinal outcome has no unit, so there is no tipping point."]
            continue
        if not entry.tested:
            rows[label] = [["Either arm", "", "", NOT_TESTED]]
            continue
        if test_level >= 0.5:
            return Contents([Paragraph("A tipping point needs a significance level below 50%.")])
        grid = shift_grid(entry.analysis, None, None, test_level)
        rows[label] = [_tipping_row(shown, grid, arm) for arm in ARMS]
        caveats[label] = [f"{'Warning: ' * n.warns}{shown.finding(n)}" for n in grid.notes]
        if grid.rejects and not entry.line.row.rejected:
            caveats[label].append(_ONLY_ALONE)
        if shown.borrows:
            note.append(
                inputs.whose([label], f"The test assumes that {shown.assumption.condition}.")
            )
        if entry.fit.description.discontinued:
            note.append(
                "Where discontinuation is recorded, only patients who discontinued are shifted."
            )
        caption = f"{p_heading([shown])}s with the missing outcomes of both arms shifted"
        if shown.margin:
            caption += f", against {shown.margin}"
        caption = inputs.whose([label], sentence_case(caption))
        figures.append(Figure("tipping", caption, partial(tipping, grid, shown=shown)))
    if inputs.several:
        note.append("Each test is taken alone, with no adjustment for multiplicity.")
    result = "The unadjusted test" if inputs.joint.adjust else "The result"
    header = ["Arm", "Shifted", "Tipping point", f"{result} becomes"]
    table = inputs.table("Tipping points", header, rows, " ".join(dict.fromkeys(note)))
    opening = [Paragraph(_SHIFTS)] if table else []
    return Contents([*opening, *inputs.said(caveats), *table], figures)


def _tipping_row(shown: Display, grid: ShiftGrid, arm: str) -> list[str]:
    """Write an arm's share of shifted outcomes, its tipping point, and the result beyond it."""
    cells = [shown.groups[arm], share(grid.missing[arm])]
    (factor, unit), shift = shift_scale(shown), grid.tipping[arm]
    if not (grid.missing[arm] and np.isfinite(shift)):
        return [*cells, "None"]
    size = f"{significant(factor * shift, sign='+')} {unit or ''}".strip()
    if grid.rejects:
        return [*cells, size, "Not significant"]
    return [*cells, size, f"Significant, {shown.direction(grid.above[arm])}"]
