"""Each component's predictions, and their weighted average with leave-one-out weights."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.effects import Effect
from ..._core.equations.stack import Stack
from ..._core.families import GAUSSIAN, POISSON, Family
from ..._core.reuse import reusable
from ..._core.sample import PseudoOutcomeSample
from .arm_means import ArmMeans
from .blinded import Blinded
from .leave_one_out import Prior, leave_one_out

Pair = tuple[Array, Array]


def predictions(trial: PseudoOutcomeSample, bases: Blinded) -> tuple[Array, Array]:
    """Give two arrays of predictions, by component, arm (treated, then control) and patient.

    The first array leaves the patient out of every fit, and is used to weight the components. The
    second is used for the estimate, and differs only in that ANCOVA is fitted to all patients.
    ANCOVA's common slopes hardly depend on the assignment, so leaving a patient out would add
    variance and remove no bias.
    """
    family, y, a = trial.family, trial.y, trial.a
    observed = np.ones(trial.n) if trial.observed is None else trial.observed.astype(float)
    margin = 0.5 / (trial.n + 1)
    centre = min(max(observed @ y / observed.sum(), family.low + margin), family.high - margin)

    controls = observed * (1 - a)
    g1 = _one_arm(bases.covariates, y, observed * a, family, centre, Prior())
    h = g0 = _one_arm(bases.covariates, y, controls, family, centre, Prior())
    if pooled := bases.pooled:
        h = _one_arm(pooled.z, y, controls * pooled.weight, family, centre, pooled.external)
    score = _common_slopes(bases.score, a, y, observed, family, centre)[0]
    linear = [
        (g1, g0),
        (g1, h),
        score,
        *_common_slopes(bases.covariates, a, y, observed, family, centre),
    ]
    means = family.mean(np.array(linear))
    if family is POISSON:
        # A log link can extrapolate to counts that no patient has had.
        means = np.minimum(means, y.max())
    return means[:4], means[[0, 1, 2, 4]]


@reusable
def _one_arm(
    z: Array, y: Array, weight: Array, family: Family, centre: float, prior: Prior
) -> Array:
    """Give the leave-one-out linear predictor of a model for the arm that has the ``weight``."""
    return leave_one_out(z, y, weight, family, centre, prior).linear(z)


@reusable
def _common_slopes(
    covariates: Array, a: Array, y: Array, weight: Array, family: Family, centre: float
) -> tuple[Pair, Pair]:
    """Give ANCOVA's linear predictors under each arm: leave-one-out, and then in-sample."""
    z = np.concatenate([covariates, a[:, None]], axis=1)
    fit = leave_one_out(z, y, weight, family, centre, Prior())
    effect, in_sample_effect = fit.coef[-1] - fit.change[:, -1], fit.coef[-1]
    control, in_sample = fit.linear(z) - a * effect, z @ fit.coef - a * in_sample_effect
    return (control + effect, control), (in_sample + in_sample_effect, in_sample)


# Both were chosen by simulation; any values keep the estimate consistent. The prior weights
# follow ``CROSS_FITTED``, and favour the models with fewer coefficients to estimate.
SHARPNESS = 0.1
_HEAD_START = np.array([1.0, 3.0, 3.0, 5.0])
_TINY = np.finfo(float).tiny


def head_starts(pooled: bool) -> Array:
    """Give each component's prior weight c.

    With no external controls, ``optimized`` equals ``trial_only``, so its weight is zero.
    """
    return _HEAD_START if pooled else _HEAD_START * [1, 0, 1, 1]


@dataclass(frozen=True, eq=False)
class Mix:
    """Each component's two arm means, then the mixture's. Influence covers the trial's rows."""

    means: Array
    influence: Array
    weights: Array  # averaged over the patients
    arm_df: Array


def mix(stack: Stack, bases: Blinded, effect: Effect, small_sample: bool) -> Mix:
    """Weight each component in proportion to ``c L^(-0.1 n)``.

    L is the sum of the component's squared influence over the other patients, and c its prior
    weight.
    """
    trial, arm_means = stack.sample, ArmMeans(stack, effect.stratified)
    left_out, fitted = predictions(trial, bases)
    means, parts = arm_means(left_out)
    gradient = np.array(effect.signs)
    if effect.scale is not GAUSSIAN:
        raw = np.array([trial.y[trial.observed_rows(arm)].mean() for arm in trial.arms.values()])
        gradient = effect.gradient_or_signs(raw)
    squares = (gradient @ parts.for_weights) ** 2
    loss = np.maximum(squares.sum(1, keepdims=True) - squares, _TINY)
    prior_weights = head_starts(bool(bases.pooled))
    weights = prior_weights[:, None] * (loss.min(0) / loss) ** (SHARPNESS * trial.n)
    weights /= weights.sum(0)
    mixed = np.einsum("kn,jkan->jan", weights, np.array([fitted, left_out]))
    mixed_means, mixed_parts = arm_means(mixed)
    return Mix(
        np.concatenate([means, mixed_means[:1]]),
        np.concatenate([parts.influence(small_sample), mixed_parts.influence(small_sample)[1:]]),
        weights.sum(1) / trial.n,
        arm_means.df,
    )


def studentized(
    trial: PseudoOutcomeSample, bases: Blinded, effect: Effect, small_sample: bool
) -> float:
    """Give the combined estimate over its standard error: the randomization test's statistic."""
    mixed = mix(Stack(trial), bases, effect, small_sample)
    means = mixed.means[-1]
    for arm, mean in zip(("treated", "control"), means, strict=True):
        effect.require_defined(arm, mean)
    influence = effect.gradient(means) @ mixed.influence[-1]
    return float(effect.of(*means) / np.sqrt(influence @ influence))
