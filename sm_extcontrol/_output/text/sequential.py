"""The summaries of a design and of its looks. The report of the looks uses the same text."""

from dataclasses import dataclass, replace

import numpy as np

from ..._analyses.sequential import AnalysedLook, Looks
from ..._core.inference.base import Inference
from ..._core.inference.spending import CONTINUE, FUTILE, NOT_REJECTED, REJECT, GroupSequentialPlan
from ..._core.numbers import number, share
from .display import Display
from .sequential_design import EARLY_STOP, design_statement, design_table, level_text, share_text
from .statements import assumptions, drift_definition, note_text
from .summary_layout import Summary
from .table import Indented, Table
from .wording import level, percent, sentence_case

_VERDICTS = {
    REJECT: "the null hypothesis is rejected",
    CONTINUE: "the null hypothesis is not yet rejected, and the trial continues",
    FUTILE: "the rule for futility is met, so the trial may stop without a rejection",
    NOT_REJECTED: "the null hypothesis is not rejected, and the trial is complete",
}
_POWERS = (0.8, 0.9)


def summarize_design(design: GroupSequentialPlan, title: str | None) -> Summary:
    looks = replace(design_table(design, "count"), caption=title or "Group Sequential Design")
    rows = []
    for power in (power for power in _POWERS if power > design.alpha):
        largest = design.inflation(power)
        sizes = (largest, design.expected_size(power), largest * design.expected_share(0.0))
        rows.append([percent(power), *(number(size, 3) for size in sizes)])
    sizes_table = Table("", ["Power", "Largest size", "Expected", "Expected with no effect"], rows)
    heeded = ", and assume that a futile trial stops" if design.futility else ""
    about = f"Sizes are relative to a fixed design of the same power{heeded}."
    return Summary([looks, sizes_table], [looks.note, about], [], lead=[design_statement(design)])


def summarize_looks(trial: Looks, title: str | None) -> Summary:
    words = LooksDisplay(trial, Display(trial.deciding.fit))
    tables = [replace(words.tests, caption=title or "Group Sequential Analysis"), words.estimates]
    paragraphs = [words.estimates.note, *words.assumed]
    notes = list(map(note_text, trial.all_notes))
    return Summary(tables, paragraphs, notes, lead=[words.verdict, *words.caveats])


