"""Turn adjusted means into the table that a score test needs.

A score test takes each arm's mean and sample size. An adjusted mean gets an effective sample size:
the size at which an unadjusted mean would have the same variance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..effects import Effect
from ..families import FAMILIES, POISSON
from ..options import Options
from ..sample import PseudoOutcomeSample
from .moments import Moments
from .score import EffectScore, MeanScore, Score

# With this many events in each arm, or fewer, the arms share one dispersion.
_POOLED_UP_TO = 10.0
FEWEST_DF = 5.0
_ROUNDING = 1e-12
_DIFFERENCE = np.array([1.0, -1.0])


def range_of_mean(y: Array, top: float) -> tuple[float, float]:
    """Give the range allowed for a group's adjusted mean, where ``top`` is the greatest outcome.

    If no patient has an event, or every patient has, adjustment may not change the mean.
    """
    if y.max() <= 0:
        return 0.0, 0.0
    return (top if y.min() >= top * (1 - _ROUNDING) else 0.0), top


@dataclass(frozen=True, eq=False)
class EventCounts:
    """The variance model of an outcome that counts events.

    A patient's outcome, divided by ``ceiling``, has the binomial or Poisson variance of ``family``,
    times a dispersion. ``ceiling`` is the horizon for a restricted mean, and otherwise 1.
    """

    family: str
    ceiling: float
    dispersion: float  # assumed when there are no events from which to estimate it
    df: float
    low: Array  # ``low`` and ``high`` are each arm's ``range_of_mean``
    high: Array
    overdispersion: float | None = None  # k of a count's variance m + k m^2; None if it has none

    @classmethod
    def of(cls, sample: PseudoOutcomeSample, options: Options) -> "EventCounts":
        """Set up the variance model for a trial. Its tests have ``n - 2`` degrees of freedom."""
        family, ceiling = options.effect.events, options.effect.ceiling(options.at)
        assert family is not None
        top = family.high * ceiling
        low, high = np.transpose(
            [
                range_of_mean(sample.y[sample.observed_rows(arm)], top)
                for arm in sample.arms.values()
            ]
        )
        n = sample.n_observed(sample.trial)
        df = n - 2.0 if options.cov_type == "small-sample" else np.inf
        k = 0.0 if family is POISSON and not options.earlier_limits else None
        return cls(family.name, ceiling, sample.dispersion, df, low, high, k)

    def fitted(self, moments: Moments) -> "EventCounts":
        """Estimate the overdispersion k, common to both arms, by the method of moments.

        It is ``sum(n (s^2 / d - m)) / sum(n m^2)``, or 0 if that is negative. An arm has n
        patients, the mean m and the adjusted variance s^2 per patient, and d is ``dispersion``.
        The squared mean is biased upwards by the mean's variance, which is subtracted.
        """
        means, n = self.possible(moments.means[:2]), moments.counts
        if self.overdispersion is None or not means.any():
            return self
        variances = _arm_variances(moments, _DIFFERENCE)
        excess = (n - 1) * variances / self.dispersion - means
        squares = np.maximum(means**2 - variances, means**2 / 2)
        return replace(self, overdispersion=max(float(n @ excess / (n @ squares)), 0.0))

    @property
    def _test_df(self) -> float:
        """Give ``df / (1 + k)``, since an overdispersed count's variance is less well estimated."""
        k = (self.overdispersion or 0.0) * self.dispersion
        return max(self.df / (1 + k), min(self.df, FEWEST_DF))

    @property
    def top(self) -> float:
        """The greatest possible mean."""
        return FAMILIES[self.family].high * self.ceiling

    @property
    def unpinned(self) -> "EventCounts":
        """A copy in which even an arm without events may have any mean in the family's range."""
        return replace(self, low=np.zeros(2), high=np.full(2, self.top))

    def possible(self, means: Array) -> Array:
        """Clip the means to each arm's range. Their last axis is the arm."""
        return np.minimum(np.maximum(means, self.low), self.high)

    def variance(self, means: Array) -> Array:
        """Give one patient's variance at a dispersion of one: ``m (1 - m)``, or ``m + k m^2``."""
        variance = FAMILIES[self.family].slope(means / self.ceiling) * self.ceiling**2
        return variance * (1 + self.overdispersion * means) if self.overdispersion else variance

    def sizes(self, moments: Moments, effect: Effect) -> Array:
        """Give the arms' sizes at which an unadjusted effect would be as precise as this one."""
        if not effect.compares:
            return self.mean_sizes(moments)

        difference_variances = _arm_variances(moments, _DIFFERENCE)
        return self._effective_sizes(
            moments, difference_variances, lambda m: _arm_variances(moments, effect.gradient(m))
        )

    def mean_sizes(self, moments: Moments) -> Array:
        """Give the arms' sizes at which unadjusted means would be as precise as these."""
        variances = moments.cov.sum(0).diagonal()[:2]
        return self._effective_sizes(moments, variances, lambda _: variances)

    def _effective_sizes(
        self, moments: Moments, variances_to_pool: Array, arm_variances: Callable[[Array], Array]
    ) -> Array:
        """Divide each arm's size by its dispersion: step 2 of "Score intervals" in method.md.

        The dispersion is the observed variance over the family's. With few events, the arms share
        one dispersion, pooled from ``variances_to_pool``. With more, each arm moves towards its own
        dispersion, from ``arm_variances(means)``. That is a function because a ratio's variance is
        undefined while a mean is at the edge of its range.
        """
        means, n = self.possible(moments.means[:2]), moments.counts
        unit = self.variance(means)
        observed, expected = float(n * (n - 1) @ variances_to_pool), (n * unit).tolist()
        if not (observed > 0 and sum(expected) > 0):
            return n / self.dispersion
        dispersion = self._pooled_dispersion(
            observed / self.ceiling**2, sum(expected) / self.ceiling**2
        )
        if self.overdispersion:
            dispersion = max(dispersion, self.dispersion)
        # Overdispersed events cluster in patients, so each carries less information.
        clustering = (1 + (self.overdispersion or 0.0) * means) ** 2
        events = min(expected / clustering) / self.ceiling**2 / dispersion
        if events <= _POOLED_UP_TO:
            return n / dispersion
        share = _POOLED_UP_TO / events
        return n / (share * dispersion + (1 - share) * (n - 1) * arm_variances(means) / unit)

    def _pooled_dispersion(self, observed: float, expected: float) -> float:
        """Give the dispersion, ``observed / expected``, from the patients' summed variances.

        A few events can understate it: another event might come earlier in a restricted mean, or
        when fewer patients are at risk. So add one pseudo-event with the assumed ``dispersion``, if
        that raises the ratio. The pseudo-event's weight falls to zero at 20 effective events.
        """
        events = expected**2 / observed
        prior_weight = max(1 - events / (2 * _POOLED_UP_TO), 0.0) * self.dispersion
        return max(
            observed / expected,
            (observed + prior_weight * self.dispersion) / (expected + prior_weight),
        )

    def mean_score(self, mean: float, std_err: float, size: float) -> MeanScore:
        """Give the score test of one mean, whose effective sample size is ``size``."""
        k = self.overdispersion or 0.0
        return MeanScore(
            float(mean),
            std_err,
            self._test_df,
            self.family,
            self.ceiling,
            float(size),
            overdispersion=k,
        )

    def effect_score(self, effect: Effect, means: Array, std_err: float, sizes: Array) -> Score:
        """Give the score test of the effect between two means: step 3 of "Score intervals"."""
        if not effect.compares:
            return self.mean_score(means[1], std_err, sizes[1])
        with np.errstate(divide="ignore", invalid="ignore"):
            estimate = float(effect.of(*means))
        (m1, m0), (n1, n0) = (means / self.ceiling).tolist(), sizes.tolist()
        return EffectScore(
            estimate,
            std_err if math.isfinite(estimate) else math.nan,
            self._test_df,
            self.family,
            self.ceiling,
            effect.scale.name,
            (m1, m0),
            (n1, n0),
            overdispersion=self.overdispersion or 0.0,
        )

    def score(self, moments: Moments, effect: Effect) -> Score:
        """Give the effect's score test, with the delta-method standard error if there is one."""
        means = self.possible(moments.means[:2])
        with np.errstate(divide="ignore", invalid="ignore"):
            std_err = math.sqrt(moments.shares(effect.gradient(means)).sum()) or math.nan
        events = self.fitted(moments)
        return events.effect_score(effect, means, std_err, events.sizes(moments, effect))


def _arm_variances(moments: Moments, gradient: Array) -> Array:
    """Split the effect's variance between the two arms, on the scale of their means.

    The variance of the covariates' average cancels in an effect, so it is in neither part. The
    external rows' contribution counts as the control arm's.
    """
    treated, control, external = moments.shares(gradient).tolist()
    return np.array([treated, control + external]) / gradient**2
