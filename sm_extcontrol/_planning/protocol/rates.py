"""The tables and figures of power, of type I error, and of stopping at interim looks."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import repeat

import numpy as np
import pandas as pd

from ..._analyses.sequential import EVENTS, information_unit
from ..._core.inference.base import SIDES
from ..._core.notes import series
from ..._core.numbers import UNDEFINED, number
from ..._output.plots import simulations
from ..._output.plots.boundaries import plot_boundaries
from ..._output.plots.simulations import Axis, Levels
from ..._output.report.document import Block, Figure, Paragraph
from ..._output.text.sequential_design import EARLY_STOP, design_statement, design_table
from ..._output.text.table import Table
from ..._output.text.wording import level, percent, with_unit
from ..axes import alternatives
from ..history import ScenarioFromHistory
from ..looks import planned_information
from ..trials import OTHER_TAIL
from .findings import ROBUST_PRIOR, Findings

# More than these would not be legible on a page.
_COLUMNS_IN_A_TABLE, _CURVES_IN_A_FIGURE = 7, 6


def power(found: Findings) -> list[Block]:
    text = (
        "Power is the probability of rejecting the null hypothesis in the direction of the true "
        "effect."
    )
    if not all(map(found.trials.has_power, found.designs)):
        text += " Where the true effect equals the null value, the figure is the type I error."
    return [Paragraph(text), *_tables_and_figures(found, "power", "Power", None)]


def errors(found: Findings) -> list[Block]:
    hypothesis, name = found.options.hypothesis, found.options.effect.measure
    null = alternatives(found.scale, [hypothesis.null])
    two_sided = hypothesis.interval_alpha(found.alpha)
    nominal = two_sided / 2
    tails = {
        f"type1_error_{side}": f"Probability of wrongly concluding that the {name} is {side} "
        f"than {null}"
        for side in SIDES
        if hypothesis.alternative in (side, "two-sided")
    }
    text = f"The type I error is the probability of a rejection if the true {name} is {null}."
    if (design := found.trials.job.design) is not None:
        text += (
            " It is the chance of a rejection at any look, and its nominal level is "
            f"{percent(nominal)}."
        )
        if design.futility:
            text += " Here the trials go on in spite of the rule for futility."
    else:
        text += (
            f" Each direction is shown separately, and has a nominal level of {percent(nominal)}."
        )
    if hypothesis.one_sided and design is None:
        text += (
            " The test itself is one-sided, so an error in the other direction is counted when the "
            "confidence interval lies wholly on that side."
        )
        if ROBUST_PRIOR in found.methods:
            text += " For the robust prior, the interval is a credible interval."
        where = "below" if hypothesis.alternative == "larger" else "above"
        tails[OTHER_TAIL] = (
            f"Probability that the {level(two_sided)} confidence interval lies wholly {where} "
            f"the true {name}"
        )
    parts: list[Block] = [Paragraph(text)]
    for column, what in tails.items():
        parts += _tables_and_figures(found, column, what, Levels.of(found.options, nominal))
    return parts


def _tables_and_figures(
    found: Findings, column: str, what: str, levels: Levels | None
) -> Iterator[Block]:
    """Tabulate and plot one rate: a power or, if ``levels`` are given, a type I error."""
    tables = [found.table, found.featured]
    if levels is not None and "true_effect" in found.axes:
        # Under the null, the true effects are all one design.
        others = [k for k in (*found.axes, "method") if k != "true_effect"]
        tables = [table.drop_duplicates(others).assign(true_effect=0.0) for table in tables]
    table, featured = (table[table["method"].isin(found.methods)] for table in tables)
    yield from _tables(found, table, column, what, found.stub(table))
    if column == OTHER_TAIL:  # no error of the test, so a table is enough
        return
    if found.is_exact:
        yield _curves(found, column, what, levels)
        if found.featured[list(found.axes)].drop(columns="drift").nunique().max() == 1:
            return
    if featured["drift"].nunique() > 1:
        table = featured
    if table["drift"].nunique() > 1:
        table = table.dropna(subset="drift")
    yield from _figures(found, table, column, what, levels)


def _curves(found: Findings, column: str, what: str, levels: Levels | None) -> Figure:
    """Plot an exact rate against the true control proportion, for the main row's trial."""
    design = found.design_of(found.main_row)
    assert isinstance(design, ScenarioFromHistory)
    table = pd.DataFrame({method: curve[column] for method, curve in found.curves.items()})
    edges = [design.control_mean(drift) for drift in found.axes["drift"].edges]
    axis = found.axes["drift"]._replace(edges=tuple(edges))
    names = {method: found.name(method) for method in found.methods}
    draw = partial(simulations.curves, table, axis, design.prediction_interval, levels, names)
    caption = f"{what}, by {found.drift.name}, with {design.plan.n_trial:,} patients"
    if levels is None:
        effect = alternatives(found.own_scale, [design.plan.true_effect])
        caption += f" and a true {found.measure(design.estimand)} of {effect}"
    return Figure(column, f"{caption}.", draw)


