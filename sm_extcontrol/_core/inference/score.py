"""Score tests, which evaluate the variance at the means fitted under the null hypothesis.

They are those of Miettinen and Nurminen (1985), with Gart and Nam's (1988) correction for
skewness. Adjustment for covariates enters only through the groups' effective sizes.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from scipy.optimize import brentq

from .base import Inference, critical_value, upper_tail

Pair = tuple[float, float]  # treated first

_LARGEST_LOG_RATIO = 25.0  # a limit beyond this is given as infinite
# The continuity correction, in events. It was found by enumeration: with it, a test at 0.10 has a
# type I error of at most 0.10, in trials from 24:6 to 100:50.
PART_OF_AN_EVENT = 0.15
_ITERATIONS = 3


@dataclass(frozen=True)
class Score(Inference):
    """A score test for outcomes that are "binomial" or "poisson" once divided by ``ceiling``."""

    df: float
    family: str
    ceiling: float
    overdispersion: float = field(default=0.0, kw_only=True)  # a count's variance is m + k m^2

    @abstractmethod
    def _cumulants(self, null: float) -> tuple[float, float, float]:
        """Give the score at ``null``, and its variance and third moment there."""

    @property
    @abstractmethod
    def _search_step(self) -> float:
        """The scale of the search for a limit: roughly a standard error, and never zero."""

    def statistic(self, null: float) -> float:
        """Give the skewness-corrected statistic Z, which falls as ``null`` rises.

        With z the standardized score and s a sixth of its skewness, Z is the root of
        ``z = Z + s (Z^2 - 1)``.
        """
        low, high = self.span
        if not low <= null <= high:
            return math.copysign(math.inf, low - null)
        score, variance, third = self._cumulants(null)
        if variance <= 0:
            return math.copysign(math.inf, score) if score else 0.0
        z = score / math.sqrt(variance)
        # The correction is zero at |z| = 1. For smaller |z| it need not be monotone, which would
        # leave gaps in an interval.
        if abs(z) <= 1:
            return z
        skew = third / variance / math.sqrt(variance) / 6
        return 2 * (z + skew) / (1 + math.sqrt(max(1 + 4 * skew * (z + skew), 0.0)))

    def tail(self, null: float, side: int) -> float:
        return upper_tail(side * self.statistic(null), self.df)

    def limit(self, level: float, side: int) -> float:
        """Step outwards from the estimate to bracket the critical value, then find the root."""
        target, (low, high) = side * critical_value(level, self.df), self.span

        def excess(null: float) -> float:
            return math.atan(self.statistic(null) - target)  # finite, for the root finder

        near = min(max(self._search_start, low), high)
        direction = 1 if excess(near) > 0 else -1
        scale, end = self._search_step, high if direction > 0 else low
        step = (abs(target) + 0.5) * scale
        while near != end:
            far = min(max(near + direction * step, low), high)
            if direction * excess(far) <= 0:
                return float(brentq(excess, near, far, xtol=1e-10 * scale))
            near, step = far, 2 * step
            if abs(near) > self._search_limit:
                return direction * math.inf
        return end

    @property
    def _search_start(self) -> float:
        return self.estimate if math.isfinite(self.estimate) else 0.0

    @property
    def _search_limit(self) -> float:
        """The distance at which the search gives up, and the confidence limit is infinite.

        An overdispersed count's statistic is bounded, so it may never reach the critical value.
        """
        return 1e9 * (abs(self._search_start) + self._search_step)

    def _variance(self, mean: float) -> float:
        """Give the variance function V(mean), for one patient."""
        return (
            mean * (1 - mean)
            if self.family == "binomial"
            else mean * (1 + self.overdispersion * mean)
        )

    def _third(self, mean: float) -> float:
        """Give one patient's third central moment, which is ``V(mean) V'(mean)``."""
        k = -1.0 if self.family == "binomial" else self.overdispersion
        return self._variance(mean) * (1 + 2 * k * mean)

    def _continuity_corrected(self, mean: float, size: float, direction: int) -> float:
        """Move a mean, in units of ``ceiling``, by ``PART_OF_AN_EVENT`` events."""
        moved = mean + direction * PART_OF_AN_EVENT / size
        return min(max(moved, 0.0), self._greatest_mean / self.ceiling)

    def _positive_variance(self, mean: float, size: float) -> float:
        """Give a mean's variance with one more event added, so that it is never zero."""
        return (self._variance(mean) + 1 / size) / size

    @property
    def _greatest_mean(self) -> float:
        return self.ceiling if self.family == "binomial" else math.inf


