"""An outcome that is measured once: continuous, binary or a count."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._core.arrays import Array, Index, Mask
from .._core.effects import DIFFERENCE, Effect
from .._core.families import BINOMIAL, POISSON
from .._core.notes import Note
from .._core.options import Options
from .._core.response import Response
from .._core.rows import BaselineSample
from . import words

LOG_RATIO = Effect("log_ratio", "log ratio of means", POISSON, "ratio of means")
LOG_ODDS_RATIO = Effect("log_odds_ratio", "log odds ratio", BINOMIAL, "odds ratio")
CONTROL_MEAN = Effect("control_mean", "mean under control", signs=(0.0, 1.0))


def effects_on(
    noun: str, difference: str, ratio: str, control: str, **shared: Any
) -> tuple[Effect, Effect, Effect]:
    """Give the difference, ratio and control mean of a "proportion" or a "rate", so named."""
    shared |= {"mean_label": noun, "quantity": noun}
    return (
        replace(DIFFERENCE, label=difference, **shared),
        replace(LOG_RATIO, label=f"log {ratio}", ratio_label=ratio, **shared),
        replace(CONTROL_MEAN, label=control, **shared),
    )


def moments(y: Array) -> dict[str, Any]:
    """Give the count, mean and SD of the values that are not NaN."""
    y = y[~np.isnan(y)]
    mean = float(y.mean()) if len(y) else np.nan
    return {"n": len(y), "mean": mean, "sd": float(y.std(ddof=1)) if len(y) > 1 else np.nan}


@dataclass(frozen=True, eq=False)
class Outcome(Response):
    y: Array  # zero where not observed
    discontinued: Mask | None = None  # to whom a tipping point's shifts apply

    name = "outcome"
    derived, predicts = False, True
    effects: ClassVar[tuple[Effect, ...]] = (DIFFERENCE, LOG_RATIO, LOG_ODDS_RATIO, CONTROL_MEAN)

    def derive(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> tuple[Array, list[Note]]:
        return self.y, []

    def derive_sources(self, rows: BaselineSample, weight: Array, options: Options) -> Array:
        return self.y

    def derive_each_source(
        self,
        rows: BaselineSample,
        sources: list[Index],
        weight: Array,
        pooled: Array,
        options: Options,
    ) -> Array:
        return pooled

    def summarize(
        self, rows: BaselineSample, group: slice | Index, options: Options
    ) -> dict[str, Any]:
        return moments(self.y[group])

    def without_gaps(self) -> tuple["Outcome", Mask | None]:
        lacking = np.isnan(self.y)
        if not lacking.any():
            return self, None
        return replace(self, y=np.where(lacking, 0.0, self.y)), ~lacking

    def missing(self, rows: BaselineSample, options: Options) -> tuple[Array, Array] | None:
        if rows.observed is None:
            return None
        shifted = (
            ~rows.observed if self.discontinued is None else ~rows.observed & self.discontinued
        )
        return 1.0 * shifted, np.where(rows.observed, self.y, np.nan)


class Continuous(Outcome):
    words = words.CONTINUOUS

    def shifted(self, rows: BaselineSample, shift: Array) -> "Continuous | None":
        if len(np.unique(self.y[rows.observed_rows(rows.trial)])) <= 2:
            return None
        return replace(self, y=self.y + (shift if rows.observed is None else shift * rows.observed))


# The event may be a good one, such as a response, so its probability is not called a risk.
_DIFFERENCE, _RATIO, _CONTROL_PROPORTION = effects_on(
    "proportion",
    "difference in proportions",
    "ratio of proportions",
    "control proportion",
    proportion=True,
    events=BINOMIAL,
)
_ODDS_RATIO = replace(
    LOG_ODDS_RATIO, mean_label="proportion", quantity="proportion", proportion=True, events=BINOMIAL
)


class Binary(Outcome):
    family, words = BINOMIAL, words.BINARY
    effects = (_DIFFERENCE, _RATIO, _ODDS_RATIO, _CONTROL_PROPORTION)

    def summarize(
        self, rows: BaselineSample, group: slice | Index, options: Options
    ) -> dict[str, Any]:
        return moments(self.y[group]) | {"events": int(self.y[group].sum())}


class Count(Outcome):
    family, words = POISSON, words.COUNT
    effects = tuple(
        replace(effect, events=POISSON) if effect.scale is not BINOMIAL else effect
        for effect in Outcome.effects
    )
