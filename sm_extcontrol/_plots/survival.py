"""Kaplan-Meier curves, with the numbers at risk."""

import textwrap
from typing import Any

import numpy as np

from .._common.curves import Curve
from .._common.optional import require
from .._text import escape
from . import canvas
from .display import UNNAMED_TIME, Display, with_unit

_MOST_MARKS = 400  # more would only thicken the line


def survival(shown: Display, curves: dict[str, Curve], ax: Any) -> Any:
    """The axis ends with the trial's follow-up, however long the external one is."""
    ax = canvas.make_room(canvas.axes(ax, 4.4))
    end = max(curves[arm].times[-1] for arm in ("treated", "control"))
    for group, curve in curves.items():
        style = canvas.GROUPS[group]
        steps = np.diff(curve.survival, prepend=1.0) != 0
        steps[-1] = True
        marks = np.flatnonzero(curve.censored)
        name = escape.matplotlib(shown.groups[group])
        if (curve.times[marks] <= end).sum() > _MOST_MARKS:
            marks, name = marks[:0], f"{name}\n(censoring not marked)"
        ax.step(
            np.append(0, curve.times[steps]),
            np.append(100, 100 * curve.survival[steps]),
            where="post",
            label=name,
            **style,
        )
        x, y = curve.times[marks], 100 * curve.survival[marks]
        ax.plot(x, y, "|", color=style["color"], markersize=5, mew=0.8, zorder=style["zorder"])
    ax.plot([], [], "|", color="black", markersize=5, label="Censored")
    if shown.horizon:
        ax.axvline(shown.fit.options.at, color="black", lw=0.8, ls="-.", label="Horizon")
    locator = require("matplotlib.ticker", "plot").MaxNLocator(7, steps=[1, 2, 5, 6, 10])
    ticks = np.array([t for t in locator.tick_values(0, end) if 0 <= t <= end])
    ax.set_xticks(ticks, [f"{t:,.10g}" for t in ticks])
    ax.set_xlim(-0.03 * end, 1.02 * end)
    ax.set_ylim(0, 102)
    ax.set_xlabel(escape.matplotlib(with_unit("Time", shown.unit)))
    outcome = [] if shown.outcome == UNNAMED_TIME else textwrap.wrap(shown.outcome, 36)
    ax.set_ylabel("\n".join([*map(escape.matplotlib, outcome), "Event-free (%)"]))
    canvas.legend_above(ax)
    counts = [(shown.groups[group], curve.at_risk(ticks)) for group, curve in curves.items()]
    canvas.counts_below(ax, "Number at risk", ticks, counts)
    return ax.figure
