"""What ``simulate`` needs from a scenario, and the design that the built-in ones share."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.effects import EFFECTS
from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Sample
from .._input import arguments


class Scenario(ABC):
    """A way to draw trials whose true effect is known."""

    _effect = "difference"  # the scale that is estimated unless another is asked for

    @abstractmethod
    def _sample(self, rng: np.random.Generator) -> tuple[Sample, tuple[Note, ...]]:
        """Draw a data set, with any notes on reading it."""

    @abstractmethod
    def _truth(self, options: Options) -> float:
        """Give the true value of the effect that ``options`` estimate."""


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
        if min(self.n_treated, self.n_control) < 2:
            raise ValueError(
                f"`n_trial` of {self.n_trial} and `allocation` of {self.allocation:g} leave an "
                "arm with under 2 patients. Enlarge the trial."
            )

    @property
    def n_treated(self) -> int:
        return round(self.allocation * self.n_trial)

    @property
    def n_control(self) -> int:
        return self.n_trial - self.n_treated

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

    def _truth(self, options: Options) -> float:
        if options.effect == self._effect:
            return float(self._plan.true_effect)
        means, effect = self._arm_means(), EFFECTS[options.effect]
        for arm, mean in zip(("treated", "control"), means, strict=True):
            effect.require_defined(arm, mean)
        return float(effect.of(*np.array(means)))

    def _at_null(self, options: Options) -> "PlannedScenario":
        """Give the scenario in which the effect that ``options`` estimate equals their null."""
        value = options.null
        with np.errstate(all="ignore"):
            if value and options.effect != self._effect:
                scale, control = EFFECTS[options.effect].scale, np.array(self._arm_means()[1])
                value = float(
                    EFFECTS[self._effect].of(scale.mean(scale.link(control) + value), control)
                )
        try:
            return self._with(true_effect=value)
        except ValueError as error:
            raise ValueError(
                f"No trial in this scenario has an effect equal to the `null` of "
                f"{options.null:g}. Use a smaller margin, on the scale of `effect`."
            ) from error
