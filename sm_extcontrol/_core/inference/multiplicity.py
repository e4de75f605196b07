"""Tests of several correlated estimates, and of whether they differ."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from scipy.optimize import brentq
from scipy.special import fdtrc, ndtri
from scipy.stats import qmc

from ..arrays import Array
from ..errors import EstimationError
from .base import LARGER, SMALLER, tested_sides

MOST_TESTS = 100
_POINTS = 2**13
# With many tests, the tails divide this many points, so a p-value's cost is linear in the tests.
_POINTS_IN_ALL = 2**17


class SmallestP:
    """The null distribution of the smallest p-value, for the max-t adjustment.

    Each estimate keeps its own degrees of freedom, and their normal scores are taken as
    jointly normal. The importance sampler of Owen, Maximov and Chertkov (2019) integrates
    their density on fixed Sobol points. SciPy's integrator is random, and is coarse for small p.
    """

    def __init__(self, correlation: Array, alternatives: Sequence[str]) -> None:
        if len(alternatives) > MOST_TESTS:
            raise EstimationError(
                f"The max-t adjustment takes at most {MOST_TESTS} analyses, and there are "
                f"{len(alternatives)}.",
                "Use adjust='holm'.",
            )
        self._correlation = correlation
        sides = list(map(tested_sides, alternatives))
        self._tails = [(j, sign) for j, tested in enumerate(sides) for sign in tested]
        self._n_tails = np.array([len(tested) for tested in sides])
        self._upper = np.array([LARGER in tested for tested in sides])
        self._lower = np.array([SMALLER in tested for tested in sides])
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        points = qmc.Sobol(len(values) + 1, seed=0).random(_POINTS).clip(1e-12, 1 - 1e-12)
        uniform, z = points[:, 0], root.T @ ndtri(points[:, 1:]).T
        # Sobol points are balanced in runs whose length is a power of two.
        size = min(_POINTS, 2 ** int(np.log2(_POINTS_IN_ALL / len(self._tails))))
        runs = (slice(start, start + size) for start in range(0, _POINTS, size))
        self._runs = [(uniform[run], z[:, run].copy()) for run in runs]

    def chance(self, p: float) -> float:
        """Give the probability that any p-value is at most ``p``.

        It is ``sum_j P(tail j) E[1 / R | tail j]``, over every test's rejection tails, where R is
        the number of tests that reject.
        """
        if p < 1e-290 or p > 1 - 1e-12:
            return min(p * len(self._n_tails), 1.0)
        mass, total = p / self._n_tails, 0.0
        high = np.where(self._upper, -ndtri(mass), np.inf)[:, None]
        low = np.where(self._lower, ndtri(mass), -np.inf)[:, None]
        for (j, sign), (uniform, z) in zip(self._tails, cycle(self._runs)):
            in_tail = -sign * ndtri(mass[j] * uniform)
            conditional = np.outer(self._correlation[j], in_tail - z[j])
            conditional += z
            rejections = ((conditional >= high) | (conditional <= low)).sum(0, dtype=np.int16)
            total += mass[j] * np.mean(1.0 / np.maximum(rejections, 1))
        return min(max(total, p), 1.0)

    def level(self, alpha: float) -> float:
        """Give the level for each test at which the familywise error rate is ``alpha``."""
        if self.chance(alpha) <= alpha:
            return alpha
        return brentq(
            lambda p: self.chance(p) - alpha, 0.5 * alpha / len(self._n_tails), alpha, rtol=1e-6
        )


def holm(pvalues: Array) -> Array:
    """Give Holm's adjusted p-values: the running maximum of ``(k - i + 1) p_(i)``."""
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def interaction(estimates: Array, std_errs: Array, df: Array) -> tuple[float, int, float, float]:
    """Test that k independent estimates agree (Welch 1951). Give F, its two df, and p.

    With weights ``w = 1 / se^2``, Cochran's Q, and ``h = sum((1 - w / sum(w))^2 / df)``, it is
    ``F = Q / (k - 1) / (1 + 2 (k - 2) h / (k^2 - 1))`` on k - 1 and ``(k^2 - 1) / (3 h)``.
    """
    k, weight = len(estimates), std_errs**-2.0
    mean_square = weight @ (estimates - np.average(estimates, weights=weight)) ** 2 / (k - 1)
    h = max(float(np.sum((1 - weight / weight.sum()) ** 2 / df)), 1e-9)
    statistic, df_denom = mean_square / (1 + 2 * (k - 2) * h / (k**2 - 1)), (k**2 - 1) / (3 * h)
    return float(statistic), k - 1, df_denom, float(fdtrc(k - 1, df_denom, statistic))
