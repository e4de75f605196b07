"""What ``simulate`` needs from a scenario, and the design that the built-in ones share."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._core.control_arms import ControlArms
from .._core.effects import DIFFERENCE, Effect, scale_notes
from .._core.errors import EstimationError
from .._core.notes import Note
from .._core.options import Options
from .._core.response import Response
from .._core.sample import RecordedSample
from .._endpoints.outcomes import Continuous
from .._input import arguments
from .._output.report.document import Block
from .._output.text.labels import Labels
from .._output.text.scale import Scale
from .population.base import Estimand
from .population.patients import Dropout

MOST_PATIENTS, MOST_EXTERNAL = 1_000_000, 10_000_000
LIKELY = 2.5  # SDs of the drift that a trial would observe
ANCOVAS = ("lean_ancova", "ancova")


class Calendar(NamedTuple):
    """When the looks of a trial with times to an event fall due."""

    accrual: float = 0.0  # the period in which patients enter
    events: int | None = None  # at the last look; None for all that a draw has


class Scenario(ABC):
    """A way to draw trials whose true effect is known."""

    _endpoint: type[Response] = Continuous
    _refused: Mapping[str, str] = {}  # why a method has no meaning in any draw

    def _defaults(self, effect: Any) -> dict[str, Any]:
        """Give the options that the scenario sets, where ``effect`` is the one asked for."""
        return {}

    def _analysed(self, options: Options) -> "Scenario":
        """Give the scenario to draw from, for an analysis with these options."""
        return self

    def _notes(self, options: Options) -> list[Note]:
        """Give what to warn of before a run with these options."""
        return []

    def _event_driven(self) -> tuple["Scenario", Calendar]:
        """Give the scenario of a trial whose events, and no date, decide when it is analysed."""
        return self, Calendar()

    @abstractmethod
    def _sample(self, rng: np.random.Generator) -> tuple[RecordedSample, tuple[Note, ...]]:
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
    drift: float | None  # None if each trial's is drawn, as control arms differ

    def __post_init__(self) -> None:
        arguments.count("n_trial", self.n_trial, 4, MOST_PATIENTS)
        arguments.count("n_external", self.n_external, 0, MOST_EXTERNAL)
        arguments.number("allocation", self.allocation, 0, 1)
        arguments.number("true_effect", self.true_effect)
        if self.drift is not None:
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

    def differs_only_in_drift(self, other: "Plan") -> bool:
        """Say whether two plans have the same arms, external controls and true effect."""
        same = replace(self, drift=other.drift, allocation=other.allocation) == other
        return same and self.n_treated == other.n_treated


class PlannedScenario(Scenario):
    """A scenario whose plan can be varied."""

    _plan: Plan
    _estimand = Estimand(DIFFERENCE)  # the scale of the plan's effect and drift
    _dropout: Dropout
    _adjusted = True  # whether the patients have covariates
    _rivals: tuple[str, ...] = ANCOVAS  # the analyses of the trial alone, beside ``robust``
    _sources: ControlArms | None = None  # the control arms that the trial's is one more of

    @abstractmethod
    def _describe(self, labels: Labels, units: str | None) -> list[str]:
        """Give a paragraph for each of the patients, their outcomes and their follow-up."""

    @abstractmethod
    def _convert(self, value: float, source: Estimand, target: Estimand) -> float:
        """Give the effect ``target`` in the trial whose effect ``source`` is ``value``."""

    def _analysed(self, options: Options) -> "PlannedScenario":
        return self

    def _event_driven(self) -> tuple["PlannedScenario", Calendar]:
        return self, Calendar()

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
            if value is None and name == "drift":
                continue
            if notes := scale_notes(name, arguments.number(name, value), self._estimand.effect):
                return notes
        return []

    def _adopt(self, plan: Plan) -> None:
        """Take this plan, and work out whatever depends on it."""
        self._plan = plan

    def _with(self, **changes: Any) -> "PlannedScenario":
        """Give a copy whose plan has these changes. The fitted population is shared."""
        if self._sources is None:
            arguments.number("drift", changes.get("drift", 0.0))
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
        """Give the values of the plan's drift at which the assumption only just holds."""
        edges = []
        for edge in options.assumption.edges:
            with suppress(EstimationError):  # this population cannot drift so far
                edges.append(self._drift_on_own_scale(edge, options))
        return tuple(edges)

    def _drift_on_own_scale(self, drift: float, options: Options) -> float:
        """Restate a drift on the scale of the plan. It moves the external controls, as an arm."""
        return self._on_own_scale(drift, options)

    def _likely_drifts(self) -> list[float]:
        """Give round drifts that span what ``_sources`` make likely, and somewhat more."""
        return []

    def _control_mean(self, drift: float) -> float | None:
        """Give the trial's true control mean, if it is what a drift moves."""
        return None

    def _on_own_scale(self, value: float, options: Options) -> float:
        """Restate a value of the effect that ``options`` estimate, on the scale of the plan."""
        asked = Estimand.of(options)
        if not value or asked == self._estimand:
            return value
        return self._convert(value, asked, self._estimand)

    def _evidence(self, drift: Callable[[float], str], units: str | None) -> list[Block]:
        """Show the earlier studies or the sources, for a report. ``drift`` words one in a cell."""
        return []

    def _expected_events(self) -> float | None:
        """Give the trial's expected events, if the outcome is a censored time or a rate."""
        return None


def written(values: Mapping[str, Any]) -> str:
    """Write arguments as in a call. Those that are None are left out."""
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value!r}"
        for name, value in values.items()
        if value is not None
    )


def round_values(low: float, high: float) -> list[float]:
    """Give up to 11 equally spaced round numbers, from about ``low`` to about ``high``."""
    least = (high - low) / 9
    unit = 10.0 ** math.floor(math.log10(least))
    step = next(k * unit for k in (1, 2, 5, 10) if k * unit >= least)
    return [k * step for k in range(round(low / step), round(high / step) + 1)]
