"""Bayesian dynamic borrowing: a robust mixture prior on the control mean.

The two components are the external controls' posterior for their own mean and a
vague distribution. Given the component, everything is conjugate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import brentq

from ..._core.arrays import Array
from ..._core.effects import Effect
from ..._core.errors import EstimationError
from ..._core.families import BINOMIAL, GAUSSIAN
from ..._core.inference.base import LARGER, Inference
from ..._core.regression.basis import orthonormalize
from ..._core.rows import ModelMatrix
from ..._core.sample import PseudoOutcomeSample


def normal_nodes(n: int) -> tuple[Array, Array]:
    """Give the trapezoid rule's nodes and weights for an expectation over a standard normal."""
    z = np.linspace(-7.0, 7.0, n)
    weight = np.exp(-(z**2) / 2)
    return z, weight / weight.sum()


@dataclass(frozen=True, eq=False)
class Posterior(Inference):
    """The effect's posterior mean and SD, and the posterior weight of the external component."""

    cdf: Callable[[float], float]
    weight: float

    def tail(self, null: float, side: int) -> float:
        """Give the posterior probability of the null hypothesis."""
        below = float(np.clip(self.cdf(null), 0, 1))
        return below if side == LARGER else 1 - below

    def limit(self, level: float, side: int) -> float:
        """Give a limit of the equal-tailed credible interval."""
        half_width = self.std_err * (1 + np.sqrt(1 / level))  # Chebyshev
        probability = level if side == LARGER else 1 - level
        return brentq(
            lambda t: self.cdf(t) - probability,
            self.estimate - half_width,
            self.estimate + half_width,
            xtol=1e-9 * self.std_err,
        )


def posterior(sample: PseudoOutcomeSample, effect: Effect, prior_weight: float = 0.5) -> Posterior:
    """Update the mixture prior with the trial's data."""
    if sample.observed is not None:
        raise EstimationError(
            "Dynamic borrowing has no model for missing outcomes, and complete cases "
            "could be biased.",
            "Leave it out of `methods`.",
        )
    external = sample.y[sample.external]
    if len(external) < 2:
        # Any placeholder will do for a component of weight zero.
        external, prior_weight = sample.y[sample.trial], 0.0
    with np.errstate(divide="ignore"):
        log_prior = np.log([prior_weight, 1 - prior_weight])
    model = normal_posterior if sample.family is GAUSSIAN else conjugate_posterior
    return model(sample, external, effect, log_prior)


_VAGUE_SDS = 10.0
# Posterior mass that a ratio may ignore where a normal mean is not positive.
_NEGLIGIBLE = 1e-4


def normal_posterior(
    sample: PseudoOutcomeSample, external: Array, effect: Effect, log_prior: Array
) -> Posterior:
    """Analysis of covariance with flat priors on all but the control mean."""
    y = sample.y[sample.trial]
    fitted, unit_cov, rss, df = _ancova(sample)
    prior_mean = np.array([external.mean(), y[sample.trial_controls].mean()])[:, None]
    prior_variance = np.array(
        [external.var(ddof=1) / len(external), (_VAGUE_SDS * y.std(ddof=1)) ** 2]
    )
    innovation = prior_mean - fitted[1]

    # Given sigma and the component the posterior is normal; sigma is integrated on a grid.
    largest_log_sigma = np.log(rss + np.sum(innovation**2) / unit_cov[1, 1]) / 2
    step, margin = 0.5 / np.sqrt(2 * df), 3.0 + 25.0 / df
    log_sigma = np.arange(
        np.log(rss / df) / 2 - 3.0, largest_log_sigma - np.log(df) / 2 + margin, step
    )
    variance = np.exp(2 * log_sigma)
    innovation_variance = prior_variance[:, None] + variance * unit_cov[1, 1]
    log_mass = log_prior[:, None] + (1 - df) * log_sigma - rss / (2 * variance)
    log_mass -= (np.log(innovation_variance) + innovation**2 / innovation_variance) / 2
    mass = special.softmax(log_mass)
    keep = mass > 1e-16
    kalman_gain = (variance / innovation_variance)[keep][:, None] * unit_cov[1]
    means = fitted + kalman_gain * np.broadcast_to(innovation, mass.shape)[keep][:, None]
    covs = np.broadcast_to(variance, mass.shape)[keep][:, None, None] * (
        unit_cov - kalman_gain[:, :, None] * unit_cov[1]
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


def _ancova(sample: PseudoOutcomeSample) -> tuple[Array, Array, float, int]:
    """Fit the arm means at the trial's mean covariates, with common slopes.

    Returns the two means, their covariance divided by the residual variance, the residual sum of
    squares and its degrees of freedom.
    """
    n, y, a = sample.n_trial, sample.y[sample.trial], sample.a[sample.trial]
    matrix = np.column_stack([a, 1 - a, sample.trial_design.matrix[:n]])
    basis = orthonormalize(ModelMatrix(matrix, ("",) * matrix.shape[1]), sample.trial, n)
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
    """Give the mean and SD of ``log(treated / control)`` over a mixture of normal pairs."""
    z, weight = normal_nodes(15)
    control_sd = np.sqrt(np.maximum(covs[:, 1, 1], 1e-300))
    loading = covs[:, 0, 1] / control_sd
    residual_sd = np.sqrt(np.maximum(covs[:, 0, 0] - loading**2, 0.0))
    control = (means[:, 1, None] + control_sd[:, None] * z)[:, :, None]
    treated = (means[:, 0, None] + loading[:, None] * z)[:, :, None] + residual_sd[
        :, None, None
    ] * z
    valid = (treated > 0) & (control > 0)
    weights = (mass[:, None, None] * np.outer(weight, weight))[valid]
    values = np.log((treated / control)[valid])
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))


