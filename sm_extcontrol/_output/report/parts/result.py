"""The result of each analysis: its headline and verdict, the outcomes by arm, and the effect."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby

import pandas as pd

from ...._analyses.drift import drift_row
from ...._analyses.joint import level_of_test
from ...._core.notes import series
from ...._core.numbers import p_equals
from ...._core.options import Hypothesis
from ...._core.rows import ARMS
from ...._estimators.resampling.randomization import RandomizationTest
from ...plots.forest import drawing
from ...plots.forest.panels import arm_names, joint_panels
from ...text import observed, wording
from ...text.assumption import drift_scale
from ...text.display import Display
from ...text.joint_display import ADJUSTMENTS, Line, owners
from ...text.statements import (
    anchoring,
    assumptions,
    borrowing,
    borrowing_gain,
    both_errors,
    drift_contrast,
    drift_definition,
    drift_direction,
    estimated_drift,
    named_sources,
    restraint,
)
from ...text.table import Indented, Spanning, Table
from ...text.wording import sentence_case, with_unit
from ..document import Block, Bullets, Figure, Paragraph, justification_paragraphs
from ..inputs import Arm, Contents, Entry, ReportInputs, arms_of, table_by_arm
from . import notes, ranked

_INTERVALS = "CI: two-sided confidence interval. Estimates refer to the trial's population."


def contents(inputs: ReportInputs) -> Contents:
    parts = _several(inputs) if inputs.several else _one(inputs, *inputs.entries.values())
    return Contents(parts + inputs.paragraphs(lambda entry: assumptions(entry.fit)))


def _one(inputs: ReportInputs, entry: Entry) -> list[Block]:
    """Give a single analysis's result, mostly in sentences."""
    shown = entry.shown
    parts = [Paragraph(_headline(inputs, entry), lead=True), *notes.beside_verdict(inputs)]
    parts += inputs.said({entry.label: [observed.sentence(shown), _robust_estimate(inputs, entry)]})
    parts += [*observed_outcomes(inputs), _estimates(inputs, entry), *_assumed(inputs)]
    further = [anchoring(shown), _randomization(entry)]
    # When the external mean is borrowed, the effective sample size already states the gain.
    # Add the sentence on precision only if the interval came out wider instead.
    gain, weight = entry.fit.gain, entry.fit.borrowing.weight
    if not shown.borrows or (weight and gain and gain.variance_change > 0):
        further.append(borrowing_gain(entry.fit))
    return parts + inputs.said({entry.label: further})


def _several(inputs: ReportInputs) -> list[Block]:
    """Give several analyses' results, mostly as rows of tables."""
    parts = _count_of_rejections(inputs) if inputs.many else _verdicts(inputs)
    parts += [*notes.beside_verdict(inputs), _study_estimates(inputs), *_assumed(inputs)]
    parts += forest_figures("forest", "Estimated effects", joint_panels(inputs.joint))
    parts += [*observed_outcomes(inputs), *_randomizations(inputs)]
    return parts + anchored_errors(inputs.each(lambda entry: entry.shown), "Standard errors")


def _verdicts(inputs: ReportInputs) -> list[Block]:
    """Give every verdict of a small study."""
    tested = (entry for entry in inputs.entries.values() if entry.shown.tested)
    return [Paragraph(_verdict(inputs, entry), lead=True) for entry in tested]


def _count_of_rejections(inputs: ReportInputs) -> list[Block]:
    """Count a large study's rejections, and name them by their direction."""
    entries = [entry for entry in inputs.entries.values() if entry.shown.tested]
    if not entries:
        return []
    rejected = [entry for entry in entries if entry.tested and entry.line.row.rejected]
    text = (
        f"The null hypothesis is rejected in {len(rejected) or 'none'} of the {len(entries)} "
        f"analyses, {'after' if inputs.joint.adjust else 'with no'} adjustment for multiplicity."
    )
    if all(entry.shown.compares for entry in entries):
        treated, controls = (
            series(dict.fromkeys(e.shown.groups[arm] for e in entries)) for arm in ARMS
        )
        text = f"The analyses compare {treated} with {controls}. {text}"
    if untested := sum(not entry.tested for entry in entries):
        text += f" The sequence of tests stopped before the last {untested}."
    grouped = owners({entry.label: [_rejection(entry)] for entry in rejected})
    verdicts = [f"{inputs.names(labels)}: {verdict}" for verdict, labels in grouped.items()]
    return [Paragraph(text, lead=True), *([Bullets(verdicts)] if verdicts else [])]


