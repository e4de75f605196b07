"""How one fit is put to a reader: its names, units and rounding, in plots and reports alike."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.hypothesis import Hypothesis
from .._common.notes import Note, series
from .._common.numbers import UNDEFINED
from .._common.warning_classes import warn
from .._input import arguments
from .._input.columns import Column, is_number
from .._tables.findings import Fit
from .._text import wording
from .labels import Labels

UNNAMED_TIME = "time to event"
_MOST_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class Display:
    """A fit and the user's choices for showing it."""

    fit: Fit
    labels: Labels
    units: Mapping[str, str]  # by column; "outcome" is the outcome's, or the time's
    decimals: int | None = None
    better: str | None = None
    per: int = 1  # the time at risk for which rates are shown

    @classmethod
    def read(
        cls,
        fit: Fit,
        labels: Any = None,
        units: Any = None,
        decimals: Any = None,
        better: Any = None,
    ) -> "Display":
        units = {"outcome": units} if isinstance(units, str) else {} if units is None else units
        if not isinstance(units, Mapping) or not all(isinstance(u, str) for u in units.values()):
            raise ValueError(
                f"`units` must be the outcome's unit as text, or a dict of them, not {units!r}."
            )
        if decimals is not None and arguments.count("decimals", decimals, 0) > _MOST_DECIMALS:
            raise ValueError(f"`decimals` must be at most {_MOST_DECIMALS}, not {decimals}.")
        if better is not None:
            arguments.choice("better", better, ("higher", "lower"))
            warn(_tests_for_harm(fit, better))
        labels = labels if isinstance(labels, Labels) else Labels(labels)
        return cls(fit, labels, units, decimals, better, _per(fit))

    @property
    def endpoint(self) -> str:
        return self.fit.description.endpoint.name

    @property
    def binary(self) -> bool:
        return self.fit.description.endpoint.family.name == "binomial"

    @property
    def compares(self) -> bool:
        """Whether the effect contrasts two arms."""
        return self.fit.effect.compares

    @property
    def tested(self) -> bool:
        """Whether there is a hypothesis to test; a control mean has none unless it is given."""
        return self.compares or self.fit.options.hypothesis != Hypothesis()

    @property
    def incomplete(self) -> bool:
        """Whether some trial patients were analysed without their whole outcome."""
        if self.endpoint == "visits":
            seen = self.fit.observed or {}
            return any(seen[arm]["n"] < self.fit.counts[arm] for arm in ("treated", "control"))
        missing = self.fit.description.counts.get("outcome_missing", {})
        return bool(missing.get("treated") or missing.get("control"))

    @property
    def groups(self) -> dict[str, str]:
        """The names of the two arms, and of the external controls if there are any."""
        names = {"treated": "Treatment", "control": "Control"}
        about, chosen = self.fit.description, {k: self.labels.get(k) for k in names}
        column = about.treat or "the arm"
        if (about.arm_labels or self.labels.has_levels(column)) and not all(chosen.values()):
            for key, own in zip(chosen, about.arm_labels or ("1", "0"), strict=True):
                names[key] = self.labels.level(column, own) or "Arm " * is_number(own) + own
        names |= {key: text for key, text in chosen.items() if text}
        if self.fit.counts["external"]:
            names["external"] = self.labels.get("external") or "External controls"
        return names

    def with_size(self, group: str, name: str | None = None) -> str:
        return f"{name or self.groups[group]} (N\u00a0=\u00a0{self.fit.counts[group]:,})"

    def name(self, group: str) -> str:
        """Name an arm inside a sentence."""
        name = self.groups[group]
        return name.lower() if name in ("Treatment", "Control") else name

    def arm(self, group: str) -> str:
        name = self.name(group)
        return name if re.search(r"\b(arm|group)\b", name, re.IGNORECASE) else f"the {name} arm"

    @property
    def contrast(self) -> str:
        if not self.compares:
            return self.name("control")
        word = "relative to" if self.fit.effect.ratio_label else "minus"
        return f"{self.name('treated')} {word} {self.name('control')}"

    @property
    def outcome(self) -> str:
        name = self.fit.description.outcome
        if given := self.labels.get("outcome") or self.labels.get(name):
            return given
        if self.endpoint == "survival":
            return self.labels.get(self._time_column) or UNNAMED_TIME
        return self.labels.expression(name)

    @property
    def _time_column(self) -> str:
        return self.fit.description.time or self.fit.description.outcome

    @property
    def unit(self) -> str | None:
        """The outcome's unit; for survival and rates, that of time."""
        keys = ("outcome", self._time_column, self.fit.description.outcome)
        return next((self.units[key] for key in keys if key in self.units), None)

    def variable(self, name: str) -> str:
        return with_unit(self.labels.expression(name), self.units.get(name))

    def level(self, column: Column, level: Any) -> str:
        plain = ("No", "Yes")[level] if column.boolean and level in (0, 1) else str(level)
        return self.labels.level(column.name, level) or plain or "Blank"

    def visit(self, visit: Any) -> str:
        column = self.fit.description.visit or "visit"
        if text := self.labels.level(column, visit):
            return text
        return visit if isinstance(visit, str) else f"{self.labels.column(column)} {visit:g}"

    @property
    def at_visits(self) -> str:
        """The visits analysed, to follow the outcome's name; empty if there are none."""
        if self.endpoint != "visits":
            return ""
        at = self.fit.options.at
        if isinstance(at, tuple):
            return f" averaged over {series([self.visit(each) for each in at])}"
        return f" at {self.visit(at)}"

    @property
    def horizon(self) -> str:
        """The time of a survival estimand, to follow its name; empty if there is none."""
        at, word = self.fit.options.at, self.fit.effect.horizon
        if word is None:
            return ""
        return f" {word} {at:,.10g} {self.unit}" if self.unit else f" {word} time {at:,.10g}"

    @property
    def measure(self) -> str:
        return self.fit.effect.measure

    @property
    def quantity(self) -> str | None:
        """What the effect compares, if it has a name shorter than the outcome's."""
        return self.fit.effect.quantity

    @property
    def percent(self) -> bool:
        """Whether the arms' means are shown as percentages."""
        return self.fit.effect.proportion

    @property
    def mean_unit(self) -> str | None:
        if self.endpoint == "rate":
            return f"events {wording.per_time(self.unit, self.per)}"
        return "%" if self.percent else self.unit

    @property
    def effect_unit(self) -> str | None:
        if self.fit.effect.ratio_label:
            return None
        return "percentage points" if self.percent and self.compares else self.mean_unit

    @property
    def factor(self) -> int:
        """What a difference, or its standard error, is multiplied by."""
        return 1 if self.fit.effect.ratio_label else 100 if self.percent else self.per

    def scaled(self, values: Any) -> Any:
        """Turn values on the scale of ``params`` into those that are shown."""
        values = np.asarray(values, float)
        with np.errstate(over="ignore"):
            return np.exp(values) if self.fit.effect.ratio_label else self.factor * values

    @property
    def places(self) -> int:
        """The effect's decimals: the user's, or enough for two digits of its standard error."""
        if self.decimals is not None:
            return self.decimals
        found = self.fit.estimates
        if self.fit.effect.ratio_label:
            return max(places(min(found.bse[-1], 1.0) * self.scaled(found.params[-1])), 2)
        spread = self.factor * found.bse[-1]
        return max(places(spread), int(spread < 100))

    def effect(self, value: float) -> str:
        return number(float(self.scaled(value)), self.places)

    def limits(self, row: Any) -> str:
        """Write the interval in a row of ``summary_frame``."""
        return f"{self.effect(row['ci_lower'])} to {self.effect(row['ci_upper'])}"

    def interval(self, row: Any) -> str:
        return f"{self.effect(row['estimate'])} ({self.limits(row)})"

    def mean(self, value: float) -> str:
        """Write an arm's mean, in ``mean_unit``."""
        if not self.fit.effect.ratio_label:
            return self.effect(value)
        if self.percent:
            return number(100 * value, 1)
        return number(self.per * value, places(self.per * self.fit.estimates.mean_se.max()))

    @property
    def p_heading(self) -> str:
        return "One-sided p-value" if self.fit.options.hypothesis.one_sided else "p-value"

    @property
    def unit_suffix(self) -> str:
        """The effect's unit, to follow a number."""
        return {None: "", "%": "%"}.get(self.effect_unit, f" {self.effect_unit}")

    @property
    def null(self) -> str:
        return f"{self.scaled(self.fit.options.null):.4g}"

    @property
    def margin(self) -> str:
        """Name the null value, as in "a margin of 1.3"; empty if it is no effect."""
        if not self.fit.options.null:
            return ""
        return f"a {'margin' if self.compares else 'null value'} of {self.null}{self.unit_suffix}"

    @property
    def margin_note(self) -> str:
        """A sentence to end the note of any table with p-values; empty if there is no margin."""
        return f" Each p-value is for a test against {self.margin}." * bool(self.margin)

    def test_level(self, alpha: float) -> float:
        """Give the level of the test that goes with a two-sided interval."""
        return alpha / 2 if self.fit.options.hypothesis.one_sided else alpha


