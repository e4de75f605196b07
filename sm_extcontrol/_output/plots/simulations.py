"""Plots of power and type I error, and of a simulation's weights."""

from collections.abc import Callable, Iterable, Mapping
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.options import Options
from ..._estimators.comparators.catalogue import POOL_EXTERNAL_ROWS
from ..._input import arguments
from ..text import escape, wording
from . import canvas

_COLOURS = ("black", canvas.ORANGE, canvas.GREEN, canvas.PURPLE, canvas.GREY)  # combined is blue
_MARKERS = "sDvP*X<>hp"
_LINES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (9, 3)))


class Axis(NamedTuple):
    """A quantity that a grid varies."""

    label: str
    short: str  # for legends and the heads of columns
    show: Callable[[float], str]
    unit: str | None = None  # for the heads of columns
    edges: tuple[float, ...] = ()  # the drifts at which the assumption only just holds
    edge_label: str = ""
    descending: bool = False  # what is shown falls as the value rises


class Levels(NamedTuple):
    """What a type I error should not exceed."""

    nominal: float
    worst: float  # with any drift; if nothing is assumed it is the nominal level

    @classmethod
    def of(cls, options: Options, nominal: float) -> "Levels":
        if not options.assumption.borrows:
            return cls(nominal, nominal)
        return cls(*options.assumption.error_limits(nominal))


def rates(
    table: pd.DataFrame,
    column: str,
    axes: Mapping[str, Axis],
    ax: Any,
    x: str | None = None,
    levels: Levels | None = None,
    names: Mapping[str, str] = wording.METHODS,
) -> Any:
    """Plot a power or, given its ``levels``, a type I error.

    There is a curve for each method (marker) and each setting of the other axes (dashes).
    """
    x = max(axes, key=lambda name: table[name].nunique()) if x is None else x
    table = table.dropna(subset=arguments.choice("x", x, axes))  # an average has no one drift
    if table.empty:
        raise ValueError(f"The grid has only an average over {x!r}. Give power_grid its values.")
    others = [k for k in axes if k != x and table[k].nunique(dropna=False) > 1]
    settings = pd.Series(
        [
            ", ".join(f"{axes[k].short} {axes[k].show(row[k])}" for k in others)
            for _, row in table.iterrows()
        ],
        table.index,
    )
    dashes = dict(zip(settings.unique(), cycle(_LINES)))
    ax, top = canvas.axes(ax, 3.8), 1.02 if levels is None else _top(table, column, levels)
    for method, style in _styles(table["method"].unique()).items():
        for setting, dash in dashes.items():
            own = table[(table["method"] == method) & (settings == setting)].sort_values(x)
            above = own[column] > top
            error = 2 * own[f"{column}_mcse"].mask(above)
            ax.errorbar(own[x], own[column], error, linestyle=dash, elinewidth=0.7, **style)
            if above.any():
                at = own.loc[above, x]
                ax.plot(at, np.full(len(at), top), "^", color=style["color"], clip_on=False)
        ax.plot([], [], linestyle="", label=escape.matplotlib(names[method], 30), **style)
    for setting, dash in dashes.items():
        if setting:
            ax.plot([], [], color=canvas.GREY, linestyle=dash, label=escape.matplotlib(setting, 36))
    if (table[column] > top).any():
        ax.plot([], [], "^", color=canvas.GREY, label="Above the plot")
    _mark_limits(ax, axes[x], levels, table["method"])
    if table[x].nunique() <= 10:
        ax.set_xticks(table[x].unique())
    ax.xaxis.set_major_formatter(lambda value, _: axes[x].show(value).replace(" ", "\n"))
    ax.xaxis.set_inverted(axes[x].descending)
    ax.yaxis.set_major_formatter(lambda value, _: wording.percent(value))
    ax.set_xlabel(escape.matplotlib(axes[x].label, 55))
    ax.set(ylabel="Power" if levels is None else "Type I error", ylim=(0, top))
    canvas.legend_above(ax)
    return ax.figure


def curves(
    table: pd.DataFrame,
    axis: Axis,
    predicted: tuple[float, float],
    levels: Levels | None,
    names: Mapping[str, str],
    ax: Any,
) -> Any:
    """Plot an exact power or, given its ``levels``, a type I error, against the control proportion.

    ``table`` has a column for each method, and is indexed by the proportion.
    """
    ax, dashes = canvas.axes(ax, 3.8), cycle(_LINES[1:])
    ax.axvspan(*predicted, color="0.93", zorder=-1, label="95% prediction interval")
    for method, style in _styles(table.columns).items():
        line = {"color": style["color"], "linestyle": "-" if method == "combined" else next(dashes)}
        label = escape.matplotlib(names[method], 30)
        ax.plot(table.index, table[method], linewidth=max(style["lw"], 1.4), label=label, **line)
    _mark_limits(ax, axis, levels, table.columns)
    top = 1.02 if levels is None else 1.15 * np.nanmax([table.max().max(), levels.worst])
    ax.set(ylabel="Power" if levels is None else "Type I error", ylim=(0, min(top, 1.02)))
    ax.set(xlabel=escape.matplotlib(axis.label, 55), xlim=(0, 1))
    ax.xaxis.set_major_formatter(lambda value, _: f"{100 * value:.0f}")
    ax.yaxis.set_major_formatter(lambda value, _: wording.percent(value))
    canvas.legend_above(ax)
    return ax.figure


def _styles(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Make ``combined`` solid and the rest hollow, so that curves which coincide still show."""
    styles, others = {}, zip(cycle(_COLOURS), cycle(_MARKERS))
    for method in methods:
        if method == "combined":
            styles[method] = {"color": canvas.BLUE, "marker": "o", "ms": 5, "lw": 2, "zorder": 3}
        else:
            colour, marker = next(others)
            styles[method] = {"color": colour, "marker": marker, "ms": 7, "lw": 1, "mfc": "none"}
    return styles


def _top(table: pd.DataFrame, column: str, levels: Levels) -> float:
    """Give the upper limit of an error plot. Pooling methods, which can reach 100%, are ignored."""
    pools = table["method"].isin(POOL_EXTERNAL_ROWS)
    rows = table if pools.all() else table[~pools]
    highest = (rows[column] + 2 * rows[f"{column}_mcse"].fillna(0)).max()
    return min(1.15 * np.nanmax([highest, 2 * levels.nominal, levels.worst]), 1.02)


def _mark_limits(ax: Any, axis: Axis, levels: Levels | None, methods: Iterable[str]) -> None:
    for k, edge in enumerate(axis.edges):
        label = None if k else axis.edge_label
        ax.axvline(edge, color=canvas.GREY, linewidth=0.9, linestyle="-.", zorder=1, label=label)
    if levels is None:
        return
    line = {"color": "0.8", "linewidth": 3, "zorder": 0}
    ax.axhline(levels.nominal, label=f"Nominal {wording.percent(levels.nominal)}", **line)
    if levels.nominal < levels.worst < 1:
        label = f"Limit for any drift, {wording.percent(levels.worst)}"
        label += " (not the prior's)" if "robust_prior" in set(methods) else ""
        ax.axhline(levels.worst, linestyle=":", label=label, **line)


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
