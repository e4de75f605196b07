"""Tests of several correlated estimates, and of whether they differ."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from scipy.optimize import brentq
from scipy.special import fdtrc, ndtri
from scipy.stats import qmc

from ..arrays import Array
from ..errors import EstimationError

_SIGNS = {"larger": (1,), "smaller": (-1,), "two-sided": (1, -1)}
MOST_TESTS = 100
_POINTS = 2**13
# Many tails share the points out, so that one p-value takes time linear in the tests.
_POINTS_IN_ALL = 2**17


class SmallestP:
    """The null distribution of the smallest p-value, which makes the max-t test.

    Each estimate keeps its own degrees of freedom, and their normal scores are taken as
    jointly normal. The importance sampler of Owen, Maximov and Chertkov (2019) integrates
    that on fixed points. SciPy's integrator does not repeat exactly, and is coarse for small p.
    """

    def __init__(self, correlation: Array, alternatives: Sequence[str]) -> None:
        if len(alternatives) > MOST_TESTS:
            raise EstimationError(
                f"The max-t adjustment takes at most {MOST_TESTS} analyses, and there are "
                f"{len(alternatives)}.",
                "Use adjust='holm'.",
            )
        self._correlation = correlation
        self._tails = [(j, sign) for j, side in enumerate(alternatives) for sign in _SIGNS[side]]
        self._n_tails = np.array([len(_SIGNS[side]) for side in alternatives])
        self._upper = np.array([1 in _SIGNS[side] for side in alternatives])
        self._lower = np.array([-1 in _SIGNS[side] for side in alternatives])
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        points = qmc.Sobol(len(values) + 1, seed=0).random(_POINTS).clip(1e-12, 1 - 1e-12)
        depth, z = points[:, 0], root.T @ ndtri(points[:, 1:]).T
        # Sobol points are balanced in runs whose length is a power of two.
        size = min(_POINTS, 2 ** int(np.log2(_POINTS_IN_ALL / len(self._tails))))
        runs = (slice(start, start + size) for start in range(0, _POINTS, size))
        self._runs = [(depth[run], z[:, run].copy()) for run in runs]

    def chance(self, p: float) -> float:
        """Give the probability that any p-value is at most ``p``.

        It is the sum over the tails of each one's mass, times the mean within it of one over the
        number of tests that reject.
        """
        if p < 1e-290 or p > 1 - 1e-12:
            return min(p * len(self._n_tails), 1.0)
        mass, total = p / self._n_tails, 0.0
        high = np.where(self._upper, -ndtri(mass), np.inf)[:, None]
        low = np.where(self._lower, ndtri(mass), -np.inf)[:, None]
        for (j, sign), (depth, z) in zip(self._tails, cycle(self._runs)):
            in_tail = -sign * ndtri(mass[j] * depth)
            moved = np.outer(self._correlation[j], in_tail - z[j])
            moved += z
            rejections = ((moved >= high) | (moved <= low)).sum(0, dtype=np.int16)
            total += mass[j] * np.mean(1.0 / np.maximum(rejections, 1))
        return min(max(total, p), 1.0)

    def level(self, alpha: float) -> float:
        """Give the level of each test that makes ``alpha`` the family's."""
        if self.chance(alpha) <= alpha:
            return alpha
        return brentq(
            lambda p: self.chance(p) - alpha, 0.5 * alpha / len(self._n_tails), alpha, rtol=1e-6
        )


def holm(pvalues: Array) -> Array:
    """Give the running maximum of ``(k - i + 1) p_(i)``, over the k p-values in order."""
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def interaction(estimates: Array, std_errs: Array, df: Array) -> tuple[float, int, float, float]:
    """Welch's (1951) F test that independent estimates agree: F, its two df, and p.

    With weights ``w = 1 / se^2``, Cochran's Q, and ``h = sum((1 - w / sum(w))^2 / df)``, it is
    ``F = Q / (k - 1) / (1 + 2 (k - 2) h / (k^2 - 1))`` on k - 1 and ``(k^2 - 1) / (3 h)``.
    """
    k, weight = len(estimates), std_errs**-2.0
    spread = weight @ (estimates - np.average(estimates, weights=weight)) ** 2 / (k - 1)
    noise = max(float(np.sum((1 - weight / weight.sum()) ** 2 / df)), 1e-9)
    statistic, df_denom = spread / (1 + 2 * (k - 2) * noise / (k**2 - 1)), (k**2 - 1) / (3 * noise)
    return float(statistic), k - 1, df_denom, float(fdtrc(k - 1, df_denom, statistic))
