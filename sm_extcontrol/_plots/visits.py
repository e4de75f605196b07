"""Repeated measures: the effect at each visit, and the means that were observed."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .._text import escape, wording
from . import canvas
from .display import Display, with_unit

_MARKERS = {"treated": "o", "control": "s", "external": "^"}


def visits(shown: Display, effects: pd.DataFrame, alpha: float, ax: Any) -> Any:
    """Draw the observed means above the effects, with who remains below."""
    labels, observed = shown.fit.description.visits, shown.fit.observed or {}
    x = _positions(labels)
    above, below = canvas.stacked(canvas.make_room(canvas.axes(ax, 6.0)), [1, 1])
    for group, seen in observed.items():
        means = np.array([each["mean"] for each in seen["by_visit"]], float)
        known, name = ~np.isnan(means), escape.matplotlib(shown.groups[group])
        style = canvas.GROUPS[group] | {"marker": _MARKERS[group], "markersize": 5}
        above.plot(x[known], means[known], label=name, **style)
    above.set_ylabel(_wrapped(with_unit(f"{shown.outcome}, observed mean", shown.unit)))
    canvas.legend_above(above)

    estimate, low, high = shown.scaled(effects[["estimate", "ci_lower", "ci_upper"]]).T
    below.vlines(x, low, high, color="black", linewidth=1.2)
    below.plot(x, estimate, "D", color="black", markersize=5)
    if shown.compares:
        below.axhline(float(shown.scaled(0.0)), color=canvas.GREY, linewidth=0.8, zorder=0)
    if shown.fit.effect.ratio_label:
        canvas.ratio_axis(below, "y")
    below.set_ylabel(_wrapped(with_unit(wording.sentence_case(shown.measure), shown.effect_unit)))
    title = f"Estimated effect, {shown.contrast}, with {wording.level(alpha)} CI"
    below.set_title(textwrap.fill(escape.matplotlib(title), 80), fontsize=9, loc="left")

    width = max(70 // len(labels), 8)
    names = [textwrap.fill(escape.matplotlib(shown.visit(v)), width) for v in labels]
    if len(labels) > 8 and not isinstance(labels[0], str):
        names = [f"{visit:g}" for visit in labels]
        below.set_xlabel(escape.matplotlib(shown.labels.column(shown.fit.description.visit or "")))
    margin = 0.06 * (np.ptp(x) or 1.0)
    for each in (above, below):
        each.set_xticks(x, names, fontsize=9)
        each.set_xlim(x[0] - margin, x[-1] + margin)
    counts = [
        (shown.groups[group], [each["n"] for each in seen["by_visit"]])
        for group, seen in observed.items()
    ]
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
