"""The mixture prior for a continuous outcome."""

import numpy as np
from scipy import special

from ..._common.arrays import Array
from ..._common.effects import Effect
from ..._common.errors import EstimationError
from ..._common.families import BINOMIAL, GAUSSIAN
from ..._common.rows import Design
from ..._common.sample import Derived
from ..._regression.basis import orthonormalize
from .quadrature import Posterior, normal_nodes

_VAGUE_SDS = 10.0
# Posterior mass that a ratio may ignore where a normal mean is not positive.
_NEGLIGIBLE = 1e-4


def normal_posterior(
    sample: Derived, external: Array, effect: Effect, log_prior: Array
) -> Posterior:
    """Analysis of covariance with flat priors on all but the control mean."""
    y = sample.y[sample.trial]
    fitted, unit_cov, rss, df = _ancova(sample)
    centre = np.array([external.mean(), y[sample.trial_controls].mean()])[:, None]
    spread = np.array([external.var(ddof=1) / len(external), (_VAGUE_SDS * y.std(ddof=1)) ** 2])
    surprise = centre - fitted[1]

    # Given sigma and the component the posterior is normal; sigma is integrated on a grid.
    top = np.log(rss + np.sum(surprise**2) / unit_cov[1, 1]) / 2
    step, margin = 0.5 / np.sqrt(2 * df), 3.0 + 25.0 / df
    log_sigma = np.arange(np.log(rss / df) / 2 - 3.0, top - np.log(df) / 2 + margin, step)
    variance = np.exp(2 * log_sigma)
    total = spread[:, None] + variance * unit_cov[1, 1]
    log_mass = log_prior[:, None] + (1 - df) * log_sigma - rss / (2 * variance)
    log_mass -= (np.log(total) + surprise**2 / total) / 2
    mass = special.softmax(log_mass)
    keep = mass > 1e-16
    pull = (variance / total)[keep][:, None] * unit_cov[1]
    means = fitted + pull * np.broadcast_to(surprise, mass.shape)[keep][:, None]
    covs = np.broadcast_to(variance, mass.shape)[keep][:, None, None] * (
        unit_cov - pull[:, :, None] * unit_cov[1]
    )
    weight, mass = float(mass[0].sum()), mass[keep]

    def below(direction: Array, value: float) -> float:
        sd = np.sqrt(np.maximum(covs @ direction @ direction, 1e-300))
        return float(mass @ special.ndtr((value - means @ direction) / sd))

    if effect.scale is GAUSSIAN:
        signs = np.array(effect.signs)
        mean = mass @ means @ signs
        sd = np.sqrt(mass @ (covs @ signs @ signs + (means @ signs - mean) ** 2))
        return Posterior(mean, sd, lambda t: below(signs, t), weight)
    if effect.scale is BINOMIAL or max(below(arm, 0.0) for arm in np.eye(2)) > _NEGLIGIBLE:
        raise EstimationError(
            f"The normal posterior of a mean reaches values where the {effect.measure} is "
            "undefined.",
            "Use effect='difference', or the outcome's own family.",
        )
    mean, sd = _log_ratio_moments(means, covs, mass)
    return Posterior(mean, sd, lambda t: below(special.expit([-t, t]) * [1, -1], 0.0), weight)


def _ancova(sample: Derived) -> tuple[Array, Array, float, int]:
    """Fit the arm means at the trial's mean covariates, with common slopes."""
    n, y, a = sample.n_trial, sample.y[sample.trial], sample.a[sample.trial]
    matrix = np.column_stack([a, 1 - a, sample.trial_design.matrix[:n]])
    basis = orthonormalize(Design(matrix, ("",) * matrix.shape[1]), sample.trial, n)
    df = n - basis.rank
    if df < 4:
        raise EstimationError(
            "Dynamic borrowing needs 4 more patients than terms.", "Use fewer terms."
        )
    at = np.hstack([np.eye(2), np.tile(matrix[:, 2:].mean(0), (2, 1))]) @ basis.to_user
    unscaled = np.linalg.inv(basis.z.T @ basis.z)
    coef = unscaled @ (y @ basis.z)
    return at @ coef, at @ unscaled @ at.T, float(np.sum((y - basis.z @ coef) ** 2)), df


def _log_ratio_moments(means: Array, covs: Array, mass: Array) -> tuple[float, float]:
    z, weight = normal_nodes(15)
    control_sd = np.sqrt(np.maximum(covs[:, 1, 1], 1e-300))
    shared = covs[:, 0, 1] / control_sd
    own = np.sqrt(np.maximum(covs[:, 0, 0] - shared**2, 0.0))
    control = (means[:, 1, None] + control_sd[:, None] * z)[:, :, None]
    treated = (means[:, 0, None] + shared[:, None] * z)[:, :, None] + own[:, None, None] * z
    valid = (treated > 0) & (control > 0)
    weights = (mass[:, None, None] * np.outer(weight, weight))[valid]
    values = np.log((treated / control)[valid])
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))
