"""What the summary of several fits says."""

import numpy as np

from .._common.numbers import probability
from .._tables.joint import Joint
from . import wording
from .endpoints import assumptions
from .fit_summary import as_reported, note_text
from .hypothesis import hypothesis_text
from .summary_layout import Summary, Table

_ADJUSTMENTS = {
    None: "The intervals and p-values are not adjusted for multiplicity.",
    "max-t": "The intervals are simultaneous and the p-values are adjusted, both by the max-t "
    "method, which allows for the correlation between the estimates.",
    "holm": "The p-values are adjusted by Holm's method. The intervals are Bonferroni's, so one "
    "may include a null value that the test rejects.",
    "sequence": "The hypotheses are tested in the order shown, so each p-value is the largest so "
    "far, and none after the first above your level is rejected. The intervals are "
    "Bonferroni's, so one may include a null value that the test rejects.",
}


def adjustment_text(adjust: str | None) -> str:
    return _ADJUSTMENTS[adjust]


def summarize(joint: Joint, adjust: str | None, alpha: float, title: str | None) -> Summary:
    table, rows = joint.table(adjust, alpha), []
    scales: dict[str, list[str]] = {}
    for k, member in enumerate(joint.members):
        cells = ["no fit", "", "", ""]
        if fit := member.fit:
            row = as_reported(table.iloc[[k]], fit.effect).iloc[0]
            cells = [
                *map(wording.cell, row[["estimate", "ci_lower", "ci_upper"]]),
                probability(row.pvalue),
            ]
            what = f"{fit.effect.ratio_label or fit.effect.label} {fit.when}".strip()
            test = hypothesis_text(fit.options.hypothesis, fit.effect)
            scales.setdefault(f"the {what} for {fit.description.outcome}. {test}", []).append(
                str(member.name)
            )
        rows.append(
            [str(member.name), *(str(member.counts[arm]) for arm in ("treated", "control")), *cells]
        )
    header = ["", "treated", "control", "estimate", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "p"]
    lines = [
        f"Each estimate is {text}" if len(scales) == 1 else f"{'; '.join(names)}: {text}"
        for text, names in scales.items()
    ]
    lines.append(adjustment_text(adjust))
    for column, test in joint.interactions().iterrows():
        result = "under two levels have an estimate"
        if not np.isnan(test.pvalue):
            result = f"the p-value is {probability(test.pvalue)}"
        lines.append(f"Test that the effect is the same at every level of {column}: {result}.")
    assumed = dict.fromkeys(text for fit in joint.fits.values() for text in assumptions(fit))
    grid = Table(rows, header, title or "Joint Results")
    return Summary([grid], lines, [*assumed, *map(note_text, joint.notes)])
