"""Borrow the external controls' mean, given a bound on how far it has drifted."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array
from ..._core.assumption import Assumption
from ..._core.effects import Effect
from ..._core.families import GAUSSIAN
from ..._core.inference.base import Inference, Wald
from ..._core.inference.event_counts import EventCounts
from ..._core.inference.moments import Moments
from .safeguards import Bounded

_DETECTABLE = 2.8  # standard errors, for 80% power at a one-sided 0.025
_FARTHEST = 1.28  # standard errors between the answer and the robust estimate
_FARTHEST_ALPHA = 0.2  # the same as an interval, for an estimate with no standard error
_FEWEST_EFFECTIVE = 3  # external patients, under which their variance is no guide
_WEIGHTS = np.linspace(0, 1, 1001)


@dataclass(frozen=True, eq=False)
class Drift:
    """Three means in the trial's population: treated, trial controls and external controls.

    It has no patient's data. With a weight w, the control mean is ``1 - w`` of the second and
    ``w`` of the third.
    """

    moments: Moments
    df: Array  # of each group's share of the variance
    n_external: float  # Kish's effective number
    events: EventCounts | None  # for score intervals

    @property
    def too_few_external(self) -> bool:
        return self.n_external < _FEWEST_EFFECTIVE

    def test(self, effect: Effect) -> Inference:
        """Estimate the drift: the effect of being a trial control rather than an external one."""
        effect, means = replace(effect, signs=(1.0, -1.0)), self.moments.means[1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient = np.append(0.0, effect.gradient(means))
        if self.events is None:
            return self._wald(float(effect.of(*means)), gradient)
        return self.events.effect_score(
            effect, means, self._std_err(gradient), self._sizes(effect)[1:]
        )

    def weight(self, effect: Effect, bound: float) -> float:
        """Choose w to make the smallest effect detectable. It does not look at the drift."""
        if self.too_few_external:
            return 0.0
        means, w = self.moments.means, _WEIGHTS
        if self.events is None:
            # A few skewed outcomes have a small variance when their mean is low. So that w does
            # not follow that mean, an external patient is worth at most what a trial's is.
            cov = self.moments.cov.copy()
            least = cov[1, 1, 1] * self.moments.counts[1] / self.n_external
            cov[2, 2, 2] = max(cov[2, 2, 2], least)
            gradient = effect.gradient(means[:2])
            mixes = np.array([np.full(len(w), gradient[0]), gradient[1] * (1 - w), gradient[1] * w])
            variance = np.einsum("iw,ij,jw->w", mixes, cov.sum(0), mixes)
        else:
            # The controls' own variance would tell of their rate, and so of the drift.
            sizes = self._sizes(effect)
            mean = np.average(means, weights=sizes)
            if not self.events.variance(mean) > 0:
                return 0.0
            spread = self.events.variance(mean) / effect.scale.slope(np.array(mean)) ** 2
            variance = spread * (effect.signs[0] / sizes[0] + 1 / _pooled_size(sizes, w))
        detectable = allowance(effect, w, bound) + _DETECTABLE * np.sqrt(np.maximum(variance, 0))
        return float(w[detectable.argmin()])

    def answer(
        self, robust: Inference, effect: Effect, w: float, assumption: Assumption
    ) -> Inference:
        """Give the answer that puts the weight ``w`` on the external controls."""
        if not w:
            return robust
        borrowed = self._borrowed(effect, w)
        reach = _FARTHEST * robust.std_err
        if np.isfinite(reach):
            low, high = robust.estimate - reach, robust.estimate + reach
        else:
            low, high = robust.interval(_FARTHEST_ALPHA)
        estimate = min(max(borrowed.estimate, low), high)
        bias = float(allowance(effect, w, assumption.bound))
        return Bounded(estimate, borrowed.std_err, borrowed, robust, bias, assumption.max_inflation)

    def control_mean(self, w: float) -> Inference:
        """Give the mixed control mean, with no allowance for its bias."""
        mean, gradient = float(mixing(w)[1] @ self.moments.means), mixing(w)[1]
        if self.events is None:
            return self._wald(mean, gradient)
        sizes = np.append(self.events.mean_sizes(self.moments), self._external_size())
        return self.events.mean_score(mean, self._std_err(gradient), float(_pooled_size(sizes, w)))

    def _borrowed(self, effect: Effect, w: float) -> Inference:
        means = mixing(w) @ self.moments.means
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient = effect.gradient(means) @ mixing(w)
        if self.events is None:
            return self._wald(float(effect.of(*means)), gradient)
        sizes = self._sizes(effect)
        two = np.array([sizes[0], _pooled_size(sizes, w)])
        return self.events.effect_score(effect, means, self._std_err(gradient), two)

    def _std_err(self, gradient: Array) -> float:
        finite = np.isfinite(gradient).all()
        return (float(np.sqrt(self.moments.shares(gradient).sum())) if finite else 0) or np.nan

    def _wald(self, estimate: float, gradient: Array) -> Wald:
        """Use Satterthwaite's degrees of freedom."""
        shares = self.moments.shares(gradient)
        noise = np.sum((shares / shares.sum()) ** 2 / self.df)
        return Wald(estimate, self._std_err(gradient), float(1 / noise) if noise else np.inf)

    def _sizes(self, effect: Effect) -> Array:
        assert self.events is not None
        return np.append(self.events.sizes(self.moments, effect), self._external_size())

    def _external_size(self) -> float:
        """Give the effective size of the external mean, as a stand-in for the controls'."""
        assert self.events is not None
        moments, events = self.moments, self.events
        own, between = events.variance(np.array([moments.means[2], moments.means[1:].mean()]))
        one_event = events.ceiling**2 * events.dispersion / self.n_external
        inverse = moments.cov[2, 2, 2] / max(own, one_event)
        if between > 0:
            # On the treated rows the two control means differ only in their predictions.
            mismatch = moments.shares(np.array([0.0, 1.0, -1.0]))[0]
            inverse += mismatch * moments.counts.sum() / moments.counts[0] / between
        # With hardly any events the variance is no guide, so an external patient is worth at
        # most what a trial's is.
        worth = max(1 / events.dispersion, events.mean_sizes(moments)[1] / moments.counts[1])
        return float(1 / max(inverse, 1 / (self.n_external * worth)))


def mixing(w: float) -> Array:
    """Give the matrix that takes the three means to the treated and the mixed control mean."""
    return np.array([[1.0, 0.0, 0.0], [0.0, 1 - w, w]])


def allowance(effect: Effect, w: Array | float, bound: float) -> Array:
    """Give the largest bias at the weight ``w``. Means are mixed, so a ratio's is not linear."""
    if effect.scale is GAUSSIAN:
        return np.multiply(w, bound)
    return np.log1p(np.multiply(w, np.expm1(min(bound, 700.0))))


def _pooled_size(sizes: Array, w: Array | float) -> Array:
    """Give the effective size of the mixed control mean."""
    return 1 / ((1 - w) ** 2 / sizes[1] + w**2 / sizes[2])
