"""The result of each analysis: its headline and verdict, the outcomes by arm, and the effect."""

from functools import partial

import pandas as pd

from ...._core.numbers import p_equals
from ...._core.options import Hypothesis
from ...plots.forest import drawing
from ...plots.forest.panels import joint_panels
from ...text import observed, wording
from ...text.assumption import DEFINITION
from ...text.display import ARMS, Display
from ...text.joint_summary import ADJUSTMENTS
from ...text.sharing import Arm, arms_of
from ...text.statements import anchoring, assumption_statement, assumptions, borrowing_gain
from ...text.table import Indented, Table
from ...text.wording import sentence_case, with_unit
from ..document import Block, Figure, Paragraph
from ..inputs import Entry, ReportInputs, table_by_arm
from . import notes
from .methods import covariates

_OWN_INTERVAL = "unadjusted for multiplicity"


def blocks(inputs: ReportInputs) -> list[Block]:
    parts: list[Block] = []
    for label, entry in inputs.entries.items():
        parts.append(Paragraph(_headline(inputs, entry), lead=not inputs.several))
        parts += notes.beside_verdict(inputs, label)
    if inputs.borrows:
        parts.append(Paragraph(DEFINITION))
        parts += inputs.paragraphs(lambda entry: assumption_statement(entry.shown, inputs.alpha))
    if inputs.borrows and inputs.several and inputs.joint.adjust:
        stepwise = (shown.assumption.stepwise for shown in inputs.joint.displays if shown.borrows)
        parts += map(Paragraph, dict.fromkeys(stepwise))
    parts += inputs.paragraphs(lambda entry: [_hypothesis(inputs, entry.shown)])
    parts += [*_observed(inputs), _estimates(inputs)]
    parts += inputs.paragraphs(lambda entry: assumptions(entry.fit))
    parts += inputs.paragraphs(
        lambda entry: [anchoring(entry.shown), _randomization(entry), borrowing_gain(entry.fit)]
    )
    parts += notes.count_of_others(inputs)
    if inputs.several:
        draw = partial(drawing.draw, joint_panels(inputs.joint))
        parts.append(Figure("forest", "Estimated effects", draw))
    return parts


def _headline(inputs: ReportInputs, entry: Entry) -> str:
    shown, row = entry.shown, entry.line.row
    sentences = [f"{entry.label}{shown.at_visits}."]
    if not entry.label:
        sentences = [f"Outcome: {with_unit(shown.title, inputs.population)}."]
    if not inputs.several:
        sentences.append(observed.sentence(shown))
    what = f"{_kind(shown)} {shown.measure}{shown.horizon}"
    if shown.compares:
        what += f" ({shown.contrast})"
    opening = "The"
    if shown.borrows:
        opening = f"Assuming that {shown.assumption.condition}, the"
    sentences.append(f"{opening} {what} was {_finding(inputs, shown, row)}.")
    if not row.tested:
        sentences.append("The null hypothesis is not tested: an earlier one was not rejected.")
    elif shown.tested:
        text = sentence_case(shown.verdict(row.rejected, inputs.alpha))
        if row.rejected and shown.better and not shown.margin:
            text += f", {shown.direction(row.estimate > 0)}"
        sentences.append(f"{text}.")
    if robust := entry.line.robust:
        finding = _finding(inputs, shown, robust.row)
        sentences.append(f"With no bound assumed, the robust estimate was {finding}.")
    return " ".join(filter(None, sentences))


def _finding(inputs: ReportInputs, shown: Display, row: pd.Series) -> str:
    """Write a row of ``Joint.decisions``: its estimate, and in brackets its inference."""
    inference = f"{inputs.joint.interval_name} {shown.limits(row)}"
    if inputs.joint.adjust in ("holm", "sequence"):  # "adjusted" alone would mean for covariates
        inference = f"{wording.level(inputs.alpha)} CI {shown.limits(row)}, {_OWN_INTERVAL}"
    if row.tested and shown.tested:
        words = ["adjusted"] if inputs.joint.adjust else []
        if shown.fit.options.hypothesis.one_sided:
            words.append("one-sided")
        words.append(p_equals(row.pvalue))
        if shown.margin:
            words.append(f"against {shown.margin}")
        inference += f"; {' '.join(words)}"
    return f"{shown.scale.in_units(shown.effect(row.estimate))} ({inference})"


def _kind(shown: Display) -> str:
    return "adjusted" if any(covariates(shown)) else "estimated"


def _hypothesis(inputs: ReportInputs, shown: Display) -> str:
    test = shown.fit.options.hypothesis
    plain = inputs.several and test == Hypothesis()
    return shown.scale.hypothesis(test) if shown.tested and not plain else ""


