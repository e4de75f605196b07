"""From a sample to the paper's combined estimate (section 5.4)."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Array
from .._common.effects import EFFECTS, Effect
from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Sample
from .._equations.blocks import Arms
from .._equations.contrasts import Contrasts, contrast, degrees_of_freedom
from .._equations.stack import Stack
from .._equations.strata import strata_notes
from . import combination
from .checks import require_combined_variance, require_informative, result_notes
from .randomization_aware import components


@dataclass(frozen=True, eq=False)
class Estimates:
    """Every number that the summary shows. ``combined`` is the last of ``names``."""

    names: tuple[str, ...]
    params: Array
    cov: Array
    df: float
    weights: Array
    weight_cov: Array  # the components' covariance that chose the weights
    mean_names: tuple[str, ...]
    means: Array
    mean_se: Array
    notes: tuple[Note, ...]

    @property
    def bse(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    def noting(self, notes: list[Note]) -> "Estimates":
        return replace(self, notes=(*self.notes, *notes)) if notes else self


@dataclass(frozen=True, eq=False)
class Analysis:
    """A solved stack and what follows from it."""

    options: Options
    stack: Stack
    arms: dict[str, Arms]
    estimates: Estimates


def analyse(sample: Sample, options: Options) -> Analysis:
    """Solve the stack, choose the weights and find the sandwich covariance."""
    effect, correction = EFFECTS[options.effect], options.correction
    notes = require_informative(sample, effect)
    stack = Stack(sample)
    arms = components(stack, options.weighted)
    three_way = len(arms) == 3
    # The plain sandwich would favour the overfitted components in the three-way mix.
    for_weights = "small-sample" if three_way else "HC0"
    parts = contrast(sample, list(arms.values()), effect, [for_weights, correction])
    notes += result_notes(sample, parts, effect, correction)

    mix = combination.non_negative if three_way else combination.best_mix
    weights = mix(parts.influence[for_weights])
    shown = parts.influence[correction]
    noise = None
    if weights is None:
        weights = np.array([1.0, 0.0])
        notes.append(_no_borrowing(sample))
    elif correction == "small-sample":
        noise = combination.WeightNoise(shown, weights)

    rows = np.vstack([shown, weights @ shown])
    cov = rows @ rows.T
    if noise:
        cov[-1, -1] += noise.variance(rows[-1], parts.values)
    require_combined_variance(cov)
    mean_names, means, mean_se = _arm_means(parts, effect, correction, weights, noise)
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
        (*stack.notes, *strata_notes(sample), *notes),
    )
    return Analysis(options, stack, arms, estimates)


def _arm_means(
    parts: Contrasts,
    effect: Effect,
    correction: str,
    weights: Array,
    noise: combination.WeightNoise | None,
) -> tuple[tuple[str, ...], Array, Array]:
    """Add each arm's combined mean, mixed on the effect's scale so that they add up."""
    scale, rows = effect.scale, parts.mean_influence[correction]
    table = {}
    for arm, used in zip(("treated", "control"), parts.arms.T, strict=True):
        for j in used:
            table[parts.mean_names[j]] = (parts.means[j], rows[j] @ rows[j])
        if (used != used[0]).any():
            linked = scale.link(parts.means[used])
            mixed = weights / scale.slope(parts.means[used]) @ rows[used]
            variance = mixed @ mixed + (noise.variance(mixed, linked) if noise else 0.0)
            mean = scale.mean(weights @ linked)
            table[f"{arm}_combined"] = (mean, variance * scale.slope(mean) ** 2)
    means, variances = np.array(list(table.values())).T
    return tuple(table), means, np.sqrt(variances)


def _no_borrowing(sample: Sample) -> Note:
    why = (
        "The optimized and trial-only estimators coincide, so lambda is undefined"
        if sample.n_external
        else "There are no external controls"
    )
    return Note("no_borrowing", f"{why}: lambda is 0 and the answer is the trial-only one.")
