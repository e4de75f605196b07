"""The tables of patients, estimators and overlap."""

import pandas as pd

from ..._plots.display import Display, in_a_row, number, with_unit
from ..._tables.overlap import Overlap
from ..._text import wording
from ..document import Table

_NO_ARM = {
    "other_arm": "trial patient{s} in other arms",
    "external_not_control": "external patient{s} not on the control treatment",
    "trial_unknown_arm": "trial patient{s} with no arm recorded",
    "external_unknown_arm": "external patient{s} with no treatment recorded",
    "unknown_source": "record{s} with no source",
}
_MEANINGS = {
    "ipw": "Inverse probability weighting uses no covariates, and is sensitive to chance in the "
    "arms' sizes.",
    "ancova": "ANCOVA: one regression on treatment and the covariates, in the trial alone.",
    "trial_only": "Trial-only: a separate regression in each arm of the trial.",
    "optimized": "Optimized: the control arm's regression also uses the external controls.",
    "prognostic": "Prognostic: adjustment for a score learned from the external controls.",
}


def counts(shown: Display, population: str | None) -> Table:
    found = shown.fit.description.counts
    groups = dict(shown.groups)
    if found["dropped"]["external"]:
        groups.setdefault("external", "External controls")
    lines = {
        "In the data": {g: found["analysed"][g] + found["dropped"][g] for g in groups},
        "Excluded for missing values": found["dropped"],
        with_unit("Analysed", population): found["analysed"],
        "Analysed with a missing outcome": found.get("outcome_missing"),
    }
    rows = [[label, *(f"{n[g]:,}" for g in groups)] for label, n in lines.items() if n]
    return Table.of("Patients by source and arm", ["Patients", *groups.values()], rows)


def exclusions(shown: Display) -> str:
    """Account for the records that belong to none of the three groups."""
    about = shown.fit.description
    found = about.counts["left_out"] | about.counts["dropped"]
    parts = [
        f"{n:,} {label.format(s='s' * (n > 1))}"
        for key, label in _NO_ARM.items()
        if (n := found[key])
    ]
    text = []
    if outside := about.outside_subset:
        text.append(
            f"The analysis was restricted to a subset of the data, which left out {outside:,} "
            f"record{'s' * (outside > 1)}. The table counts only those within it."
        )
    if parts:
        text.append(f"The analysis also left out {in_a_row(parts)}.")
    return " ".join(text)


def effects(shown: Display, table: pd.DataFrame, alpha: float, caption: str) -> Table:
    """Tabulate ``summary_frame``, with the weights, or rows of ``compare``."""
    fit, ratio = shown.fit, bool(shown.fit.effect.ratio_label)
    decimals = max(shown.places, 3) if ratio else shown.places
    columns = {
        "Method": [wording.METHODS[n] + " (primary)" * (n == "combined") for n in table.index],
        with_unit(wording.sentence_case(shown.measure), shown.effect_unit): [
            shown.effect(value) for value in table["estimate"]
        ],
        "SE of log" if ratio else "SE": [
            number(shown.factor * se, decimals) for se in table["std_err"]
        ],
        f"{wording.level(alpha)} CI": [shown.limits(row) for _, row in table.iterrows()],
    }
    if shown.compares:
        columns[shown.p_heading] = [wording.probability(p) for p in table["pvalue"]]
    if "needs_exchangeability" not in table:
        columns["Weight"] = [*(number(weight, 3) for weight in fit.weights.values()), ""]
    meanings = dict(_MEANINGS)
    if fit.counts["external"] < 2:
        meanings["optimized"] = "Optimized: the same as trial-only, with nothing to borrow."
        meanings["prognostic"] = "Prognostic: unadjusted, with no external data for a score."
    notes = [meanings[name] for name in table.index if name in meanings]
    if shown.endpoint != "outcome":
        notes.append("Every method analyses the same derived value for each patient.")
    note = " ".join([*notes, "SE: standard error."])
    return Table.of(caption, list(columns), zip(*columns.values(), strict=True), note)


def participation(overlap: Overlap) -> Table:
    rows = [
        [f"{str(source).title()} controls", *map(wording.probability, row[["25%", "50%", "75%"]])]
        for source, row in overlap.by_source.iterrows()
    ]
    header = ["Source", "Lower quartile", "Median", "Upper quartile"]
    return Table.of("Probability of being in the trial, given the covariates", header, rows)
