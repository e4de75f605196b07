"""The meta-analytic-predictive (MAP) prior for a new control arm (Neuenschwander et al. 2010).

On the link scale, the true means of the earlier arms and of the new arm are normal with mean mu
and SD tau. Mu has a normal prior and tau a half-normal prior. Every integral is a quadrature, so
the result has no Monte Carlo error.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logsumexp, softmax

from ..._core.arrays import Array
from ..._core.families import BINOMIAL, FAMILIES
from .likelihoods import Likelihood

_HERMITE_NODES, _HERMITE_WEIGHTS = hermegauss(15)
_MU_NODES = np.linspace(-8, 8, 41)  # in posterior SDs of mu
_NEWTON_STEPS = 8
_MOST_RECENTRINGS = 10


@dataclass(frozen=True, eq=False)
class GridDensity:
    """A density on the link scale, given by its logarithm at increasing points."""

    points: Array
    log_density: Array  # up to a constant

    @property
    def intervals(self) -> Array:
        """The probability between each pair of neighbouring points, by the trapezoid rule."""
        density = np.exp(self.log_density - self.log_density.max())
        areas = np.diff(self.points) * (density[1:] + density[:-1])
        return areas / areas.sum()

    def quantile(self, p: Array | float) -> Array:
        return np.asarray(np.interp(p, np.append(0.0, self.intervals.cumsum()), self.points))


def map_prior(history: Likelihood, unit_sd: float, tau_scale: float | None = None) -> GridDensity:
    """Give the predictive density of a new arm's true mean. It integrates to one.

    ``unit_sd`` is the SD of one observation on the link scale. It is the prior SD of mu, and twice
    the default scale of tau's prior. The result is cached, so that a plan computes it once.
    """
    total, size = tuple(history.total.tolist()), tuple(history.size.tolist())
    return _map_prior(history.family.name, total, size, unit_sd, tau_scale or unit_sd / 2)


@lru_cache(maxsize=8)
def _map_prior(
    family: str, total: tuple[float, ...], size: tuple[float, ...], unit_sd: float, tau_scale: float
) -> GridDensity:
    history = Likelihood(FAMILIES[family], np.array(total), np.array(size))
    estimates, variances = history.normal_approximation()
    # Only the log odds have a natural zero. Otherwise the units would change the answer.
    mu_mean = 0.0 if history.family is BINOMIAL else float(estimates.mean())

    # tau = finest * sinh(u) is spaced evenly near zero, and geometrically beyond `finest`.
    finest, largest = min(variances.min() ** 0.5, tau_scale) / 2, 6 * tau_scale + np.ptp(estimates)
    step = min(0.2, 0.5 / len(estimates) ** 0.5)
    u = np.arange(step / 2, np.arcsinh(largest / finest), step)
    taus = finest * np.sinh(u)
    log_prior = np.log(np.cosh(u)) - (taus / tau_scale) ** 2 / 2
    parts = [_given_tau(history, tau, mu_mean, unit_sd) for tau in taus]
    log_weights, means, sds = (np.array(each) for each in zip(*parts, strict=True))
    weights = softmax(log_weights + log_prior[:, None])

    # The points are spaced in the same way about the centre, to resolve both peak and tails.
    kept = weights > 1e-14
    weights, means, sds = weights[kept], means[kept], sds[kept]
    reach = np.arcsinh((np.ptp(means) + 10 * max(sds.max(), 2 * unit_sd)) / sds.min())
    points = weights @ means + sds.min() * np.sinh(np.linspace(-reach, reach, 1201))
    density = np.exp(-(((points[:, None] - means) / sds) ** 2) / 2) @ (weights / sds)
    return GridDensity(points, np.log(density / np.sqrt(2 * np.pi) + 1e-300))


def _given_tau(
    history: Likelihood, tau: float, mu_mean: float, mu_sd: float
) -> tuple[Array, Array, Array]:
    """Give the predictive distribution at one tau, as a mixture of normals over nodes of mu.

    Returns the components' log weights, means and SDs. The weights sum to the likelihood of tau.
    """
    estimates, variances = history.normal_approximation()
    precisions = np.append(1 / (variances + tau**2), mu_sd**-2)
    centre = np.average(np.append(estimates, mu_mean), weights=precisions)
    sd = precisions.sum() ** -0.5
    # With few events the normal approximation misplaces the nodes, so they follow the posterior.
    for _ in range(_MOST_RECENTRINGS):
        mu, node_centre, node_sd = centre + sd * _MU_NODES, centre, sd
        log_weight = (
            _log_marginal(history, mu, tau) - ((mu - mu_mean) / mu_sd) ** 2 / 2 + np.log(sd)
        )
        posterior = softmax(log_weight)
        centre = posterior @ mu
        sd = max(np.sqrt(posterior @ (mu - centre) ** 2), node_sd / 2)
        if abs(centre - node_centre) < node_sd and 0.7 < sd / node_sd < 1.2:
            break
    # Components narrower than the nodes' spacing would make the density ripple. They are widened,
    # and drawn towards the centre so that the mixture keeps its variance.
    component_sd = max(tau, 0.7 * (mu[1] - mu[0]))
    shrinkage = np.sqrt(1 - (component_sd**2 - tau**2) / sd**2)
    return log_weight, centre + shrinkage * (mu - centre), np.full(len(mu), component_sd)


def _log_marginal(history: Likelihood, mu: Array, tau: float) -> Array:
    """Give the log likelihood of all the arms at each ``mu``, with theta integrated out.

    The Gauss-Hermite rule is centred and scaled at the mode of each arm's integrand.
    """
    mu, (estimate, variance) = mu[:, None], history.normal_approximation()
    mode = (estimate * tau**2 + mu * variance) / (tau**2 + variance)
    for _ in range(_NEWTON_STEPS):
        mean = history.family.mean(mode)
        information = history.size * history.family.slope(mean) + tau**-2
        score = history.total - history.size * mean - (mode - mu) / tau**2
        mode = mode + np.clip(score / information, -1, 1)
    nodes, sd = _HERMITE_NODES[:, None, None], information**-0.5
    theta = mode + sd * nodes
    log_integrand = history.log(theta) - ((theta - mu) / tau) ** 2 / 2 + nodes**2 / 2
    log_integral = logsumexp(log_integrand, 0, _HERMITE_WEIGHTS[:, None, None])
    return np.sum(log_integral + np.log(sd / tau), axis=1)
