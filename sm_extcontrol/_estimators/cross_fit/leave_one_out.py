"""Fit a regression on trial rows, and predict each patient from a fit without them."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.families import GAUSSIAN, Family
from ..._core.regression.linalg import gram, inverse, inverse_root

# Above this leverage, a row can hardly be predicted from the other rows.
_MOST_LEVERAGE = 0.999
_MAX_STEPS = 50
# The largest change in a linear predictor at convergence. The remaining error is about its square.
# Leaving a patient out takes one Newton step anyway, so more digits would be wasted.
_CONVERGED = 0.02


class Prior(NamedTuple):
    """Adds ``coef @ shift - coef @ precision @ coef / 2`` to the log likelihood."""

    precision: Array | float = 0.0
    shift: Array | float = 0.0


class LeftOut(NamedTuple):
    """Without patient i, the coefficients are ``coef - change[i]``."""

    coef: Array
    change: Array

    def linear(self, z: Array) -> Array:
        return z @ self.coef - np.einsum("ij,ij->i", z, self.change)


def leave_one_out(
    z: Array, y: Array, weight: Array, family: Family, centre: float, prior: Prior
) -> LeftOut:
    """Give the leave-one-out fits: exact for least squares, and by one Newton step for a GLM.

    Rows of weight zero are predicted but not fitted. A GLM, or a linear fit that some patient's
    removal would leave undefined, is stabilized by one pseudo-observation. Its outcome is
    ``centre``, and its weight is spread evenly over the trial's rows.
    """
    if family is GAUSSIAN and (exact := _least_squares(z, y, weight, prior)):
        return exact
    pseudo_weight = (
        weight.sum() / np.count_nonzero(weight) * family.slope(np.array(centre)) / len(z)
    )
    start = family.link(np.array(centre))
    prior = Prior(
        prior.precision + pseudo_weight * z.T @ z, prior.shift + pseudo_weight * start * z.sum(0)
    )
    precision = np.asarray(prior.precision)
    mean, linear = np.full(len(z), centre), np.full(len(z), start)
    coef, best_value = np.zeros(z.shape[1]), -np.inf
    for _ in range(_MAX_STEPS):
        curvature = weight * family.slope(mean)
        bread = inverse(gram(z, curvature) + precision)
        new = bread @ ((curvature * linear + weight * (y - mean)) @ z + prior.shift)
        previous = linear
        for _ in range(_MAX_STEPS):
            linear = z @ new
            mean = family.mean(linear)
            log_posterior = weight @ (y * linear - family.cumulant(linear, mean))
            log_posterior += new @ (prior.shift - precision @ new / 2)
            if log_posterior >= best_value - 1e-10 * abs(best_value):
                break
            new = (new + coef) / 2
        coef, best_value = new, log_posterior
        if family is GAUSSIAN or np.abs(linear - previous).max() < _CONVERGED:
            break
    return _drop_each(z, coef, bread, curvature, weight * (y - mean))[0]


def _least_squares(z: Array, y: Array, weight: Array, prior: Prior) -> LeftOut | None:
    """Give the exact leave-one-out fits, or None if any of them is not identified."""
    cross = gram(z, weight) + prior.precision
    root = inverse_root(cross)
    if root is None or np.abs(root).max() ** 2 * cross.trace() > 1e10:
        return None
    bread = root @ root.T
    coef = bread @ ((weight * y) @ z + prior.shift)
    fit, leverage = _drop_each(z, coef, bread, weight, weight * (y - z @ coef))
    return fit if leverage < _MOST_LEVERAGE else None


def _drop_each(
    z: Array, coef: Array, bread: Array, curvature: Array, score: Array
) -> tuple[LeftOut, float]:
    """Give the leave-one-out fits, and the largest leverage.

    Removing row i subtracts its DFBETA, ``bread z_i score_i / (1 - leverage_i)``, from ``coef``.
    """
    direction = z @ bread
    leverage = curvature * np.einsum("ij,ij->i", direction, z)
    step = score / np.maximum(1 - leverage, 1e-12)
    return LeftOut(coef, direction * step[:, None]), leverage.max()
