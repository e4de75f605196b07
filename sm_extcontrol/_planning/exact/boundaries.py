"""Find the decision at every pair of responder counts, from a few fits for each control count.

At one control count, the decision changes only once or twice as the treated count rises. So each
change is located by a bracketing search, and the counts between two fits with the same decision
get that decision. That is valid if the p-value is monotone in the treated count, which is
checked on the tables that were fitted. Wherever the check fails, every table is fitted.
"""

from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Index

_ROUNDING = 1e-9  # a smaller change in a p-value is no evidence against monotonicity
_NEIGHBOURS = 4  # control counts from which the next boundary is extrapolated


class Decision(IntEnum):
    """What an analysis concludes. The first three have the sign of the effect minus the null."""

    SMALLER = -1
    NEITHER = 0
    LARGER = 1
    FUTILE = 2
    FAILED = 3  # the table cannot be analysed


class Analysed(NamedTuple):
    decision: Decision
    pvalue: float


class Boundaries:
    """One method's decisions in one analysis, found for one control count at a time.

    ``analyse(treated, control)`` fits a table, and should cache its results. ``ends`` are the
    decisions that are expected below the lowest treated count and above the highest. ``side`` is
    the sign of a one-sided alternative, or 0. Unless ``thorough``, the tables far from a boundary
    are not checked, which halves the fits.
    """

    def __init__(
        self,
        analyse: Callable[[int, int], Analysed],
        arms: tuple[int, int],
        ends: tuple[Decision, Decision],
        side: int,
        thorough: bool,
    ) -> None:
        self._analyse, self._side, self._thorough = analyse, side, thorough
        self._n_treated, self._n_control = arms
        self._ends = {-1: ends[0], self._n_treated + 1: ends[1]}
        # By decision and control count: the treated count at which that decision starts.
        self._starts: dict[Decision, dict[int, int]] = {decision: {} for decision in Decision}
        self.decisions: Index = np.zeros(np.add(arms, 1), np.int8)  # [treated, control]
        self.traced = np.zeros(self._n_control + 1, bool)

    def trace(self, control: int) -> None:
        """Fill in the decisions at this control count."""
        if self.traced[control]:
            return
        extremes = (0, self._n_treated) if self._thorough else ()
        fitted = {treated: self._analyse(treated, control) for treated in extremes}
        while (treated := next(self._unresolved(fitted, control), None)) is not None:
            fitted[treated] = self._analyse(treated, control)
        for (low, before), (high, after) in pairwise(self._known(fitted)):
            self.decisions[low + 1 : high + 1, control] = after
            if before != after and high <= self._n_treated:
                self._starts[after][control] = high
        self.traced[control] = True

    def _known(self, fitted: Mapping[int, Analysed]) -> list[tuple[int, Decision]]:
        return sorted((self._ends | {k: each.decision for k, each in fitted.items()}).items())

    def _unresolved(self, fitted: Mapping[int, Analysed], control: int) -> Iterator[int]:
        """Yield a treated count from each gap whose decisions cannot be inferred."""
        gaps = [pair for pair in pairwise(self._known(fitted)) if pair[1][0] - pair[0][0] > 1]
        for (low, before), (high, after) in gaps:
            if before != after:
                yield _next_count(low, high, self._predicted_start(after, control))
        dips = _dips(fitted, self._side)
        failed = {k for k, each in fitted.items() if each.decision is Decision.FAILED}
        for (low, _), (high, _) in gaps:
            if low in dips or high in dips:
                yield (low + high) // 2
            # A Wald statistic can turn back as it nears a table with an infinite estimate.
            elif failed & {low, low - 1}:
                yield low + 1
            elif failed & {high, high + 1}:
                yield high - 1

    def _predicted_start(self, decision: Decision, control: int) -> int | None:
        """Extrapolate a boundary from the nearest control counts at which it is known."""
        starts = self._starts[decision]
        nearest = sorted(starts, key=lambda count: abs(count - control))[:_NEIGHBOURS]
        if not nearest:
            return None
        first, last = min(nearest), max(nearest)
        slope = self._n_treated / self._n_control
        if first < last:
            slope = (starts[last] - starts[first]) / (last - first)
        return int(sum(starts[k] + slope * (control - k) for k in nearest) / len(nearest))


def _next_count(low: int, high: int, guess: int | None) -> int:
    """Choose a count between ``low`` and ``high``: the guess, then doubling steps away from it."""
    middle = (low + high) // 2
    if guess is None:
        return middle
    if guess <= low:
        return min(low + max(low - guess, 1), middle)
    if guess >= high:
        return max(high - max(guess - high, 1), middle)
    return guess


def _dips(fitted: Mapping[int, Analysed], side: int) -> set[int]:
    """Give the treated counts whose p-value is below another on each side.

    A p-value should fall towards the alternative, so a two-sided one rises and then falls. For a
    one-sided test, a p-value of 1 is imagined beyond the end that is furthest from the alternative.
    """
    counts = sorted(k for k, each in fitted.items() if each.decision is not Decision.FAILED)
    pvalues = np.array([float(side > 0), *(fitted[k].pvalue for k in counts), float(side < 0)])
    left, right = np.maximum.accumulate(pvalues), np.maximum.accumulate(pvalues[::-1])[::-1]
    is_dip = (pvalues < np.minimum(left, right) - _ROUNDING)[1:-1]
    return {count for count, dip in zip(counts, is_dip, strict=True) if dip}
