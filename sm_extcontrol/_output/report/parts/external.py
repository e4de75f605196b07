"""The earlier control arms, and how far the external patients resemble the trial's."""

from dataclasses import replace
from functools import partial

from ...._analyses.balance import Overlap, balance, overlap
from ...._core.errors import EstimationError
from ...._core.numbers import number, probability, share
from ...._endpoints.limits import why_not
from ...._estimators.comparators.compatibility import compatibility_test
from ...plots import diagnostics as plots
from ...plots.forest import drawing
from ...plots.forest.panels import MOST_STUDIES_PLOTTED, history_panel
from ...text.history import HistoryDisplay
from ...text.joint_display import owners, whose
from ...text.statements import earlier_studies, named_sources
from ...text.table import Table
from ...text.trial_control_arm import TrialControlArm, trial_control_arm
from ..document import Block, Figure
from ..inputs import Contents, Entry, ReportInputs
from . import notes

_ADJUSTED = "Each source of patients is adjusted to the trial's covariates."
_WEIGHTS = (
    "Effective number: Kish's effective sample size, once the external controls are weighted to "
    "resemble the trial's controls. It describes the weights, and not the gain in precision."
)
_TEST = (
    "The Wald test is for a difference in outcome between trial and external controls, given any "
    "covariates. It can have little power in a small trial, so a large p-value is no evidence of "
    "exchangeability. The primary analysis does not use it."
)


def history(inputs: ReportInputs) -> Contents:
    """Plot each distinct set of earlier control arms once: doses share theirs.

    A table is added if the user named this section, or if the studies are too many to plot.
    """
    shown = inputs.each(lambda entry: earlier_studies(entry.shown, inputs.alpha))
    body = inputs.paragraphs(lambda entry: _sources(entry, shown[entry.label]))
    body += inputs.paragraphs(lambda entry: _prediction(entry, shown[entry.label]))
    tables = {label: own.table() for label, own in shown.items() if own}
    appendix: list[Block] = []
    for labels in owners({label: [repr(table)] for label, table in tables.items()}).values():
        own, table = shown[labels[0]], tables[labels[0]]
        caption, plotted = (
            inputs.whose(labels, table.caption),
            len(own.arms) <= MOST_STUDIES_PLOTTED,
        )
        if plotted:
            panel = history_panel(own, _trial_arms(inputs, labels, own))
            body.append(Figure("history", caption, partial(drawing.draw, [panel])))
        if not plotted or "history" in inputs.requested:
            appendix.append(replace(table, caption=caption))
    if tables and not {"result", "warnings"} & set(inputs.sections):
        body += notes.beside_verdict(inputs)  # doubts about the studies must reach the reader
    return Contents(body, appendix)


def _trial_arms(
    inputs: ReportInputs, labels: list[str], history: HistoryDisplay
) -> list[TrialControlArm]:
    """Give the trial's control arm, once for each distinct estimate among these analyses."""
    each = {label: trial_control_arm(inputs.entries[label].shown, history) for label in labels}
    cells = {
        label: [(arm.size, *history.intervals([arm.values]))] for label, arm in each.items() if arm
    }
    distinct = list(owners(cells).values())
    arms = []
    for sharing in distinct:
        arm = each[sharing[0]]
        assert arm is not None
        arms.append(arm._replace(name=whose(sharing, len(labels), arm.name)))
    return arms


def _sources(entry: Entry, shown: HistoryDisplay | None) -> list[str]:
    """Name the sources in a sentence, unless all are published arms that the plot names."""
    if shown and len(shown.arms) <= MOST_STUDIES_PLOTTED and not entry.fit.counts["external"]:
        return []
    adjusted = shown and entry.shown.adjusted and entry.fit.counts["external"]
    return [named_sources(entry.shown), _ADJUSTED if adjusted else ""]


def _prediction(entry: Entry, shown: HistoryDisplay | None) -> list[str]:
    """State what the earlier studies predict, and whether the analysis uses the prediction."""
    if shown is None:
        return []
    unused = "The analysis does not use any such prediction."
    return [*shown.sentences(worth=False), entry.shown.assumption.caveat or unused]


def comparability(inputs: ReportInputs) -> Contents:
    """Describe the external controls' weights, overlap and balance; on request, test outcomes."""
    # With one external patient, these summaries would disclose that patient's values.
    entries = [entry for entry in inputs.entries.values() if entry.fit.counts["external"] > 1]
    tables = {entry: balance(entry.analysis, entry.study) for entry in entries}
    weighted = [entry for entry in entries if tables[entry]["smd_before"].notna().any()]
    overlaps = {entry: overlap(entry.analysis, entry.study) for entry in weighted}
    parts = _tests(inputs, entries) if "diagnostics" in inputs.requested else []
    if not weighted:
        return Contents(appendix=parts)
    alike = owners({entry.label: [_weights(own)] for entry, own in overlaps.items()})
    rows = [[inputs.names(labels) or weighted[0].name, *own] for own, labels in alike.items()]
    header = ["Analysis", "External controls", "Effective number", "Largest weight"]
    parts.append(Table("Weights of the external controls", header, rows, _WEIGHTS))
    # Only the first is drawn: the baseline table has the others' standardized differences.
    first, captioned = weighted[0], partial(inputs.whose, next(iter(alike.values())))
    table = plots.relabelled(tables[first], first.study, first.shown)
    parts += [
        Figure(
            "overlap", captioned("Overlap of the controls"), partial(plots.overlap, overlaps[first])
        ),
        Figure(
            "balance",
            captioned("Balance before and after weighting"),
            partial(plots.balance, table),
        ),
    ]
    return Contents(appendix=parts)


def _weights(own: Overlap) -> tuple[str, str, str]:
    """Write the number of external controls, their effective number and the largest weight."""
    largest = share(own.largest_weights.iloc[0])
    return f"{own.n_external:,}", number(own.effective_n, 0), largest


def _tests(inputs: ReportInputs, entries: list[Entry]) -> list[Block]:
    """Tabulate the Wald tests for a difference in outcome between trial and external controls."""
    rows, failures = [], {}
    for entry in entries:
        if why_not("compatibility_test", entry.study.sample, entry.fit.options):
            continue
        stack = entry.analysis.stack.branch()
        try:
            test = compatibility_test(stack)
        except EstimationError as error:
            failures[entry] = f"The controls could not be compared by a test. {error.finding}"
            continue
        entry.note("the test for a difference between the sources", stack.notes)
        statistic = f"F({test.df}, {test.df_denom}) = {number(test.statistic, 2)}"
        rows.append([entry.name, statistic, probability(test.pvalue)])
    table = Table(
        "Trial against external controls", ["Analysis", "Wald test", "p-value"], rows, _TEST
    )
    return [*([table] if rows else []), *inputs.paragraphs(lambda e: [failures.get(e, "")])]
