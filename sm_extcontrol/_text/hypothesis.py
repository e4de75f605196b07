"""The hypothesis of a fit, in words."""

import numpy as np

from .._common.effects import Effect
from .._common.hypothesis import Hypothesis

_SIDES = {
    "two-sided": ("equals", "differs from it"),
    "larger": ("is at most", "is larger"),
    "smaller": ("is at least", "is smaller"),
}


def sides(hypothesis: Hypothesis) -> str:
    return "one-sided" if hypothesis.one_sided else "two-sided"


def hypothesis_text(hypothesis: Hypothesis, effect: Effect, name: str | None = None) -> str:
    """State both hypotheses, with a ratio on its natural scale."""
    with np.errstate(over="ignore"):
        null = np.exp(hypothesis.null) if effect.ratio_label else hypothesis.null
    holds, fails = _SIDES[hypothesis.alternative]
    return (
        f"The test is {sides(hypothesis)}: the null hypothesis is "
        f"that the {name or effect.measure} {holds} {null:.4g}, and the "
        f"alternative that it {fails}."
    )
