"""Tests of several correlated estimates, and of whether they differ."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import fdtrc, ndtri
from scipy.stats import qmc

from .._common.arrays import Array

_SIGNS = {"larger": (1,), "smaller": (-1,), "two-sided": (1, -1)}
_POINTS = 2**13


class SmallestP:
    """The null distribution of the smallest p-value, which makes the max-t test.

    Each estimate keeps its own degrees of freedom, and their normal scores are taken as
    jointly normal. The importance sampler of Owen, Maximov and Chertkov (2019) integrates
    that on fixed points. SciPy's integrator does not repeat exactly, and is coarse for small p.
    """

    def __init__(self, correlation: Array, alternatives: Sequence[str]) -> None:
        tails = [(j, sign) for j, side in enumerate(alternatives) for sign in _SIGNS[side]]
        which, signs = np.array(tails).T
        self._share = 1 / np.bincount(which)[which]  # of a test's level, in each of its tails
        self._between = correlation[np.ix_(which, which)] * np.outer(signs, signs)
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        points = qmc.Sobol(len(values) + 1, seed=0).random(_POINTS).clip(1e-12, 1 - 1e-12)
        self._depth, self._z = points[:, 0], (ndtri(points[:, 1:]) @ root)[:, which] * signs

    def chance(self, p: float) -> float:
        """Give the probability that any p-value is at most ``p``."""
        if p < 1e-290 or p > 1 - 1e-12:
            return min(p * self._share.sum(), 1.0)
        mass, total = p * self._share, 0.0
        cuts = -ndtri(mass)
        for j, along in enumerate(self._between):
            moved = self._z + np.outer(-ndtri(mass[j] * self._depth) - self._z[:, j], along)
            total += mass[j] * np.mean(1 / np.maximum((moved >= cuts).sum(1), 1))
        return min(max(total, p), 1.0)

    def level(self, alpha: float) -> float:
        """Give the level of each test that makes ``alpha`` the family's."""
        if self.chance(alpha) <= alpha:
            return alpha
        return brentq(
            lambda p: self.chance(p) - alpha, 0.5 * alpha / self._share.sum(), alpha, rtol=1e-6
        )


def holm(pvalues: Array) -> Array:
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def interaction(estimates: Array, std_errs: Array, df: Array) -> tuple[float, int, float, float]:
    """Welch's (1951) F test that independent estimates agree: F, its two df, and p."""
    k, weight = len(estimates), std_errs**-2.0
    spread = weight @ (estimates - np.average(estimates, weights=weight)) ** 2 / (k - 1)
    noise = max(float(np.sum((1 - weight / weight.sum()) ** 2 / df)), 1e-9)
    statistic, df_denom = spread / (1 + 2 * (k - 2) * noise / (k**2 - 1)), (k**2 - 1) / (3 * noise)
    return float(statistic), k - 1, df_denom, float(fdtrc(k - 1, df_denom, statistic))
