"""Axes, colours and markers for every plot. Shape always repeats what colour says."""

from typing import Any

import numpy as np

from .._common.optional import require

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555"
# As `ax`: a figure that pyplot does not track, for reports.
DETACHED = object()


def axes(ax: Any, height: float = 3.6) -> Any:
    """Give the caller's axes, or new ones."""
    if ax is None or ax is DETACHED:
        if ax is None:
            new = require("matplotlib.pyplot", "plot").figure
        else:
            new = require("matplotlib.figure", "plot").Figure
        ax = new(figsize=(7.0, height), layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    elif not hasattr(ax, "set_xlabel"):
        raise ValueError(f"`ax` must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def legend_above(ax: Any, columns: int = 3) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=9)


def ratio_axis(ax: Any) -> None:
    """Make the x axis logarithmic, with plain numbers as ticks."""
    ticker = require("matplotlib.ticker", "plot")
    ax.set_xscale("log")
    span = np.ptp(np.log10(ax.get_xlim()))
    if span < 0.7:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if span < 2.5 else (1,)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
