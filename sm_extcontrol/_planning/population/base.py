"""The interface of an outcome generator, and conversions between effect measures."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.control_arms import ControlArms
from ..._core.effects import Effect
from ..._core.errors import EstimationError
from ..._core.families import Family
from ..._core.notes import Note
from ..._core.options import Options
from ..._core.response import Response
from .follow_up import Timing
from .natural_units import NaturalUnits
from .natural_units import measured as measured
from .patients import Registry


class Estimand(NamedTuple):
    """An effect measure, with its time horizon if it has one."""

    effect: Effect
    at: Any = None

    @classmethod
    def of(cls, options: Options) -> "Estimand":
        return cls(options.effect, options.at)


def treated_mean(control: float, value: float, estimand: Estimand) -> float:
    """Give the mean that differs from ``control`` by ``value``: ``g^-1(g(control) + value)``."""
    effect = estimand.effect
    effect.require_defined("control", control)
    return float(effect.scale.mean(effect.scale.link(np.array(control)) + value))


def impossible_mean(
    name: str, value: float, start: float, mean: float, family: Family
) -> EstimationError:
    """Give the error for an effect or a drift that moves a mean outside the family's range."""
    return EstimationError(
        f"`{name}` of {value:g} takes the mean from {start:.3g} to {mean:.3g}, which a "
        f"{family.name} outcome cannot have.",
        "Use a smaller one, or check `effect`. A difference in risks is given as a proportion, "
        "and a ratio as its logarithm with effect='log_ratio'.",
    )


def out_of_reach(
    name: str, value: float, estimand: Estimand, low: float, high: float
) -> EstimationError:
    """Give the error for an effect or a drift outside the range that a population allows."""
    return EstimationError(
        f"`{name}` of {value:g} is out of reach: the {estimand.effect.label} lies between "
        f"{low:.3g} and {high:.3g} in this population.",
        "Use a smaller one.",
    )


def effect_between(treated: float, control: float, estimand: Estimand) -> float:
    """Give ``g(treated) - g(control)``. Refuse a mean at which the link g is not finite."""
    for arm, mean in {"treated": treated, "control": control}.items():
        estimand.effect.require_defined(arm, mean)
    return float(estimand.effect.of(np.array(treated), np.array(control)))


def convert_means(control: float, value: float, source: Estimand, target: Estimand) -> float:
    """Convert an effect from the measure ``source`` to ``target``, at this control mean."""
    return effect_between(treated_mean(control, value, source), control, target)


class VarianceComponents(NamedTuple):
    """One arm's pseudo-outcomes on the scale of an effect, split by the law of total variance."""

    probability: Array  # of each row of the data
    predictions: Array  # the mean given each row's covariates
    residual: float  # the average variance given the covariates
    df_corrected: bool = False  # whether ``residual`` allows for the fitted coefficients


LABEL = "The scenario's outcome model"


class Population(ABC):
    """A regression on the external data. Treatment and drift offset its linear predictor."""

    sources: ControlArms | None  # each source's own offset, if the data has several

    @classmethod
    @abstractmethod
    def fit(
        cls, response: Any, registry: Registry, timing: Timing
    ) -> tuple["Population", list[Note]]:
        """Fit the external outcomes. ``timing`` gives the trial's accrual and follow-up."""

    @abstractmethod
    def offset(self, name: str, value: float, estimand: Estimand) -> float:
        """Find the offset whose marginal effect is ``value``. Errors call the value ``name``."""

    @abstractmethod
    def effect(self, offset: float, estimand: Estimand) -> float:
        """Give an offset's marginal effect in the trial's population."""

    @abstractmethod
    def draw(self, rows: Index, offset: Array, n_trial: int, rng: np.random.Generator) -> Response:
        """Draw outcomes for these rows of the data. The first ``n_trial`` rows are the trial."""

    @abstractmethod
    def describe(self, outcome: str, units: str | None) -> str:
        """Say how the outcome, which has this name, is generated."""

    @abstractmethod
    def natural_units(self, offset: float, n_treated: float, n_control: float) -> NaturalUnits:
        """Give the true values of a trial whose arms have so many patients with an outcome."""

    @abstractmethod
    def variance_components(self, offset: float, estimand: Estimand) -> list[VarianceComponents]:
        """Give the variance components of the treated arm, and then of the control arm."""

    @property
    def arguments(self) -> dict[str, Any]:
        """The scenario's arguments that shaped this generator."""
        return {}

    def describe_follow_up(self, units: str | None) -> str | None:
        """Say how long patients are observed, if the outcome depends on it."""
        return None

    def events(self, offset: float) -> float | None:
        """Give a trial patient's expected events, if the outcome counts them over time."""
        return None

    def event_driven(self) -> tuple["Population", float]:
        """Give the generator with no administrative censoring, and the accrual period."""
        return self, 0.0
