"""The p-value over a grid of shifts of the missing outcomes."""

import textwrap
from typing import Any

import numpy as np

from .._common.numbers import probability
from .._common.optional import require
from .._tables.tipping import ShiftGrid
from .._text import escape
from . import canvas
from .display import Display, with_unit

_MOST_LABELLED = 15


def shift_scale(shown: Display) -> tuple[int, str | None]:
    """Give the factor and the unit of a shift, which is on the outcome's own scale."""
    return (100, "percentage points") if shown.binary else (1, shown.unit)


def tipping(grid: ShiftGrid, ax: Any, shown: Display | None = None) -> Any:
    """Draw a cell for each pair of shifts, filled where the test rejects."""
    ax = canvas.axes(ax, 5.2)
    p = grid.table.pivot(index="shift_control", columns="shift_treated", values="pvalue")
    fill = require("matplotlib.colors", "plot").ListedColormap(["white", "#9ecae1"])
    cells = {"cmap": fill, "vmin": 0, "vmax": 1, "edgecolors": "0.8", "linewidth": 0.4}
    ax.pcolormesh((p <= grid.level).to_numpy(float), **cells)
    if max(p.shape) <= _MOST_LABELLED:
        for (i, j), value in np.ndenumerate(p.to_numpy()):
            weight = "bold" if value <= grid.level else "normal"
            text = probability(value)
            ax.text(j + 0.5, i + 0.5, text, ha="center", va="center", size=7, weight=weight)
    patch = require("matplotlib.patches", "plot").Rectangle
    if 0 in p.index and 0 in p.columns:
        corner = (p.columns.get_loc(0), p.index.get_loc(0))
        ax.add_patch(patch(corner, 1, 1, fill=False, linewidth=2, label="As analysed"))
    ax.add_patch(patch((0, 0), 0, 0, color=fill(1.0), label=f"p at most {grid.level:g}"))
    factor, unit = shift_scale(shown) if shown else (1, None)
    for axis, values, arm in ((ax.xaxis, p.columns, "treated"), (ax.yaxis, p.index, "control")):
        every = 1 + len(values) // _MOST_LABELLED
        axis.set_ticks(
            np.arange(len(values))[::every] + 0.5, [f"{factor * v:g}" for v in values[::every]]
        )
        whose = shown.arm(arm) if shown else f"the {arm} arm"
        label = with_unit(f"Added to {whose}'s missing outcomes", unit)
        axis.set_label_text(textwrap.fill(escape.matplotlib(label), 55))
    canvas.legend_above(ax)
    return ax.figure
