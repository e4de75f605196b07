"""Plots of simulations."""

import textwrap
from collections.abc import Callable, Mapping
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._input import arguments
from .._text import wording
from . import canvas

_COLOURS = (canvas.BLUE, "black", canvas.ORANGE, canvas.GREEN, canvas.PURPLE)
_MARKERS = "oDs^vP*X<>h"
_LINES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (9, 3)))


class Axis(NamedTuple):
    """A quantity that a grid varies."""

    label: str
    short: str  # for legends and the heads of columns
    show: Callable[[float], str]
    unit: str | None = None  # for the heads of columns


def rates(
    table: pd.DataFrame,
    column: str,
    label: str,
    axes: Mapping[str, Axis],
    ax: Any,
    x: str | None = None,
    nominal: float | None = None,
    names: Mapping[str, str] = wording.METHODS,
) -> Any:
    """Draw a curve for each method (marker) and each setting of the other axes (dashes)."""
    x = max(axes, key=lambda name: table[name].nunique()) if x is None else x
    others = [k for k in axes if k != arguments.choice("x", x, axes) and table[k].nunique() > 1]
    settings = pd.Series(
        [
            ", ".join(f"{axes[k].short} {axes[k].show(row[k])}" for k in others)
            for _, row in table.iterrows()
        ],
        table.index,
    )
    dashes = dict(zip(settings.unique(), cycle(_LINES)))
    ax = canvas.axes(ax, 4.0)
    for method, colour, marker in zip(table["method"].unique(), cycle(_COLOURS), cycle(_MARKERS)):
        style = {"color": colour, "marker": marker, "markersize": 5, "linewidth": 1.2}
        if method != "combined":
            style |= {"markerfacecolor": "none", "markersize": 9}  # seen even when curves coincide
        for setting, dash in dashes.items():
            own = table[(table["method"] == method) & (settings == setting)].sort_values(x)
            error = 2 * own[f"{column}_mcse"]
            ax.errorbar(own[x], own[column], error, linestyle=dash, elinewidth=0.7, **style)
        ax.plot([], [], linestyle="", label=method, **style)
    for setting, dash in dashes.items():
        if setting:
            ax.plot([], [], color=canvas.GREY, linestyle=dash, label=textwrap.fill(setting, 36))
    if nominal is None:
        ax.set_ylim(0, 1.02)
    else:
        ax.axhline(nominal, color="0.8", linewidth=3, zorder=0, label=f"Nominal {nominal:g}")
        ax.set_ylim(0, max(ax.get_ylim()[1], 2 * nominal))
    if table[x].nunique() <= 10:
        ax.set_xticks(table[x].unique())
    ax.xaxis.set_major_formatter(lambda value, _: axes[x].show(value))
    ax.set_xlabel(textwrap.fill(axes[x].label, 55), parse_math=False)
    ax.set_ylabel(label)
    legend = ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, handlelength=3
    )
    # As a label, a user's name for a method could be hidden or read as mathematics.
    for text in legend.get_texts():
        if text.get_text() in names:
            text.set(text=textwrap.fill(names[text.get_text()], 30), parse_math=False)
    return ax.figure


def lambda_histogram(values: Array, ax: Any) -> Any:
    """Draw the bulk of the distribution, and say how much lies beyond it."""
    ax = canvas.axes(ax)
    low, high = np.quantile(values, [0.005, 0.995])
    low, high = min(low, -0.1), max(high, 1.1)
    counts, bins = np.histogram(values, 40, (low, high))
    ax.stairs(100 * counts / len(values), bins, fill=True, color=canvas.BLUE, alpha=0.5)
    for end in (0, 1):
        ax.axvline(end, color=canvas.GREY, linewidth=0.8, linestyle=":")
    ax.axvline(np.median(values), color="black", label=f"Median {np.median(values):.2f}")
    beyond = len(values) - counts.sum()
    outside = f"; {beyond} of {len(values):,} draws lie outside the plot" if beyond else ""
    ax.set_xlabel(f"Lambda, the weight on optimized{outside}")
    ax.set_ylabel("Share of draws (%)")
    canvas.legend_above(ax)
    return ax.figure
