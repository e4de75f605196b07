"""Tests that allow for a bounded bias, with a safeguard for when the bound is wrong."""

from dataclasses import dataclass

import numpy as np

from ..._core.families import FAMILIES
from ..._core.inference.base import LARGER, Inference


@dataclass(frozen=True)
class Bounded(Inference):
    """``borrowed``, whose bias is at most ``allowance`` if the bound on drift holds.

    No p-value is under ``robust``'s over ``max_inflation``. So whatever the drift, a test errs
    at most that many times its level.
    """

    borrowed: Inference
    robust: Inference
    allowance: float
    max_inflation: float
    scale: str = "gaussian"  # the family on whose link the allowance is measured

    @property
    def held(self) -> bool:
        """Whether the estimate was kept near the robust one."""
        return self.estimate != self.borrowed.estimate

    @property
    def span(self) -> tuple[float, float]:
        return self.borrowed.span

    def tail(self, null: float, side: int) -> float:
        if not self.span[0] < null < self.span[1]:
            return self.robust.tail(null, side)
        own = self.borrowed.tail(self._moved(null, side), side)
        return max(own, self.robust.tail(null, side) / self.max_inflation)

    def limit(self, level: float, side: int) -> float:
        limits = [self._moved(self.borrowed.limit(level, side), -side)]
        if level * self.max_inflation < 1:
            limits.append(self.robust.limit(level * self.max_inflation, side))
        widest = min(limits) if side == LARGER else max(limits)
        return min(max(widest, self.span[0]), self.span[1])

    def _moved(self, value: float, direction: int) -> float:
        """Move ``value`` up or down by the allowance. One with no finite link stays."""
        scale = FAMILIES[self.scale]
        if not scale.low < value < scale.high:
            return value
        return float(scale.mean(scale.link(np.array(value)) + direction * self.allowance))
