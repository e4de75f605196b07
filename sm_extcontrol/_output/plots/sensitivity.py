"""The answer under other assumptions: bounds on drift, and shifts of the missing outcomes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._analyses.drift import BoundGrid
from ..._analyses.tipping import ShiftGrid
from ..._core.errors import require
from ..._core.numbers import probability
from ..._endpoints.words import CONTINUOUS
from ..text import escape
from ..text.assumption import drift_scale
from ..text.display import Display
from ..text.scale import Scale
from ..text.wording import level, sentence_case, with_unit
from . import canvas


def drift_sensitivity(grid: BoundGrid, ax: Any) -> Any:
    return drift_curves(Scale(grid.effect, CONTINUOUS), {"Estimate": grid}, ax)


def drift_curves(scale: Scale, grids: Mapping[str, BoundGrid], ax: Any) -> Any:
    """Draw each named analysis's estimate and limits, filled at the bounds where it rejects."""
    ax = canvas.axes(ax, 2.7)
    for k, (name, grid) in enumerate(grids.items()):
        table, (style, marker) = grid.table.sort_values("max_drift"), canvas.arm_style("treated", k)
        x, estimate, *limits = scale.shown(
            table[["max_drift", "estimate", "ci_lower", "ci_upper"]]
        ).T
        color, rejects = style["color"], table["rejects"].to_numpy()
        label = f"{name} ({level(grid.hypothesis.interval_alpha(grid.level))} CI)"
        ax.fill_between(x, *limits, facecolor=color, alpha=0.1)
        for limit in limits:
            ax.plot(x, limit, **style | {"linewidth": 0.8})
        ax.plot(x, estimate, marker=marker, mfc="white", label=escape.matplotlib(label), **style)
        ax.plot(x[rejects], estimate[rejects], marker, color=color, zorder=5)
    if any(grid.table["rejects"].any() for grid in grids.values()):
        ax.plot([], [], "o", color="black", label="Filled: the test rejects")
    ax.axhline(scale.shown(grid.hypothesis.null), color=canvas.GREY, lw=0.8, label="Null value")
    if grid.own is not None:
        ax.axvline(scale.shown(grid.own), color="black", lw=0.8, ls="-.", label="Stated bound")
    unit = drift_scale(scale).effect_unit
    if scale.effect.ratio_label:
        canvas.ratio_axis(ax, "y")
        unit = "factor"
    ax.set_xlabel(escape.matplotlib(with_unit("Bound on drift", unit)))
    ax.set_ylabel(escape.matplotlib(sentence_case(scale.name), 24))
    canvas.legend_above(ax)
    return ax.figure


_MOST_LABELLED = 15
# By whether the estimate is above the null value. The hatching repeats the colour.
_FILLS = {False: ("#9ecae1", None), True: ("#fdd0a2", "....")}


def shift_scale(shown: Display) -> tuple[int, str | None]:
    """Give the factor and the unit of a shift, which is on the outcome's own scale."""
    return (100, "percentage points") if shown.fit.effect.proportion else (1, shown.unit)


def tipping(grid: ShiftGrid, ax: Any, shown: Display | None = None) -> Any:
    """Draw a cell for each pair of shifts, filled by the side on which the test rejects."""
    ax, patch = canvas.axes(ax, 3.6), require("matplotlib.patches", "plot").Rectangle
    table = grid.table.pivot(index="shift_control", columns="shift_treated")
    p, above = table["pvalue"], table["estimate"].to_numpy() > grid.null
    named = set()
    for (i, j), value in np.ndenumerate(p.to_numpy()):
        cell = ax.add_patch(patch((j, i), 1, 1, facecolor="white", edgecolor="0.8", linewidth=0.4))
        side, rejects = bool(above[i, j]), value <= grid.level
        if rejects:
            cell.set(facecolor=_FILLS[side][0], hatch=_FILLS[side][1])
        if rejects and side not in named:
            named.add(side)
            cell.set_label(escape.matplotlib(f"p \u2264 {grid.level:g}, {_direction(shown, side)}"))
        if max(p.shape) <= _MOST_LABELLED:
            style = {"ha": "center", "va": "center", "weight": "bold" if rejects else "normal"}
            ax.text(j + 0.5, i + 0.5, probability(value), size=7, **style)
    if 0 in p.index and 0 in p.columns:
        corner = (p.columns.get_loc(0), p.index.get_loc(0))
        ax.add_patch(patch(corner, 1, 1, fill=False, linewidth=2, label="As analysed"))
    ax.set(xlim=(0, p.shape[1]), ylim=(0, p.shape[0]))
    factor, unit = shift_scale(shown) if shown else (1, None)
    for axis, values, arm in ((ax.xaxis, p.columns, "treated"), (ax.yaxis, p.index, "control")):
        every = 1 + len(values) // _MOST_LABELLED
        ticks = np.arange(len(values))[::every] + 0.5
        axis.set_ticks(ticks, [f"{factor * v:g}" for v in values[::every]])
        whose = shown.arm(arm) if shown else f"the {arm} arm"
        label = with_unit(f"Added to {whose}'s missing outcomes", unit)
        axis.set_label_text(escape.matplotlib(label, 55 if arm == "treated" else 36))
    if ax.get_legend_handles_labels()[0]:
        canvas.legend_above(ax)
    return ax.figure


def _direction(shown: Display | None, above: bool) -> str:
    if shown:
        return shown.direction(above)
    return f"effect {'above' if above else 'below'} the null value"