def _per(fit: Fit) -> int:
    if fit.description.endpoint.name != "rate" or fit.observed is None:
        return 1
    return wording.readable_per(max(fit.observed[arm]["rate"] for arm in ("treated", "control")))


def _tests_for_harm(fit: Fit, better: str) -> list[Note]:
    """A safety analysis may mean to, so this is no error."""
    side = fit.options.alternative
    text = (
        f"`better` is {better!r} for {fit.description.outcome}, but its test has "
        f"alternative={side!r}, and so looks for harm. Unless that is meant, change one of them."
    )
    return [Note("data", text)] * ((better, side) in (("higher", "smaller"), ("lower", "larger")))


def has_events(shown: Display) -> bool:
    counted = shown.binary or shown.endpoint in ("survival", "rate")
    return counted and shown.fit.observed is not None


def events(shown: Display, group: str) -> int:
    seen = (shown.fit.observed or {})[group]
    return round(seen["events"] if "events" in seen else seen["n"] * seen["mean"])


def places(spread: float, digits: int = 2) -> int:
    """Count the decimals that show so many significant digits of ``spread``."""
    return max(digits - 1 - math.floor(math.log10(spread)), 0) if 0 < spread < np.inf else 2


def number(value: float, decimals: int) -> str:
    if np.isnan(value):
        return UNDEFINED
    if np.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    if decimals > _MOST_DECIMALS or abs(value) >= 1e12:
        return f"{value:.3g}"
    return f"{round(float(value), decimals) + 0.0:,.{decimals}f}"


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} ({unit})" if unit else text
