"""The decision rule of a responder trial, in counts that a reader can check."""

from itertools import groupby

import pandas as pd

from ..._core.numbers import counted
from ..._output.report.document import Block, Paragraph
from ..._output.text.table import Table
from ..exact.decision_table import decision_rows
from .findings import Findings

_BOUNDS = {"at_least": "at least", "at_most": "at most"}
_EXCEPT = (
    "Except: treated counts that lie within the range shown, but at which the analysis does not "
    "reach that decision."
)


def blocks(found: Findings) -> list[Block]:
    """Give a table for each look of the recommended trial, or else of the grid's first."""
    if not found.is_exact:
        return []
    design = found.design_of(found.main_row)
    rules = {method: decision_rows(found.trials, design, method) for method in found.methods}
    text = (
        "With no covariates and no missing outcomes, the result depends only on the numbers of "
        "responders, that is, of patients whose outcome is yes. For each number in the control "
        "arm, the rule gives the number that is needed in the treated arm. A dash means that no "
        "number is enough."
    )
    if len(rules) > 1:
        main = found.name(found.main_method)
        text += f" The trial's rule is that of “{main}”; any other is shown for comparison."
    if found.trials.job.design is None:
        return [Paragraph(text), _table(found, rules, "The decision rule")]
    tables = [
        _table(
            found,
            {method: rule[rule["look"] == look] for method, rule in rules.items()},
            f"The decision rule at look {look}",
        )
        for look in range(1, found.trials.job.design.looks + 1)
    ]
    return [Paragraph(text), *tables]


def _table(found: Findings, rules: dict[str, pd.DataFrame], title: str) -> Table:
    """Tabulate one look at its likeliest arm sizes. Equal rows are merged into a range."""
    first = rules[found.methods[0]]
    n_treated, n_control = first["n_treated"].iloc[0], first["n_control"].iloc[0]
    header, columns, notes = ["Control responders"], [], []
    for method, all_arms in rules.items():
        rule = all_arms[all_arms["n_treated"] == n_treated]
        for name in rule.filter(regex="^(treated|futile)_").dropna(axis=1, how="all"):
            region, bound = name.split("_", 1)
            if region == "treated" or method == found.main_method:
                verb = "rejects" if region == "treated" else "futile"
                header.append(f"{found.name(method)}: {verb} with {_BOUNDS[bound]}")
                columns.append(["\u2013" if pd.isna(n) else f"{n:,}" for n in rule[name]])
        if rule["exceptions"].ne("").any():
            header.append(f"{found.name(method)}: except")
            columns.append(rule["exceptions"].tolist())
            notes = [_EXCEPT]
    rows = []
    for cells, equal in groupby(range(n_control + 1), lambda k: [each[k] for each in columns]):
        low, *others = equal
        rows.append([f"{low} to {others[-1]}" if others else str(low), *cells])
    if first["n_treated"].nunique() > 1:
        notes.append("This look can have other arm sizes; these are the likeliest.")
    caption = (
        f"{title}: the treated responders that are needed, with {n_treated:,} treated patients "
        f"and {counted(n_control, 'control')}."
    )
    return Table(caption, header, rows, " ".join(notes))
