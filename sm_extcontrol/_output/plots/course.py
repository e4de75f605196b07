"""The outcome over time: curves with the numbers at risk, or the visits' means and effects."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import require
from ..._core.response import Curve
from ..text import escape, wording
from ..text.display import UNNAMED_TIME, Display
from ..text.wording import with_unit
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


def visits(
    shown: Display,
    arms: list[tuple[str, str, dict[str, Any]]],
    effects: Mapping[str, pd.DataFrame],
    alpha: float,
    ax: Any,
) -> Any:
    """Draw each arm's (name, group, observed summary) above each named contrast's effects."""
    labels = shown.fit.description.visits
    x = _positions(labels)
    span = np.ptp(x) or 1.0
    above, below = canvas.stacked(canvas.make_room(canvas.axes(ax, 5.2)), [1, 1])
    for k, (name, group, observed) in enumerate(arms):
        means = np.array([summary["mean"] for summary in observed["by_visit"]], float)
        known, (style, marker) = ~np.isnan(means), canvas.arm_style(group, k)
        label = escape.matplotlib(name)
        above.plot(x[known], means[known], label=label, marker=marker, markersize=5, **style)
    above.set_ylabel(_wrapped(wording.with_unit(f"{shown.outcome}, observed mean", shown.unit)))
    canvas.legend_above(above)

    for k, (name, table) in enumerate(effects.items()):
        estimate, low, high = shown.scale.shown(table[["estimate", "ci_lower", "ci_upper"]]).T
        style, marker = canvas.arm_style("treated", k)
        beside = x + 0.025 * span * (k - (len(effects) - 1) / 2)
        below.vlines(beside, low, high, color=style["color"], linewidth=1.2)
        label = escape.matplotlib(f"{name} ({wording.level(alpha)} CI)", 70)
        below.plot(beside, estimate, marker, color=style["color"], markersize=5, label=label)
    if shown.compares:
        below.axhline(float(shown.scale.shown(0.0)), color=canvas.GREY, linewidth=0.8, zorder=0)
    if shown.fit.effect.ratio_label:
        canvas.ratio_axis(below, "y")
    below.set_ylabel(_wrapped(shown.heading))
    canvas.legend_above(below)

    width = max(70 // len(labels), 8)
    names = [escape.matplotlib(shown.visit(v), width) for v in labels]
    if len(labels) > 8 and not isinstance(labels[0], str):
        names = [f"{visit:g}" for visit in labels]
        below.set_xlabel(escape.matplotlib(shown.labels.column(shown.fit.description.visit or "")))
    for each in (above, below):
        each.set_xticks(x, names, fontsize=9)
        each.set_xlim(x[0] - 0.06 * span, x[-1] + 0.06 * span)
    counts = [(name, [summary["n"] for summary in own["by_visit"]]) for name, _, own in arms]
    canvas.counts_below(below, "With an outcome", x, counts)
    return above.figure


def _positions(labels: tuple[str | float, ...]) -> np.ndarray:
    """Space numbered visits by their numbers, unless their labels would collide."""
    if not any(isinstance(label, str) for label in labels):
        x = np.array(labels, float)
        if len(x) > 1 and np.diff(x).min() > np.ptp(x) / 9:
            return x
    return np.arange(len(labels), dtype=float)


def _wrapped(text: str) -> str:
    return escape.matplotlib(text, 26)
