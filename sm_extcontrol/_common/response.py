"""What the package asks of an endpoint. Nothing but its answers tells the kinds apart."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from .arrays import Array, Index
from .curves import Curve
from .effects import Effect
from .families import GAUSSIAN, Family
from .notes import Note
from .options import Options
from .rows import Rows
from .words import Words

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
    # Whether ``derive`` works the numbers out. They are then analysed as a continuous outcome.
    derived: ClassVar[bool] = True
    predicts: ClassVar[bool] = False  # whether a regression of them predicts a patient's outcome

    @abstractmethod
    def derive(self, rows: Rows, weight: Array, options: Options) -> tuple[Array, list[Note]]:
        """Give each patient their group's estimate, plus its size times their influence on it.

        ``weight`` averages one in each group. The external rows' numbers must not depend on
        the assignment.
        """

    @abstractmethod
    def summarize(self, rows: Rows, group: slice | Index, options: Options) -> dict[str, Any]:
        """Describe one group's data as observed. ``n`` counts those who have the outcome."""

    def arrays(self) -> dict[str, Array]:
        """Give the fields that have a row for each patient."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @property
    def endog(self) -> Array:
        return next(iter(self.arrays().values()))

    def take(self: R, rows: Index | slice) -> R:
        return replace(self, **{name: values[rows] for name, values in self.arrays().items()})

    def derive_sources(self, rows: Rows, weight: Array, options: Options) -> Array:
        """Give numbers that compare the trial's controls with the weighted external ones.

        The effect between those two groups' means is the drift. The treated rows are not used.
        """
        return self.derive(rows, weight, options)[0]

    def shares_model(self, rows: Rows, options: Options) -> bool:
        """Say whether one arm's numbers depend on the other arm's outcomes."""
        return False

    def common_influence(self, rows: Rows, weight: Array, options: Options) -> Array | None:
        """Give what each trial patient adds to both arms' means, beyond their number.

        There is such a part only if the arms share a model. It cancels in their difference.
        """
        return None

    def plain_dispersion(self, rows: Rows, options: Options) -> float:
        """Give the dispersion that a score interval assumes if the trial has no events."""
        return 1.0

    def anchored(self, options: Options) -> "Response | None":
        """Give records whose analysis has the information-anchored standard error, if any."""
        return None

    def check(self, rows: Rows, options: Options) -> tuple[Options, list[Note]]:
        """Refuse options that this data cannot support, and spell the others as the data does."""
        return options, []

    def external_gap(self, rows: Rows, options: Options) -> str | None:
        """Say so, in a sentence, if the external rows do not reach the time that is analysed."""
        return None

    def fully_observed(self, options: Options) -> bool:
        """Say whether each patient's number is simply their own outcome."""
        return not self.derived

    def missing(self, rows: Rows, options: Options) -> tuple[Array, Array] | None:
        """Give the share of each patient's outcome that is missing, and the outcome where whole.

        An endpoint in which no outcome can be missing gives None.
        """
        return None

    def shifted(self: R, rows: Rows, shift: Array) -> R | None:
        """Add ``shift`` to each patient's outcome; None unless the outcome is continuous."""
        return None

    def curve(self, group: slice) -> Curve | None:
        """Give a group's course over continuous time, if the endpoint has one."""
        return None

    @property
    def visits(self) -> tuple[str | float, ...]:
        """The scheduled visits, if the outcome is measured at several."""
        return ()
