"""The primary result: the outcomes by arm, then the effect."""

from typing import Any

from ..._common.numbers import p_equals, probability
from ..._plots.display import Display, with_unit
from ..._text import wording
from ..._text.endpoints import assumptions
from ..._text.fit_summary import borrowing_gain
from ..._text.hypothesis import hypothesis_text
from ..document import Block, Paragraph, Table
from . import outcomes

CONSTANTS = {"Intercept", "const"}  # patsy's name, and statsmodels'


def result_blocks(shown: Display, alpha: float, population: str | None) -> list[Block]:
    fit = shown.fit
    blocks: list[Block] = [Paragraph(headline(shown, alpha, population), lead=True)]
    if shown.tested:
        blocks.append(Paragraph(conclusion(shown, alpha)))
    if fit.observed is not None:
        blocks.append(outcomes.observed_table(shown, population))
    blocks.append(_primary_table(shown, alpha, population))
    if fit.randomization:
        blocks.append(Paragraph(_randomization(shown)))
    return [*blocks, *map(Paragraph, [*assumed(shown), borrowing_gain(fit)])]


def conclusion(shown: Display, alpha: float) -> str:
    rejects = shown.fit.effects(alpha).pvalue["combined"] <= shown.test_level(alpha)
    return f"{hypothesis(shown)} {wording.sentence_case(verdict(shown, rejects, alpha))}."


def verdict(shown: Display, rejects: bool, alpha: float) -> str:
    sided = "one-sided" if shown.fit.options.hypothesis.one_sided else "two-sided"
    return (
        f"the null hypothesis is {'not ' * (not rejects)}rejected at the {sided} "
        f"{100 * shown.test_level(alpha):.6g}% significance level"
    )


def assumed(shown: Display) -> list[str]:
    """Give the paragraph on what the estimate assumes beyond randomization, if there is one."""
    text = " ".join(assumptions(shown.fit)).replace("This assumes", "The analysis assumes")
    return [text] if text else []


def headline(shown: Display, alpha: float, population: str | None) -> str:
    estimate = finding(shown, shown.fit.effects(alpha).loc["combined"], alpha)
    return (
        f"Outcome: {outcomes.title(shown, population)}. {outcomes.observed_sentence(shown)}"
        f"The {estimate}."
    )


def finding(
    shown: Display, row: Any, alpha: float, multiplicity: bool = False, tested: bool = True
) -> str:
    """State a row of ``summary_frame``, and whether it is adjusted for ``multiplicity``."""
    test, unit = shown.fit.options.hypothesis, shown.unit_suffix
    inference = f"{'simultaneous ' * multiplicity}{wording.level(alpha)} CI {shown.limits(row)}"
    if tested and shown.tested:
        kind = "adjusted " * multiplicity + "one-sided " * test.one_sided
        inference += f"; {kind}{p_equals(row.pvalue)}"
        inference += f" against {shown.margin}" * bool(shown.margin)
    measure = f"{_kind(shown)} {shown.measure}{shown.horizon}"
    contrast = f" ({shown.contrast})" * shown.compares
    return f"{measure}{contrast} was {shown.effect(row.estimate)}{unit} ({inference})"


def _kind(shown: Display) -> str:
    about = shown.fit.description
    return "adjusted" if {*about.terms, *about.trial_term_names} - CONSTANTS else "estimated"


def hypothesis(shown: Display) -> str:
    test = shown.fit.options.hypothesis
    name = with_unit(shown.measure, shown.effect_unit)
    return hypothesis_text(test._replace(null=test.null * shown.factor), shown.fit.effect, name)


def _primary_table(shown: Display, alpha: float, population: str | None) -> Table:
    fit, rows = shown.fit, []
    if mean := outcomes.mean_name(shown):
        means = fit.means(alpha)
        for arm in ("treated", "control") if shown.compares else ():
            own = means.loc[f"{arm}_combined" if f"{arm}_combined" in means.index else arm]
            limits = f"{shown.mean(own.ci_lower)} to {shown.mean(own.ci_upper)}"
            label = with_unit(f"{_kind(shown).title()} {mean}, {shown.name(arm)}", shown.mean_unit)
            rows.append([label, shown.mean(own.estimate), limits])
    row = fit.effects(alpha).loc["combined"]
    tested = shown.tested
    rows.append(
        [
            with_unit(wording.sentence_case(shown.measure), shown.effect_unit),
            shown.effect(row.estimate),
            shown.limits(row),
            *[probability(row.pvalue)] * tested,
        ]
    )
    header = ["Quantity", "Estimate", f"{wording.level(alpha)} CI", *[shown.p_heading] * tested]
    note = "CI: two-sided confidence interval. Estimates refer to the trial's population."
    if shown.horizon:
        note = f"All estimates are{shown.horizon}. {note}"
    if shown.compares:
        note += f" The {shown.measure} is for {shown.contrast}."
    note += shown.margin_note
    return Table.of(f"Primary analysis: {outcomes.title(shown, population)}", header, rows, note)


def _randomization(shown: Display) -> str:
    test = shown.fit.randomization
    assert test is not None
    null = "had no effect on any patient"
    if test.null:
        null = with_unit(f"added {test.null:g} to every patient's outcome", shown.unit)
    side = "two-sided" if test.alternative == "two-sided" else "one-sided"
    toward = f" for a {test.alternative} effect" * (test.alternative != "two-sided")
    draws = f"all {test.reps:,}" if test.exact else f"{test.reps:,} random"
    failed = f" Of these, {test.failed:,} could not be fitted and were counted as extreme."
    return (
        f"A randomization test of the hypothesis that treatment {null} gave {side} "
        f"{p_equals(test.pvalue)}{toward}, from {draws} assignments, {test.design}."
        f"{failed * bool(test.failed)}"
    )
