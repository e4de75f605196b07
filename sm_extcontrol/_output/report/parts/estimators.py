"""Other estimators of each effect: the primary one's components, and its rivals."""

from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd

from ...._core.numbers import number
from ...._core.options import Settings
from ...plots.forest import drawing
from ...plots.forest.panels import methods_panel
from ...text import wording
from ...text.joint_display import p_heading
from ...text.sharing import owners
from ...text.table import Indented, Table
from ..document import Block, Figure, Paragraph
from ..inputs import Entry, ReportInputs

_TRIAL_ALONE = ("combined", "robust", "unadjusted", "ipw", "ancova", "trial_only")
_MEANINGS = {
    "unadjusted": "Unadjusted: the arms are compared directly.",
    "ipw": "Inverse probability weighting is sensitive to chance in the arms' sizes.",
    "ancova": "ANCOVA: one regression on treatment and the covariates, in the trial alone.",
    "trial_only": "Trial-only: a separate regression in each arm of the trial.",
    "optimized": "Optimized: the control arm's regression also uses the external controls, if any.",
    "prognostic": "Prognostic: adjustment for a score learned from the external controls, if any.",
    "pooling": "Pooling treats all controls as one group, with equal residual variances.",
    "test_then_pool": "Test-then-pool pools unless a test for a difference between the sources "
    f"rejects at the {Settings().test_level:g} level.",
    "selective_borrowing": "Selective borrowing uses the external controls that an adaptive lasso "
    "finds comparable.",
    "dynamic_borrowing": "Dynamic borrowing uses a robust mixture prior with a weight of "
    f"{Settings().prior_weight:g} on the external data; its row gives the posterior mean, standard "
    "deviation, credible interval and tail probability.",
}


def components(inputs: ReportInputs) -> list[Block]:
    mixes = ("robust" if shown.borrows else "primary" for shown in inputs.joint.displays)
    mixed = " or, with no bound on drift, the ".join(sorted(set(mixes), reverse=True))
    text = (
        f"The {mixed} estimate is a weighted mix of the estimators below. They are shown for "
        "transparency: choosing among them after seeing the results would overstate the precision."
    )
    tables = inputs.each(lambda entry: entry.fit.effects(inputs.alpha))
    caption = "The estimators that make up the primary analysis"
    return [Paragraph(text), _table(inputs, tables, caption, weights=True)]


def comparison(inputs: ReportInputs) -> list[Block]:
    def chosen(entry: Entry) -> list[str]:
        return [name for name in _TRIAL_ALONE if name in entry.compared.table.index]

    return _rivals(inputs, chosen, "analyses of the trial alone")


def sensitivity(inputs: ReportInputs) -> list[Block]:
    def chosen(entry: Entry) -> list[str]:
        needs = entry.compared.table["needs_exchangeability"]
        return ["combined", *needs.index[needs]] if "external" in entry.shown.groups else []

    text = (
        "The other methods here assume that external and trial controls with the same covariates "
        "have the same mean outcome (exchangeability). If that is untrue they can be biased, and "
        "their intervals can be misleadingly narrow."
    )
    parts = _rivals(inputs, chosen, "methods that assume exchangeability")
    return [Paragraph(text), *parts] if parts else []


def margin_note(inputs: ReportInputs, labels: list[str]) -> str:
    """Say what the p-values of these analyses test, if it is not no effect."""
    margins = owners({label: [inputs.entries[label].shown.margin] for label in labels})
    texts = {f"Each p-value is for a test against {m}.": whose for m, whose in margins.items()}
    return " ".join(inputs.whose(whose, text) for text, whose in texts.items())


def _rivals(inputs: ReportInputs, chosen: Callable[[Entry], list[str]], kind: str) -> list[Block]:
    """Show the methods that gave an estimate, and say why the others did not."""
    tables, caption = {}, f"The primary analysis beside {kind}"
    for label, entry in inputs.entries.items():
        table = entry.compared.table.loc[chosen(entry)].dropna(subset="ci_lower")
        if len(table) > 1:
            tables[label] = table
    parts: list[Block] = [_table(inputs, tables, caption)] if tables else []
    if tables and (others := [k for k, e in inputs.entries.items() if len(chosen(e)) == 1]):
        parts.append(Paragraph(f"These methods do not apply to {'; '.join(others)}."))
    if tables and not inputs.several:
        ((label, table),) = tables.items()
        panel = methods_panel(inputs.entries[label].shown, table, inputs.alpha)
        parts.append(Figure("forest", caption, partial(drawing.draw, [panel])))

    def reasons(entry: Entry) -> list[str]:
        failures = entry.compared.failures
        failed = (name for name in chosen(entry) if name in failures)
        return [f"{wording.METHODS[k]} gave no estimate. {failures[k].finding}" for k in failed]

    return parts + inputs.paragraphs(reasons)


def _table(
    inputs: ReportInputs, tables: Mapping[str, pd.DataFrame], caption: str, weights: bool = False
) -> Table:
    """Tabulate each analysis's rows of ``summary_frame``, or of ``compare``."""
    every, rows = [inputs.entries[label].shown for label in tables], []
    for shown, (label, table) in zip(every, tables.items(), strict=True):
        own = _rows(inputs.entries[label], table, weights)
        if inputs.several:
            own = [[f"{label}: {shown.scale.name}"], *([Indented(r[0]), *r[1:]] for r in own)]
        rows += own
    measure = "Estimate" if inputs.several else every[0].heading
    header = ["Method", measure, "SE", f"{wording.level(inputs.alpha)} CI", p_heading(every)]
    if weights:
        header.append("Weight")
    methods = dict.fromkeys(name for table in tables.values() for name in table.index)
    note = [_MEANINGS[name] for name in methods if name in _MEANINGS]
    if "unadjusted" in methods and any(shown.incomplete for shown in every):
        note.append("Where outcomes are missing, every method uses the covariates to allow for it.")
    ratios = any(shown.fit.effect.ratio_label for shown in every)
    note.append(f"SE: standard error{', of the logarithm of a ratio' if ratios else ''}.")
    if any(shown.borrows for shown in every):
        note.append("A bound on drift widens the interval, but not the SE, to allow for bias.")
    if inputs.several:
        note.append("Nothing here is adjusted for multiplicity.")
    note.append(margin_note(inputs, list(tables)))
    return Table(caption, header, rows, " ".join(note).strip())


def _rows(entry: Entry, table: pd.DataFrame, weights: bool) -> list[list[str]]:
    shown = entry.shown
    decimals = max(shown.places(), 3) if shown.fit.effect.ratio_label else shown.places()
    rows = []
    for name, row in table.iterrows():
        cells = [
            shown.method(name),
            shown.effect(row.estimate),
            number(shown.scale.factor * row.std_err, decimals),
            shown.limits(row),
            entry.p(row.pvalue),
        ]
        if weights and name in shown.fit.weights:
            cells.append(number(shown.fit.weights[name], 3))
        rows.append(cells)
    return rows
