"""The summaries of a design and of its looks. The report of the looks uses the same text."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._analyses.sequential import AnalysedLook, Looks
from ..._core.inference.base import Inference
from ..._core.inference.spending import CONTINUE, FUTILE, NOT_REJECTED, REJECT, GroupSequentialPlan
from ..._core.inference.stagewise import Adjusted
from ..._core.numbers import number, share
from .display import Display
from .sequential_design import (
    EARLY_STOP,
    NO_TEST,
    design_statement,
    design_table,
    level_text,
    share_text,
)
from .statements import (
    GUARDED,
    assumptions,
    borrowing,
    drift_definition,
    estimated_drift,
    note_text,
)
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
    tables += filter(None, [words.adjustment])
    paragraphs = [*(table.note for table in tables[1:]), *words.assumed]
    notes = list(map(note_text, trial.all_notes))
    return Summary(tables, paragraphs, notes, lead=[words.verdict, *words.details])


@dataclass(frozen=True, eq=False)
class LooksDisplay:
    """The text and tables that present the looks. ``shown`` displays the deciding look's fit."""

    trial: Looks
    shown: Display

    @property
    def _ci(self) -> str:
        return f"{level(2 * self.trial.design.alpha)} CI"

    @property
    def _adjusted(self) -> Adjusted | None:
        """The result that allows for the looks, if the trial has certainly ended."""
        return None if self.trial.deciding.decision == FUTILE else self.trial.adjusted

    @property
    def _could_have_stopped(self) -> bool:
        """Whether any look before the deciding look tested efficacy."""
        return any(look.level for look in self.trial.looks[: self.trial.deciding.number - 1])

    @property
    def verdict(self) -> str:
        """The decision, and the one estimate that goes with it."""
        shown, look = self.shown, self.trial.deciding
        verdict = _VERDICTS[look.decision]
        if look.decision == CONTINUE and not look.level:
            verdict = "no rule for futility is met, and the trial continues"
        if look.decision == REJECT and shown.better and not shown.margin:
            verdict += f", {shown.direction(shown.fit.options.alternative == 'larger')}"
        if self.trial.stopped_early:
            verdict += ", so the trial can stop early"
        if shown.borrows:
            verdict = f"and assuming that {shown.assumption.condition}, {verdict}"
        what = f"the {shown.measure}{shown.horizon}"
        if shown.compares:
            what += f" ({shown.contrast})"
        if self._adjusted:
            allowing = "allowing for the interim looks, " if self.trial.design.looks > 1 else ""
            result = f"{allowing}{what} is {self._adjusted_finding(self._adjusted)}"
        else:
            result = f"so far, {what} is {self._finding(look)}"
        return (
            f"At look {look.number} of {self.trial.design.looks}, with {look.count:,} "
            f"{self.trial.unit}, {verdict}. {sentence_case(result)}.{self._robust_verdict}"
        )

    @property
    def details(self) -> list[str]:
        """The paragraphs that follow the verdict: its grounds, and how to read its estimate."""
        texts = [f"{self._test} {self._robust}".strip(), self._on_stopping, self._outlook]
        return list(filter(None, texts))

    @property
    def _test(self) -> str:
        """The deciding look's p-value, against its boundaries."""
        look, margin = self.trial.deciding, self.shown.margin
        p, nominal = _side_by_side(look.row().pvalue, look.level)
        text = f"This look's one-sided p-value{margin and f' against {margin}'} is {p}"
        text += f", and its nominal level is {nominal}." if look.level else "."
        if look.decision == FUTILE:
            bound = (self.trial.design.futility or ())[look.number - 1]
            text += f" The rule for futility is a p-value above {bound:g}."
        return text

    @property
    def _robust(self) -> str:
        """The deciding look's result with no assumption, if the analysis makes one."""
        shown, look = self.shown, self.trial.deciding
        if not shown.borrows:
            return ""
        opening = f"With {shown.assumption.nothing} assumed, the"
        if not look.fit.borrowing.weight:
            return f"{opening} result is the same."
        robust = look.fit.borrowing.robust
        p = _side_by_side(look.row(robust).pvalue, look.level)[0]
        return f"{opening} robust estimate is {self._finding(look, robust)}, with a p-value of {p}."

    @property
    def _robust_verdict(self) -> str:
        """Whether a rejection that rests on an assumption would stand without it."""
        shown, look = self.shown, self.trial.deciding
        if not (shown.borrows and look.decision == REJECT):
            return ""
        meets = look.row(look.fit.borrowing.robust).pvalue <= look.level
        result = "also rejects" if meets else "does not reject"
        return f" With {shown.assumption.nothing} assumed, this look {result} the null hypothesis."

    @property
    def _on_stopping(self) -> str:
        """The result if a futile trial stops, or the caveat on a stop at the first look."""
        look, adjusted = self.trial.deciding, self.trial.adjusted
        if adjusted is None:
            return ""
        if look.decision == FUTILE:
            finding = self._adjusted_finding(adjusted)
            return f"If the trial stops now, its result, allowing for the looks, is {finding}."
        if self.trial.stopped_early and not self._could_have_stopped:
            return (
                f"{EARLY_STOP} At the first look, however, the median-unbiased estimate is the "
                "look's own estimate, so it cannot correct for the stop."
            )
        return ""

    @property
    def _outlook(self) -> str:
        """The conditional power, if the trial can go on."""
        look = self.trial.deciding
        if np.isnan(look.conditional_power):
            return ""
        return (
            f"The conditional power is {_conditional_power_text(look)}. It is the probability of a "
            "rejection at a later look, if the trend so far is the true effect and the trial does "
            "not stop for futility. The trend is itself uncertain."
        )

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
    def borrowed(self) -> str:
        """The deciding look's drift and external weight; empty if nothing is assumed."""
        shown, look = self.shown, self.trial.deciding
        if not shown.borrows:
            return ""
        weight, size = borrowing(shown.fit)
        text = (
            f"{estimated_drift(shown, 2 * self.trial.design.alpha)} The external controls have "
            f"{weight} of the weight in the control arm, and an effective sample size of {size} "
            "randomized controls."
        )
        if look.level and look.fit.borrowing.guarded(look.alpha):
            text += f" {GUARDED}"
        return text

    @property
    def method(self) -> str:
        """The methods that this result's allowance for the looks rests on."""
        texts = ["The main analysis is repeated at each look, on all the data so far."]
        if self.trial.design.spending is not None:
            texts.append(
                "A look's nominal level comes from the spending function (Lan and DeMets 1983). "
                "Its repeated confidence interval (Jennison and Turnbull 1989) is the two-sided "
                "interval that has this level in each tail."
            )
            if self.trial.adjusted:
                texts.append(
                    "The median-unbiased estimate, with its interval and p-value, uses the "
                    "stagewise ordering (Tsiatis, Rosner and Mehta 1984)."
                )
        return " ".join(texts)

    @property
    def at_nominal_level(self) -> str:
        """The opening of a section that repeats the deciding look's test."""
        look = self.trial.deciding
        return (
            f"The tests in this section are those of look {look.number}, at its one-sided nominal "
            f"level of {level_text(look.level)}. The intervals have that level in each tail."
        )

    @property
    def adjustment(self) -> Table | None:
        """The ended trial's result with and without the allowance for the looks, if they differ."""
        shown, look, alpha = self.shown, self.trial.deciding, self.trial.design.alpha
        if not (self._adjusted and self._could_have_stopped):
            return None
        results = {
            "Allowing for the looks": pd.Series(self._adjusted._asdict()),
            f"Look {look.number} alone (descriptive)": look.fit.effects(2 * alpha).loc["combined"],
        }
        rows = [
            [
                name,
                shown.effect(row.estimate),
                shown.limits(row),
                _side_by_side(row.pvalue, alpha)[0],
            ]
            for name, row in results.items()
        ]
        note = (
            "The analysis that allows for the looks is the trial's result, and its estimate is "
            "median-unbiased. The p-values are one-sided."
        )
        header = ["Analysis", "Estimate", self._ci, "p-value"]
        return Table(f"{shown.heading}{shown.horizon}, at the trial's end", header, rows, note)

    @property
    def tests(self) -> Table:
        trial, rows = self.trial, []
        for look in trial.looks:
            p, nominal = _side_by_side(look.row().pvalue, look.level)
            decision = look.decision if look.number <= trial.deciding.number else "after the stop"
            reached = [f"{look.count:,}", share_text(look.share)]
            tested = [nominal if look.level else NO_TEST, p, sentence_case(decision)]
            rows.append([str(look.number), *reached, *tested])
        header = ["Look", sentence_case(trial.unit), "Information", "Level", "p-value", "Decision"]
        counted = "the randomized patients whose outcome is known"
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
        header = ["Look", "Estimate", f"Repeated {self._ci}", "p-value"]
        note = (
            "The estimates and p-values are each look's own. The repeated confidence intervals "
            "(CIs) are two-sided, and hold for all the looks together. A look's repeated CI "
            "excludes the null value on the side tested exactly when its p-value is at most its "
            "level."
        )
        if not self.trial.looks[-1].level:  # every look so far was for futility alone
            header, rows = header[:2] + header[3:], [row[:2] + row[3:] for row in rows]
            note = "A look for futility alone spends no error, so it has no confidence interval."
        elif not self.trial.looks[0].level:
            note += " A look for futility alone has no repeated CI."
        return Table(f"{shown.heading}{shown.horizon}, at each look", header, rows, note)

    def _adjusted_finding(self, adjusted: Adjusted) -> str:
        """Write the estimate that allows for the looks, with its interval and p-value."""
        shown, row = self.shown, pd.Series(adjusted._asdict())
        # Against alpha, so that rounding cannot seem to contradict the verdict.
        p, _ = _side_by_side(row.pvalue, self.trial.design.alpha)
        inference = f"{self._ci} {shown.limits(row)}; one-sided p = {p}"
        against = shown.margin and f" against {shown.margin}"
        return f"{shown.scale.in_units(shown.effect(row.estimate))} ({inference}{against})"

    def _finding(self, look: AnalysedLook, test: Inference | None = None) -> str:
        """Write a look's estimate with its repeated confidence interval, if it has one."""
        estimate, limits, _ = self._cells(look, test)
        return self.shown.scale.in_units(estimate) + (limits and f" (repeated {self._ci} {limits})")

    def _cells(self, look: AnalysedLook, test: Inference | None = None) -> list[str]:
        """Write a look's estimate, repeated confidence limits and p-value, for a table."""
        row = look.row(test)
        p, _ = _side_by_side(row.pvalue, look.level)
        return [self.shown.effect(row.estimate), self.shown.limits(row) if look.level else "", p]


def _side_by_side(pvalue: float, nominal: float) -> tuple[str, str]:
    """Write a p-value and its level, with the digits that it takes to tell them apart."""
    digits = 3
    while digits < 8 and level_text(pvalue, digits) == level_text(nominal, digits):
        digits += 1
    return level_text(pvalue, digits), level_text(nominal, digits)


def _conditional_power_text(look: AnalysedLook) -> str:
    power = look.conditional_power
    return "under 1%" if power < 0.01 else "over 99%" if power > 0.99 else share(power, 0)
