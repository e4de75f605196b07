"""The estimate, interval and p-value of a group sequential trial that has ended.

They use the stagewise ordering (Tsiatis, Rosner and Mehta 1984): a rejection at an earlier look is
stronger evidence than any result at a later look. Futility rules are not binding, and are ignored.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ..options import Hypothesis
from .base import SIDES, Inference
from .spending import crossing

LEAST_LEVEL = 1e-60  # the smallest level at which a fit's confidence limits can be computed
_GREATEST_LEVEL = 1 - 1e-12


class Adjusted(NamedTuple):
    """A median-unbiased estimate, its two-sided interval and its one-sided p-value."""

    estimate: float
    ci_lower: float
    ci_upper: float
    pvalue: float


def adjusted_for_looks(
    test: Inference,
    hypothesis: Hypothesis,
    amounts: Sequence[float],
    earlier_levels: Sequence[float],
    alpha: float,
) -> Adjusted:
    """Adjust the ``test`` of the look at which a trial ended, for a ``1 - 2 alpha`` interval.

    ``amounts`` has each look's information, and ``earlier_levels`` the nominal levels of the looks
    before this one. Let z be this look's statistic, and P(m) the probability of an earlier
    rejection or of a larger z, if z has the mean m. The p-value is P(0). The solutions of
    P(m) = 0.5, alpha and 1 - alpha give the estimate and the limits: each is the fit's own
    confidence limit at the one-sided level ``Phi(m - z)``.
    """
    side, pvalue = SIDES[hypothesis.alternative], test.pvalue(hypothesis)
    if np.isnan(pvalue) or not any(earlier_levels):
        return Adjusted(test.estimate, *test.interval(2 * alpha), pvalue)
    fractions = list(np.divide(amounts, amounts[-1]))
    z = -ndtri(_computable(pvalue))

    def as_extreme(mean: float) -> float:
        return float(crossing(fractions, [*earlier_levels, ndtr(-z)], None, mean).reject.sum())

    def level_for(probability: float) -> float:
        # Earlier looks only add to P(m), so the root is at most a fixed design's.
        high = z + ndtri(probability) + 1
        low = min(high, 0.0) - 10 / np.sqrt(fractions[0])
        return float(ndtr(brentq(lambda mean: as_extreme(mean) - probability, low, high) - z))

    near = test.limit(_computable(level_for(alpha)), side)
    # The far limit comes from the other side's test, so that an allowance for bias widens it too.
    far = test.limit(_computable(1 - level_for(1 - alpha)), -side)
    lower, upper = sorted((near, far))
    estimate = test.estimate
    if np.isfinite(estimate):  # a ratio is infinite if an arm has no events, and stays so
        # Add only the change in the limit, which may also hold an allowance for bias or skewness.
        estimate += test.limit(_computable(level_for(0.5)), side) - test.limit(0.5, side)
    return Adjusted(min(max(estimate, lower), upper), lower, upper, min(as_extreme(0.0), 1.0))


def _computable(level: float) -> float:
    """Keep a level or a p-value far enough from 0 and 1 to have a finite critical value."""
    return min(max(level, LEAST_LEVEL), _GREATEST_LEVEL)
