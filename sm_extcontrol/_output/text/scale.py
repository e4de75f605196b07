"""An effect as readers see it: ratios as ratios, shares in percent, and with its unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.effects import Effect
from ..._core.options import Hypothesis
from ..._core.response import Words
from . import wording
from .wording import hypothesis_text


@dataclass(frozen=True)
class Scale:
    effect: Effect
    words: Words
    unit: str | None = None  # the user's: of the outcome, or else of time
    per: int = 1  # the time at risk for which rates are shown

    @property
    def mean_unit(self) -> str | None:
        if self.words.per_time:
            return f"events {wording.per_time(self.unit, self.per)}"
        return "%" if self.effect.proportion else self.unit

    @property
    def mean_factor(self) -> int:
        """What an arm's mean is multiplied by."""
        return 100 if self.effect.proportion else self.per

    @property
    def effect_unit(self) -> str | None:
        if self.effect.ratio_label or self.effect.pairwise:
            return None
        points = self.effect.proportion and self.effect.compares
        return "percentage points" if points else self.mean_unit

    @property
    def factor(self) -> int:
        """What the effect, or its standard error, is multiplied by."""
        return 1 if self.effect.ratio_label else self.mean_factor

    @property
    def name(self) -> str:
        """The effect's name, with its unit."""
        return wording.with_unit(self.effect.measure, self.effect_unit)

    def shown(self, values: Any) -> Any:
        """Turn values on the scale of ``params`` into those that are shown."""
        values = np.asarray(values, float)
        with np.errstate(over="ignore"):
            return np.exp(values) if self.effect.ratio_label else self.factor * values

    def in_units(self, text: str) -> str:
        """Put the effect's unit after a number."""
        unit = self.effect_unit
        return f"{text}%" if unit == "%" else f"{text} {unit or ''}".rstrip()

    def horizon(self, at: Any) -> str:
        """Write " at 12 months", to follow the effect's name; empty if it has no horizon."""
        word = self.effect.horizon
        if word is None or at is None:
            return ""
        return f" {word} {at:,.10g} {self.unit}" if self.unit else f" {word} time {at:,.10g}"

    def hypothesis(self, test: Hypothesis) -> str:
        name = self.name if test.null else None  # no effect needs no unit
        return hypothesis_text(test._replace(null=test.null * self.factor), self.effect, name)
