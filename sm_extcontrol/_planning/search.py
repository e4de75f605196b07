"""Choose the sizes to simulate, until it is known where power reaches a target.

Sizes here are in blocks, such as three patients for 2:1.
"""

import math
from collections import Counter
from itertools import cycle

import numpy as np

from .power_curve import PowerCurve

_EITHER_SIDE = 1.2  # draws this far from the answer measure the curve's slope
_NEARBY = 1.45  # the curve is fitted to sizes within this factor of the answer
_SHORTEST_STEP, _LONGEST_STEP = 1.1, 2.5
_CLEARLY = 4  # standard errors
_FEWEST_TO_GIVE_UP = 50  # draws


class Search:
    """One method's search. Simulate at ``proposal()`` and ``record`` it, until it is ``over``.

    ``size`` is the present answer. The search is settled when the power there is known as well
    as from ``reps`` draws of that size. Draws made for another search can be recorded too.
    """

    curve: PowerCurve

    def __init__(self, target: float, reps: int, guess: int, least: int, most: int) -> None:
        self.target, self.size, self._reps = target, guess, reps
        self._least, self._most = least, most
        self._draws: Counter[int] = Counter()
        self._rejections: Counter[int] = Counter()
        self._sides = cycle([0, 1, -1])
        self._step, self._rising = _LONGEST_STEP, False

    def proposal(self) -> int:
        """Give the size to simulate next: the answer, above it and below it, in turn."""
        side = next(self._sides)
        distance = max(round(self.size * (1 - 1 / _EITHER_SIDE)), 1)
        return self._allowed(self.size + side * distance)

    def is_nearby(self, size: int) -> bool:
        return math.floor(self.size / _NEARBY) <= size <= math.ceil(self.size * _NEARBY)

    def record(self, size: int, draws: int, rejections: int) -> None:
        """Add draws of a nearby size, and move towards where the curve meets the target."""
        first = not self._draws
        self._draws[size] += draws
        self._rejections[size] += rejections
        counts = np.array([[n, self._draws[n], self._rejections[n]] for n in self._nearby], float)
        self.curve = PowerCurve.fit(counts[:, 0], counts[:, 1], counts[:, 2], self.size)
        wanted = self.curve.size_for(self.target)
        # Steps shorten when the search turns back, so it cannot leap a steep rise for ever.
        rising = wanted > self.size
        step = self._step ** (1.5 if first or rising == self._rising else 0.5)
        self._step, self._rising = min(max(step, _SHORTEST_STEP), _LONGEST_STEP), rising
        wanted = min(max(wanted, self.size / self._step - 1), self.size * self._step)
        self.size = self._allowed(math.ceil(wanted))

    @property
    def power(self) -> float:
        return self.curve.power(self.size)

    @property
    def power_error(self) -> float:
        return self.curve.power_error(self.size)

    @property
    def over(self) -> bool:
        return self.settled or self.out_of_reach

    @property
    def settled(self) -> bool:
        """Whether the answer is the smallest size that is enough, and is known well enough."""
        if not self._precise or self.power < self.target:
            return False
        return self.size == self._least or self.curve.power(self.size - 1) < self.target

    @property
    def out_of_reach(self) -> bool:
        """Whether the largest size allowed falls short."""
        if self.size < self._most or self._draws[self._most] < min(_FEWEST_TO_GIVE_UP, self._reps):
            return False
        margin = 0.0 if self._precise else _CLEARLY * self.power_error
        return self.power + margin < self.target

    @property
    def _precise(self) -> bool:
        if sum(self._draws[size] for size in self._nearby) < self._reps:
            return False
        among = self.curve.sizes.min() <= self.size <= self.curve.sizes.max()
        return among and self.power_error**2 <= self.target * (1 - self.target) / self._reps

    @property
    def _nearby(self) -> list[int]:
        return [size for size in self._draws if self.is_nearby(size)]

    def _allowed(self, size: int) -> int:
        return min(max(size, self._least), self._most)
