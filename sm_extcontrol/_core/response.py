"""The interface of an endpoint: its pseudo-outcomes, its curves and its wording.

The rest of the package calls these methods, and never tests which endpoint it has.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .arrays import Array, Index, Mask
from .effects import Effect
from .errors import NoMeaningError
from .families import GAUSSIAN, Family
from .notes import Note
from .options import Options
from .rank_scores import RankScores
from .rows import BaselineSample


@dataclass(frozen=True, eq=False)
class Curve:
    """The values at each distinct time of an event or of censoring."""

    times: Array
    heights: Array  # just after each time
    censored: Array  # whether anyone was censored then
    n_at_risk: Array
    start: float = 1.0  # the height before the first time; an incidence rises from zero

    def at_risk(self, times: Array) -> Index:
        """Count the patients who were followed at least to each of ``times``."""
        return np.append(self.n_at_risk, 0).astype(np.intp)[np.searchsorted(self.times, times)]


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
    """Every patient's record of the outcome. Each endpoint is a subclass.

    A subclass's fields are what ``save`` stores. Each array among them has a row for each
    patient, and the first is the model's ``endog``.

    Only ``derive`` and ``summarize`` are required. A default that could give a wrong number for
    some endpoint refuses instead, so the feature that needs it is unavailable until it is
    overridden.
    """

    name: ClassVar[str]  # with the family, it identifies the endpoint in stored files
    family: ClassVar[Family] = GAUSSIAN
    effects: ClassVar[tuple[Effect, ...]]  # the default comes first
    refused: ClassVar[Mapping[str, str]] = {}  # why another endpoint's effect does not apply
    words: ClassVar[Words]
    time_to_event: ClassVar[bool] = False  # if so, interim looks count events and not patients
    # Whether ``derive`` computes pseudo-outcomes, which are analysed as a continuous outcome.
    derived: ClassVar[bool] = True
    predicts: ClassVar[bool] = False  # whether the working models predict a patient's outcome

    @abstractmethod
    def derive(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> tuple[Array, list[Note]]:
        """Give each patient's pseudo-outcome: the group's estimate + its size times the influence.

        ``weight`` averages one in each group. The external rows' pseudo-outcomes must not depend on
        the assignment. If the effect has arm means, each arm's pseudo-outcomes must depend on that
        arm alone, unless ``shares_model`` says otherwise.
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
        """Set missing outcomes to zero, and mark the observed rows; None if all are observed."""
        return self, None

    def derive_sources(self, rows: BaselineSample, weight: Array, options: Options) -> Array:
        """Give pseudo-outcomes that compare the trial's controls with the weighted external rows.

        The drift is the effect between those two groups' means, and the treated rows are not used.
        The pseudo-outcomes of ``derive`` serve only if each group's mean estimates the same
        quantity in that group. They do not serve for an effect without arm means, such as a hazard
        ratio.
        """
        raise self._undefined("the drift between sources", "derive_sources")

    def derive_each_source(
        self,
        rows: BaselineSample,
        sources: list[Index],
        weight: Array,
        pooled: Array,
        options: Options,
    ) -> Array:
        """Recompute the pseudo-outcomes of ``derive_sources`` within each external source.

        The ``pooled`` pseudo-outcomes fill in incomplete follow-up from all the sources together,
        which hides differences between the sources. ``sources`` lists each source's rows, and
        ``weight`` averages one in each source. A source that has no estimate gets NaN.
        """
        raise self._undefined("each source's own result", "derive_each_source")

    def shares_model(self, rows: BaselineSample, options: Options) -> bool:
        """Say whether one arm's mean depends on the other arm's outcomes, through a model."""
        return False

    def common_influence(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> Array | None:
        """Give each trial patient's influence on both arms' means that ``derive`` leaves out.

        It exists only if the arms share a model, and it cancels in the difference between the arms.
        """
        if self.shares_model(rows, options):
            raise self._undefined("the variance of a model of both arms", "common_influence")
        return None

    def plain_dispersion(self, rows: BaselineSample, options: Options) -> float:
        """Give the dispersion that a score interval assumes if the trial has no events."""
        if self.derived:
            raise self._undefined("the dispersion of a score interval", "plain_dispersion")
        return 1.0

    def rank_scores(self, rows: BaselineSample, options: Options) -> RankScores | None:
        """Give what the score test of a pairwise effect needs; None if it has no such test."""
        return None

    def anchored(self, options: Options) -> "Response | None":
        """Give records whose analysis has the information-anchored standard error, if any."""
        return None

    def check(self, rows: BaselineSample, options: Options) -> tuple[Options, list[Note]]:
        """Refuse options that the data cannot support, and give ``at`` the data's own labels."""
        return options, []

    def external_gap(self, rows: BaselineSample, options: Options) -> str | None:
        """Say so, in a sentence, if the external rows do not reach the time that is analysed."""
        if options.effect.horizon:
            raise self._undefined("the end of external follow-up", "external_gap")
        return None

    def fully_observed(self, options: Options) -> bool:
        """Say whether each patient's pseudo-outcome is simply their observed outcome."""
        return not self.derived

    def missing(self, rows: BaselineSample, options: Options) -> tuple[Array, Array] | None:
        """Give the share of each patient's outcome that a tipping point shifts, and the outcomes.

        An outcome is NaN unless it is fully observed. Gives None if no outcome can be missing.
        """
        return None

    def unshifted_notes(self, rows: BaselineSample, options: Options) -> list[Note]:
        """Say so if a tipping point leaves unshifted some patients whose outcome is missing."""
        return []

    def shifted(self: R, rows: BaselineSample, shift: Array) -> R | None:
        """Add ``shift`` to each patient's outcome; None unless the outcome is continuous."""
        return None

    def event_times(self) -> Array | None:
        """Give each patient's event time, infinite if censored; None for other endpoints."""
        return None

    def until(self: R, end: Array) -> R:
        """Give the records as they stood when each patient had been followed to ``end``.

        Only an endpoint with ``event_times`` can.
        """
        raise self._undefined("the records at an earlier date", "until")

    def curve(self, group: slice) -> Curve | None:
        """Give a group's course over continuous time, if the endpoint has one."""
        return None

    @property
    def visits(self) -> tuple[str | float, ...]:
        """The scheduled visits, if the outcome is measured at several."""
        return ()

    def _undefined(self, what: str, method: str) -> NoMeaningError:
        return NoMeaningError(
            f"This endpoint ({self.words.title}) does not define {what}.",
            f"Implement `{type(self).__name__}.{method}`.",
        )
