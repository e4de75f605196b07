"""What the summary of several fits says."""

import numpy as np
import pandas as pd

from ..._analyses.fit import Fit
from ..._analyses.joint import Joint
from ..._core.numbers import probability
from .assumption import DEFINITION
from .display import ARMS, Display
from .fit_summary import as_reported
from .statements import anchoring, assumption_statement, assumptions, note_text
from .summary_layout import Summary, cell, limit_headings
from .table import Table
from .wording import hypothesis_text

NOT_TESTED = "Not tested"
_OWN_INTERVALS = "Each interval is the analysis's own, and is not adjusted for multiplicity."
ADJUSTMENTS = {
    None: "The intervals and p-values are not adjusted for multiplicity.",
    "max-t": "The intervals are simultaneous and the p-values are adjusted, both by the max-t "
    "method, which allows for the correlation between the estimates.",
    "holm": f"The p-values are adjusted by Holm's method. {_OWN_INTERVALS}",
    "sequence": "The hypotheses are tested in the order shown, until one is not rejected, so each "
    f"adjusted p-value is the largest so far. {_OWN_INTERVALS}",
}


def summarize(joint: Joint, adjust: str | None, alpha: float, title: str | None) -> Summary:
    table, rows = joint.decisions(adjust, alpha), []
    robust = joint.robust.decisions(adjust, alpha)
    scales: dict[str, list[str]] = {}
    bounds = []
    for k, member in enumerate(joint.members):
        fit, sizes = member.fit, [str(member.counts[arm]) for arm in ARMS]
        rows.append([str(member.name), *sizes, *(_cells(table, k, fit) if fit else ["no fit"])])
        if fit is None:
            continue
        what = f"{fit.effect.measure} {fit.when}".strip()
        test = hypothesis_text(fit.options.hypothesis, fit.effect)
        text = f"the {what} for {fit.description.outcome}. {test}"
        scales.setdefault(text, []).append(str(member.name))
        if statement := assumption_statement(Display(fit), alpha):
            rows.append(["- robust, with no bound", "", "", *_cells(robust, k, fit)])
            bounds.append(f"{member.name}: {' '.join(statement)}")
    header = ["", "treated", "control", "estimate", *limit_headings(alpha), "p"]
    lines = [
        f"Each estimate is {text}" if len(scales) == 1 else f"{'; '.join(names)}: {text}"
        for text, names in scales.items()
    ]
    lines.append(ADJUSTMENTS[adjust])
    if bounds:
        lines += [DEFINITION, *bounds]
    if bounds and adjust:
        lines += {
            each.assumption.stepwise: None
            for each in map(Display, joint.fits.values())
            if each.borrows
        }
    if not joint.overall:
        anchors = {name: anchoring(Display(fit)) for name, fit in joint.fits.items()}
        lines += [f"{name}: {text}" for name, text in anchors.items() if text]
    for column, test in joint.interactions().iterrows():
        result = "none, as the levels lack estimates or standard errors"
        if not np.isnan(test.pvalue):
            result = f"the p-value is {probability(test.pvalue)}"
        lines.append(f"Test that the effect is the same at every level of {column}: {result}.")
    assumed = dict.fromkeys(text for fit in joint.fits.values() for text in assumptions(fit))
    grid = Table(title or "Joint Results", header, rows)
    return Summary([grid], lines, [*assumed, *map(note_text, joint.notes)])


def _cells(table: pd.DataFrame, k: int, fit: Fit) -> list[str]:
    row = as_reported(table, fit.effect).iloc[k]
    p = probability(row.pvalue) if row.tested else NOT_TESTED
    return [*map(cell, row[["estimate", "ci_lower", "ci_upper"]]), p]
