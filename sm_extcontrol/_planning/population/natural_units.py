"""A planned trial's two arms in natural units, and warnings when they are implausible.

A slip in the scale of an effect or in a unit of time gives a sample size that looks as
trustworthy as any other. Stated as risks, means or median times, the same slip is easy to see.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..._core.effects import Effect, ratio_whose_log_is
from ..._core.notes import Note
from ..._output.text.wording import per_time, readable_per, significant
from .patients import percent

# Few trials have effects beyond these limits, whereas most slips give effects that do.
_MOST_SDS, _FEWEST_SDS = 2.0, 0.05
_LARGEST_RISK_DIFFERENCE = 0.6
_LARGEST_RATIO = 10.0
# Months taken for years, or days for months, change a follow-up by more than this factor.
_UNIT_FACTOR = 8.0
_FEWEST_EVENTS, _MOST_EVENTS_PER_PATIENT = 2.0, 100.0

_CHECK_SCALE = "Check `true_effect` and `effect`. A ratio is given as its logarithm."


def measured(number: str, units: str | None, bare: str = "") -> str:
    """Put the units after a number; without any, put ``bare``, such as "time ", before it."""
    return f"{number} {units}" if units else bare + number


@dataclass(frozen=True)
class NaturalUnits(ABC):
    """The true value in each arm, and the arms' expected numbers of patients with an outcome."""

    treated: float
    control: float
    n_treated: float
    n_control: float

    @abstractmethod
    def sentence(self, units: str | None) -> str:
        """State both arms' true values, the effect, and any expected events."""

    @abstractmethod
    def doubts(self) -> list[Note]:
        """Say what is implausible, and name the likely slip."""

    def notes(self, true_effect: float, effect: Effect) -> list[Note]:
        """Give at most one warning, about the most specific slip that is found."""
        ratio = None if effect.ratio_label else ratio_whose_log_is(true_effect)
        if ratio is None:
            return self.doubts()[:1]
        finding = (
            f"The true effect of {true_effect:.3g} is the logarithm of {ratio:.3g}, but it is "
            f"taken as a {effect.measure}. {self.sentence(None)}"
        )
        return [Note("data", finding, self._ratio_remedy)]

    @property
    def _ratio_remedy(self) -> str:
        return "If a ratio is meant, give the scenario effect='log_ratio'."

    @property
    def _total(self) -> float:
        """The sum over the trial's patients of their arm's value."""
        return self.n_treated * self.treated + self.n_control * self.control


@dataclass(frozen=True)
class Means(NaturalUnits):
    """The arms' means of a measurement."""

    sd: float  # of a control patient's outcome
    published: bool = False  # whether the SD was copied from publications

    @property
    def _sds(self) -> float:
        return abs(self.treated - self.control) / self.sd if self.sd else math.inf

    def sentence(self, units: str | None) -> str:
        treated, control = _distinct(self.treated, self.control)
        return (
            f"The true mean is {measured(treated, units)} on treatment and "
            f"{measured(control, units)} on control. The patients' standard deviation is "
            f"{measured(significant(self.sd), units)}, so the effect is "
            f"{significant(self._sds, 2)} standard deviations."
        )

    def notes(self, true_effect: float, effect: Effect) -> list[Note]:
        # The logarithm of a ratio is the right difference for an outcome on the log scale.
        return super().notes(true_effect, effect) if self.doubts() else []

    def doubts(self) -> list[Note]:
        z = self._sds / math.sqrt(1 / self.n_treated + 1 / self.n_control)
        remedy = "Check that `true_effect` is in the outcome's own units"
        if self._sds > _MOST_SDS:
            size = "large"
            if self.published:
                remedy += ", and that no standard error was given as an `sd`"
        elif 0 < self._sds < _FEWEST_SDS and z < 1:
            size, remedy = "small", f"{remedy}, and not in standard deviations"
        else:
            return []
        return [_implausible(f"The true effect is unusually {size}.", self, f"{remedy}.")]


@dataclass(frozen=True)
class Risks(NaturalUnits):
    """The arms' probabilities of a yes-or-no outcome."""

    def sentence(self, units: str | None) -> str:
        return (
            f"The true probability of the event is {percent(self.treated)} on treatment and "
            f"{percent(self.control)} on control, a ratio of "
            f"{significant(self.treated / self.control)}. {_expected(self._total)}"
        )

    def doubts(self) -> list[Note]:
        if abs(self.treated - self.control) <= _LARGEST_RISK_DIFFERENCE:
            return []
        return [_implausible("The true effect is unusually large.", self, _CHECK_SCALE)]


