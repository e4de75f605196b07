"""Kaplan-Meier or cumulative incidence curves, with the numbers at risk."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._common.curves import Curve
from .._common.optional import require
from .._text import escape
from .._text.display import UNNAMED_TIME, Display
from .._text.wording import with_unit
from . import canvas

_MOST_MARKS = 400  # more would only thicken the line


def survival(
    shown: Display, curves: list[tuple[str, str, Curve]], horizons: Iterable[float], ax: Any
) -> Any:
    """Draw each arm's (name, group, curve), as far as the trial's follow-up goes."""
    ax = canvas.make_room(canvas.axes(ax, 3.2 + 0.2 * len(curves)))
    end = max(curve.times[-1] for _, group, curve in curves if group != "external")
    for k, (name, group, curve) in enumerate(curves):
        _curve(ax, escape.matplotlib(name), curve, end, canvas.arm_style(group, k)[0])
    ax.plot([], [], "|", color="black", markersize=5, label="Censored")
    for k, at in enumerate(horizons):
        ax.axvline(at, color="black", lw=0.8, ls="-.", label=None if k else "Horizon")
    locator = require("matplotlib.ticker", "plot").MaxNLocator(7, steps=[1, 2, 5, 6, 10])
    ticks = np.array([t for t in locator.tick_values(0, end) if 0 <= t <= end])
    ax.set_xticks(ticks, [f"{t:,.10g}" for t in ticks])
    ax.set_xlim(-0.03 * end, 1.02 * end)
    ax.set_ylim(0, 102)
    ax.set_xlabel(escape.matplotlib(with_unit("Time", shown.unit)))
    outcome = [] if shown.outcome == UNNAMED_TIME else textwrap.wrap(shown.outcome, 28)
    ax.set_ylabel("\n".join([*map(escape.matplotlib, outcome), f"{shown.words.curve_axis} (%)"]))
    canvas.legend_above(ax)
    counts = [(name, curve.at_risk(ticks)) for name, _, curve in curves]
    canvas.counts_below(ax, "Number at risk", ticks, counts)
    return ax.figure


def _curve(ax: Any, name: str, curve: Curve, end: float, style: dict[str, Any]) -> None:
    steps = np.diff(curve.heights, prepend=curve.start) != 0
    steps[-1] = True
    marks = np.flatnonzero(curve.censored)
    if (curve.times[marks] <= end).sum() > _MOST_MARKS:
        marks, name = marks[:0], f"{name}\n(censoring not marked)"
    x, y = np.append(0, curve.times[steps]), 100 * np.append(curve.start, curve.heights[steps])
    ax.step(x, y, where="post", label=name, **style)
    x, y = curve.times[marks], 100 * curve.heights[marks]
    ax.plot(x, y, "|", color=style["color"], markersize=5, mew=0.8, zorder=style["zorder"])
