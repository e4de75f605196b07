"""Repeated measures: the means that were observed, and the effect at each visit."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._text import escape, wording
from .._text.display import Display
from . import canvas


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
        means = np.array([seen["mean"] for seen in observed["by_visit"]], float)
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
        label = textwrap.fill(escape.matplotlib(f"{name} ({wording.level(alpha)} CI)"), 70)
        below.plot(beside, estimate, marker, color=style["color"], markersize=5, label=label)
    if shown.compares:
        below.axhline(float(shown.scale.shown(0.0)), color=canvas.GREY, linewidth=0.8, zorder=0)
    if shown.fit.effect.ratio_label:
        canvas.ratio_axis(below, "y")
    below.set_ylabel(_wrapped(shown.heading))
    canvas.legend_above(below)

    width = max(70 // len(labels), 8)
    names = [textwrap.fill(escape.matplotlib(shown.visit(v)), width) for v in labels]
    if len(labels) > 8 and not isinstance(labels[0], str):
        names = [f"{visit:g}" for visit in labels]
        below.set_xlabel(escape.matplotlib(shown.labels.column(shown.fit.description.visit or "")))
    for each in (above, below):
        each.set_xticks(x, names, fontsize=9)
        each.set_xlim(x[0] - 0.06 * span, x[-1] + 0.06 * span)
    counts = [(name, [seen["n"] for seen in own["by_visit"]]) for name, _, own in arms]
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
    return textwrap.fill(escape.matplotlib(text), 26)
