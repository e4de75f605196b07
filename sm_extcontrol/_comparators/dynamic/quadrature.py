"""A posterior known through its distribution function, and the rule to integrate it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..._common.arrays import Array
from ..._common.hypothesis import Hypothesis


def normal_nodes(n: int) -> tuple[Array, Array]:
    """Trapezoid rule for a standard normal, which converges geometrically."""
    z = np.linspace(-7.0, 7.0, n)
    weight = np.exp(-(z**2) / 2)
    return z, weight / weight.sum()


@dataclass(frozen=True, eq=False)
class Posterior:
    """The effect's posterior, and the posterior weight of the external component."""

    mean: float
    sd: float
    cdf: Callable[[float], float]
    weight: float

    def row(self, alpha: float, hypothesis: Hypothesis) -> Array:
        """Give the mean, SD, equal-tailed interval and the tail beyond the null."""
        reach = self.sd * (1 + np.sqrt(2 / alpha))  # Chebyshev
        ends = [
            brentq(
                lambda t, p=p: self.cdf(t) - p,
                self.mean - reach,
                self.mean + reach,
                xtol=1e-9 * self.sd,
            )
            for p in (alpha / 2, 1 - alpha / 2)
        ]
        below = float(np.clip(self.cdf(hypothesis.null), 0, 1))
        tails = {"larger": below, "smaller": 1 - below, "two-sided": 2 * min(below, 1 - below)}
        return np.array([self.mean, self.sd, *ends, tails[hypothesis.alternative]])