def _rejection(entry: Entry) -> str:
    """Give a rejection's direction and assumption, without the figures that the table has."""
    shown, row = entry.shown, entry.line.row
    above = row.estimate > shown.fit.options.null
    direction = f"{'above' if above else 'below'} {shown.null}"
    text = f"The {shown.measure} is significantly {direction}"
    if shown.better and not shown.margin:
        text += f", {shown.direction(above)}"
    if not shown.borrows:
        return f"{text}."
    return f"{text}, assuming that {shown.assumption.condition}. {_robust_verdict(entry)}"


def forest_figures(name: str, caption: str, panels: Sequence[drawing.Panel]) -> list[Block]:
    """Give a forest plot, as several figures if its panels would not fit one page."""
    pages = drawing.pages(panels)
    parts = [f" ({k + 1} of {len(pages)})" if len(pages) > 1 else "" for k in range(len(pages))]
    return [
        Figure(name, caption + part, partial(drawing.draw, page))
        for part, page in zip(parts, pages, strict=True)
    ]


def _assumed(inputs: ReportInputs) -> list[Block]:
    """State what is assumed of the external controls, and the hypotheses."""

    def sentences(entry: Entry) -> list[str]:
        shown = entry.shown
        if not shown.borrows:
            return []
        promised = shown.assumption.guarantees(level_of_test(entry.fit, inputs.alpha))
        return [drift_definition(shown), promised]

    parts = inputs.paragraphs(sentences)
    for text, labels in owners(inputs.each(lambda entry: [entry.justification])).items():
        first, *rest = justification_paragraphs(text)
        parts += [Paragraph(inputs.whose(labels, first.text)), *rest]
    parts += _borrowed(inputs)
    if "history" not in inputs.sections:
        parts += inputs.paragraphs(lambda entry: [named_sources(entry.shown)])
    if inputs.several and inputs.joint.adjust:
        stepwise = (shown.assumption.stepwise for shown in inputs.joint.displays if shown.borrows)
        parts += map(Paragraph, dict.fromkeys(stepwise))
    return parts + inputs.paragraphs(lambda entry: [_hypothesis(inputs, entry.shown)])


def _borrowed(inputs: ReportInputs) -> list[Block]:
    """State the drift, the external mean's weight and effective sample size, and any safeguard.

    The drift is left out if the section on other bounds tabulates it.
    """
    entries = [entry for entry in inputs.entries.values() if entry.shown.borrows]
    if not entries:
        return []
    restraints = {entry.label: [restraint(entry.shown, inputs.alpha)] for entry in entries}
    safeguards = [inputs.whose(labels, text) for text, labels in owners(restraints).items()]
    drifts = [entry for entry in entries if not inputs.varies_bound(entry)]
    if not inputs.several:
        weight, size = borrowing(entries[0].fit)
        text = (
            f"The external controls have {weight} of the weight in the control arm, and an "
            f"effective sample size of {size}: they add as much power as that many more "
            "randomized controls would."
        )
        estimated = [estimated_drift(entry.shown, inputs.alpha) for entry in drifts]
        return [Paragraph(" ".join([*estimated, text, *safeguards]))]
    header = ["Analysis", "Weight in the control arm", "Effective sample size"]
    rows = [[entry.label, *borrowing(entry.fit)] for entry in entries]
    note = ["Effective sample size: the randomized controls that the borrowing replaces."]
    if drifts:
        header.append(f"Drift ({wording.level(inputs.alpha)} CI)")
        rows = [[*row, _drift_cell(entry)] for row, entry in zip(rows, entries, strict=True)]
        note.append(drift_note(entries))
    caption = "What is borrowed from the external controls"
    table = Table(caption, header, rows, " ".join(note + safeguards))
    return [table, *drift_directions(inputs, drifts)]


def _drift_cell(entry: Entry) -> str:
    shown, scale = entry.shown, drift_scale(entry.shown.scale)
    assert shown.fit.drift is not None
    interval = shown.interval(drift_row(shown.fit, shown.fit.drift, entry.alpha))
    return f"Ratio {interval}" if scale.effect.ratio_label else scale.in_units(interval)


def drift_note(entries: Sequence[Entry]) -> str:
    """Say which group is over which, under a table of these analyses' drifts."""
    contrasts = {bool(e.fit.effect.ratio_label): drift_contrast(e.shown) for e in entries}
    if len(contrasts) == 1:
        return f"Drift: {contrasts.popitem()[1]}."
    return f"Drift: {contrasts[False]} or, for a ratio, {contrasts[True]}."


