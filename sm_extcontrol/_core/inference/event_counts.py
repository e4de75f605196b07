"""See adjusted means as a table of events: each arm's mean, and its effective size."""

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
    """Give the least and greatest adjusted mean. It cannot give events to a group with none."""
    if y.max() <= 0:
        return 0.0, 0.0
    return (top if y.min() >= top * (1 - _ROUNDING) else 0.0), top


@dataclass(frozen=True, eq=False)
class EventCounts:
    """How a trial's means rest on events. Over ``ceiling``, they have ``family``'s variance."""

    family: str
    ceiling: float
    dispersion: float  # to assume if there are no events
    df: float
    low: Array  # the least that each arm's mean can be, and the greatest
    high: Array
    overdispersion: float | None = None  # k of a count's variance m + k m^2; None if it has none

    @classmethod
    def of(cls, sample: PseudoOutcomeSample, options: Options) -> "EventCounts":
        """Describe this trial's events. Its tests have ``n - 2`` degrees of freedom."""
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
        """Estimate one k for both arms: ``sum(n (s^2 / d - m)) / sum(n m^2)``, if positive.

        s^2 is an arm's adjusted variance for one patient, and d is ``dispersion``. m^2 is cleared
        of its own variance.
        """
        means, n = self.possible(moments.means[:2]), moments.counts
        if self.overdispersion is None or not means.any():
            return self
        variances = _own_variances(moments, _DIFFERENCE)
        excess = (n - 1) * variances / self.dispersion - means
        squares = np.maximum(means**2 - variances, means**2 / 2)
        return replace(self, overdispersion=max(float(n @ excess / (n @ squares)), 0.0))

    @property
    def _test_df(self) -> float:
        """Give ``df / (1 + k)``, as the variance of a long-tailed count is less well known."""
        k = (self.overdispersion or 0.0) * self.dispersion
        return max(self.df / (1 + k), min(self.df, FEWEST_DF))

    @property
    def top(self) -> float:
        """The greatest that any mean can be."""
        return FAMILIES[self.family].high * self.ceiling

    @property
    def unpinned(self) -> "EventCounts":
        """The same, with each arm's mean free over its family's whole range."""
        return replace(self, low=np.zeros(2), high=np.full(2, self.top))

    def possible(self, means: Array) -> Array:
        """Bring means, whose last axis is the arm, within their range."""
        return np.minimum(np.maximum(means, self.low), self.high)

    def variance(self, means: Array) -> Array:
        """Give one patient's variance at a dispersion of one: ``m (1 - m)``, or ``m + k m^2``."""
        plain = FAMILIES[self.family].slope(means / self.ceiling) * self.ceiling**2
        return plain * (1 + self.overdispersion * means) if self.overdispersion else plain

    def sizes(self, moments: Moments, effect: Effect) -> Array:
        """Give each arm's effective size: what makes a plain table as precise as the effect."""
        if not effect.compares:
            return self.mean_sizes(moments)

        of_difference = _own_variances(moments, _DIFFERENCE)
        return self._sizes(
            moments, of_difference, lambda m: _own_variances(moments, effect.gradient(m))
        )

    def mean_sizes(self, moments: Moments) -> Array:
        """Give each arm's effective size for its own mean."""
        variances = moments.cov.sum(0).diagonal()[:2]
        return self._sizes(moments, variances, lambda _: variances)

    def _sizes(self, moments: Moments, to_pool: Array, own: Callable[[Array], Array]) -> Array:
        """Divide the arms' sizes by their dispersion: step 2 of "Score intervals" in method.md.

        Both arguments give each arm's variance; ``own`` takes means that are inside their range.
        """
        means, n = self.possible(moments.means[:2]), moments.counts
        unit = self.variance(means)
        seen, expected = float(n * (n - 1) @ to_pool), (n * unit).tolist()
        if not (seen > 0 and sum(expected) > 0):
            return n / self.dispersion
        dispersion = self._pooled(seen / self.ceiling**2, sum(expected) / self.ceiling**2)
        if self.overdispersion:
            dispersion = max(dispersion, self.dispersion)
        # An overdispersed event says less, as it tends to come with others.
        clustering = (1 + (self.overdispersion or 0.0) * means) ** 2
        events = min(expected / clustering) / self.ceiling**2 / dispersion
        if events <= _POOLED_UP_TO:
            return n / dispersion
        share = _POOLED_UP_TO / events
        return n / (share * dispersion + (1 - share) * (n - 1) * own(means) / unit)

    def _pooled(self, seen: float, expected: float) -> float:
        """Give the dispersion, from the patients' summed variance as seen and as expected.

        A few events cannot show how much the next would weigh: it may come earlier in a
        restricted mean, or when fewer are at risk. So count one more, of the weight assumed when
        there are none. It fades out as the events grow.
        """
        events = expected**2 / seen
        unseen = max(1 - events / (2 * _POOLED_UP_TO), 0.0) * self.dispersion
        return max(seen / expected, (seen + unseen * self.dispersion) / (expected + unseen))

    def mean_score(self, mean: float, std_err: float, size: float) -> MeanScore:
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
        """Test the effect between two possible means: step 3 of "Score intervals"."""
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
        """Test the effect between the arms. Its standard error is the usual one, if it exists."""
        means = self.possible(moments.means[:2])
        with np.errstate(divide="ignore", invalid="ignore"):
            std_err = math.sqrt(moments.shares(effect.gradient(means)).sum()) or math.nan
        events = self.fitted(moments)
        return events.effect_score(effect, means, std_err, events.sizes(moments, effect))


def _own_variances(moments: Moments, gradient: Array) -> Array:
    """Give each arm's variance without the covariates' share, which cancels in an effect."""
    treated, control, external = moments.shares(gradient).tolist()
    return np.array([treated, control + external]) / gradient**2