@dataclass(frozen=True)
class EventRates(NaturalUnits):
    """The arms' events per unit of time, or per patient if there is no ``exposure``."""

    exposure: float | None = None  # a trial patient's mean time at risk
    data_exposure: float | None = None  # an external patient's, if there are patients' rows

    @property
    def _events(self) -> float:
        return self._total * (self.exposure or 1.0)

    def sentence(self, units: str | None) -> str:
        per = readable_per(self.control) if self.exposure else 1
        treated, control = _distinct(per * self.treated, per * self.control)
        each = per_time(units, per) if self.exposure else "per patient"
        return (
            f"The true rate is {treated} events {each} on treatment and {control} on control, a "
            f"ratio of {significant(self.treated / self.control)}. {_expected(self._events)}"
        )

    def doubts(self) -> list[Note]:
        notes = _ratio_notes(self.treated / self.control, self)
        if self.exposure is None:
            return notes
        remedy = "Check that `follow_up` is in the same units as the data's `exposure`."
        if self.data_exposure is None:
            per_patient = self.control * self.exposure
            if self._events < _FEWEST_EVENTS or per_patient > _MOST_EVENTS_PER_PATIENT:
                finding = (
                    f"A control patient is expected to have {significant(per_patient)} events."
                )
                notes.append(_implausible(finding, self, remedy))
        elif not 1 / _UNIT_FACTOR < self.exposure / self.data_exposure < _UNIT_FACTOR:
            finding = (
                f"The mean time at risk is {significant(self.exposure)} in the trial, but "
                f"{significant(self.data_exposure)} in the external data."
            )
            notes.append(_implausible(finding, self, remedy))
        return notes


@dataclass(frozen=True)
class MedianTimes(NaturalUnits):
    """The arms' probabilities of an observed event, and their median times to the event."""

    medians: tuple[float, float]  # treated, then control
    hazard_ratio: float
    duration: float  # of the whole trial
    longest_observed: float  # in the external data; a later median would be an extrapolation
    data_share: float  # of the external controls, who had the event

    def sentence(self, units: str | None) -> str:
        end = max(self.duration, self.longest_observed)
        treated, control = (
            measured(significant(median), units)
            if median <= end
            else f"over {measured(significant(end, 4), units)}"
            for median in self.medians
        )
        return (
            f"The true median time to the event is {treated} on treatment and {control} on "
            f"control, with a hazard ratio of {significant(self.hazard_ratio)}. The trial lasts "
            f"{significant(self.duration, 4)} {units or 'time units'}. {_expected(self._total)}"
        )

    @property
    def _ratio_remedy(self) -> str:
        return "If a hazard ratio is meant, remove the scenario's `effect` and `at`."

    def doubts(self) -> list[Note]:
        notes = []
        if self.control < self.data_share / _UNIT_FACTOR:
            finding = (
                f"Only {percent(self.control)} of the trial's controls are expected to have the "
                f"event, though {percent(self.data_share)} of the external controls had it."
            )
            remedy = "Check that `accrual` and `follow_up` are in the units of the data's times."
            notes.append(_implausible(finding, self, remedy))
        return notes + _ratio_notes(self.hazard_ratio, self)


@dataclass(frozen=True)
class WinShares(NaturalUnits):
    """The shares of treated-control pairs in which each arm's patient has the better level."""

    def sentence(self, units: str | None) -> str:
        return (
            f"Of all pairs of a treated patient and a control, the treated patient truly wins "
            f"{percent(self.treated)} and the control wins {percent(self.control)}; the rest are "
            f"tied. The win odds is {significant(self._win_odds)}."
        )

    @property
    def _win_odds(self) -> float:
        return (1 + self.treated - self.control) / (1 - self.treated + self.control)

    @property
    def _ratio_remedy(self) -> str:
        return "If a win odds is meant, remove the scenario's `effect`."

    def doubts(self) -> list[Note]:
        return _ratio_notes(self._win_odds, self)


def _implausible(finding: str, arms: NaturalUnits, remedy: str) -> Note:
    return Note("data", f"{finding} {arms.sentence(None)}", remedy)


def _ratio_notes(ratio: float, arms: NaturalUnits) -> list[Note]:
    if 1 / _LARGEST_RATIO <= round(ratio, 9) <= _LARGEST_RATIO:
        return []
    return [_implausible("The true effect is unusually large.", arms, _CHECK_SCALE)]


def _expected(events: float) -> str:
    count = f"{events:,.0f}" if events >= 10 else significant(events, 2)
    return f"The expected number of events is {count}."


def _distinct(first: float, second: float) -> tuple[str, str]:
    """Write two numbers with enough digits to show their difference to about two digits."""
    gap, size = abs(first - second), max(abs(first), abs(second))
    digits = min(max(2 + math.floor(math.log10(size / gap)), 3), 8) if gap else 3
    return significant(first + 0.0, digits), significant(second + 0.0, digits)
