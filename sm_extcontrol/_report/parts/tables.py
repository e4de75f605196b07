"""The tables of estimators and overlap."""

import pandas as pd

from ..._common.numbers import probability
from ..._plots.display import Display, number, with_unit
from ..._tables.overlap import Overlap
from ..._text import wording
from ..document import Table

_MEANINGS = {
    "ipw": "Inverse probability weighting uses no covariates, and is sensitive to chance in the "
    "arms' sizes.",
    "ancova": "ANCOVA: one regression on treatment and the covariates, in the trial alone.",
    "trial_only": "Trial-only: a separate regression in each arm of the trial.",
    "optimized": "Optimized: the control arm's regression also uses the external controls.",
    "prognostic": "Prognostic: adjustment for a score learned from the external controls.",
}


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
        columns[shown.p_heading] = [probability(p) for p in table["pvalue"]]
    if "needs_exchangeability" not in table:
        columns["Weight"] = [*(number(weight, 3) for weight in fit.weights.values()), ""]
    meanings = dict(_MEANINGS)
    if fit.counts["external"] < 2:
        meanings["optimized"] = "Optimized: the same as trial-only, with nothing to borrow."
        meanings["prognostic"] = "Prognostic: unadjusted, with no external data for a score."
    if still := _still_uses_covariates(shown):
        meanings["unadjusted"] = f"Unadjusted: the arms' means are compared directly, but {still}."
        meanings["ipw"] = (
            f"Inverse probability weighting is sensitive to chance in the arms' sizes; {still}."
        )
    notes = [meanings[name] for name in table.index if name in meanings]
    if shown.endpoint != "outcome":
        notes.append("Every method analyses the same derived value for each patient.")
    note = " ".join([*notes, "SE: standard error."]) + shown.margin_note * shown.compares
    return Table.of(caption, list(columns), zip(*columns.values(), strict=True), note)


def _still_uses_covariates(shown: Display) -> str:
    """Say how missing outcomes bring covariates into a method that otherwise has none."""
    if not shown.incomplete:
        return ""
    if shown.endpoint == "visits":
        return "any covariates are used to complete the missing visits"
    return "any covariates of the model for missing outcomes are used in the weights"


def participation(overlap: Overlap) -> Table:
    rows = [
        [f"{str(source).title()} controls", *map(probability, row[["25%", "50%", "75%"]])]
        for source, row in overlap.by_source.iterrows()
    ]
    header = ["Source", "Lower quartile", "Median", "Upper quartile"]
    return Table.of("Probability of being in the trial, given the covariates", header, rows)
