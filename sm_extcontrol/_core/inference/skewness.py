"""Correct a t test for a skewed outcome, which makes its tails uneven (Hall 1992)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays import Array
from ..rows import BaselineSample
from .base import Inference, Wald, critical_value, upper_tail

_THRESHOLD = 2.0  # a sample skewness under this many standard errors is taken as zero


@dataclass(frozen=True)
class SkewCorrected(Inference):
    """A t test with Hall's correction, ``t + g t^2 / 3 + g^2 t^3 / 27 + g / 6``.

    The p-value is the larger of the corrected and the uncorrected one, so no interval narrows.
    """

    df: float
    g: float  # the estimate's skewness

    def tail(self, null: float, side: int) -> float:
        t, g = float(self.estimate - null) / float(self.std_err), self.g
        corrected = t * (1 + g * t / 3 + (g * t) * (g * t) / 27) + g / 6 if math.isfinite(t) else t
        return upper_tail(min(side * t, side * corrected), self.df)

    def limit(self, level: float, side: int) -> float:
        critical = critical_value(level, self.df)
        target = side * critical - self.g / 6
        # The cubic is ((1 + g t / 3)^3 - 1) / g + g / 6. This form of its root is exact near g = 0.
        cube = 1 + self.g * target
        root = math.copysign(abs(cube) ** (1 / 3), cube)
        t = 3 * target / (1 + root + root**2)
        return self.estimate - side * max(critical, side * t) * self.std_err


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
    test: Wald, skewness: float, coefficients: Sequence[float], sizes: Sequence[float]
) -> Inference:
    """Correct the test of a sum of groups' means, each with a coefficient c and a size n.

    With k the residuals' ``skewness``, the sum has ``g = k sum(c^3 / n^2) / sum(c^2 / n)^1.5``.
    This takes the groups' variances as equal. Their sample variances would be a worse guide, since
    a skewed sample's variance is correlated with its mean.
    """
    if not (skewness and test.std_err > 0):
        return test
    groups = list(zip(coefficients, sizes, strict=True))
    if not (third := sum(c**3 / n**2 for c, n in groups)):
        return test
    g = skewness * third / sum(c**2 / n for c, n in groups) ** 1.5
    return SkewCorrected(test.estimate, test.std_err, test.df, float(g))
