"""Tests that allow for a bounded bias, with two safeguards for when the assumption is wrong."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.families import FAMILIES
from ..._core.inference.base import LARGER, SMALLER, Inference


@dataclass(frozen=True)
class Bounded(Inference):
    """``borrowed``, whose bias is at most ``allowance`` if the assumption holds.

    Its p-value is kept within a factor of ``max_inflation`` of ``robust``'s. So whatever the
    drift, a test errs at most that many times its level, and has at least the power that
    ``robust`` has at that fraction of the level.
    """

    borrowed: Inference
    robust: Inference
    allowance: float
    max_inflation: float
    scale: str = "gaussian"  # the family on whose link the allowance is measured
    earlier_limits: bool = True  # the first safeguard alone, as files before format 4 have

    @property
    def held(self) -> bool:
        """Whether the estimate was kept near the robust one."""
        return self.estimate != self.borrowed.estimate

    def guards(self, alpha: float) -> bool:
        """Say whether a safeguard sets either limit of the interval at ``alpha``."""
        level = alpha / 2
        return any(self.limit(level, s) != self._own_limit(level, s) for s in (LARGER, SMALLER))

    @property
    def span(self) -> tuple[float, float]:
        return self.borrowed.span

    def tail(self, null: float, side: int) -> float:
        """Give ``min(max(p, r / K), K r)``, with p the borrowed p-value and r the robust one."""
        if not self.span[0] < null < self.span[1]:
            return self.robust.tail(null, side)
        own, factor = self.borrowed.tail(self._moved(null, side), side), self.max_inflation
        if self.earlier_limits:
            return max(own, self.robust.tail(null, side) / factor)
        r = self.robust.cautious(side).tail(null, side)
        # Where the other side's p-value is capped, this side's must make up the rest of one.
        least = max(r / factor, 1 - factor * (1 - r))
        return min(max(own, least), factor * self.robust.tail(null, side))

    def limit(self, level: float, side: int) -> float:
        """Invert ``tail``. A safeguard's own limit is sought only if it is needed."""
        limit, factor = self._own_limit(level, side), self.max_inflation
        guard, loosest = self.robust, level * factor
        if not self.earlier_limits:
            guard, loosest = guard.cautious(side), min(loosest, 1 - (1 - level) / factor)
        if loosest < 1 and _tail_at(guard, limit, side) > loosest:
            limit = side * min(side * limit, side * guard.limit(loosest, side))
        if not self.earlier_limits and _tail_at(self.robust, limit, side) < level / factor:
            limit = side * max(side * limit, side * self.robust.limit(level / factor, side))
        return min(max(limit, self.span[0]), self.span[1])

    def _own_limit(self, level: float, side: int) -> float:
        """Give the borrowed limit, moved outwards by the allowance."""
        limit = self._moved(self.borrowed.limit(level, side), -side)
        return min(max(limit, self.span[0]), self.span[1])

    def _moved(self, value: float, direction: int) -> float:
        """Move ``value`` up or down by the allowance. One with no finite link stays."""
        scale = FAMILIES[self.scale]
        if not scale.low < value < scale.high:
            return value
        return float(scale.mean(scale.link(np.array(value)) + direction * self.allowance))


def _tail_at(test: Inference, null: float, side: int) -> float:
    """Give the tail at a limit, which may be infinite."""
    return test.tail(null, side) if math.isfinite(null) else float(side * null > 0)
