"""How far the external controls resemble the trial's. What analyses share is shown once."""

from functools import partial

from ...._analyses.balance import Overlap, balance, overlap
from ...._core.errors import EstimationError
from ...._core.numbers import p_equals
from ...._endpoints.limits import why_not
from ...._estimators.comparators.compatibility import compatibility_test
from ...plots import diagnostics as plots
from ..document import Block, Figure, Paragraph
from ..inputs import Entry, ReportInputs

_CAUTION = (
    "The test can have little power in a small trial, so a large p-value is no evidence of "
    "exchangeability. The primary analysis does not use this test."
)


def blocks(inputs: ReportInputs) -> list[Block]:
    # Of a single patient, these would be that patient's values.
    entries = [entry for entry in inputs.entries.values() if entry.fit.counts["external"] > 1]
    parts = inputs.paragraphs(lambda entry: [_compatibility(entry) if entry in entries else ""])
    if parts:
        parts.append(Paragraph(_CAUTION))
    tables = {entry: balance(entry.analysis, entry.study) for entry in entries}
    weighted = [entry for entry in entries if tables[entry]["smd_before"].notna().any()]
    if not weighted:
        return parts
    covered = {entry: overlap(entry.analysis, entry.study) for entry in weighted}
    weights = {entry: _weights(own) for entry, own in covered.items()}
    # Only the first is drawn: the baseline table has the others' standardized differences.
    first = weighted[0]
    whose = partial(inputs.whose, [e.label for e in weighted if weights[e] == weights[first]])
    table = plots.relabelled(tables[first], first.study, first.shown)
    parts += inputs.paragraphs(lambda entry: [weights.get(entry, "")])
    draw = partial(plots.overlap, covered[first])
    parts.append(Figure("overlap", whose("Overlap of the controls"), draw))
    draw = partial(plots.balance, table)
    return [*parts, Figure("balance", whose("Balance before and after weighting"), draw)]


def _weights(covered: Overlap) -> str:
    return (
        "Weighted to resemble the trial's controls, the external controls have an effective "
        f"number (Kish's) of {covered.effective_n:,.0f}, out of {covered.n_external:,}. The "
        f"largest weight is {covered.largest_weights.iloc[0]:.1%} of the total."
    )


def _compatibility(entry: Entry) -> str:
    if why_not("compatibility_test", entry.study.sample, entry.fit.options):
        return ""
    stack = entry.analysis.stack.branch()
    try:
        test = compatibility_test(stack)
    except EstimationError as error:
        return f"The two sources' controls could not be compared by a test. {error.finding}"
    entry.note("the test for a difference between the sources", stack.notes)
    return (
        "A Wald test for a difference in outcome between trial and external controls, given the "
        f"covariates, gave F({test.df}, {test.df_denom}) = {test.statistic:.2f}, "
        f"{p_equals(test.pvalue)}."
    )
