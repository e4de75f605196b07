"""Correct a t test for a skewed outcome, which makes its tails uneven (Hall 1992)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..arrays import Array
from ..rows import BaselineSample
from .base import Inference, Wald, critical_value, upper_tail

_THRESHOLD = 2.0  # a sample skewness under this many standard errors is taken as zero
# Spans the null values that leave both arms a positive mean, and a little more on each side.
_GRID = np.linspace(-0.01, 1.01, 409)

Values = TypeVar("Values", float, Array)


def _hall(t: Values, g: Values) -> Values:
    """Give Hall's transformation of a t statistic whose estimate has the skewness g."""
    return t * (1 + g * t / 3 + (g * t) * (g * t) / 27) + g / 6


@dataclass(frozen=True)
class SkewCorrected(Inference):
    """A t test with Hall's correction, ``t + g t^2 / 3 + g^2 t^3 / 27 + g / 6``.

    The p-value is the larger of the corrected and the uncorrected one, so no interval narrows.
    """

    df: float
    g: float  # the estimate's skewness

    def tail(self, null: float, side: int) -> float:
        t = float(self.estimate - null) / float(self.std_err)
        corrected = _hall(t, self.g) if math.isfinite(t) else t
        return upper_tail(min(side * t, side * corrected), self.df)

    def limit(self, level: float, side: int) -> float:
        critical = critical_value(level, self.df)
        target = side * critical - self.g / 6
        # The cubic is ((1 + g t / 3)^3 - 1) / g + g / 6. This form of its root is exact near g = 0.
        cube = 1 + self.g * target
        root = math.copysign(abs(cube) ** (1 / 3), cube)
        t = 3 * target / (1 + root + root**2)
        return self.estimate - side * max(critical, side * t) * self.std_err


@dataclass(frozen=True)
class ScaledSkewCorrected(SkewCorrected):
    """The corrected test of a difference in means, if treatment may multiply the outcome.

    An effect that halves an outcome halves its SD too, so the estimate is skewed even at 1:1. The
    correction is therefore also made with SDs in proportion to the arms' means under the null
    hypothesis, and the largest p-value is kept. A test of no effect is unchanged.
    """

    mean: float  # of both arms together, weighted by precision
    # Each arm's term in the estimate's variance and third moment, if its patients had an SD of 1.
    variances: tuple[float, float]
    third_moments: tuple[float, float]

    def tail(self, null: float, side: int) -> float:
        equal_sds = super().tail(null, side)
        if not math.isfinite(null):
            return equal_sds
        return max(equal_sds, upper_tail(self._monotone_statistic(null, side), self.df))

    def limit(self, level: float, side: int) -> float:
        near, critical = super().limit(level, side), critical_value(level, self.df)

        def excess(null: float) -> float:
            return self._monotone_statistic(null, side) - critical

        if not math.isfinite(near) or excess(near) >= 0:
            return near
        step = float(self.std_err)
        while excess(near - side * step) < 0:
            step *= 2
        return float(brentq(excess, near, near - side * step, xtol=1e-11 * self.std_err))

    def _statistic(self, null: Values) -> Values:
        """Give Hall's statistic, with each arm's SD in proportion to its mean under ``null``."""
        (v1, v0), (u1, u0) = self.variances, self.third_moments
        relative = null / self.mean / (v1 + v0)
        sd1, sd0 = 1 + v1 * relative, 1 - v0 * relative
        sd1, sd0 = sd1 * (sd1 > 0), sd0 * (sd0 > 0)
        g = (u1 * sd1**3 + u0 * sd0**3) / (v1 * sd1**2 + v0 * sd0**2) ** 1.5
        return _hall((self.estimate - null) / self.std_err, g)

    def _monotone_statistic(self, null: float, side: int) -> float:
        """Give the running maximum of ``side`` times ``_statistic``, over less extreme nulls.

        With extreme skewness the statistic can fall as the null moves away from the estimate. A
        margin could then fail where a stricter margin passed, and an interval could have gaps.
        """
        stricter = [point for point in self._turning_points if side * point > side * null]
        return max(side * self._statistic(float(each)) for each in (null, *stricter))

    @cached_property
    def _turning_points(self) -> list[float]:
        """The null values at which ``_statistic`` has a local extremum. Usually there are none."""
        v1, v0 = self.variances
        nulls = self.mean * (v1 + v0) * (_GRID / v0 - (1 - _GRID) / v1)
        slopes = np.sign(np.diff(self._statistic(nulls)))
        return [
            minimize_scalar(
                lambda null, sign=slopes[k]: -sign * self._statistic(null),
                bounds=sorted(nulls[[k, k + 2]]),
                method="bounded",
                options={"xatol": 1e-6 * self.std_err},
            ).x
            for k in np.flatnonzero(slopes[:-1] != slopes[1:])
        ]


def has_natural_zero(outcomes: Array, skewness: float) -> bool:
    """Say whether the outcomes are never negative and skewed to the right, or the mirror image."""
    return bool(skewness) and not (outcomes * np.sign(skewness) < 0).any()


def residual_skewness(rows: BaselineSample, arm_influence: Array) -> float:
    """Give the skewness k of the trial's residuals, or 0 if it is under ``2 sqrt(6 / n)``.

    A patient's residual is their influence on their own arm's mean, minus their influence on the
    other arm's mean. The residuals are standardized within each arm, and then pooled.
    """
    cubes, n = 0.0, rows.n_observed(rows.trial)
    for own, arm in enumerate(rows.arms.values()):
        residual = (arm_influence[own] - arm_influence[1 - own])[rows.observed_rows(arm)]
        residual = residual - residual.sum() / len(residual)
        squares = residual * residual
        if variance := squares.sum() / len(residual):
            cubes += squares @ residual / variance**1.5
    k = float(cubes / n)
    return k if abs(k) >= _THRESHOLD * math.sqrt(6 / n) else 0.0


def skew_corrected(
    test: Wald,
    skewness: float,
    coefficients: Sequence[float],
    sizes: Sequence[float],
    control_mean: float | None = None,
) -> Inference:
    """Correct the test of a sum of groups' means, each with a coefficient c and a size n.

    With k the residuals' ``skewness``, the sum has ``g = k sum(c^3 / n^2) / sum(c^2 / n)^1.5``.
    This takes the groups' variances as equal. Their sample variances would be a worse guide, since
    a skewed sample's variance is correlated with its mean.

    Give ``control_mean`` for a difference in the means of an outcome that ``has_natural_zero``. The
    first group must then be the treated arm, and the test is a ``ScaledSkewCorrected``.
    """
    if not (skewness and test.std_err > 0):
        return test
    groups = list(zip(coefficients, sizes, strict=True))
    variances, thirds = [c**2 / n for c, n in groups], [c**3 / n**2 for c, n in groups]
    g = float(skewness * sum(thirds) / sum(variances) ** 1.5)
    if control_mean is not None:
        v1, v0 = float(variances[0]), float(sum(variances[1:]))
        u1, u0 = float(skewness * thirds[0]), float(skewness * sum(thirds[1:]))
        mean = float(control_mean + test.estimate * v0 / (v1 + v0))
        if v0 and mean * skewness > 0:
            return ScaledSkewCorrected(
                test.estimate, test.std_err, test.df, g, mean, (v1, v0), (u1, u0)
            )
    return SkewCorrected(test.estimate, test.std_err, test.df, g) if g else test
