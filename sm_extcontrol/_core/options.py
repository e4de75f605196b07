"""The choices of one analysis. Each is a field here, and travels in this object."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .assumption import Assumption
from .effects import DIFFERENCE, Effect


class Hypothesis(NamedTuple):
    """A null value on the scale of the estimates, and the side on which to reject it."""

    alternative: str = "two-sided"  # or "larger", or "smaller"
    null: float = 0.0

    @property
    def one_sided(self) -> bool:
        return self.alternative != "two-sided"

    @property
    def usual_level(self) -> float:
        """The level of the test that goes with a 95% interval."""
        return 0.025 if self.one_sided else 0.05

    def interval_alpha(self, level: float) -> float:
        """Give the ``alpha`` of the two-sided interval that agrees with a test at ``level``."""
        return 2 * level if self.one_sided else level

    def evidence(self, statistic: Array | float) -> Array:
        """Orient a test statistic so that large values are evidence against the null."""
        if not self.one_sided:
            return np.abs(statistic)
        return np.multiply(statistic, 1 if self.alternative == "larger" else -1)

    def pvalue(self, tail: Array | float) -> Array:
        """Give the p-value from the upper tail probability of the oriented statistic."""
        return np.multiply(tail, 1 if self.one_sided else 2)


COV_TYPES = ("small-sample", "HC0", "fay-graubard", "bootstrap")
IMPUTATIONS = ("by_arm", "mmrm", "jump_to_reference", "copy_reference", "copy_increments")
CROSS_FITTED = ("trial_only", "optimized", "prognostic", "ancova")
_THE_FORMULA = "the outcome formula"


@dataclass(frozen=True)
class Options:
    """The arguments of ``fit``. ``reps`` and ``seed`` concern the bootstrap."""

    effect: Effect = DIFFERENCE
    cov_type: str = "small-sample"
    weighted: bool = True
    prognostic: Any = False  # True or a learner; once loaded, the learner's description
    reps: int | None = None
    seed: int | None = None
    alternative: str = "two-sided"
    null: float = 0.0
    cross_fit: bool = False
    at: Any = None  # a horizon, a visit, or a tuple of visits
    interval: str | None = None  # once checked, "score" or "wald"
    imputation: str = "by_arm"
    max_drift: float | None = None
    heterogeneity: float | str | None = None
    max_inflation: float = Assumption.max_inflation
    # The rest are worked out, and are no arguments.
    skew_corrected: bool = False  # Wald's limits are widened if the residuals are clearly skewed
    wald_and_score: bool = False  # a win odds or net benefit must pass both tests
    earlier_limits: bool = False  # stored before format 4, so its limits keep that release's rules
    before_format_5: bool = False  # stored before format 5, so its later corrections do not apply

    @classmethod
    def arguments(cls) -> list[str]:
        """Name the fields that a user sets."""
        worked_out = ("skew_corrected", "wald_and_score", "earlier_limits", "before_format_5")
        return [f.name for f in fields(cls) if f.name not in worked_out]

    @property
    def hypothesis(self) -> Hypothesis:
        return Hypothesis(self.alternative, self.null)

    @property
    def assumption(self) -> Assumption:
        return Assumption(**{f.name: getattr(self, f.name) for f in fields(Assumption)})

    @property
    def robust(self) -> "Options":
        """The same analysis with nothing assumed of the external controls."""
        return (
            replace(self, max_drift=None, heterogeneity=None) if self.assumption.borrows else self
        )

    @property
    def components(self) -> tuple[str, ...]:
        """The estimators that are mixed."""
        if self.cross_fit:
            return CROSS_FITTED
        if self.prognostic is False:
            return ("trial_only", "optimized")
        return ("trial_only", "optimized", "prognostic")

    @property
    def estimators(self) -> tuple[str, ...]:
        """The rows of ``params``. The last is the answer."""
        if not self.assumption.borrows:
            return (*self.components, "combined")
        return (*self.components, "robust", "combined")

    @property
    def correction(self) -> str:
        """How influence functions are corrected; the bootstrap needs none."""
        return "HC0" if self.cov_type == "bootstrap" else self.cov_type

    @property
    def score_source(self) -> str | None:
        """What makes the prognostic score, in words."""
        learner = self.prognostic
        if isinstance(learner, bool | str):
            return _THE_FORMULA if learner is True else learner or None
        return learner_text(learner)

    def plain(self) -> dict[str, Any]:
        """Give every option as built-in types, for records and saved files."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        at = list(self.at) if isinstance(self.at, tuple) else self.at
        return values | {"effect": self.effect.name, "prognostic": self.score_source, "at": at}

    @classmethod
    def from_plain(cls, values: dict[str, Any], effects: Iterable[Effect]) -> "Options":
        """Undo ``plain``, given the endpoint's effects."""
        effect = next(each for each in effects if each.name == values["effect"])
        source, at = values["prognostic"], values.get("at")
        prognostic = source == _THE_FORMULA or source or False
        at = tuple(at) if isinstance(at, list) else at
        values = {"interval": "wald"} | values  # the only kind before format 3
        return replace(cls(**values), effect=effect, prognostic=prognostic, at=at)


def learner_text(learner: Any) -> str:
    """Describe a learner. A memory address would make two reports of one analysis differ."""
    text = " ".join(repr(learner).split())
    return type(learner).__name__ if " at 0x" in text else text


def visit_name(label: str | float) -> str:
    """Write a visit, as ``at`` or the data gives it."""
    return label if isinstance(label, str) else f"{label:.12g}"


@dataclass(frozen=True)
class Settings:
    """The arguments of ``compare``."""

    alpha: float = 0.05
    variance_ratio: float | str = 1.0
    test_level: float = 0.05
    prior_weight: float = 0.5
    vague_weight: float = 0.2
    tau_scale: float | None = None  # None for half the SD of one observation
    lean_terms: Any = None  # once checked, a tuple of terms, or None to choose one
