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
    """Choose the penalty on the lasso path with the least estimated mean squared error.

    With d the difference from the trial-only estimate, the mean squared error is estimated by
    ``max(d^2 - var(d), 0)`` plus the variance.
    """
    sample = stack.sample
    best = Selection(trial_only, np.zeros(sample.n_external, bool))
    if not sample.n_external:
        return best
    # The same fit as g0, extended to the external rows.
    g0 = stack.branch().outcome_model("g0", "", sample.trial_controls, span=sample.n)
    bias = np.abs(sample.y - g0.mean)[sample.external]
    gap = np.abs(external_model(stack).mean - g0.mean)[sample.external]
    observed = indicator(sample.observed_rows(sample.external), sample.n)[sample.external] > 0
    residual = sample.y - g0.mean + g0.residual_excess
    residual_sd = float(np.sqrt(np.average(residual**2, weights=g0.gain)))

    reference = contrast(sample, [trial_only], effect, ["small-sample"])
    value, influence = reference.values[0], reference.influence["small-sample"][0]
    least_mse = influence @ influence
    for borrowed, window in _lasso_path(bias, gap, observed):
        if borrowed.sum() <= g0.basis.rank:
            continue
        selection_slope = (
            _truncated_mean_slope(window, residual_sd) * borrowed * g0.slope[sample.external]
        )
        control = _calibrated_mean(stack.branch(), g0, borrowed, selection_slope)
        if not effect.scale.low < control.coef[0] < effect.scale.high:
            continue
        arms = Arms(trial_only.treated, control)
        parts = contrast(sample, [arms], effect, ["small-sample"])
        candidate = parts.influence["small-sample"][0]
        squared_bias = (parts.values[0] - value) ** 2 - np.sum((candidate - influence) ** 2)
        mse = max(squared_bias, 0.0) + candidate @ candidate
        if mse < least_mse:
            least_mse, best = mse, Selection(arms, borrowed)
    return best


def _lasso_path(bias: Array, gap: Array, observed: Mask) -> Iterator[tuple[Mask, Array]]:
    """Give the rows whose bias is shrunk to zero at each penalty, and the thresholds.

    The design is the identity, so the lasso is a soft threshold at
    ``penalty / gap^exponent``.
    """
    tried = set()
    for exponent in _EXPONENTS:
        adaptive_weight = np.maximum(gap / (gap.max() or 1.0), 1e-8) ** exponent
        entry_penalty = bias * adaptive_weight
        high = entry_penalty[observed].max() * (1 + 1e-6)
        if high == 0:
            continue
        low = max(np.quantile(entry_penalty[observed], _SMALLEST_SHARE), 1e-6 * high)
        for penalty in np.geomspace(high, low, _PATH_LENGTH):
            borrowed = observed & (entry_penalty <= penalty * (1 + 1e-9))
            if borrowed.tobytes() not in tried:
                tried.add(borrowed.tobytes())
                everyone = borrowed.sum() == observed.sum()
                yield borrowed, np.full_like(gap, np.inf) if everyone else penalty / adaptive_weight


def _truncated_mean_slope(window: Array, residual_sd: float) -> Array:
    """Differentiate the mean of a selected outcome in the fitted value that selected it.

    A selected outcome is normal, truncated to ``+-window`` about the trial controls' fitted value.
    Without this derivative, a narrow window would look like much new information.
    """
    u = np.clip(window / (residual_sd or 1.0), 1e-6, 30.0)
    return u * np.sqrt(2 / np.pi) * np.exp(-(u**2) / 2) / erf(u / np.sqrt(2))


def _calibrated_mean(stack: Stack, g0: Block, borrowed: Mask, selection_slope: Array) -> Block:
    """Pool the borrowed rows, weighted to the trial's covariate totals."""
    sample = stack.sample
    before = np.zeros(sample.n_trial)
    is_borrowed, padded_slope = (
        np.concatenate([before, 1.0 * borrowed]),
        np.concatenate([before, selection_slope]),
    )
    used = Weight(sample.s + is_borrowed)
    observed_borrowed = stack.observed(Weight(is_borrowed))

    rows = np.flatnonzero(used.value)
    basis = stack.basis(sample.participation, rows, sample.n)
    coef = solvers.calibration(
        take_rows(basis.z, rows), sample.s[rows], observed_borrowed.value[rows]
    )
    participation: Block
    if coef is None:
        # No weights can match the totals, so settle for the logistic model's.
        participation = stack.logistic(
            "eta", "", sample.s, sample.participation, rows, "participation"
        )
        eta = participation.mean
    else:
        linear = basis.z @ coef
        total = observed_borrowed.value * exp(linear)
        partials = observed_borrowed.partials(-total)
        participation = Block("calibration", basis, coef, sample.s - total, total, partials)
        eta = expit(linear)

    model = stack.outcome_model("g_selected", "", sample.controls, used)
    weight = pooling_weight(stack, participation, eta, is_borrowed, 1.0)
    mean = stack.mean("control_selective", weight, model)
    for block in (model, mean):
        block.partials[g0] = block.gain * padded_slope
    return mean
