"""Stacked bars of an ordinal outcome's levels, by arm and by external source."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._analyses.wins import tiers_of
from ..._core.errors import NoMeaningError, require
from ..._core.numbers import number
from ..text import escape
from ..text.display import Display
from ..text.wins import level_names
from ..text.wording import sentence_case
from . import canvas

Bar = tuple[str, Sequence[int]]  # a group's name, and its count at each level
_MOST_SOURCES = 12  # more are drawn as one bar
_NARROWEST_LABELLED = 4.5  # percent


def has_levels(shown: Display) -> bool:
    """Say whether the outcome is ordinal, with few enough levels to draw."""
    return "by_level" in (shown.fit.observed or {}).get("treated", {})


def bars_of(name: str, summary: Mapping[str, Any]) -> list[Bar]:
    """Give a group's bar, or a bar for each of its sources. A single patient is not drawn."""
    if summary["n"] < 2:
        return []
    sources = summary.get("by_source", {})
    if 1 < len(sources) <= _MOST_SOURCES:
        return [(f"{source}, external", counts) for source, counts in sources.items()]
    return [(name, summary["by_level"])]


def levels_of_fit(shown: Display, ax: Any) -> Any:
    """Draw one fit's groups."""
    if not has_levels(shown):
        raise NoMeaningError(
            "`plot_levels` is not available: it needs family='ordinal', and few enough levels to "
            "list."
        )
    observed = shown.fit.observed or {}
    bars = [bar for group, name in shown.groups.items() for bar in bars_of(name, observed[group])]
    return levels(shown, bars, ax)


def levels(shown: Display, bars: Sequence[Bar], ax: Any) -> Any:
    """Draw each bar with its levels from worst to best, in shades that also differ in grey."""
    names = level_names(shown, tiers_of(shown.fit)[0])
    ax = canvas.make_room(canvas.axes(ax, 1.2 + 0.42 * len(bars) + 0.05 * len(names)))
    counts = np.array([own for _, own in bars], float)
    percents = 100 * counts / counts.sum(1, keepdims=True)
    starts, y = percents.cumsum(1) - percents, np.arange(len(bars))
    palette, darkness = require("matplotlib", "plot").colormaps["Blues"], _darkness(shown, names)
    for k, name in enumerate(names):
        style = {"color": palette(darkness[k]), "edgecolor": "black", "linewidth": 0.5}
        ax.barh(y, percents[:, k], 0.65, starts[:, k], label=escape.matplotlib(name, 30), **style)
        text = {"ha": "center", "va": "center", "color": "white" if darkness[k] > 0.6 else "black"}
        for row in np.flatnonzero(percents[:, k] >= _NARROWEST_LABELLED):
            middle = starts[row, k] + percents[row, k] / 2
            ax.text(middle, row, number(percents[row, k], 0), fontsize=9, **text)
    ticks = [f"{escape.matplotlib(name, 26)}\n(n = {sum(own):,})" for name, own in bars]
    ax.set_yticks(y, ticks, fontsize=9)
    ax.set(xlim=(0, 100), ylim=(len(bars) - 0.5, -0.5))
    ax.set_xlabel(escape.matplotlib(f"{sentence_case(shown.outcome)}, % of patients", 70))
    ax.tick_params(axis="y", length=0)
    canvas.legend_above(ax)
    return ax.figure


def _darkness(shown: Display, names: Sequence[str]) -> np.ndarray:
    """Make the worst level the darkest."""
    darkness = np.linspace(0.95, 0.05, len(names))
    return darkness[::-1] if shown.better == "lower" else darkness