@dataclass(frozen=True)
class MeanScore(Score):
    """The score test of one group's mean, with the effective sample size ``size``."""

    size: float

    @property
    def span(self) -> Pair:
        return 0.0, self._greatest_mean

    @property
    def _search_step(self) -> float:
        return self.ceiling * math.sqrt(
            self._positive_variance(self.estimate / self.ceiling, self.size)
        )

    def cautious(self, side: int) -> "MeanScore":
        mean = self._continuity_corrected(self.estimate / self.ceiling, self.size, -side)
        return replace(self, estimate=mean * self.ceiling)

    def _cumulants(self, null: float) -> tuple[float, float, float]:
        """Give ``mean - null``, ``V(null) / n`` and the third moment over ``n^2``."""
        mean, n = null / self.ceiling, self.size
        return (
            self.estimate / self.ceiling - mean,
            self._variance(mean) / n,
            self._third(mean) / n**2,
        )


@dataclass(frozen=True)
class EffectScore(Score):
    """The score test of an effect between two groups, with the effective sample ``sizes``.

    ``scale`` names the family whose link defines the effect: "gaussian" for a difference, "poisson"
    for a log ratio, and "binomial" for a log odds ratio.
    """

    scale: str
    means: Pair  # in units of ``ceiling``
    sizes: Pair

    @property
    def _is_ratio(self) -> bool:
        return self.scale != "gaussian"

    @property
    def span(self) -> Pair:
        return (
            (-math.inf, math.inf) if self._is_ratio else (-self._greatest_mean, self._greatest_mean)
        )

    @property
    def _search_limit(self) -> float:
        return _LARGEST_LOG_RATIO if self._is_ratio else super()._search_limit

    @property
    def _search_step(self) -> float:
        variances = [
            self._positive_variance(*group) for group in zip(self.means, self.sizes, strict=True)
        ]
        if not self._is_ratio:
            return self.ceiling * math.sqrt(sum(variances))
        relative = (v / (m**2 + v) for m, v in zip(self.means, variances, strict=True))
        return math.sqrt(sum(relative))

    def cautious(self, side: int) -> "EffectScore":
        (m1, m0), (n1, n0) = self.means, self.sizes
        return replace(
            self,
            means=(
                self._continuity_corrected(m1, n1, -side),
                self._continuity_corrected(m0, n0, side),
            ),
        )

    def _restricted(self, null: float) -> Pair:
        """Give the maximum likelihood estimates of the means, restricted to the effect ``null``.

        An overdispersed count has ``1 / (1 + k m)`` of a Poisson count's information, so the
        Poisson solution is iterated with the sizes scaled by that factor. A fixed number of
        iterations keeps the statistic smooth in ``null``.
        """
        solve, k, (n1, n0) = RESTRICTED[self.family, self.scale], self.overdispersion, self.sizes
        m1, m0 = means = self.means
        for _ in range(_ITERATIONS if k else 1):
            m1, m0 = solve(means, (n1 / (1 + k * m1), n0 / (1 + k * m0)), null)
        return m1, m0

    def _cumulants(self, null: float) -> tuple[float, float, float]:
        """Give the cumulants of ``a (mean_1 - m_1) - b (mean_0 - m_0)``.

        The m are the restricted estimates at ``null``, and (a, -b) is the effect's gradient there.
        """
        if self._is_ratio:
            null = min(max(null, -_LARGEST_LOG_RATIO), _LARGEST_LOG_RATIO)
        else:
            null /= self.ceiling
        m1, m0 = self._restricted(null)
        (n1, n0), v1, v0 = self.sizes, self._variance(m1), self._variance(m0)
        # The effect's gradient, scaled so that neither part is infinite.
        if self.scale == "binomial":
            a, b = v0, v1
        else:
            a, b = 1.0, math.exp(null) if self._is_ratio else 1.0
        return (
            a * (self.means[0] - m1) - b * (self.means[1] - m0),
            a**2 * v1 / n1 + b**2 * v0 / n0,
            a**3 * self._third(m1) / n1**2 - b**3 * self._third(m0) / n0**2,
        )


