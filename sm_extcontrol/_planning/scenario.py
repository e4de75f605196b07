"""What ``simulate`` needs from a scenario, and the design that the built-in ones share."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.effects import EFFECTS
from .._common.notes import Note
from .._common.sample import Sample
from .._input import arguments


class Scenario(ABC):
    """A way to draw trials whose true effect is known."""

    _effect = "difference"  # the scale that is estimated unless another is asked for

    @abstractmethod
    def _sample(self, rng: np.random.Generator) -> tuple[Sample, tuple[Note, ...]]:
        """Draw a data set, with any notes on reading it."""

    @abstractmethod
    def _truth(self, effect: str) -> float:
        """Give the true value of ``effect``."""


@dataclass(frozen=True)
class Plan:
    """The quantities that a design question varies."""

    n_trial: int
    n_external: int
    allocation: float
    true_effect: float
    drift: float

    def __post_init__(self) -> None:
        arguments.count("n_trial", self.n_trial, 4)
        arguments.count("n_external", self.n_external, 0)
        arguments.number("allocation", self.allocation, 0, 1)
        arguments.number("true_effect", self.true_effect)
        arguments.number("drift", self.drift)
        if min(self.n_treated, self.n_trial - self.n_treated) < 2:
            raise ValueError(
                f"`n_trial` of {self.n_trial} and `allocation` of {self.allocation:g} leave an "
                "arm with under 2 patients. Enlarge the trial."
            )

    @property
    def n_treated(self) -> int:
        return round(self.allocation * self.n_trial)

    def __str__(self) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in vars(self).items())


class PlannedScenario(Scenario):
    """A scenario whose plan can be varied."""

    _plan: Plan

    @abstractmethod
    def _arm_means(self) -> tuple[float, float]:
        """Give the trial population's mean outcome if treated, and on control."""

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan

    def _with(self, **changes: Any) -> "PlannedScenario":
        other = copy.copy(self)
        other._adopt(replace(self._plan, **changes))
        return other

    def _truth(self, effect: str) -> float:
        if effect == self._effect:
            return float(self._plan.true_effect)
        means = self._arm_means()
        for arm, mean in zip(("treated", "control"), means, strict=True):
            EFFECTS[effect].require_defined(arm, mean)
        return float(EFFECTS[effect].of(*np.array(means)))