@dataclass(frozen=True, eq=False)
class LooksDisplay:
    """The text and tables that present the looks. ``shown`` displays the deciding look's fit."""

    trial: Looks
    shown: Display

    @property
    def interval_name(self) -> str:
        return f"repeated {level(2 * self.trial.design.alpha)} CI"

    @property
    def verdict(self) -> str:
        """The decision, and the deciding look's result with and without any assumption."""
        shown, look, design = self.shown, self.trial.deciding, self.trial.design
        row, verdict = look.row(), _VERDICTS[look.decision]
        if look.decision == REJECT and shown.better and not shown.margin:
            verdict += f", {shown.direction(shown.fit.options.alternative == 'larger')}"
        if self.trial.stopped_early:
            verdict += ", so the trial can stop early"
        what = f"the {shown.measure}{shown.horizon}"
        if shown.compares:
            what += f" ({shown.contrast})"
        if shown.borrows:
            verdict = f"and assuming that {shown.assumption.condition}, {verdict}"
        p, nominal = _side_by_side(row.pvalue, look.level)
        test = f"The one-sided p-value{shown.margin and f' against {shown.margin}'} is {p}"
        bound = self._futility(look) if look.decision == FUTILE else ""
        texts = [
            f"At look {look.number} of {design.looks}, with {look.count:,} {self.trial.unit}, "
            f"{verdict}.",
            f"{sentence_case(what)} is {self._finding(look)}.",
            f"{test}, and this look's level is {nominal}{bound}.",
        ]
        if shown.borrows and not look.fit.borrowing.weight:
            texts.append(f"With {shown.assumption.nothing} assumed, the result is the same.")
        elif shown.borrows:
            robust = look.fit.borrowing.robust
            own = look.row(robust).pvalue
            meets = "meets" if own <= look.level else "does not meet"
            texts.append(
                f"With {shown.assumption.nothing} assumed, the robust estimate is "
                f"{self._finding(look, robust)}, and its p-value of "
                f"{_side_by_side(own, look.level)[0]} {meets} the level."
            )
        return " ".join(texts)

    @property
    def caveats(self) -> list[str]:
        """What a reader of the verdict must know next."""
        look = self.trial.deciding
        if self.trial.stopped_early:
            return [
                f"{EARLY_STOP} This one is not corrected, but its interval allows for the stop."
            ]
        if np.isnan(look.conditional_power):
            return []
        return [
            "If the effect is as the p-value so far suggests, and the trial goes on as planned "
            "with no stop for futility, the chance of a rejection is "
            f"{_conditional_power_text(look)} (conditional "
            "power). That effect is itself uncertain."
        ]

    @property
    def assumed(self) -> list[str]:
        """The hypothesis, and what the test assumes. The guarantees are of all the looks."""
        shown = self.shown
        texts = [shown.scale.hypothesis(shown.fit.options.hypothesis), *assumptions(shown.fit)]
        if shown.borrows:
            promised = shown.assumption.guarantees(self.trial.design.alpha)
            texts.append(f"{drift_definition(shown)} {promised}")
        return texts

    @property
    def tests(self) -> Table:
        trial, rows = self.trial, []
        for look in trial.looks:
            p, nominal = _side_by_side(look.row().pvalue, look.level)
            decision = look.decision if look.number <= trial.deciding.number else "after the stop"
            reached = [f"{look.count:,}", share_text(look.share)]
            rows.append([str(look.number), *reached, nominal, p, sentence_case(decision)])
        header = ["Look", sentence_case(trial.unit), "Information", "Level", "p-value", "Decision"]
        counted = "the randomized patients who have the outcome"
        if trial.unit == "events":
            counted = "those of the randomized patients"
        note = f"Levels and p-values are one-sided. {header[1]} are {counted}."
        return Table("The test at each look", header, rows, note)

    @property
    def estimates(self) -> Table:
        shown, rows = self.shown, []
        for look in self.trial.looks:
            rows.append([str(look.number), *self._cells(look)])
            if shown.borrows:
                robust = self._cells(look, look.fit.borrowing.robust)
                rows.append([Indented(shown.method("robust")), *robust])
        header = ["Look", "Estimate", sentence_case(self.interval_name), "p-value"]
        note = (
            "A repeated confidence interval (CI) is two-sided and allows for all the looks. It "
            "leaves out the null value on the side tested exactly when its look's p-value is at "
            "most the level."
        )
        return Table(shown.heading + shown.horizon, header, rows, note)

    def _finding(self, look: AnalysedLook, test: Inference | None = None) -> str:
        """Write a look's estimate with its repeated confidence interval."""
        estimate, limits, _ = self._cells(look, test)
        return f"{self.shown.scale.in_units(estimate)} ({self.interval_name} {limits})"

    def _cells(self, look: AnalysedLook, test: Inference | None = None) -> list[str]:
        """Write a look's estimate, repeated confidence limits and p-value, for a table."""
        row = look.row(test)
        p, _ = _side_by_side(row.pvalue, look.level)
        return [self.shown.effect(row.estimate), self.shown.limits(row), p]

    def _futility(self, look: AnalysedLook) -> str:
        """Write the clause that gives a look's futility boundary."""
        bound = (self.trial.design.futility or ())[look.number - 1]
        return f"; the trial is futile above {bound:g}"


def _side_by_side(pvalue: float, nominal: float) -> tuple[str, str]:
    """Write a p-value and its level, with the digits that it takes to tell them apart."""
    digits = 3
    while digits < 8 and level_text(pvalue, digits) == level_text(nominal, digits):
        digits += 1
    return level_text(pvalue, digits), level_text(nominal, digits)


def _conditional_power_text(look: AnalysedLook) -> str:
    power = look.conditional_power
    return "under 1%" if power < 0.01 else "over 99%" if power > 0.99 else share(power, 0)
