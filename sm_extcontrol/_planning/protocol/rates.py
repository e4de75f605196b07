"""The tables and figures of power and of type I error."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ..._core.notes import series
from ..._core.numbers import UNDEFINED
from ..._output.plots import simulations
from ..._output.plots.simulations import Axis, Levels
from ..._output.report.document import Block, Figure, Paragraph
from ..._output.text.table import Table
from ..._output.text.wording import level, percent, with_unit
from ..axes import alternatives
from ..job import SIDES
from ..trials import OTHER_TAIL
from .findings import Findings

# More than these would not be legible on a page.
_COLUMNS_IN_A_TABLE, _CURVES_IN_A_FIGURE = 7, 6


def power(found: Findings) -> list[Block]:
    text = (
        "Power is the probability of rejecting the null hypothesis in the direction of the true "
        "effect."
    )
    if not all(map(found.trials.has_power, found.designs)):
        text += " Where the true effect equals the null value, the figure is the type I error."
    return [Paragraph(text), *_shown(found, found.table, "power", "Power", found.axes, None)]


def errors(found: Findings) -> list[Block]:
    hypothesis, name = found.options.hypothesis, found.options.effect.measure
    null, both = (
        alternatives(found.scale, [hypothesis.null]),
        hypothesis.interval_alpha(found.alpha),
    )
    tails = {
        f"type1_error_{side}": f"Probability of wrongly concluding that the {name} is {side} "
        f"than {null}"
        for side in SIDES
        if hypothesis.alternative in (side, "two-sided")
    }
    text = (
        f"The type I error is simulated with a true {name} of {null}. Each direction is shown "
        f"separately, and has a nominal {percent(both / 2)}."
    )
    if hypothesis.one_sided:
        text += (
            " The test can err in one direction only. An error in the other is counted when the "
            "confidence interval lies wholly on that side."
        )
        where = "below" if hypothesis.alternative == "larger" else "above"
        tails[OTHER_TAIL] = (
            f"Probability that the {level(both)} confidence interval lies wholly {where} the true "
            f"{name}"
        )
    # Under the null, the true effects are all one design.
    axes = {k: axis for k, axis in found.axes.items() if k != "true_effect"}
    table, levels = (
        found.table.drop_duplicates([*axes, "method"]),
        Levels.of(found.options, both / 2),
    )
    parts: list[Block] = [Paragraph(text)]
    for column, what in tails.items():
        parts += _shown(found, table, column, what, axes, levels)
    return parts


def _shown(
    found: Findings,
    table: pd.DataFrame,
    column: str,
    what: str,
    axes: dict[str, Axis],
    levels: Levels | None,
) -> Iterator[Table | Figure]:
    """Tabulate one rate, then plot it against drift, or else the first quantity that varies."""
    table = table[table["method"].isin(found.methods)]
    varied = [k for k in axes if table[k].nunique() > 1]
    stub = {k: axis for k, axis in axes.items() if k == "n_trial" or k in varied}
    yield from _tables(found, table, column, what, stub)
    if not varied:
        return
    x = "drift" if "drift" in varied else varied[0]
    panels = [k for k in varied if k != x]
    if panels and table[panels[0]].nunique() * len(found.methods) <= _CURVES_IN_A_FIGURE:
        panels.pop(0)  # dashes tell its values apart
    names = {method: found.name(method) for method in found.methods}
    for _, part in table.groupby([table[k] for k in panels] or np.zeros(len(table))):
        held = [f"{axes[k].short.lower()} = {axes[k].show(part[k].iloc[0])}" for k in panels]
        caption = with_unit(f"{what}, by {axes[x].short.lower()}", "; ".join(held))
        draw = partial(simulations.rates, part, column, axes, x=x, levels=levels, names=names)
        yield Figure(column, f"{caption}. Bars span two Monte Carlo errors either side.", draw)


def _tables(
    found: Findings, table: pd.DataFrame, column: str, what: str, axes: dict[str, Axis]
) -> Iterator[Table]:
    """Give a row to each design and a column to each method, in as many tables as that takes."""
    first = table[table["method"] == found.methods[0]]
    stub = [
        [with_unit(axis.short, axis.unit), *map(axis.show, first[k])] for k, axis in axes.items()
    ]
    n_tables = math.ceil(len(found.methods) / (_COLUMNS_IN_A_TABLE - len(stub)))
    for methods in np.array_split(found.methods, n_tables):
        columns = list(stub)
        for method in methods.tolist():
            own = table[table["method"] == method]
            columns.append([found.name(method), *map(_cell, own[column], own[f"{column}_mcse"])])
        header, *rows = zip(*columns, strict=True)
        which = f": {series(header[len(stub) :])}" if n_tables > 1 else ""
        yield Table(f"{what}, in percent (Monte Carlo standard error){which}.", header, rows)


def _cell(share: float, error: float) -> str:
    return UNDEFINED if np.isnan(error) else f"{100 * share:.1f} ({100 * error:.1f})"
