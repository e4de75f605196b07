"""What summaries, reports and protocols say of a design with interim looks."""

import numpy as np
from scipy.special import ndtri

from ..._core.inference.spending import GroupSequentialPlan
from ..._core.notes import series
from ..._core.numbers import counted, number
from .table import Table
from .wording import percent

_SHAPES = {
    "obrien_fleming": "Lan and DeMets's spending function of O'Brien-Fleming type",
    "pocock": "Lan and DeMets's spending function of Pocock type",
}
NO_TEST = "No test"  # of efficacy, at a look for futility alone
EARLY_STOP = "An estimate from a trial that stops early for efficacy tends to overstate the effect."


def design_statement(design: GroupSequentialPlan, unit: str = "patients or events") -> str:
    """State the design, as a protocol would. ``unit`` is what its information counts."""
    alpha = percent(design.alpha)
    if design.looks == 1:
        return f"The trial has one analysis, at the one-sided {alpha} level."
    when = [_planned(design, share) for share in design.information[:-1]]
    whole = f"of the planned {design.size:,} {unit}" if design.size else f"of the planned {unit}"
    text = (
        f"The design has {counted(design.looks - 1, 'interim look')}, at {series(when)} {whole}, "
        f"and a final look. {_spending_statement(design)}"
    )
    if design.futility:
        rules = [f"{p:g} at look {k}" for k, p in enumerate(design.futility, 1) if p < 1]
        text += (
            f" The trial may stop for futility if the p-value is above {series(rules, 'or')}. "
            "The rule is not binding: the stated type I error holds even if the rule is ignored."
        )
    return text


def _spending_statement(design: GroupSequentialPlan) -> str:
    """State how the type I error is shared among the looks."""
    alpha = percent(design.alpha)
    if design.spending is None:
        return (
            "The trial cannot stop early for efficacy, so the final look tests the null hypothesis "
            f"at the one-sided {alpha} level."
        )
    function = _SHAPES.get(str(design.spending)) or (
        f"Hwang, Shih and DeCani's spending function with a gamma of {design.spending:g}"
    )
    levels = "The levels follow the information that is reached"
    if not design.size:
        levels = "The levels follow the planned fractions unless the fractions reached are given"
    return (
        f"The one-sided type I error of {alpha} is spent by {function}. A look rejects the null "
        f"hypothesis if its p-value is at most its nominal level. {levels}, an earlier look's "
        "level never changes, and the final look spends all the error that is left."
    )


def design_table(design: GroupSequentialPlan, unit: str = "patients or events") -> Table:
    """Tabulate the looks as planned."""
    header = ["Look", "Information", "Nominal level", "Critical z", "Error spent"]
    spent = design.spent(design.information)
    rows = [
        [
            str(k + 1),
            share_text(share),
            level_text(level) if level else NO_TEST,
            number(-ndtri(level), 3) if level else "",
            level_text(spent[k]) if level else "0",
        ]
        for k, (share, level) in enumerate(zip(design.information, design.levels, strict=True))
    ]
    if design.size:
        header.insert(1, unit.capitalize())
        for row, share in zip(rows, design.information, strict=True):
            row.insert(1, _planned(design, share))
    if design.futility:
        header.append("Futile above")
        for row, p in zip(rows, design.futility, strict=False):
            row.append(f"{p:g}" if p < 1 else "")
    tests = "Levels and the p-values for futility" if design.futility else "Levels"
    return Table(
        "The looks as planned",
        header,
        rows,
        f"{tests} are one-sided. The error spent is cumulative.",
    )


def level_text(level: float, digits: int = 3) -> str:
    """Write a nominal level, or a p-value beside it. Three decimals would hide an early one."""
    if np.isnan(level):
        return number(level, digits)
    return f"{level:#.{digits}g}" if level >= 1e-4 else f"{level:.{digits - 1}e}"


def share_text(share: float) -> str:
    return percent(share, 4 if share > 0.99 else 3)


def _planned(design: GroupSequentialPlan, share: float) -> str:
    """Write a look's planned information: a count if the design has one, else a percentage."""
    return f"{round(share * design.size):,}" if design.size else share_text(share)
