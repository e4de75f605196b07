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
from ..._core.inference.skewness import skew_corrected
from ..._core.rank_scores import RankScores
from ..win_tests import win_test
from .safeguards import Bounded

_DETECTABLE_EFFECT = 2.8  # standard errors, for 80% power at a one-sided 0.025
FARTHEST = 1.28  # standard errors between the answer and the robust estimate
FARTHEST_ALPHA = 0.2  # the same as an interval, for an estimate with no standard error
_FEWEST_EFFECTIVE = 3  # external patients, under which their variance is no guide
_WEIGHTS = np.linspace(0, 1, 1001)


@dataclass(frozen=True, eq=False)
class Drift:
    """The means of the treated, the trial's controls and the external controls.

    All three are standardized to the trial's population, and no patient's data is held. With an
    external weight w, the control mean is ``(1 - w) trial controls + w external controls``.
    """

    moments: Moments
    df: Array  # of each group's share of the variance
    n_external: float  # Kish's effective number; infinite with published arms
    events: EventCounts | None  # for score intervals
    skewness: float = 0.0  # of the trial's residuals, if the tests allow for it
    scaled_skew: bool = False  # whether the effect's test also lets each arm's SD follow its mean
    rank_scores: RankScores | None = None  # for the score tests of a win odds or a net benefit

    @property
    def too_few_external(self) -> bool:
        return self.n_external < _FEWEST_EFFECTIVE

    def test(self, effect: Effect) -> Inference:
        """Estimate the drift, ``link(trial's control mean) - link(external mean)``."""
        effect, means = replace(effect, signs=(1.0, -1.0)), self.moments.means[1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient = np.append(0.0, effect.gradient(means))
        if self.events is None:
            test = self._t_test(float(effect.of(*means)), gradient, np.array([0.0, 1.0, -1.0]))
            scores = self.rank_scores
            scores = scores and scores.of_controls(float(effect.of(*self.moments.means[:2])))
            return win_test(test, scores, [self.moments.counts[1], self.n_external])
        return self.events.effect_score(
            effect, means, self._std_err(gradient), self._sizes(effect)[1:]
        )

    def weight(self, effect: Effect, bound: float) -> float:
        """Choose the external weight w that minimizes the detectable effect.

        The detectable effect is ``allowance(w) + 2.8 se(w)``, for 80% power at a one-sided 0.025.
        """
        if self.too_few_external:
            return 0.0
        std_errs = np.sqrt(self._planned_variance(effect, _WEIGHTS))
        return float(
            _WEIGHTS[(allowance(effect, _WEIGHTS, bound) + _DETECTABLE_EFFECT * std_errs).argmin()]
        )

    def effective_size(self, effect: Effect, w: float, bound: float) -> float:
        """Give the number of further randomized controls that borrowing is worth.

        With that many more, the robust estimate would have the same detectable effect. With n
        controls and m more, the controls' part of its variance shrinks by n / (n + m).
        """
        if not w:
            return 0.0
        alone, borrowed = self._planned_variance(effect, np.array([0.0, w]))
        equivalent_variance = (
            np.sqrt(borrowed) + allowance(effect, w, bound) / _DETECTABLE_EFFECT
        ) ** 2
        treated = min(self._planned_treated_variance(effect), borrowed)
        with np.errstate(divide="ignore"):
            return float(
                self.moments.counts[1]
                * max(alone - equivalent_variance, 0.0)
                / (equivalent_variance - treated)
            )

    def answer(
        self, robust: Inference, effect: Effect, w: float, assumption: Assumption
    ) -> Inference:
        """Give the answer with the weight ``w`` on the external controls, and its safeguards.

        These are steps 3 and 4 of "Bounded drift" in docs/method.md.
        """
        if not w:
            return robust
        borrowed = self._borrowed(effect, w)
        max_distance = FARTHEST * robust.std_err
        if np.isfinite(max_distance):
            low, high = robust.estimate - max_distance, robust.estimate + max_distance
        else:
            low, high = robust.interval(FARTHEST_ALPHA)
        estimate = min(max(borrowed.estimate, low), high)
        bias = float(allowance(effect, w, assumption.bound))
        answer = Bounded(
            estimate,
            borrowed.std_err,
            borrowed,
            robust,
            bias,
            assumption.max_inflation,
            earlier_limits=assumption.earlier_limits,
        )
        return answer.with_estimate_inside()

    def control_mean(self, w: float) -> Inference:
        """Give ``(1 - w) control + w external``, with no allowance for its bias."""
        mean, gradient = float(mixing(w)[1] @ self.moments.means), mixing(w)[1]
        if self.events is None:
            return self._t_test(mean, gradient, gradient)
        sizes = np.append(self.events.mean_sizes(self.moments), self._external_size())
        return self.events.mean_score(
            mean, self._std_err(gradient), float(_mixed_control_size(sizes, w))
        )

    def _planned_variance(self, effect: Effect, w: Array) -> Array:
        """Give the effect's variance at each external weight w, for choosing w.

        It is computed so as to be nearly independent of the observed drift, because a weight that
        followed the drift would bias the estimate.

        ``cov[g, i, j]`` is group g's contribution to the covariance of means i and j. On each axis,
        0 is the treated arm, 1 is the trial's controls and 2 is the external controls. An endpoint
        that counts events uses the score test's effective sample sizes instead.
        """
        if self.events is not None:
            sizes = self._sizes(effect)
            return self._unit_variance(effect, sizes) * (
                effect.signs[0] / sizes[0] + 1 / _mixed_control_size(sizes, w)
            )
        # A few skewed outcomes have a small variance when their mean is low. So that w does not
        # follow that mean, an external patient counts for at most one of the trial's controls.
        cov = self.moments.cov.copy()
        cov[2, 2, 2] = max(cov[2, 2, 2], cov[1, 1, 1] * self.moments.counts[1] / self.n_external)
        gradient = effect.gradient(self.moments.means[:2])
        gradients = np.array([np.full(len(w), gradient[0]), gradient[1] * (1 - w), gradient[1] * w])
        return np.maximum(np.einsum("iw,ij,jw->w", gradients, cov.sum(0), gradients), 0.0)

    def _planned_treated_variance(self, effect: Effect) -> float:
        """Give the part of ``_planned_variance`` at w = 0 that more controls would not shrink."""
        if self.events is None:
            return float(self.moments.shares(effect.gradient(self.moments.means[:2]))[0])
        sizes = self._sizes(effect)
        return self._unit_variance(effect, sizes) * effect.signs[0] / sizes[0]

    def _unit_variance(self, effect: Effect, sizes: Array) -> float:
        """Give one patient's variance on the effect's scale, ``V(m) / slope(m)^2``.

        The mean m pools all three groups, since the controls' own mean would depend on the drift.
        """
        assert self.events is not None
        mean = np.array(np.average(self.moments.means, weights=sizes))
        variance = self.events.variance(mean)
        return float(variance / effect.scale.slope(mean) ** 2) if variance > 0 else 0.0

    def _borrowed(self, effect: Effect, w: float) -> Inference:
        """Test the treated mean against the mixed control mean, with no allowance for bias."""
        means = mixing(w) @ self.moments.means
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient = effect.gradient(means) @ mixing(w)
        if self.events is None:
            estimate, control = float(effect.of(*means)), means[1] if self.scaled_skew else None
            test = self._t_test(estimate, gradient, effect.signs @ mixing(w), control)
            counts = np.append(self.moments.counts, self.n_external)
            return win_test(test, self.rank_scores, [counts[0], _mixed_control_size(counts, w)])
        sizes = self._sizes(effect)
        arm_sizes = np.array([sizes[0], _mixed_control_size(sizes, w)])
        return self.events.effect_score(effect, means, self._std_err(gradient), arm_sizes)

    def _std_err(self, gradient: Array) -> float:
        """Give ``sqrt(gradient' cov gradient)``; NaN if it is zero or infinite."""
        finite = np.isfinite(gradient).all()
        return (float(np.sqrt(self.moments.shares(gradient).sum())) if finite else 0) or np.nan

    def _t_test(
        self, estimate: float, gradient: Array, coefficients: Array, control: float | None = None
    ) -> Inference:
        """Give a skewness-corrected t test of a function of the three means.

        ``gradient`` gives its variance, and ``coefficients`` its skewness. Satterthwaite's degrees
        of freedom are ``1 / sum(share^2 / df)``, with each group's share of the variance.
        """
        shares = self.moments.shares(gradient)
        inverse_df = np.sum((shares / shares.sum()) ** 2 / self.df)
        test = Wald(
            estimate, self._std_err(gradient), float(1 / inverse_df) if inverse_df else np.inf
        )
        sizes = [*self.moments.counts.tolist(), self.n_external]
        return skew_corrected(test, self.skewness, coefficients.tolist(), sizes, control)

    def _sizes(self, effect: Effect) -> Array:
        """Give each mean's effective sample size, ``V(m) / variance``, for a score test."""
        assert self.events is not None
        return np.append(self.events.sizes(self.moments, effect), self._external_size())

    def _external_size(self) -> float:
        """Give the external mean's effective sample size, ``V(m) / variance``.

        The two arms' sizes omit the variance of the trial's average prediction, which cancels in
        their contrast. The external mean uses other predictions, or none, so the variance of the
        difference between the two average predictions is added here.
        """
        assert self.events is not None
        moments, events = self.moments, self.events
        external_variance, control_variance = events.variance(
            np.array([moments.means[2], moments.means[1:].mean()])
        )
        least_variance = events.ceiling**2 * events.dispersion / self.n_external
        inverse_size = moments.cov[2, 2, 2] / max(external_variance, least_variance)
        if control_variance > 0:
            # The treated rows influence the two control means only through those predictions.
            prediction_gap_variance = moments.shares(np.array([0.0, 1.0, -1.0]))[0]
            inverse_size += (
                prediction_gap_variance
                * moments.counts.sum()
                / moments.counts[0]
                / control_variance
            )
        # With hardly any events the variance is unreliable, so an external patient counts for at
        # most one of the trial's controls.
        size_per_patient = max(
            1 / events.dispersion, events.mean_sizes(moments)[1] / moments.counts[1]
        )
        return float(1 / max(inverse_size, 1 / (self.n_external * size_per_patient)))


def mixing(w: float) -> Array:
    """Give the matrix that takes the three means to the treated and the mixed control mean."""
    return np.array([[1.0, 0.0, 0.0], [0.0, 1 - w, w]])


def allowance(effect: Effect, w: Array | float, bound: float) -> Array:
    """Give the largest bias at the weight ``w``: ``w bound``, or ``log(1 - w + w e^bound)``.

    The second form is for a ratio, because the means are mixed and not their logarithms.
    """
    if effect.scale is GAUSSIAN:
        return np.multiply(w, bound)
    return np.log1p(np.multiply(w, np.expm1(min(bound, 700.0))))


def _mixed_control_size(sizes: Array, w: Array | float) -> Array:
    """Give the mixed control mean's effective size, ``1 / ((1 - w)^2 / n0 + w^2 / n_external)``."""
    return 1 / ((1 - w) ** 2 / sizes[1] + w**2 / sizes[2])
