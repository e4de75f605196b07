"""From a sample to the combined estimate (the paper's section 5.4)."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Array
from .._common.effects import Effect
from .._common.options import Options
from .._common.sample import Derived, Sample
from .._endpoints.derive import derive
from .._equations.contrasts import Contrasts, contrast, degrees_of_freedom
from .._equations.stack import Stack
from .._equations.strata import strata_notes
from . import combination
from .checks import require_combined_variance, require_informative, result_notes
from .cross_fit.estimator import cross_fitted
from .estimates import Analysis, Combined, Estimates, no_borrowing
from .prognostic import prognostic_score
from .randomization_aware import components


def analyse(sample: Sample, options: Options) -> Analysis:
    """Derive the outcomes, score the patients, and run the estimator that is asked for.

    The score owes nothing to the trial, so a sample that has one keeps it.
    """
    derived, notes = derive(sample, options)
    notes += require_informative(derived, options.effect)
    asked = options.prognostic is not False
    if sample.score is None and (
        asked or (options.cross_fit and sample.n_seen(sample.external) > 1)
    ):
        score, more = prognostic_score(derived, options.prognostic if asked else True)
        sample, derived, notes = sample.scored(score), replace(derived, score=score), notes + more
    result = (cross_fitted if options.cross_fit else _minimum_variance)(derived, options)
    estimates = result.estimates.noting([*strata_notes(sample), *notes])
    if not options.effect.has_means:
        # The derived outcomes' origin is arbitrary.
        estimates = replace(estimates, mean_names=(), means=np.empty(0), mean_se=np.empty(0))
    return Analysis(sample, options, estimates, *result[1:])


def _minimum_variance(sample: Derived, options: Options) -> Combined:
    """The paper's estimator: solve the stack, choose the weights and find the sandwich."""
    effect, correction = options.effect, options.correction
    stack = Stack(sample)
    arms = components(stack, options.weighted)
    three_way = len(arms) == 3
    # The plain sandwich would favour the overfitted components in the three-way mix.
    for_weights = "small-sample" if three_way else "HC0"
    parts = contrast(sample, list(arms.values()), effect, [for_weights, correction])
    notes = result_notes(sample, parts, effect, correction)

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
    mean_names, means, mean_se, arm_rows = _arm_means(parts, effect, correction, weights, noise)
    estimates = Estimates(
        (*arms, "combined"),
        np.append(parts.values, weights @ parts.values),
        cov,
        degrees_of_freedom(sample, rows[-1], options.cov_type),
        weights,
        parts.influence[for_weights] @ parts.influence[for_weights].T,
        mean_names,
        means,
        mean_se,
        (*stack.notes, *notes),
    )
    return Combined(estimates, stack, arms, rows[-1], arm_rows)


def _arm_means(
    parts: Contrasts,
    effect: Effect,
    correction: str,
    weights: Array,
    noise: combination.WeightNoise | None,
) -> tuple[tuple[str, ...], Array, Array, Array]:
    """Add each arm's combined mean, mixed on the effect's scale so that they add up."""
    scale, rows = effect.scale, parts.mean_influence[correction]
    table, arm_rows = {}, rows[parts.arms[0]]
    for k, (arm, used) in enumerate(zip(("treated", "control"), parts.arms.T, strict=True)):
        for j in used:
            table[parts.mean_names[j]] = (parts.means[j], rows[j] @ rows[j])
        if (used != used[0]).any():
            linked = scale.link(parts.means[used])
            mixed = weights / scale.slope(parts.means[used]) @ rows[used]
            variance = mixed @ mixed + (noise.variance(mixed, linked) if noise else 0.0)
            mean = scale.mean(weights @ linked)
            table[f"{arm}_combined"] = (mean, variance * scale.slope(mean) ** 2)
            arm_rows[k] = mixed * scale.slope(mean)
    means, variances = np.array(list(table.values())).T
    return tuple(table), means, np.sqrt(variances), arm_rows