def _observed(inputs: ReportInputs) -> list[Block]:
    def key(entry: Entry) -> tuple[str, str]:
        return entry.shown.title, entry.shown.words.title

    def arms(entry: Entry) -> list[Arm]:
        # With no horizon stated, each dose has that of its own follow-up, which cannot share a row.
        shown, groups = entry.shown, entry.shown.groups if entry.fit.observed else ()
        peers = [e.fit for e in inputs.entries.values() if key(e) == key(entry)]
        ends = {f.observed["control"].get("horizon") for f in peers if f.observed and not f.when}
        shared = bool(entry.fit.when) or len(ends) == 1
        return arms_of(shown, {g: observed.statistics(shown, g, shared) for g in groups})

    tables: list[Block] = []
    for pooled in inputs.pooled(arms, key):
        caption = with_unit(f"Observed outcomes: {pooled.shown.title}", inputs.population)
        note = pooled.shown.words.observed_note
        tables.append(table_by_arm(pooled, inputs.caption(pooled, caption), "Statistic", note))
    return tables


def _estimates(inputs: ReportInputs) -> Table:
    """Keep the analyses in their order, on which a fixed sequence depends."""
    joint, rows = inputs.joint, []
    margins = any(shown.margin for shown in joint.displays)
    tested = any(shown.tested for shown in joint.displays)
    for entry in inputs.entries.values():
        shown, name = entry.shown, entry.shown.heading + entry.shown.horizon
        own, lines = _means(inputs, shown), {name: entry.line}
        if robust := entry.line.robust:
            lines = {f"{name}, bounded drift": entry.line, robust.label: robust}
        for name, line in lines.items():
            own.append([name, shown.effect(line.row.estimate), shown.limits(line.row)])
            if margins:
                own[-1].append(shown.null)
            if shown.tested:
                own[-1].append(line.p)
        if inputs.several:
            own = [[Indented(name), *cells] for name, *cells in own]
            rows.append([entry.label + shown.at_visits])
        rows += own
    header = ["Quantity", "Estimate", sentence_case(joint.interval_name)]
    if margins:
        header.append("Null value")
    if tested:
        header.append(str(joint.p_heading))
    caption = "Estimated effects"
    note = "CI: two-sided confidence interval. Estimates refer to the trial's population."
    if any(s.fit.effect.events and s.fit.options.interval != "score" for s in joint.displays):
        note += " An arm's estimate and limits are cut to the values that are possible."
    if inputs.several:
        note += f" {ADJUSTMENTS[joint.adjust]}"
    else:
        caption = f"Primary analysis: {joint.displays[0].title}"
    return Table(with_unit(caption, inputs.population), header, rows, note)


def _means(inputs: ReportInputs, shown: Display) -> list[list[str]]:
    """Give each arm's estimated mean. It has no simultaneous interval."""
    fit, rows = shown.fit, []
    if not (fit.effect.has_means and shown.compares):
        return []
    means = fit.means(inputs.alpha)
    if events := fit.effect.events:
        means = means.clip(0, events.high * fit.effect.ceiling(fit.options.at))
    for arm in ARMS:
        own = means.loc[f"{arm}_combined" if f"{arm}_combined" in means.index else arm]
        name = f"{sentence_case(_kind(shown))} {fit.effect.mean_label}, {shown.name(arm)}"
        if shown.borrows and arm == "control":
            name += ", bounded drift"
        row = [with_unit(name, shown.scale.mean_unit), shown.mean(own.estimate)]
        if inputs.joint.adjust != "max-t":
            row.append(f"{shown.mean(own.ci_lower)} to {shown.mean(own.ci_upper)}")
        rows.append(row)
    return rows


def _randomization(entry: Entry) -> str:
    test = entry.fit.randomization
    if test is None or not entry.line.row.tested:
        return ""
    null = "had no effect on any patient"
    if test.null:
        null = with_unit(f"added {test.null:g} to every patient's outcome", entry.shown.unit)
    outcome = f"two-sided {p_equals(test.pvalue)}"
    if test.alternative != "two-sided":
        outcome = f"one-sided {p_equals(test.pvalue)} for a {test.alternative} effect"
    draws = f"all {test.reps:,}" if test.exact else f"{test.reps:,} random"
    text = (
        f"A randomization test of the hypothesis that treatment {null} gave {outcome}, from "
        f"{draws} assignments, {test.design}."
    )
    if entry.shown.borrows:
        text += f" {entry.shown.assumption.randomization}"
    if test.failed:
        text += (
            f" Of the assignments, {test.failed:,} could not be fitted and were counted as extreme."
        )
    return text
