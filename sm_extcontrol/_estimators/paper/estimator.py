"""The paper's combined estimate (section 5.4), with its standard error."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.effects import Effect
from ..._core.equations.contrasts import Contrasts, contrast, degrees_of_freedom
from ..._core.equations.stack import Stack
from ..._core.options import Options
from ..._core.sample import Derived, Sample
from ..checks import require_combined_variance, require_variation, result_notes
from ..estimates import Analysis, Estimates, no_borrowing
from ..few_events import with_score_intervals
from . import combination
from .components import components


def minimum_variance(recorded: Sample, sample: Derived, options: Options) -> Analysis:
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

    mix = combination.non_negative if three_way else combination.best_mix
    weights = mix(parts.influence[for_weights])
    shown = parts.influence[correction]
    noise = None
    if weights is None:
        weights = np.array([1.0, 0.0])
        notes.append(no_borrowing(sample))
    elif correction == "small-sample":
        noise = combination.WeightNoise(shown, weights)

    rows = np.vstack([shown, weights @ shown])
    cov = rows @ rows.T
    if noise:
        cov[-1, -1] += noise.variance(rows[-1], parts.values)
    require_combined_variance(cov)
    means = _arm_means(parts, effect, correction, weights, noise)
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
    return Analysis(
        sample=recorded,
        options=options,
        estimates=estimates,
        stack=stack,
        influence=rows,
        arm_means=estimates.means[positions[-1]],
        arm_influence=arm_influence,
        arms=arms,
    )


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
    noise: combination.WeightNoise | None,
) -> dict[str, _Mean]:
    """Add each arm's combined mean, mixed on the effect's scale so that they add up."""
    scale, rows, table = effect.scale, parts.mean_influence[correction], {}
    for arm, used in zip(("treated", "control"), parts.arms.T, strict=True):
        for j in used:
            table[parts.mean_names[j]] = _Mean(parts.means[j], rows[j] @ rows[j], rows[j])
        if (used != used[0]).any():
            linked = scale.link(parts.means[used])
            mixed = weights / scale.slope(parts.means[used]) @ rows[used]
            variance = mixed @ mixed + (noise.variance(mixed, linked) if noise else 0.0)
            mean = scale.mean(weights @ linked)
            slope = scale.slope(mean)
            table[f"{arm}_combined"] = _Mean(float(mean), float(variance * slope**2), mixed * slope)
    return table
