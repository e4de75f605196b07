"""What ``simulate`` needs from a scenario, and the design that the built-in ones share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from .._core.effects import DIFFERENCE, Effect, scale_notes
from .._core.errors import EstimationError
from .._core.notes import Note
from .._core.options import Options
from .._core.response import Response
from .._core.sample import Sample
from .._endpoints.outcomes import Continuous
from .._input import arguments
from .._output.text.labels import Labels
from .._output.text.scale import Scale
from .population.base import Estimand
from .population.patients import Dropout


class Scenario(ABC):
    """A way to draw trials whose true effect is known."""

    _endpoint: type[Response] = Continuous

    def _defaults(self, effect: Any) -> dict[str, Any]:
        """Give the options that the scenario sets, where ``effect`` is the one asked for."""
        return {}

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
    def ratio(self) -> Fraction | None:
        """The simple fraction that the share treated stands for, if any: 0.667 is 2/3."""
        for largest, tolerance in ((20, 1e-9), (10, 0.005)):
            fraction = Fraction(float(self.allocation)).limit_denominator(largest)
            if 0 < fraction < 1 and abs(fraction - self.allocation) < tolerance:
                return fraction
        return None

    @property
    def n_treated(self) -> int:
        return round(self.allocation * self.n_trial)

    @property
    def n_control(self) -> int:
        return self.n_trial - self.n_treated


class PlannedScenario(Scenario):
    """A scenario whose plan can be varied."""

    _plan: Plan
    _estimand = Estimand(DIFFERENCE)  # the scale of the plan's effect and drift
    _dropout: Dropout

    @abstractmethod
    def _describe(self, labels: Labels, units: str | None) -> list[str]:
        """Give a paragraph for each of the patients, their outcomes and their follow-up."""

    @abstractmethod
    def _convert(self, value: float, source: Estimand, target: Estimand) -> float:
        """Give the effect ``target`` in the trial whose effect ``source`` is ``value``."""

    def _defaults(self, effect: Any) -> dict[str, Any]:
        if effect is None:
            return {"effect": self._estimand.effect.name, "at": self._estimand.at}
        timed = effect in [each.name for each in self._endpoint.effects if each.horizon]
        return {"at": self._estimand.at} if timed else {}

    def _scale(self, effect: Effect, units: str | None) -> Scale:
        return Scale(effect, self._endpoint.words, units)

    def _scale_notes(self, name: str, values: Iterable[Any]) -> list[Note]:
        """Look for a ratio among values of ``true_effect`` or ``drift``. One note is enough."""
        for value in values:
            if notes := scale_notes(name, arguments.number(name, value), self._estimand.effect):
                return notes
        return []

    def _adopt(self, plan: Plan) -> None:
        """Take this plan, and work out whatever depends on it."""
        self._plan = plan

    def _with(self, **changes: Any) -> "PlannedScenario":
        """Give a copy whose plan has these changes. The fitted population is shared."""
        other = copy.copy(self)
        other._adopt(replace(self._plan, **changes))
        return other

    def _truth(self, options: Options) -> float:
        value, asked = float(self._plan.true_effect), Estimand.of(options)
        return value if asked == self._estimand else self._convert(value, self._estimand, asked)

    def _at_null(self, options: Options) -> "PlannedScenario":
        """Give the scenario in which the effect that ``options`` estimate equals their null."""
        try:
            return self._with(true_effect=self._on_own_scale(options.null, options))
        except EstimationError as error:
            raise ValueError(
                f"No trial in this scenario has an effect equal to the `null` of "
                f"{options.null:g}. Use a smaller margin, on the scale of `effect`."
            ) from error

    def _edges(self, options: Options) -> tuple[float, ...]:
        """Give the values of the plan's drift that lie at the edges of ``max_drift``."""
        if not options.assumption.edges:
            return ()
        edges = []
        for edge in options.assumption.edges:
            with suppress(EstimationError):  # this population cannot drift so far
                edges.append(self._on_own_scale(edge, options))
        return tuple(edges)

    def _on_own_scale(self, value: float, options: Options) -> float:
        """Restate a value of the effect that ``options`` estimate, on the scale of the plan."""
        asked = Estimand.of(options)
        if not value or asked == self._estimand:
            return value
        return self._convert(value, asked, self._estimand)

    def _expected_events(self) -> float | None:
        """Give the trial's expected events, if the outcome is a censored time or a rate."""
        return None


def proportion(name: str, value: Any) -> float:
    """Read a share of patients, which cannot be all of them. None is none."""
    if value is None:
        return 0.0
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise ValueError(f"`{name}` must be a share of patients such as 0.15, not {value!r}.")
    return float(value)


def written(values: Mapping[str, Any]) -> str:
    """Write arguments as in a call. Those that are None are left out."""
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value!r}"
        for name, value in values.items()
        if value is not None
    )
