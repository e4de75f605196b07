"""What the package asks of an endpoint: its numbers, its curves and its wording.

Nothing but its answers tells the kinds apart.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .arrays import Array, Index, Mask
from .effects import Effect
from .families import GAUSSIAN, Family
from .notes import Note
from .options import Options
from .rows import BaselineSample


@dataclass(frozen=True, eq=False)
class Curve:
    """The values at each distinct time of an event or of censoring."""

    times: Array
    heights: Array  # just after each time
    censored: Array  # whether anyone was censored then
    followed: Array  # the patients at risk then
    start: float = 1.0  # the height before the first time; an incidence rises from zero

    def at_risk(self, times: Array) -> Index:
        """Count the patients who were followed at least to each of ``times``."""
        return np.append(self.followed, 0).astype(np.intp)[np.searchsorted(self.times, times)]


class Statistic(NamedTuple):
    """A row of the table of observed outcomes. It is left out if the fit lacks one of its keys.

    The template's fields are keys of ``Response.summarize``, and each says how it is written:
    ``count``; ``share``, a count as a percentage of ``n``; ``percent``; ``mean``, like an arm's
    mean; ``time``; ``median``, a time that is "NR" if it is not reached; or ``exact``. The label
    can have fields too, which take the trial controls' values. ``{unit}`` is the user's unit.
    """

    label: str
    template: str
    unit: str = ""  # after the label: "outcome" for the user's unit, or "mean" for the means'


class Imputation(NamedTuple):
    """How missing outcomes are completed. Each text is of whole sentences."""

    name: str
    assumption: str
    method: str
    at_random: bool = True


@dataclass(frozen=True)
class Words:
    """One endpoint's wording. An ``Effect`` adds its own ``method`` and ``assumption``."""

    title: str  # such as "time to event"
    observed: tuple[Statistic, ...]
    opening: str  # of the sentence on the observed outcomes, which goes on with each arm's
    brief: str  # a template as in ``Statistic``
    observed_note: str = ""  # under their table
    assumption: str = ""  # beyond randomization, in sentences
    handling: str = ""  # of incomplete follow-up, in a sentence for the estimand's table
    regression: str = "linear"  # the kind of the working models
    measured: bool = True  # the user's unit is the outcome's, and not that of a time at risk
    per_time: bool = False  # the means are events per unit of time
    curve: str = ""  # the name of ``Response.curve``, in the plural
    curve_axis: str = ""
    imputations: Mapping[str, Imputation] = field(default_factory=dict, hash=False)  # by option


R = TypeVar("R", bound="Response")


@dataclass(frozen=True, eq=False)
class Response(ABC):
    """Every patient's record of the outcome. The class is the endpoint, and needs no data.

    A subclass's fields are what ``save`` stores. Each array among them has a row for each
    patient, and the first is the model's ``endog``.
    """

    name: ClassVar[str]  # with the family, it identifies the endpoint in stored files
    family: ClassVar[Family] = GAUSSIAN
    effects: ClassVar[tuple[Effect, ...]]  # the default comes first
    refused: ClassVar[Mapping[str, str]] = {}  # why another endpoint's effect does not apply
    words: ClassVar[Words]
    time_to_event: ClassVar[bool] = False  # if so, interim looks count events and not patients
    # Whether ``derive`` works the numbers out. They are then analysed as a continuous outcome.
    derived: ClassVar[bool] = True
    predicts: ClassVar[bool] = False  # whether a regression of them predicts a patient's outcome

    @abstractmethod
    def derive(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> tuple[Array, list[Note]]:
        """Give each patient their group's estimate, plus its size times their influence on it.

        ``weight`` averages one in each group. The external rows' numbers must not depend on
        the assignment.
        """

    @abstractmethod
    def summarize(
        self, rows: BaselineSample, group: slice | Index, options: Options
    ) -> dict[str, Any]:
        """Describe one group's data as observed. ``n`` counts those who have the outcome."""

    def arrays(self) -> dict[str, Array]:
        """Give the fields that have a row for each patient."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @property
    def endog(self) -> Array:
        return next(iter(self.arrays().values()))

    def take(self: R, rows: Index | slice) -> R:
        return replace(self, **{name: values[rows] for name, values in self.arrays().items()})

    def without_gaps(self: R) -> tuple[R, Mask | None]:
        """Zero the outcomes that a dropout model must account for, and mark the others."""
        return self, None

    def derive_sources(self, rows: BaselineSample, weight: Array, options: Options) -> Array:
        """Give numbers that compare the trial's controls with the weighted external ones.

        The effect between those two groups' means is the drift. The treated rows are not used.
        """
        return self.derive(rows, weight, options)[0]

    def derive_each_source(
        self,
        rows: BaselineSample,
        sources: list[Index],
        weight: Array,
        pooled: Array,
        options: Options,
    ) -> Array:
        """Put each external source's own numbers in place of those of ``derive_sources``.

        Those, ``pooled``, fill in what a patient was not followed for from all the sources, and so
        hide their differences. ``sources`` lists each one's rows, and ``weight`` averages one in
        each. A source with no result of its own gets NaN.
        """
        return pooled

    def shares_model(self, rows: BaselineSample, options: Options) -> bool:
        """Say whether one arm's numbers depend on the other arm's outcomes."""
        return False

    def common_influence(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> Array | None:
        """Give what each trial patient adds to both arms' means, beyond their number.

        There is such a part only if the arms share a model. It cancels in their difference.
        """
        return None

    def plain_dispersion(self, rows: BaselineSample, options: Options) -> float:
        """Give the dispersion that a score interval assumes if the trial has no events."""
        return 1.0

    def anchored(self, options: Options) -> "Response | None":
        """Give records whose analysis has the information-anchored standard error, if any."""
        return None

    def check(self, rows: BaselineSample, options: Options) -> tuple[Options, list[Note]]:
        """Refuse options that this data cannot support, and spell the others as the data does."""
        return options, []

    def external_gap(self, rows: BaselineSample, options: Options) -> str | None:
        """Say so, in a sentence, if the external rows do not reach the time that is analysed."""
        return None

    def fully_observed(self, options: Options) -> bool:
        """Say whether each patient's number is simply their own outcome."""
        return not self.derived

    def missing(self, rows: BaselineSample, options: Options) -> tuple[Array, Array] | None:
        """Give the share of each patient's outcome that is missing, and the outcome where whole.

        An endpoint in which no outcome can be missing gives None.
        """
        return None

    def unshifted_notes(self, rows: BaselineSample, options: Options) -> list[Note]:
        """Say so if ``missing`` leaves out patients whom a tipping point was likely to shift."""
        return []

    def shifted(self: R, rows: BaselineSample, shift: Array) -> R | None:
        """Add ``shift`` to each patient's outcome; None unless the outcome is continuous."""
        return None

    def event_times(self) -> Array | None:
        """Give each patient's time to the event, infinite if none was seen; None if not timed."""
        return None

    def until(self: R, end: Array) -> R:
        """Give the records as they stood when each patient had been followed to ``end``.

        Only an endpoint with ``event_times`` can.
        """
        raise NotImplementedError

    def curve(self, group: slice) -> Curve | None:
        """Give a group's course over continuous time, if the endpoint has one."""
        return None

    @property
    def visits(self) -> tuple[str | float, ...]:
        """The scheduled visits, if the outcome is measured at several."""
        return ()
