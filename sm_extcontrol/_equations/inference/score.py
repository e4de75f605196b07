"""Score tests, which take the variance from the means under the hypothesis.

They are those of Miettinen and Nurminen (1985), with Gart and Nam's (1988) correction for
skewness. Adjustment for covariates enters only through the groups' effective sizes.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

from scipy.optimize import brentq

from .base import Inference, critical_value, upper_tail
from .restricted import RESTRICTED, Pair

_LARGEST_LOG_RATIO = 25.0  # a limit beyond this is given as infinite


@dataclass(frozen=True)
class Score(Inference):
    """A test of events that are "binomial" or "poisson", once divided by ``ceiling``."""

    df: float
    family: str
    ceiling: float

    @abstractmethod
    def _cumulants(self, null: float) -> tuple[float, float, float]:
        """Give the score at ``null``, and its variance and third moment there."""

    @property
    @abstractmethod
    def _step(self) -> float:
        """Roughly a standard error, and never zero."""

    def statistic(self, null: float) -> float:
        """Give the corrected z, which falls as ``null`` rises."""
        low, high = self.span
        if not low <= null <= high:
            return math.copysign(math.inf, low - null)
        score, variance, third = self._cumulants(null)
        if variance <= 0:
            return math.copysign(math.inf, score) if score else 0.0
        z = score / math.sqrt(variance)
        # The correction vanishes at 1. Inside that it can reverse z, which would leave gaps in
        # an interval.
        if abs(z) <= 1:
            return z
        skew = third / variance / math.sqrt(variance) / 6
        return 2 * (z + skew) / (1 + math.sqrt(max(1 + 4 * skew * (z + skew), 0.0)))

    def tail(self, null: float, side: int) -> float:
        return upper_tail(side * self.statistic(null), self.df)

    def limit(self, level: float, side: int) -> float:
        target, (low, high) = side * critical_value(level, self.df), self.span

        def gap(null: float) -> float:
            return math.atan(self.statistic(null) - target)  # finite, for the root finder

        near = min(max(self._centre, low), high)
        direction = 1 if gap(near) > 0 else -1
        scale, end = self._step, high if direction > 0 else low
        step = (abs(target) + 0.5) * scale
        while near != end:
            far = min(max(near + direction * step, low), high)
            if direction * gap(far) <= 0:
                return float(brentq(gap, near, far, xtol=1e-10 * scale))
            near, step = far, 2 * step
            if abs(near) > self._farthest:
                return direction * math.inf
        return end

    @property
    def _centre(self) -> float:
        return self.estimate if math.isfinite(self.estimate) else 0.0

    @property
    def _farthest(self) -> float:
        return math.inf

    def _variance(self, mean: float) -> float:
        return mean * (1 - mean) if self.family == "binomial" else mean

    def _third(self, mean: float) -> float:
        return mean * (1 - mean) * (1 - 2 * mean) if self.family == "binomial" else mean

    def _noise(self, mean: float, size: float) -> float:
        """Give a mean's variance, as if it rested on one more event."""
        return (self._variance(mean) + 1 / size) / size

    @property
    def _top(self) -> float:
        return self.ceiling if self.family == "binomial" else math.inf


@dataclass(frozen=True)
class MeanScore(Score):
    """One group's mean."""

    size: float

    @property
    def span(self) -> Pair:
        return 0.0, self._top

    @property
    def _step(self) -> float:
        return self.ceiling * math.sqrt(self._noise(self.estimate / self.ceiling, self.size))

    def _cumulants(self, null: float) -> tuple[float, float, float]:
        mean, n = null / self.ceiling, self.size
        return (
            self.estimate / self.ceiling - mean,
            self._variance(mean) / n,
            self._third(mean) / n**2,
        )


@dataclass(frozen=True)
class EffectScore(Score):
    """The effect between two groups, on the link of the family named by ``scale``."""

    scale: str
    means: Pair  # over ``ceiling``
    sizes: Pair

    @property
    def _ratio(self) -> bool:
        return self.scale != "gaussian"

    @property
    def span(self) -> Pair:
        return (-math.inf, math.inf) if self._ratio else (-self._top, self._top)

    @property
    def _farthest(self) -> float:
        return _LARGEST_LOG_RATIO if self._ratio else math.inf

    @property
    def _step(self) -> float:
        noises = [self._noise(*group) for group in zip(self.means, self.sizes, strict=True)]
        if not self._ratio:
            return self.ceiling * math.sqrt(sum(noises))
        relative = (v / (m**2 + v) for m, v in zip(self.means, noises, strict=True))
        return math.sqrt(sum(relative))

    def _cumulants(self, null: float) -> tuple[float, float, float]:
        if self._ratio:
            null = min(max(null, -_LARGEST_LOG_RATIO), _LARGEST_LOG_RATIO)
        else:
            null /= self.ceiling
        m1, m0 = RESTRICTED[self.family, self.scale](self.means, self.sizes, null)
        (n1, n0), v1, v0 = self.sizes, self._variance(m1), self._variance(m0)
        # The effect's gradient, scaled so that neither part is infinite.
        if self.scale == "binomial":
            a, b = v0, v1
        else:
            a, b = 1.0, math.exp(null) if self._ratio else 1.0
        return (
            a * (self.means[0] - m1) - b * (self.means[1] - m0),
            a**2 * v1 / n1 + b**2 * v0 / n0,
            a**3 * self._third(m1) / n1**2 - b**3 * self._third(m0) / n0**2,
        )