def drift_directions(inputs: ReportInputs, entries: Sequence[Entry]) -> list[Block]:
    """Name the direction of each drift whose interval excludes no drift."""
    return inputs.said({e.label: [drift_direction(e.shown, inputs.alpha)] for e in entries})


def _verdict(inputs: ReportInputs, entry: Entry) -> str:
    """Give the estimate and verdict of one of several analyses, with and without its assumption."""
    shown, row = entry.shown, entry.line.row
    decision = sentence_case(_decision(shown, row, entry.alpha))
    if not row.tested:
        return f"{entry.label}: {decision}"
    opening = f"Assuming that {shown.assumption.condition}, the" if shown.borrows else "The"
    finding = _finding(inputs, shown, row)
    estimate = f"{opening} {shown.measure}{shown.horizon} was {finding}."
    return f"{entry.label}: {estimate} {decision} {_robust_verdict(entry)}".rstrip()


def _robust_verdict(entry: Entry) -> str:
    """Give the verdict with no assumption, to follow the verdict of an analysis that makes one."""
    robust = entry.line.robust
    if not robust or not entry.tested:
        return ""
    verdict = "rejected" if robust.row.rejected else "not rejected"
    if not robust.row.tested:
        verdict = "not tested"
    elif robust.row.rejected == entry.line.row.rejected:
        verdict = "also rejected" if robust.row.rejected else "not rejected either"
    return f"With {entry.shown.assumption.nothing} assumed, it is {verdict}."


def _robust_estimate(inputs: ReportInputs, entry: Entry) -> str:
    """Give the estimate with no assumption, if the analysis borrowed the external mean."""
    shown, robust = entry.shown, entry.line.robust
    if not (robust and entry.fit.borrowing.weight):
        return ""
    finding = _finding(inputs, shown, robust.row)
    return f"With {shown.assumption.nothing} assumed, the robust estimate was {finding}."


def _decision(shown: Display, row: pd.Series, alpha: float) -> str:
    """Say whether the null hypothesis is rejected; empty if there is no hypothesis."""
    if not row.tested:
        return "the null hypothesis is not tested: an earlier one was not rejected."
    if not shown.tested:
        return ""
    text = shown.verdict(row.rejected, alpha)
    if row.rejected and shown.better and not shown.margin:
        text += f", {shown.direction(row.estimate > 0)}"
    return f"{text}."


def _headline(inputs: ReportInputs, entry: Entry) -> str:
    """Write the first paragraph: the outcome, the estimate and the verdict, and no other result."""
    shown, row = entry.shown, entry.line.row
    name = f"{entry.label}{shown.at_visits}."
    if not entry.label:
        name = f"Outcome: {with_unit(shown.title, inputs.population)}."
    what = f"{_kind(shown)} {shown.measure}{shown.horizon}"
    if shown.compares:
        what += f" ({shown.contrast})"
    opening = f"Assuming that {shown.assumption.condition}, the" if shown.borrows else "The"
    sentences = [
        name,
        f"{opening} {what} was {_finding(inputs, shown, row)}.",
        sentence_case(_decision(shown, row, inputs.alpha)),
    ]
    if shown.borrows and not entry.fit.borrowing.weight:
        sentences.append(f"With {shown.assumption.nothing} assumed, the result is the same.")
    else:
        sentences.append(_robust_verdict(entry))
    return " ".join(filter(None, sentences))


def _finding(inputs: ReportInputs, shown: Display, row: pd.Series) -> str:
    """Write a row of ``Joint.decisions``: its estimate, and in brackets its inference."""
    inference = f"{inputs.joint.interval_name} {shown.limits(row)}"
    if shown.tested:
        side = "one-sided " if shown.fit.options.hypothesis.one_sided else ""
        adjusted = "adjusted " if inputs.joint.adjust else ""
        inference += f"; {adjusted}{side}{p_equals(row.pvalue)}"
    if shown.margin:
        inference += f" against {shown.margin}"
    return f"{shown.scale.in_units(shown.effect(row.estimate))} ({inference})"


def _kind(shown: Display) -> str:
    return "adjusted" if shown.adjusted else "estimated"


def _hypothesis(inputs: ReportInputs, shown: Display) -> str:
    """State the hypothesis, unless it is the usual two-sided one in a study of several analyses."""
    test = shown.fit.options.hypothesis
    plain = inputs.several and test == Hypothesis()
    return shown.scale.hypothesis(test) if shown.tested and not plain else ""


