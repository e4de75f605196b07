"""How long patients are observed: by design in the trial, and as in the data outside it."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Mask
from .base import percent


@dataclass(frozen=True)
class FollowUp:
    """Entry is uniform over ``accrual``, and the trial ends ``follow_up`` after the last entry."""

    accrual: float
    follow_up: float
    loss_to_follow_up: float  # the share that a constant hazard would lose within ``follow_up``

    @property
    def longest(self) -> float:
        return self.accrual + self.follow_up

    @property
    def _hazard(self) -> float:
        return -np.log1p(-self.loss_to_follow_up) / self.follow_up

    def beyond(self, t: Array) -> Array:
        """Give the chance of being followed to ``t``, which is at most ``longest``."""
        entered = np.minimum((self.longest - t) / self.accrual, 1.0) if self.accrual else 1.0
        return entered * np.exp(-self._hazard * t)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        end = self.follow_up + self.accrual * rng.random(n)
        return np.minimum(end, rng.exponential(1 / self._hazard, n)) if self._hazard else end

    def describe(self, units: str | None) -> str:
        accrual, period = (
            f"{t:,g} {units or 'time units'}" for t in (self.accrual, self.follow_up)
        )
        entry = f"Each trial patient is followed for {period}."
        if self.accrual:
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


@dataclass(frozen=True, eq=False)
class Censoring:
    """The Kaplan-Meier distribution of a data set's censoring times."""

    times: Array
    cumulative: Array

    @classmethod
    def fit(cls, time: Array, event: Mask) -> "Censoring":
        order = np.lexsort((~event, time))  # at a tie, the event came first
        staying = 1 - ~event[order] / np.arange(len(time), 0, -1)
        return cls(time[order], 1 - np.cumprod(staying))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Nobody is followed beyond the data's last time."""
        return self.times[np.searchsorted(self.cumulative[:-1], rng.random(n), side="right")]


def midpoints(end: float, steps: int = 4000) -> tuple[Array, Array]:
    """Cut the time to ``end`` into steps, finest near zero. Give their edges and middles."""
    edges = end * np.linspace(0, 1, steps + 1) ** 2
    return edges, (edges[1:] + edges[:-1]) / 2
