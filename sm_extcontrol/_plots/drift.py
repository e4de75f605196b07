"""The interval against the bound on drift."""

from typing import Any

import numpy as np

from .._tables.drift import BoundGrid
from . import canvas


def drift_sensitivity(grid: BoundGrid, ax: Any) -> Any:
    """Draw the estimate and its interval at each bound, filled where the test rejects."""
    ax, table, effect = canvas.axes(ax), grid.table.sort_values("max_drift"), grid.effect
    factor = 100 if effect.proportion else 1

    def shown(values: Any) -> Any:
        return np.exp(values) if effect.ratio_label else factor * np.asarray(values)

    x, estimate = shown(table["max_drift"]), shown(table["estimate"])
    rejects, confidence = table["rejects"], 1 - grid.hypothesis.interval_alpha(grid.level)
    band = {"color": canvas.BLUE, "alpha": 0.2, "linewidth": 0, "label": f"{confidence:.4g} CI"}
    ax.fill_between(x, shown(table["ci_lower"]), shown(table["ci_upper"]), **band)
    ax.plot(x, estimate, "o-", color=canvas.BLUE, mfc="white", label="Estimate")
    ax.plot(x[rejects], estimate[rejects], "o", color=canvas.BLUE, label="The test rejects")
    ax.axhline(shown(grid.hypothesis.null), color=canvas.GREY, linewidth=0.8, label="Null")
    if grid.own is not None:
        ax.axvline(shown(grid.own), color="black", linewidth=0.8, ls="-.", label="Stated bound")
    unit = ""
    if effect.ratio_label:
        canvas.ratio_axis(ax, "y")
    elif effect.proportion:
        unit = " (percentage points)"
    ax.set_xlabel(f"Bound on drift{unit}")
    ax.set_ylabel(f"{effect.measure.capitalize()}{unit}")
    canvas.legend_above(ax)
    return ax.figure