def observed_outcomes(inputs: ReportInputs) -> list[Block]:
    """Tabulate the unadjusted outcomes by arm, with one table for each outcome of a small study."""

    def key(entry: Entry) -> tuple[str, str]:
        return entry.shown.title, entry.shown.words.title

    def arms(entry: Entry) -> list[Arm]:
        # With no stated horizon, each dose's restricted mean runs to the end of its own follow-up.
        # Such means can share a row only if the ends are equal.
        shown, groups = entry.shown, entry.shown.groups if entry.fit.observed else ()
        peers = [e.fit for e in inputs.entries.values() if key(e) == key(entry)]
        ends = {f.observed["control"].get("horizon") for f in peers if f.observed and not f.when}
        shared = bool(entry.fit.when) or len(ends) == 1
        return arms_of(shown, {g: observed.statistics(shown, g, shared) for g in groups})

    tables: list[tuple[str, Table]] = []
    for pooled in inputs.pooled(arms, key):
        caption = with_unit(f"Observed outcomes: {pooled.shown.title}", inputs.population)
        note = pooled.shown.words.observed_note
        table = table_by_arm(pooled, inputs.caption(pooled.analyses, caption), "Statistic", note)
        tables.append((inputs.caption(pooled.analyses, pooled.shown.title), table))
    if inputs.many and len(tables) > 2 and len({tuple(t.header) for _, t in tables}) == 1:
        tables = [("", _stacked(tables, with_unit("Observed outcomes", inputs.population)))]
    return [*(table for _, table in tables), *ranked.observed_ranks(inputs)]


def _stacked(tables: Sequence[tuple[str, Table]], caption: str) -> Table:
    """Join tables that have the same columns, each under a heading row."""
    rows: list[list[str]] = []
    for heading, table in tables:
        rows.append([Spanning(sentence_case(heading))])
        rows += [[Indented(name), *cells] for name, *cells in table.rows]
    footnotes = dict.fromkeys(table.note for _, table in tables if table.note)
    return Table(caption, tables[0][1].header, rows, " ".join(footnotes))


def _estimates(inputs: ReportInputs, entry: Entry) -> Table:
    """Tabulate a single analysis's estimated arm means and effect."""
    shown, note = entry.shown, _INTERVALS
    rows = []
    for arm, mean in _means(shown, inputs.alpha).iterrows():
        name = f"{sentence_case(_kind(shown))} {shown.fit.effect.mean_label}, {shown.name(arm)}"
        if shown.borrows and arm == "control":
            name += f", with {shown.assumption.label}"
        limits = f"{shown.mean(mean.ci_lower)} to {shown.mean(mean.ci_upper)}"
        rows.append([with_unit(name, shown.scale.mean_unit), shown.mean(mean.estimate), limits])
    for name, line in _answers(entry, shown.heading + shown.horizon).items():
        rows.append(
            [
                name,
                shown.effect(line.row.estimate),
                shown.limits(line.row),
                *_test(inputs, shown, line),
            ]
        )
    rows += ranked.probability_rows(entry)
    if shown.fit.effect.events and shown.fit.options.interval != "score":
        note += " An arm's estimate and limits are cut to the values that are possible."
    header = ["Quantity", "Estimate", f"{wording.level(inputs.alpha)} CI", *_test_headings(inputs)]
    return Table(
        with_unit(f"Primary analysis: {shown.title}", inputs.population), header, rows, note
    )


def _study_estimates(inputs: ReportInputs) -> Table:
    """Tabulate every analysis's effect, in the order given, on which a fixed sequence depends."""
    joint = inputs.joint
    rows: list[list[str]] = []
    means = inputs.each(lambda entry: _means(entry.shown, inputs.alpha))
    arms = list(ARMS) if any(len(own) for own in means.values()) else []
    for heading, entries in groupby(inputs.entries.values(), lambda entry: _measured(entry.shown)):
        rows.append([Spanning(heading)])
        for entry in entries:
            shown, own = entry.shown, means[entry.label]["estimate"]
            for name, line in _answers(entry, entry.label).items():
                known = line is entry.line and len(own)
                cells = [shown.mean(own[arm]) if known else "" for arm in arms]
                rows.append(
                    [Indented(name), *cells, shown.interval(line.row), *_test(inputs, shown, line)]
                )
    names = arm_names(joint.displays)
    header = ["Analysis", *(names[arm] for arm in arms), f"Effect ({joint.interval_name})"]
    note = f"{_INTERVALS} {ADJUSTMENTS[joint.adjust]}"
    if arms:
        note += " The arms' columns hold means that are adjusted to the two arms compared."
    if any(shown.fit.effect.proportion for shown in joint.displays):
        note += " Proportions are in percent."
    caption = with_unit("Estimated effects", inputs.population)
    return Table(caption, header + _test_headings(inputs), rows, note)


