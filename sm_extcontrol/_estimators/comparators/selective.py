"""Selective borrowing by adaptive lasso (Gao et al., arXiv:2306.16642)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from ..._core.arrays import Array, Mask, take_rows
from ..._core.effects import Effect
from ..._core.equations.blocks import Arms, Block, Weight
from ..._core.equations.contrasts import contrast
from ..._core.equations.stack import Stack
from ..._core.families import exp, expit
from ..._core.regression import solvers
from ..._core.rows import indicator
from .pooling import external_model, pooling_weight

_EXPONENTS = (1, 2)
_PATH_LENGTH = 8
_SMALLEST_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Selection:
    """The estimator at the best penalty, and the external rows that it borrows."""

    arms: Arms
    borrowed: Mask


def select(stack: Stack, trial_only: Arms, effect: Effect) -> Selection:
    """Walk the lasso path, and keep the least estimated mean squared error.

    With d the gap from trial-only, that is ``max(d^2 - var(d), 0)`` plus the variance.
    """
    sample = stack.sample
    best = Selection(trial_only, np.zeros(sample.n_external, bool))
    if not sample.n_external:
        return best
    # The same fit as g0, extended to the external rows.
    g0 = stack.branch().outcome_model("g0", "", sample.trial_controls, span=sample.n)
    bias = np.abs(sample.y - g0.mean)[sample.external]
    gap = np.abs(external_model(stack).mean - g0.mean)[sample.external]
    seen = indicator(sample.observed_rows(sample.external), sample.n)[sample.external] > 0
    residual = sample.y - g0.mean + g0.residual_excess
    noise = float(np.sqrt(np.average(residual**2, weights=g0.gain)))

    reference = contrast(sample, [trial_only], effect, ["small-sample"])
    value, influence = reference.values[0], reference.influence["small-sample"][0]
    least = influence @ influence
    for borrowed, window in _path(bias, gap, seen):
        if borrowed.sum() <= g0.basis.rank:
            continue
        follows = _follows(window, noise) * borrowed * g0.slope[sample.external]
        control = _calibrated_mean(stack.branch(), g0, borrowed, follows)
        if not effect.scale.low < control.coef[0] < effect.scale.high:
            continue
        arms = Arms(trial_only.treated, control)
        parts = contrast(sample, [arms], effect, ["small-sample"])
        own = parts.influence["small-sample"][0]
        squared_bias = (parts.values[0] - value) ** 2 - np.sum((own - influence) ** 2)
        error = max(squared_bias, 0.0) + own @ own
        if error < least:
            least, best = error, Selection(arms, borrowed)
    return best


def _path(bias: Array, gap: Array, seen: Mask) -> Iterator[tuple[Mask, Array]]:
    """Give the rows whose bias is shrunk to zero at each penalty, and the thresholds.

    The design is the identity, so the lasso is a soft threshold at
    ``penalty / gap^exponent``.
    """
    tried = set()
    for exponent in _EXPONENTS:
        steepness = np.maximum(gap / (gap.max() or 1.0), 1e-8) ** exponent
        entry = bias * steepness
        high = entry[seen].max() * (1 + 1e-6)
        if high == 0:
            continue
        low = max(np.quantile(entry[seen], _SMALLEST_SHARE), 1e-6 * high)
        for penalty in np.geomspace(high, low, _PATH_LENGTH):
            borrowed = seen & (entry <= penalty * (1 + 1e-9))
            if borrowed.tobytes() not in tried:
                tried.add(borrowed.tobytes())
                everyone = borrowed.sum() == seen.sum()
                yield borrowed, np.full_like(gap, np.inf) if everyone else penalty / steepness


def _follows(window: Array, noise: float) -> Array:
    """How far a selected outcome follows the trial-control fit that selected it.

    This is the derivative of a normal mean, truncated to ``+-window``, in the window's
    centre. Without it a narrow window would look like much new information.
    """
    u = np.clip(window / (noise or 1.0), 1e-6, 30.0)
    return u * np.sqrt(2 / np.pi) * np.exp(-(u**2) / 2) / erf(u / np.sqrt(2))


def _calibrated_mean(stack: Stack, g0: Block, borrowed: Mask, follows: Array) -> Block:
    """Pool the borrowed rows, weighted to the trial's covariate totals."""
    sample = stack.sample
    before = np.zeros(sample.n_trial)
    donor, pull = np.concatenate([before, 1.0 * borrowed]), np.concatenate([before, follows])
    used = Weight(sample.s + donor)
    counted = stack.observed(Weight(donor))

    rows = np.flatnonzero(used.value)
    basis = stack.basis(sample.participation, rows, sample.n)
    coef = solvers.calibration(take_rows(basis.z, rows), sample.s[rows], counted.value[rows])
    participation: Block
    if coef is None:
        # No weights can match the totals, so settle for the logistic model's.
        participation = stack.logistic(
            "eta", "", sample.s, sample.participation, rows, "participation"
        )
        eta = participation.mean
    else:
        linear = basis.z @ coef
        total = counted.value * exp(linear)
        partials = counted.partials(-total)
        participation = Block("calibration", basis, coef, sample.s - total, total, partials)
        eta = expit(linear)

    model = stack.outcome_model("g_selected", "", sample.controls, used)
    weight = pooling_weight(stack, participation, eta, donor, 1.0)
    mean = stack.mean("control_selective", weight, model)
    for block in (model, mean):
        block.partials[g0] = block.gain * pull
    return mean
