"""The interval against the bound on drift."""

import textwrap
from collections.abc import Mapping
from typing import Any

from .._endpoints.words import CONTINUOUS
from .._tables.drift import BoundGrid
from .._text import escape
from .._text.drift import drift_scale
from .._text.scale import Scale
from .._text.wording import level, sentence_case, with_unit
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
    ax.set_ylabel(textwrap.fill(escape.matplotlib(sentence_case(scale.name)), 24))
    canvas.legend_above(ax)
    return ax.figure