def _measured(shown: Display) -> str:
    """Write the heading row for the analyses of one outcome and effect measure."""
    against = f", against {shown.name('control')}" if shown.compares else ""
    text = f"{sentence_case(shown.title)}: {shown.scale.name}{shown.horizon}{against}"
    effect, unit = shown.fit.effect, shown.scale.mean_unit
    # A ratio has no unit, so name the unit of the arms' means. The table's note covers percents.
    if effect.ratio_label and effect.has_means and not effect.proportion and unit:
        text += f"; the arms in {unit}"
    return text


def _answers(entry: Entry, name: str) -> dict[str, Line]:
    """Give the rows of an analysis by name: its answer, and the robust answer if it borrows."""
    if robust := entry.line.robust:
        return {f"{name}, with {entry.shown.assumption.label}": entry.line, robust.label: robust}
    return {name: entry.line}


def _test_headings(inputs: ReportInputs) -> list[str]:
    displays = inputs.joint.displays
    null = ["Null value"] if any(shown.margin for shown in displays) else []
    return [*null, str(inputs.joint.p_heading)] if any(s.tested for s in displays) else []


def _test(inputs: ReportInputs, shown: Display, line: Line) -> list[str]:
    """Give a row's cells under ``_test_headings``: the null value and the p-value."""
    null = [shown.null] if any(each.margin for each in inputs.joint.displays) else []
    return [*null, inputs.joint.p_cell(line)] if shown.tested else []


def _means(shown: Display, alpha: float) -> pd.DataFrame:
    """Give each arm's estimated mean and limits, clipped to the outcome's range.

    The table is empty for an effect, such as a hazard ratio, that has no arm means.
    """
    fit = shown.fit
    if not (fit.effect.has_means and shown.compares):
        return pd.DataFrame(columns=["estimate"])
    means, events = fit.arm_means(alpha).set_axis(list(ARMS)), fit.effect.events
    return means.clip(0, events.high * fit.effect.ceiling(fit.options.at)) if events else means


def anchored_errors(named: Mapping[str, Display], caption: str) -> list[Block]:
    """Tabulate both standard errors of each reference-based imputation."""
    rows = [[name, *errors] for name, shown in named.items() if (errors := both_errors(shown))]
    note = (
        "The intervals use the frequentist standard error. The information-anchored standard "
        "error does not fall as more patients leave. Neither assumes anything of the external "
        "controls."
    )
    header = ["Analysis", "Frequentist", "Information-anchored"]
    return (
        [Table(f"{caption} under reference-based imputation", header, rows, note)] if rows else []
    )


def _randomization(entry: Entry) -> str:
    test = entry.fit.randomization
    if test is None:
        return ""
    null, outcome, draws = _randomized(entry, test)
    text = (
        f"A randomization test of the hypothesis that treatment {null} gave {outcome}, from "
        f"{draws}."
    )
    return f"{text} {entry.shown.assumption.randomization}" if entry.shown.borrows else text


def _randomizations(inputs: ReportInputs) -> list[Block]:
    rows, note = [], ["Nothing here is adjusted for multiplicity."]
    for label, entry in inputs.entries.items():
        if (test := entry.fit.randomization) and entry.line.row.tested:
            rows.append([label, *_randomized(entry, test)])
            if entry.shown.borrows:
                note.append(f"{label}: {entry.shown.assumption.randomization}")
    header = ["Analysis", "Hypothesis: treatment", "Result", "From"]
    return [Table("Randomization tests", header, rows, " ".join(note), prose=True)] if rows else []


def _randomized(entry: Entry, test: RandomizationTest) -> tuple[str, str, str]:
    """Word a randomization test's hypothesis, its result and its draws."""
    null = "had no effect on any patient"
    if test.null:
        null = with_unit(f"added {test.null:g} to every patient's outcome", entry.shown.unit)
    outcome = f"two-sided {p_equals(test.pvalue)}"
    if test.alternative != "two-sided":
        outcome = f"one-sided {p_equals(test.pvalue)} for a {test.alternative} effect"
    draws = f"all {test.reps:,}" if test.exact else f"{test.reps:,} random"
    draws += f" assignments, {test.design}"
    if test.failed:
        draws += f" ({test.failed:,} could not be fitted, and were counted as extreme)"
    return null, outcome, draws
