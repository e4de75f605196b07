"""Other estimators of each effect: the primary estimator's components, and the comparators."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from ...._core.numbers import number, share
from ...plots.forest import drawing
from ...plots.forest.panels import methods_panel
from ...text import wording
from ...text.joint_display import owners, p_heading
from ...text.statements import credited, precision
from ...text.table import Indented, Spanning, Table
from ..document import Block, Figure, Paragraph
from ..inputs import Contents, Entry, ReportInputs
from .methods import estimator_words

_TRIAL_ALONE = ("combined", "robust", "unadjusted", "ipw", "ancova", "trial_only")


def components(inputs: ReportInputs) -> Contents:
    """Tabulate the estimators that the primary estimator mixes, with their weights."""
    mixes = {estimator_words(shown).mix for shown in inputs.joint.displays}
    mixed = (
        "robust estimate, or else the primary one," if len(mixes) > 1 else f"{min(mixes)} estimate"
    )
    text = (
        f"The {mixed} is a weighted mix of the estimators below. They are shown for transparency: "
        "choosing among them after seeing the results would overstate the precision."
    )
    tables = inputs.each(_distinct_components)
    caption = "The estimators that make up the primary analysis"
    table = _table(inputs, tables, caption, weights=True)
    return Contents(appendix=[Paragraph(text), table, *_gains(inputs)])


def _distinct_components(entry: Entry) -> pd.DataFrame:
    """Give the rows of the fit. With no external rows, ``optimized`` would repeat another."""
    table = entry.fit.effects(entry.alpha)
    return table if "external" in entry.shown.groups else table.drop("optimized")


def comparison(inputs: ReportInputs) -> Contents:
    """Set the primary analysis beside analyses that use the trial's patients alone."""

    def chosen(entry: Entry) -> list[str]:
        return [name for name in _TRIAL_ALONE if name in entry.compared.table.index]

    return Contents(appendix=_comparators(inputs, chosen, "analyses of the trial alone"))


def _gains(inputs: ReportInputs) -> list[Block]:
    """Tabulate the gain in precision from the external controls.

    A single analysis that assumes nothing states its gain beside its result instead.
    """
    rows = []
    for entry in inputs.entries.values():
        fit, gain = entry.fit, entry.fit.gain
        if gain and (entry.shown.borrows or (inputs.several and fit.counts["external"])):
            measure, change = precision(fit, gain.variance_change)
            worth = round(gain.patients_worth)
            patients = "None" if worth < 1 else f"{worth:,}" if credited(fit) else "Not credited"
            change_in = f"{share(change, signed=True)} in {measure}"
            rows.append([entry.name, wording.METHODS[gain.against], change_in, patients])
    header = ["Analysis", "Against", "Change", "Patients gained"]
    note = (
        "Against: the most precise analysis of the trial alone. Patients gained: the further "
        "randomized patients who would make that as precise. A gain is not credited if the "
        "estimators' weights lie far outside 0 to 1."
    )
    return [Table("What the external controls added", header, rows, note)] if rows else []


def pooling(inputs: ReportInputs) -> Contents:
    """Set the primary analysis beside methods that assume exchangeability."""

    def chosen(entry: Entry) -> list[str]:
        needs = entry.compared.table["needs_exchangeability"]
        has_evidence = "external" in entry.shown.groups or entry.fit.history
        return ["combined", *needs.index[needs]] if has_evidence else []

    text = (
        "The other methods here assume that the external and the trial's controls are "
        "exchangeable. If that is untrue they can be biased, and their intervals can be "
        "misleadingly narrow."
    )
    parts = _comparators(inputs, chosen, "methods that assume exchangeability")
    return Contents(appendix=[Paragraph(text), *parts] if parts else [])


def margin_note(inputs: ReportInputs, labels: list[str]) -> str:
    """State the margin that these analyses' p-values test against, if they have one."""
    margins = owners({label: [inputs.entries[label].shown.margin] for label in labels})
    texts = {f"Each p-value is for a test against {m}.": whose for m, whose in margins.items()}
    return " ".join(inputs.whose(whose, text) for text, whose in texts.items())


def _comparators(
    inputs: ReportInputs, chosen: Callable[[Entry], list[str]], kind: str
) -> list[Block]:
    """Tabulate and plot the ``chosen`` methods, and say why any of them gave no estimate."""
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
            own = [
                [Spanning(f"{label}: {shown.scale.name}")],
                *([Indented(r[0]), *r[1:]] for r in own),
            ]
        rows += own
    measure = "Estimate" if inputs.several else every[0].heading
    header = ["Method", measure, "SE", f"{wording.level(inputs.alpha)} CI", p_heading(every)]
    if weights:
        header.append("Weight")
    methods = dict.fromkeys(name for table in tables.values() for name in table.index)
    words = replace(
        estimator_words(every[0]),
        adjusted=any(shown.adjusted for shown in every),
        external=any("external" in shown.groups for shown in every),
    )
    comparators = (name for name in methods if name not in ("robust", "combined"))
    note = [f"{wording.METHODS[name]}: {words.meaning(name)}" for name in comparators]
    if words.options.interval == "score" and "pooling" in methods:
        note.append("The other methods that assume exchangeability have Wald intervals.")
    if "unadjusted" in methods and any(shown.incomplete and shown.adjusted for shown in every):
        note.append("Where outcomes are missing, every method uses the covariates to allow for it.")
    ratios = any(shown.fit.effect.ratio_label for shown in every)
    note.append(f"SE: standard error{', of the logarithm of a ratio' if ratios else ''}.")
    note += dict.fromkeys(shown.assumption.std_err for shown in every if shown.borrows)
    if inputs.several:
        note.append("Nothing here is adjusted for multiplicity.")
    note.append(margin_note(inputs, list(tables)))
    return Table(caption, header, rows, " ".join(note).strip())


def _rows(entry: Entry, table: pd.DataFrame, weights: bool) -> list[list[str]]:
    """Write each method's name, estimate, standard error, interval, p-value and weight."""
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
