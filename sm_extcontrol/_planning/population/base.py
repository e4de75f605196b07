"""What a scenario asks of the generator of one kind of outcome, and the effect it is to have."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.effects import Effect
from ..._core.options import Options
from ..._core.response import Response
from ..._output.text.wording import significant


class Estimand(NamedTuple):
    effect: Effect
    at: Any = None

    @classmethod
    def of(cls, options: Options) -> "Estimand":
        return cls(options.effect, options.at)


def treated_mean(control: float, value: float, estimand: Estimand) -> float:
    """Give the mean that differs from ``control`` by ``value``."""
    effect = estimand.effect
    effect.require_defined("control", control)
    return float(effect.scale.mean(effect.scale.link(np.array(control)) + value))


def convert_means(control: float, value: float, source: Estimand, target: Estimand) -> float:
    """Restate an effect on a mean on another scale."""
    means = {"treated": treated_mean(control, value, source), "control": control}
    for arm, mean in means.items():
        target.effect.require_defined(arm, mean)
    return float(target.effect.of(*np.array(list(means.values()))))


LABEL = "The scenario's outcome model"


class Population(ABC):
    """A regression on the external data. Treatment, or drift, is an offset to its predictor."""

    @abstractmethod
    def offset(self, name: str, value: float, estimand: Estimand) -> float:
        """Find the offset whose marginal effect is ``value``, which the argument ``name`` gave."""

    @abstractmethod
    def convert(self, value: float, source: Estimand, target: Estimand) -> float:
        """Give the effect ``target`` in the trial whose effect ``source`` is ``value``."""

    @abstractmethod
    def draw(self, rows: Index, offset: Array, n_trial: int, rng: np.random.Generator) -> Response:
        """Draw outcomes for these rows of the data, of which the first ``n_trial`` are a trial."""

    @abstractmethod
    def describe(self, outcome: str, units: str | None) -> str:
        """Say how the outcome, which has this name, is generated."""

    def describe_follow_up(self, units: str | None) -> str | None:
        """Say how long patients are observed, if the outcome depends on it."""
        return None

    def events(self, offset: float) -> float | None:
        """Give a trial patient's expected events, if the outcome counts them over time."""
        return None


def percent(share: float) -> str:
    return f"{significant(100 * share)}%"


def measured(number: str, units: str | None, bare: str = "") -> str:
    """Put the units after a number; without any, put ``bare``, such as "time ", before it."""
    return f"{number} {units}" if units else bare + number
