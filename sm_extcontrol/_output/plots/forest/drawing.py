"""Draw a forest plot: a panel for each unit, with columns of text on both sides."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any

import numpy as np

from ...._core.errors import require
from ...text import escape
from .. import canvas

_STYLES: dict[str, dict[str, Any]] = {
    "answer": {"color": "black", "marker": "D", "markersize": 6},
    "randomization": {"color": canvas.BLUE, "marker": "o", "markersize": 5},
    "exchangeability": {"color": canvas.ORANGE, "marker": "s", "markersize": 5, "mfc": "white"},
}
# In points.
_SIZE, _LINE, _GAP, _LEAST_PLOT = 8.5, 10.5, 9.0, 150.0
_AROUND = 87.0  # a panel's headings, ticks and arrows
_PAGE = 700.0  # the tallest figure that a page holds at about its own size
_TOO_WIDE = 3  # an interval this many times the typical width runs off the axis


@dataclass(frozen=True)
class Row:
    """A line of the plot. Its texts are keyed by their column's heading."""

    label: str
    values: Sequence[float] = ()  # the estimate and its limits
    style: str = "answer"  # or "heading"
    left: dict[str, str] = field(default_factory=dict)
    right: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    """Rows that share a unit."""

    rows: list[Row]
    axis: list[str]  # the lines of its label
    ratio: bool
    sides: tuple[str, str] | None  # the labels below and above no effect; None for arm means
    margins: Sequence[float] = ()
    title: str = ""


def draw(panels: Sequence[Panel], ax: Any) -> Any:
    """Draw the panels one under another, and give the figure."""
    # Measured over all panels, so that their columns line up.
    names = max(_width(_label(row), row.style == "heading") for p in panels for row in p.rows)
    left, right = (_column_widths(panels, side) for side in ("left", "right"))
    width = (names + sum(left) + sum(right) + _LEAST_PLOT + 3 * _GAP) / 72
    heights = [sum(map(_height, panel.rows)) for panel in panels]
    first = canvas.axes(ax, sum(map(_panel_height, panels)) / 72, max(width, canvas.WIDTH))
    for panel, own in zip(panels, canvas.stacked(canvas.make_room(first), heights), strict=True):
        edges = np.cumsum([0, *map(_height, panel.rows)])
        y = (edges[1:] + edges[:-1]) / 2
        own.set_ylim(edges[-1], 0)
        _intervals(own, panel, y)
        _axis(own, panel)
        indent = names + sum(left) + _GAP
        own.set_yticks(y, list(map(_label, panel.rows)), fontsize=_SIZE, ha="left")
        own.tick_params(axis="y", length=0, pad=indent)
        own.spines["left"].set_visible(False)
        for label, row in zip(own.get_yticklabels(), panel.rows, strict=True):
            label.set_fontweight("bold" if row.style == "heading" else "normal")
        _texts(own, panel, y, "left", np.cumsum(left) - sum(left) - _GAP)
        _texts(own, panel, y, "right", np.cumsum(right))
        if panel.title:
            title = escape.matplotlib(panel.title, 100)
            place = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "bottom"}
            headings = map(_heading, _columns(panel, "left") + _columns(panel, "right"))
            above = _LINE * (1.5 + max(text.count("\n") for text in headings))
            own.annotate(title, (0, 1), (-indent, above), fontsize=_SIZE, **place)
    return first.figure


def pages(panels: Sequence[Panel]) -> list[list[Panel]]:
    """Group the panels, in order, so that each group fits a page without being shrunk."""
    groups: list[list[Panel]] = []
    for panel in panels:
        if groups and sum(map(_panel_height, [*groups[-1], panel])) <= _PAGE:
            groups[-1].append(panel)
        else:
            groups.append([panel])
    return groups


def _panel_height(panel: Panel) -> float:
    """Give the points that a panel needs, with its title, headings and axis."""
    lines = [line for line in (panel.title, *_axis_lines(panel)) if line]
    return sum(map(_height, panel.rows)) + _AROUND + _LINE * len(lines)


def _label(row: Row) -> str:
    indent = "" if row.style == "heading" else "  "
    return escape.matplotlib(row.label, 32, indent)


def _heading(text: str) -> str:
    parts = (textwrap.wrap(part, 16, break_long_words=False) for part in text.split("\n"))
    return "\n".join(escape.matplotlib(line) for lines in parts for line in lines)


def _height(row: Row) -> float:
    return 16 + _LINE * _label(row).count("\n")


def _width(text: str, bold: bool = False) -> float:
    """Measure the text's widest line, in points."""
    font = require("matplotlib.font_manager", "plot").FontProperties(
        size=_SIZE, weight="bold" if bold else "normal"
    )
    measure = require("matplotlib.textpath", "plot").text_to_path.get_text_width_height_descent
    return max(measure(line, font, False)[0] for line in text.split("\n"))