_Z, _Z_WEIGHT = normal_nodes(57)


@dataclass(frozen=True)
class _BetaOrGamma:
    """Beta(a, b) for a risk, or Gamma(shape a, rate b) for a rate."""

    binary: bool
    a: float
    b: float

    def update(self, y: Array) -> "_BetaOrGamma":
        exposure = len(y) - y.sum() if self.binary else len(y)
        return _BetaOrGamma(self.binary, self.a + y.sum(), self.b + exposure)

    def log_normalizer(self) -> float:
        """Give the logarithm of ``B(a, b)``, or of ``Gamma(a) / b^a``."""
        if self.binary:
            return special.betaln(self.a, self.b)
        return special.gammaln(self.a) - self.a * np.log(self.b)

    def quantiles(self) -> Array:
        """Give the quantiles at the quadrature's normal scores."""
        p = special.ndtr(_Z)
        if self.binary:
            return np.minimum(special.betaincinv(self.a, self.b, p), 1 - 1e-16)
        return special.gammaincinv(self.a, p) / self.b

    def cdf(self, x: Array) -> Array:
        if self.binary:
            return special.betainc(self.a, self.b, np.clip(x, 0, 1))
        return special.gammainc(self.a, self.b * np.maximum(x, 0))


def conjugate_posterior(
    sample: PseudoOutcomeSample, external: Array, effect: Effect, log_prior: Array
) -> Posterior:
    """Beta or gamma mixtures for the arm means, without covariates."""
    binary, scale = sample.family is BINOMIAL, effect.scale
    if scale is BINOMIAL and not binary:
        raise EstimationError("A gamma posterior has no odds.", "Use family='binomial'.")
    if not binary and not sample.y[sample.trial].any():
        raise EstimationError("The trial has no events, so the vague gamma prior has no scale.")
    vague = _BetaOrGamma(binary, 1.0, 1.0 if binary else 1 / sample.y[sample.trial].mean())
    priors = (vague.update(external), vague)
    controls = [prior.update(sample.y[sample.trial_controls]) for prior in priors]
    evidence = [
        after.log_normalizer() - prior.log_normalizer()
        for prior, after in zip(priors, controls, strict=True)
    ]
    mass = special.softmax(log_prior + evidence)
    treated = vague.update(sample.y[sample.treated])

    first, second = effect.signs
    u = first * scale.link(treated.quantiles())
    v = np.array([second * scale.link(control.quantiles()) for control in controls])
    mean = u @ _Z_WEIGHT + mass @ v @ _Z_WEIGHT
    u_var = (u - u @ _Z_WEIGHT) ** 2 @ _Z_WEIGHT
    sd = np.sqrt(u_var + mass @ (v - mass @ v @ _Z_WEIGHT) ** 2 @ _Z_WEIGHT)
    v_var = (v - (v @ _Z_WEIGHT)[:, None]) ** 2 @ _Z_WEIGHT

    def cdf(t: float) -> float:
        # Integrate over the narrower arm, so that the integrand is smooth.
        parts = []
        for control, quantiles, variance in zip(controls, v, v_var, strict=True):
            if variance < u_var:
                parts.append(treated.cdf(scale.mean(t - quantiles)))
            else:
                below = control.cdf(scale.mean((t - u) * second))
                parts.append(below if second > 0 else 1 - below)
        return float(mass @ np.array(parts) @ _Z_WEIGHT)

    return Posterior(mean, sd, cdf, float(mass[0]))
