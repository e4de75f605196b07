"""Tests that allow for a bounded bias, with two safeguards for when the assumption is wrong."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._core.families import FAMILIES
from ..._core.inference.base import LARGER, SMALLER, Inference


@dataclass(frozen=True)
class Bounded(Inference):
    """The test ``borrowed``, allowing for a bias of at most ``allowance``.

    Its p-value is kept within a factor of ``max_inflation`` of the p-value of ``robust``. So
    whatever the drift, the type I error is at most ``max_inflation`` times the level, and the power
    is at least that of ``robust`` at the level divided by ``max_inflation``.
    """

    borrowed: Inference
    robust: Inference
    allowance: float
    max_inflation: float
    scale: str = "gaussian"  # the family on whose link the allowance is measured
    earlier_limits: bool = True  # the first safeguard alone, as files before format 4 have

    @property
    def held(self) -> bool:
        """Whether the estimate was truncated to stay near the robust estimate."""
        return self.estimate != self.borrowed.estimate

    def with_estimate_inside(self) -> "Bounded":
        """Move the estimate into its own 50% interval, if a safeguard has left it outside.

        As ``max_inflation`` falls from 2 to 1, and so stops the borrowing, the interval that is
        used shrinks to the point where both one-sided p-values are a half.
        """
        level = max(0.5, 1 / self.max_inflation) / 2
        for side in (LARGER, SMALLER):
            if math.isfinite(self.estimate) and self.tail(self.estimate, side) < level:
                return replace(self, estimate=self.limit(level, side))
        return self

    def guards(self, alpha: float) -> bool:
        """Say whether a safeguard sets either limit of the interval at ``alpha``."""
        level = alpha / 2
        return any(
            self.limit(level, s) != self._bias_adjusted_limit(level, s) for s in (LARGER, SMALLER)
        )

    @property
    def span(self) -> tuple[float, float]:
        return self.borrowed.span

    def tail(self, null: float, side: int) -> float:
        """Give the one-sided p-value ``min(max(p, r / K), K r)``.

        Here p is the borrowed p-value at the worst bias, r is the robust p-value, and K is
        ``max_inflation``.
        """
        if not self.span[0] < null < self.span[1]:
            return self.robust.tail(null, side)
        borrowed_p, factor = self.borrowed.tail(self._shifted(null, side), side), self.max_inflation
        if self.earlier_limits:
            return max(borrowed_p, self.robust.tail(null, side) / factor)
        robust_p = self.robust.cautious(side).tail(null, side)
        # The two one-sided p-values sum to at least one, so a cap on the other is a floor here.
        floor = max(robust_p / factor, 1 - factor * (1 - robust_p))
        return min(max(borrowed_p, floor), factor * self.robust.tail(null, side))

    def limit(self, level: float, side: int) -> float:
        """Give the confidence limit that inverts ``tail``.

        A robust limit, which can need a root finder, is computed only if its safeguard binds.
        """
        limit, factor = self._bias_adjusted_limit(level, side), self.max_inflation
        reference, reference_level = self.robust, level * factor
        if not self.earlier_limits:
            reference, reference_level = (
                reference.cautious(side),
                min(reference_level, 1 - (1 - level) / factor),
            )
        if reference_level < 1 and _tail_at(reference, limit, side) > reference_level:
            limit = side * min(side * limit, side * reference.limit(reference_level, side))
        if not self.earlier_limits and _tail_at(self.robust, limit, side) < level / factor:
            limit = side * max(side * limit, side * self.robust.limit(level / factor, side))
        return min(max(limit, self.span[0]), self.span[1])

    def _bias_adjusted_limit(self, level: float, side: int) -> float:
        """Give the borrowed limit, moved outwards by the allowance."""
        limit = self._shifted(self.borrowed.limit(level, side), -side)
        return min(max(limit, self.span[0]), self.span[1])

    def _shifted(self, value: float, direction: int) -> float:
        """Shift ``value`` by the allowance on the link scale, unless its link is infinite."""
        scale = FAMILIES[self.scale]
        if not scale.low < value < scale.high:
            return value
        return float(scale.mean(scale.link(np.array(value)) + direction * self.allowance))


def _tail_at(test: Inference, null: float, side: int) -> float:
    """Give the one-sided p-value at a confidence limit, which may be infinite."""
    return test.tail(null, side) if math.isfinite(null) else float(side * null > 0)
