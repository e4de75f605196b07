"""Which rejections count, and the intervals that match a test."""

import math

from .._common.hypothesis import Hypothesis

# The sign of an effect less the null.
SIDES = {"larger": 1, "smaller": -1}


def true_side(truth: float, hypothesis: Hypothesis) -> int:
    """Give the sign of the truth less the null. A change of scale leaves rounding error."""
    if math.isclose(truth, hypothesis.null, rel_tol=1e-9, abs_tol=1e-12):
        return 0
    return 1 if truth > hypothesis.null else -1


def on_the_nulls_side(truth: float, hypothesis: Hypothesis) -> bool:
    """Say whether a one-sided test looks away from the truth."""
    return hypothesis.one_sided and true_side(truth, hypothesis) == -SIDES[hypothesis.alternative]
