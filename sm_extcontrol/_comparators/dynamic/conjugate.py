"""The mixture prior for a binary or count outcome."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._common.arrays import Array
from ..._common.effects import Effect
from ..._common.errors import EstimationError
from ..._common.families import BINOMIAL
from ..._common.sample import Derived
from .quadrature import Posterior, normal_nodes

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

    def log_norm(self) -> float:
        if self.binary:
            return special.betaln(self.a, self.b)
        return special.gammaln(self.a) - self.a * np.log(self.b)

    def nodes(self) -> Array:
        p = special.ndtr(_Z)
        if self.binary:
            return np.minimum(special.betaincinv(self.a, self.b, p), 1 - 1e-16)
        return special.gammaincinv(self.a, p) / self.b

    def cdf(self, x: Array) -> Array:
        if self.binary:
            return special.betainc(self.a, self.b, np.clip(x, 0, 1))
        return special.gammainc(self.a, self.b * np.maximum(x, 0))


def conjugate_posterior(
    sample: Derived, external: Array, effect: Effect, log_prior: Array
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
        after.log_norm() - prior.log_norm() for prior, after in zip(priors, controls, strict=True)
    ]
    mass = special.softmax(log_prior + evidence)
    treated = vague.update(sample.y[sample.treated])

    first, second = effect.signs
    u = first * scale.link(treated.nodes())
    v = np.array([second * scale.link(control.nodes()) for control in controls])
    mean = u @ _Z_WEIGHT + mass @ v @ _Z_WEIGHT
    u_var = (u - u @ _Z_WEIGHT) ** 2 @ _Z_WEIGHT
    sd = np.sqrt(u_var + mass @ (v - mass @ v @ _Z_WEIGHT) ** 2 @ _Z_WEIGHT)
    v_var = (v - (v @ _Z_WEIGHT)[:, None]) ** 2 @ _Z_WEIGHT

    def cdf(t: float) -> float:
        # Integrate over the narrower arm, so that the integrand is smooth.
        parts = []
        for control, nodes, variance in zip(controls, v, v_var, strict=True):
            if variance < u_var:
                parts.append(treated.cdf(scale.mean(t - nodes)))
            else:
                below = control.cdf(scale.mean((t - u) * second))
                parts.append(below if second > 0 else 1 - below)
        return float(mass @ np.array(parts) @ _Z_WEIGHT)

    return Posterior(mean, sd, cdf, float(mass[0]))
