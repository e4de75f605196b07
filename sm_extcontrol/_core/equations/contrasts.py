"""From arm means to effects, with influence functions and degrees of freedom."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Index
from ..effects import Effect
from ..sample import PseudoOutcomeSample
from .blocks import Arms
from .influence import influence


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Several estimators of one effect. Influence is keyed by the small-sample correction."""

    mean_names: tuple[str, ...]
    means: Array
    mean_influence: dict[str, Array]
    arms: Index  # each estimator's treated and control mean, as positions in ``means``
    values: Array
    influence: dict[str, Array]


def contrast(
    sample: PseudoOutcomeSample,
    estimators: Sequence[Arms],
    effect: Effect,
    corrections: Sequence[str],
) -> Contrasts:
    """Give ``signs @ link(means)`` for each pair, and its influence by the delta method."""
    blocks = list(dict.fromkeys(block for arms in estimators for block in arms))
    means = np.array([block.coef[0] for block in blocks])
    arms = np.array([[blocks.index(block) for block in pair] for pair in estimators])
    names = tuple(block.name for block in blocks)
    for name, mean in zip(names, means, strict=True):
        effect.require_defined(name, mean)
    return contrast_of_means(names, means, influence(sample, blocks, corrections), arms, effect)


def contrast_of_means(
    names: tuple[str, ...], means: Array, rows: dict[str, Array], arms: Index, effect: Effect
) -> Contrasts:
    """Contrast the pairs of means that ``arms`` lists, with influence by the delta method.

    ``rows`` holds the means' influence. A contrast is NaN if a mean's link is not finite.
    """
    signs = np.zeros((len(arms), len(means)))
    signs[np.arange(len(arms))[:, None], arms] = effect.signs
    defined, finite_means = (effect.scale.low < means) & (means < effect.scale.high), means
    if not defined.all():
        signs[~defined[arms].all(1)], finite_means = np.nan, np.where(defined, means, 0.5)
    gradient = signs / effect.scale.slope(finite_means)
    effects = {correction: gradient @ each for correction, each in rows.items()}
    return Contrasts(names, means, rows, arms, signs @ effect.scale.link(finite_means), effects)


def degrees_of_freedom(sample: PseudoOutcomeSample, influence: Array, cov_type: str) -> float:
    """Give the Welch-Satterthwaite degrees of freedom, or infinity for normal quantiles."""
    if cov_type != "small-sample":
        return np.inf
    n1, n0 = sample.n_observed(sample.treated), sample.n_observed(sample.trial_controls)
    return welch(sample, influence, n1 - 1, n0 - 1)


def welch(
    sample: PseudoOutcomeSample, influence: Array, df_treated: float, df_control: float
) -> float:
    """Give ``1 / (f^2 / df_treated + (1 - f)^2 / df_control)``.

    f is the treated rows' share of the variance.
    """
    treated = influence[sample.treated]
    share = (treated @ treated) / (influence @ influence)
    return float(1 / (share**2 / df_treated + (1 - share) ** 2 / df_control))
