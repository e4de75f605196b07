"""The interface between the scenarios and the rest of planning.

``Scenario`` is all that ``simulate`` needs. ``PlannedScenario`` adds what ``sample_size``,
``power_grid`` and the protocol need. Users hold neither: they hold a ``PublicScenario``, so that
these members can have plain names without becoming public.
"""

import copy
import math
import textwrap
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
from .._core.notes import Note, warn
from .._core.options import Options
from .._core.response import Response
from .._core.sample import RecordedSample
from .._endpoints.outcomes import Continuous
from .._input import arguments
from .._input.options import read_options
from .._output.report.document import Block
from .._output.text.labels import Labels
from .._output.text.scale import Scale
from .population.base import Estimand
from .population.natural_units import NaturalUnits
from .population.patients import Dropout

MOST_PATIENTS, MOST_EXTERNAL = 1_000_000, 10_000_000
LIKELY = 2.5  # a default grid of drifts spans this many SDs of the observed drift, each way
ANCOVAS = ("lean_ancova", "ancova")
_LINE_WIDTH = 88


class Calendar(NamedTuple):
    """The accrual period and final event count of an event-driven trial."""

    accrual: float = 0.0  # the period in which patients enter
    events: int | None = None  # the last look's event count; None for all the events in a draw


class Scenario(ABC):
    """A way to draw trials whose true effect is known."""

    endpoint: type[Response] = Continuous
    refused_methods: Mapping[str, str] = {}  # why a method has no meaning in any draw

    def default_options(self, effect: Any) -> dict[str, Any]:
        """Give the scenario's defaults for ``fit``. ``effect`` is the user's choice, or None."""
        return {}

    def for_analysis(self, options: Options) -> "Scenario":
        """Give the scenario to draw from, for an analysis with these options."""
        return self

    def notes(self, options: Options) -> list[Note]:
        """Give what to warn of before a run with these options."""
        return []

    def event_driven(self) -> tuple["Scenario", Calendar]:
        """Give the scenario in which event counts, rather than a date, time the analyses."""
        return self, Calendar()

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> tuple[RecordedSample, tuple[Note, ...]]:
        """Draw a data set, with any notes on reading it."""

    @abstractmethod
    def true_value(self, options: Options) -> float:
        """Give the true value of the effect that ``options`` estimate."""


