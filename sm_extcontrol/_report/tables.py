"""A report's tables, rounded and labelled for a reader."""

import numpy as np
import pandas as pd

from .._input.groups import ANALYSED
from .._tables.findings import Fit
from .._tables.overlap import Overlap
from .._text import wording
from .._text.fit_summary import as_reported, effect_rounding
from .document import Table

_GROUP_LABELS = ("Trial, treated", "Trial, control", "External")
_NO_ARM = {
    "other_arm": "trial patients in other arms",
    "external_not_control": "external rows not on control",
    "trial_unknown_arm": "trial patients with no arm recorded",
    "external_unknown_arm": "external rows with no treatment recorded",
    "unknown_source": "rows with no source recorded",
}


def _table(caption: str, header: list[str], rows: list[list[str]]) -> Table:
    return Table(caption, pd.DataFrame(rows, columns=header, dtype=object))


def counts(fit: Fit) -> Table:
    found = fit.description.counts
    supplied = {group: found["analysed"][group] + found["dropped"][group] for group in ANALYSED}
    lines = {
        "Supplied": supplied,
        "Dropped for missing values": found["dropped"],
        "Analysed": found["analysed"],
        "Analysed with a missing outcome": found.get("outcome_missing"),
    }
    rows = [[label, *(f"{n[g]:,}" for g in ANALYSED)] for label, n in lines.items() if n]
    return _table("Patients by source and arm", ["Patients", *_GROUP_LABELS], rows)


def exclusions(fit: Fit) -> str:
    """Account for the rows that belong to none of the three groups."""
    found = fit.description.counts["left_out"] | fit.description.counts["dropped"]
    parts = [f"{label}, {found[key]:,}" for key, label in _NO_ARM.items() if found[key]]
    return f"Also left out: {'; '.join(parts)}." if parts else "No other rows were left out."


def baseline(fit: Fit, balance: pd.DataFrame) -> Table:
    rows = []
    for name, row in balance.iterrows():
        show = wording.rounding(row[["treated_sd", "control_sd", "external_sd"]].max())
        cells = []
        for group, n in fit.counts.items():
            mean, sd = row[f"{group}_mean"], row[f"{group}_sd"]
            if not n:
                cells.append(wording.UNDEFINED)
            elif row["binary"]:
                cells.append(f"{round(mean * n):,} ({mean:.1%})")
            else:
                cells.append(f"{show(mean)} ({show(sd)})")
        rows.append([str(name), *cells, _smd(row["smd_before"]), _smd(row["smd_after"])])
    header = ["Variable", *_GROUP_LABELS, "SMD", "Weighted SMD"]
    size = ["Patients", *(f"{n:,}" for n in fit.counts.values()), "", ""]
    return _table("Baseline variables: mean (SD) or count (%)", header, [size, *rows])


def _smd(value: float) -> str:
    return "no overlap" if np.isinf(value) else wording.rounding(1.0)(round(value, 2) + 0.0)


def effects(fit: Fit, table: pd.DataFrame, alpha: float, caption: str) -> Table:
    """Tabulate ``summary_frame`` or ``compare``."""
    ratio, show = fit.effect.ratio_label, effect_rounding(fit)
    show_error = wording.rounding(fit.estimates.bse[-1])
    shown = as_reported(table, fit.effect)
    columns = {
        "Estimator": shown.index.map(wording.METHODS),
        wording.sentence_case(ratio or "estimate"): shown["estimate"].map(show),
        "SE of log" if ratio else "SE": shown["std_err"].map(show_error),
        f"{wording.level(alpha)} interval": [
            wording.UNDEFINED if np.isnan(low) else f"{show(low)} to {show(high)}"
            for low, high in zip(shown["ci_lower"], shown["ci_upper"], strict=True)
        ],
    }
    if fit.effect.name != "control_mean":
        columns["p"] = shown["pvalue"].map(wording.probability)
    if "needs_exchangeability" in shown:
        columns["Relies on"] = np.where(
            shown["needs_exchangeability"], "exchangeability", "randomization"
        )
    else:
        columns["Weight"] = [*(f"{weight:.3f}" for weight in fit.weights.values()), ""]
    return _table(
        caption, list(columns), [list(row) for row in zip(*columns.values(), strict=True)]
    )


def means(fit: Fit, alpha: float) -> Table:
    table, rows = fit.means(alpha), []
    show = wording.rounding(table["std_err"].max())
    for name, row in table.iterrows():
        arm, _, estimator = str(name).partition("_")
        shared = "trial-only and optimized" if fit.prognostic else "all estimators"
        label = f"{arm.title()}, {wording.METHODS.get(estimator, shared).lower()}"
        limits = f"{show(row.ci_lower)} to {show(row.ci_upper)}"
        rows.append([label, show(row.estimate), show(row.std_err), limits])
    header = ["Arm", "Mean", "SE", f"{wording.level(alpha)} interval"]
    return _table("Adjusted mean outcome in the trial's population", header, rows)


def participation(overlap: Overlap) -> Table:
    rows = [
        [f"{str(source).title()} controls", *map(wording.probability, row[["25%", "50%", "75%"]])]
        for source, row in overlap.by_source.iterrows()
    ]
    header = ["Source", "Lower quartile", "Median", "Upper quartile"]
    return _table("Probability of being in the trial, given the covariates", header, rows)