def _figures(
    found: Findings, table: pd.DataFrame, column: str, what: str, levels: Levels | None
) -> Iterator[Figure]:
    """Plot a rate against drift, or else against the first quantity that varies."""
    axes = found.axes
    varied = [k for k in axes if table[k].nunique() > 1]
    if not varied:
        return
    x = "drift" if "drift" in varied else varied[0]
    panels = [k for k in varied if k != x]
    if panels and table[panels[0]].nunique() * len(found.methods) <= _CURVES_IN_A_FIGURE:
        panels.pop(0)  # dashes tell its values apart
    names = {method: found.name(method) for method in found.methods}
    by = found.drift.name if x == "drift" else axes[x].short.lower()
    stated = panels if "n_trial" in varied else ["n_trial", *panels]
    for _, part in table.groupby([table[k] for k in panels] or np.zeros(len(table))):
        fixed = [f"{axes[k].short.lower()} = {axes[k].show(part[k].iloc[0])}" for k in stated]
        caption = with_unit(f"{what}, by {by}", "; ".join(fixed))
        draw = partial(simulations.rates, part, column, axes, x=x, levels=levels, names=names)
        bars = "" if found.is_exact else " Bars span two Monte Carlo errors either side."
        yield Figure(column, f"{caption}.{bars}", draw)


def _tables(
    found: Findings, table: pd.DataFrame, column: str, what: str, axes: dict[str, Axis]
) -> Iterator[Table]:
    """Give a row to each design and a column to each method, in as many tables as that takes."""
    first = table[table["method"] == found.methods[0]]
    stub = _stub_columns(first, axes)
    n_tables = math.ceil(len(found.methods) / (_COLUMNS_IN_A_TABLE - len(stub)))
    for methods in np.array_split(found.methods, n_tables):
        columns = list(stub)
        for method in methods.tolist():
            own = table[table["method"] == method]
            errors = repeat(None) if found.is_exact else own[f"{column}_mcse"]
            columns.append([found.name(method), *map(rate_cell, own[column], errors)])
        header, *rows = zip(*columns, strict=True)
        which = f": {series(header[len(stub) :])}" if n_tables > 1 else ""
        mcse = "" if found.is_exact else " (Monte Carlo standard error)"
        yield Table(f"{what}, in percent{mcse}{which}.", header, rows)


def _stub_columns(rows: pd.DataFrame, axes: dict[str, Axis]) -> list[list[str]]:
    return [
        [with_unit(axis.short, axis.unit), *map(axis.show, rows[k])] for k, axis in axes.items()
    ]


def rate_cell(share: float, error: float | None) -> str:
    """Write a percentage, with its Monte Carlo error unless it is exact."""
    if error is None:
        return number(100 * share, 1)
    return UNDEFINED if np.isnan(error) else f"{number(100 * share, 1)} ({number(100 * error, 1)})"


def looks(found: Findings) -> list[Block]:
    """State the sequential design, and show when the main method stops the trial."""
    if (design := found.trials.job.design) is None:
        return []
    unit = information_unit(found.scenario.endpoint).phrase
    how = (
        f"The {found.how} takes each patient's outcome to be known at once. Patients who would be "
        "randomized while a look's outcomes are awaited are not counted."
    )
    if unit == EVENTS.phrase:
        trial = found.design_of(found.main_row)
        last = "as many events as are expected in the planned follow-up"
        if design.size:
            last = (
                f"{design.size:,} events; with {trial.plan.n_trial:,} patients, about "
                f"{planned_information(design, trial):,} are expected in the planned follow-up"
            )
        how = (
            "In the simulation, each look is on the date of its last event, and has the patients "
            f"who had entered by then. The last look waits for {last}."
        )
    caption, early_stop = (
        "The boundaries of the design.",
        EARLY_STOP if design.levels[:-1].any() else "",
    )
    return [
        Paragraph(design_statement(design, unit)),
        design_table(design, unit),
        Figure("boundaries", caption, partial(plot_boundaries, design)),
        Paragraph(f"{how} Every look uses all the external controls. {early_stop}".strip()),
        _stopping(found, unit),
        _expected_sizes(found, unit),
    ]


def _stopping(found: Findings, unit: str) -> Table:
    """Give a row to each look of one trial: the recommended one, or else the first."""
    row = found.main_row
    design = found.design_of(row)
    counts, rows = found.trials.look_sizes(design), []
    for k, count in enumerate(counts, 1):
        rows.append([str(k), f"{count:,}"])
        for under in ("", "_null"):
            stop, reject = row[f"stop_at_{k}{under}"], row[f"reject_at_{k}{under}"]
            rows[-1] += [number(100 * reject, 1), number(100 * (stop - reject), 1)]
    header = ["Look", unit.capitalize()]
    for under in ("True effect", "Null hypothesis"):
        header += [f"{under}: rejection", f"{under}: no rejection"]
    effect = alternatives(found.own_scale, [design.plan.true_effect])
    caption = (
        f"Probability of stopping at each look, in percent: {design.plan.n_trial:,} patients at "
        f"most, and a true {found.measure(found.scenario.estimand)} of {effect}, "
        f"{found.drift.case(design.plan.drift)}."
    )
    note = (
        f"The method is “{found.name(found.main_method)}”. A trial stops without rejecting at its "
        "last look, or for futility if the design has such a rule."
    )
    return Table(caption, header, rows, note)


def _expected_sizes(found: Findings, information_unit: str) -> Table:
    """Tabulate the main method's expected patients when the trial stops, and any expected events.

    Each is given under the true effect and under the null hypothesis.
    """
    main_rows = found.table[found.table["method"] == found.main_method]
    columns = _stub_columns(main_rows, found.stub(main_rows))
    column_of = {"patients": "expected_size"}
    if information_unit == EVENTS.phrase:
        column_of[information_unit] = "expected_events"
    for noun, column in column_of.items():
        for heading, suffix in (("True effect", ""), ("Null hypothesis", "_null")):
            values = main_rows[column + suffix]
            columns.append([f"{heading}: {noun}", *(number(n, 1) for n in values)])
    header, *rows = zip(*columns, strict=True)
    return Table(f"Expected {series(column_of)} at the stop.", header, rows)
