"""Mix the components' predictions, with weights that leave the patient out too."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array
from ..._common.effects import Effect
from ..._common.families import GAUSSIAN
from ..._common.sample import Derived
from ..._equations.stack import Stack
from .arm_means import ArmMeans
from .blinded import Blinded
from .components import predictions

# Both were chosen by simulation; any values keep the estimate consistent. The head starts
# follow ``components.NAMES``, and favour the models with fewer coefficients to learn.
_SHARPNESS = 0.1
_HEAD_START = np.array([1.0, 3.0, 3.0, 5.0])
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Mix:
    """Each component's two means, then the mixed ones. Influence covers the trial's rows."""

    means: Array
    influence: Array
    weights: Array  # averaged over the patients
    arm_df: Array


def mix(stack: Stack, fixed: Blinded, effect: Effect, small_sample: bool) -> Mix:
    """Weight each component by ``L^(-0.1 n)``, with L its loss on the other patients."""
    trial, arm_means = stack.sample, ArmMeans(stack, effect.stratified)
    left_out, fitted = predictions(trial, fixed)
    means, spread = arm_means(left_out)
    gradient = np.array(effect.signs)
    if effect.scale is not GAUSSIAN:
        raw = np.array([trial.y[trial.seen(arm)].mean() for arm in trial.arms.values()])
        gradient = effect.gradient_or_signs(raw)
    squares = (gradient @ spread.for_weights) ** 2
    loss = np.maximum(squares.sum(1, keepdims=True) - squares, _TINY)
    # With no external rows, optimized only repeats trial_only.
    start = _HEAD_START if fixed.pooled else _HEAD_START * [1, 0, 1, 1]
    weights = start[:, None] * (loss.min(0) / loss) ** (_SHARPNESS * trial.n)
    weights /= weights.sum(0)
    mixed = np.einsum("kn,jkan->jan", weights, np.array([fitted, left_out]))
    mixed_means, mixed_spread = arm_means(mixed)
    return Mix(
        np.concatenate([means, mixed_means[:1]]),
        np.concatenate([spread.influence(small_sample), mixed_spread.influence(small_sample)[1:]]),
        weights.sum(1) / trial.n,
        arm_means.df,
    )


def studentized(trial: Derived, fixed: Blinded, effect: Effect, small_sample: bool) -> float:
    """Give the combined estimate over its standard error: the randomization test's statistic."""
    mixed = mix(Stack(trial), fixed, effect, small_sample)
    means = mixed.means[-1]
    for arm, mean in zip(("treated", "control"), means, strict=True):
        effect.require_defined(arm, mean)
    influence = effect.gradient(means) @ mixed.influence[-1]
    return float(effect.of(*means) / np.sqrt(influence @ influence))
