"""Forest plots."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.effects import Effect
from .._tables.findings import Fit
from .._text import escape, wording
from .._text.fit_summary import as_reported, effect_rounding
from . import canvas

_STYLES: dict[str, dict[str, Any]] = {
    "answer": {"color": "black", "marker": "D", "markersize": 7},
    "randomization": {"color": canvas.BLUE, "marker": "o"},
    "exchangeability": {"color": canvas.ORANGE, "marker": "s", "markerfacecolor": "white"},
}


class Row(NamedTuple):
    """A line of the plot; one with no values is a heading."""

    label: str
    values: Sequence[float] = ()  # the estimate and its limits
    style: str = "answer"
    show: Callable[[float], str] = str


def interval(table: pd.DataFrame, name: str, effect: Effect) -> list[float]:
    shown = as_reported(table, effect)
    return [shown.at[name, column] for column in ("estimate", "ci_lower", "ci_upper")]


def methods_forest(fit: Fit, table: pd.DataFrame, alpha: float, ax: Any) -> Any:
    """Plot the rows of ``compare``."""
    rows, show = [], effect_rounding(fit)
    for needs, style, heading in (
        (False, "randomization", "Valid by randomization"),
        (True, "exchangeability", "Need exchangeability"),
    ):
        names = table.index[table["needs_exchangeability"] == needs]
        rows += [Row(heading)] * bool(len(names))
        for name in names:
            own = "answer" if name == "combined" else style
            rows.append(Row(wording.METHODS[name], interval(table, name, fit.effect), own, show))
    return draw(rows, fit.effect, alpha, ax, fit.description.outcome)


def draw(rows: list[Row], effect: Effect, alpha: float, ax: Any, outcome: str | None) -> Any:
    labels = [textwrap.fill(escape.matplotlib(row.label), 32) for row in rows]
    lines = max(label.count("\n") for label in labels)
    ax = canvas.axes(ax, 0.9 + (0.3 + 0.15 * lines) * len(rows))
    texts = []
    for y, row in enumerate(rows):
        if not row.values or np.isnan(row.values).any():
            texts.append(wording.UNDEFINED if row.values else "")
            continue
        style = _STYLES[row.style]
        ax.plot(row.values[1:], [y, y], color=style["color"], linewidth=1.6)
        ax.plot(row.values[0], y, linestyle="", **style)
        texts.append("{} ({} to {})".format(*map(row.show, row.values)))
    if effect.name != "control_mean":
        null = 1.0 if effect.ratio_label else 0.0
        ax.plot([null, null], [-0.6, len(rows) - 0.4], color=canvas.GREY, lw=0.8, ls=":", zorder=0)
    if effect.ratio_label:
        canvas.ratio_axis(ax)
    ax.set_yticks(range(len(rows)), labels, fontsize=9)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    numbers = ax.secondary_yaxis("right")
    numbers.set_yticks(range(len(rows)), texts, fontsize=9)
    for side, spine in ((ax, "left"), (numbers, "right")):
        side.tick_params(axis="y", length=0)
        side.spines[spine].set_visible(False)
    for label, row in zip(ax.get_yticklabels(), rows, strict=True):
        if not row.values:
            label.set_fontweight("bold")
    what = wording.sentence_case(effect.ratio_label or effect.label)
    what += f" for {outcome}" * bool(outcome)
    ax.set_xlabel(
        textwrap.fill(escape.matplotlib(f"{what}, with {wording.level(alpha)} interval"), 60)
    )
    return ax.figure
