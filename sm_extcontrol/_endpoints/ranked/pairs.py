"""Compare every patient of one group with every patient of another (Buyse 2010).

Each tier gives each patient an interval: a single point for an observed value, everything after
the censoring time for a censored time, and the whole line for a missing value. A patient wins a
tier if their interval lies wholly above the other patient's. That is Gehan's rule for times. A pair
is decided by the first tier that either patient wins.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError

MOST_PAIRS = 1_000_000_000  # for several tiers; one tier forms no pairs
_PAIRS_AT_ONCE = 2**16  # few enough to stay in the processor's cache


class Intervals(NamedTuple):
    """Where each patient's outcome is known to lie. Both arrays are tiers by patients."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, values: Array, censored: Mask) -> "Intervals":
        """Take ``values`` with NaN where missing. A ``censored`` value is a lower limit."""
        missing = np.isnan(values)
        lower = np.where(censored, np.nextafter(values, np.inf), values)
        return cls(np.where(missing, -np.inf, lower), np.where(censored | missing, np.inf, values))

    def reversed(self, tiers: Mask) -> "Intervals":
        """Let the lower value win in the marked ``tiers``."""
        lower, upper = self
        marked = tiers[:, None]
        return Intervals(np.where(marked, -upper, lower), np.where(marked, -lower, upper))

    def take(self, rows: slice | Index) -> "Intervals":
        return Intervals(self.lower[:, rows], self.upper[:, rows])

    @property
    def n(self) -> int:
        return self.lower.shape[1]


class Shares(NamedTuple):
    """For each patient, the weighted shares of the other group that they beat and lose to."""

    wins: Array
    losses: Array

    @property
    def net(self) -> Array:
        return self.wins - self.losses


def shares(
    first: Intervals, second: Intervals, first_weight: Array, second_weight: Array
) -> tuple[Shares, Shares]:
    """Give each group's shares of wins and losses against the other group."""
    if first.n < second.n:
        return shares(second, first, second_weight, first_weight)[::-1]
    weights = first_weight / first_weight.sum(), second_weight / second_weight.sum()
    method = _by_sorting if len(first.lower) == 1 else _by_pairs
    return method(first, second, *weights)


def counts_by_tier(first: Intervals, second: Intervals) -> Index:
    """Count the pairs that the ``first`` group wins and loses: a row for each tier."""
    if len(first.lower) == 1:
        own, _ = _by_sorting(first, second, np.ones(first.n), np.ones(second.n))
        return np.array([[own.wins.sum(), own.losses.sum()]]).astype(np.int64)
    counts = np.zeros((len(first.lower), 2), np.int64)
    for block in _blocks(first, second):
        for tier, (won, lost) in enumerate(_decided_so_far(first.take(block), second)):
            counts[tier] += np.count_nonzero(won), np.count_nonzero(lost)
    return np.diff(counts, axis=0, prepend=0)


def require_few_pairs(n_first: int, n_second: int) -> None:
    """Refuse to form more than ``MOST_PAIRS`` pairs."""
    if n_first * n_second > MOST_PAIRS:
        raise EstimationError(
            f"Comparing {n_first:,} patients with {n_second:,} on several tiers takes "
            f"{n_first * n_second:,} pairs, and the limit is {MOST_PAIRS:,}.",
            "Keep a random sample of the external controls, or analyse one tier, which has no "
            "limit.",
        )


def _by_sorting(
    large: Intervals, small: Intervals, large_weight: Array, small_weight: Array
) -> tuple[Shares, Shares]:
    """Give the weighted wins and losses on one tier, sorting only the ``small`` group."""
    wins, small_losses = _above(large.lower[0], small.upper[0], large_weight, small_weight)
    losses, small_wins = _above(-large.upper[0], -small.lower[0], large_weight, small_weight)
    return Shares(wins, losses), Shares(small_wins, small_losses)


def _above(x: Array, y: Array, x_weight: Array, y_weight: Array) -> tuple[Array, Array]:
    """Give the weight of the y below each x, and the weight of the x above each y."""
    distinct, position = np.unique(y, return_inverse=True)
    n_below = np.searchsorted(distinct, x)
    y_below = np.append(0.0, np.cumsum(np.bincount(position, y_weight)))
    x_above = np.cumsum(np.bincount(n_below, x_weight, len(distinct) + 1)[::-1])[::-1]
    return y_below[n_below], x_above[position + 1]


def _by_pairs(
    large: Intervals, small: Intervals, large_weight: Array, small_weight: Array
) -> tuple[Shares, Shares]:
    """Give the weighted wins and losses on several tiers, a block of pairs at a time."""
    of_large, of_small = Shares(*np.zeros((2, large.n))), Shares(*np.zeros((2, small.n)))
    for block in _blocks(large, small):
        *_, decided = _decided_so_far(large.take(block), small)
        won, lost = (pairs.astype(float) for pairs in decided)
        of_large.wins[block], of_large.losses[block] = won @ small_weight, lost @ small_weight
        of_small.wins[:] += large_weight[block] @ lost
        of_small.losses[:] += large_weight[block] @ won
    return of_large, of_small


def _blocks(first: Intervals, second: Intervals) -> list[slice]:
    """Split the ``first`` group, so that memory grows with the patients and not with the pairs."""
    require_few_pairs(first.n, second.n)
    size = max(_PAIRS_AT_ONCE // second.n, 1)
    return [slice(start, start + size) for start in range(0, first.n, size)]


def _decided_so_far(first: Intervals, second: Intervals) -> Iterator[tuple[Mask, Mask]]:
    """After each tier, mark the pairs that the ``first`` group's patient has won and has lost."""
    won = lost = np.zeros((first.n, second.n), bool)
    for lower, upper, other_lower, other_upper in zip(*first, *second, strict=True):
        tied = ~(won | lost)
        won = won | (tied & (lower[:, None] > other_upper))
        lost = lost | (tied & (upper[:, None] < other_lower))
        yield won, lost
