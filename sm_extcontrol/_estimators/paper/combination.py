"""Minimum-variance weights for the component estimators, and their uncertainty."""

from itertools import combinations

import numpy as np

from ..._core.arrays import Array
from ..._core.regression.linalg import eigen, pseudo_inverse

# A difference of influence functions this small, relatively, is rounding error.
_VANISHES = 1e-14


def best_mix(influence: Array) -> Array | None:
    """Minimize the variance over weights that sum to one, if the minimum is unique.

    For two components these are the paper's ``(1 - lambda, lambda)`` of section 5.4.
    Differences of influence functions avoid the cancellation in ``v_g + v_h - 2c``.
    """
    first = influence[0]
    gaps = influence[1:] - first
    values, vectors = eigen(gaps @ gaps.T)
    if len(gaps) and values[0] <= _VANISHES * (first @ first + values[-1]):
        return None
    rest = -(vectors / values) @ (gaps @ first @ vectors)
    return np.concatenate([[1 - rest.sum()], rest])


def non_negative(influence: Array) -> Array:
    """Give the best weights on the simplex, by trying each of its faces."""
    k = len(influence)
    candidates = []
    for size in range(1, k + 1):
        for face in map(list, combinations(range(k), size)):
            mix = best_mix(influence[face])
            if mix is not None and mix.min() >= 0:
                weights = np.zeros(k)
                weights[face] = mix
                candidates.append(weights)
    cov = influence @ influence.T
    return min(candidates, key=lambda weights: weights @ cov @ weights)


class WeightNoise:
    """The variance that comes from choosing the weights on the same data.

    Choosing them is a regression of the first influence function on its differences
    ``D`` from the others, with the combined influence function ``j`` as residual.
    """

    def __init__(self, influence: Array, weights: Array) -> None:
        gaps = influence[1:] - influence[0]
        self._moves = pseudo_inverse(gaps @ gaps.T, 1e-10) @ gaps
        # A minimized variance is too small; this is HC3's correction, to first order.
        self._optimism = 2 * np.einsum("ij,ij->j", self._moves, gaps)
        self._residual = (weights @ influence) ** 2 * (1 + self._optimism)

    def variance(self, mixed: Array, values: Array) -> float:
        """Give the addition to the variance of a mix of ``values``.

        ``mixed`` is the influence function of that mix at fixed weights.
        """
        shift = (values[1:] - values[0]) @ self._moves
        return float(self._optimism @ mixed**2 + self._residual @ shift**2)
