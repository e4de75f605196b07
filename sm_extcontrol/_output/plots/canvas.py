"""Axes, colours and markers for every plot. Shape always repeats what colour says."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.errors import require
from ..text import escape

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555"
_COLOURS, _MARKERS = (BLUE, GREEN, PURPLE, "black", "#56B4E9", "#E69F00"), "oDvPX*<"
_CONTROLS = {"control": (ORANGE, (0, (5, 1)), "s"), "external": ("0.55", ":", "^")}
# As `ax`: a figure that pyplot does not track, for reports.
DETACHED = object()
WIDTH = 7.0  # inches
_LEGEND_WIDTH, _HANDLE = 82, 8  # in characters


def arm_style(group: str, k: int) -> tuple[dict[str, Any], str]:
    """Give the line style and the marker of the k-th arm of a plot; the treated come first."""
    dashes = (0, (6, 1, *(1, 1) * k)) if k else "-"  # a dash and k dots, so no two are alike
    own = _COLOURS[k % len(_COLOURS)], dashes, _MARKERS[k % len(_MARKERS)]
    color, line, marker = _CONTROLS.get(group) or own
    layer = {"treated": 4, "control": 3, "external": 2}[group]
    return {"color": color, "linestyle": line, "linewidth": 1.5, "zorder": layer}, marker


def axes(ax: Any, height: float = 3.6, width: float = WIDTH) -> Any:
    """Give the caller's axes, or new ones."""
    if ax is None or ax is DETACHED:
        if ax is None:
            new = require("matplotlib.pyplot", "plot").figure
        else:
            new = require("matplotlib.figure", "plot").Figure
        ax = new(figsize=(width, height), layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    elif not hasattr(ax, "set_xlabel"):
        raise ValueError(f"`ax` must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def make_room(ax: Any) -> Any:
    """Turn on constrained layout, so that labels fit, if ``ax`` is alone on its figure."""
    figure = ax.figure
    alone = figure.axes == [ax] and ax.get_subplotspec() is not None
    if alone and hasattr(figure, "set_layout_engine") and figure.get_layout_engine() is None:
        figure.set_layout_engine("constrained")
    return ax


def stacked(ax: Any, heights: Sequence[float]) -> list[Any]:
    """Split the space of ``ax`` into rows of these relative heights, and give their axes."""
    if len(heights) == 1:
        return [ax]
    place = ax.get_subplotspec()
    if place is None:
        left, bottom, right, top = ax.get_position().extents
        place = ax.figure.add_gridspec(left=left, bottom=bottom, right=right, top=top)[0]
    # Without a layout engine, nothing else would leave room for the labels between them.
    space = None if ax.figure.get_constrained_layout() else 1.5
    grid = place.subgridspec(len(heights), 1, height_ratios=heights, hspace=space)
    ax.set_subplotspec(grid[0])
    others = [ax.figure.add_subplot(grid[k]) for k in range(1, len(heights))]
    for other in others:
        other.spines[["top", "right"]].set_visible(False)
    return [ax, *others]


def legend_above(ax: Any) -> None:
    """Set the legend in as many columns as its labels leave room for."""
    lengths = [len(max(text.split("\n"), key=len)) for text in ax.get_legend_handles_labels()[1]]
    widths = np.cumsum(np.sort(lengths)[::-1] + _HANDLE)
    columns = max(int((widths <= _LEGEND_WIDTH).sum()), 1)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=9)


def counts_below(ax: Any, heading: str, x: Any, rows: Sequence[tuple[str, Any]]) -> None:
    """Set a line of counts for each group under the x axis."""
    style = {"textcoords": "offset points", "fontsize": 8.5, "va": "top"}
    edge = {"xycoords": "axes fraction", "ha": "right", **style}
    lines = max(label.get_text().count("\n") for label in ax.get_xticklabels())
    depth = 11 * lines + (40 if ax.get_xlabel() else 28)
    ax.annotate(heading, (0, 0), (-8, -depth), weight="bold", **edge)
    depth += 13
    for name, counts in rows:
        text = escape.matplotlib(name, 20)
        ax.annotate(text, (0, 0), (-8, -depth), **edge)
        under = {"xycoords": ax.get_xaxis_transform(), "ha": "center", **style}
        for position, count in zip(x, counts, strict=True):
            ax.annotate(f"{count:,}", (position, 0), (0, -depth), **under)
        depth += 12 + 10 * text.count("\n")


def ratio_axis(ax: Any, which: str = "x") -> None:
    """Make an axis logarithmic, with plain numbers as ticks."""
    ticker, axis = require("matplotlib.ticker", "plot"), getattr(ax, f"{which}axis")
    ax.set(**{f"{which}scale": "log"})
    span = np.ptp(np.log10(axis.get_view_interval()))
    if span < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if span < 1.8 else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
