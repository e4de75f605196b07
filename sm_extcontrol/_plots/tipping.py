"""The p-value over a grid of shifts of the missing outcomes."""

import textwrap
from typing import Any

import numpy as np

from .._common.numbers import probability
from .._common.optional import require
from .._tables.tipping import ShiftGrid
from .._text import escape
from .._text.display import Display
from .._text.wording import with_unit
from . import canvas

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
        axis.set_label_text(textwrap.fill(escape.matplotlib(label), 55 if arm == "treated" else 36))
    if ax.get_legend_handles_labels()[0]:
        canvas.legend_above(ax)
    return ax.figure


def _direction(shown: Display | None, above: bool) -> str:
    if shown:
        return shown.direction(above)
    return f"effect {'above' if above else 'below'} the null value"
