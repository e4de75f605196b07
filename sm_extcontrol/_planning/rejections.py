"""On which side of the null the truth lies, and so which rejections are errors."""

import math

from .._common.hypothesis import Hypothesis

# The sign of an effect less the null.
SIDES = {"larger": 1, "smaller": -1}


def true_side(truth: float, hypothesis: Hypothesis) -> int:
    """Give the sign of the truth less the null: 0 if they are equal but for rounding."""
    if math.isclose(truth, hypothesis.null, rel_tol=1e-9, abs_tol=1e-12):
        return 0
    return 1 if truth > hypothesis.null else -1


def on_the_nulls_side(truth: float, hypothesis: Hypothesis) -> bool:
    """Say whether a one-sided test looks away from the truth."""
    return hypothesis.one_sided and true_side(truth, hypothesis) == -SIDES[hypothesis.alternative]