# Restricted maximum likelihood estimates of two groups' means, given the effect between them.
# In the formulas, a group has n patients and x events, and r is the ratio.


def _risks_given_difference(means: Pair, sizes: Pair, difference: float) -> Pair:
    """Solve the cubic of Miettinen and Nurminen (1985)."""
    (p1, p0), share, d = means, sizes[1] / (sizes[0] + sizes[1]), difference
    pooled = (1 - share) * p1 + share * p0
    b = (1 + share) * d - 1 - pooled
    c = (share * d - 1 - 2 * share * p0) * d + pooled
    q = b**3 / 27 - b * c / 6 + share * p0 * d * (1 - d) / 2
    p = math.sqrt(max(b**2 / 9 - c / 3, 0.0))
    angle = math.acos(min(max(q / p**3, -1.0), 1.0)) if p else 0.0
    control = 2 * p * math.cos((math.pi + angle) / 3) - b / 3
    control = min(max(control, 0.0, -d), 1.0, 1 - d)
    return control + d, control


def _risks_given_ratio(means: Pair, sizes: Pair, log_ratio: float) -> Pair:
    """Solve ``(n1 + n0) r m^2 - ((n1 + x0) r + x1 + n0) m + x1 + x0 = 0`` for control risk m."""
    (n1, n0), ratio = sizes, math.exp(log_ratio)
    x1, x0 = n1 * means[0], n0 * means[1]
    control = _smaller_root((n1 + n0) * ratio, (n1 + x0) * ratio + x1 + n0, x1 + x0)
    return min(ratio * control, 1.0), min(control, 1.0)


def _risks_given_odds_ratio(means: Pair, sizes: Pair, log_odds_ratio: float) -> Pair:
    """Solve ``n1 m1 + n0 m0 = x1 + x0``, which is a quadratic in the control risk m0."""
    if log_odds_ratio > 0:  # swapping the groups avoids cancellation in the root
        control, treated = _risks_given_odds_ratio(means[::-1], sizes[::-1], -log_odds_ratio)
        return treated, control
    (n1, n0), ratio = sizes, math.exp(log_odds_ratio)
    events = n1 * means[0] + n0 * means[1]
    control = _smaller_root(n0 * (1 - ratio), n1 * ratio + n0 + events * (1 - ratio), events)
    control = min(control, 1.0)
    return min(max((events - n0 * control) / n1, 0.0), 1.0), control


def _rates_given_difference(means: Pair, sizes: Pair, difference: float) -> Pair:
    """Solve ``x1 / (m + d) + x0 / m = n1 + n0`` for the control rate m."""
    share = sizes[1] / (sizes[0] + sizes[1])
    half = ((1 - share) * means[0] + share * means[1] - difference) / 2
    control = half + math.sqrt(max(half**2 + share * means[1] * difference, 0.0))
    control = max(control, 0.0, -difference)
    return control + difference, control


def _rates_given_ratio(means: Pair, sizes: Pair, log_ratio: float) -> Pair:
    """The control rate is ``(x1 + x0) / (n1 r + n0)``."""
    ratio = math.exp(log_ratio)
    control = (sizes[0] * means[0] + sizes[1] * means[1]) / (sizes[0] * ratio + sizes[1])
    return ratio * control, control


def _smaller_root(a: float, b: float, c: float) -> float:
    """Give the smaller root of ``a x^2 - b x + c = 0``, for a, b and c that are not negative."""
    return 2 * c / (b + math.sqrt(max(b**2 - 4 * a * c, 0.0)))


# By the family of the events, and the family whose link is the effect's scale.
RESTRICTED: dict[tuple[str, str], Callable[[Pair, Pair, float], Pair]] = {
    ("binomial", "gaussian"): _risks_given_difference,
    ("binomial", "poisson"): _risks_given_ratio,
    ("binomial", "binomial"): _risks_given_odds_ratio,
    ("poisson", "gaussian"): _rates_given_difference,
    ("poisson", "poisson"): _rates_given_ratio,
}