def _columns(panel: Panel, side: str) -> list[str]:
    """List the headings; the row that fills the most columns sets their order."""
    cells = sorted((getattr(row, side) for row in panel.rows), key=len, reverse=True)
    return list(dict.fromkeys(name for each in cells for name in each))


def _column_widths(panels: Sequence[Panel], side: str) -> list[float]:
    widths: dict[int, float] = {}
    for panel in panels:
        for k, name in enumerate(_columns(panel, side)):
            cells = (_width(getattr(row, side).get(name, "")) for row in panel.rows)
            widths[k] = max(widths.get(k, 0), _GAP + max(_width(_heading(name), True), *cells))
    return list(widths.values())


def _texts(ax: Any, panel: Panel, y: Any, side: str, offsets: Any) -> None:
    """Write the columns of text on one side of the plot, ending ``offsets`` points from it."""
    x = float(side == "right")
    style = {"textcoords": "offset points", "ha": "right", "fontsize": _SIZE}
    for name, offset in zip(_columns(panel, side), offsets, strict=False):
        top = {"xycoords": "axes fraction", "va": "bottom", "weight": "bold"}
        ax.annotate(_heading(name), (x, 1), (offset, 3), **top, **style)
        for row, height in zip(panel.rows, y, strict=True):
            if text := escape.matplotlib(getattr(row, side).get(name, "")):
                beside = {"xycoords": ax.get_yaxis_transform(), "va": "center"}
                ax.annotate(text, (x, height), (offset, 0), **beside, **style)


def _intervals(ax: Any, panel: Panel, y: Any) -> None:
    """Draw the rows, and leave room on both sides of no effect."""
    to_axis, from_axis = (np.log, np.exp) if panel.ratio else (np.asarray, np.asarray)
    with np.errstate(divide="ignore", invalid="ignore"):
        points = np.append(_in_view(panel.rows, to_axis), to_axis(panel.margins))
    # A ratio's limit can be absurdly large; its line then runs off the edge.
    points = points[np.abs(points) < (np.log(1e6) if panel.ratio else np.inf)]
    if panel.sides or not len(points):
        points = np.append(points, 0.0)
    span = np.ptp(points) or 1.0
    low, high = points.min() - 0.05 * span, points.max() + 0.05 * span
    if panel.sides:
        low, high = min(low, -0.2 * span), max(high, 0.2 * span)
    low, high = from_axis([low, high])
    for row, height in zip(panel.rows, y, strict=True):
        if len(row.values) and not np.isnan(row.values[1:]).any():
            style = _STYLES[row.style]
            limits = np.clip(row.values[1:], low, high)
            ax.plot(limits, [height, height], color=style["color"], linewidth=1.4)
            if low <= row.values[0] <= high:  # with no events, a ratio is 0 or infinite
                ax.plot(row.values[0], height, linestyle="", **style)
            for end, limit, arrow in zip(limits, row.values[1:], "<>", strict=True):
                if end != limit:
                    ax.plot(end, height, arrow, color=style["color"], markersize=5, clip_on=False)
    ax.set_xlim(low, high)


def _in_view(rows: Sequence[Row], scale: Any) -> list[float]:
    """List the values that the axis must show: all but the limits of a very wide interval."""
    drawn = [(row.style, scale(row.values)) for row in rows if len(row.values)]
    widths = [(style, v[2] - v[1]) for style, v in drawn if np.isfinite(v).all()]
    answers = [width for style, width in widths if style == "answer"]
    typical_width = max([median_low([width for _, width in widths] or [np.inf]), *answers])
    return [
        x
        for _, v in drawn
        for x in (v[:1] if _TOO_WIDE * typical_width < v[2] - v[1] < np.inf else v)
    ]


def _axis(ax: Any, panel: Panel) -> None:
    """Draw the ticks, the lines at no effect and at any margin, and the axis's labels."""
    if panel.ratio:
        canvas.ratio_axis(ax)
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.tick_params(axis="x", labelsize=_SIZE)
    for margin in panel.margins:
        ax.axvline(margin, color=canvas.GREY, linewidth=0.9, linestyle="--", zorder=0)
    lines = 0
    if panel.sides:
        null = float(panel.ratio)
        ax.axvline(null, color=canvas.GREY, linewidth=0.8, zorder=0)
        place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points", "va": "top"}
        for side, pattern, offset, align in zip(
            panel.sides, ("\u2190 {}", "{} \u2192"), (-5, 5), ("right", "left"), strict=True
        ):
            text = escape.matplotlib(pattern.format(side), 36)
            ax.annotate(text, (null, 0), (offset, -20), ha=align, fontsize=8, **place)
            lines = max(lines, text.count("\n") + 1)
    text = "\n".join(escape.matplotlib(line, 70) for line in _axis_lines(panel))
    ax.set_xlabel(text, fontsize=9, labelpad=7 + _LINE * lines)


def _axis_lines(panel: Panel) -> list[str]:
    return [*panel.axis, "Dashed line: null hypothesis"] if panel.margins else panel.axis
