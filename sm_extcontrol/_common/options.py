"""The choices of one analysis. Each is a field here, and travels in this object."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

from .effects import DIFFERENCE, Effect
from .hypothesis import Hypothesis

COV_TYPES = ("small-sample", "HC0", "fay-graubard", "bootstrap")
IMPUTATIONS = ("by_arm", "mmrm", "jump_to_reference", "copy_reference", "copy_increments")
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
    max_inflation: float = 4

    @property
    def hypothesis(self) -> Hypothesis:
        return Hypothesis(self.alternative, self.null)

    @property
    def unbounded(self) -> "Options":
        """The same analysis with no assumption about drift; its answer is ``robust``."""
        return self if self.max_drift is None else replace(self, max_drift=None)

    @property
    def components(self) -> tuple[str, ...]:
        """The estimators that are mixed."""
        if self.cross_fit:
            return ("trial_only", "optimized", "prognostic", "ancova")
        if self.prognostic is False:
            return ("trial_only", "optimized")
        return ("trial_only", "optimized", "prognostic")

    @property
    def estimators(self) -> tuple[str, ...]:
        """The rows of ``params``. The last is the answer."""
        if self.max_drift is None:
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
        text = " ".join(repr(learner).split())
        # A memory address would make two reports of one analysis differ.
        return type(learner).__name__ if " at 0x" in text else text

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
    lean_terms: Any = None  # once checked, a tuple of terms, or None to choose one
