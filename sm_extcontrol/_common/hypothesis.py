"""What a p-value tests."""

from typing import NamedTuple

import numpy as np

from .arrays import Array


class Hypothesis(NamedTuple):
    """A null value on the scale of the estimates, and the side on which to reject it."""

    alternative: str = "two-sided"  # or "larger", or "smaller"
    null: float = 0.0

    @property
    def one_sided(self) -> bool:
        return self.alternative != "two-sided"

    @property
    def usual_level(self) -> float:
        """The level of the test that goes with a 95% interval."""
        return 0.025 if self.one_sided else 0.05

    def interval_alpha(self, level: float) -> float:
        """Give the ``alpha`` of the two-sided interval that agrees with a test at ``level``."""
        return 2 * level if self.one_sided else level

    def evidence(self, statistic: Array | float) -> Array:
        """Turn a statistic so that large values speak against the null."""
        if not self.one_sided:
            return np.abs(statistic)
        return np.multiply(statistic, 1 if self.alternative == "larger" else -1)

    def pvalue(self, tail: Array | float) -> Array:
        """Give the p-value from the probability beyond the ``evidence``."""
        return np.multiply(tail, 1 if self.one_sided else 2)