@dataclass(frozen=True)
class Plan:
    """The quantities that a design question varies."""

    n_trial: int
    n_external: int
    allocation: float
    true_effect: float
    drift: float | None  # None if it is drawn for each trial, from the between-study distribution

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
        """The allocation as a simple fraction, if it is close to one: 0.667 is 2/3."""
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

    plan: Plan
    estimand = Estimand(DIFFERENCE)  # the scale of the plan's effect and drift
    dropout: Dropout
    has_covariates = True  # whether the patients have covariates
    trial_only_methods: tuple[str, ...] = ANCOVAS  # the comparators that borrow nothing
    control_arms: ControlArms | None = None  # earlier arms, exchangeable with the trial's controls

    @abstractmethod
    def describe(self, labels: Labels, units: str | None) -> list[str]:
        """Give a paragraph for each of the patients, their outcomes and their follow-up."""

    @abstractmethod
    def convert_effect(self, value: float, source: Estimand, target: Estimand) -> float:
        """Convert a true effect from the measure ``source`` to the measure ``target``."""

    def natural_units(self) -> NaturalUnits | None:
        """Give the arms' true risks, means or median times, under the plan."""
        return None

    @property
    def observed_arms(self) -> tuple[float, float]:
        """The expected numbers of treated patients and of controls who have an outcome."""
        observed = 1 - self.dropout.rate
        return self.plan.n_treated * observed, self.plan.n_control * observed

    def in_natural_units(self, units: str | None = None) -> str:
        """State what the plan means for each arm, so that a slip in its scale can be seen."""
        arms = self.natural_units()
        if arms is None:
            return ""
        text = arms.sentence(units)
        if self.plan.drift is None and self.control_mean(0.0) is not None:
            text += " These values are at the centre of the earlier studies' prediction."
        return text

    @property
    def truncation_text(self) -> str:
        """Say how much of the predictive distribution the true effect rules out, if notable."""
        return ""

    def plausibility_notes(self) -> list[Note]:
        """Warn if the plan is implausible in natural units, and name the likely slip."""
        arms = self.natural_units()
        return arms.notes(self.plan.true_effect, self.estimand.effect) if arms else []

    def size_range(self, method: str, options: Options) -> tuple[float, float] | None:
        """Give an 80% range for the size that ``method`` needs, if that size is the plan's.

        The range shows the sampling error of the registry. It is None if there is no registry.
        """
        return None

    def for_analysis(self, options: Options) -> "PlannedScenario":
        return self

    def event_driven(self) -> tuple["PlannedScenario", Calendar]:
        return self, Calendar()

    def default_options(self, effect: Any) -> dict[str, Any]:
        if effect is None:
            return {"effect": self.estimand.effect.name, "at": self.estimand.at}
        timed = effect in [each.name for each in self.endpoint.effects if each.horizon]
        return {"at": self.estimand.at} if timed else {}

    def scale(self, effect: Effect, units: str | None) -> Scale:
        return Scale(effect, self.endpoint.words, units)

    def scale_notes(self, name: str, values: Iterable[Any]) -> list[Note]:
        """Warn, once, if a ``true_effect`` or ``drift`` looks like a ratio and not its log."""
        for value in values:
            if value is None and name == "drift":
                continue
            if notes := scale_notes(name, arguments.number(name, value), self.estimand.effect):
                return notes
        return []

    def _set_plan(self, plan: Plan) -> None:
        """Take this plan, and work out whatever depends on it."""
        self.plan = plan

    def with_plan(self, **changes: Any) -> "PlannedScenario":
        """Give a copy whose plan has these changes. The fitted population is shared."""
        if self.control_arms is None:
            arguments.number("drift", changes.get("drift", 0.0))
        other = copy.copy(self)
        other._set_plan(replace(self.plan, **changes))
        return other

    def true_value(self, options: Options) -> float:
        value, asked = float(self.plan.true_effect), Estimand.of(options)
        return value if asked == self.estimand else self.convert_effect(value, self.estimand, asked)

    def at_null(self, options: Options) -> "PlannedScenario":
        """Give the scenario in which the effect that ``options`` estimate equals their null."""
        try:
            return self.with_plan(true_effect=self._on_own_scale(options.null, options))
        except EstimationError as error:
            raise ValueError(
                f"No trial in this scenario has an effect equal to the `null` of "
                f"{options.null:g}. Use a smaller margin, on the scale of `effect`."
            ) from error

    def drifts_at_bound(self, options: Options) -> tuple[float, ...]:
        """Give the drifts at the edges of ``max_drift``, on the scale of the plan."""
        edges = []
        for edge in options.assumption.edges:
            with suppress(EstimationError):  # this population cannot drift so far
                edges.append(self._drift_on_own_scale(edge, options))
        return tuple(edges)

    def _drift_on_own_scale(self, drift: float, options: Options) -> float:
        """Convert a drift to the scale of the plan, as an effect on the external controls."""
        return self._on_own_scale(drift, options)

    def likely_drifts(self) -> list[float]:
        """Give round drifts that span the predictive distribution from ``control_arms``."""
        return []

    def control_mean(self, drift: float) -> float | None:
        """Give the trial's true control mean; None if drift moves the external mean instead."""
        return None

    def _on_own_scale(self, value: float, options: Options) -> float:
        """Restate a value of the effect that ``options`` estimate, on the scale of the plan."""
        asked = Estimand.of(options)
        if not value or asked == self.estimand:
            return value
        return self.convert_effect(value, asked, self.estimand)

    def evidence(self, drift: Callable[[float], str], units: str | None) -> list[Block]:
        """Give a report's blocks on the earlier studies or sources. ``drift`` formats a drift."""
        return []

    def expected_events(self) -> float | None:
        """Give the trial's expected events, if the outcome is a censored time or a rate."""
        return None


class PublicScenario:
    """The base of the scenarios that users hold. Each wraps a private ``Scenario``."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        if isinstance(scenario, PlannedScenario):
            warn(scenario.plausibility_notes(), stacklevel=4)

    def __repr__(self) -> str:
        """Give the call that made the scenario, and then what it means in natural units."""
        scenario = self._scenario
        meaning = scenario.in_natural_units() if isinstance(scenario, PlannedScenario) else ""
        return "\n".join([repr(scenario), *textwrap.wrap(meaning, _LINE_WIDTH)])


def scenario_of(given: Any) -> Scenario:
    """Unwrap the ``scenario`` argument of ``simulate``."""
    if isinstance(given, Scenario):
        return given
    if not isinstance(given, PublicScenario):
        raise ValueError(
            "`scenario` must be a PaperScenario, ExternalDataScenario or CustomScenario, or "
            "a history's scenario(). For a function, use CustomScenario(function, true_effect)."
        )
    return given._scenario


def planned_scenario_of(given: Any) -> PlannedScenario:
    """Unwrap the ``scenario`` argument of ``sample_size`` or ``power_grid``."""
    scenario = given._scenario if isinstance(given, PublicScenario) else given
    if not isinstance(scenario, PlannedScenario):
        raise ValueError(
            "`scenario` must be a PaperScenario, an ExternalDataScenario or a history's "
            "scenario(), whose size can be varied. For a CustomScenario, call simulate once "
            "for each design."
        )
    return scenario


def read_estimand(endpoint: type[Response], effect: str | None, at: Any = None) -> Estimand:
    """Read a scenario's ``effect`` and ``at``, which give the scale of its effect and drift."""
    estimand = Estimand.of(read_options(endpoint, effect, at=at))
    if not estimand.effect.compares:
        raise ValueError(f"`effect` must be a treatment effect, not {effect!r}.")
    return estimand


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
