"""The outcome over time: curves, or the visits. Doses share each table and plot."""

from functools import partial

import pandas as pd

from ...._analyses.course import by_visit, curves
from ...._analyses.hazard_tests import has_hazards, logrank_test, proportional_hazards_test
from ...._core.errors import EstimationError
from ...._core.notes import series
from ...._core.numbers import number, probability
from ...._estimators.fit import fit_sample
from ...plots.course import survival, visits
from ...text import observed, wording
from ...text.joint_display import p_heading
from ...text.table import Indented, Table
from ..document import Block, Figure
from ..inputs import Arm, Contents, Entry, ReportInputs, SharedControls, arms_of, table_by_arm
from .estimators import margin_note


def contents(inputs: ReportInputs) -> Contents:
    with_curves = inputs.pooled(_curve_arms, lambda e: (e.shown.outcome, e.shown.unit))
    body: list[Block] = [_curves(inputs, pooled) for pooled in with_curves]
    body += _hazard_tests(inputs)
    appendix: list[Block] = []
    for pooled in inputs.pooled(_visit_arms, lambda e: (e.shown.outcome, e.shown.heading)):
        figure, *tables = _visits(inputs, pooled)
        body.append(figure)
        appendix += tables
    return Contents(body, appendix)


def _curve_arms(entry: Entry) -> list[Arm]:
    if not entry.shown.words.curve:
        return []
    own = curves(entry.study.sample).items()
    values = {group: {"curve": (c.times.tobytes(), c.heights.tobytes())} for group, c in own}
    return arms_of(entry.shown, values)


def _curves(inputs: ReportInputs, pooled: SharedControls) -> Figure:
    entries = [inputs.entries[label] for label in pooled.analyses]
    own = {entry.label: curves(entry.study.sample) for entry in entries}
    lines = [(pooled.heading(a), a.group, own[a.analyses[0]][a.group]) for a in pooled.arms]
    horizons = sorted({entry.fit.options.at for entry in entries if entry.fit.effect.horizon})
    shown = pooled.shown
    caption = inputs.caption(pooled.analyses, f"{shown.words.curve}: {shown.outcome}")
    if "external" in shown.groups:
        caption += ". The external controls were not randomized in this trial"
    return Figure("survival", caption, partial(survival, shown, lines, horizons))


def _hazard_tests(inputs: ReportInputs) -> list[Block]:
    """Tabulate the log-rank test and the test of proportional hazards, for hazard ratios only.

    Beside an effect at a horizon, the log-rank test would be a second test of the treatment.
    """
    rows: dict[str, list[list[str]]] = {}
    failures = {}
    for label, entry in inputs.entries.items():
        if entry.fit.effect.has_means or not has_hazards(entry.study.sample):
            continue
        rows[label], name = [], "log-rank test"
        try:
            # The log-rank test is a second test of the treatment, so it is shown only on request.
            if entry.tested and "course" in inputs.requested:
                rows[label] += _logrank_rows(entry)
            name = "test of proportional hazards"
            trend = proportional_hazards_test(entry.analysis)
            statistic = f"Chi-square(1) = {number(trend.statistic, 2)}"
            rows[label].append([wording.sentence_case(name), statistic, probability(trend.pvalue)])
        except EstimationError as error:
            failures[label] = f"There is no {name}. {error.finding}"
    note = (
        "No test here assumes anything about the external controls, or is adjusted for "
        "multiplicity. A large p-value does not show that the hazards are proportional."
    )
    table = inputs.table("Tests of the hazards", ["Test", "Statistic", "p-value"], rows, note)
    return table + inputs.paragraphs(lambda entry: [failures.get(entry.label, "")])


def _logrank_rows(entry: Entry) -> list[list[str]]:
    """Give the name, z and p-value of two log-rank tests: by the fit's method, and unadjusted."""
    test, notes = logrank_test(entry.analysis)
    entry.note("the log-rank test", notes)
    side = " (one-sided)" if test.alternative != "two-sided" else ""
    name = "Stratified log-rank test" if test.stratified else "Log-rank test"
    versions = {
        "adjusted" if test.adjusted else "by the primary method": (test.statistic, test.pvalue),
        "plain": (test.plain_statistic, test.plain_pvalue),
    }
    return [
        [f"{name}, {kind}{side}", f"z = {number(z, 2)}", probability(p)]
        for kind, (z, p) in versions.items()
    ]


def _visit_arms(entry: Entry) -> list[Arm]:
    shown = entry.shown
    groups = shown.groups if shown.fit.description.visits else ()
    return arms_of(shown, {group: observed.at_each_visit(shown, group) for group in groups})


def _visits(inputs: ReportInputs, pooled: SharedControls) -> list[Block]:
    effects: dict[Entry, pd.DataFrame] = {}
    for entry in (inputs.entries[label] for label in pooled.analyses):
        analysis = entry.analysis
        if entry.shown.borrows:  # the assumption concerns one time
            analysis = fit_sample(analysis.sample, analysis.options.robust)
        table, notes = by_visit(analysis, None, inputs.alpha)
        entry.note("the analysis by visit", notes)
        if not any(table.equals(other) for other in effects.values()):
            effects[entry] = table
    names = [wording.sentence_case(entry.shown.contrast) for entry in effects]
    if len(set(names)) < len(names):
        names = [entry.label for entry in effects]
    named, rows = dict(zip(names, effects.values(), strict=True)), []
    for name, entry in zip(names, effects, strict=True):
        rows += [[name], *_effect_rows(entry, effects[entry])]
    shown, displays = pooled.shown, [entry.shown for entry in effects]
    header = ["Visit", shown.heading, f"{wording.level(inputs.alpha)} CI", p_heading(displays)]
    note = "Each estimate refers to all the patients analysed. There is no adjustment for "
    note += f"multiplicity. {margin_note(inputs, pooled.analyses)}"
    summary = {label: inputs.entries[label].fit.observed or {} for label in pooled.analyses}
    lines = [(pooled.heading(a), a.group, summary[a.analyses[0]][a.group]) for a in pooled.arms]
    caption = inputs.caption(pooled.analyses, f"{shown.outcome} by visit")
    assumed = [each.assumption.nothing for each in displays if each.borrows]
    robust = f", with {series(assumed)} assumed" if assumed else ""
    return [
        Figure("visits", caption + robust, partial(visits, shown, lines, named, inputs.alpha)),
        table_by_arm(pooled, f"{caption}, as observed", "Visit"),
        Table(f"{caption}{robust}: estimated effects", header, rows, note.strip()),
    ]


def _effect_rows(entry: Entry, table: pd.DataFrame) -> list[list[str]]:
    shown, rows = entry.shown, []
    for visit, row in table.dropna(subset="estimate").iterrows():
        p = entry.p(row.pvalue)
        rows.append(
            [Indented(shown.visit(visit)), shown.effect(row.estimate), shown.limits(row), p]
        )
    return rows
