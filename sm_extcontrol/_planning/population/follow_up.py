"""How long patients are observed: by design in the trial, and as in the data outside it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Mask
from ..._input import arguments
from .patients import percent, proportion


@dataclass(frozen=True)
class FollowUp:
    """Entry is uniform over ``accrual``, and the trial ends ``follow_up`` after the last entry."""

    accrual: float
    follow_up: float
    loss_to_follow_up: float  # the share that a constant hazard would lose within ``follow_up``
    ends: bool = True  # if not, only a loss ends a patient's follow-up

    @property
    def longest(self) -> float:
        return self.accrual + self.follow_up

    @property
    def arguments(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if name != "ends"}

    @property
    def _loss_hazard(self) -> float:
        return -np.log1p(-self.loss_to_follow_up) / self.follow_up

    def probability_followed(self, t: Array) -> Array:
        """Give the probability of being followed until ``t``, which is at most ``longest``.

        It is ``min((longest - t) / accrual, 1) exp(-h t)``, with h the hazard of loss to follow-up.
        """
        entered = np.minimum((self.longest - t) / self.accrual, 1.0) if self.accrual else 1.0
        return entered * np.exp(-self._loss_hazard * t)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        end = self.follow_up + self.accrual * rng.random(n) if self.ends else np.full(n, np.inf)
        return (
            np.minimum(end, rng.exponential(1 / self._loss_hazard, n)) if self._loss_hazard else end
        )

    def describe(self, units: str | None) -> str:
        accrual, period = (
            f"{t:,g} {units or 'time units'}" for t in (self.accrual, self.follow_up)
        )
        entry = f"Each trial patient is followed for {period}."
        if not self.ends:
            entry = f"uniformly over {accrual}" if self.accrual else "together"
            entry = (
                f"Patients enter the trial {entry}, and are followed until its last look, however "
                f"long that takes. The planned follow-up ends {period} after the last has entered."
            )
        elif self.accrual:
            entry = (
                f"Patients enter the trial uniformly over {accrual}, and follow-up ends {period} "
                "after the last has entered."
            )
        if not self.loss_to_follow_up:
            return f"{entry} No patient is lost to follow-up."
        return (
            f"{entry} Patients are lost to follow-up at a constant rate, which would lose "
            f"{percent(self.loss_to_follow_up)} of them within {period}."
        )


class Timing(NamedTuple):
    """A scenario's arguments on how its patients are observed, as the user gave them."""

    accrual: Any = None
    follow_up: Any = None
    loss_to_follow_up: Any = None
    dropout: float = 0.0  # the share whose outcome is lost

    @property
    def given(self) -> list[str]:
        return [name for name in self._fields[:3] if getattr(self, name) is not None]

    def require_none(self) -> None:
        """Refuse accrual and follow-up arguments, for an outcome that is measured once."""
        if self.given:
            raise ValueError(
                f"`{self.given[0]}` needs a Surv(time, event) formula or `exposure`. Remove it; "
                "for outcomes that go missing, give `dropout`."
            )

    def schedule(self, longest: float = 0.0) -> FollowUp | None:
        """Check the accrual and follow-up. By default the whole trial lasts ``longest``.

        Give None if ``longest`` is 0 and the user gave no timing.
        """
        if self.dropout:
            raise ValueError(
                "`dropout` cannot be used with Surv() or `exposure`, since patients who leave "
                "still count until then. Give `loss_to_follow_up`."
            )
        if not (longest or self.given):
            return None
        accrual = 0.0 if self.accrual is None else arguments.number("accrual", self.accrual)
        if accrual < 0:
            raise ValueError(f"`accrual` must be a period of zero or more, not {accrual:g}.")
        if self.follow_up is None and longest <= accrual:
            raise ValueError(
                f"With this `{self.given[0]}`, give `follow_up`: the time from the last patient's "
                "entry to the end of the trial."
            )
        period = longest - accrual if self.follow_up is None else self.follow_up
        loss = proportion("loss_to_follow_up", self.loss_to_follow_up)
        return FollowUp(accrual, arguments.number("follow_up", period, 0), loss)


@dataclass(frozen=True, eq=False)
class Censoring:
    """The Kaplan-Meier distribution of a data set's censoring times."""

    times: Array
    cumulative: Array

    @classmethod
    def fit(cls, time: Array, event: Mask) -> "Censoring":
        order = np.lexsort((~event, time))  # at a tie, the event came first
        uncensored = 1 - ~event[order] / np.arange(len(time), 0, -1)
        return cls(time[order], 1 - np.cumprod(uncensored))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Draw censoring times. None exceeds the data's longest time."""
        return self.times[np.searchsorted(self.cumulative[:-1], rng.random(n), side="right")]


def midpoints(end: float, steps: int = 4000) -> tuple[Array, Array]:
    """Give the edges and midpoints of a quadrature grid on [0, end], finest near zero."""
    edges = end * np.linspace(0, 1, steps + 1) ** 2
    return edges, (edges[1:] + edges[:-1]) / 2
