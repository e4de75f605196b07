"""A local model of power against size, which steers the search for a sample size.

Without bias, a test statistic grows as the root of the size, and ``probit(power)`` is a line in
that root whose intercept is the critical value. A bias allowance does not shrink, so it bends
the line and moves the intercept. Both coefficients are thus fitted, to nearby sizes alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtr, ndtri, xlogy

from .._common.arrays import Array

# A weak normal prior keeps the coefficients finite when few draws have been made. It says that
# a trial of no patients would reject about 2.5% of the time.
_PRIOR_MEAN, _PRIOR_SD = np.array([-2.0, 2.8]), np.array([3.0, 6.0])
_LACK_OF_FIT = 0.01  # a p-value
_MOST_STEPS = 50


@dataclass(frozen=True, eq=False)
class PowerCurve:
    """``probit(power) = coef[0] + coef[1] * sqrt(size / centre)``."""

    centre: float
    sizes: Array  # those that it was fitted to
    coef: Array
    cov: Array

    @classmethod
    def fit(cls, sizes: Array, draws: Array, rejections: Array, centre: float) -> "PowerCurve":
        """Fit the rejections at each size. While the fit is poor, the furthest size is left out."""
        x = np.column_stack([np.ones(len(sizes)), np.sqrt(sizes / centre)])
        coef, information = _posterior_mode(x, draws, rejections)
        z, others = x @ coef, draws - rejections
        saturated = np.sum(xlogy(rejections, rejections / draws) + xlogy(others, others / draws))
        deviance = 2 * (saturated - rejections @ log_ndtr(z) - others @ log_ndtr(-z))
        if len(sizes) > 2 and chdtrc(len(sizes) - 2, deviance) < _LACK_OF_FIT:
            near = np.argsort(np.abs(np.log(sizes / centre)))[:-1]
            return cls.fit(sizes[near], draws[near], rejections[near], centre)
        return cls(centre, sizes, coef, np.linalg.inv(information))

    def power(self, size: float) -> float:
        return float(ndtr(self._terms(size) @ self.coef))

    def power_error(self, size: float) -> float:
        """Give the Monte Carlo standard error of ``power(size)``."""
        z = self._terms(size) @ self.coef
        return self._probit_error(size) * math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)

    def size_error(self, size: float) -> float:
        """Give the Monte Carlo standard error of the size that has ``power(size)``."""
        slope = self.coef[1] / (2 * math.sqrt(size * self.centre))
        return self._probit_error(size) / slope if slope > 0 else math.inf

    def size_for(self, target: float) -> float:
        """Give the size that has this power; on a curve that does not rise, zero or infinity."""
        a, b = self.coef
        if b <= 0:
            return math.inf if self.power(self.centre) < target else 0.0
        return self.centre * max((ndtri(target) - a) / b, 0.0) ** 2

    def _terms(self, size: float) -> Array:
        return np.array([1.0, math.sqrt(size / self.centre)])

    def _probit_error(self, size: float) -> float:
        return math.sqrt(self._terms(size) @ self.cov @ self._terms(size))


def _posterior_mode(x: Array, draws: Array, rejections: Array) -> tuple[Array, Array]:
    """Fit the probit regression by Newton's method. Give the coefficients and the information."""
    coef, others = _PRIOR_MEAN, draws - rejections
    for _ in range(_MOST_STEPS):
        z = x @ coef
        up, down = _mills(z), _mills(-z)
        score = x.T @ (rejections * up - others * down) - (coef - _PRIOR_MEAN) / _PRIOR_SD**2
        weight = rejections * up * (up + z) + others * down * (down - z)
        information = (x.T * weight) @ x + np.diag(_PRIOR_SD**-2)
        step = np.linalg.solve(information, score)
        coef = coef + step
        if np.abs(step).max() < 1e-6:
            break
    return coef, information


def _mills(z: Array) -> Array:
    """Give the slope of the normal's log distribution function."""
    return np.exp(-(z**2) / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)
