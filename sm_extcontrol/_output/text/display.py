"""How one fit is displayed: its names, units and rounding."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._analyses.fit import SummaryLevelFit
from ..._analyses.joint import level_of_test
from ..._analyses.wins import tiers_of
from ..._core.notes import Note, series
from ..._core.numbers import number, places
from ..._core.options import Hypothesis
from ..._core.response import Imputation, Words
from ..._core.rows import ARMS
from ..._input.columns import Column, is_number
from .assumption import AssumptionWords
from .labels import Labels, spelling
from .scale import Scale
from .terms import columns_in, factors_and_levels
from .wording import METHODS, percent, sentence_case, sides, with_unit

ARM_NAMES = {"treated": "Treatment", "control": "Control"}
CONSTANTS = {"Intercept", "const"}  # patsy's name, and statsmodels'
UNNAMED_TIME = "time to event"


@dataclass(frozen=True, eq=False)
class Display:
    """A fit and the user's choices for showing it, which ``choices.py`` reads."""

    fit: SummaryLevelFit
    labels: Labels = field(default_factory=Labels)
    units: Mapping[str, str] = field(default_factory=dict)  # by the ``spelling`` of a column
    decimals: int | None = None  # of the effect
    better: str | None = None
    per: int = 1  # the time at risk per which rates are shown
    mean_decimals: int | None = None

    @property
    def words(self) -> Words:
        return self.fit.description.endpoint.words

    @property
    def imputation(self) -> Imputation | None:
        return self.words.imputations.get(self.fit.options.imputation)

    @property
    def scale(self) -> Scale:
        return Scale(self.fit.effect, self.words, self.unit, self.per)

    @property
    def compares(self) -> bool:
        return self.fit.effect.compares

    @property
    def assumption(self) -> AssumptionWords:
        fit = self.fit
        return AssumptionWords(
            fit.options,
            self.scale,
            imputed=bool(fit.description.imputed),
            history=fit.history,
            adjusts_external=bool(fit.counts["external"]) and self.adjusted,
            zero_weight=self.borrows and not fit.borrowing.weight,
        )

    @property
    def borrows(self) -> bool:
        """Whether the answer assumes something of the external controls."""
        return self.fit.options.assumption.borrows

    @property
    def tested(self) -> bool:
        """Whether there is a hypothesis to test; a control mean has none unless it is given."""
        return self.compares or self.fit.options.hypothesis != Hypothesis()

    @property
    def adjusted(self) -> bool:
        """Whether there are covariates."""
        about = self.fit.description
        return bool({*about.terms, *about.trial_term_names} - CONSTANTS)

    @property
    def incomplete(self) -> bool:
        """Whether some trial patients were analysed without their whole outcome."""
        if observed := self.fit.observed:
            return any(observed[arm]["n"] < self.fit.counts[arm] for arm in ARMS)
        missing = self.fit.description.counts.get("outcome_missing", {})
        return any(missing.get(arm) for arm in ARMS)

    # Names

    @property
    def groups(self) -> dict[str, str]:
        """The names of the two arms, and of the external controls if there are any."""
        about, names = self.fit.description, {}
        column = about.treat or "the arm"
        coded = about.arm_labels or self.labels.has_levels(column)
        for arm, code in zip(ARMS, about.arm_labels or ("1", "0"), strict=True):
            if given := self.labels.get(arm):
                names[arm] = given
            elif coded:
                plain = f"Arm {code}" if is_number(code) else code
                names[arm] = self.labels.level(column, code) or plain
            else:
                names[arm] = ARM_NAMES[arm]
        if self.fit.counts["external"]:
            names["external"] = self.labels.get("external") or "External controls"
        return names

    def name(self, group: str) -> str:
        """Name an arm inside a sentence."""
        return in_sentence(self.groups[group])

    def arm(self, group: str) -> str:
        """Name an arm as a noun phrase, such as "the placebo arm"."""
        name = self.name(group)
        return name if re.search(r"\b(arm|group)\b", name, re.IGNORECASE) else f"the {name} arm"

    def method(self, name: str) -> str:
        """Name a row of ``compare``."""
        if name == "combined":
            return f"Combined (primary{f', {self.assumption.label}' if self.borrows else ''})"
        if name == "robust":
            return f"Robust ({self.assumption.nothing} assumed)"
        return METHODS[name]

    @property
    def contrast(self) -> str:
        """Which arm is compared with which, such as "treatment minus control"."""
        if not self.compares:
            return self.name("control")
        word = "relative to" if self.fit.effect.ratio_label else "minus"
        if self.fit.effect.pairwise:
            word = "against"
        return f"{self.name('treated')} {word} {self.name('control')}"

    @property
    def outcome(self) -> str:
        name = self.fit.description.outcome
        if given := self.labels.get("outcome") or self.labels.get(name):
            return given
        if tiers := tiers_of(self.fit):
            return ", then ".join(map(self.tier, tiers))
        return UNNAMED_TIME if self.fit.description.endpoint.time_to_event else self.term(name)

    @property
    def title(self) -> str:
        """The outcome, with the visits that were analysed."""
        return self.outcome + self.at_visits

    @property
    def unit(self) -> str | None:
        """The outcome's unit; for survival and rates, that of time."""
        return self.units.get("outcome")

    @property
    def formulas(self) -> list[str]:
        about = self.fit.description
        formulas = (about.formula, about.participation, about.dropout, about.trial_terms)
        return [formula for formula in (*formulas, about.propensity.formula) if formula]

    def term(self, name: str) -> str:
        """Name a column or a factor. A column called "Weight (kg)" is no call of a function."""
        key, code = spelling(name), spelling(" ".join(self.formulas))
        if f"'{key}'" in code:
            return self.labels.column(name)
        if key in code:
            return self.labels.expression(name)
        # A column of a model matrix, such as "C(site)[T.b]:age", is named by its factors.
        parts = factors_and_levels(name)
        if self.labels.get(name) or not all(spelling(factor) in code for factor, _ in parts):
            return self.labels.column(name)
        return " by ".join(self._factor_at(factor, level) for factor, level in parts) or name

    def _factor_at(self, factor: str, level: str) -> str:
        text = self.labels.expression(factor)
        if not level:
            return text
        column = next(iter(columns_in(factor)), factor)
        return f"{text} ({self.labels.level(column, level) or level})"

    def tier(self, tier: Mapping[str, Any]) -> str:
        """Name a tier of a ranked outcome. A time to an event can be named by its time column."""
        return self.labels.get(tier["name"]) or self.term(tier["column"])

    def variable(self, name: str) -> str:
        return with_unit(self.term(name), self.units.get(spelling(name)))

    def level(self, column: Column, level: Any) -> str:
        plain = ("No", "Yes")[level] if column.boolean and level in (0, 1) else str(level)
        return self.labels.level(column.name, level) or plain or "Blank"

    def finding(self, note: Note) -> str:
        """State a note in the user's words, and without its remedy."""
        return note.stated(lambda name: f"\u201c{self.term(name)}\u201d")

    def visit(self, visit: Any) -> str:
        column = self.fit.description.visit or "visit"
        if text := self.labels.level(column, visit):
            return text
        return visit if isinstance(visit, str) else f"{self.labels.column(column)} {visit:g}"

    @property
    def at_visits(self) -> str:
        """The visits analysed, to follow the outcome's name; empty if there are none."""
        if not self.fit.description.visits:
            return ""
        at = self.fit.options.at
        if isinstance(at, tuple):
            return f" averaged over {series(map(self.visit, at))}"
        return f" at {self.visit(at)}"

    @property
    def horizon(self) -> str:
        return self.scale.horizon(self.fit.options.at)

    @property
    def measure(self) -> str:
        return self.fit.effect.measure

    @property
    def heading(self) -> str:
        """The effect's name and unit, as a heading for a column or a row."""
        return sentence_case(self.scale.name)

    # Numbers

    def places(self, digits: int = 2) -> int:
        """Count the effect's decimals: the user's, or enough to show its standard error."""
        if self.decimals is not None:
            return self.decimals
        estimate, spread = self.fit.estimates.params[-1], self.fit.estimates.bse[-1]
        if not spread > 0:  # with no events there is only an interval
            low, high = self.fit.estimates.test().interval(0.05)
            spread = (high - low) / 4
        if self.fit.effect.ratio_label:
            return max(places(min(spread, 1.0) * self.scale.shown(estimate), digits), 2)
        spread *= self.scale.factor
        return max(places(spread, digits), int(spread < 100))

    @property
    def mean_places(self) -> int:
        """The decimals of an arm's mean."""
        if self.mean_decimals is not None:
            return self.mean_decimals
        if not self.fit.effect.ratio_label:
            return self.places()
        if self.fit.effect.proportion:
            return 1
        return places(self.per * np.nan_to_num(self.fit.estimates.mean_se).max(initial=0))

    def effect(self, value: float) -> str:
        """Write a value on the scale of ``params`` as it is reported, rounded."""
        return number(float(self.scale.shown(value)), self.places())

    def limits(self, row: Any) -> str:
        """Write the interval in a row of ``summary_frame``."""
        return f"{self.effect(row['ci_lower'])} to {self.effect(row['ci_upper'])}"

    def interval(self, row: Any) -> str:
        return f"{self.effect(row['estimate'])} ({self.limits(row)})"

    def mean(self, value: float) -> str:
        """Write an arm's mean, in the scale's ``mean_unit``."""
        return number(self.scale.mean_factor * value, self.mean_places)

    # The test

    @property
    def null(self) -> str:
        return f"{self.scale.shown(self.fit.options.null):.4g}"

    @property
    def margin(self) -> str:
        """Name the null value, as in "a margin of 1.3"; empty if it is no effect."""
        if not self.fit.options.null:
            return ""
        return (
            f"a {'margin' if self.compares else 'null value'} of {self.scale.in_units(self.null)}"
        )

    def verdict(self, rejected: bool, alpha: float) -> str:
        """State the test's result at the level that goes with intervals at ``alpha``."""
        level = f"{sides(self.fit.options.hypothesis)} {percent(level_of_test(self.fit, alpha))}"
        decision = "rejected" if rejected else "not rejected"
        return f"the null hypothesis is {decision} at the {level} significance level"

    def externals_are(self, drift: Any) -> str:
        """Say which way the external controls differ, for a drift whose interval excludes zero."""
        below = drift.ci_lower > 0  # the drift is the trial's controls minus the external controls
        if self.better:
            return f"do {'worse' if below == (self.better == 'higher') else 'better'}"
        return f"have a {'lower' if below else 'higher'} {self.fit.effect.quantity or 'mean'}"

    def direction(self, above: bool) -> str:
        """Say what an effect above, or below, its null value means. Benefit is never guessed."""
        if self.margin or not self.compares:
            return f"{self.measure} {'above' if above else 'below'} {self.null}"
        if self.better:
            good = above == (self.better == "higher")
            return f"favouring {self.name('treated' if good else 'control')}"
        quantity = self.fit.effect.quantity or "mean"
        return f"{'higher' if above else 'lower'} {quantity} with {self.name('treated')}"


def in_sentence(name: str) -> str:
    """Put the default name of an arm in lower case; leave the user's own label as it is."""
    return name.lower() if name in ARM_NAMES.values() else name
