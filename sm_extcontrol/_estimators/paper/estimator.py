"""The paper's combined estimate (section 5.4): its weights, and its standard error."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.effects import Effect
from ..._core.equations.contrasts import Contrasts, contrast, degrees_of_freedom
from ..._core.equations.stack import Stack
from ..._core.options import Options
from ..._core.regression.linalg import eigen, pseudo_inverse
from ..._core.sample import PseudoOutcomeSample, RecordedSample
from ..checks import require_combined_variance, require_variation, result_notes
from ..estimates import Estimates, PatientLevelAnalysis, no_borrowing
from ..few_events import with_score_intervals
from .components import components

# A difference of influence functions this small, relatively, is rounding error.
_VANISHES = 1e-14


def minimum_variance(
    recorded: RecordedSample, sample: PseudoOutcomeSample, options: Options
) -> PatientLevelAnalysis:
    """Give ``(1 - lambda) trial_only + lambda optimized``, at the lambda of least variance.

    "Which standard error" in docs/method.md gives the sandwich and its corrections.
    """
    effect, correction = options.effect, options.correction
    if options.interval == "score":
        require_variation(sample, effect)  # the weights need a finite effect
    stack = Stack(sample)
    arms = components(stack, options.weighted)
    three_way = len(arms) == 3
    # The plain sandwich would favour the overfitted components in the three-way mix.
    for_weights = "small-sample" if three_way else "HC0"
    parts = contrast(sample, list(arms.values()), effect, [for_weights, correction])
    notes = result_notes(sample, parts, options)

    mix = non_negative if three_way else best_mix
    weights = mix(parts.influence[for_weights])
    corrected = parts.influence[correction]
    weight_uncertainty = None
    if weights is None:
        weights = np.array([1.0, 0.0])
        notes.append(no_borrowing(sample))
    elif correction == "small-sample":
        weight_uncertainty = WeightUncertainty(corrected, weights)

    rows = np.vstack([corrected, weights @ corrected])
    cov = rows @ rows.T
    if weight_uncertainty:
        cov[-1, -1] += weight_uncertainty.variance(rows[-1], parts.values)
    require_combined_variance(cov)
    means = _arm_means(parts, effect, correction, weights, weight_uncertainty)
    estimates = Estimates(
        (*arms, "combined"),
        np.append(parts.values, weights @ parts.values),
        cov,
        degrees_of_freedom(sample, rows[-1], options.cov_type),
        weights,
        parts.influence[for_weights] @ parts.influence[for_weights].T,
        tuple(means),
        np.array([each.value for each in means.values()]),
        np.sqrt([each.variance for each in means.values()]),
        (*stack.notes, *notes),
    )
    pairs = [[parts.mean_names[k] for k in pair] for pair in parts.arms]
    pairs.append([f"{arm}_combined" if f"{arm}_combined" in means else arm for arm in sample.arms])
    positions = np.array([[list(means).index(name) for name in pair] for pair in pairs])
    arm_influence = np.array([means[name].influence for name in pairs[-1]])
    if options.interval == "score":
        arm_influence = np.array([means[name].scaled_influence for name in pairs[-1]])
        influence = [each.scaled_influence for each in means.values()]
        estimates = with_score_intervals(estimates, influence, positions, sample, options)
    return PatientLevelAnalysis(
        sample=recorded,
        options=options,
        estimates=estimates,
        stack=stack,
        influence=rows,
        arm_means=estimates.means[positions[-1]],
        arm_influence=arm_influence,
        arms=arms,
    )


def best_mix(influence: Array) -> Array | None:
    """Minimize the variance over weights that sum to one, if the minimum is unique.

    For two components these are the paper's ``(1 - lambda, lambda)`` of section 5.4.
    Differences of influence functions avoid the cancellation in ``v_g + v_h - 2c``.
    """
    first = influence[0]
    differences = influence[1:] - first
    values, vectors = eigen(differences @ differences.T)
    if len(differences) and values[0] <= _VANISHES * (first @ first + values[-1]):
        return None
    rest = -(vectors / values) @ (differences @ first @ vectors)
    return np.concatenate([[1 - rest.sum()], rest])


def non_negative(influence: Array) -> Array:
    """Minimize the variance over non-negative weights that sum to one, trying every subset."""
    k = len(influence)
    candidates = []
    for size in range(1, k + 1):
        for face in map(list, combinations(range(k), size)):
            mix = best_mix(influence[face])
            if mix is not None and mix.min() >= 0:
                weights = np.zeros(k)
                weights[face] = mix
                candidates.append(weights)
    cov = influence @ influence.T
    return min(candidates, key=lambda weights: weights @ cov @ weights)


class WeightUncertainty:
    """The variance that comes from choosing the weights on the same data.

    Choosing them is a regression of the first influence function on its differences
    ``D`` from the others, with the combined influence function ``j`` as residual.
    """

    def __init__(self, influence: Array, weights: Array) -> None:
        differences = influence[1:] - influence[0]
        self._weight_influence = pseudo_inverse(differences @ differences.T, 1e-10) @ differences
        # A minimized variance is too small; this is HC3's correction, to first order.
        self._optimism = 2 * np.einsum("ij,ij->j", self._weight_influence, differences)
        self._residual = (weights @ influence) ** 2 * (1 + self._optimism)

    def variance(self, mixed: Array, values: Array) -> float:
        """Give the addition to the variance of a mix of ``values``.

        ``mixed`` is the influence function of that mix at fixed weights.
        """
        shift = (values[1:] - values[0]) @ self._weight_influence
        return float(self._optimism @ mixed**2 + self._residual @ shift**2)


class _Mean(NamedTuple):
    value: float
    variance: float  # with that of choosing the weights
    influence: Array  # at fixed weights

    @property
    def scaled_influence(self) -> Array:
        """The influence, enlarged so that its sum of squares is the whole variance."""
        own = self.influence @ self.influence
        return self.influence * np.sqrt(self.variance / own) if own else self.influence


def _arm_means(
    parts: Contrasts,
    effect: Effect,
    correction: str,
    weights: Array,
    weight_uncertainty: WeightUncertainty | None,
) -> dict[str, _Mean]:
    """Give every component's arm means, and each arm's combined mean.

    The means are mixed on the effect's link scale, so that their contrast is the combined effect.
    """
    scale, rows, table = effect.scale, parts.mean_influence[correction], {}
    for arm, used in zip(("treated", "control"), parts.arms.T, strict=True):
        for j in used:
            table[parts.mean_names[j]] = _Mean(parts.means[j], rows[j] @ rows[j], rows[j])
        if (used != used[0]).any():
            linked = scale.link(parts.means[used])
            mixed = weights / scale.slope(parts.means[used]) @ rows[used]
            variance = mixed @ mixed + (
                weight_uncertainty.variance(mixed, linked) if weight_uncertainty else 0.0
            )
            mean = scale.mean(weights @ linked)
            slope = scale.slope(mean)
            table[f"{arm}_combined"] = _Mean(float(mean), float(variance * slope**2), mixed * slope)
    return table
